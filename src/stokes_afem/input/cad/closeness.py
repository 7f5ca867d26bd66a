"""How closely each part of a mesh's walls has to follow the geometry, in Gmsh's lengths."""

from math import factorial

import numpy as np

from stokes_afem.input.cad.bends import parts_of
from stokes_afem.input.cad.sizes import measures
from stokes_afem.input.cad.walls import Fit, Walls
from stokes_afem.input.cells.checks import facet_measures
from stokes_afem.input.cells.topology import find_rows
from stokes_afem.input.description import Closeness

_USUAL_2D = 1e-10
"""The usual deviation in 2D, as a fraction of the bounding box's diagonal. It can be this small
because a high degree costs little on curves."""
_USUAL_3D = 5e-5
"""The usual mean deviation in 3D, as a fraction of the hydraulic diameter. It moves an eigenvalue
by 2e-4 at worst."""
_SLACK = 3
"""A deviation within this factor of the usual one is not worth meshing again."""
_AIM = 0.5
"""Facets are refined until the weighted deviation would be this part of its limit, so that one more
mesh is likely to meet that."""


class Demand:
    """The usual closeness for a first mesh, or the one that a run asks for."""

    def __init__(self, walls: Walls, closeness: Closeness | None, unit: float) -> None:
        self._walls, self._closeness, self._unit = walls, closeness, unit
        n, mesh = walls.dimension, walls.mesh.description
        self._usual = _USUAL_2D * walls.diagonal
        if n == 3:
            volume, surface = measures(mesh)
            self._usual = _USUAL_3D * 4 * volume / surface / unit
        curved = [own for own, _ in walls.curves.values()] + [own.edges for own in walls.patches]
        is_curved = find_rows(np.vstack(curved), parts_of(walls.boundary, 2)) >= 0
        self._facets = walls.boundary[is_curved.reshape(len(walls.boundary), -1).any(axis=1)]
        corners = walls.points[self._facets] @ walls.mesh.frame.axes
        self._areas = facet_measures(corners) / factorial(n - 1)

        self._weights = self._weights_at(self._facets)
        uniform = 1 / max(self._areas @ self._weights, 1e-300)
        self.target = min(self._usual, uniform)
        """The deviation that would do everywhere."""

    def excess(self, fit: Fit) -> float:
        """The weighted deviation, which is 1 at its limit."""
        return float(self._areas * self._weights @ fit.deviations(self._facets))

    def allowed(self, fit: Fit, parts: np.ndarray) -> np.ndarray:
        """The deviation above which these edges, faces or cells have to be made smaller."""
        is_plane, closeness = self._walls.dimension == 2, self._closeness
        if closeness is not None and not callable(closeness):
            return np.full(len(parts), self.target)
        if self.excess(fit) <= 1:
            return np.full(len(parts), _SLACK * self._usual if is_plane else np.inf)
        if closeness is None:
            return np.full(len(parts), _SLACK * self._usual)
        # Cut the errors per area at the level that leaves the aim in all.
        densities = self._weights * fit.deviations(self._facets)
        levels, areas = np.sort(densities), self._areas[np.argsort(densities)]
        sums = np.cumsum(areas * levels) + levels * (areas.sum() - np.cumsum(areas))
        level = np.interp(_AIM, np.append(0, sums), np.append(0, levels))
        allowed = level / self._weights_at(parts).clip(1e-300)
        return allowed.clip(max=_SLACK * self._usual) if is_plane else allowed

    def _weights_at(self, parts: np.ndarray) -> np.ndarray:
        walls, unit = self._walls, self._unit
        if not callable(self._closeness):
            mean = min(self._usual, (self._closeness or np.inf) / unit)
            return np.full(len(parts), 1 / max(mean * self._areas.sum(), 1e-300))
        corners = walls.mesh.description.points[np.searchsorted(walls.mesh.nodes, parts)]
        return self._closeness(corners.mean(axis=1)) * unit**walls.dimension
