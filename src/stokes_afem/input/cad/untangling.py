"""Untangling curved cells, by moving what is free away from a wall that bulges into them.

An edge gets the displacement 4 λ_i λ_j d, a face 27 λ_i λ_j λ_k d, and a vertex λ_i d. The d
minimise Σ max(0, target − J)² over sample points, where J is the scaled Jacobian: the curved
cell's over the straight one's.
"""

from itertools import combinations

import numpy as np

from stokes_afem.input.cad.bends import blend, inner_points, parts_of
from stokes_afem.input.cad.contacts import CLOSED, Contacts
from stokes_afem.input.cad.free_edges import along_contacts, free_edges
from stokes_afem.input.cad.model import Model
from stokes_afem.input.cad.walls import Fit, Walls
from stokes_afem.input.cells.polynomials import (
    barycentric,
    determinants_of,
    lagrange_gradients,
    lagrange_points,
)
from stokes_afem.input.cells.topology import find_rows, unique_rows

_SAMPLE_DEGREE = {2: 10, 3: 6}
"""The samples are the Lagrange points of this degree: 66 in 2D and 84 in 3D. They cluster at the
vertices, near which J is least."""
_STRAIGHT_WEIGHT = 5
"""The straight cell has to stay valid too. It has one sample against the curved cell's many, so
that sample's deficit is multiplied by this."""
_LEAST_STRAIGHT = 0.1
"""Vertices stay where they are if a straight cell would shrink to less than this part."""
_MAX_EVALUATIONS = 60
"""The most evaluations of the penalty. It bounds the time spent on cells that cannot be
untangled."""
_GRADIENT_TOLERANCE = 3e-3
"""L-BFGS stops at this gradient. The unknowns are scaled to change J by about one, so this resolves
J far more finely than the thresholds that it is compared with."""
_MAX_MOVED_CELLS = 20_000
"""If more cells than this would move, a finer mesh costs less than untangling."""


def untangled(
    model: Model, walls: Walls, fit: Fit, contacts: Contacts, bad: np.ndarray, target: float
) -> tuple[Fit, np.ndarray]:
    """The fit with further bends near the `bad` cells, and whether each cell may have changed.

    Their inner vertices move in `walls`.
    """
    n, points, cells, degree = walls.dimension, walls.points, walls.cells, fit.degree
    near = np.isin(cells, cells[bad]).sum(axis=1) >= 2
    edges = free_edges(walls, fit, contacts, model.links, parts_of(cells[near], 2))
    # A script's layers keep their vertices, and a map of degree 2 has no term for a face.
    vertices = np.setdiff1d(cells[bad & (not model.is_layered)], walls.boundary)
    faces = unique_rows(parts_of(cells[near & (degree > 2)], 3))
    faces = faces[find_rows(parts_of(walls.boundary, 3), faces) < 0]
    first_face = len(edges.projectors)
    first_vertex, count = first_face + len(faces), first_face + len(faces) + len(vertices)
    numbers = np.hstack(
        [
            _numbers(cells, edges.vertices, edges.numbers),
            _numbers(cells, faces, np.arange(first_face, first_vertex)),
            _numbers(cells, vertices[:, None], np.arange(first_vertex, count)),
        ]
    )
    moved = (numbers >= 0).any(axis=1)
    if not 0 < moved.sum() <= _MAX_MOVED_CELLS:
        return fit, moved
    cells, numbers = cells[moved], numbers[moved]

    samples, nodes = lagrange_points(n, _SAMPLE_DEGREE[n]), barycentric(lagrange_points(n, degree))
    pairs, triples = (list(combinations(range(n + 1), size)) for size in (2, 3))
    bends = sum(blend(cells, part, degree, nodes) for part in fit.bends)
    # In a cell's own coordinates, in which its straight sides are the axes, J = det(I + ∇d).
    to_own = np.linalg.pinv(points[cells[:, 1:]] - points[cells[:, :1]])
    # The axes are [direction, sample, component, cell], and [direction, sample, shape].
    # The last sample stands for the straight cell, which only its vertices change.
    gradients = np.pad(lagrange_gradients(degree, samples), ((0, 0), (0, 1), (0, 0)))
    maps = np.tensordot(gradients, (bends @ to_own).transpose(1, 2, 0), 1)
    maps += np.eye(n)[:, None, :, None]
    shapes = gradients @ np.hstack(
        [4 * nodes[:, pairs].prod(2), 27 * nodes[:, triples].prod(2), nodes]
    )
    shapes[:, -1, -n - 1 :] = shapes[:, 0, -n - 1 :]
    # J is measured against the opening, and nothing can be asked of it where that is zero.
    openings = contacts.openings(cells, barycentric(samples))
    weights = np.vstack([openings > CLOSED, np.full(len(cells), _STRAIGHT_WEIGHT)])
    scales = weights / np.pad(openings, ((0, 1), (0, 0)), constant_values=1).clip(CLOSED)

    projectors = np.vstack([edges.projectors, np.tile(np.eye(3), (count - first_face, 1, 1))])
    moves = _minimiser(maps, shapes, to_own, numbers, projectors, target * weights, scales)
    shifted = points.copy()
    shifted[vertices] += moves[first_vertex:]
    volume_ratios = np.linalg.det((shifted[cells[:, 1:]] - shifted[cells[:, :1]]) @ to_own)
    if volume_ratios.min() > _LEAST_STRAIGHT:
        walls.move_vertices(shifted, model.unit)
    bubble = 27 * inner_points(2, degree).prod(axis=1)
    fit = fit.with_inner(faces, bubble[:, None] * moves[first_face:first_vertex, None])
    # A vertex that has moved has turned its edges too.
    return along_contacts(walls, edges.bent(fit, moves[:first_face]), contacts, model.links), moved


