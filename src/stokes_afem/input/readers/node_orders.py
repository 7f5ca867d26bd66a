"""Node layouts of VTK's cells, which XDMF and Medit share."""

from math import comb

import numpy as np

from stokes_afem.input.cells.unchecked import CORNERS, Block, unsupported_cells
from stokes_afem.input.limits import MAX_CELL_ORDER

_EDGES = {
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetrahedron": [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
}
_TRIANGLE_ORDERS = {comb(order + 2, 2): order for order in range(2, MAX_CELL_ORDER + 1)}


def vtk_block(shape: str, nodes: np.ndarray) -> Block:
    corners, count = CORNERS[shape], nodes.shape[1]
    nodes = nodes.astype(np.int64)
    if count == len(corners) or (shape == "line" and count > 2):
        return Block(shape, nodes[:, : len(corners)])
    if shape == "triangle" and count in _TRIANGLE_ORDERS:
        order = _TRIANGLE_ORDERS[count]
        return Block(shape, nodes, _triangle_lattice(order) / order)
    if (shape, count) in (("quadrilateral", 8), ("quadrilateral", 9), ("tetrahedron", 10)):
        middles = corners[_EDGES[shape]].mean(axis=1)
        return Block(shape, nodes, np.vstack([corners, middles, corners.mean(axis=0)])[:count])
    raise unsupported_cells(f"{count}-node {shape}")


def _triangle_lattice(order: int) -> np.ndarray:
    """Corners, then the edges in turn, then the inner nodes as a smaller triangle."""
    if order <= 0:
        return np.zeros((int(order == 0), 2))
    corners = CORNERS["triangle"]
    steps = np.arange(1, order)[:, None]
    edges = [(order - steps) * corners[i] + steps * corners[(i + 1) % 3] for i in range(3)]
    return np.vstack([order * corners, *edges, _triangle_lattice(order - 3) + 1])
