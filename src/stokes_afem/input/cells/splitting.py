"""Cutting quadrilaterals into triangles."""

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.checks import determinants, longest_edges
from stokes_afem.input.cells.unchecked import Block, place

# [diagonal, triangle, corner]
_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]])


def split_block(points: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """For each simplex, its row in the block and its columns there, by ascending vertex."""
    rows = np.arange(len(block.nodes))
    if block.shape == "quadrilateral":
        columns = _HALVES[_better_diagonals(points[block.corners])].reshape(-1, 3)
        rows = np.repeat(rows, 2)
    else:
        columns = np.tile(np.arange(block.dimension + 1), (len(rows), 1))
    order = np.argsort(block.nodes[rows[:, None], columns], axis=1)
    # Some programs write a triangle as a quadrilateral with a corner repeated.
    if block.shape == "quadrilateral":
        vertices = np.sort(block.nodes[rows[:, None], columns], axis=1)
        collapsed = (np.diff(vertices, axis=1) == 0).any(axis=1)
        keep = ~collapsed | np.repeat(collapsed.reshape(-1, 2).all(axis=1), 2)
        rows, columns, order = rows[keep], columns[keep], order[keep]
    return rows, np.take_along_axis(columns, order, axis=1)


def _better_diagonals(corners: np.ndarray) -> np.ndarray:
    """0 or 1 for each quadrilateral: the inner diagonal that gives the better worst triangle."""
    halves = corners[:, _HALVES].reshape(-1, 3, 2)
    areas = determinants(halves).reshape(-1, 2, 2)
    sizes = np.maximum(longest_edges(halves) ** 2, np.finfo(float).tiny).reshape(-1, 2, 2)
    orientation = np.where(areas[:, 0].sum(axis=1) < 0, -1, 1)
    quality = (orientation[:, None, None] * areas / sizes).min(axis=2)
    crossed = quality.max(axis=1) < -1e-10
    if crossed.any():
        raise InputError(
            f"the quadrilateral at {place(corners[crossed][0].mean(axis=0))} crosses itself: "
            "its corners have to be listed round its boundary"
        )
    # The margin keeps rounding from choosing between equal diagonals.
    return (quality[:, 1] > quality[:, 0] + 1e-6 * np.abs(quality[:, 0])).astype(int)
