"""What meshing and curving have to know of a model's periodic sides, in Gmsh's coordinates."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from stokes_afem.input.cad.true_geometry import curve_edges
from stokes_afem.input.cells.topology import components
from stokes_afem.input.meshing.gmsh_session import GmshNodes
from stokes_afem.input.periodic.images import MATCHING_TOLERANCE, find_points

_SAME_EDGE = 0.1
"""Edges match if their midpoints are within this fraction of their length. No other edge of the
curve has its midpoint that near."""


@dataclass(frozen=True)
class Link:
    period: np.ndarray
    twins: dict[int, int]
    """The near twin of each curve on the far side."""
    uneven: tuple[list[int], list[int]] | None = None
    """The lines of the near and the far side, if they are split differently and have no twins."""


def with_images(
    links: tuple[Link, ...], centres: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Repeat size requests in the neighbouring unit cells, since Gmsh meshes one side only."""
    steps = np.array(list(product((0, -1, 1), repeat=len(links))))
    shifts = steps @ np.reshape([link.period for link in links], (-1, 3))
    return (centres + shifts[:, None]).reshape(-1, 3), np.tile(sizes, len(shifts))


def unmatched_edges(links: tuple[Link, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The centres and lengths of the edges on twin curves whose meshes differ, on the finer one.

    Gmsh splits the edges that cross in a surface's parameters, but not their images.
    """
    nodes, ends = GmshNodes(), [np.zeros((0, 2, 3))]
    for twins in (pair for link in links for pair in link.twins.items()):
        coarse, fine = sorted((curve_edges(curve, nodes)[0] for curve in twins), key=len)
        if len(fine) > len(coarse):
            ends.append(nodes.points[fine])
    edges = np.vstack(ends)
    return edges.mean(axis=1), np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1)


def point_images(points: np.ndarray, periods: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Each point's image by each period, or -1; and a number that all its images share."""
    reach = MATCHING_TOLERANCE * np.ptp(points, axis=0).max()
    images = [find_points(points, points + period, reach) for period in periods]
    pairs = [np.column_stack([np.arange(len(own)), own])[own >= 0] for own in images]
    return images, components(len(points), np.vstack([np.zeros((0, 2), int), *pairs]))


def first_image(
    links: tuple[Link, ...], curve: int, edges: np.ndarray, parameters: np.ndarray, nodes: GmshNodes
) -> tuple[int, np.ndarray]:
    """The curve that this one is an image of, and its parameters at the ends of these edges.

    Twins may be parametrised differently, and separate fits would then give different edges.
    """
    ends = nodes.points[edges]
    source, shift = curve, np.zeros(3)
    for link in links:
        if source in link.twins:
            source, shift = link.twins[source], shift + link.period
    if source == curve:
        return curve, parameters
    own_edges, own_parameters = curve_edges(source, nodes)
    own_ends = nodes.points[own_edges] + shift
    reach = _SAME_EDGE * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    found = find_points(own_ends.mean(axis=1), ends.mean(axis=1), reach)
    if (found < 0).any():
        return curve, parameters  # The mismatch is reported when the sides are joined.
    is_reversed = np.linalg.norm(own_ends[found, 0] - ends[:, 0], axis=1) > reach
    return source, np.where(
        is_reversed[:, None], own_parameters[found, ::-1], own_parameters[found]
    )
