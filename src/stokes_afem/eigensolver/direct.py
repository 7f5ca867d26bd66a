"""Sparse factorisation of a skeleton system."""

import numpy as np
from petsc4py import PETSc

from stokes_afem.discretisation.skeleton import SkeletonSystem
from stokes_afem.eigensolver.petsc import PREFIX, Owner, assemble, default_options, mumps_defaults
from stokes_afem.errors import OutOfMemoryError, SolverError

PENALTY = 1e7
_OUT_OF_MEMORY = (-5, -7, -13, -19)
_WORKSPACE_TOO_SMALL = (-8, -9, -11, -14, -15, -17, -20)


class Factorisation(Owner):
    """LDLᵀ of K + γ BᵀB/|T|, which is the system with p̄ eliminated through a penalty γ.

    That matrix has K's sparsity and no zero block to pivot around. Its solutions are off by
    O(1/γ), so callers use it to correct the residuals of the exact system.
    """

    contraction = 0.0
    """What one correction leaves of the error, beyond what the residual shows."""

    def __init__(
        self,
        system: SkeletonSystem,
        dim: int,
        stiffness: np.ndarray | None = None,
        penalty: float = PENALTY,
        inertia_only: bool = False,
    ) -> None:
        """`stiffness`, if given, stands in for the system's and is overwritten."""
        super().__init__()
        self._system, self._penalties = system, penalty / system.volumes
        self.negative_pivots = 0
        unknowns = system.unknowns
        self._size = system.comm.allreduce(unknowns.size)
        if not self._size:
            return
        matrices = system.stiffness.copy() if stiffness is None else stiffness
        weighted = system.divergence * self._penalties[:, None]
        step = 1 + 2**17 // matrices.shape[1] ** 2
        for start in range(0, len(matrices), step):
            part = slice(start, start + step)
            matrices[part] += np.einsum("ci,cj->cij", weighted[part], system.divergence[part])
        with self.building():
            matrix = self.own(
                assemble(
                    system.comm,
                    "sbaij",
                    unknowns.size,
                    unknowns.block,
                    unknowns.neighbour_counts(),
                    unknowns.cell_blocks,
                    matrices,
                )
            )
            del matrices
            defaults: dict[str, object] = {
                "mat_mumps_icntl_6": 0,  # no matching and no scaling: the diagonal is strong
                "mat_mumps_icntl_8": 0,
                "mat_mumps_icntl_12": 1,
                "mat_mumps_icntl_13": 1,  # the inertia counts the root front too
                "mat_mumps_icntl_15": -unknowns.block,
                "mat_mumps_icntl_31": int(inertia_only),
                "mat_mumps_cntl_1": 1e-9,  # the penalty makes sound pivots look small
            }
            self._factor = self.own(factorise(matrix, dim, "cholesky", defaults))
            self.negative_pivots = self._factor.getFactorMatrix().getMumpsInfog(12)
            self._right, self._left = (self.own(vector) for vector in matrix.createVecs())

    def correct(self, forces: np.ndarray, flux: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """û and p̄ for the cells' shares of the right-hand sides."""
        system = self._system
        if not self._size:
            return np.zeros_like(forces), np.zeros_like(flux)
        forces = forces + system.divergence * (self._penalties * flux)[:, None]
        self._right.array[:] = system.unknowns.assemble(forces)
        self._factor.apply(self._right, self._left)
        trace = system.unknowns.gather(self._left.array_r)
        return trace, self._penalties * (system.constraint(trace) - flux)


def factorise(matrix: PETSc.Mat, dim: int, kind: str, defaults: dict[str, object]) -> PETSc.PC:
    """Factorise with MUMPS, with more workspace each time that it asks for more."""
    prefix = PREFIX + "direct_"
    for attempt in range(4):
        factor = PETSc.PC().create(matrix.comm)
        factor.setOptionsPrefix(prefix)
        factor.setOperators(matrix)
        factor.setType(kind)
        factor.setFactorSolverType("mumps")
        with default_options(prefix, mumps_defaults(dim, matrix.size[0], attempt) | defaults):
            try:
                factor.setUp()
                status = factor.getFactorMatrix().getMumpsInfog(1)
            except PETSc.Error:
                status = factor.getFactorMatrix().getMumpsInfog(1)
                if status >= 0:
                    factor.destroy()
                    raise
        if status >= 0:
            return factor
        factor.destroy()
        if status in _OUT_OF_MEMORY:
            raise OutOfMemoryError(f"the factorisation ran out of memory (MUMPS error {status})")
        if status not in _WORKSPACE_TOO_SMALL:
            break
    raise SolverError(f"the factorisation failed with MUMPS error {status}")
