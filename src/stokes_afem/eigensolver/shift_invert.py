"""The shifted inverse (T⁻¹ − s)⁻¹ of the solution operator, through the condensed system.

The load is then f + s u. With N = (I − sG)⁻¹, K becomes K − s EᵀNE, and u = N(E û + G f).
"""

import numpy as np

from stokes_afem.discretisation.condensed import CondensedSystem, State
from stokes_afem.discretisation.skeleton import apply
from stokes_afem.eigensolver.direct import PENALTY, Factorisation
from stokes_afem.eigensolver.multilevel import Multilevel
from stokes_afem.eigensolver.petsc import Owner
from stokes_afem.errors import SolverError
from stokes_afem.mesh import simplex
from stokes_afem.parallel import total


class ShiftInvert(Owner):
    def __init__(self, system: CondensedSystem, shift: float) -> None:
        super().__init__()
        self.system, self.shift = system, shift
        self.solver: Factorisation | Multilevel
        if shift:
            self._relaxed = _inverses(np.eye(system.lift.shape[1]) - shift * system.compliance)

    def _state(self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray) -> State:
        state = self.system.state(trace, pressure, load)
        if not self.shift:
            return state
        velocity = apply(self._relaxed, state.velocity)
        return State(trace, pressure, load + self.shift * velocity, velocity)

    def improve(self, load: np.ndarray, guess: State | None = None) -> State:
        """One correction of the guessed û and p̄, or of zero, toward the solution for a load."""
        system = self.system
        if guess is None:
            pushes = system.pushes(apply(self._relaxed, load) if self.shift else load)
            return self._state(*self.solver.correct(pushes, np.zeros(len(load))), load)
        whole_load = self._state(guess.trace, guess.pressure, load).load if self.shift else load
        trace, pressure = self.solver.correct(
            system.pushes(whole_load) - system.forces(guess.trace, guess.pressure),
            -system.constraint(guess.trace),
        )
        return self._state(guess.trace + trace, guess.pressure + pressure, load)


class Iterated(ShiftInvert):
    """Unshifted, since a shift would make the velocity block indefinite."""

    def __init__(self, system: CondensedSystem) -> None:
        super().__init__(system, 0.0)
        self.solver = self.own(Multilevel(system))


class Factorised(ShiftInvert):
    def __init__(self, system: CondensedSystem, shift: float, inertia_only: bool = False) -> None:
        super().__init__(system, shift)
        self._penalty = PENALTY
        self._first_error = np.inf
        self._factorise(inertia_only)

    def _factorise(self, inertia_only: bool = False) -> None:
        system, stiffness = self.system, None
        if self.shift:
            stiffness = system.lift.swapaxes(1, 2) @ ((-self.shift * self._relaxed) @ system.lift)
            stiffness += system.stiffness
        self.solver = self.own(
            Factorisation(system, system.problem.mesh.dim, stiffness, self._penalty, inertia_only)
        )

    def eigenvalues_below(self) -> int:
        """By Sylvester's law, the negative pivots of the whole elimination. Collective."""
        assert isinstance(self.solver, Factorisation)
        compliance = self.system.compliance
        soft = self.shift * np.einsum("cii->c", compliance) >= 1
        in_cells = np.count_nonzero(self.shift * np.linalg.eigvalsh(compliance[soft]) > 1)
        return self.solver.negative_pivots + self.system.comm.allreduce(int(in_cells))

    def solve(self, load: np.ndarray, tolerance: float = 0.0) -> State:
        """Correct until the penalty leaves no trace, unless its trace is within the tolerance."""
        state = self.improve(load)
        if self._first_error < tolerance:
            return state
        previous = 1.0
        for _ in range(20):
            better = self.improve(load, state)
            squares = [np.sum((better.velocity - state.velocity) ** 2), np.sum(better.velocity**2)]
            difference, size = total(self.system.comm, np.array(squares))
            change, state = np.sqrt(difference / max(size, 1e-300)), better
            if previous == 1:
                self._first_error = change
            if change * min(change / previous, 1) < 1e-11:
                return state
            if change > 0.01 * previous and change > 1e-7 and self._penalty < 1e11:
                # Only in very slender domains, whose pressure is poorly controlled.
                self._penalty *= 100
                self.destroy()
                self._factorise()
                return self.solve(load)
            if change > previous / 2 and change < 1e-7:
                return state
            previous = change
        raise SolverError("the linear solves do not converge; is the domain extremely slender?")


def count_below(system: CondensedSystem, value: float) -> int:
    """How many discrete eigenvalues are smaller than the value."""
    with Factorised(system, value, inertia_only=True) as operator:
        return operator.eigenvalues_below()


def _inverses(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[1] > 3:
        return np.linalg.inv(matrices)
    return simplex.invert(matrices.T.copy())[0].T.copy()
