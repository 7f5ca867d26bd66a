"""Making PETSc objects from cell matrices, configuring them, and freeing them together."""

import contextlib
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from stokes_afem.errors import OutOfMemoryError, SolverError
from stokes_afem.parallel import agreed

PREFIX = "stokes_afem_"
LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)
_PETSC_OUT_OF_MEMORY = 55
"""This is PETSC_ERR_MEM."""


class Owner:
    """Destroys its PETSc objects on leaving a `with` block.

    That has to happen on all ranks at once, so it cannot be left to the garbage collector.
    """

    def __init__(self) -> None:
        self._objects: list[Any] = []

    def own[T](self, petsc_object: T) -> T:
        self._objects.append(petsc_object)
        return petsc_object

    def destroy(self) -> None:
        while self._objects:
            self._objects.pop().destroy()

    @contextlib.contextmanager
    def building(self) -> Iterator[None]:
        """Free what has been made so far if the rest cannot be."""
        try:
            yield
        except BaseException:
            self.destroy()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()


@contextlib.contextmanager
def default_options(prefix: str, defaults: Mapping[str, object]) -> Iterator[None]:
    """Set the options that the user has not, for the length of the block."""
    options = PETSc.Options(prefix)
    missing = [name for name in defaults if not options.hasName(name)]
    for name in missing:
        options[name] = defaults[name]
    try:
        yield
    finally:
        for name in missing:
            del options[name]


def empty_matrix(
    comm: MPI.Comm,
    kind: str,
    size: int,
    block: int,
    row_lengths: np.ndarray,
    symmetric: bool = True,
) -> PETSc.Mat:
    """A matrix with room for that many blocks in each block row. Collective."""
    require_indices(comm, size, int(np.sum(row_lengths, dtype=np.int64)) * block**2)
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(((size, None), (size, None)), block)
    matrix.setType(kind)
    here, elsewhere = size // block, comm.allreduce(size // block) - size // block
    lengths = np.asarray(row_lengths, PETSc.IntType)
    matrix.setPreallocationNNZ(
        (np.minimum(lengths, here), np.minimum(lengths, elsewhere)) if size else 0
    )
    # Preallocating sets this only on ranks that have rows, and assembly hangs if ranks differ.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    if kind == "sbaij":
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return matrix


def add_cells(matrix: PETSc.Mat, indices: np.ndarray, matrices: np.ndarray) -> None:
    """Add cell matrices at block `indices`; negative ones are skipped."""
    if len(indices):
        indices = np.asarray(indices, PETSc.IntType)
        insert = matrix.setValuesBlockedRCV if matrix.block_size > 1 else matrix.setValuesRCV
        insert(indices, indices, matrices.reshape(len(indices), -1), addv=True)


def require_indices(comm: MPI.Comm, rows: int, entries: int) -> None:
    """Refuse a matrix of which this rank has that many, if PETSc cannot count them. Collective."""
    needed = max(comm.allreduce(rows), comm.allreduce(entries, MPI.MAX))
    if needed > LARGEST_INDEX:
        raise OutOfMemoryError(
            f"index overflow: the matrix needs indices up to {needed:,}, but this PETSc's end at "
            f"{LARGEST_INDEX:,}; use more ranks, or a PETSc built with 64-bit indices"
        )


def from_rows(comm: MPI.Comm, width: int, columns: np.ndarray, values: np.ndarray) -> PETSc.Mat:
    """A matrix from its owned rows, all equally long; negative columns are skipped."""
    require_indices(comm, len(columns), columns.size)
    kept = (columns >= 0) & (values != 0)
    starts = np.concatenate([[0], np.cumsum(kept.sum(1))]).astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(
        ((len(columns), None), (width, None)),
        csr=(starts, columns[kept].astype(PETSc.IntType), values[kept]),
        comm=comm,
    )


class Callbacks:
    """Runs collective functions on arrays for PETSc and SLEPc, and keeps exceptions from them.

    An exception that crosses PETSc leaves its objects broken, and the other ranks waiting. So
    after a failure on any rank the functions act as the identity on all, with which a Krylov
    method ends soon, and `check` raises.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._failure: BaseException | None = None

    def shell(self, action: Callable[[np.ndarray, np.ndarray], None]) -> object:
        """The context of a Python matrix or preconditioner."""

        def guarded(_: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
            try:
                if self._failure is None:
                    agreed(self._comm, lambda: act(x.array_r, y.array_w))
            except BaseException as error:
                # Its frames would keep PETSc's vectors alive on this rank alone.
                self._failure = error.with_traceback(None)
            if self._failure is not None:
                x.copy(y)

        def act(x: np.ndarray, y: np.ndarray) -> None:
            action(x, y)
            if not np.isfinite(y).all():
                raise SolverError("a linear solve gave numbers that are not finite")

        return types.SimpleNamespace(mult=guarded, multTranspose=guarded, apply=guarded)

    def matrix(self, action: Callable[[np.ndarray, np.ndarray], None], size: int) -> PETSc.Mat:
        sizes = ((size, None), (size, None))
        matrix = PETSc.Mat().createPython(sizes, self.shell(action), self._comm)
        matrix.setUp()
        return matrix

    def check(self) -> None:
        """Raise the failure, if there was one."""
        failure, self._failure = self._failure, None
        if isinstance(failure, KeyboardInterrupt | SolverError | OutOfMemoryError):
            raise failure
        if failure:
            kind = OutOfMemoryError if isinstance(failure, MemoryError) else SolverError
            raise kind(
                f"a step of the solver failed ({type(failure).__name__}: {failure})"
            ) from failure


@contextlib.contextmanager
def translated_errors() -> Iterator[None]:
    """Raise PETSc's errors as the library's, so that another solver can be tried."""
    try:
        yield
    except (PETSc.Error, SystemError) as raised:
        # slepc4py wraps PETSc's error in a SystemError.
        error = raised.__cause__ if isinstance(raised, SystemError) else raised
        if not isinstance(error, PETSc.Error):
            raise
        if error.ierr == _PETSC_OUT_OF_MEMORY:
            raise OutOfMemoryError("PETSc ran out of memory") from error
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:]]
        cause = ": ".join(line for line in lines if "() at " not in line)
        raise SolverError(f"PETSc failed with error {error.ierr}: {cause}") from error
