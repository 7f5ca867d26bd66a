"""Putting mesh vertices on the knots of splines, so that each edge follows one smooth arc."""

from itertools import pairwise

import numpy as np

from stokes_afem.input.cad.true_geometry import curve_edges, curve_points
from stokes_afem.input.cad.walls import MAX_DEGREE, fit_curve
from stokes_afem.input.meshing.gmsh_session import GmshNodes

_MAX_SPANS = 1000
_LINE_ELEMENT = 1


def find_breaks(curve: int, tolerance: float) -> np.ndarray | None:
    """Parameters that cut a curve into the longest spans that one polynomial each can follow.

    Gmsh does not tell a spline's knots, but a span that reaches past one stops fitting.
    """
    import gmsh

    start, end = np.ravel(gmsh.model.getParametrizationBounds(1, curve))

    def fits(ends: np.ndarray) -> np.ndarray:
        spans = np.column_stack([np.full(len(ends), breaks[-1]), ends])
        return fit_curve(curve, spans, MAX_DEGREE[2])[1] <= tolerance

    breaks = [start]
    while not fits(np.array([end]))[0]:
        good, bad = breaks[-1], end
        for _ in range(10):
            trials = np.linspace(good, bad, 7)
            first_bad = 1 + int(np.append(fits(trials[1:-1]), False).argmin())
            good, bad = trials[first_bad - 1], trials[first_bad]
        if good == breaks[-1] or len(breaks) > _MAX_SPANS:
            return None
        breaks.append(good)
    return np.array([*breaks, end])


def divide_at_breaks(breaks: dict[int, np.ndarray]) -> None:
    """Replace the mesh of these curves by one as dense that has a node at each break."""
    nodes = GmshNodes()
    meshes = {curve: curve_edges(curve, nodes) for curve in breaks}
    for curve, (edges, parameters) in meshes.items():
        old = np.append(np.sort(parameters.min(axis=1)), parameters.max())
        ranks = np.interp(breaks[curve], old, np.arange(len(old)))
        spans = [np.linspace(a, b, max(1, round(b - a + 0.2)) + 1)[1:] for a, b in pairwise(ranks)]
        inner = np.interp(np.concatenate(spans)[:-1], np.arange(len(old)), old)
        ends = nodes.numbers[edges.ravel()[[parameters.argmin(), parameters.argmax()]]]
        replace_curve_mesh(curve, ends, curve_points(curve, inner), inner)


def replace_curve_mesh(
    curve: int, ends: np.ndarray, points: np.ndarray, parameters: np.ndarray
) -> None:
    """Put new nodes between the two with the numbers `ends`."""
    import gmsh

    numbers = int(gmsh.model.mesh.getMaxNodeTag()) + 1 + np.arange(len(points))
    chain = np.concatenate([[int(ends[0])], numbers, [int(ends[1])]])
    gmsh.model.mesh.clear([(1, curve)])
    gmsh.model.mesh.addNodes(1, curve, numbers, points.ravel(), parameters)
    gmsh.model.mesh.addElementsByType(curve, _LINE_ELEMENT, [], np.repeat(chain, 2)[1:-1])
