"""Files for ParaView: one VTU piece for each rank, of Lagrange cells that share no nodes.

VTK's own writer would be no shorter. Its wheel has no MPI, so it cannot write the index of the
pieces, and it prints its failures instead of raising them.
"""

import itertools
from pathlib import Path
from xml.sax.saxutils import quoteattr

import basix
import numpy as np
from dolfinx.io.utils import cell_perm_vtk
from dolfinx.mesh import to_type

from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.output.storage.store import replacing
from stokes_afem.parallel import agreed, on_root

type Arrays = dict[str, np.ndarray]

_LINEAR_CELLS, _LAGRANGE_CELLS = {1: 3, 2: 5, 3: 10}, {1: 68, 2: 69, 3: 71}
"""These are VTK's numbers for the simplex of each dimension."""
_HIGHEST_WALL_DEGREE = {2: 6, 3: 4}
"""The eye cannot tell walls of a higher degree from these, and they would swell the files."""
_TYPE_NAMES = {"f8": "Float64", "i8": "Int64", "i4": "Int32", "u1": "UInt8"}


def at_nodes(stokes: DiscreteStokes, named: dict[str, Fields]) -> Arrays:
    """Point data in the user's units. The keys have braces for "velocity" and the like."""
    nodes, arrays, names = _cell_nodes(stokes), {}, ("velocity", "pressure", "pseudostress")
    for (pattern, fields), name in itertools.product(named.items(), names):
        coefficients = fields.in_user_units(stokes, name)
        degree = simplex.degree_of(stokes.mesh.dim, coefficients.shape[-2])
        basis = simplex.polynomials(degree, nodes)
        values = np.einsum("...bc,bq->cq...", coefficients, basis, optimize=True)
        arrays[pattern.format(name)] = _in_3d(values)
    return arrays


def write(folder: Path, name: str, stokes: DiscreteStokes, **data: Arrays) -> None:
    """Write `NAME.pvtu` with any `PointData`, `CellData` and `FieldData`. Collective."""
    mesh, nodes = stokes.mesh, _cell_nodes(stokes)
    ranks = np.full(len(mesh), mesh.comm.rank, np.int32)
    data["CellData"] = data.get("CellData", {}) | {"rank": ranks}
    points = mesh.map_points(nodes)
    # VTK wants positive volumes.
    order = _mirrored_where(simplex.invert(mesh.jacobians)[1] < 0, nodes)
    _write_grid(folder / f"{name}.pvtu", mesh, mesh.dim, points, order, **data)


def _cell_nodes(stokes: DiscreteStokes) -> np.ndarray:
    return _vtk_nodes(stokes.mesh.dim, max(stokes.scheme.degree + 1, _wall_degree(stokes.mesh)))


def _wall_degree(mesh: Mesh) -> int:
    return min(mesh.wall_degree, _HIGHEST_WALL_DEGREE[mesh.dim])


def write_boundary(folder: Path, stokes: DiscreteStokes) -> None:
    """Write `boundary.pvtu`. Collective."""
    mesh, n = stokes.mesh, stokes.mesh.dim
    nodes = _vtk_nodes(n - 1, _wall_degree(mesh))
    cells, facets = np.nonzero(mesh.facet_labels)
    points = mesh.map_facet_points(nodes, mesh.facet_labels > 0)
    labels, label_tags = mesh.facet_labels[cells, facets], mesh.tags.of_labels
    cell_data = {
        "tag": np.array([min(tags, default=-1) for tags in label_tags], np.int64)[labels],
        "open": stokes.boundary.holds_traction[cells, facets].astype(np.uint8),
    }
    for tag, name in mesh.tags.named.items():
        if name or any(tag in tags and tag != min(tags) for tags in label_tags):
            member = np.array([tag in tags for tags in label_tags], np.uint8)
            cell_data[f"in_{name or tag}"] = member[labels]
    # A facet faces outward if its cell's other vertex is behind it. A cell lies left of its edge.
    corners = mesh.corners[cells]
    own = corners[np.arange(n + 1) != facets[:, None]].reshape(-1, n, n)
    is_inward = np.linalg.det(own - corners[np.arange(len(cells)), facets][:, None]) < 0
    order = _mirrored_where(is_inward, nodes)
    _write_grid(folder / "boundary.pvtu", mesh, n - 1, points, order, CellData=cell_data)


