"""Keeping velocities tangential, or normal, to flat parts of the boundary of any orientation.

An unknown on such a part keeps all its components, and is projected onto the free directions.
"""

from dataclasses import dataclass

import numpy as np

from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh

_DISTINCT = 1e-3
"""Normals that add less than this to a direction differ only by rounding."""


@dataclass(frozen=True)
class Sliding:
    """Some of the cells' vector unknowns, each with the projector P onto its free directions."""

    cells: np.ndarray
    slots: np.ndarray
    """The position of each vector among its cell's."""
    projectors: np.ndarray

    def project(self, values: np.ndarray) -> np.ndarray:
        """Project contiguous (cells, unknowns, ...) values in place, and return them."""
        if len(self.cells):
            n = self.projectors.shape[1]
            vectors = values.reshape(len(values), values.shape[1] // n, n, -1, copy=False)
            vectors[self.cells, self.slots] = self.projectors @ vectors[self.cells, self.slots]
        return values

    def constrain(self, matrices: np.ndarray, cells: slice) -> np.ndarray:
        """P K P for these cells' matrices, with a diagonal that holds the other directions at 0."""
        chosen = (cells.start <= self.cells) & (self.cells < cells.start + len(matrices))
        if not chosen.any():
            return matrices
        part = Sliding(
            self.cells[chosen] - cells.start, self.slots[chosen], self.projectors[chosen]
        )
        n = part.projectors.shape[1]
        rows = part.slots[:, None] * n + np.arange(n)
        sizes = np.abs(matrices[part.cells[:, None], rows, rows]).sum(1)[:, None, None]
        matrices = part.project(part.project(matrices.mT.copy()).mT.copy())
        block = part.cells[:, None, None], rows[:, :, None], rows[:, None]
        matrices[block] += sizes * (np.eye(n) - part.projectors)
        return matrices


def free_projectors(
    mesh: Mesh, facets: np.ndarray, held: np.ndarray, dimension: int
) -> tuple[np.ndarray, np.ndarray]:
    """Flags for the entities on the flagged facets, and each entity's P. Collective.

    `held` has, for each of those facets, the projector onto the directions that it holds.
    """
    n, entities, (cells, flagged) = mesh.dim, mesh.entities(dimension), np.nonzero(facets)
    sums = np.zeros((entities.count, n, n))
    on_facets = entities.of_cells[cells[:, None], simplex.on_facets(n, dimension)[flagged]]
    np.add.at(sums, on_facets, held[:, None])
    touched = entities.combine(sums).any(axis=(1, 2))
    sizes, axes = np.linalg.eigh(sums[touched])
    sums[touched] = (axes * (sizes < _DISTINCT)[:, None]) @ axes.mT
    return touched, sums


def facet_masses(mesh: Mesh, facets: np.ndarray, degree: int) -> np.ndarray:
    """The mass matrix of the reference facet's orthonormal polynomials on each flagged facet."""
    extra = (mesh.dim - 1) * (mesh.curvature.degree - 1) if mesh.curvature else 0
    points, weights = simplex.quadrature(mesh.dim - 1, 2 * degree + extra)
    basis = simplex.polynomials(degree, points)
    measure = np.linalg.norm(mesh.area_vectors(points, facets), axis=2) * weights
    return (basis * measure[:, None]) @ basis.T
