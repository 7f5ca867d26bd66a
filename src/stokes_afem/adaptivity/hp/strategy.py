"""The hp strategy: go to the tolerance in as few solves as the forecast of the errors allows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stokes_afem.adaptivity import degrees
from stokes_afem.adaptivity.first_level import CAPACITY_PER_MODE, first_step
from stokes_afem.adaptivity.hp.candidates import Grader
from stokes_afem.adaptivity.problem import Step
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.adaptivity.stopping import Stop
from stokes_afem.adaptivity.transfer import step_to
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.estimation import waves
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.linear_algebra.cost import Workload

_SURELY_NOT_LAST = 10
"""A first level that is expected to miss the tolerance by this factor is solved only roughly. On a
fine mesh that halves its time.
"""
_AIM = {2: 0.7, 3: 0.6}
"""Forecasts are rough, and a miss costs a whole level, so aim at this part of the tolerance."""
_AIM_WITH_SIGNS = {2: 0.2, 3: 0.7}
"""A flow's cells have errors of both signs, and a new mesh changes how much of them cancels."""
_REDUCTION_WITHOUT_BOUNDS = 0.2
"""A certified level with no bounds has no width to aim by, so it gains most of a digit."""
_GROWTH_WITHOUT_TOLERANCE, _STRONGEST_WITHOUT_TOLERANCE = 2.5, 0.03
"""With no tolerance, N grows by about this factor, so that the last level is most of the time. At
a high degree that would leap over more digits than a forecast is good for, hence the limit.
"""
_PREDICTIVE = 0.02
"""Below this relative error, a level's forecasts are as good as they get."""
_LARGEST_GUESS = 15
"""A level of more predicted seconds than this is not built on a forecast that is less good."""
_SMOOTH_DECAY = 0.35
"""A degree that leaves more of the error than this shows that the error sits at the ridges."""
_LEAST_GROWTH = 1.02
"""A level that a limit keeps smaller than this times the last is not worth solving."""


@dataclass(frozen=True)
class HpStrategy:
    """A `Strategy` that grades the mesh, and raises the degree too if the settings let it."""

    settings: Settings

    def first(self, stokes: DiscreteStokes, workload: Workload) -> Step:
        settings = self.settings
        choice = degrees.first_degree if settings.raises_degree else degrees.fixed_degree
        stokes = stokes.of_degree(choice(stokes, workload, settings))
        capacity = 1 if settings.max_levels == 1 else CAPACITY_PER_MODE
        step = first_step(stokes, workload, settings, capacity)
        if settings.raises_degree:
            phase = waves.expected_phase_squared(step.stokes.mesh, workload.modes)
            expected = waves.wave_error(phase, step.stokes.scheme.degree)
            if expected > _SURELY_NOT_LAST * step.error:
                return replace(step, error=min(expected, 1.0))
        return step

    def refine(self, estimate: Estimate) -> Step:
        mesh, degree = estimate.stokes.mesh, estimate.stokes.scheme.degree
        present = mesh.comm.allreduce(float(estimate.cell_errors.sum()))
        reduction = self._reduction(estimate)
        grader, target = Grader(estimate, self.settings), present * reduction
        may_raise = self.settings.raises_degree
        best = grader.cheapest(target) if may_raise else grader.graded(degree, target)

        if best.stokes.scheme.degree > degree:
            # A flow's estimate has seen the next degree already.
            is_rough = present >= _PREDICTIVE * len(estimate.values) and estimate.widths is None
            if best.seconds > _LARGEST_GUESS and is_rough:
                # One degree more on the same cells is the cheapest way to a better forecast.
                raised = grader.graded(degree + 1, math.inf)
                best = raised if raised.error < _SMOOTH_DECAY * present else best
        elif best.error > target:
            growth = 1 if best.obstacle == "rounding" else _LEAST_GROWTH
            if best.stokes.mesh.cell_count <= growth * mesh.cell_count:
                raise Stop(best.obstacle)
        # A level that turns out better than it had to be needs no closer solve for that.
        error = max(best.error / present, reduction) * estimate.estimated_errors.max()
        return step_to(best.stokes, best.ancestors, estimate, error)

    def _reduction(self, estimate: Estimate) -> float:
        """The factor by which the next level should cut the error."""
        errors, floor, scheme = estimate.errors, estimate.floor, estimate.stokes.scheme
        if not np.isfinite(errors).all():
            return _REDUCTION_WITHOUT_BOUNDS
        if self.settings.tol is None:
            rate = 2 * (scheme.degree + 1) / scheme.dim
            return max(_GROWTH_WITHOUT_TOLERANCE**-rate, _STRONGEST_WITHOUT_TOLERANCE)
        room = np.maximum(self.settings.tol - floor, floor / 2)
        aim = (_AIM_WITH_SIGNS if estimate.workload.factorisations else _AIM)[scheme.dim]
        return aim * min(float((room / np.maximum(errors - floor, 1e-300)).min()), 1)
