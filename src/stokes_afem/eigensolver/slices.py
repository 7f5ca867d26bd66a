"""The eigenpairs around one shift: all that the count says are missing below it, and some above."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stokes_afem.discretisation.condensed import States
from stokes_afem.eigensolver.lanczos import Lanczos, Noise, RitzPairs
from stokes_afem.eigensolver.request import SPARE_RESIDUAL, Request
from stokes_afem.eigensolver.shift_invert import ShiftInvert
from stokes_afem.eigensolver.solution import CLUSTER_WIDTH

SLICE = 32
"""Pairs for one shift. More would lengthen the Krylov space, and fewer cost more factorisations."""
_BLOCK = 16
"""Wider blocks make a solve no cheaper for each load."""
_CROWD_PROBES = 4
"""Random loads that together reach all parts of a long duct."""
_STEPS = 8
"""If a few pairs have not converged by then, a closer shift is cheaper than going on."""
_STEPS_PER_BLOCK_OF_PAIRS = 3
_MOST_STEPS = 50
_STEPS_BETWEEN_PROBES = 6
"""A block finds no more copies of an eigenvalue than it has vectors, so more are added."""
_DOMINANT = 3
_MARGIN = 2
"""The final states add the linear solves' own residual to that of the iteration."""


@dataclass(frozen=True)
class Slice:
    states: States
    is_complete: bool
    """Whether there is one for each eigenvalue that was missing below the shift."""


class Known(NamedTuple):
    """The pairs that need no finding."""

    eigenvalues: np.ndarray
    rows: np.ndarray
    """Orthonormal velocities, of all of them above `cut`."""
    cut: float
    """Nothing is missing below this, so whatever the search meets there is passed over."""


def search(
    operator: ShiftInvert,
    request: Request,
    known: Known,
    guesses: np.ndarray,
    noise: Noise,
) -> Slice:
    """`guesses` has velocities as rows. Collective."""
    values, rows, cut = known
    below = 1 / (cut - operator.shift) if cut < operator.shift else 0.0
    missing = operator.below - int(np.count_nonzero(values < operator.shift))
    asked = request.count + request.spares - len(values) - missing
    above = int(np.clip(asked, 0, SLICE // 2 if operator.shift else SLICE))
    probes = _CROWD_PROBES if request.start is None or request.start.crowded else 1
    lanczos = Lanczos(operator, rows)
    lanczos.add(guesses, noise.rows(max(probes, min(missing + above + 1, _BLOCK) - len(guesses))))

    patience = _STEPS + _STEPS_PER_BLOCK_OF_PAIRS * (missing + above) // _BLOCK
    for step in range(1, _MOST_STEPS + 1):
        pairs = lanczos.pairs()
        order = _ascending(pairs, below)
        lacking = missing - int(np.count_nonzero(pairs.inverses < below))
        if step == _MOST_STEPS or (lacking <= 0 and step >= patience):
            break
        if lacking > 0 or len(order) < missing + above:
            grown = lanczos.improve(pairs, np.full(len(lanczos), 100.0))
            if not grown or step % _STEPS_BETWEEN_PROBES == 0:
                grown += lanczos.add(noise.rows(int(np.clip(lacking, 2, _BLOCK))))
        else:
            tracked = order[: missing + above]
            grown = lanczos.improve(pairs, _excess(pairs, tracked, values, request))
        if not grown:
            break
    kept, further = np.split(order[: missing + above + _BLOCK], [max(missing + above, 1)])
    # A solve magnifies its errors along the pairs next to the shift, so Rayleigh–Ritz needs them.
    is_useful = pairs.inverses[further] > _DOMINANT * np.abs(pairs.inverses[kept]).min()
    if request.spares:  # and any further rivals are mixed into the spares
        limit = pairs.eigenvalues[kept[-1]] * (1 + request.rivalry)
        is_useful |= operator.shift + 1 / pairs.inverses[further] < limit
    kept = np.append(kept, further[is_useful])
    return Slice(lanczos.states(pairs.weights[:, kept]), lacking == 0)


def _ascending(pairs: RitzPairs, below: float) -> np.ndarray:
    """By s + 1/μ, without the pairs that stand for no finite eigenvalue above the cut."""
    zero = 1e-13 * np.abs(pairs.inverses).max()
    finite = np.flatnonzero((pairs.inverses > zero) | (pairs.inverses < min(below, -zero)))
    return finite[np.argsort(1 / pairs.inverses[finite])]


def _excess(
    pairs: RitzPairs, tracked: np.ndarray, known: np.ndarray, request: Request
) -> np.ndarray:
    """Each pair's residual over what it may be; 0 if it is good enough, or not tracked."""
    values = np.maximum.accumulate(pairs.eigenvalues[tracked]) if len(tracked) else np.zeros(0)
    everything = np.sort(np.concatenate([known, values]))
    last = everything[request.count - 1] if len(everything) >= request.count else np.inf
    accurate = values <= last * (1 + CLUSTER_WIDTH * request.whole_cluster)
    residuals, is_below = pairs.residuals[tracked], pairs.inverses[tracked] < 0
    widths = np.sqrt(is_below * pairs.widths[tracked] / request.precision)
    ratios = np.maximum(_MARGIN * residuals / request.residual, widths)
    ratios = np.where(accurate, ratios, residuals / SPARE_RESIDUAL)
    excess = np.zeros(len(pairs.inverses))
    excess[tracked] = ratios * (ratios > 1)
    return excess
