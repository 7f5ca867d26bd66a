"""Boundary conditions: which the user asked for, and what they mean on a mesh.

No other module knows the kinds. The others ask what a facet holds fixed, and how singular a mode
can be where facets meet.
"""

import enum
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from stokes_afem.discretisation import singularities
from stokes_afem.errors import InputError
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.mesh.planes import with_plane_tags
from stokes_afem.mesh.tags import BoundaryTags
from stokes_afem.parallel import total

type Tags = int | str | Iterable[int | str]


class Kind(enum.IntEnum):
    INTERIOR = 0
    WALL = 1
    """u = 0"""
    OUTLET = 2
    """σn = 0"""


@dataclass(frozen=True)
class Conditions:
    """The tags of each kind. All the rest of the boundary is a wall."""

    open: tuple[int, ...] = ()

    @classmethod
    def checked(cls, mesh: Mesh, open: Tags | None) -> tuple[Mesh, Self]:
        """The mesh comes back with tags for the planes that were named. Collective."""
        outlets = _listed(open)
        mesh = with_plane_tags(mesh, outlets)
        conditions = cls(_tag_numbers(mesh.tags, outlets))
        if conditions.open:
            Boundary(mesh, conditions).require_a_wall_in_each_piece()
        return mesh, conditions

    def kinds_of_labels(self, tags: BoundaryTags) -> np.ndarray:
        kinds = np.where(tags.labels_with(*self.open), Kind.OUTLET, Kind.WALL).astype(np.int8)
        kinds[0] = Kind.INTERIOR
        return kinds


class Boundary:
    """The conditions on one mesh. Flags are (cells, n + 1), for the facet opposite each vertex.

    Whatever concerns pieces, ridges or vertices is collective on first use.
    """

    def __init__(self, mesh: Mesh, conditions: Conditions) -> None:
        self._mesh = mesh
        self._kinds = conditions.kinds_of_labels(mesh.tags)[mesh.facet_labels]

    @functools.cached_property
    def holds_velocity(self) -> np.ndarray:
        return self._kinds == Kind.WALL

    @functools.cached_property
    def holds_traction(self) -> np.ndarray:
        return self._kinds == Kind.OUTLET

    @functools.cached_property
    def closed_pieces(self) -> np.ndarray:
        """Flags for the pieces whose pressure is free up to a constant."""
        return ~self._pieces_with(self.holds_traction)

    @functools.cached_property
    def ridge_exponents(self) -> np.ndarray:
        """α in u ~ r^α at each of the mesh's vertices in 2D, or edges in 3D; inf if smooth."""
        return singularities.ridge_exponents(self._mesh, self.holds_velocity, self.holds_traction)

    @functools.cached_property
    def vertex_exponents(self) -> np.ndarray:
        """(n + 1, cells): the smallest α of any ridge at each vertex."""
        return singularities.spread_to_vertices(self._mesh, self.ridge_exponents)

    @property
    def cell_exponents(self) -> np.ndarray:
        return self.vertex_exponents.min(0)

    def require_a_wall_in_each_piece(self) -> None:
        mesh, walled = self._mesh, self._pieces_with(self.holds_velocity)
        if not walled.all():
            inside = mesh.corners[mesh.pieces == walled.argmin()][:1].mean(1)
            place = mesh.box.place(np.vstack(mesh.comm.allgather(inside))[0])
            raise InputError(
                f"the piece of the domain around {place} has no wall left, so uniform flows "
                "are modes with eigenvalue zero: leave part of its boundary closed"
            )

    def _pieces_with(self, facets: np.ndarray) -> np.ndarray:
        mesh = self._mesh
        found = np.bincount(mesh.pieces[facets.any(1)], minlength=mesh.piece_count)
        return total(mesh.comm, found) > 0


def _listed(given: Tags | None) -> list[int | str]:
    if given is None:
        return []
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def _tag_numbers(tags: BoundaryTags, listed: list[int | str]) -> tuple[int, ...]:
    return tuple(sorted({tags.number(tag) for tag in listed}))
