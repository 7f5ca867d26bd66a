"""The options of a run, checked, and the choices that the user left open."""

import math
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

from stokes_afem import validation
from stokes_afem.adaptivity.marking import MARKINGS
from stokes_afem.discretisation.problem import Problem
from stokes_afem.discretisation.scheme import MAX_DEGREE
from stokes_afem.eigensolver.routes import SOLVERS
from stokes_afem.eigensolver.solve import MAX_MODES, affordable_solvers
from stokes_afem.errors import InputError
from stokes_afem.mesh.mesh import Mesh

DEFAULT_TOLERANCE = {2: 1e-6, 3: 1e-3}


@dataclass(frozen=True)
class Settings:
    """The options that a run used, under the names of `adapt`'s keywords.

    `tol` is None in a run up to a limit, and `marking` is None when the library graded the mesh.
    """

    modes: int
    tol: float | None
    max_dofs: int | None
    max_levels: int | None
    family: str
    degree: int
    formulation: str
    viscosity: float
    marking: str | None
    fraction: float
    open: tuple[int, ...]
    certify: bool
    solver: str


def settle(mesh: Mesh, **given: Any) -> tuple[Problem, Settings]:
    """Check `adapt`'s options and fill in the rest. Collective."""
    degree = given["degree"]
    problem = Problem.checked(
        mesh,
        given["family"],
        0 if degree is None else degree,
        given["formulation"],
        given["viscosity"],
        given["open"],
    )

    def optional(check: Any, name: str, *limits: object) -> Any:
        return None if given[name] is None else check(name, given[name], *limits)

    max_dofs = optional(validation.whole_number, "max_dofs", 1, 10**12)
    max_levels = optional(validation.whole_number, "max_levels", 1, 10**6)
    tol = optional(validation.positive_number, "tol")
    if tol is not None and tol >= 1:
        raise InputError(f"tol is a relative error and must be below 1, not {tol:g}")
    if tol is None and max_dofs is None and max_levels is None:
        tol = DEFAULT_TOLERANCE[mesh.dim]
    marking = optional(validation.one_of, "marking", MARKINGS)
    fraction = optional(validation.positive_number, "fraction", 1)
    settings = Settings(
        modes=validation.whole_number("modes", given["modes"], 1, MAX_MODES),
        tol=tol,
        max_dofs=max_dofs,
        max_levels=max_levels,
        family=problem.scheme.family,
        degree=problem.scheme.degree,
        formulation=problem.scheme.formulation,
        viscosity=problem.viscosity,
        marking="maximum" if marking is None and fraction is not None else marking,
        fraction=fraction or 0.5,
        open=problem.conditions.open,
        certify=bool(given["certify"]),
        solver=validation.one_of("solver", given["solver"], SOLVERS),
    )
    if degree is None:
        settings = replace(settings, degree=_chosen_degree(problem, settings))
    return problem.of_degree(settings.degree), settings


def _chosen_degree(problem: Problem, settings: Settings) -> int:
    """More digits, more modes and smoother walls call for more; a fine mesh calls for less."""
    mesh, n = problem.mesh, problem.mesh.dim
    digits = min(-math.log10(settings.tol or DEFAULT_TOLERANCE[n]), 13) + settings.certify
    exponents = problem.boundary.vertex_exponents
    sharpest = mesh.comm.allreduce(exponents.min(initial=math.inf), MPI.MIN)
    if n == 2:
        best = (0.8 if sharpest < math.inf else 0.55) * digits + 0.4
        best += 0.5 * math.log10(settings.modes)
    else:
        best = digits if mesh.curvature and sharpest > 1 else 0.6 * digits + 0.6
    least, comfortable = max(1, round(digits / 2.5)), 150_000
    # One degree is kept in reserve for checking the error estimate.
    degree = max(min(round(best), MAX_DEGREE[n] - 1, 9), 2)

    def too_large(degree: int) -> bool:
        candidate = problem.of_degree(degree)
        # Under a limit, leave room to refine.
        room = 1 if settings.max_levels == 1 or degree <= 1 else 4
        return (
            (degree > least and candidate.ndofs > comfortable)
            or room * candidate.ndofs > (settings.max_dofs or math.inf)
            or not affordable_solvers(candidate, settings.modes, settings.solver)
        )

    while degree > 0 and too_large(degree):
        degree -= 1
    return degree
