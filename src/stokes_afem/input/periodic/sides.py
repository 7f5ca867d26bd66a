"""The facets on a mesh's periodic sides, and the translation between them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.checks import EPSILON, facet_measures, longest_edges
from stokes_afem.input.cells.topology import cell_facets
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.periodic.curved_sides import facet_displacements
from stokes_afem.input.periodic.images import MATCHING_TOLERANCE, find_points
from stokes_afem.input.periodic.pairs import SidePair, check_independent
from stokes_afem.input.planes import Plane
from stokes_afem.input.shaping.options import tag_or_plane

_MAX_MISMATCH = 0.05
"""A vertex may miss its image by at most this fraction of its facet's size, so that a tiny facet is
not matched with a neighbour of its image."""
_MIN_COSINE = 0.99
"""The least cosine between the normals of a plane and of a facet in it. A tiny facet next to the
plane is within the distance tolerance too, but faces another way."""


@dataclass(frozen=True)
class MeshSides:
    pair: SidePair
    near: np.ndarray
    """The near side's rows of `cell_facets`. `far` has those of the far side."""
    far: np.ndarray
    period: np.ndarray


@dataclass(frozen=True)
class WholeCell:
    """The periodic cell of a file whose solid regions are left out of the mesh."""

    points: np.ndarray
    """Points that span the cell, solid included."""
    periods: list[np.ndarray]
    is_solid: Callable[[np.ndarray], np.ndarray]
    """Whether each of some points on the cell's sides belongs to the solid."""

    @classmethod
    def of(
        cls, whole: MeshDescription, fluid: MeshDescription, pairs: tuple[SidePair, ...]
    ) -> Self:
        reach = MATCHING_TOLERANCE * np.ptp(whole.points, axis=0).max()

        def is_on(mesh: MeshDescription, points: np.ndarray) -> np.ndarray:
            return find_points(mesh.points[mesh.boundary].mean(axis=1), points, reach) >= 0

        periods = [sides.period for sides in find_sides(whole, pairs)]
        return cls(whole.points, periods, lambda x: is_on(whole, x) & ~is_on(fluid, x))


def find_sides(
    mesh: MeshDescription, pairs: tuple[SidePair, ...], whole: WholeCell | None = None
) -> list[MeshSides]:
    """Find each pair's facets and period. The sides need not be meshed alike.

    A facet that faces solid across the seam is left out, and so stays a wall.
    """
    facets, found = cell_facets(mesh.cells), []
    for index, pair in enumerate(pairs):
        near, far = (_side(mesh, facets, pair, name, whole) for name in (pair.near, pair.far))
        if whole:
            period = whole.periods[index]
            near = near[~whole.is_solid(mesh.points[facets[near]].mean(axis=1) + period)]
            far = far[~whole.is_solid(mesh.points[facets[far]].mean(axis=1) - period)]
        elif pair.axis is None:
            period = _centroid(mesh.points[facets[far]]) - _centroid(mesh.points[facets[near]])
        else:
            period = np.ptp(mesh.points, axis=0) * np.eye(facets.shape[1])[pair.axis]
        found.append(MeshSides(pair, near, far, period))
    periods = np.array([sides.period for sides in found])
    check_independent(pairs, periods, np.ptp(mesh.points, axis=0).max())
    return found


def match_facets(mesh: MeshDescription, sides: MeshSides) -> tuple[np.ndarray, np.ndarray]:
    """(facets, 2) near and far rows of `cell_facets`, and (facets, n, 2) their vertices."""
    facets = cell_facets(mesh.cells)
    tolerance = MATCHING_TOLERANCE * np.ptp(mesh.points, axis=0).max()

    def images(own: np.ndarray, other: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, ...]:
        moved = mesh.points[facets[own]] + shift
        reach = np.minimum(tolerance, _MAX_MISMATCH * longest_edges(moved))
        found = find_points(mesh.points[facets[other]].mean(axis=1), moved.mean(axis=1), reach)
        vertices = facets[np.append(other, 0)[found]]
        gaps = np.abs(moved[:, :, None] - mesh.points[vertices][:, None]).max(axis=3)
        for unmatched in np.flatnonzero((found < 0) | (gaps.min(axis=2).max(axis=1) > reach))[:1]:
            raise sides.pair.mismatch("facet", moved[unmatched].mean(axis=0) - shift, shift)
        return other[found], np.take_along_axis(vertices, gaps.argmin(axis=2), axis=1)

    far, far_vertices = images(sides.near, sides.far, sides.period)
    images(sides.far, sides.near, -sides.period)
    return np.column_stack([sides.near, far]), np.stack([facets[sides.near], far_vertices], axis=2)


def exact_period(points: np.ndarray, sides: MeshSides, vertices: np.ndarray) -> np.ndarray:
    """The median step between matched (..., 2) vertices, most of which are exact images."""
    if len(vertices) == 0:
        return sides.period
    steps = np.diff(points[vertices.reshape(-1, 2)], axis=1)[:, 0]
    period = np.median(steps, axis=0)
    is_noise = np.abs(period) <= np.abs(steps - period).max() + EPSILON * np.abs(points).max()
    if sides.pair.axis is not None:
        is_noise = np.arange(len(period)) != sides.pair.axis
    return np.where(is_noise, 0.0, period)


def _side(
    mesh: MeshDescription,
    facets: np.ndarray,
    pair: SidePair,
    name: int | str,
    whole: WholeCell | None,
) -> np.ndarray:
    present = {tag for tags in mesh.label_tags for tag in tags}
    side, labels = tag_or_plane(name, present, mesh.tag_names), mesh.facet_labels.ravel()
    if not isinstance(side, Plane):
        return np.flatnonzero(np.array([side in tags for tags in mesh.label_tags])[labels])
    box = (whole or mesh).points.min(axis=0), (whole or mesh).points.max(axis=0)
    rows = np.flatnonzero(labels)
    rows = rows[side.holds(mesh.points, *box)[facets[rows]].all(axis=1)]
    corners = mesh.points[facets[rows]]
    projections = np.delete(corners[:, 1:] - corners[:, :1], side.axis, axis=2)
    is_flat = np.abs(np.linalg.det(projections)) > _MIN_COSINE * facet_measures(corners)
    if mesh.curved:
        displaced = corners[:, :1] + facet_displacements(mesh, rows)
        is_flat &= side.holds(displaced, *box).all(axis=1)
    if not is_flat.any() and not whole:
        raise nothing_in_plane(pair, side)
    return rows[is_flat]


def nothing_in_plane(pair: SidePair, plane: Plane) -> InputError:
    return InputError(f"no part of the boundary lies in the plane {plane}, which {pair} needs")


def _centroid(corners: np.ndarray) -> np.ndarray:
    return np.average(corners.mean(axis=1), axis=0, weights=facet_measures(corners))
