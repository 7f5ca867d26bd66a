"""The estimated errors of one level, in the form that any problem gives the loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.linear_algebra.cost import Workload

ROUNDING = 3e-13
"""The relative error that rounding may leave in any value. Nearly uniform flows add more."""
_SAFETY = 1.2
"""On random polygons the expected range has fallen short of the error by up to 15%."""
_SHARP = 3
"""An estimate within this factor of the error is as sharp as the manual promises."""
_USUAL_PART = 0.6
"""The ends of a range are worst cases. Errors nearly always fall within this middle part of it."""
_LIKELY_PART = 0.2
"""Errors fall within this middle part of the range more often than not."""
_NEAR_THE_FLOOR = 1.5
"""An error within this factor of what no refinement removes is as small as it gets."""


@dataclass(frozen=True)
class Estimate:
    """Errors are relative. Arrays have an entry for each value, or for each of a rank's cells."""

    stokes: DiscreteStokes
    values: np.ndarray
    """The normalised quantities that the tolerance applies to, such as eigenvalues."""
    ranges: np.ndarray
    """(2, values): the exact values are expected between these."""
    rounding_errors: np.ndarray
    wall_errors: np.ndarray
    """The errors that the curved walls may cause by lying off the true ones."""

    estimator_squared: float
    """θ² or η² as it is reported, so in the user's units."""
    indicators: np.ndarray
    """The normalised θ_T² or η_T², by which the paper's strategy marks."""
    cell_errors: np.ndarray
    """Each cell's part in the sum of the `errors`, which the hp strategy reduces."""
    cell_energies: np.ndarray
    cell_energy_errors: np.ndarray
    """Each cell's part in the energy, and in its error. Their ratio shows the local smoothness."""
    cell_wall_errors: np.ndarray
    wavenumber_squared: float | np.ndarray
    """The square of the wavenumber of the finest field that has to be resolved, or each cell's."""

    workload: Workload
    """What the next solve has to compute."""
    start: Any = None
    """What the next solve starts from: a dataclass of the problem's own, whose `fields` are
    (cells, polynomials, fields, components) coefficients. The loop carries them to the next mesh.
    """
    widths: np.ndarray | None = None
    """What the tolerance applies to, if the problem sets that itself, as with bounds."""
    cell_decays: np.ndarray | float = 0.0
    """The part of each cell's error that the last degree left, if the problem has measured that."""
    obstacle: str | None = None
    """A reason to stop that the problem has found itself."""

    @property
    def errors(self) -> np.ndarray:
        """What is compared with the tolerance."""
        return self.estimated_errors if self.widths is None else self.widths

    @property
    def estimated_errors(self) -> np.ndarray:
        return _SAFETY * np.abs(self.ranges / self.values - 1).max(0) + self.floor

    @property
    def floor(self) -> np.ndarray:
        """The errors that no refinement removes."""
        return self.rounding_errors + self.wall_errors

    def is_at_floor(self, tol: float | None) -> bool:
        return bool((self.errors <= np.maximum(tol or 0, _NEAR_THE_FLOOR * self.floor)).all())

    @property
    def likely_errors(self) -> np.ndarray:
        """What the `estimated_errors` would probably be with narrower ranges."""
        least, most = self.ranges / self.values - 1
        return _SAFETY * np.abs(least + most) / 2 + _LIKELY_PART * (most - least) / 2

    @property
    def is_sharp(self) -> bool:
        """Whether the largest estimate is safely close to the largest error."""
        least, most = self.ranges / self.values - 1
        at_least = np.maximum(np.abs(least + most) - _USUAL_PART * (most - least), 0) / 2
        # Eigenvalues are reported with absolute errors, so for them that has to hold both ways.
        scales = [1] if self.workload.flows else [1, self.values]
        return all(
            (scale * self.estimated_errors).max() < _SHARP * (scale * (at_least + self.floor)).max()
            for scale in scales
        )
