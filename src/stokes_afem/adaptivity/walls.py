"""Meshing a geometry again when its curved walls stand in the way of the tolerance."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stokes_afem.adaptivity.stopping import Stop
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.estimation.estimate import ROUNDING, Estimate
from stokes_afem.input.description import Closeness
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.parallel import from_root, gathered

logger = logging.getLogger(__name__)

_LARGEST_PART = 0.5
"""If the walls' error takes more than this part of the tolerance, refining has too little room."""
_AIM = 0.2
"""The new walls aim well below that part, since the shear is known only roughly."""
_LEAST_GAIN = 0.5
"""A new mesh restarts the run, which pays only if it at least halves the walls' error."""
_LEAST_TRUST = 0.05
"""This part of a cell's shear counts even if all of it may be the discretisation's error."""


class Remesher:
    """Gives a geometry new first meshes, for as long as they turn out as close as was asked."""

    def __init__(
        self,
        remesh: Callable[[Closeness], Mesh] | None,
        announce: Callable[[], None] = lambda: None,
    ) -> None:
        """A domain that was given as a mesh has no `remesh`. It takes rank 0's argument."""
        self._remesh, self._announce = remesh, announce

    def with_closer_walls(self, estimate: Estimate, tol: float | None) -> DiscreteStokes | None:
        """The discretisation on a new mesh, if one is needed and can be had. Collective.

        Raises `Stop` if it cannot, and refining the present mesh would gain nothing either.
        """
        mesh, is_stuck = estimate.stokes.mesh, estimate.is_at_floor(tol)
        if self._remesh and mesh.curvature:
            errors = _wall_errors(estimate, is_stuck)
            is_needed = is_stuck or (
                tol and mesh.comm.allreduce(errors.sum()) > _LARGEST_PART * tol
            )
            if is_needed and (
                closer := self._closer_mesh(mesh, errors / (_AIM * (tol or ROUNDING)))
            ):
                return estimate.stokes.on_new_mesh(closer)
        if is_stuck:
            place = _worst_place(estimate)
            if mesh.comm.rank == 0:
                message = "the walls may be off by enough for an error of %.1e, most of all near %s"
                logger.warning(message, estimate.floor.max(), place)
            raise Stop("geometry")
        return None

    def _closer_mesh(self, mesh: Mesh, errors: np.ndarray) -> Mesh | None:
        """A mesh on which the cells' `errors` would add up to 1, or at least to far less."""
        remesh, self._remesh = self._remesh, None
        assert remesh
        walls = _Walls.of(mesh, errors)
        self._announce()
        try:
            closer = remesh(walls.weights)
        except InputError as error:
            logger.debug("no closer walls: %s", error)
            return None
        new = _Walls.of(closer, np.zeros(len(closer)))
        before, after = from_root(mesh.comm, lambda: (walls.errors.sum(), walls.error_of(new)))
        if after > _LEAST_GAIN * before:
            return None
        if _AIM * after < _LARGEST_PART:  # Otherwise the mesher has done what it can.
            self._remesh = remesh
        return closer


@dataclass(frozen=True)
class _Walls:
    """The patches on a mesh's curved walls, in the user's units. Rank 0 has them all."""

    centres: np.ndarray
    offsets: np.ndarray
    """The area of each one's walls times their deviation."""
    errors: np.ndarray

    @classmethod
    def of(cls, mesh: Mesh, errors: np.ndarray) -> "_Walls":
        """Collective."""
        n, rows = mesh.dim, np.zeros((0, mesh.dim + 2))
        if mesh.curvature:
            cells = mesh.curved_cells
            areas = (mesh.facet_determinants.T * (mesh.facet_labels > 0))[cells].sum(1)
            offsets = areas * mesh.curvature.deviations[mesh.patches[cells]] / math.factorial(n - 1)
            centres = mesh.box.in_user_units(mesh.curvature.corners[mesh.patches[cells]].mean(1))
            rows = np.column_stack([centres, offsets * mesh.box.unit**n, errors[cells]])[
                offsets > 0
            ]
        rows = gathered(mesh.comm, rows)
        centres, patches = np.unique(rows[:, :n], axis=0, return_inverse=True)
        return cls(centres, *(np.bincount(patches.ravel(), sums) for sums in rows[:, n:].T))

    def weights(self, points: np.ndarray) -> np.ndarray:
        """The error for each unit of area and of deviation, at the patch nearest each point."""
        from scipy.spatial import KDTree

        return (self.errors / self.offsets)[KDTree(self.centres).query(points)[1]]

    def error_of(self, other: "_Walls") -> float:
        """The error that other walls would leave, under the same shear."""
        return float(self.weights(other.centres) @ other.offsets)


def _wall_errors(estimate: Estimate, is_resolved: bool) -> np.ndarray:
    """Each cell's part in the largest error from the walls, less what finer cells will remove.

    In a corner or a gap that the mesh does not resolve, the computed shear is mostly error.
    """
    errors = estimate.cell_wall_errors
    errors = errors * estimate.wall_errors.max() / max(estimate.wall_errors.sum(), 1e-300)
    if is_resolved:
        return errors
    noise = np.sqrt(estimate.cell_energy_errors / estimate.cell_energies.clip(1e-300))
    return errors * ((1 - noise).clip(0) ** 2).clip(_LEAST_TRUST)


def _worst_place(estimate: Estimate) -> str:
    """Where the walls' deviation costs the most. Collective."""
    mesh, errors = estimate.stokes.mesh, estimate.cell_wall_errors
    mine = (errors.max(), mesh.corners[errors.argmax()].mean(0).tolist()) if len(mesh) else (0, [])
    return mesh.box.place(np.array(max(mesh.comm.allgather(mine))[1]))
