"""The shifted inverse T = (A + σM)⁻¹M of the linearised equations, as SLEPc sees it.

A disturbance u exp(st) solves (A + sM) u = 0, so T has the eigenvalues μ = 1/(σ − s).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from slepc4py import SLEPc

from stokes_afem import interruption
from stokes_afem.discretisation.convection import Linearisation
from stokes_afem.discretisation.hybridisation import States, per_component
from stokes_afem.discretisation.navier_stokes import NavierStokes
from stokes_afem.linear_algebra.linearised import LinearisedFactors
from stokes_afem.linear_algebra.petsc import PREFIX, Callbacks, Owner
from stokes_afem.linear_algebra.vectors import Noise


class Disturbances:
    """The equations linearised about one flow. Making one is collective."""

    def __init__(self, equations: NavierStokes, flow: States, slowest: float = 0.0) -> None:
        """`slowest` is the lowest Stokes eigenvalue."""
        self.equations, self.flow, self.slowest = equations, flow, slowest
        self.linearisation: Linearisation = equations.linearised(flow)
        self.speed, self._noise = equations.top_speed(flow), Noise(equations.system)

    def scale(self, values: Any) -> Any:
        """What the errors of these eigenvalues are relative to."""
        return np.maximum(np.abs(values), self.slowest)

    def noise(self) -> np.ndarray:
        """A random velocity, the same on any number of ranks, in L²-orthonormal coefficients."""
        return self._noise.rows(1)[0]

    def residuals(self, values: np.ndarray, modes: States) -> States:
        """Each cell's part in (A + sM) u."""
        result = self.equations.jacobian_times(self.linearisation, modes)
        result.velocity[:] += values * per_component(self.equations.masses, modes.velocity)
        return result


class Resolvent(Owner):
    """Its vectors are L²-orthonormal coefficients, complex if σ is. All methods are collective."""

    def __init__(self, disturbances: Disturbances, shift: complex) -> None:
        super().__init__()
        self.equations = equations = disturbances.equations
        self.shift, self.kind = shift, complex if shift.imag else float
        self._callbacks = Callbacks(equations.comm)
        with self.building():
            self._factors = self.own(LinearisedFactors(equations, equations.mode_system, self.kind))
            self._factors.factorise(disturbances.linearisation, disturbances.speed, shift)

    def _loads(self, columns: np.ndarray) -> np.ndarray:
        by_cell = columns.reshape(*self.equations.system.velocity_shape, columns.shape[1])
        return per_component(self.equations.roots, by_cell.view(float)).view(self.kind)

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        interruption.checkpoint(self.equations.comm)
        velocity = self._factors.velocities(self._loads(columns), transposed=transposed)[0]
        return self.equations.orthonormal(velocity).reshape(columns.shape)

    def states(self, columns: np.ndarray, transposed: bool) -> States:
        """T's images with their pressures and facet velocities."""
        right = self.equations.zeros(columns.shape[1], self.kind)
        return self._factors.solve(right._replace(velocity=self._loads(columns)), transposed)

    def eigensolver(
        self,
        multiply: Callable[[np.ndarray, np.ndarray], None],
        start: np.ndarray,
        pairs: int,
        basis: int,
    ) -> SLEPc.EPS:
        """Krylov–Schur on real vectors, for the caller to run."""
        matrix = self.own(self._callbacks.matrix(multiply, len(start)))
        vector = self.own(matrix.createVecRight())
        vector.array[:] = start
        eps = self.own(SLEPc.EPS().create(self.equations.comm))
        eps.setOptionsPrefix(PREFIX + "stability_")
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setDimensions(min(pairs, vector.size), min(basis, vector.size))
        eps.setInitialSpace(vector)
        return eps

    def run(self, eps: SLEPc.EPS) -> None:
        try:
            eps.solve()
        finally:  # After a failure in T, SLEPc's own complaint would hide the cause.
            self._callbacks.check()
