"""Joining the periodic sides of a mesh whose facets match."""

from dataclasses import replace

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.topology import cell_facets, components, equal_pairs, number_rows
from stokes_afem.input.cells.unchecked import place
from stokes_afem.input.description import IMAGES, MeshDescription, far_sides
from stokes_afem.input.periodic.curved_sides import match_curved_sides, reordered
from stokes_afem.input.periodic.pairs import SidePair
from stokes_afem.input.periodic.sides import WholeCell, exact_period, find_sides, match_facets


def join_sides(
    mesh: MeshDescription, pairs: tuple[SidePair, ...], whole: WholeCell | None = None
) -> MeshDescription:
    if not pairs:
        return mesh
    sides = find_sides(mesh, pairs, whole)
    facet_pairs, vertex_pairs = zip(*(match_facets(mesh, own) for own in sides), strict=True)
    periods = [exact_period(mesh.points, *own) for own in zip(sides, vertex_pairs, strict=True)]
    closed = [
        f"solid closes the sides of {s.pair}: no fluid crosses them"
        for s in sides
        if not len(s.near)
    ]
    numbers = _vertex_numbers(mesh.points, [links.reshape(-1, 2) for links in vertex_pairs])
    partners = np.vstack(facet_pairs)

    labels = mesh.facet_labels.copy()
    labels.flat[partners] = 0
    pieces = components(mesh.pieces.max() + 1, mesh.pieces[partners // labels.shape[1]])
    joined = replace(
        _with_labels(mesh, labels),
        pieces=pieces[mesh.pieces].astype(np.int32),
        periods=tuple(tuple(period.tolist()) for period in periods),
        cell_points=whole.points if whole else None,
        warnings=(*mesh.warnings, *closed),
    )
    joined = _renumbered(joined, numbers)
    partners = _partners(joined)
    if joined.curved and len(partners):
        return replace(joined, curved=match_curved_sides(joined, partners))
    return joined


def _vertex_numbers(points: np.ndarray, links: list[np.ndarray]) -> np.ndarray:
    """The mesh's `vertex_numbers`. `links` has each period's pairs of near and far vertices."""
    numbers = IMAGES * components(len(points), np.vstack(links))
    for bit, own in enumerate(links):
        # A vertex is on this period's far side if one of its images by the other periods is.
        others = np.vstack([own[:0], *links[:bit], *links[bit + 1 :]])
        classes = components(len(points), others)
        is_far = np.isin(classes, classes[own[:, 1]])
        for vertex in own[is_far[own[:, 0]], 0][:1]:
            raise InputError(
                f"the two sides of a period meet at {place(points[vertex])}, or at an image of "
                "that point: choose a cell whose opposite sides are apart"
            )
        numbers[is_far] += 1 << bit
    return numbers


def _with_labels(mesh: MeshDescription, labels: np.ndarray) -> MeshDescription:
    """The mesh with these labels, less the tags and names that no facet has any more."""
    kept = np.union1d([0, 1], labels)
    label_tags = tuple(mesh.label_tags[label] for label in kept)
    present = {tag for tags in label_tags for tag in tags}
    return replace(
        mesh,
        facet_labels=np.searchsorted(kept, labels).astype(np.int32),
        label_tags=label_tags,
        tag_names={name: tag for name, tag in mesh.tag_names.items() if tag in present},
    )


def _renumbered(mesh: MeshDescription, numbers: np.ndarray) -> MeshDescription:
    """Sort the vertices by number, and put each exactly at its first image plus periods.

    Where a slit ends on a side, its two vertices there have one number, and become its tip.
    """
    numbers, former, vertices = np.unique(numbers, return_index=True, return_inverse=True)
    first = np.searchsorted(numbers, numbers - numbers % IMAGES)
    bits = numbers[:, None] >> np.arange(len(mesh.periods)) & 1
    orders = np.argsort(vertices[mesh.cells], axis=1)
    return replace(
        mesh,
        points=mesh.points[former[first]] + (bits - bits[first]) @ np.array(mesh.periods),
        cells=np.take_along_axis(vertices[mesh.cells], orders, axis=1),
        facet_labels=np.take_along_axis(mesh.facet_labels, orders, axis=1),
        curved=reordered(mesh.curved, orders) if mesh.curved else None,
        vertex_numbers=numbers,
    )


def _partners(mesh: MeshDescription) -> np.ndarray:
    """(facets, 2) rows of `cell_facets` across the joins, paired as the solver will pair them."""
    assert mesh.vertex_numbers is not None
    facets = cell_facets(mesh.cells)
    numbers = mesh.vertex_numbers[facets]
    sides = far_sides(numbers)
    keys = number_rows(numbers - sides[:, None])
    owners = np.where(mesh.facet_labels.ravel() == 0, 2, 1)
    for row in np.flatnonzero(np.bincount(keys)[keys] != owners)[:1]:
        raise InputError(
            f"the facet at {place(mesh.points[facets[row]].mean(axis=0))} has all its vertices on "
            "a periodic side, and cannot be told from another: add it to the side, or refine there"
        )
    pairs = equal_pairs(keys)
    return pairs[sides[pairs[:, 0]] != sides[pairs[:, 1]]]
