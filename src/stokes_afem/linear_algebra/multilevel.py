"""An iterative solver for the hybridised system whose cost is in proportion to its size.

It runs GMRES under a block-triangular preconditioner:

- The Laplacian's inverse is taken as a `VelocityCycle`.
- The Schur complement's inverse is taken as that of the pressure mass matrix plus that of a
  Darcy operator. The first is right for short waves, on cells of any shape. The second is
  lubrication theory, and is right for waves longer than the domain is wide, so thin domains cost no
  extra iterations.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from stokes_afem import interruption
from stokes_afem.discretisation.hybridisation import HybridSystem, States, per_component, product
from stokes_afem.errors import SolverError
from stokes_afem.linear_algebra.cost import MOST_LOADS, Size
from stokes_afem.linear_algebra.laplacians import sliding_facets
from stokes_afem.linear_algebra.petsc import PREFIX, Callbacks, Owner, default_options, from_rows
from stokes_afem.linear_algebra.vectors import dots
from stokes_afem.linear_algebra.velocity_cycle import MULTIGRID, VelocityCycle
from stokes_afem.mesh import simplex
from stokes_afem.parallel import offset, total

_GMRES = {
    "ksp_type": "gmres",
    "pc_type": "none",
    "ksp_rtol": 0.03,
    "ksp_max_it": 300,
    "ksp_gmres_restart": 60,
}
"""Each solve is only one correction in an outer iteration, so it gains a digit and a half. That
seldom takes a restart, and one that takes several has stalled.
"""
_FACTORISED_DARCY = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
_STRETCHED = 14
"""Beyond this mean aspect ratio, multigrid is poor at the Darcy operator, and the steps double."""
_CHEAP_DARCY = 2e10
"""Up to these flops, about two seconds' worth, such a Darcy operator is factorised instead."""
_STALLED = 0.5
"""A solve that does not even halve its residual would never lead the outer iteration anywhere."""


