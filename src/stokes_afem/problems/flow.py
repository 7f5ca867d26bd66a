"""A steady flow, with the errors of what it does at its boundaries, as a `Problem`."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from stokes_afem.adaptivity import degrees
from stokes_afem.adaptivity.continuation import Continuation
from stokes_afem.adaptivity.history import Stages
from stokes_afem.adaptivity.problem import Step
from stokes_afem.adaptivity.settings import DEFAULT_TOLERANCE, Settings
from stokes_afem.adaptivity.stopping import exceeded_limit
from stokes_afem.discretisation.drives import Drives
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.hybridisation import States
from stokes_afem.discretisation.navier_stokes import NavierStokes
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.estimation.dual_weighted import Enrichment, Start, estimate_of
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.estimation.flow_quantities import FlowQuantities
from stokes_afem.linear_algebra.cost import Workload
from stokes_afem.linear_algebra.linearised import LinearisedFactors
from stokes_afem.solvers.navier_stokes.newton import Diverged, newton
from stokes_afem.solvers.navier_stokes.solution import FlowSolution
from stokes_afem.solvers.routes import by_fastest_route

_LEAST_DEGREE = {2: 3, 3: 2}
"""Lower degrees need so many cells for a layer that they are slower."""
_CONTINUATION_DEGREE = 3
"""Continuation takes many solves, so it goes no higher than this."""
_ROUGH = (1e-2, 1e-4)
"""A flow that only starts another solve needs the first relative accuracy. A step that is too long
can seem to reach that, so a second attempt asks for more.
"""
_PROFILE_DEGREE = 3
"""An inlet's profile has this many degrees more, which keeps its error below the estimated one."""
_ALGEBRAIC_PART = 3e-3
"""Newton's method goes this far below the error, since a quantity may be more sensitive than u."""


