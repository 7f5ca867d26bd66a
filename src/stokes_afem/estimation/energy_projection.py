"""The best continuous velocity on slender cells, by projection in the energy norm.

Oswald interpolation moves u* by its jumps, which are set by a cell's length, and the gradient
divides that by the cell's thickness. So in wall layers it is worse than u* by the aspect ratio.
There w is found instead from (∇w, ∇v) = (g, ∇v), with the interpolant as its value elsewhere.
"""

import math

import numpy as np

from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.discretisation.unknowns import Unknowns
from stokes_afem.linear_algebra.cost import Size
from stokes_afem.linear_algebra.factors import CellFactors
from stokes_afem.linear_algebra.petsc import Owner
from stokes_afem.mesh import simplex


class EnergyProjection(Owner):
    """It acts on fields of degree k + 1. All methods are collective."""

    def __init__(self, stokes: DiscreteStokes, slender: np.ndarray) -> None:
        super().__init__()
        self._mesh, self._degree = mesh, degree = stokes.mesh, stokes.scheme.degree + 1
        n, groups, self.cells = mesh.dim, [], slender.copy()
        """Flags for the cells that it changes."""
        for dimension in range(min(n, degree)):
            entities = mesh.entities(dimension)
            free = entities.any(np.broadcast_to(slender[:, None], entities.of_cells.shape))
            free &= ~mesh.touching(
                stokes.boundary.holds_velocity | stokes.boundary.holds_part, dimension
            )
            groups.append((entities, free, math.comb(degree - 1, dimension)))
            self.cells |= free[entities.of_cells].any(1)
        self._unknowns = Unknowns(groups, 1)
        self._outer = outer = self._unknowns.cell_blocks.shape[1]

        # [direction, polynomial, node]: the reference gradients of the Lagrange basis.
        self._slopes = simplex.derivative_matrices(n, degree) @ simplex.nodal_matrices(n, degree)[1]
        inverses = mesh.inverse_jacobians[:, :, self.cells]
        metric = np.einsum("pjc,qjc,c->cpq", inverses, inverses, mesh.determinants[self.cells])
        stiffness = np.tensordot(metric, np.einsum("pla,qlb->pqab", self._slopes, self._slopes), 2)
        # The nodes inside each cell are eliminated.
        self._inner = np.linalg.inv(stiffness[:, outer:, outer:])
        self._extension = -self._inner @ stiffness[:, outer:, :outer]
        condensed = stiffness[:, :outer, :outer] + stiffness[:, :outer, outer:] @ self._extension
        rows = np.maximum(np.cumsum(self.cells) - 1, 0)
        condensed = condensed if len(condensed) else np.zeros((1, outer, outer))
        with self.building():
            self._factors = self.own(CellFactors(self._unknowns, Size.of(stokes).is_bulky))
            self._factors.factorise(lambda cells: condensed[rows[cells]])

    def correction(self, mismatch: np.ndarray) -> np.ndarray:
        """What to add to w, as (n, polynomials, cells), given g − ∇w."""
        mesh, n, cells, outer = self._mesh, self._mesh.dim, self.cells, self._outer
        lower = mismatch[:, :, : self._slopes.shape[1], cells] * mesh.determinants[cells]
        along = np.einsum("ijlc,pjc->cpli", lower, mesh.inverse_jacobians[:, :, cells])
        loads = np.einsum("pla,cpli->cai", self._slopes, along, optimize=True)
        forces = np.zeros((len(mesh), outer, n))
        forces[cells] = loads[:, :outer] + self._extension.mT @ loads[:, outer:]
        solution = self._factors.solve(self._unknowns.assemble(forces))
        on_skeleton = self._unknowns.gather(solution)[cells]
        inside = self._inner @ loads[:, outer:] + self._extension @ on_skeleton
        values = np.zeros((len(mesh), self._slopes.shape[2], n))
        values[cells] = np.concatenate([on_skeleton, inside], axis=1)
        return (simplex.nodal_matrices(n, self._degree)[1] @ values).T
