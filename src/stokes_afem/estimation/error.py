"""The error of an eigenvalue, from λ − λ_h = a(σ − σ_h, σ − σ_h) − λ_h ‖u − u_h‖².

The second term is known well from u*. The first is a share of ‖g − ∇w‖², where w is a
continuous velocity; the rest of that norm is w's own error. The share depends on the element
and on how smooth the mode can be in the cell, and hardly on the degree or the domain.
"""

import functools
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.problem import Problem
from stokes_afem.eigensolver.petsc import Owner
from stokes_afem.estimation.reconstruction import (
    Reconstruction,
    difference,
    gradient,
    squared_norms,
)
from stokes_afem.estimation.relaxation import Relaxation
from stokes_afem.estimation.residuals import Residuals, pressure_defect
from stokes_afem.mesh import simplex
from stokes_afem.parallel import total

# The share's middle and half-width in cells that are (smooth, mildly singular, singular, curved),
# as measured against known eigenvalues.
_SHARES = {
    ("RT", 2, "lowest"): [(0.43, 0.13), (0.43, 0.13), (0.55, 0.2), (0.3, 0.17)],
    ("RT", 3, "lowest"): [(0.29, 0.1), (0.29, 0.1), (0.35, 0.17), (0.2, 0.2)],
    ("RT", 2, "higher"): [(0.2, 0.17), (0.38, 0.24), (0.51, 0.16), (0.05, 0.2)],
    ("RT", 3, "higher"): [(0.19, 0.09), (0.2, 0.1), (0.38, 0.11), (0.05, 0.12)],
    ("BDM", 2, "lowest"): [(0.03, 0.04), (0.03, 0.04), (0.25, 0.2), (0.03, 0.1)],
    ("BDM", 3, "lowest"): [(0.03, 0.04), (0.03, 0.04), (0.15, 0.15), (0.03, 0.1)],
    ("BDM", 2, "higher"): [(0.02, 0.04), (0.08, 0.1), (0.38, 0.2), (0.02, 0.1)],
    ("BDM", 3, "higher"): [(0.02, 0.04), (0.06, 0.08), (0.22, 0.18), (0.02, 0.1)],
}
_RELAXED_SHARES = {"RT": [(0.5, 0.3), (0.75, 0.25)], "BDM": [(0.1, 0.15), (0.5, 0.3)]}
"""On slender cells that are (smooth, singular), once w is the best there is."""
_SINGULAR = 0.9
_SLENDER = 6
_BEYOND_RINGS = {2: 40, 3: 300}
_WORTH_RELAXING = 0.4
"""The part of ‖g − ∇w‖² that has to lie in slender cells."""
_DOUBT_IN_KNOWN_TERMS = 0.2


@dataclass(frozen=True)
class ModeError:
    """In normalised units."""

    correction: float
    """The expected λ − λ_h."""
    doubt: float
    """How far the true λ − λ_h may be from that."""
    cells: np.ndarray
    """Each cell's part in the error, with no cancellation."""
    energies: np.ndarray
    """‖g‖² on each cell."""
    walls: np.ndarray
    """How far each cell's walls may move λ by lying off the true ones."""


class ErrorEstimator(Residuals, Owner):
    """To be used in a `with` block. All methods are collective."""

    def __init__(self, problem: Problem) -> None:
        Residuals.__init__(self, problem)
        Owner.__init__(self)
        self._slender = self.mesh.aspect_ratios > _SLENDER
        self._singular = problem.boundary.cell_exponents < _SINGULAR
        self._relaxation: Relaxation | None = None

    def error(self, eigenvalue: float, mode: Reconstruction) -> ModeError:
        mesh, scheme = self.mesh, self.problem.scheme
        stress = self._stress_errors(mode)
        velocity = eigenvalue * squared_norms(mesh, mode.raised[:, mode.fields.velocity.shape[1] :])
        pressure = np.zeros(len(mesh))
        if scheme.full:
            pressure = mesh.dim * squared_norms(mesh, pressure_defect(self.problem, mode.fields))
        middle, width = self._stress_shares
        if self._relaxation:
            relaxed = np.array(_RELAXED_SHARES[scheme.family]).T.take(self._singular, 1)
            middle, width = np.where(self._slender, relaxed, (middle, width))
        sums = [middle @ stress, width @ stress, pressure.sum(), velocity.sum()]
        likely, doubt, gained, lost = total(mesh.comm, np.array(sums))
        # The last term is for meshes too coarse for any of this to be asymptotic.
        doubt += _DOUBT_IN_KNOWN_TERMS * (gained + lost) + (likely + lost) ** 2 / eigenvalue
        cells = (middle + width) * stress + pressure + velocity / 2
        return ModeError(
            likely + gained - lost,
            doubt,
            cells,
            squared_norms(mesh, mode.g),
            self._wall_errors(mode),
        )

    def _stress_errors(self, mode: Reconstruction) -> np.ndarray:
        """‖g − ∇w‖² on each cell."""
        mesh = self.mesh
        mismatch = difference(mode.g, gradient(mesh, mode.conforming, self.degree))
        errors = squared_norms(mesh, mismatch)
        if self._relaxation is None:
            # The rings round an edge are slender only along it, where the mode is smooth.
            suspects = self._slender & (
                ~self._singular | (mesh.aspect_ratios > _BEYOND_RINGS[mesh.dim])
            )
            in_slender, in_all = total(mesh.comm, np.array([errors @ suspects, errors.sum()]))
            if in_slender <= _WORTH_RELAXING * in_all:
                return errors
            self._relaxation = self.own(Relaxation(self.problem, self._slender))
        change = gradient(mesh, self._relaxation.correction(mismatch), self.degree)
        return squared_norms(mesh, difference(mismatch, change))

    def _wall_errors(self, mode: Reconstruction) -> np.ndarray:
        """Moving a wall by d changes λ by ∫ d |∂u/∂n|² (Hadamard), so d is weighed by the shear."""
        mesh, errors = self.mesh, np.zeros(len(self.mesh))
        if mesh.curvature:
            cells = mesh.curved_cells[mesh.facet_labels[mesh.curved_cells].any(1)]
            traces = simplex.trace_matrices(mesh.dim, self.degree)
            shears = (
                np.einsum("ftb,ijbc->ijtfc", traces, mode.g[..., cells], optimize=True) ** 2
            ).sum((0, 1, 2))
            integrals = (
                shears * mesh.facet_determinants[:, cells] * (mesh.facet_labels[cells].T > 0)
            )
            errors[cells] = integrals.sum(0) * mesh.curvature.deviations[mesh.patches[cells]]
        return errors

    @functools.cached_property
    def _stress_shares(self) -> np.ndarray:
        scheme = self.problem.scheme
        table = _SHARES[scheme.family, scheme.dim, "higher" if scheme.degree else "lowest"]
        exponents = self.problem.boundary.cell_exponents
        kinds = np.where(self.mesh.patches >= 0, 3, 0)
        kinds[exponents < self.degree] = 1
        kinds[exponents < min(_SINGULAR, 0.75 * self.degree)] = 2
        return np.array(table).T.take(kinds, 1)
