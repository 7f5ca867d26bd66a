"""The shifted inverse S = (T⁻¹ − s)⁻¹ of the solution operator, and the eigenvalues below s.

The load is then f + s u. With N = (1 − sG)⁻¹ the condensed system keeps its form, for

    L − s EᵀNE,      D − s FNE,      C + s FNFᵀ,      u = N(E û + Fᵀp + G f).

A penalty γ adds 1/γ to C, which lets p be eliminated on each cell. What is factorised has the
sparsity of L and no zero block to pivot around, and its entries grow like γ times a cell's aspect
ratio, however slender the cell. The penalty lowers every eigenvalue, by ‖p‖²/γ at first, so it can
only raise a count. Rounding can move them either way. Both are measured, never assumed.
"""

import math
from typing import NamedTuple

import numpy as np

from stokes_afem import interruption
from stokes_afem.discretisation.condensed import CondensedSystem, States, per_component, product
from stokes_afem.eigensolver.cost import Size
from stokes_afem.eigensolver.factors import CellFactors
from stokes_afem.eigensolver.petsc import Owner
from stokes_afem.eigensolver.ritz import dots
from stokes_afem.errors import SolverError
from stokes_afem.mesh import simplex
from stokes_afem.parallel import largest, total

_USUAL_PENALTY = 1e7
"""Its trace and rounding's are then alike, between 1e-7 and 1e-6 in the residual."""
_DUCT_MARGIN = 30
"""A flow that compresses a duct of length L end to end has the false eigenvalue 8γ/L²."""
_LARGEST_FIRST_PENALTY = 1e9
_STIFFEST_CELL = 1e12
"""Penalty times aspect ratio. Beyond it, rounding swamps the viscous terms."""
_PENALTY_STEP = 100
_MOST_PENALTY_CHANGES = 4
_LARGEST_DISPLACEMENT = 1e-4
"""Factors that move an eigenvalue by more, relatively, are not used."""
_DOUBT = 5
"""A few vectors only sample the displacement; a count is trusted to this multiple of it."""
_MOST_CORRECTIONS = 12
_CONTRACTION = 0.7
"""A correction that does not shrink to this part of the last has stalled."""
_NO_TRACE = 1e-9


class InaccurateFactors(SolverError):
    """The factors cannot give what was asked. Another penalty may."""

    def __init__(self, by_penalty: bool) -> None:
        cause = "the domain is too slender" if by_penalty else "its cells are too slender"
        super().__init__(f"the linear solves do not converge: {cause} for floating point")
        self.by_penalty = by_penalty


class Defects(NamedTuple):
    """What some states leave of the exact equations. Each figure is the worst state's, relative."""

    imbalance: np.ndarray
    expansion: np.ndarray
    rounding_residual: float
    penalty_residual: float
    rounding_displacement: float
    penalty_displacement: float

    @property
    def residual(self) -> float:
        return math.hypot(self.rounding_residual, self.penalty_residual)


