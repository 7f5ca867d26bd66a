"""Measures of a mesh description, computed independently of the code under test."""

from math import factorial

import basix
import numpy as np

SQUARE = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0)]
SQUARE_CELLS = [(0, 1, 2), (0, 2, 3)]


def grid(count):
    """The unit square as count × count quadrilaterals."""
    points = np.indices((count + 1, count + 1)).reshape(2, -1).T / count
    first = (np.arange(count)[:, None] * (count + 1) + np.arange(count)).ravel()
    return points, first[:, None] + [0, count + 1, count + 2, 1]


def _element(mesh):
    cell = basix.CellType.triangle if mesh.points.shape[1] == 2 else basix.CellType.tetrahedron
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, cell, mesh.curved.degree, variant)


def straight_volumes(mesh):
    corners = mesh.points[mesh.cells]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / factorial(corners.shape[2])


def volume(mesh):
    """The area or volume of the mapped cells. An inverted part counts twice."""
    volumes = straight_volumes(mesh)
    if mesh.curved is not None:
        element, n = _element(mesh), mesh.points.shape[1]
        points, weights = basix.make_quadrature(element.cell_type, n * (mesh.curved.degree - 1))
        gradients = element.tabulate(1, points)[1:, :, :, 0]
        corners = mesh.points[mesh.cells[mesh.curved.cells]]
        bends = np.einsum("kqb,cbn->cqkn", gradients, mesh.curved.displacements, optimize=True)
        jacobians = (corners[:, 1:] - corners[:, :1])[:, None] + bends
        volumes[mesh.curved.cells] = np.abs(np.linalg.det(jacobians)) @ weights
    return volumes.sum()


def facet_samples(mesh):
    """Each facet's vertices, its label, and the mapped places of some points on it."""
    n = mesh.points.shape[1]
    weights = np.random.default_rng(0).dirichlet(np.ones(n), 7)
    vertices, places = [], []
    for opposite in range(n + 1):
        in_cell = np.insert(weights, opposite, 0, axis=1)
        mapped = in_cell @ mesh.points[mesh.cells]
        if mesh.curved is not None:
            basis = _element(mesh).tabulate(0, in_cell[:, 1:].copy())[0, :, :, 0]
            mapped[mesh.curved.cells] += basis @ mesh.curved.displacements
        vertices.append(np.delete(mesh.cells, opposite, axis=1))
        places.append(mapped)
    return np.concatenate(vertices), mesh.facet_labels.T.ravel(), np.concatenate(places)


def largest_jump(mesh):
    """How far apart two cells map the same point of their common facet."""
    vertices, _, places = facet_samples(mesh)
    _, first, same = np.unique(vertices, axis=0, return_index=True, return_inverse=True)
    return np.abs(places - places[first][same.ravel()]).max()


def tagged_facets(mesh, tag=None):
    """The corners of the boundary facets with this tag or name, or of all."""
    tag = mesh.tag_names[tag] if isinstance(tag, str) else tag
    labels = [i for i, tags in enumerate(mesh.label_tags) if i and (tag is None or tag in tags)]
    cells, opposite = np.nonzero(np.isin(mesh.facet_labels, labels))
    kept = np.arange(mesh.cells.shape[1]) != opposite[:, None]
    return mesh.points[mesh.cells[cells][kept].reshape(len(cells), mesh.points.shape[1])]


def boundary_measure(mesh, tag=None):
    """The length or area of the straight facets with this tag or name, or of all."""
    corners = tagged_facets(mesh, tag)
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))).sum() / edges.shape[1]


def all_tags(mesh):
    return {tag for tags in mesh.label_tags for tag in tags}


def least_angle(mesh):
    """The smallest angle of any triangle, in degrees."""
    corners = mesh.points[mesh.cells]
    sides = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2), axis=1)
    return np.degrees(np.arcsin(2 * straight_volumes(mesh) / (sides[:, 1] * sides[:, 2])).min())
