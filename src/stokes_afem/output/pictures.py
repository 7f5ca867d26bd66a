"""The pictures of a run. Ranks sample together, and rank 0 draws."""

import functools
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from stokes_afem.adaptivity.digits import rounded
from stokes_afem.adaptivity.result import Result
from stokes_afem.output import drawing, sampling
from stokes_afem.output.store import replacing
from stokes_afem.parallel import on_root


def write(folder: Path, result: Result) -> None:
    """`convergence.png`, `mesh.png` and `mode-1.png` onward. Collective."""
    problem, domain = result.spectrum._problem, result.spectrum.domain

    def save(name: str, draw: Callable[..., Figure], *arguments: object) -> None:
        on_root(domain.comm, functools.partial(_save, folder / name, draw, arguments))

    save("convergence.png", drawing.convergence, result)
    title = f"{domain.ncells:,} cells, degree {problem.scheme.degree}, $N$ = {problem.ndofs:,}"
    if domain.dim == 2:
        boundary = [
            sampling.boundary(domain, facets) for facets in (problem.walls, problem.outlets)
        ]
        save("mesh.png", drawing.planar_mesh, sampling.edges(domain), *boundary, title)
        planes = [sampling.Plane(domain)]
    else:
        save(
            "mesh.png",
            drawing.surface_mesh,
            sampling.boundary(domain, problem.mesh.facet_labels > 0),
            title,
        )
        planes = [sampling.Plane(domain, normal) for normal in (2, 1, 0)]

    for j, mode in enumerate(result.spectrum):
        name = f"mode-{j + 1}.png"
        title = (
            f"$\\lambda_{{{j + 1}}}$ = {rounded(result.eigenvalues[j], result.error_estimates[j])}"
        )
        samples = [plane.sample(mode) for plane in planes]
        if domain.dim == 2:
            save(name, drawing.planar_mode, planes[0], samples[0], *boundary, title)
        else:
            save(name, drawing.sliced_mode, planes, samples, title)


def _save(path: Path, draw: Callable[..., Figure], arguments: tuple[object, ...]) -> None:
    with replacing(path) as file:
        draw(*arguments).savefig(file, format="png", dpi=200)
