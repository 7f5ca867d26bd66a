"""Newton's method for a steady flow, run by PETSc's SNES.

Progress is judged by the steps in the velocity, since a residual has no natural scale. The factors
are kept for as long as the steps shrink fast.
"""

import numpy as np
from petsc4py import PETSc

from stokes_afem.discretisation.hybridisation import States
from stokes_afem.discretisation.navier_stokes import NavierStokes, added
from stokes_afem.errors import SolverError
from stokes_afem.linear_algebra.linearised import LinearisedFactors
from stokes_afem.linear_algebra.petsc import PREFIX, Callbacks, Owner, default_options
from stokes_afem.parallel import largest

_OPTIONS = {"snes_type": "newtonls", "snes_linesearch_type": "basic", "snes_max_it": 60}
"""Continuation is the safeguard, so steps are taken whole."""
_FAST = {2: 0.3, 3: 0.55}
"""Old factors are kept while each step is at most this part of the last. In 3D they cost more."""
_MOST_FACTORISATIONS = 7
"""An iteration that needs more is better begun again from a nearer flow."""
_STALLED = 1e-9
"""Relative steps below this that shrink no further are rounding."""
_PRESSURE_ROUNDING = 1e-14
"""Rounding leaves a speed of this part of the pressure, even in a fluid at rest."""


class Diverged(SolverError):
    """The start was too far from a steady flow, if there is one."""


def newton(
    equations: NavierStokes, factors: LinearisedFactors, start: States, tolerance: float
) -> tuple[States, int]:
    """The flow, to this part of its top speed, and the factorisations that it took. Collective."""
    iteration = _Iteration(equations, factors, start, tolerance)
    with Owner() as scratch:
        snes = scratch.own(PETSc.SNES().create(equations.comm))
        size = factors.system.unknowns.size + sum(part.size for part in start[1:])
        inverse = scratch.own(iteration.callbacks.matrix(iteration.step, size))
        change, residual = map(scratch.own, inverse.createVecs())
        snes.setOptionsPrefix(PREFIX + "flow_")
        snes.setFunction(iteration.evaluate, residual)
        snes.setJacobian(lambda *_: None, inverse)
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("mat")
        snes.setConvergenceTest(iteration.judge)
        with default_options(PREFIX + "flow_", _OPTIONS):
            snes.setFromOptions()
        snes.solve(None, change)
        iteration.callbacks.check()
        if snes.getConvergedReason() <= 0:
            raise Diverged("Newton's method did not converge")
    return iteration.flow, iteration.factorisations


def rounding_speed(equations: NavierStokes, flow: States) -> float:
    """Collective."""
    return _PRESSURE_ROUNDING * largest(equations.comm, np.abs(flow.pressure))


class _Iteration:
    """SNES's vector holds the change from the start: the free û, and then the cells' unknowns."""

    def __init__(
        self, equations: NavierStokes, factors: LinearisedFactors, start: States, tolerance: float
    ) -> None:
        self._equations, self._factors, self._tolerance = equations, factors, tolerance
        self.flow = self._start = start
        self.callbacks, self.factorisations = Callbacks(equations.comm), 0
        self._steps: list[float] = []
        self._fast = _FAST[equations.stokes.mesh.dim]

    def evaluate(self, _: PETSc.SNES, change: PETSc.Vec, residual: PETSc.Vec) -> None:
        system, sizes = self._factors.system, [part.size for part in self._start[1:]]
        trace, *flat = np.split(change.array_r, np.cumsum([system.unknowns.size, *sizes[:-1]]))
        parts = [part.reshape(like.shape) for part, like in zip(flat, self._start[1:], strict=True)]
        self.flow = added(self._start, States(system.gather(trace[:, None]), *parts))
        self._residual = self._equations.residual(self.flow)
        forces = system.assemble(self._residual.trace.copy())
        residual.array_w[:] = np.concatenate([forces, *self._residual[1:]], axis=None)

    def step(self, _: np.ndarray, result: np.ndarray) -> None:
        """The Jacobian's inverse, on the last residual as the cells hold it."""
        equations, factors, steps = self._equations, self._factors, self._steps
        speed = equations.top_speed(self.flow)
        change = factors.solve(self._residual) if steps else None
        allowed = max(self._fast * steps[-1], _STALLED * speed) if steps else 0.0
        if change is None or equations.top_speed(change) > allowed:
            factors.factorise(equations.linearised(self.flow), 0 if equations.creeping else speed)
            change = factors.solve_closely(self._residual)
            self.factorisations += 1
        steps.append(equations.top_speed(change))
        trace = factors.system.unknowns.owned_part(change.trace)
        result[:] = np.concatenate([trace, *change[1:]], axis=None)

    def judge(self, _: PETSc.SNES, count: int, __: object) -> int:
        reason, steps = PETSc.SNES.ConvergedReason, self._steps
        if len(steps) < count or self.factorisations > _MOST_FACTORISATIONS:
            return reason.DIVERGED_MAX_IT
        if count < 2:  # The first step leaves the penalty's error.
            return reason.ITERATING
        speed, contraction = self._equations.top_speed(self.flow), steps[-1] / (steps[-2] or 1)
        noise = _STALLED * speed + rounding_speed(self._equations, self.flow)
        has_stalled = contraction > self._fast and steps[-1] <= noise
        if has_stalled or steps[-1] * min(3 * contraction, 1) <= self._tolerance * speed:
            return reason.CONVERGED_SNORM_RELATIVE
        has_grown = steps[-1] > 2 * steps[0] or (count > 2 and steps[-1] > max(steps[-3:-1]))
        return reason.DIVERGED_DTOL if has_grown else reason.ITERATING
