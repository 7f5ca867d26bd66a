"""A coarse mesh of the domain that a fine one describes."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells import checks
from stokes_afem.input.cells.polynomials import min_scaled_jacobians
from stokes_afem.input.cells.topology import cell_facets, components, find_rows
from stokes_afem.input.coarsening.bends import Bends
from stokes_afem.input.coarsening.boundary import Boundary, is_above, side_labels
from stokes_afem.input.coarsening.outlines import Outlines, outlines
from stokes_afem.input.description import CurvedCells, MeshDescription
from stokes_afem.input.isolation import run_isolated
from stokes_afem.input.limits import MAX_MESHING_SECONDS
from stokes_afem.input.meshing.spacing import coarse_size
from stokes_afem.input.periodic.joining import join_sides
from stokes_afem.input.periodic.pairs import SidePair
from stokes_afem.input.periodic.sides import WholeCell
from stokes_afem.input.shaping.baffles import cut_baffles
from stokes_afem.input.surfaces.mending import merge_tolerance

EXACT = 1e-12
"""A relative difference below this is the rounding of double precision."""
_CELLS_PER_VERTEX = {2: 3, 3: 2.5}
"""A graded mesh has at least about this many cells for each vertex that the walls need."""
_WORTH_OF_EXACTNESS = 1.1
"""Walls are flattened beyond `EXACT` only if they would otherwise need this many times the
vertices, as turned ones in single precision do."""
_MAX_FILLINGS = 4
"""Where a curved wall inverts a cell, the given vertices above it are kept and the walls are filled
again, up to so many times in all."""
_LEAST_JACOBIAN = 0.1
"""A curved cell with a lower scaled Jacobian may be inverted between the samples."""
_FAILURE = "the walls cannot be filled"


@dataclass(frozen=True)
class Terms:
    """What a coarse mesh has to meet."""

    most_cells: float
    precision: float
    """The walls may be flattened by this fraction of the domain's thickness, if that is no more
    than a file's rounding."""
    seconds: int
    """The time after which Gmsh is taken to hang."""


def coarsener(mesh: MeshDescription) -> Callable[[Terms], MeshDescription] | None:
    """What meshes the same domain coarsely, or raises `InputError`. It holds only the boundary."""
    if mesh.is_coarsest:
        return None
    if mesh.curved is None or mesh.curved.deviations is None:
        return functools.partial(_isolated, Boundary.of(mesh))
    # The walls are only fitted to a geometry, so they need not keep their facets.
    unsized = mesh.unsized
    return unsized and (lambda terms: unsized(terms.seconds))


def _isolated(given: Boundary, terms: Terms) -> MeshDescription:
    """Whatever goes wrong becomes an `InputError`, since the run can do without a new mesh."""
    return run_isolated(lambda: _from_boundary(given, terms), _FAILURE, MAX_MESHING_SECONDS)


def _from_boundary(given: Boundary, terms: Terms) -> MeshDescription:
    n, thickness = given.points.shape[1], 2 * given.volume / given.area
    size, rounding = coarse_size(given.volume, given.area, n), merge_tolerance(given.points)
    exact, loose = (
        min(rounding, precision * thickness + checks.ROUNDING * np.abs(given.points).max())
        for precision in (EXACT, terms.precision)
    )
    boundary = given.welded(loose)

    def planned(tolerance: float) -> tuple[Outlines, Bends | None]:
        bends = Bends.of(boundary, tolerance) if boundary.curved else None
        is_curved = bends.is_curved if bends else np.zeros(len(boundary.facets), dtype=bool)
        return outlines(boundary, is_curved, size, tolerance), bends

    plan, bends = planned(loose)
    needed = max(len(plan.vertices), round(given.area / size ** (n - 1)))
    if _CELLS_PER_VERTEX[n] * needed > terms.most_cells:
        raise InputError(f"its walls need {needed:,} vertices")
    # In double precision, facets that are nearly flat by chance stay as they are.
    if len((closer := planned(exact))[0].vertices) <= _WORTH_OF_EXACTNESS * len(plan.vertices):
        plan, bends = closer
    _check_apart(boundary)
    from stokes_afem.input.meshing.gmsh_session import run_gmsh  # This loads Gmsh.

    mesh = run_gmsh(lambda _: _filled(boundary, plan, bends, size), _FAILURE, terms.seconds)
    return _joined(cut_baffles(mesh))


