"""Spectrum slicing: where to shift, and when the lowest pairs are proved to be the lowest.

The inertia at a shift counts the eigenvalues below it. Once that many accurate pairs are known
there, they are *settled*, and the shift is a *floor* under all the others. A shift with too many
eigenvalues missing below it, or some that could not be found, is a *ceiling*. Each shift lies
strictly between the two and becomes one of them, so the search closes in on the first pair that is
not settled.

Ritz values bound the eigenvalues from above. So pairs just above the floor are right by index too,
which spares a duct the hundreds of eigenvalues that lie as close to its lowest.
"""

import enum
import logging
import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from stokes_afem.eigensolver.request import SPARE_RESIDUAL, Request
from stokes_afem.eigensolver.solution import CLUSTER_WIDTH
from stokes_afem.errors import SolverError

logger = logging.getLogger(__name__)

SLICE = 50
"""Pairs for one shift. More lengthen the Krylov basis; fewer take more factorisations."""
_FEW = 8
"""So many pairs are found from one side; and so many rough ones show the spectrum's density."""
_SURPLUS = 16
"""So many unwanted pairs cost as much as the two factorisations that would avoid them."""
_CLEARANCE = 4
"""A shift keeps this many times the count's uncertainty from every Ritz value."""
_ROUGH = 0.1
"""A look ahead with this tolerance takes one Krylov cycle, even at the edge of a dense spectrum."""
_MOST_IDLE_SHIFTS = 20
"""Bisection alone narrows a bracket to the count's uncertainty in that many."""


class Effort(enum.IntEnum):
    QUICK = 0
    EXACT = 1
    """Each linear solve is refined, so that the penalty leaves no trace."""
    THOROUGH = 2
    """The search also starts from random loads, and keeps a larger basis."""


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

    def find(
        self, locked: np.ndarray, floor: float, count: int, tolerance: float, effort: Effort
    ) -> None:
        """Look for the `count` lowest pairs above the floor that are not flagged as `locked`.

        A pair at the relative distance d from the shift gets the residual `tolerance` times d.
        """


