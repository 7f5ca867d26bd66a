"""The boundary conditions that a user asks for, by tag."""

import enum
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from stokes_afem import validation
from stokes_afem.errors import InputError
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.mesh.planes import with_plane_tags
from stokes_afem.mesh.tags import BoundaryTags

type Tags = int | str | Iterable[int | str]
type SlipLengths = Mapping[Any, float] | Iterable[tuple[int | str, float]]


class Kind(enum.IntEnum):
    INTERIOR = 0
    WALL = 1
    """u = 0"""
    OUTLET = 2
    """σn = 0"""
    SLIDING = 3
    """u·n = 0, and the tangential part of σn is −νu/ℓ. A symmetry plane has ℓ = ∞."""
    ANTISYMMETRY = 4
    """u × n = 0 and n·σn = 0"""


@dataclass(frozen=True)
class Conditions:
    """The tags of each kind. All the rest of the boundary is a wall."""

    open: tuple[int, ...] = ()
    symmetry: tuple[int, ...] = ()
    slip: tuple[tuple[int, float], ...] = ()
    """Tags with their slip lengths, in the user's units."""
    antisymmetry: tuple[int, ...] = ()
    rims: tuple[int, ...] = ()
    """Tags at whose border a given velocity, or a force's adjoint, jumps. They set no condition."""
    moving: tuple[int, ...] = ()
    """Those among them that have a given velocity, if the pressure on them is to converge."""

    @classmethod
    def checked(
        cls,
        mesh: Mesh,
        open: Tags | None,
        symmetry: Tags | None,
        slip: SlipLengths | None,
        antisymmetry: Tags | None = None,
    ) -> tuple[Mesh, Self]:
        """The mesh comes back with tags for the planes that were named. Collective."""
        outlets, mirrors, crossed = map(validation.as_list, (open, symmetry, antisymmetry))
        pairs = tag_pairs("slip must map tags to lengths, as in {'top': 0.1}", slip)
        pairs = [(tag, validation.positive_number("a slip length", x)) for tag, x in pairs]
        mesh = with_plane_tags(mesh, [*outlets, *mirrors, *(tag for tag, _ in pairs), *crossed])
        number = mesh.tags.number
        conditions = cls(
            tuple(sorted(set(map(number, outlets)))),
            tuple(sorted(set(map(number, mirrors)))),
            tuple(sorted({(number(tag), length) for tag, length in pairs})),
            tuple(sorted(set(map(number, crossed)))),
        )
        conditions._require_one_on_each_facet(mesh)
        return mesh, conditions

    def in_units_of(self, length: float) -> Self:
        """The same conditions, with the slip lengths divided by this one."""
        return replace(self, slip=tuple((tag, slip / length) for tag, slip in self.slip))

    def mirrored(self) -> Self:
        """The same conditions, with the antisymmetry planes as symmetry planes."""
        planes = tuple(sorted({*self.symmetry, *self.antisymmetry}))
        return replace(self, symmetry=planes, antisymmetry=())

    def of_labels(self, tags: BoundaryTags) -> tuple[np.ndarray, np.ndarray]:
        """Each label's kind, and one over its slip length, or 0."""
        kinds = np.full(len(tags.of_labels), Kind.WALL, np.int8)
        friction = np.zeros(len(kinds))
        kinds[0] = Kind.INTERIOR
        for tag, (kind, inverse_length) in self._by_tag():
            kinds[tags.labels_with(tag)], friction[tags.labels_with(tag)] = kind, inverse_length
        return kinds, friction

    def _by_tag(self) -> list[tuple[int, tuple[Kind, float]]]:
        return [
            *((tag, (Kind.OUTLET, 0.0)) for tag in self.open),
            *((tag, (Kind.SLIDING, 0.0)) for tag in self.symmetry),
            *((tag, (Kind.SLIDING, 1 / length)) for tag, length in self.slip),
            *((tag, (Kind.ANTISYMMETRY, 0.0)) for tag in self.antisymmetry),
        ]

    def _require_one_on_each_facet(self, mesh: Mesh) -> None:
        for tags in mesh.tags.of_labels:
            asked = {condition: tag for tag, condition in self._by_tag() if tag in tags}
            if len(asked) > 1:
                names = sorted({str(mesh.tags.named[tag] or tag) for tag in asked.values()})
                raise InputError(
                    f"the facets of {' and '.join(names)} are given two different conditions"
                )


def tag_pairs(rule: str, given: Any) -> list[tuple[int | str, Any]]:
    """From a mapping, some pairs or one pair. Anything else is refused with the rule."""
    try:
        pairs = list(
            given.items() if isinstance(given, Mapping) else () if given is None else given
        )
        if len(pairs) == 2 and np.isscalar(pairs[0]) and not isinstance(given, str):
            pairs = [pairs]
        return [(tag, value) for tag, value in pairs]
    except (TypeError, ValueError):
        raise InputError(f"{rule}, not {given!r}") from None
