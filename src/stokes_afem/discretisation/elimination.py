"""Elimination of σ, u and p, cell by cell.

With a facet velocity û and a load f, the cell's problem is

    a(σ, τ) + (u, div τ) = <û, τn>,    div σ = −f.

It leaves the cell's mean pressure p̄ open, and asks that û carry no net flux. What remains is

    K û + Bᵀ p̄ = Eᵀ f,    B û = 0,    u = E û + G f,

where u and f are coefficients in an L²-orthonormal basis. Within a cell, unknowns are ordered
by (facet,) polynomial, then component.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stokes_afem.discretisation.flux_basis import flux_basis
from stokes_afem.discretisation.problem import Scheme
from stokes_afem.geometry import simplex
from stokes_afem.geometry.mesh import Mesh


class Splitting(NamedTuple):
    """K = L ⊗ I + Dᵀ C⁻¹ D: a scalar Laplacian, and the pressure's moments beyond its mean.

    Left as unknowns, those moments keep K's stiff part away from an iterative solver.
    On curved cells this holds only nearly.
    """

    laplacian: np.ndarray
    moments: np.ndarray
    compressibility: np.ndarray


class Elimination:
    """K, B, E and G of some cells, and the way back from û and f to the fields."""

    stiffness: np.ndarray
    divergence: np.ndarray
    lift: np.ndarray
    compliance: np.ndarray
    volumes: np.ndarray
    splitting: Splitting

    def fields(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Polynomial coefficients: (n, P_k, cells) of u and (n, n, P_k+1, cells) of σ."""
        raise NotImplementedError


