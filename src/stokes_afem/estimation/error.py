"""The error of an eigenvalue, from λ − λ_h = a(σ − σ_h, σ − σ_h) − λ_h ‖u − u_h‖².

The second term is known well from Stenberg's u*. The first is ‖g − ∇w‖² times a factor from
`calibration`, where w is the Oswald interpolant of u*. A steady flow's flux has the first alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.estimation import calibration
from stokes_afem.estimation.energy_projection import EnergyProjection
from stokes_afem.estimation.reconstruction import (
    Reconstruction,
    difference,
    gradient,
    squared_norms,
)
from stokes_afem.estimation.residuals import ResidualEstimator, pressure_residual
from stokes_afem.linear_algebra.petsc import Owner
from stokes_afem.mesh import simplex
from stokes_afem.parallel import total

_SLENDER = 6
"""Beyond this aspect ratio, Oswald interpolation can spoil w."""
_BEYOND_LAYERS = {2: 40, 3: _SLENDER}
"""Up to this one, the cells at a corner do not spoil it. Along an edge they can, by ten times."""
_WORTH_PROJECTING = 0.4
"""Projecting costs a factorisation, so this part of ‖g − ∇w‖² must lie in slender cells."""
_MEAN_DEVIATION = 0.5
"""A fitted wall meets the true one at its nodes, so its mean distance is under half its largest."""
_SCATTER = 1.2
"""Away from corners the factors are means, from which a single cell may stray this far. That
matters when a few cells hold the error, as for a mode that the mesh was not adapted to.
"""
_UNCERTAINTY_OF_KNOWN_TERMS = 0.2
"""u* and r are only one order better than what they measure, so their terms may be off by this
part.
"""


@dataclass(frozen=True)
class FieldError:
    """The error of one mode's eigenvalue or one flow's flux, in normalised units."""

    correction: float
    """The exact value is expected to lie this far above the computed one."""
    half_width: float
    """The true difference may be this far from that."""
    cells: np.ndarray
    """Each cell's part in the error, with no cancellation."""
    energies: np.ndarray
    """The energy ‖g‖² of each cell."""
    walls: np.ndarray
    """How far each cell's walls may move λ by lying off the true ones."""
    rounding: float
    """How far rounding in the cells' matrices may move λ."""
    stress_by_kind: np.ndarray
    """‖g − ∇w‖² over this rank's cells of each `calibration.Kind`."""

    def range_of(self, value: float, algebraic_error: float) -> np.ndarray:
        """The ends of the range of the exact value, given the solver's relative error."""
        half_width = self.half_width + value * algebraic_error
        return value + self.correction + np.array([-half_width, half_width])


