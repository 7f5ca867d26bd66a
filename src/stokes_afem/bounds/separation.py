"""A proven lower bound ρ on λ_(m+1), which separates the first m eigenvalues from the rest.

On straight cells of diameter at most h, with velocities of degree k,

    1/λ_j ≤ 1/λ_h,j + h² / (4 (k + 1)(k + 1 + n)),

so it is enough to count the discrete eigenvalues below a value on a mesh with small cells.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stokes_afem.bounds.hypotheses import HypothesisError
from stokes_afem.discretisation.hybridisation import HybridSystem
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import SolverError
from stokes_afem.interruption import checkpoint
from stokes_afem.linear_algebra.inertia import count_below
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.mesh.refinement import halve_edges, refine_cells
from stokes_afem.parallel import largest

_DEGREE = {2: 2, 3: 1}
"""A higher degree allows larger cells. These are where that stops paying for their unknowns."""
_FEW_CELLS = {2: 200, 3: 1000}
"""A count on this many cells costs next to nothing, and a finer mesh gives a sharper ρ."""
_SHRINKAGE = 0.8
"""Toward that size, the largest diameter shrinks by this factor, so that few cells are added."""
_LEAST_GAP = 1e-6
"""A smaller relative gap cannot be told from a multiple eigenvalue by a count."""
_SLACKS = (0.1, 0.3)
"""The count is taken these parts of the gap below λ_(m+1), since λ_h may lie below its limit."""
_ATTEMPTS = 3
"""Each attempt takes a finer mesh. After these, a later level may show a better gap."""
_SINGULAR, _CORNER_REFINEMENTS = 0.8, 3
"""Corners with a smaller exponent keep λ_h too low unless they are refined. In 2D that is cheap,
and is done this often; in 3D it is done once more on each attempt.
"""


@dataclass(frozen=True)
class Separation:
    count: int
    """m"""
    rho: float


def projection_constant(n: int, degree: int) -> float:
    """C in ‖v − Π_k v‖² ≤ C h² ‖∇v‖², on any simplex."""
    return 1 / (4 * (degree + 1) * (degree + 1 + n))


def free_lower_bound(stokes: DiscreteStokes, discrete: float) -> float:
    """The bound above, from a discrete eigenvalue and in normalised units. Collective."""
    h = largest(stokes.mesh.comm, stokes.mesh.diameters)
    return 1 / (1 / discrete + projection_constant(stokes.mesh.dim, stokes.scheme.degree) * h**2)


def widest_gap(low: np.ndarray, high: np.ndarray, modes: int) -> int | None:
    """The m ≥ modes to separate at, given the ranges in which the eigenvalues are expected."""
    gaps = 1 / high[modes - 1 : -1] - 1 / np.maximum(low[modes:], 1e-300)
    gaps[gaps * high[modes - 1 : -1] < _LEAST_GAP] = 0
    # A wide gap is cheap to prove and makes sharp bounds, but each further mode costs too.
    merits = gaps / np.sqrt(np.arange(modes, len(low)) + 2)
    return modes + int(merits.argmax()) if merits.max(initial=0) > 0 else None


def separate(
    stokes: DiscreteStokes,
    count: int,
    below: float,
    above: float,
    allow: Callable[[DiscreteStokes], None],
) -> Separation | None:
    """Prove a ρ between the expected λ_m, `below`, and λ_(m+1), `above`. Collective.

    `allow` raises if a problem is too large to solve.
    """
    n, gap = stokes.mesh.dim, 1 / below - 1 / above
    stokes = replace(stokes, scheme=Scheme(n, "RT", _DEGREE[n], "reduced"))
    constant = projection_constant(n, _DEGREE[n])
    mesh, lost = stokes.mesh, 0.5  # The term in h² may take this part of the gap.
    for attempt in range(_ATTEMPTS):
        mesh = _with_diameters_below(stokes, mesh, np.sqrt(lost * gap / constant), allow)
        while mesh.cell_count < _FEW_CELLS[n]:
            h = _SHRINKAGE * largest(mesh.comm, mesh.diameters)
            mesh = _with_diameters_below(stokes, mesh, h, allow)
        for _ in range(_CORNER_REFINEMENTS if n == 2 else attempt):
            mesh = refine_cells(mesh, stokes.on(mesh).boundary.cell_exponents < _SINGULAR)[0]
        fine = stokes.on(mesh.balanced()[0])
        allow(fine)
        system, mesh = HybridSystem(fine), fine.mesh
        for slack in _SLACKS:
            checkpoint(mesh.comm)
            threshold = 1 / (1 / above + slack * gap)
            try:
                counted, reach = count_below(system, threshold)
            except SolverError as error:
                raise HypothesisError(f"the count behind ρ cannot be validated: {error}") from None
            if counted <= count:
                return Separation(count, free_lower_bound(fine, reach))
        lost /= 2
    return None


def _with_diameters_below(
    stokes: DiscreteStokes, mesh: Mesh, h: float, allow: Callable[[DiscreteStokes], None]
) -> Mesh:
    while largest(mesh.comm, mesh.diameters) > h:
        lengths = mesh.edge_lengths
        mesh = halve_edges(mesh, ((lengths > h) & (lengths == lengths.max(0))).T)[0].balanced()[0]
        allow(stokes.on(mesh))
    return mesh
