"""The algebra that straight and curved cells of any family and degree share."""

import functools

import numpy as np

from stokes_afem.discretisation.elimination.base import Elimination, Splitting
from stokes_afem.discretisation.flux_basis import flux_basis
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.mesh import simplex


class Hybridised(Elimination):
    """Any family and degree. A subclass supplies the geometry."""

    def _eliminate(
        self, scheme: Scheme, form: np.ndarray, identity: np.ndarray, mass_root: np.ndarray
    ) -> None:
        """`form` is a(σ, τ) + (mean tr σ, mean tr τ)/n. The added term makes it definite, and
        is zero once B û = 0. `identity` is σ = I; `mass_root` is L with velocity mass L Lᵀ;
        where that is a multiple of the identity, it is 1 × 1.
        """
        self._scheme, self._identity, self._mass_root = scheme, identity, mass_root
        free = identity.shape[1]
        moments = _normal_moments(scheme)
        coupling = _product(form[:, :free, free:], mass_root)
        pushes = np.broadcast_to(moments[:free], (len(form), *moments[:free].shape))
        self._response = np.linalg.solve(
            form[:, :free, :free], np.concatenate([pushes, coupling], axis=2)
        )
        traces, root = moments.shape[1], mass_root.swapaxes(1, 2)
        passed_on = coupling.swapaxes(1, 2) @ self._response
        self.stiffness = moments[:free].T @ self._response[:, :, :traces]
        self.divergence = -identity @ moments[:free]
        self.lift = _product(root, moments[free:]) - passed_on[:, :, :traces]
        own = _product(root, _product(form[:, free:, free:], mass_root))
        self.compliance = own - passed_on[:, :, traces:]

    def _reference_stress(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray
    ) -> np.ndarray:
        """(cells, row, reference direction, P_k+1): σ before the Piola map."""
        solenoidal = (self._response @ np.hstack([trace, load])[:, :, None])[:, :, 0]
        solenoidal -= pressure[:, None] * self._identity
        weights = np.hstack([solenoidal, -_product(self._mass_root, load[:, :, None])[:, :, 0]])
        rows = weights.reshape(len(weights), -1, self._scheme.dim).swapaxes(1, 2)
        return np.tensordot(rows, flux_basis(self._scheme).coefficients, 1)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left * right if (1, 1) in (left.shape[-2:], right.shape[-2:]) else left @ right


@functools.cache
def _normal_moments(scheme: Scheme) -> np.ndarray:
    return np.kron(flux_basis(scheme).normal_moments, np.eye(scheme.dim))


def mixed_form(row_mass: np.ndarray, traces: np.ndarray, n: int) -> np.ndarray:
    """(σ, τ) − (tr σ, tr τ)/n, from one row's mass and orthonormal moments of the trace."""
    form = (traces.swapaxes(1, 2) / -n) @ traces
    for row in range(n):
        form[:, row::n, row::n] += row_mass
    return form


def split_form(scheme: Scheme, row_mass: np.ndarray, traces: np.ndarray) -> Splitting:
    """Woodbury's identity on `mixed_form`, given the trace's moments from the constant onward."""
    n, basis = scheme.dim, flux_basis(scheme)
    free, cells = basis.solenoidal_count, len(row_mass)
    count = min(traces.shape[1], simplex.polynomial_count(n, scheme.trace_degree)) - 1
    rows = traces[:, 1 : count + 1, : n * free].reshape(cells, count, free, n).swapaxes(2, 3)
    inverse, normals = np.linalg.inv(row_mass[:, :free, :free]), basis.normal_moments[:free]
    solved = rows @ inverse[:, None]
    flat = (cells, count, n * free)
    return Splitting(
        normals.T @ inverse @ normals,
        (solved @ normals).swapaxes(2, 3).reshape(cells, count, n * normals.shape[1]),
        n * np.eye(count) - solved.reshape(flat) @ rows.reshape(flat).swapaxes(1, 2),
    )
