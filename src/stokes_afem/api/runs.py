"""`adapt`, and the loop on any problem, with its progress and its files."""

import contextlib
import logging
import os
from collections.abc import Callable
from dataclasses import replace

from stokes_afem.adaptivity.coarsening import coarse_terms, on_coarse_mesh
from stokes_afem.adaptivity.history import Run, Stages
from stokes_afem.adaptivity.hp.strategy import HpStrategy
from stokes_afem.adaptivity.loop import Loop
from stokes_afem.adaptivity.marking_strategy import MarkingStrategy
from stokes_afem.adaptivity.problem import Problem, Solution
from stokes_afem.adaptivity.settings import Settings, settle
from stokes_afem.adaptivity.stopping import STOP_REASONS, Stop
from stokes_afem.adaptivity.walls import Remesher
from stokes_afem.api.meshes import Domain, mesh_of
from stokes_afem.api.results import Result
from stokes_afem.discretisation.conditions import SlipLengths, Tags
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.interruption import deferred_signals
from stokes_afem.output.reports.progress import Progress
from stokes_afem.output.storage.folder import Folder
from stokes_afem.output.storage.kinds import SOLVE, RunKind
from stokes_afem.parallel import single_threaded
from stokes_afem.problems.eigenvalues import Eigenproblem

logger = logging.getLogger(__name__)


