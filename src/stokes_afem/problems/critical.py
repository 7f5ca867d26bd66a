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
_CURVATURE = 2
"""Extrapolating over the relative distance d has erred by under half of this times d²."""


class CriticalProblem(StabilityProblem):
    """All methods are collective."""

    _viscosity = 0.0
    """The next solve's, once there has been one."""

    def goals(self, leading: LeadingModes) -> list[Goal]:
        first = leading.found[0]
        return [*super().goals(leading), (first, GROWTH, abs(first.slope.real) + 1e-300)]

    def solved(self, step: Step) -> FlowSolution:
        given, stable, unstable = self.settings.viscosity, math.inf, 0.0
        for _ in range(_MOST_STEPS):
            viscosity = self._viscosity or step.stokes.viscosity
            solution = super().solved(
                replace(step, stokes=replace(step.stokes, viscosity=viscosity))
            )
            first, error = self.followed[0], float(solution.estimate.errors[-1])
            is_stable, distance = first.value.real < 0, -first.value.real / first.slope.real
            reach = math.sqrt(min(max(error, self.tol), UNSETTLED) / _CURVATURE) / 2
            has_arrived = abs(distance) <= reach
            stable, unstable = (viscosity, unstable) if is_stable else (stable, viscosity)
            # At a real eigenvalue's zero the steady flow is singular, so that is not visited.
            following = viscosity * (1 + distance) * (1 + (first.value.imag == 0) * reach / 2)
            if not (
                has_arrived or unstable < following < stable
            ):  # The growth's sign shows the way.
                following = math.sqrt(stable * unstable) if unstable else 0.0
            self._viscosity = float(
                np.clip(following, viscosity / _LARGEST_STEP, viscosity * _LARGEST_STEP)
            )
            change = self._viscosity / viscosity - 1
            self.aim(
                solution.stokes,
                change,
                self.near is not None or max(error, abs(change)) < UNSETTLED,
            )
            if has_arrived:
                return replace(solution, estimate=self._extrapolated(solution.estimate, distance))
            if not given / _FARTHEST < self._viscosity < given * _FARTHEST:
                break
            # A long step may need a finer mesh, which continuation makes.
            start = (
                solution.estimate.start
                if abs(math.log1p(change)) < math.log(_LARGEST_STEP) / 2
                else None
            )
            step = replace(step, stokes=solution.estimate.stokes, start=start)
        raise SolverError(
            f"no critical viscosity was found from {given:.4g} to {viscosity:.4g}, "
            f"where the flow is {'stable' if is_stable else 'unstable'}"
        )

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
