"""Continuation in the viscosity from creeping flow, on a mesh that follows the flow's layers."""

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from stokes_afem.adaptivity.transfer import carried
from stokes_afem.discretisation.hybridisation import States
from stokes_afem.discretisation.navier_stokes import NavierStokes, added, scaled
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import NoSteadyFlow, SolverError
from stokes_afem.linear_algebra.linearised import LinearisedFactors
from stokes_afem.mesh.refinement import halve_edges
from stokes_afem.solvers.navier_stokes.newton import Diverged, newton

_FIRST_CHANGE = 1.5
"""At the first viscosity, convection would change the creeping flow by this much to first order."""
_FIRST_RATIO, _LARGEST_RATIO, _LEAST_RATIO = 3.0, 6.0, 1.005
"""The viscosity falls by these factors in a step. Only a fold of the branch needs a smaller one."""
_EASY = 2
"""After a step of at most so many factorisations, the next is half as long again."""
_RIPPLE = {2: 0.03, 3: 0.3}
"""A cell is too coarse if u − û is this part of the top speed. In 3D, cells cost far more."""
_PECLET = 2.0
"""Below this cell Péclet number for each degree, what is unresolved does not spread."""
_LONG = 0.7
"""The edges this near to a cell's longest are halved. Halving all would add far too many cells."""
_RETREATS = (1, 1.5, 3, 10, 100, 1e4)
"""If Newton's method fails on a new mesh, the viscosity is raised by these factors in turn."""
_RETRIES, _RETRY_FACTOR = 2, 4
"""Before the branch is taken to end, so many meshes are tried with ripples that much smaller."""


class Continuation:
    """All methods are collective."""

    def __init__(
        self,
        equations_on: Callable[[DiscreteStokes], NavierStokes],
        is_allowed: Callable[[DiscreteStokes], bool] | None,
        too_coarse: Callable[[NavierStokes, States], np.ndarray],
        announce: Callable[[str, int], None],
    ) -> None:
        """Without `is_allowed` the mesh stays. `too_coarse` flags further cells, at the end."""
        self._equations_on, self._is_allowed = equations_on, is_allowed
        self._too_coarse, self._announce = too_coarse, announce

    def run(self, stokes: DiscreteStokes, accuracy: float) -> tuple[NavierStokes, States]:
        """The flow at the viscosity of `stokes`, on its mesh or on a refinement."""
        self._accuracy = accuracy
        self._equations, self._target = self._equations_on(stokes), stokes.viscosity
        self._factors = LinearisedFactors(self._equations, self._equations.system)
        try:
            self._follow()
        finally:
            self._factors.destroy()
        return self._equations, self._flow

    def _follow(self) -> None:
        # Newton's method could only lead a parallel flow astray, if that is close to a bifurcation.
        change = self._creep()
        viscosity = self._target * max(change / _FIRST_CHANGE, 1)
        viscosity = self._settled(viscosity) if change > self._accuracy else viscosity
        target, ratio, ripple = self._target, _FIRST_RATIO, 1.0
        while True:
            while self._refined(self._rippled(ripple), viscosity == target):
                viscosity = self._settled(viscosity)
            if viscosity == target:
                return
            # The steps that are left share the way evenly.
            steps = math.ceil(math.log(viscosity / target) / math.log(ratio) - 0.2)
            following = viscosity * (target / viscosity) ** (1 / steps) if steps > 1 else target
            if effort := self._step_to(following):
                viscosity = following
                ratio = min(ratio**1.5, _LARGEST_RATIO) if effort <= _EASY else ratio
            elif (ratio := math.sqrt(viscosity / following)) < _LEAST_RATIO:
                if ripple * _RETRY_FACTOR**_RETRIES <= 1:
                    raise self._failure()
                ratio, ripple = math.sqrt(_FIRST_RATIO), ripple / _RETRY_FACTOR

    def _failure(self, cause: str = "") -> NoSteadyFlow:
        return NoSteadyFlow(
            f"no steady flow was found at the viscosity {self._target:.6g}: continuation from "
            f"creeping flow ended at {self._equations.stokes.viscosity:.4g}{cause}"
        )

    def _creep(self) -> float:
        """Solve for the creeping flow, and return the part that convection would change it by."""
        equations, factors = self._equations, self._factors
        factors.factorise(equations.linearised(equations.zeros()), 0.0)
        rest = equations.guess()
        residual = equations.residual(rest, convected=False)
        self._flow = added(rest, factors.solve_closely(residual), -1)
        change = equations.top_speed(factors.solve(equations.residual(self._flow)))
        return change / (equations.top_speed(self._flow) or 1)

    def _settled(self, viscosity: float) -> float:
        """Solve at this viscosity, or else at the nearest higher one that works. Return which."""
        for retreat in _RETREATS:
            if self._step_to(retreat * viscosity):
                return retreat * viscosity
        raise SolverError("Newton's method does not converge even for a creeping flow")

    def _step_to(self, viscosity: float) -> int:
        """Return the factorisations that it took, or 0 if it failed."""
        equations = self._equations.at(viscosity)
        self._announce(f"continuation at viscosity {viscosity:.3g}", self._equations.stokes.ndofs)
        start = scaled(self._flow, self._equations.stokes.viscosity / viscosity)
        try:
            self._flow, effort = newton(equations, self._factors, start, self._accuracy)
        except Diverged:
            return 0
        self._equations = equations
        return effort

    def _rippled(self, ripple: float) -> np.ndarray:
        equations, flow, stokes = self._equations, self._flow, self._equations.stokes
        values, jumps, _ = equations.convection.on_facets(flow.velocity, flow.trace)
        speeds, jumps = (np.sqrt((part**2).sum(3).mean((1, 2))) for part in (values, jumps))
        is_convective = speeds * stokes.mesh.diameters > _PECLET * (stokes.scheme.degree + 1)
        least = ripple * _RIPPLE[stokes.mesh.dim] * equations.top_speed(flow)
        return is_convective & (jumps > least)

    def _refined(self, cells: np.ndarray, is_last: bool) -> bool:
        """Halve the longest edges of these cells, if there are any and the limits allow it."""
        old, mesh = self._equations, self._equations.stokes.mesh
        if is_last:
            cells = cells | self._too_coarse(old, self._flow)
        if not (self._is_allowed and mesh.comm.allreduce(cells.any(), MPI.LOR)):
            return False
        is_long = (mesh.edge_lengths >= _LONG * mesh.diameters).T
        refined, parents = halve_edges(mesh, cells[:, None] & is_long)
        if not self._is_allowed(stokes := old.stokes.on(refined)):
            if mesh.comm.allreduce(self._rippled(_RETRY_FACTOR).any(), MPI.LOR):
                raise self._failure(": the limits allow no mesh that is fine enough to go on")
            return False
        stokes, velocity = carried(old.coefficients(self._flow), mesh, stokes, parents)
        equations = self._equations_on(stokes)
        self._factors.destroy()
        self._factors = LinearisedFactors(equations, equations.system)
        self._equations, self._flow = equations, equations.guess(velocity)
        return True
