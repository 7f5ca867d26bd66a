"""Running Gmsh in isolation, quietly and repeatably, and reading its mesh as arrays.

Importing this loads Gmsh, so it is done only where a mesh is made or read with it.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import gmsh
import numpy as np

from stokes_afem.input.cells.unchecked import CORNERS, Block, placed_block, unsupported_cells
from stokes_afem.input.isolation import run_isolated
from stokes_afem.input.limits import MAX_MESHING_SECONDS

_SHAPES = {shape.title(): shape for shape in CORNERS}
GRADING = 0.6
"""The growth of the cell size per unit of distance from a small feature. Neighbouring cells then
differ in size by a factor of about 1.6, which keeps them few and well shaped."""
SMOOTHING_STEPS = 3
"""The number of Laplacian smoothing steps. Gmsh's default is 1, and a few more improve the cells'
shapes at little cost on a coarse mesh."""
LINE_SIZE_PRECISION = 1e-2
"""The precision to which Gmsh integrates the size along straight lines. It only has to count their
edges, so the default of 1e-9 is wasted work."""
POLYGON_OPTIONS = {
    "Geometry.AutoCoherence": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.Smoothing": SMOOTHING_STEPS,
    "Mesh.LcIntegrationPrecision": LINE_SIZE_PRECISION,
}


class GmshError(RuntimeError):
    """An error that Gmsh logged while it meshed."""


def run_gmsh[T](
    task: Callable[[Path], T], failure: str, seconds: int = MAX_MESHING_SECONDS, memory: int = 0
) -> T:
    """Call `task(scratch folder)` in a fresh Gmsh, isolated as by `run_isolated`."""

    def start_and_run() -> T:
        if gmsh.isInitialized():
            gmsh.finalize()
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        set_options({"General.Terminal": 0, "General.NumThreads": 1})
        return task(Path(folder))

    with TemporaryDirectory(prefix="stokes-afem-") as folder:
        return run_isolated(start_and_run, failure, seconds, memory)


def set_options(options: Mapping[str, float]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def generate(dimension: int) -> None:
    """Mesh, with errors logged and raised afterwards.

    Once Gmsh has thrown an exception while meshing, it considers itself busy and never meshes
    again.
    """
    set_options({"General.AbortOnError": 1})
    try:
        gmsh.model.mesh.generate(dimension)
    finally:
        set_options({"General.AbortOnError": 2})
    if error := gmsh.logger.getLastError():
        raise GmshError(error)


def grade_from_boundary(size: float, dimension: int, grading: float = GRADING) -> None:
    """Let cells grow steadily from the boundary's sizes to `size`.

    Gmsh's default interpolates between boundaries, and so fills a finely bounded region with
    fine cells.
    """
    fields = gmsh.model.mesh.field
    field = fields.add("Extend")
    fields.setNumbers(field, "CurvesList", [tag for _, tag in gmsh.model.getEntities(1)])
    if dimension == 3:
        fields.setNumbers(field, "SurfacesList", [tag for _, tag in gmsh.model.getEntities(2)])
    fields.setNumber(field, "SizeMax", size)
    fields.setNumber(field, "DistMax", size / grading)
    fields.setAsBackgroundMesh(field)
    set_options({"Mesh.MeshSizeMax": size, "Mesh.MeshSizeExtendFromBoundary": 0})


class GmshNodes:
    """The nodes of Gmsh's current mesh, in the order of their numbers, which may have gaps."""

    def __init__(self) -> None:
        numbers, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
        order = np.argsort(numbers)
        self.numbers = numbers[order]
        self.points = coordinates.reshape(-1, 3)[order]

    def indices(self, numbers: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.numbers, numbers)

    def blocks(self, dimension: int, entity: int, tag: int | None = None) -> list[Block]:
        """The elements of one entity, or of all for -1."""
        blocks = []
        kinds, _, all_numbers = gmsh.model.mesh.getElements(dimension, entity)
        for kind, numbers in zip(kinds, all_numbers, strict=True):
            name, _, _, count, places, _ = gmsh.model.mesh.getElementProperties(kind)
            shape = _SHAPES.get(name.split()[0])
            if shape is None:
                raise unsupported_cells(name.split()[0].lower())
            nodes = self.indices(numbers).reshape(-1, count)
            block = placed_block(shape, nodes, places.reshape(count, -1))
            blocks.append(block if tag is None else block.tagged(tag))
        return blocks


def physical_groups(dimension: int) -> dict[int, list[int]]:
    """The entities of each physical group."""
    return {
        tag: gmsh.model.getEntitiesForPhysicalGroup(dimension, tag).tolist()
        for _, tag in gmsh.model.getPhysicalGroups(dimension)
    }


def has_periodic_links(dimension: int) -> bool:
    tags = [tag for _, tag in gmsh.model.getEntities(dimension)]
    return bool(tags) and list(gmsh.model.mesh.getPeriodic(dimension, tags)) != tags


def physical_names(dimension: int, tags: list[int]) -> dict[str, int]:
    names = {gmsh.model.getPhysicalName(dimension, tag): tag for tag in tags}
    return {name: tag for name, tag in names.items() if name}
