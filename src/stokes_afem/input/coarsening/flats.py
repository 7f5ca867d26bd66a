"""Grouping triangles into plane patches, and edges into straight lines."""

import numpy as np

from stokes_afem.input.cells.topology import cell_facets, components, equal_pairs, number_rows
from stokes_afem.input.coarsening.boundary import Boundary, image_classes

_LARGEST_KINK = 0.1
"""A kink of more radians is real, even beside a facet that is thinner than the tolerance."""
_TIGHTER = (1e-4, -1)
"""Small kinks add up along a gentle curve. Where they do, the tolerance is multiplied by these in
turn: the first frees the flat parts of a mesh in double precision, and the second joins nothing."""


def flat_groups(
    boundary: Boundary, simplices: np.ndarray, kinds: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The group of each simplex, and whether each row of their `cell_facets` is a border.

    Neighbours of one kind share a group if they are flat to within the tolerance. Those of a
    negative kind stay alone. The periodic images of a border are borders too.
    """
    points, size = boundary.points, simplices.shape[1]
    ridges = cell_facets(simplices)
    numbers, classes = number_rows(ridges), image_classes(boundary.numbers[ridges])
    pairs = equal_pairs(numbers)
    one, other = kinds[pairs // size].T
    pairs = pairs[(np.bincount(numbers)[numbers[pairs[:, 0]]] == 2) & (one == other) & (one >= 0)]
    offsets = _offsets(points[ridges[pairs[:, 0]]], points[simplices.ravel()[pairs]])
    tolerances = np.full(len(simplices), tolerance)

    def grouped() -> tuple[np.ndarray, np.ndarray]:
        is_border = np.ones(len(ridges), dtype=bool)
        is_border[pairs[offsets <= tolerances[pairs // size].min(axis=1)]] = False
        is_border = np.isin(classes, classes[is_border])
        return components(len(simplices), pairs[~is_border[pairs[:, 0]]] // size), is_border

    groups, is_border = grouped()
    for factor in _TIGHTER:
        is_bent = np.isin(groups, groups[_distances(points[simplices], groups) > tolerance])
        if not is_bent.any():
            break
        tolerances[is_bent] *= factor
        groups, is_border = grouped()
    return groups, is_border


def _offsets(ridges: np.ndarray, apexes: np.ndarray) -> np.ndarray:
    """How far the nearer of each ridge's (ridges, 2, n) apexes is from the other's flat."""
    altitudes = apexes - ridges[:, :1]
    if ridges.shape[1] == 2:
        along = np.diff(ridges, axis=1)
        altitudes -= (np.vecdot(altitudes, along) / np.vecdot(along, along))[..., None] * along
    heights = np.linalg.norm(altitudes, axis=2)
    kinks = np.linalg.norm((altitudes / heights[..., None]).sum(axis=1), axis=1)
    return np.where(kinks < _LARGEST_KINK, kinks * heights.min(axis=1), np.inf)


def _distances(corners: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """How far each simplex is from the least-squares line or plane of its group."""
    size, n = corners.shape[1:]
    centres, moments = np.zeros((groups.max() + 1, n)), np.zeros((groups.max() + 1, n, n))
    # Offsets from a corner of the group keep the sums' rounding below that of the coordinates.
    offsets = corners - corners[np.unique(groups, return_index=True)[1][groups], :1]
    np.add.at(centres, groups, offsets.mean(axis=1) / np.bincount(groups)[groups, None])
    offsets -= centres[groups, None]
    np.add.at(moments, groups, offsets.swapaxes(1, 2) @ offsets)
    normals = np.linalg.eigh(moments)[1][:, :, : n + 1 - size]
    return np.linalg.norm(offsets @ normals[groups], axis=2).max(axis=1)
