"""Convection in the hybridised scheme. It meets only the velocities u and û:

    N(u, û; v, v̂) = Σ_T −(u ⊗ w, ∇v)_T + <(û·n) û + τ (u − û), v − v̂>_∂T + <(û·n) û, v̂>_∂Ω.

w is the Raviart–Thomas field with û's normal moments and u's moments below degree k. The pressure's
equation says that it has no divergence. So with the upwind τ = max(û·n, 0), convection can only
take energy away, however coarse the mesh.

Under the Piola map the cell's term knows no geometry. Velocities are coefficients on the reference
cell's orthonormal polynomials, as (cells, unknowns, states) arrays.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stokes_afem.discretisation.flux_basis import flux_basis
from stokes_afem.discretisation.hybridisation import per_component
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh


class _Tables(NamedTuple):
    triple: np.ndarray
    """[b, a, c, p]: the integral of −φ_b ∂_p φ_a φ_c over the reference cell."""
    traces: np.ndarray
    """(facets × facet polynomials, polynomials)"""
    points: np.ndarray
    values: np.ndarray
    """(points, facet polynomials)"""
    moments: np.ndarray
    """Their transpose, with the weights."""
    products: np.ndarray
    """(facet polynomials², points), with the weights."""
    from_cell: np.ndarray
    from_facets: np.ndarray
    """w's coefficients up to degree k, from its moments in the cell and on the facets."""


@functools.cache
def _tables(scheme: Scheme) -> _Tables:
    n, k = scheme.dim, scheme.degree
    points, weights = simplex.quadrature(n, 3 * k)
    basis, slopes = simplex.polynomials(k, points), simplex.polynomials(k, points, True)
    size, per_facet = len(basis), scheme.trace_size // n
    pairs = (basis[:, None] * basis * weights).reshape(size**2, -1)
    triple = -(pairs @ slopes.T.reshape(-1, size * n)).reshape(size, size, size, n).swapaxes(1, 2)
    traces = simplex.trace_matrices(n, k + 1)[:, :per_facet, :size].reshape(-1, size)

    points, weights = simplex.quadrature(n - 1, 3 * scheme.trace_degree + 1)
    values = simplex.polynomials(scheme.trace_degree, points)
    products = (values[:, None] * values * weights).reshape(per_facet**2, -1)

    fields, lower = flux_basis(replace(scheme, family="RT")), n * simplex.polynomial_count(n, k - 1)
    coefficients = fields.coefficients.mT.reshape(len(fields.coefficients), -1)[:, : n * size]
    moments = np.hstack([coefficients[:, :lower], fields.normal_moments])
    dual = np.linalg.solve(moments, coefficients)
    return _Tables(
        triple=triple.copy(),
        traces=traces,
        points=points,
        values=values.T,
        moments=values * weights,
        products=products,
        from_cell=dual[:lower].T,
        from_facets=dual[lower:].reshape(n + 1, -1, n * size).mT,
    )


