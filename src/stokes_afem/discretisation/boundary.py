"""What the boundary conditions mean on a mesh.

No other module knows their kinds. The others ask what a facet holds fixed, what friction it has,
and how singular a mode can be where facets meet.
"""

import functools
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from stokes_afem.discretisation import singularities
from stokes_afem.discretisation.conditions import Conditions, Kind
from stokes_afem.discretisation.sliding import Sliding, free_projectors
from stokes_afem.errors import InputError
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh

_FLAT = 1e-5
"""The normal of a flat facet turns by less than this many radians, even in single precision."""
_LEAST_EXPONENT = 0.24
"""Below this exponent, the smallest cells that floating point allows leave an error above 1e-6."""
_RIGHT_ANGLE = (2.6, 2.9)
"""The exponent between two walls at a right angle lies between these."""


class Boundary:
    """Flags are (cells, n + 1), for the facet opposite each vertex.

    Whatever concerns pieces, ridges or vertices is collective on first use.
    """

    def __init__(self, mesh: Mesh, conditions: Conditions) -> None:
        kinds, friction = conditions.of_labels(mesh.tags)
        self._mesh, self._kinds = mesh, kinds[mesh.facet_labels]
        self._label_friction = friction * mesh.box.unit
        self._conditions = conditions
        # These three are the same on all ranks.
        self.has_mirrors = bool(conditions.symmetry or conditions.antisymmetry)
        self.has_sliding = self.has_mirrors or bool(conditions.slip)
        """Whether any facet `holds_part`."""
        self.friction_values = sorted(set(self._label_friction.tolist()) - {0.0})
        """The distinct values of `friction` other than 0."""

    @functools.cached_property
    def holds_velocity(self) -> np.ndarray:
        return self._kinds == Kind.WALL

    @functools.cached_property
    def holds_traction(self) -> np.ndarray:
        return self._kinds == Kind.OUTLET

    @functools.cached_property
    def slides(self) -> np.ndarray:
        """These hold the normal velocity, and the tangential traction is −friction · u."""
        return self._kinds == Kind.SLIDING

    @functools.cached_property
    def holds_tangents(self) -> np.ndarray:
        """These hold the tangential velocity, and the normal traction is 0."""
        return self._kinds == Kind.ANTISYMMETRY

    @property
    def lets_through(self) -> np.ndarray:
        """These leave the normal velocity free."""
        return self.holds_traction | self.holds_tangents

    @functools.cached_property
    def holds_part(self) -> np.ndarray:
        """These hold the velocity in some directions only."""
        return self.slides | self.holds_tangents

    @functools.cached_property
    def held_directions(self) -> np.ndarray:
        """(facets, n, n): the projector onto them, for each facet in `np.nonzero(holds_part)`."""
        cells, facets = np.nonzero(self.holds_part)
        normals = self._mesh.unit_normals[facets, :, cells]
        across = normals[:, :, None] * normals[:, None]
        return np.where(
            self.slides[cells, facets, None, None], across, np.eye(self._mesh.dim) - across
        )

    @functools.cached_property
    def friction(self) -> np.ndarray:
        """One over each facet's normalised slip length, or 0 if it has none."""
        return self._label_friction[self._mesh.facet_labels]

    @property
    def mirrors(self) -> np.ndarray:
        """The planes of symmetry or antisymmetry, where σn is 0 in the directions left free."""
        return self.holds_part & (self.friction == 0)

    def sliding(self, nodes: Sequence[tuple[int, int]]) -> Sliding:
        """The constraints on a velocity with so many nodes on each entity of these dimensions."""
        none, n, first = np.zeros(0, int), self._mesh.dim, 0
        cells, slots, projectors = [none], [none], [np.zeros((0, n, n))]
        for dimension, count in nodes if self.has_sliding else ():
            entities = self._mesh.entities(dimension)
            touched, on_entities = free_projectors(
                self._mesh, self.holds_part, self.held_directions, dimension
            )
            cell, local = np.nonzero(touched[entities.of_cells])
            cells.append(np.repeat(cell, count))
            slots.append((first + local[:, None] * count + np.arange(count)).ravel())
            projectors.append(np.repeat(on_entities[entities.of_cells[cell, local]], count, axis=0))
            first += entities.of_cells.shape[1] * count
        return Sliding(np.concatenate(cells), np.concatenate(slots), np.concatenate(projectors))

    @functools.cached_property
    def closed_pieces(self) -> np.ndarray:
        """Flags for the pieces whose pressure is free up to a constant."""
        return self._mesh.per_piece(self.lets_through.sum(1)) == 0

    @functools.cached_property
    def ridge_exponents(self) -> np.ndarray:
        """α in u ~ r^α at each of the mesh's vertices in 2D, or edges in 3D; inf if smooth."""
        sides = [self.holds_velocity, self.holds_traction]
        if self.has_sliding:
            sides += [self.mirrors & self.slides, self.friction > 0, self.holds_tangents]
        exponents = singularities.ridge_exponents(self._mesh, *sides)
        if not self._conditions.rims:
            return exponents
        # A given velocity that rises from a wall at rest has a kink, and so the exponent 1. An
        # inflow at a right angle has none, and in 3D that is too common to grade for.
        mesh, outer = self._mesh, self._kinds != Kind.INTERIOR
        is_square = (mesh.dim == 3) & (np.digitize(exponents, _RIGHT_ANGLE) == 1)
        has_kink = self._between(mesh.tagged(*self._conditions.moving), self.holds_velocity)
        exponents = np.where(has_kink & ~is_square, np.minimum(exponents, 1), exponents)
        # Where the data or the adjoint's jump, the error falls at half the rate.
        on_rims = [self._between(mesh.tagged(tag), outer) for tag in self._conditions.rims]
        return np.where(np.any(on_rims, axis=0), exponents / 2, exponents)

    def _between(self, facets: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Flag the ridges where these facets meet any of the others."""
        mesh, ridge = self._mesh, self._mesh.dim - 2
        return mesh.touching(facets, ridge) & mesh.touching(others & ~facets, ridge)

    @functools.cached_property
    def vertex_exponents(self) -> np.ndarray:
        """(n + 1, cells): the smallest α of any ridge at each vertex."""
        return singularities.spread_to_vertices(self._mesh, self.ridge_exponents)

    @property
    def cell_exponents(self) -> np.ndarray:
        return self.vertex_exponents.min(0)

    @functools.cached_property
    def least_exponent(self) -> float:
        """The smallest α anywhere in the domain."""
        return float(self._mesh.comm.allreduce(self.vertex_exponents.min(initial=np.inf), MPI.MIN))

    def require_well_posed(self) -> None:
        """Collective."""
        if self.has_sliding:
            self._require_flat_sliding()
            self._require_convergent_corners()
        self._require_no_uniform_flow()

    def _require_flat_sliding(self) -> None:
        mesh, curved = self._mesh, self.holds_part & (self._mesh.patches >= 0)[:, None]
        vectors = mesh.area_vectors(simplex.quadrature(mesh.dim - 1, 4)[0], curved)
        normals = vectors / np.linalg.norm(vectors, axis=2, keepdims=True)
        turns = np.linalg.norm(normals - normals[:, :1], axis=2).max(1)
        if place := self._place(mesh.corners[np.nonzero(curved)[0][turns > _FLAT]].mean(1)):
            raise InputError(
                f"the symmetry, antisymmetry or slip wall near {place} is curved; it has to be "
                "flat, since on a curved one the pseudostress's traction is not the fluid's"
            )

    def _require_convergent_corners(self) -> None:
        mesh, exponents = self._mesh, self.vertex_exponents.T
        if place := self._place(mesh.corners[exponents < _LEAST_EXPONENT]):
            raise InputError(
                f"symmetry, antisymmetry or slip walls meet at {place} at an angle where the flow "
                "is too singular to converge, as it is near 180°, or near 90° if only one has "
                "antisymmetry; a polygon does not stand in for a curved wall"
            )

    def _require_no_uniform_flow(self) -> None:
        mesh, n = self._mesh, self._mesh.dim
        is_held = mesh.per_piece((self.holds_velocity | (self.friction > 0)).sum(1)) > 0
        if self.has_sliding:
            spans = np.zeros((n * n, len(mesh)))
            np.add.at(
                spans.T, np.nonzero(self.holds_part)[0], self.held_directions.reshape(-1, n * n)
            )
            sizes = np.linalg.eigvalsh(np.array([*map(mesh.per_piece, spans)]).T.reshape(-1, n, n))
            is_held |= sizes[:, 0] > _FLAT * sizes[:, -1]
        if not is_held.all():
            place = self._place(mesh.corners[mesh.pieces == is_held.argmin()].mean(1))
            raise InputError(
                f"the piece of the domain around {place} has no wall left, so uniform flows "
                "are modes with eigenvalue zero: leave part of its boundary closed"
            )

    def _place(self, points: np.ndarray) -> str | None:
        """Describe the first point on any rank, if there is one."""
        found = np.vstack(self._mesh.comm.allgather(points[:1]))
        return self._mesh.box.place(found[0]) if len(found) else None
