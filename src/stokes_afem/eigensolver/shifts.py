"""Where to shift next."""

from typing import NamedTuple

import numpy as np

from stokes_afem.discretisation.problem import Problem
from stokes_afem.eigensolver import cost
from stokes_afem.eigensolver.request import Request
from stokes_afem.eigensolver.slices import SLICE
from stokes_afem.eigensolver.solution import CLUSTER_WIDTH

_ERROR_PER_RESIDUAL = 0.3
"""At the edge of a dense spectrum, a Ritz value's error is about this part of its residual."""
_DUCT_DENSITY = {2: 0.08, 3: 0.03}
"""A duct has about this times V λ^(n/2) √ε eigenvalues within a relative ε of its lowest."""
_SOLVES_PER_PAIR = 5
_AFFORDABLE = (5, 24)
"""The range of how many unwanted pairs are cheaper to find than one more factorisation."""
_WHOLE_CLUSTER = 24
"""A cluster with more members than this is not resolved whole."""
_CLEARANCE = 4
"""A shift keeps this many times the count's doubt from an eigenvalue."""
_LEAST_MARGIN = 1e-5
"""Above an expected eigenvalue, before the doubt has been measured."""
_MOST_LOWERINGS, _SLICES_IN_A_CLUSTER = 2, 3
"""If lowering the shift that often gains no pair, a wider slice is searched after all."""
_RETREAT = 4
"""Each guess at the bottom of the spectrum that proves too high is followed by a bolder one."""


class Findings(NamedTuple):
    """Ascending Ritz values with their residuals, and the shift that they were last seen from."""

    eigenvalues: np.ndarray
    residuals: np.ndarray
    shift: float
    doubt: float


