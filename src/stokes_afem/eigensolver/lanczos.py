"""Block Lanczos on the shifted inverse, in the complement of the modes that are known.

SLEPc's Krylov–Schur solves for one load at a time and starts from one vector. Blocks cost a
quarter as much for each load, and start from all of the last level's modes.
"""

import functools
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from stokes_afem.discretisation.condensed import CondensedSystem, States
from stokes_afem.eigensolver.shift_invert import ShiftInvert
from stokes_afem.parallel import offset, total

_RESOLVED = 1e-13
"""The smallest eigenvalue of a Gram matrix, relative to the largest, that is not rounding."""
_STATES_KEPT = 10
"""Up to that many vectors, keeping their whole solutions saves a last solve."""


class RitzPairs(NamedTuple):
    """Of S, for the Ritz vectors y. The figures are those of the improved vectors S y."""

    inverses: np.ndarray
    """μ = yᵀ S y, ascending. Each negative one stands for an eigenvalue below the shift."""
    eigenvalues: np.ndarray
    residuals: np.ndarray
    widths: np.ndarray
    """The relative distance to s + 1/μ. Below the shift, that is Lehmann's lower bound."""
    weights: np.ndarray


class Lanczos:
    """Keeps S V = H V + B Q, with vectors as rows. V and the pending Q are orthonormal together.

    All methods are collective.
    """

    def __init__(self, operator: ShiftInvert, known: np.ndarray) -> None:
        """The rows of `known` are orthonormal."""
        self._operator, self._comm, self._known = operator, operator.system.comm, known
        self._blocks: list[np.ndarray] = []
        self._states: list[States] = []
        self._pending = known[:0]
        self._projected, self._coupling = np.zeros((0, 0)), np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self._projected)

    def add(self, *groups: np.ndarray) -> int:
        """Apply S to what is new in these vectors, and return how many that is."""
        before = len(self._pending)
        for vectors in groups:
            others = [self._known, *self._blocks, self._pending]
            self._pending = np.vstack([orthonormalised(self._comm, vectors, others), self._pending])
        if count := len(self._pending) - before:
            self._coupling = np.pad(self._coupling, ((0, 0), (count, 0)))
            self._apply(count)
        return count

    def improve(self, pairs: RitzPairs, excess: np.ndarray) -> int:
        """Apply S to the pending directions that hold the pairs' residuals, and count them.

        `excess` is each pair's residual over what it may be, or 0 if it does not matter.
        """
        residuals = pairs.weights.T @ self._coupling
        scales = excess / np.maximum(np.linalg.norm(residuals, axis=1), 1e-300)
        _, sizes, axes = np.linalg.svd(residuals * scales[:, None])
        # Directions far weaker than the strongest can wait, and may never be needed.
        count = int(np.count_nonzero(sizes > max(0.3, 1e-4 * sizes.max(initial=0))))
        if count:
            self._pending, self._coupling = axes @ self._pending, self._coupling @ axes.T
            self._apply(count)
        return count

    def _apply(self, count: int) -> None:
        """Move the first pending vectors into V."""
        block, rest = self._pending[:count], self._pending[count:]
        states = self._operator.solve(as_loads(self._operator.system, block))
        images = as_rows(states.velocity)
        self._states = [*self._states, states] if len(self) + count <= _STATES_KEPT else []
        del states
        self._blocks.append(block)
        inside = total(self._comm, np.hstack([images @ rows.T for rows in self._blocks]))
        new = orthonormalised(self._comm, images, [self._known, *self._blocks, rest])
        self._pending = np.vstack([rest, new])
        self._projected = np.vstack(
            [np.hstack([self._projected, self._coupling[:, :count]]), inside]
        )
        self._coupling = np.vstack(
            [
                np.pad(self._coupling[:, count:], ((0, 0), (0, len(new)))),
                total(self._comm, images @ self._pending.T),
            ]
        )

    def pairs(self) -> RitzPairs:
        """With r = ‖S y − μ y‖, the vector S y has the quotient s + μ/(μ² + r²)."""
        inverses, weights = self._comm.bcast(np.linalg.eigh(self._projected + self._projected.T))
        inverses = inverses / 2
        outside = np.linalg.norm(weights.T @ self._coupling, axis=1)
        squares = np.maximum(inverses**2 + outside**2, 1e-300)
        eigenvalues = self._operator.shift + inverses / squares
        residuals = outside / (squares * np.maximum(np.abs(eigenvalues), 1e-300))
        widths = residuals * outside / np.maximum(np.abs(inverses), 1e-300)
        return RitzPairs(inverses, eigenvalues, residuals, widths, weights)

    def states(self, weights: np.ndarray) -> States:
        """S y for the Ritz vectors with these weights. It uses up the Krylov space."""
        parts = np.split(weights, np.cumsum([len(block) for block in self._blocks])[:-1])
        rows = np.zeros((weights.shape[1], self._known.shape[1]))
        for part in parts:
            rows += part.T @ self._blocks.pop(0)
        solved = None
        if self._states:
            terms = map(States.combined, self._states, parts)
            solved = States(
                *(functools.reduce(np.add, arrays) for arrays in zip(*terms, strict=True))
            )
        return self._operator.solve_finally(as_loads(self._operator.system, rows), solved)


def orthonormalised(comm: MPI.Comm, rows: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    """An orthonormal basis of what the rows add to the orthonormal `others`. Collective."""
    others = [block for block in others if len(block)]
    for sweep in range(4):
        if not len(rows):
            break
        rows = rows.copy() if sweep == 0 else rows
        for block in others:
            rows -= total(comm, rows @ block.T) @ block
        gram = total(comm, rows @ rows.T)
        lengths = np.sqrt(np.maximum(np.diag(gram), 1e-300)) if sweep == 0 else np.ones(len(rows))
        sizes, axes = comm.bcast(np.linalg.eigh(gram / np.outer(lengths, lengths)))
        # Weak directions are magnified, not dropped. Those that the next sweeps remove were noise.
        kept = sizes > (-np.inf if sweep < 2 else 1e-6)
        scales = np.maximum(sizes[kept], _RESOLVED) ** -0.5
        rows = (axes[:, kept] * scales / lengths[:, None]).T @ rows
        if sweep and (sizes[kept] > 0.1).all():
            break
    return rows


class Noise:
    """Random loads that are the same on any number of ranks."""

    def __init__(self, system: CondensedSystem) -> None:
        cells, self._per_cell = system.velocity_shape
        self._first, self._cells, self._draws = offset(system.comm, cells), cells, 0

    def rows(self, count: int) -> np.ndarray:
        self._draws += 1
        generator = np.random.PCG64(self._draws).advance(self._first * self._per_cell * count)
        return np.random.Generator(generator).random((self._cells * self._per_cell, count)).T - 0.5


def as_rows(velocities: np.ndarray) -> np.ndarray:
    """(vectors, cells × unknowns) from (cells, unknowns, vectors)"""
    return np.ascontiguousarray(velocities.reshape(-1, velocities.shape[2]).T)


def as_loads(system: CondensedSystem, rows: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(rows.T).reshape(*system.velocity_shape, len(rows))
