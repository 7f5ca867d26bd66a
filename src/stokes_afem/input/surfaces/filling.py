"""Tetrahedra inside a triangulated surface.

The domain is the polyhedron itself. Its flat parts are triangulated anew, so neither the slivers
nor the needlessly small triangles of an exported model reach the mesh.
"""

from dataclasses import replace

import numpy as np

from stokes_afem.input.cells.describe import cell_blocks
from stokes_afem.input.cells.plane import find_plane
from stokes_afem.input.cells.splitting import split_facets
from stokes_afem.input.cells.unchecked import Block, UncheckedMesh
from stokes_afem.input.limits import check_surface_size
from stokes_afem.input.meshing.gmsh_session import GmshNodes, run_gmsh, set_options
from stokes_afem.input.meshing.spacing import coarse_size
from stokes_afem.input.shaping.options import listed
from stokes_afem.input.surfaces.mending import mend_cracks
from stokes_afem.input.surfaces.patches import flat_patches, patch_borders, smooth_faces
from stokes_afem.input.surfaces.shells import Surface, close_surface, closed_paths, solids

_TRIANGLE = 2
_MESHING = {
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.LcIntegrationPrecision": 1e-2,
}


def fill_if_hollow(given: UncheckedMesh) -> UncheckedMesh:
    """A planar surface is a 2D domain, and stays as it is."""
    blocks = cell_blocks(given)
    corners = np.unique(np.concatenate([block.corners.ravel() for block in blocks]))
    if given.dimension != 2 or find_plane(given.points[corners]) is not None:
        return given
    triangles, own_tags = mend_cracks(given.points, *_tagged_triangles(given.points, blocks))
    surface = close_surface(given.points, triangles)
    names = {}
    if own_tags.min() < own_tags.max() and 2 not in given.automatic:
        names = given.region_names
        tags = np.concatenate([own_tags, own_tags.max() + surface.caps[len(own_tags) :]])
    else:
        tags = smooth_faces(surface)
    filled = run_gmsh(
        lambda _: _fill(surface, tags), "the surface cannot be filled; does it cross itself?"
    )
    warnings = given.warnings
    if caps := np.unique(tags[surface.caps > 0]).tolist():
        warnings += (
            f"the surface is not closed: its openings got flat caps, tagged {listed(caps, {})}, "
            "which are walls unless --open names them",
        )
    return replace(filled, tag_names=names, warnings=warnings)


def _tagged_triangles(points: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    parts = [(*split_facets(points, block), block.tags) for block in blocks]
    triangles = np.vstack([nodes for nodes, _, _ in parts])
    tags = np.concatenate([0 * rows if tags is None else tags[rows] for _, rows, tags in parts])
    check_surface_size(len(triangles))
    return triangles, tags


def _fill(surface: Surface, tags: np.ndarray) -> UncheckedMesh:
    import gmsh

    geo = gmsh.model.geo
    patches = flat_patches(surface, tags)
    # Gmsh's tolerances suit a model of about unit size. A power of two scales without rounding.
    unit = 2.0 ** np.frexp(np.ptp(surface.points[surface.triangles], axis=(0, 1)).max())[1]
    _add_polygons(surface.points / unit, *patch_borders(surface, patches))
    bodies = solids(surface)
    for number, shells in enumerate(bodies, 1):
        loops = [geo.addSurfaceLoop(1 + np.unique(patches[shell])) for shell in shells]
        geo.addVolume(loops, number)
    geo.synchronize()
    size = _cell_size(surface) / unit
    set_options({"Mesh.MeshSizeMax": size, **_MESHING})
    gmsh.model.mesh.generate(3)

    nodes, patch_tags = GmshNodes(), np.empty(patches.max() + 1, dtype=np.int64)
    patch_tags[patches] = tags
    blocks = [b for number in range(1, len(bodies) + 1) for b in nodes.blocks(3, number, number)]
    facets = [
        gmsh.model.mesh.getElementsByType(_TRIANGLE, p + 1)[1] for p in range(len(patch_tags))
    ]
    triangles = Block("triangle", nodes.indices(np.concatenate(facets)).reshape(-1, 3))
    blocks.append(triangles.tagged(np.repeat(patch_tags, [len(f) // 3 for f in facets])))
    return UncheckedMesh(unit * nodes.points, blocks, automatic=(3,))


def _add_polygons(points: np.ndarray, ends: np.ndarray, sides: np.ndarray) -> None:
    """Gmsh's points, lines and surfaces are numbered as here, but from 1."""
    import gmsh

    geo = gmsh.model.geo
    for vertex in np.unique(ends).tolist():
        geo.addPoint(*points[vertex], tag=vertex + 1)
    lines = {}
    for number, (a, b) in enumerate(ends.tolist(), 1):
        geo.addLine(a + 1, b + 1, number)
        lines[a, b], lines[b, a] = number, -number
    by_patch = np.argsort(sides.ravel(), kind="stable") // 2
    for patch, rows in enumerate(np.split(by_patch, np.cumsum(np.bincount(sides.ravel()))[:-1]), 1):
        paths = closed_paths(ends[rows])
        if len(paths) > 1:  # The outline goes before the holes.
            paths.sort(key=lambda path: -np.ptp(points[path], axis=0).sum())
        steps = [zip(path, path[1:] + path[:1], strict=True) for path in paths]
        geo.addPlaneSurface([geo.addCurveLoop([lines[step] for step in s]) for s in steps], patch)


def _cell_size(surface: Surface) -> float:
    """From the volume of the convex hull, which needs no orientation of the triangles."""
    from scipy.spatial import ConvexHull

    area = np.linalg.norm(surface.area_vectors, axis=1).sum()
    return coarse_size(ConvexHull(surface.points[np.unique(surface.triangles)]).volume, area, 3)
