"""Evaluating and projecting onto the exact curves and surfaces of Gmsh's current model."""

import gmsh
import numpy as np

from stokes_afem.input.cells.checks import ROUNDING, longest_edges
from stokes_afem.input.meshing.gmsh_session import GmshNodes

_MAX_ITERATIONS = 20
"""The most Gauss-Newton steps. A start on the same facet needs far fewer, and a point that has not
converged by then falls back on Gmsh's search."""
_STEP_TOLERANCE = 3e-6
"""A projection has converged once its step is below this fraction of the facet's size. That last
step is taken in the tangent plane, which is off the surface by about its square."""
_MAX_STEP, _MAX_DISTANCE = 2, 0.5
"""A projection fails if a step, or the distance to the foot point, exceeds these multiples of the
facet's size. It has then diverged, or found another part of the surface."""
_SAMPLES = np.linspace(0.013, 0.987, 17)
"""The fractions of a parameter range at which straightness is tested. They avoid the ends, where a
parametrisation may be singular."""
_FLATNESS = {1: 1e-13, 2: 1e-12}
"""A curve is straight, or a surface flat, below this ratio of its samples' singular values. Both
lie between rounding error and the usual target deviation."""
_COORDINATE_ROUNDING = 1e-15
"""The relative rounding error of coordinates, a few epsilons, which matters far from the origin."""
_PARAMETER_TOLERANCE = 1e-6
"""A node's parameter is wrong if it misses the node by this fraction of the shortest edge. A right
one misses by rounding error, and a wrong one by about an edge."""
_POLE_SIZE = 1e-5
"""A closed curve below this fraction of the model's size is a point, to a CAD file's precision."""
_REVERSAL_MARGIN = 1e-3
"""A curve's ends are swapped only if they then fit better by this fraction of the shortest edge, so
that rounding does not decide it for a closed curve."""


def is_discrete(dimension: int, entity: int) -> bool:
    return gmsh.model.getType(dimension, entity).startswith("Discrete")


def is_straight(dimension: int, entity: int) -> bool:
    """Whether this is a line or a plane, or has no geometry beyond its mesh."""
    kind = gmsh.model.getType(dimension, entity)
    if kind in ("Line", "Plane") or is_discrete(dimension, entity):
        return True
    lower, upper = gmsh.model.getParametrizationBounds(dimension, entity)
    grid = np.stack(np.meshgrid(*[_SAMPLES] * dimension), axis=-1).reshape(-1, dimension)
    # This keeps to the half of the parameters that a three-sided patch uses.
    if kind == "Surface":
        grid[:, 1] *= grid[:, 0]
    points = gmsh.model.getValue(dimension, entity, (lower + grid * (upper - lower)).ravel())
    points = points.reshape(-1, 3)
    sigma = np.linalg.svd(points - points[0], compute_uv=False)
    rounding = _COORDINATE_ROUNDING * np.abs(points).max()
    return bool(sigma[dimension] <= _FLATNESS[dimension] * sigma[0] + rounding)


def is_pole(curve: int) -> bool:
    """Whether the curve is a single point, as at the tip of a cone."""
    if len(set(gmsh.model.getAdjacencies(1, curve)[1])) != 1 or is_discrete(1, curve):
        return False
    points = curve_points(curve, np.interp(_SAMPLES, (0, 1), curve_bounds(curve)))
    width = gmsh.option.getNumber("General.BoundingBoxSize")
    return np.ptp(points, axis=0).max() <= _POLE_SIZE * width


def bounding(dimension: int, entities: list[int], lower: int) -> list[int]:
    """The entities of a lower dimension round these, once for each time that they occur."""
    for above in range(dimension, lower, -1):
        below = gmsh.model.getBoundary([(above, e) for e in entities], False, False)
        entities = [abs(tag) for _, tag in below]
    return entities


def curve_bounds(curve: int) -> tuple[float, float]:
    (start,), (end,) = gmsh.model.getParametrizationBounds(1, curve)
    return start, end


def curve_points(curve: int, parameters: np.ndarray) -> np.ndarray:
    return gmsh.model.getValue(1, curve, parameters.ravel()).reshape(*parameters.shape, 3)


