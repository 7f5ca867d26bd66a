"""Filling a triangulated surface with tetrahedra.

The domain is the polyhedron itself. Its flat parts are triangulated anew, so neither the slivers
nor the needlessly small triangles of an exported model reach the mesh.
"""

from contextlib import suppress
from dataclasses import replace

import gmsh
import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.describe import cell_blocks
from stokes_afem.input.cells.plane import find_plane
from stokes_afem.input.cells.splitting import split_facets
from stokes_afem.input.cells.topology import components
from stokes_afem.input.cells.unchecked import Block, UncheckedMesh, facet_block, place
from stokes_afem.input.limits import check_surface_size
from stokes_afem.input.meshing.gmsh_session import (
    GmshNodes,
    grade_from_boundary,
    run_gmsh,
    set_options,
)
from stokes_afem.input.meshing.spacing import coarse_size
from stokes_afem.input.planes import Plane
from stokes_afem.input.shaping.options import Shaping, listed, tag_or_plane
from stokes_afem.input.surfaces.facets import TRIANGLE, retriangulate
from stokes_afem.input.surfaces.flaps import find_flaps
from stokes_afem.input.surfaces.mending import stitch_cracks
from stokes_afem.input.surfaces.patches import smooth_faces
from stokes_afem.input.surfaces.shells import Surface, close_surface, solids

_MESHING = {"Mesh.MeshSizeFromPoints": 0, "Mesh.MeshSizeExtendFromBoundary": 0}
"""These options stop Gmsh from taking cell sizes from the points and the boundary."""
_INNER_SIZE = 0.3
"""The size of interior cells, as a fraction of the usual size. With fewer points inside, narrow
strips of wall get flat tetrahedra."""
_GRADING = 2.0
"""The growth of the cell size with distance from the wall. With none, thousands of cells share each
inner point and Gmsh stalls; with the usual one, a scan gets three times as many cells."""
_MAX_OPTIMISED_TRIANGLES = 30_000
"""Netgen's optimiser removes the last slivers, but is too slow for more triangles than this."""
_DANGLING = "triangles that dangle from the surface, and bound nothing, are left out"
_TOUCHING = "the surface touches itself along edges, through which no fluid passes"


def fill_if_shell(given: UncheckedMesh, shaping: Shaping) -> UncheckedMesh:
    """Fill a surface with tetrahedra. A planar surface is a 2D domain, and stays as it is."""
    blocks = cell_blocks(given)
    corners = np.unique(np.concatenate([block.corners.ravel() for block in blocks]))
    if given.dimension != 2 or find_plane(given.points[corners]) is not None:
        return given
    triangles, own_tags = stitch_cracks(given.points, *_tagged_triangles(given.points, blocks))
    warnings, dropped = given.warnings, triangles[:0]
    while (flaps := find_flaps(given.points, triangles, own_tags)).any():
        dropped = np.vstack([dropped, triangles[flaps]])
        triangles, own_tags = triangles[~flaps], own_tags[~flaps]
    surface = close_surface(given.points, triangles)
    contacts = np.unique(surface.edges[surface.touches], axis=0)
    for what, parts in ((_DANGLING, given.points[dropped]), (_TOUCHING, surface.points[contacts])):
        if len(parts):
            warnings += (f"{what} ({len(parts)}, one at {place(parts[0].mean(axis=0))})",)
    names = {}
    if own_tags.min() < own_tags.max() and 2 not in given.automatic:
        names = given.region_names
        tags = np.concatenate([own_tags, own_tags.max() + surface.caps[len(own_tags) :]])
    else:
        tags = smooth_faces(surface)
    periods = np.zeros((len(shaping.periodic), 3))
    for period, pair in zip(periods, shaping.periodic, strict=True):
        sides = [tag_or_plane(name, set(tags.tolist()), names) for name in (pair.near, pair.far)]
        period[:] = _period(shaping.scale * surface.points[surface.triangles], tags, sides)
    periods = periods[periods.any(axis=1)] / shaping.scale
    failure = "the surface cannot be filled; does it cross itself?"
    filled = None
    if len(triangles) <= _MAX_OPTIMISED_TRIANGLES:
        with suppress(InputError):  # Netgen gives up on some meshes that are sound.
            filled = run_gmsh(lambda _: _fill(surface, tags, periods, optimise=True), failure)
    filled = filled or run_gmsh(lambda _: _fill(surface, tags, periods, optimise=False), failure)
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


def _period(corners: np.ndarray, tags: np.ndarray, sides: list[int | Plane]) -> np.ndarray:
    """The translation between two sides, if they match. That is checked when they are joined."""
    box = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    rows = [s.holds(corners, *box).all(1) if isinstance(s, Plane) else tags == s for s in sides]
    near, far = (corners[own].min(axis=(0, 1), initial=corners.max()) for own in rows)
    return far - near


def _fill(surface: Surface, tags: np.ndarray, periods: np.ndarray, optimise: bool) -> UncheckedMesh:
    # Gmsh's tolerances suit a model of about unit size. A power of two scales without rounding.
    unit = 2.0 ** np.frexp(np.ptp(surface.points[surface.triangles], axis=(0, 1)).max())[1]
    surface = replace(surface, points=surface.points / unit)
    bodies = solids(surface)
    size = _cell_size(surface, bodies)
    set_options(_MESHING)
    points, triangles, origins = retriangulate(surface, tags, size, periods / unit, unit)

    gmsh.clear()
    geo, mesh, used = gmsh.model.geo, gmsh.model.mesh, np.unique(triangles)
    # Gmsh knows a space by the entities round it, so none may reach past a line of contact.
    links = np.vstack([surface.neighbours[~surface.touches], surface.cap_links])
    sheets = 1 + components(len(tags), links)
    entities = [gmsh.model.addDiscreteEntity(2, sheet) for sheet in np.unique(sheets)]
    mesh.addNodes(2, 1, used + 1, points[used].ravel())
    for sheet in entities:
        mesh.addElementsByType(sheet, TRIANGLE, [], triangles[sheets[origins] == sheet].ravel() + 1)
    for number, shells in enumerate(bodies, 1):
        geo.addVolume([geo.addSurfaceLoop(np.unique(sheets[own])) for own in shells], number)
    geo.synchronize()
    grade_from_boundary(_INNER_SIZE * size, 3, _GRADING)
    set_options({"Mesh.OptimizeNetgen": optimise, "Mesh.Renumber": 0, "General.AbortOnError": 1})
    mesh.generate(3)
    for node in mesh.getLastNodeError()[:1]:
        where = place(unit * mesh.getNode(node)[0])
        raise InputError(f"the surface seems to cross itself, or to lie on itself, near {where}")
    if error := gmsh.logger.getLastError():
        raise RuntimeError(error)

    nodes = GmshNodes()
    blocks = [b for number in range(1, len(bodies) + 1) for b in nodes.blocks(3, number, number)]
    blocks.append(facet_block(nodes.indices(triangles + 1), tags[origins]))
    return UncheckedMesh(unit * nodes.points, blocks, automatic=(3,))


def _cell_size(surface: Surface, bodies: list[list[np.ndarray]]) -> float:
    cones = surface.cone_volumes()
    volumes = [[abs(cones[shell].sum()) for shell in shells] for shells in bodies]
    area = np.linalg.norm(surface.area_vectors, axis=1).sum()
    return coarse_size(sum(abs(outer - sum(cavities)) for outer, *cavities in volumes), area, 3)
