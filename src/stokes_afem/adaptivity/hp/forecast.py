"""How much of each cell's error is singular, and what a higher degree would leave of it.

Where the velocity behaves like r^α at a corner or an edge, polynomials of degree k miss a part of
the cell's energy that falls only like k^(−4α). Elsewhere the error is that of a plane wave.
"""

import numpy as np

from stokes_afem.adaptivity.hp.grading import Errors
from stokes_afem.estimation.calibration import SINGULAR_EXPONENT
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.estimation.waves import phase_squared, wave_error
from stokes_afem.mesh.mesh import Mesh

_SMOOTH_AT_RIDGES = 2
"""A mode is steeper at a ridge than elsewhere, so its smooth error is this many times a wave's."""
_SMOOTH_AT_EDGES = 3
"""At a re-entrant edge in 3D it is this many times more again, as higher degrees show."""
_SLOWEST_DECAY = 0.5
"""Even on a cell that does not resolve the wave yet, a degree is taken to leave at most this."""
_KINK_CONSTANT, _DEGREE_OFFSET = {2: 10, 3: 3}, 1.5
"""A ridge leaves at most constant × (1 − α)² (k + offset)^(−4α) of its cell's energy as error. The
offset makes the asymptotic law usable down to degree 0.
"""
_LEAST_SINGULAR_PART = 0.3
"""Even where a wave could explain all the error, a re-entrant ridge has this part of that bound."""
_KINKS = 1.3
"""That bound holds below this exponent, where the wall is nearly flat or re-entrant."""
_MILDEST = 9
"""No degree that a run reaches can notice a ridge with a larger exponent than this."""


class Forecast:
    """Making one is collective."""

    def __init__(self, estimate: Estimate) -> None:
        mesh, degree = estimate.stokes.mesh, estimate.stokes.scheme.degree
        energies, missed = estimate.cell_energies, estimate.cell_energy_errors
        exponents = np.minimum(estimate.stokes.boundary.cell_exponents, _MILDEST)
        self._degree, self._exponents = degree, exponents

        phases = phase_squared(mesh.volumes, mesh.dim, estimate.wavenumber_squared)
        as_wave = _SMOOTH_AT_RIDGES * energies * wave_error(phases, degree)
        as_kink = _KINK_CONSTANT[mesh.dim] * (1 - exponents) ** 2
        as_kink *= (degree + _DEGREE_OFFSET) ** (-4 * exponents)
        at_ridge = exponents < _MILDEST
        by_wave = _local_ratio(mesh, as_wave * at_ridge, missed * at_ridge)
        by_kink = _local_ratio(mesh, as_kink * energies * at_ridge, missed * at_ridge)
        singular = np.where(exponents < _KINKS, np.minimum(1 - by_wave, by_kink), 1 - by_wave)
        least = np.where(exponents < 1, _LEAST_SINGULAR_PART * np.minimum(by_kink, 1), 0)
        if mesh.dim == 3:
            # Cells at an edge are too large for either model to be close, so both get their part.
            in_proportion = by_kink / np.maximum(by_kink + _SMOOTH_AT_EDGES * by_wave, 1e-300)
            singular = np.where(exponents < SINGULAR_EXPONENT, in_proportion, singular)
        singular = np.where(at_ridge, np.clip(singular, least, 1), 0)
        self._errors = Errors(
            estimate.cell_errors * (1 - singular), estimate.cell_errors * singular
        )
        # The rest of the error is fitted by a wave, which says how fast it falls with the degree.
        smooth = _local_ratio(mesh, missed * (1 - singular), energies)
        self._phases = (smooth / wave_error(1.0, degree)) ** (1 / (degree + 1))
        self._least_decay = estimate.cell_decays
        if mesh.dim == 3 and estimate.stokes.boundary.least_exponent < SINGULAR_EXPONENT:
            # What no wave explains comes from an edge nearby. That falls by the same factor with
            # each degree, as it has so far.
            explained = _local_ratio(mesh, as_wave, missed * (1 - singular))
            self._least_decay = smooth ** (1 / (degree + 1)) / (1 + explained)

    def errors(self, degree: int) -> Errors:
        """The errors that the same cells would have at this degree."""
        decay = np.ones(len(self._phases))
        for order in range(self._degree + 2, degree + 2):
            decay *= np.clip(self._phases / order**2, self._least_decay, _SLOWEST_DECAY)
        ratio = (self._degree + _DEGREE_OFFSET) / (degree + _DEGREE_OFFSET)
        algebraic = np.maximum(ratio ** (4 * self._exponents), decay)
        return Errors(self._errors.smooth * decay, self._errors.singular * algebraic)


def _local_ratio(mesh: Mesh, numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    """The ratio of the sums over each cell's neighbours, since its own may be an accident."""
    above, below = (
        mesh.nodes.sum(np.broadcast_to(values, mesh.vertices.T.shape))[mesh.nodes.of_cells].sum(1)
        for values in (numerators, denominators)
    )
    return above / np.maximum(below, 1e-300)
