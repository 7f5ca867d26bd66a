"""What a picture needs, brought to rank 0 at the picture's resolution. All collective."""

import math
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.mesh import simplex
from stokes_afem.mesh.location import Location
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.output.pictures.views import View
from stokes_afem.parallel import gathered

_PIXEL = 2 / 2500
"""This is a pixel's normalised length in the largest picture. Anything smaller cannot be seen."""
_GRID_POINTS = {2: 160_000, 3: 30_000}
"""A plane has about a point for every few pixels. A 3D mode is shown on three smaller ones."""
_GRID_LINES = (20, 2000)
"""However slender the domain, streamlines need the first of these, and pixels allow the second."""
_POINTS_ON_CURVES = 9
"""With this many points a curved edge looks smooth."""


@dataclass(frozen=True)
class Sample:
    """A field on a plane's grid: (rows, columns) arrays with NaN outside the domain."""

    velocity: np.ndarray
    pressure: np.ndarray
    stress_per_speed: float
    """√(νλ), the size of the viscous stress in a flow of unit speed."""


@dataclass(frozen=True)
class BoundaryLines:
    """A 2D domain's boundary by its conditions, each part as (facets, points, 2)."""

    walls: np.ndarray
    outlets: np.ndarray
    others: np.ndarray
    window: np.ndarray | None = None
    """That of the `View`, if only a part is shown."""

    @classmethod
    def of(cls, stokes: DiscreteStokes, view: View | None = None) -> "BoundaryLines | None":
        """A 3D domain has none."""
        if (mesh := stokes.mesh).dim == 3:
            return None
        walls, outlets = stokes.boundary.holds_velocity, stokes.boundary.holds_traction
        others = outer_facets(mesh) & ~walls & ~outlets
        window = view.window if view else None
        return cls(boundary(mesh, walls), boundary(mesh, outlets), boundary(mesh, others), window)

    @property
    def points(self) -> np.ndarray:
        """They span what is shown."""
        if self.window is not None:
            return self.window
        return np.vstack([self.walls, self.outlets, self.others]).reshape(-1, 2)


