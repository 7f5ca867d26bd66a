"""Splitting slivers that lie flat against a curved wall. The boundary does not change.

If all the edges at a cell's corner lie on one smooth wall, that corner is flat once they are
curved, however small the cell is. A new vertex opposite gives it an edge into the fluid.
"""

from collections import defaultdict

import numpy as np

from stokes_afem.input.cad.bends import corner_edges, parts_of
from stokes_afem.input.cad.contacts import Contacts
from stokes_afem.input.cad.walls import Fit, Walls
from stokes_afem.input.cells.checks import determinants, longest_edges
from stokes_afem.input.cells.topology import cell_facets, find_rows, unique_rows

_VERTEX_POSITIONS = np.linspace(0, 0.8, 5)
"""Candidate positions of a new vertex, as fractions of the way from the middle of an edge or a face
to the centre of the cells round it. They stop short of the centre, which may lie on an outer face.
"""


def flat_corners(walls: Walls, fit: Fit, contacts: Contacts, least: float) -> np.ndarray:
    """(cells, n + 1): whether a corner has only edges on walls, and a Jacobian below `least`."""
    n, axes = walls.dimension, walls.mesh.frame.axes
    rows = np.isin(walls.cells, walls.boundary).all(axis=1)
    edges = corner_edges(walls.cells[rows])
    on_walls = find_rows(parts_of(walls.boundary, 2), np.sort(edges)) >= 0
    chords = np.diff(walls.points[edges], axis=1)
    straight, bent = (
        np.linalg.det((sides @ axes).reshape(-1, n + 1, n, n))
        for sides in (chords, fit.tangents(walls.points, edges))
    )
    flat = np.zeros(walls.cells.shape, dtype=bool)
    flat[rows] = on_walls.reshape(-1, n + 1, n).all(axis=2) & (bent / straight < least)
    return flat & ~contacts.touch(walls.cells)


def split_slivers(walls: Walls, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points and cells, with a vertex on each inner edge opposite the `flat` corners.

    If a corner faces no such edge, the vertex goes on its opposite face. In 2D it goes in the
    middle of the triangle. Rows of cells ascend, and new points are appended.
    """
    points, cells, boundary = walls.points, walls.cells, walls.boundary
    if walls.dimension == 2:
        chosen = flat.any(axis=1)
        centres = points[cells[chosen]].mean(axis=1)
        numbers = np.repeat(len(points) + np.arange(len(centres)), 3)
        thirds = np.column_stack([cell_facets(cells[chosen]), numbers])
        return np.vstack([points, centres]), np.vstack([cells[~chosen], thirds])

    faces = cell_facets(cells)[flat.ravel()]
    is_inner = find_rows(parts_of(boundary, 2), parts_of(faces, 2)) < 0
    edges = unique_rows(parts_of(faces, 2)[is_inner])
    faces = faces[~is_inner.reshape(-1, 3).any(axis=1) & (find_rows(boundary, faces) < 0)]
    parts = [*edges[np.argsort(-longest_edges(points[edges]))], *unique_rows(faces)]

    # Splitting one part changes the cells round the next, so they are kept by their vertices.
    is_near = np.isin(cells, np.append(edges, faces)).any(axis=1)
    at_vertex: dict[int, set[tuple[int, ...]]] = defaultdict(set)
    for cell in map(tuple, cells[is_near].tolist()):
        for vertex in cell:
            at_vertex[vertex].add(cell)
    first, points = len(points), np.pad(points, ((0, len(parts)), (0, 0)))
    for new, part in enumerate(parts, first):
        around = sorted(set.intersection(*(at_vertex[vertex] for vertex in part)))
        outer = [tuple(v for v in cell if v != end) for end in part for cell in around]
        points[new] = _best_vertex(points, np.array(outer), part)
        for cell in around:
            for vertex in cell:
                at_vertex[vertex].remove(cell)
        for face in outer:
            for vertex in (*face, new):
                at_vertex[vertex].add((*face, new))
    return points, np.vstack([cells[~is_near], *sorted(set().union(*at_vertex.values()))])


def _best_vertex(points: np.ndarray, faces: np.ndarray, part: np.ndarray) -> np.ndarray:
    """The point near the middle of an edge or a face that makes the best cells with the `faces`."""
    middle, centre = points[part].mean(axis=0), points[np.setdiff1d(faces, part)].mean(axis=0)
    places = middle + _VERTEX_POSITIONS[:, None] * (centre - middle)
    corners = np.empty((len(places), len(faces), 4, 3))
    corners[:, :, :3], corners[:, :, 3] = points[faces], places[:, None]
    flat = corners.reshape(-1, 4, 3)
    qualities = (determinants(flat) / longest_edges(flat) ** 3).reshape(len(places), -1)
    return places[(qualities * np.sign(qualities[0])).min(axis=1).argmax()]
