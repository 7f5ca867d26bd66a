"""The map from the straight mesh, which is what gets refined, to the curved domain."""

from dataclasses import dataclass
from typing import Self

from mpi4py import MPI

import numpy as np

from stokes_afem.mesh import simplex
from stokes_afem.mesh.entities import number_rows
from stokes_afem.parallel import Route

_BATCH_ENTRIES = 2**20
"""About this many values of polynomials are tabulated at a time, which bounds their memory."""


@dataclass(frozen=True)
class Curvature:
    """A polynomial displacement on each curved cell of the input mesh, called a patch.

    Refined cells inherit their patch, so every level describes the same curved domain. A rank
    holds only the patches that its cells lie in.
    """

    degree: int
    numbers: np.ndarray
    """(patches,) ascending: their numbers among the patches of all ranks."""
    corners: np.ndarray
    """(patches, n + 1, n)"""
    coefficients: np.ndarray
    """(patches, polynomials, n)"""
    deviations: np.ndarray
    """(patches,) the largest distance of each from the walls that it approximates."""

    @property
    def _rows(self) -> tuple[np.ndarray, ...]:
        return self.numbers, self.corners, self.coefficients, self.deviations

    def indices(self, numbers: np.ndarray) -> np.ndarray:
        """Where the patches with these numbers are; -1 stays."""
        return np.where(numbers < 0, -1, np.searchsorted(self.numbers, numbers)).astype(np.int32)

    def sent(self, comm: MPI.Comm, patches: np.ndarray, ranks: np.ndarray) -> Self:
        """Send each patch to its rank, and return those that arrive, each once. Collective."""
        once = number_rows(np.column_stack([patches, ranks]))[1]
        route, chosen = Route(comm, ranks[once]), patches[once]
        distinct = np.unique(route.send(self.numbers[chosen]), return_index=True)[1]
        return type(self)(self.degree, *(route.send(rows[chosen])[distinct] for rows in self._rows))

    def without_patches(self) -> Self:
        """What a rank with no curved cells holds."""
        return type(self)(self.degree, *(rows[:0].copy() for rows in self._rows))

    def displacements(self, patches: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The displacements of (cells, q, n) points of the straight mesh."""
        corners = self.corners[patches]
        local = (points - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
        basis = simplex.polynomials(self.degree, local.reshape(-1, local.shape[2]))
        basis = basis.reshape(len(basis), *points.shape[:2])
        return basis.transpose(1, 2, 0) @ self.coefficients[patches]

    def restricted(self, patches: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """(cells, polynomials, n): the displacement on cells with these corners."""
        n = corners.shape[2]
        nodes = simplex.barycentric(simplex.lagrange(n, self.degree).points)
        to_coefficients = simplex.nodal_matrices(n, self.degree)[1]
        result = np.empty((len(patches), len(nodes), n))
        step = 1 + _BATCH_ENTRIES // len(nodes) ** 2
        for start in range(0, len(patches), step):
            part = slice(start, start + step)
            result[part] = to_coefficients @ self.displacements(
                patches[part], nodes @ corners[part]
            )
        return result
