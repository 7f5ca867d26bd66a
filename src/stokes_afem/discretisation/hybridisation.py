"""The hybridised pencil.

A facet velocity û, as a multiplier, replaces the normal continuity of σ. Static condensation then
eliminates σ and u cell by cell, and leaves a system in û and the pressure p. It has exactly the
pencil's eigenvalues, and several times fewer unknowns.
"""

import copy
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stokes_afem import interruption
from stokes_afem.discretisation.elimination import CellMatrices, Elimination, eliminations
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.sliding import facet_masses
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.discretisation.unknowns import Unknowns
from stokes_afem.mesh import simplex
from stokes_afem.parallel import total


class States(NamedTuple):
    """Solutions, exact or not, for some loads. Each array is (cells, unknowns, states)."""

    trace: np.ndarray
    pressure: np.ndarray
    load: np.ndarray
    velocity: np.ndarray

    @property
    def width(self) -> int:
        return self.trace.shape[2]

    def chosen(self, indices: np.ndarray | slice) -> "States":
        return States(*(np.ascontiguousarray(part[:, :, indices]) for part in self))

    def combined(self, weights: np.ndarray) -> "States":
        """One state for each column of the weights."""
        return States(*(np.tensordot(part, weights, 1) for part in self))

    @staticmethod
    def joined(groups: Iterable["States"]) -> "States":
        return States(*(np.concatenate(parts, axis=2) for parts in zip(*groups, strict=True)))


