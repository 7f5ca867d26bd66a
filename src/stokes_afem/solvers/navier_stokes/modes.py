"""The eigenvalues of a linearised flow that are nearest to a shift, with modes and adjoints."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.hybridisation import States
from stokes_afem.errors import SolverError
from stokes_afem.linear_algebra.vectors import gram
from stokes_afem.solvers.navier_stokes.resolvent import Disturbances, Resolvent

_RESIDUAL = 1e-7
"""A two-sided Rayleigh quotient has the square of this as its error, times the condition number."""
_ROOM, _RESTARTS = (4, 30), (3, 20)
"""A shift beside its eigenvalues needs only a few more vectors, so that is tried first."""
_INDEPENDENT = 1e-7
"""Vectors whose Gram matrix has a smaller eigenvalue differ only by their residuals."""
_GAP = 0.01
"""If that quotient moves a value by d, about d² over this relative gap to the next one is left."""
_ROUNDING = 1e-13
"""Rounding in the quotient itself is this times the condition number, relatively."""


@dataclass(frozen=True)
class Modes:
    """Complex eigenvalues s, modes of norm 1, and adjoints z with zᵀ(A + sM) = 0 and zᵀM u = 1."""

    values: np.ndarray
    rounding: np.ndarray
    """The error that the solves may have left in each value."""
    modes: States
    adjoints: States

    def chosen(self, indices: Sequence[int] | np.ndarray) -> "Modes":
        at = np.asarray(indices, int)
        return Modes(
            self.values[at], self.rounding[at], self.modes.chosen(at), self.adjoints.chosen(at)
        )


def nearest_modes(
    disturbances: Disturbances, shift: complex, count: int, width: float, start: Modes | None = None
) -> Modes:
    """So many, and any further ones within the `width` of these. Collective.

    With no width, copies of a multiple eigenvalue may be missed. The start may be of any degree.
    """
    equations, comm, sides = disturbances.equations, disturbances.equations.comm, []
    with Resolvent(disturbances, shift) as resolvent:
        for transposed in (False, True):
            first = disturbances.noise()
            if start:
                known = equations.resized(start.adjoints if transposed else start.modes)
                first = equations.orthonormal(known.velocity).sum(2).ravel()
                first = first if shift.imag else first.real + first.imag
            basis = _invariant_subspace(resolvent, disturbances, first, count, width, transposed)
            sides.append(resolvent.states(basis, transposed))
            if not transposed:
                count, images = basis.shape[1], equations.orthonormal(sides[0].velocity)
                projected = comm.allreduce(basis.conj().T @ images.reshape(basis.shape))
    modes, adjoints = sides

    # A two-sided Rayleigh quotient of the exact equations takes out most of the factors' error.
    applied = equations.jacobian_times(disturbances.linearisation, modes)
    inverse = np.linalg.pinv(equations.inner(adjoints.velocity, modes.velocity), 1e-15)
    reduced = -inverse @ comm.allreduce(sum(map(gram, adjoints, applied)))
    values, vectors = (part + 0j for part in comm.bcast(np.linalg.eig(reduced)))
    vectors /= equations.norms(modes.combined(vectors).velocity)
    adjoints = adjoints.combined(np.linalg.solve(vectors, inverse).T)

    rough = shift - 1 / np.linalg.eigvals(projected)
    rough, scales = rough[np.abs(values[:, None] - rough).argmin(1)], disturbances.scale(values)
    drifts = np.abs(values - rough) / scales
    conditions = equations.norms(adjoints.velocity)
    rounding = np.minimum(drifts**2 / _GAP, 3 * drifts) + _ROUNDING * conditions
    # Beyond the gap the quotient means nothing, and the factors' value shows what may be there.
    values = np.where(drifts < _GAP, values, rough)
    if shift.imag:
        values = np.where(np.abs(values.imag) < _ROUNDING**0.5 * scales, values.real, values)
    return Modes(values, rounding * scales, modes.combined(vectors), adjoints)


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
        resolvent.run(eps)
        if eps.getConvergedReason() > 0:
            vectors = map(resolvent.own, eps.getInvariantSubspace())
            return np.array([vector.array_r.view(resolvent.kind) for vector in vectors]).T
    raise SolverError("the eigenvalues near the shift lie too close together to converge")
