"""How finely the boundary has to be divided for the cells on it to be well shaped."""

from dataclasses import dataclass

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.box_search import points_in_boxes
from stokes_afem.input.cells.checks import cross
from stokes_afem.input.limits import MAX_BOUNDARY_EDGES

_CLEARANCE = 0.9
"""No other wall may come closer to an edge's midpoint than this times the edge's length."""
_NEIGHBOUR_RATIO = 2.6


def coarse_size(volume: float, surface: float, dimension: int) -> float:
    """The cell size away from small features."""
    if dimension == 2:
        return 0.35 * volume**0.5
    # The second term is twice a duct's hydraulic diameter, or four times a slab's thickness.
    return min(0.55 * volume ** (1 / 3), 8 * volume / surface)


@dataclass(frozen=True)
class Division:
    """Straight walls, each divided into edges."""

    points: np.ndarray
    """The walls' ends come first."""
    edges: np.ndarray
    """(edges, 2) indices into the points, in the direction of their walls."""
    walls: np.ndarray
    """(edges,) the wall of each edge."""


def refine_near_features(
    division: Division, wall_ends: np.ndarray, fluid_side: np.ndarray | None
) -> Division:
    """Halve edges that are much longer than a neighbour, or than the gap to another wall.

    `fluid_side` is 1 or -1 for a wall with fluid only on its left or right, and 0 for one with
    fluid on both sides. Gaps are not looked for without it.
    """
    points, edges, walls = division.points, division.edges, division.walls
    # The ends of the wall on which each point lies. An end counts as a wall of its own.
    homes = np.empty((len(points), 2), dtype=np.int64)
    homes[edges] = wall_ends[walls][:, None]
    homes[wall_ends] = wall_ends[:, :, None]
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
            long |= _crowded(points, edges, homes, wall_ends[walls], fluid_side[walls])
        if not long.any():
            return Division(points, edges, walls)
        middles = len(points) + np.arange(long.sum())
        starts, ends = edges[long].T
        points = np.vstack([points, (points[starts] + points[ends]) / 2])
        homes = np.vstack([homes, wall_ends[walls[long]]])
        halves = [np.column_stack([starts, middles]), np.column_stack([middles, ends])]
        edges = np.vstack([edges[~long], *halves])
        walls = np.concatenate([walls[~long], walls[long], walls[long]])


def _crowded(
    points: np.ndarray, edges: np.ndarray, homes: np.ndarray, ends: np.ndarray, sides: np.ndarray
) -> np.ndarray:
    """Whether a point of a wall that does not meet the edge's own is close, across fluid."""
    middles = points[edges].mean(axis=1)
    vectors = points[edges[:, 1]] - points[edges[:, 0]]
    reach = _CLEARANCE * np.linalg.norm(vectors, axis=1)
    crowded = np.zeros(len(edges), dtype=bool)
    for point, edge in points_in_boxes(points, middles - reach[:, None], middles + reach[:, None]):
        offsets = points[point] - middles[edge]
        close = np.linalg.norm(offsets, axis=1) < reach[edge]
        foreign = (homes[point][:, :, None] != ends[edge][:, None]).all(axis=(1, 2))
        heights = cross(vectors[edge], offsets) / reach[edge] ** 2
        facing = np.where(sides[edge] == 0, np.abs(heights), sides[edge] * heights) > 1e-9
        crowded[edge[close & foreign & facing]] = True
    return crowded
