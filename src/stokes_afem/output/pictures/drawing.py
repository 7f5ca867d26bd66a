"""Figures from arrays, with no display and no global state. `draw_…` works on given axes.

Sizes are in inches and line widths in points. They only set the look.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection, QuadMesh
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stokes_afem.adaptivity.history import Run
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.output.pictures.sampling import BoundaryLines, Plane, Sample

INK, _ACCENT, _OUTLET = "#1b2631", "#c0392b", "#27ae60"
VIEWS = {"from above": np.array([-1.0, -1.5, 1.1]), "from below": np.array([1.0, 1.5, -1.1])}
"""The eye's directions. Their entries differ, so that no two edges of a box line up."""
_LIGHT, _AMBIENT = np.array([0.5, 0, 0.85]), 0.72
"""The light comes from the eye's right, and is soft enough to leave the colours recognisable."""
_MESH_COLOUR, _UNTAGGED = (0.86, 0.93, 1.0), (0.7, 0.74, 0.78)
"""These are pale, so that edges and tags stand out."""
TAG_COLOURS = np.delete(colormaps["tab20"](np.r_[0:20:2, 1:20:2])[:, :3], [7, 17], axis=0)
"""The strong colours come first. The greys are left out, as too like that of no tag."""
_COLOURED_AREA = 0.98
"""The pressure's colours span this part of the area, so that a singularity does not wash it out."""
_LEAST_PRESSURE = 0.05
"""They span at least this part of the viscous stress, so that no pressure looks like none."""
_SLOWEST = 0.01
"""Below this part of the top speed, a flow's direction may be its error, so it is not drawn."""
_CURVES = 6
"""The errors of more modes than this are drawn as their largest and their median."""
_ERROR_RANGE = (1e-17, 1e3)
"""A logarithmic axis has no place for an error that is zero or infinite."""
_SPEED = LinearSegmentedColormap.from_list("speed", ["#ffffff", "#d8ecf3", "#8ccbdc", "#3f97c0"])


def convergence(run: Run) -> Figure:
    figure = Figure((5.6, 4.2), layout="constrained")
    draw_convergence(figure.subplots(), run)
    return figure


def draw_convergence(axes: Axes, run: Run) -> None:
    sizes = np.array([level.ndofs for level in run.history], float)
    rows = [
        [x.figures["relative_error"]] if x.figures else x.error_estimates / x.eigenvalues
        for x in run.history
    ]
    errors = np.array(rows).clip(*_ERROR_RANGE)
    if run.history[-1].figures:
        axes.loglog(sizes, errors, "o-", markersize=4, label="largest")
    elif errors.shape[1] <= _CURVES:
        for j, column in enumerate(errors.T, 1):
            axes.loglog(sizes, column, "o-", markersize=4, label=f"$\\lambda_{{{j}}}$")
    else:
        axes.loglog(sizes, errors.max(1), "o-", markersize=4, label="largest")
        axes.loglog(sizes, np.median(errors, axis=1), "s-", markersize=4, label="median")
    order, n = 2 * (run.history[-1].degree + 1), run.solution.stokes.mesh.dim
    exponent = f"{order // n}" if order % n == 0 else f"{order}/{n}"
    span = np.array([min(sizes[0], sizes[-1] / 4), sizes[-1]])
    slope = 2 * errors[-1].max() * (span / span[1]) ** (-order / n)
    label = f"optimal, $N^{{-{exponent}}}$"
    axes.loglog(span, slope, "--", color="0.4", label=label, scaley=len(sizes) == 1)
    if run.settings.tol:
        axes.axhline(run.settings.tol, color=_ACCENT, linestyle=":", label="tolerance")
    axes.set_ylim(errors.min() / 3, 10 * max(errors.max(), run.settings.tol or 0))
    axes.set(xlabel="unknowns $N$", ylabel="estimated relative error")
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)


