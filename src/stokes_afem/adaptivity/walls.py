"""Meshing a geometry again when its curved walls stand in the way of the tolerance."""

import logging
from collections.abc import Callable

import numpy as np

from stokes_afem.adaptivity.stopping import Stop
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.estimation.estimate import ROUNDING, Estimate
from stokes_afem.mesh.mesh import Mesh

logger = logging.getLogger(__name__)

_LARGEST_PART = 0.3
"""If the walls' error takes more than this part of the tolerance, refining has too little room."""
_AIM = 0.1
"""The new walls aim well below that part, since there is no second attempt."""
_LEAST_GAIN = 0.5
"""A new mesh restarts the run, which pays only if it at least halves the walls' deviation."""


class Remesher:
    """Gives a geometry a new first mesh, at most once."""

    def __init__(
        self, remesh: Callable[[float], Mesh] | None, announce: Callable[[], None] = lambda: None
    ) -> None:
        """`remesh` takes the deviation to aim at. A domain that was given as a mesh has none."""
        self._remesh, self._announce = remesh, announce

    def with_closer_walls(self, estimate: Estimate, tol: float | None) -> DiscreteStokes | None:
        """The discretisation on a new mesh, if one is needed and can be had. Collective.

        Raises `Stop` if it cannot, and refining the present mesh would gain nothing either.
        """
        is_stuck, floor = estimate.is_at_floor(tol), float(estimate.floor.max())
        is_needed = is_stuck or (tol and floor > _LARGEST_PART * tol)
        if is_needed and (closer := self._closer_mesh(estimate, _AIM * (tol or ROUNDING) / floor)):
            return estimate.stokes.on_new_mesh(closer)
        if is_stuck:
            place = _worst_place(estimate)
            if estimate.stokes.mesh.comm.rank == 0:
                message = "the walls may be off by enough for an error of %.1e, most of all near %s"
                logger.warning(message, floor, place)
            raise Stop("geometry")
        return None

    def _closer_mesh(self, estimate: Estimate, reduction: float) -> Mesh | None:
        mesh, remesh, self._remesh = estimate.stokes.mesh, self._remesh, None
        if not (remesh and mesh.curvature):
            return None
        # The deviation that matters is the mean of the cells' ones, weighted by their errors.
        weights = estimate.cell_wall_errors[mesh.curved_cells]
        deviations = mesh.curvature.deviations[mesh.patches[mesh.curved_cells]]
        weighted, whole = mesh.comm.allreduce(np.array([weights @ deviations, weights.sum()]))
        self._announce()
        try:
            closer = remesh(reduction * mesh.box.unit * weighted / max(whole, 1e-300))
        except InputError as error:
            logger.debug("no closer walls: %s", error)
            return None
        return closer if _mean_deviation(closer) < _LEAST_GAIN * _mean_deviation(mesh) else None


def _worst_place(estimate: Estimate) -> str:
    """Where the walls' deviation costs the most. Collective."""
    mesh, errors = estimate.stokes.mesh, estimate.cell_wall_errors
    mine = (errors.max(), mesh.corners[errors.argmax()].mean(0).tolist()) if len(mesh) else (0, [])
    return mesh.box.place(np.array(max(mesh.comm.allgather(mine))[1]))


def _mean_deviation(mesh: Mesh) -> float:
    """The mean over the walls' area, so that tiny cells at a tip do not decide it. Collective."""
    if mesh.curvature is None:
        return 0.0
    cells = mesh.curved_cells
    corners = mesh.curvature.corners[mesh.patches[cells]]
    widths = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) ** (1 / mesh.dim)
    areas = mesh.volumes[cells] / widths
    deviations = mesh.curvature.deviations[mesh.patches[cells]]
    weighted, whole = mesh.comm.allreduce(np.array([areas @ deviations, areas.sum()]))
    return float(mesh.box.unit * weighted / whole)