class FlowProblem:
    """All methods are collective."""

    def __init__(
        self,
        stokes: DiscreteStokes,
        drives: Drives,
        settings: Settings,
        stages: Stages,
        creeping: bool = False,
    ) -> None:
        self.drives, self.settings, self._creeping = drives, settings, creeping
        self.workload = Workload("direct", factorisations=1)
        self.tol = settings.tol or DEFAULT_TOLERANCE[stokes.mesh.dim]
        self.least_degree = _LEAST_DEGREE[stokes.mesh.dim]
        # In 3D the solve that only estimates would be most of the run, so it is not thrown away.
        is_free = settings.raises_degree and not settings.max_dofs
        self._reports_higher, self.announce = is_free and stokes.mesh.dim == 3, stages.announce
        self.figures: dict[str, Any] = {}

    def solve(self, step: Step) -> FlowSolution:
        return by_fastest_route(step.stokes, step.workload, lambda _: self.solved(step))

    def solved(self, step: Step) -> FlowSolution:
        equations, flow = self.steady(step)
        with self.enriched(equations, flow, step) as enrichment:
            quantities = FlowQuantities(enrichment, self.drives, self.tol)
            self.figures = quantities.figures()
            estimate = estimate_of(enrichment, *quantities.steering(), self.workload)
        equations, flow = enrichment.reported
        return FlowSolution(equations.stokes, [flow_fields(equations, flow)], estimate=estimate)

    def estimate(self, solution: FlowSolution) -> Estimate:
        """A stored solution is solved again, since the estimate needs the solve's factors."""
        if solution.estimate is None:
            stokes = solution.stokes
            velocity = solution.fields[0].in_user_units(stokes, "velocity").T[:, :, None]
            stokes = stokes.of_degree(max(stokes.scheme.degree - self._reports_higher, 0))
            solution = self.solve(Step(stokes, self.workload, self.tol, Start(velocity)))
        return solution.estimate  # type: ignore[no-any-return]

    def report(self, estimate: Estimate) -> dict[str, Any]:
        figures = {"relative_error": float(estimate.errors.max())} | self.figures
        return {"eigenvalues": np.zeros(0), "error_estimates": np.zeros(0), "figures": figures}

    def _with_rims(self, stokes: DiscreteStokes) -> DiscreteStokes:
        bodies = (self.drives.named[name] for name in self.drives.bodies)
        rims = tuple(sorted({*self.drives.moving, *bodies}))
        moving = () if self.settings.modes else self.drives.moving
        return replace(stokes, conditions=replace(stokes.conditions, rims=rims, moving=moving))

    def _equations_on(self, stokes: DiscreteStokes) -> NavierStokes:
        given = self.drives.velocities(stokes, stokes.scheme.degree + _PROFILE_DEGREE)
        return NavierStokes(stokes, self.drives, given, self._creeping)

    def steady(self, step: Step) -> tuple[NavierStokes, States]:
        """From the last level's flow, or else by continuation, which may refine the mesh."""
        stokes, settings = self._with_rims(step.stokes), self.settings
        if step.start or self._creeping:
            with contextlib.suppress(Diverged):
                return self._polished(stokes, step.start and step.start.fields, step)
        is_open = settings.raises_degree and not step.start
        least = stokes.of_degree(self.least_degree)
        if is_open and not exceeded_limit(least, self.workload, settings):
            stokes = least
        degree = stokes.scheme.degree
        attempts = zip((min(degree, _CONTINUATION_DEGREE), degree), _ROUGH, strict=True)
        for lower, accuracy in attempts:
            rough, flow = self._continued(stokes.of_degree(lower), degree, accuracy)
            stokes = rough.stokes
            if is_open:
                degree = max(degree, degrees.first_degree(stokes, self.workload, settings))
            with contextlib.suppress(Diverged):
                return self._polished(stokes.of_degree(degree), rough.coefficients(flow), step)
        raise Diverged("Newton's method does not converge from the flow that continuation found")

    def _continued(
        self, stokes: DiscreteStokes, degree: int, accuracy: float
    ) -> tuple[NavierStokes, States]:
        """The mesh has to stay within the limits at this degree."""
        settings = self.settings
        # A marking studies the given mesh, but a search for modes cannot do with just any.
        is_studied = settings.marking and not settings.modes
        is_free = not is_studied and settings.max_levels != 1 and degree > 1

        def is_allowed(finer: DiscreteStokes) -> bool:
            return not exceeded_limit(finer.of_degree(degree), self.workload, settings)

        limit = is_allowed if is_free else None
        continuation = Continuation(self._equations_on, limit, self.too_coarse, self.announce)
        return continuation.run(stokes, accuracy)

    def too_coarse(self, equations: NavierStokes, flow: States) -> np.ndarray:
        """Flags for the cells that the first level has to refine for more than the flow's sake."""
        return np.zeros(len(equations.stokes.mesh), bool)

    def _polished(
        self, stokes: DiscreteStokes, velocity: np.ndarray | None, step: Step
    ) -> tuple[NavierStokes, States]:
        self.announce("solve", stokes.ndofs)
        equations = self._equations_on(stokes)
        start = equations.guess(velocity)
        with LinearisedFactors(equations, equations.system) as factors:
            return equations, newton(equations, factors, start, self._tolerance(step))[0]

    def _tolerance(self, step: Step) -> float:
        return _ALGEBRAIC_PART * min(step.error, self.tol)

    def enriched(self, equations: NavierStokes, flow: States, step: Step) -> Enrichment:
        stokes = equations.stokes.of_degree(equations.stokes.scheme.degree + 1)
        self.announce("solve with one degree more", stokes.ndofs)
        higher = NavierStokes(stokes, self.drives, equations.given, self._creeping)
        return Enrichment(equations, flow, higher, self._tolerance(step), self._reports_higher)


def flow_fields(equations: NavierStokes, flow: States) -> Fields:
    """`Fields.in_user_units` is made for modes, so its factor is undone."""
    mesh, (fields,) = equations.stokes.mesh, equations.fields(flow)
    factor = equations.speed_unit * mesh.box.unit ** (mesh.dim / 2)
    return Fields(factor * fields.velocity, factor * fields.stress)
