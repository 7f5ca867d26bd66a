"""The plane regions that are to be triangulated: a 2D domain, or the flat walls of a 3D one."""

from dataclasses import dataclass

import numpy as np

from stokes_afem.input.cells.checks import facet_measures
from stokes_afem.input.cells.topology import cell_facets, number_rows
from stokes_afem.input.coarsening.boundary import Boundary, is_above
from stokes_afem.input.coarsening.flats import flat_groups
from stokes_afem.input.coarsening.lines import divide_lines, line_ends

_STRIP_SIZE = 4
"""Edges along a narrow patch are at most this many times its width, unless the given ones were
longer. At three times that, an extruded pipe gets slivers and takes four times as long."""


@dataclass(frozen=True)
class Patch:
    """A plane region, in the points of its `Outlines`."""

    rim: np.ndarray
    """(edges, 2) the edges round it and its holes."""
    seams: np.ndarray
    """(edges, 2) the edges that have it on both sides, as where a baffle stands on it."""
    vertices: np.ndarray
    """The ends of all those, and the points where another wall touches it."""
    origin: int
    """One of the boundary's facets on it or round it."""


@dataclass(frozen=True)
class Outlines:
    points: np.ndarray
    """The boundary's points, and then the new ones on its lines."""
    patches: list[Patch]
    facets: np.ndarray
    """The new boundary's facets that are in no patch."""
    origins: np.ndarray
    """For each of those, one of the old facets on the same line or plane."""

    @property
    def vertices(self) -> np.ndarray:
        """Those of the points that the new mesh will have."""
        return np.unique(np.hstack([self.facets.ravel(), *(own.vertices for own in self.patches)]))


def outlines(boundary: Boundary, is_curved: np.ndarray, size: float, tolerance: float) -> Outlines:
    """Merge the facets that have the same labels and are flat to within the tolerance."""
    kinds = np.where(is_curved, -1, number_rows(boundary.labels))
    groups, is_border = flat_groups(boundary, boundary.facets, kinds, tolerance)
    if boundary.points.shape[1] == 2:
        return _of_domain(boundary, groups, is_border, np.where(is_curved, np.inf, size))
    return _of_walls(boundary, groups, is_border, is_curved, size, tolerance)


def _of_domain(
    boundary: Boundary, lines: np.ndarray, is_end: np.ndarray, sizes: np.ndarray
) -> Outlines:
    ends = line_ends(boundary.facets, lines, is_end)
    firsts, corners = np.unique(lines, return_index=True)[1], boundary.points[ends]
    left = corners[:, 0] + (corners[:, 1] - corners[:, 0]) @ [[0, 1], [-1, 0]]
    below, above = (boundary.labels[firsts] > 0).T
    fluid_side = np.where(is_above(corners, left), 1, -1) * (1 * above - below)
    # A slit opens only if it has a vertex between its tips.
    sizes, halves = sizes[firsts], facet_measures(corners) / 2
    sizes = np.where(below & above & np.isfinite(sizes), np.minimum(sizes, halves), sizes)
    division = divide_lines(boundary, ends, sizes, fluid_side)
    origins = firsts[division.walls]
    is_seam = (below & above)[division.walls]
    patches = [
        _patch(division.edges[own], is_seam[own], ends[:0, 0], origins[own[0]])
        for own in _members(boundary.bodies[origins])
    ]
    return Outlines(division.points, patches, division.edges, origins)


def _of_walls(
    boundary: Boundary,
    groups: np.ndarray,
    is_border: np.ndarray,
    is_curved: np.ndarray,
    size: float,
    tolerance: float,
) -> Outlines:
    points, facets = boundary.points, boundary.facets
    borders, owners = cell_facets(facets)[is_border], np.flatnonzero(is_border) // 3
    _, first, edges = np.unique(number_rows(borders), return_index=True, return_inverse=True)
    kinds = -np.bincount(edges, is_curved[owners]).astype(np.int64)
    lines, is_end = flat_groups(boundary, borders[first], kinds, tolerance)
    ends, lines, owners = line_ends(borders[first], lines, is_end), lines[edges], groups[owners]
    # A patch that would lose no vertex keeps its triangles, as each facet of a curved wall does.
    is_corner = np.bincount(ends.ravel(), minlength=len(points)) > 0
    is_new = np.bincount(groups, ~is_corner[facets].all(axis=1)) > 0
    kept = np.flatnonzero(~is_new[groups])
    if not is_new.any():
        return Outlines(points, [], facets, kept)

    lengths = np.linalg.norm(points[borders[:, 1]] - points[borders[:, 0]], axis=1)
    widths = np.bincount(groups, facet_measures(points[facets])) / np.bincount(owners, lengths)
    limits = np.maximum(_STRIP_SIZE * widths[owners], lengths)
    sizes = np.full(len(ends), size)
    np.minimum.at(sizes, lines, limits)
    sizes[lines[~is_new[owners]]] = np.inf
    used, rows = np.unique(lines[is_new[owners]]), np.flatnonzero(is_new[owners])
    division = divide_lines(boundary, ends[used], sizes[used], None)
    on_lines = _members(division.walls)

    patches = []
    new_facets = np.flatnonzero(is_new[groups])
    for own, inside in zip(_members(owners[rows]), _members(groups[new_facets]), strict=True):
        _, first, counts = np.unique(edges[rows[own]], return_index=True, return_counts=True)
        around, one = np.unique(lines[rows[own[first]]], return_index=True)
        parts = [on_lines[line] for line in np.searchsorted(used, around)]
        is_seam = np.repeat(counts[one] == 2, [len(part) for part in parts])
        vertices = facets[new_facets[inside]].ravel()
        outline, corners = division.edges[np.concatenate(parts)], vertices[is_corner[vertices]]
        patches.append(_patch(outline, is_seam, corners, new_facets[inside[0]]))
    return Outlines(division.points, patches, facets[kept], kept)


def _patch(edges: np.ndarray, is_seam: np.ndarray, corners: np.ndarray, origin: int) -> Patch:
    return Patch(edges[~is_seam], edges[is_seam], np.union1d(edges, corners), origin)


def _members(groups: np.ndarray) -> list[np.ndarray]:
    """The positions of each number that occurs, in order."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
