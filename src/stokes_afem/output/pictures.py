"""The pictures of a run. Ranks sample together, and rank 0 draws."""

import functools
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from stokes_afem.adaptivity.history import Run
from stokes_afem.output import drawing, sampling
from stokes_afem.output.digits import rounded
from stokes_afem.output.store import replacing
from stokes_afem.parallel import on_root


def write(folder: Path, run: Run) -> None:
    """`convergence.png`, `mesh.png` and `mode-1.png` onward. Collective."""
    solution, last = run.solution, run.history[-1]
    problem, mesh = solution.problem, solution.problem.mesh

    def save(name: str, draw: Callable[..., Figure], *arguments: object) -> None:
        on_root(mesh.comm, functools.partial(_save, folder / name, draw, arguments))

    save("convergence.png", drawing.convergence, run)
    title = f"{mesh.cell_count:,} cells, degree {problem.scheme.degree}, $N$ = {problem.ndofs:,}"
    if mesh.dim == 2:
        boundary = [
            sampling.boundary(mesh, facets)
            for facets in (problem.boundary.holds_velocity, problem.boundary.holds_traction)
        ]
        save("mesh.png", drawing.planar_mesh, sampling.edges(mesh), *boundary, title)
        planes = [sampling.Plane(mesh)]
    else:
        save(
            "mesh.png",
            drawing.surface_mesh,
            sampling.boundary(mesh, problem.mesh.facet_labels > 0),
            title,
        )
        planes = [sampling.Plane(mesh, normal) for normal in (2, 1, 0)]

    for j, mode in enumerate(solution.fields[: solution.wanted]):
        name = f"mode-{j + 1}.png"
        title = f"$\\lambda_{{{j + 1}}}$ = {rounded(last.eigenvalues[j], last.error_estimates[j])}"
        samples = [plane.sample(problem, mode, last.eigenvalues[j]) for plane in planes]
        if mesh.dim == 2:
            save(name, drawing.planar_mode, planes[0], samples[0], *boundary, title)
        else:
            save(name, drawing.sliced_mode, planes, samples, title)


def _save(path: Path, draw: Callable[..., Figure], arguments: tuple[object, ...]) -> None:
    with replacing(path) as file:
        draw(*arguments).savefig(file, format="png", dpi=200)
