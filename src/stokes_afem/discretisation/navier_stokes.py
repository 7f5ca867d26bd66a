"""The steady Navier–Stokes equations in hybridised form. See `elimination` for the symbols.

    L û + Dᵀp − Eᵀf + N_û = −<P n, v̂>        u − E û − Fᵀp − G f = 0
    D û − C p − F f = 0                       f + N_u = (force, v)

A `States` holds either these unknowns, or each cell's part in the equations that they test. Here u
has coefficients on the reference cell's polynomials, and f moments against them, so that a higher
degree only adds entries. Velocities are in units of ν/L, where the domain is 2L long.
"""

import copy
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from stokes_afem.discretisation.convection import Convection, Linearisation
from stokes_afem.discretisation.drives import Drives
from stokes_afem.discretisation.elimination.curved import mass_roots
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.hybridisation import HybridSystem, States, per_component
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.mesh import simplex
from stokes_afem.parallel import largest

type Velocities = Callable[[np.ndarray], np.ndarray]

_DATA_DEGREE = 8
"""A rule adds this to the degree of two polynomials, for the user's formulas and curved walls."""


class NavierStokes:
    """All methods are collective. Antisymmetry planes hold for modes; the flow is symmetric."""

    def __init__(
        self, stokes: DiscreteStokes, drives: Drives, given: Velocities, creeping: bool = False
    ) -> None:
        """`given` is what `drives.velocities` returned for this mesh."""
        mesh, scheme, n = stokes.mesh, stokes.scheme, stokes.mesh.dim
        self.stokes, self.comm, self.given, self.creeping = stokes, mesh.comm, given, creeping
        self.mode_system = self.system = HybridSystem(stokes)
        if stokes.conditions.antisymmetry:
            mirrored = replace(stokes, conditions=stokes.conditions.mirrored())
            self.system = self.mode_system.with_planes_of(mirrored)
        self.convection = Convection(mesh, scheme)

        self.roots = mass_roots(mesh, scheme)
        """R, with the mass matrix R Rᵀ."""
        self.masses, cells = self.roots @ self.roots.mT, self.system.cells
        self.inverse_roots = inverses = np.eye(self.roots.shape[1]) / self.roots[:, :1, :1]
        inverses[mesh.curved_cells] = np.linalg.inv(self.roots[mesh.curved_cells])
        self.cells = cells._replace(
            lift=inverses.mT @ cells.lift,
            compliance=inverses.mT @ cells.compliance @ inverses,
            pressure_lift=per_component(inverses.mT, cells.pressure_lift.mT).mT.copy(),
        )

        self.facet_rule = simplex.quadrature(n - 1, 2 * scheme.degree + _DATA_DEGREE)
        self._lifting = self.facet_moments(given(self.facet_rule[0])[..., None])
        self._loads = self.zeros()
        areas = mesh.area_vectors(self.facet_rule[0], mesh.facet_labels > 0)
        self._loads.trace[:] = self.facet_moments(-(drives.pressures(mesh) * areas.T).T[..., None])
        rule = simplex.quadrature(n, 2 * scheme.degree + _DATA_DEGREE // (n - 1))
        if (forces := drives.forces(mesh, rule[0])) is not None:
            weighted = forces * mesh.integration_weights(rule)[..., None] * mesh.box.unit
            moments = simplex.polynomials(scheme.degree, rule[0]) @ weighted
            self._loads.velocity[:] = moments.reshape(self._loads.velocity.shape)

    def at(self, viscosity: float) -> Self:
        """The same equations for another viscosity, which changes only their unit of speed."""
        other = copy.copy(self)
        other.stokes = replace(self.stokes, viscosity=viscosity)
        return other

    @property
    def speed_unit(self) -> float:
        return self.stokes.viscosity / self.stokes.mesh.box.unit

    def facet_moments(self, values: np.ndarray) -> np.ndarray:
        """From (boundary facets, `facet_rule`'s points, n, m) to (cells, unknowns, m)."""
        mesh, scheme, (points, weights) = self.stokes.mesh, self.stokes.scheme, self.facet_rule
        basis, width = simplex.polynomials(scheme.trace_degree, points) * weights, values.shape[3]
        moments = np.zeros((*mesh.facet_labels.shape, len(basis), mesh.dim * width))
        moments[mesh.facet_labels > 0] = basis @ values.reshape(*values.shape[:2], mesh.dim * width)
        return moments.reshape(len(mesh), (mesh.dim + 1) * scheme.trace_size, width)

    def zeros(self, width: int = 1, kind: type = float) -> States:
        count, pressures, traces = self.cells.divergence.shape
        size = self.stokes.scheme.velocity_size
        return States(*(np.zeros((count, m, width), kind) for m in (traces, pressures, size, size)))

    def resized(self, states: States) -> States:
        """States of another degree on this mesh, cut off or filled up with zeros."""
        result, facets = self.zeros(states.width, states.trace.dtype.type), self.stokes.mesh.dim + 1
        for old, new, parts in zip(states, result, (facets, 1, 1, 1), strict=True):
            old, new = (
                a.reshape(len(a), parts, a.shape[1] // parts, a.shape[2]) for a in (old, new)
            )
            new[:, :, : old.shape[2]] = old[:, :, : new.shape[2]]
        return result

    def admissible(self, flow: States) -> States:
        """The flow with the given velocities on the boundary."""
        free = self.system.gather(self.system.unknowns.owned_part(flow.trace))
        return flow._replace(trace=free + self._lifting / self.speed_unit)

    def coefficients(self, flow: States) -> np.ndarray:
        """Its velocity in the user's units, as (cells, polynomials, 1, n)."""
        shape = len(flow.velocity), self.roots.shape[1], 1, self.stokes.mesh.dim
        return flow.velocity.reshape(shape) * self.speed_unit

    def guess(self, coefficients: np.ndarray | None = None) -> States:
        """A flow near the `coefficients` of any degree, or else at rest but for the boundary."""
        mesh, flow = self.stokes.mesh, self.zeros()
        size = simplex.polynomial_count(mesh.dim, self.stokes.scheme.degree + 1)
        velocity = np.zeros((len(mesh), size, mesh.dim))
        if coefficients is not None:
            velocity[:, : coefficients.shape[1]] = coefficients[:, :size, 0] / self.speed_unit
        flow.velocity[:] = velocity[:, : self.roots.shape[1]].reshape(flow.velocity.shape)
        return self.admissible(flow._replace(trace=self.system.mean_trace(velocity.T)))

    def stokes_part(self, states: States) -> States:
        """The equations without convection or loads, which are symmetric. States may be complex."""
        cells, (trace, pressure, load, velocity) = self.cells, as_real(states)
        lifted = per_component(cells.lift, trace) + per_component(cells.compliance, load)
        parts = (
            per_component(cells.laplacian, trace)
            + cells.divergence.mT @ pressure
            - per_component(cells.lift.mT, load),
            cells.divergence @ trace
            - cells.compressibility @ pressure
            - cells.pressure_lift @ load,
            velocity - lifted - cells.pressure_lift.mT @ pressure,
            load.copy(),
        )
        return States(*(part.view(states.trace.dtype) for part in parts))

    def residual(self, flow: States, with_openings: bool = True, convected: bool = True) -> States:
        """Without the openings' pressures, û's part is the traction on the boundary's facets."""
        residual = self.stokes_part(flow)
        if convected and not self.creeping:
            in_cells, on_facets = self.convection.forces(flow.velocity, flow.trace)
            residual.velocity[:] += in_cells
            residual.trace[:] += on_facets
        residual.velocity[:] -= self._loads.velocity / self.speed_unit**2
        residual.trace[:] -= with_openings * self._loads.trace / self.speed_unit**2
        return residual

    def linearised(self, flow: States) -> Linearisation:
        flow = self.zeros() if self.creeping else flow
        return Linearisation(self.convection, flow.velocity, flow.trace)

    def jacobian_times(
        self, linearisation: Linearisation, states: States, transposed: bool = False
    ) -> States:
        result, real = self.stokes_part(states), as_real(states)
        in_cells, on_facets = linearisation.apply(real.velocity, real.trace, transposed)
        result.velocity.view(float)[:] += in_cells
        result.trace.view(float)[:] += on_facets
        return result

    def inner(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The L² products of two sets of velocities, with no conjugation."""
        products = np.tensordot(left, per_component(self.masses, right), ((0, 1), (0, 1)))
        return np.asarray(self.comm.allreduce(products))

    def norms(self, velocity: np.ndarray) -> np.ndarray:
        return np.sqrt(np.diag(self.inner(velocity.conj(), velocity)).real)

    def orthonormal(self, velocity: np.ndarray) -> np.ndarray:
        """The coefficients whose dot product is that of L²."""
        return per_component(self.roots.mT, velocity.view(float)).view(velocity.dtype)

    def top_speed(self, flow: States) -> float:
        """About the largest mean of a component of the velocity, on a facet or in a cell."""
        n = self.stokes.mesh.dim
        tops = [
            np.abs(flow.trace).max(initial=0),
            np.abs(flow.velocity).max(initial=0) * math.sqrt(n),
        ]
        return largest(self.comm, np.array(tops)) * math.sqrt(n - 1)

    def fields(self, states: States, are_modes: bool = False) -> list[Fields]:
        """Of real states, in normalised units."""
        load = per_component(self.inverse_roots, states.load)
        system = self.mode_system if are_modes else self.system
        return system.fields(states._replace(load=load, velocity=self.orthonormal(states.velocity)))


def as_real(states: States) -> States:
    """Each complex state as two real ones, side by side."""
    return States(*(np.ascontiguousarray(part).view(float) for part in states))


def added(left: States, right: States, factor: complex | np.ndarray = 1.0) -> States:
    return States(*(a + factor * b for a, b in zip(left, right, strict=True)))


def mapped(function: Callable[[np.ndarray], np.ndarray], states: States) -> States:
    return States(*(np.ascontiguousarray(function(part)) for part in states))


def scaled(states: States, factor: complex | np.ndarray) -> States:
    return States(*(factor * part for part in states))


def cell_products(left: States, right: States) -> np.ndarray:
    """(cells, states): each cell's part in the products of states with equations."""
    return functools.reduce(np.add, ((a * b).sum(1) for a, b in zip(left, right, strict=True)))
