"""The terms of the paper's estimators θ and η, for g = dev σ_h and r = p_h + tr σ_h/n."""

import functools
import itertools
import math

import numpy as np

from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.estimation.reconstruction import (
    Reconstruction,
    Reconstructor,
    difference,
    gradient,
    squared_norms,
)
from stokes_afem.mesh import simplex


def term_unit(stokes: DiscreteStokes, name: str) -> float:
    """The factor that takes a term from the normalised problem to the user's."""
    if name in ("postprocessing", "gradient"):
        return 1.0
    return (stokes.viscosity if name.startswith("pressure") else 1) ** 2 / stokes.mesh.box.unit**2


def pressure_residual(stokes: DiscreteStokes, fields: Fields) -> np.ndarray:
    """The residual r, which is the part of tr σ_h/n beyond the pressure's degree."""
    r = np.trace(fields.stress) / stokes.scheme.dim
    r[: fields.velocity.shape[1]] = 0
    return r


class ResidualEstimator(Reconstructor):
    def terms(self, mode: Reconstruction) -> dict[str, np.ndarray]:
        """Compute each term of θ_T² or η_T² on each cell. Collective."""
        mesh, n, fields, g, u = self.mesh, self.mesh.dim, mode.fields, mode.g, mode.fields.velocity
        # The paper's average is of second order only, and would hold higher degrees back.
        smooth = self.patch_average(u) if self.degree == 1 else mode.oswald
        h_squared = mesh.diameters**2
        slopes = gradient(mesh, g, self.degree)
        curl = [slopes[:, i, j] - slopes[:, j, i] for i, j in itertools.combinations(range(n), 2)]
        mismatch = difference(g, gradient(mesh, u, self.degree - 1)) if self.degree > 1 else g
        tangential = np.einsum("ijbfc,tjfc->itbfc", self._traces(g), self._tangents)
        terms = {
            "postprocessing": squared_norms(mesh, difference(smooth, u)),
            "gradient": h_squared * squared_norms(mesh, mismatch),
            "curl": h_squared * squared_norms(mesh, np.array(curl)),
        }
        terms["jump"], terms["boundary"] = self._facet_terms(tangential)
        if self.stokes.boundary.has_sliding:
            cells, facets = np.nonzero(self.stokes.boundary.holds_part)
            held = np.einsum(
                "fij,jtbf->itbf",
                self.stokes.boundary.held_directions,
                tangential[..., facets, cells],
            )
            terms["boundary"] += np.bincount(
                cells, (held**2).sum((0, 1, 2)) * self._weights[facets, cells], len(mesh)
            )
        if self.stokes.scheme.full:
            # |curl(rI)|² = (n − 1)|∇r|² and |rI × n|² = (n − 1) r².
            r = pressure_residual(self.stokes, fields)
            terms["pressure"] = squared_norms(mesh, r)
            slope = gradient(mesh, r, self.degree)
            terms["pressure_curl"] = (n - 1) * h_squared * squared_norms(mesh, slope)
            jump, boundary = self._facet_terms(self._traces(r))
            terms["pressure_jump"], terms["pressure_boundary"] = (n - 1) * jump, (n - 1) * boundary
        return terms

    def _traces(self, field: np.ndarray) -> np.ndarray:
        """The field's traces: (..., facet polynomials, facets, cells)."""
        matrices = simplex.trace_matrices(self.mesh.dim, self.degree).swapaxes(0, 1)
        traces = matrices.reshape(-1, matrices.shape[2]) @ field
        return traces.reshape(*field.shape[:-2], *matrices.shape[:2], len(self.mesh))

    def _facet_terms(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Σ h_e ‖[traces]‖² over interior facets, and Σ h_e ‖traces‖² over walls."""
        traces = traces.reshape(math.prod(traces.shape[:-2]), *traces.shape[-2:])
        jumps = self.mesh.facets.other_side(traces)
        jumps -= traces
        inside = (np.einsum("afc,afc->fc", jumps, jumps) * self._weights).sum(0)
        cells, facets = np.nonzero(self.stokes.boundary.holds_velocity)
        on_walls = (traces[:, facets, cells] ** 2).sum(0) * self._weights[facets, cells]
        return inside, np.bincount(cells, on_walls, len(self.mesh)).astype(float)

    @functools.cached_property
    def _tangents(self) -> np.ndarray:
        """Orthonormal tangents, the same from both sides: (n − 1, n, facets, cells)."""
        corners = self.mesh.coordinates[:, simplex.subsimplices(self.mesh.dim, self.mesh.dim - 1).T]
        tangents: list[np.ndarray] = []
        for side in (corners[:, 1:] - corners[:, :1]).swapaxes(0, 1):
            side = side - sum(tangent * (tangent * side).sum(0) for tangent in tangents)
            tangents.append(side / np.sqrt((side**2).sum(0)))
        return np.array(tangents)

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        """(facets, cells): h_e times the facet's measure relative to the reference facet's."""
        mesh = self.mesh
        if mesh.dim == 2:
            return mesh.edge_lengths**2
        edges = simplex.subsimplices(3, 1)
        diameters = [mesh.edge_lengths[(edges != facet).all(1)].max(0) for facet in range(4)]
        return np.array(diameters) * mesh.facet_determinants