class Multilevel(Owner):
    """Vectors hold û, and then each cell's pressure moments, with a few loads side by side.

    GMRES is given the system times its preconditioner, since both need the pressure's gradient.
    Its residuals are scaled to a unit diagonal, so that they weigh all cell sizes alike.
    """

    def __init__(self, system: HybridSystem) -> None:
        super().__init__()
        self._system, self._prefix = system, PREFIX + "iterative_"
        self._dim, scheme = system.stokes.mesh.dim, system.stokes.scheme
        self.iterations: list[int] = []
        self.contraction = 0.0
        """The part of its residuals that the last correction left."""
        self._krylov: dict[int, PETSc.KSP] = {}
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
        self._scale, self._roots = np.sqrt(system.diagonal)[:, None], np.sqrt(system.volumes)

        mesh, flops = system.stokes.mesh, Size.of(system.stokes).fill.flops
        aspect_ratio = total(system.comm, mesh.aspect_ratios.sum()) / mesh.cell_count
        is_factorised = aspect_ratio > _STRETCHED and flops < _CHEAP_DARCY
        defaults = _FACTORISED_DARCY if is_factorised else MULTIGRID
        with self.building(), default_options(self._prefix + "darcy_", defaults):
            self._build()

    def _build(self) -> None:
        self._velocity_cycle = self.own(VelocityCycle(self._system, self._prefix + "velocity_"))
        self._mean_divergence = self.own(self._assembled_mean_divergence())
        self._u, self._force = (self.own(self._mean_divergence.createVecRight()) for _ in range(2))
        self._mean_p, self._mean_flux = (
            self.own(self._mean_divergence.createVecLeft()) for _ in range(2)
        )
        self._darcy_cycle = self._lubrication_cycle()

    def _krylov_for(self, loads: int) -> PETSc.KSP:
        if loads not in self._krylov:
            size = loads * (len(self._scale) + self._divergence[:, :, 0].size)
            multiply = functools.partial(self._multiply, loads)
            self._krylov[loads] = krylov = self.own(PETSc.KSP().create(self._system.comm))
            krylov.setOptionsPrefix(self._prefix)
            krylov.setOperators(self.own(self._callbacks.matrix(multiply, size)))
            with default_options(self._prefix, _GMRES):
                krylov.setFromOptions()
        return self._krylov[loads]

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
        flow = self._velocity_cycle.apply((force * is_mean)[:, None])[:, 0]
        self._u.array[:] = np.sqrt(np.maximum(flow * is_mean / force, 1 / system.diagonal))
        # Multigrid expects constants near the kernel, so the pressure's scaling is undone.
        self._mean_p.array[:] = self._roots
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

    def _parts(self, vector: np.ndarray, loads: int) -> tuple[np.ndarray, np.ndarray]:
        """Views of û as (unknowns, loads), and of p as (cells, moments, loads)."""
        velocity, pressure = np.split(vector, [loads * len(self._scale)])
        return velocity.reshape(-1, loads), pressure.reshape(*self._divergence.shape[:2], loads)

    def _precondition(self, forces: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, ...]:
        """From scaled residuals, the preconditioner's û and p, and Dᵀp."""
        interruption.checkpoint(self._system.comm)
        pressure = -sources
        for mean in pressure[:, 0].T:
            np.multiply(mean, self._roots, out=self._mean_flux.array)
            self._darcy_cycle.apply(self._mean_flux, self._mean_p)
            mean += self._mean_p.array_r * self._roots
        if self._system.stokes.scheme.trace_degree:
            gradient = self._system.assemble(product(self._divergence.mT, pressure))
        else:
            self._mean_p.array[:] = pressure.ravel()
            self._mean_divergence.multTranspose(self._mean_p, self._force)
            gradient = self._force.array_r[:, None]
        velocity = self._velocity_cycle.apply(self._scale * forces - gradient)
        return self._projected(velocity), pressure, gradient

    def _multiply(self, loads: int, x: np.ndarray, y: np.ndarray) -> None:
        system, (forces, sources) = self._system, self._parts(y, loads)
        velocity, pressure, forces[:] = self._precondition(*self._parts(x, loads))
        if system.stokes.scheme.trace_degree:
            trace = system.gather(velocity)
            forces += system.assemble(per_component(system.cells.laplacian, trace))
            sources[:] = self._divergence @ trace - product(self._compressibility, pressure)
        else:  # NumPy is slow on cell matrices as small as these.
            self._u.array[:] = velocity[:, 0]
            self._velocity_cycle.laplacian.mult(self._u, self._force)
            self._mean_divergence.mult(self._u, self._mean_flux)
            forces += self._projected(self._force.array[:, None])
            sources[:, 0, 0] = self._mean_flux.array_r
        forces /= self._scale

    def _projected(self, velocity: np.ndarray) -> np.ndarray:
        """Project (unknowns, loads) velocities onto the sliding walls, in place."""
        if len(facets := self._sliding_facets):
            polynomials = self._system.unknowns.block // self._dim
            by_facet = velocity.reshape(-1, polynomials, self._dim, velocity.shape[1])
            by_facet[facets] = self._projectors[:, None] @ by_facet[facets]
        return velocity

    def batches(self, loads: Sequence[int] | np.ndarray) -> list[np.ndarray]:
        """Divide the numbers of some loads into those that `improved` can take at once."""
        most = MOST_LOADS if self._system.stokes.scheme.trace_degree else 1
        return np.array_split(loads, math.ceil(len(loads) / most)) if len(loads) else []

    def improved(
        self, load: np.ndarray, guess: States | None = None, reduction: float = 0.0
    ) -> States:
        """Correct the guessed û and p, or zero, by one rough solve.

        That stops early if it has cut the residual to the part `reduction`.
        """
        system, (cells, pressures, traces) = self._system, self._system.cells.divergence.shape
        zeros = (np.zeros((cells, size, load.shape[2])) for size in (traces, pressures))
        trace, pressure = guess[:2] if guess else zeros
        loaded = States(trace, pressure, load, load)
        residuals = system.momentum_residual(loaded), -system.divergence_residual(loaded)
        changes = self.correction(*residuals, reduction)
        trace, pressure = trace + changes[0], pressure + changes[1]
        return States(trace, pressure, load, system.velocity(trace, pressure, load))

    def correction(
        self, forces: np.ndarray, sources: np.ndarray, reduction: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve L û + Dᵀp = forces and D û − C p = sources roughly."""
        loads, moments = forces.shape[1], self._divergence.shape[1]
        krylov = self._krylov_for(loads)
        usual = krylov.rtol
        with Owner() as scratch:
            solution, right = (
                scratch.own(vector) for vector in krylov.getOperators()[0].createVecs()
            )
            parts = self._parts(right.array, loads)
            parts[0][:], parts[1][:] = forces / self._scale, sources[:, :moments]
            # With unit residuals, each load has the same say in when GMRES stops.
            norms = np.sqrt(total(self._system.comm, np.add(*map(dots, parts, parts))))
            right.array.reshape(-1, loads)[:] /= np.maximum(norms, 1e-300)
            krylov.rtol = max(usual, min(reduction, _STALLED / 2))
            try:
                krylov.solve(right, solution)
            finally:
                krylov.rtol = usual
                self._callbacks.check()
            parts = self._parts(solution.array_r, loads)
            velocity, coupled, _ = self._precondition(*(norms * part for part in parts))
        self.iterations.append(krylov.getIterationNumber())
        self.contraction = krylov.getResidualNorm() / math.sqrt(loads)
        if not self.contraction < _STALLED:
            raise SolverError(
                f"the iterative solver stalled after {self.iterations[-1]} iterations "
                f"(PETSc reason {krylov.getConvergedReason()})"
            )
        pressure = sources / -self._dim
        pressure[:, :moments] = coupled
        return self._system.gather(velocity), pressure
