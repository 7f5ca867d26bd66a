"""Straight cells, whose matrices are reference tensors times the geometry."""

import functools
import math

import numpy as np

from stokes_afem.discretisation.elimination.hybridised import Hybridised, mixed_form, split_form
from stokes_afem.discretisation.flux_basis import flux_basis
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh


class Straight(Hybridised):
    """Eliminating p from the full form leaves only the part of tr σ that lies in P_k."""

    def __init__(self, mesh: Mesh, scheme: Scheme, cells: np.ndarray, split: bool) -> None:
        n, basis = scheme.dim, flux_basis(scheme)
        determinants = mesh.determinants[cells][:, None, None]
        jacobians = mesh.jacobians[:, :, cells].transpose(2, 0, 1)
        self._piola, self._root = jacobians / determinants, np.sqrt(determinants)
        self.volumes = mesh.determinants[cells] / math.factorial(n)

        row_mass = np.tensordot(jacobians.swapaxes(1, 2) @ self._piola, _reference_mass(scheme), 2)
        kept = simplex.polynomial_count(n, scheme.degree + (not scheme.full))
        traces = np.tensordot(jacobians / self._root, basis.coefficients[:, :, :kept], (2, 1))
        traces = traces.transpose(0, 3, 2, 1).reshape(len(cells), kept, -1)
        if split:
            self.splitting = split_form(scheme, row_mass, traces)
        pulled_back = mesh.inverse_jacobians[:, :, cells].transpose(2, 0, 1) * determinants
        means = basis.coefficients[: basis.solenoidal_count, :, 0] / math.sqrt(math.factorial(n))
        self._eliminate(
            scheme,
            mixed_form(row_mass, traces[:, 1:], n),
            (means @ pulled_back).reshape(len(cells), -1),
            self._root,
        )

    def fields(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        stress = self._piola[:, None] @ self._reference_stress(trace, pressure, load)
        velocity = velocity.reshape(len(velocity), -1, self._scheme.dim) / self._root
        return velocity.T, stress.transpose(1, 2, 3, 0)


@functools.cache
def _reference_mass(scheme: Scheme) -> np.ndarray:
    """(n, n, fields, fields)"""
    fields = flux_basis(scheme).coefficients
    return np.tensordot(fields, fields, (2, 2)).transpose(1, 3, 0, 2).copy()
