"""An iterative solver for the hybridised system whose cost is in proportion to its size.

It runs GMRES under a block-triangular preconditioner:

- The Laplacian's inverse is taken as a `VelocityCycle`.
- The Schur complement's inverse is taken as that of the pressure mass matrix plus that of a
  Darcy operator. The first is right for short waves, on cells of any shape. The second is
  lubrication theory, and is right for waves longer than the domain is wide, so thin domains cost no
  extra iterations.
"""

import numpy as np
from petsc4py import PETSc

from stokes_afem import interruption
from stokes_afem.discretisation.hybridisation import HybridSystem, States, per_component
from stokes_afem.errors import SolverError
from stokes_afem.linear_algebra.cost import Size
from stokes_afem.linear_algebra.laplacians import sliding_facets
from stokes_afem.linear_algebra.petsc import PREFIX, Callbacks, Owner, default_options, from_rows
from stokes_afem.linear_algebra.velocity_cycle import MULTIGRID, VelocityCycle
from stokes_afem.mesh import simplex
from stokes_afem.parallel import offset

_DEFAULTS = {
    "ksp_type": "gmres",
    "pc_type": "none",
    "ksp_rtol": 0.03,
    "ksp_max_it": 300,
    "ksp_gmres_restart": 60,
    **{f"darcy_{name}": value for name, value in MULTIGRID.items()},
}
"""Each solve is only one correction in an outer iteration, so it gains a digit and a half. That
seldom takes a restart, and one that takes several has stalled.
"""
_FACTORISED_DARCY = {"darcy_pc_type": "cholesky", "darcy_pc_factor_mat_solver_type": "mumps"}
_STRETCHED = 1.3
"""Beyond this `Size.stretch`, multigrid is poor at the Darcy operator, and the steps double."""
_CHEAP_DARCY = 2e10
"""Up to these flops, about two seconds' worth, such a Darcy operator is factorised instead."""
_STALLED = 0.5
"""A solve that does not even halve its residual would never lead the outer iteration anywhere."""