class HybridSystem:
    """The operator T: f ↦ u_h, whose eigenvalues are 1/λ_h. See `elimination` for the symbols.

    Making one is collective, and so is whatever involves its `unknowns`.
    """

    def __init__(self, stokes: DiscreteStokes) -> None:
        mesh, scheme = stokes.mesh, stokes.scheme
        self.stokes, self.comm = stokes, mesh.comm
        free = ~mesh.facets.any(stokes.boundary.holds_velocity)
        self.unknowns = Unknowns([(mesh.facets, free, 1)], scheme.trace_size)
        self.cells = CellMatrices.zeros(scheme, len(mesh))
        self.volumes = np.empty(len(mesh))
        self._batches: list[tuple[slice | np.ndarray, Elimination]] = []
        for batch, elimination in interruption.until_requested(eliminations(mesh, scheme)):
            rows = _as_slice(batch)
            for whole, part in zip(self.cells, elimination.take_matrices(), strict=True):
                whole[rows] = part
            self.volumes[rows] = elimination.volumes
            self._batches.append((rows, elimination))
        interruption.checkpoint(self.comm)
        self.sliding = stokes.boundary.sliding([(mesh.dim - 1, scheme.trace_size // mesh.dim)])
        if stokes.boundary.friction_values:
            self._add_friction()
        diagonal = np.repeat(np.einsum("cii->ci", self.cells.laplacian), mesh.dim, axis=1)
        self.diagonal = self.unknowns.assemble(diagonal)
        """The diagonal of the assembled L."""

    def with_planes_of(self, stokes: DiscreteStokes) -> "HybridSystem":
        """The same cells, under conditions that differ only in the kinds of their mirror planes."""
        other, n = copy.copy(self), stokes.mesh.dim
        other.stokes = stokes
        other.sliding = stokes.boundary.sliding([(n - 1, stokes.scheme.trace_size // n)])
        return other

    def _add_friction(self) -> None:
        """Add <û, v̂>/ℓ to L."""
        mesh, friction = self.stokes.mesh, self.stokes.boundary.friction
        masses = facet_masses(mesh, friction > 0, self.stokes.scheme.trace_degree)
        (cells, facets), size = np.nonzero(friction), masses.shape[1]
        by_facet = self.cells.laplacian.reshape(len(mesh), mesh.dim + 1, size, mesh.dim + 1, size)
        by_facet[cells, facets, :, facets] += friction[cells, facets][:, None, None] * masses

    def gather(self, vectors: np.ndarray) -> np.ndarray:
        """Each cell's û."""
        return self.sliding.project(self.unknowns.gather(vectors))

    def assemble(self, forces: np.ndarray) -> np.ndarray:
        """The transpose of `gather`. It may change the forces."""
        return self.unknowns.assemble(self.sliding.project(forces))

    @property
    def velocity_shape(self) -> tuple[int, int]:
        return len(self.volumes), self.stokes.scheme.velocity_size

    def velocity(self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray) -> np.ndarray:
        """E û + Fᵀ p + G f"""
        velocity = per_component(self.cells.lift, trace)
        velocity += self.local_velocity(pressure, load)
        return velocity

    def local_velocity(self, pressure: np.ndarray, load: np.ndarray) -> np.ndarray:
        """Fᵀ p + G f"""
        velocity = per_component(self.cells.compliance, load)
        if pressure.shape[1] > 1:
            velocity += self.cells.pressure_lift.mT @ pressure
        return velocity

    def local_divergence(self, pressure: np.ndarray, load: np.ndarray) -> np.ndarray:
        """C p + F f"""
        if pressure.shape[1] == 1:
            return np.zeros_like(pressure)
        return self.cells.compressibility @ pressure + self.cells.pressure_lift @ load

    def momentum_residual(self, states: States, viscous: np.ndarray | None = None) -> np.ndarray:
        """Assemble Eᵀ f − L û − Dᵀ p. `viscous` is L û, if that is at hand."""
        forces = per_component(self.cells.lift.mT, states.load)
        forces -= per_component(self.cells.laplacian, states.trace) if viscous is None else viscous
        forces -= product(self.cells.divergence.mT, states.pressure)
        return self.assemble(forces)

    def divergence_residual(self, states: States) -> np.ndarray:
        """D û − C p − F f"""
        local = self.local_divergence(states.pressure, states.load)
        return self.cells.divergence @ states.trace - local

    def guess(self, velocity: np.ndarray, pressure: np.ndarray, eigenvalue: float) -> States:
        """A state near a mode, from polynomials: (n, P_k+1, cells) of u and (q, cells) of p."""
        trace, size = self.mean_trace(velocity), self.cells.compliance.shape[1]
        load = eigenvalue * self.orthonormal(velocity[:, :size])[:, :, None]
        pressure = self.orthonormal(pressure[None])[:, :, None]
        return States(trace, pressure, load, self.velocity(trace, pressure, load))

    def mean_trace(self, velocity: np.ndarray) -> np.ndarray:
        """û as the mean from the two sides of a velocity of (n, P_k+1, cells). Collective."""
        mesh, scheme = self.stokes.mesh, self.stokes.scheme
        n, per_facet = mesh.dim, scheme.trace_size // mesh.dim
        # Axes: component, polynomial, facet, cell.
        restriction = simplex.trace_matrices(n, scheme.degree + 1)[:, :per_facet]
        sides = np.einsum("ftb,ibc->itfc", restriction, velocity, optimize=True)
        means = (sides + mesh.facets.other_side(sides)) * (
            ~self.stokes.boundary.holds_velocity.T / 2
        )
        return self.sliding.project(
            means.T.reshape(len(mesh), (n + 1) * scheme.trace_size, 1).copy()
        )

    def orthonormal(self, field: np.ndarray) -> np.ndarray:
        """Turn (components, polynomials, cells) into (cells, unknowns), roughly if curved."""
        scaled = field * np.sqrt(self.volumes * math.factorial(self.stokes.mesh.dim))
        return scaled.T.reshape(len(self.volumes), len(field) * field.shape[1])

    def fields(self, states: States) -> list[Fields]:
        """u_h and σ_h, with zero mean pressure on each closed piece. Collective."""
        mesh, pressure = self.stokes.mesh, self.without_mean(states.pressure)
        n, k = mesh.dim, self.stokes.scheme.degree
        velocities = np.empty((states.width, n, simplex.polynomial_count(n, k), len(mesh)))
        stresses = np.empty((states.width, n, n, simplex.polynomial_count(n, k + 1), len(mesh)))
        for rows, elimination in self._batches:
            velocities[..., rows], stresses[..., rows] = elimination.fields(
                states.trace[rows], pressure[rows], states.load[rows], states.velocity[rows]
            )
        return list(map(Fields, velocities, stresses))

    def without_mean(self, pressure: np.ndarray) -> np.ndarray:
        """Collective."""
        mesh, closed = self.stokes.mesh, self.stokes.boundary.closed_pieces
        if not closed.any():
            return pressure
        roots = np.sqrt(self.volumes)
        weights = [self.volumes, *(pressure[:, 0].T * roots)]
        sums = np.array([np.bincount(mesh.pieces, row, len(closed)) for row in weights])
        volumes, *integrals = total(self.comm, sums)
        pressure = pressure.copy()
        pressure[:, 0] -= ((closed * np.array(integrals) / volumes)[:, mesh.pieces] * roots).T
        return pressure


def per_component(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Apply each cell's scalar matrix to each component of (polynomials × n, states) vectors."""
    (_, rows, columns), (cells, size, states) = matrices.shape, vectors.shape
    n = size // columns
    result = product(matrices, vectors.reshape(cells, columns, n * states))
    return result.reshape(cells, rows * n, states)


def product(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """`matrices @ vectors`, which NumPy is slow at when there is nothing to sum."""
    if matrices.shape[2] > 1:
        return matrices @ vectors
    return np.einsum("ci,cj->cij", matrices[:, :, 0], vectors[:, 0])


def _as_slice(cells: np.ndarray) -> slice | np.ndarray:
    consecutive = cells[-1] - cells[0] + 1 == len(cells)
    return slice(cells[0], cells[-1] + 1) if consecutive else cells
