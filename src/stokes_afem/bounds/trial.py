"""The fields that the bounds are computed from, as polynomials on the split mesh.

For each mode, v is the Scott–Vogelius solution for the load u_h, and τ is the pseudostress for
the load v. All unknowns inside a cell are eliminated first.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stokes_afem.bounds import split
from stokes_afem.discretisation.condensed import CondensedSystem
from stokes_afem.discretisation.problem import Problem
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.discretisation.skeleton import SkeletonSystem, Unknowns, apply
from stokes_afem.eigensolver.direct import PENALTY, Factorisation
from stokes_afem.eigensolver.shift_invert import Factorised
from stokes_afem.parallel import total


def trial_degree(scheme: Scheme) -> int:
    """Few fields are divergence-free in 3D, where one degree more matches σ_h in cost and error."""
    return max(scheme.degree + scheme.dim - 1, scheme.dim)


def velocities(problem: Problem, loads: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Continuous, divergence-free and zero on the walls: each (n, polynomials, parts). Collective.

    A load is (n, P_k, cells).
    """
    mesh, n, degree = problem.mesh, problem.mesh.dim, trial_degree(problem.scheme)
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
    groups = [
        (
            mesh.entities(d),
            ~mesh.touching(problem.boundary.holds_velocity, d),
            math.comb(degree - 1, d),
        )
        for d in range(n)
    ]
    system = SkeletonSystem(
        Unknowns(groups, n),
        to_reference.swapaxes(1, 2) @ condensed @ to_reference,
        -(basis.divergence_integrals @ to_reference) * determinants[:, 0],
        mesh.volumes,
    )
    moments = np.tensordot(basis.coefficients, split.restrictions(n, degree), 2) / (n + 1)

    fields = []
    with Factorisation(system, n, penalty=10 * PENALTY) as factors:
        for load in loads:
            along = (jacobians * determinants).swapaxes(1, 2) @ load.transpose(2, 0, 1)
            pushes = np.tensordot(along, moments[:, :, : load.shape[1]], ((1, 2), (1, 2)))
            on_edge = pushes[:, :edge] + apply(extension.swapaxes(1, 2), pushes[:, edge:])
            trace = _solved(system, factors, apply(to_reference.swapaxes(1, 2), on_edge))
            outer = apply(to_reference, trace)
            weights = np.hstack([outer, apply(extension, outer) + apply(inner, pushes[:, edge:])])
            field = np.einsum(
                "cia,casb->ibcs", jacobians, np.tensordot(weights, basis.coefficients, 1)
            )
            fields.append(field.reshape(*field.shape[:2], len(mesh) * (n + 1)))
    return fields


@functools.cache
def _reference_energy(n: int, degree: int) -> np.ndarray:
    gradients = split.velocity_basis(n, degree).gradients
    return np.tensordot(gradients, gradients, (3, 3)).transpose(1, 2, 4, 5, 0, 3).copy()


def _solved(system: SkeletonSystem, factors: Factorisation, pushes: np.ndarray) -> np.ndarray:
    """Correct until the divergence stops falling."""
    trace, pressure = np.zeros_like(pushes), np.zeros(len(pushes))
    flux, previous = np.zeros(len(pushes)), np.inf
    for _ in range(30):
        changes = factors.correct(pushes - system.forces(trace, pressure), -flux)
        trace, pressure = trace + changes[0], pressure + changes[1]
        flux = system.constraint(trace)
        size = float(total(system.comm, flux @ (flux / system.volumes)))
        if not size < previous / 4:
            break
        previous = size
    return trace


def stresses(problem: Problem, loads: Sequence[np.ndarray]) -> list[np.ndarray]:
    """τ in H(div) with div τ = −v for each v: (n, n, polynomials, parts). Collective.

    The condensed solver balances v's projection onto P_k, and a local lift the small rest.
    """
    mesh, n, degree = problem.mesh, problem.mesh.dim, trial_degree(problem.scheme)
    scheme = Scheme(n, "RT", problem.scheme.degree, "reduced")
    system = CondensedSystem(replace(problem, scheme=scheme))
    onto_parts = split.restrictions(n, degree)[:, :, : scheme.velocity_size // n]
    lift = split.divergence_lift(n, degree)
    fields = []
    with Factorised(system, 0.0) as operator:
        for load in loads:
            v = load.reshape(*load.shape[:2], len(mesh), n + 1).transpose(2, 0, 3, 1)
            projection = np.tensordot(v, onto_parts, 2) / (n + 1)
            rest = v - np.tensordot(projection, onto_parts, (2, 2))
            orthonormal = projection.swapaxes(1, 2) * np.sqrt(mesh.determinants)[:, None, None]
            coarse = orthonormal.reshape(system.velocity_shape)
            stress = system.fields(operator.improve(coarse, operator.solve(coarse))).stress

            lifted = np.tensordot(rest.reshape(len(mesh), n, lift.shape[3]), lift, (2, 3))
            field = -np.einsum("jpc,cipsb->ijbcs", mesh.jacobians, lifted)
            parts = split.restrictions(n, degree + 1)[:, :, : stress.shape[2]]
            field += np.tensordot(stress, parts, (2, 2)).transpose(0, 1, 4, 2, 3)
            fields.append(field.reshape(*field.shape[:3], len(mesh) * (n + 1)))
    return fields
