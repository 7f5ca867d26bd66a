"""The lowest eigenvalues of the Stokes operator, as a `Problem` for the loop."""

from dataclasses import replace
from typing import Any

import numpy as np

from stokes_afem.adaptivity.first_level import CAPACITY_PER_MODE
from stokes_afem.adaptivity.problem import Step
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.adaptivity.transfer import step_to
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.estimation.level import estimate_level
from stokes_afem.linear_algebra import cost
from stokes_afem.linear_algebra.cost import Workload
from stokes_afem.problems.accuracy import may_iterate, needs_exact_indicators, residual_of
from stokes_afem.solvers.eigenpairs.request import GUARD_MODES, Request, Start
from stokes_afem.solvers.eigenpairs.solution import Eigensolution, cluster_end
from stokes_afem.solvers.eigenpairs.solve import solve_eigenproblem

_GUARD_MARGIN = 0.05
"""The iterative route cannot count eigenvalues, so it also carries those that are this close."""
_FIRST_SWAP_DISTANCE = 0.01
"""Before any error is known, eigenvalues this close may swap places, as on a usual coarse mesh."""
_SWAP_DISTANCE_PER_ERROR = 5
"""Later it is those within this many expected errors, since that expectation is only rough."""
_WORTH_NESTING = 3
"""From so many predicted seconds on, a start is worth a solve and an estimate of its own."""
_COARSER = 30
"""The degree below has about this many times the error, so it is solved more roughly."""


class Eigenproblem:
    """All methods are collective."""

    def __init__(self, dim: int, settings: Settings) -> None:
        self.settings, self._may_iterate = settings, may_iterate(dim, settings)
        guards = GUARD_MODES if settings.tol or self._may_iterate else 0
        self.workload = Workload(settings.solver, settings.modes, guards)

    def solve(self, step: Step) -> Eigensolution:
        settings, step = self.settings, self._started(step)
        return solve_eigenproblem(step.stokes, settings.modes, settings.solver, self.request(step))

    def _started(self, step: Step) -> Step:
        """Nested iteration: a long iteration with no start takes one from the degree below."""
        stokes, settings = step.stokes, self.settings
        if step.start or not stokes.scheme.degree or settings.certify:
            return step
        below, size = stokes.of_degree(stokes.scheme.degree - 1), cost.Size.of(stokes)
        if below.mode_capacity < CAPACITY_PER_MODE * step.workload.modes:
            return step
        is_iterative = cost.ranked_routes(size, step.workload)[0] == "iterative"
        if not is_iterative or cost.least_seconds(size, step.workload) < _WORTH_NESTING:
            return step
        lower = self.solve(replace(step, stokes=below, error=_COARSER * step.error))
        return step_to(stokes, None, self.estimate(lower), step.error)

    def estimate(self, solution: Eigensolution) -> Estimate:
        settings = self.settings
        estimate = estimate_level(solution, None, self.workload, settings.tol, settings.marking)
        return self.continued(estimate, settings.modes)

    def report(self, estimate: Estimate) -> dict[str, Any]:
        wanted = slice(self.settings.modes)
        eigenvalues = estimate.values[wanted] * estimate.stokes.eigenvalue_unit
        errors = estimate.estimated_errors[wanted] * eigenvalues
        return {"eigenvalues": eigenvalues, "error_estimates": errors}

    def request(self, step: Step) -> Request:
        """What the eigensolver is asked for on this step."""
        capacity = step.stokes.mode_capacity
        whole_cluster = needs_exact_indicators(step, self.settings)
        count = min(step.workload.modes, capacity)
        guards = min(step.workload.guards, capacity - count)
        distance = _SWAP_DISTANCE_PER_ERROR * step.error if step.start else _FIRST_SWAP_DISTANCE
        if whole_cluster or step.is_enrichment:
            distance = 0.0
        residual = residual_of(step, self.settings)
        # Guard vectors are only ever dropped for lying beyond the margin.
        gap = _GUARD_MARGIN if self._may_iterate and step.start and guards < GUARD_MODES else 0.0
        return Request(count, residual, guards, distance, whole_cluster, step.start, gap)

    def continued(self, estimate: Estimate, count: int) -> Estimate:
        """The estimate, with what the next level needs in order to compute `count` modes.

        Further modes go along as guard vectors while they may yet come below the wanted ones.
        """
        modes: Start = estimate.start
        if not modes.dense:
            wanted = cluster_end(modes.eigenvalues, self.settings.modes)
            top = max(modes.eigenvalues[wanted - 1], modes.high[:wanted].max())
            if self._may_iterate:
                top *= 1 + _GUARD_MARGIN
            near = np.flatnonzero(np.minimum(modes.eigenvalues, modes.low) <= top)
            modes = modes.first(max(min(int(near[-1]) + 1, wanted + GUARD_MODES), count))
        guards = max(len(modes) - count, 0)
        workload = replace(estimate.workload, modes=count, guards=guards, is_dense=modes.dense)
        return replace(estimate, workload=workload, start=modes)
