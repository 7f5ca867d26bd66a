"""Running VTK's readers in isolation, and converting their data sets to arrays."""

import re
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.unchecked import CORNERS, Block, placed_block, unsupported_cells
from stokes_afem.input.isolation import run_isolated
from stokes_afem.input.limits import check_cell_count, reading_budget

# VTK's numbers for the linear, quadratic and Lagrange cells of each shape.
_TYPES = {
    "line": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quadrilateral": (8, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_SHAPES = {kind: shape for shape, kinds in _TYPES.items() for kind in kinds}
_FIRST_OF_ANY_ORDER = 68
"""VTK's cell types from this one on have arbitrary order, and so no fixed number of nodes."""
_POINTS = (0, 1, 2)
"""VTK's cell types for an empty cell, a vertex and a set of vertices, which are all skipped."""
_COMPOSITE_CELLS = {4: "line", 6: "triangle", 7: "triangle"}
"""The simplices into which VTK splits polylines, triangle strips and polygons."""
_COLUMNS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6], 34: list(range(6))}
"""The nodes to take from some cell types. Pixels and voxels are in tensor-product order, and a
triangle's seventh node is dropped because it moves none of the sides."""
_ERROR = re.compile(r"(?:ERROR: .*\n(?:\w+ \(\w+\): )?|(?=Error reading))(.+)")
_POLYGON = 7
"""VTK's cell type for a polygon."""


def run_vtk[T](module: str, task: Callable[[Any, Path], T], kind: str, file_bytes: int) -> T:
    """Call `task(the module, scratch folder)`, isolated as by `run_isolated`."""
    try:
        # Importing in the parent saves doing so in every child.
        for name in ("vtkFiltersCore", "util.numpy_support"):
            import_module(f"vtkmodules.{name}")
        readers = import_module(f"vtkmodules.{module}")
    except ImportError as error:
        raise InputError(f"reading {kind} needs the Python package vtk: {error}") from None
    with TemporaryDirectory(prefix="stokes-afem-") as folder:
        failure = f"the {kind} file cannot be read"
        return run_isolated(
            lambda: task(readers, Path(folder)), failure, *reading_budget(file_bytes)
        )


def checked(step: Callable[[], object]) -> None:
    """Run a step of a reader. VTK only prints its errors, and goes on with what it has."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    step()
    if error := _ERROR.search(window.GetOutput()):
        raise RuntimeError(re.sub(r"\S*stokes-afem-\S*", "it", error[1]))


def leaves(data: Any, name: str | None = None) -> Iterator[tuple[str | None, Any]]:
    """The data sets in a tree of them, each with its name."""
    if data is not None and data.IsA("vtkCompositeDataSet"):
        walk = data.NewIterator()
        while not walk.IsDoneWithTraversal():
            label = (
                walk.GetCurrentMetaData().Get(data.NAME()) if walk.HasCurrentMetaData() else None
            )
            yield from leaves(walk.GetCurrentDataObject(), label or name)
            walk.GoToNextItem()
    elif data is not None and data.IsA("vtkDataSet") and data.GetNumberOfCells():
        yield name, data


def as_array(array: Any) -> np.ndarray:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return np.array(vtk_to_numpy(array))


def arrays_of(fields: Any) -> dict[str, np.ndarray]:
    """The arrays of numbers on a data set's cells or points, by name."""
    from vtkmodules.vtkCommonCore import vtkCharArray

    arrays = {}
    for array in map(fields.GetArray, range(fields.GetNumberOfArrays())):
        if array is None:  # It holds strings.
            continue
        name = array.GetName() or ""
        if array.IsA("vtkBitArray"):  # NumPy has no type for it.
            bits, array = array, vtkCharArray()
            array.DeepCopy(bits)
        arrays[name] = as_array(array)
    return arrays


def unstructured(data: Any) -> Any:
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    check_cell_count(data.GetNumberOfCells())
    if data.IsA("vtkUnstructuredGrid"):
        return data
    append = vtkAppendFilter()
    append.SetOutputPointsPrecision(append.DOUBLE_PRECISION)
    append.AddInputData(data)
    append.Update()
    return append.GetOutput()


def blocks_of(grid: Any) -> Iterator[tuple[Block, np.ndarray]]:
    """An unstructured grid's cells by kind, each block with the grid's numbers of its rows."""
    from vtkmodules.vtkCommonCore import vtkVersion

    # The method that gives this array has another name since VTK 9.6.
    is_new = (vtkVersion.GetVTKMajorVersion(), vtkVersion.GetVTKMinorVersion()) >= (9, 6)
    kinds = as_array(grid.GetCellTypes() if is_new else grid.GetCellTypesArray()).astype(np.int64)
    offsets = as_array(grid.GetCells().GetOffsetsArray()).astype(np.int64)
    connectivity = as_array(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    if len(offsets) != len(kinds) + 1 or offsets[-1] > len(connectivity):
        raise InputError("the file is truncated or damaged: it lacks some of its cells")
    sizes = np.diff(offsets)
    # A cell type fits in one byte, so one key holds both the size and the type.
    for key in np.unique(256 * sizes + kinds):
        size, kind = divmod(int(key), 256)
        rows = np.flatnonzero((kinds == kind) & (sizes == size))
        if kind in _POINTS:
            continue
        nodes = connectivity[offsets[rows, None] + np.arange(size)]
        if kind == _POLYGON and size in (3, 4):
            yield Block("triangle" if size == 3 else "quadrilateral", nodes), rows
        elif kind in _COMPOSITE_CELLS:
            yield _triangulated(grid, rows, _COMPOSITE_CELLS[kind])
        else:
            yield _block(grid.GetCell(rows[0]), kind, nodes), rows


def _block(cell: Any, kind: int, nodes: np.ndarray) -> Block:
    if kind not in _SHAPES:
        raise unsupported_cells(cell.GetClassName().removeprefix("vtk"))
    shape, columns = _SHAPES[kind], _COLUMNS.get(kind, slice(None))
    corners = CORNERS[shape]
    if kind < _FIRST_OF_ANY_ORDER and cell.NewInstance().GetNumberOfPoints() != nodes.shape[1]:
        raise InputError(f"a cell of VTK's type {kind} cannot have {nodes.shape[1]} nodes")
    places = np.reshape(cell.GetParametricCoords(), (-1, 3))
    places = places[columns, : corners.shape[1]]
    if shape == "pyramid":  # VTK's reference pyramid is a cube with a collapsed top.
        places[:, :2] *= 1 - places[:, 2:]
    return placed_block(shape, nodes[:, columns], places)


def _triangulated(grid: Any, rows: np.ndarray, shape: str) -> tuple[Block, np.ndarray]:
    from vtkmodules.vtkCommonCore import vtkIdList

    width, numbers, nodes, counts = len(CORNERS[shape]), vtkIdList(), [], []
    for row in rows:
        if not grid.GetCell(row).TriangulateIds(0, numbers):
            raise InputError(f"cell {row} is a polygon that cannot be cut into triangles")
        nodes += [numbers.GetId(i) for i in range(numbers.GetNumberOfIds())]
        counts.append(numbers.GetNumberOfIds() // width)
    return Block(shape, np.array(nodes, dtype=np.int64).reshape(-1, width)), np.repeat(rows, counts)
