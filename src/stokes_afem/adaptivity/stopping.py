"""Whether a level is the last."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stokes_afem.adaptivity.assessment import Assessment
from stokes_afem.adaptivity.settings import Settings

if TYPE_CHECKING:
    from stokes_afem.bounds.certifier import Enclosure

_NEAR_THE_FLOOR = 1.5
"""An error within this factor of what no refinement removes is as small as it gets."""


@dataclass(frozen=True)
class Verdict:
    """A level's assessment and, in a certified run, its bounds."""

    assessment: Assessment
    enclosure: "Enclosure | None"

    @property
    def errors(self) -> np.ndarray:
        """What the tolerance applies to."""
        return self.enclosure.relative_widths if self.enclosure else self.assessment.relative_errors

    @property
    def floor(self) -> np.ndarray:
        """The part of that which no refinement removes."""
        return np.array([self.enclosure.floor]) if self.enclosure else self.assessment.floor

    def is_at_floor(self, tol: float | None) -> bool:
        return bool((self.errors <= np.maximum(tol or 0, _NEAR_THE_FLOOR * self.floor)).all())


def stop_reason(verdict: Verdict, settings: Settings, levels: int, can_remesh: bool) -> str | None:
    if verdict.enclosure and verdict.enclosure.obstacle:
        return verdict.enclosure.obstacle
    if settings.tol and (verdict.errors <= settings.tol).all():
        return "tolerance"
    if levels >= (settings.max_levels or math.inf):
        return "max_levels"
    if not verdict.is_at_floor(settings.tol):
        return None
    if verdict.assessment.wall_errors.max() < verdict.assessment.rounding_errors.max():
        return "rounding"
    return None if can_remesh else "geometry"
