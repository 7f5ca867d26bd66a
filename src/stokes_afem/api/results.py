"""What a run returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from stokes_afem.adaptivity.history import Record, Run
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.api.meshes import Domain
from stokes_afem.api.spectra import Spectrum
from stokes_afem.output.reports import report
from stokes_afem.output.reports.digits import aligned, eigenvalue_rows
from stokes_afem.output.reports.html_table import html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Level(Record):
    """The figures of one solve of the loop.

    Attributes:
        ndofs: N, the number of unknowns as the paper counts them.
        ncells: The number of cells on all ranks.
        degree: The velocity's polynomial degree.
        eigenvalues: The (modes,) eigenvalues, ascending, in 1/time.
        error_estimates: The (modes,) estimates of their absolute errors.
        estimator_squared: The paper's θ² or η², summed over the modes.
        seconds: The wall-clock time of the level.
        stage_seconds: That time by stage: "refine", "solve", "estimate" and "certify".
        lower_bounds: The (modes,) lower bounds, or None if the level was not certified.
        upper_bounds: The (modes,) upper bounds, or None likewise.
        no_bounds_reason: Why a level of a certified run has no bounds, or None.
        solver: The route that solved it. It is None in runs stored before version 0.3.
        figures: In a run of `flow` or `stability`, the level's results under the keys of the JSON.
            In one of `permeability`, its relative errors.
    """


class Outcome:
    """What the results of `flow`, `stability` and `permeability` have in common."""

    inner: Run

    @property
    def history(self) -> tuple[Level, ...]:
        """A `Level` for each solve, the last one included."""
        return tuple(Level(**vars(record)) for record in self.inner.history)

    @property
    def stop_reason(self) -> str:
        """Why there were no more levels, as in `Result`."""
        return self.inner.stop_reason

    @property
    def settings(self) -> Settings:
        """The options that were used, as in `Result`."""
        return self.inner.settings


def last_domain(run: Run, given: Domain | None) -> Domain:
    """A run that never refined keeps the domain that it was `given`."""
    mesh = run.solution.stokes.mesh
    return given if given and given.inner.vertices is mesh.vertices else Domain(mesh)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `adapt` and `load` return.

    Attributes:
        spectrum: The last level's modes, with their mesh as its `domain`.
        history: A `Level` for each solve, the last one included.
        stop_reason: Why there were no more: "tolerance" if it was met, or else "max_levels",
            "max_dofs", "memory", "rounding", "geometry", "interrupted", "solver_failure",
            "hypothesis", "write_failure" or "unfinished".
        settings: The options that were used, as attributes with the names of `adapt`'s keywords.
    """

    spectrum: Spectrum
    history: tuple[Level, ...]
    stop_reason: str
    settings: Settings

    @classmethod
    def of(cls, run: Run, given: Domain | None = None) -> Self:
        """Wrap the library's own run. This is no part of the interface."""
        spectrum = Spectrum(last_domain(run, given), run.solution)
        levels = tuple(Level(**vars(record)) for record in run.history)
        return cls(spectrum, levels, run.stop_reason, run.settings)

    @property
    def inner(self) -> Run:
        """The library's own data, which is no part of the interface."""
        return Run(self.spectrum.inner, self.history, self.stop_reason, self.settings)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The (modes,) eigenvalues, ascending. They are decay rates, in 1/time."""
        return self.history[-1].eigenvalues

    @property
    def error_estimates(self) -> np.ndarray:
        """The (modes,) estimates of the eigenvalues' absolute errors, in 1/time."""
        return self.history[-1].error_estimates

    @property
    def lower_bounds(self) -> np.ndarray | None:
        """The (modes,) lower bounds on the eigenvalues, or None if there are none."""
        return self.history[-1].lower_bounds

    @property
    def upper_bounds(self) -> np.ndarray | None:
        """The (modes,) upper bounds on the eigenvalues, or None if there are none."""
        return self.history[-1].upper_bounds

    def plot(self, ax: "Axes | None" = None) -> "Axes | None":
        """Draw the relative errors against the unknowns. Collective; `ax` as in `Domain.plot`."""
        from stokes_afem.output.pictures import plots

        return plots.plot_run(self.inner, ax)

    def __repr__(self) -> str:
        return "\n".join(aligned(eigenvalue_rows(self.history[-1])) + self._remarks())

    def _repr_html_(self) -> str:
        return html_table(eigenvalue_rows(self.history[-1]), self._remarks())

    def _remarks(self) -> list[str]:
        reason, ending = self.history[-1].no_bounds_reason, report.ending(self.inner)
        return [f"No bounds: {reason}.", ending] if reason else [ending]
