"""The eigenvalues of a linearised flow that are nearest to a shift, with modes and adjoints."""

from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.hybridisation import States
from stokes_afem.errors import SolverError
from stokes_afem.solvers.navier_stokes.resolvent import Disturbances, Resolvent

_RESIDUAL = 1e-7
"""A two-sided Rayleigh quotient has the square of this as its error, times the condition number."""
_ROOM, _RESTARTS = (4, 30), (3, 20)
"""A shift beside its eigenvalues needs only a few more vectors, so that is tried first."""
_INDEPENDENT = 1e-7
"""Vectors whose Gram matrix has a smaller eigenvalue differ only by their residuals."""


@dataclass(frozen=True)
class Modes:
    """Complex eigenvalues s, modes of norm 1, and adjoints z with zᵀ(A + sM) = 0 and zᵀM u = 1."""

    values: np.ndarray
    modes: States
    adjoints: States

    def __len__(self) -> int:
        return len(self.values)

    def chosen(self, indices: np.ndarray) -> "Modes":
        return Modes(
            self.values[indices], self.modes.chosen(indices), self.adjoints.chosen(indices)
        )

    @staticmethod
    def joined(groups: list["Modes"]) -> "Modes":
        modes = States.joined(group.modes for group in groups)
        adjoints = States.joined(group.adjoints for group in groups)
        return Modes(np.concatenate([group.values for group in groups]), modes, adjoints)


def nearest_modes(
    disturbances: Disturbances, shift: complex, count: int, width: float, start: Modes | None = None
) -> Modes:
    """So many, and any further ones within the `width` of these. Collective.

    With no width, copies of a multiple eigenvalue may be missed.
    """
    equations = disturbances.equations
    with Resolvent(disturbances, shift) as resolvent:
        sides = []
        for transposed in (False, True):
            first = disturbances.noise()
            if start:
                known = (start.adjoints if transposed else start.modes).velocity
                first = equations.orthonormal(known).sum(2).ravel()
                first = first if shift.imag else first.real + first.imag
            basis = _invariant_subspace(resolvent, disturbances, first, count, width, transposed)
            if not transposed:
                count = basis.shape[1]
            states = resolvent.states(basis, transposed)
            sides.append(States(*(part.astype(complex) for part in states)))
    modes, adjoints = sides

    # The exact equations take the penalty's error out.
    images = equations.jacobian_times(disturbances.linearisation, modes)
    products = sum(
        np.tensordot(a, b, ((0, 1), (0, 1))) for a, b in zip(adjoints, images, strict=True)
    )
    inverse = np.linalg.pinv(equations.inner(adjoints.velocity, modes.velocity), 1e-15)
    reduced = -inverse @ equations.comm.allreduce(products)
    values, vectors = equations.comm.bcast(np.linalg.eig(reduced if shift.imag else reduced.real))
    vectors = vectors / equations.norms(modes.combined(vectors).velocity)
    duals = np.linalg.solve(vectors, inverse).T
    return Modes(values.astype(complex), modes.combined(vectors), adjoints.combined(duals))


def _invariant_subspace(
    resolvent: Resolvent,
    disturbances: Disturbances,
    start: np.ndarray,
    count: int,
    width: float,
    transposed: bool,
) -> np.ndarray:
    """A Krylov space holds one copy of each eigenvalue, so new starts are tried while they add."""
    comm, found = resolvent.equations.comm, np.zeros((len(start), 0), resolvent.kind)
    while True:
        columns = np.hstack([found, _converged(resolvent, start, count, transposed)])
        sizes, axes = comm.bcast(np.linalg.eigh(comm.allreduce(columns.conj().T @ columns)))
        basis = columns @ (axes / np.sqrt(np.abs(sizes) + 1e-300))[:, sizes > _INDEPENDENT]
        if basis.shape[1] > count:
            projected = comm.allreduce(basis.conj().T @ resolvent.apply(basis, transposed))
            basis = basis @ comm.bcast(_dominant(projected, count, width))
        if not width or basis.shape[1] <= found.shape[1]:
            return np.ascontiguousarray(basis)
        found, start = basis, disturbances.noise()


def _dominant(projected: np.ndarray, count: int, width: float) -> np.ndarray:
    """An orthonormal basis for the eigenvalues of T that stand for the wanted ones."""
    inverted, vectors = np.linalg.eig(projected)
    distances = 1 / np.maximum(np.abs(inverted), 1e-300)
    # A conjugate pair is equally far from a real shift, and stays together.
    vectors = vectors[:, distances <= np.sort(distances)[count - 1] * (1 + 1e-9) + width]
    spanning = vectors if np.iscomplexobj(projected) else np.hstack([vectors.real, vectors.imag])
    return np.linalg.svd(spanning)[0][:, : vectors.shape[1]]


def _converged(resolvent: Resolvent, start: np.ndarray, count: int, transposed: bool) -> np.ndarray:
    """In the real form of a complex T, each mode u appears twice, as u and iu."""
    pairs = count * (2 if resolvent.kind is complex else 1)

    def multiply(x: np.ndarray, y: np.ndarray) -> None:
        y[:] = resolvent.apply(x.view(resolvent.kind)[:, None], transposed).view(float).ravel()

    # One step rids the start of what no velocity can be.
    start = resolvent.apply(start.astype(resolvent.kind)[:, None], transposed).view(float).ravel()
    for room, restarts in zip(_ROOM, _RESTARTS, strict=True):
        eps = resolvent.eigensolver(multiply, start, pairs, 2 * pairs + room - 2)
        eps.setTolerances(_RESIDUAL, restarts)
        eps.setFromOptions()
        eps.solve()
        resolvent.callbacks.check()
        if eps.getConvergedReason() > 0:
            vectors = map(resolvent.own, eps.getInvariantSubspace())
            return np.array([vector.array_r.view(resolvent.kind) for vector in vectors]).T
    raise SolverError("the eigenvalues near the shift lie too close together to converge")
