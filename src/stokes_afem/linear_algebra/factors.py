"""Sparse factorisation by MUMPS."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from stokes_afem import interruption
from stokes_afem.discretisation.unknowns import Unknowns
from stokes_afem.errors import OutOfMemoryError, SolverError
from stokes_afem.linear_algebra import petsc
from stokes_afem.linear_algebra.petsc import PREFIX, Owner, add_cells, default_options, empty_matrix

_OUT_OF_MEMORY = (-5, -7, -13, -19)
"""MUMPS gives these values of INFOG(1) when an allocation fails."""
_WORKSPACE_TOO_SMALL = (-8, -9, -11, -14, -15, -17, -20)
"""It gives these when its own estimate of a workspace was too small."""
_INDEX_OVERFLOW = (-51, -52)
"""It gives these when the graph is too large for the ordering's integers."""
_USUAL_MARGINS, _PENCIL_MARGINS = (30, 150, 750, 3750), (200, 1000, 5000)
"""Each attempt leaves this room for delayed pivots, in per cent. The pencil's zero block delays
many.
"""
_MINIMUM_FILL, _NESTED_DISSECTION = 2, 5
"""These values of ICNTL(7) choose the orderings AMF and METIS."""
_BATCH_ENTRIES = 2**18
"""Cell matrices are made this many entries at a time, so that they stay in the cache."""
_STRONG_DIAGONAL: dict[str, object] = {
    "mat_mumps_icntl_6": 0,  # no matching and no scaling: the diagonal is strong
    "mat_mumps_icntl_8": 0,
    "mat_mumps_icntl_12": 1,
    "mat_mumps_icntl_13": 1,  # the inertia counts the root front too
    "mat_mumps_cntl_1": 1e-11,  # a penalty makes sound pivots look small
}
"""These are the options for the hybridised system."""
_BLOCKED_FRONTS: dict[str, object] = {"mat_mumps_icntl_35": 3, "mat_mumps_cntl_7": 0}
"""This selects the low-rank code, with nothing dropped. It updates large fronts by GEMM, where the
usual code calls GEMMT, which OpenBLAS runs at a third of the speed.
"""


