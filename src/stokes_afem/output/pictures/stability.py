"""The pictures of a stability run: its spectrum, and each mode with its adjoint."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from stokes_afem.adaptivity.history import Run
from stokes_afem.output.pictures import drawing, sampling
from stokes_afem.output.pictures.album import DRAWN_SINGLY, Album
from stokes_afem.output.pictures.views import View
from stokes_afem.output.reports.flow_report import mode_title
from stokes_afem.output.reports.report import figures_of


def write(folder: Path, run: Run) -> None:
    """Write `spectrum.png`, and `mode-1.png`, `adjoint-1.png`, `overlap-1.png` on. Collective."""
    album, stokes, fields = Album(folder, run), run.solution.stokes, run.solution.fields
    album.add("spectrum.png", spectrum, run)
    for j in range(min(len(fields) // 4, DRAWN_SINGLY)):
        parts = fields[1 + 4 * j : 5 + 4 * j]
        for name, pair in {"mode": parts[:2], "adjoint": parts[2:]}.items():
            title, view = f"{mode_title(run, name, j)}, real part", View.of_mode(stokes.mesh, pair)
            album.add_field(f"{name}-{j + 1}.png", pair[0], title, view)
        view = View.of_overlap(stokes.mesh, parts[:2], parts[2:])
        planes = sampling.planes(stokes.mesh, view=view)
        flows = [plane.sample(stokes, fields[0]) for plane in planes]
        values = [overlap([plane.sample(stokes, u).velocity for u in parts]) for plane in planes]
        title = f"{mode_title(run, 'mode', j)}\nits overlap with the adjoint, and the steady flow"
        shown = planes, flows, values, album.outline(view), title, "$|u|\\,|u^\\dagger|$"
        album.add(f"overlap-{j + 1}.png", drawing.scalar_under_flow, *shown)


def overlap(velocities: Sequence[np.ndarray]) -> np.ndarray:
    """|u||u†|, from the real and the imaginary part of each, with the components last."""
    speeds = np.linalg.norm(velocities, axis=-1)
    return np.hypot(*speeds[:2]) * np.hypot(*speeds[2:])


def spectrum(run: Run) -> Figure:
    figure, figures = Figure((6.4, 4.4), layout="constrained"), figures_of(run)
    axes = figure.subplots()
    axes.axhline(0, color=drawing.INK, linewidth=0.8)
    if figures["band"] is not None:
        axes.axvspan(0, figures["band"], color="#d8ecf3", label="band searched")
    if near := getattr(run.settings, "near", None):
        axes.plot(*near[::-1], "x", color=drawing.INK, label="searched near here")
    if others := figures["other_eigenvalues"]:
        axes.plot(*np.array(others).T[::-1], "o", ms=4, mfc="none", color="0.45", label="rough")
    points = np.array([figures["frequencies"], figures["growth_rates"]])
    errors, is_ill = np.array(figures["error_estimates"]), np.array(figures["ill_conditioned"])
    for label, marker, which in (("least stable", "o", ~is_ill), ("ill-conditioned", "s", is_ill)):
        if which.any():
            x, y = points[:, which]
            axes.errorbar(x, y, errors[which], fmt=marker, color=drawing.ACCENT, label=label)
    for j, point in enumerate(points.T[:DRAWN_SINGLY]):
        # The copies of a multiple eigenvalue get their numbers side by side.
        copies = np.count_nonzero(np.hypot(*(points[:, :j].T - point).T) <= 2 * errors[j])
        axes.annotate(str(j + 1), point, (5 + 9 * copies, 4), textcoords="offset points")
    axes.use_sticky_edges = False
    axes.margins(0.05, 0.1)
    axes.set(xlabel="angular frequency", ylabel="growth rate")
    axes.set_title(f"viscosity {figures['viscosity']:.6g}, Re = {figures['reynolds_number']:.4g}")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
