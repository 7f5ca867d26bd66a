"""Spectrum slicing: where to shift, and when the lowest pairs are proved to be the lowest.

The inertia at a shift counts the eigenvalues below it. Once that many accurate pairs are known
there, they are *settled*, and the shift is a *floor* under all the others. A shift with too many
eigenvalues missing below it, or some that could not be found, is a *ceiling*. Each shift lies
strictly between the two and becomes one of them, so the search closes in on the first pair that is
not settled.

Ritz values bound the eigenvalues from above. So pairs just above the floor are right by index too,
which spares a duct the hundreds of eigenvalues that lie as close to its lowest.
"""

import logging
import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from stokes_afem.eigensolver.request import SPARE_RESIDUAL, Request
from stokes_afem.errors import SolverError

logger = logging.getLogger(__name__)

SLICE = 32
"""Pairs for one shift. More would lengthen the Krylov space, and fewer cost more factorisations."""
_SURPLUS = 16
"""So many unwanted pairs cost as much as the two factorisations that would avoid them."""
_LOOK_AHEAD = 8
"""So many rough pairs tell the spacing of the eigenvalues, which places the rest."""
_CLEARANCE = 4
"""A shift keeps this many times the count's uncertainty from every Ritz value."""
_MOST_IDLE_SHIFTS = 20
"""Bisection alone narrows a bracket to the count's uncertainty in that many."""


class Subspace(Protocol):
    """Ritz pairs, and the means to improve them at a shift."""

    @property
    def eigenvalues(self) -> np.ndarray:
        """Ascending."""

    @property
    def residuals(self) -> np.ndarray: ...

    def count_below(self, shift: float) -> int:
        """Move to this shift."""

    def uncertainty(self) -> float:
        """How far from the shift, relatively, an eigenvalue may be and still be miscounted."""

    def find_below(self, locked: np.ndarray, floor: float, tolerance: float, careful: bool) -> None:
        """Look for the pairs between the floor and the shift that are not flagged as `locked`.

        A pair at the relative distance d from the shift gets the residual `tolerance` times d.
        """

    def find_above(self, locked: np.ndarray, count: int, tolerance: float) -> None:
        """Likewise for that many pairs next above the shift."""


