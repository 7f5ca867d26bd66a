"""The lines and planes of facets along which stretched cells couple the velocity strongly.

A cell's Laplacian ties two facets together in proportion to their areas. So in wall layers the
large facets form lines across the layers, and in the layers round an edge they form planes. A
smoother has to solve for each of those at once.
"""

import numpy as np

from stokes_afem.input.cells.topology import components
from stokes_afem.mesh.mesh import Mesh

_STRETCHED = 10
"""Up to this aspect ratio, an incomplete factorisation smooths a cell well by itself."""
_LARGE_FACET = 1 / 3
"""A facet with this part of the area of its cell's largest is on the cell's line."""
_MOST_FACETS = 600
"""A longer line is cut into pieces, which keeps the cost of its factors in proportion."""
_LEAST_FACETS = 40
"""Shorter lines are solved for together, since each solve has an overhead."""


def lines(mesh: Mesh, numbers: np.ndarray) -> list[np.ndarray]:
    """This rank's lines, given the (cells, n + 1) numbers of the facets, with −1 for fixed ones."""
    stretched = mesh.aspect_ratios > _STRETCHED
    areas, numbers = mesh.facet_determinants.T[stretched], numbers[stretched]
    cells, facets = np.nonzero(
        (areas > _LARGE_FACET * areas.max(1, keepdims=True)) & (numbers >= 0)
    )
    members, slots = np.unique(numbers[cells, facets], return_inverse=True)
    line = components(len(members), np.column_stack([slots, slots[np.searchsorted(cells, cells)]]))
    order = np.argsort(line, kind="stable")
    positions, starts = np.arange(len(order)), np.searchsorted(line[order], line[order])
    groups = (positions - (positions - starts) % _MOST_FACETS) // _LEAST_FACETS
    return [np.sort(part) for part in np.split(members[order], np.flatnonzero(np.diff(groups)) + 1)]
