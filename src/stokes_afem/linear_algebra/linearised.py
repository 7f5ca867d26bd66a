"""Factors of the linearised Navier–Stokes equations, with s times the mass matrix added.

As in `shift_invert`, a penalty γ lets the pressure be eliminated, by S = (C + 1/γ)⁻¹:

    L̃ = L + DᵀS D,      Ẽ = E + FᵀS D,      G̃ = G − FᵀS F.

With Z = N_uu + s M and Y = N_ûu + ẼᵀZ, a load b on the velocity then gives

    u = U û + W b,      (L̃ + N_ûû + ẼᵀN_uû + Y U) û = V b,

where W = (1 + G̃ Z)⁻¹ G̃, U = (1 + G̃ Z)⁻¹ (Ẽ − G̃ N_uû) and V = Ẽᵀ − Y W.
"""

import math

import numpy as np

from stokes_afem.discretisation.convection import Linearisation
from stokes_afem.discretisation.hybridisation import HybridSystem, States, per_component
from stokes_afem.discretisation.navier_stokes import NavierStokes, added, as_real
from stokes_afem.errors import OutOfMemoryError
from stokes_afem.linear_algebra import memory
from stokes_afem.linear_algebra.cost import COMPLEX_COST, Size, lu_bytes
from stokes_afem.linear_algebra.factors import CellFactors
from stokes_afem.linear_algebra.penalty import penalty_for_flow
from stokes_afem.linear_algebra.petsc import Owner

_LEAK, _MOST_REFINEMENTS = 1e-3, 3
"""Newton's later steps remove such a relative error anyway. So many refinements reach rounding."""
_LARGEST_BLOCK = 24
"""Up to this size, LAPACK inverts a matrix faster than halving it does."""


