"""The direct route: shift, count and search, until the lowest pairs are proved to be the lowest.

Ritz values bound the eigenvalues from above. A shift s bounds from below all that are not among
those counted below it. So the first k pairs are right by index once all those have been found and
the k-th is at most s (1 + precision). In a duct, that leaves the crowd above s unresolved.
"""

import logging

import numpy as np

from stokes_afem.discretisation.condensed import CondensedSystem, States
from stokes_afem.eigensolver import slepc_search
from stokes_afem.eigensolver.lanczos import Noise, as_loads, as_rows, orthonormalised
from stokes_afem.eigensolver.penalty import InaccurateFactors
from stokes_afem.eigensolver.request import Request
from stokes_afem.eigensolver.ritz import Eigenpairs, merged, rayleigh_ritz
from stokes_afem.eigensolver.shift_invert import ShiftInvert
from stokes_afem.eigensolver.shifts import Findings, Shifts
from stokes_afem.eigensolver.slices import SLICE, Known, search
from stokes_afem.errors import SolverError

logger = logging.getLogger(__name__)

_SPARE_SHIFTS = 40
_MARGIN = 0.25
"""Of the open range below the shift; it lies clear on either side of the cut."""
_SHARE_OF_LINEAR_SOLVES = 0.4
"""In the residual that a pair may have."""


def lowest_pairs(system: CondensedSystem, request: Request) -> Eigenpairs:
    """At least `request.count` pairs; those beyond may be rough. Collective."""
    shifts = Shifts(system.problem, request)
    with ShiftInvert(system, _SHARE_OF_LINEAR_SOLVES * request.residual) as operator:
        collection = _Collection(operator, request)
        shift: float | None = shifts.first()
        for _ in range(_SPARE_SHIFTS + 4 * request.count // SLICE):
            if shift is None:
                return collection.pairs()
            try:
                operator.shift_to(shift)
                shift = collection.advance(shifts)
            except InaccurateFactors as failure:
                logger.debug("%s; changing the penalty", failure)
                operator.penalty.change(failure)
    raise SolverError(f"the lowest {request.count} eigenvalues could not be found and counted")


class _Collection:
    """The pairs found so far: those settled for good, and the last slice's."""

    def __init__(self, operator: ShiftInvert, request: Request) -> None:
        self._operator, self._request, self._system = operator, request, operator.system
        self._noise = Noise(self._system)
        self._settled: list[Eigenpairs] = []
        self._deflated: list[tuple[float, np.ndarray]] = []
        """The highest eigenvalue and the velocities of the settled groups near the shift."""
        self._cut = -np.inf
        self._recent: Eigenpairs | None = None
        self._complete_below = 0.0
        self._guesses_used = 0

    def advance(self, shifts: Shifts) -> float | None:
        """Use the operator's shift. Returns the next one, or None if no more is needed."""
        operator, locked = self._operator, self._lockable()
        known = self._findings(locked).eigenvalues
        missing = operator.below - int(np.count_nonzero(known < operator.shift))
        logger.debug("shift %.12g: %d below, %d missing", operator.shift, operator.below, missing)
        if shifts.is_too_high(missing, operator.below - missing) or (
            missing == 0 and shifts.proves(self._findings())
        ):
            operator.solve(as_loads(self._system, self._noise.rows(2)))  # validates the count
            return shifts.lower(self._findings(), missing) if missing else None
        is_complete = self._search(known, locked)
        findings = self._findings()
        if is_complete:
            self._complete_below = operator.shift
        return None if is_complete and shifts.proves(findings) else shifts.next(findings)

    def _lockable(self) -> np.ndarray:
        """Flags for the recent pairs that need no more work, as seen from the shift.

        By Lehmann's bound, a pair's error is within its residual squared over its distance.
        """
        if self._recent is None:
            return np.zeros(0, bool)
        values, _, residuals = self._recent
        distances = np.abs(1 - self._operator.shift / values)
        is_sharp = residuals**2 <= self._request.precision * distances
        return (residuals <= self._request.residual) & is_sharp & (distances > self._operator.doubt)

    def _findings(self, flags: np.ndarray | slice = slice(None)) -> Findings:
        """Of all settled pairs, and the flagged recent ones."""
        figures = [np.array([pairs.eigenvalues, pairs.residuals]) for pairs in self._settled]
        if self._recent:
            figures.append(np.array([self._recent.eigenvalues, self._recent.residuals])[:, flags])
        values, residuals = np.hstack([np.zeros((2, 0)), *figures])
        order, operator = np.argsort(values), self._operator
        return Findings(values[order], residuals[order], operator.shift, operator.doubt)

    def _search(self, known: np.ndarray, locked: np.ndarray) -> bool:
        comm, start = self._system.comm, self._request.start
        self._release_far_groups()
        rows = np.vstack([self._noise.rows(0), *(rows for _, rows in self._deflated)])
        guesses, kept, settling, settling_rows = [rows[:0]], [], None, rows[:0]
        if self._recent:
            velocities = as_rows(self._recent.states.velocity)
            done = locked & (self._recent.eigenvalues < self._complete_below)
            done &= self._request.count > SLICE
            settling = self._recent.chosen(done) if done.any() else None
            settling_rows = orthonormalised(comm, velocities[done], [rows])
            near = orthonormalised(comm, velocities[locked & ~done], [rows, settling_rows])
            rows = np.vstack([rows, settling_rows, near])
            kept = [self._recent.states.chosen(locked & ~done)]
            guesses.append(velocities[~locked][:SLICE])
        reach = max(self._operator.below + SLICE // 2, self._guesses_used)
        if start:
            guesses.append(start.velocities(self._system, slice(self._guesses_used, reach)))
        if slepc_search.is_asked_for():
            count, residual = min(self._request.count, SLICE), self._request.residual
            guesses.append(slepc_search.nearest_velocities(self._operator, count, residual))
        found = search(
            self._operator,
            self._request,
            Known(known, rows, self._cut),
            np.vstack(guesses),
            self._noise,
        )
        self._recent = rayleigh_ritz(self._system, States.joined([*kept, found.states]))
        if settling:
            self._settled.append(settling)
            self._deflated.append((settling.eigenvalues[-1], settling_rows))
        self._guesses_used = reach
        return found.is_complete

    def _release_far_groups(self) -> None:
        """Deflating them all would make the cost grow with the square of the modes."""
        if not (self._recent and self._deflated):
            return
        lowest = min(self._recent.eigenvalues[0], self._complete_below)
        margin = _MARGIN * (self._operator.shift - lowest)
        while margin > 0 and self._deflated and self._deflated[0][0] < lowest - 2 * margin:
            self._cut = max(self._cut, self._deflated.pop(0)[0] + margin)

    def pairs(self) -> Eigenpairs:
        assert self._recent
        logger.debug(
            "%d factorisations, %d block solves; doubt %.1e",
            *(self._operator.factorisations, self._operator.solves, self._operator.doubt),
        )
        if not self._settled:
            return self._recent
        groups = [*self._settled, self._recent]
        self._settled, self._deflated, self._recent = [], [], None
        return merged(self._system, groups)
