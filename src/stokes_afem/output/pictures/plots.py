"""`plot()`: one picture on the user's axes. Ranks sample together, and rank 0 draws."""

import functools
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from stokes_afem.adaptivity.history import Run
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.output.pictures import drawing, sampling
from stokes_afem.output.pictures.views import View
from stokes_afem.parallel import from_root, gathered, on_root

_LEGEND_ROWS = len(drawing.TAG_COLOURS)
"""More tags would repeat the colours, and would not fit beside axes of the usual height."""
_ARROWS = 500
"""A 3D view has this many arrows. More would hide each other."""
_SHORTEST_AXIS = 0.4
"""A 3D axis is at least this part of the longest, or it would have no room for its numbers."""


def plot_run(run: Run, axes: Axes | None) -> Axes | None:
    comm = run.solution.stokes.mesh.comm
    _is_spatial(comm, axes, may_be=False)
    return _drawn(comm, axes, functools.partial(drawing.draw_convergence, run=run))


def plot_domain(mesh: Mesh, axes: Axes | None) -> Axes | None:
    spatial = _is_spatial(mesh.comm, axes, may_be=mesh.dim == 3)
    spatial |= mesh.dim == 3 and mesh.comm.bcast(axes is None)
    on_boundary = sampling.outer_facets(mesh)
    facets = sampling.boundary(mesh, on_boundary)
    labels = gathered(mesh.comm, mesh.facet_labels[on_boundary])
    edges = sampling.edges(mesh) if mesh.dim == 2 else None

    def draw(axes: Axes) -> None:
        colours = _colours_with_legend(axes, mesh, labels)
        if edges is not None:
            drawing.draw_edges(axes, edges)
            axes.add_collection(
                LineCollection(list(facets), colors=colours, linewidths=2.5, capstyle="round")
            )
            axes.autoscale()
        elif spatial:
            width = drawing.edge_width(facets)
            _draw_in_space(axes, facets, facecolors=colours, edgecolors=drawing.INK, lw=width)
        else:
            drawing.draw_surface(axes, facets, colours, drawing.VIEWS["from above"])
        axes.set_title(f"{mesh.cell_count:,} cells")

    return _drawn(mesh.comm, axes, draw, spatial)


def plot_field(
    stokes: DiscreteStokes, mode: Fields, title: str, zoom: str | None, axes: Axes | None
) -> Axes | None:
    """`zoom` is "flow" or "mode" to show only where such a field is strong."""
    mesh = stokes.mesh
    if _is_spatial(mesh.comm, axes, may_be=mesh.dim == 3):
        faces = sampling.boundary(mesh, sampling.outer_facets(mesh))
        arrows = sampling.scattered_velocities(stokes, mode, _ARROWS)
        return _drawn(mesh.comm, axes, lambda axes: _draw_arrows(axes, faces, arrows, title))
    view = View.of_flow(mesh, mode) if zoom == "flow" else None
    view = View.of_modes(mesh, [mode]) if zoom == "mode" else view
    planes = sampling.planes(mesh, view=view)
    samples = [plane.sample(stokes, mode) for plane in planes]
    outline = sampling.BoundaryLines.of(stokes, view)

    def draw(axes: Axes) -> None:
        plane, sample = max(
            zip(planes, samples, strict=True),
            key=lambda pair: np.nansum(pair[1].velocity[..., pair[0].axes] ** 2),
        )
        shading = drawing.draw_flow(axes, plane, sample, drawing.top_speed([sample]))
        # An inset follows the axes' shape, and leaves the rest of the user's figure as it is.
        axes.figure.colorbar(shading, cax=axes.inset_axes((1.03, 0, 0.035, 1)), label="$|u|$")
        drawing.draw_boundary(axes, plane, sample, outline)
        axes.set_title(title if outline else f"{title}, on {plane.name}")

    return _drawn(mesh.comm, axes, draw)


def _is_spatial(comm: MPI.Comm, axes: object, may_be: bool) -> bool:
    """Whether rank 0 was given 3D axes."""

    def check() -> bool:
        if axes is not None and not isinstance(axes, Axes):
            raise InputError(f"ax must be one Matplotlib Axes, not {type(axes).__name__}")
        spatial = axes is not None and axes.name == "3d"
        if spatial and not may_be:
            raise InputError("this plot is flat, so it cannot be drawn on 3D axes")
        return spatial

    return from_root(comm, check)


def _drawn(
    comm: MPI.Comm, given: Axes | None, draw: Callable[[Axes], None], spatial: bool = False
) -> Axes | None:
    def on_axes() -> Axes:
        if (axes := given) is None:
            from matplotlib import pyplot  # Only its figures show in `plt.show()` and in notebooks.

            figure = pyplot.figure(layout="constrained")
            axes = figure.add_subplot(projection="3d" if spatial else None)
        draw(axes)
        return axes

    return on_root(comm, on_axes)


def _colours_with_legend(axes: Axes, mesh: Mesh, labels: np.ndarray) -> np.ndarray:
    """(facets, 3) by their tags. Where tags overlap, the smaller shows."""
    named, (palette, colours) = mesh.tags.named, drawing.tag_colours(mesh, labels)
    if named:
        listed = list(named)[:_LEGEND_ROWS]
        legend = axes.legend(
            [Patch(color=tuple(palette[tag])) for tag in listed],
            [f"{tag} {named[tag] or ''}".strip() for tag in listed],
            title="tags" if len(listed) == len(named) else f"{len(listed)} of {len(named)} tags",
            loc="center left",
            bbox_to_anchor=(1.12 if axes.name == "3d" else 1, 0.5),
            fontsize="small",
            frameon=False,
        )
        for text in legend.get_texts():  # names come from files, and are not formulas
            text.set(parse_math=False, usetex=False)
    return colours


def _draw_in_space(axes: Any, faces: np.ndarray, **style: Any) -> None:
    axes.add_collection3d(Poly3DCollection(faces, **style))
    low, high = faces.min((0, 1)), faces.max((0, 1))
    sides = np.maximum(high - low, _SHORTEST_AXIS * (high - low).max())
    x, y, z = zip((low + high - sides) / 2, (low + high + sides) / 2, strict=True)
    axes.set(xlim=x, ylim=y, zlim=z, xlabel="$x$", ylabel="$y$", zlabel="$z$")
    axes.set_box_aspect(sides, zoom=0.85)
    axes.locator_params(nbins=4)


def _draw_arrows(axes: Any, faces: np.ndarray, arrows: np.ndarray, title: str) -> None:
    """The longest arrow is twice as long as the arrows would be apart in the bounding box."""
    points, velocities = arrows
    spacing = np.cbrt(np.ptp(faces, axis=(0, 1)).prod() / _ARROWS)
    length = 2 * spacing / (np.linalg.norm(velocities, axis=1).max(initial=0) or 1.0)
    axes.quiver(*points.T, *velocities.T, length=length, pivot="middle", color=drawing.INK, lw=0.6)
    _draw_in_space(axes, faces, facecolors="#3f97c0", alpha=0.08, lw=0)
    axes.set_title(title)
