"""The files for people that each kind of run ends with: ParaView's, and the pictures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stokes_afem.adaptivity.history import Run
from stokes_afem.discretisation.fields import Fields
from stokes_afem.estimation.indicators import in_user_units, summed_terms
from stokes_afem.output import paraview
from stokes_afem.output.pictures import drawing, sampling
from stokes_afem.output.pictures.album import DRAWN_SINGLY, Album
from stokes_afem.output.pictures.views import View
from stokes_afem.output.reports.flow_report import flow_title, mode_title
from stokes_afem.output.reports.report import figures_of
from stokes_afem.solvers.eigenpairs.solution import Eigensolution
from stokes_afem.solvers.steady import Flows

_PARTS = ("{}_real", "{}_imag", "adjoint_{}_real", "adjoint_{}_imag")
"""The names of a complex mode's fields, in their order in a `FlowSolution`."""


def write(folder: Path, run: Run) -> None:
    """Collective."""
    solution, stokes, album = run.solution, run.solution.stokes, Album(folder, run)
    paraview.write_boundary(folder, stokes)
    modes, view = solution if isinstance(solution, Eigensolution) else None, None
    if isinstance(solution, Flows):
        modes = solution.modes
        _write_cell(folder, solution, album)
    elif not modes:
        flow, view = solution.fields[0], View.of_flow(stokes.mesh, solution.fields[0])
        paraview.write(folder, "flow", stokes, PointData=paraview.at_nodes(stokes, {"{}": flow}))
        album.add_field("flow.png", flow, flow_title(run), view)
        if run.settings.modes:
            _write_stability(folder, run, album)
    album.add_overview(view)
    if modes:
        write_modes(folder, modes)
        album.add_modes(modes)


def write_modes(folder: Path, solution: Eigensolution) -> None:
    """Write the Stokes modes for ParaView. Collective."""
    stokes, modes = solution.stokes, solution.fields[: solution.wanted]
    at_nodes = paraview.at_nodes(stokes, {f"{{}}_{j}": mode for j, mode in enumerate(modes, 1)})
    terms = in_user_units(stokes, summed_terms(solution))
    in_cells = {
        "indicator_squared": np.sum(list(terms.values()), axis=0),
        **{f"term_{name}": term for name, term in terms.items()},
    }
    values = {"eigenvalues": solution.eigenvalues[: solution.wanted] * stokes.eigenvalue_unit}
    paraview.write(folder, "modes", stokes, PointData=at_nodes, CellData=in_cells, FieldData=values)


def _write_cell(folder: Path, flows: Flows, album: Album) -> None:
    stokes, forces, named = flows.stokes, flows.cell.directions, {}
    # With this factor, `Fields.in_user_units` gives the flow that a force of 1 drives.
    scale = stokes.mesh.box.unit ** (stokes.mesh.dim / 2) / stokes.eigenvalue_unit
    for j, (flow, force) in enumerate(zip(flows.fields, forces, strict=True), 1):
        named[f"{{}}_{j}"] = driven = Fields(scale * flow.velocity, scale * flow.stress)
        components = ", ".join(f"{round(x, 3) + 0:g}" for x in force)
        album.add_field(f"flow-{j}.png", driven, f"the flow that the force ({components}) drives")
    at_nodes = paraview.at_nodes(stokes, named)
    paraview.write(folder, "flow", stokes, PointData=at_nodes, FieldData={"forces": forces})


def _write_stability(folder: Path, run: Run, album: Album) -> None:
    stokes, fields = run.solution.stokes, run.solution.fields
    point_data: paraview.Arrays = {}
    for j in range(len(fields) // 4):
        parts, names = fields[1 + 4 * j : 5 + 4 * j], [f"{name}_{j + 1}" for name in _PARTS]
        point_data |= paraview.at_nodes(stokes, dict(zip(names, parts, strict=True)))
        point_data[f"overlap_{j + 1}"] = _overlap([point_data[n.format("velocity")] for n in names])
        if j >= DRAWN_SINGLY:
            continue
        for name, pair in {"mode": parts[:2], "adjoint": parts[2:]}.items():
            title, view = f"{mode_title(run, name, j)}, real part", View.of_modes(stokes.mesh, pair)
            album.add_field(f"{name}-{j + 1}.png", pair[0], title, view)
        view = View.of_modes(stokes.mesh, parts[:2], parts[2:])
        planes = sampling.planes(stokes.mesh, view=view)
        flows = [plane.sample(stokes, fields[0]) for plane in planes]
        values = [_overlap([plane.sample(stokes, u).velocity for u in parts]) for plane in planes]
        outline, title = sampling.BoundaryLines.of(stokes, view), mode_title(run, "mode", j)
        album.add(f"overlap-{j + 1}.png", drawing.overlap, planes, flows, values, outline, title)
    spectrum = {name: np.array(figures_of(run)[name]) for name in ("growth_rates", "frequencies")}
    paraview.write(folder, "modes", stokes, PointData=point_data, FieldData=spectrum)
    album.add("spectrum.png", drawing.spectrum, figures_of(run))


def _overlap(velocities: Sequence[np.ndarray]) -> np.ndarray:
    """|u||u†|, from the real and the imaginary part of each, with the components last."""
    speeds = np.linalg.norm(velocities, axis=-1)
    return np.hypot(*speeds[:2]) * np.hypot(*speeds[2:])
