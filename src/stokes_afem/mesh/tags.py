"""The user's names for parts of the boundary."""

import numbers
from dataclasses import dataclass

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.planes import parse_plane
from stokes_afem.input.shaping.options import named


@dataclass(frozen=True)
class BoundaryTags:
    """A facet may have several tags, so it carries one label that stands for them all."""

    of_labels: tuple[tuple[int, ...], ...]
    """The tags of each label. Labels 0 (inside) and 1 (untagged) have none."""
    by_name: dict[str, int]

    @property
    def named(self) -> dict[int, str | None]:
        """Every tag, with its name if it has one."""
        return named({tag for tags in self.of_labels for tag in tags}, self.by_name)

    def labels_with(self, *wanted: int) -> np.ndarray:
        """For each label, whether it has any of these tags."""
        return np.array([not set(wanted).isdisjoint(tags) for tags in self.of_labels])

    def number(self, tag: object) -> int:
        """The tag that a user means by a number, a name, a tagged plane, or a number as text."""
        if isinstance(tag, str) and tag not in self.by_name:
            tag = str(parse_plane(tag) or tag)
        number = self.by_name.get(tag, tag) if isinstance(tag, str) else tag
        if isinstance(number, str) and number.strip().removeprefix("-").isdecimal():
            number = int(number)
        is_whole = isinstance(number, numbers.Integral) and not isinstance(number, bool)
        if is_whole and number in self.named:
            return int(number)  # type: ignore[call-overload,no-any-return]
        known = ", ".join(f"{t} ({name})" if name else str(t) for t, name in self.named.items())
        hint = f"its tags are {known}" if known else "it has no boundary tags"
        raise InputError(
            f"the domain has no boundary tag {tag!r}; {hint}; a plane such as x=max will do too"
        )
