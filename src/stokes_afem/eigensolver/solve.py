"""One solve on one mesh, by the cheapest route that works."""

import itertools
import logging
from dataclasses import replace

import numpy as np

from stokes_afem.discretisation.condensed import CondensedSystem
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.problem import Problem
from stokes_afem.eigensolver import cost, direct, lobpcg, memory
from stokes_afem.eigensolver.cost import Size
from stokes_afem.eigensolver.petsc import translated_errors
from stokes_afem.eigensolver.request import Request
from stokes_afem.eigensolver.ritz import Eigenpairs, rayleigh_ritz
from stokes_afem.eigensolver.solution import CLUSTER_WIDTH, Solution
from stokes_afem.eigensolver.steady import steady_flows
from stokes_afem.errors import OutOfMemoryError, SolverError
from stokes_afem.parallel import total

logger = logging.getLogger(__name__)

MAX_MODES = 5000
_MULTIPLE = 1e-9
"""Eigenvalues this close, relatively, are one multiple eigenvalue, unless more digits are asked."""


def solve_problem(problem: Problem, modes: int, solver: str, request: Request) -> Solution:
    """`modes` ≤ `request.count` are reported as wanted. Collective.

    Raises OutOfMemoryError, before anything large is allocated, if no solver would fit.
    """
    spares = min(request.spares, max(problem.mode_capacity - request.count, 0))
    request, start = replace(request, spares=spares), request.start
    candidates = affordable_solvers(
        problem,
        request.count + spares,
        solver,
        start is not None,
        bool(start and start.crowded),
    )
    if not candidates:
        raise OutOfMemoryError(f"N = {problem.ndofs:,} does not fit into the memory that is free")
    while True:
        try:
            with translated_errors():
                solution = _solution(problem, modes, candidates.pop(0), request)
            return _reproducible(solution, min(_MULTIPLE, request.precision))
        except (SolverError, OutOfMemoryError) as error:
            if not candidates:
                raise
            if problem.mesh.comm.rank == 0:
                logger.warning("%s; trying the %s solver", error, candidates[0])


def affordable_solvers(
    problem: Problem,
    modes: int,
    solver: str,
    warm: bool = True,
    crowded: bool = False,
    size: Size | None = None,
) -> list[str]:
    """Those that the choice allows and that fit into memory, the fastest first. Collective.

    A predicted `size` saves measuring the problem's.
    """
    size, comm = size or Size.of(problem), problem.mesh.comm
    return [
        name
        for name in cost.ranked_solvers(size, modes, solver, warm, crowded)
        if memory.fits(comm, cost.bytes_needed(size, modes + 3 * (not warm), name))
    ]


def _solution(problem: Problem, modes: int, solver: str, request: Request) -> Solution:
    if solver == "monolithic":
        from stokes_afem.eigensolver.monolithic import monolithic_modes

        eigenvalues, fields, errors = monolithic_modes(problem, request.count + request.spares)
        return Solution(problem, modes, eigenvalues, fields, False, None, solver, errors)
    system = CondensedSystem(problem)
    flows = steady_flows(system, solver, request) if problem.driven else None
    if not modes:
        return Solution(problem, 0, np.zeros(0), [], False, flows, solver)
    pairs, errors = (direct if solver == "direct" else lobpcg).lowest_pairs(system, request)
    last = pairs.eigenvalues[request.count - 1]
    rivals = int(np.count_nonzero(pairs.eigenvalues < last * (1 + request.rivalry)))
    kept = request.count + request.spares
    crowded = request.spares > 0 and rivals >= kept
    if crowded and rivals > kept:
        pairs = _with_mixed_spares(system, pairs.first(rivals), request)
    elif request.whole_cluster:
        kept = max(kept, int(np.count_nonzero(pairs.eigenvalues <= last * (1 + CLUSTER_WIDTH))))
    pairs = pairs.first(kept)
    fields = system.fields(pairs.states)
    return Solution(problem, modes, pairs.eigenvalues, fields, crowded, flows, solver, errors)


def _with_mixed_spares(system: CondensedSystem, pairs: Eigenpairs, request: Request) -> Eigenpairs:
    """A coarse mesh confines each of a duct's modes to a stretch of it. A mixture covers all."""
    count, rivals = request.count, len(pairs.eigenvalues) - request.count
    weights = np.arange(rivals)[:, None] % request.spares == np.arange(request.spares)
    mixed = rayleigh_ritz(system, pairs.states.chosen(slice(count, None)).combined(1.0 * weights))
    result = pairs.first(count + request.spares)
    result.eigenvalues[count:], result.residuals[count:] = mixed.eigenvalues, mixed.residuals
    for whole, spares in zip(result.states, mixed.states, strict=True):
        whole[:, :, count:] = spares
    return result


def _reproducible(solution: Solution, width: float) -> Solution:
    """Fix each sign, and the basis of each multiple eigenvalue, against fixed generic waves."""
    mesh, eigenvalues, fields = solution.problem.mesh, solution.eigenvalues, solution.fields
    centres, result, errors = (
        mesh.coordinates.mean(1),
        list[Fields](),
        np.array(solution.algebraic_errors),
    )
    ends = np.flatnonzero(np.diff(eigenvalues) > width * eigenvalues[1:]) + 1
    for first, stop in itertools.pairwise([0, *ends.tolist(), len(fields)] if fields else []):
        group = fields[first:stop]
        means = np.array([mode.velocity[:, 0] * mesh.volumes for mode in group])
        # One wave cos(a·x + b) for each mode and component, with irrational a and b in (−2, 2).
        numbers = np.sqrt(np.arange(2, 2 + len(group) * mesh.dim * (mesh.dim + 1)) + 0.3)
        numbers = (numbers * 11 % 4 - 2).reshape(len(group), mesh.dim, mesh.dim + 1)
        waves = np.cos(numbers[:, :, 1:] @ centres + numbers[:, :, :1])
        rotation, triangle = np.linalg.qr(total(mesh.comm, np.einsum("mic,wic->mw", means, waves)))
        rotation *= np.where(np.diag(triangle) < 0, -1, 1)
        velocities = np.tensordot(rotation.T, [mode.velocity for mode in group], 1)
        stresses = np.tensordot(rotation.T, [mode.stress for mode in group], 1)
        result += map(Fields, velocities, stresses)
        # A turned mode belongs to no one of the group's eigenvalues.
        errors[first:stop] += eigenvalues[stop - 1] / eigenvalues[first] - 1
    return replace(solution, fields=result, algebraic_errors=errors[: solution.wanted].tolist())
