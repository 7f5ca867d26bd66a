"""The lines and planes of facets along which stretched cells couple the velocity strongly.

A cell's Laplacian ties two facets together in proportion to their areas. So in wall layers the
large facets form lines across the layers, and in the layers round an edge they form planes. A
smoother has to solve for each of those at once.
"""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from stokes_afem.input.cells.topology import components
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.parallel import Route, largest

_STRETCHED = 10
"""Up to this aspect ratio, an incomplete factorisation smooths a cell well by itself."""
_WORTH_LINES = 20
"""A mesh with no cell beyond this one gains less from its lines than they cost."""
_LARGE_FACET = 1 / 3
"""A facet with this part of the area of its cell's largest is on the cell's line."""
_MOST_FACETS = 600
"""A longer line is cut into pieces, which keeps the cost of its factors in proportion."""
_LEAST_FACETS = 40
"""Shorter lines are solved for together, since each solve has an overhead."""


def lines(mesh: Mesh, numbers: np.ndarray) -> list[np.ndarray]:
    """This rank's lines, given the (cells, n + 1) numbers of the facets, with −1 for fixed ones.

    A line that crosses several ranks goes whole to one of them. Collective.
    """
    if largest(mesh.comm, mesh.aspect_ratios) < _WORTH_LINES:
        return _grouped(*np.zeros((2, 0), int))
    areas, facets = mesh.facet_determinants.T, mesh.facets
    is_large = (areas > _LARGE_FACET * areas.max(1, keepdims=True)) & (numbers >= 0)
    is_large &= (mesh.aspect_ratios > _STRETCHED)[:, None]
    cells, slots = np.nonzero(is_large)
    members = facets.of_cells[cells, slots]
    parts = components(
        facets.count, np.column_stack([members, members[np.searchsorted(cells, cells)]])
    )
    own = np.zeros(facets.count, np.int64)
    own[facets.of_cells] = numbers
    # A line is named by its lowest facet, whose rank gets it. Each round passes that on by a rank.
    names = own
    while True:
        lowest = np.full(facets.count, names.max(initial=0))
        np.minimum.at(lowest, parts, names)
        names, before = facets.combine(lowest[parts], np.minimum), names
        if not mesh.comm.allreduce((names < before).any(), MPI.LOR):
            break
    chosen = facets.any(is_large) & facets.owned
    ends = np.cumsum(mesh.comm.allgather(np.count_nonzero(own[facets.owned] >= 0)))
    names = names[chosen]
    route = Route(mesh.comm, np.searchsorted(ends, names, "right"))
    return _grouped(route.send(own[chosen]), route.send(names))


def _grouped(facets: np.ndarray, names: np.ndarray) -> list[np.ndarray]:
    """The facets of each name, with long lines cut and short ones joined."""
    order = np.lexsort((facets, names))
    positions, starts = np.arange(len(order)), np.searchsorted(names[order], names[order])
    groups = (positions - (positions - starts) % _MOST_FACETS) // _LEAST_FACETS
    parts = np.split(facets[order].astype(PETSc.IntType), np.flatnonzero(np.diff(groups)) + 1)
    return [np.sort(part) for part in parts]
