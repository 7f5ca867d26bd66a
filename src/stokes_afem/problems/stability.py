"""The least stable eigenvalues of a steady flow, as a `Problem`."""

import functools
import logging
import operator
from dataclasses import replace
from typing import Any

import numpy as np

from stokes_afem.adaptivity.history import Stages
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
from stokes_afem.estimation.growth_rates import GROWTH, WHOLE, Eigenvalue
from stokes_afem.linear_algebra.cost import COMPLEX_COST
from stokes_afem.parallel import largest, total
from stokes_afem.problems.flow import FlowProblem, flow_fields
from stokes_afem.problems.leading_modes import LeadingModes
from stokes_afem.solvers.eigenpairs.request import Request
from stokes_afem.solvers.eigenpairs.solve import solve_eigenproblem
from stokes_afem.solvers.navier_stokes.search import frequency_band, search, shear_rates
from stokes_afem.solvers.navier_stokes.solution import FlowSolution

logger = logging.getLogger(__name__)

type Goal = tuple[Eigenvalue, int, float]
"""An eigenvalue, which of its errors the tolerance applies to, and what that is relative to."""

UNSETTLED = 0.02
"""After a level with a larger relative error, the search is repeated."""
_SEARCH_DEGREE = {2: 5, 3: 3}
"""Lower degrees damp waves so much that a search would need far more cells."""
_SHEAR_PER_ORDER = 8
"""Modes have layers as thin as the shear rate S allows. A cell holds them well enough to be found
if S h²/ν is below this times (k + 1)³.
"""
_FAR_TOO_COARSE = 3
"""A cell's shear changes a little with the degree, so a warning waits for this many times that."""
_WELL_CONDITIONED = 1e3
"""Below this condition number, only a tolerance near the machine's precision is out of reach."""


