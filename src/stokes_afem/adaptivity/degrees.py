"""The choice of degree before any error is known. All functions are collective."""

import math

from stokes_afem.adaptivity.settings import DEFAULT_TOLERANCE, Settings
from stokes_afem.adaptivity.stopping import exceeded_limit
from stokes_afem.discretisation.scheme import MAX_DEGREE
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.estimation import waves
from stokes_afem.linear_algebra import cost
from stokes_afem.linear_algebra.cost import Workload

HIGHEST = {2: 9, 3: MAX_DEGREE[3] - 1}
"""Rounding grows beyond these, and one degree is kept in reserve for degree enrichment."""
_AT_CORNERS, _SMOOTH = {2: (0.8, 0.4), 3: (0.6, 1.2)}, {2: (0.55, 0.4), 3: (1.0, 0.0)}
"""The degree that is fastest on a coarse mesh is about slope × digits + offset, with these. It is
linear because the error of hp elements falls exponentially with the degree.
"""
_PER_DECADE_OF_MODES = 0.5
"""In 2D, the shorter waves of ten times the modes are worth this much more."""
_MOST_DIGITS = 13
"""Rounding allows no more digits than this."""
_DIGITS_PER_DEGREE = 2.5
"""One degree gives this many digits on a mesh so fine that a higher one is not worth its cost."""
_COMFORTABLE_SIZE = 150_000
"""A level with this N takes a second or two, so up to there the natural degree does no harm."""
_ROOM_TO_REFINE = 4
"""The first level takes at most one part in so many of `max_dofs`, so that others can follow."""
_FIRST_BUDGET = 0.35
"""A first degree that may be raised later can take only these predicted seconds."""
_BUDGET_FOR_DEGREE_ONE = 2.0
"""Degree 0 says so much less about the error that it is worth these seconds to avoid it."""
_RESOLVED = 0.08
"""With a larger relative error than this, a first level's errors point to the wrong places."""


def first_degree(stokes: DiscreteStokes, workload: Workload, settings: Settings) -> int:
    """For a run that may raise it, the highest degree that is cheap or that the modes need."""
    size, natural = cost.Size.of(stokes), natural_degree(stokes, settings)
    phase = waves.expected_phase_squared(stokes.mesh, workload.modes)
    for degree in range(HIGHEST[stokes.mesh.dim]):
        budget = _FIRST_BUDGET if degree else _BUDGET_FOR_DEGREE_ONE
        is_costly = cost.least_seconds(size.grown(size.cells, degree + 1), workload) > budget
        is_enough = waves.wave_error(phase, degree) < _RESOLVED and (degree >= natural or is_costly)
        if is_enough or not _is_allowed_first(stokes.of_degree(degree + 1), workload, settings):
            return degree
    return HIGHEST[stokes.mesh.dim]


def fixed_degree(stokes: DiscreteStokes, workload: Workload, settings: Settings) -> int:
    """The degree of a run that keeps it: the user's, or one that is lower on a finer mesh."""
    if settings.degree is not None:
        return settings.degree
    least = max(1, round(_digits(stokes, settings) / _DIGITS_PER_DEGREE))
    for degree in range(natural_degree(stokes, settings), 0, -1):
        first = stokes.of_degree(degree)
        is_small = degree <= least or first.ndofs <= _COMFORTABLE_SIZE
        if is_small and _is_allowed_first(first, workload, settings):
            return degree
    return 0


def natural_degree(stokes: DiscreteStokes, settings: Settings) -> int:
    """The degree that is fastest on a coarse mesh. More digits, modes and corners call for more."""
    n, exponent = stokes.mesh.dim, stokes.boundary.least_exponent
    is_smooth = exponent == math.inf if n == 2 else exponent > 1
    slope, offset = (_SMOOTH if is_smooth else _AT_CORNERS)[n]
    best = slope * _digits(stokes, settings) + offset
    if n == 2 and settings.modes:
        best += _PER_DECADE_OF_MODES * math.log10(settings.modes)
    return max(min(round(best), HIGHEST[n]), 2)


def _digits(stokes: DiscreteStokes, settings: Settings) -> float:
    """How many correct digits the run needs. Bounds take about one more than their width."""
    asked = min(-math.log10(settings.tol or DEFAULT_TOLERANCE[stokes.mesh.dim]), _MOST_DIGITS)
    return asked + 1 if settings.certify else asked


def _is_allowed_first(stokes: DiscreteStokes, workload: Workload, settings: Settings) -> bool:
    """Whether the limits allow this as the first level."""
    needs_room = settings.max_levels != 1 and stokes.scheme.degree > 1
    if needs_room and _ROOM_TO_REFINE * stokes.ndofs > (settings.max_dofs or math.inf):
        return False
    return not exceeded_limit(stokes, workload, settings)
