"""Polynomials on the reference simplex."""

from functools import cache
from typing import Any

import basix
import numpy as np

_CELLS = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
_DIVISIONS_PER_DEGREE = {2: 3, 3: 2}
"""The Jacobian is sampled on a lattice this many times finer than the nodes, since its minimum may
lie between them. The lattice is coarser in 3D, where its size grows with the cube."""
_BATCH = 30_000
"""About this many Jacobians are computed at once, which keeps the temporary arrays in the
processor's cache."""


def _lagrange_element(dimension: int, degree: int) -> Any:
    # Elements are not cached, because Basix complains of objects that are still alive at exit.
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, _CELLS[dimension], degree, variant)


def _orthonormal_basis(degree: int, points: np.ndarray) -> np.ndarray:
    cell, kind = _CELLS[points.shape[1]], basix.PolynomialType.legendre
    return basix.tabulate_polynomials(kind, cell, degree, np.ascontiguousarray(points)).T


@cache
def lagrange_points(dimension: int, degree: int) -> np.ndarray:
    """(nodes, dimension) coordinates of the Lagrange nodes, at which displacements are stored."""
    return np.array(_lagrange_element(dimension, degree).points)


@cache
def _lagrange_coefficients(dimension: int, degree: int) -> np.ndarray:
    return np.linalg.inv(_orthonormal_basis(degree, lagrange_points(dimension, degree)))


def lagrange_basis(degree: int, points: np.ndarray) -> np.ndarray:
    """(points, nodes) values of the Lagrange basis functions."""
    return _orthonormal_basis(degree, points) @ _lagrange_coefficients(points.shape[1], degree)


def lagrange_gradients(degree: int, points: np.ndarray) -> np.ndarray:
    """(direction, points, nodes) derivatives of the Lagrange basis functions."""
    return np.array(_lagrange_element(points.shape[1], degree).tabulate(1, points)[1:, :, :, 0])


def barycentric(points: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - points.sum(axis=1), points])


def lattice(dimension: int, divisions: int) -> np.ndarray:
    """Evenly spaced points of the reference simplex, its boundary included."""
    grid = np.indices((divisions + 1,) * dimension).reshape(dimension, -1).T
    return grid[grid.sum(axis=1) <= divisions] / divisions


def determinants_of(m: np.ndarray) -> np.ndarray:
    """The determinants of (n, n, ...) matrices. LAPACK takes far longer over such small ones."""
    if len(m) == 2:
        return m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
    (a, b, c), (d, e, f), (g, h, i) = m
    return a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g)


def jacobian_samples(dimension: int, degree: int) -> np.ndarray:
    return lattice(dimension, _DIVISIONS_PER_DEGREE[dimension] * degree)


@cache
def _sampled_gradients(dimension: int, degree: int) -> np.ndarray:
    return lagrange_gradients(degree, jacobian_samples(dimension, degree))


def scaled_jacobians(corners: np.ndarray, displacements: np.ndarray, degree: int) -> np.ndarray:
    """(samples, cells) values of det(I + ∇d) at the `jacobian_samples`. It is 1 if straight."""
    edges = corners[:, 1:] - corners[:, :1]
    # [direction, sample, component, cell]
    maps = np.tensordot(
        _sampled_gradients(edges.shape[1], degree), displacements.transpose(1, 2, 0), 1
    )
    maps += edges.transpose(1, 2, 0)[:, None]
    return determinants_of(maps.swapaxes(1, 2)) / np.linalg.det(edges)


def min_scaled_jacobians(corners: np.ndarray, displacements: np.ndarray, degree: int) -> np.ndarray:
    """Each cell's least scaled Jacobian."""
    least = np.empty(len(corners))
    step = max(1, _BATCH // len(jacobian_samples(corners.shape[2], degree)))
    for start in range(0, len(corners), step):
        part = slice(start, start + step)
        least[part] = scaled_jacobians(corners[part], displacements[part], degree).min(axis=0)
    return least
