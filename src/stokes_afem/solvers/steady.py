"""The steady flows w_j that unit forces e_j drive through a periodic cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.hybridisation import HybridSystem, States
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import SolverError
from stokes_afem.linear_algebra.multilevel import Multilevel
from stokes_afem.linear_algebra.residuals import linear_residuals
from stokes_afem.linear_algebra.shift_invert import ShiftInvert
from stokes_afem.linear_algebra.vectors import gram
from stokes_afem.mesh.periodic_cell import PeriodicCell
from stokes_afem.parallel import total
from stokes_afem.solvers.accuracy import precision_at
from stokes_afem.solvers.eigenpairs.solution import Eigensolution

_MOST_CORRECTIONS = 40
"""Each correction at least halves the residual, so this many gain twelve digits."""
_AIM = 0.6
"""A correction aims at this part of the residual that is wanted, since GMRES has another norm."""


@dataclass(frozen=True, eq=False)
class Flows:
    """The flows w_j along the cell's directions, in normalised units."""

    stokes: DiscreteStokes
    cell: PeriodicCell
    fields: Sequence[Fields]
    fluxes: np.ndarray
    """The matrix of the (e_i, w_j)."""
    masses: np.ndarray
    """The matrix of the (w_i, w_j)."""
    algebraic_error: float
    """The relative error that the linear solver may have left in each flux."""
    solver: str
    modes: Eigensolution | None = None
    """The eigenpairs on the same mesh, if any were asked for."""

    @property
    def wavenumber_squared(self) -> float:
        """That of the last mode, or else the largest Rayleigh quotient of a flow."""
        if self.modes:
            return self.modes.wavenumber_squared
        return float((np.diag(self.fluxes) / np.diag(self.masses)).max())


def steady_flows(system: HybridSystem, cell: PeriodicCell, route: str, residual: float) -> Flows:
    """Solve to this relative residual, by the direct or the iterative route. Collective."""
    loads = np.zeros((*system.velocity_shape, len(cell.directions)))
    loads[:, : system.stokes.mesh.dim] = np.sqrt(system.volumes)[:, None, None] * cell.directions.T
    if route == "iterative":
        states, error = _iterated(system, loads, residual), precision_at(residual)
    else:  # Iterative refinement leaves only rounding.
        with ShiftInvert(system, residual) as operator:
            operator.shift_to(0.0)
            states, error = operator.solve_closely(loads), 0.0
    # (e_i, w_j) is made stationary against what the solve has left, like the quotient of `ritz`.
    pairs = [
        (loads, states.velocity),
        (system.unknowns.owned_part(states.trace), system.momentum_residual(states)),
        (states.pressure, -system.divergence_residual(states)),
    ]
    grams = [sum(gram(*pair) for pair in pairs), gram(states.velocity, states.velocity)]
    fluxes, masses = total(system.comm, np.array(grams))
    fields = system.fields(states)
    return Flows(system.stokes, cell, fields, (fluxes + fluxes.T) / 2, masses, error, route)


def _iterated(system: HybridSystem, loads: np.ndarray, residual: float) -> States:
    def solved(load: np.ndarray) -> States:
        states = solver.improved(load)
        for _ in range(_MOST_CORRECTIONS):
            if (left := linear_residuals(system, states).residual) <= residual:
                return states
            states = solver.improved(load, states, _AIM * residual / left)
        raise SolverError("the iteration for a steady flow did not converge")

    with Multilevel(system) as solver:
        return States.joined(
            solved(loads[:, :, some]) for some in solver.batches(range(loads.shape[2]))
        )