def _numbers(cells: np.ndarray, parts: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The number of each cell's edges, faces or vertices that are among the `parts`, or −1."""
    rows = find_rows(parts, parts_of(cells, parts.shape[1]))
    return np.append(numbers, -1)[rows].reshape(len(cells), -1)


def _minimiser(
    maps: np.ndarray,
    shapes: np.ndarray,
    to_own: np.ndarray,
    numbers: np.ndarray,
    projectors: np.ndarray,
    targets: np.ndarray,
    scales: np.ndarray,
) -> np.ndarray:
    """The values of d that minimise Σ max(0, targets − scales J)², within the `projectors`' ranges.

    `numbers` has the index of the d for each of a cell's `shapes`, or −1 if that is fixed.
    """
    from scipy.optimize import minimize

    # Each d is measured in the lengths that change J by about one on the straight cells.
    products = np.einsum("kse,lse->kle", shapes, shapes)
    squares = np.tensordot(to_own.mT @ to_own, products, 2)
    lengths = np.bincount(numbers.ravel() + 1, squares.ravel())[1:] ** -0.5
    steps, count = lengths[:, None, None] * projectors, len(projectors)
    # Single precision halves the time, and J is needed to two digits.
    maps, shapes, targets, scales = (a.astype(np.float32) for a in (maps, shapes, targets, scales))

    def in_lengths(vectors: np.ndarray) -> np.ndarray:
        return np.einsum("exy,ey->ex", steps, vectors.reshape(count, 3))

    def penalty(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        moves = np.vstack([in_lengths(scaled), np.zeros(3)])[numbers] @ to_own
        bent = np.tensordot(shapes, moves.transpose(1, 2, 0).astype(np.float32), 1)
        bent += maps
        deficits = targets - scales * determinants_of(bent.swapaxes(1, 2))
        # Few samples fall short. ∂J/∂d is their cofactors times the gradient of the shape.
        samples, cells = np.nonzero(deficits > 0)
        deficits = deficits[samples, cells]
        weights = (deficits * scales[samples, cells])[:, None, None]
        pulls = np.zeros_like(bent)
        pulls[:, samples, :, cells] = weights * _cofactors(bent[:, samples, :, cells])
        terms = np.tensordot(shapes, pulls, ((0, 1), (0, 1))).transpose(2, 0, 1) @ to_own.mT
        gradient = np.zeros((count + 1, 3))
        np.add.at(gradient, numbers, -2 * terms)
        return float(deficits @ deficits), in_lengths(gradient[:-1]).ravel()

    options = {"maxfun": _MAX_EVALUATIONS, "gtol": _GRADIENT_TOLERANCE}
    best = minimize(penalty, np.zeros(3 * count), jac=True, method="L-BFGS-B", options=options)
    return in_lengths(best.x)


def _cofactors(matrices: np.ndarray) -> np.ndarray:
    """∂ det / ∂ entry, for (m, n, n) matrices."""
    if matrices.shape[1] == 3:
        return np.cross(matrices[:, [1, 2, 0]], matrices[:, [2, 0, 1]])
    return matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
