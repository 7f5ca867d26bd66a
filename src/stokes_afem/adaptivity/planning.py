"""Whether to go on, and on which mesh."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stokes_afem.adaptivity.assessment import (
    SPARE_MODES,
    Assessment,
    assess,
    contenders,
    guards_iteration,
    residual_tolerance,
)
from stokes_afem.adaptivity.grading import SMALLEST_CELL, grade
from stokes_afem.adaptivity.marking import marked
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.problem import Problem
from stokes_afem.eigensolver.routes import Start, faster_solver
from stokes_afem.eigensolver.solve import affordable_solvers, solve_problem
from stokes_afem.errors import InputError
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.mesh.refinement import refine_cells

if TYPE_CHECKING:
    from stokes_afem.bounds.certifier import Enclosure

_AIM = 0.7
"""Predictions are rough, so aim at this part of the tolerance."""


class Stop(Exception):
    def __init__(self, reason: str) -> None:
        self.reason = reason


@dataclass(frozen=True)
class Plan:
    """The next solve."""

    problem: Problem
    count: int
    start: Start | None = None
    tolerance: float = 1e-6


class Planner:
    """All methods are collective."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def first(self, problem: Problem) -> Plan:
        """The given mesh, refined only if it cannot hold the modes."""
        settings = self._settings
        as_given = settings.max_levels == 1 or settings.marking is not None
        # Grading needs each mode resolved well enough for its error to be located.
        while problem.mode_capacity < (1 if as_given else 8) * settings.modes:
            mesh = problem.mesh
            largest = marked(mesh.comm, mesh.diameters, "maximum", 0.7)
            refined = problem.on(refine_cells(mesh, largest)[0].balanced()[0])
            if problem.mode_capacity >= settings.modes and self._obstacle(refined, settings.modes):
                break
            problem = refined
        if problem.ndofs > (settings.max_dofs or math.inf):
            raise InputError(
                f"the first level already has N = {problem.ndofs:,}, "
                f"more than max_dofs = {settings.max_dofs:,}"
            )
        spare = SPARE_MODES * bool(settings.tol or guards_iteration(problem, settings))
        if settings.certify:
            spare = 6 + settings.modes // 4  # candidates for the gap that the bounds need
        count = min(settings.modes + spare, problem.mode_capacity)
        start = self._from_lowest_order(problem, count)
        return Plan(
            problem, count, start, residual_tolerance(settings.tol or 1e-6) / 10 if start else 1e-6
        )

    def _from_lowest_order(self, problem: Problem, count: int) -> Start | None:
        """On a large first mesh, degree 0 finds the modes for a small part of the cost."""
        settings, lowest = self._settings, problem.of_degree(0)
        is_large = faster_solver(problem, count, warm=True) == "iterative"
        if not (is_large and problem.scheme.degree and guards_iteration(problem, settings)):
            return None
        if lowest.mode_capacity < 400 * count:
            return None
        solution = solve_problem(lowest, settings.modes, count, settings.solver, tolerance=1e-3)
        return contenders(assess(solution, settings), 0.05, count).carried(problem, None)[1]

    def stop_if_done(
        self, assessment: Assessment, enclosure: "Enclosure | None", levels: int
    ) -> None:
        if enclosure and enclosure.obstacle:
            raise Stop(enclosure.obstacle)
        settings, (errors, floor) = self._settings, _measured(assessment, enclosure)
        if settings.tol and (errors <= settings.tol).all():
            raise Stop("tolerance")
        if levels >= (settings.max_levels or math.inf):
            raise Stop("max_levels")
        if (errors <= np.maximum(settings.tol or 0, 1.5 * floor)).all():
            curvature = assessment.solution.problem.mesh.curvature
            raise Stop("geometry" if curvature and curvature.deviation > 1e-13 else "rounding")

    def next(self, assessment: Assessment, enclosure: "Enclosure | None") -> Plan:
        settings, problem = self._settings, assessment.solution.problem
        count = enclosure.modes_needed if enclosure else 0
        margin = 0.05 if guards_iteration(problem, settings) else 0.0
        seeds = contenders(assessment, margin, count)
        count = max(count, len(seeds.eigenvalues))
        reduction = self._reduction(assessment, enclosure)
        errors = assessment.unit_free_indicators if settings.marking else assessment.cell_errors
        if enclosure and enclosure.cell_errors is not None:
            errors = enclosure.cell_errors
        higher = problem.of_degree(settings.degree)
        if settings.degree > problem.scheme.degree and not self._obstacle(higher, count):
            problem, start = seeds.carried(higher, None)  # resumed toward a tighter tolerance
        else:
            if settings.marking:
                mesh, ancestors = self._marked(problem, errors, count)
                reduction = 0.5 ** (problem.scheme.degree + 1)
            else:
                mesh, ancestors = self._graded(problem, errors, reduction, count)
            problem, start = seeds.carried(problem.on(mesh), ancestors)
        tolerance = residual_tolerance(reduction * float(assessment.relative_errors.max()))
        if settings.marking and problem.ndofs < 50_000:
            # One cell marked otherwise on a coarse mesh changes all later ones, and here it is
            # cheap to mark exactly as a loop by hand would.
            tolerance = min(tolerance, 1e-6)
        return Plan(problem, min(count, problem.mode_capacity), start, tolerance)

    def _reduction(self, assessment: Assessment, enclosure: "Enclosure | None") -> float:
        """The factor by which the next level should cut the error."""
        errors, floor = _measured(assessment, enclosure)
        if not np.isfinite(errors).all():
            return 0.2
        if self._settings.tol is None:
            scheme = assessment.solution.problem.scheme
            return max(2.5 ** (-2 * (scheme.degree + 1) / scheme.dim), 0.03)
        room = np.maximum(self._settings.tol - floor, floor / 2)
        return _AIM * min(float((room / np.maximum(errors - floor, 1e-300)).min()), 1)

    def _marked(self, problem: Problem, squared: np.ndarray, count: int) -> tuple[Mesh, np.ndarray]:
        settings, mesh = self._settings, problem.mesh
        assert settings.marking
        flags = marked(mesh.comm, squared, settings.marking, settings.fraction)
        flags &= mesh.diameters >= SMALLEST_CELL
        refined, parents = refine_cells(mesh, flags)
        if refined.cell_count == mesh.cell_count:
            raise Stop("rounding")
        if obstacle := self._obstacle(problem.on(refined), count):
            raise Stop(obstacle)
        return refined, parents

    def _graded(
        self, problem: Problem, errors: np.ndarray, reduction: float, count: int
    ) -> tuple[Mesh, np.ndarray]:
        cells, obstacles = problem.mesh.cell_count, ["rounding"]

        def allowed(mesh: Mesh) -> bool:
            if obstacle := self._obstacle(problem.on(mesh), count):
                obstacles.append(obstacle)
            # Predictions from a much coarser mesh are not worth acting on.
            return not obstacle and mesh.cell_count <= 12 * cells + 2000

        # Slender cells save most of the unknowns, but only a factorisation does not mind them.
        solver = self._settings.solver
        if solver == "auto":
            solver = faster_solver(problem, count, warm=True)
        rings = solver != "iterative" and problem.scheme.degree > 0
        mesh, ancestors = grade(problem, errors, reduction, rings, allowed)
        if mesh.cell_count <= cells * (1.02 if len(obstacles) > 1 else 1):
            raise Stop(obstacles[-1])
        return mesh, ancestors

    def _obstacle(self, problem: Problem, count: int) -> str | None:
        if problem.ndofs > (self._settings.max_dofs or math.inf):
            return "max_dofs"
        return None if affordable_solvers(problem, count, self._settings.solver) else "memory"


def _measured(
    assessment: Assessment, enclosure: "Enclosure | None"
) -> tuple[np.ndarray, np.ndarray]:
    """What the tolerance applies to, and the part of it that no refinement removes."""
    if enclosure:
        return enclosure.relative_widths, np.array([enclosure.floor])
    return assessment.relative_errors, assessment.floor
