"""The adaptive loop: solve, estimate, mark, refine."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from stokes_afem.adaptivity.enrichment import enriched
from stokes_afem.adaptivity.history import Record, Run, Stages
from stokes_afem.adaptivity.problem import Problem, Solution, Step, Strategy
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.adaptivity.stopping import Stop, stop_if_finished
from stokes_afem.adaptivity.walls import Remesher
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import NoSteadyFlow, OutOfMemoryError, SolverError
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.interruption import Interrupted

logger = logging.getLogger(__name__)


@dataclass
class Loop[S: Solution]:
    """All methods are collective."""

    problem: Problem[S]
    strategy: Strategy
    settings: Settings
    remesher: Remesher
    stages: Stages
    on_level: Callable[[Run[S]], None]
    """This is called after each level, and may raise `Stop`."""
    last: Run[S] | None = None
    """The run up to its last finished level. To resume, give a stored one."""

    def run(self, stokes: DiscreteStokes) -> Run[S]:
        """Whatever ends the run, the last finished level is returned, if there is one."""
        try:
            self._iterate(stokes)
        except NoSteadyFlow:
            raise
        except (Stop, Interrupted, MemoryError, SolverError) as error:
            is_on_all_ranks = isinstance(error, Stop | Interrupted | OutOfMemoryError | SolverError)
            if self.last is None or not (is_on_all_ranks or stokes.mesh.comm.size == 1):
                raise
            if isinstance(error, MemoryError | SolverError) and stokes.mesh.comm.rank == 0:
                logger.warning("level %d was given up: %s", len(self.last.history) + 1, error)
            reason = _stop_reason(error)
        assert self.last
        return replace(self.last, stop_reason=reason)

    def _iterate(self, stokes: DiscreteStokes) -> None:
        problem, stages = self.problem, self.stages
        if self.last:
            solution = self.last.solution
        else:
            stages.begin("refine", stokes)
            solution = self._solve(self.strategy.first(stokes, problem.workload))
        while True:
            stages.begin("estimate", solution.stokes)
            estimate = enriched(problem, problem.estimate(solution), self.settings)
            levels = self._record(solution, estimate)
            stop_if_finished(estimate, self.settings, levels)
            stages.begin("refine", solution.stokes)
            if closer := self.remesher.with_closer_walls(estimate, self.settings.tol):
                step = self.strategy.first(closer, problem.workload)
            else:
                step = self.strategy.refine(estimate)
            del estimate  # The solve needs its memory.
            solution = self._solve(step)

    def _solve(self, step: Step) -> S:
        self.stages.begin("solve", step.stokes)
        return self.problem.solve(step)

    def _record(self, solution: S, estimate: Estimate) -> int:
        """Add the level to the run, and return the number of levels."""
        stokes, history = solution.stokes, self.last.history if self.last else ()
        seconds = self.stages.finish(stokes)
        if self.last and solution is self.last.solution:  # A resumed level is only estimated anew.
            history, seconds = history[:-1], dict(history[-1].stage_seconds)
        record = Record(
            ndofs=stokes.ndofs,
            ncells=stokes.mesh.cell_count,
            degree=stokes.scheme.degree,
            estimator_squared=estimate.estimator_squared,
            seconds=sum(seconds.values()),
            stage_seconds=seconds,
            solver=solution.solver,
            **self.problem.report(estimate),
        )
        settings = replace(self.settings, degree=record.degree)
        self.last = Run(solution, (*history, record), "unfinished", settings, estimate.errors)
        self.on_level(self.last)
        return len(self.last.history)


def _stop_reason(error: BaseException) -> str:
    if isinstance(error, Stop):
        return error.reason
    if isinstance(error, Interrupted):
        return "interrupted"
    return "memory" if isinstance(error, MemoryError) else "solver_failure"
