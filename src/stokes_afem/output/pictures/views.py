"""Where in a large domain things happen, so that a picture can show that part."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from stokes_afem.discretisation.fields import Fields
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.parallel import from_root, gathered

_TAIL = 0.15
"""Along each axis, this part of a field's weight is left out at each end: a wake has a long one."""
_WIDENING = 2.5
"""A view is this many times as wide as the rest, which shows its surroundings."""
_SHORTEST_SIDE = 0.35
"""Each side is at least this part of the longest, where the domain allows."""
_WORTH_ZOOMING = 0.3
"""A view is widened to the whole domain unless it has less than this part of its volume."""


@dataclass(frozen=True)
class View:
    """In the user's units. Making one is collective."""

    centre: np.ndarray
    """The slices of a 3D domain go through this point."""
    window: np.ndarray | None
    """The lower and the upper corner of what is shown, or None for the whole domain."""

    @classmethod
    def of_flow(cls, mesh: Mesh, flow: Fields) -> Self:
        """By the dissipation, since a uniform stream has energy but nothing to show."""
        return cls._around(mesh, (flow.deviator() ** 2).sum((0, 1, 2)))

    @classmethod
    def of_modes(cls, mesh: Mesh, *modes: Sequence[Fields]) -> Self:
        """By the product of their squared speeds. Each is given by its real and imaginary parts."""
        squares = [sum((part.velocity**2).sum((0, 1)) for part in mode) for mode in modes]
        return cls._around(mesh, np.prod(squares, axis=0))

    @classmethod
    def _around(cls, mesh: Mesh, density: np.ndarray) -> Self:
        # A fluid at rest counts as evenly spread.
        weights = gathered(mesh.comm, (density + np.finfo(float).tiny ** 0.5) * mesh.volumes)
        corners = gathered(mesh.comm, mesh.box.in_user_units(mesh.corners))
        lower, upper = np.array([mesh.box.lower, mesh.box.upper])

        def quantile(points: np.ndarray, part: float) -> np.ndarray:
            return np.quantile(points, part, axis=0, weights=weights, method="inverted_cdf")

        def view() -> tuple[np.ndarray, np.ndarray | None]:
            low, high = quantile(corners.min(1), _TAIL), quantile(corners.max(1), 1 - _TAIL)
            sides = _WIDENING * np.maximum(high - low, _SHORTEST_SIDE * (high - low).max())
            sides = np.minimum(sides, upper - lower)
            start = np.clip((low + high - sides) / 2, lower, upper - sides)
            is_small = (sides / (upper - lower)).prod() < _WORTH_ZOOMING
            centre = np.average(corners.mean(1), 0, weights).clip(low, high)
            return centre, np.array([start, start + sides]) if is_small else None

        return cls(*from_root(mesh.comm, view))
