"""The iterative route: block inverse iteration with Rayleigh–Ritz, accelerated as in LOBPCG.

It uses the quotient of `ritz`, so the linear solves may be rough. SLEPc's block solvers need a
definite pencil and cannot take this one.
"""

import logging

import numpy as np

from stokes_afem.discretisation.hybridisation import HybridSystem, States
from stokes_afem.errors import SolverError
from stokes_afem.linear_algebra.multilevel import Multilevel
from stokes_afem.linear_algebra.vectors import Noise, as_loads
from stokes_afem.parallel import total
from stokes_afem.solvers.eigenpairs import ritz
from stokes_afem.solvers.eigenpairs.request import GUARD_RESIDUAL, Request
from stokes_afem.solvers.eigenpairs.ritz import Eigenpairs, Products
from stokes_afem.solvers.eigenpairs.solution import CLUSTER_WIDTH

logger = logging.getLogger(__name__)

_AUGMENTATION = 20
"""This times ‖r‖² joins the quotient, or flows with much divergence could undercut the modes."""
_LARGEST_COUPLING = 0.1
"""The part of the energy that 2 pᵀr may take away. Beyond it, the quotient is not to be trusted."""
_RESTART_COUPLING = 0.5
"""Where sound states and sound directions take more together, the directions are dropped."""
_INDEPENDENT = 1e-6
"""A unit direction with less energy than this beside the others is mostly the solves' error."""
_MOST_STEPS = 500
"""Even a dense spectrum converges in far fewer steps, so this many mean failure."""
_MOST_PROJECTIONS = 10
"""Each solve cuts the divergence some thirty times, so this many would leave only rounding."""
_LEAST_GUARDS = 3
"""With no start and no count, only guard vectors keep an eigenvalue from being skipped."""
_MODES_PER_GUARD = 5
"""Gaps narrow as the modes grow in number, so there is one more guard vector for so many."""
_LEAST_RESIDUAL_PART = 0.1
"""A vector with a residual below this part of the request gains nothing from further steps."""