class ErrorEstimator(ResidualEstimator, Owner):
    """To be used in a `with` block. All methods are collective."""

    def __init__(self, stokes: DiscreteStokes) -> None:
        ResidualEstimator.__init__(self, stokes)
        Owner.__init__(self)
        self._slender = self.mesh.aspect_ratios > _SLENDER
        self._singular = stokes.boundary.cell_exponents < calibration.SINGULAR_EXPONENT
        self._projection: EnergyProjection | None = None
        self._volume_ratios: np.ndarray | float = 1.0
        """Each cell's volume over that of the straight one, on which norms are taken."""
        if self.mesh.curvature:
            weights = self.mesh.integration_weights(simplex.quadrature(self.mesh.dim, 2))
            self._volume_ratios = weights.sum(1) / self.mesh.volumes

    def eigenvalue_error(self, eigenvalue: float, mode: Reconstruction) -> FieldError:
        return self._error(mode, eigenvalue, eigenvalue)

    def flux_error(self, flux: float, flow: Reconstruction) -> FieldError:
        """The computed flux (e, w_h) lies above the exact one, by the first term."""
        error = self._error(flow, flux, 0.0)
        return replace(error, correction=-error.correction)

    def _error(self, mode: Reconstruction, energy: float, eigenvalue: float) -> FieldError:
        mesh, scheme = self.mesh, self.stokes.scheme
        stress = self._stress_errors(mode) + self._friction_errors(mode)
        velocity = eigenvalue * squared_norms(
            mesh, mode.stenberg[:, mode.fields.velocity.shape[1] :]
        )
        velocity *= self._volume_ratios
        pressure = np.zeros(len(mesh))
        if scheme.full:
            pressure = mesh.dim * squared_norms(mesh, pressure_residual(self.stokes, mode.fields))
        kinds = calibration.kinds(self.stokes, self._slender if self._projection else False)
        middle, width = calibration.table(scheme).take(kinds, 1)
        sums = [middle @ stress, width @ stress, pressure.sum(), velocity.sum()]
        likely, half_width, gained, lost = total(mesh.comm, np.array(sums))
        smooth = stress * (kinds == calibration.Kind.SMOOTH)
        sums = [stress**2 @ ~self._singular, (middle - width) @ smooth]
        squares, room_below = total(mesh.comm, np.array(sums))
        scatter = np.hypot(half_width, _SCATTER * np.sqrt(squares)) - half_width
        # A factor cannot be negative. In 3D none has been seen to exceed its range.
        downward, upward = np.clip(room_below, 0, scatter), scatter if mesh.dim == 2 else 0.0
        likely, half_width = likely + (upward - downward) / 2, half_width + (upward + downward) / 2
        # The last term is for meshes too coarse for any of this to be asymptotic.
        half_width += _UNCERTAINTY_OF_KNOWN_TERMS * (gained + lost) + (likely + lost) ** 2 / energy
        cells = (middle + width) * stress + pressure + velocity / 2
        return FieldError(
            likely + gained - lost,
            half_width,
            cells,
            squared_norms(mesh, mode.g),
            wall_errors(self.stokes, mode.g),
            self._rounding_error(mode),
            np.bincount(kinds, stress, len(calibration.Kind)),
        )

    def _rounding_error(self, mode: Reconstruction) -> float:
        """By the inverse inequality, the terms that cancel in the energy are about k² ‖u‖²/h²."""
        weights = (self.degree / self.mesh.thicknesses) ** 2
        cancelling = squared_norms(self.mesh, mode.fields.velocity) @ weights
        return float(np.finfo(float).eps * self.mesh.comm.allreduce(cancelling))

    def _stress_errors(self, mode: Reconstruction) -> np.ndarray:
        """‖g − ∇w‖² on each cell."""
        mesh = self.mesh
        mismatch = difference(mode.g, gradient(mesh, mode.oswald, self.degree))
        errors = squared_norms(mesh, mismatch)
        if self._projection is None:
            is_beyond = mesh.aspect_ratios > _BEYOND_LAYERS[mesh.dim]
            suspects = self._slender & (is_beyond | ~self._singular)
            in_slender, in_all = total(mesh.comm, np.array([errors @ suspects, errors.sum()]))
            if in_slender <= _WORTH_PROJECTING * in_all:
                return errors
            self._projection = self.own(EnergyProjection(self.stokes, self._slender))
        change = gradient(mesh, self._projection.correction(mismatch), self.degree)
        return squared_norms(mesh, difference(mismatch, change))

    def _friction_errors(self, mode: Reconstruction) -> np.ndarray | float:
        """ℓ ‖(g n + w/ℓ) along the wall‖² on each cell's slip walls, which a(·, ·) has too."""
        if not self.stokes.boundary.friction_values:
            return 0.0
        mesh, (cells, facets) = self.mesh, np.nonzero(self.stokes.boundary.friction)
        friction = self.stokes.boundary.friction[cells, facets]
        normals = mesh.unit_normals[facets, :, cells]
        # This takes σ, since g is pulled back on curved cells. Along the wall the two agree.
        force = np.einsum("ijbf,fj->ibf", mode.fields.stress[..., cells], normals)
        force += friction * mode.oswald[..., cells]
        force -= np.einsum("fi,jbf,fj->ibf", normals, force, normals)
        matrices = simplex.trace_matrices(mesh.dim, self.degree)[facets]
        squares = (np.einsum("ftb,ibf->itf", matrices, force) ** 2).sum((0, 1))
        integrals = squares * mesh.facet_determinants[facets, cells]
        return np.bincount(cells, integrals / friction, len(mesh))


def wall_errors(stokes: DiscreteStokes, g: np.ndarray) -> np.ndarray:
    """Moving a wall by d changes λ by ∫ d |∂u/∂n|² (Hadamard), so d is weighed by the shear g."""
    mesh, errors = stokes.mesh, np.zeros(len(stokes.mesh))
    if mesh.curvature:
        cells = mesh.curved_cells[mesh.facet_labels[mesh.curved_cells].any(1)]
        is_curved = (mesh.facet_labels > 0)[cells] & ~stokes.boundary.holds_part[cells]
        traces = simplex.trace_matrices(mesh.dim, simplex.degree_of(mesh.dim, g.shape[2]))
        shears = np.einsum("ftb,ijbc->ijtfc", traces, g[..., cells], optimize=True)
        integrals = (shears**2).sum((0, 1, 2)) * mesh.facet_determinants[:, cells] * is_curved.T
        distances = _MEAN_DEVIATION * mesh.curvature.deviations[mesh.patches[cells]]
        errors[cells] = integrals.sum(0) * distances
    return errors
