"""`flow` and `stability`: the loop on a steady flow, and on its least stable modes."""

import cmath
import numbers
import os
from collections.abc import Mapping
from typing import Any

from stokes_afem.adaptivity.history import Run, Stages
from stokes_afem.adaptivity.settings import settle
from stokes_afem.api.flow_results import Flow, Stability
from stokes_afem.api.meshes import Domain, mesh_of
from stokes_afem.api.runs import whole_run
from stokes_afem.discretisation.conditions import SlipLengths, Tags
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.output.reports.progress import Progress
from stokes_afem.output.reports.report import figures_of
from stokes_afem.output.storage.kinds import FLOW, STABILITY
from stokes_afem.parallel import single_threaded
from stokes_afem.problems.flow_settings import FlowSettings
from stokes_afem.validation import as_list

STABILITY_TOLERANCE = {2: 1e-4, 3: 1e-2}
"""For each dimension, what takes minutes at most, with the flow, the modes and their adjoints."""


@single_threaded
def flow(
    domain: Domain,
    *,
    inlet: Mapping[Any, float] | None = None,
    velocity: Mapping[Any, Any] | None = None,
    pressure: Mapping[Any, float] | None = None,
    force: Any = None,
    body: Tags | None = None,
    creeping: bool = False,
    open: Tags | None = None,
    symmetry: Tags | None = None,
    slip: SlipLengths | None = None,
    viscosity: float = 1.0,
    tol: float | None = None,
    max_dofs: int | None = None,
    max_levels: int | None = None,
    family: str = "RT",
    degree: int | None = None,
    formulation: str = "full",
    marking: str | None = None,
    fraction: float | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Flow:
    """Compute a steady Navier–Stokes flow to a tolerance, adapting the mesh. Collective.

    `open`, `symmetry`, `slip`, `viscosity`, `max_dofs`, `max_levels`, `family`, `degree`,
    `formulation`, `marking`, `fraction`, `out`, `resume` and `progress` are as in `adapt`. So are
    the `stop_reason` to check, and the errors. No steady flow is a `SolverError`.

    Args:
        domain: The region, with its first mesh.
        inlet: A mapping from tags, names or planes to mean speeds. Fully developed flow enters
            through these parts, which must be flat.
        velocity: A mapping from those to velocities. Each is formulas in x, y and z, as in
            "(-y, x)", or numbers, or a callable that maps (3, m) points to (dim, m) values.
        pressure: A mapping from those to pressures P. They become openings with σn = −Pn.
        force: The force on each unit of mass, given like a velocity.
        body: A tag, a name or a plane, or a list of them, whose force and torque are wanted.
        creeping: Whether to leave out inertia, and so solve the Stokes equations.
        tol: The error of the flow rates, the mean pressures, and the bodies' forces and torques,
            each relative to the largest of its kind. It is 1e-6 in 2D and 1e-3 in 3D by default.
    """
    stokes, drives, settings = _settled(locals() | {"modes": 0}, 0, creeping=bool(creeping))
    drives.require_a_drive()
    from stokes_afem.problems.flow import FlowProblem

    def problem_on(stokes: DiscreteStokes, stages: Stages) -> FlowProblem:
        return FlowProblem(stokes, drives, settings, stages, settings.creeping)

    display = _progress(progress and domain.comm.rank == 0, "kinetic_energy")
    run = whole_run(FLOW, problem_on, stokes, settings, domain, display, out, resume)
    return Flow.of(run, domain)


@single_threaded
def stability(
    domain: Domain,
    modes: int = 1,
    *,
    inlet: Mapping[Any, float] | None = None,
    velocity: Mapping[Any, Any] | None = None,
    pressure: Mapping[Any, float] | None = None,
    force: Any = None,
    body: Tags | None = None,
    near: complex | tuple[float, float] | None = None,
    critical: bool = False,
    open: Tags | None = None,
    symmetry: Tags | None = None,
    antisymmetry: Tags | None = None,
    slip: SlipLengths | None = None,
    viscosity: float = 1.0,
    tol: float | None = None,
    max_dofs: int | None = None,
    max_levels: int | None = None,
    family: str = "RT",
    degree: int | None = None,
    formulation: str = "full",
    marking: str | None = None,
    fraction: float | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Stability:
    """Compute the least stable modes of a steady flow to a tolerance. Collective.

    `inlet`, `velocity`, `pressure`, `force` and `body` are as in `flow`; with none, the fluid is at
    rest. `open`, `symmetry`, `slip`, `viscosity`, `max_dofs`, `max_levels`, `family`, `degree`,
    `formulation`, `marking`, `fraction`, `out`, `resume` and `progress` are as in `adapt`.

    Args:
        domain: The region, with its first mesh.
        modes: How many eigenvalues. A conjugate pair counts once.
        near: A growth rate and an angular frequency, as a pair or a complex number. The modes are
            sought only near there. By default a band of frequencies is searched.
        critical: Whether to find the viscosity at which the leading growth rate is zero.
        antisymmetry: Tags, names or planes to be symmetry planes for the flow, and antisymmetry
            planes for the modes.
        tol: The error of each eigenvalue, relative to the larger of its size and the lowest Stokes
            eigenvalue. It is 1e-4 in 2D and 1e-2 in 3D by default.
    """
    if tol is None and max_dofs is None and max_levels is None:
        tol = STABILITY_TOLERANCE[mesh_of(domain).dim]
    stokes, drives, settings = _settled(locals(), 1, near=_checked(near), critical=bool(critical))
    from stokes_afem.problems.critical import CriticalProblem
    from stokes_afem.problems.stability import StabilityProblem

    if critical:
        drives.require_a_drive()

    def problem_on(stokes: DiscreteStokes, stages: Stages) -> StabilityProblem:
        target = complex(*settings.near) if settings.near else None
        kind = CriticalProblem if critical else StabilityProblem
        return kind(stokes, drives, settings, stages, target)

    shown = "critical_viscosity" if critical else "growth_rate"
    display = _progress(progress and domain.comm.rank == 0, shown)
    run = whole_run(STABILITY, problem_on, stokes, settings, domain, display, out, resume)
    return Stability.of(run, domain)


def _settled(
    given: dict[str, Any], least_modes: int, **own: Any
) -> tuple[DiscreteStokes, Any, FlowSettings]:
    """Check the `given` keywords. Those of the problem's `own` are checked already. Collective."""
    from stokes_afem.discretisation.drives import Drives

    names = ("inlet", "velocity", "pressure", "force", "body", "open")
    mesh, drives = Drives.checked(mesh_of(given["domain"]), *(given[name] for name in names))
    fixed = {"open": drives.openings, "certify": False, "solver": "direct"}
    stokes, common = settle(mesh, given | fixed, least_modes)
    drives.require_well_posed(stokes)
    settings = FlowSettings(**vars(common), drives=drives.description, **own)
    return stokes, drives, settings


def _checked(near: Any) -> tuple[float, float] | None:
    """Eigenvalues come in conjugate pairs, so the frequency's sign does not matter."""
    if near is None:
        return None
    parts = [near.real, near.imag] if isinstance(near, numbers.Complex) else as_list(near)
    is_real = all(isinstance(part, numbers.Real) and cmath.isfinite(part) for part in parts)
    if len(parts) != 2 or not is_real or isinstance(near, bool):
        raise InputError(f"near must be a finite growth rate and frequency, not {near!r}")
    return float(parts[0]), abs(float(parts[1]))


def _progress(shown: bool, name: str) -> Progress:
    def value_of(run: Run) -> tuple[float, float]:
        figures = figures_of(run)
        if name == "growth_rate":
            return figures["growth_rates"][0], figures["error_estimates"][0]
        return figures[name], figures[f"{name}_error"]

    return Progress(shown, name.replace("_", " "), value_of)
