"""How singular a Stokes mode can be at the corners and edges of the boundary."""

import numpy as np

from stokes_afem.geometry import simplex
from stokes_afem.geometry.mesh import Mesh

# In a wedge of angle ω between two walls the velocity behaves like r^α, where α is the smallest
# real part of a root of sin(αω) = ±α sin ω, the pressure's own root α = 1 aside.
_ANGLES = np.radians([30, 60, 90, 120, 146, 160, 180, 200, 225, 270, 315, 360])
_EXPONENTS = [8.06, 4.06, 2.74, 2.09, 1.76, 1.29, 1.0, 0.819, 0.674, 0.544, 0.505, 0.5]
_FLAT = 1e-6


def singular_exponents(mesh: Mesh, walls: np.ndarray) -> np.ndarray:
    """For each cell, the smallest α at any corner or edge that it touches, or inf. Collective."""
    n = mesh.dim
    ridges = mesh.entities(n - 2)
    angles = ridges.sum(_wedge_angles(mesh))
    on_wall = mesh.touching(walls, n - 2)
    on_outlet = mesh.touching((mesh.facet_labels > 0) & ~walls, n - 2)
    exponents = np.interp(angles, _ANGLES, _EXPONENTS)
    exponents[~(on_wall | on_outlet) | (np.abs(angles - np.pi) < _FLAT)] = np.inf
    # Where a wall meets an outlet, the wedge acts much like one of twice the angle.
    meeting = on_wall & on_outlet
    exponents[meeting] = np.minimum(0.5 * np.pi / angles[meeting], 4) ** 0.8 * 0.87

    at_nodes = np.full(mesh.nodes.count, np.inf)
    for ridge, ends in enumerate(simplex.subsimplices(n, n - 2)):
        for end in ends:
            np.minimum.at(
                at_nodes, mesh.nodes.of_cells[:, end], exponents[ridges.of_cells[:, ridge]]
            )
    return mesh.nodes.combine(at_nodes, np.minimum)[mesh.nodes.of_cells].min(1)


def _wedge_angles(mesh: Mesh) -> np.ndarray:
    """(ridges, cells): each cell's angle at its vertices in 2D, along its edges in 3D."""
    n = mesh.dim
    ridges = simplex.subsimplices(n, n - 2)
    normals = np.repeat(mesh.barycentric_gradients[None], len(ridges), axis=0)
    if len(curved := mesh.curved_cells):
        jacobians = mesh.curved_jacobians(curved, simplex.corners(n)[ridges].mean(1))
        gradients = simplex.barycentric_gradients(n) @ np.linalg.inv(jacobians)
        normals[..., curved] = gradients.transpose(1, 2, 3, 0)
    normals /= np.sqrt((normals**2).sum(2, keepdims=True))
    cosines = [
        -np.delete(normal, ridge, axis=0).prod(0).sum(0)
        for normal, ridge in zip(normals, ridges, strict=True)
    ]
    return np.arccos(np.clip(cosines, -1, 1))
