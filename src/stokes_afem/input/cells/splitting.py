"""Splitting quadrilaterals, hexahedra, prisms and pyramids into a conforming mesh of simplices.

In 3D the points are put in one global order. Each quadrilateral face is cut through its first
corner, so the two cells that share it agree. Each cell is then the cone from its own first corner
over the faces that do not contain it. Where that would give a degenerate tetrahedron, the apex of
the cone is the cell's centre instead.
"""

from dataclasses import dataclass

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.checks import determinants, longest_edges
from stokes_afem.input.cells.shape_functions import SIMPLICES, ShapeFunctions
from stokes_afem.input.cells.topology import components
from stokes_afem.input.cells.unchecked import CORNERS, SIDES, Block, place

SIMPLEX_COUNTS = {"quadrilateral": 2, "pyramid": 2, "prism": 3, "hexahedron": 6}
"""How many simplices each shape is usually split into."""
_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]])
"""The corners of a quadrilateral's two triangles, indexed by [diagonal, triangle, corner]."""
_SWEEP = np.array([1.0, 0.7548776662, 0.5698402910])
"""Points are ordered along this direction, to which no grid line is normal. Unlike the file's
numbering, this order cuts the top and the bottom of a thin layer alike, as a warped layer needs."""
_THIN = 0.3
"""An edge crosses a thin layer if it is below this fraction of its cell's median edge. A thicker
cell would have to be warped by a third of its width to need its faces cut alike."""
_SLIVER_RATIO = 0.137
"""A face takes its other diagonal if its smaller triangle has less than this fraction of the area
that it would then have. The value is not round, so that no regular grid sits on the threshold,
where rounding could make the face's two cells disagree."""
_MIN_VOLUME_RATIO = 0.02
"""A cell is split from its centre if a tetrahedron has less than this fraction of the mean volume.
The value is small, since that split makes more cells and is meant only for slivers."""
_CROSSING_TOLERANCE = 1e-10
"""A quadrilateral crosses itself if both diagonals give a triangle whose quality is negative by
more than this. A merely degenerate one has a quality of zero, up to rounding."""
_DIAGONAL_MARGIN = 1e-6
"""The second diagonal must be better by this fraction, so that rounding does not choose between
equal ones."""


@dataclass(frozen=True)
class Split:
    """The simplices of a block, each with ascending vertices."""

    rows: np.ndarray
    """(simplices,) the row in the block of each simplex's parent cell."""
    vertices: np.ndarray
    """(simplices, n + 1) indices into the points."""
    columns: np.ndarray
    """(simplices, n + 1) indices into `reference_vertices`."""


def reference_vertices(shape: str) -> np.ndarray:
    """The corners of the reference cell, and then its centre."""
    return np.vstack([CORNERS[shape], CORNERS[shape].mean(axis=0)])


def split_cells(
    points: np.ndarray, blocks: list[Block], heights: np.ndarray | None = None
) -> tuple[np.ndarray, list[Split], np.ndarray | None]:
    """The points with any centres appended, each block's simplices, and `split_facets`' heights."""
    given, splits = points, []
    for block in blocks:
        nodes = block.corners
        if block.shape in SIMPLICES:
            rows = np.arange(len(nodes))
            columns = np.tile(np.arange(block.dimension + 1), (len(rows), 1))
        elif block.shape == "quadrilateral":
            rows, columns = _split_quadrilaterals(points, nodes)
        else:
            try:
                rows, columns, centres, centred = _split_solids(given, block, heights)
            except InputError:
                if heights is not None:
                    raise
                return split_cells(given, blocks, _stacked_heights(given, blocks))
            nodes = np.column_stack([nodes, len(points) + np.cumsum(centred) - 1])
            points = np.vstack([points, centres[centred]])
        vertices = nodes[rows[:, None], columns]
        order = np.argsort(vertices, axis=1)
        splits.append(Split(rows, *(np.take_along_axis(a, order, 1) for a in (vertices, columns))))
    return points, splits, heights