def _mirrored_where(is_inverted: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(cells, nodes) orders that turn the inverted cells over, by swapping their first vertices."""
    images = np.column_stack([1 - nodes.sum(1), nodes[:, 1:]])
    mirror = np.abs(nodes[:, None] - images).sum(2).argmin(1)
    return np.where(is_inverted[:, None], mirror, np.arange(len(nodes)))


def _in_3d(values: np.ndarray) -> np.ndarray:
    """(cells × nodes, components) from (cells, nodes, ...), with zeros in a third direction."""
    padded = np.pad(values, [(0, 0)] * 2 + [(0, 3 - size) for size in values.shape[2:]])
    return padded.reshape(-1, 3 ** (values.ndim - 2))


def _vtk_nodes(n: int, degree: int) -> np.ndarray:
    """The reference cell's equally spaced nodes, in VTK's order."""
    cell, variant = simplex.CELL_TYPES[n], basix.LagrangeVariant.equispaced
    nodes = basix.create_element(basix.ElementFamily.P, cell, degree, variant).points
    return nodes[np.argsort(cell_perm_vtk(to_type(cell.name), len(nodes)))]


def _write_grid(
    index: Path, mesh: Mesh, dimension: int, points: np.ndarray, order: np.ndarray, **data: Arrays
) -> None:
    comm, (count, size), folder, name = mesh.comm, order.shape, index.parent, index.stem
    field_data = data.pop("FieldData", {})
    kinds = _LAGRANGE_CELLS if size > dimension + 1 else _LINEAR_CELLS
    cells = {
        "connectivity": (order + size * np.arange(count)[:, None]).ravel(),
        "offsets": size * np.arange(1, count + 1),
        "types": np.full(count, kinds[dimension], np.uint8),
    }
    points = _in_3d(mesh.box.in_user_units(points))
    sections = {"PointData": {}, **data, "Points": {"points": points}}
    ranks = [rank for rank, cells_there in enumerate(comm.allgather(count)) if cells_there]

    def write_piece() -> None:
        (folder / "vtk").mkdir(exist_ok=True)
        if count:
            path = folder / "vtk" / f"{name}-{comm.rank}.vtu"
            _write_piece(path, sections | {"Cells": cells}, field_data)

    def write_index() -> None:
        lines = [_opening("PUnstructuredGrid"), '<PUnstructuredGrid GhostLevel="0">']
        for section, arrays in sections.items():
            declared = (f"<PDataArray {_attributes(*entry)}/>" for entry in arrays.items())
            lines += [f"<P{section}>", *declared, f"</P{section}>"]
        pieces = [f"{name}-{rank}.vtu" for rank in ranks]
        lines += [f'<Piece Source="vtk/{piece}"/>' for piece in pieces]
        with replacing(index) as file:
            file.write("\n".join([*lines, "</PUnstructuredGrid>", "</VTKFile>\n"]).encode())
        for old in (folder / "vtk").glob(f"{name}-[0-9]*.vtu"):
            if old.name not in pieces:
                old.unlink()

    agreed(comm, write_piece)
    on_root(comm, write_index)


def _write_piece(path: Path, sections: dict[str, Arrays], field_data: Arrays) -> None:
    """Arrays follow the XML as raw bytes, each after its length."""
    blocks: list[np.ndarray] = []
    position = 0

    def declared(section: str, arrays: Arrays) -> list[str]:
        nonlocal position
        lines = [f"<{section}>"]
        for name, array in arrays.items():
            place = f'NumberOfTuples="{len(array)}" format="appended" offset="{position}"'
            lines.append(f"<DataArray {_attributes(name, array)} {place}/>")
            blocks.append(array)
            position += 8 + array.nbytes
        return [*lines, f"</{section}>"]

    points, cells = len(sections["Points"]["points"]), len(sections["Cells"]["types"])
    lines = [_opening("UnstructuredGrid"), "<UnstructuredGrid>", *declared("FieldData", field_data)]
    lines.append(f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">')
    for section, arrays in sections.items():
        lines += declared(section, arrays)
    lines += ["</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    with replacing(path) as file:
        file.write("\n".join(lines).encode())
        for array in blocks:
            file.write(array.nbytes.to_bytes(8, "little"))
            file.write(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _opening(kind: str) -> str:
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
    )


def _attributes(name: str, array: np.ndarray) -> str:
    components = array.shape[1] if array.ndim > 1 else 1
    kind = _TYPE_NAMES[array.dtype.str[1:]]
    return f'type="{kind}" Name={quoteattr(name)} NumberOfComponents="{components}"'
