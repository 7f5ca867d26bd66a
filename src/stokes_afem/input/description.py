"""A whole, checked input mesh as plain arrays: what every source of domains hands over."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

IMAGES = 8
"""The most periodic images that a vertex can have."""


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
    """(m, nodes, n): d at the points of Basix's GLL-warped Lagrange element of this degree."""
    deviations: np.ndarray | None = None
    """(m,) the largest distance between each one's walls and the geometry that they stand for."""

    @property
    def deviation(self) -> float:
        return 0.0 if self.deviations is None else float(self.deviations.max())


@dataclass(frozen=True)
class Origin:
    """What a file says besides the mesh, for `info` to show."""

    regions: dict[int, str | None] = field(default_factory=dict)
    """All that `--region` can choose from, each with its name if it has one."""
    unit: str | None = None
    """The unit of length that the file declares."""


@dataclass(frozen=True)
class MeshDescription:
    """A conforming mesh of triangles or tetrahedra, in the user's units."""

    points: np.ndarray
    """(vertices, n), all of them used."""
    cells: np.ndarray
    """(cells, n + 1) int64. Each row ascends, so cells come in either orientation."""
    facet_labels: np.ndarray
    """(cells, n + 1) int32, for the facet opposite each vertex: 0 inside, else a label."""
    label_tags: tuple[tuple[int, ...], ...]
    """The tags that each label stands for. Labels 0 (inside) and 1 (untagged) have none."""
    pieces: np.ndarray
    """(cells,) int32: the facet-connected piece of each cell, counted from 0."""
    tag_names: dict[str, int] = field(default_factory=dict)
    curved: CurvedCells | None = None
    warnings: tuple[str, ...] = ()
    origin: Origin = field(default_factory=Origin)
    remesh: Callable[[float], "MeshDescription"] | None = None
    """For a geometry: the same domain again, with a deviation below this length."""
    periods: tuple[tuple[float, ...], ...] = ()
    """The translation from each periodic side to its partner. Their facets have the label 0."""
    vertex_numbers: np.ndarray | None = None
    """(vertices,) ascending, with `periods`: 8 times a number that a vertex shares with its
    periodic images, plus 2^d if it lies on the side that period d leads to.
    """
