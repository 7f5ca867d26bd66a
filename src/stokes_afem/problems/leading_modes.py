"""Which eigenvalues of a flow to follow from level to level, and each level's values of them.

A search gives candidates: the wanted ones, and guards that a finer mesh may yet put before them.
Each cluster of candidates is then solved for with a shift of its own, at both degrees.
"""

import logging
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.hybridisation import States
from stokes_afem.estimation.dual_weighted import Enrichment
from stokes_afem.estimation.growth_rates import ModeError, mode_errors
from stokes_afem.solvers.navier_stokes.modes import Modes, nearest_modes
from stokes_afem.solvers.navier_stokes.resolvent import Disturbances

logger = logging.getLogger(__name__)

_CLUSTER = 0.01
"""Eigenvalues this close, relatively, share a shift, and may be copies of one."""
_GUARDS, _GUARD_MARGIN = 2, 0.02
"""So many further eigenvalues are checked, if an error of this part of their size would matter."""
_OFF_TARGET = 1e-6
"""A shift stays this far from its target, relatively, so that its matrix is not singular."""


@dataclass(frozen=True)
class Candidate:
    """An eigenvalue with no negative frequency, in normalised units."""

    value: complex
    mode: States
    adjoint: States
    error: ModeError


class LeadingModes:
    """On one level. All methods are collective."""

    def __init__(self, enrichment: Enrichment, count: int, slowest: float) -> None:
        """Errors are relative to the larger of |s| and the `slowest` Stokes eigenvalue."""
        self._enrichment, self._count, self._slowest = enrichment, count, slowest
        self.lower = Disturbances(enrichment.lower, enrichment.lower_flow)
        self._higher = Disturbances(enrichment.higher, enrichment.flow)
        self.found: list[Candidate] = []
        """The least stable first."""
        self._solved = np.zeros(0, complex)

    def scale(self, values: np.ndarray | complex) -> np.ndarray:
        return np.maximum(np.abs(values), self._slowest)

    def add_found(self, values: np.ndarray, dismissed: np.ndarray) -> None:
        """Add those of a search's values that matter, unless they are known or were dismissed."""
        threshold = values[: self._count].real.min()
        rest = values[self._count :]
        guards = rest[rest.real + _GUARD_MARGIN * self.scale(rest) > threshold][:_GUARDS]
        targets = np.append(
            values[: self._count], guards[~self._is_among(guards, dismissed, _CLUSTER)]
        )
        self.add(targets[~self._is_among(targets, self._solved, _CLUSTER / 10)])

    def add(self, targets: np.ndarray) -> None:
        """Solve for the eigenvalues that are nearest to these."""
        left = np.append(targets, targets[targets.imag > 0].conj())
        while (left.imag >= 0).any():
            members = left == left[left.imag >= 0][0]
            while (grown := self._is_among(left, left[members], _CLUSTER)).sum() > members.sum():
                members = grown
            cluster, left = left[members], left[~members]
            width = _CLUSTER * self.scale(cluster[0]) if self._count > 1 else 0.0
            self._add_cluster(nearest_modes(self.lower, self._shift(cluster), len(cluster), width))

    def add_nearest(self, shift: complex) -> None:
        """Solve for the wanted number of eigenvalues nearest to the shift."""
        width = _CLUSTER * self.scale(shift) if self._count > 1 else 0.0
        for count in (self._count, 2 * self._count):
            modes = nearest_modes(self.lower, self._shift(np.array([shift])), count, width)
            if len(upper := np.flatnonzero(modes.values.imag >= 0)) >= self._count:
                break
        values = modes.values[upper[np.argsort(np.abs(modes.values[upper] - shift))][: self._count]]
        if len(modes) == 1:
            self._add_cluster(modes)
        else:
            is_real = values.imag < _OFF_TARGET * self.scale(values)
            self.add(np.where(is_real, values.real, values))

    def _is_among(self, values: np.ndarray, others: np.ndarray, part: float) -> np.ndarray:
        return (np.abs(values[:, None] - others) <= part * self.scale(values)[:, None]).any(1)

    def _shift(self, cluster: np.ndarray) -> complex:
        """It is real for a cluster on the real axis, and well away from some members of none."""
        centre = complex(cluster.mean())
        aside = max(np.abs(cluster - centre).max(), _OFF_TARGET * self.scale(centre))
        return aside + (centre if cluster.imag.min() > 0 else centre.real)

    def _add_cluster(self, modes: Modes) -> None:
        # On a coarse mesh, two targets can lead to one eigenvalue.
        is_new = ~self._is_among(modes.values, self._solved, _OFF_TARGET)
        if not len(modes := modes.chosen(np.flatnonzero(is_new))):
            return
        higher, values = self._enrichment.higher, modes.values
        self._solved = np.concatenate([self._solved, values, values.conj()])
        start = Modes(values, higher.resized(modes.modes), higher.resized(modes.adjoints))
        width = _OFF_TARGET * self.scale(values[0]) if len(modes) > 1 else 0.0
        better = nearest_modes(self._higher, self._shift(values), len(modes), width, start)
        distances, order = np.abs(values[:, None] - better.values), []
        for row in distances:
            order.append(row.argmin())
            distances[:, order[-1]] = np.inf
        errors = mode_errors(self._enrichment, self.lower, modes, better.chosen(np.array(order)))
        logger.debug(
            "cluster %s %s",
            values * higher.stokes.eigenvalue_unit,
            better.values * higher.stokes.eigenvalue_unit,
        )

        for j, (value, error) in enumerate(zip(values, errors, strict=True)):
            one = modes.chosen(np.array([j]))
            has_partner = value.imag != 0 and value.conjugate() in values
            if has_partner and abs(value.imag) <= error.errors[0]:
                # A mesh can split a double real eigenvalue into a conjugate pair.
                part = np.real if value.imag > 0 else np.imag
                sides = (
                    States(*(part(each) + 0j for each in side))
                    for side in (one.modes, one.adjoints)
                )
                self.found.append(Candidate(complex(value.real), *sides, error))
            elif value.imag >= 0:
                self.found.append(Candidate(value, one.modes, one.adjoints, error))
            elif not has_partner:
                sides = (States(*map(np.conj, side)) for side in (one.modes, one.adjoints))
                self.found.append(Candidate(value.conjugate(), *sides, error))
        self.found.sort(key=lambda candidate: -candidate.value.real)