class Search:
    def __init__(self, subspace: Subspace, request: Request) -> None:
        self._subspace, self._request = subspace, request
        self._floor, self._ceiling = -math.inf, math.inf
        self._settled_errors = np.zeros(0)
        self._uncertainty, self._reach = 0.0, request.reach
        self._idle_shifts = 0
        self._careful = False
        self.is_done = False

    @property
    def _settled(self) -> int:
        return len(self._settled_errors)

    @property
    def errors(self) -> np.ndarray:
        """How far each Ritz value may lie above the eigenvalue of its index, relatively."""
        above = self._subspace.eigenvalues[self._settled :]
        floor = self._floor * (1 - self._uncertainty)
        return np.append(self._settled_errors, 1 - floor / above)

    def step(self) -> None:
        """Use one more shift. Raises SolverError as soon as none can help."""
        subspace, request = self._subspace, self._request
        shift = next(filter(self._is_open, self._candidates()), None)
        # With no room left between floor and ceiling, a multiple eigenvalue has to be found whole.
        is_last_resort = shift is None
        shift = self._ceiling if shift is None else shift
        if self._idle_shifts == _MOST_IDLE_SHIFTS or shift == math.inf:
            raise self._failure()
        self._idle_shifts += 1

        below = subspace.count_below(shift)
        new, wanted = below - self._settled, self._target - self._settled
        is_affordable = is_last_resort or new <= wanted + _SURPLUS
        missing = self._find_below(shift, below) if is_affordable else new
        self._uncertainty = subspace.uncertainty()
        logger.debug("shift %.12g: %d below, %d not found", shift, below, missing)
        if missing and is_last_resort:
            raise self._failure()
        if missing:
            # A count says nothing if an eigenvalue turns out to lie right at its shift.
            if not is_affordable or self._is_clear(shift, self._uncertainty):
                self._ceiling = shift
            if self._target == request.count:
                self._reach = 0.0
            return

        self._settle(shift, below)
        if not new and not self._is_proved():
            count = min(request.count + request.spares - below, _LOOK_AHEAD)
            subspace.find_above(self._locked(shift), max(count, 1), SPARE_RESIDUAL)
        if self._is_proved():
            self._add_spares(shift)
            self.is_done = self._is_proved()

    @property
    def _target(self) -> int:
        """How many pairs the next slice should settle."""
        return min(self._settled + SLICE, self._request.count)

    def _find_below(self, shift: float, below: int) -> int:
        """Go on for as long as it gains pairs. Returns how many are still missing."""
        previous = math.inf
        while (missing := below - int(self._locked(shift).sum())) > 0:
            if missing >= previous:
                if self._careful:
                    break
                self._careful = True
            previous = missing
            # The pair that lies farthest from the shift needs the most digits.
            distance = shift / max(self._lowest_unsettled(), self._floor, shift / 1000) - 1
            tolerance = self._request.residual_at(max(distance, self._reach, 1e-7)) / max(distance, 1e-7)
            self._subspace.find_below(self._locked(shift), self._floor, tolerance, self._careful)
        return missing

    def _locked(self, shift: float) -> np.ndarray:
        """Flags for the pairs below the shift that need no more work."""
        values, residuals = self._subspace.eigenvalues, self._subspace.residuals
        distances = np.maximum(shift / values - 1, 0)
        is_accurate = (values < shift) & (residuals <= self._request.residual_at(distances))
        return is_accurate | (np.arange(len(values)) < self._settled)

    def _settle(self, shift: float, below: int) -> None:
        """All other eigenvalues lie above the shift, so Temple's bound holds with that gap."""
        if below > self._settled:
            new = slice(self._settled, below)
            gaps = shift / self._subspace.eigenvalues[new] - 1
            errors = self._subspace.residuals[new] ** 2 / gaps
            self._settled_errors = np.append(self._settled_errors, errors)
            self._ceiling, self._idle_shifts = math.inf, 0
        self._floor = shift

    def _is_proved(self) -> bool:
        request, values = self._request, self._subspace.eigenvalues
        if len(values) < request.count:
            return False
        if request.whole_cluster and self._reach:
            return bool(values[request.count - 1] * (1 + self._reach) <= self._floor)
        unsettled = slice(self._settled, request.count)
        is_accurate = self._subspace.residuals[unsettled] <= request.residual
        return bool((is_accurate & (self.errors[unsettled] <= request.precision)).all())

    def _add_spares(self, shift: float) -> None:
        count = self._request.count + self._request.spares - self._settled
        residuals = self._subspace.residuals[self._settled :][: max(count, 0)]
        if np.count_nonzero(residuals <= SPARE_RESIDUAL) < count:
            self._subspace.find_above(self._locked(shift), count, SPARE_RESIDUAL)

    def _candidates(self) -> Iterator[float]:
        """Shifts, from the one that would end the slice to the one that only narrows the bracket."""
        values, start = self._subspace.eigenvalues, self._request.start
        first, last = self._settled, self._target - 1
        clearance = _CLEARANCE * self._uncertainty
        if not len(values) and not start:
            yield 0.0
        elif not len(values) and start and start.crowded and start.upper(last) > start.eigenvalues[-1]:
            yield start.lower(0)
        for estimate in self._upper_estimates(last):
            yield self._in_gap(estimate * (1 + 1.5 * self._reach + clearance))
        lowest = self._lowest_unsettled()
        if first < len(values):
            margin = max(self._request.precision / 2, 2 * clearance)
            yield min(lowest, values[first] * (1 - margin))
            yield self._in_gap(values[first] * (1 + 2 * clearance))
            lowest = values[first]
        else:
            yield lowest
        # Eigenvalues that no estimate has shown lie below the ceiling.
        middle = (max(self._floor, 0) + self._ceiling) / 2
        yield max(self._ceiling - _CLEARANCE * abs(lowest - self._ceiling), middle)
        yield middle

    def _upper_estimates(self, index: int) -> Iterator[float]:
        """Of an eigenvalue, the most reliable first."""
        values, start = self._subspace.eigenvalues, self._request.start
        if index < len(values):
            yield values[index]
            return
        if start:
            yield start.upper(index)
        if len(values):
            recent = np.append(0, values)[-SLICE:][len(values) > 1 :]
            spacing = (recent[-1] - recent[0]) / (len(recent) - 1)
            yield max(recent[-1], self._floor) + spacing * (index + 1 - len(values))
            yield 2 * max(recent[-1], self._floor)

    def _lowest_unsettled(self) -> float:
        """A lower estimate. Some eigenvalue lies within a Ritz value's residual of it."""
        values, first, start = self._subspace.eigenvalues, self._settled, self._request.start
        if first < len(values):
            return float(values[first] * (1 - min(self._subspace.residuals[first], 0.5)))
        return start.lower(first) if start else max(self._floor, 0)

    def _in_gap(self, shift: float) -> float:
        """The first point from here on that is clear of the Ritz values."""
        clearance = 2 * _CLEARANCE * self._uncertainty
        for value in self._subspace.eigenvalues:
            if abs(value - shift) < clearance * value:
                shift = value * (1 + clearance)
        return shift

    def _is_clear(self, shift: float, distance: float) -> bool:
        return bool((np.abs(self._subspace.eigenvalues - shift) >= distance * shift).all())

    def _is_open(self, shift: float) -> bool:
        clearance = _CLEARANCE * self._uncertainty
        is_inside = self._floor * (1 + clearance) < shift < self._ceiling * (1 - clearance)
        return is_inside and self._is_clear(shift, clearance)

    def _failure(self) -> SolverError:
        first, residuals = self._settled, self._subspace.residuals
        if first < len(residuals) and residuals[first] > self._request.residual:
            return SolverError(
                f"mode {first + 1} did not converge: its relative residual is {residuals[first]:.1e}"
            )
        return SolverError(f"the eigenvalues found from mode {first + 1} on differ from their count")