class Multilevel(Owner):
    """Vectors hold û, and then each cell's pressure moments.

    GMRES is given the system times its preconditioner, since both need the pressure's gradient.
    Its residuals are scaled to a unit diagonal, so that they weigh all cell sizes alike.
    """

    def __init__(self, system: HybridSystem) -> None:
        super().__init__()
        self._system, self._prefix = system, PREFIX + "iterative_"
        self._dim, scheme = system.stokes.mesh.dim, system.stokes.scheme
        self.iterations: list[int] = []
        self.contraction = 0.0
        """The part of its residual that the last correction left."""
        self._callbacks = Callbacks(system.comm)
        cells, facets, self._projectors = sliding_facets(system)
        first = offset(system.comm, system.unknowns.size // system.unknowns.block)
        self._sliding_facets = system.unknowns.cell_blocks[cells, facets] - first
        # Higher moments than these do not meet û, so each cell solves for them by itself.
        moments = min(
            simplex.polynomial_count(self._dim, scheme.trace_degree), scheme.pressure_size
        )
        self._divergence = system.cells.divergence[:, :moments]
        self._compressibility = system.cells.compressibility[:, :moments, :moments]
        self._scale = system.diagonal**0.5

        size = Size.of(system.stokes)
        is_factorised = size.stretch > _STRETCHED and size.fill.flops < _CHEAP_DARCY
        defaults = _DEFAULTS | (_FACTORISED_DARCY if is_factorised else {})
        with self.building(), default_options(self._prefix, defaults):
            self._build()

    def _build(self) -> None:
        system, (cells, moments, _) = self._system, self._divergence.shape
        self._velocity_cycle = self.own(VelocityCycle(system, self._prefix + "velocity_"))
        self._mean_divergence = self.own(self._assembled_mean_divergence())
        self._u, self._force = (self.own(self._mean_divergence.createVecRight()) for _ in range(2))
        self._mean_p, self._mean_flux = (
            self.own(self._mean_divergence.createVecLeft()) for _ in range(2)
        )
        self._darcy_cycle = self._lubrication_cycle()
        whole = self.own(self._callbacks.matrix(self._multiply, len(self._scale) + cells * moments))
        self._solution, self._right = (self.own(vector) for vector in whole.createVecs())
        self._krylov = self.own(PETSc.KSP().create(system.comm))
        self._krylov.setOptionsPrefix(self._prefix)
        self._krylov.setOperators(whole)
        self._krylov.setFromOptions()

    def _assembled_mean_divergence(self) -> PETSc.Mat:
        """The first row of each cell's D."""
        unknowns = self._system.unknowns
        rows = self._system.sliding.project(self._divergence[:, 0].copy())
        # Entries that are zero but for rounding would only fill the matrix.
        rows[np.abs(rows) < 1e-14 * np.abs(rows).max(1, keepdims=True)] = 0
        columns = unknowns.cell_blocks[:, :, None] * unknowns.block + np.arange(unknowns.block)
        return from_rows(unknowns.comm, unknowns.size, columns.reshape(rows.shape), rows)

    def _lubrication_cycle(self) -> PETSc.PC:
        """Precondition B W Bᵀ, where W is the flow that a unit force drives, per unit of volume."""
        system, unknowns = self._system, self._system.unknowns
        force = unknowns.assemble(np.repeat(system.volumes[:, None], self._divergence.shape[2], 1))
        is_mean = np.arange(unknowns.size) % unknowns.block < self._dim
        self._velocity_cycle.apply(force * is_mean, self._u.array)
        self._u.array[:] = np.sqrt(
            np.maximum(self._u.array_r * is_mean / force, 1 / system.diagonal)
        )
        # Multigrid expects constants near the kernel, so the pressure's scaling is undone.
        self._mean_p.array[:] = self._roots = np.sqrt(system.volumes)
        with Owner() as scratch:
            weighted = scratch.own(self._mean_divergence.copy())
            weighted.diagonalScale(self._mean_p, self._u)
            darcy = self.own(weighted.matMult(scratch.own(weighted.transpose(PETSc.Mat()))))
        diagonal = darcy.getDiagonal(self._mean_p).array
        # A closed piece makes the operator singular, and a cell with no free facet has no row.
        # A shift just above rounding mends both, and leaves the longest waves as they are.
        diagonal += 1e-10 * diagonal + system.volumes * np.where(diagonal > 0, 1e-8, 1)
        darcy.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        darcy.setDiagonal(self._mean_p)
        darcy.setOption(PETSc.Mat.Option.SPD, True)
        cycle = self.own(PETSc.PC().create(system.comm))
        cycle.setOptionsPrefix(self._prefix + "darcy_")
        cycle.setOperators(darcy)
        cycle.setFromOptions()
        cycle.setUp()
        return cycle

    def _precondition(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Leave the preconditioner's û in `_u`, and return its p and Dᵀp."""
        interruption.checkpoint(self._system.comm)
        split, (cells, moments, _) = len(self._scale), self._divergence.shape
        pressure = -residual[split:].reshape(cells, moments, 1)
        np.multiply(pressure[:, 0, 0], self._roots, out=self._mean_flux.array)
        self._darcy_cycle.apply(self._mean_flux, self._mean_p)
        pressure[:, 0, 0] += self._mean_p.array_r * self._roots
        if moments == 1:
            self._mean_p.array[:] = pressure.ravel()
            self._mean_divergence.multTranspose(self._mean_p, self._force)
            gradient = self._force.array_r
        else:
            gradient = self._system.assemble(self._divergence.mT @ pressure).ravel()
        self._velocity_cycle.apply(self._scale * residual[:split] - gradient, self._u.array)
        self._project(self._u.array)
        return pressure, gradient

    def _multiply(self, x: np.ndarray, y: np.ndarray) -> None:
        system, split = self._system, len(self._scale)
        pressure, gradient = self._precondition(x)
        y[:split] = gradient
        if system.stokes.scheme.trace_degree:
            # Each cell's L is read once for all the components, and D needs no second copy.
            trace = system.gather(self._u.array_r[:, None])
            y[:split] += system.assemble(per_component(system.cells.laplacian, trace)).ravel()
            y[split:] = (self._divergence @ trace - self._compressibility @ pressure).ravel()
        else:
            self._velocity_cycle.laplacian.mult(self._u, self._force)
            self._mean_divergence.mult(self._u, self._mean_flux)
            y[:split] += self._force.array_r
            y[split:] = self._mean_flux.array_r
            self._project(y[:split])
        y[:split] /= self._scale

    def _project(self, velocity: np.ndarray) -> None:
        """Project a velocity onto the sliding walls, in place."""
        if len(self._sliding_facets):
            by_facet = velocity.reshape(-1, self._system.unknowns.block // self._dim, self._dim)
            by_facet[self._sliding_facets] = by_facet[self._sliding_facets] @ self._projectors

    def improved(self, load: np.ndarray, guess: States | None = None) -> States:
        """Correct the guessed û and p, or zero, by one rough solve."""
        system, (cells, pressures, traces) = self._system, self._system.cells.divergence.shape
        trace, pressure = (
            guess[:2] if guess else (np.zeros((cells, traces, 1)), np.zeros((cells, pressures, 1)))
        )
        loaded = States(trace, pressure, load, load)
        changes = self.correction(
            system.momentum_residual(loaded), -system.divergence_residual(loaded)
        )
        trace, pressure = trace + changes[0], pressure + changes[1]
        return States(trace, pressure, load, system.velocity(trace, pressure, load))

    def correction(self, forces: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve L û + Dᵀp = forces and D û − C p = sources roughly, for one load."""
        split, moments = len(self._scale), self._divergence.shape[1]
        self._right.array[:split] = forces.ravel() / self._scale
        self._right.array[split:] = sources[:, :moments].ravel()
        try:
            self._krylov.solve(self._right, self._solution)
        finally:
            self._callbacks.check()
        self.iterations.append(self._krylov.getIterationNumber())
        self.contraction = self._krylov.getResidualNorm() / max(self._right.norm(), 1e-300)
        if not self.contraction < _STALLED:
            raise SolverError(
                f"the iterative solver stalled after {self.iterations[-1]} iterations "
                f"(PETSc reason {self._krylov.getConvergedReason()})"
            )
        pressure = sources / -self._dim
        pressure[:, :moments] = self._precondition(self._solution.array_r)[0]
        return self._system.gather(self._u.array_r[:, None]), pressure
