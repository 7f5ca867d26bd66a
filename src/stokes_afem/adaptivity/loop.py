"""The adaptive loop."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from stokes_afem.adaptivity.assessment import Assessment, assess, sharpened
from stokes_afem.adaptivity.history import Record, Run
from stokes_afem.adaptivity.planning import Plan, Planner, Stop
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.problem import Problem
from stokes_afem.eigensolver.solution import Solution
from stokes_afem.eigensolver.solve import solve_problem
from stokes_afem.errors import OutOfMemoryError, SolverError
from stokes_afem.interruption import Interrupted, checkpoint

if TYPE_CHECKING:
    from stokes_afem.bounds.certifier import Enclosure

logger = logging.getLogger(__name__)
_PETSC_OUT_OF_MEMORY = 55


class Loop:
    """Reports each stage to `on_stage(level, stage, ndofs)` and each level to `on_level`."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        on_stage: Callable[[int, str, int], None],
        on_level: Callable[[Run], None],
    ) -> None:
        self._problem, self._settings, self._planner = problem, settings, Planner(settings)
        self._on_stage, self._on_level = on_stage, on_level
        self._result: Run | None = None
        self._seconds: dict[str, float] = {}
        self._certifier = None
        if settings.certify:
            from stokes_afem.bounds.certifier import Certifier

            self._certifier = Certifier(problem, settings.modes)

    def run(self, resumed: Run | None = None) -> Run:
        """Whatever ends the run, the last finished level is returned, if there is one."""
        self._result = resumed
        try:
            self._iterate()
        except Stop as stop:
            reason = stop.reason
        except (Interrupted, MemoryError, SolverError, PETSc.Error) as error:
            reason = self._reason(error)
        assert self._result
        return replace(self._result, stop_reason=reason, settings=self._settings)

    def _iterate(self) -> None:
        if self._result:
            plan = self._continue_from(self._result.solution, solved_now=False)
        else:
            with self._stage("refine", self._problem):
                plan = self._planner.first(self._problem)
        while True:
            with self._stage("solve", plan.problem):
                solution = self._solve(plan)
            del plan
            plan = self._continue_from(solution, solved_now=True)

    def _solve(self, plan: Plan) -> Solution:
        modes, solver = self._settings.modes, self._settings.solver
        return solve_problem(plan.problem, modes, plan.count, solver, plan.start, plan.tolerance)

    def _continue_from(self, solution: Solution, solved_now: bool) -> Plan:
        """Estimate, record the level, and refine; or raise Stop."""
        problem, enclosure = solution.problem, None
        with self._stage("estimate", problem):
            assessment = sharpened(assess(solution, self._settings), self._settings)
        if self._certifier:
            with self._stage("certify", problem):
                enclosure = self._certifier.enclose(solution, assessment.low, assessment.high)
        levels = self._record(assessment, enclosure, solved_now)
        self._planner.stop_if_done(assessment, enclosure, levels)
        with self._stage("refine", problem):
            return self._planner.next(assessment, enclosure)

    def _record(self, assessment: Assessment, enclosure: "Enclosure | None", is_new: bool) -> int:
        history = self._result.history if self._result else ()
        level = _level(assessment, enclosure, self._seconds)
        if not is_new:
            *earlier, stored = history
            history = tuple(earlier)
            level = replace(level, seconds=stored.seconds, stage_seconds=stored.stage_seconds)
        self._result = Run(assessment.solution, (*history, level), "unfinished", self._settings)
        self._seconds = {}
        self._on_level(self._result)
        return len(self._result.history)

    @contextlib.contextmanager
    def _stage(self, name: str, problem: Problem) -> Iterator[None]:
        # A solved level is worth the little that it takes to finish it.
        if name != "estimate":
            checkpoint(problem.mesh.comm)
        self._on_stage(len(self._result.history) + 1 if self._result else 1, name, problem.ndofs)
        start = time.perf_counter()
        yield
        self._seconds[name] = problem.mesh.comm.bcast(time.perf_counter() - start)

    def _reason(self, error: BaseException) -> str:
        """The stop reason for an error, which is raised again unless all ranks can stop on it."""
        is_memory = (
            isinstance(error, MemoryError) or getattr(error, "ierr", 0) == _PETSC_OUT_OF_MEMORY
        )
        is_agreed = isinstance(error, Interrupted | OutOfMemoryError | SolverError)
        if self._result is None or not (is_agreed or self._problem.mesh.comm.size == 1):
            raise error
        if isinstance(error, Interrupted):
            return "interrupted"
        if self._problem.mesh.comm.rank == 0:
            logger.warning("level %d was given up: %s", len(self._result.history) + 1, error)
        return "memory" if is_memory else "solver_failure"


def _level(
    assessment: Assessment, enclosure: "Enclosure | None", seconds: dict[str, float]
) -> Record:
    solution = assessment.solution
    eigenvalues = solution.eigenvalues[: solution.wanted] * solution.problem.eigenvalue_unit
    level = Record(
        ndofs=solution.problem.ndofs,
        ncells=solution.problem.mesh.cell_count,
        degree=solution.problem.scheme.degree,
        eigenvalues=eigenvalues,
        error_estimates=assessment.relative_errors * eigenvalues,
        estimator_squared=assessment.estimator_squared,
        seconds=sum(seconds.values()),
        stage_seconds=seconds,
        no_bounds_reason=enclosure.refusal if enclosure else None,
    )
    if enclosure is None or enclosure.bounds is None:
        return level
    # Moving a value into its enclosure can only bring it closer.
    lower, upper = enclosure.bounds * solution.problem.eigenvalue_unit
    values = np.clip(level.eigenvalues, lower, upper)
    errors = np.minimum(level.error_estimates, np.maximum(upper - values, values - lower))
    return replace(
        level, eigenvalues=values, error_estimates=errors, lower_bounds=lower, upper_bounds=upper
    )
