"""Cutting a mesh open along the inner facets that were labelled as walls."""

from dataclasses import replace

import numpy as np

from stokes_afem.input.cells.polynomials import barycentric, lagrange_basis, lagrange_points
from stokes_afem.input.cells.topology import cell_facets, components, equal_pairs, number_rows
from stokes_afem.input.description import CurvedCells, MeshDescription


def cut_baffles(mesh: MeshDescription) -> MeshDescription:
    """Give the two faces of each baffle vertices of their own, except along its free rim."""
    while len(shared := _shared_walls(mesh)):
        mesh = _duplicate_vertices(mesh, shared)
        # A facet with all its vertices on the rim needs a new vertex, or its faces stay one.
        if len(shared := _shared_walls(mesh)):
            mesh = _split_at_centres(mesh, _one_for_each_cell(shared, mesh.cells.shape[1]))
    return mesh


def _shared_walls(mesh: MeshDescription) -> np.ndarray:
    """(facets, 2) rows of `cell_facets` that have a label and the same vertices."""
    slots = np.flatnonzero(mesh.facet_labels.ravel())
    return slots[equal_pairs(number_rows(cell_facets(mesh.cells)[slots]))]


def _duplicate_vertices(mesh: MeshDescription, shared: np.ndarray) -> MeshDescription:
    """Duplicate each vertex of a baffle, once for each connected fan of cells round it."""
    cells, facets = mesh.cells, cell_facets(mesh.cells)
    on_baffle = np.zeros(len(mesh.points), dtype=bool)
    on_baffle[facets[shared]] = True
    slots = np.flatnonzero((mesh.facet_labels.ravel() == 0) & on_baffle[facets].any(axis=1))
    pairs = slots[equal_pairs(number_rows(facets[slots]))]
    corners = cell_facets(np.arange(cells.size).reshape(cells.shape))
    fans = components(cells.size, corners[pairs].swapaxes(1, 2).reshape(-1, 2))
    # Copies follow their original, so rows still ascend and curved cells keep their layout.
    vertices = number_rows(np.column_stack([cells.ravel(), fans * on_baffle[cells.ravel()]]))
    points = np.empty((vertices.max() + 1, mesh.points.shape[1]))
    points[vertices] = mesh.points[cells.ravel()]
    return replace(mesh, points=points, cells=vertices.reshape(cells.shape))


def _one_for_each_cell(shared: np.ndarray, facets_per_cell: int) -> np.ndarray:
    cells, order = shared // facets_per_cell, np.arange(len(shared))[:, None]
    first = np.full(cells.max() + 1, len(shared))
    np.minimum.at(first, cells, order)
    return shared[(first[cells] == order).all(axis=1)]


def _split_at_centres(mesh: MeshDescription, shared: np.ndarray) -> MeshDescription:
    """Split each of these facets at its centre, and each cell on it into n cells."""
    n = mesh.points.shape[1]
    split, opposite = np.divmod(shared.ravel(), n + 1)
    others = cell_facets(np.arange(n + 1)[None])
    parents, dropped = np.repeat(split, n), others[opposite].ravel()
    opposite, kept = np.repeat(opposite, n), others[dropped]
    centres = len(mesh.points) + np.arange(len(parents)) // (2 * n)
    children = np.column_stack([mesh.cells[parents[:, None], kept], centres])
    inherited = mesh.facet_labels[parents, opposite, None] * (kept == opposite[:, None])
    labels = np.column_stack([inherited, mesh.facet_labels[parents, dropped]])

    # These are the (children, n + 1, n + 1) barycentric coordinates of vertices in their parents.
    weights = np.concatenate([np.eye(n + 1)[kept], (1 - np.eye(n + 1)[opposite, None]) / n], axis=1)
    positions = np.einsum("ck,ckn->cn", weights[:, -1], mesh.points[mesh.cells[parents]])
    whole = np.setdiff1d(np.arange(len(mesh.cells)), split)
    curved = mesh.curved
    if curved is not None:
        curved, shifts = _inherit_curves(curved, whole, parents, weights)
        positions += shifts
    return replace(
        mesh,
        points=np.vstack([mesh.points, positions[:: 2 * n]]),
        cells=np.vstack([mesh.cells[whole], children]),
        facet_labels=np.vstack([mesh.facet_labels[whole], labels]),
        pieces=mesh.pieces[np.concatenate([whole, parents])],
        curved=curved,
    )


def _inherit_curves(
    curved: CurvedCells, whole: np.ndarray, parents: np.ndarray, weights: np.ndarray
) -> tuple[CurvedCells, np.ndarray]:
    """The same map on the new cells, and how far it moves the last vertex of each child."""
    n = weights.shape[1] - 1
    sources = curved.rows_of(np.concatenate([whole, parents]))
    cells, shifts = np.flatnonzero(sources >= 0), np.zeros((len(parents), n))
    displacements = curved.displacements[sources[cells]]
    nodes = barycentric(lagrange_points(n, curved.degree))
    for row in np.flatnonzero(cells >= len(whole)):
        child = cells[row] - len(whole)
        values = lagrange_basis(curved.degree, (nodes @ weights[child])[:, 1:]) @ displacements[row]
        shifts[child] = values[n]
        displacements[row] = values - nodes @ values[: n + 1]
        displacements[row, : n + 1] = 0
    deviations = None if curved.deviations is None else curved.deviations[sources[cells]]
    return CurvedCells(cells, curved.degree, displacements, deviations), shifts
