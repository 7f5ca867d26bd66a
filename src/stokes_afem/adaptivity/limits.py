"""What may keep a level from being solved."""

import math

from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.problem import Problem
from stokes_afem.eigensolver.cost import Size
from stokes_afem.eigensolver.solve import affordable_solvers


def obstacle_to(
    problem: Problem, settings: Settings, modes: int, size: Size | None = None
) -> str | None:
    """The reason to stop, if there is one. `size` may be a prediction. Collective."""
    if problem.ndofs > (settings.max_dofs or math.inf):
        return "max_dofs"
    return None if affordable_solvers(problem, modes, settings.solver, size=size) else "memory"
