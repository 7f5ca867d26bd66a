"""What a run returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stokes_afem.adaptivity.digits import eigenvalue_table
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.eigensolver.spectrum import Spectrum

STOP_REASONS = {
    "tolerance": "the tolerance was met",
    "max_levels": "the limit on levels was reached",
    "max_dofs": "the next level would exceed the limit on unknowns",
    "memory": "the next level would not fit into memory",
    "rounding": "rounding errors allow no further digits",
    "geometry": "the description of the curved walls allows no further digits",
    "interrupted": "the run was interrupted",
    "solver_failure": "the solve on the next level failed",
    "write_failure": "the results could not be written",
    "hypothesis": "a hypothesis of the bounds failed",
    "unfinished": "the run had not finished when it was stored",
}


@dataclass(frozen=True, eq=False)
class Level:
    """One solve of the loop."""

    ndofs: int
    ncells: int
    degree: int
    eigenvalues: np.ndarray
    error_estimates: np.ndarray
    """Of the absolute errors."""
    estimator_squared: float
    """θ² or η², summed over the modes."""
    seconds: float
    stage_seconds: Mapping[str, float] = field(repr=False)
    lower_bounds: np.ndarray | None = field(default=None, repr=False)
    upper_bounds: np.ndarray | None = field(default=None, repr=False)
    no_bounds_reason: str | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The last level's modes, the levels before it, and why there were no more."""

    spectrum: Spectrum
    history: tuple[Level, ...]
    stop_reason: str
    settings: Settings

    @property
    def eigenvalues(self) -> np.ndarray:
        return self.history[-1].eigenvalues

    @property
    def error_estimates(self) -> np.ndarray:
        """Of the absolute errors."""
        return self.history[-1].error_estimates

    @property
    def lower_bounds(self) -> np.ndarray | None:
        """None unless the last level was certified."""
        return self.history[-1].lower_bounds

    @property
    def upper_bounds(self) -> np.ndarray | None:
        return self.history[-1].upper_bounds

    def __repr__(self) -> str:
        last = self.history[-1]
        lines = eigenvalue_table(
            last.eigenvalues, last.error_estimates, last.lower_bounds, last.upper_bounds
        )
        if last.no_bounds_reason:
            lines.append(f"No bounds: {last.no_bounds_reason}.")
        levels = f"{len(self.history)} level{'s' * (len(self.history) > 1)}"
        lines.append(
            f"{levels}, degree {last.degree}, N = {last.ndofs:,}: {STOP_REASONS[self.stop_reason]}."
        )
        return "\n".join(lines)
