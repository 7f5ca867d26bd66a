"""Labelling boundary facets, with one label for each distinct set of tags."""

from dataclasses import dataclass

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.checks import check_indices
from stokes_afem.input.cells.splitting import split_facets
from stokes_afem.input.cells.topology import find_rows, number_rows, ragged_range
from stokes_afem.input.cells.unchecked import UncheckedMesh
from stokes_afem.input.planes import Plane
from stokes_afem.input.shaping.options import listed
from stokes_afem.input.shaping.remarks import group_warnings, idle_node_set_warnings

_FIRST_TAGGED_LABEL = 2
"""Label 0 is for interior facets, and label 1 for boundary facets without a tag."""


@dataclass(frozen=True)
class Labels:
    of_facets: np.ndarray
    """The label of each row of `cell_facets`. Both sides of a baffle have one."""
    tags: tuple[tuple[int, ...], ...]
    warnings: list[str]


def label_facets(
    given: UncheckedMesh,
    nodes: np.ndarray,
    points: np.ndarray,
    facets: np.ndarray,
    pairs: np.ndarray,
    heights: np.ndarray | None,
) -> Labels:
    """Label the facets. Vertex i, in `points` and `facets`, is node `nodes[i]` of `given`."""
    on_boundary = np.ones(len(facets), dtype=bool)
    on_boundary[pairs] = False
    boundary = np.flatnonzero(on_boundary)
    tagged, tags = _tagged_facets(given, nodes, heights)
    found = _find(facets, boundary, tagged)
    slots, slot_tags = [boundary[found[found >= 0]]], [tags[found >= 0]]
    within = {tag: np.isin(nodes, members) for tag, members in given.node_sets.items()}
    idle = []
    for tag, is_member in within.items():
        slots.append(boundary[is_member[facets[boundary]].all(axis=1)])
        slot_tags.append(np.full(len(slots[-1]), tag))
        if len(slots[-1]) == 0 and tag not in given.walls:
            idle.append(tag)

    other_tags, found = tags[found < 0], _find(facets, pairs[:, 0], tagged[found < 0])
    inner, inner_tags = found[found >= 0], other_tags[found >= 0]
    for tag in set(within).intersection(given.walls):
        own = np.flatnonzero(within[tag][facets[pairs[:, 0]]].all(axis=1))
        inner, inner_tags = np.append(inner, own), np.append(inner_tags, np.full(len(own), tag))
    is_wall, warnings = np.zeros(len(pairs), dtype=bool), idle_node_set_warnings(idle, given)
    for wall in given.walls:
        if isinstance(wall, Plane):
            box = points.min(axis=0), points.max(axis=0)
            on_plane = wall.holds(points, *box)[facets].all(axis=1)
            if not on_plane.any():
                raise InputError(f"no facet of the mesh lies in the plane {wall}")
            chosen = np.flatnonzero(on_plane[pairs[:, 0]])
        else:
            chosen = inner[inner_tags == wall]
        is_wall[chosen] = True
        if len(chosen) == 0:
            shown = wall if isinstance(wall, Plane) else listed([wall], given.tag_names)
            warnings.append(f"--wall {shown} changes nothing: it has no facets inside the domain")
    on_boundary[pairs[is_wall]] = True
    walled = is_wall[inner]
    slots.append(pairs[inner[walled]].ravel())
    slot_tags.append(np.repeat(inner_tags[walled], 2))
    warnings += group_warnings(given, inner_tags[~walled], other_tags[found < 0], len(pairs))
    labels, label_tags = _number_tag_sets(on_boundary, np.hstack(slots), np.hstack(slot_tags))
    return Labels(labels, label_tags, warnings)


def _tagged_facets(
    given: UncheckedMesh, nodes: np.ndarray, heights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The tagged facets' sorted vertices, and their tags. An unused node becomes `len(nodes)`."""
    n = given.dimension
    vertex_of_node = np.full(max(len(given.points), nodes[-1] + 1), len(nodes))
    vertex_of_node[nodes] = np.arange(len(nodes))
    facets, tags = [np.zeros((0, n), dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
    for block in given.blocks_of(n - 1):
        if block.tags is not None:
            check_indices(block.corners, len(given.points), "a boundary facet")
            simplices, rows = split_facets(given.points, block, heights)
            facets.append(np.sort(vertex_of_node[simplices], axis=1))
            tags.append(block.tags[rows].astype(np.int64))
    return np.concatenate(facets), np.concatenate(tags)


def _find(facets: np.ndarray, among: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return find_rows(facets[among], rows) if len(rows) else np.zeros(0, dtype=np.int64)


def _number_tag_sets(
    on_boundary: np.ndarray, facets: np.ndarray, tags: np.ndarray
) -> tuple[np.ndarray, tuple[tuple[int, ...], ...]]:
    """Each facet's label, and each label's tags. Boundary facet `facets[i]` has tag `tags[i]`."""
    labels = np.where(on_boundary, 1, 0).astype(np.int32)
    if len(facets) == 0:
        return labels, ((), ())
    values, ranks = np.unique(tags, return_inverse=True)
    distinct = np.unique(number_rows(np.column_stack([facets, ranks])), return_index=True)[1]
    tagged, counts = np.unique(facets[distinct], return_counts=True)
    # Each tagged facet gets a row of its tags' ranks, counted from 1 and padded with 0.
    table = np.zeros((len(tagged), counts.max()), dtype=np.int64)
    table[ragged_range(counts)] = ranks[distinct] + 1
    sets = number_rows(table)
    labels[tagged] = sets + _FIRST_TAGGED_LABEL
    examples = table[np.unique(sets, return_index=True)[1]]
    return labels, ((), (), *(tuple(values[row[row > 0] - 1].tolist()) for row in examples))