def split_facets(
    points: np.ndarray, block: Block, heights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Split facets as the cells' faces are split. Returns the simplices and their parent rows."""
    rows, nodes = np.arange(len(block.nodes)), block.corners
    if block.shape != "quadrilateral":
        return nodes, rows
    rows = np.repeat(rows, 2)
    heights = _heights(points) if heights is None else heights
    triangles = nodes[rows[:, None], _fans(points, heights, nodes).reshape(-1, 3)]
    return triangles[_is_proper(triangles)], rows[_is_proper(triangles)]


def _is_proper(triangles: np.ndarray) -> np.ndarray:
    """Whether each triangle has three distinct vertices. Some programs write collapsed cells."""
    return (triangles != np.roll(triangles, 1, axis=-1)).all(axis=-1)


def _split_quadrilaterals(points: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns = _HALVES[_better_diagonals(points[nodes])].reshape(-1, 3)
    rows = np.repeat(np.arange(len(nodes)), 2)
    proper = _is_proper(nodes[rows[:, None], columns])
    # A cell whose halves are both degenerate is kept, so that it is refused as flat.
    keep = proper | np.repeat(~proper.reshape(-1, 2).any(axis=1), 2)
    return rows[keep], columns[keep]


def _better_diagonals(corners: np.ndarray) -> np.ndarray:
    """For each quadrilateral, the interior diagonal (0 or 1) whose worse triangle is better."""
    halves = corners[:, _HALVES].reshape(-1, 3, 2)
    areas = determinants(halves).reshape(-1, 2, 2)
    sizes = np.maximum(longest_edges(halves) ** 2, np.finfo(float).tiny).reshape(-1, 2, 2)
    orientation = np.where(areas[:, 0].sum(axis=1) < 0, -1, 1)
    quality = (orientation[:, None, None] * areas / sizes).min(axis=2)
    crossed = quality.max(axis=1) < -_CROSSING_TOLERANCE
    if crossed.any():
        raise InputError(
            f"the quadrilateral at {place(corners[crossed][0].mean(axis=0))} crosses itself: "
            "its corners have to be listed round its boundary"
        )
    return np.where(quality[:, 1] > quality[:, 0] + _DIAGONAL_MARGIN * np.abs(quality[:, 0]), 1, 0)


def _heights(points: np.ndarray) -> np.ndarray:
    """The coordinate along `_SWEEP`, summed term by term so that it rounds alike in any array."""
    return _SWEEP[0] * points[:, 0] + _SWEEP[1] * points[:, 1] + _SWEEP[2] * points[:, 2]


def _stacked_heights(points: np.ndarray, blocks: list[Block]) -> np.ndarray:
    """An order that keeps each stack of points across thin layers together.

    A warped layer is then cut alike at its top and bottom, even where two corners are level.
    """
    links = []
    for block in blocks:
        pairs = [(side[k - 1], side[k]) for side in SIDES[block.shape] for k in range(len(side))]
        edges = block.corners[:, pairs]
        lengths = np.linalg.norm(points[edges[..., 0]] - points[edges[..., 1]], axis=2)
        links.append(edges[lengths < _THIN * np.median(lengths, axis=1, keepdims=True)])
    stacks, heights = components(len(points), np.vstack(links)), _heights(points)
    levels = np.bincount(stacks, heights) / np.bincount(stacks)
    return np.argsort(np.lexsort((heights, stacks, levels[stacks])))


def _first(heights: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The column of each row's first node. Node numbers settle ties."""
    lowest = heights[nodes] == heights[nodes].min(axis=1, keepdims=True)
    return np.where(lowest, nodes, len(heights)).argmin(axis=1)


def _fans(points: np.ndarray, heights: np.ndarray, quadrilaterals: np.ndarray) -> np.ndarray:
    """(quadrilaterals, 2, 3) columns of the two triangles, which usually share the first corner."""
    first = _first(heights, quadrilaterals)
    corners = points[np.take_along_axis(quadrilaterals, (first[:, None] + np.arange(4)) % 4, 1)]
    edges = np.roll(corners, -1, axis=1) - corners
    turns = np.cross(np.roll(edges, 1, axis=1), edges)
    areas = np.einsum("qkn,qn->qk", turns, turns.sum(axis=1))
    is_sliver = areas[:, 1::2].min(axis=1) < _SLIVER_RATIO * areas[:, ::2].min(axis=1)
    return (np.where(is_sliver, first + 1, first)[:, None, None] + _HALVES[0]) % 4


def _split_solids(
    points: np.ndarray, block: Block, heights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The tetrahedra's rows and columns, the cells' centres, and which cells are split there."""
    nodes, heights = block.corners, _heights(points) if heights is None else heights
    cells = np.arange(len(nodes))
    apexes = _first(heights, nodes)
    fans, opposite = [], []
    for side in map(np.array, SIDES[block.shape]):
        whole = np.broadcast_to(side, (len(nodes), 1, len(side)))
        fans.append(side[_fans(points, heights, nodes[:, side])] if len(side) == 4 else whole)
        away = (nodes[:, side] != nodes[cells, apexes, None]).all(axis=1)
        opposite += [away] * fans[-1].shape[1]
    columns = np.concatenate(fans, axis=1)
    triangles = nodes[cells[:, None, None], columns]
    proper = _is_proper(triangles)
    bases = proper & (triangles != nodes[cells, apexes, None, None]).all(axis=2)

    weights = ShapeFunctions(block)(reference_vertices(block.shape)[-1:])[0]
    centres = np.einsum("k,ckn->cn", weights, points[block.nodes])
    ratios = _min_volume_ratios(points, triangles, bases, points[nodes[cells, apexes]])
    # A cone is invalid if a face that contains the apex is cut along the other diagonal.
    ratios[(bases & ~np.column_stack(opposite)).any(axis=1)] = 0
    poor = np.flatnonzero(ratios < _MIN_VOLUME_RATIO)
    centred_ratios = _min_volume_ratios(points, triangles[poor], proper[poor], centres[poor])
    failed = poor[np.maximum(centred_ratios, ratios[poor]) <= 0]
    if len(failed):
        raise InputError(
            f"the {block.shape} at {place(centres[failed[0]])} is flat, or too twisted to be cut "
            f"into tetrahedra (such cells: {len(failed)}); check the order of its corners"
        )
    centred = np.zeros(len(nodes), dtype=bool)
    centred[poor[centred_ratios > ratios[poor]]] = True
    apexes[centred], bases[centred] = nodes.shape[1], proper[centred]
    rows = np.nonzero(bases)[0]
    return rows, np.column_stack([columns[bases], apexes[rows]]), centres, centred


def _min_volume_ratios(
    points: np.ndarray, triangles: np.ndarray, used: np.ndarray, apexes: np.ndarray
) -> np.ndarray:
    """For each cell, the least signed volume of its tetrahedra, divided by their mean."""
    cones = (np.hstack([apexes[:, None], points[bases]]) for bases in triangles.swapaxes(0, 1))
    volumes = np.column_stack([determinants(corners) for corners in cones])
    totals = (volumes * used).sum(axis=1)
    ratios = volumes * (used.sum(axis=1) / np.where(totals == 0, 1, totals))[:, None]
    return np.where(totals == 0, 0, np.where(used, ratios, np.inf).min(axis=1))