class Convection:
    def __init__(self, mesh: Mesh, scheme: Scheme) -> None:
        self.tables = tables = _tables(scheme)
        n, count = mesh.dim, len(mesh)
        self.on_boundary = mesh.facet_labels > 0
        straight = (mesh.unit_normals * mesh.facet_determinants[:, None]).transpose(2, 0, 1)
        self.areas = np.repeat(straight[:, :, None], len(tables.points), 2)
        """(cells, facets, points, n): the outward normals, scaled as the facets are."""
        curved = np.broadcast_to((mesh.patches >= 0)[:, None], self.on_boundary.shape)
        self.areas[curved] = mesh.area_vectors(tables.points, curved)

        size, per_facet = scheme.velocity_size, scheme.trace_size
        self.advecting = np.empty((count, size, size + (n + 1) * per_facet))
        """From u and û to w's pull-back."""
        adjugates = (mesh.inverse_jacobians * mesh.determinants).transpose(2, 0, 1)
        lower = tables.from_cell.shape[1]
        self.advecting[:, :, lower:size] = 0
        from_cell = tables.from_cell.reshape(-1, n) @ adjugates
        self.advecting[:, :, :lower] = from_cell.reshape(count, size, lower)
        if len(cells := mesh.curved_cells):
            pull_backs = _pull_backs(mesh, scheme)[:, :lower]
            self.advecting[cells, :, :size] = tables.from_cell @ pull_backs
        fluxes = (tables.products @ self.areas).reshape(count, n + 1, per_facet // n, per_facet)
        for facet, matrix in enumerate(tables.from_facets):
            columns = slice(size + facet * per_facet, size + (facet + 1) * per_facet)
            self.advecting[:, :, columns] = matrix @ fluxes[:, facet, : matrix.shape[1]]

    def on_facets(self, velocity: np.ndarray, trace: np.ndarray) -> tuple[np.ndarray, ...]:
        """For one state: û, u − û and û·n at the facets' points, as (cells, facets, points, ·)."""
        tables, (count, facets, _, n) = self.tables, self.areas.shape
        shape = count, facets, len(tables.moments), n
        inside = tables.traces @ velocity.reshape(count, tables.traces.shape[1], n)
        values = tables.values @ trace.reshape(shape)
        jumps = tables.values @ inside.reshape(shape) - values
        return values, jumps, np.vecdot(values, self.areas)[..., None]

    def forces(self, velocity: np.ndarray, trace: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """N of one state against each v and each v̂."""
        tables, (count, _, _, n) = self.tables, self.areas.shape
        values, jumps, fluxes = self.on_facets(velocity, trace)
        carried, upwind = fluxes * values, np.maximum(fluxes, 0) * jumps
        moments = (tables.moments @ (carried + upwind)).reshape(count, len(tables.traces), n)
        in_cells = (tables.traces.T @ moments).reshape(velocity.shape)
        in_cells += per_component(self.advection(velocity, trace), velocity)
        on_facets = tables.moments @ (carried * ~self.on_boundary[:, :, None, None] + upwind)
        return in_cells, -on_facets.reshape(trace.shape)

    def advection(self, velocity: np.ndarray, trace: np.ndarray) -> np.ndarray:
        """The matrices of −(φ_b w, ∇φ_a)."""
        size = len(self.tables.triple)
        w = self.advecting @ np.concatenate([velocity, trace], axis=1)
        return (w[:, :, 0] @ self.tables.triple.reshape(size**2, -1).T).reshape(-1, size, size).mT


class Linearisation:
    """N's derivative at one state. Without `upwinding`, it is linear in that state too."""

    def __init__(
        self,
        convection: Convection,
        velocity: np.ndarray,
        trace: np.ndarray,
        upwinding: bool = True,
    ) -> None:
        tables, (count, facets, points, n) = convection.tables, convection.areas.shape
        self._advecting, self._traces = convection.advecting, tables.traces
        size, per_facet = len(tables.triple), len(tables.moments)
        values, jumps, fluxes = convection.on_facets(velocity, trace)

        def moments(field: np.ndarray) -> np.ndarray:
            """From n × n matrices at the points to a matrix on each facet's unknowns."""
            blocks = tables.products @ field.reshape(count, facets, points, n * n)
            blocks = blocks.reshape(count, facets, per_facet, per_facet, n, n).swapaxes(3, 4)
            return blocks.reshape(count, facets, per_facet * n, per_facet * n)

        is_upwinded = upwinding & (fluxes > 0)
        tau, slope = is_upwinded * fluxes, is_upwinded * convection.areas
        carried = fluxes[..., None] * np.eye(n) + values[..., None] * convection.areas[..., None, :]
        upwind = jumps[..., None] * slope[..., None, :] - tau[..., None] * np.eye(n)
        # The derivatives of the facets' flux by û, as v and as v̂ see it, and by u.
        self._flux_in = moments(carried + upwind)
        self._flux_out = moments(carried * ~convection.on_boundary[..., None, None, None] + upwind)
        masses = (tables.products @ tau).reshape(count, facets, per_facet, per_facet)
        upwinded = masses @ tables.traces.reshape(facets, per_facet, size)
        self._upwinded = upwinded.reshape(count, facets * per_facet, size)
        self._transport = convection.advection(velocity, trace) + tables.traces.T @ self._upwinded
        # −(u ⊗ δw, ∇v)
        stretching = np.tensordot(velocity.reshape(count, size, n), tables.triple, (1, 0))
        self._stretching = stretching.swapaxes(1, 2).reshape(count, size * n, size * n)

    def blocks(self, cells: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For v by (u, û), the matrices; for v̂ by u, the scalar ones; for v̂ by û, each facet's."""
        rows = self._stretching[cells] @ self._advecting[cells]
        (count, size, _), (_, facets, width, _) = rows.shape, self._flux_in.shape
        n = facets - 1
        for i in range(n):
            rows[:, i::n, i:size:n] += self._transport[cells]
        for facet, trace in enumerate(np.split(self._traces, facets)):
            flux = trace.T @ self._flux_in[cells, facet].reshape(count, len(trace), n * width)
            rows[:, :, size + facet * width :][:, :, :width] += flux.reshape(count, size, width)
        return rows, -self._upwinded[cells], -self._flux_out[cells]

    def apply(
        self, velocity: np.ndarray, trace: np.ndarray, transposed: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its action on real states, against each v and each v̂."""
        by_facet = (*self._flux_in.shape[:3], trace.shape[2])
        if transposed:
            back = self._advecting.mT @ (self._stretching.mT @ velocity)
            in_cells, on_facets = np.split(back, [velocity.shape[1]], axis=1)
            in_cells += per_component(self._transport.mT, velocity)
            in_cells -= per_component(self._upwinded.mT, trace)
            inside = per_component(self._traces[None], velocity)
            fluxes = self._flux_in.mT @ inside.reshape(by_facet)
            fluxes -= self._flux_out.mT @ trace.reshape(by_facet)
            return in_cells, on_facets + fluxes.reshape(trace.shape)
        in_cells = self._stretching @ (self._advecting @ np.concatenate([velocity, trace], axis=1))
        in_cells += per_component(self._transport, velocity)
        inward, outward = (
            (matrix @ trace.reshape(by_facet)).reshape(trace.shape)
            for matrix in (self._flux_in, self._flux_out)
        )
        in_cells += per_component(self._traces.T[None], inward)
        return in_cells, -outward - per_component(self._upwinded, velocity)


def _pull_backs(mesh: Mesh, scheme: Scheme) -> np.ndarray:
    """On each curved cell, the matrix from u to the projection of det J · J⁻¹ u."""
    n, k, cells = mesh.dim, scheme.degree, mesh.curved_cells
    points, weights = simplex.quadrature(n, 2 * k + min((n - 1) * (mesh.wall_degree - 1), k + 2))
    basis = simplex.polynomials(k, points)
    jacobians = mesh.curved_jacobians(cells, points).transpose(2, 3, 0, 1)
    inverses, determinants = simplex.invert(jacobians)
    blocks = np.tensordot(inverses * np.abs(determinants), basis[:, None] * basis * weights, (3, 2))
    return blocks.transpose(2, 3, 0, 4, 1).reshape(len(cells), n * len(basis), n * len(basis))
