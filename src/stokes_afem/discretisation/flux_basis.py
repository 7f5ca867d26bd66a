"""A basis of RT or BDM on the reference cell that separates the divergence."""

import functools
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.mesh import simplex


@dataclass(frozen=True)
class FluxBasis:
    """First orthonormal fields with no divergence, then one field for each velocity polynomial,
    which is its divergence. The Piola map keeps this split on every cell, curved or not.
    """

    coefficients: np.ndarray
    """(fields, n, polynomials of degree k + 1)"""
    solenoidal_count: int
    normal_moments: np.ndarray
    """(fields, facets × facet polynomials): the outward flux against each facet polynomial."""


@functools.cache
def flux_basis(scheme: Scheme) -> FluxBasis:
    n, k = scheme.dim, scheme.degree
    space = _raviart_thomas(n, k) if scheme.family == "RT" else _all_polynomials(n, k + 1, k + 1)
    divergence = np.einsum("ilb,aib->la", simplex.derivative_matrices(n, k + 1), space)
    kernel = np.linalg.svd(divergence)[2][len(divergence) :]
    fields = np.tensordot(np.vstack([kernel, np.linalg.pinv(divergence).T]), space, 1)
    traces = simplex.trace_matrices(n, k + 1)[:, : scheme.trace_size // n]
    normal_parts = -simplex.barycentric_gradients(n) @ fields
    moments = np.einsum("afb,ftb->aft", normal_parts, traces)
    return FluxBasis(fields, len(kernel), moments.reshape(len(fields), -1))


def _all_polynomials(n: int, degree: int, within: int) -> np.ndarray:
    """Orthonormal vector polynomials of a degree, as coefficients of a higher one."""
    size = simplex.polynomial_count(n, within)
    fields = np.eye(n * size).reshape(n, size, n, size)
    return fields[:, : simplex.polynomial_count(n, degree)].reshape(-1, n, size)


def _raviart_thomas(n: int, k: int) -> np.ndarray:
    """An orthonormal basis of P_k^n + x P_k."""
    points, weights = simplex.quadrature(n, 2 * k + 2)
    basis = simplex.polynomials(k + 1, points)
    lower, count = simplex.polynomial_count(n, k - 1), simplex.polynomial_count(n, k)
    radial = (basis[lower:count, None] * points.T * weights) @ basis.T
    radial[:, :, :count] = 0
    orthonormal = np.linalg.qr(radial.reshape(len(radial), -1).T)[0].T
    return np.vstack([_all_polynomials(n, k, k + 1), orthonormal.reshape(radial.shape)])
