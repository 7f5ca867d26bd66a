"""Elimination of σ, u and p, cell by cell.

With a facet velocity û and a load f, the cell's problem is

    a(σ, τ) + (u, div τ) = <û, τn>,    div σ = −f.

It leaves the cell's mean pressure p̄ open, and asks that û carry no net flux. What remains is

    K û + Bᵀ p̄ = Eᵀ f,    B û = 0,    u = E û + G f,

where u and f are coefficients in an L²-orthonormal basis. Within a cell, unknowns are ordered
by (facet,) polynomial, then component.
"""

from collections.abc import Iterator

import numpy as np

from stokes_afem.discretisation.elimination.base import Elimination, Splitting
from stokes_afem.discretisation.elimination.curved import Curved
from stokes_afem.discretisation.elimination.lowest_order import CrouzeixRaviart
from stokes_afem.discretisation.elimination.straight import Straight
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.mesh.mesh import Mesh

__all__ = ["Splitting", "eliminations"]


def eliminations(
    mesh: Mesh, scheme: Scheme, split: bool
) -> Iterator[tuple[np.ndarray, Elimination]]:
    """Cover the cells with batches that are small enough to stay in the cache."""
    lowest_order = (scheme.family, scheme.degree) == ("RT", 0)
    kinds = [
        (np.flatnonzero(mesh.patches < 0), CrouzeixRaviart if lowest_order else Straight),
        (mesh.curved_cells, Curved),
    ]
    for cells, kind in kinds:
        step = max(8, 2**18 // scheme.stress_size**2)
        for start in range(0, len(cells), step):
            batch = cells[start : start + step]
            yield batch, kind(mesh, scheme, batch, split)
