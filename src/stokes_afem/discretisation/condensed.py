"""The pencil, condensed to the facet velocity û and the cells' mean pressures p̄."""

import math
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.elimination import Splitting, eliminations
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.problem import Problem
from stokes_afem.discretisation.skeleton import SkeletonSystem, Unknowns, apply
from stokes_afem.mesh import simplex
from stokes_afem.parallel import total


@dataclass(frozen=True)
class State:
    """A solution for one load, cell by cell; the velocity is E û + G f."""

    trace: np.ndarray
    pressure: np.ndarray
    load: np.ndarray
    velocity: np.ndarray


class CondensedSystem(SkeletonSystem):
    """The operator T: f ↦ u_h, whose eigenvalues are 1/λ_h. See `elimination` for the symbols."""

    def __init__(self, problem: Problem, split: bool = False) -> None:
        """`split` also keeps the `splitting` that the iterative solver needs."""
        mesh, scheme = problem.mesh, problem.scheme
        self.problem = problem
        cells, traces, velocities = (
            len(mesh),
            (mesh.dim + 1) * scheme.trace_size,
            scheme.velocity_size,
        )
        free = ~mesh.facets.any(problem.boundary.holds_velocity)
        super().__init__(
            Unknowns([(mesh.facets, free, 1)], scheme.trace_size),
            np.empty((cells, traces, traces)),
            np.empty((cells, traces)),
            np.empty(cells),
        )
        self.lift = np.empty((cells, velocities, traces))
        self.compliance = np.empty((cells, velocities, velocities))
        self._batches = []
        n, count = mesh.dim, len(mesh) * split
        pressure_degree = scheme.degree if scheme.full else scheme.trace_degree
        moments = simplex.polynomial_count(n, pressure_degree) - 1
        shapes = [(traces // n, traces // n), (moments, traces), (moments, moments)]
        self.splitting = Splitting(*(np.empty((count, *shape)) for shape in shapes))
        for batch, elimination in eliminations(mesh, scheme, split):
            if split:
                for whole, part in zip(self.splitting, elimination.splitting, strict=True):
                    whole[batch] = part
                del elimination.splitting
            for name in ("stiffness", "divergence", "lift", "compliance", "volumes"):
                getattr(self, name)[batch] = getattr(elimination, name)
                if name != "volumes":
                    delattr(elimination, name)
            self._batches.append((batch, elimination))

    @property
    def velocity_shape(self) -> tuple[int, int]:
        return self.lift.shape[0], self.lift.shape[1]

    def pushes(self, load: np.ndarray) -> np.ndarray:
        """Each cell's share of Eᵀ f."""
        return apply(self.lift.swapaxes(1, 2), load)

    def state(self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray) -> State:
        return State(trace, pressure, load, apply(self.lift, trace) + apply(self.compliance, load))

    def guess(self, velocity: np.ndarray, pressure: np.ndarray, eigenvalue: float) -> State:
        """A state near a mode, from its (n, P_k+1, cells) velocity and its mean pressures."""
        mesh, scheme = self.problem.mesh, self.problem.scheme
        n = mesh.dim
        restriction = simplex.trace_matrices(n, scheme.degree + 1)[:, : scheme.trace_size // n]
        sides = restriction.swapaxes(0, 1).reshape(-1, restriction.shape[2]) @ velocity
        sides = sides.reshape(n, scheme.trace_size // n, n + 1, len(mesh))
        means = (sides + mesh.facets.other_side(sides)) * (
            ~self.problem.boundary.holds_velocity.T / 2
        )
        moments = velocity[:, : scheme.velocity_size // n] * np.sqrt(
            self.volumes * math.factorial(n)
        )
        return self.state(
            means.T.reshape(self.divergence.shape),
            pressure,
            eigenvalue * moments.T.reshape(self.velocity_shape),
        )

    def fields(self, state: State) -> Fields:
        """u_h and σ_h, with zero mean pressure on each closed piece. Collective."""
        mesh, closed = self.problem.mesh, self.problem.boundary.closed_pieces
        integrals, volumes = (
            total(self.comm, np.bincount(mesh.pieces, weights, len(closed)))
            for weights in (self.volumes * state.pressure, self.volumes)
        )
        pressure = state.pressure - (closed * integrals / volumes)[mesh.pieces]
        fields = Fields.empty(self.problem.scheme, len(mesh))
        for batch, elimination in self._batches:
            cells = _as_slice(batch)
            fields.velocity[..., cells], fields.stress[..., cells] = elimination.fields(
                state.trace[cells], pressure[cells], state.load[cells], state.velocity[cells]
            )
        return fields


def _as_slice(cells: np.ndarray) -> slice | np.ndarray:
    consecutive = cells[-1] - cells[0] + 1 == len(cells)
    return slice(cells[0], cells[-1] + 1) if consecutive else cells
