"""The next level under hp-adaptivity: a graded mesh for each likely degree, and the cheapest."""

import math
from typing import NamedTuple

import numpy as np

from stokes_afem.adaptivity import degrees
from stokes_afem.adaptivity.hp.forecast import Forecast
from stokes_afem.adaptivity.hp.grading import grade
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.adaptivity.stopping import exceeded_limit
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.linear_algebra import cost
from stokes_afem.mesh.mesh import Mesh

_MOST_GROWTH, _FEW_CELLS, _LARGEST_RAISE = 12, 2000, 4
"""A mesh may grow by this factor and these cells, and the degree by this. Forecasts reach no
farther.
"""
_ERROR_PER_SECONDS = {2: 3.0, 3: 1.2}
"""The error falls roughly by this power of the time, which prices a mesh that falls short."""
_HIGHER_IS_SAFER = 1.25
"""A higher degree is forecast more reliably than more cells are, and may cost this much more."""
_WORTH_COMPARING = 0.3
"""Grading for another degree takes time too, so it cannot pay for a level of fewer seconds."""


class Graded(NamedTuple):
    stokes: DiscreteStokes
    ancestors: np.ndarray
    error: float
    """The forecast sum of the cells' errors."""
    seconds: float
    """The predicted time of this level, or of the one after it if this falls short."""
    obstacle: str
    """The reason to stop, if it falls short and is no larger than the last level."""


class Grader:
    """Grades the estimated level's mesh, within the run's limits. All methods are collective."""

    def __init__(self, estimate: Estimate, settings: Settings) -> None:
        self._stokes, self._workload, self._settings = estimate.stokes, estimate.workload, settings
        self._size, self._forecast = cost.Size.of(estimate.stokes), Forecast(estimate)

    def graded(self, degree: int, target: float, most: float = math.inf) -> Graded:
        """Refine toward the target for the errors' sum, up to `most` predicted seconds."""
        stokes, size, obstacle = self._stokes.of_degree(degree), self._size, "rounding"
        most_cells = _MOST_GROWTH * size.cells + _FEW_CELLS

        def is_allowed(mesh: Mesh) -> bool:
            nonlocal obstacle
            grown = size.grown(mesh.cell_count, degree)
            if limit := exceeded_limit(stokes.on(mesh), self._workload, self._settings, grown):
                obstacle = limit
            is_near = mesh.cell_count <= most_cells
            return not limit and is_near and cost.least_seconds(grown, self._workload) <= most

        errors = self._forecast.errors(degree)
        mesh, ancestors, error = grade(stokes, errors, target, is_allowed)
        # A mesh's own fill can exceed the one that was predicted from its number of cells.
        while mesh is not stokes.mesh and exceeded_limit(
            stokes.on(mesh), self._workload, self._settings
        ):
            most_cells, obstacle = mesh.cell_count - 1, "memory"
            mesh, ancestors, error = grade(stokes, errors, target, is_allowed)
        seconds = cost.least_seconds(cost.Size.of(stokes.on(mesh)), self._workload)
        seconds *= max(error / target, 1) ** (1 / _ERROR_PER_SECONDS[mesh.dim])
        return Graded(stokes.on(mesh), ancestors, error, seconds, obstacle)

    def cheapest(self, target: float) -> Graded:
        """Compare the degrees up to the first that needs no more cells."""
        stokes, workload, size = self._stokes, self._workload, self._size
        top = current = stokes.scheme.degree
        while top < min(current + _LARGEST_RAISE, degrees.HIGHEST[stokes.mesh.dim]):
            is_enough = stokes.mesh.comm.allreduce(np.sum(self._forecast.errors(top))) <= target
            if is_enough or exceeded_limit(stokes.of_degree(top + 1), workload, self._settings):
                break
            top += 1
        # The likeliest comes first, so that the others' grading can be cut short.
        first = min(max(degrees.natural_degree(stokes, self._settings), current), top)
        best = self.graded(first, target)
        for degree in sorted(range(current, top + 1), key=lambda k: (abs(k - first), -k))[1:]:
            chosen = best.stokes.scheme.degree
            bound = best.seconds * _HIGHER_IS_SAFER ** np.sign(degree - chosen)
            is_likely = best.seconds >= _WORTH_COMPARING and degree >= chosen - 1
            if is_likely and cost.least_seconds(size.grown(size.cells, degree), workload) < bound:
                other = self.graded(degree, target, bound)
                if other.seconds < bound and other.error <= max(target, best.error):
                    best = other
        return best