def curve_edges(curve: int, nodes: GmshNodes) -> tuple[np.ndarray, np.ndarray]:
    """The mesh edges on a curve, and the curve's parameter at both ends of each."""
    edges = np.concatenate([np.zeros((0, 2), int), *(b.corners for b in nodes.blocks(1, curve))])
    if len(edges) == 0:
        return edges, np.zeros((0, 2))
    numbers, coordinates, inner = gmsh.model.mesh.getNodes(1, curve)
    width = np.linalg.norm(np.diff(nodes.points[edges], axis=1), axis=2).min()
    # Nodes that were copied from another curve may carry no parameters, or that curve's.
    if len(numbers) and (
        len(inner) != len(numbers)
        or np.abs(curve_points(curve, inner).ravel() - coordinates).max()
        > _PARAMETER_TOLERANCE * width
    ):
        inner = gmsh.model.getParametrization(1, curve, coordinates)
    order = np.argsort(numbers)
    known, inner = nodes.indices(numbers[order]), inner[order]
    is_inner = np.isin(edges, known)
    # Both ends of a closed curve are one node, so their parameters come from the bounds.
    bounds = curve_bounds(curve)
    parameters = np.tile(bounds, (len(edges), 1))
    parameters[is_inner] = inner[np.searchsorted(known, edges[is_inner])]
    between = np.diff(parameters[is_inner.all(axis=1)], axis=1)
    misses = [
        np.linalg.norm(curve_points(curve, ends) - nodes.points[edges], axis=2)[~is_inner].sum()
        for ends in (np.tile(bounds, (len(edges), 1)), np.tile(bounds[::-1], (len(edges), 1)))
    ]
    if between.sum() < 0 or misses[0] > misses[1] + _REVERSAL_MARGIN * width:
        parameters = np.where(is_inner, parameters, bounds[::-1])
    return edges, parameters


class Projector:
    """Closest-point projection onto a surface, by Gauss-Newton iteration.

    Gmsh's own search is slow on splines, noisy in its built-in kernel and coarse on tiny models. So
    it only gives the starting point, and only where no mesh vertex inside the surface can.
    """

    def __init__(self, surface: int, parts: np.ndarray, nodes: GmshNodes) -> None:
        """`parts` has the nodes of the straight edges or faces to project from."""
        self.surface, self.corners = surface, nodes.points[parts]
        self.starts = np.full((len(parts), 2), np.nan)
        numbers, _, parameters = gmsh.model.mesh.getNodes(2, surface)
        if len(numbers) and len(parts) and len(parameters) == 2 * len(numbers):
            known = np.full((len(nodes.points), 2), np.nan)
            known[nodes.indices(numbers)] = parameters.reshape(-1, 2)
            inner = parts[np.arange(len(parts)), np.isnan(known[parts, 0]).argmin(axis=1)]
            rows = np.flatnonzero(~np.isnan(known[inner, 0]))
            centres, sizes = self.corners[rows].mean(axis=1), longest_edges(self.corners[rows])
            _, converged, found = self._iterate(known[inner[rows]], centres, sizes)
            self.starts[rows[converged]] = found[converged]

    def __call__(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Project (rows, k, 3) points that lie near those edges or faces."""
        if points.size == 0:
            return points
        new = rows[np.isnan(self.starts[rows, 0])]
        if len(new):
            self.starts[new] = self._search(self.corners[new].mean(axis=1))[1]
        targets, count = points.reshape(-1, 3), points.shape[1]
        sizes = np.repeat(longest_edges(self.corners[rows]), count)
        feet, done, _ = self._iterate(np.repeat(self.starts[rows], count, axis=0), targets, sizes)
        if not done.all():
            found, starts = self._search(targets[~done])
            polished, converged, _ = self._iterate(starts, targets[~done], sizes[~done])
            feet[~done] = np.where(converged[:, None], polished, found)
        return feet.reshape(points.shape)

    def _search(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        feet, parameters = gmsh.model.getClosestPoint(2, self.surface, points.ravel())
        return feet.reshape(-1, 3), parameters.reshape(-1, 2)

    def _iterate(
        self, parameters: np.ndarray, targets: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The foot points, whether each has converged near its target, and their parameters."""
        feet, done = np.empty_like(targets), np.zeros(len(targets), dtype=bool)
        tolerances = _STEP_TOLERANCE * sizes + ROUNDING * np.abs(targets).max(initial=0)
        active, found = np.arange(len(targets)), parameters.copy()
        for _ in range(_MAX_ITERATIONS):
            if len(active) == 0:
                break
            flat, found[active] = parameters.ravel(), parameters
            feet[active] = gmsh.model.getValue(2, self.surface, flat).reshape(-1, 3)
            tangents = gmsh.model.getDerivative(2, self.surface, flat).reshape(-1, 2, 3)
            (uu, uv), (_, vv) = np.einsum("pkn,pln->klp", tangents, tangents)
            along_u, along_v = np.einsum("pkn,pn->kp", tangents, targets[active] - feet[active])
            # The tangents are dependent at a pole, where a point then fails to converge.
            with np.errstate(all="ignore"):
                steps = np.column_stack([vv * along_u - uv * along_v, uu * along_v - uv * along_u])
                steps /= (uu * vv - uv**2)[:, None]
                shifts = np.einsum("pk,pkn->pn", steps, tangents)
                moves = np.sqrt(np.einsum("pn,pn->p", shifts, shifts))
            feet[active] += shifts
            done[active] = moves <= tolerances[active]
            going = ~done[active] & (moves < _MAX_STEP * sizes[active])
            active, parameters = active[going], (parameters + steps)[going]
        return feet, done & (np.linalg.norm(feet - targets, axis=1) < _MAX_DISTANCE * sizes), found
