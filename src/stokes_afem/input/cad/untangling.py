"""Bending inner edges away from a wall that bulges into their cells.

Each free edge gets the displacement 4 λ_i λ_j d. The d minimise Σ max(0, aim − J)² over sample
points, where J is the curved cell's Jacobian over the straight one's.
"""

from itertools import combinations

import numpy as np

from stokes_afem.input.cad.bends import Bends, blend, inner_points
from stokes_afem.input.cells.polynomials import (
    barycentric,
    lagrange_gradients,
    lagrange_points,
    lattice,
)
from stokes_afem.input.cells.topology import find_rows, number_rows

_AIM = 0.4
_DIVISIONS = {2: 10, 3: 5}
_EVALUATIONS = 60
_FLAT_ENOUGH = 3e-3
_MOST_CELLS = 20_000
"""Around more bad cells than this, a finer mesh is the cheaper cure."""


def untangled(
    points: np.ndarray,
    cells: np.ndarray,
    boundary: np.ndarray,
    bad: np.ndarray,
    bends: tuple[Bends, Bends],
    degree: int,
) -> Bends:
    """The edges' `bends` (then come the faces'), with more for the inner edges near `bad` cells."""
    n, (edge_bends, _) = cells.shape[1] - 1, bends
    pairs = np.array(list(combinations(range(n + 1), 2)))
    near = np.isin(cells, cells[bad]).sum(axis=1) >= 2
    free = cells[near][:, pairs].reshape(-1, 2)
    free = free[np.unique(number_rows(free), return_index=True)[1]]
    on_boundary = boundary[:, list(combinations(range(n), 2))].reshape(-1, 2)
    free = free[find_rows(on_boundary, free) < 0]
    numbers = find_rows(free, cells[:, pairs].reshape(-1, 2)).reshape(len(cells), -1)
    moved = (numbers >= 0).any(axis=1)
    if not 0 < moved.sum() <= _MOST_CELLS:
        return edge_bends

    samples, nodes = lattice(n, _DIVISIONS[n]), barycentric(lagrange_points(n, degree))
    positions = nodes @ points[cells[moved]]
    positions += sum(blend(cells[moved], part, degree, nodes) for part in bends)
    # Both are [direction, sample, ...]: of the cells' maps, and of each edge's 4 λ_i λ_j.
    gradients = lagrange_gradients(degree, samples)
    tangents = np.einsum("ksa,cax->cskx", gradients, positions, optimize=True)
    slopes = gradients @ (4 * nodes[:, pairs].prod(axis=2))
    sides = points[cells[moved][:, 1:]] - points[cells[moved][:, :1]]
    moves = _minimiser(tangents, slopes, sides, numbers[moved], len(free))

    values = 4 * inner_points(1, degree).prod(axis=1)[:, None] * moves[:, None]
    earlier = find_rows(edge_bends.vertices, free)
    summed = edge_bends.values.copy()
    summed[earlier[earlier >= 0]] += values[earlier >= 0]
    new = (earlier < 0) & moves.any(axis=1)
    return Bends(
        np.vstack([edge_bends.vertices, free[new]]),
        np.vstack([summed, values[new]]),
        np.pad(edge_bends.deviations, (0, int(new.sum()))),
        np.append(np.broadcast_to(edge_bends.on_wall, len(summed)), np.zeros(new.sum(), bool)),
    )


def _minimiser(
    tangents: np.ndarray, slopes: np.ndarray, sides: np.ndarray, numbers: np.ndarray, count: int
) -> np.ndarray:
    """(count, 3): each free edge's d. `numbers` is (cells, edges), with −1 for a fixed one."""
    from scipy.optimize import minimize

    straight = _cofactors(sides[:, None], sides)
    volumes = (straight[:, 0, 0] * sides[:, 0]).sum(axis=1)[:, None, None, None]
    # Each d is measured in the lengths that change J by about one on the straight cells.
    pulls = np.einsum("kse,ckx->cesx", slopes, (straight / volumes)[:, 0], optimize=True)
    lengths = (
        np.bincount(numbers.ravel() + 1, (pulls**2).sum(axis=(2, 3)).ravel())[1:, None] ** -0.5
    )

    def penalty(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        moves = np.vstack([scaled.reshape(count, 3) * lengths, np.zeros(3)])
        bent = tangents + np.einsum("kse,cex->cskx", slopes, moves[numbers], optimize=True)
        cofactors = _cofactors(bent, sides) / volumes
        missing = np.maximum(_AIM - np.einsum("csx,csx->cs", cofactors[:, :, 0], bent[:, :, 0]), 0)
        # ∂J/∂d is the cofactors times the edge's slopes.
        forces = np.einsum(
            "kse,cskx->cex", slopes, cofactors * missing[..., None, None], optimize=True
        )
        gradient = np.zeros((count + 1, 3))
        np.add.at(gradient, numbers, -2 * forces)
        return float(np.sum(missing**2)), (gradient[:-1] * lengths).ravel()

    options = {"maxfun": _EVALUATIONS, "gtol": _FLAT_ENOUGH}
    best = minimize(penalty, np.zeros(3 * count), jac=True, method="L-BFGS-B", options=options)
    return best.x.reshape(count, 3) * lengths


def _cofactors(tangents: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """∂ det / ∂ tangent, for (cells, samples, n, 3) tangents. A triangle's third is its normal."""
    if tangents.shape[2] == 3:
        return np.cross(np.roll(tangents, -1, 2), np.roll(tangents, -2, 2))
    normals = np.cross(sides[:, 0], sides[:, 1])[:, None]
    return np.stack([np.cross(tangents[:, :, 1], normals), np.cross(normals, tangents[:, :, 0])], 2)
