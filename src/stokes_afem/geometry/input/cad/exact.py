"""Points on the true curves and surfaces of Gmsh's current model."""

import numpy as np

from ..gmsh_session import GmshNodes


def is_straight(dimension: int, entity: int) -> bool:
    """Whether this is a line or a plane, or has no geometry beyond its mesh."""
    import gmsh

    kind = gmsh.model.getType(dimension, entity)
    if kind in ("Line", "Plane") or kind.startswith("Discrete"):
        return True
    lower, upper = gmsh.model.getParametrizationBounds(dimension, entity)
    fractions = np.linspace(0.013, 0.987, 17)
    if dimension == 1:
        points = curve_points(entity, lower[0] + fractions * (upper[0] - lower[0]))
        spread = np.linalg.svd(points - points[0], compute_uv=False)
        return bool(spread[1] <= 1e-13 * spread[0] + 1e-15 * np.abs(points).max())
    grid = np.stack(np.meshgrid(fractions, fractions), axis=-1).reshape(-1, 2)
    # The square keeps to the half of the parameters that a three-sided patch uses.
    if kind == "Surface":
        grid[:, 1] *= grid[:, 0]
    points = gmsh.model.getValue(2, entity, (lower + grid * (upper - lower)).ravel())
    points = points.reshape(-1, 3)
    spread = np.linalg.svd(points - points[0], compute_uv=False)
    return bool(spread[2] <= 1e-12 * spread[0] + 1e-15 * np.abs(points).max())


def curve_points(curve: int, parameters: np.ndarray) -> np.ndarray:
    import gmsh

    return gmsh.model.getValue(1, curve, parameters.ravel()).reshape(*parameters.shape, 3)


def curve_edges(curve: int, nodes: GmshNodes) -> tuple[np.ndarray, np.ndarray]:
    """The mesh edges on a curve, and the curve's parameter at both ends of each."""
    import gmsh

    edges = np.concatenate([np.zeros((0, 2), int), *(b.corners for b in nodes.blocks(1, curve))])
    if len(edges) == 0:
        return edges, np.zeros((0, 2))
    numbers, coordinates, inner = gmsh.model.mesh.getNodes(1, curve)
    width = np.linalg.norm(np.diff(nodes.points[edges], axis=1), axis=2).min()
    # Nodes that were copied from another curve may carry no parameters, or that curve's.
    if len(numbers) and (
        len(inner) != len(numbers)
        or np.abs(curve_points(curve, inner).ravel() - coordinates).max() > 1e-6 * width
    ):
        inner = gmsh.model.getParametrization(1, curve, coordinates)
    order = np.argsort(numbers)
    known, inner = nodes.indices(numbers[order]), inner[order]
    is_inner = np.isin(edges, known)
    # Both ends of a closed curve are one node, so their parameters come from the bounds.
    bounds = np.ravel(gmsh.model.getParametrizationBounds(1, curve))
    parameters = np.tile(bounds, (len(edges), 1))
    parameters[is_inner] = inner[np.searchsorted(known, edges[is_inner])]
    between = np.diff(parameters[is_inner.all(axis=1)], axis=1)
    misses = [
        np.linalg.norm(curve_points(curve, ends) - nodes.points[edges], axis=2)[~is_inner].sum()
        for ends in (np.tile(bounds, (len(edges), 1)), np.tile(bounds[::-1], (len(edges), 1)))
    ]
    if between.sum() < 0 or misses[0] > misses[1] + 1e-3 * width:
        parameters = np.where(is_inner, parameters, bounds[::-1])
    return edges, parameters


def project(surface: int, points: np.ndarray) -> np.ndarray:
    """The closest points on a surface."""
    import gmsh

    if points.size == 0:
        return points
    return gmsh.model.getClosestPoint(2, surface, points.ravel())[0].reshape(points.shape)
