"""MED files. Gmsh reads their cells and the groups of those, and h5py what Gmsh leaves out."""

import io
import re
from typing import Any

import h5py
import numpy as np

from stokes_afem.input.cells.groups import Groups
from stokes_afem.input.cells.unchecked import UncheckedMesh, unsupported_cells
from stokes_afem.input.isolation import run_isolated
from stokes_afem.input.limits import reading_budget
from stokes_afem.input.readers.inventory import Inventory
from stokes_afem.input.readers.through_gmsh.models import current_mesh, read_with_gmsh
from stokes_afem.input.source import Source
from stokes_afem.input.text import decode_name

_READ_BY_GMSH = "PO1|SE[23]|TR[36]|QU[489]|TE4|T10|HE8|H20|H27|PE6|P15|PY5|P13"
"""MED's names for the cell types that Gmsh reads. It skips any other in silence."""
_NAME_BYTES = 80
"""The length of a group's name."""

type _Prepared = tuple[bytes, list[tuple[str, np.ndarray]], tuple[str, ...]]
"""A file of one mesh for Gmsh, that mesh's groups of nodes, and its tables that are not read."""


def read_med(source: Source) -> dict[str, UncheckedMesh]:
    """Read each mesh of the file separately, since Gmsh would show only the last."""

    def separate() -> dict[str, _Prepared]:
        with h5py.File(io.BytesIO(source.data)) as archive:
            return {name: _alone(source.data, name) for name in archive["ENS_MAA"]}

    failure, meshes = "the file is damaged, or is no MED file with a mesh", {}
    prepared = run_isolated(separate, failure, *reading_budget(len(source.data)))
    for name, (data, node_groups, unread) in prepared.items():
        groups = Groups(read_with_gmsh(data, ".med", current_mesh))
        for group, nodes in node_groups:
            groups.add_nodes(group, nodes)
        meshes[name] = groups.mesh(*unread)
    return meshes


def _alone(data: bytes, name: str) -> _Prepared:
    copy = io.BytesIO(data)
    with h5py.File(copy, "r+") as archive:
        archive.pop("CHA", None)  # This group holds fields, which Gmsh would load too.
        # Gmsh refuses a later version than its own, though meshes are stored as in 4.0.
        if (version := archive["INFOS_GENERALES"].attrs)["MAJ"] == 4:
            version.modify("MIN", 0)
        for other in set(archive["ENS_MAA"]) - {name}:
            del archive["ENS_MAA"][other]
        # Since version 3, a mesh has time steps, and its families are stored apart.
        mesh = archive["ENS_MAA"][name]
        step = mesh if "NOE" in mesh else next(iter(mesh.values()))
        for kind in step.get("MAI", ()):
            if not re.fullmatch(_READ_BY_GMSH, kind):
                raise unsupported_cells(f"MED type {kind}")
        unread = Inventory("table", step.items(), "MAI|NOE|FAS").unread()
        node_groups = _node_groups(step["NOE"], mesh.get("FAS") or archive.get(f"FAS/{name}", {}))
    return copy.getvalue(), node_groups, unread


def _node_groups(nodes: Any, families: Any) -> list[tuple[str, np.ndarray]]:
    if "FAM" not in nodes:
        return []
    # Gmsh's nodes are in the order of their numbers, if they have any.
    of_nodes = nodes["FAM"][()][np.argsort(nodes["NUM"]) if "NUM" in nodes else slice(None)]
    return [
        (decode_name(name.tobytes()), np.flatnonzero(of_nodes == f.attrs["NUM"]))
        for f in families.get("NOEUD", {}).values()
        if "GRO" in f
        for name in f["GRO/NOM"][()].reshape(-1, _NAME_BYTES)
    ]
