"""The choice of algorithm for the condensed pencil, and the check of what it returns."""

import logging
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.condensed import CondensedSystem, State
from stokes_afem.discretisation.problem import Problem
from stokes_afem.eigensolver import block, krylov
from stokes_afem.eigensolver.block import Eigenpairs
from stokes_afem.eigensolver.multilevel import Multilevel
from stokes_afem.eigensolver.shift_invert import Factorised, Iterated
from stokes_afem.errors import SolverError

logger = logging.getLogger(__name__)

SOLVERS = ("auto", "direct", "iterative", "monolithic")
_SPARE_TOLERANCE = 2e-2


@dataclass(frozen=True)
class Start:
    """The previous level's modes, on the new mesh."""

    eigenvalues: np.ndarray
    errors: np.ndarray
    """How far each eigenvalue may still move."""
    velocities: np.ndarray
    """(cells, modes, P_k+1, n)"""
    pressures: np.ndarray
    """(cells, modes)"""
    wanted: int
    """How many of them are needed accurately."""

    def states(self, system: CondensedSystem) -> list[State]:
        return [
            system.guess(self.velocities[:, i].T, self.pressures[:, i], eigenvalue)
            for i, eigenvalue in enumerate(self.eigenvalues)
        ]


def faster_solver(problem: Problem, modes: int, warm: bool) -> str:
    """A 3D factorisation costs N² and an iteration N for each mode; in 2D factorising wins.

    Slender cells take more iterations, and cost a factorisation nothing.
    """
    scheme, mesh = problem.scheme, problem.mesh
    if scheme.dim == 2:
        return "direct"
    break_even = (25_000 if warm else 80_000) * (modes + 2) ** 0.5
    slender = mesh.comm.allreduce(int(np.count_nonzero(mesh.diameters > 12 * mesh.thicknesses)))
    if slender > mesh.cell_count / 100:
        break_even *= 8
    return "iterative" if scheme.trace_size * mesh.facet_count > break_even else "direct"


def direct_pairs(
    system: CondensedSystem, count: int, start: Start | None, tolerance: float
) -> Eigenpairs:
    """The lowest `count` pairs, and any more in the last one's cluster."""
    if start is None:
        return _verified(krylov.lowest_pairs(system, count, min(tolerance / 1000, 1e-8)), tolerance)
    states, values = start.states(system), start.eigenvalues
    tolerance = float(np.clip(tolerance / 10, 1e-8, 1e-5))
    if len(values) >= count and values[-1] < 1.02 * values[0]:
        # A shift just above a tight cluster converges in a solve or two, and its inertia proves
        # that there is no other eigenvalue below.
        shift = (values[-1] + start.errors.max()) * (1 + krylov.CLUSTER_WIDTH)
        with Factorised(system, shift) as operator:
            if operator.eigenvalues_below() == len(values):
                pairs = block.iterate(operator, values, states, np.full(len(values), tolerance), 8)
                if pairs.residuals.max() <= tolerance and pairs.eigenvalues[-1] < shift:
                    return pairs
    shift = 0.8 * max(values[0] - 2 * start.errors[0], 0)
    together = np.sum([state.velocity for state in states], axis=0)
    pairs = krylov.lowest_pairs(system, count, 3 * tolerance, shift, together)
    return _verified(pairs, 30 * tolerance)


def iterative_pairs(
    system: CondensedSystem, modes: int, count: int, start: Start | None, tolerance: float
) -> Eigenpairs:
    """The lowest `modes` pairs to the tolerance, and the rest of `count` roughly.

    The rough ones speed up the others, and are there to take over if the order changes.
    """
    states = start.states(system) if start else []
    values = list(start.eigenvalues) if start else []
    with Iterated(system) as operator:
        random = np.random.default_rng(system.comm.rank)
        while len(states) < count:
            noise = np.sqrt(system.volumes)[:, None] * random.standard_normal(system.velocity_shape)
            smooth = operator.improve(noise).velocity
            states.append(
                State(np.zeros_like(system.divergence), np.zeros(len(noise)), noise, smooth)
            )
            values.append(1.0)
        tolerances = np.full(len(states), max(tolerance, _SPARE_TOLERANCE))
        tolerances[: start.wanted if start else modes] = tolerance
        pairs = block.iterate(operator, np.array(values), states, tolerances, 500)
        assert isinstance(operator.solver, Multilevel)
        iterations = operator.solver.iterations
        logger.debug("%d linear solves of %.1f iterations", len(iterations), np.mean(iterations))
    return _verified(pairs, tolerances)


def _verified(pairs: Eigenpairs, tolerances: float | np.ndarray) -> Eigenpairs:
    failed = np.flatnonzero(~(pairs.residuals <= tolerances))
    if len(failed):
        raise SolverError(
            f"mode {failed[0] + 1} did not converge: "
            f"its relative residual is {pairs.residuals[failed[0]]:.1e}"
        )
    return pairs