class Search:
    def __init__(self, subspace: Subspace, request: Request) -> None:
        self._subspace, self._request = subspace, request
        self._shift, self._floor = 0.0, -math.inf
        self._ceiling, self._below_ceiling = math.inf, 0
        self._settled_errors = np.zeros(0)
        self._uncertainty, self._reach = 0.0, request.reach
        self._has_overshot, self._idle_shifts = False, 0
        self.is_done = False

    @property
    def errors(self) -> np.ndarray:
        """How far each Ritz value may lie above the eigenvalue of its index, relatively."""
        above = self._subspace.eigenvalues[self._settled :]
        return np.append(self._settled_errors, 1 - self._floor * (1 - self._uncertainty) / above)

    def step(self) -> None:
        """Use one more shift. Raises SolverError as soon as none can help."""
        subspace, request = self._subspace, self._request
        shift = next(filter(self._is_open, self._candidates()), None)
        # With no room between floor and ceiling, a multiple eigenvalue has to be found whole.
        is_last_resort = shift is None
        shift = self._ceiling if shift is None else shift
        if self._idle_shifts == _MOST_IDLE_SHIFTS or shift == math.inf:
            raise self._failure()
        self._idle_shifts += 1

        known, below = self._known, subspace.count_below(shift)
        is_affordable, self._shift = self._is_affordable(below), shift
        if is_affordable or is_last_resort:
            self._find_below(below)
        self._uncertainty, missing = subspace.uncertainty(), self._missing(below)
        logger.debug("shift %.12g: %d below, %d not found", shift, below, missing)
        self._has_overshot = missing > 0
        if missing and is_last_resort:
            raise self._failure()
        if missing:
            # A count says nothing if an eigenvalue turns out to lie right at its shift.
            if self._is_clear(shift, self._uncertainty):
                self._ceiling, self._below_ceiling = shift, below
            if request.count - known <= _FEW:
                self._reach = 0.0
            return

        self._settle(below)
        if self._known <= known < request.count:
            self._look_ahead(min(request.count + request.spares - self._known, _FEW))
        if self._is_proved():
            if self._lacks_spares():
                self._look_ahead(request.count + request.spares - self._known)
            self.is_done = self._is_proved()

    @property
    def _settled(self) -> int:
        return len(self._settled_errors)

    @property
    def _known(self) -> int:
        """How many of the lowest pairs look accurate. Others may still be missing among them."""
        return int(np.argmin(np.append(self._locked, False)))

    @property
    def _end(self) -> int:
        """How many pairs should be known after the next slice."""
        return min(self._known + SLICE, self._request.count)

    def _is_affordable(self, below: int) -> bool:
        return below <= self._end + _SURPLUS

    @property
    def _locked(self) -> np.ndarray:
        """Flags for the pairs that need no more work, as seen from the shift."""
        values, residuals = self._subspace.eigenvalues, self._subspace.residuals
        is_accurate = self._request.accepts(residuals, np.abs(self._shift / values - 1))
        return is_accurate | (np.arange(len(values)) < self._settled)

    def _missing(self, below: int) -> int:
        return below - int(np.sum(self._locked & (self._subspace.eigenvalues < self._shift)))

    def _find_below(self, below: int) -> None:
        """Go on for as long as that gains pairs."""
        missing, effort = self._missing(below), Effort.QUICK
        # The same Krylov space resolves the pairs that lie as far above the shift.
        above = min(max(self._end - max(below, self._known), 0), 2 * missing)
        while missing > 0:
            # The pair that lies farthest from the shift needs the most digits.
            is_seen = np.sum(self._subspace.eigenvalues < self._shift) >= below
            lowest = self._lower_estimate(self._known if is_seen else self._settled)
            gap = max(self._shift / max(lowest, self._floor, self._shift / 2) - 1, self._request.reach)
            count = min(missing + above, SLICE + _SURPLUS)
            self._subspace.find(self._locked, self._floor, count, self._request.aim(gap) / gap, effort)
            previous, missing, above = missing, self._missing(below), 0
            if missing >= previous and effort == Effort.THOROUGH:
                return
            effort = Effort.EXACT if missing < previous else Effort(effort + 1)

    def _look_ahead(self, count: int) -> None:
        self._subspace.find(self._locked, self._floor, max(count, 1), _ROUGH, Effort.QUICK)

    def _lacks_spares(self) -> bool:
        """One that is known to lie well above the shift need be no more accurate than that."""
        spares = slice(self._request.count, self._request.count + self._request.spares)
        distances = 1 - self._shift / self._subspace.eigenvalues[spares]
        is_useful = self._subspace.residuals[spares] <= np.maximum(SPARE_RESIDUAL, distances / 2)
        return np.count_nonzero(is_useful) < self._request.spares

    def _settle(self, below: int) -> None:
        """All other eigenvalues lie above the shift, so Temple's bound holds with that gap."""
        if below > self._settled:
            new = slice(self._settled, below)
            gaps = self._shift / self._subspace.eigenvalues[new] - 1
            errors = self._subspace.residuals[new] ** 2 / gaps
            self._settled_errors, self._idle_shifts = np.append(self._settled_errors, errors), 0
            if self._shift >= self._ceiling or self._is_affordable(self._below_ceiling):
                self._ceiling = math.inf
        self._floor = self._shift

    def _is_proved(self) -> bool:
        request = self._request
        if self._known < request.count:
            return False
        if request.whole_cluster and self._reach:
            last = self._subspace.eigenvalues[request.count - 1]
            return bool(last * (1 + self._reach) <= self._floor)
        return bool((self.errors[self._settled : request.count] <= request.precision).all())

    def _candidates(self) -> Iterator[float]:
        """Shifts, from the one that would end the slice to one that only halves the bracket."""
        request, values, known = self._request, self._subspace.eigenvalues, self._known
        last, clearance = self._end - 1, 2 * _CLEARANCE * self._uncertainty
        if not self._settled and not self._idle_shifts and self._starts_below(last):
            yield self._lower_estimate(0)
        for estimate in self._upper_estimates(last):
            if last - known >= _FEW:
                yield self._in_gap((self._lower_estimate(known) + estimate) / 2, clearance)
            yield self._in_gap(estimate * (1 + 1.5 * self._reach + clearance), clearance)
        # The first pair that is not settled is approached from below, and then passed.
        first = lowest = self._lower_estimate(self._settled)
        if self._settled < len(values):
            first = values[self._settled]
            yield min(lowest, first * (1 - max(request.precision / 2, clearance)))
            yield self._in_gap(first, clearance)
        else:
            yield lowest
        # Eigenvalues that no estimate has shown lie below the ceiling.
        middle = (max(self._floor, 0) + self._ceiling) / 2
        yield max(self._ceiling - _CLEARANCE * abs(first - self._ceiling), middle)
        yield middle

    def _starts_below(self, last: int) -> bool:
        """Whether nothing is known yet, or a shift above the last pair would count far too many."""
        start = self._request.start
        if not start:
            return True
        further, spread = len(start) - 1 - last, start.eigenvalues[-1] - start.eigenvalues[last]
        width = start.upper(last) - start.lower(last)
        return start.crowded and further * width > _SURPLUS * spread

    def _upper_estimates(self, index: int) -> Iterator[float]:
        """Of an eigenvalue, the most reliable first."""
        values, start = self._subspace.eigenvalues, self._request.start
        if index < len(values):
            if not self._has_overshot:
                # A shift too close above an accurate pair would ask more of it than it has.
                gaps = 2 * self._subspace.residuals**2 / self._request.precision
                yield (values * (1 + self._locked * np.minimum(gaps, CLUSTER_WIDTH)))[: index + 1].max()
            return
        if start and not self._has_overshot:
            yield start.upper(index)
        top = max(values[-1], self._floor) if len(values) else self._lower_estimate(0)
        if self._ceiling < math.inf and self._below_ceiling > index + 1:
            share = (index + 1 - len(values)) / (self._below_ceiling - len(values))
            yield top + share * (self._ceiling - top)
        elif len(values) > 1:
            recent = values[-SLICE:]
            yield top + (index + 1 - len(values)) * (recent[-1] - recent[0]) / (len(recent) - 1)
        yield 2 * top

    def _lower_estimate(self, index: int) -> float:
        """Of an eigenvalue. One lies within a Ritz value's residual of it."""
        values, start = self._subspace.eigenvalues, self._request.start
        if index < len(values):
            return float(values[index] / (1 + self._subspace.residuals[index]))
        return start.lower(index) if start else max([0, self._floor, *values[-1:]])

    def _in_gap(self, shift: float, clearance: float) -> float:
        """The first point from here on that keeps this relative distance from the Ritz values."""
        for value in self._subspace.eigenvalues:
            if abs(value - shift) < clearance * value:
                shift = value * (1 + clearance)
        return shift

    def _is_clear(self, shift: float, clearance: float) -> bool:
        return bool((np.abs(self._subspace.eigenvalues - shift) >= clearance * shift).all())

    def _is_open(self, shift: float) -> bool:
        clearance = _CLEARANCE * self._uncertainty
        is_inside = self._floor * (1 + clearance) < shift < self._ceiling * (1 - clearance)
        return is_inside and self._is_clear(shift, clearance)

    def _failure(self) -> SolverError:
        first, residuals = self._known, self._subspace.residuals
        if first < min(len(residuals), self._request.count):
            cause = f"its relative residual is {residuals[first]:.1e}"
            return SolverError(f"mode {first + 1} did not converge: {cause}")
        return SolverError(f"the eigenvalues from mode {self._settled + 1} on could not be found")
