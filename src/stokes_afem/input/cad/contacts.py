"""Contacts: the vertices and lines at which walls touch, so that the fluid there has no thickness.

A map that follows the walls has a Jacobian of zero there, however small its cell. That does no
harm, since quadrature points lie inside the cells. So a cell is judged by its Jacobian over its
*opening*, which grows linearly from 0 at a contact to 1 at the cell's other vertices.
"""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from stokes_afem.input.cad.bends import corner_edges
from stokes_afem.input.cad.walls import Fit, Walls
from stokes_afem.input.cells.checks import cross, determinants
from stokes_afem.input.cells.polynomials import (
    barycentric,
    jacobian_samples,
    min_scaled_jacobians,
    scaled_jacobians,
)
from stokes_afem.input.cells.topology import find_rows

_TANGENT = 2e-3
"""Directions within this angle are tangent. It allows for the error in a fitted wall's slopes."""
_NO_ANGLE = 0.02
"""The fluid fills less than this angle, or solid angle, round a contact."""
CLOSED = 1e-9
"""A smaller opening is zero but for rounding."""


@dataclass(frozen=True)
class Contacts:
    vertices: np.ndarray
    """(m,) the vertices at which the fluid is flat."""
    normals: np.ndarray
    """(m, 3) the walls' common normal at each."""
    lines: np.ndarray
    """(lines, 2) the edges between such vertices on the model's curves."""
    cusps: np.ndarray
    """(cusps, 3) corners of no angle in a face of the model: the vertex, and two neighbours."""

    def touch(self, cells: np.ndarray) -> np.ndarray:
        """Whether each cell has each of its vertices at a contact."""
        touches = np.isin(cells, self.vertices)
        rows = np.isin(cells, self.cusps[:, 0]).any(axis=1)
        for i, *pair in permutations(range(cells.shape[1]), 3):
            touches[rows, i] |= find_rows(self.cusps, cells[rows][:, [i, *pair]]) >= 0
        return touches

    def openings(self, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(points, cells) openings at the barycentric coordinates `weights`."""
        closed = (weights[:, None] * self.touch(cells)).max(axis=2)
        for pair in combinations(range(cells.shape[1]), 2):
            is_line = find_rows(self.lines, cells[:, pair]) >= 0
            closed = np.maximum(closed, np.outer(weights[:, pair].sum(axis=1), is_line))
        return 1 - closed

    def jacobians(self, walls: Walls, fit: Fit, chosen: np.ndarray) -> np.ndarray:
        """The least scaled Jacobian of each chosen cell, over its opening."""
        cells = walls.cells[chosen]
        corners = walls.points[cells] @ walls.mesh.frame.axes
        displacements = walls.displacements(fit, cells, 1)
        least, rows = np.empty(len(cells)), self.touch(cells).any(axis=1)
        least[~rows] = min_scaled_jacobians(corners[~rows], displacements[~rows], fit.degree)
        values = scaled_jacobians(corners[rows], displacements[rows], fit.degree)
        samples = barycentric(jacobian_samples(walls.dimension, fit.degree))
        openings = self.openings(cells[rows], samples)
        # At the contact itself J only has to vanish, as closely as the walls' slopes allow.
        values[(openings < CLOSED) & (values > -_TANGENT)] = 1
        least[rows] = (values / np.where(openings < CLOSED, 1, openings)).min(axis=0)
        return least


def find_contacts(walls: Walls, fit: Fit) -> Contacts:
    n, points = walls.dimension, walls.points
    on_curved = np.unique(fit.edges.vertices)
    cells = walls.cells[np.isin(walls.cells, on_curved).any(axis=1)]
    edges = corner_edges(cells)
    # Each row is a corner of a cell: its vertex, and then the other ones.
    corners = np.column_stack([cells.ravel(), edges[:, 1].reshape(-1, n)])
    directions = fit.tangents(points, edges) @ walls.mesh.frame.axes
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    is_wall = find_rows(walls.fixed_edges(fit), np.sort(edges)) >= 0

    # The corners' signed angles add up to the fluid's, whatever the inner edges' directions are.
    signs = np.sign(determinants(points[corners] @ walls.mesh.frame.axes))
    angles = np.bincount(corners[:, 0], signs * _angles(directions.reshape(-1, n, n)))
    moments = np.zeros((len(points), n, n))
    np.add.at(moments, edges[is_wall, 0], directions[is_wall, None] * directions[is_wall, :, None])
    narrow = on_curved[np.abs(angles[on_curved]) < _NO_ANGLE]
    squares, axes = np.linalg.eigh(moments[narrow])
    is_flat = (squares[:, 0] < _TANGENT**2) & (squares[:, 1] > _TANGENT**2)
    vertices = narrow[is_flat]

    cusps = [np.zeros((0, 3), dtype=np.int64)]
    directions, is_wall = directions.reshape(-1, n, n), is_wall.reshape(-1, n)
    for i, j in combinations(range(n), 2):
        is_cusp = np.linalg.norm(directions[:, i] - directions[:, j], axis=1) < _TANGENT
        cusps.append(corners[is_cusp & is_wall[:, i] & is_wall[:, j]][:, [0, 1 + i, 1 + j]])
    lines = walls.lines[np.isin(walls.lines, vertices).all(axis=1) & (n == 3)]
    normals = axes[is_flat, :, 0] @ walls.mesh.frame.axes.T
    return Contacts(vertices, normals, lines, np.vstack(cusps))


def _angles(directions: np.ndarray) -> np.ndarray:
    """The signed angle or solid angle between each (n, n) set of unit vectors."""
    cosines = np.vecdot(directions, np.roll(directions, 1, axis=1))
    if directions.shape[1] == 2:
        return np.arctan2(cross(directions[:, 0], directions[:, 1]), cosines[:, 0])
    return 2 * np.arctan2(np.linalg.det(directions), 1 + cosines.sum(axis=1))