class Shifts:
    def __init__(self, problem: Problem, request: Request) -> None:
        """Collective."""
        self._request, self._dim, self._volume = request, problem.mesh.dim, problem.mesh.volume
        loads = cost.loads_per_factorisation(cost.Size.of(problem))
        self._affordable = float(np.clip(loads / _SOLVES_PER_PAIR, *_AFFORDABLE))
        self._cluster = CLUSTER_WIDTH * request.whole_cluster
        self._has_overshot, self._lowerings = False, 0
        self._below = 0
        """The most pairs that have been found below a shift. `_lowerings` counts from then."""
        self._floor = 0.0
        """The last shift that was searched."""
        self._bottom = self._span = 0.0
        """A guess at a value with nothing missing below it, and how far it was from the next."""

    def first(self) -> float:
        start = self._request.start
        if not start:
            return 0.0
        self._bottom = max(min(start.eigenvalues[0], start.low.min()), 0)
        last = min(self._request.count, len(start)) - 1
        if last >= SLICE:
            return self._expected(SLICE // 2)
        top = self._expected(last)
        if start.crowded and self._is_too_dense(
            top, top / max(min(start.eigenvalues[last], start.low[last]), top / 2) - 1
        ):
            return self._bottom
        return top

    def is_too_high(self, missing: int, found: int) -> bool:
        """Going lower takes about two more factorisations."""
        needed = max(self._request.count - found, 0)
        if self._request.count <= SLICE or self._lowerings < _MOST_LOWERINGS:
            needed = min(needed, SLICE)
        else:  # a slice cannot be cut out of a multiple eigenvalue
            needed = max(needed, SLICE) * _SLICES_IN_A_CLUSTER
        return missing > needed + max(
            2 * self._affordable, _WHOLE_CLUSTER * bool(self._cluster), needed / 2
        )

    def proves(self, findings: Findings) -> bool:
        """Whether the pairs will do, given that none is missing below the shift."""
        values, residuals, shift, _ = findings
        if len(values) < self._request.count:
            return False
        last = values[self._request.count - 1]
        if self._cluster:
            needed, reach = values <= last * (1 + self._cluster), shift / (1 + self._cluster)
        else:
            needed, reach = slice(self._request.count), shift * (1 + self._slack(findings))
        return last <= reach and bool((residuals[needed] <= self._request.residual).all())

    def next(self, findings: Findings) -> float:
        """After a search that was not enough."""
        values, residuals, shift, doubt = findings
        if (below := int(np.count_nonzero(values < shift))) > self._below:
            self._below, self._lowerings = below, 0
        count, self._floor = self._request.count, shift
        converged = int(np.argmin(np.append(residuals <= self._request.residual, False)))
        unsure = min(converged, len(values) - 1)
        self._bottom, self._span = values[unsure] * (1 - min(residuals[unsure], 1)), 0.0
        if len(values) < count or converged + SLICE < count:
            return self._ahead(findings, min(converged + SLICE // 2, count))

        last, residual = values[count - 1], residuals[count - 1]
        error = _ERROR_PER_RESIDUAL * residual * (residual > self._request.residual)
        can_stop_below = not self._cluster and self._request.precision > _CLEARANCE * doubt
        is_dense = self._has_overshot or self._is_too_dense(last, error)
        if is_dense or (can_stop_below and converged >= count):
            return self._just_below(findings)
        least = last * (1 + self._cluster + _CLEARANCE * doubt)
        room = min(max(error, _CLEARANCE * doubt, _LEAST_MARGIN), CLUSTER_WIDTH)
        return _in_widest_gap(values, least, least * (1 + room))

    def lower(self, findings: Findings, missing: int) -> float:
        """After a shift with too many eigenvalues missing below it."""
        ceiling, self._cluster = findings.shift, 0.0
        self._lowerings += 1
        if len(findings.eigenvalues) >= self._request.count or self._request.count <= SLICE:
            self._has_overshot = True
        if len(findings.eigenvalues) >= self._request.count:
            below = self._just_below(findings)
            if self._floor < below < ceiling:
                return below
        if self._span:  # this is not the first try, so go to the guess itself, and then beyond it
            if ceiling <= self._bottom:
                self._span *= _RETREAT
                self._bottom = ceiling - self._span
            return max(self._bottom, (self._floor + ceiling) / 2 if self._floor < ceiling else 0.0)
        self._span = max(ceiling - self._bottom, _LEAST_MARGIN * ceiling)
        self._bottom = ceiling - self._span
        return self._bottom + self._span * (SLICE / 2 / missing) ** (2 / self._dim)

    def _is_too_dense(self, eigenvalue: float, width: float) -> bool:
        """Whether a range of this relative width may hold more pairs than are worth finding."""
        waves = self._volume * eigenvalue ** (self._dim / 2)
        return _DUCT_DENSITY[self._dim] * waves * width**0.5 > self._affordable + min(
            self._request.count - 1, SLICE
        )

    def _slack(self, findings: Findings) -> float:
        return max(self._request.precision, 2 * _CLEARANCE * findings.doubt * self._has_overshot)

    def _just_below(self, findings: Findings) -> float:
        """Below the last pair by what it may be wrong, or else by what it is likely to be."""
        last = self._request.count - 1
        value, residual = findings.eigenvalues[last], findings.residuals[last]
        distance = 0.9 * self._slack(findings) - findings.doubt
        if residual > self._request.residual:
            distance = max(distance, min(_ERROR_PER_RESIDUAL * residual, 0.5))
        return _in_widest_gap(
            findings.eigenvalues, value / (1 + distance), value / (1 + distance / 2)
        )

    def _ahead(self, findings: Findings, index: int) -> float:
        """Just above where the eigenvalue of this index is likely to be."""
        values, start = findings.eigenvalues, self._request.start
        if index < len(values):
            return _in_widest_gap(values, values[index - 1], values[index] * (1 + CLUSTER_WIDTH))
        if start and index <= len(start):
            return max(self._expected(index - 1), values[-1] * (1 + CLUSTER_WIDTH))
        window = min(len(values) - 1, SLICE // 2)
        spacing = (values[-1] - values[-1 - window]) / max(window, 1)
        return values[-1] + max(spacing * (index + 2 - len(values)), CLUSTER_WIDTH * values[-1])

    def _expected(self, index: int) -> float:
        """Above the range of an eigenvalue of the last level, and its cluster."""
        start = self._request.start
        assert start
        top = max(start.eigenvalues[index], start.high[: index + 1].max())
        return float(top * (1 + 1.5 * self._cluster + _LEAST_MARGIN))


def _in_widest_gap(values: np.ndarray, low: float, high: float) -> float:
    """The point of a range that is farthest from the values, or its lower end if that is clear."""
    candidates = np.linspace(low, high, 9)
    distances = np.abs(candidates[:, None] - values).min(1)
    return float(candidates[np.argmax(distances >= distances.max() / 3)])
