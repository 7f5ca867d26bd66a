"""Errors of a steady flow's quantities by dual weighted residuals (Becker and Rannacher).

The flow x_k is solved again with one degree more, and there the adjoint z of each quantity J. To
first order, J(x_k+1) − J(x_k) is the sum of η_T = R_T(x_k; z − Πz) over the cells. The difference
itself gives the error's size, and the η_T where it comes from and how much of it cancels.
"""

from dataclasses import dataclass, replace

import numpy as np

from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.hybridisation import States
from stokes_afem.discretisation.navier_stokes import NavierStokes, added, cell_products
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.estimation.error import wall_errors
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.estimation.waves import phase_squared
from stokes_afem.linear_algebra.cost import Workload
from stokes_afem.linear_algebra.linearised import LinearisedFactors
from stokes_afem.linear_algebra.petsc import Owner
from stokes_afem.mesh import simplex
from stokes_afem.parallel import total
from stokes_afem.solvers.navier_stokes.newton import Diverged, newton

_SAFETY = 2.0
"""The higher degree may itself keep half of the error before the estimate falls short."""
_SCATTER = 0.7
"""The η_T may cancel by chance, unlike the higher degree's. This part of their norm is added."""
_DEGREE_OFFSET, _COVERED = 1.5, 1.4
"""At a ridge with the exponent α, the error falls only like (k + offset)^(−4α), and so is several
times η_T. The safety factor covers that up to the second number.
"""
_SLIGHT = 0.05
"""A wall that turns by 5° has an exponent this near to 1."""
_LEFT, _LEFT_AT_RIDGES = 0.25, 0.85
"""One degree more has left 0.03 to 0.18 of the estimate as its error, and at a ridge up to 0.7 of
what the exponent says. These add a margin.
"""
_RE_ENTRANT, _WAVE_PART = 0.8, 0.2
"""Below this exponent, only this part of a cell's curvature is taken for a wave's. The rest is the
ridge's own. An opening's rim is milder, and a developed flow is smooth there.
"""
_ADDITIVE = ("energies", "missed", "last", "walls")