class Plane:
    """A regular grid over a 2D domain, or over a slice of a 3D one across the axis `normal`."""

    def __init__(self, mesh: Mesh, normal: int, grid_points: int | None, view: View | None) -> None:
        lower, upper = view.window if view and view.window is not None else bounding_box(mesh)
        self.normal, self.axes = normal, [axis for axis in range(3) if axis != normal]
        sizes = (upper - lower)[self.axes]
        spacing = np.sqrt(sizes.prod() / (grid_points or _GRID_POINTS[mesh.dim]))
        counts = np.clip(sizes / spacing, *_GRID_LINES).astype(int)
        self.x, self.y = (
            np.linspace(lower[axis], upper[axis], count)
            for axis, count in zip(self.axes, counts, strict=True)
        )
        self.level = _slice_level(mesh, normal, view) if mesh.dim == 3 else 0.0
        points = np.full((len(self.y), len(self.x), 3), self.level)
        points[..., self.axes] = np.stack(np.meshgrid(self.x, self.y), axis=-1)
        self._location = Location(mesh, points.reshape(-1, 3) if mesh.comm.rank == 0 else [])

    @property
    def name(self) -> str:
        """The slice's equation, for a title."""
        return f"${'xyz'[self.normal]}$ = {self.level:g}"

    def sample(self, stokes: DiscreteStokes, mode: Fields, eigenvalue: float = 0) -> Sample:
        """With no `eigenvalue`, the field is taken to vary on the scale of the domain."""
        return Sample(
            self._on_grid(mode.in_user_units(stokes, "velocity")),
            self._on_grid(mode.in_user_units(stokes, "pressure")),
            (stokes.viscosity * (eigenvalue or stokes.eigenvalue_unit)) ** 0.5,
        )

    def vorticity(self, mode: Fields) -> np.ndarray:
        """The normalised vorticity of the flow within the plane, as (rows, columns)."""
        a, b = self.axes
        return self._on_grid(mode.stress[b, a] - mode.stress[a, b])

    def _on_grid(self, coefficients: np.ndarray) -> np.ndarray:
        values = self._location.evaluate(coefficients)
        return values.reshape(len(values) // len(self.x), len(self.x), *values.shape[1:])


def planes(mesh: Mesh, grid_points: int | None = None, view: View | None = None) -> list[Plane]:
    """A 2D domain, or a slice of a 3D one across each axis."""
    normals = (2,) if mesh.dim == 2 else (2, 1, 0)
    return [Plane(mesh, normal, grid_points, view) for normal in normals]


def scattered_velocities(stokes: DiscreteStokes, mode: Fields, count: int) -> np.ndarray:
    """(2, points, n): about `count` points spread over the domain, and the velocity there."""
    mesh = stokes.mesh
    counts = np.cumsum(mesh.volumes) * count / mesh.volume
    cells = np.searchsorted(counts, np.arange(0.5, counts.max(initial=0)))
    weights = np.random.default_rng(0).dirichlet(np.ones(mesh.dim + 1), len(cells))
    points = gathered(mesh.comm, np.einsum("cv,cvn->cn", weights, mesh.corners[cells]))
    points = mesh.box.in_user_units(points)
    location = Location(mesh, points)
    velocities = location.evaluate(mode.in_user_units(stokes, "velocity"))
    return np.array([points, velocities])[:, location.inside]


def outer_facets(mesh: Mesh) -> np.ndarray:
    """(cells, n + 1) flags for the boundary and for periodic sides."""
    return (mesh.facet_labels > 0) | mesh.periodic_facets


def bounding_box(mesh: Mesh) -> np.ndarray:
    """The lower and the upper corner, with curved walls included."""
    points = boundary(mesh, outer_facets(mesh)).reshape(-1, mesh.dim)
    return mesh.comm.bcast(np.array([points.min(0), points.max(0)]) if len(points) else None)


def _slice_level(mesh: Mesh, axis: int, view: View | None) -> float:
    """A round value near the centroid or the view's centre, unless that would miss the domain."""
    box, comm = mesh.box, mesh.comm
    heights = box.centre[axis] + box.unit * mesh.corners[:, :, axis]
    centroid = comm.allreduce(mesh.volumes @ heights.mean(1)) / comm.allreduce(mesh.volumes.sum())
    extent = box.upper[axis] - box.lower[axis]
    if view:
        centroid = view.centre[axis]
        extent = extent if view.window is None else np.ptp(view.window[:, axis])
    level = round(float(centroid), 1 - math.floor(math.log10(extent))) + 0.0
    if comm.allreduce(int(np.count_nonzero((heights.min(1) <= level) & (level < heights.max(1))))):
        return level
    return float(comm.bcast(heights[:1].mean(1))[0])


def boundary(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """(facets, points, n): the outline of each flagged facet."""
    n = mesh.dim
    steps = np.linspace(0, 1, _POINTS_ON_CURVES if mesh.curvature else 2)[:, None]
    if n == 3:
        corners = simplex.corners(2)
        sides = zip(corners, np.roll(corners, -1, 0), strict=True)
        steps = np.vstack([a + steps[:-1] * (b - a) for a, b in sides])
    return gathered(mesh.comm, mesh.box.in_user_units(mesh.map_facet_points(steps, facets)))


def edges(mesh: Mesh, window: np.ndarray | None = None) -> np.ndarray:
    """(edges, points, 2) of a 2D mesh, each once. A `window` on it makes shorter ones visible."""
    zoom = 1 if window is None else 2 * mesh.box.unit / np.ptp(window, axis=0).max()
    flags = np.zeros(mesh.facet_labels.shape, bool)
    flags.flat[mesh.facets.first_slots[mesh.facets.owned]] = True
    return boundary(mesh, flags & (zoom * mesh.edge_lengths.T > _PIXEL / 4))
