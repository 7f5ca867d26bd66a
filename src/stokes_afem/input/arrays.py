"""Meshes given as arrays."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stokes_afem.errors import InputError
from stokes_afem.input.cells.checks import check_coordinates, check_indices
from stokes_afem.input.cells.describe import check_mesh
from stokes_afem.input.cells.plane import find_plane
from stokes_afem.input.cells.topology import cell_facets, find_rows
from stokes_afem.input.cells.unchecked import CORNERS, Block, UncheckedMesh, facet_block
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.limits import check_cell_count

type Boundaries = Mapping[Any, ArrayLike] | None


def describe_arrays(
    points: ArrayLike, cells: ArrayLike, boundaries: Boundaries = None
) -> MeshDescription:
    """Check a mesh of triangles, quadrilaterals or tetrahedra.

    Four columns are quadrilaterals if all their points lie in one plane. `boundaries` maps a tag
    or a name to facets, given as rows of indices into `points`.
    """
    coordinates, nodes = _points_and_cells(points, cells)
    if nodes.shape[1] == 3:
        shape = "triangle"
    elif nodes.shape[1] == 4:
        used = coordinates[np.flatnonzero(np.bincount(nodes.ravel()))]
        shape = "tetrahedron" if find_plane(used) is None else "quadrilateral"
    else:
        raise InputError(
            "cells must have 3 columns (triangles) or 4 (tetrahedra or quadrilaterals), "
            f"not {nodes.shape[1]}"
        )
    return _describe(coordinates, Block(shape, nodes), boundaries)


def describe_cells(
    points: ArrayLike, cells: ArrayLike, reference_points: ArrayLike, boundaries: Boundaries = None
) -> MeshDescription:
    """Check a mesh of simplices of any order, and keep its curved cells.

    Column j of `cells` is the node at `reference_points[j]` on Basix's reference simplex. The
    vertices come first.
    """
    coordinates, nodes = _points_and_cells(points, cells)
    reference = coordinate_array(reference_points, "reference_points", (2, 3))
    if len(reference) != nodes.shape[1]:
        raise InputError(
            f"the cells have {nodes.shape[1]} nodes, for {len(reference)} reference points"
        )
    shape = "triangle" if reference.shape[1] == 2 else "tetrahedron"
    corners = CORNERS[shape]
    if len(reference) < len(corners) or not np.allclose(reference[: len(corners)], corners):
        raise InputError(f"reference_points must begin with the reference {shape}'s vertices")
    block = Block(shape, nodes, reference if len(reference) > len(corners) else None)
    return _describe(coordinates, block, boundaries)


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


def _points_and_cells(points: ArrayLike, cells: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    coordinates = coordinate_array(points, "points", (2, 3))
    return coordinates, _index_array(cells, "cells", len(coordinates))


def _describe(points: np.ndarray, block: Block, boundaries: Boundaries) -> MeshDescription:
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
        if rows.shape[1] != block.dimension:
            raise InputError(f"the facets of boundaries[{key!r}] need {block.dimension} vertices")
        groups[key] = facet_block(rows, tag)
    _check_facets_exist(block, groups)
    return check_mesh(UncheckedMesh(points, [block, *groups.values()], names)).description


def _check_facets_exist(block: Block, groups: dict[Any, Block]) -> None:
    if not groups:
        return
    if block.shape == "quadrilateral":
        facets = block.corners[:, [0, 1, 1, 2, 2, 3, 3, 0]].reshape(-1, 2)
    else:
        facets = cell_facets(block.corners)
    given = np.concatenate([group.nodes for group in groups.values()])
    missing = np.flatnonzero(find_rows(np.sort(facets, axis=1), np.sort(given, axis=1)) < 0)
    if len(missing):
        ends = np.cumsum([len(group.nodes) for group in groups.values()])
        key = list(groups)[np.searchsorted(ends, missing[0], side="right")]
        row = given[missing[0]].tolist()
        raise InputError(f"{row} in boundaries[{key!r}] is not a facet of any cell")
