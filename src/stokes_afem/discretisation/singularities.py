"""How singular a Stokes mode can be at the corners and edges of the boundary."""

import numpy as np

from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh

_BETWEEN_WALLS = (
    np.radians([30, 60, 90, 120, 146, 160, 180, 200, 225, 270, 315, 360]),
    [8.06, 4.06, 2.74, 2.09, 1.76, 1.29, 1.0, 0.819, 0.674, 0.544, 0.505, 0.5],
)
"""Angles ω, and α at each. In a wedge between two walls the velocity behaves like r^α, where α is
the smallest real part of a root of sin(αω) = ±α sin ω, the pressure's own root α = 1 aside.
"""
_BESIDE_MIRROR = (
    np.radians([30, 45, 60, 75, 90, 105, 120, 135, 150, 180, 225, 315, 360]),
    [7.18, 4.81, 3.63, 2.94, 2, 1.486, 1.149, 0.909, 0.731, 0.5, 0.354, 0.315, 0.25],
)
"""The same between a wall and a symmetry plane, from the roots of sin(2αω) = α sin 2ω."""
_BESIDE_ANTISYMMETRY = (
    np.radians([15, 30, 45, 60, 73, 80, 90, 100, 112.5, 135, 180, 225, 270, 315, 360]),
    [8.06, 4.06, 2.74, 2.09, 1.76, 1.29, 1.0, 0.819, 0.674, 0.544, 0.5, 0.461, 0.333, 0.262, 0.25],
)
"""The same between a wall and an antisymmetry plane, from sin(2αω) = −α sin 2ω."""
_FLAT = 1e-3
"""A kink of fewer radians than this is rounding in a file, or the seam between two curved cells."""


def ridge_exponents(
    mesh: Mesh, walls: np.ndarray, outlets: np.ndarray, *sliding: np.ndarray
) -> np.ndarray:
    """α for each of the mesh's vertices in 2D, or edges in 3D. Collective.

    `sliding`, if given, flags the symmetry planes, the slip walls and the antisymmetry planes.
    """
    n = mesh.dim
    ridges = mesh.entities(n - 2)
    on_wall, on_outlet, *on_sliding = (mesh.touching(f, n - 2) for f in (walls, outlets, *sliding))
    on_boundary = np.any([on_wall, on_outlet, *on_sliding], axis=0)
    cells = np.unique(np.nonzero(on_boundary[ridges.of_cells])[0])
    angles = np.zeros(ridges.count)
    np.add.at(angles, ridges.of_cells[cells].T, _wedge_angles(mesh, cells))
    ridges.combine(angles)

    exponents = np.full(ridges.count, np.inf)
    bent = on_boundary & (np.abs(angles - np.pi) > _FLAT)
    exponents[bent] = np.interp(angles[bent], *_BETWEEN_WALLS)
    meeting = on_wall & on_outlet
    exponents[meeting] = _beside_outlet(angles[meeting])
    if on_sliding:
        on_mirror, on_slip, on_antisymmetry = on_sliding
        sides, at = np.array([on_wall, on_outlet, on_mirror, on_slip]), on_mirror | on_slip
        exponents[at] = _beside_sliding(angles[at], sides[:, at])
        at = on_antisymmetry
        exponents[at] = _beside_antisymmetry(n, angles[at], sides[:, at])
    return exponents


def _beside_outlet(angles: np.ndarray) -> np.ndarray:
    """This is a fit. Between a wall and an outlet, a wedge acts like one of twice the angle."""
    return np.minimum(0.5 * np.pi / angles, 4) ** 0.8 * 0.87


def _beside_sliding(angles: np.ndarray, sides: np.ndarray) -> np.ndarray:
    wall, outlet, mirror, slip = sides
    between = _between_planes(angles, 1)
    by_wall = np.interp(angles, *_BESIDE_MIRROR)
    exponents = np.select([wall, outlet], [by_wall, 0.5 * np.pi / angles], between)
    # Mirror images that close up round the ridge leave no corner, and friction only a mild one.
    images = np.pi / angles / np.where(wall | outlet, 2, 1)
    closes = (np.abs(images - np.rint(images)) < _FLAT) & ~((wall | outlet) & (images > 1.5))
    is_flat = np.abs(angles - np.pi) < _FLAT
    with_friction = np.select([is_flat & mirror, is_flat | mirror], [1, np.inf], 2)
    return np.where(closes, np.where(slip, with_friction, np.inf), exponents)


def _beside_antisymmetry(n: int, angles: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Beside an outlet, α is within 4% of this first-order root of 3 sin(2αω) = α sin 2ω."""
    wall, outlet, mirror, slip = sides
    by_outlet = np.pi / (2 * angles + np.sin(2 * angles) / 3)
    exponents = np.select(
        [wall, outlet, mirror | slip],
        [np.interp(angles, *_BESIDE_ANTISYMMETRY), by_outlet, _between_planes(angles, 0.5)],
        _between_planes(angles, 1),
    )
    is_free = outlet | mirror | slip
    images = np.pi / angles / np.where(wall | is_free, 2, 1)
    if n == 3:  # The velocity along the edge is harmonic, and held on this side only.
        exponents = np.where(is_free, np.minimum(exponents, images), exponents)
    # One image leaves the other side flat. More close up round the ridge only if it is a plane too.
    closes, is_single = np.abs(images - np.rint(images)) < _FLAT, images < 1.5
    return np.select(
        [closes & (is_single | ~(wall | outlet | slip)), closes & slip], [np.inf, 2], exponents
    )


def _between_planes(angles: np.ndarray, first: float) -> np.ndarray:
    """The least |kπ/ω − 1| that is not zero. k counts from 1 between like planes, else from ½."""
    multiples = np.abs(np.pi / angles[:, None] * (first + np.arange(4)) - 1)
    return np.where(multiples > _FLAT, multiples, np.inf).min(1)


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
