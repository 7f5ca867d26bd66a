"""Checks of the trial fields themselves, which know nothing of how they were made."""

import numpy as np

from stokes_afem.discretisation.boundary import Boundary
from stokes_afem.estimation.reconstruction import difference, gradient, squared_norms
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.parallel import total

LARGEST_DEFECT = 1e-9
"""A relative defect above this is more than rounding."""


class HypothesisError(Exception):
    """The theorem does not apply. The message says why."""


def checked_defect(
    mesh: Mesh, boundary: Boundary, degree: int, v: np.ndarray, tau: np.ndarray
) -> float:
    """The largest relative defect. Collective.

    Each norm scales as the defect's effect on the bounds does, but does not bound it: that would
    take the domain's inf-sup constant, the cells' shapes, and the sum's own rounding.
    """
    slopes = gradient(mesh, v, degree)
    momentum_residual = difference(np.einsum("ijjbc->ibc", gradient(mesh, tau, degree + 1)), -v)
    # Scaled normals, so that these are the fluxes through the facets.
    normals = mesh.barycentric_gradients * mesh.determinants
    fluxes = np.einsum("ijbfc,fjc->ibfc", _traces(mesh, tau, degree + 1), normals)
    traces, inside = _traces(mesh, v, degree), mesh.facet_labels.T == 0
    jumps = (traces - mesh.facets.other_side(traces)) * inside + traces * boundary.holds_velocity.T
    jumps += _held_part(boundary, traces)
    leaks = (fluxes + mesh.facets.other_side(fluxes)) * inside + fluxes * boundary.holds_traction.T
    leaks += (fluxes - _held_part(boundary, fluxes)) * boundary.mirrors.T
    size = mesh.diameters ** (mesh.dim - 2)
    squares = [
        squared_norms(mesh, np.trace(slopes)),
        (jumps**2).sum((0, 1, 2)) * size,
        squared_norms(mesh, momentum_residual) * mesh.diameters**2,
        (leaks**2).sum((0, 1, 2)) / size,
        squared_norms(mesh, slopes),
        squared_norms(mesh, tau),
    ]
    sums = total(mesh.comm, np.sum(squares, axis=1))
    defects = np.sqrt(sums[:4] / sums[[4, 4, 5, 5]])
    failures = [
        "a trial velocity is not divergence-free",
        "a trial velocity is not continuous or does not keep to the walls",
        "a trial stress does not satisfy div τ = −v",
        "a trial stress is not in H(div) or has a traction where there is none",
    ]
    for defect, failure in zip(defects, failures, strict=True):
        if not defect <= LARGEST_DEFECT:
            raise HypothesisError(f"{failure} (relative defect {defect:.1e})")
    return float(defects.max())


def on_slip_walls(
    mesh: Mesh, boundary: Boundary, degree: int, v: np.ndarray, tau: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """v/√ℓ and the tangential part of √ℓ τn, as rows whose dot products are integrals."""
    cells, facets = np.nonzero(boundary.friction)
    friction, sizes = boundary.friction[cells, facets], mesh.facet_determinants[facets, cells]
    tractions = np.einsum("ijbfc,fjc->ibfc", _traces(mesh, tau, degree + 1), mesh.unit_normals)
    tractions -= _held_part(boundary, tractions)
    return (
        (_traces(mesh, v, degree)[..., facets, cells] * np.sqrt(sizes * friction)).ravel(),
        (tractions[..., facets, cells] * np.sqrt(sizes / friction)).ravel(),
    )


def _held_part(boundary: Boundary, traces: np.ndarray) -> np.ndarray:
    """The part of (n, facet polynomials, facets, cells) vectors in the `held_directions`."""
    (cells, facets), part = np.nonzero(boundary.holds_part), np.zeros_like(traces)
    part.T[cells, facets] = traces.T[cells, facets] @ boundary.held_directions
    return part


def _traces(mesh: Mesh, field: np.ndarray, degree: int) -> np.ndarray:
    """(..., facet polynomials, facets, cells)"""
    return np.moveaxis(simplex.trace_matrices(mesh.dim, degree) @ field[..., None, :, :], -3, -2)
