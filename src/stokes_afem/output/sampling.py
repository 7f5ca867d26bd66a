"""What a picture needs, brought to rank 0 at the picture's resolution. All collective."""

import math
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.problem import Problem
from stokes_afem.mesh import simplex
from stokes_afem.mesh.location import Location
from stokes_afem.mesh.mesh import Mesh

_PIXEL = 2 / 2500
"""In normalised lengths. Anything smaller cannot be seen."""


@dataclass(frozen=True)
class Sample:
    """A mode on a plane's grid: (rows, columns) arrays with NaN outside the domain."""

    velocity: np.ndarray
    pressure: np.ndarray
    stress_per_speed: float
    """√(νλ), the size of the viscous stress in a flow of unit speed."""


class Plane:
    """A regular grid over a 2D domain, or over a slice of a 3D one across the axis `normal`."""

    def __init__(self, mesh: Mesh, normal: int = 2) -> None:
        lower, upper = bounding_box(mesh)
        self.normal, self.axes = normal, [axis for axis in range(3) if axis != normal]
        sizes = (upper - lower)[self.axes]
        spacing = np.sqrt(sizes.prod() / (160_000 if mesh.dim == 2 else 30_000))
        counts = np.clip(sizes / spacing, 20, 2000).astype(int)
        self.x, self.y = (
            np.linspace(lower[axis], upper[axis], count)
            for axis, count in zip(self.axes, counts, strict=True)
        )
        self.level = _slice_level(mesh, normal) if mesh.dim == 3 else 0.0
        points = np.full((len(self.y), len(self.x), 3), self.level)
        points[..., self.axes] = np.stack(np.meshgrid(self.x, self.y), axis=-1)
        self._location = Location(mesh, points.reshape(-1, 3) if mesh.comm.rank == 0 else [])

    def sample(self, problem: Problem, mode: Fields, eigenvalue: float) -> Sample:
        velocity, pressure = (
            self._location.evaluate(mode.in_user_units(problem, name))
            for name in ("velocity", "pressure")
        )
        rows = len(pressure) // len(self.x)
        return Sample(
            velocity.reshape(rows, len(self.x), velocity.shape[1]),
            pressure.reshape(rows, len(self.x)),
            (problem.viscosity * eigenvalue) ** 0.5,
        )


def bounding_box(mesh: Mesh) -> np.ndarray:
    """(2, n), with curved walls included."""
    points = gathered(mesh, _facet_outlines(mesh, mesh.facet_labels > 0), extremes=True)
    return mesh.comm.bcast(np.array([points.min(0), points.max(0)]) if len(points) else None)


def _slice_level(mesh: Mesh, axis: int) -> float:
    """A round value near the centroid, unless that would miss the domain."""
    box, comm = mesh.box, mesh.comm
    heights = box.centre[axis] + box.unit * mesh.corners[:, :, axis]
    centroid = comm.allreduce(mesh.volumes @ heights.mean(1)) / comm.allreduce(mesh.volumes.sum())
    extent = box.upper[axis] - box.lower[axis]
    level = round(float(centroid), 1 - math.floor(math.log10(extent))) + 0.0
    if comm.allreduce(int(np.count_nonzero((heights.min(1) <= level) & (level < heights.max(1))))):
        return level
    return float(comm.bcast(heights[:1].mean(1))[0])


def boundary(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """(facets, points, n): the outline of each flagged facet."""
    return gathered(mesh, _facet_outlines(mesh, facets))


def edges(mesh: Mesh) -> np.ndarray:
    """(edges, points, 2) of a 2D mesh, each once."""
    flags = np.zeros(mesh.facet_labels.shape, bool)
    flags.flat[mesh.facets.first_slots[mesh.facets.owned]] = True
    return boundary(mesh, flags & (mesh.edge_lengths.T > _PIXEL / 4))


def _facet_outlines(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    n = mesh.dim
    steps = np.linspace(0, 1, 9 if mesh.curvature else 2)[:, None]
    if n == 3:
        corners = simplex.corners(2)
        steps = np.vstack(
            [
                a + steps[:-1] * (b - a)
                for a, b in zip(corners, np.roll(corners, -1, 0), strict=True)
            ]
        )
    return mesh.box.in_user_units(mesh.map_facet_points(steps, facets))


def gathered(mesh: Mesh, rows: np.ndarray, extremes: bool = False) -> np.ndarray:
    if extremes:
        rows = rows.reshape(-1, mesh.dim)
        rows = np.array([rows.min(0), rows.max(0)]) if len(rows) else rows
    return np.concatenate(mesh.comm.gather(rows) or [rows[:0]])
