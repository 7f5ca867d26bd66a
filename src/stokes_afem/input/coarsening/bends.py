"""Carrying the curved facets of a mesh over to other cells.

In a cell, d = Σ c_α λ^α over the products of `degree` barycentric coordinates. A facet's shape
depends only on the terms in its own vertices, so new cells that keep those terms keep the wall.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from stokes_afem.input.cells.polynomials import barycentric, lagrange_points
from stokes_afem.input.cells.topology import cell_facets, find_rows
from stokes_afem.input.coarsening.boundary import Boundary
from stokes_afem.input.description import CurvedCells

_ON_FACET = 1e-12
"""A Lagrange node with a smaller barycentric coordinate lies on the facet, but for rounding."""


@dataclass(frozen=True)
class Bends:
    is_curved: np.ndarray
    """(facets,) flags for those of the boundary."""
    terms: np.ndarray
    """(terms, degree) the ascending vertices whose barycentric coordinates are multiplied."""
    coefficients: np.ndarray
    """(terms, n)"""

    @classmethod
    def of(cls, boundary: Boundary, tolerance: float) -> Self:
        """The facets that bend by more than the tolerance."""
        assert boundary.curved
        cells, displacements = boundary.curved_vertices, boundary.curved.displacements
        n, degree = boundary.points.shape[1], boundary.curved.degree
        is_on = barycentric(lagrange_points(n, degree)) < _ON_FACET
        is_bent = (np.linalg.norm(displacements, axis=2) > tolerance) @ is_on
        facets = find_rows(boundary.facets, np.sort(cell_facets(cells), axis=1)).reshape(
            cells.shape
        )
        is_bent &= facets >= 0
        factors, values = _products(n, degree)
        is_kept = is_bent @ (factors != np.arange(n + 1)[:, None, None]).all(axis=2)
        return cls(
            np.isin(np.arange(len(boundary.facets)), facets[is_bent]),
            np.sort(cells[:, factors][is_kept], axis=1),
            (np.linalg.inv(values) @ displacements)[is_kept],
        )

    def on(self, cells: np.ndarray) -> CurvedCells | None:
        """The maps of those among the cells that have a curved edge or facet. Rows must ascend."""
        n, degree = cells.shape[1] - 1, self.terms.shape[1]
        near = np.flatnonzero(np.isin(cells, self.terms).sum(axis=1) > 1)
        factors, values = _products(n, degree)
        found = find_rows(self.terms, cells[near][:, factors].reshape(-1, degree))
        found = np.where(factors[:, 0] == factors[:, -1], -1, found.reshape(-1, len(factors)))
        displacements = values @ np.vstack([self.coefficients, np.zeros(n)])[found]
        displacements[:, : n + 1] = 0
        is_bent = displacements.any(axis=(1, 2))
        return CurvedCells(near[is_bent], degree, displacements[is_bent]) if is_bent.any() else None


def _products(n: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """(terms, degree) local vertices, and the (nodes, terms) values at the Lagrange nodes."""
    factors = np.array(list(combinations_with_replacement(range(n + 1), degree)))
    return factors, barycentric(lagrange_points(n, degree))[:, factors].prod(axis=2)
