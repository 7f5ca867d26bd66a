"""The direct route: SLEPc's shift-invert on the condensed system, at the shifts of `slicing`."""

import logging

import numpy as np

from stokes_afem.discretisation.condensed import CondensedSystem, States
from stokes_afem.eigensolver.krylov_schur import nearest_pairs
from stokes_afem.eigensolver.penalty import InaccurateFactors
from stokes_afem.eigensolver.request import Request
from stokes_afem.eigensolver.ritz import Eigenpairs, merged, rayleigh_ritz
from stokes_afem.eigensolver.shift_invert import ShiftInvert
from stokes_afem.eigensolver.shifts import SLICE
from stokes_afem.eigensolver.slicing import Effort, Search
from stokes_afem.eigensolver.vectors import Noise, as_loads, as_rows, normalised
from stokes_afem.parallel import total

logger = logging.getLogger(__name__)

_SHARE = 0.3
"""Of a pair's residual, for the Krylov method and for the linear solves each."""
_LOOSEST_TOLERANCE = 0.02
"""Beyond it, a Ritz vector may be mostly another mode than its value suggests."""
_PENALTY_RESIDUAL = 1.2e-7
"""The penalised factors alone seldom give less, so below it every Krylov step is refined."""
_ROOM = 12
"""A random start needs this many basis vectors beyond two for each pair. Guesses need none."""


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
        self._cut = 0.0
        """A value between the last group and the others."""
        self._start_modes_used = 0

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

    def find(
        self, locked: np.ndarray, floor: float, count: int, tolerance: float, effort: Effort
    ) -> None:
        """Replace the pairs that are not locked by what SLEPc finds, starting from them."""
        system, operator = self._system, self._operator
        missing = operator.below - int(np.sum(locked & (self.eigenvalues < operator.shift)))
        guesses = self._start_modes(operator.below - missing + count)
        is_guessed = np.sum(self.eigenvalues < operator.shift) + len(guesses) >= operator.below

        self._retire_far_pairs(floor)
        known, kept = guesses[:0], []
        if self._groups:
            near = self._groups[-1]
            rows, locked = as_rows(near.states.velocity), locked[-len(near.eigenvalues) :]
            known, kept = rows[locked], [near.states.chosen(locked)]
            guesses = np.vstack([rows[~locked], guesses])

        initial, basis_size = guesses[:count].sum(0), 2 * count
        if not missing or not is_guessed or effort == Effort.THOROUGH:
            initial += normalised(system, self._noise.rows(1))[0]
            basis_size += _ROOM + basis_size * (effort == Effort.THOROUGH)
        found = self._krylov_schur(known, initial, missing, count, tolerance, basis_size, effort)

        loads = np.vstack([found, self._new_directions(guesses, np.vstack([known, found]))])
        if len(loads):
            states = operator.solve_checked(as_loads(system, loads), effort > Effort.QUICK)
            self._groups[-1:] = [rayleigh_ritz(system, States.joined([*kept, states]))]

    def take_pairs(self) -> Eigenpairs:
        return merged(self._system, self._groups) if self._groups[1:] else self._groups.pop()

    def _krylov_schur(
        self,
        known: np.ndarray,
        initial: np.ndarray,
        missing: int,
        count: int,
        tolerance: float,
        basis_size: int,
        effort: Effort,
    ) -> np.ndarray:
        system, operator = self._system, self._operator
        is_exact = effort > Effort.QUICK or self._request.residual < _PENALTY_RESIDUAL
        solve = operator.solve_refined if is_exact and missing else operator.solve
        before = operator.solves
        inverses, rows = nearest_pairs(
            system.comm,
            lambda x: solve(as_loads(system, x[None])).velocity.ravel(),
            known,
            initial,
            below=min(missing, count),
            above=max(count - missing, 0),
            tolerance=min(_SHARE * tolerance, _LOOSEST_TOLERANCE) if missing else tolerance,
            basis_size=basis_size,
        )
        logger.debug(
            "SLEPc found %d pairs for %d in %d solves", len(rows), count, operator.solves - before
        )
        # Those below the cut are known already.
        is_new = inverses * (self._cut - operator.shift) > 1
        return rows[is_new | (inverses > 0) & (count > missing)]

    def _start_modes(self, end: int) -> np.ndarray:
        """The last level's modes up to this index that have not served as guesses yet."""
        request, first = self._request, self._start_modes_used
        if not request.start:
            return self._noise.rows(0)
        if end >= request.count:
            end += request.spares
        self._start_modes_used = max(first, end)
        return normalised(self._system, request.start.velocities(self._system, slice(first, end)))

    def _retire_far_pairs(self, floor: float) -> None:
        """Those that lie farther below the floor than the shift lies above it."""
        if self._groups and self._request.count > SLICE:
            near = self._groups[-1]
            far = int(np.searchsorted(near.eigenvalues, 2 * floor - self._operator.shift))
            if 0 < far < len(near.eigenvalues):
                self._groups[-1:] = near.chosen(slice(far)), near.chosen(slice(far, None))
                self._cut = (near.eigenvalues[far - 1] + floor) / 2

    def _new_directions(self, guesses: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The combinations of the guesses that lie mostly outside the orthonormal basis."""
        comm = self._system.comm
        outside = guesses - total(comm, guesses @ basis.T) @ basis
        squares, axes = comm.bcast(np.linalg.eigh(total(comm, outside @ outside.T)))
        return axes[:, squares > 0.5].T @ outside