class ShiftInvert(Owner):
    """All methods are collective. `tolerance` is the relative residual of `solve`."""

    def __init__(self, system: CondensedSystem, tolerance: float) -> None:
        super().__init__()
        self.system, self._tolerance = system, tolerance
        self._penalty, self._penalty_changes = _first_penalty(system), 0
        self._factors = self.own(CellFactors(system.unknowns, Size.of(system.problem).is_bulky))
        self.shift, self.below = 0.0, 0
        self.doubt = 0.0
        """How far from the shift, relatively, an eigenvalue may be and still be miscounted."""
        self.is_validated = False
        self._needs_correcting = True
        self.factorisations = self.solves = 0

    def shift_to(self, shift: float) -> None:
        """Factorise, and count. The count is not to be used before a `solve` has validated it."""
        cells, n = self.system.cells, self.system.problem.mesh.dim
        self.shift, self.is_validated = shift, False
        laplacian, self._divergence = cells.laplacian, cells.divergence
        compressibility = cells.compressibility + np.eye(self._divergence.shape[1]) / self._penalty
        in_cells = 0
        if shift:
            relaxing = np.eye(cells.compliance.shape[1]) - shift * cells.compliance
            self._relaxed = _inverses(relaxing)
            laplacian = laplacian - shift * product(cells.lift.mT, self._relaxed @ cells.lift)
            if compressibility.shape[1] > 1:
                pushed = shift * per_component(self._relaxed, cells.pressure_lift.mT)
                self._divergence = self._divergence - per_component(cells.lift.mT, pushed).mT
                compressibility += cells.pressure_lift @ pushed
            # By Sylvester's law, the pivots of the cells' own eliminations count too.
            soft = shift * np.linalg.norm(cells.compliance, axis=(1, 2)) >= 1
            in_cells = n * _negatives(relaxing[soft]) - _negatives(compressibility[soft])
        self._stiffness = _inverses(compressibility)

        def matrices(rows: slice) -> np.ndarray:
            divergence = self._divergence[rows]
            result = product(divergence.mT, product(self._stiffness[rows], divergence))
            for i in range(n):
                result[:, i::n, i::n] += laplacian[rows]
            return result

        self._factors.factorise(matrices)
        self.below = self._factors.negative_pivots + self.system.comm.allreduce(in_cells)
        self.factorisations += 1

    def change_penalty(self, failure: InaccurateFactors) -> None:
        """Ease whichever caused the failure, or raise it if that has been tried enough."""
        if self._penalty_changes == _MOST_PENALTY_CHANGES:
            raise failure
        step = _PENALTY_STEP ** (1 / (1 + self._penalty_changes // 2))
        self._penalty *= step if failure.by_penalty else 1 / step
        self._penalty_changes += 1

    def solve(self, loads: np.ndarray, checked: bool = False) -> States:
        """S on (cells, unknowns, loads), corrected against the exact system where that matters.

        The first call after a shift validates the count, and must include a random load. Raises
        `InaccurateFactors`.
        """
        states = self._solved(loads)
        if self.is_validated and not (checked or self._needs_correcting):
            return states
        return self._checked(states, loads)[0]

    def solve_finally(self, loads: np.ndarray, solved: States | None) -> States:
        """For states that are kept: a checked `solve`, less the penalty's divergence."""
        is_lowest_order = self.system.problem.scheme.degree == 0
        if solved and is_lowest_order:  # the trace is nothing beside the discretisation's error
            return solved
        states, defects = self._checked(solved or self._solved(loads), loads)
        if defects.penalty_residual > _NO_TRACE and not is_lowest_order:
            corrected = self._corrected(states, defects, loads)
            if _CONTRACTION * self._norm(states.velocity) > self._norm(
                corrected.velocity - states.velocity
            ):
                return corrected
        return states

    def _norm(self, velocities: np.ndarray) -> float:
        return math.sqrt(self.system.comm.allreduce(float(np.vdot(velocities, velocities))))

    def solve_closely(self, loads: np.ndarray) -> States:
        """Like `solve`, but correct for as long as it helps, and change the penalty if need be."""
        while True:
            try:
                states = self.solve(loads, checked=True)
                break
            except InaccurateFactors as failure:
                self.change_penalty(failure)
                self.shift_to(self.shift)
        previous = math.inf
        while (defects := self._defects(states)).residual < previous / 10:
            states, previous = self._corrected(states, defects, loads), defects.residual
        return states

    def _solved(self, loads: np.ndarray) -> States:
        cells = self.system.cells
        relaxed = per_component(self._relaxed, loads) if self.shift else loads
        sources = cells.pressure_lift @ relaxed if cells.pressure_lift.shape[1] > 1 else None
        trace, pressure = self._correction(per_component(cells.lift.mT, relaxed), None, sources)
        return self._states(trace, pressure, loads)

    def _checked(self, states: States, loads: np.ndarray) -> tuple[States, Defects]:
        defects = self._defects(states)
        self._validate(defects)
        self._needs_correcting = defects.residual > self._tolerance
        for _ in range(_MOST_CORRECTIONS):
            if defects.residual <= self._tolerance:
                return states, defects
            states = self._corrected(states, defects, loads)
            previous, defects = defects, self._defects(states)
            if not defects.residual < _CONTRACTION * previous.residual:
                break
        raise InaccurateFactors(defects.penalty_residual > defects.rounding_residual)

    def _corrected(self, states: States, defects: Defects, loads: np.ndarray) -> States:
        trace, pressure = self._correction(None, defects.imbalance, -defects.expansion)
        return self._states(states.trace + trace, states.pressure + pressure, loads)

    def _validate(self, defects: Defects) -> None:
        """The eigenvectors near the shift dominate the states, so their displacement shows."""
        by_rounding, by_penalty = defects.rounding_displacement, defects.penalty_displacement
        if not by_rounding + by_penalty < _LARGEST_DISPLACEMENT:
            raise InaccurateFactors(by_penalty > by_rounding)
        self.doubt = max(_DOUBT * (by_rounding + by_penalty), self.doubt * self.is_validated)
        self.is_validated = True

    def _correction(
        self, cell_forces: np.ndarray | None, forces: np.ndarray | None, sources: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """û and p with L û + Dᵀp = the forces and D û − C p = the sources, as factorised.

        Forces come by cell or assembled. None stands for zero.
        """
        interruption.checkpoint(self.system.comm)
        unknowns, divergence = self.system.unknowns, self._divergence
        if sources is not None:
            pushes = product(divergence.mT, product(self._stiffness, sources))
            cell_forces = pushes if cell_forces is None else np.add(pushes, cell_forces, out=pushes)
        assert cell_forces is not None
        right = unknowns.assemble(cell_forces)
        trace = unknowns.gather(self._factors.solve(right if forces is None else right + forces))
        self.solves += 1
        expansion = divergence @ trace
        return trace, product(
            self._stiffness, expansion if sources is None else expansion - sources
        )

    def _states(self, trace: np.ndarray, pressure: np.ndarray, loads: np.ndarray) -> States:
        velocity = self.system.velocity(trace, pressure, loads)
        if not self.shift:
            return States(trace, pressure, loads, velocity)
        velocity = per_component(self._relaxed, velocity)
        return States(trace, pressure, loads + self.shift * velocity, velocity)

    def _defects(self, states: States) -> Defects:
        """A state's Rayleigh quotient moves by (ûᵀ imbalance + pᵀ expansion) / ‖u‖²."""
        system = self.system
        imbalance, expansion = system.imbalance(states), system.expansion(states)
        shares = system.unknowns.owned_part(states.trace)
        sums = [
            dots(states.load, states.velocity),
            dots(imbalance, imbalance / system.diagonal[:, None]),
            dots(expansion, expansion),
            dots(shares, imbalance),
            dots(states.pressure, expansion),
        ]
        energy, *parts = np.abs(total(system.comm, np.array(sums)))
        # A load that a pressure balances moves nothing, and has no relative defect.
        energy = np.maximum(energy, 1e-300)
        worst = (np.array(parts) / energy).max(1)
        return Defects(imbalance, expansion, *np.sqrt(worst[:2]), *worst[2:])


def _first_penalty(system: CondensedSystem) -> float:
    """From the length and the width of a duct with the domain's volume and surface."""
    mesh, n = system.problem.mesh, system.problem.mesh.dim
    width = 2 * (n - 1) * mesh.volume / mesh.surface
    length = max(2, mesh.volume / width ** (n - 1))
    for_duct = min(_DUCT_MARGIN * (2 * math.pi * length / width) ** 2, _LARGEST_FIRST_PENALTY)
    bearable = _STIFFEST_CELL / largest(system.comm, mesh.aspect_ratios)
    return min(max(_USUAL_PENALTY, for_duct), bearable)


def _negatives(matrices: np.ndarray) -> int:
    return int(np.count_nonzero(np.linalg.eigvalsh(matrices) < 0))


def _inverses(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[1] == 1:
        return 1 / matrices
    if matrices.shape[1] > 3:
        return np.linalg.inv(matrices)
    return simplex.invert(matrices.T.copy())[0].T.copy()
