"""Lengths for a Reynolds number, in the mesh's units. None depends on the axes. All collective."""

import numpy as np

from stokes_afem.discretisation.inlets import BoundaryPart
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.input.cells.polynomials import lattice
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh

_POINTS, _DIRECTIONS = 20_000, 200
"""These give a ball's diameter to four digits, in a hundredth of a second."""
_THIN = 1e-5
"""A part with less extent than this is flat, even in single precision."""


def width(mesh: Mesh, flags: np.ndarray) -> float:
    """The facets' least extent along their own normals, or if flat their hydraulic diameter."""
    n, comm = mesh.dim, mesh.comm
    vectors = np.vstack(comm.allgather(mesh.area_vectors(np.full((1, n - 1), 1 / n), flags)[:, 0]))
    sizes = np.linalg.norm(vectors, axis=1)
    normals = (vectors / sizes[:, None])[np.argsort(-sizes)[:_DIRECTIONS]]
    steps = int(np.ceil((_POINTS / len(sizes)) ** (1 / (n - 1))))
    points = mesh.map_facet_points(lattice(n - 1, steps), flags).reshape(-1, n)
    reaches = [(points @ normal).max(initial=-np.inf) for normal in (*normals, *-normals)]
    extent = np.max(comm.allgather(reaches), axis=0).reshape(2, -1).sum(0).min()
    return float(extent) if extent > _THIN else hydraulic_diameter(mesh, flags)


def hydraulic_diameter(mesh: Mesh, flags: np.ndarray) -> float:
    """4 area / perimeter of flat facets, or in 2D their length. It is 0 if they have no rim."""
    part = BoundaryPart(mesh, flags, 2)
    vectors = part.area_vectors.sum(1)
    areas = np.linalg.norm(vectors, axis=1)
    # The normals at a ridge add up to 2 inside, to 1 on the rim, and to 0 at the edge of a slit.
    sums = np.zeros((part.ridges.max() + 1, mesh.dim))
    np.add.at(sums, part.ridges, (vectors / areas[:, None])[:, None])
    rim = part.ridge_weights[np.linalg.norm(sums, axis=1)[part.ridges] < 1.5].sum()
    return float(2 * (mesh.dim - 1) * areas.sum() / rim) if rim else 0.0


def hydraulic_width(stokes: DiscreteStokes) -> float:
    """The same for the domain, from its volume and walls: a channel's width, a pipe's diameter."""
    mesh, n = stokes.mesh, stokes.mesh.dim
    points, weights = simplex.quadrature(n - 1, 4)
    areas = np.linalg.norm(mesh.area_vectors(points, mesh.facet_labels > 0), axis=2) @ weights
    walls = (stokes.boundary.holds_velocity | (stokes.boundary.friction > 0))[mesh.facet_labels > 0]
    volume = mesh.comm.allreduce(mesh.integration_weights(simplex.quadrature(n, 4)).sum())
    return float(2 * (n - 1) * volume / (mesh.comm.allreduce(areas[walls].sum()) or mesh.surface))
