"""Filling outlines with triangles, and the walls that they make with tetrahedra, in Gmsh."""

import gmsh
import numpy as np

from stokes_afem.input.cells.checks import ROUNDING
from stokes_afem.input.cells.topology import cell_facets, components, equal_pairs, number_rows
from stokes_afem.input.coarsening.boundary import Boundary, side_labels
from stokes_afem.input.coarsening.outlines import Outlines, Patch
from stokes_afem.input.meshing.gmsh_session import (
    POLYGON_OPTIONS,
    GmshNodes,
    generate,
    grade_from_boundary,
    set_options,
)
from stokes_afem.input.periodic.images import find_points
from stokes_afem.input.surfaces.facets import TRIANGLE
from stokes_afem.input.surfaces.shells import closed_paths

_GRADING = {2: 1.2, 3: 2.4}
"""The growth of the size of triangles and of tetrahedra with the distance from small facets. It is
steep, since the solution does not vary on their scale: a faceted pipe then takes a third less time.
"""
_SAME_POINT = 1e-9
"""A new vertex is at its image to within this fraction of the cell size, which is far more than
rounding and far less than an edge."""


def fill(
    boundary: Boundary, outlines: Outlines, size: float, pinned: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points, cells, the facets round them, and for each of those an old one with its labels.

    In 3D, the apexes of the `pinned` facets become vertices too.
    """
    set_options(POLYGON_OPTIONS)
    points, facets, origins = outlines.points, outlines.facets, outlines.origins
    sides, labels = side_labels(boundary.template), boundary.labels.max(axis=1)
    is_2d = points.shape[1] == 2
    patches = [p for p in outlines.patches if is_2d or labels[p.origin] not in sides[:, 1]]
    added, made, count = [], [], len(points)
    for patch in patches:
        inner, triangles = _triangulate(points, patch, size)
        made.append(np.append(patch.vertices, count + np.arange(len(inner)))[triangles])
        added.append(inner)
        count += len(inner)
    points = np.vstack([points, *added])
    if is_2d:
        return points, np.vstack(made), facets, origins

    facets = np.vstack([facets, *made])
    of_patches = np.array([patch.origin for patch in patches], dtype=np.int64)
    origins = np.append(origins, of_patches.repeat([len(triangles) for triangles in made]))
    for (near, far), period in zip(sides, boundary.template.periods, strict=True):
        # The far side is a copy of the near one.
        is_near, is_other = labels[origins] == near, labels[origins] != far
        vertices = np.unique(facets[is_near])
        points = np.vstack([points, points[vertices[vertices >= len(outlines.points)]] + period])
        used = np.append(outlines.vertices, np.arange(len(outlines.points), len(points)))
        reach = _SAME_POINT * size + ROUNDING * np.abs(points).max()
        images = used[find_points(points[used], points[vertices] + period, reach)]
        facets = np.vstack([facets[is_other], images[np.searchsorted(vertices, facets[is_near])]])
        origins = np.append(origins[is_other], boundary.twins(origins[is_near]))
    facets = np.sort(facets, axis=1)
    return *_tetrahedra(boundary, points, facets, origins, size, pinned), facets, origins


def _triangulate(points: np.ndarray, patch: Patch, size: float) -> tuple[np.ndarray, np.ndarray]:
    """New points, and triangles in which they follow the patch's vertices."""
    corners = points[patch.vertices]
    centre, axes = corners.mean(axis=0), np.eye(2)
    if len(centre) == 3:
        axes = _plane_axes(corners - centre)
    # Gmsh's tolerances suit a model of about unit size.
    unit = np.ptp(corners, axis=0).max()
    places = (corners - centre) @ axes.T / unit
    gmsh.clear()
    geo = gmsh.model.geo
    for number, (x, y) in enumerate(places.tolist(), 1):
        geo.addPoint(x, y, 0, tag=number)
    rim, seams = (np.searchsorted(patch.vertices, edges) for edges in (patch.rim, patch.seams))
    lines = {}
    for a, b in np.vstack([rim, seams]).tolist():
        lines[a, b] = geo.addLine(a + 1, b + 1)
        lines[b, a] = -lines[a, b]
        geo.mesh.setTransfiniteCurve(lines[a, b], 2)
    # The outline goes before the holes.
    paths = sorted(closed_paths(rim), key=lambda path: -np.ptp(places[path], axis=0).sum())
    steps = [zip(path, path[1:] + path[:1], strict=True) for path in paths]
    surface = geo.addPlaneSurface([geo.addCurveLoop([lines[s] for s in loop]) for loop in steps])
    geo.synchronize()
    gmsh.model.mesh.embed(1, [lines[a, b] for a, b in seams.tolist()], 2, surface)
    lone = np.setdiff1d(np.arange(len(places)), np.vstack([rim, seams]))
    gmsh.model.mesh.embed(0, lone + 1, 2, surface)
    grade_from_boundary(size / unit, 2, _GRADING[2])
    generate(2)
    nodes = GmshNodes()
    inner = centre + unit * nodes.points[len(places) :, :2] @ axes
    return inner, nodes.blocks(2, surface)[0].nodes


def _plane_axes(offsets: np.ndarray) -> np.ndarray:
    """(2, 3) orthonormal axes of the least-squares plane, the first toward the farthest point."""
    normal = np.linalg.svd(offsets, full_matrices=False)[2][2]
    across = np.cross(normal, offsets[np.linalg.norm(offsets, axis=1).argmax()])
    across /= np.linalg.norm(across)
    return np.array([np.cross(across, normal), across])


def _tetrahedra(
    boundary: Boundary,
    points: np.ndarray,
    facets: np.ndarray,
    origins: np.ndarray,
    size: float,
    pinned: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """All the points, with the given ones first, and the cells."""
    used, bodies = np.unique(facets), boundary.bodies[origins]
    is_baffle = boundary.labels[origins].all(axis=1)
    centre, unit = points[used].mean(axis=0), np.ptp(points[used], axis=0).max()
    # Gmsh knows a space by the entities round it, so none may reach past a line of contact.
    walls = np.flatnonzero(~is_baffle)
    numbers = number_rows(cell_facets(facets[walls]))
    pairs = equal_pairs(numbers)
    links = walls[pairs[np.bincount(numbers)[numbers[pairs[:, 0]]] == 2] // 3]
    sheets = np.where(is_baffle, len(facets) + bodies, components(len(facets), links))
    sheets = 1 + np.unique(sheets, return_inverse=True)[1]

    gmsh.clear()
    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    entities = [gmsh.model.addDiscreteEntity(2, sheet) for sheet in np.unique(sheets)]
    mesh.addNodes(2, 1, used + 1, ((points[used] - centre) / unit).ravel())
    for sheet in entities:
        mesh.addElementsByType(sheet, TRIANGLE, [], facets[sheets == sheet].ravel() + 1)
    for body in np.unique(bodies):
        shell = geo.addSurfaceLoop(np.unique(sheets[(bodies == body) & ~is_baffle]))
        geo.addVolume([shell], body + 1)
    pins = dict(zip(boundary.apexes[pinned].tolist(), boundary.bodies[pinned], strict=True))
    for vertex in pins:
        geo.addPoint(*(points[vertex] - centre) / unit, tag=vertex + 1)
    geo.synchronize()
    for vertex, body in pins.items():
        mesh.embed(0, [vertex + 1], 3, body + 1)
    for body in np.unique(bodies[is_baffle]):
        mesh.embed(2, np.unique(sheets[(bodies == body) & is_baffle]), 3, body + 1)
    grade_from_boundary(size / unit, 3, _GRADING[3])
    set_options({"Mesh.Renumber": 0})
    generate(3)

    nodes = GmshNodes()
    is_new = ~np.isin(nodes.numbers, used + 1)
    vertices = np.where(is_new, len(points) + np.cumsum(is_new) - 1, nodes.numbers.astype(int) - 1)
    cells = vertices[nodes.blocks(3, -1)[0].nodes]
    return np.vstack([points, centre + unit * nodes.points[is_new]]), cells
