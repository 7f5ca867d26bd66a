"""The options that shape a domain, checked."""

import numbers
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from stokes_afem.errors import InputError
from stokes_afem.input.periodic.pairs import Periodic, SidePair, side_pairs
from stokes_afem.input.planes import Plane, parse_plane
from stokes_afem.validation import as_list, positive_number

type Tags = int | str | Iterable[int | str] | None
type FileName = str | os.PathLike[str]
_MAX_LISTED = 12
"""A message lists at most this many tags or names, which keeps it to a readable line."""


@dataclass(frozen=True)
class Shaping:
    regions: tuple[int | str, ...] = ()
    walls: tuple[int | str, ...] = ()
    facets: tuple[FileName, ...] = ()
    scale: float = 1.0
    periodic: tuple[SidePair, ...] = ()

    @classmethod
    def checked(
        cls,
        region: Tags = None,
        wall: Tags = None,
        facets: FileName | Iterable[FileName] | None = None,
        scale: float = 1.0,
        periodic: Periodic = None,
    ) -> "Shaping":
        return cls(
            _tags("region", region),
            _tags("wall", wall),
            tuple(as_list(facets)),
            positive_number("scale", scale),
            side_pairs(periodic),
        )

    def region_tags(self, present: Collection[int], names: Mapping[str, int]) -> list[int]:
        return [_number("region", region, present, names) for region in self.regions]

    def wall_tags(
        self, present: Collection[int], names: Mapping[str, int]
    ) -> tuple[int | Plane, ...]:
        return tuple(tag_or_plane(wall, present, names) for wall in self.walls)


AS_GIVEN = Shaping()


def tag_or_plane(tag: int | str, present: Collection[int], names: Mapping[str, int]) -> int | Plane:
    return (None if tag in names else parse_plane(tag)) or _number("tag", tag, present, names)


def named(tags: Iterable[int], names: Mapping[str, int]) -> dict[int, str | None]:
    name_of = {tag: name for name, tag in names.items()}
    return {tag: name_of.get(tag) for tag in sorted(tags)}


def listed(tags: Iterable[int], names: Mapping[str, int]) -> str:
    """Format tags and their names for a message."""
    return shortened(
        [f"{t} ({name})" if name else str(t) for t, name in named(tags, names).items()]
    )


def shortened(words: list[str]) -> str:
    rest = len(words) - _MAX_LISTED
    return ", ".join(words[:_MAX_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def _tags(option: str, value: object) -> tuple[int | str, ...]:
    tags = as_list(value)
    for tag in tags:
        if isinstance(tag, bool) or not isinstance(tag, str | numbers.Integral):
            raise InputError(f"{option} must be a tag, a name or a list of them, not {tag!r}")
    return tuple(tag if isinstance(tag, str) else int(tag) for tag in tags)


def _number(kind: str, tag: int | str, present: Collection[int], names: Mapping[str, int]) -> int:
    number = names.get(tag, tag) if isinstance(tag, str) else tag
    if isinstance(number, str) and number.strip().removeprefix("-").isdecimal():
        number = int(number)
    if isinstance(number, int) and number in present:
        return number
    hint = f"its {kind}s are {listed(present, names)}" if present else f"it has no {kind}s"
    raise InputError(f"the domain has no {kind} {tag!r}; {hint}")
