"""The flow rate, mean pressure, force and torque on parts of the boundary.

Each is linear in the traction t = σ_h n and in û, and so converges twice as fast as the fields:

    J = <t, φ> + <ℓ, û> + a constant.

The fluid's stress is σ + (∇u)ᵀ, and the pressure on the boundary is −n·σn − div_Γ u. Both added
terms are ∫ φ_i (n_j ∂_i − n_i ∂_j) u_j, whose derivatives are tangential (Günter's). They are
integrated by parts on each facet, which leaves u's values on the facets and their ridges.
"""

from collections.abc import Sequence

import numpy as np

from stokes_afem.discretisation.hybridisation import States
from stokes_afem.discretisation.navier_stokes import NavierStokes
from stokes_afem.mesh import simplex
from stokes_afem.parallel import largest, total

KINDS = ("flow_rate", "mean_pressure", "force", "torque")
_JUMP = 1e-4
"""Rounded vertices do not explain given velocities that differ by this part of the largest."""
_NORMAL_DEGREE = 3
"""A curved facet's normal is no polynomial, so it is interpolated with these degrees more."""


class BoundaryIntegrals:
    """Arrays have the quantities last: for each tag, the components of each of the `KINDS`.

    All methods are collective.
    """

    def __init__(self, equations: NavierStokes, tags: Sequence[int], tol: float = 1.0) -> None:
        """A jump in the given velocities that is too small to spoil the tolerance is ignored."""
        self._equations = equations
        self._mesh = mesh = equations.stokes.mesh
        n, (points, weights) = mesh.dim, equations.facet_rule
        self._flags = flags = mesh.facet_labels > 0
        self.kinds = np.tile(np.repeat(range(4), [1, 1, n, 2 * n - 3]), len(tags))
        members = np.array([mesh.tags.labels_with(tag) for tag in tags], float)
        members = members.reshape(len(tags), len(mesh.tags.of_labels))
        self._members = members.T[mesh.facet_labels[flags]]
        """(boundary facets, tags)"""
        areas = mesh.area_vectors(points, flags)
        sizes = np.linalg.norm(areas, axis=2)
        self._areas = sizes @ weights
        self._divisors = np.ones((len(tags), 3 * n - 1))
        self._divisors[:, 1] = total(mesh.comm, self._areas @ self._members)

        degree = mesh.wall_degree + (_NORMAL_DEGREE if mesh.curvature else 0)
        nodes = simplex.lagrange(n - 1, degree).points
        to_coefficients = simplex.nodal_matrices(n - 1, degree)[1]
        self._shape = to_coefficients @ mesh.map_facet_points(nodes, flags)
        tests = self._tests(points)
        derivatives = simplex.polynomials(degree, points, True).mT @ to_coefficients
        slopes = np.einsum("aqb,fbik->fqaik", derivatives, self._tests(nodes), optimize=True)
        # The sign with which each kind has Günter's term.
        self._signs = np.repeat([0, -1, 1, 1], [1, 1, n, 2 * n - 3])
        densities = -self._signs * np.einsum("fqaij,fqaik->fqjk", self._guenter(points), slopes)
        densities[..., 0] = areas
        # On a slip wall the equations hold the friction too.
        friction = equations.stokes.boundary.friction[flags][:, None] * sizes
        densities -= friction[..., None, None] * tests
        self.tests = self._by_tag(equations.facet_moments(tests))
        """φ"""
        self.weights = self._by_tag(equations.facet_moments(densities))
        """ℓ"""
        self._add_ridges(min(tol, _JUMP))

    def _by_tag(self, moments: np.ndarray) -> np.ndarray:
        """Give each tag its own copy of the components, on its own facets."""
        (count, size, width), facets = moments.shape, self._mesh.dim + 1
        members = np.zeros((count, facets, 1, len(self._divisors), 1))
        members[self._flags, 0, :, 0] = self._members
        copies = moments.reshape(count, facets, size // facets, 1, width) * members / self._divisors
        return copies.reshape(count, size, len(self.kinds))

    def _tests(self, points: np.ndarray) -> np.ndarray:
        """A tag's φ as (facets, points, n, components): 0, −n, and minus the rigid motions."""
        mesh, n = self._mesh, self._mesh.dim
        areas = mesh.area_vectors(points, self._flags)
        arms = mesh.map_facet_points(points, self._flags) - mesh.box.normalised(np.zeros(n))
        axes = np.eye(3)[6 - 2 * n :]
        turns = np.cross(axes, np.pad(arms, [(0, 0), (0, 0), (0, 3 - n)])[:, :, None])
        normals = (areas / np.linalg.norm(areas, axis=2, keepdims=True))[..., None]
        shifts = np.broadcast_to(np.eye(n), (*areas.shape, n))
        return -np.concatenate([0 * normals, normals, shifts, turns[..., :n].mT], axis=3)

    def _guenter(self, points: np.ndarray) -> np.ndarray:
        """[facet, point, α, i, j]: the factor on ∂/∂ξ_α in (n_j ∂_i − n_i ∂_j) dS."""
        degree = simplex.degree_of(self._mesh.dim - 1, self._shape.shape[1])
        derivatives = simplex.polynomials(degree, points, True)
        tangents = np.einsum("abq,fbi->fqai", derivatives, self._shape)
        duals = np.linalg.solve(tangents @ tangents.mT, tangents)
        outer = duals[..., None] * self._mesh.area_vectors(points, self._flags)[:, :, None, None]
        return outer - outer.mT

    def _add_ridges(self, least_jump: float) -> None:
        """On a ridge, u is the given velocity if there is one, and else the facets' mean of û."""
        equations, mesh, n = self._equations, self._mesh, self._mesh.dim
        boundary, (cells, facets) = equations.stokes.boundary, np.nonzero(self._flags)
        ridges, members = mesh.entities(n - 2), simplex.subsimplices(n - 1, n - 2)
        numbers = ridges.of_cells[cells[:, None], simplex.on_facets(n, n - 2)[facets]]
        rule = simplex.quadrature(1, 2 * equations.stokes.scheme.degree + 2)
        along, weights = rule if n == 3 else (np.zeros((1, 0)), np.ones(1))
        points = (simplex.barycentric(along) @ simplex.corners(n - 1)[members]).reshape(-1, n - 1)
        conormals = -simplex.barycentric_gradients(n - 1)[sum(range(n)) - members.sum(1)]
        conormals = (conormals[:, None] * weights[:, None]).reshape(-1, n - 1)

        def summed(values: np.ndarray) -> np.ndarray:
            """For (facets, points, ...) values, the sums over the facets at each one's ridge."""
            own = values.reshape(len(values), n, len(weights), *values.shape[2:])
            touched, slots = np.unique(numbers, return_inverse=True)
            sums = np.zeros((len(touched), *own.shape[2:]))
            np.add.at(sums, slots, own)
            if mesh.comm.size > 1:
                everywhere = np.zeros((ridges.count, *own.shape[2:]))
                everywhere[touched] = sums
                sums = ridges.combine(everywhere)[touched]
            return sums[slots].reshape(values.shape)

        ones, given = np.ones((len(cells), len(points), 1)), equations.given(points)
        is_held = boundary.holds_velocity[cells, facets][:, None, None] * ones
        held = summed(is_held)
        velocity = summed(given) / np.maximum(held, 1)
        normals = mesh.unit_normals[facets, :, cells] * boundary.slides[cells, facets, None]
        crossing = normals[:, None] * np.vecdot(normals[:, None], velocity)[..., None]
        jumps = summed(is_held * np.abs(given - velocity) + np.abs(crossing))
        fastest = largest(mesh.comm, np.abs(equations.given(equations.facet_rule[0])))
        has_jump = total(mesh.comm, (jumps > least_jump * fastest).any((1, 2)) @ self._members) > 0
        self.is_infinite = np.repeat(has_jump, 3 * n - 1) & (self.kinds > 0)

        tests, shares = self._tests(points), self._members[:, :, None] / self._divisors
        own = np.einsum("fqaij,qa,fqik->fqjk", self._guenter(points), conormals, tests)
        own = (self._signs * own)[:, :, :, None] * shares[:, None, None]
        own = own.reshape(len(cells), len(points), n, len(self.kinds))
        self._constants = np.tensordot(velocity, own, 3) / equations.speed_unit
        basis = simplex.polynomials(equations.stokes.scheme.trace_degree, points)
        means = summed(own) * ((held == 0) / summed(ones))[..., None]
        free = np.einsum("tq,fqjk->ftjk", basis, means)
        self.weights.reshape(len(mesh), n + 1, len(basis), n, len(self.kinds))[self._flags] += free

    def values(self, flow: States) -> np.ndarray:
        tractions = self._equations.residual(flow, with_openings=False).trace[:, :, 0]
        sums = np.tensordot(tractions, self.tests, 2)
        sums += np.tensordot(flow.trace[:, :, 0], self.weights, 2)
        return total(self._mesh.comm, sums + self._constants)

    def magnitudes(self, flow: States, speed: float) -> np.ndarray:
        """Roughly what each quantity would be if nothing in it cancelled, at this mean speed."""
        mesh, n = self._mesh, self._mesh.dim
        moments = self._equations.residual(flow, with_openings=False).trace
        moments = moments.reshape(len(mesh), n + 1, moments.shape[1] // (n + 1))[self._flags]
        forces = np.linalg.norm(moments, axis=1) / np.sqrt(n - 1) + speed * self._areas
        stress = total(mesh.comm, forces.sum()) / mesh.surface
        arms = mesh.map_facet_points(np.full((1, n - 1), 1 / n), self._flags)[:, 0]
        arms = np.linalg.norm(arms - mesh.box.normalised(np.zeros(n)), axis=1)
        parts = np.array([speed * self._areas, stress * self._areas, forces, forces * arms])
        sums = total(mesh.comm, parts @ self._members).T[:, self.kinds[: 3 * n - 1]]
        return (sums / self._divisors).ravel() if len(self.kinds) else np.zeros(0)
