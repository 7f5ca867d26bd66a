"""Static condensation: the elimination of σ and u, cell by cell.

Both formulations have a(σ, σ) = ‖σ + pI‖², with p of degree k (full) or k + 1 (reduced). So each
row of σ solves a scalar mixed problem, driven by a facet velocity û, the load f and p. What
remains is

    L û + Dᵀ p = Eᵀ f,      D û − C p = F f,      u = E û + Fᵀ p + G f.

L, E and G act on each component alike. u, f and p are coefficients in L²-orthonormal bases, and
p's first is its mean, on which C and F vanish. Within a cell, unknowns are ordered by (facet,)
polynomial, then component.

p is not eliminated too, since C⁻¹ grows with the square of a cell's aspect ratio.
"""

from collections.abc import Iterator

import numpy as np

from stokes_afem.discretisation.elimination.base import CellMatrices, Elimination
from stokes_afem.discretisation.elimination.curved import Curved
from stokes_afem.discretisation.elimination.lowest_order import CrouzeixRaviart
from stokes_afem.discretisation.elimination.straight import Straight
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.mesh.mesh import Mesh

__all__ = ["CellMatrices", "Elimination", "eliminations"]

_BATCH_ENTRIES = 2**17
"""A batch's mass matrices have about this many entries, so that its work stays in the cache."""
_LEAST_BATCH = 8
"""Fewer cells than this would not repay the Python calls of a batch."""
_LARGEST_CURVED_BATCH = 512
"""Curved cells have hundreds of quadrature points at any degree, so more would leave the cache."""


def eliminations(mesh: Mesh, scheme: Scheme) -> Iterator[tuple[np.ndarray, Elimination]]:
    """Cover the cells with batches."""
    lowest_order = (scheme.family, scheme.degree) == ("RT", 0)
    kinds = [
        (np.flatnonzero(mesh.patches < 0), CrouzeixRaviart if lowest_order else Straight),
        (mesh.curved_cells, Curved),
    ]
    step = max(_LEAST_BATCH, _BATCH_ENTRIES // (scheme.stress_size // scheme.dim) ** 2)
    for cells, kind in kinds:
        size = min(step, _LARGEST_CURVED_BATCH) if kind is Curved else step
        for start in range(0, len(cells), size):
            batch = cells[start : start + size]
            yield batch, kind(mesh, scheme, batch)
