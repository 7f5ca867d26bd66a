"""The edges that can be bent without moving a wall, and the directions in which each may go.

A bend is the displacement 4 λ_i λ_j d. An edge in a flat side stays in its plane, and bends like
its periodic images. One that ends at a contact has to leave it along the walls.
"""

from dataclasses import dataclass

import numpy as np

from stokes_afem.input.cad.bends import inner_points, parts_of
from stokes_afem.input.cad.contacts import Contacts
from stokes_afem.input.cad.walls import Fit, Walls
from stokes_afem.input.cells.topology import find_rows, unique_rows
from stokes_afem.input.periodic.links import Link, point_images

_SAME_PLANE = 1e-12
"""Two faces lie in one plane if the square of their angle is below about this."""
_SAME_NORMAL = 1e-2
"""The same for the contacts at an edge's ends. To leave nearly parallel ones each along its own
walls, the edge would have to swerve far to the side."""


@dataclass(frozen=True)
class FreeEdges:
    vertices: np.ndarray
    """(edges, 2)"""
    numbers: np.ndarray
    """(edges,) the number of each edge's d, which its images share."""
    projectors: np.ndarray
    """(numbers, 3, 3) projections onto the directions in which each d is free."""
    offsets: np.ndarray
    """(numbers, 3) the least d with which the edges leave their contacts along the walls."""

    def bent(self, fit: Fit, moves: np.ndarray) -> Fit:
        """The fit with the further bends of these (numbers, 3) values of d."""
        moves = moves[self.numbers]
        moved, bubble = moves.any(axis=1), 4 * inner_points(1, fit.degree).prod(axis=1)
        return fit.with_inner(self.vertices[moved], bubble[:, None] * moves[moved, None])


def free_edges(
    walls: Walls, fit: Fit, contacts: Contacts, links: tuple[Link, ...], wanted: np.ndarray
) -> FreeEdges:
    """The free ones among the (edges, 2) `wanted`, with their images."""
    points, fixed = walls.points, walls.fixed_edges(fit)
    of_faces = parts_of(walls.boundary, 2)
    edges, numbers = _with_images(walls, links, wanted)
    kept = ~np.isin(numbers, numbers[find_rows(fixed, edges) >= 0])
    edges, numbers = edges[kept], np.unique(numbers[kept], return_inverse=True)[1]
    count = numbers.max(initial=-1) + 1

    planes = np.zeros((count, 3, 3))
    rows = find_rows(edges, of_faces)
    if walls.dimension == 3:
        sides = np.diff(points[walls.boundary[np.flatnonzero(rows >= 0) // 3]], axis=1)
        normals = np.cross(sides[:, 0], sides[:, 1])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        np.add.at(planes, numbers[rows[rows >= 0]], normals[:, None] * normals[:, :, None])
    sliding = np.eye(3) - np.linalg.pinv(planes, _SAME_PLANE, hermitian=True) @ planes

    # These are the normal equations of ν · (tangent + 4 d) = 0, for a contact's normal ν.
    ends, owners = np.vstack([edges, edges[:, ::-1]]), np.tile(numbers, 2)
    found = find_rows(contacts.vertices[:, None], ends[:, :1])
    touches = found >= 0
    ends, owners, normals = ends[touches], owners[touches], contacts.normals[found[touches]]
    slopes = np.vecdot(normals, fit.tangents(points, ends))
    normals = (sliding[owners] @ normals[:, :, None])[:, :, 0]
    matrices, loads = np.zeros((count, 3, 3)), np.zeros((count, 3))
    np.add.at(matrices, owners, normals[:, None] * normals[:, :, None])
    np.add.at(loads, owners, -slopes[:, None] * normals / 4)
    squares, axes = np.linalg.eigh(matrices)
    inverses = axes / np.where(squares > _SAME_NORMAL, squares, np.inf)[:, None] @ axes.mT
    offsets = (inverses @ loads[:, :, None])[:, :, 0]
    return FreeEdges(edges, numbers, sliding - inverses @ matrices, offsets)


def images_of(walls: Walls, links: tuple[Link, ...], edges: np.ndarray) -> np.ndarray:
    """The periodic images of these edges that are not among them."""
    together = _with_images(walls, links, edges)[0]
    return together[find_rows(edges, together) < 0]


def _with_images(
    walls: Walls, links: tuple[Link, ...], wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The edges and their periodic images, and for each a number that its images share."""
    edges = unique_rows(np.vstack([wanted, parts_of(walls.boundary, 2)]))
    periods = np.array([link.period for link in links])
    numbers = point_images(walls.points[edges].mean(axis=1), periods)[1]
    kept = np.isin(numbers, numbers[find_rows(wanted, edges) >= 0])
    return edges[kept], numbers[kept]


def along_contacts(walls: Walls, fit: Fit, contacts: Contacts, links: tuple[Link, ...]) -> Fit:
    """The fit with the edges at the contacts bent, which would otherwise pierce a wall."""
    if len(contacts.vertices) == 0:
        return fit
    edges = parts_of(walls.cells, 2)
    edges = edges[np.isin(edges, contacts.vertices).any(axis=1)]
    free = free_edges(walls, fit, contacts, links, edges)
    return free.bent(fit, free.offsets)