def _check_apart(boundary: Boundary) -> None:
    """Gmsh may never return if walls of one body lie on each other and do not share vertices."""
    points, facets, bodies = boundary.points, boundary.facets, boundary.bodies
    if checks.inner_wall_warnings(points, facets) and any(
        checks.inner_wall_warnings(points, facets[bodies == body]) for body in np.unique(bodies)
    ):
        raise InputError("the two faces of a slit have different facets")


def _filled(
    boundary: Boundary, plan: Outlines, bends: Bends | None, size: float
) -> MeshDescription:
    """The new mesh, with its baffles not yet cut open and its periodic sides not joined."""
    from stokes_afem.input.coarsening.filling import fill  # This loads Gmsh.

    pinned = np.zeros(len(boundary.facets), dtype=bool)
    for _ in range(_MAX_FILLINGS):
        points, cells, facets, origins = fill(boundary, plan, size, pinned)
        cells = np.sort(cells, axis=1)
        curved = bends.on(cells) if bends else None
        if not (curved and (inverted := _inverted(points, cells, curved)).size):
            break
        pinned |= np.isin(boundary.facets, inverted).sum(axis=1) > 1
        pinned &= ~np.isin(boundary.apexes, boundary.facets)
    else:
        raise InputError("the curved walls would invert a cell")
    labels, pieces = _labelled(points, cells, np.sort(facets, axis=1), boundary.labels[origins])
    used = np.unique(cells)
    return replace(
        boundary.template,
        points=points[used],
        cells=np.searchsorted(used, cells),
        facet_labels=labels,
        pieces=pieces,
        curved=curved,
    )


def _inverted(points: np.ndarray, cells: np.ndarray, curved: CurvedCells) -> np.ndarray:
    """The vertices of the cells that are inverted, or nearly so."""
    cells = cells[curved.cells]
    jacobians = min_scaled_jacobians(points[cells], curved.displacements, curved.degree)
    return cells[jacobians < _LEAST_JACOBIAN]


def _labelled(
    points: np.ndarray, cells: np.ndarray, walls: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cells' facet labels and pieces. The cells must fill the walls, with no gap or fold."""
    checks.check_cells(points, cells)
    pairs, facets = checks.pair_facets(points, cells), cell_facets(cells)
    found = find_rows(walls, facets)
    rows = np.flatnonzero(found >= 0)
    upper = is_above(points[facets[rows]], points[cells.ravel()[rows]])
    own, labels = sides[found[rows]], np.zeros(len(facets), dtype=np.int32)
    labels[rows] = np.where(own.all(axis=1), np.where(upper, own[:, 1], own[:, 0]), own.max(axis=1))
    pairs = pairs[labels[pairs[:, 0]] == 0]
    if not len(rows) == np.count_nonzero(sides) == len(facets) - pairs.size:
        raise InputError("Gmsh did not keep to the walls")
    pieces = components(len(cells), pairs // cells.shape[1])
    return labels.reshape(cells.shape), pieces.astype(np.int32)


def _joined(mesh: MeshDescription) -> MeshDescription:
    """Join the sides that have the `side_labels`."""
    if not mesh.periods:
        return mesh
    last = max((tag for tags in mesh.label_tags for tag in tags), default=0)
    tags = last + side_labels(mesh)
    sides = [(tag,) for tag in tags.ravel().tolist()]
    tagged = replace(mesh, label_tags=(*mesh.label_tags, *sides))
    whole = WholeCell(mesh.points, list(np.array(mesh.periods)), lambda x: np.zeros(len(x), bool))
    joined = join_sides(tagged, tuple(SidePair(*pair) for pair in tags.tolist()), whole)
    return replace(joined, periods=mesh.periods, cell_points=mesh.cell_points)
