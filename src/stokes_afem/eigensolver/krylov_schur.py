"""SLEPc's Krylov–Schur method on a shifted inverse S, whose eigenvalues are μ = 1/(λ − s)."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from stokes_afem.eigensolver.petsc import PREFIX, Callbacks, Owner
from stokes_afem.parallel import total

_Which, _Reason = SLEPc.EPS.Which, SLEPc.EPS.ConvergedReason
_RESTARTS = 8
"""If pairs have not converged by then, a closer shift is cheaper than going on."""


def nearest_pairs(
    comm: MPI.Comm,
    inverse: Callable[[np.ndarray], np.ndarray],
    known: np.ndarray,
    start: np.ndarray,
    *,
    below: int,
    above: int,
    tolerance: float,
    basis_size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The μ, and the vectors as rows, of about that many pairs on each side of the shift.

    The orthonormal rows of `known` are deflated. Fewer pairs may converge, or more. The user's
    options come last, so they override these. Collective.
    """

    def deflated(x: np.ndarray) -> np.ndarray:
        return x - total(comm, known @ x) @ known if len(known) else x

    def multiply(x: np.ndarray, y: np.ndarray) -> None:
        y[:] = deflated(inverse(deflated(x)))

    def stop(eps: SLEPc.EPS, iteration: int, most: int, converged: int, wanted: int) -> int:
        if converged >= wanted or callbacks.has_failed:
            return _Reason.CONVERGED_TOL
        if iteration >= most:
            return _Reason.DIVERGED_ITS
        return _Reason.CONVERGED_ITERATING

    callbacks = Callbacks(comm)
    with Owner() as scratch:
        matrix = scratch.own(callbacks.matrix(multiply, len(start)))
        vector = scratch.own(matrix.createVecRight())
        vector.array[:] = deflated(start)
        eps = scratch.own(SLEPc.EPS().create(comm))
        eps.setOptionsPrefix(PREFIX)
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
        method = PETSc.Options(PREFIX).getString("eps_type", "krylovschur")
        if (below and above) or method in ("subspace", "power"):  # those know no other order
            eps.setWhichEigenpairs(_Which.LARGEST_MAGNITUDE)
        else:
            eps.setWhichEigenpairs(_Which.SMALLEST_REAL if below else _Which.LARGEST_REAL)
        eps.setDimensions(below + above)
        eps.setTolerances(tolerance, _RESTARTS if method == "krylovschur" else None)
        eps.setStoppingTest(stop)
        eps.setInitialSpace(vector)
        eps.setFromOptions()
        if method == "krylovschur":  # other methods keep SLEPc's own limits
            _fit_basis(eps, basis_size - below - above, vector.size)
        eps.solve()
        callbacks.check()
        rows = np.empty((eps.getConverged(), len(start)))
        values = np.empty(len(rows))
        for i, row in enumerate(rows):
            values[i] = eps.getEigenpair(i, vector).real
            row[:] = vector.array_r
    # A small problem converges whole, with the loads that move nothing and so have μ near 0.
    sizes = np.abs(values)
    kept = np.flatnonzero(sizes >= sizes[: below + above].min(initial=np.inf) / 2)
    return values[kept], rows[kept]


def _fit_basis(eps: SLEPc.EPS, room: int, dimension: int) -> None:
    """Make the numbers of pairs and of basis vectors agree, whichever of them the user has set."""
    pairs, basis, projected = eps.getDimensions()
    if basis > 0:
        pairs = min(pairs, max(basis // 2, 1))
    else:
        basis = pairs + (min(room, projected) if projected > 0 else room)
    eps.setDimensions(min(pairs, dimension), min(basis, dimension), projected)
