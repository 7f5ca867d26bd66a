"""The fields that the bounds are computed from, as polynomials on the split mesh.

For each mode, v is the Scott–Vogelius solution for the load u_h, and τ is the pseudostress for
the load v. All unknowns inside a cell are eliminated first.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stokes_afem.bounds import split
from stokes_afem.discretisation.hybridisation import HybridSystem
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.discretisation.sliding import Sliding
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.discretisation.unknowns import Unknowns
from stokes_afem.linear_algebra.cost import Size
from stokes_afem.linear_algebra.factors import CellFactors
from stokes_afem.linear_algebra.shift_invert import ShiftInvert
from stokes_afem.mesh import simplex

_PENALTY = 1e8
"""This is large, so that few steps of iterative refinement remove the divergence in any domain."""
_MOST_CORRECTIONS = 30
"""Each step at least halves the divergence, so this many gain nine digits at the worst."""
_STRESS_RESIDUAL = 1e-8
"""Iterative refinement goes on to rounding. If it ends above this, another penalty is tried."""


def trial_degree(scheme: Scheme) -> int:
    """Few fields are divergence-free in 3D, where one degree more matches σ_h in cost and error."""
    return max(scheme.degree + scheme.dim - 1, scheme.dim)


def velocities(stokes: DiscreteStokes, loads: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Solve for continuous, divergence-free fields that vanish on the walls. Collective.

    A load is (n, P_k, cells), and a field is (n, polynomials, parts).
    """
    mesh, n, degree = stokes.mesh, stokes.mesh.dim, trial_degree(stokes.scheme)
    basis = split.velocity_basis(n, degree)
    edge = len(basis.divergence_integrals)
    jacobians, inverses = (m.transpose(2, 0, 1) for m in (mesh.jacobians, mesh.inverse_jacobians))
    determinants = mesh.determinants[:, None, None]

    # Vectors are mapped by J, which keeps their divergence.
    metric = np.einsum(
        "cab,cpq->capbq", jacobians.swapaxes(1, 2) @ jacobians, inverses @ inverses.swapaxes(1, 2)
    )
    energy = np.tensordot(metric * determinants[..., None, None], _reference_energy(n, degree), 4)
    inner = np.linalg.inv(energy[:, edge:, edge:])
    extension = -inner @ energy[:, edge:, :edge]
    to_reference = np.kron(np.eye(edge // n), inverses)
    condensed = energy[:, :edge, :edge] + energy[:, :edge, edge:] @ extension
    del energy
    walls = stokes.boundary.holds_velocity
    groups = [
        (mesh.entities(d), ~mesh.touching(walls, d), math.comb(degree - 1, d)) for d in range(n)
    ]
    system = _Stokes(
        Unknowns(groups, n),
        stokes.boundary.sliding([(d, count) for d, (_, _, count) in enumerate(groups)]),
        to_reference.mT @ condensed @ to_reference + _friction(stokes, degree),
        -(basis.divergence_integrals @ to_reference)
        * (determinants[:, 0] / np.sqrt(mesh.volumes)[:, None]),
    )
    moments = np.tensordot(basis.coefficients, split.restrictions(n, degree), 2) / (n + 1)

    fields = []
    with CellFactors(system.unknowns, Size.of(stokes).is_bulky) as factors:
        factors.factorise(system.penalised)
        for load in loads:
            along = (jacobians * determinants).swapaxes(1, 2) @ load.transpose(2, 0, 1)
            pushes = np.tensordot(along, moments[:, :, : load.shape[1]], ((1, 2), (1, 2)))
            on_edge = pushes[:, :edge] + _times(extension.swapaxes(1, 2), pushes[:, edge:])
            trace = system.solved(factors, _times(to_reference.swapaxes(1, 2), on_edge))
            outer = _times(to_reference, trace)
            weights = np.hstack([outer, _times(extension, outer) + _times(inner, pushes[:, edge:])])
            field = np.einsum(
                "cia,casb->ibcs", jacobians, np.tensordot(weights, basis.coefficients, 1)
            )
            fields.append(field.reshape(*field.shape[:2], len(mesh) * (n + 1)))
    return fields


@functools.cache
def _reference_energy(n: int, degree: int) -> np.ndarray:
    gradients = split.velocity_basis(n, degree).gradients
    return np.tensordot(gradients, gradients, (3, 3)).transpose(1, 2, 4, 5, 0, 3).copy()


def _friction(stokes: DiscreteStokes, degree: int) -> np.ndarray | float:
    """<v, w>/ℓ on each cell's slip walls, for the Lagrange nodes on its boundary."""
    if not stokes.boundary.friction_values:
        return 0.0
    mesh, n = stokes.mesh, stokes.mesh.dim
    outer = simplex.polynomial_count(n, degree) - math.comb(degree - 1, n)
    to_coefficients = simplex.nodal_matrices(n, degree)[1][:, :outer]
    traces = simplex.trace_matrices(n, degree) @ to_coefficients
    weights = stokes.boundary.friction * mesh.facet_determinants.T
    return np.kron(np.tensordot(weights, traces.mT @ traces, 1), np.eye(n))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("cij,cj->ci", matrices, vectors)


@dataclass(frozen=True)
class _Stokes:
    """K v + Bᵀ p = b, B v = 0, as cell matrices, with an orthonormal constant p on each cell."""

    unknowns: Unknowns
    sliding: Sliding
    stiffness: np.ndarray
    divergence: np.ndarray

    def penalised(self, cells: slice) -> np.ndarray:
        rows = self.divergence[cells]
        matrices = self.stiffness[cells] + _PENALTY * rows[:, :, None] * rows[:, None]
        return self.sliding.constrain(matrices, cells)

    def solved(self, factors: CellFactors, pushes: np.ndarray) -> np.ndarray:
        """Solve by iterative refinement, until the divergence stops falling."""
        trace, (pressure, flux) = np.zeros_like(pushes), np.zeros((2, len(pushes), 1))
        previous = np.inf
        for _ in range(_MOST_CORRECTIONS):
            forces = pushes - _times(self.stiffness, trace)
            forces -= self.divergence * (pressure + _PENALTY * flux)
            right = self.unknowns.assemble(self.sliding.project(forces))
            change = factors.solve(right[:, None])[:, 0]
            change = self.sliding.project(self.unknowns.gather(change))
            trace += change
            pressure += _PENALTY * (flux + (self.divergence * change).sum(1, keepdims=True))
            flux = (self.divergence * trace).sum(1, keepdims=True)
            size = self.unknowns.comm.allreduce(float(np.vdot(flux, flux)))
            if not size < previous / 4:
                break
            previous = size
        return trace


def stresses(stokes: DiscreteStokes, loads: Sequence[np.ndarray]) -> list[np.ndarray]:
    """τ in H(div) with div τ = −v for each v: (n, n, polynomials, parts). Collective.

    The hybridised solver balances v's projection onto P_k, and a local lift the small rest.
    """
    mesh, n, degree = stokes.mesh, stokes.mesh.dim, trial_degree(stokes.scheme)
    scheme = Scheme(n, "RT", stokes.scheme.degree, "reduced")
    system = HybridSystem(replace(stokes, scheme=scheme))
    onto_parts = split.restrictions(n, degree)[:, :, : scheme.velocity_size // n]
    lift = split.divergence_lift(n, degree)
    fields = []
    with ShiftInvert(system, _STRESS_RESIDUAL) as operator:
        operator.shift_to(0.0)
        for load in loads:
            v = load.reshape(*load.shape[:2], len(mesh), n + 1).transpose(2, 0, 3, 1)
            projection = np.tensordot(v, onto_parts, 2) / (n + 1)
            rest = v - np.tensordot(projection, onto_parts, (2, 2))
            orthonormal = projection.swapaxes(1, 2) * np.sqrt(mesh.determinants)[:, None, None]
            coarse = orthonormal.reshape(*system.velocity_shape, 1)
            stress = system.fields(operator.solve_closely(coarse))[0].stress

            lifted = np.tensordot(rest.reshape(len(mesh), n, lift.shape[3]), lift, (2, 3))
            field = -np.einsum("jpc,cipsb->ijbcs", mesh.jacobians, lifted)
            parts = split.restrictions(n, degree + 1)[:, :, : stress.shape[2]]
            field += np.tensordot(stress, parts, (2, 2)).transpose(0, 1, 4, 2, 3)
            fields.append(field.reshape(*field.shape[:3], len(mesh) * (n + 1)))
    return fields