class StabilityProblem(FlowProblem):
    """All methods are collective."""

    def __init__(
        self,
        stokes: DiscreteStokes,
        drives: Drives,
        settings: Settings,
        stages: Stages,
        near: complex | None,
    ) -> None:
        super().__init__(stokes, drives, settings, stages)
        if stokes.conditions.antisymmetry:
            replace(stokes, conditions=stokes.conditions.mirrored()).boundary.require_well_posed()
        self.workload = replace(self.workload, factorisations=1 + COMPLEX_COST, held_factors=2)
        self.least_degree, self.near = _SEARCH_DEGREE[stokes.mesh.dim], near
        self.followed: list[Eigenvalue] = []
        """The last level's wanted eigenvalues and guards."""
        self.growths = self.growth_slopes = np.zeros(0)
        """The growth rates of all that it solved for, and their derivatives by log ν."""
        self.targets = self._dismissed = np.zeros(0, complex)
        """Where the next level expects them, in the user's units. With none, it searches."""
        self._slowest = 0.0
        self._findings: dict[str, Any] = {"band": None, "other_eigenvalues": []}

    def too_coarse(self, equations: NavierStokes, flow: States) -> np.ndarray:
        degree = self.least_degree if self.settings.degree is None else self.settings.degree
        return _coarseness(equations, flow, degree) > 1

    def solved(self, step: Step) -> FlowSolution:
        equations, flow = self.steady(step)
        stokes, count = equations.stokes, self.settings.modes
        if not self._slowest:
            rough = stokes.of_degree(min(stokes.scheme.degree, 2))
            self._slowest = solve_eigenproblem(rough, 1, "auto", Request(1, 1e-3)).eigenvalues[0]
        with self.enriched(equations, flow, step) as enrichment:
            self.figures = FlowQuantities(enrichment, self.drives, self.tol).figures()
            self.announce("modes", stokes.ndofs)
            leading = LeadingModes(enrichment, count, self._slowest)
            leading.add(self.targets / stokes.eigenvalue_unit)
            is_short = len(leading.found) < count
            if self.near is not None and is_short:
                leading.add_nearest(self.near / stokes.eigenvalue_unit)
            # What would end the run has to be confirmed by a search on its own mesh.
            if self.near is None and (
                is_short or self._estimate(leading, enrichment).is_at_floor(self.tol)
            ):
                self._search(leading)
            if len(leading.found) < count:
                raise SolverError(f"only {len(leading.found)} of {count} eigenvalues were found")
        wanted = leading.found[:count]
        self.followed = wanted + leading.guards
        self.growths = np.array([each.better.real for each in leading.found])
        self.growth_slopes = np.array([each.slope.real for each in leading.found])
        costs = [COMPLEX_COST if each.value.imag else 1 for each in self.followed]
        # The search costs about as much as two real factorisations.
        counts: dict[str, Any] = {
            "factorisations": 1 + sum(costs) + 2 * (self.near is None),
            "held_factors": 1 + max(costs),
        }
        estimate = replace(
            self._estimate(leading, enrichment), workload=replace(self.workload, **counts)
        )
        self.figures |= self._findings | self._figures(wanted, estimate)
        self.aim(stokes, 0.0, estimate.errors.max() < UNSETTLED)
        dropped = [each.value for each in leading.found if each not in self.followed]
        self._dismissed = np.append(self._dismissed, np.multiply(dropped, stokes.eigenvalue_unit))
        is_hopeless = estimate.rounding_errors[:count].min() > UNSETTLED
        if any(self.figures["ill_conditioned"]) and (is_hopeless or estimate.is_at_floor(self.tol)):
            estimate = replace(estimate, obstacle="ill_conditioned")
        equations, flow = enrichment.reported
        fields = [flow_fields(equations, flow)]
        for each in wanted:
            fields += _mode_fields(equations, each.mode) + _mode_fields(equations, each.adjoint)
        return FlowSolution(equations.stokes, fields, estimate=estimate)

    def aim(self, stokes: DiscreteStokes, change: float, is_settled: bool) -> None:
        """Set the targets for a viscosity that differs from this level's by the relative change."""
        moved = np.array([each.better + change * each.slope for each in self.followed])
        is_complex = [each.value.imag > 0 for each in self.followed]
        targets = (moved.real + 1j * np.abs(moved.imag) * is_complex) * stokes.eigenvalue_unit
        self.targets = targets if is_settled else targets[:0]

    def _search(self, leading: LeadingModes) -> None:
        equations, unit = leading.lower.equations, leading.lower.equations.stokes.eigenvalue_unit
        band = frequency_band(leading.lower)
        self.announce(f"search up to frequency {band * unit:.3g}", equations.stokes.ndofs)
        values, cleared = search(leading.lower, self.settings.modes, band)
        coarseness = _coarseness(equations, leading.lower.flow, equations.stokes.scheme.degree)
        if largest(equations.comm, coarseness) > _FAR_TOO_COARSE and equations.comm.rank == 0:
            logger.warning("the options keep this mesh so coarse that the search may miss a mode")
        if cleared < band and equations.comm.rank == 0:
            reached = f"up to {cleared * unit:.3g}, and not up to {band * unit:.3g} as it meant"
            logger.warning("the search cleared the frequencies %s", reached)
        self.announce("modes", equations.stokes.ndofs)
        leading.add_found(values, self._dismissed / unit)
        others = [[s.real, s.imag] for s in (values[np.abs(values) < band] * unit).tolist()]
        self._findings = {"band": cleared * unit, "other_eigenvalues": others}

    def goals(self, leading: LeadingModes) -> list[Goal]:
        """The wanted eigenvalues come first. A guard's growth only has to be told from theirs."""
        wanted, scale = leading.found[: self.settings.modes], leading.lower.scale
        return [(each, WHOLE, scale(each.value)) for each in wanted] + [
            (each, GROWTH, max(scale(each.value), (wanted[-1].value - each.value).real / self.tol))
            for each in leading.guards
        ]

    def _estimate(self, leading: LeadingModes, enrichment: Enrichment) -> Estimate:
        goals = self.goals(leading)
        errors = np.array([each.errors[part] / size for each, part, size in goals])
        rounding = np.array([each.rounding / size for each, _, size in goals])
        cells = np.column_stack([each.cells[:, part] for each, part, _ in goals])
        sensitivity = functools.reduce(operator.add, (g[0].sensitivity / g[2] for g in goals))
        return estimate_of(enrichment, errors, rounding, cells, sensitivity, self.workload)

    def _figures(self, wanted: list[Eigenvalue], estimate: Estimate) -> dict[str, Any]:
        comm, unit = estimate.stokes.mesh.comm, estimate.stokes.eigenvalue_unit
        values = np.array([each.value for each in wanted]) * unit
        walls = total(comm, np.array([each.sensitivity.walls.sum() for each in wanted]))
        errors = (walls + [each.errors[WHOLE] + each.rounding for each in wanted]) * unit
        conditions = np.array([each.condition for each in wanted])
        is_stuck = estimate.rounding_errors[: len(wanted)] > self.tol / 2
        return {
            "growth_rates": values.real.tolist(),
            "frequencies": values.imag.tolist(),
            "error_estimates": errors.tolist(),
            "condition_numbers": conditions.tolist(),
            "ill_conditioned": (is_stuck & (conditions > _WELL_CONDITIONED)).tolist(),
            "verdict": verdict((values.real - errors).max(), (values.real + errors).max()),
        }


def _coarseness(equations: NavierStokes, flow: States, degree: int) -> np.ndarray:
    """Each cell's S h²/ν, as a part of what this degree can hold. Collective."""
    shears = shear_rates(equations, flow) * equations.stokes.mesh.diameters**2
    return shears / (_SHEAR_PER_ORDER * (degree + 1) ** 3)


def verdict(least: float, most: float) -> str:
    """For the range of the largest growth rate."""
    return "unstable" if least > 0 else "stable" if most < 0 else "too close to tell"


def _mode_fields(equations: NavierStokes, mode: States) -> list[Fields]:
    """The real and imaginary parts, with the norm 1, and with as much as can be in the first."""
    square = equations.inner(mode.velocity, mode.velocity).item()
    factor = np.exp(-0.5j * np.angle(square)) / equations.norms(mode.velocity)
    return equations.fields(as_real(scaled(mode, factor)), are_modes=True)
