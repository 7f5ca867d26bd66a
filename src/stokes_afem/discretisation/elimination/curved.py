"""Curved cells, by quadrature."""

import functools

import numpy as np

from stokes_afem.discretisation.elimination.hybridised import Hybridised, mixed_form, split_form
from stokes_afem.discretisation.flux_basis import flux_basis
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh


class Curved(Hybridised):
    """The mapped space may miss I, so its interpolant stands in for it:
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
        form = mixed_form(row_mass, moments[:, :size] if scheme.full else traces, n)
        if split:
            self.splitting = split_form(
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
