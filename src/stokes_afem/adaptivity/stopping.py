"""Why a run ends."""

import math

from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.linear_algebra.cost import Size, Workload
from stokes_afem.solvers.routes import affordable_routes

STOP_REASONS = {
    "tolerance": "the tolerance was met",
    "max_levels": "the limit on levels was reached",
    "max_dofs": "the next level would exceed the limit on unknowns",
    "memory": "the next level would not fit into memory",
    "rounding": "rounding errors allow no further digits",
    "geometry": "the description of the curved walls allows no further digits",
    "ill_conditioned": "an eigenvalue is too ill-conditioned to converge",
    "interrupted": "the run was interrupted",
    "solver_failure": "the solve on the next level failed",
    "write_failure": "the results could not be written",
    "hypothesis": "a hypothesis of the bounds failed",
    "unfinished": "the run had not finished when it was stored",
}


class Stop(Exception):
    """Ends the loop for one of the `STOP_REASONS`. It must be raised on every rank."""

    def __init__(self, reason: str) -> None:
        self.reason = reason


def stop_if_finished(estimate: Estimate, settings: Settings, levels: int) -> None:
    if estimate.obstacle:
        raise Stop(estimate.obstacle)
    if settings.tol and (estimate.errors <= settings.tol).all():
        raise Stop("tolerance")
    if levels >= (settings.max_levels or math.inf):
        raise Stop("max_levels")
    is_floor_rounding = estimate.wall_errors.max() < estimate.rounding_errors.max()
    if is_floor_rounding and estimate.is_at_floor(settings.tol):
        raise Stop("rounding")


def exceeded_limit(
    stokes: DiscreteStokes, workload: Workload, settings: Settings, size: Size | None = None
) -> str | None:
    """The limit that keeps this level from being solved, if there is one. Collective.

    A predicted `size` saves measuring the level's own.
    """
    if stokes.ndofs > (settings.max_dofs or math.inf):
        return "max_dofs"
    return None if affordable_routes(stokes, workload, size) else "memory"