def lowest_pairs(system: HybridSystem, request: Request) -> tuple[Eigenpairs, np.ndarray]:
    """Find `request.count` accurate pairs, and guard vectors that take over if the order changes.

    Returns their relative errors too. Collective.
    """
    start, count = request.start, request.count + request.guards
    if start is None or len(start) < request.count:
        count = max(count, request.count + _LEAST_GUARDS + request.count // _MODES_PER_GUARD)
    count = min(max(count, len(start) if start else 0), system.stokes.mode_capacity)
    with Multilevel(system) as solver:
        block = _Block(system, solver, count)
        block.begin(request)
        for step in range(_MOST_STEPS):
            if not len(active := block.unconverged(request, step)):
                logger.debug("%d steps; %.1f iterations a solve", step, np.mean(solver.iterations))
                pairs = block.pairs()
                # Temple's bound with the gap to the last vector, or else the iteration's own aim.
                gaps = np.maximum(pairs.eigenvalues[-1] / pairs.eigenvalues - 1, request.gap)
                squares = pairs.residuals**2
                return pairs, squares / np.maximum(gaps, squares / request.precision)
            block.improve(active)
    raise SolverError(
        f"mode {active[0] + 1} did not converge: "
        f"its relative residual is {block.pairs().residuals[active[0]]:.1e}"
    )


class _Rows:
    """States with their `Products`, each as one row, so that combining them is one product.

    A row is û, p, f | their three factors in the energy | r | u.
    """

    def __init__(self, system: HybridSystem) -> None:
        self._system = system
        cells, pressures, traces = system.cells.divergence.shape
        velocities = system.velocity_shape[1]
        widths = [traces, pressures, velocities] * 2 + [pressures, velocities]
        self._shapes = [(cells, width, 1) for width in widths]
        self._ends = cells * np.cumsum([0, *widths])

    def empty(self, count: int) -> np.ndarray:
        return np.empty((count, self._ends[-1]))

    def fill(self, rows: np.ndarray, chosen: np.ndarray, states: States) -> None:
        """Write the states into the chosen rows."""
        parts = (*states[:3], *ritz.products(self._system, states), states.velocity)
        for column, row in enumerate(chosen):
            for target, part in zip(self._parts(rows[row]), parts, strict=True):
                target[:, :, 0] = part[:, :, column]

    def refresh(self, rows: np.ndarray, chosen: np.ndarray) -> None:
        """Compute the products anew. In small differences of rows they are mostly rounding."""
        states = self.states(rows, chosen)
        self.fill(rows, chosen, states._replace(velocity=self._system.velocity(*states[:3])))

    def states(self, rows: np.ndarray, chosen: np.ndarray) -> States:
        states = [self.state(rows[row]) for row in chosen]
        return States.joined(states) if len(states) > 1 else states[0]

    def _parts(self, row: np.ndarray) -> list[np.ndarray]:
        parts = np.split(row, self._ends[1:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def state(self, row: np.ndarray) -> States:
        trace, pressure, load, *_, velocity = self._parts(row)
        return States(trace, pressure, load, velocity)

    def linear_residuals(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The momentum residual, and the divergence residual r."""
        products = Products(*self._parts(row)[3:7])
        return self._system.momentum_residual(
            self.state(row), products.viscous
        ), products.divergence_residual

    def grams(self, rows: np.ndarray) -> np.ndarray:
        """The energy ‖σ + pI‖², the coupling 2 pᵀr with its augmentation, and the mass ‖u‖²."""
        unknowns, factors, divergence_residual, velocity = np.split(rows, self._ends[[3, 6, 7]], 1)
        pressure = rows[:, self._ends[1] : self._ends[2]]
        coupling = 2 * (pressure @ divergence_residual.T) + _AUGMENTATION * (
            divergence_residual @ divergence_residual.T
        )
        grams = [unknowns @ factors.T, coupling, velocity @ velocity.T]
        summed = total(self._system.comm, np.array(grams))
        return (summed + summed.mT) / 2


class _Block:
    """The iteration's basis: the states, their last corrections, and their search directions.

    Each step reads one buffer and writes the other, since fresh memory costs as much as the
    arithmetic.
    """

    def __init__(self, system: HybridSystem, solver: Multilevel, count: int) -> None:
        self._system, self._solver, self._count = system, solver, count
        self._rows = _Rows(system)
        self._basis, self._following = self._rows.empty(3 * count), self._rows.empty(3 * count)
        self._used, self._corrected = count, np.arange(0)
        self._values = np.full(count, np.inf)

    def begin(self, request: Request) -> None:
        system, solver, start = self._system, self._solver, request.start
        noise = Noise(system)
        known = min(len(start), self._count) if start else 0
        for modes in solver.batches(range(known)):
            assert start
            states = States.joined(start.state(system, mode) for mode in modes)
            self._rows.fill(
                self._basis, modes, self._inverse_iterated(start.eigenvalues[modes], states)
            )
        for modes in solver.batches(range(known, self._count)):
            rows = np.vstack([noise.rows(1) for _ in modes])
            loads = as_loads(system, rows) * np.sqrt(system.volumes)[:, None, None]
            self._rows.fill(self._basis, modes, solver.improved(solver.improved(loads).velocity))
        self._unseen = np.full(self._count, self._solver.contraction)
        """The error that rough solves may have left in each state, beyond its residual."""

    def unconverged(self, request: Request, step: int) -> np.ndarray:
        """Take the Ritz pairs of the basis, and list those that need another step."""
        values, self._weights = self._ritz_pairs()
        rows = np.dot(
            self._weights.T, self._basis[: self._used], out=self._following[: self._count]
        )
        shown = []
        for row, value in zip(rows, values, strict=True):
            state, linear = self._rows.state(row), self._rows.linear_residuals(row)
            shown.append(ritz.residuals(self._system, state, value, *linear))
        self._residuals = np.maximum(np.concatenate(shown), self._unseen)
        previous, self._values = self._values, values
        last = values[request.count - 1]
        limit = last * (1 + CLUSTER_WIDTH) if request.whole_cluster else last
        accurate = (values <= limit) & (np.arange(self._count) < request.count + request.guards)
        accurate[: request.count] = True
        enough = request.enough(values[-1] / values - 1)
        active = ~(self._residuals <= np.where(accurate, enough, GUARD_RESIDUAL))
        # In a dense spectrum the residual says little. There the error falls like 1/step², so
        # what is left of it is the last step's gain times half the steps.
        if self._count > request.count and values[-1] < last * (1 + GUARD_RESIDUAL):
            gains = (previous / values - 1)[: request.count]
            if (gains * (step + 1) / 2 > request.precision).any():
                active |= self._residuals > _LEAST_RESIDUAL_PART * request.residual
        return np.flatnonzero(active)

    def improve(self, active: np.ndarray) -> None:
        count, used, values = self._count, self._used, self._values
        following, end = self._following, count + len(active)
        if used > count:
            directions = self._weights[count:, active]
            directions[: len(self._corrected)] += self._weights[self._corrected][:, active]
            np.dot(directions.T, self._basis[count:used], out=following[end : end + len(active)])
        corrections, contractions = following[count:end], np.empty(count)
        for correction, mode in zip(corrections, active, strict=True):
            np.negative(following[mode], out=correction)
        for modes in self._solver.batches(active):
            states = self._inverse_iterated(values[modes], self._rows.states(following, modes))
            self._rows.fill(following, modes, states)
            contractions[modes] = self._solver.contraction
        for correction, mode in zip(corrections, active, strict=True):
            correction += following[mode]
        used = end + len(active) if used > count else end
        for rows in self._solver.batches(range(count, used)):
            self._rows.refresh(following, rows)
        energies = np.abs(np.diag(self._rows.grams(following[count:end])[0]))
        self._unseen[active] = contractions[active] * np.sqrt(energies / values[active])
        self._used, self._corrected = used, active
        self._basis, self._following = following, self._basis

    def pairs(self) -> Eigenpairs:
        states = States.joined(map(self._rows.state, self._following[: self._count]))
        return Eigenpairs(self._values, states, self._residuals)

    def _ritz_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        count = self._count
        for _ in range(_MOST_PROJECTIONS):
            energy, coupling, mass = self._rows.grams(self._basis[: self._used])
            if _taken_away(energy[:count, :count], coupling[:count, :count]) < _LARGEST_COUPLING:
                break
            # A rough solve has left too much divergence for the quotient.
            for modes in self._solver.batches(range(count)):
                states = self._rows.states(self._basis, modes)
                self._rows.fill(self._basis, modes, self._solver.improved(states.load, states))
        axes = np.hstack(
            [np.eye(len(energy))[:, :count], _sound_directions(energy, coupling, count)]
        )
        if _taken_away(axes.T @ energy @ axes, axes.T @ coupling @ axes) > _RESTART_COUPLING:
            axes = axes[:, :count]
        values, weights = ritz.lowest_ritz_pairs(
            axes.T @ (energy + coupling) @ axes, axes.T @ mass @ axes, count
        )
        weights = axes @ weights
        return values, weights * np.where(np.diag(weights) < 0, -1, 1)

    def _inverse_iterated(self, eigenvalues: np.ndarray, states: States) -> States:
        return self._solver.improved(eigenvalues * states.velocity, states)


def _taken_away(energy: np.ndarray, coupling: np.ndarray) -> float:
    """The largest part of the energy that the coupling takes from any combination."""
    return -np.linalg.eigvals(np.linalg.pinv(energy) @ coupling).real.min()


def _sound_directions(energy: np.ndarray, coupling: np.ndarray, count: int) -> np.ndarray:
    """Combinations of the rows after `count` that are independent and nearly free of divergence."""
    # Scale each to unit energy, and take away its part along the first rows.
    scaled = np.diag(np.maximum(np.diag(energy)[count:], 1e-300) ** -0.5)
    overlap = np.linalg.lstsq(energy[:count, :count], energy[:count, count:] @ scaled)[0]
    directions = np.vstack([-overlap, scaled])
    # Make them orthonormal in the energy.
    sizes, axes = np.linalg.eigh(directions.T @ energy @ directions)
    kept = sizes > _INDEPENDENT
    directions = directions @ axes[:, kept] / np.sqrt(sizes[kept])
    # Keep the coupling's principal axes along which it takes little away.
    couplings, axes = np.linalg.eigh(directions.T @ coupling @ directions)
    return directions @ axes[:, couplings > -_LARGEST_COUPLING]
