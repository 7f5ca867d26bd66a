"""The direct route: SLEPc's shift-invert on the condensed system, at the shifts of `slicing`."""

import logging

import numpy as np

from stokes_afem.discretisation.condensed import CondensedSystem, States
from stokes_afem.eigensolver.krylov_schur import nearest_pairs
from stokes_afem.eigensolver.penalty import InaccurateFactors
from stokes_afem.eigensolver.request import Request
from stokes_afem.eigensolver.ritz import Eigenpairs, merged, rayleigh_ritz
from stokes_afem.eigensolver.shift_invert import ShiftInvert
from stokes_afem.eigensolver.slicing import SLICE, Effort, Search
from stokes_afem.eigensolver.vectors import Noise, as_loads, as_rows, normalised
from stokes_afem.parallel import total

logger = logging.getLogger(__name__)

_SHARE = 0.3
"""Of a pair's residual, for the Krylov method and for the linear solves each."""
_LOOSEST_TOLERANCE = 0.02
"""Beyond it, a Ritz vector may be mostly another mode than its value suggests."""
_PENALTY_RESIDUAL = 1.2e-7
"""The penalised factors alone give about this. For less, each Krylov step is refined too."""
_ROOM = 12
"""Basis vectors beyond two for each pair, unless every pair starts from a guess."""


def lowest_pairs(system: CondensedSystem, request: Request) -> tuple[Eigenpairs, np.ndarray]:
    """At least `request.count` pairs, and their relative errors; further ones may be rough.

    Collective.
    """
    with ShiftInvert(system, _SHARE * request.aim(request.reach)) as operator:
        subspace = _Subspace(operator, request)
        search = Search(subspace, request)
        while not search.is_done:
            try:
                search.step()
            except InaccurateFactors as failure:
                logger.debug("%s; changing the penalty", failure)
                operator.penalty.change(failure)
        logger.debug("%d factorisations, %d solves", operator.factorisations, operator.solves)
    errors = search.errors
    return subspace.take_pairs(), errors


class _Subspace:
    """A `slicing.Subspace`. All methods are collective.

    Only the pairs near the shift are deflated and take part in Rayleigh–Ritz. With all of them,
    the cost would grow with the square of the modes.
    """

    def __init__(self, operator: ShiftInvert, request: Request) -> None:
        self._operator, self._request, self._system = operator, request, operator.system
        self._noise = Noise(self._system)
        self._groups: list[Eigenpairs] = []
        """Ascending. The last one is near the shift."""
        self._guesses_used = 0
        self._cut = 0.0
        """Between the last group and the others."""

    @property
    def eigenvalues(self) -> np.ndarray:
        return np.concatenate([[], *(pairs.eigenvalues for pairs in self._groups)])

    @property
    def residuals(self) -> np.ndarray:
        return np.concatenate([[], *(pairs.residuals for pairs in self._groups)])

    def count_below(self, shift: float) -> int:
        self._operator.shift_to(shift)
        return self._operator.below

    def uncertainty(self) -> float:
        return self._operator.uncertainty()

    def take_pairs(self) -> Eigenpairs:
        return merged(self._system, self._groups) if self._groups[1:] else self._groups.pop()

    def _retire_far_pairs(self, floor: float) -> None:
        """Those that lie farther below the floor than the shift lies above it."""
        width = self._operator.shift - floor
        if self._groups and self._request.count > SLICE:
            near = self._groups[-1]
            far = int(np.searchsorted(near.eigenvalues, floor - width))
            if 0 < far < len(near.eigenvalues):
                self._groups[-1:] = near.chosen(slice(far)), near.chosen(slice(far, None))
                self._cut = (near.eigenvalues[far - 1] + floor) / 2

    def find(self, locked: np.ndarray, floor: float, count: int, tolerance: float, effort: Effort) -> None:
        """Replace the pairs that are not locked by what SLEPc finds, starting from them."""
        system, operator, shift = self._system, self._operator, self._operator.shift
        missing = operator.below - int(np.sum(locked & (self.eigenvalues < shift)))
        self._retire_far_pairs(floor)
        known, guesses, kept, relevant = self._noise.rows(0), [], [], 0
        if self._groups:
            near = self._groups[-1]
            locked = locked[len(locked) - len(near.eigenvalues) :]
            rows = as_rows(near.states.velocity)
            known, guesses, kept = rows[locked], [rows[~locked]], [near.states.chosen(locked)]
            relevant = int(np.count_nonzero(near.eigenvalues[~locked] < shift))
        if start := self._request.start:
            end = operator.below - missing + count
            end += self._request.spares * (end >= self._request.count)
            fresh = start.velocities(system, slice(self._guesses_used, end))
            guesses.append(normalised(system, fresh))
            relevant += min(len(fresh), max(operator.below - self._guesses_used, 0))
            self._guesses_used = max(self._guesses_used, end)
        guesses = np.vstack([known[:0], *guesses])

        is_guessed = 0 < missing <= relevant and effort < Effort.THOROUGH
        initial = guesses[:count].sum(0)
        if not is_guessed:
            initial += normalised(system, self._noise.rows(1))[0]
        is_exact = effort >= Effort.EXACT or self._request.residual < _PENALTY_RESIDUAL
        solve = operator.solve_accurately if is_exact and missing else operator.solve
        before = operator.solves
        inverses, found = nearest_pairs(
            system.comm,
            lambda x: solve(as_loads(system, x[None])).velocity.ravel(),
            known,
            initial,
            below=min(missing, count),
            above=max(count - missing, 0),
            tolerance=min(_SHARE * tolerance, _LOOSEST_TOLERANCE) if missing else tolerance,
            basis_size=(2 * count + (0 if is_guessed else _ROOM)) * (2 if effort == Effort.THOROUGH else 1),
        )
        logger.debug("  %d of %d: %d converged in %d solves; tol %.1e guessed %s effort %s", missing, count, len(found), operator.solves - before, tolerance, is_guessed, effort)
        # Those below the cut are known already, and those with μ near 0 are no modes.
        found = found[(inverses > 0) | (inverses * (self._cut - shift) > 1)][: 2 * count]
        loads = np.vstack([found, self._new_directions(guesses, np.vstack([known, found]))])
        if len(loads):
            states = operator.solve_accurately(as_loads(system, loads))
            self._groups[-1:] = [rayleigh_ritz(system, States.joined([*kept, states]))]

    def _new_directions(self, guesses: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The combinations of the guesses that lie mostly outside the orthonormal basis."""
        comm = self._system.comm
        outside = guesses - total(comm, guesses @ basis.T) @ basis
        squares, axes = comm.bcast(np.linalg.eigh(total(comm, outside @ outside.T)))
        return axes[:, squares > 0.5].T @ outside
