"""Bends: polynomial displacements of edges and faces, blended smoothly into the simplex.

    d = Σ_edges λ_i λ_j q_ij + Σ_faces λ_i λ_j λ_k r_ijk

Each term vanishes on the facets that lack its edge or face, so d is continuous between cells.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, permutations
from math import comb

import numpy as np

from stokes_afem.input.cells.polynomials import barycentric, lagrange_basis, lagrange_points
from stokes_afem.input.cells.topology import find_rows

_INTERIOR = 1e-9
"""A Lagrange point is interior if its barycentric coordinates all exceed this. Each is either zero
but for rounding, or far larger."""


def inner_points(dimension: int, degree: int) -> np.ndarray:
    """The barycentric coordinates of the Lagrange points inside an edge or a face."""
    points = barycentric(lagrange_points(dimension, degree))
    return points[points.min(axis=1) > _INTERIOR]


def bubble_basis(degree: int, weights: np.ndarray) -> np.ndarray:
    """(points, inner points) values of an edge's or face's bubble functions in a cell.

    `weights` holds the cell's barycentric coordinates for the vertices of the edge or face.
    """
    count = weights.shape[1]
    if degree < count:
        return np.zeros((len(weights), 0))
    return _bubbles(degree, weights) @ _to_nodal_bubbles(degree, count)


def _bubbles(degree: int, weights: np.ndarray) -> np.ndarray:
    count, bubble = weights.shape[1], weights.prod(axis=1, keepdims=True)
    if degree == count:
        return bubble
    # Projecting onto the edge or face in this way keeps the factor's derivatives small.
    projected = weights + (1 - weights.sum(axis=1, keepdims=True)) / count
    return bubble * lagrange_basis(degree - count, projected[:, 1:])


@cache
def _to_nodal_bubbles(degree: int, count: int) -> np.ndarray:
    return np.linalg.inv(_bubbles(degree, inner_points(count - 1, degree)))


def parts_of(simplices: np.ndarray, size: int) -> np.ndarray:
    """The edges (`size` 2), faces (3) or tetrahedra (4) of each simplex in turn, with repeats."""
    local = np.array(list(combinations(range(simplices.shape[1]), size)), dtype=int)
    return simplices[:, local].reshape(-1, size)


def corner_edges(cells: np.ndarray) -> np.ndarray:
    """(cells × (n + 1) × n, 2): the edges that leave each vertex of each cell in turn."""
    return cells[:, list(permutations(range(cells.shape[1]), 2))].reshape(-1, 2)


@dataclass(frozen=True)
class Bends:
    """The displacements of edges, or those of faces beyond what their edges give them."""

    vertices: np.ndarray
    """(m, 2) vertices of edges or (m, 3) of faces. Each row ascends."""
    values: np.ndarray
    """(m, inner points, 3) displacements at the interior Lagrange points."""
    deviations: np.ndarray
    """(m,) the distance of each edge or face from the exact geometry."""

    def straightened(
        self, cells: np.ndarray, kept: float, amplification: float
    ) -> tuple["Bends", float]:
        """Scale the bends of these cells by `kept`. Also returns the largest deviation there.

        A wall moves by up to `amplification` times the largest value that is lost.
        """
        lost = (1 - kept) * (find_rows(parts_of(cells, self.vertices.shape[1]), self.vertices) >= 0)
        largest = np.linalg.norm(self.values, axis=2).max(axis=1, initial=0)
        deviations = self.deviations + amplification * lost * largest
        values = self.values * (1 - lost)[:, None, None]
        worst = float(deviations[lost > 0].max(initial=0))
        return replace(self, values=values, deviations=deviations), worst

    def largest_deviations(self, cells: np.ndarray) -> np.ndarray:
        """The largest deviation among each cell's edges or faces."""
        size = self.vertices.shape[1]
        found = find_rows(self.vertices, parts_of(cells, size))
        found = found.reshape(len(cells), comb(cells.shape[1], size))
        return np.append(self.deviations, 0)[found].max(axis=1, initial=0)


def blend(simplices: np.ndarray, bends: Bends, degree: int, weights: np.ndarray) -> np.ndarray:
    """(simplices, points, 3) displacements at the barycentric coordinates `weights`."""
    size = bends.vertices.shape[1]
    parts = list(combinations(range(simplices.shape[1]), size))
    total = np.zeros((len(simplices), len(weights), 3))
    if parts and bends.values.size:
        found = find_rows(bends.vertices, parts_of(simplices, size)).reshape(-1, len(parts))
        bent = (found >= 0).any(axis=1)
        basis = np.stack([bubble_basis(degree, weights[:, part]) for part in parts], axis=1)
        values = np.pad(bends.values, ((0, 1), (0, 0), (0, 0)))[found[bent]]
        total[bent] = np.tensordot(values, basis, ((1, 2), (1, 2))).mT
    return total
