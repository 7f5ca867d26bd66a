"""How singular a Stokes mode can be at the corners and edges of the boundary."""

import numpy as np

from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh

# In a wedge of angle ω between two walls the velocity behaves like r^α, where α is the smallest
# real part of a root of sin(αω) = ±α sin ω, the pressure's own root α = 1 aside.
_ANGLES = np.radians([30, 60, 90, 120, 146, 160, 180, 200, 225, 270, 315, 360])
_EXPONENTS = [8.06, 4.06, 2.74, 2.09, 1.76, 1.29, 1.0, 0.819, 0.674, 0.544, 0.505, 0.5]
_FLAT = 1e-3
"""Radians. A smaller kink is rounding in a file, or the seam between two curved cells."""


def ridge_exponents(mesh: Mesh, walls: np.ndarray, outlets: np.ndarray) -> np.ndarray:
    """α for each of the mesh's vertices in 2D, or edges in 3D. Collective."""
    n = mesh.dim
    ridges = mesh.entities(n - 2)
    on_wall = mesh.touching(walls, n - 2)
    on_outlet = mesh.touching(outlets, n - 2)
    on_boundary = on_wall | on_outlet
    cells = np.unique(np.nonzero(on_boundary[ridges.of_cells])[0])
    angles = np.zeros(ridges.count)
    np.add.at(angles, ridges.of_cells[cells].T, _wedge_angles(mesh, cells))
    ridges.combine(angles)

    exponents = np.full(ridges.count, np.inf)
    bent = on_boundary & (np.abs(angles - np.pi) > _FLAT)
    exponents[bent] = np.interp(angles[bent], _ANGLES, _EXPONENTS)
    # Where a wall meets an outlet, the wedge acts much like one of twice the angle.
    meeting = on_wall & on_outlet
    exponents[meeting] = np.minimum(0.5 * np.pi / angles[meeting], 4) ** 0.8 * 0.87
    return exponents


def spread_to_vertices(mesh: Mesh, exponents: np.ndarray) -> np.ndarray:
    ridges, at_nodes = mesh.entities(mesh.dim - 2), np.full(mesh.nodes.count, np.inf)
    singular = np.flatnonzero(np.isfinite(exponents))
    cells, local = np.divmod(ridges.first_slots[singular], ridges.of_cells.shape[1])
    for ends in simplex.subsimplices(mesh.dim, mesh.dim - 2).T:
        np.minimum.at(at_nodes, mesh.nodes.of_cells[cells, ends[local]], exponents[singular])
    return mesh.nodes.combine(at_nodes, np.minimum).take(mesh.nodes.of_cells.T)


def _wedge_angles(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """(ridges, cells): each cell's angle at its vertices in 2D, along its edges in 3D."""
    n = mesh.dim
    ridges = simplex.subsimplices(n, n - 2)
    inverses = np.repeat(mesh.inverse_jacobians[None, :, :, cells], len(ridges), axis=0)
    if (curved := mesh.patches[cells] >= 0).any():
        jacobians = mesh.curved_jacobians(cells[curved], simplex.corners(n)[ridges].mean(1))
        inverses[..., curved] = np.linalg.inv(jacobians).transpose(1, 2, 3, 0)
    # The two facets at a ridge are opposite the vertices that it leaves out.
    facets = simplex.subsimplices(n, 1)[::-1] if n == 3 else simplex.subsimplices(2, 1)
    normals = np.einsum("rsp,rpic->sirc", simplex.barycentric_gradients(n)[facets], inverses)
    one, other = normals / np.sqrt((normals**2).sum(1, keepdims=True))
    return 2 * np.arctan2(np.linalg.norm(one + other, axis=0), np.linalg.norm(one - other, axis=0))
