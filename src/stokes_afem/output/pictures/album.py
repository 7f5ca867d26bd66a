"""The pictures of a run. Ranks sample together, and rank 0 draws."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from stokes_afem.adaptivity.history import Run
from stokes_afem.discretisation.fields import Fields
from stokes_afem.output.pictures import contact_sheets, drawing, sampling
from stokes_afem.output.pictures.sampling import BoundaryLines
from stokes_afem.output.pictures.views import View
from stokes_afem.output.reports.digits import rounded
from stokes_afem.output.storage.store import replacing
from stokes_afem.parallel import on_root
from stokes_afem.solvers.eigenpairs.solution import Eigensolution

DRAWN_SINGLY = 6
"""So many modes get a picture each. That takes a second, so further ones share contact sheets."""
_COMPRESSION = {"compress_level": 3}
"""At zlib's usual level, compressing a contact sheet takes as long as drawing it."""


class Album:
    """Each picture is written to the folder as it is added. All methods are collective."""

    def __init__(self, folder: Path, run: Run) -> None:
        self._folder, self._run, self._stokes = folder, run, run.solution.stokes

    def add(self, name: str, draw: Callable[..., Figure], *arguments: object) -> None:
        def save() -> None:
            with replacing(self._folder / name) as file:
                draw(*arguments).savefig(file, format="png", dpi=200, pil_kwargs=dict(_COMPRESSION))

        on_root(self._stokes.mesh.comm, save)

    def add_overview(self, view: View | None = None) -> None:
        """`convergence.png` and `mesh.png`."""
        stokes, mesh = self._stokes, self._stokes.mesh
        self.add("convergence.png", drawing.convergence, self._run)
        title = f"{mesh.cell_count:,} cells, degree {stokes.scheme.degree}, $N$ = {stokes.ndofs:,}"
        if outline := BoundaryLines.of(stokes, view):
            edges = sampling.edges(mesh, outline.window)
            self.add("mesh.png", drawing.planar_mesh, edges, outline, title)
        else:
            faces = sampling.boundary(mesh, sampling.outer_facets(mesh))
            self.add("mesh.png", drawing.surface_mesh, faces, title)

    def add_field(self, name: str, fields: Fields, title: str, view: View | None = None) -> None:
        planes = sampling.planes(self._stokes.mesh, view=view)
        samples = [plane.sample(self._stokes, fields) for plane in planes]
        self.add(name, drawing.field, planes, samples, BoundaryLines.of(self._stokes, view), title)

    def add_modes(self, solution: Eigensolution) -> None:
        """A picture for each of the first Stokes modes, and sheets for the rest."""
        stokes, last, outline = self._stokes, self._run.history[-1], BoundaryLines.of(self._stokes)

        def caption(j: int) -> str:
            return rounded(last.eigenvalues[j], last.error_estimates[j])

        planes = sampling.planes(stokes.mesh)
        for j in range(min(solution.wanted, DRAWN_SINGLY)):
            mode, title = solution.fields[j], f"$\\lambda_{{{j + 1}}}$ = {caption(j)}"
            samples = [plane.sample(stokes, mode, last.eigenvalues[j]) for plane in planes]
            self.add(f"mode-{j + 1}.png", drawing.field, planes, samples, outline, title)

        if solution.wanted > DRAWN_SINGLY:
            planes = sampling.planes(stokes.mesh, contact_sheets.GRID_POINTS[stokes.mesh.dim])
        for first in range(DRAWN_SINGLY, solution.wanted, contact_sheets.TILES):
            shown = range(first, min(first + contact_sheets.TILES, solution.wanted))
            tiles = {
                f"{j + 1}:  λ = {caption(j)}": [p.vorticity(solution.fields[j]) for p in planes]
                for j in shown
            }
            name = f"modes-{first + 1}-{shown.stop}.png"
            self.add(name, contact_sheets.sheet, planes, tiles, outline)
