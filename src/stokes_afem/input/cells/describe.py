"""Checking a mesh and building its description. Every source of domains passes through here."""

from dataclasses import dataclass

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells import checks
from stokes_afem.input.cells.high_order import curved_cells
from stokes_afem.input.cells.labels import label_facets
from stokes_afem.input.cells.plane import Frame, find_plane
from stokes_afem.input.cells.splitting import SIMPLEX_COUNTS, split_cells
from stokes_afem.input.cells.topology import cell_facets, components
from stokes_afem.input.cells.unchecked import Block, UncheckedMesh, place
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.limits import check_cell_count

_AXIS_DIGITS = 6
"""A warning shows unit vectors to this many decimals, which hides rounding errors."""
_UNREAD_LINKS = (
    "the file links periodic sides, which are taken as walls here: "
    "the links are not read, so name the sides with --periodic"
)


@dataclass(frozen=True)
class CheckedMesh:
    """A description, and how it relates to the unchecked mesh."""

    description: MeshDescription
    """A baffle's facets have labels here, but are still shared until `cut_baffles` splits them."""
    nodes: np.ndarray
    """Each vertex's index among the source's points. Centres of split cells follow those."""
    frame: Frame


def check_mesh(given: UncheckedMesh, *, warn_of_inner_walls: bool = True) -> CheckedMesh:
    blocks = cell_blocks(given)
    n = blocks[0].dimension
    frame = _frame(given.points, blocks)
    all_points, splits, heights = split_cells(given.points @ frame.axes, blocks)
    given_cells = np.concatenate([split.vertices for split in splits])
    is_vertex = np.bincount(given_cells.ravel()) > 0
    nodes = np.flatnonzero(is_vertex)
    points, cells = all_points[nodes], (np.cumsum(is_vertex) - 1)[given_cells]

    checks.check_cells(points, cells)
    pairs = checks.pair_facets(points, cells)
    facets = cell_facets(cells)
    on_boundary = np.ones(len(facets), dtype=bool)
    on_boundary[pairs] = False
    checks.check_overlap(points, cells, np.flatnonzero(on_boundary.reshape(-1, n + 1).any(axis=1)))

    labels = label_facets(given, nodes, points, facets, pairs, heights)
    kept = {tag for group in labels.tags for tag in group}
    joined = pairs[labels.of_facets[pairs[:, 0]] == 0]

    warnings = [*given.warnings, *([_UNREAD_LINKS] if given.periodic else []), *labels.warnings]
    if warn_of_inner_walls:
        warnings += checks.inner_wall_warnings(points, facets[on_boundary])
    if frame.tilted:
        x, y = (place(axis.round(_AXIS_DIGITS)) for axis in frame.axes.T)
        warnings.append(f"the mesh lies in a tilted plane: x is taken along {x} and y along {y}")
    description = MeshDescription(
        points=points,
        cells=cells,
        facet_labels=labels.of_facets.reshape(cells.shape),
        label_tags=labels.tags,
        pieces=components(len(cells), joined // (n + 1)).astype(np.int32),
        tag_names={name: tag for name, tag in given.tag_names.items() if tag in kept},
        curved=curved_cells(all_points, blocks, splits),
        warnings=tuple(warnings),
    )
    return CheckedMesh(description, nodes, frame)


def cell_blocks(given: UncheckedMesh) -> list[Block]:
    """The blocks of cells, after checking their count, their indices and the coordinates."""
    n = given.dimension
    if n < 2:
        raise InputError("the mesh has no cells of dimension 2 or 3, such as triangles")
    if given.points.ndim != 2 or given.points.shape[1] not in range(n, 4):
        raise InputError(f"points of shape {given.points.shape} do not fit cells of dimension {n}")
    blocks = given.blocks_of(n)
    check_cell_count(sum(len(b.nodes) * SIMPLEX_COUNTS.get(b.shape, 1) for b in blocks))
    for block in blocks:
        checks.check_indices(block.nodes, len(given.points), "a cell")
    checks.check_coordinates(given.points)
    return blocks


def _frame(points: np.ndarray, blocks: list[Block]) -> Frame:
    if blocks[0].dimension == 3:
        return Frame(np.eye(3))
    used = np.zeros(len(points), dtype=bool)
    for block in blocks:
        used[block.nodes] = True
    frame = find_plane(points[used])
    if frame is None:
        raise InputError(
            "the mesh is a surface that is not planar; "
            "a 3D domain needs cells that fill it, not only the cells of its boundary"
        )
    return frame
