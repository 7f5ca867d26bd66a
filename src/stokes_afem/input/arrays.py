"""Meshes given as arrays."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stokes_afem.errors import InputError
from stokes_afem.input.cells.checks import check_coordinates, check_indices
from stokes_afem.input.cells.plane import find_plane
from stokes_afem.input.cells.topology import find_rows
from stokes_afem.input.cells.unchecked import SIDES, Block, UncheckedMesh, facet_block
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.limits import check_cell_count
from stokes_afem.input.shaping.describe import describe_mesh
from stokes_afem.input.shaping.options import AS_GIVEN, Shaping

type Boundaries = Mapping[Any, ArrayLike] | None
_SHAPES = {3: "triangle", 4: "tetrahedron", 5: "pyramid", 6: "prism", 8: "hexahedron"}
"""The shape of a cell, by its number of vertices."""


def describe_arrays(
    points: ArrayLike, cells: ArrayLike, boundaries: Boundaries = None, shaping: Shaping = AS_GIVEN
) -> MeshDescription:
    """Check a mesh of straight cells, whose shape follows from the number of columns.

    Four columns are quadrilaterals if all their points lie in one plane. `boundaries` maps a tag
    or a name to facets, given as rows of indices into `points`.
    """
    coordinates = coordinate_array(points, "points", (2, 3))
    nodes = _index_array(cells, "cells", len(coordinates))
    shape = _SHAPES.get(nodes.shape[1])
    if shape is None:
        raise InputError(
            "cells must have 3 columns (triangles), 4 (tetrahedra or quadrilaterals), "
            f"5 (pyramids), 6 (prisms) or 8 (hexahedra), not {nodes.shape[1]}"
        )
    if shape == "tetrahedron" and find_plane(
        coordinates[np.bincount(nodes.ravel(), None, len(coordinates)) > 0]
    ):
        shape = "quadrilateral"
    return _describe(coordinates, Block(shape, nodes), boundaries, shaping)


def coordinate_array(values: ArrayLike, name: str, widths: tuple[int, ...]) -> np.ndarray:
    """A table of finite coordinates, with one of the given numbers of columns."""
    array = _table(values, name).astype(float)
    if array.shape[1] not in widths:
        wanted = " or ".join(map(str, widths))
        raise InputError(f"{name} must have {wanted} columns, but has shape {array.shape}")
    check_coordinates(array)
    return array


def _table(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be rows of numbers, all of one length") from None
    if array.size == 0:
        raise InputError(f"{name} is empty")
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers")
    if array.ndim != 2:
        raise InputError(f"{name} must be a table of rows, but has shape {array.shape}")
    return array


def _index_array(values: ArrayLike, name: str, point_count: int) -> np.ndarray:
    array = _table(values, name)
    check_cell_count(len(array))
    if array.dtype.kind == "f" and (array != np.rint(array)).any():
        raise InputError(f"{name} must hold integers")
    check_indices(array, point_count, f"a row of {name}")
    return array.astype(np.int64)


def _describe(
    points: np.ndarray, block: Block, boundaries: Boundaries, shaping: Shaping
) -> MeshDescription:
    if boundaries is None:
        boundaries = {}
    if not isinstance(boundaries, Mapping):
        raise InputError("boundaries must map tags or names to arrays of facets")
    unused_tags = (tag for tag in count(1) if tag not in boundaries)
    names, groups = {}, {}
    for key, facets in boundaries.items():
        if isinstance(key, str):
            tag = names[key] = next(unused_tags)
        elif isinstance(key, int | np.integer) and abs(int(key)) < 2**63:
            tag = int(key)
        else:
            raise InputError(f"a key of boundaries must be an integer or a name, not {key!r}")
        if getattr(facets, "size", 1) == 0 or (isinstance(facets, list | tuple) and not facets):
            continue
        rows = _index_array(facets, f"boundaries[{key!r}]", len(points))
        widths = sorted({len(side) for side in SIDES[block.shape]})
        if rows.shape[1] not in widths:
            wanted = " or ".join(map(str, widths))
            raise InputError(f"the facets of boundaries[{key!r}] need {wanted} vertices")
        groups[key] = facet_block(rows, tag)
    for width in {group.nodes.shape[1] for group in groups.values()}:
        _check_facets_exist(block, {k: g for k, g in groups.items() if g.nodes.shape[1] == width})
    return describe_mesh(UncheckedMesh(points, [block, *groups.values()], names), shaping)


def _check_facets_exist(block: Block, groups: dict[Any, Block]) -> None:
    """Refuse a tagged facet that belongs to no cell. All the groups have one shape of facet."""
    given = np.concatenate([group.nodes for group in groups.values()])
    sides = [side for side in SIDES[block.shape] if len(side) == given.shape[1]]
    facets = block.corners[:, sides].reshape(-1, given.shape[1])
    missing = np.flatnonzero(find_rows(np.sort(facets, axis=1), np.sort(given, axis=1)) < 0)
    if len(missing):
        ends = np.cumsum([len(group.nodes) for group in groups.values()])
        key = list(groups)[np.searchsorted(ends, missing[0], side="right")]
        row = given[missing[0]].tolist()
        raise InputError(f"{row} in boundaries[{key!r}] is not a facet of any cell")
