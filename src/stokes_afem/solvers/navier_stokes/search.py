"""The search for the least stable eigenvalues within a band of frequencies.

A real shift σ maps the imaginary axis onto a circle round the damped spectrum, so the least stable
eigenvalues of all frequencies near σ are exterior ones, and one real factorisation finds them.

Arnoldi's last vector is q(T) v / Π h for the start v, where q has the Ritz values as its roots,
those that restarts dropped included. An eigenvalue μ that no Ritz value stands for can therefore
have at most the part Π h / |q(μ)| in v. SLEPc goes on until that is far below what a random v has,
for every s in the band that is less stable than the values found.
"""

import math

import numpy as np

from stokes_afem.discretisation.hybridisation import States
from stokes_afem.discretisation.navier_stokes import NavierStokes
from stokes_afem.parallel import largest, total
from stokes_afem.solvers.navier_stokes.resolvent import Disturbances, Resolvent

_LEAST_REYNOLDS = 20
"""A shear layer oscillates at less than its rate of shear S, and not at all if U²/(νS) is below
this. That leaves out the corners, where S has no bound.
"""
_BAND_PER_SHIFT = 2
"""The band's end and its low frequencies then take about equally many steps to clear."""
_SHIFT_RATIO, _PATIENCE = 10, 4
"""If only frequencies this much lower are in doubt after so many restarts, they get a shift of
their own, which costs about as much again.
"""
_BASIS, _MOST_RESTARTS = 50, 60
"""Each restart adds half the basis. A band that these do not clear is reported as cut short."""
_CERTAINTY = 100
"""Once in so many starts, a mode's part would be small enough to hide at the band's edge."""
_ASIDE = 1e-3
"""What is less stable by under this part of its size than an eigenvalue counts as its copy."""
_CONVERGED = 1e-7
"""Where disturbances are amplified, false Ritz values can have residuals nearly this small."""
_FARTHEST = 1e3
"""Ritz values beyond this multiple of the shift stand for the eigenvalue at infinity."""


def shear_rates(equations: NavierStokes, flow: States) -> np.ndarray:
    """The root mean square of |∇U| on each cell. Collective."""
    squares = (equations.fields(flow)[0].deviator() ** 2).sum((0, 1, 2))
    return np.sqrt(math.factorial(equations.stokes.mesh.dim) * squares)


def frequency_band(disturbances: Disturbances) -> float:
    """It also holds a wave of the slowest Stokes mode's length that drifts along. Collective."""
    equations, flow, slowest = disturbances.equations, disturbances.flow, disturbances.slowest
    mesh, squares = equations.stokes.mesh, (flow.velocity**2).sum((1, 2))
    squares *= math.factorial(mesh.dim)
    rate = largest(mesh.comm, np.minimum(shear_rates(equations, flow), squares / _LEAST_REYNOLDS))
    drift = math.sqrt(slowest * mesh.comm.allreduce(mesh.volumes @ squares) / mesh.volume)
    # Two digits are enough, and do not depend on the ranks.
    return float(f"{max(rate, 2 * drift, slowest):.1e}")


def search(disturbances: Disturbances, count: int, band: float) -> tuple[np.ndarray, float]:
    """Ritz values, the least stable first, and the frequency that was cleared. Collective."""
    known, outer, slowest = np.zeros(0, complex), band, disturbances.slowest
    while True:
        inner = outer / _SHIFT_RATIO if outer > _SHIFT_RATIO * slowest else 0.0
        with Resolvent(disturbances, outer / _BAND_PER_SHIFT) as resolvent:
            sweep = _Sweep(resolvent, count, known, inner, outer, slowest)
            sweep.run(disturbances.noise())
        band = min(band, sweep.doubts[sweep.doubts >= inner].min(initial=band))
        if not (sweep.doubts < inner).any():
            values = np.append(known, sweep.values)
            return values[np.argsort(-values.real)], float(band)
        known, outer = np.append(known, sweep.values[np.abs(sweep.values) >= inner]), inner


