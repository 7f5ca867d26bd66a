"""The errors of a linearised flow's eigenvalues (after Heuveline and Rannacher).

Each has two parts: the mode's residual against the adjoint mode, and the base flow's residual
against the flow that the eigenvalue's sensitivity drives. That flow also gives ds/dν.
"""

from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.convection import Linearisation
from stokes_afem.discretisation.hybridisation import States
from stokes_afem.discretisation.navier_stokes import as_real, cell_products, scaled
from stokes_afem.estimation.dual_weighted import Enrichment, Sensitivity
from stokes_afem.solvers.navier_stokes.modes import Modes
from stokes_afem.solvers.navier_stokes.resolvent import Disturbances


@dataclass(frozen=True)
class ModeError:
    """Of one eigenvalue s, in normalised units."""

    better: complex
    """The value at the higher degree."""
    errors: np.ndarray
    """The errors of s, and of its real part alone."""
    cells: np.ndarray
    """(cells, 2): their parts."""
    sensitivity: Sensitivity
    slope: complex
    """ν ds/dν for s in the user's units, divided by the unit."""
    condition: float


def mode_errors(
    enrichment: Enrichment, lower: Disturbances, modes: Modes, better: Modes
) -> list[ModeError]:
    """For a cluster of modes, and as many of the higher degree in the same order. Collective."""
    higher, comm = enrichment.higher, enrichment.higher.comm
    lifted = higher.resized(modes.modes)
    # Within a cluster the two degrees may choose different bases.
    duals = np.linalg.pinv(higher.inner(lifted.velocity, better.adjoints.velocity))
    low = lower.residuals(modes.values, modes.modes)
    high = enrichment.about_lifted.residuals(modes.values, lifted)
    own_parts = -cell_products(
        better.adjoints.combined(duals), enrichment.balanced(low, high, lifted)
    )
    conditions = np.maximum(
        higher.norms(better.adjoints.velocity), lower.equations.norms(modes.adjoints.velocity)
    )
    viscous, flow_fields = higher.stokes_part(enrichment.flow), higher.fields(enrichment.flow)
    results = []
    for j, difference in enumerate(better.values - modes.values):
        mode, adjoint = (side.chosen(np.array([j])) for side in (better.modes, better.adjoints))
        derivative = _derivative_by_flow(enrichment, mode, adjoint)
        driven = enrichment.adjoints(as_real(derivative))
        parts = own_parts[:, j] + enrichment.weighted(driven) @ [1, 1j]
        errors, cells = enrichment.errors(
            np.array([difference, difference.real]), np.column_stack([parts, parts.real])
        )
        # The normalised flow is in proportion to 1/ν, but for what its changed balance adds.
        slopes = cell_products(driven, viscous) - cell_products(
            as_real(derivative), enrichment.flow
        )
        slope = better.values[j] + comm.allreduce(slopes.sum(0)) @ [1, 1j]
        pair = (higher.fields(as_real(side), are_modes=True) for side in (mode, adjoint))
        sensitivity = Sensitivity.of(lower.equations.stokes, *pair)
        sensitivity += Sensitivity.of(lower.equations.stokes, flow_fields, higher.fields(driven))
        results.append(
            ModeError(better.values[j], errors, cells, sensitivity, slope, conditions[j])
        )
    return results


def _derivative_by_flow(enrichment: Enrichment, mode: States, adjoint: States) -> States:
    """−zᵀ N″(u, ·). Upwinding is left out, since it holds the product of two small jumps."""
    higher, result, real = enrichment.higher, enrichment.higher.zeros(1, complex), as_real(adjoint)
    for factor in (1, 1j) if enrichment.higher.comm.allreduce(mode.velocity.imag.any()) else (1,):
        part = States(*(each.real.copy() for each in scaled(mode, 1 / factor)))
        linearisation = Linearisation(higher.convection, part.velocity, part.trace, upwinding=False)
        in_cells, on_facets = linearisation.apply(real.velocity, real.trace, transposed=True)
        result.velocity[:] -= factor * np.ascontiguousarray(in_cells).view(complex)
        result.trace[:] -= factor * on_facets.view(complex)
    return result
