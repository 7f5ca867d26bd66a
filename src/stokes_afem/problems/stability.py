"""The least stable eigenvalues of a steady flow, or its critical viscosity, as a `Problem`."""

import functools
import logging
import math
import operator
from dataclasses import replace
from typing import Any

import numpy as np

from stokes_afem.adaptivity.problem import Step
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.drives import Drives
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.hybridisation import States
from stokes_afem.discretisation.navier_stokes import NavierStokes, as_real, scaled
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import SolverError
from stokes_afem.estimation.dual_weighted import Enrichment, estimate_of
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.estimation.flow_quantities import FlowQuantities
from stokes_afem.parallel import total
from stokes_afem.problems.flow import FlowProblem, flow_fields
from stokes_afem.problems.leading_modes import Candidate, LeadingModes
from stokes_afem.solvers.eigenpairs.request import Request
from stokes_afem.solvers.eigenpairs.solve import solve_eigenproblem
from stokes_afem.solvers.navier_stokes.search import frequency_band, search, shear_rates
from stokes_afem.solvers.navier_stokes.solution import FlowSolution

logger = logging.getLogger(__name__)

_COMPLEX_COST = 4
"""A mode's complex factors and its solves cost as much as this many real factorisations."""
_SEARCH_DEGREE = {2: 5, 3: 3}
"""Lower degrees damp waves so much that a search would need far more cells."""
_SHEAR_PER_ORDER = 8
"""Modes have layers as thin as the shear rate S allows. A cell holds them well enough to be found
if S h²/ν is below this times (k + 1)³.
"""
_UNSETTLED = 0.02
"""After a level with a larger relative error or change of viscosity, the search is repeated."""
_ROUNDING = 1e-13
"""Rounding moves an eigenvalue by this times its condition number, relatively."""
_ILL_CONDITIONED = 1e7
"""From this condition number on, an eigenvalue has wandered from mesh to mesh in every trial."""
_LARGEST_STEP, _FARTHEST = math.log(2), math.log(100)
"""The search for the critical viscosity changes it by the first factor at most, and ends at the
second.
"""
_CURVATURE = 2
"""Extrapolating to the critical viscosity over the relative distance d errs by under this × d²."""
_MOST_STEPS = 20
"""Bisection would have found the critical viscosity by then."""


