"""Streamlines and pressure isosurfaces of a stored 3D mode.

PyVista traces them and Matplotlib paints them, so no display or OpenGL driver is needed.
"""

from pathlib import Path

import numpy as np
import pyvista
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource, Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection


def segments(lines: pyvista.PolyData) -> np.ndarray:
    return lines.triangulate(pass_lines=True).lines.reshape(-1, 3)[:, 1:]


def draw(source: Path, target: Path) -> None:
    # The fields are discontinuous; averaging them to the vertices gives smooth curves.
    cells = pyvista.read(source).point_data_to_cell_data()
    for name in set(cells.array_names) - {"velocity_1", "pressure_1"}:
        cells.cell_data.pop(name, None)
    grid = cells.clean().cell_data_to_point_data()
    surface = grid.extract_surface(algorithm="dataset_surface")
    outline = surface.extract_feature_edges(30)
    low, high = np.reshape(grid.bounds, (3, 2)).T

    figure = Figure((11, 4.8), layout="constrained")
    flow, pressure = (
        figure.add_subplot(1, 2, i, projection="3d", computed_zorder=False) for i in (1, 2)
    )

    seeds = pyvista.PolyData(np.random.default_rng(0).uniform(low, high, (140, 3)))
    lines = grid.streamlines_from_source(seeds, "velocity_1", max_length=2.0, max_step_length=0.5)
    pairs = segments(lines)
    pairs = pairs[np.argsort(lines.points[pairs[:, 0]] @ [-0.5, -0.6, 0.6])]
    speeds = np.linalg.norm(lines["velocity_1"], axis=1)[pairs[:, 0]]
    traces = Line3DCollection(lines.points[pairs], array=speeds, cmap="viridis", linewidths=0.8)
    flow.add_collection3d(traces)
    figure.colorbar(traces, ax=flow, label="$|u|$", shrink=0.6)

    # Levels by volume, since the pressure is unbounded along the re-entrant edge.
    volumes = np.abs(cells.compute_cell_sizes()["Volume"])
    limit = np.quantile(np.abs(cells["pressure_1"]), 0.98, weights=volumes, method="inverted_cdf")
    sheets = grid.contour(
        limit * np.array([-1, -0.6, -0.3, 0.3, 0.6, 1]), "pressure_1"
    ).triangulate()
    scale = ScalarMappable(Normalize(-1.1 * limit, 1.1 * limit), colormaps["RdBu_r"])
    colours = scale.to_rgba(sheets["pressure_1"][sheets.regular_faces[:, 0]])
    normals = (
        sheets.compute_normals()["Normals"]
        if "Normals" not in sheets.point_data
        else sheets["Normals"]
    )
    light = np.abs(normals[sheets.regular_faces].mean(1) @ LightSource(250, 40).direction)
    colours[:, :3] *= 0.7 + 0.3 * light[:, None]
    pressure.add_collection3d(
        Poly3DCollection(sheets.points[sheets.regular_faces], facecolors=colours, antialiased=False)
    )
    figure.colorbar(scale, ax=pressure, label="$p$", shrink=0.6)

    for axes, title in ((flow, "streamlines"), (pressure, "pressure isosurfaces")):
        axes.add_collection3d(
            Line3DCollection(outline.points[segments(outline)], colors="k", linewidths=0.7)
        )
        axes.set(
            xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]), title=title
        )
        axes.set_box_aspect(high - low, zoom=0.93)
        axes.view_init(elev=38, azim=-125)
        axes.set_axis_off()
    figure.savefig(target, dpi=200)
