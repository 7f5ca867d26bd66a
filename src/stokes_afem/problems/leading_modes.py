"""A level's least stable eigenvalues, from rough values of them.

Those are of the wanted ones, and of guards that a finer mesh may yet put before them. Each cluster
is solved for with a shift of its own, at both degrees.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stokes_afem.discretisation.navier_stokes import mapped
from stokes_afem.estimation.dual_weighted import Enrichment
from stokes_afem.estimation.growth_rates import GROWTH, WHOLE, Eigenvalue, estimated
from stokes_afem.solvers.navier_stokes.modes import Modes, nearest_modes
from stokes_afem.solvers.navier_stokes.resolvent import Disturbances

_CLUSTER = 0.01
"""Eigenvalues this close, relatively, share a shift, and may be copies of one."""
_GUARDS, _GUARD_MARGIN = 2, 0.02
"""So many further eigenvalues are checked, if an error of this part of their size would matter."""
_SAME = 1e-6
"""Closer values are taken for one. A shift stays this far off, so that its matrix is regular."""


class LeadingModes:
    """All methods are collective."""

    def __init__(self, enrichment: Enrichment, count: int, slowest: float) -> None:
        self._enrichment, self._count, self._solved = enrichment, count, np.zeros(0, complex)
        self.lower = Disturbances(enrichment.lower, enrichment.lower_flow, slowest)
        self._higher = Disturbances(enrichment.higher, enrichment.flow, slowest)
        self.found: list[Eigenvalue] = []
        """The least stable come first, and none has a negative frequency."""

    @property
    def guards(self) -> list[Eigenvalue]:
        """Those beyond the wanted ones that may yet overtake them, and that a mesh can resolve."""
        last = self.found[self._count - 1]
        return [
            each
            for each in self.found[self._count :]
            if each.value.real + each.errors[GROWTH] > last.value.real - last.errors[GROWTH]
            and each.errors[GROWTH] > each.rounding
        ]

    def add_found(self, values: np.ndarray, dismissed: np.ndarray) -> None:
        """Add those of a search's values that matter, unless they are known or were dismissed."""
        wanted, rest = np.split(values, [self._count])
        reach = rest.real + _GUARD_MARGIN * self.lower.scale(rest)
        guards = rest[reach > wanted.real.min(initial=np.inf)][:_GUARDS]
        targets = np.append(wanted, guards[~self._is_among(guards, dismissed, _CLUSTER)])
        self.add(targets[~self._is_among(targets, self._solved, _CLUSTER / 10)])
        # If a Ritz value was false, the search has not cleared the way down to the true one.
        for j, (each, seen) in enumerate(zip(self.found, wanted, strict=False)):
            gap = (seen - each.solved).real
            if gap > _CLUSTER * self.lower.scale(seen):
                self.found[j] = replace(each, rounding=max(each.rounding, gap))

    def add(self, targets: np.ndarray) -> None:
        """Solve for the eigenvalues that are nearest to these."""
        left = np.append(targets, targets[targets.imag > 0].conj())
        while (left.imag >= 0).any():
            members = left == left[left.imag >= 0][0]
            while (grown := self._is_among(left, left[members], _CLUSTER)).sum() > members.sum():
                members = grown
            self._add_cluster(self._nearest(left[members], int(members.sum())))
            left = left[~members]

    def add_nearest(self, shift: complex) -> None:
        """Solve for the wanted number of eigenvalues nearest to the shift. A pair counts once."""
        for count in (self._count, 2 * self._count):
            modes = self._nearest(np.array([shift]), count)
            if len(values := modes.values[modes.values.imag >= 0]) >= self._count:
                break
        if len(modes.values) == 1:
            self._add_cluster(modes)
        else:
            self.add(values[np.argsort(np.abs(values - shift))][: self._count])

    def _nearest(self, cluster: np.ndarray, count: int) -> Modes:
        width = _CLUSTER * self.lower.scale(cluster[0]) if self._count > 1 else 0.0
        return nearest_modes(self.lower, self._shift(cluster), count, width)

    def _is_among(self, values: np.ndarray, others: np.ndarray, part: float) -> np.ndarray:
        return (np.abs(values[:, None] - others) <= part * self.lower.scale(values)[:, None]).any(1)

    def _shift(self, cluster: np.ndarray) -> complex:
        """It is real for a cluster on the real axis, and about equally far from all members."""
        centre = complex(cluster.mean())
        aside = max(np.abs(cluster - centre).max(), _SAME * self.lower.scale(centre))
        return complex(centre.real + aside, centre.imag if cluster.imag.min() > 0 else 0)

    def _add_cluster(self, modes: Modes) -> None:
        # On a coarse mesh, two targets can lead to one eigenvalue.
        modes = modes.chosen(np.flatnonzero(~self._is_among(modes.values, self._solved, _SAME)))
        if not len(values := modes.values):
            return
        self._solved = np.concatenate([self._solved, values, values.conj()])
        width = _SAME * self.lower.scale(values[0]) if len(values) > 1 else 0.0
        better = nearest_modes(self._higher, self._shift(values), len(values), width, modes)
        distances, order = np.abs(values[:, None] - better.values), []
        for row in distances:
            order.append(int(row.argmin()))
            distances[:, order[-1]] = np.inf
        cluster = list(estimated(self._enrichment, self.lower, modes, better.chosen(order)))
        for each in cluster:
            has_partner = each.value.imag and each.value.conjugate() in (e.value for e in cluster)
            if has_partner and abs(each.value.imag) <= each.errors[WHOLE]:
                # A mesh can split a double real eigenvalue into a conjugate pair.
                part = np.real if each.value.imag > 0 else np.imag
                self.found.append(_changed(each, complex(each.value.real), part))
            elif each.value.imag >= 0:
                self.found.append(each)
            elif not has_partner:
                self.found.append(_changed(each, each.value.conjugate(), np.conj))
        self.found.sort(key=lambda each: -each.value.real)


def _changed(eigenvalue: Eigenvalue, value: complex, change: Callable) -> Eigenvalue:
    mode, adjoint = mapped(change, eigenvalue.mode), mapped(change, eigenvalue.adjoint)
    return replace(eigenvalue, value=value, mode=mode, adjoint=adjoint)
