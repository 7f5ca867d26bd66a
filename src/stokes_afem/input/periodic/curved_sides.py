"""Curved cells at periodic sides: reordering their nodes, and making partner facets agree."""

import copy
from dataclasses import replace

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.polynomials import barycentric, lagrange_points
from stokes_afem.input.cells.topology import components, find_rows, number_rows
from stokes_afem.input.cells.unchecked import place
from stokes_afem.input.description import CurvedCells, MeshDescription
from stokes_afem.input.periodic.images import MATCHING_TOLERANCE

_SAME_WEIGHT = 1e-9
"""Barycentric coordinates this close are equal. Those of Lagrange points either differ by rounding
error, or by far more than this."""


def facet_displacements(mesh: MeshDescription, rows: np.ndarray) -> np.ndarray:
    """(facets, nodes, n) displacements of the nodes on these rows of `cell_facets`."""
    assert mesh.curved
    n = mesh.points.shape[1]
    cells, facets = np.divmod(rows, n + 1)
    nodes = _facet_nodes(n, mesh.curved.degree)[facets]
    return _displacements(mesh.curved, cells)[np.arange(len(rows))[:, None], nodes]


def reordered(curved: CurvedCells, orders: np.ndarray) -> CurvedCells:
    """The same maps, once vertex i of each cell c is its former vertex `orders[c, i]`."""
    ranks = _weight_ranks(orders.shape[1] - 1, curved.degree)
    distinct, kinds = np.unique(orders[curved.cells], axis=0, return_inverse=True)
    former = np.array([find_rows(ranks[:, order], ranks) for order in distinct])[kinds.ravel()]
    displacements = np.take_along_axis(curved.displacements, former[:, :, None], axis=1)
    return replace(curved, displacements=displacements)


def match_curved_sides(mesh: MeshDescription, partners: np.ndarray) -> CurvedCells:
    """The curved cells, with identical displacements on each of the (facets, 2) partners.

    Partners have their vertices in the same order. The smaller of two displacements is kept, since
    a wall may have been straightened to keep a cell valid.
    """
    assert mesh.curved
    curved, n = mesh.curved, mesh.points.shape[1]
    owners, facets = np.divmod(partners, n + 1)
    # Cells that meet a side only along an edge have nodes on it too.
    cells = np.flatnonzero(np.isin(mesh.cells, mesh.cells[owners]).sum(axis=1) >= 2)
    nodes = _number_nodes(mesh.cells[cells], curved.degree)
    links = nodes[np.searchsorted(cells, owners)[..., None], _facet_nodes(n, curved.degree)[facets]]
    classes = components(nodes.max() + 1, links.swapaxes(1, 2).reshape(-1, 2))[nodes]

    before = _displacements(curved, cells)
    by_size = np.argsort(np.linalg.norm(before, axis=2).ravel())
    least = by_size[np.unique(classes.ravel()[by_size], return_index=True)[1]]
    after = before.reshape(-1, n)[least[classes]]
    changes = np.linalg.norm(after - before, axis=2).max(axis=1)
    tolerance = MATCHING_TOLERANCE * np.ptp(mesh.points, axis=0).max() + 2 * curved.deviation
    if changes.max() > tolerance:
        centre = mesh.points[mesh.cells[cells[changes.argmax()]]].mean(axis=0)
        raise InputError(
            f"the periodic sides do not match: the side of the cell at {place(centre)} is curved "
            f"differently from its image, by {changes.max():.3g}"
        )
    rows = curved.rows_of(cells)
    curved = copy.deepcopy(curved)
    curved.displacements[rows[rows >= 0]] = after[rows >= 0]
    if curved.deviations is not None:
        curved.deviations[rows[rows >= 0]] += changes[rows >= 0]
    return curved


def _displacements(curved: CurvedCells, cells: np.ndarray) -> np.ndarray:
    rows = curved.rows_of(cells)
    return curved.displacements[rows] * (rows >= 0)[:, None, None]


def _weight_ranks(n: int, degree: int) -> np.ndarray:
    """(nodes, n + 1) ranks of the barycentric coordinates, to compare exactly. Zero has rank 0."""
    weights = barycentric(lagrange_points(n, degree))
    values = np.sort(weights.ravel())
    steps = values[1:][np.diff(values) > _SAME_WEIGHT]
    return np.searchsorted(steps, weights + _SAME_WEIGHT / 2)


def _facet_nodes(n: int, degree: int) -> np.ndarray:
    """(n + 1, nodes of a facet) local nodes, in an order set by that of the facet's vertices."""
    ranks = _weight_ranks(n, degree)
    on_facets = [np.flatnonzero(column == 0) for column in ranks.T]
    return np.array([nodes[np.lexsort(ranks[nodes].T)] for nodes in on_facets])


def _number_nodes(cells: np.ndarray, degree: int) -> np.ndarray:
    """(cells, nodes) global node numbers. A node is known by its weights on its vertices."""
    ranks = _weight_ranks(cells.shape[1] - 1, degree)
    terms = np.where(ranks > 0, cells[:, None] * (ranks.max() + 1) + ranks, 0)
    return number_rows(np.sort(terms, axis=2).reshape(-1, cells.shape[1])).reshape(len(cells), -1)
