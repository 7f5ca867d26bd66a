"""Carrying a level's fields to the next level, where the solver starts from them."""

from dataclasses import replace

import numpy as np

from stokes_afem.adaptivity.problem import Step
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh

_BATCH_ENTRIES = 2**20
"""The restriction matrices are made this many entries at a time, which bounds their memory."""


def step_to(
    stokes: DiscreteStokes, ancestors: np.ndarray | None, estimate: Estimate, error: float
) -> Step:
    """The step from the estimated level to another, as `carried` takes it. Collective."""
    start, old = estimate.start, estimate.stokes.mesh
    stokes, fields = carried(
        start.fields if start else np.zeros((len(old), 1, 0, 0)), old, stokes, ancestors
    )
    return Step(stokes, estimate.workload, error, replace(start, fields=fields) if start else None)


def carried(
    fields: np.ndarray, old: Mesh, stokes: DiscreteStokes, ancestors: np.ndarray | None
) -> tuple[DiscreteStokes, np.ndarray]:
    """Carry (cells, polynomials, fields, components) coefficients to degree k + 1 of another level.

    Its mesh is either the same, or a refinement whose cells have these `ancestors`. A refinement
    comes back spread evenly over the ranks. Collective.
    """
    mesh, fields = stokes.mesh, _restricted(fields, old, stokes, ancestors)
    if ancestors is not None:
        mesh, (fields,) = mesh.balanced(fields)
    # A higher degree adds zeros, which are not worth sending between the ranks.
    missing = simplex.polynomial_count(mesh.dim, stokes.scheme.degree + 1) - fields.shape[1]
    fields = np.pad(fields, [(0, 0), (0, missing), (0, 0), (0, 0)])
    return stokes if mesh is stokes.mesh else stokes.on(mesh), fields


def _restricted(
    given: np.ndarray, old: Mesh, stokes: DiscreteStokes, ancestors: np.ndarray | None
) -> np.ndarray:
    """Restrict (cells, polynomials, fields, components) coefficients to the new cells."""
    _, known, count, components = given.shape
    origins = np.arange(len(old)) if ancestors is None else ancestors
    size = min(simplex.polynomial_count(old.dim, stokes.scheme.degree + 1), known)
    fields = given[:, :size].take(origins, 0)
    if known == 1:  # Constants are the same on every part.
        return fields
    split = np.flatnonzero(np.bincount(origins, minlength=len(old))[origins] > 1)
    for cells in np.array_split(split, 1 + len(split) * known**2 // _BATCH_ENTRIES):
        coefficients = given.take(origins[cells], 0).reshape(len(cells), known, count * components)
        matrices = _restrictions(old, stokes.mesh, cells, origins[cells], known)[:, :size]
        fields[cells] = (matrices @ coefficients).reshape(len(cells), size, count, components)
    return fields


def _restrictions(
    old: Mesh, new: Mesh, cells: np.ndarray, ancestors: np.ndarray, size: int
) -> np.ndarray:
    """Interpolate each ancestor's polynomials on its cell: (cells, cell's, ancestor's)."""
    n, degree = new.dim, simplex.degree_of(new.dim, size)
    offsets = new.coordinates.take(cells, 2) - old.coordinates[:, :1].take(ancestors, 2)
    # The cell's vertices v, then its nodes, in the ancestor's reference coordinates p.
    corners = np.einsum("pic,ivc->vcp", old.inverse_jacobians.take(ancestors, 2), offsets)
    nodes = np.tensordot(simplex.barycentric(simplex.lagrange(n, degree).points), corners, 1)
    basis = simplex.polynomials(degree, nodes.reshape(-1, n)).reshape(size, size, len(cells))
    return (simplex.nodal_matrices(n, degree)[1] @ basis).T
