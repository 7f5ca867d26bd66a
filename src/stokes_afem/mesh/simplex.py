"""The reference triangle and tetrahedron, and orthonormal polynomials on them."""

import functools
import itertools
import math

import basix
import numpy as np

CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
"""Basix's simplex of each dimension."""
TABULATED_DEGREE = {1: -1, 2: 30, 3: 15}
"""Up to here Basix has economical quadrature rules."""


@functools.cache
def subsimplices(n: int, dimension: int) -> np.ndarray:
    """The vertices of each edge or face, in Basix's order: facet i is opposite vertex i."""
    combinations = list(itertools.combinations(range(n + 1), dimension + 1))
    return np.array(combinations[::-1] if dimension else combinations)


@functools.cache
def on_facets(n: int, dimension: int) -> np.ndarray:
    """(n + 1, ...): the vertices, edges or faces that lie on each facet."""
    members = subsimplices(n, dimension)
    return np.array([np.flatnonzero((members != facet).all(1)) for facet in range(n + 1)])


def corners(n: int) -> np.ndarray:
    return np.vstack([np.zeros(n), np.eye(n)])


def barycentric_gradients(n: int) -> np.ndarray:
    """(n + 1, n). Row i is also minus the outward normal of facet i times its relative size."""
    return np.vstack([-np.ones(n), np.eye(n)])


def barycentric(points: np.ndarray) -> np.ndarray:
    return np.concatenate([1 - points.sum(-1, keepdims=True), points], axis=-1)


def polynomial_count(n: int, degree: int) -> int:
    return math.comb(degree + n, n)


def degree_of(n: int, count: int) -> int:
    return next(degree for degree in itertools.count() if polynomial_count(n, degree) >= count)


def polynomials(degree: int, points: np.ndarray, derivatives: bool = False) -> np.ndarray:
    """The orthonormal polynomials at (q, n) points, ordered by degree.

    The shape is (polynomials, q), or (n, polynomials, q) for their derivatives.
    """
    n = points.shape[1]
    if not len(points):
        count = polynomial_count(n, degree)
        return np.zeros((n, count, 0) if derivatives else (count, 0))
    table = basix.polynomials.tabulate_polynomial_set(
        CELL_TYPES[n],
        basix.PolysetType.standard,
        degree,
        1 if derivatives else 0,
        np.ascontiguousarray(points),
    )
    return table[1:] if derivatives else table[0]


@functools.cache
def quadrature(n: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and positive weights that are exact to this degree."""
    tabulated = degree <= TABULATED_DEGREE[n]
    rule = basix.QuadratureType.xiao_gimbutas if tabulated else basix.QuadratureType.gauss_jacobi
    return basix.make_quadrature(CELL_TYPES[n], max(degree, 1), rule=rule)


def facet_points(n: int, points: np.ndarray) -> np.ndarray:
    """(n + 1, q, n): points of the reference facet, placed on each facet of the cell."""
    return barycentric(points) @ corners(n)[subsimplices(n, n - 1)]


@functools.cache
def derivative_matrices(n: int, degree: int) -> np.ndarray:
    """(n, lower, all): from coefficients to those of each derivative, one degree lower."""
    points, weights = quadrature(n, 2 * degree)
    lower = polynomials(max(degree - 1, 0), points) * weights
    return lower @ polynomials(degree, points, derivatives=True).swapaxes(1, 2)


@functools.cache
def trace_matrices(n: int, degree: int) -> np.ndarray:
    """(n + 1, on facet, in cell): from coefficients to those of the trace on each facet."""
    points, weights = quadrature(n - 1, 2 * degree)
    on_facet = polynomials(degree, points) * weights
    return np.array([on_facet @ polynomials(degree, x).T for x in facet_points(n, points)])


@functools.cache
def lagrange(n: int, degree: int) -> basix.finite_element.FiniteElement:
    return basix.create_element(
        basix.ElementFamily.P, CELL_TYPES[n], degree, basix.LagrangeVariant.gll_warped
    )


@functools.cache
def nodal_matrices(n: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """From coefficients to values at the Lagrange nodes, and back."""
    to_values = polynomials(degree, lagrange(n, degree).points).T
    return to_values, np.linalg.inv(to_values)


def invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses and determinants of (n, n, ...) matrices, by cofactors."""
    a = matrices
    if len(a) == 2:
        adjugate = np.array([[a[1, 1], -a[0, 1]], [-a[1, 0], a[0, 0]]])
    else:
        adjugate = np.array([np.cross(a[:, i - 2], a[:, i - 1], axis=0) for i in range(3)])
    determinants = (adjugate[0] * a[:, 0]).sum(0)
    return adjugate / determinants, determinants