class StabilityProblem(FlowProblem):
    """All methods are collective."""

    def __init__(
        self,
        stokes: DiscreteStokes,
        drives: Drives,
        settings: Settings,
        near: complex | None,
        critical: bool,
    ) -> None:
        super().__init__(stokes, drives, settings, creeping=False)
        if critical:
            drives.require_a_drive()
        if stokes.conditions.antisymmetry:
            replace(stokes, conditions=stokes.conditions.mirrored()).boundary.require_well_posed()
        self.workload = replace(self.workload, factorisations=1 + _COMPLEX_COST * settings.modes)
        self.least_degree = _SEARCH_DEGREE[stokes.mesh.dim]
        self._near, self._is_critical, self._slowest = near, critical, 0.0
        # These are in the user's units.
        self._targets = self._dismissed = np.zeros(0, complex)
        self._viscosity, self._is_settled = 0.0, False
        self._findings: dict[str, Any] = {"band": None, "other_eigenvalues": []}

    def too_coarse(self, equations: NavierStokes, flow: States) -> np.ndarray:
        degree = self.least_degree if self.settings.degree is None else self.settings.degree
        shears = shear_rates(equations, flow) * equations.stokes.mesh.diameters**2
        return shears > _SHEAR_PER_ORDER * (degree + 1) ** 3

    def solved(self, step: Step) -> FlowSolution:
        if not self._is_critical:
            return self._analysed(step)
        # Newton's method in the viscosity, kept between the last stable and unstable ones.
        given, stable, unstable = self.settings.viscosity, math.inf, 0.0
        for _ in range(_MOST_STEPS):
            viscosity = self._viscosity or step.stokes.viscosity
            solution = self._analysed(
                replace(step, stokes=replace(step.stokes, viscosity=viscosity))
            )
            if self._has_arrived:
                return solution
            is_stable = self.figures["growth_rates"][0] < 0
            stable, unstable = (viscosity, unstable) if is_stable else (stable, viscosity)
            if (
                unstable
                and stable < math.inf
                and not unstable / 1.01 < self._viscosity < stable * 1.01
            ):
                self._viscosity, self._is_settled = math.sqrt(stable * unstable), False
            if abs(math.log(self._viscosity / given)) > _FARTHEST:
                break
            is_far = abs(math.log(self._viscosity / viscosity)) > _LARGEST_STEP / 2
            step = replace(
                step, stokes=solution.stokes, start=None if is_far else solution.estimate.start
            )
        raise SolverError(
            f"no critical viscosity was found from {given:.4g} to {viscosity:.4g}, "
            f"where the flow is {'stable' if is_stable else 'unstable'}"
        )

    def _analysed(self, step: Step) -> FlowSolution:
        equations, flow = self.steady(step)
        stokes, count = equations.stokes, self.settings.modes
        if not self._slowest:
            rough = stokes.of_degree(min(stokes.scheme.degree, 2))
            self._slowest = solve_eigenproblem(rough, 1, "auto", Request(1, 1e-3)).eigenvalues[0]
        with self.enriched(equations, flow, step) as enrichment:
            self.figures = FlowQuantities(enrichment, self.drives, self.tol).figures()
            leading = LeadingModes(enrichment, count, self._slowest)
            may_follow = self._is_settled or (
                self._near is not None and self._is_critical and len(self._targets)
            )
            if may_follow:
                leading.add(self._targets / stokes.eigenvalue_unit)
            # What ends a run has to be confirmed by a search on its own mesh.
            is_last = len(leading.found) >= count and self._estimate(
                leading, enrichment
            ).is_at_floor(self.tol)
            if len(leading.found) < count and self._near is not None:
                leading.add_nearest(self._near / stokes.eigenvalue_unit)
            elif len(leading.found) < count or (is_last and self._near is None):
                self._search(leading)
            if len(leading.found) < count:
                raise SolverError(f"only {len(leading.found)} of {count} eigenvalues were found")
            estimate = self._estimate(leading, enrichment)
        self._remember(leading, estimate)
        fields = [flow_fields(equations, flow)]
        for candidate in leading.found[:count]:
            fields += _mode_fields(equations, candidate.mode) + _mode_fields(
                equations, candidate.adjoint
            )
        return FlowSolution(stokes, fields, estimate=estimate)

    def _search(self, leading: LeadingModes) -> None:
        equations, unit = leading.lower.equations, leading.lower.equations.stokes.eigenvalue_unit
        band = frequency_band(equations, leading.lower.flow, self._slowest)
        findings = search(leading.lower, self.settings.modes, band, self._slowest)
        logger.debug("search %g %s", band * unit, findings.values[:5] * unit)
        leading.add_found(findings.values, self._dismissed / unit)
        others = findings.values[np.abs(findings.values) < band] * unit
        self._findings = {
            "band": findings.band * unit,
            "other_eigenvalues": [[s.real, s.imag] for s in others.tolist()],
        }

    def _rivals(self, leading: LeadingModes) -> list[tuple[Candidate, float]]:
        """The wanted ones, and the guards that may yet overtake them, with each one's lag."""
        wanted, guards = leading.found[: self.settings.modes], leading.found[self.settings.modes :]
        lags = [wanted[-1].value.real - guard.value.real for guard in guards]
        return [(each, 0.0) for each in wanted] + [
            (guard, lag)
            for guard, lag in zip(guards, lags, strict=True)
            if guard.error.errors[1] + wanted[-1].error.errors[1] > lag
            and guard.error.condition < _ILL_CONDITIONED
        ]

    def _estimate(self, leading: LeadingModes, enrichment: Enrichment) -> Estimate:
        stokes, rows = enrichment.lower.stokes, []
        for candidate, lag in self._rivals(leading):
            scale = float(leading.scale(candidate.value))
            # A guard's growth rate only has to be told from the others'.
            rows.append((candidate, int(lag > 0), scale, max(scale, lag / self.tol)))
        if self._is_critical:
            first = leading.found[0]
            rows.append((first, 1, rows[0][2], max(abs(first.error.slope.real), 1e-300)))
        errors, rounding, cells, is_ill = [], [], np.zeros(len(stokes.mesh)), []
        for candidate, column, scale, divisor in rows:
            error, parts = (
                candidate.error.errors[column] / divisor,
                candidate.error.cells[:, column],
            )
            errors.append(error)
            rounding.append(_ROUNDING * candidate.error.condition * scale / divisor)
            is_ill.append(candidate.error.condition > _ILL_CONDITIONED)
            if not is_ill[-1]:
                cells += (
                    parts * errors[-1] / max(float(total(stokes.mesh.comm, parts.sum())), 1e-300)
                )
        steers = ~np.array(is_ill) | all(is_ill)
        sensitivities = [
            row[0].error.sensitivity / row[3]
            for row, kept in zip(rows, steers, strict=True)
            if kept
        ]
        estimate = estimate_of(
            enrichment,
            np.array(errors)[steers],
            np.array(rounding)[steers],
            cells,
            functools.reduce(operator.add, sensitivities),
            self.workload,
        )
        if any(is_ill) and (all(is_ill) or (estimate.errors <= self.tol).all()):
            return replace(estimate, obstacle="ill_conditioned")
        return estimate

    def _remember(self, leading: LeadingModes, estimate: Estimate) -> None:
        """Set the level's figures, and what the next one starts from."""
        stokes, wanted = estimate.stokes, leading.found[: self.settings.modes]
        unit, values = stokes.eigenvalue_unit, np.array([each.value for each in wanted])
        conditions = np.array([each.error.condition for each in wanted])
        errors = np.array(
            [
                each.error.errors[0] + total(stokes.mesh.comm, each.error.sensitivity.walls.sum())
                for each in wanted
            ]
        )
        errors += _ROUNDING * conditions * leading.scale(values)
        verdict = _verdict((values.real - errors).max(), (values.real + errors).max())
        self.figures |= self._findings | {
            "growth_rates": (values.real * unit).tolist(),
            "frequencies": (values.imag * unit).tolist(),
            "error_estimates": (errors * unit).tolist(),
            "condition_numbers": conditions.tolist(),
            "ill_conditioned": (conditions > _ILL_CONDITIONED).tolist(),
            "verdict": verdict,
            "relative_error": float(
                max(estimate.errors.max(), (errors / leading.scale(values)).max())
            ),
        }
        rivals = [each for each, _ in self._rivals(leading)]
        dismissed = [
            each.value for each in leading.found if all(each is not rival for rival in rivals)
        ]
        self._dismissed = np.append(self._dismissed, np.array(dismissed) * unit)
        change = self._toward_critical(wanted[0], estimate) if self._is_critical else 0.0
        targets = np.array([each.error.better + change * each.error.slope for each in rivals])
        self._targets = unit * np.where(
            [each.value.imag for each in rivals],
            targets.real + 1j * np.abs(targets.imag),
            targets.real,
        )
        self._is_settled = max(self.figures["relative_error"], abs(change)) < _UNSETTLED

    def _toward_critical(self, first: Candidate, estimate: Estimate) -> float:
        """Add the critical viscosity to the figures, and return the relative change to the next."""
        viscosity, growth, slope = (
            estimate.stokes.viscosity,
            first.value.real,
            first.error.slope.real,
        )
        # Where the growth does not fall with the viscosity, its sign alone shows the way.
        distance = -growth / slope if slope < 0 else math.copysign(1, growth)
        distance = float(np.clip(distance, math.expm1(-_LARGEST_STEP), math.expm1(_LARGEST_STEP)))
        error, critical = float(estimate.errors[-1]), viscosity * (1 + distance)
        # At a real eigenvalue's zero the steady flow itself is singular, so that is not visited.
        reach = math.sqrt(min(max(error, self.tol), _UNSETTLED) / _CURVATURE) / 2
        self._has_arrived = abs(distance) <= reach or bool(estimate.obstacle)
        self._viscosity = critical * (1 + (first.value.imag == 0) * reach / 2)
        error = critical * (error + _CURVATURE * distance**2)
        excess = critical - self.settings.viscosity
        self.figures |= {
            "critical_viscosity": critical,
            "critical_viscosity_error": error,
            "critical_reynolds_number": self.figures["reynolds_number"] * viscosity / critical,
            "verdict": _verdict(excess - error, excess + error),
        }
        self._excess_error = _CURVATURE * distance**2
        return self._viscosity / viscosity - 1


def _verdict(least: float, most: float) -> str:
    """For the range of the largest growth rate."""
    return "unstable" if least > 0 else "stable" if most < 0 else "too close to tell"


def _mode_fields(equations: NavierStokes, mode: States) -> list[Fields]:
    """The real and imaginary parts, with the norm 1, and with as much as can be in the first."""
    square = equations.inner(mode.velocity, mode.velocity).item()
    factor = np.exp(-0.5j * np.angle(square)) / equations.norms(mode.velocity)
    return equations.fields(as_real(scaled(mode, factor)), are_modes=True)
