"""The unit cube in hexahedra, prisms, pyramids and tetrahedra."""

import numpy as np

BOX = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
BOX_SIDES = [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]


def hexahedra(count):
    points = np.indices((count + 1,) * 3).reshape(3, -1).T / count
    origins = np.indices((count,) * 3).reshape(3, -1).T
    return points, (origins[:, None] + BOX) @ [(count + 1) ** 2, count + 1, 1]


def mixed_cube():
    """Points, and cells by meshio's names, for 2 × 2 × 2 boxes."""
    points, boxes = hexahedra(2)
    prisms = boxes[:2, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)
    pyramids = np.column_stack([boxes[7][BOX_SIDES], np.full(6, len(points))])
    # The top of the last box is on the boundary, so its pyramid may be cut either way.
    tetrahedra = pyramids[1][[[0, 1, 2, 4], [0, 2, 3, 4]]]
    cells = {
        "hexahedron": boxes[2:7],
        "wedge": prisms,
        "pyramid": np.delete(pyramids, 1, axis=0),
        "tetra": tetrahedra,
    }
    return np.vstack([points, points[boxes[7]].mean(axis=0)]), cells


def sides_at(points, boxes, axis, level):
    sides = boxes[:, BOX_SIDES].reshape(-1, 4)
    return sides[(points[sides, axis] == level).all(axis=1)]
