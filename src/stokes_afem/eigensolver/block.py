"""Block inverse iteration with Rayleigh–Ritz, accelerated as in LOBPCG.

It works on whole states (û, p̄, f), with the quotient

    (ûᵀKû + 2 p̄ᵀBû + fᵀGf) / uᵀu.

That is stationary at a mode, also against errors in the divergence, so the linear solves may be
rough. SLEPc's block solvers need a definite pencil and cannot take this one.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.condensed import CondensedSystem, State
from stokes_afem.discretisation.skeleton import apply
from stokes_afem.eigensolver.shift_invert import ShiftInvert
from stokes_afem.errors import SolverError
from stokes_afem.interruption import checkpoint
from stokes_afem.parallel import total

_LARGEST_COUPLING = 0.3
"""Of 2 p̄ᵀBû, relative to the energy."""


@dataclass(frozen=True)
class Eigenpairs:
    eigenvalues: np.ndarray
    states: list[State]
    residuals: np.ndarray


class _Layout:
    """States as rows of one array, with their products with K, B and G beside them."""

    def __init__(self, system: CondensedSystem) -> None:
        self.system = system
        cells, velocities, traces = system.lift.shape
        self._shapes = [(cells, traces), (cells, velocities), (cells,)] * 2 + [(cells, velocities)]
        self._ends = np.cumsum([0] + [np.prod(shape) for shape in self._shapes])
        diagonal = system.unknowns.assemble(np.einsum("cii->ci", system.stiffness))
        self._weights = 1 / diagonal

    def empty(self, count: int) -> np.ndarray:
        return np.empty((count, self._ends[-1]))

    def fill(self, rows: np.ndarray, states: Iterable[State]) -> np.ndarray:
        system = self.system
        for row, state in zip(rows, states, strict=True):
            products = (
                apply(system.stiffness, state.trace),
                apply(system.compliance, state.load),
                system.constraint(state.trace),
            )
            parts = (state.trace, state.load, state.pressure, *products, state.velocity)
            for target, part in zip(self._parts(row), parts, strict=True):
                target[...] = part
        return rows

    def _parts(self, row: np.ndarray) -> list[np.ndarray]:
        parts = np.split(row, self._ends[1:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def state(self, row: np.ndarray) -> State:
        trace, load, pressure, *_, velocity = self._parts(row)
        return State(trace, pressure, load, velocity)

    def grams(self, rows: np.ndarray) -> np.ndarray:
        """The energy ûᵀKû + fᵀGf, the coupling 2 p̄ᵀBû, and the mass uᵀu."""
        fields, pressure, products, flux, velocity = np.split(rows, self._ends[[2, 3, 5, 6]], 1)
        grams = np.array([fields @ products.T, 2 * (pressure @ flux.T), velocity @ velocity.T])
        grams = total(self.system.comm, grams)
        return (grams + grams.swapaxes(1, 2)) / 2

    def residuals(self, rows: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
        """Of f = λu, of the balance of forces, and of the divergence; relative, for ‖u‖ = 1."""
        system, squares = self.system, []
        for row, value in zip(rows, eigenvalues, strict=True):
            _, load, pressure, forces, _, flux, velocity = self._parts(row)
            imbalance = system.unknowns.assemble(
                system.pushes(load) - forces - system.divergence * pressure[:, None]
            )
            mismatch = (load / value - velocity).ravel()
            linear = imbalance @ (self._weights * imbalance) + flux @ (flux / system.volumes)
            squares.append(mismatch @ mismatch + linear / value)
        return np.sqrt(total(system.comm, np.array(squares)))


def rayleigh_ritz(system: CondensedSystem, states: Sequence[State]) -> Eigenpairs:
    layout = _Layout(system)
    rows = layout.fill(layout.empty(len(states)), states)
    eigenvalues, weights = _ritz(layout.grams(rows), len(rows))
    rows = weights.T @ rows
    states = [layout.state(row) for row in rows]
    return Eigenpairs(eigenvalues, states, layout.residuals(rows, eigenvalues))


def iterate(
    operator: ShiftInvert,
    eigenvalues: np.ndarray,
    states: Sequence[State],
    tolerances: np.ndarray,
    max_steps: int,
) -> Eigenpairs:
    """Improve the states until each residual is within its tolerance, or the steps run out."""
    layout, count = _Layout(operator.system), len(states)
    # The states, then their last corrections, then the ways that they came before. Each step
    # reads one buffer and writes the other, since fresh memory costs as much as the arithmetic.
    basis, following = layout.empty(3 * count), layout.empty(3 * count)
    layout.fill(basis[:count], map(functools.partial(_step, operator), eigenvalues, states))
    if operator.solver.contraction:
        _remove_divergence(operator, layout, basis[:count])
    used, corrected = count, np.arange(0)
    unseen = np.full(count, operator.solver.contraction)
    for step in range(max_steps):
        eigenvalues, weights = _ritz(layout.grams(basis[:used]), count)
        rows = np.dot(weights.T, basis[:used], out=following[:count])
        residuals = np.maximum(layout.residuals(rows, eigenvalues), unseen)
        active = np.flatnonzero(~(residuals <= tolerances))
        if not len(active) or step == max_steps - 1:
            break
        end = count + len(active)
        if used > count:
            ways = weights[count:, active]
            ways[: len(corrected)] += weights[corrected][:, active]
            np.dot(ways.T, basis[count:used], out=following[end : end + len(active)])
        used, corrected, contractions = end + len(active) * (used > count), active, []
        for correction, i in zip(following[count:end], active, strict=True):
            improved = _step(operator, eigenvalues[i], layout.state(rows[i]))
            np.negative(rows[i], out=correction)
            correction += layout.fill(rows[i : i + 1], [improved])[0]
            contractions.append(operator.solver.contraction)
        if any(contractions):
            energies = np.abs(np.diag(layout.grams(following[count:end])[0]))
            unseen[active] = contractions * np.sqrt(energies / eigenvalues[active])
        basis, following = following, basis
    return Eigenpairs(eigenvalues, [layout.state(row) for row in rows], residuals)


def _remove_divergence(operator: ShiftInvert, layout: _Layout, rows: np.ndarray) -> None:
    """After a poor start one rough solve can leave too much divergence for the quotient."""
    for _ in range(10):
        energy, coupling, _ = layout.grams(rows)
        if np.abs(np.linalg.eigvals(np.linalg.pinv(energy) @ coupling)).max() < _LARGEST_COUPLING:
            break
        layout.fill(rows, (operator.improve(s.load, s) for s in map(layout.state, rows)))


def _step(operator: ShiftInvert, eigenvalue: float, state: State) -> State:
    checkpoint(operator.system.comm)
    return operator.improve((eigenvalue - operator.shift) * state.velocity, state)


def _ritz(grams: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest Ritz pairs. The first `count` rows are the states; the rest are optional."""
    energy, coupling, mass = grams
    if not np.isfinite(grams).all():
        raise SolverError("the eigensolver broke down: its vectors are not finite")
    try:
        basis = np.eye(len(energy))[:, :count]
        if len(energy) > count:
            basis = np.hstack([basis, _sound_directions(energy, coupling, count)])
        root = np.linalg.cholesky(basis.T @ (energy + coupling) @ basis)
    except np.linalg.LinAlgError:
        raise SolverError("the eigensolver broke down: its vectors are dependent") from None
    basis = np.linalg.solve(root, basis.T).T
    inverses, vectors = np.linalg.eigh(basis.T @ mass @ basis)
    inverses, vectors = inverses[::-1][:count], vectors[:, ::-1][:, :count]
    weights = basis @ vectors / np.sqrt(inverses)
    return 1 / inverses, weights * np.where(np.diag(weights) < 0, -1, 1)


def _sound_directions(energy: np.ndarray, coupling: np.ndarray, count: int) -> np.ndarray:
    """Combinations of the optional rows that are independent and nearly free of divergence.

    Along any others the quotient can fall below every eigenvalue.
    """
    scaled = np.diag(np.maximum(np.diag(energy)[count:], 1e-300) ** -0.5)
    overlap = np.linalg.solve(energy[:count, :count], energy[:count, count:] @ scaled)
    directions = np.vstack([-overlap, scaled])
    sizes, axes = np.linalg.eigh(directions.T @ energy @ directions)
    directions = directions @ axes[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6])
    defects, axes = np.linalg.eigh(directions.T @ coupling @ directions)
    return directions @ axes[:, np.abs(defects) < _LARGEST_COUPLING]
