"""Fully developed flow through flat parts of the boundary, of any cross-section."""

import numpy as np

from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.input.cells.topology import components
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh

_FLAT = 1e-3
"""The normal of a flat inlet strays by fewer radians than this in the mean, even if the inlet is
small and its file has six digits."""
_DENSE = 1200
"""Up to this many unknowns, a dense solve takes less time than importing SciPy's sparse one."""


class BoundaryPart:
    """The flagged facets of all ranks, on each, with rules for products of this degree. Collective.

    The axes are f for facets, r for their ridges, q for points, and a, b for reference directions.
    """

    def __init__(self, mesh: Mesh, flags: np.ndarray, degree: int) -> None:
        n, order = mesh.dim, mesh.wall_degree
        self._mesh, self._flags = mesh, flags
        self.points, weights = simplex.quadrature(n - 1, 2 * degree + (n - 1) * (order - 1))
        self.area_vectors = self.joined(mesh.area_vectors(self.points, flags)) * weights[:, None]
        nodes = self.joined(mesh.map_facet_points(simplex.lagrange(n - 1, order).points, flags))
        self._shapes = simplex.nodal_matrices(n - 1, order)[1] @ (nodes - nodes[:, :1])
        self.ridges = self.numbers(n - 2)
        rule = simplex.quadrature(1, 2 * degree + order) if n == 3 else (np.zeros((1, 0)), [1.0])
        self.ridge_points = simplex.facet_points(n - 1, rule[0])
        ends = simplex.corners(n - 1)[simplex.subsimplices(n - 1, n - 2)]
        metrics = np.stack([self.metrics(points) for points in self.ridge_points], 1)
        along = (ends[:, 1:] - ends[:, :1])[:, None]
        self.ridge_weights = np.sqrt(np.linalg.det(along @ metrics @ along.mT)) * rule[1]

    def joined(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate(self._mesh.comm.allgather(rows))

    def on_entities(self, values: np.ndarray, dimension: int) -> np.ndarray:
        """From values at this rank's vertices or edges, those at each facet's."""
        mesh, (cells, facets) = self._mesh, np.nonzero(self._flags)
        local = simplex.on_facets(mesh.dim, dimension)[facets]
        return self.joined(values[mesh.entities(dimension).of_cells[cells[:, None], local]])

    def numbers(self, dimension: int) -> np.ndarray:
        """Numbers from 0 for each facet's vertices or edges, which periodic images share."""
        touched = self._mesh.touching(self._flags, dimension)
        return self.on_entities(self._mesh.entities(dimension).enumerate(touched), dimension)

    def metrics(self, points: np.ndarray) -> np.ndarray:
        """(f, q, a, b): the products of the tangents."""
        slopes = simplex.polynomials(self._mesh.wall_degree, points, True)
        tangents = np.tensordot(self._shapes, slopes, (1, 1))
        return np.einsum("fiaq,fibq->fqab", tangents, tangents)


def unit_inflow(stokes: DiscreteStokes, flags: np.ndarray, degree: int, name: str) -> np.ndarray:
    """(this rank's flagged facets, polynomials, n): the velocity of mean speed 1. Collective.

    Its speed solves −Δw = constant, with w = 0 at walls, ∂w/∂n = −w/ℓ at slip walls and no flux
    through the rest of the rim. Each separate opening has that mean speed, along its own normal.
    """
    mesh, boundary, n = stokes.mesh, stokes.boundary, stokes.mesh.dim
    degree = max(degree, n)  # so that even a single facet has a node inside
    part = BoundaryPart(mesh, flags, degree)
    friction = np.zeros(mesh.entities(n - 2).count)
    for value in boundary.friction_values:
        friction[mesh.touching(boundary.friction == value, n - 2)] = value
    friction = part.on_entities(friction, n - 2)
    walls = part.on_entities(mesh.touching(boundary.holds_velocity & ~flags, n - 2), n - 2)

    to_coefficients = simplex.nodal_matrices(n - 1, degree)[1]
    areas = np.linalg.norm(part.area_vectors, axis=2)
    loads = areas @ simplex.polynomials(degree, part.points).T @ to_coefficients
    # K_ij = ∫ ∂_a φ_i G⁻¹_ab ∂_b φ_j + ∫_rim φ_i φ_j / ℓ
    slopes = simplex.polynomials(degree, part.points, True).transpose(2, 0, 1) @ to_coefficients
    fluxes = np.linalg.inv(part.metrics(part.points)) * areas[..., None, None] @ slopes
    matrices = np.concatenate(slopes).T @ fluxes.reshape(len(loads), -1, loads.shape[1])
    for r, points in enumerate(part.ridge_points):
        values, slips = simplex.polynomials(degree, points).T @ to_coefficients, friction[:, r] > 0
        weights = friction[slips, r, None] * part.ridge_weights[slips, r]
        matrices[slips] += values.T * weights[:, None] @ values

    unknowns = part.numbers(0)
    if n == 3:
        inside = np.arange(degree - 1)
        on_edges = unknowns.max() + 1 + part.ridges[..., None] * len(inside) + inside
        unknowns = np.hstack([unknowns, on_edges.reshape(len(loads), -1)])
    closures = np.array(simplex.lagrange(n - 1, degree).entity_closure_dofs[n - 2])
    unknowns[np.isin(unknowns, unknowns[:, closures][walls])] = -1

    velocities = np.empty((*loads.shape, n))
    links = np.vstack([part.ridges[:, :2], part.ridges[:, -2:]])
    openings = components(links.max() + 1, links)[part.ridges[:, 0]]
    for facets in openings == np.unique(openings)[:, None]:
        area, outward = areas[facets].sum(), part.area_vectors[facets].sum((0, 1))
        if np.linalg.norm(outward) < np.cos(_FLAT) * area:
            raise InputError(f"the inlet {name} is curved or bent, not flat: give it a velocity")
        w = np.ones(loads[facets].shape)
        if walls[facets].any() or friction[facets].any():
            w = _solved(matrices[facets], loads[facets], unknowns[facets])
        w *= area / np.vdot(w, loads[facets])
        velocities[facets] = -(w @ to_coefficients.T)[..., None] * outward / np.linalg.norm(outward)
    ranks = part.joined(np.full(np.count_nonzero(flags), mesh.comm.rank))
    return velocities[ranks == mesh.comm.rank]


def _solved(matrices: np.ndarray, loads: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
    """Each facet's nodal values. The first are these unknowns, or 0 at −1; the rest condense."""
    k, free = unknowns.shape[1], unknowns >= 0
    system = np.dstack([matrices[..., :k], loads])
    inner = np.linalg.solve(matrices[:, k:, k:], system[:, k:])
    condensed = system[:, :k] - matrices[:, :k, k:] @ inner
    unknowns[free] = np.unique(unknowns[free], return_inverse=True)[1]
    size, (f, i, j) = unknowns.max() + 1, np.nonzero(free[:, :, None] & free[:, None])
    rows, columns, entries = unknowns[f, i], unknowns[f, j], condensed[f, i, j]
    load = np.bincount(unknowns[free], condensed[free, k], size)
    if size <= _DENSE:
        matrix = np.bincount(rows * size + columns, entries, size**2).reshape(size, size)
        solution = np.linalg.solve(matrix, load)
    else:
        from scipy.sparse import csc_array, linalg

        solution = linalg.spsolve(csc_array((entries, (rows, columns))), load, "MMD_AT_PLUS_A")
    outer = np.append(solution, 0)[unknowns]
    return np.hstack([outer, inner[..., k] - np.einsum("fij,fj->fi", inner[..., :k], outer)])
