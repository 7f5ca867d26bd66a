"""The boundary of a mesh, which is all that meshing its domain anew needs."""

from dataclasses import dataclass, replace
from math import factorial
from typing import Self

import numpy as np

from stokes_afem.input.cells.box_search import all_points_in_boxes
from stokes_afem.input.cells.checks import determinants, facet_measures
from stokes_afem.input.cells.topology import cell_facets, components, equal_pairs, number_rows
from stokes_afem.input.description import IMAGES, CurvedCells, MeshDescription, far_sides

_ABOVE = np.array([0.5698402910, 0.7548776662, 0.3247179572])
"""The upper side of a facet faces this way. It is generic, so that no usual wall lies along it."""
_SAME_VERTEX = 1e-3
"""Vertices are welded only within this fraction of the shortest edge at them, so that the thinnest
wall layer stays open."""


@dataclass(frozen=True)
class Boundary:
    """The facets round a mesh's cells, with those on its periodic sides."""

    points: np.ndarray
    numbers: np.ndarray
    """(vertices,) ascending numbers, as in a periodic mesh's `vertex_numbers`."""
    facets: np.ndarray
    """(facets, n) ascending vertex indices."""
    labels: np.ndarray
    """(facets, 2) the labels of the lower and the upper side. A side with no fluid has 0. The near
    and the far side of each period have the labels that `side_labels` gives."""
    bodies: np.ndarray
    """(facets,) the connected body of fluid at each, with the periodic sides not joined."""
    apexes: np.ndarray
    """(facets,) the vertex opposite each in its cell, or in one of its two."""
    volume: float
    """The volume of the straight cells."""
    curved: CurvedCells | None
    """The curved cells at the boundary, with rows of `curved_vertices` as their `cells`."""
    curved_vertices: np.ndarray
    """(curved cells, n + 1) in the order that their displacements have, which need not ascend."""
    template: MeshDescription
    """All else that the mesh says, with no points or cells."""

    @classmethod
    def of(cls, mesh: MeshDescription) -> Self:
        n, labels, bodies = mesh.points.shape[1], mesh.facet_labels.ravel(), mesh.pieces
        numbers = IMAGES * np.arange(len(mesh.points))
        if mesh.vertex_numbers is not None:
            numbers, (labels, bodies) = mesh.vertex_numbers, _unjoined(mesh, mesh.vertex_numbers)
        rows = np.flatnonzero(labels)
        cells, opposite = np.divmod(rows, n + 1)
        facets = mesh.cells[cells][np.arange(n + 1) != opposite[:, None]].reshape(-1, n)
        apexes = mesh.cells[cells, opposite]
        upper = is_above(mesh.points[facets], mesh.points[apexes])
        used = np.unique(mesh.cells[cells])
        curved, curved_cells = mesh.curved, cells[:0]
        if curved:
            is_outer = np.isin(curved.cells, cells)
            curved_cells = curved.cells[is_outer]
            curved = CurvedCells(
                np.arange(len(curved_cells)), curved.degree, curved.displacements[is_outer]
            )
        nothing = np.zeros((0, n))
        return cls(
            mesh.points[used],
            numbers[used],
            np.searchsorted(used, facets),
            labels[rows, None] * np.column_stack([~upper, upper]),
            bodies[cells],
            np.searchsorted(used, apexes),
            np.abs(determinants(mesh.points[mesh.cells])).sum() / factorial(n),
            curved,
            np.searchsorted(used, mesh.cells[curved_cells]),
            MeshDescription(
                *(nothing, nothing, nothing, mesh.label_tags, nothing, mesh.tag_names),
                origin=mesh.origin,
                periods=mesh.periods,
                cell_points=mesh.cell_points,
            ),
        )

    @property
    def area(self) -> float:
        """The area of the straight facets, with both faces of a baffle."""
        measures = facet_measures(self.points[self.facets]) / factorial(self.points.shape[1] - 1)
        return float(measures @ (self.labels > 0).sum(axis=1))

    def twins(self, near: np.ndarray) -> np.ndarray:
        """The facet across the periodic join from each of these."""
        pairs = equal_pairs(image_classes(self.numbers[self.facets]))
        twins = np.arange(len(self.facets))
        twins[pairs] = pairs[:, ::-1]
        return twins[near]

    def welded(self, tolerance: float) -> Self:
        """The same with one facet for the two faces of a baffle."""
        ends = self.points[self.facets]
        lengths = np.linalg.norm(ends - np.roll(ends, 1, axis=1), axis=2).min(axis=1, keepdims=True)
        reach = np.full(len(self.points), tolerance)
        np.minimum.at(reach, self.facets, _SAME_VERTEX * lengths)
        boxes = self.points - reach[:, None], self.points + reach[:, None]
        links = np.column_stack(all_points_in_boxes(self.points, *boxes))
        classes = np.unique(self.numbers // IMAGES, return_inverse=True)[1]
        numbers = IMAGES * components(len(classes), classes[links])[classes] + self.numbers % IMAGES
        numbers, former, vertices = np.unique(numbers, return_index=True, return_inverse=True)

        facets = np.sort(vertices[self.facets], axis=1)
        _, first, same = np.unique(number_rows(facets), return_index=True, return_inverse=True)
        labels = np.zeros((len(first), 2), dtype=self.labels.dtype)
        np.maximum.at(labels, same, self.labels)
        bodies = components(self.bodies.max() + 1, self.bodies[equal_pairs(same)])
        return replace(
            self,
            points=self.points[former],
            numbers=numbers,
            facets=facets[first],
            labels=labels,
            bodies=bodies[self.bodies[first]],
            apexes=vertices[self.apexes[first]],
            curved_vertices=vertices[self.curved_vertices],
        )


def side_labels(mesh: MeshDescription) -> np.ndarray:
    """(periods, 2) labels for each near and far side, which follow the mesh's own."""
    return len(mesh.label_tags) + np.arange(2 * len(mesh.periods)).reshape(-1, 2)


def is_above(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each point is on the upper side of its facet, whatever the order of the corners."""
    step = np.ptp(corners, axis=(0, 1)).max() * _ABOVE[: points.shape[1]]
    own, upper = (np.hstack([corners, x[:, None]]) for x in (points, corners[:, 0] + step))
    return (determinants(own) > 0) == (determinants(upper) > 0)


def image_classes(numbers: np.ndarray) -> np.ndarray:
    """A number that each simplex shares with its periodic images, from rows of vertex numbers."""
    return number_rows(numbers - far_sides(numbers)[:, None])


def _unjoined(mesh: MeshDescription, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The facets' labels and the cells' pieces, as they were before the sides were joined."""
    rows, labels = numbers[cell_facets(mesh.cells)], mesh.facet_labels.flatten()
    inner = np.flatnonzero(labels == 0)
    pairs = inner[equal_pairs(image_classes(rows[inner]))]
    sides = far_sides(rows)[pairs]
    for period, own in enumerate(side_labels(mesh)):
        across = sides[:, 0] ^ sides[:, 1] == 1 << period
        labels[pairs[across]] = own[sides[across] >> period & 1]
    links = pairs[sides[:, 0] == sides[:, 1]] // mesh.cells.shape[1]
    return labels, components(len(mesh.cells), links)