def spectrum(figures: Mapping[str, Any]) -> Figure:
    """The eigenvalues of a stability run, from its last level's figures."""
    figure = Figure((6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color=INK, linewidth=0.8)
    if figures["band"] is not None:
        axes.axvspan(0, figures["band"], color="#d8ecf3", label="band searched")
    if len(others := np.array(figures["other_eigenvalues"])):
        axes.plot(*others.T[::-1], "o", markersize=4, mfc="none", color="0.45", label="rough")
    points = np.array([figures["frequencies"], figures["growth_rates"]])
    is_ill = np.array(figures["ill_conditioned"], bool)
    errors = np.where(is_ill, 0, figures["error_estimates"])  # Theirs would dwarf the rest.
    axes.vlines(points[0], points[1] - errors, points[1] + errors, color=_ACCENT)
    for label, marker, which in (("least stable", "o", ~is_ill), ("ill-conditioned", "x", is_ill)):
        if which.any():
            axes.plot(*points[:, which], marker, color=_ACCENT, label=label)
    axes.use_sticky_edges = False
    title = f"viscosity {figures['viscosity']:.6g}, Re = {figures['reynolds_number']:.4g}"
    axes.set(xlabel="angular frequency", ylabel="growth rate", title=title)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def planar_mesh(edges: np.ndarray, outline: BoundaryLines, title: str) -> Figure:
    """The whole, and then the outline's window if it has one."""
    shown = [outline] if outline.window is None else [replace(outline, window=None), outline]
    figure, panels = _panels(np.ptp(outline.points, axis=0), len(shown), 6.0)
    for axes, lines in zip(panels, shown, strict=True):
        draw_edges(axes, edges)
        _draw_outline(axes, lines)
    panels[0].set_title(title)
    return figure


def draw_edges(axes: Axes, edges: np.ndarray) -> None:
    width = float(np.clip(25 / np.sqrt(len(edges) + 1), 0.08, 0.6))
    axes.add_collection(LineCollection(list(edges), colors="#34495e", linewidths=width))
    axes.set(aspect="equal", xlabel="$x$", ylabel="$y$")


def surface_mesh(faces: np.ndarray, title: str) -> Figure:
    """The boundary of a 3D mesh, from two opposite sides."""
    figure = Figure((10, 5), layout="constrained")
    figure.suptitle(title)
    for axes, (name, eye) in zip(figure.subplots(1, 2), VIEWS.items(), strict=True):
        draw_surface(axes, faces, np.tile(_MESH_COLOUR, (len(faces), 1)), eye)
        axes.set_title(name)
    return figure


def view_frame(eye: np.ndarray) -> np.ndarray:
    """The columns are the unit vectors to the right, upward, and toward the eye."""
    toward = eye / np.linalg.norm(eye)
    right = np.cross([0, 0, 1], toward) / np.linalg.norm(toward[:2])
    return np.column_stack([right, np.cross(toward, right), toward])


def draw_surface(
    axes: Axes, faces: np.ndarray, colours: np.ndarray, eye: np.ndarray, has_edges: bool = True
) -> None:
    """Paint (faces, points, 3) outlines on flat axes, from the back to the front."""
    third, seen = faces.shape[1] // 3, faces @ view_frame(eye)
    normals = np.cross(seen[:, third] - seen[:, 0], seen[:, 2 * third] - seen[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    light = _AMBIENT + (1 - _AMBIENT) * np.abs(normals @ _LIGHT).clip(0, 1)
    order = np.argsort(seen[..., 2].mean(1))
    lit = (light[:, None] * colours)[order]
    # Edges in the faces' own colours hide the seams between them.
    flat, edges = list(seen[order, :, :2]), INK if has_edges else lit
    axes.add_collection(PolyCollection(flat, fc=lit, ec=edges, lw=edge_width(faces)))
    axes.autoscale()
    axes.set_aspect("equal")
    axes.set_axis_off()


def tag_colours(mesh: Mesh, labels: np.ndarray) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """The colour of each tag, and of each facet with these labels."""
    named, colours = mesh.tags.named, np.tile(_UNTAGGED, (len(labels), 1))
    palette = dict(zip(named, np.resize(TAG_COLOURS, (len(named), 3)), strict=True))
    facets = {tag: mesh.tags.labels_with(tag)[labels] for tag in named}
    # Where tags overlap, the smaller one shows.
    for tag in sorted(named, key=lambda tag: -facets[tag].sum()):
        colours[facets[tag]] = palette[tag]
    return palette, colours


def edge_width(faces: np.ndarray) -> float:
    """The finer a surface's mesh, the thinner its lines."""
    return float(np.clip(15 / np.sqrt(len(faces)), 0.08, 0.5))


def field(
    planes: Sequence[Plane], samples: Sequence[Sample], outline: BoundaryLines | None, title: str
) -> Figure:
    """Streamlines and pressure. A 3D field has no outline."""
    if outline:
        figure, row = _panels(np.array([np.ptp(planes[0].x), np.ptp(planes[0].y)]), 2, 4.4)
        figure.suptitle(title)
        panels = np.array([row])
        for axes, name in zip(row, ("streamlines", "pressure"), strict=True):
            axes.set_title(name)
    else:
        width = max(np.ptp(plane.x) for plane in planes)
        ratios = [float(np.clip(np.ptp(plane.y) / width, 0.4, 1.5)) for plane in planes]
        figure = Figure((10, 3.9 * sum(ratios) + 2.6), layout="constrained")
        figure.suptitle(f"{title}\nspeed with in-plane streamlines, and pressure")
        panels = figure.subplots(3, 2, height_ratios=ratios)
    _draw_field(figure, panels, planes, samples)
    for row, plane, sample in zip(panels, planes, samples, strict=True):
        for axes in row:
            draw_boundary(axes, plane, sample, outline)
    return figure


def overlap(
    planes: Sequence[Plane],
    flows: Sequence[Sample],
    values: Sequence[np.ndarray],
    outline: BoundaryLines | None,
    title: str,
) -> Figure:
    sizes = np.max([(np.ptp(plane.x), np.ptp(plane.y)) for plane in planes], axis=0)
    figure, panels = _panels(sizes, len(planes), 4.4)
    figure.suptitle(f"{title}: overlap with its adjoint")
    norm = Normalize(0, max(np.nan_to_num(value).max() for value in values) or 1.0)
    for axes, plane, flow, value in zip(panels, planes, flows, values, strict=True):
        shading = axes.pcolormesh(plane.x, plane.y, value, cmap="Oranges", norm=norm)
        _draw_streamlines(axes, plane, flow.velocity[..., plane.axes], top_speed(flows))
        _label(axes, plane)
        draw_boundary(axes, plane, flow, outline)
    figure.colorbar(shading, ax=panels, label="$|u|\\,|u^\\dagger|$", shrink=0.85, pad=0.02)
    return figure


def draw_boundary(axes: Axes, plane: Plane, sample: Sample, outline: BoundaryLines | None) -> None:
    """A 2D domain's outline, or else a slice's name and where it leaves the domain."""
    if outline:
        _draw_outline(axes, outline)
        return
    inside = np.pad(np.isfinite(sample.pressure), 1).astype(float)
    x, y = (np.concatenate([t[:1], t, t[-1:]]) for t in (plane.x, plane.y))
    axes.contour(x, y, inside, [0.5], colors=INK, linewidths=1.2)
    axes.set_title(plane.name)


def draw_flow(axes: Axes, plane: Plane, sample: Sample, fastest: float) -> QuadMesh:
    """Streamlines over a shading by speed, which is returned for a colour bar."""
    speed = np.linalg.norm(sample.velocity, axis=2)
    shading = axes.pcolormesh(
        plane.x, plane.y, speed, cmap=_SPEED, norm=Normalize(0, fastest), rasterized=True
    )
    _draw_streamlines(axes, plane, sample.velocity[..., plane.axes], fastest)
    _label(axes, plane)
    return shading


def top_speed(samples: Sequence[Sample]) -> float:
    speeds = (np.linalg.norm(sample.velocity, axis=2) for sample in samples)
    return max(np.nan_to_num(speed).max() for speed in speeds) or 1.0


def _label(axes: Axes, plane: Plane) -> None:
    across, up = ("xyz"[axis] for axis in plane.axes)
    axes.set(aspect="equal", xlabel=f"${across}$", ylabel=f"${up}$")
    axes.locator_params(nbins=5)


def _draw_field(
    figure: Figure, panels: np.ndarray, planes: Sequence[Plane], samples: Sequence[Sample]
) -> None:
    """`panels` has a row for each plane, with axes for the flow and for the pressure."""
    fastest = top_speed(samples)
    pressures = np.concatenate([sample.pressure.ravel() for sample in samples])
    middle = _middle(pressures[np.isfinite(pressures)])
    limit = np.nanquantile(np.append(abs(pressures - middle), 0), _COLOURED_AREA)
    limit = max(limit, _LEAST_PRESSURE * fastest * samples[0].stress_per_speed)
    levels = MaxNLocator(20, symmetric=True).tick_values(-limit, limit)
    levels += np.ptp(levels[:2]) * np.rint(middle / np.ptp(levels[:2]))
    lines = np.delete(levels, len(levels) // 2)  # in an even pressure it would trace the error
    for (flow, pressure), plane, sample in zip(panels, planes, samples, strict=True):
        shading = draw_flow(flow, plane, sample, fastest)
        grid = plane.x, plane.y, sample.pressure, lines
        bands = pressure.contourf(*grid, cmap="RdBu_r", extend="both")
        pressure.contour(*grid, colors="k", linewidths=0.25, linestyles="solid", alpha=0.5)
        _label(pressure, plane)
    below, beside = {"location": "bottom", "aspect": 35}, {"shrink": 0.85, "pad": 0.02}
    side: dict[str, Any] = below if len(planes) > 1 else beside
    scale: dict[str, Any] = {"ticks": levels[len(levels) // 2 % 4 :: 4], "spacing": "proportional"}
    figure.colorbar(shading, ax=panels[:, 0], label="$|u|$", **side)
    figure.colorbar(bands, ax=panels[:, 1], label="$p$", **scale, **side)


def _middle(pressures: np.ndarray) -> float:
    """What is drawn white: zero, unless the pressure has one sign, as along a duct."""
    tail = (1 - _COLOURED_AREA) / 2
    low, high = np.quantile(pressures, [tail, 1 - tail]) if len(pressures) else (0, 0)
    return 0.0 if low <= 0 <= high else (low + high) / 2


def _draw_streamlines(axes: Axes, plane: Plane, velocity: np.ndarray, fastest: float) -> None:
    slow = ~(np.linalg.norm(velocity, axis=2) > _SLOWEST * fastest)
    if slow.all():
        return
    u, v = (np.ma.array(component, mask=slow) for component in np.moveaxis(velocity, 2, 0))
    stretch = np.clip(np.ptp(plane.x) / np.ptp(plane.y), 1 / 6, 6) ** 0.5
    density = (1.3 * stretch, 1.3 / stretch)
    widths = 0.25 + 0.6 * np.nan_to_num(np.hypot(u, v).filled(0)) / fastest
    axes.streamplot(plane.x, plane.y, u, v, density, widths, INK, arrowsize=0.6)


def _panels(sizes: np.ndarray, count: int, side: float) -> tuple[Figure, list[Axes]]:
    """Side by side, or stacked if the domain is wide."""
    ratio = float(np.clip(sizes[1] / sizes[0], 0.05, 2.5))
    if ratio < 0.5:
        figure = Figure((9.5, count * (7.6 * ratio + 0.85) + 0.35), layout="constrained")
        panels = figure.subplots(count, 1, squeeze=False)
    else:
        width = side / max(ratio, 1) ** 0.5
        figure = Figure((count * (width + 1.4), width * ratio + 1.1), layout="constrained")
        panels = figure.subplots(1, count, squeeze=False)
    for axes in panels.flat:
        axes.set_aspect("equal")
        axes.spines[["top", "right"]].set_visible(False)
    return figure, list(panels.flat)


def _draw_outline(axes: Axes, outline: BoundaryLines) -> None:
    axes.add_collection(outline_lines(outline))
    margin = 0.012 * np.ptp(outline.points, axis=0).max()
    low, high = outline.points.min(0) - margin, outline.points.max(0) + margin
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def outline_lines(outline: BoundaryLines, width: float = 1.3) -> LineCollection:
    parts = ((outline.walls, INK), (outline.outlets, _OUTLET), (outline.others, "0.65"))
    lines = [line for part, _ in parts for line in part]
    colours = [colour for part, colour in parts for _ in part]
    return LineCollection(lines, colors=colours, linewidths=width, capstyle="round", zorder=3)
