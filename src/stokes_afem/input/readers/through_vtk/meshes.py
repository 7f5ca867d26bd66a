"""The mesh in one of VTK's data sets, with the regions and tags that its arrays give."""

from dataclasses import replace
from typing import Any

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.groups import Groups
from stokes_afem.input.cells.unchecked import Block, UncheckedMesh, facet_block
from stokes_afem.input.readers.tags import (
    Arrays,
    choose_tags,
    names_tags,
    tagged_by_arrays,
    unread_point_arrays,
)
from stokes_afem.input.readers.through_vtk import grids
from stokes_afem.input.shaping.joining import join_parts

_GHOSTS = "vtkGhostType"
_COPY_OR_HIDDEN, _HIDDEN_POINT = 1 | 8 | 32, 2
"""Its bits for another piece's cell, a refined one or a blanked one; and for a blanked point."""
_MAX_PHASES = 32
"""An image with more values is taken for grey. A segmented one has a few, and a grey one of eight
bits has a hundred or more."""
# scikit-fem stores a boundary as one bit for each of these facets of a cell.
_SKFEM_BOUNDARY, _SKFEM_REGION = "skfem:b:", "skfem:s:"
_SKFEM_FACETS = {
    "triangle": [[0, 1], [1, 2], [0, 2]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [0, 3]],
    "tetrahedron": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
}
"""The local vertices of each facet, in scikit-fem's order."""

type _Parts = list[tuple[Block, np.ndarray]]


def joined(parts: list[UncheckedMesh]) -> UncheckedMesh:
    # A process that had no cells still writes its piece.
    return join_parts([p for p in parts if p.dimension] or [UncheckedMesh(np.zeros((0, 3)), [])])


def mesh_of(data: Any) -> UncheckedMesh:
    grid = grids.unstructured(data)
    points = grids.as_array(grid.GetPoints().GetData()).astype(float)
    count = grid.GetNumberOfCells()
    on_cells, on_points = grids.arrays_of(data.GetCellData()), grids.arrays_of(data.GetPointData())
    if any(len(values) != count for values in on_cells.values()):
        raise InputError("the file is truncated or damaged: its cell data does not fit its cells")
    on_points = {name: values for name, values in on_points.items() if len(values) == len(points)}
    is_own = (on_cells.get(_GHOSTS, np.zeros(count)).astype(np.int64) & _COPY_OR_HIDDEN) == 0
    is_shown = (on_points.get(_GHOSTS, np.zeros(len(points))).astype(np.int64) & _HIDDEN_POINT) == 0
    parts = []
    for block, rows in grids.blocks_of(grid):
        kept = is_own[rows] & is_shown.take(block.nodes, mode="clip").all(axis=1)
        parts.append((block.rows(kept), rows[kept]))
    if data.IsA("vtkImageData") or data.IsA("vtkRectilinearGrid"):
        return _image(points, parts, on_cells, on_points)
    blocks, name, unread = tagged_by_arrays(parts, on_cells, zero_is_tag=False)
    unread += unread_point_arrays({k: v for k, v in on_points.items() if v.dtype.kind in "iu"})
    mesh = UncheckedMesh(points, blocks, may_be_shell=data.IsA("vtkPolyData"), unread=unread)
    # An array with no telling name may be just a field, such as a count or a colour.
    is_field = mesh.may_be_shell or len(mesh.tags_of(mesh.dimension)) > _MAX_PHASES
    if name is not None and is_field and not names_tags(name):
        mesh = replace(mesh, automatic=(mesh.dimension,))
    return _with_scikit_fem_groups(mesh, parts, on_cells)


def _image(points: np.ndarray, parts: _Parts, on_cells: Arrays, on_points: Arrays) -> UncheckedMesh:
    """An image's integers are its regions. With values on points, a cell needs all its corners'."""
    blocks, name, unread = tagged_by_arrays(parts, on_cells, zero_is_tag=True)
    on_nodes = choose_tags(on_points)
    if on_nodes is not None and (name is None or np.ptp(on_cells[name]) == 0):
        name, blocks = on_nodes, []
        for block, _ in parts:
            values = on_points[name][block.nodes].astype(np.int64)
            is_even = (values == values[:, :1]).all(axis=1)
            blocks += [block.rows(is_even).tagged(values[is_even, 0]), block.rows(~is_even)]
    unread += unread_point_arrays({k: v for k, v in on_points.items() if k != name})
    mesh = UncheckedMesh(points, blocks, unread=unread)
    arrays = {k: v for k, v in {**on_cells, **on_points}.items() if k != _GHOSTS and np.ptp(v) > 0}
    if (name in arrays and len(np.unique(arrays[name])) <= _MAX_PHASES) or not arrays:
        return mesh
    warning = (
        f"the image's array {name if name in arrays else next(iter(arrays))} has grey values, "
        "which tell no pore from solid: segment it into integers, and choose the pore with --region"
    )
    return replace(mesh, warnings=(warning,), automatic=(mesh.dimension,))


def _with_scikit_fem_groups(mesh: UncheckedMesh, parts: _Parts, arrays: Arrays) -> UncheckedMesh:
    groups = Groups(mesh)
    for name, values in arrays.items():
        if name.startswith(_SKFEM_REGION):
            cells = [block.rows(values[rows] != 0) for block, rows in parts]
            groups.add(name.removeprefix(_SKFEM_REGION), cells)
        elif name.startswith(_SKFEM_BOUNDARY):
            bits = values.astype(np.int64)
            facets = [
                facet_block(block.nodes[(bits[rows] >> bit) & 1 == 1][:, side], 0)
                for block, rows in parts
                for bit, side in enumerate(_SKFEM_FACETS.get(block.shape, []))
            ]
            groups.add(name.removeprefix(_SKFEM_BOUNDARY), facets)
    return groups.mesh()
