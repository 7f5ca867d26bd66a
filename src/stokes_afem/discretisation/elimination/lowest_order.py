"""The paper's RT0 on straight cells."""

import functools
import math

import numpy as np

from stokes_afem.discretisation.elimination.base import Elimination, Splitting
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh


class CrouzeixRaviart(Elimination):
    """What `Straight` comes to for RT of degree 0, in closed form and many times faster:

    σ = ∇û − p̄ I − f (x − x_T)ᵀ/n,    u = mean of û + (tr S − [reduced] S/n) f / n²,

    where S is the mean of (x − x_T)(x − x_T)ᵀ over the cell.
    """

    def __init__(self, mesh: Mesh, scheme: Scheme, cells: np.ndarray, split: bool) -> None:
        n, count = scheme.dim, len(cells)
        self.volumes = mesh.determinants[cells] / math.factorial(n)
        self._jacobians = mesh.jacobians.take(cells, 2)
        facet_constant = math.sqrt(math.factorial(n - 1))
        slopes = -n * facet_constant * simplex.barycentric_gradients(n)
        self._gradients = np.tensordot(slopes, mesh.inverse_jacobians.take(cells, 2), 1)

        fluxes = self._gradients * self.volumes
        scalar = np.einsum("fic,gic->fgc", fluxes, self._gradients).T
        self.stiffness = np.zeros((count, n * (n + 1), n * (n + 1)))
        for i in range(n):
            self.stiffness[:, i::n, i::n] = scalar
        if split:
            self.splitting = Splitting(
                scalar, np.zeros((count, 0, n * (n + 1))), np.zeros((count, 0, 0))
            )
        self.divergence = -fluxes.reshape(-1, count).T
        mean = np.tile(np.eye(n), n + 1) * facet_constant / (n + 1)
        self.lift = np.sqrt(self.volumes)[:, None, None] * mean

        self._spans = np.tensordot(_coordinate_moments(n), self._jacobians, (0, 1)).swapaxes(0, 1)
        second = np.einsum("ibc,jbc->ijc", self._spans, self._spans) * math.factorial(n)
        compliance = np.eye(n)[:, :, None] * np.trace(second) - (not scheme.full) * second / n
        self.compliance = compliance.T / n**2

    def fields(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        n, count = len(self._jacobians), len(trace)
        stress = np.empty((n, n, n + 1, count))
        mean = np.einsum("fic,fjc->ijc", trace.T.copy().reshape(n + 1, n, count), self._gradients)
        stress[:, :, 0] = (mean - np.eye(n)[:, :, None] * pressure) / math.sqrt(math.factorial(n))
        stress[:, :, 1:] = (load.T / (-n * np.sqrt(self.volumes)))[:, None, None] * self._spans
        return (velocity.T / np.sqrt(self.volumes * math.factorial(n)))[:, None], stress


@functools.cache
def _coordinate_moments(n: int) -> np.ndarray:
    """(n, n): the coefficients of each reference coordinate on the linear polynomials."""
    points, weights = simplex.quadrature(n, 2)
    return (points.T * weights) @ simplex.polynomials(1, points)[1:].T
