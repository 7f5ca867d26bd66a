"""Making PETSc objects from cell matrices, configuring them, and freeing them together."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

PREFIX = "stokes_afem_"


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


def assemble(
    comm: MPI.Comm,
    kind: str,
    size: int,
    block: int,
    row_lengths: np.ndarray,
    indices: np.ndarray,
    matrices: np.ndarray,
) -> PETSc.Mat:
    """The square sum of cell `matrices` at block `indices`; negative ones are skipped."""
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
    if len(indices):
        indices = np.asarray(indices, PETSc.IntType)
        insert = matrix.setValuesBlockedRCV if block > 1 else matrix.setValuesRCV
        insert(indices, indices, matrices.reshape(len(indices), -1), addv=True)
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return matrix


def from_rows(comm: MPI.Comm, width: int, columns: np.ndarray, values: np.ndarray) -> PETSc.Mat:
    """A matrix from its owned rows, all equally long; negative columns are skipped."""
    kept = (columns >= 0) & (values != 0)
    starts = np.concatenate([[0], np.cumsum(kept.sum(1))]).astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(
        ((len(columns), None), (width, None)),
        csr=(starts, columns[kept].astype(PETSc.IntType), values[kept]),
        comm=comm,
    )


class Shell:
    """The context of a matrix or a preconditioner that is a function on arrays."""

    def __init__(self, action: Callable[[np.ndarray, np.ndarray], None]) -> None:
        self._action = action

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._action(x.array_r, y.array_w)

    apply = mult

    def matrix(self, comm: MPI.Comm, size: int) -> PETSc.Mat:
        matrix = PETSc.Mat().createPython(((size, None), (size, None)), self, comm)
        matrix.setUp()
        return matrix


def mumps_defaults(dim: int, size: int, attempt: int) -> dict[str, object]:
    """Minimum fill orders fastest, but on large 3D meshes nested dissection fills far less."""
    return {
        "mat_mumps_icntl_7": 5 if dim == 3 and size > 5000 else 2,
        "mat_mumps_icntl_14": 30 * 5**attempt,  # room for delayed pivots, in per cent
    }
