"""Closing a triangulated surface, and finding which of its shells lie in which."""

from dataclasses import dataclass

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.topology import cell_facets, components, equal_pairs, number_rows
from stokes_afem.input.cells.unchecked import place

_FLAT_RIM = 0.05
"""An opening gets a cap if its rim is within this part of its width from a plane."""
_RAY = np.array([0.5698402910, 0.7548776662, 0.3247179572])
"""A direction that meets no edge of a model drawn along the axes."""


@dataclass(frozen=True)
class Surface:
    """Triangles of which exactly two meet at every edge."""

    points: np.ndarray
    triangles: np.ndarray
    caps: np.ndarray
    """(triangles,) which opening each closes, counted from 1, or 0."""
    pairs: np.ndarray
    """(edges, 2): the two rows of `cell_facets` of each edge."""

    @property
    def neighbours(self) -> np.ndarray:
        return self.pairs // 3

    @property
    def edges(self) -> np.ndarray:
        return cell_facets(self.triangles)[self.pairs[:, 0]]

    @property
    def area_vectors(self) -> np.ndarray:
        """Of either sign, as files do not always orient their triangles alike."""
        a, b, c = self.points[self.triangles].swapaxes(0, 1)
        return np.cross(b - a, c - a) / 2


def close_surface(points: np.ndarray, triangles: np.ndarray) -> Surface:
    """Add a fan of triangles over each flat opening. Rows ascend."""
    edges = cell_facets(triangles)
    numbers = number_rows(edges)
    owners = np.bincount(numbers)[numbers]
    if owners.max() > 2:
        raise InputError(
            f"{owners.max()} triangles meet at the edge at "
            f"{place(points[edges[owners.argmax()]].mean(axis=0))}: the surface bounds no one solid"
        )
    caps = np.zeros(len(triangles), dtype=np.int64)
    for cap, rim in enumerate(closed_paths(edges[owners == 1]), 1):
        centre = points[rim].mean(axis=0)
        offsets = points[rim] - centre
        length, width, thickness = np.ptp(offsets @ np.linalg.svd(offsets, False)[2].T, axis=0)
        if thickness > _FLAT_RIM * width or width < _FLAT_RIM**2 * length:
            raise InputError(
                f"the surface is not planar and not closed, and its opening at {place(centre)} is "
                "a crack or too warped for a flat cap: close it"
            )
        fan = np.column_stack([rim, np.roll(rim, 1), np.full(len(rim), len(points))])
        points, triangles = (
            np.vstack([points, centre]),
            np.vstack([triangles, np.sort(fan, axis=1)]),
        )
        caps = np.concatenate([caps, np.full(len(rim), cap)])
    return Surface(points, triangles, caps, equal_pairs(number_rows(cell_facets(triangles))))


def closed_paths(edges: np.ndarray) -> list[list[int]]:
    """The vertices round each loop. Where loops touch, none passes a vertex twice."""
    following: dict[int, list[int]] = {}
    for a, b in edges.tolist():
        following.setdefault(a, []).append(b)
        following.setdefault(b, []).append(a)
    loops = []
    for start in following:
        path = {start: None}  # An ordered set.
        while following[last := next(reversed(path))]:
            vertex = following[last].pop()
            following[vertex].remove(last)
            if vertex in path:
                loops.append([vertex])
                while next(reversed(path)) != vertex:
                    loops[-1].append(path.popitem()[0])
            else:
                path[vertex] = None
    return loops


def solids(surface: Surface) -> list[list[np.ndarray]]:
    """For each solid, the triangles of its outer shell and then those of each cavity."""
    numbers = components(len(surface.triangles), surface.neighbours)
    shells = [np.flatnonzero(numbers == number) for number in range(numbers.max() + 1)]
    corners = surface.points[surface.triangles]
    # inside[i, j]: a ray from shell i crosses shell j an odd number of times.
    crossings = [_crossed(corners, corners[shell[0]].mean(axis=0)) for shell in shells]
    inside = np.array([np.bincount(numbers[hit], None, len(shells)) % 2 == 1 for hit in crossings])
    np.fill_diagonal(inside, False)
    depths = inside.sum(axis=1)
    return [
        [
            shells[i]
            for i in (outer, *np.flatnonzero(inside[:, outer] & (depths == depths[outer] + 1)))
        ]
        for outer in np.flatnonzero(depths % 2 == 0)
    ]


def _crossed(corners: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Which triangles the ray meets: those that have it between the rays to their corners."""
    rays = corners - origin
    sides = np.cross(rays, np.roll(rays, -1, axis=1))
    turns = np.einsum("tn,tn->t", sides[:, 0], rays[:, 2])
    return ((sides @ _RAY) * turns[:, None] > 0).all(axis=1)
