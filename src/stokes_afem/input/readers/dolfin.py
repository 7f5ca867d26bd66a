"""DOLFIN XML meshes. meshio skips their markers, and leaves missing rows uninitialised."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.topology import cell_facets
from stokes_afem.input.cells.unchecked import (
    CORNERS,
    Block,
    UncheckedMesh,
    facet_block,
    unsupported_cells,
)
from stokes_afem.input.text import as_integers, parse_numbers, parse_xml


def read_dolfin(file: Path) -> UncheckedMesh:
    mesh = parse_xml(file.read_bytes()).find("{*}mesh")
    if mesh is None:
        raise InputError("the DOLFIN XML file holds no mesh")
    shape = mesh.get("celltype", "unnamed")
    if shape not in ("triangle", "tetrahedron"):
        raise unsupported_cells(shape)
    n = CORNERS[shape].shape[1]
    points = _numbered_rows(mesh, "vertices", list("xyz" if mesh.get("dim") == "3" else "xy"))
    cells = as_integers(_numbered_rows(mesh, "cells", [f"v{i}" for i in range(n + 1)]), "cells")
    blocks = [Block(shape, cells)]
    for markers in mesh.iterfind(f".//{{*}}mesh_value_collection[@dim='{n - 1}']"):
        rows = as_integers(_rows(markers, ["cell_index", "local_entity", "value"]), "markers")
        facets = cell_facets(np.sort(cells, axis=1))
        indices = rows[:, 0] * (n + 1) + rows[:, 1]
        if ((indices < 0) | (indices >= len(facets))).any():
            raise InputError("a boundary marker refers to a cell that does not exist")
        blocks.append(facet_block(facets[indices], rows[:, 2]))
    return UncheckedMesh(points, blocks)


def _rows(parent: Element, keys: list[str]) -> np.ndarray:
    numbers = parse_numbers(" ".join(child.get(key, "") for child in parent for key in keys))
    if len(numbers) != len(parent) * len(keys):
        raise InputError(f"every entry of <{parent.tag}> needs the attributes {', '.join(keys)}")
    return numbers.reshape(-1, len(keys))


def _numbered_rows(mesh: Element, name: str, keys: list[str]) -> np.ndarray:
    parent = mesh.find(f"{{*}}{name}")
    if parent is None:
        raise InputError(f"the DOLFIN XML mesh has no <{name}>")
    rows = _rows(parent, ["index", *keys])
    rows = rows[np.argsort(rows[:, 0])]
    complete = parent.get("size", str(len(rows))).strip() == str(len(rows))
    if not complete or not np.array_equal(rows[:, 0], np.arange(len(rows))):
        raise InputError(f"the entries of <{name}> are not numbered from 0 up to its size")
    return rows[:, 1:]
