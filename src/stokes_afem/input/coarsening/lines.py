"""Dividing a boundary's straight lines into coarse edges, alike on periodic sides."""

import numpy as np

from stokes_afem.input.cells.topology import cell_facets, number_rows, ragged_range
from stokes_afem.input.coarsening.boundary import Boundary, image_classes
from stokes_afem.input.meshing.spacing import Division, edge_counts, refine_near_features

_STEPS = 2**30
"""Places along a line are rounded to one of so many, so that those of its images are equal."""


def line_ends(edges: np.ndarray, lines: np.ndarray, is_end: np.ndarray) -> np.ndarray:
    """(lines, 2) ascending vertices, from what `flat_groups` says of the edges."""
    ends, owners = cell_facets(edges)[is_end, 0], lines.repeat(2)[is_end]
    return ends[np.lexsort((ends, owners))].reshape(-1, 2)


def divide_lines(
    boundary: Boundary, ends: np.ndarray, sizes: np.ndarray, fluid_side: np.ndarray | None
) -> Division:
    """Edges of about each line's size, and shorter near small features.

    A line of infinite size stays one edge. `fluid_side` is as for `refine_near_features`.
    """
    points, classes = boundary.points, image_classes(boundary.numbers[ends])
    starts = points[ends[:, 0]]
    lengths = np.linalg.norm(points[ends[:, 1]] - starts, axis=1)

    counts = np.ones(len(ends), dtype=np.int64)
    np.maximum.at(counts, classes, edge_counts(lengths, sizes))
    lines, ranks = ragged_range(counts[classes])
    even = Division.at(points, ends, lines, ranks / counts[classes[lines]])
    # The points that are gone must not count as walls across a gap.
    used = np.unique(even.edges)
    even = Division(even.points[used], np.searchsorted(used, even.edges), lines)
    graded = refine_near_features(even, np.searchsorted(used, ends), fluid_side)

    # Each line takes the vertices of all its images.
    lines = graded.walls
    fractions = np.linalg.norm(graded.points[graded.edges[:, 0]] - starts[lines], axis=1)
    fractions *= ~np.isin(classes, classes[np.isinf(sizes)])[lines] / lengths[lines]
    places = np.column_stack([classes[lines], np.rint(_STEPS * fractions).astype(np.int64)])
    distinct = np.unique(number_rows(places), return_index=True)[1]
    counts = np.bincount(places[distinct, 0])
    lines, ranks = ragged_range(counts[classes])
    fractions = fractions[distinct][(np.cumsum(counts) - counts)[classes[lines]] + ranks]
    return Division.at(points, ends, lines, fractions)