class Enrichment(Owner):
    """A flow, and the same with one degree more. All methods are collective."""

    def __init__(
        self,
        lower: NavierStokes,
        flow: States,
        higher: NavierStokes,
        tolerance: float,
        reports_higher: bool,
    ) -> None:
        """If the higher degree is to be reported, its errors are extrapolated from the lower's."""
        super().__init__()
        self.reports_higher = reports_higher
        self.lower, self.lower_flow, self.higher = lower, flow, higher
        self.lifted = higher.admissible(higher.resized(flow))
        low, high = lower.residual(flow), higher.residual(self.lifted)
        self._residuals = self.balanced(low, high, self.lifted)
        self._factors, self.has_converged = self.own(LinearisedFactors(higher, higher.system)), True
        with self.building():
            try:
                self.flow = newton(higher, self._factors, self.lifted, tolerance)[0]
            except Diverged:  # One step still shows where the mesh is too coarse.
                speed = higher.top_speed(self.lifted)
                self._factors.factorise(higher.linearised(self.lifted), speed)
                step = self._factors.solve(high)
                self.flow, self.has_converged = added(self.lifted, step, -1), False
        self.reported = (higher, self.flow) if reports_higher else (lower, flow)

    def adjoints(self, derivatives: States, tests: np.ndarray | float = 0.0) -> States:
        """For quantities with these derivatives, besides their tractions against the `tests`."""
        given = self.higher.zeros(derivatives.width)
        given.trace[:] = tests
        right = self.higher.jacobian_times(self._factors.linearisation, given, transposed=True)
        return added(given, self._factors.solve(added(right, derivatives), transposed=True), -1)

    def balanced(self, low: States, high: States, lifted: States) -> States:
        """The residuals of lifted states, less the fluxes between cells, which cancel in any sum.

        Those are the lower degree's residuals, and what convection carries in the highest degree.
        """
        mesh, scheme = self.higher.stokes.mesh, self.higher.stokes.scheme
        convected = (high.trace - self.higher.stokes_part(lifted).trace).view(float)
        top = convected.reshape(len(mesh), mesh.dim + 1, scheme.trace_size, convected.shape[2]).T
        top[:, : self.lower.stokes.scheme.trace_size] = 0
        result = added(high, self.higher.resized(low), -1)
        crossing = (top - mesh.facets.other_side(top)) / 2
        result.trace.view(float)[:] -= crossing.T.reshape(convected.shape)
        return result

    def weighted(self, adjoints: States) -> np.ndarray:
        """The (cells, quantities) η_T of the flow's residual."""
        return cell_products(adjoints, self._residuals)

    def errors(self, differences: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors of quantities whose two values differ so, and each cell's part in them."""
        stokes = self.lower.stokes
        order = stokes.scheme.degree + _DEGREE_OFFSET
        exponents = stokes.boundary.cell_exponents[:, None]
        # A slight kink, as between curved cells, has an exponent near 1 and next to no strength.
        kept = (order / (order + 1)) ** (4 * exponents) * (np.abs(exponents - 1) > _SLIGHT)
        beyond = parts * np.maximum(1 / (_COVERED * (1 - kept)) - 1, 0)
        sums = stokes.mesh.comm.allreduce(beyond.sum(0))
        cells = np.abs(parts + beyond)
        scatter = np.sqrt(total(stokes.mesh.comm, (cells**2).sum(0)))
        errors = _SAFETY * np.abs(differences + sums) + _SCATTER * scatter
        if not self.reports_higher:
            return errors, cells
        left = cells * np.maximum(_LEFT, _LEFT_AT_RIDGES * kept)
        after, before = total(stokes.mesh.comm, np.array([left.sum(0), cells.sum(0)]))
        return errors * after / np.maximum(before, 1e-300), left


@dataclass(frozen=True)
class Sensitivity:
    """What a pair of a field and its adjoint, both of the higher degree, shows on each cell."""

    energies: np.ndarray
    missed: np.ndarray
    """The part of the energies that the lower degree cannot hold."""
    last: np.ndarray
    """The same for the degree below."""
    wavenumbers_squared: np.ndarray
    """Those of the waves that would curve as much across the cells."""
    walls: np.ndarray
    """How far the quantity may move because the walls lie off the true ones."""

    @classmethod
    def of(
        cls, stokes: DiscreteStokes, fields: list[Fields], adjoints: list[Fields]
    ) -> "Sensitivity":
        """Each list holds the real and imaginary parts of one field."""
        mesh, sums = stokes.mesh, []
        degree = stokes.scheme.degree
        firsts = [simplex.polynomial_count(mesh.dim, k) for k in (-1, 0, 1, degree - 1, degree)]
        for parts in (fields, adjoints):
            gradients = [part.deviator() for part in parts]
            squares = sum((g**2).sum((0, 1)) for g in gradients) * mesh.determinants
            walls = sum(wall_errors(stokes, g) for g in gradients)
            sums.append([*(squares[first:].sum(0) for first in firsts), walls])
        energies, linear, curved, last, missed, walls = np.prod(np.sqrt(np.array(sums)), axis=0)
        # A wave's gradient has this ratio of quadratic to linear energy at a wavenumber of 1.
        at_unit = phase_squared(mesh.volumes, mesh.dim, 1.0) / 4
        at_unit /= np.where(stokes.boundary.cell_exponents < _RE_ENTRANT, _WAVE_PART, 1)
        return cls(energies, missed, last, curved / np.maximum(at_unit * linear, 1e-300), walls)

    def __truediv__(self, scale: float) -> "Sensitivity":
        return replace(self, **{name: getattr(self, name) / scale for name in _ADDITIVE})

    def __add__(self, other: "Sensitivity") -> "Sensitivity":
        sums = {name: getattr(self, name) + getattr(other, name) for name in _ADDITIVE}
        misses_more = self.missed > other.missed
        waves = np.where(misses_more, self.wavenumbers_squared, other.wavenumbers_squared)
        return Sensitivity(wavenumbers_squared=waves, **sums)


@dataclass(frozen=True)
class Start:
    fields: np.ndarray
    """The flow's `NavierStokes.coefficients`."""


def estimate_of(
    enrichment: Enrichment,
    errors: np.ndarray,
    rounding: np.ndarray,
    cells: np.ndarray,
    sensitivity: Sensitivity,
    workload: Workload,
) -> Estimate:
    """From relative errors, and the (cells, errors) parts that they come from. Collective."""
    stokes, comm = enrichment.lower.stokes, enrichment.lower.comm
    errors = errors if enrichment.has_converged else np.maximum(errors, 1)
    # An error's cells count in proportion to it, whatever cancels, unless it is at its floor.
    sums = np.maximum(total(comm, cells.sum(0)), 1e-300)
    cells = cells @ (errors * (errors > rounding / 2) / sums)
    # A cell's η_T may be small by chance, so half of the error is shared by what the cells miss.
    errors_sum, missed_sum = total(comm, np.array([cells.sum(), sensitivity.missed.sum()]))
    cells = (cells + sensitivity.missed * errors_sum / max(missed_sum, 1e-300)) / 2
    walls = np.full(len(errors), total(comm, sensitivity.walls.sum()))
    return Estimate(
        stokes=stokes,
        values=np.ones(len(errors)),
        ranges=1 + np.array([-errors, errors]),
        widths=errors + rounding + walls,
        rounding_errors=rounding,
        wall_errors=walls,
        estimator_squared=float(total(comm, cells.sum())),
        indicators=cells,
        cell_errors=cells,
        cell_energies=sensitivity.energies,
        cell_energy_errors=sensitivity.missed,
        cell_wall_errors=sensitivity.walls,
        wavenumber_squared=sensitivity.wavenumbers_squared,
        cell_decays=sensitivity.missed / np.maximum(sensitivity.last, 1e-300),
        workload=workload,
        start=Start(enrichment.higher.coefficients(enrichment.flow)),
    )
