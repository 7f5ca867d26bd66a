"""Coordinates in the plane of a surface that is given in 3-space."""

from dataclasses import dataclass

import numpy as np

from stokes_afem.input.cells.checks import EPSILON


@dataclass(frozen=True)
class Frame:
    """Orthonormal axes through the origin. `points @ axes` are the coordinates in them."""

    axes: np.ndarray
    tilted: bool = False


def find_plane(points: np.ndarray) -> Frame | None:
    """The frame of the plane that holds all the points, if there is one."""
    if points.shape[1] == 2:
        return Frame(np.eye(2))
    extents = np.ptp(points, axis=0)
    rounding = 8 * EPSILON * np.abs(points).max()
    thinnest = 2 - int(extents[::-1].argmin())
    if extents[thinnest] <= 1e-9 * np.median(extents) + rounding:
        return Frame(np.delete(np.eye(3), thinnest, axis=1))
    centred = points - points.mean(axis=0)
    directions = np.linalg.svd(centred, full_matrices=len(points) < 3)[2]
    _, width, thickness = np.ptp(centred @ directions.T, axis=0)
    # Files with seven digits leave a tilted plane this rough.
    if thickness > 2e-6 * width + rounding:
        return None
    normal = directions[2] * np.sign(directions[2, np.abs(directions[2]).argmax()])
    first = np.eye(3)[0 if abs(normal[0]) < 0.9 else 1]
    first -= (first @ normal) * normal
    first /= np.linalg.norm(first)
    return Frame(np.column_stack([first, np.cross(normal, first)]), tilted=True)
