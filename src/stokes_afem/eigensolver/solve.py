"""One solve on one mesh."""

import logging

import numpy as np

from stokes_afem.discretisation.condensed import CondensedSystem
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.problem import Problem
from stokes_afem.eigensolver import routes
from stokes_afem.eigensolver.memory import fits
from stokes_afem.eigensolver.routes import Start
from stokes_afem.eigensolver.solution import Solution
from stokes_afem.errors import OutOfMemoryError, SolverError
from stokes_afem.parallel import total

logger = logging.getLogger(__name__)

MAX_MODES = 5000


def solve_problem(
    problem: Problem,
    modes: int,
    count: int,
    solver: str,
    start: Start | None = None,
    tolerance: float = 1e-7,
) -> Solution:
    """Compute `count` ≥ `modes` pairs. `tolerance` is the residual that the caller can live with.

    Raises OutOfMemoryError, before anything large is allocated, if no solver would fit.
    """
    candidates = affordable_solvers(problem, count, solver, start is not None)
    if not candidates:
        raise OutOfMemoryError(f"N = {problem.ndofs:,} does not fit into the memory that is free")
    for name in candidates:
        try:
            eigenvalues, fields = _modes(problem, modes, count, name, start, tolerance)
            break
        except (SolverError, OutOfMemoryError) as error:
            if name == candidates[-1]:
                raise
            logger.warning("%s; trying the %s solver", error, candidates[-1])
    fields = _reproducible(problem, eigenvalues, fields)
    return Solution(problem, modes, eigenvalues, fields)


def affordable_solvers(problem: Problem, count: int, solver: str, warm: bool = True) -> list[str]:
    """Those that the choice allows and that fit into memory, the fastest first. Collective."""
    candidates = [solver]
    if solver == "auto":
        faster = routes.faster_solver(problem, count, warm)
        candidates = [faster, "iterative" if faster == "direct" else "direct"]
    return [name for name in candidates if fits(problem, count + 3 * (not warm), name)]


def _modes(
    problem: Problem, modes: int, count: int, solver: str, start: Start | None, tolerance: float
) -> tuple[np.ndarray, list[Fields]]:
    if solver == "monolithic":
        from stokes_afem.eigensolver.monolithic import monolithic_modes

        return monolithic_modes(problem, count)
    system = CondensedSystem(problem, split=solver == "iterative")
    if solver == "direct":
        pairs = routes.direct_pairs(system, count, start, tolerance)
    else:
        if start is None or len(start.eigenvalues) < count:
            count = min(max(count, modes + 3 + modes // 5), problem.mode_capacity)
        pairs = routes.iterative_pairs(system, modes, count, start, tolerance)
    return pairs.eigenvalues, [system.fields(state) for state in pairs.states]


def _reproducible(problem: Problem, eigenvalues: np.ndarray, fields: list[Fields]) -> list[Fields]:
    """Fix each sign, and the basis of each multiple eigenvalue, against fixed generic waves."""
    mesh = problem.mesh
    centres, result = mesh.coordinates.mean(1), list[Fields]()
    ends = np.flatnonzero(np.diff(eigenvalues) > 1e-9 * eigenvalues[1:]) + 1
    for group in np.split(np.arange(len(fields)), ends):
        means = np.array([fields[i].velocity[:, 0] * mesh.volumes for i in group])
        numbers = np.sqrt(np.arange(2, 2 + len(group) * mesh.dim * (mesh.dim + 1)) + 0.3)
        numbers = (numbers * 11 % 4 - 2).reshape(len(group), mesh.dim, mesh.dim + 1)
        waves = np.cos(numbers[:, :, 1:] @ centres + numbers[:, :, :1])
        rotation, triangle = np.linalg.qr(
            total(mesh.comm, np.tensordot(means, waves, ((1, 2),) * 2))
        )
        rotation *= np.where(np.diag(triangle) < 0, -1, 1)
        velocities = np.tensordot(rotation.T, [fields[i].velocity for i in group], 1)
        stresses = np.tensordot(rotation.T, [fields[i].stress for i in group], 1)
        result += map(Fields, velocities, stresses)
    return result
