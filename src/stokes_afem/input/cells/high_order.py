"""The curved cells of a mesh whose cells have more nodes than corners."""

from math import comb

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.checks import EPSILON, longest_edges
from stokes_afem.input.cells.polynomials import (
    barycentric,
    lagrange_basis,
    lagrange_points,
    least_jacobians,
)
from stokes_afem.input.cells.topology import number_rows
from stokes_afem.input.cells.unchecked import CORNERS, Block, place
from stokes_afem.input.description import CurvedCells
from stokes_afem.input.limits import MAX_CELL_ORDER

_STRAIGHT = 1e-10
"""Offsets below this fraction of a cell's size are a mesh generator's rounding."""


def block_order(block: Block) -> int:
    count, n = block.nodes.shape[1], block.dimension
    for order in range(1, MAX_CELL_ORDER + 1):
        if block.shape == "quadrilateral":
            if count == (order + 1) ** 2 or (count == 4 * order and _has_no_inner_node(block)):
                return order
        elif count == comb(order + n, n):
            return order
    raise InputError(
        f"a {block.shape} with {count} nodes is not supported: "
        f"use complete Lagrange cells of order 1 to {MAX_CELL_ORDER}"
    )


def curved_cells(
    points: np.ndarray, blocks: list[Block], splits: list[tuple[np.ndarray, np.ndarray]]
) -> CurvedCells | None:
    """The displacements of the simplices that `split_block` made of each block, in order."""
    degree = max(block_order(block) for block in blocks)
    indices, displacements = [], []
    start = 0
    for block, (rows, columns) in zip(blocks, splits, strict=True):
        if block.reference is not None:
            offsets = _node_offsets(points, block, block.reference)
            bent = np.flatnonzero(offsets.any(axis=(1, 2))[rows])
            if len(bent):
                values = _resample(block, offsets[rows[bent]], columns[bent], degree)
                corners = points[block.nodes[rows[bent, None], columns[bent]]]
                _check_not_inverted(corners, values, degree)
                indices.append(start + bent)
                displacements.append(values)
        start += len(rows)
    if not indices:
        return None
    return CurvedCells(np.concatenate(indices), degree, np.concatenate(displacements))


def _has_no_inner_node(block: Block) -> bool:
    return block.reference is None or bool((np.abs(block.reference - 0.5).max(1) > 0.499).all())


def _node_offsets(points: np.ndarray, block: Block, reference: np.ndarray) -> np.ndarray:
    """(cells, nodes, n): from each node's place on the straight cell to the node."""
    if block.shape == "quadrilateral":
        x, y = reference.T
        weights = np.column_stack([(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y])
    else:
        weights = barycentric(reference)
    origins = points[block.nodes[:, :1]]
    nodes = points[block.nodes] - origins
    corners = nodes[:, : weights.shape[1]]
    offsets = nodes - weights @ corners
    noise = _STRAIGHT * longest_edges(corners) + 16 * EPSILON * np.abs(origins).max(axis=(1, 2))
    offsets[np.linalg.norm(offsets, axis=2) <= noise[:, None]] = 0
    return offsets


def _basis(block: Block, points: np.ndarray) -> np.ndarray:
    """(points, nodes): some basis of the block's shape functions."""
    order = block_order(block)
    if block.shape != "quadrilateral":
        return lagrange_basis(order, points)
    x, y = (np.polynomial.legendre.legvander(2 * axis - 1, order) for axis in points.T)
    i, j = np.indices((order + 1, order + 1)).reshape(2, -1)
    used = np.minimum(i, j) <= (order if block.nodes.shape[1] == len(i) else 1)
    return x[:, i[used]] * y[:, j[used]]


def _resample(block: Block, offsets: np.ndarray, columns: np.ndarray, degree: int) -> np.ndarray:
    """The offsets at the Lagrange points of the simplices on the given corners."""
    assert block.reference is not None
    at_nodes = _basis(block, block.reference)
    if np.linalg.cond(at_nodes) > 1e10:
        raise InputError("the reference points of the cells do not determine a polynomial")
    inverse = np.linalg.inv(at_nodes)
    targets = barycentric(lagrange_points(block.dimension, degree))
    values = np.empty((len(offsets), len(targets), block.dimension))
    kinds = number_rows(columns)
    for kind in range(kinds.max() + 1):
        same = kinds == kind
        places = targets @ CORNERS[block.shape][columns[same.argmax()]]
        values[same] = _basis(block, places) @ inverse @ offsets[same]
    values[:, : block.dimension + 1] = 0
    return values


def _check_not_inverted(corners: np.ndarray, displacements: np.ndarray, degree: int) -> None:
    inverted = least_jacobians(corners, displacements, degree) <= 1e-10
    if inverted.any():
        raise InputError(
            f"the curved cell at {place(corners[inverted][0].mean(axis=0))} is inverted: its "
            f"Jacobian is not positive everywhere (inverted cells: {inverted.sum()})"
        )
