"""An iterative solver for the condensed system whose cost is in proportion to its size.

GMRES runs under a block-triangular preconditioner:

- K is smoothed, and corrected in the continuous P1 space by algebraic multigrid.
- The Schur complement's inverse is taken as that of the pressure mass matrix plus that of a
  Darcy operator. The first is right for short waves. The second is lubrication theory, and is
  right for waves longer than the domain is wide, so thin domains cost no extra iterations.
"""

import numpy as np
from petsc4py import PETSc

from stokes_afem.discretisation.condensed import CondensedSystem
from stokes_afem.discretisation.skeleton import Unknowns
from stokes_afem.eigensolver.petsc import (
    PREFIX,
    Owner,
    Shell,
    assemble,
    default_options,
    from_rows,
)
from stokes_afem.errors import SolverError
from stokes_afem.geometry import simplex

_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 400,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_DEFAULTS = {
    "ksp_type": "fgmres",
    "ksp_rtol": 0.03,
    "ksp_max_it": 300,
    "ksp_gmres_restart": 60,
    "velocity_mg_levels_ksp_type": "richardson",
    "velocity_mg_levels_ksp_max_it": 1,
    "velocity_mg_levels_pc_type": "sor",
    **{f"velocity_mg_coarse_{name}": value for name, value in _MULTIGRID.items()},
    **{f"darcy_{name}": value for name, value in _MULTIGRID.items()},
}


