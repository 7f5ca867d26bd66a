"""From an unchecked mesh to a checked description. Every source of domains passes through here."""

from dataclasses import dataclass

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells import checks
from stokes_afem.input.cells.high_order import curved_cells
from stokes_afem.input.cells.labels import label_facets
from stokes_afem.input.cells.plane import Frame, find_plane
from stokes_afem.input.cells.splitting import split_block
from stokes_afem.input.cells.topology import cell_facets, components, find_rows
from stokes_afem.input.cells.unchecked import Block, UncheckedMesh, place
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.limits import check_cell_count


@dataclass(frozen=True)
class CheckedMesh:
    """A description, and how it relates to the unchecked mesh."""

    description: MeshDescription
    nodes: np.ndarray
    """The source's point behind each vertex."""
    frame: Frame


def check_mesh(given: UncheckedMesh, *, warn_of_inner_walls: bool = True) -> CheckedMesh:
    blocks = _cell_blocks(given)
    n = blocks[0].dimension
    frame = _frame(given.points, blocks)
    all_points = given.points @ frame.axes

    splits = [split_block(all_points, block) for block in blocks]
    given_cells = np.concatenate(
        [b.nodes[rows[:, None], columns] for b, (rows, columns) in zip(blocks, splits, strict=True)]
    )
    nodes = np.flatnonzero(np.bincount(given_cells.ravel()))
    vertex_of_node = np.full(len(all_points), -1, dtype=np.int64)
    vertex_of_node[nodes] = np.arange(len(nodes))
    points, cells = all_points[nodes], vertex_of_node[given_cells]

    checks.check_cells(points, cells)
    pairs = checks.pair_facets(points, cells)
    facets = cell_facets(cells)
    on_boundary = np.ones(len(facets), dtype=bool)
    on_boundary[pairs] = False
    checks.check_overlap(points, cells, np.flatnonzero(on_boundary.reshape(-1, n + 1).any(axis=1)))

    tagged, tags = _tagged_facets(given, n, vertex_of_node)
    boundary = np.flatnonzero(on_boundary)
    found = find_rows(facets[boundary], tagged)
    labels, label_tags = label_facets(on_boundary, boundary[found[found >= 0]], tags[found >= 0])
    kept = {tag for group in label_tags for tag in group}

    warnings = _inner_group_warnings(given.tag_names, tags[found < 0])
    if warn_of_inner_walls:
        warnings += checks.inner_wall_warnings(points, facets[boundary])
    if frame.tilted:
        x, y = (place(axis.round(6)) for axis in frame.axes.T)
        warnings.append(f"the mesh lies in a tilted plane: x is taken along {x} and y along {y}")
    description = MeshDescription(
        points=points,
        cells=cells,
        facet_labels=labels.reshape(cells.shape),
        label_tags=label_tags,
        pieces=components(len(cells), pairs // (n + 1)).astype(np.int32),
        tag_names={name: tag for name, tag in given.tag_names.items() if tag in kept},
        curved=curved_cells(all_points, blocks, splits),
        warnings=tuple(warnings),
    )
    return CheckedMesh(description, nodes, frame)


def _cell_blocks(given: UncheckedMesh) -> list[Block]:
    filled = [block for block in given.blocks if len(block.nodes)]
    n = max((block.dimension for block in filled), default=0)
    if n < 2:
        raise InputError("the mesh has no triangles, quadrilaterals or tetrahedra")
    if given.points.ndim != 2 or given.points.shape[1] not in range(n, 4):
        raise InputError(f"points of shape {given.points.shape} do not fit cells of dimension {n}")
    blocks = [block for block in filled if block.dimension == n]
    check_cell_count(sum(len(block.nodes) for block in blocks))
    for block in blocks:
        checks.check_indices(block.nodes, len(given.points), "a cell")
    checks.check_coordinates(given.points)
    return blocks


def _frame(points: np.ndarray, blocks: list[Block]) -> Frame:
    if blocks[0].dimension == 3:
        return Frame(np.eye(3))
    used = np.zeros(len(points), dtype=bool)
    for block in blocks:
        used[block.nodes] = True
    frame = find_plane(points[used])
    if frame is None:
        raise InputError(
            "the mesh is a surface that is not planar; "
            "a 3D domain needs tetrahedra, not only the triangles of its boundary"
        )
    return frame


def _tagged_facets(
    given: UncheckedMesh, n: int, vertex_of_node: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending vertex rows and their tags. Rows with a node that no cell uses are left out."""
    facets, tags = [np.zeros((0, n), dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
    for block in given.blocks:
        if block.tags is not None and block.dimension == n - 1 and block.corners.shape[1] == n:
            checks.check_indices(block.corners, len(vertex_of_node), "a boundary facet")
            rows = np.sort(vertex_of_node[block.corners], axis=1)
            facets.append(rows[rows[:, 0] >= 0])
            tags.append(block.tags[rows[:, 0] >= 0].astype(np.int64))
    return np.concatenate(facets), np.concatenate(tags)


def _inner_group_warnings(tag_names: dict[str, int], inner_tags: np.ndarray) -> list[str]:
    inner = set(inner_tags.tolist())
    return [
        f"the group {name!r} has facets inside the domain: they are neither walls nor outlets"
        for name, tag in tag_names.items()
        if tag in inner
    ]
