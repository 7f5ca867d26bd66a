"""Straight cells, whose matrices are reference tensors times the geometry.

A field is J φ / det J for a reference field φ with coefficients φ[direction, polynomial].
"""

import functools
import math

import numpy as np

from stokes_afem.discretisation.elimination.general import General
from stokes_afem.discretisation.flux_basis import flux_basis
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.mesh.mesh import Mesh


class Straight(General):
    def __init__(self, mesh: Mesh, scheme: Scheme, cells: np.ndarray) -> None:
        super().__init__(mesh, scheme, cells)
        n, fields = scheme.dim, self._basis.coefficients
        determinants = mesh.determinants[cells][:, None, None]
        jacobians = mesh.jacobians[:, :, cells].transpose(2, 0, 1)
        inverses = mesh.inverse_jacobians[:, :, cells].transpose(2, 0, 1)
        self._piola, root = jacobians / determinants, np.sqrt(determinants)
        self.volumes = mesh.determinants[cells] / math.factorial(n)

        def orthonormal(chosen: np.ndarray | slice, polynomials: slice) -> np.ndarray:
            """(cells, fields, polynomials, component): J φ / √det J"""
            scaled = (jacobians / root)[chosen]
            return np.einsum("cip,apb->cabi", scaled, fields[:, :, polynomials], optimize=True)

        def samples(chosen: np.ndarray) -> np.ndarray:
            return orthonormal(chosen, slice(None)).reshape(chosen.sum(), len(fields), -1).mT

        # M[a, b] = Σ (JᵀJ / det J)[p, q] (φ_a[p], φ_b[q])
        mass = np.tensordot(jacobians.mT @ self._piola, _reference_mass(scheme), 2)
        # Row i of I is the image of the constant det J · J⁻¹ e_i.
        means = fields[: self._basis.solenoidal_count, :, 0] / math.sqrt(math.factorial(n))
        moments = orthonormal(slice(None), slice(1, scheme.pressure_size))
        self._eliminate(mass, samples, moments, means @ (inverses * determinants), root)

    def fields(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        n, (count, _, modes) = self._scheme.dim, trace.shape
        stress = self._piola[:, None] @ self._reference_stress(trace, pressure, load)
        return (
            (velocity / self._root).reshape(count, -1, n, modes).T,
            np.einsum("cimjb->mijbc", stress.reshape(count, n, modes, n, -1)),
        )


@functools.cache
def _reference_mass(scheme: Scheme) -> np.ndarray:
    """(n, n, fields, fields)"""
    fields = flux_basis(scheme).coefficients
    return np.einsum("apl,bql->pqab", fields, fields, optimize=True).copy()
