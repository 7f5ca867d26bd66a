"""From the input mesh on rank 0 to a share of it on every rank."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from stokes_afem.geometry import simplex
from stokes_afem.geometry.curvature import Curvature
from stokes_afem.geometry.description import MeshDescription
from stokes_afem.geometry.mesh import CELL_ARRAYS, Mesh


@dataclass(frozen=True)
class Outline:
    """What all refinements of one input mesh have in common."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    """Corners of the vertices' bounding box, in the user's units."""
    label_tags: tuple[tuple[int, ...], ...]
    tag_names: dict[str, int]
    piece_count: int

    @property
    def centre(self) -> np.ndarray:
        return (np.array(self.lower) + self.upper) / 2

    @property
    def unit(self) -> float:
        """The user's length that is 1 on the `Mesh`."""
        return float(np.subtract(self.upper, self.lower).max()) / 2


def distribute(comm: MPI.Comm, description: MeshDescription | None) -> tuple[Mesh, Outline]:
    """Collective. `description` counts on rank 0 only."""
    arrays: dict[str, np.ndarray] = {}
    shared = None
    if description is not None:
        outline, curvature, arrays = _normalised(description)
        shared = outline, curvature, {name: rows[:0] for name, rows in arrays.items()}
    outline, curvature, no_cells = comm.bcast(shared)
    return Mesh.from_rows(comm, arrays or no_cells, curvature).balanced()[0], outline


def _normalised(given: MeshDescription) -> tuple[Outline, Curvature | None, dict[str, np.ndarray]]:
    outline = Outline(
        tuple(given.points.min(0).tolist()),
        tuple(given.points.max(0).tolist()),
        given.label_tags,
        given.tag_names,
        int(given.pieces.max()) + 1,
    )
    corners = ((given.points - outline.centre) / outline.unit)[given.cells]
    patches, curvature = np.full(len(corners), -1, np.int32), None
    if curved := given.curved:
        patches[curved.cells] = np.arange(len(curved.cells))
        to_coefficients = simplex.nodal_matrices(corners.shape[2], curved.degree)[1]
        curvature = Curvature(
            curved.degree,
            corners[curved.cells],
            to_coefficients @ curved.displacements / outline.unit,
            curved.deviation / outline.unit,
        )
    order = _compact_order(corners.mean(1))
    arrays = given.cells, corners, given.facet_labels, given.pieces, patches
    return outline, curvature, {k: v[order] for k, v in zip(CELL_ARRAYS, arrays, strict=True)}


def _compact_order(centres: np.ndarray) -> np.ndarray:
    """Order cells by recursive coordinate bisection, so that any stretch of them is compact."""
    count = len(centres)
    centres = np.round(centres, 9)  # rounding in the user's units must not change the order
    order = np.arange(count)
    for depth in range((count - 1).bit_length()):
        group = (np.arange(count) << depth) // count
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        points = centres[order]
        extents = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
        along = points[np.arange(count), np.round(extents, 6).argmax(1)[group]]
        order = order[np.argsort(4 * group + along, kind="stable")]
    return order
