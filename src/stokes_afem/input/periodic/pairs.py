"""The pairs of sides that the user names."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.unchecked import place
from stokes_afem.validation import as_list

type Periodic = str | Sequence[int | str] | Iterable[str | Sequence[int | str]] | None
_AXES = ("x", "y", "z")
_RANK_TOLERANCE = 1e-4
"""Normalised periods are linearly dependent if a singular value is below this. It lies between the
rounding in a file and the skew of any real unit cell."""


@dataclass(frozen=True)
class SidePair:
    """Two tags, names or planes. The period leads from the near one to the far one."""

    near: int | str
    far: int | str
    axis: int | None = None
    """The axis that named the pair, if one did. The period then has to lie along it."""

    def __str__(self) -> str:
        return f"--periodic {f'{self.near}:{self.far}' if self.axis is None else _AXES[self.axis]}"

    def mismatch(self, what: str, where: np.ndarray, period: np.ndarray) -> InputError:
        """The error for something on one side that has no image on the other."""
        return InputError(
            f"the sides of {self} do not match: the {what} at {place(where)} has no image at "
            f"{place(where + period)}"
        )


def side_pairs(periodic: object) -> tuple[SidePair, ...]:
    """Parse one item or a list of them. Each is an axis, "TAG:TAG" or a pair of tags."""
    items = as_list(periodic)
    if _are_two_tags(items) and not any(map(_names_both_sides, items)):
        items = [items]
    return tuple(map(_side_pair, items))


def check_independent(pairs: Sequence[SidePair], periods: np.ndarray, width: float) -> None:
    lengths = np.linalg.norm(periods, axis=1)
    for count, (pair, length) in enumerate(zip(pairs, lengths, strict=True), start=1):
        if length <= np.finfo(np.float32).eps * width:
            raise InputError(f"the two sides of {pair} are in the same place")
        directions = periods[:count] / lengths[:count, None]
        if np.linalg.matrix_rank(directions, _RANK_TOLERANCE) < count:
            raise InputError(
                f"the periods must be independent, but {place(periods[count - 1])} of {pair} "
                f"depends on {' and '.join(map(place, periods[: count - 1]))}"
            )


def _side_pair(item: object) -> SidePair:
    if isinstance(item, str) and (axis := item.strip().lower()) in _AXES:
        return SidePair(f"{axis}=min", f"{axis}=max", _AXES.index(axis))
    tags = [part.strip() for part in item.split(":")] if isinstance(item, str) else as_list(item)
    if not _are_two_tags(tags) or "" in tags:
        raise InputError(f"periodic must be x, y, z, TAG:TAG or a pair of tags, not {item!r}")
    near, far = (tag if isinstance(tag, str) else int(tag) for tag in tags)
    return SidePair(near, far)


def _are_two_tags(items: list[Any]) -> bool:
    return len(items) == 2 and all(
        isinstance(item, str | numbers.Integral) and not isinstance(item, bool) for item in items
    )


def _names_both_sides(item: object) -> bool:
    return isinstance(item, str) and (":" in item or item.strip().lower() in _AXES)
