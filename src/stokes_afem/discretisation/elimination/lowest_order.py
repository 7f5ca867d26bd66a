"""The paper's RT0 on straight cells."""

import functools
import math

import numpy as np

from stokes_afem.discretisation.elimination.base import CellMatrices
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh


class CrouzeixRaviart:
    """What `Straight` comes to for RT of degree 0, in closed form and many times faster:

    σ = ∇û − p̄ I − f (x − x_T)ᵀ/n,    u = mean of û + (tr S) f / n² − mean of p (x − x_T)/n,

    where S is the mean of (x − x_T)(x − x_T)ᵀ over the cell. Arrays here have the cells last.
    """

    def __init__(self, mesh: Mesh, scheme: Scheme, cells: np.ndarray) -> None:
        n, self._scheme = scheme.dim, scheme
        self.volumes = mesh.determinants[cells] / math.factorial(n)
        self._facet_constant = math.sqrt(math.factorial(n - 1))
        slopes = -n * self._facet_constant * simplex.barycentric_gradients(n)
        # [facet, direction]: the gradient that each facet's û gives.
        self._gradients = np.tensordot(slopes, mesh.inverse_jacobians.take(cells, 2), 1)
        # [direction, linear polynomial]: the coefficients of x − x_T.
        self._spans = np.einsum(
            "pb,ipc->ibc", _coordinate_moments(n), mesh.jacobians.take(cells, 2)
        )

    def take_matrices(self) -> CellMatrices:
        n, count, root = self._scheme.dim, len(self.volumes), np.sqrt(self.volumes)
        scaled, spans = self._gradients * root, self._spans * math.sqrt(math.factorial(n)) / n
        matrices = CellMatrices.zeros(self._scheme, count)
        matrices.laplacian[:] = np.einsum("fic,gic->fgc", scaled, scaled).T
        matrices.lift[:] = (root * self._facet_constant / (n + 1))[:, None, None]
        matrices.compliance[:, 0, 0] = np.einsum("ibc,ibc->c", spans, spans)
        matrices.divergence[:, 0] = -scaled.reshape(-1, count).T
        if not self._scheme.full:
            matrices.pressure_lift[:, 1:] = -spans.T
            matrices.compressibility[:, 1:, 1:] = n * np.eye(n)
        return matrices

    def fields(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        n, (count, _, modes), root = self._scheme.dim, trace.shape, np.sqrt(self.volumes)
        constant = math.sqrt(math.factorial(n))
        stress = np.empty((modes, n, n, n + 1, count))
        by_facet = trace.T.copy().reshape(modes, n + 1, n, count)
        mean = np.einsum("mfic,fjc->mijc", by_facet, self._gradients)
        mean -= np.eye(n)[:, :, None] * (pressure[:, 0].T / root)[:, None, None]
        stress[:, :, :, 0] = mean / constant
        stress[:, :, :, 1:] = (load.T / (-n * root))[:, :, None, None] * self._spans
        return (velocity.T / (root * constant))[:, :, None], stress


@functools.cache
def _coordinate_moments(n: int) -> np.ndarray:
    """(n, n): the coefficients of each reference coordinate on the linear polynomials."""
    points, weights = simplex.quadrature(n, 2)
    return (points.T * weights) @ simplex.polynomials(1, points)[1:].T