@single_threaded
def adapt(
    domain: Domain,
    modes: int = 1,
    *,
    tol: float | None = None,
    max_dofs: int | None = None,
    max_levels: int | None = None,
    family: str = "RT",
    degree: int | None = None,
    formulation: str = "full",
    viscosity: float = 1.0,
    marking: str | None = None,
    fraction: float | None = None,
    open: Tags | None = None,
    symmetry: Tags | None = None,
    antisymmetry: Tags | None = None,
    slip: SlipLengths | None = None,
    certify: bool = False,
    solver: str = "auto",
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """Compute the lowest eigenpairs to a tolerance, adapting the mesh. Collective.

    `degree=0` with `marking="maximum"` is the paper's loop. A run to a tolerance starts from a
    coarse mesh of the same domain if the given one is far finer than it needs, unless it has a
    `marking` or `max_levels=1`.

    Args:
        domain: The region, with its first mesh.
        modes: How many of the lowest eigenpairs, up to 5,000.
        tol: The relative error of each eigenvalue. It is 1e-6 in 2D and 1e-3 in 3D by default. With
            a limit and no `tol`, the run goes up to the limit.
        max_dofs: No level has more unknowns than this.
        max_levels: The most levels to solve. 1 solves on the mesh as given.
        family: "RT" or "BDM", the element of the pseudostress's rows.
        degree: The velocity's polynomial degree, up to 12 in 2D and 8 in 3D. By default the library
            chooses it, and may raise it from level to level.
        formulation: "full" has the pressure as an unknown, and "reduced" eliminates it.
        viscosity: The kinematic viscosity ν, in length²/time.
        marking: "maximum", "doerfler" or "uniform" refines once for each solve, as `mark` does. The
            default is hp-adaptivity toward `tol`.
        fraction: The marking's parameter, 0.5 by default. Given alone, it means "maximum".
        open: A tag, a name or a plane such as "x=max", or a list of them, to be outlets with
            σn = 0. The rest of the boundary is a wall.
        symmetry: Tags, names or planes to be symmetry planes. They must be flat.
        antisymmetry: Likewise for the modes that `symmetry` leaves out, which have no tangential
            velocity there, and n·σn = 0.
        slip: A mapping from tags, names or planes to slip lengths. They must be flat.
        certify: Whether to add lower and upper bounds. `tol` is then their relative width.
        solver: "direct" or "iterative" solves the hybridised system, and "auto" takes the faster.
            "monolithic" gives the whole DOLFINx pencil to SLEPc.
        out: A folder for the stored run, ParaView files and pictures.
        resume: Whether to go on from the last level in `out`, if there is one.
        progress: Whether to show each level on standard error.

    Returns:
        The last level and the history. Check its `stop_reason`: a run that ends short of `tol`
        returns too, and logs a warning.

    Raises:
        InputError: An option or the folder cannot be used.
        SolverError: Not even the first level could be solved.
    """
    stokes, settings = settle(mesh_of(domain), locals(), least_modes=1)

    def problem_on(stokes: DiscreteStokes, stages: Stages) -> Problem:
        if not settings.certify:
            return Eigenproblem(domain.dim, settings)
        from stokes_afem.problems.certified import CertifiedEigenproblem

        return CertifiedEigenproblem(stokes, settings, stages)

    display = Progress(progress and domain.comm.rank == 0, "first eigenvalue", _first_eigenvalue)
    run = whole_run(SOLVE, problem_on, stokes, settings, domain, display, out, resume)
    return Result.of(run, domain)


def whole_run(
    kind: RunKind,
    problem_on: Callable[[DiscreteStokes, Stages], Problem],
    stokes: DiscreteStokes,
    settings: Settings,
    domain: Domain,
    display: Progress,
    out: str | os.PathLike[str] | None,
    resume: bool,
) -> Run:
    """Choose the first mesh, make the problem on it, and run the loop in `out`. Collective."""
    if resume and out is None:
        raise InputError("resume needs out, the folder to resume from")
    # A stored run is known by the given mesh, whichever it started from.
    folder = None if out is None else Folder(out, kind, stokes.mesh, resume)
    start, stokes = coarse_start(
        domain, stokes, settings, quiet=bool(folder and folder.holds_run())
    )
    stages = Stages(display.stage)
    problem = problem_on(stokes, stages)
    with folder or contextlib.nullcontext():
        return run_loop(problem, stokes, settings, start, display, stages, folder)


def coarse_start(
    domain: Domain, stokes: DiscreteStokes, settings: Settings, quiet: bool = False
) -> tuple[Domain, DiscreteStokes]:
    """The same on a coarse mesh, if the given one is far finer than the run needs. Collective."""
    terms = coarse_terms(stokes, settings) if domain.coarsen else None
    if not (domain.coarsen and terms):
        return domain, stokes
    try:
        coarse = domain.coarsen(terms)
        stokes = on_coarse_mesh(stokes, coarse.inner, terms, is_fitted=bool(coarse.remesh))
    except InputError as error:
        logger.debug("no coarser mesh: %s", error)
        return domain, stokes
    if domain.comm.rank == 0 and not quiet:
        logger.info(
            "the mesh of %s cells is finer than tol needs: the same domain is meshed anew with %s",
            *(f"{domain.ncells:,}", f"{coarse.ncells:,}"),
        )
    return coarse, stokes


def _first_eigenvalue(run: Run) -> tuple[float, float]:
    return run.history[-1].eigenvalues[0], run.history[-1].error_estimates[0]


def run_loop[S: Solution](
    problem: Problem[S],
    stokes: DiscreteStokes,
    settings: Settings,
    domain: Domain,
    display: Progress,
    stages: Stages,
    folder: Folder | None = None,
) -> Run[S]:
    """Run the loop on any problem, showing and storing each level. Collective."""

    def on_level(run: Run) -> None:
        is_stored = folder is None or _written(folder.store, run)
        display.level(run)
        if not is_stored:
            raise Stop("write_failure")

    resumed = folder.resumable(settings, bool(domain.remesh)) if folder else None
    strategy = MarkingStrategy(settings) if settings.marking else HpStrategy(settings)
    remesher = Remesher(domain.remesh, display.meshing)
    loop = Loop(problem, strategy, settings, remesher, stages, on_level, resumed)
    with display.running(len(resumed.history) if resumed else 0):
        with deferred_signals():
            run = loop.run(stokes)
            if folder and run.stop_reason != "write_failure" and not _written(folder.store, run):
                run = replace(run, stop_reason="write_failure")
        if folder and run.stop_reason not in ("interrupted", "write_failure"):
            display.stage("write files", run.solution.stokes.ndofs, len(run.history))
            if not _written(folder.export, run):
                run = replace(run, stop_reason="write_failure")
    if domain.comm.rank == 0 and settings.tol and run.stop_reason != "tolerance":
        logger.warning("tol = %g was not reached: %s", settings.tol, STOP_REASONS[run.stop_reason])
    return run


def _written(write: Callable[[Run], None], run: Run) -> bool:
    """A full disk must not cost the user the numbers as well."""
    try:
        write(run)
    except OSError as error:
        if run.solution.stokes.mesh.comm.rank == 0:
            logger.error("cannot write the results: %s", error)
        return False
    return True
