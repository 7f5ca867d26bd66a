"""Curved cells, by quadrature."""

import functools
from typing import NamedTuple

import numpy as np

from stokes_afem.discretisation.elimination.general import General
from stokes_afem.discretisation.flux_basis import flux_basis
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh

_EXTRA_DEGREE = {2: 12, 3: 6}
"""The most that a rule adds, for the curved map, to the degree of two fields' product."""
_LEAST_EXTRA_DEGREE = 3
"""That much leaves quadrature's error far below the discretisation's."""


class Curved(General):
    """The mapped space may miss I, so its interpolant carries the mean pressure.

    That keeps the pressure's constant exactly free.
    """

    def __init__(self, mesh: Mesh, scheme: Scheme, cells: np.ndarray) -> None:
        super().__init__(mesh, scheme, cells)
        assert mesh.curvature
        n, count, free = scheme.dim, len(cells), self._basis.solenoidal_count
        self._tables = tables = _tables(scheme, mesh.curvature.degree)
        jacobians = mesh.curved_jacobians(cells, tables.points)
        inverses, determinants = _inverted(jacobians)
        self._piola = jacobians / determinants[:, :, None, None]
        measure = tables.weights * determinants
        root = np.sqrt(measure)

        # (cells, points, component, field), scaled so that sums over the points are integrals
        mapped = (self._piola * root[:, :, None, None]) @ tables.fields
        flat = mapped.reshape(count, -1, mapped.shape[3])
        scalars = tables.scalars[: scheme.pressure_size] * root[:, None]
        gram_root = np.linalg.cholesky(scalars @ scalars.mT)
        moments = np.linalg.inv(gram_root) @ scalars @ mapped.reshape(count, len(root.T), -1)
        moments = np.einsum("cqia->caqi", moments.reshape(count, len(scalars[0]), n, -1))

        # The reference fields are orthonormal, so this is the projection of det J · J⁻¹.
        pulled_back = (inverses * measure[:, :, None, None]).reshape(count, -1, n)
        projection = tables.fields.reshape(-1, mapped.shape[3])[:, :free].T @ pulled_back
        identity = self._with_exact_fluxes(projection)
        self.volumes = np.einsum("cai,cai->c", moments[:, :free, 0], identity) / n
        self.volumes *= gram_root[:, 0, 0] / tables.scalars[0, 0]
        size = scheme.velocity_size // n
        self._eliminate(
            flat.mT @ flat,
            flat.__getitem__,
            moments[:, :, 1:],
            identity,
            gram_root[:, :size, :size],
        )

    def _with_exact_fluxes(self, projection: np.ndarray) -> np.ndarray:
        """Correct I's (cells, fields, row) projection so that its facet moments are exact."""
        n, tables = self._scheme.dim, self._tables
        jacobians = self._mesh.curved_jacobians(self._cells, tables.facet_points)
        inverses, determinants = _inverted(jacobians)
        cofactors = (inverses * determinants[..., None, None]).reshape(
            len(inverses), n + 1, -1, n, n
        )
        normals = -np.einsum("fp,cfqpi->cfqi", simplex.barycentric_gradients(n), cofactors)
        exact = (tables.facet_moments @ normals).reshape(len(projection), -1, n)
        fluxes = self._basis.normal_moments[: self._basis.solenoidal_count].T
        return projection + tables.flux_inverse @ (exact - fluxes @ projection)

    def fields(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """σ is rational here; its projection onto P_k+1 is returned."""
        n, (count, _, modes), tables = self._scheme.dim, trace.shape, self._tables
        reference = self._reference_stress(trace, pressure, load)
        # Both are (cells, points, direction, row × modes).
        values = tables.scalars.T @ reference.transpose(0, 3, 2, 1).reshape(
            count, -1, n * n * modes
        )
        values = self._piola @ values.reshape(count, -1, n, n * modes)
        stress = (tables.scalars * tables.weights) @ values.reshape(count, -1, n * n * modes)
        velocity = np.linalg.solve(self._root.mT, velocity.reshape(count, -1, n * modes))
        return (
            velocity.reshape(count, -1, n, modes).T,
            np.einsum("cbjim->mijbc", stress.reshape(count, -1, n, n, modes)),
        )


def mass_roots(mesh: Mesh, scheme: Scheme) -> np.ndarray:
    """Each cell's R, straight or curved, as its elimination has it: (cells, P_k, P_k)."""
    size = scheme.velocity_size // scheme.dim
    roots = np.sqrt(mesh.determinants)[:, None, None] * np.eye(size)
    if len(curved := mesh.curved_cells):
        tables = _tables(scheme, mesh.wall_degree)
        measure = tables.weights * _inverted(mesh.curved_jacobians(curved, tables.points))[1]
        scalars = tables.scalars[:size] * np.sqrt(measure)[:, None]
        roots[curved] = np.linalg.cholesky(scalars @ scalars.mT)
    return roots


class _Tables(NamedTuple):
    points: np.ndarray
    weights: np.ndarray
    scalars: np.ndarray
    """(P_k+1, points)"""
    fields: np.ndarray
    """(points, direction, field)"""
    facet_points: np.ndarray
    facet_moments: np.ndarray
    """(facet polynomials, points of one facet), with the weights."""
    flux_inverse: np.ndarray
    """The smallest solenoidal field with given facet moments."""


@functools.cache
def _tables(scheme: Scheme, wall_degree: int) -> _Tables:
    n, basis, product = scheme.dim, flux_basis(scheme), 2 * scheme.degree + 2
    degree = product + min(2 * wall_degree, _EXTRA_DEGREE[n])
    if n == 3:  # beyond the tabulated rules, the points triple
        degree = min(degree, max(simplex.TABULATED_DEGREE[n], product + _LEAST_EXTRA_DEGREE))
    points, weights = simplex.quadrature(n, degree)
    scalars = simplex.polynomials(scheme.degree + 1, points)
    on_facet, facet_weights = simplex.quadrature(
        n - 1, scheme.trace_degree + (n - 1) * (wall_degree - 1)
    )
    return _Tables(
        points,
        weights,
        scalars,
        (basis.coefficients @ scalars).T.copy(),
        simplex.facet_points(n, on_facet).reshape(-1, n),
        simplex.polynomials(scheme.trace_degree, on_facet) * facet_weights,
        np.linalg.pinv(basis.normal_moments[: basis.solenoidal_count].T, rcond=1e-10),
    )


def _inverted(jacobians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Invert (cells, points, n, n) matrices, and give their determinants' absolute values."""
    inverses, determinants = simplex.invert(np.einsum("cqij->ijcq", jacobians).copy())
    return np.einsum("ijcq->cqij", inverses), np.abs(determinants)