class _Sweep:
    """One shift's Ritz values. It answers for the frequencies up to `outer`."""

    def __init__(
        self,
        resolvent: Resolvent,
        count: int,
        known: np.ndarray,
        inner: float,
        outer: float,
        slowest: float,
    ) -> None:
        """Larger shifts have left the `known` values. A smaller one can take over below `inner`."""
        self._resolvent, self._shift = resolvent, float(resolvent.shift.real)
        self._count, self._known, self._slowest = count, known, slowest
        self._inner, self._outer = inner, outer
        self.values, self.doubts = np.zeros(0, complex), np.zeros(0)
        """The values in its range, and the sizes of s that are not cleared yet."""
        self._dropped, self._ritz = np.zeros(1, complex), np.zeros(0, complex)
        self._heights: list[float] = []
        """Arnoldi's h, one for each step."""
        self._is_finished = False

    def run(self, noise: np.ndarray) -> None:
        resolvent, basis = self._resolvent, _BASIS + 4 * self._count
        comm = resolvent.equations.comm
        image = resolvent.apply(noise[:, None])[:, 0]
        # The first step is scaled to a mode's usual part in the noise.
        size = math.sqrt(comm.allreduce(noise @ noise) / comm.allreduce(len(noise)))
        image /= size

        def multiply(x: np.ndarray, y: np.ndarray) -> None:
            if self._is_finished:  # Arnoldi's method then ends at no further cost.
                y[:] = 0
                return
            self._heights.append(float(total(comm, x @ image)))
            y[:] = image[:] = resolvent.apply(x[:, None])[:, 0]

        eps = resolvent.eigensolver(multiply, image, basis // 2, basis)
        eps.setEigenvalueComparison(self._compare)
        eps.setWhichEigenpairs(eps.Which.USER)
        eps.setTolerances(1e-13, _MOST_RESTARTS)
        eps.setTrackAll(True)
        eps.setMonitor(self._judge)
        eps.setStoppingTest(lambda _, its, most, *__: 2 * (self._is_finished or its >= most))
        resolvent.run(eps)

    def _compare(self, one: complex, other: complex, *_: object) -> int:
        first, second = self._rank(one), self._rank(other)
        return (first < second) - (first > second)

    def _rank(self, inverted: complex) -> float:
        """A restart keeps the least stable Ritz values within the band."""
        if abs(inverted) * _FARTHEST * self._shift < 1:
            return -math.inf
        value = self._shift - 1 / inverted
        return value.real - max(abs(value) - self._outer, 0)

    def _judge(
        self, _: object, restarts: int, __: int, ritz: list[complex], residuals: list[float]
    ) -> None:
        if self._is_finished:
            return
        # The restart dropped as many of the last Ritz values as there have been steps since.
        steps = len(self._heights) - len(self._ritz) - len(self._dropped) + 1
        self._dropped = np.append(self._dropped, self._ritz[max(len(ritz) - steps, 0) :])
        self._ritz = inverted = np.array(ritz, complex)
        kept = (np.abs(inverted) * _FARTHEST * self._shift >= 1) & (inverted.imag >= 0)
        values = self._shift - 1 / inverted[kept]
        sizes = np.maximum(np.abs(values), self._slowest)
        is_rough = np.array(residuals)[kept] > _CONVERGED * sizes * np.abs(inverted[kept])
        # Beyond its range a larger shift has answered. The first keeps what is sure or real there.
        is_beyond = ~is_rough | (values.imag == 0) & (values.real < 0)
        kept = (sizes < self._outer) | is_beyond & (not len(self._known))
        self.values, is_rough = values[kept], is_rough[kept]

        ranked = np.append(self._known, self.values)
        last = ranked[np.argsort(-ranked.real)[: self._count][-1]] if len(ranked) else 0j
        line = last.real + _ASIDE * max(abs(last), self._slowest)
        frequencies = np.append(self._outer * np.linspace(0, 1, 200) ** 2, self.values.imag)
        frequencies = frequencies[frequencies <= self._outer]
        points = 1 / (self._shift - min(line, self._shift / 2) - 1j * frequencies)
        roots = np.append(self._dropped, inverted)
        # The last h comes only with the next step, and is much like the one before it.
        heights = np.log(np.abs([*self._heights, self._heights[-1]]) + 1e-300).sum()
        gains = np.log(np.abs(points[:, None] - roots) + 1e-300).sum(1) - heights
        unsure = np.abs(self.values[is_rough & (self.values.real >= last.real)])
        self.doubts = np.append(frequencies[gains < math.log(_CERTAINTY)], unsure)
        if len(ranked) < self._count:
            self.doubts = np.append(self.doubts, self._inner)
        limit = self._inner if restarts >= _PATIENCE else 0.0
        self._is_finished = not (self.doubts >= limit).any()