class Multilevel(Owner):
    """Unknowns are scaled to a unit diagonal, so that residuals weigh all cell sizes alike."""

    def __init__(self, system: CondensedSystem) -> None:
        super().__init__()
        self._system, self._prefix = system, PREFIX + "iterative_"
        self.iterations: list[int] = []
        self.contraction = 0.0
        with self.building(), default_options(self._prefix, _DEFAULTS):
            self._build()

    def _build(self) -> None:
        system, unknowns = self._system, self._system.unknowns
        self._stiffness = self.own(_stiffness(system))
        self._u, self._force = (self.own(vector) for vector in self._stiffness.createVecs())
        self._scale = self._stiffness.getDiagonal(self._u).array_r ** -0.5
        self._pressure_scale = system.volumes**-0.5
        self._u.array[:] = self._scale
        self._stiffness.diagonalScale(self._u, self._u)

        columns = unknowns.cell_blocks[:, :, None] * unknowns.block + np.arange(unknowns.block)
        entries = system.divergence * unknowns.gather(self._scale) * self._pressure_scale[:, None]
        entries[np.abs(entries) < 1e-14 * np.abs(entries).max(1, keepdims=True)] = 0
        self._divergence = self.own(
            from_rows(system.comm, unknowns.size, columns.reshape(entries.shape), entries)
        )
        self._p, self._flux = (self.own(self._divergence.createVecLeft()) for _ in range(2))
        self._velocity_cycle = self._two_level_cycle()
        self._darcy_cycle = self._lubrication_cycle()

        whole = self.own(Shell(self._multiply).matrix(system.comm, unknowns.size + len(entries)))
        self._solution, self._right = (self.own(vector) for vector in whole.createVecs())
        self._krylov = self.own(PETSc.KSP().create(system.comm))
        self._krylov.setOptionsPrefix(self._prefix)
        self._krylov.setOperators(whole)
        self._krylov.pc.setType("python")
        self._krylov.pc.setPythonContext(Shell(self._precondition))
        self._krylov.setFromOptions()

    def _two_level_cycle(self) -> PETSc.PC:
        cycle = self.own(PETSc.PC().create(self._system.comm))
        cycle.setOptionsPrefix(self._prefix + "velocity_")
        cycle.setOperators(self._stiffness)
        cycle.setType("sor")
        if coarse := _linear_space(self._system, self._scale):
            prolongation, laplacian = (self.own(matrix) for matrix in coarse)
            cycle.setType("mg")
            cycle.setMGLevels(2)
            cycle.setMGInterpolation(1, prolongation)
            cycle.getMGCoarseSolve().setOperators(laplacian)
        cycle.setFromOptions()
        cycle.setUp()
        return cycle

    def _lubrication_cycle(self) -> PETSc.PC:
        """For B W Bᵀ, where W is the flow that a unit force drives, per unit of volume."""
        system, n = self._system, self._system.problem.mesh.dim
        uniform = np.zeros((len(system.volumes), n + 1, system.unknowns.block))
        uniform[:, :, :n] = system.volumes[:, None, None]
        force = self._scale * system.unknowns.assemble(uniform.reshape(system.divergence.shape))
        self._force.array[:] = force
        self._velocity_cycle.apply(self._force, self._u)

        def facet_means(vector: np.ndarray) -> np.ndarray:
            return np.abs(vector.reshape(-1, system.unknowns.block)[:, :n]).mean(1)

        mobility = np.maximum(facet_means(self._u.array_r) / facet_means(force), 1)
        self._u.array[:] = np.repeat(np.sqrt(mobility), system.unknowns.block)
        with Owner() as scratch:
            weighted = scratch.own(self._divergence.copy())
            weighted.diagonalScale(None, self._u)
            darcy = self.own(weighted.matMult(scratch.own(weighted.transpose(PETSc.Mat()))))
        # Multigrid expects constants near the kernel, so the pressure's scaling is undone.
        self._p.array[:] = 1 / self._pressure_scale
        darcy.diagonalScale(self._p, self._p)
        diagonal = darcy.getDiagonal(self._p).array
        diagonal += 1e-10 * diagonal + system.volumes * np.where(diagonal > 0, 1e-8, 1)
        darcy.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        darcy.setDiagonal(self._p)
        darcy.setOption(PETSc.Mat.Option.SPD, True)
        cycle = self.own(PETSc.PC().create(system.comm))
        cycle.setOptionsPrefix(self._prefix + "darcy_")
        cycle.setOperators(darcy)
        cycle.setFromOptions()
        cycle.setUp()
        return cycle

    def _multiply(self, x: np.ndarray, y: np.ndarray) -> None:
        split = len(self._scale)
        self._u.array[:], self._p.array[:] = x[:split], x[split:]
        self._stiffness.mult(self._u, self._force)
        self._divergence.multTransposeAdd(self._p, self._force, self._force)
        self._divergence.mult(self._u, self._flux)
        y[:split], y[split:] = self._force.array_r, self._flux.array_r

    def _precondition(self, x: np.ndarray, y: np.ndarray) -> None:
        split = len(self._scale)
        self._force.array[:], self._flux.array[:] = x[:split], x[split:] / self._pressure_scale
        self._darcy_cycle.apply(self._flux, self._p)
        self._p.array[:] = x[split:] + self._p.array_r / self._pressure_scale
        self._divergence.multTransposeAdd(self._p, self._force, self._force)
        self._velocity_cycle.apply(self._force, self._u)
        y[:split], y[split:] = self._u.array_r, -self._p.array_r

    def correct(self, forces: np.ndarray, flux: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Approximate û and p̄ for the cells' shares of the right-hand sides."""
        unknowns, split = self._system.unknowns, len(self._scale)
        self._right.array[:split] = self._scale * unknowns.assemble(forces)
        self._right.array[split:] = self._pressure_scale * flux
        self._krylov.solve(self._right, self._solution)
        self.iterations.append(self._krylov.getIterationNumber())
        self.contraction = self._krylov.getResidualNorm() / max(self._right.norm(), 1e-300)
        if not self.contraction < 0.5:
            raise SolverError(
                f"the iterative solver stalled after {self.iterations[-1]} iterations "
                f"(PETSc reason {self._krylov.getConvergedReason()})"
            )
        solution = self._solution.array_r
        return unknowns.gather(self._scale * solution[:split]), self._pressure_scale * solution[
            split:
        ]


def _stiffness(system: CondensedSystem) -> PETSc.Mat:
    unknowns, problem = system.unknowns, system.problem
    n = problem.mesh.dim
    if unknowns.block == n and problem.mesh.curvature is None:
        return _componentwise(unknowns, system.stiffness[:, ::n, ::n])
    return assemble(
        system.comm,
        "baij",
        unknowns.size,
        unknowns.block,
        unknowns.neighbour_counts(),
        unknowns.cell_blocks,
        system.stiffness,
    )


def _componentwise(unknowns: Unknowns, scalar: np.ndarray) -> PETSc.Mat:
    """A scalar operator applied to each component, with no zeros stored between them."""
    n = unknowns.block
    indices = unknowns.cell_blocks[:, None] * n + np.arange(n)[:, None]
    return assemble(
        unknowns.comm,
        "aij",
        unknowns.size,
        1,
        np.repeat(unknowns.neighbour_counts(), n),
        indices.reshape(-1, scalar.shape[1]),
        np.repeat(scalar, n, axis=0),
    )


def _linear_space(system: CondensedSystem, scale: np.ndarray) -> tuple[PETSc.Mat, PETSc.Mat] | None:
    """The traces of continuous P1 fields and K on them, unless every vertex is on a wall."""
    mesh, walls = system.problem.mesh, system.problem.walls
    n, facets = mesh.dim, mesh.facets
    linear = Unknowns([(mesh.nodes, ~mesh.touching(walls, 0), 1)], n)
    if not system.comm.allreduce(linear.size):
        return None
    points, weights = simplex.quadrature(n - 1, system.problem.scheme.trace_degree + 1)
    basis = simplex.polynomials(system.problem.scheme.trace_degree, points)
    moments = (basis * weights) @ simplex.barycentric(points)
    moments[n:] = 0
    members = simplex.subsimplices(n, n - 1)

    cell, facet = np.divmod(facets.first_slots[facets.owned & ~facets.any(walls)], n + 1)
    vertices = linear.cell_blocks[cell[:, None], members[facet]]
    shape = (len(cell), len(moments), n, n)
    columns = np.broadcast_to(vertices[:, None, None] * n + np.arange(n)[:, None], shape)
    values = np.broadcast_to(moments[:, None], shape).reshape(-1, n) / scale[:, None]
    prolongation = from_rows(system.comm, linear.size, columns.reshape(-1, n), values)

    in_cell = (moments @ np.eye(n + 1)[members]).reshape(-1, n + 1)
    galerkin = sum(system.stiffness[:, i::n, i::n] for i in range(n)) / n
    laplacian = _componentwise(linear, in_cell.T @ galerkin @ in_cell)
    laplacian.setOption(PETSc.Mat.Option.SPD, True)
    return prolongation, laplacian
