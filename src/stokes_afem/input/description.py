"""The checked input mesh as plain arrays, which every source of domains produces."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stokes_afem.input.cells.topology import cell_facets, find_rows

IMAGES = 8
"""The most periodic images that a vertex can have: 2³, at a corner of a triply periodic cell."""

type Closeness = float | Callable[[np.ndarray], np.ndarray]
"""What is asked of curved walls: the largest deviation, or else a function that gives a weight w at
(m, n) points, for ∫ w × deviation over the walls to be at most 1."""


def far_sides(numbers: np.ndarray) -> np.ndarray:
    """The bits of the far sides that all the vertices lie on, for each row of `vertex_numbers`."""
    return np.bitwise_and.reduce(numbers, axis=-1) % IMAGES


@dataclass(frozen=True)
class CurvedCells:
    """The cells that are not straight, as polynomial displacements of the straight ones.

    A point X of a straight cell lies at X + d(X). d is continuous over the mesh, and is zero at
    the vertices and on every cell not listed here.
    """

    cells: np.ndarray
    """(m,) indices into the mesh's cells."""
    degree: int
    displacements: np.ndarray
    """(m, nodes, n) values of d at the nodes of Basix's GLL-warped Lagrange element."""
    deviations: np.ndarray | None = None
    """(m,) the largest distance from each cell's curved walls to the exact geometry."""

    @property
    def deviation(self) -> float:
        return 0.0 if self.deviations is None else float(self.deviations.max())

    def rows_of(self, cells: np.ndarray) -> np.ndarray:
        """The row here of each of the mesh's cells, or -1 for a straight one."""
        return find_rows(self.cells[:, None], cells[:, None])


@dataclass(frozen=True)
class Origin:
    """What a file says besides the mesh, for `info` to show."""

    regions: dict[int, str | None] = field(default_factory=dict)
    """The regions that `--region` can choose from, each with its name if it has one."""
    unit: str | None = None
    """The unit of length that the file declares."""


@dataclass(frozen=True)
class MeshDescription:
    """A conforming mesh of triangles or tetrahedra, in the user's units."""

    points: np.ndarray
    """(vertices, n) coordinates. Every vertex belongs to a cell."""
    cells: np.ndarray
    """(cells, n + 1) int64 vertex indices. Each row ascends, so a cell has either orientation."""
    facet_labels: np.ndarray
    """(cells, n + 1) int32 labels of the facets opposite the vertices. Interior facets have 0."""
    label_tags: tuple[tuple[int, ...], ...]
    """The tags that each label stands for. Labels 0 (inside) and 1 (untagged) have none."""
    pieces: np.ndarray
    """(cells,) int32: the facet-connected piece of each cell, counted from 0."""
    tag_names: dict[str, int] = field(default_factory=dict)
    curved: CurvedCells | None = None
    warnings: tuple[str, ...] = ()
    origin: Origin = field(default_factory=Origin)
    remesh: Callable[[Closeness], "MeshDescription"] | None = None
    """Meshes a script or CAD model again, with closer walls."""
    is_coarsest: bool = False
    """Whether it is a geometry's mesh with the library's own sizes, so that none is coarser."""
    unsized: Callable[[int], "MeshDescription"] | None = None
    """Meshes a script again with its own sizes ignored, within the given seconds."""
    periods: tuple[tuple[float, ...], ...] = ()
    """The translation from each periodic side to its partner. Their facets have the label 0."""
    cell_points: np.ndarray | None = None
    """Points that span the periodic cell, if it has solid regions that are left out."""
    vertex_numbers: np.ndarray | None = None
    """(vertices,) ascending numbers of a periodic mesh's vertices. Each is 8 times a number that
    the vertex shares with its images, plus 2^d if it lies on the side that period d leads to."""

    @property
    def boundary(self) -> np.ndarray:
        """(facets, n) the vertices of those that have a label."""
        return cell_facets(self.cells)[self.facet_labels.ravel() > 0]
