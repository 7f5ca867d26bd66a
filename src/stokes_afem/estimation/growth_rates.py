"""The errors of a linearised flow's eigenvalues (after Heuveline and Rannacher).

Each has two parts: the mode's residual against the adjoint mode, and the base flow's residual
against the flow that the eigenvalue's sensitivity drives. That flow also gives ds/dν.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.convection import Linearisation
from stokes_afem.discretisation.hybridisation import States
from stokes_afem.discretisation.navier_stokes import as_real, cell_products, mapped
from stokes_afem.estimation.dual_weighted import Enrichment, Sensitivity
from stokes_afem.parallel import total
from stokes_afem.solvers.navier_stokes.modes import Modes
from stokes_afem.solvers.navier_stokes.resolvent import Disturbances

WHOLE, GROWTH = 0, 1
"""The errors of an eigenvalue, and of its real part alone, stand side by side in this order."""


@dataclass(frozen=True, eq=False)
class Eigenvalue:
    """One eigenvalue s with its mode, its adjoint and its absolute errors, in normalised units."""

    value: complex
    mode: States
    adjoint: States
    solved: complex
    better: complex
    """The values at the lower and the higher degree, one of which is reported."""
    errors: np.ndarray
    cells: np.ndarray
    """(cells, 2): their parts in the errors."""
    sensitivity: Sensitivity
    slope: complex
    """The derivative of the user's s by log ν."""
    condition: float
    rounding: float
    """The error that no mesh removes."""


def estimated(
    enrichment: Enrichment, lower: Disturbances, modes: Modes, better: Modes
) -> Iterator[Eigenvalue]:
    """For a cluster of modes, and as many of the higher degree in the same order. Collective."""
    higher, stokes, flow = enrichment.higher, enrichment.lower.stokes, enrichment.flow
    lifted = higher.resized(modes.modes)
    low = lower.residuals(modes.values, modes.modes)
    high = Disturbances(higher, enrichment.lifted).residuals(modes.values, lifted)
    # Within a cluster the two degrees may choose different bases.
    duals = np.linalg.pinv(higher.inner(lifted.velocity, better.adjoints.velocity))
    own = -cell_products(better.adjoints.combined(duals), enrichment.balanced(low, high, lifted))
    conditions = higher.norms(better.adjoints.velocity)
    viscous, flow_fields = higher.stokes_part(flow), higher.fields(flow)
    for j, difference in enumerate(better.values - modes.values):
        rough, fine = modes.chosen([j]), better.chosen([j])
        derivative = _derivative_by_flow(enrichment, fine)
        driven = enrichment.adjoints(derivative)
        parts = own[:, j] + enrichment.weighted(driven) @ [1, 1j]
        errors, cells = enrichment.errors(
            np.array([difference, difference.real]), np.column_stack([parts, parts.real])
        )
        # The normalised flow is in proportion to 1/ν, but for what its changed balance adds.
        slopes = cell_products(driven, viscous) - cell_products(derivative, flow)
        pair = (higher.fields(as_real(side), True) for side in (fine.modes, fine.adjoints))
        of_flow = Sensitivity.of(stokes, flow_fields, higher.fields(driven))
        reported = fine if enrichment.reports_higher else rough
        yield Eigenvalue(
            value=reported.values[0],
            mode=reported.modes,
            adjoint=reported.adjoints,
            solved=rough.values[0],
            better=fine.values[0],
            errors=errors,
            cells=cells,
            sensitivity=Sensitivity.of(stokes, *pair) + of_flow,
            slope=fine.values[0] + complex(*total(higher.comm, slopes.sum(0))),
            condition=conditions[j],
            rounding=max(rough.rounding[0], fine.rounding[0]),
        )


def _derivative_by_flow(enrichment: Enrichment, one: Modes) -> States:
    """The real and imaginary parts of −zᵀ N″(u, ·).

    Upwinding is left out, since it holds the product of two small jumps.
    """
    higher, adjoint = enrichment.higher, as_real(one.adjoints)
    result = higher.zeros(1, complex)
    for part, factor in ((np.real, 1), (np.imag, 1j))[: 2 if one.values[0].imag else 1]:
        mode = mapped(part, one.modes)
        hessian = Linearisation(higher.convection, mode.velocity, mode.trace, upwinding=False)
        in_cells, on_facets = hessian.apply(adjoint.velocity, adjoint.trace, transposed=True)
        result.velocity[:] -= factor * np.ascontiguousarray(in_cells).view(complex)
        result.trace[:] -= factor * on_facets.view(complex)
    return as_real(result)
