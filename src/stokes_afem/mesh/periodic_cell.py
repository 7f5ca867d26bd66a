"""The cell that a periodic mesh lies in, and the directions in which fluid can cross it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from mpi4py import MPI

import numpy as np

from stokes_afem.input.cells.polynomials import lattice
from stokes_afem.input.cells.topology import components
from stokes_afem.input.description import far_sides
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.parallel import from_root, gathered, offset

_NO_LENGTH = 1e-7
"""A shorter normalised length is rounding, and not a period."""
_SAMPLES_PER_EDGE = 24
"""With so many samples, a curved wall's extent is right to about 2e-4 of a cell's size."""


@dataclass(frozen=True, eq=False)
class PeriodicCell:
    """The cell of a periodic mesh, in normalised units."""

    directions: np.ndarray
    """The directions in which fluid can cross, as orthonormal rows along axes where they can be. A
    pressure balances any force across them.
    """
    volume: float
    """The volume of fluid and solid: the periods, times the file's extent in other directions."""

    @classmethod
    def of(cls, mesh: Mesh) -> Self:
        """Collective."""
        periods = np.array(mesh.periods) / mesh.box.unit
        own = cell_volume(periods, lambda directions: _extents(mesh, directions))
        volume = max(own, mesh.cell_volume / mesh.box.unit**mesh.dim)
        return cls(_basis(_projector(_windings(mesh) @ periods)), volume)


def cell_volume(periods: np.ndarray, extents: Callable[[np.ndarray], np.ndarray]) -> float:
    """The measure of the periods, times the `extents` along the directions across them."""
    directions = periods / np.linalg.norm(periods, axis=1, keepdims=True)
    across = _basis(np.eye(periods.shape[1]) - _projector(directions))
    return float(np.sqrt(np.linalg.det(periods @ periods.T)) * extents(across).prod())


def _windings(mesh: Mesh) -> np.ndarray:
    """Rows that span the periods crossed by all the closed paths through the fluid. Collective."""
    joints = gathered(mesh.comm, _joints(mesh))
    return from_root(mesh.comm, lambda: _unclosed(joints))


def _joints(mesh: Mesh) -> np.ndarray:
    """Merge this rank's cells into connected parts, and find where those meet other parts.

    A row has the numbers of two parts, and the periods that are crossed between them.
    """
    facets, inner, shape = mesh.facets, (mesh.facet_labels == 0).T, mesh.vertices.T.shape
    sides = far_sides(mesh.vertices[:, simplex.subsimplices(mesh.dim, mesh.dim - 1)]).T
    far = sides >> np.arange(len(mesh.periods))[:, None, None] & 1
    crossed = far - facets.other_side(far)
    within = inner & ~crossed.any(0) & ~facets.exposed.T
    cells = np.broadcast_to(np.arange(len(mesh)), shape)
    links = np.column_stack([cells[within], facets.other_side(cells)[within]])
    parts = offset(mesh.comm, len(mesh)) + components(len(mesh), links)[cells]
    rows = np.concatenate([[parts, facets.other_side(parts)], crossed])
    return np.unique(rows[:, inner & ~within].T, axis=0)


def _unclosed(joints: np.ndarray) -> np.ndarray:
    """The parts are shifted to fit where they are joined. What no shift closes is a winding."""
    parts, ends = np.unique(joints[:, :2], return_inverse=True)
    wraps = joints[:, 2:].any(1)
    merged = components(len(parts), ends[~wraps])
    joints = np.unique(np.column_stack([merged[ends[wraps]], joints[wraps, 2:]]), axis=0)
    parts, ends = np.unique(joints[:, :2], return_inverse=True)
    incidence = np.zeros((len(joints), len(parts)))
    for side, sign in ((0, 1), (1, -1)):
        incidence[np.arange(len(joints)), ends[:, side]] += sign
    windings = joints[:, 2:] - incidence @ np.linalg.lstsq(incidence, joints[:, 2:])[0]
    return np.linalg.qr(windings, "r")


def _projector(rows: np.ndarray) -> np.ndarray:
    _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
    return axes[sizes > _NO_LENGTH].T @ axes[sizes > _NO_LENGTH]


def _basis(projector: np.ndarray) -> np.ndarray:
    """Find a basis of the range, by Gram–Schmidt on the coordinate axes that lie closest to it."""
    rows = np.zeros((round(np.trace(projector)), len(projector)))
    for row in rows:
        # Rounding makes the first of two equally close axes win.
        axis = np.diag(projector).round(6).argmax()
        row[:] = projector[axis] / np.sqrt(projector[axis, axis])
        projector = projector - np.outer(row, row)
    return np.where(np.abs(rows) < _NO_LENGTH**1.5, 0, rows)


def _extents(mesh: Mesh, directions: np.ndarray) -> np.ndarray:
    if not len(directions):
        return np.ones(0)
    steps = _SAMPLES_PER_EDGE if mesh.curvature else 1
    points = mesh.map_facet_points(lattice(mesh.dim - 1, steps), mesh.facet_labels > 0)
    heights = points.reshape(-1, mesh.dim) @ np.vstack([directions, -directions]).T
    highest = heights.max(0, initial=-np.inf)
    mesh.comm.Allreduce(MPI.IN_PLACE, highest, MPI.MAX)
    return highest.reshape(2, -1).sum(0)
