"""The steady flows through a periodic cell, and any modes beside them, as a `Problem`."""

from dataclasses import replace
from typing import Any

import numpy as np

from stokes_afem.adaptivity.problem import Step
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.hybridisation import HybridSystem
from stokes_afem.errors import InputError
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.estimation.level import estimate_level
from stokes_afem.linear_algebra.cost import Workload
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.mesh.periodic_cell import PeriodicCell
from stokes_afem.problems.accuracy import residual_of
from stokes_afem.problems.eigenvalues import Eigenproblem
from stokes_afem.solvers.eigenpairs.solve import hybridised_eigenpairs
from stokes_afem.solvers.routes import by_fastest_route
from stokes_afem.solvers.steady import Flows, steady_flows


class CellProblem:
    """Its values are any eigenvalues, and then each flow's flux. All methods are collective."""

    def __init__(self, mesh: Mesh, settings: Settings) -> None:
        self._settings, self._cell, self._box = settings, PeriodicCell.of(mesh), mesh.box
        if not len(self._cell.directions):
            raise InputError(
                "no path through the fluid crosses the cell, so its permeability is zero"
            )
        self._modes = Eigenproblem(mesh.dim, settings) if settings.modes else None
        workload = self._modes.workload if self._modes else Workload(settings.solver)
        self.workload = replace(workload, flows=len(self._cell.directions))

    def solve(self, step: Step) -> Flows:
        mesh, settings = step.stokes.mesh, self._settings
        if mesh.box is not self._box:  # Refinements share the box, so this is a new first mesh.
            self._cell, self._box = PeriodicCell.of(mesh), mesh.box

        def solve_by(route: str) -> Flows:
            system = HybridSystem(step.stokes)
            flows = steady_flows(system, self._cell, route, residual_of(step, settings))
            if self._modes is None:
                return flows
            modes = hybridised_eigenpairs(system, settings.modes, route, self._modes.request(step))
            return replace(flows, modes=modes)

        return by_fastest_route(step.stokes, step.workload, solve_by)

    def estimate(self, solution: Flows) -> Estimate:
        tol, marking = self._settings.tol, self._settings.marking
        estimate = estimate_level(solution.modes, solution, self.workload, tol, marking)
        return self._modes.continued(estimate, self._settings.modes) if self._modes else estimate

    def report(self, estimate: Estimate) -> dict[str, Any]:
        none = {"eigenvalues": np.zeros(0), "error_estimates": np.zeros(0)}
        errors = estimate.errors.tolist()
        figures = {"relative_error": max(errors), "flux_errors": errors[self._settings.modes :]}
        return (self._modes.report(estimate) if self._modes else none) | {"figures": figures}
