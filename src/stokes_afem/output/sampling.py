"""What a picture needs, brought to rank 0 at the picture's resolution. All collective."""

import math
from dataclasses import dataclass

import numpy as np

from stokes_afem.eigensolver.spectrum import Mode
from stokes_afem.geometry import simplex
from stokes_afem.geometry.domain import Domain
from stokes_afem.geometry.location import Location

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

    def __init__(self, domain: Domain, normal: int = 2) -> None:
        lower, upper = bounding_box(domain)
        self.normal, self.axes = normal, [axis for axis in range(3) if axis != normal]
        sizes = (upper - lower)[self.axes]
        spacing = np.sqrt(sizes.prod() / (160_000 if domain.dim == 2 else 30_000))
        counts = np.clip(sizes / spacing, 20, 2000).astype(int)
        self.x, self.y = (
            np.linspace(lower[axis], upper[axis], count)
            for axis, count in zip(self.axes, counts, strict=True)
        )
        self.level = _slice_level(domain, normal) if domain.dim == 3 else 0.0
        points = np.full((len(self.y), len(self.x), 3), self.level)
        points[..., self.axes] = np.stack(np.meshgrid(self.x, self.y), axis=-1)
        self._location = Location(domain, points.reshape(-1, 3) if domain.comm.rank == 0 else [])

    def sample(self, mode: Mode) -> Sample:
        velocity, pressure = (
            self._location.evaluate(mode._coefficients(name)) for name in ("velocity", "pressure")
        )
        rows = len(pressure) // len(self.x)
        return Sample(
            velocity.reshape(rows, len(self.x), velocity.shape[1]),
            pressure.reshape(rows, len(self.x)),
            (mode._problem.viscosity * mode.eigenvalue) ** 0.5,
        )


def bounding_box(domain: Domain) -> np.ndarray:
    """(2, n), with curved walls included."""
    points = gathered(domain, _facet_outlines(domain, domain._mesh.facet_labels > 0), extremes=True)
    return domain.comm.bcast(np.array([points.min(0), points.max(0)]) if len(points) else None)


def _slice_level(domain: Domain, axis: int) -> float:
    """A round value near the centroid, unless that would miss the domain."""
    mesh, outline, comm = domain._mesh, domain._outline, domain.comm
    heights = outline.centre[axis] + outline.unit * mesh.corners[:, :, axis]
    centroid = comm.allreduce(mesh.volumes @ heights.mean(1)) / comm.allreduce(mesh.volumes.sum())
    extent = outline.upper[axis] - outline.lower[axis]
    level = round(float(centroid), 1 - math.floor(math.log10(extent))) + 0.0
    if comm.allreduce(int(np.count_nonzero((heights.min(1) <= level) & (level < heights.max(1))))):
        return level
    return float(comm.bcast(heights[:1].mean(1))[0])


def boundary(domain: Domain, facets: np.ndarray) -> np.ndarray:
    """(facets, points, n): the outline of each flagged facet."""
    return gathered(domain, _facet_outlines(domain, facets))


def edges(domain: Domain) -> np.ndarray:
    """(edges, points, 2) of a 2D mesh, each once."""
    mesh = domain._mesh
    flags = np.zeros(mesh.facet_labels.shape, bool)
    flags.flat[mesh.facets.first_slots[mesh.facets.owned]] = True
    return boundary(domain, flags & (mesh.edge_lengths.T > _PIXEL / 4))


def _facet_outlines(domain: Domain, facets: np.ndarray) -> np.ndarray:
    mesh, n = domain._mesh, domain.dim
    steps = np.linspace(0, 1, 9 if mesh.curvature else 2)[:, None]
    if n == 3:
        corners = simplex.corners(2)
        steps = np.vstack(
            [
                a + steps[:-1] * (b - a)
                for a, b in zip(corners, np.roll(corners, -1, 0), strict=True)
            ]
        )
    return domain._outline.centre + domain._outline.unit * mesh.map_facet_points(steps, facets)


def gathered(domain: Domain, rows: np.ndarray, extremes: bool = False) -> np.ndarray:
    if extremes:
        rows = rows.reshape(-1, domain.dim)
        rows = np.array([rows.min(0), rows.max(0)]) if len(rows) else rows
    return np.concatenate(domain.comm.gather(rows) or [rows[:0]])