def eliminations(
    mesh: Mesh, scheme: Scheme, split: bool
) -> Iterator[tuple[np.ndarray, Elimination]]:
    """Cover the cells with batches that are small enough to stay in the cache."""
    lowest_order = (scheme.family, scheme.degree) == ("RT", 0)
    kinds = [
        (np.flatnonzero(mesh.patches < 0), CrouzeixRaviart if lowest_order else Straight),
        (mesh.curved_cells, Curved),
    ]
    for cells, kind in kinds:
        step = max(8, 2**18 // scheme.stress_size**2)
        for start in range(0, len(cells), step):
            batch = cells[start : start + step]
            yield batch, kind(mesh, scheme, batch, split)


class _Hybridised(Elimination):
    """Any family and degree. A subclass supplies the geometry."""

    def _eliminate(
        self, scheme: Scheme, form: np.ndarray, identity: np.ndarray, mass_root: np.ndarray
    ) -> None:
        """`form` is a(σ, τ) + (mean tr σ, mean tr τ)/n. The added term makes it definite, and
        is zero once B û = 0. `identity` is σ = I; `mass_root` is L with velocity mass L Lᵀ.
        """
        self._scheme, self._identity, self._mass_root = scheme, identity, mass_root
        free = identity.shape[1]
        moments = _normal_moments(scheme)
        coupling = form[:, :free, free:] @ mass_root
        pushes = np.broadcast_to(moments[:free], (len(form), *moments[:free].shape))
        self._response = np.linalg.solve(
            form[:, :free, :free], np.concatenate([pushes, coupling], axis=2)
        )
        traces, root = moments.shape[1], mass_root.swapaxes(1, 2)
        passed_on = coupling.swapaxes(1, 2) @ self._response
        self.stiffness = moments[:free].T @ self._response[:, :, :traces]
        self.divergence = -identity @ moments[:free]
        self.lift = root @ moments[free:] - passed_on[:, :, :traces]
        self.compliance = root @ form[:, free:, free:] @ mass_root - passed_on[:, :, traces:]

    def _reference_stress(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray
    ) -> np.ndarray:
        """(cells, row, reference direction, P_k+1): σ before the Piola map."""
        solenoidal = (self._response @ np.hstack([trace, load])[:, :, None])[:, :, 0]
        solenoidal -= pressure[:, None] * self._identity
        weights = np.hstack([solenoidal, -(self._mass_root @ load[:, :, None])[:, :, 0]])
        rows = weights.reshape(len(weights), -1, self._scheme.dim).swapaxes(1, 2)
        return np.tensordot(rows, flux_basis(self._scheme).coefficients, 1)


@functools.cache
def _normal_moments(scheme: Scheme) -> np.ndarray:
    return np.kron(flux_basis(scheme).normal_moments, np.eye(scheme.dim))


@functools.cache
def _reference_mass(scheme: Scheme) -> np.ndarray:
    """(n, n, fields, fields)"""
    fields = flux_basis(scheme).coefficients
    return np.tensordot(fields, fields, (2, 2)).transpose(1, 3, 0, 2).copy()


def _form(row_mass: np.ndarray, traces: np.ndarray, n: int) -> np.ndarray:
    """(σ, τ) − (tr σ, tr τ)/n, from one row's mass and orthonormal moments of the trace."""
    form = (traces.swapaxes(1, 2) / -n) @ traces
    for row in range(n):
        form[:, row::n, row::n] += row_mass
    return form


def _splitting(scheme: Scheme, row_mass: np.ndarray, traces: np.ndarray) -> Splitting:
    """Woodbury's identity on `_form`, given the trace's moments from the constant onward."""
    n, basis = scheme.dim, flux_basis(scheme)
    free, cells = basis.solenoidal_count, len(row_mass)
    count = min(traces.shape[1], simplex.polynomial_count(n, scheme.trace_degree)) - 1
    rows = traces[:, 1 : count + 1, : n * free].reshape(cells, count, free, n).swapaxes(2, 3)
    inverse, normals = np.linalg.inv(row_mass[:, :free, :free]), basis.normal_moments[:free]
    solved = rows @ inverse[:, None]
    flat = (cells, count, n * free)
    return Splitting(
        normals.T @ inverse @ normals,
        (solved @ normals).swapaxes(2, 3).reshape(cells, count, n * normals.shape[1]),
        n * np.eye(count) - solved.reshape(flat) @ rows.reshape(flat).swapaxes(1, 2),
    )


class Straight(_Hybridised):
    """Eliminating p from the full form leaves only the part of tr σ that lies in P_k."""

    def __init__(self, mesh: Mesh, scheme: Scheme, cells: np.ndarray, split: bool) -> None:
        n, basis = scheme.dim, flux_basis(scheme)
        determinants = mesh.determinants[cells][:, None, None]
        jacobians = mesh.jacobians[:, :, cells].transpose(2, 0, 1)
        self._piola, self._root = jacobians / determinants, np.sqrt(determinants)
        self.volumes = mesh.determinants[cells] / math.factorial(n)

        row_mass = np.tensordot(jacobians.swapaxes(1, 2) @ self._piola, _reference_mass(scheme), 2)
        kept = simplex.polynomial_count(n, scheme.degree + (not scheme.full))
        traces = np.tensordot(jacobians / self._root, basis.coefficients[:, :, :kept], (2, 1))
        traces = traces.transpose(0, 3, 2, 1).reshape(len(cells), kept, -1)
        if split:
            self.splitting = _splitting(scheme, row_mass, traces)
        pulled_back = mesh.inverse_jacobians[:, :, cells].transpose(2, 0, 1) * determinants
        means = basis.coefficients[: basis.solenoidal_count, :, 0] / math.sqrt(math.factorial(n))
        self._eliminate(
            scheme,
            _form(row_mass, traces[:, 1:], n),
            (means @ pulled_back).reshape(len(cells), -1),
            self._root * np.eye(scheme.velocity_size),
        )

    def fields(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        stress = self._piola[:, None] @ self._reference_stress(trace, pressure, load)
        velocity = velocity.reshape(len(velocity), -1, self._scheme.dim) / self._root
        return velocity.T, stress.transpose(1, 2, 3, 0)


class Curved(_Hybridised):
    """The same by quadrature. The mapped space may miss I, so its interpolant stands in for it:
    the form is made blind to that, which keeps the pressure's constant exactly free.
    """

    def __init__(self, mesh: Mesh, scheme: Scheme, cells: np.ndarray, split: bool) -> None:
        assert mesh.curvature
        n, k, basis = scheme.dim, scheme.degree, flux_basis(scheme)
        self._mesh, self._cells = mesh, cells
        self._rule = simplex.quadrature(
            n, 2 * k + 2 + min(2 * mesh.curvature.degree, 12 // (n - 1))
        )
        points, weights = self._rule
        scalars = simplex.polynomials(k + 1, points)
        fields = basis.coefficients @ scalars
        jacobians = mesh.curved_jacobians(cells, points)
        inverses, determinants = _inverted(jacobians)
        root = np.sqrt(weights * determinants)

        # (cells, points, direction, field), scaled so that sums over the points are integrals
        mapped = (jacobians * (root / determinants)[:, :, None, None]) @ fields.T
        flat = mapped.reshape(len(cells), -1, len(fields))
        traces = mapped.swapaxes(2, 3).reshape(len(cells), len(points), -1)
        weighted = scalars * root[:, None]
        gram_root = np.linalg.cholesky(weighted @ weighted.swapaxes(1, 2))
        moments, size = np.linalg.inv(gram_root) @ weighted @ traces, scheme.velocity_size // n
        row_mass, mass_root = flat.swapaxes(1, 2) @ flat, gram_root[:, :size, :size]
        form = _form(row_mass, moments[:, :size] if scheme.full else traces, n)
        if split:
            self.splitting = _splitting(
                scheme, row_mass, moments[:, :size] if scheme.full else moments
            )

        pulled_back = inverses * (weights * determinants)[:, :, None, None]
        identity = self._interpolated_identity(
            scheme, np.tensordot(fields[: basis.solenoidal_count], pulled_back, ((2, 1), (1, 2)))
        )
        free = identity.shape[1]
        integrals = (root[:, None] @ traces)[:, 0]
        self.volumes = (integrals[:, :free] * identity).sum(1) / n
        mean = integrals / (n * self.volumes[:, None])
        seen = (form[:, :, :free] @ identity[:, :, None])[:, :, 0]
        weight = (seen[:, :free] * identity).sum(1) + n * self.volumes
        correction = mean[:, :, None] * (weight[:, None] * mean / 2 - seen)[:, None]
        form += correction + correction.swapaxes(1, 2)
        self._eliminate(scheme, form, identity, np.kron(mass_root, np.eye(n)))

    def _interpolated_identity(self, scheme: Scheme, projection: np.ndarray) -> np.ndarray:
        """Correct I's (field, cell, row) projection so that its facet moments are exact."""
        assert self._mesh.curvature
        n, basis = scheme.dim, flux_basis(scheme)
        degree = scheme.trace_degree + (n - 1) * (self._mesh.curvature.degree - 1)
        points, weights = simplex.quadrature(n - 1, degree)
        on_facets = simplex.facet_points(n, points).reshape(-1, n)
        inverses, determinants = _inverted(self._mesh.curved_jacobians(self._cells, on_facets))
        cofactors = (inverses * determinants[:, :, None, None]).reshape(
            -1, n + 1, len(points), n, n
        )
        normals = -np.einsum("fp,cfqpi->cfqi", simplex.barycentric_gradients(n), cofactors)
        exact = (simplex.polynomials(scheme.trace_degree, points) * weights) @ normals
        moments = basis.normal_moments[: basis.solenoidal_count].T
        identity = projection.swapaxes(0, 1)
        missing = exact.reshape(len(identity), -1, n) - moments @ identity
        return (identity + _moment_inverse(scheme) @ missing).reshape(len(identity), -1)

    def fields(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """σ is rational here; its projection onto P_k+1 is returned."""
        points, weights = self._rule
        scalars = simplex.polynomials(self._scheme.degree + 1, points)
        jacobians = self._mesh.curved_jacobians(self._cells, points)
        piola = jacobians / _inverted(jacobians)[1][:, :, None, None]
        values = self._reference_stress(trace, pressure, load) @ scalars
        stress = values.transpose(0, 3, 1, 2) @ piola.swapaxes(2, 3)
        velocity = np.linalg.solve(self._mass_root.swapaxes(1, 2), velocity[:, :, None])
        return (
            velocity.reshape(len(velocity), -1, self._scheme.dim).T,
            np.tensordot(scalars * weights, stress, (1, 1)).transpose(2, 3, 0, 1),
        )


@functools.cache
def _moment_inverse(scheme: Scheme) -> np.ndarray:
    basis = flux_basis(scheme)
    return np.linalg.pinv(basis.normal_moments[: basis.solenoidal_count].T, rcond=1e-10)


def _inverted(jacobians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    inverses, determinants = simplex.invert(jacobians.transpose(2, 3, 0, 1))
    return inverses.transpose(2, 3, 0, 1), np.abs(determinants)


class CrouzeixRaviart(Elimination):
    """What `Straight` comes to for RT of degree 0, in closed form and many times faster:

    σ = ∇û − p̄ I − f (x − x_T)ᵀ/n,    u = mean of û + (tr S − [reduced] S/n) f / n²,

    where S is the mean of (x − x_T)(x − x_T)ᵀ over the cell.
    """

    def __init__(self, mesh: Mesh, scheme: Scheme, cells: np.ndarray, split: bool) -> None:
        n, count = scheme.dim, len(cells)
        self.volumes = mesh.determinants[cells] / math.factorial(n)
        self._jacobians = mesh.jacobians.take(cells, 2)
        facet_constant = math.sqrt(math.factorial(n - 1))
        slopes = -n * facet_constant * simplex.barycentric_gradients(n)
        self._gradients = np.tensordot(slopes, mesh.inverse_jacobians.take(cells, 2), 1)

        fluxes = self._gradients * self.volumes
        scalar = np.einsum("fic,gic->fgc", fluxes, self._gradients).T
        self.stiffness = np.zeros((count, n * (n + 1), n * (n + 1)))
        for i in range(n):
            self.stiffness[:, i::n, i::n] = scalar
        if split:
            self.splitting = Splitting(
                scalar, np.zeros((count, 0, n * (n + 1))), np.zeros((count, 0, 0))
            )
        self.divergence = -fluxes.reshape(-1, count).T
        mean = np.tile(np.eye(n), n + 1) * facet_constant / (n + 1)
        self.lift = np.sqrt(self.volumes)[:, None, None] * mean

        self._spans = np.tensordot(_coordinate_moments(n), self._jacobians, (0, 1)).swapaxes(0, 1)
        second = np.einsum("ibc,jbc->ijc", self._spans, self._spans) * math.factorial(n)
        compliance = np.eye(n)[:, :, None] * np.trace(second) - (not scheme.full) * second / n
        self.compliance = compliance.T / n**2

    def fields(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        n, count = len(self._jacobians), len(trace)
        stress = np.empty((n, n, n + 1, count))
        mean = np.einsum("fic,fjc->ijc", trace.T.copy().reshape(n + 1, n, count), self._gradients)
        stress[:, :, 0] = (mean - np.eye(n)[:, :, None] * pressure) / math.sqrt(math.factorial(n))
        stress[:, :, 1:] = (load.T / (-n * np.sqrt(self.volumes)))[:, None, None] * self._spans
        return (velocity.T / np.sqrt(self.volumes * math.factorial(n)))[:, None], stress


@functools.cache
def _coordinate_moments(n: int) -> np.ndarray:
    """(n, n): the coefficients of each reference coordinate on the linear polynomials."""
    points, weights = simplex.quadrature(n, 2)
    return (points.T * weights) @ simplex.polynomials(1, points)[1:].T
