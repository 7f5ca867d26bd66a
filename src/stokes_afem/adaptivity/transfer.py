"""Carrying modes to the next level, where they start the eigensolver."""

import math
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.problem import Problem
from stokes_afem.eigensolver.routes import Start
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh


@dataclass(frozen=True)
class Seeds:
    """What is worth keeping of one level's modes, in normalised units."""

    problem: Problem
    eigenvalues: np.ndarray
    errors: np.ndarray
    velocities: np.ndarray
    """(cells, P_k+1, modes, n)"""
    pressures: np.ndarray
    """(cells, modes): the first coefficient."""
    wanted: int

    def carried(self, problem: Problem, ancestors: np.ndarray | None) -> tuple[Problem, Start]:
        """For a problem of any degree, on this mesh or on one refined from it. Collective.

        The problem comes back with its cells spread evenly.
        """
        old, new, degree = self.problem.mesh, problem.mesh, problem.scheme.degree + 1
        n, (_, known, modes, _) = old.dim, self.velocities.shape
        origins = np.arange(len(old)) if ancestors is None else ancestors
        velocities = np.zeros((len(new), simplex.polynomial_count(n, degree), modes, n))
        shared = min(known, velocities.shape[1])
        velocities[:, :shared] = self.velocities[:, :shared].take(origins, 0)
        split = np.flatnonzero(np.bincount(origins, minlength=len(old))[origins] > 1)
        for cells in np.array_split(split, 1 + len(split) * known * velocities.shape[1] // 2**20):
            coefficients = self.velocities.take(origins[cells], 0).reshape(-1, known, modes * n)
            restricted = self._restrictions(new, cells, origins[cells], degree) @ coefficients
            velocities[cells] = restricted.reshape(len(cells), *velocities.shape[1:])
        pressures = self.pressures.take(origins, 0) * math.sqrt(math.factorial(n))
        if ancestors is not None:
            mesh, (velocities, pressures) = new.balanced(velocities, pressures)
            problem = problem if mesh is new else problem.on(mesh)
        start = Start(
            self.eigenvalues, self.errors, velocities.swapaxes(1, 2), pressures, self.wanted
        )
        return problem, start

    def _restrictions(
        self, new: Mesh, cells: np.ndarray, ancestors: np.ndarray, degree: int
    ) -> np.ndarray:
        """(cells, new polynomials, old polynomials)"""
        old, n = self.problem.mesh, new.dim
        offsets = new.coordinates.take(cells, 2) - old.coordinates[:, :1].take(ancestors, 2)
        corners = np.einsum("pic,ivc->vpc", old.inverse_jacobians.take(ancestors, 2), offsets)
        nodes = np.tensordot(simplex.barycentric(simplex.lagrange(n, degree).points), corners, 1)
        basis = simplex.polynomials(
            self.problem.scheme.degree + 1, nodes.swapaxes(1, 2).reshape(-1, n)
        )
        basis = basis.reshape(len(basis), len(nodes), len(cells))
        return (simplex.nodal_matrices(n, degree)[1] @ basis).T