class LinearisedFactors(Owner):
    """Solutions are off by the penalty's error. All methods are collective."""

    def __init__(self, equations: NavierStokes, system: HybridSystem, kind: type = float) -> None:
        """The system gives the boundary conditions. The shifts are of this kind."""
        super().__init__()
        self.equations, self.system, self.kind = equations, system, kind
        size = Size.of(system.stokes)
        # Whether a mode oscillates, and so needs complex factors, is not known before the level.
        if kind is complex and not memory.fits(system.comm, COMPLEX_COST * lu_bytes(size)):
            raise OutOfMemoryError("an oscillating mode's factors do not fit into the free memory")
        self._factors = self.own(CellFactors(system.unknowns, size.is_bulky, kind))
        self.linearisation: Linearisation
        self._penalty = math.nan

    def factorise(self, linearisation: Linearisation, speed: float, shift: complex = 0.0) -> None:
        """`speed` is the flow's, which the penalty has to outweigh."""
        cells, n = self.equations.cells, self.system.stokes.mesh.dim
        (count, pressures, traces), size = cells.divergence.shape, cells.pressure_lift.shape[2]
        self.linearisation = linearisation
        self.shift = shift if self.kind is complex else shift.real
        if (penalty := penalty_for_flow(self.system.stokes, speed)) != self._penalty:
            self._stiffness = np.linalg.inv(cells.compressibility + np.eye(pressures) / penalty)
            self._penalty = penalty
        self._response = np.empty((count, size, size + traces), self.kind)
        """W and U, side by side."""
        self._restriction: np.ndarray = np.empty((count, traces, size), self.kind)

        def condensed(rows: slice) -> np.ndarray:
            divergence, pressure_lift = cells.divergence[rows], cells.pressure_lift[rows]
            pushed = self._stiffness[rows] @ np.concatenate([-pressure_lift, divergence], axis=2)
            stokes, laplacian = pressure_lift.mT @ pushed, divergence.mT @ pushed[:, :, size:]
            compliance, lift = np.split(stokes, [size], axis=2)
            in_cells, by_velocity, by_trace = linearisation.blocks(rows)
            for i in range(n):
                compliance[:, i::n, i::n] += cells.compliance[rows]
                lift[:, i::n, i::n] += cells.lift[rows]
                laplacian[:, i::n, i::n] += cells.laplacian[rows]
            local, coupling = np.split(compliance @ in_cells, [size], axis=2)
            outward, direct = np.split(lift.mT @ in_cells, [size], axis=2)
            local += np.eye(size)
            laplacian += direct
            for i in range(n):
                outward[:, i::n, i::n] += by_velocity
            for facet, block in enumerate(by_trace.swapaxes(0, 1)):
                own = slice(facet * block.shape[1], (facet + 1) * block.shape[1])
                laplacian[:, own, own] += block
            if self.shift:
                inertia = per_component(self.equations.masses[rows], stokes).mT
                local = local + self.shift * inertia[:, :size]
                outward = outward + self.shift * inertia[:, size:]
            self._restriction[rows] = lift.mT
            lift -= coupling
            self._response[rows] = _times_real(_inverses(local), stokes)
            through = outward @ self._response[rows]
            self._restriction[rows] -= through[:, :, :size]
            return self.system.sliding.constrain(laplacian + through[:, :, size:], rows)

        self._factors.factorise(condensed, (size + traces) ** 2)

    def velocities(
        self, loads: np.ndarray, forces: np.ndarray | float = 0.0, transposed: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """u and û, for loads against v and forces against v̂."""
        size = loads.shape[1]
        local, inward = np.split(self._response, [size], axis=2)
        outward = self._restriction
        if transposed:
            local, inward, outward = local.mT, outward.mT, inward.mT
        right = self.system.assemble((outward @ loads + forces).view(float))
        solution = self._factors.solve(right.view(self.kind), transposed)
        trace: np.ndarray = self.system.gather(solution.view(float)).view(self.kind)
        return local @ loads + inward @ trace, trace

    def solve_closely(self, right: States) -> States:
        """Iterative refinement, for as long as a large pressure leaks much through the penalty."""
        equations, solution = self.equations, self.solve(right)
        change = solution
        for _ in range(_MOST_REFINEMENTS):
            leak = math.sqrt(equations.comm.allreduce((change.pressure**2).sum())) / self._penalty
            if leak <= _LEAK * equations.top_speed(solution):
                break
            applied = equations.jacobian_times(self.linearisation, solution)
            change = self.solve(added(right, applied, -1))
            solution = added(solution, change)
        return solution

    def solve(self, right: States, transposed: bool = False) -> States:
        """For any right-hand sides of this kind. The mean pressure of a closed piece is zero."""
        cells, linearisation, real = self.equations.cells, self.linearisation, as_real(right)

        def convected(velocity: np.ndarray, trace: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            in_cells, on_facets = linearisation.apply(velocity, trace, transposed)
            if self.shift:
                inertia = per_component(self.equations.masses, velocity)
                in_cells += (self.shift * inertia.view(self.kind)).view(float)
            return in_cells, on_facets

        # A pressure and a velocity within each cell meet the two equations that have no convection.
        pressure = -self._stiffness @ self.system.without_mean(real.pressure)
        offset = real.load + cells.pressure_lift.mT @ pressure
        in_cells, on_facets = convected(offset, np.zeros_like(real.trace))
        loads = real.velocity - in_cells
        forces = real.trace - cells.divergence.mT @ pressure - on_facets
        found = self.velocities(loads.view(self.kind), forces.view(self.kind), transposed)
        velocity, trace = (part.view(float) for part in found)
        load = loads - convected(velocity, trace)[0]
        pressure += self._stiffness @ (cells.divergence @ trace - cells.pressure_lift @ load)
        parts = trace, self.system.without_mean(pressure), load, velocity + offset
        return States(*(part.view(self.kind) for part in parts))


def _inverses(matrices: np.ndarray) -> np.ndarray:
    """By halves, since products are several times as fast as LAPACK on matrices this small.

    That needs no pivoting, as a leading block is the same problem at a lower degree.
    """
    if (half := matrices.shape[1] // 2) <= _LARGEST_BLOCK // 2:
        return np.linalg.inv(matrices)
    low, high, result = slice(half), slice(half, None), np.empty_like(matrices)
    first = _inverses(matrices[:, low, low])
    right, left = first @ matrices[:, low, high], matrices[:, high, low] @ first
    complement = matrices[:, high, high] - left @ matrices[:, low, high]
    result[:, high, high] = last = _inverses(complement)
    result[:, high, low] = lower = -last @ left
    result[:, low, high] = -right @ last
    result[:, low, low] = first - right @ lower
    return result


def _times_real(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right`, without making the right factor complex."""
    if not np.iscomplexobj(left):
        return left @ right
    return (right.mT @ np.ascontiguousarray(left.mT).view(float)).view(complex).mT
