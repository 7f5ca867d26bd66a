"""The convection tensor C_ijk = ((u_j·∇)u_k, u_i) of the modes.

Only one integral over the cells is needed, and for half of the pairs (i, j):

    R_ijk = (u_j × u_i, curl u_k) = C_ijk − C_jik
    F_ijk = ∫_outlets (u_j·n)(u_i·u_k) = C_ijk + C_kji,   as div u_j = 0
    2 C_ijk = R_ijk − R_kij + R_jki + F_ijk + F_jik − F_ikj

So C is skew in i and k by construction where there is no outlet. The velocity is Stenberg's u*,
and the vorticity is that of σ_h. With these the error is of the eigenvalues' order; a continuous
velocity, or the gradient of either, makes it up to 50 times as large.
"""

import itertools

import numpy as np

from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.estimation.reconstruction import Reconstructor
from stokes_afem.linear_algebra import memory
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.parallel import total
from stokes_afem.solvers.eigenpairs.solution import Eigensolution

_POINTS_AT_ONCE = 512
"""This is enough for BLAS to reach its speed, and few enough to stay in the cache."""
_SPARE_DEGREES = 2
"""Quadrature goes this far beyond the square of u*. More does not lower the tensor's error."""


def convection_tensor(solution: Eigensolution) -> np.ndarray:
    """Compute the (modes, modes, modes) tensor in the user's units, on every rank. Collective."""
    stokes, mesh = solution.stokes, solution.stokes.mesh
    modes = solution.fields[: solution.wanted]
    _require_room(solution)
    reconstructor = Reconstructor(stokes)
    # Both are (cells, components, modes, polynomials). A vorticity has a component for each
    # pair of axes a < b, which is ∂_a u_b − ∂_b u_a.
    a, b = np.triu_indices(mesh.dim, 1)
    velocities = np.empty((len(mesh), mesh.dim, len(modes), modes[0].stress.shape[2]))
    vorticities = np.empty((len(mesh), len(a), *velocities.shape[2:]))
    for j, mode in enumerate(modes):
        velocities[:, :, j] = reconstructor.reconstruct(mode).stenberg.transpose(2, 0, 1)
        vorticities[:, :, j] = (mode.stress[b, a] - mode.stress[a, b]).transpose(2, 0, 1)

    tensor = _rotational_form(mesh, velocities, vorticities)
    _to_convective_form(tensor)
    _add_outflow(stokes, velocities, tensor)
    for layer in tensor:  # one at a time, so that there is never a second copy
        layer[:] = total(mesh.comm, layer) * mesh.box.unit ** (-1 - mesh.dim / 2)
    return tensor


def _require_room(solution: Eigensolution) -> None:
    comm, count = solution.stokes.mesh.comm, solution.wanted
    tensor = 8 * count**3
    # The copies of the velocities and vorticities are no larger than the stresses.
    copies = count * comm.allreduce(solution.fields[0].stress.nbytes)
    if not memory.fits(comm, comm.size * tensor + copies):
        raise InputError(
            f"the convection tensor of {count:,} modes needs "
            f"{(tensor + copies / comm.size) / 1e9:,.1f} GB on each rank, "
            "which is more memory than is free: ask for fewer modes"
        )


def _rotational_form(mesh: Mesh, velocities: np.ndarray, vorticities: np.ndarray) -> np.ndarray:
    """R_ijk = Σ_a<b ∫ (u_j,a u_i,b − u_j,b u_i,a) ω_k,ab on this rank's cells; zero for j ≤ i."""
    n, count = velocities.shape[1:3]
    degree = simplex.degree_of(n, velocities.shape[3])
    rule = simplex.quadrature(n, _exactness(n, degree))
    basis, weights = simplex.polynomials(degree, rule[0]), mesh.integration_weights(rule)
    pairs = list(itertools.combinations(range(n), 2))

    def values(coefficients: np.ndarray) -> np.ndarray:
        """(components, modes, points of all the cells)"""
        return np.tensordot(coefficients.transpose(1, 2, 0, 3), basis, 1).reshape(
            *coefficients.shape[1:3], -1
        )

    form = np.zeros((count,) * 3)
    step = max(_POINTS_AT_ONCE // len(rule[1]), 1)
    for start in range(0, len(mesh), step):
        cells = slice(start, start + step)
        u = values(velocities[cells])
        weighted = values(vorticities[cells]) * weights[cells].ravel()
        for (a, b), vorticity in zip(pairs, weighted, strict=True):
            for i in range(count - 1):
                crossed = u[a, i + 1 :] * u[b, i]
                crossed -= u[b, i + 1 :] * u[a, i]
                form[i, i + 1 :] += crossed @ vorticity.T
    return form


def _exactness(n: int, degree: int) -> int:
    """The degree of quadrature for a product of three fields of this degree.

    Past the economical rules, a rule has three times the points. That pays only where the last of
    them falls more than one short of the fields' squares.
    """
    economical = min(3 * degree, 2 * degree + _SPARE_DEGREES, simplex.TABULATED_DEGREE[n])
    return max(economical, 2 * degree - 1)


def _to_convective_form(tensor: np.ndarray) -> None:
    """Turn R into ½(R_ijk − R_kij + R_jki) in place.

    The entries whose least index is i depend only on each other, so each i is a step of its own.
    """
    for i in range(len(tensor)):
        corner = tensor[i:, i:, i:]
        first = corner[0].copy()  # R_ijk, with the axes (j, k)
        last = corner[:, :, 0] - corner[:, :, 0].T  # R_jki
        corner[:, 0] = (first.T - first + last) / 2
        corner[0] = (first.T + first + last) / 2
        corner[:, :, 0] = -corner[0].T


def _add_outflow(stokes: DiscreteStokes, velocities: np.ndarray, tensor: np.ndarray) -> None:
    """Add ½(F_ijk + F_jik − F_ikj) of this rank's outlets and antisymmetry planes."""
    mesh, outlets = stokes.mesh, stokes.boundary.lets_through
    if not outlets.any():
        return
    n, count = velocities.shape[1:3]
    degree = simplex.degree_of(n, velocities.shape[3])
    points, weights = simplex.quadrature(n - 1, 2 * degree + _SPARE_DEGREES)
    areas = mesh.area_vectors(points, outlets) * weights[:, None]
    bases = np.array([simplex.polynomials(degree, x) for x in simplex.facet_points(n, points)])
    cells, facets = np.nonzero(outlets)
    # (modes, n, points of all the facets)
    u = (velocities[cells] @ bases[facets, None]).transpose(2, 1, 0, 3).reshape(count, n, -1)
    fluxes = np.einsum("jap,pa->jp", u, areas.reshape(-1, n))
    for j, flux in enumerate(fluxes):
        half = (u * flux).reshape(count, -1) @ u.reshape(count, -1).T / 2
        tensor[:, j] += half
        tensor[j] += half
        tensor[:, :, j] -= half
