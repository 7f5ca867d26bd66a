"""SLEPc's Krylov–Schur on the shifted inverse, with a count that proves that none is missing."""

import math

import numpy as np
from slepc4py import SLEPc

from stokes_afem.discretisation.condensed import CondensedSystem
from stokes_afem.eigensolver.block import Eigenpairs, rayleigh_ritz
from stokes_afem.eigensolver.petsc import PREFIX, Owner, Shell
from stokes_afem.eigensolver.shift_invert import Factorised, count_below
from stokes_afem.eigensolver.solution import CLUSTER_WIDTH
from stokes_afem.errors import SolverError
from stokes_afem.interruption import checkpoint
from stokes_afem.parallel import offset


def lowest_pairs(
    system: CondensedSystem,
    count: int,
    tolerance: float,
    shift: float = 0.0,
    start: np.ndarray | None = None,
) -> Eigenpairs:
    """At least `count` pairs. `shift` should lie below them, and `start` near their span."""
    if system.comm.allreduce(math.prod(system.velocity_shape)) <= 3 * count + 80:
        return _all_at_once(system, count)
    with _Search(system, shift, tolerance) as search:
        search.extend(count, start)
        last = np.sort(search.eigenvalues)[count - 1]
        for width in (CLUSTER_WIDTH, CLUSTER_WIDTH / 100):
            limit = last * (1 + width)
            expected = count_below(system, limit)
            if expected <= count + 20:
                break
        # The count comes from the penalised matrix, whose eigenvalues are slightly lower.
        while (missing := expected - np.sum(search.eigenvalues < limit * (1 + width / 10))) > 0:
            if search.extend(missing).min() > limit * (1 + width):
                raise SolverError(f"{missing} of the lowest {expected} eigenvalues were not found")
        kept = np.argsort(search.eigenvalues)[: max(expected, count)]
        operator = search.operator
        loads = ((search.eigenvalues[i] - operator.shift) * search.velocities[i] for i in kept)
        return rayleigh_ritz(system, [operator.solve(load) for load in loads])


def _all_at_once(system: CondensedSystem, count: int) -> Eigenpairs:
    """For a mesh so small that a Krylov space would fill the whole velocity space."""
    comm, shape = system.comm, system.velocity_shape
    size = math.prod(shape)
    mine = slice(first := offset(comm, size), first + size)
    with Factorised(system, 0.0) as operator:
        units = np.eye(comm.allreduce(size))[:, mine]
        images = [operator.solve(unit.reshape(shape)).velocity.ravel() for unit in units]
        inverses, vectors = np.linalg.eigh(np.hstack(comm.allgather(np.array(images))))
        kept = np.flatnonzero(inverses * (1 + CLUSTER_WIDTH) >= inverses[-count])
        loads = (vectors[mine, i].reshape(shape) for i in kept)
        return rayleigh_ritz(system, [operator.solve(load) for load in loads])


class _Search(Owner):
    """Collects eigenpairs from below, each time in the complement of those it has."""

    def __init__(self, system: CondensedSystem, shift: float, tolerance: float) -> None:
        super().__init__()
        self._system, self._tolerance = system, tolerance
        self._random = np.random.default_rng(system.comm.rank)
        self.eigenvalues = np.zeros(0)
        self.velocities: list[np.ndarray] = []
        self._shift_to(shift, 0.0)

    def _shift_to(self, wanted: float, safe: float) -> None:
        """Factorise as near `wanted` as stays below the spectrum, which `safe` is known to."""
        for shift in (wanted, (wanted + safe) / 2, safe):
            self.destroy()
            self.operator = self.own(Factorised(self._system, shift))
            if shift == safe or not self.operator.eigenvalues_below():
                return

    def extend(self, count: int, start: np.ndarray | None = None) -> np.ndarray:
        """Find the next `count` pairs, or more, and return their eigenvalues."""
        for restarts in (6, 12, 25, 50, 1000):
            checkpoint(self._system.comm)
            eigenvalues, velocities = self._run(count, start, self._tolerance, restarts)
            if len(eigenvalues) >= count:
                self.eigenvalues = np.append(self.eigenvalues, eigenvalues)
                self.velocities += velocities
                return eigenvalues
            # The spectrum is crowded, as in a long channel: a closer shift spreads it out.
            rough = self._run(1, start, 1e-2, 50)[0]
            lowest = np.concatenate([self.eigenvalues, rough]).min(initial=np.inf)
            shift = self.operator.shift
            if np.isfinite(lowest) and lowest - shift > 1e-5 * lowest:
                self._shift_to(lowest - 0.03 * (lowest - shift), shift)
        raise SolverError(f"only {len(eigenvalues)} of {count} eigenvalues converged")

    def _run(
        self, count: int, start: np.ndarray | None, tolerance: float, restarts: int
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        system, shape = self._system, self._system.velocity_shape

        def multiply(x: np.ndarray, y: np.ndarray) -> None:
            y[:] = self.operator.solve(x.reshape(shape), tolerance).velocity.ravel()

        with Owner() as scratch:
            matrix = scratch.own(Shell(multiply).matrix(system.comm, shape[0] * shape[1]))

            def vector(values: np.ndarray) -> object:
                result = scratch.own(matrix.createVecRight())
                result.array[:] = values.ravel()
                return result

            eps = scratch.own(SLEPc.EPS().create(system.comm))
            eps.setOptionsPrefix(PREFIX)
            eps.setOperators(matrix)
            eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
            eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
            room = matrix.size[0] - len(self.velocities)
            eps.setDimensions(count, min(max(2 * count, count + 15), room - 1))
            eps.setTolerances(tolerance, restarts)
            if self.velocities:
                eps.setDeflationSpace([vector(velocity) for velocity in self.velocities])
            if start is None:
                start = self._random.standard_normal(shape)
            eps.setInitialSpace([vector(start)])
            eps.setFromOptions()
            eps.solve()
            inverses = np.array([eps.getEigenvalue(i).real for i in range(eps.getConverged())])
            finite = np.flatnonzero(inverses > 1e-12 * inverses.max(initial=0))
            found, velocities = scratch.own(matrix.createVecRight()), []
            for i in finite:
                eps.getEigenvector(i, found)
                velocities.append(found.array_r.reshape(shape).copy())
        return self.operator.shift + 1 / inverses[finite], velocities
