"""How finely the boundary has to be divided for the cells on it to be well shaped."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.box_search import points_in_boxes
from stokes_afem.input.cells.checks import cross
from stokes_afem.input.limits import MAX_BOUNDARY_EDGES

_CLEARANCE = 0.9
"""No other wall may come closer to an edge's midpoint than this times the edge's length. That
leaves room for an equilateral triangle, whose height is 0.87."""
_NEIGHBOUR_RATIO = 2.6
"""An edge is bisected if it is this many times longer than a neighbour. The ratio must exceed 2, or
each bisection would spread to the edges beside it."""
_RELATIVE_SIZE = {2: 0.35, 3: 0.55}
"""The cell size as a fraction of the side of a square or cube of the domain's volume. It puts three
edges along the side of a square, and two along that of a cube."""
_THIN_DOMAIN_SIZE = 8
"""In 3D the cell size is at most this times volume / surface, so that cells in thin domains are not
flat. That is twice a duct's hydraulic diameter, or four times a slab's thickness."""
_COLLINEAR = 1e-9
"""A point within about this fraction of an edge's length from its line is on that line but for
rounding, and so does not face the edge."""

_LENGTH_SLACK = 0.05
"""A wall may exceed a whole number of cell sizes by this fraction of one without getting another
edge, so that rounding does not decide the count."""


def coarse_size(volume: float, surface: float, dimension: int) -> float:
    """The cell size away from small features."""
    if dimension == 2:
        return _RELATIVE_SIZE[2] * volume**0.5
    return min(_RELATIVE_SIZE[3] * volume ** (1 / 3), _THIN_DOMAIN_SIZE * volume / surface)


def edge_counts(lengths: np.ndarray, size: np.ndarray | float) -> np.ndarray:
    """How many edges of about this size each length takes. A very short one takes none."""
    return np.ceil(lengths / size - _LENGTH_SLACK).astype(np.int64)


@dataclass(frozen=True)
class Division:
    """Straight walls, each divided into edges."""

    points: np.ndarray
    """The coordinates of the edges' vertices. The walls' ends come first."""
    edges: np.ndarray
    """(edges, 2) indices into the points, in the direction of their walls."""
    walls: np.ndarray
    """(edges,) the wall of each edge."""

    @classmethod
    def at(cls, points: np.ndarray, ends: np.ndarray, walls: np.ndarray, parts: np.ndarray) -> Self:
        """The edges start at these parts of their walls, in order. `ends` is (walls, 2)."""
        is_inner, (starts, stops) = parts > 0, ends[walls].T
        added = (points[starts] + parts[:, None] * (points[stops] - points[starts]))[is_inner]
        first = np.where(is_inner, len(points) + np.cumsum(is_inner) - 1, starts)
        second = np.where(np.roll(is_inner, -1), np.roll(first, -1), stops)
        return cls(np.vstack([points, added]), np.column_stack([first, second]), walls)


def refine_near_features(
    division: Division, wall_ends: np.ndarray, fluid_side: np.ndarray | None
) -> Division:
    """Halve edges that are much longer than a neighbour, or than the gap to another wall.

    `fluid_side` is 1 or -1 for a wall with fluid only on its left or right, and 0 for one with
    fluid on both sides. Gaps are not looked for without it.
    """
    points, edges, walls = division.points, division.edges, division.walls
    # Each point has the ends of the wall on which it lies. An end counts as a wall of its own.
    point_walls = np.empty((len(points), 2), dtype=np.int64)
    point_walls[edges] = wall_ends[walls][:, None]
    point_walls[wall_ends] = wall_ends[:, :, None]
    while True:
        lengths = np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1)
        if len(edges) > MAX_BOUNDARY_EDGES:
            raise InputError(
                "the domain is too narrow for its length: its boundary would need more than "
                f"{MAX_BOUNDARY_EDGES:,} mesh edges"
            )
        shortest = np.full(len(points), np.inf)
        np.minimum.at(shortest, edges, lengths[:, None])
        long = lengths > _NEIGHBOUR_RATIO * shortest[edges].min(axis=1)
        if fluid_side is not None:
            long |= _faces_narrow_gap(
                points, edges, point_walls, wall_ends[walls], fluid_side[walls]
            )
        if not long.any():
            return Division(points, edges, walls)
        middles = len(points) + np.arange(long.sum())
        starts, ends = edges[long].T
        points = np.vstack([points, (points[starts] + points[ends]) / 2])
        point_walls = np.vstack([point_walls, wall_ends[walls[long]]])
        halves = [np.column_stack([starts, middles]), np.column_stack([middles, ends])]
        edges = np.vstack([edges[~long], *halves])
        walls = np.concatenate([walls[~long], walls[long], walls[long]])


def _faces_narrow_gap(
    points: np.ndarray,
    edges: np.ndarray,
    point_walls: np.ndarray,
    ends: np.ndarray,
    sides: np.ndarray,
) -> np.ndarray:
    """Whether each edge faces, across a narrow gap of fluid, a wall that does not meet its own."""
    middles = points[edges].mean(axis=1)
    vectors = points[edges[:, 1]] - points[edges[:, 0]]
    reach = _CLEARANCE * np.linalg.norm(vectors, axis=1)
    is_narrow = np.zeros(len(edges), dtype=bool)
    for point, edge in points_in_boxes(points, middles - reach[:, None], middles + reach[:, None]):
        offsets = points[point] - middles[edge]
        close = np.linalg.norm(offsets, axis=1) < reach[edge]
        foreign = (point_walls[point][:, :, None] != ends[edge][:, None]).all(axis=(1, 2))
        heights = cross(vectors[edge], offsets) / reach[edge] ** 2
        facing = np.where(sides[edge] == 0, np.abs(heights), sides[edge] * heights) > _COLLINEAR
        is_narrow[edge[close & foreign & facing]] = True
    return is_narrow