class Factors(Owner):
    """MUMPS's factors of a matrix whose entries may change. All methods are collective."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        dissect: bool,
        kind: str,
        options: dict[str, object],
        margins: tuple[int, ...] = _PENCIL_MARGINS,
    ) -> None:
        super().__init__()
        self._matrix, self._kind, self._margins, self._attempt = matrix, kind, margins, 0
        ordering = _NESTED_DISSECTION if dissect else _MINIMUM_FILL
        self._options = {"mat_mumps_icntl_7": ordering} | options
        self.pc: PETSc.PC = None

    def update(self) -> None:
        """Factorise, with the last analysis, and with more workspace if MUMPS asks for it."""
        while (status := self._status_of_factorising()) < 0:
            self.destroy()
            self.pc, self._attempt = None, self._attempt + 1
            if status in _OUT_OF_MEMORY:
                raise OutOfMemoryError(
                    f"the factorisation ran out of memory (MUMPS error {status})"
                )
            if status in _INDEX_OVERFLOW:
                raise OutOfMemoryError(
                    "the matrix overflows the 32-bit indices of MUMPS's ordering"
                )
            if status not in _WORKSPACE_TOO_SMALL or self._attempt == len(self._margins):
                raise SolverError(f"the factorisation failed with MUMPS error {status}")

    def _status_of_factorising(self) -> int:
        prefix = PREFIX + "direct_"
        if self.pc is None:
            self.pc = self.own(PETSc.PC().create(self._matrix.comm))
            self.pc.setOptionsPrefix(prefix)
            self.pc.setOperators(self._matrix)
            self.pc.setType(self._kind)
            self.pc.setFactorSolverType("mumps")
        margin = {"mat_mumps_icntl_14": self._margins[self._attempt]}
        with default_options(prefix, margin | self._options):
            try:
                self.pc.setUp()
            except PETSc.Error:
                if self.pc.getFactorMatrix().getMumpsInfog(1) >= 0:
                    raise
        return int(self.pc.getFactorMatrix().getMumpsInfog(1))

    @property
    def negative_pivots(self) -> int:
        return int(self.pc.getFactorMatrix().getMumpsInfog(12))


class CellFactors(Owner):
    """Factors of a sum of cell matrices. All methods are collective."""

    def __init__(self, unknowns: Unknowns, dissect: bool, unsymmetric: type | None = None) -> None:
        """They are LDLᵀ, or LU if the matrices are `unsymmetric` ones of float or of complex.

        PETSc is real, so a complex entry becomes a 2 × 2 block.
        """
        super().__init__()
        self._unknowns, self.negative_pivots = unknowns, 0
        self._is_complex = unsymmetric is complex
        size, block = (count * (1 + self._is_complex) for count in (unknowns.size, unknowns.block))
        self._size = unknowns.comm.allreduce(size)
        self._is_empty = not self._size
        if not self._is_empty:
            lengths = unknowns.neighbour_counts()
            layout, kind = ("baij", "lu") if unsymmetric else ("sbaij", "cholesky")
            self._matrix = self.own(
                empty_matrix(unknowns.comm, layout, size, block, lengths, not unsymmetric)
            )
            options = _STRONG_DIAGONAL | {"mat_mumps_icntl_15": -block}
            options |= _BLOCKED_FRONTS if dissect and not unsymmetric else {}
            self._factors = self.own(Factors(self._matrix, dissect, kind, options, _USUAL_MARGINS))

    def factorise(self, matrices_of: Callable[[slice], np.ndarray], entries: int = 0) -> None:
        """`matrices_of` is asked for a few cells at a time; fewer if each takes more `entries`."""
        if self._is_empty:
            return
        blocks = self._unknowns.cell_blocks
        step = 1 + _BATCH_ENTRIES // max((blocks.shape[1] * self._unknowns.block) ** 2, entries)
        if self._matrix.assembled:
            self._matrix.zeroEntries()
        for start in interruption.until_requested(range(0, len(blocks), step)):
            cells = slice(start, start + step)
            matrices = matrices_of(cells)
            if self._is_complex:
                matrices = np.stack([matrices.conj(), 1j * matrices.conj()], axis=2).view(float)
            add_cells(self._matrix, blocks[cells], matrices)
        self._matrix.assemble()
        interruption.checkpoint(self._unknowns.comm)
        self._factors.update()
        self.negative_pivots = self._factors.negative_pivots

    def solve(self, forces: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve for (unknowns, loads) right-hand sides. Sixteen cost as much as four alone."""
        if self._is_empty:
            return forces
        if np.iscomplexobj(forces):
            # The real matrix's transpose stands for the conjugate transpose of the complex one.
            sign = -1 if transposed else 1
            parts = np.stack([forces.real, sign * forces.imag], axis=1)
            solution = self.solve(parts.reshape(2 * len(forces), forces.shape[1]), transposed)
            return solution[::2] + sign * 1j * solution[1::2]
        # MUMPS gathers the loads on one rank, in one array with PETSc's indices.
        most = petsc.LARGEST_INDEX // self._size
        if forces.shape[1] > most:
            starts = range(0, forces.shape[1], most)
            return np.hstack(
                [self.solve(forces[:, start : start + most], transposed) for start in starts]
            )
        sizes = ((len(forces), None), (None, forces.shape[1]))
        arrays = np.asfortranarray(forces), np.empty(forces.shape, order="F")
        with Owner() as scratch:
            right, left = (
                scratch.own(PETSc.Mat().createDense(sizes, array=array, comm=self._unknowns.comm))
                for array in arrays
            )
            factors = self._factors.pc.getFactorMatrix()
            factors.setMumpsIcntl(9, 0 if transposed else 1)  # petsc4py has no matSolveTranspose.
            factors.matSolve(right, left)
        return np.ascontiguousarray(arrays[1])
