"""The viscosity at which the leading growth rate is zero, as a `Problem`.

Each level takes steps of Newton's method in the viscosity, until what is left can be extrapolated
within the level's own error.
"""

import math
from dataclasses import replace

import numpy as np

from stokes_afem.adaptivity.problem import Step
from stokes_afem.errors import SolverError
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.estimation.growth_rates import GROWTH
from stokes_afem.problems.leading_modes import LeadingModes
from stokes_afem.problems.stability import UNSETTLED, Goal, StabilityProblem, verdict
from stokes_afem.solvers.navier_stokes.solution import FlowSolution

_LARGEST_STEP, _FARTHEST, _MOST_STEPS = 2.0, 100.0, 25
"""The viscosity changes by the first factor at most in a step, and by the second in all. Bisection
would be done in the third number of steps.
"""
_UNRESOLVED = 0.3
"""A growth rate below this part of its error gives no direction, so the mesh is refined first. A
larger one is followed even if it is rough, since steps are cheapest on a coarse mesh.
"""
_CURVATURE = 2
"""Extrapolating over the relative distance d is taken to err by this times d²."""


class CriticalProblem(StabilityProblem):
    """All methods are collective."""

    _viscosity = 0.0
    """The next solve's, once there has been one."""

    def goals(self, leading: LeadingModes) -> list[Goal]:
        """The last is the critical viscosity's relative error, which means nothing above 1."""
        first = leading.found[0]
        scale = max(abs(first.slope.real), first.errors[GROWTH], 1e-300)
        return [*super().goals(leading), (first, GROWTH, scale)]

    def solved(self, step: Step) -> FlowSolution:
        given, stable, unstable = self.settings.viscosity, math.inf, 0.0
        for _ in range(_MOST_STEPS):
            viscosity = self._viscosity or step.stokes.viscosity
            step = replace(step, stokes=replace(step.stokes, viscosity=viscosity))
            solution = super().solved(step)
            first, estimate = self.followed[0], solution.estimate
            error, distance = float(estimate.errors[-1]), -first.value.real / first.slope.real
            reach = math.sqrt(min(max(error, self.tol), UNSETTLED) / _CURVATURE) / 2
            if abs(distance) > reach and abs(first.value.real) < _UNRESOLVED * first.errors[GROWTH]:
                distance = 0.0  # Only a finer mesh can tell which way to go.
            has_arrived, is_stable = abs(distance) <= reach, first.value.real < 0
            # The leading mode may only decay by viscosity, while another is about to grow.
            sooner = min(self._next_crossing(), -reach)
            is_overtaken = is_stable and distance < sooner
            distance = sooner if is_overtaken else distance
            stable, unstable = (viscosity, unstable) if is_stable else (stable, viscosity)

            # At a real eigenvalue's zero the steady flow is singular, so that is not visited.
            following = viscosity * (1 + distance) * (1 + (first.value.imag == 0) * reach / 2)
            if not (has_arrived or unstable < following < stable):
                following = math.sqrt(stable * unstable) if unstable else 0.0
            ratio = float(np.clip(following / viscosity, 1 / _LARGEST_STEP, _LARGEST_STEP))
            self._viscosity = viscosity * ratio
            is_known = max(error, _CURVATURE * (ratio - 1) ** 2) < UNSETTLED and not is_overtaken
            self.aim(solution.stokes, ratio - 1, is_known or self.near is not None)
            if has_arrived:
                return replace(solution, estimate=self._extrapolated(estimate, distance))
            if not given / _FARTHEST < self._viscosity < given * _FARTHEST:
                break
            # A long step may need a finer mesh, which continuation makes.
            is_short = max(ratio, 1 / ratio) ** 2 < _LARGEST_STEP
            step = replace(step, stokes=estimate.stokes, start=estimate.start if is_short else None)
        raise SolverError(
            f"no critical viscosity was found from {given:.4g} to {viscosity:.4g}, "
            f"where the flow is {'stable' if is_stable else 'unstable'}"
        )

    def _next_crossing(self) -> float:
        """The relative change of viscosity at which the first of the other modes would grow."""
        growths, slopes = self.growths[1:], self.growth_slopes[1:]
        return float((-growths / slopes)[slopes < 0].max(initial=-math.inf))

    def _extrapolated(self, estimate: Estimate, distance: float) -> Estimate:
        errors = np.append(estimate.errors[:-1], estimate.errors[-1] + _CURVATURE * distance**2)
        critical = float(estimate.stokes.viscosity * (1 + distance))
        error, excess = float(critical * errors[-1]), critical - self.settings.viscosity
        # A few flows are stable below their critical viscosity, and not above it.
        excess *= -np.sign(self.followed[0].slope.real)
        self.figures |= {
            "critical_viscosity": critical,
            "critical_viscosity_error": error,
            "critical_reynolds_number": self.figures["reynolds_number"] / (1 + float(distance)),
            "verdict": verdict(excess - error, excess + error),
        }
        return replace(estimate, widths=errors)
