"""Runs of `flow` and `stability` on disk."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from stokes_afem.adaptivity.history import Run
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.output.reports import flow_report, report
from stokes_afem.output.storage.run_kind import Packed, RunKind
from stokes_afem.problems.flow_settings import FlowSettings
from stokes_afem.solvers.navier_stokes.solution import FlowSolution

_PARTS = ("{}_real", "{}_imag", "adjoint_{}_real", "adjoint_{}_imag")
"""The names of a mode's fields, in their order in a `FlowSolution`."""


def _packed(solution: FlowSolution) -> Packed:
    return solution.fields, {"viscosity": solution.stokes.viscosity}


def _unpacked(
    stokes: DiscreteStokes, stored: Packed, settings: Settings, solver: str | None
) -> FlowSolution:
    fields, state = stored
    return FlowSolution(replace(stokes, viscosity=float(state["viscosity"])), fields, solver)


def _export_flow(folder: Path, run: Run[FlowSolution]) -> None:
    from stokes_afem.output import paraview
    from stokes_afem.output.pictures.album import Album
    from stokes_afem.output.pictures.views import View

    stokes, flow, album = run.solution.stokes, run.solution.fields[0], Album(folder, run)
    paraview.write(folder, "flow", stokes, paraview.at_nodes(stokes, flow, "{}"), {}, {})
    view = View.of_flow(stokes.mesh, flow)
    album.add_overview(view)
    album.add_field("flow.png", flow, flow_report.flow_title(run), view)


def _export_stability(folder: Path, run: Run[FlowSolution]) -> None:
    from stokes_afem.output import paraview
    from stokes_afem.output.pictures import stability

    _export_flow(folder, run)
    stokes, figures = run.solution.stokes, report.figures_of(run)
    point_data: paraview.Arrays = {}
    values = {name: np.array(figures[name], float) for name in ("growth_rates", "frequencies")}
    for number in range(1, len(values["frequencies"]) + 1):
        for name, part in zip(_PARTS, run.solution.fields[4 * number - 3 :], strict=False):
            point_data |= paraview.at_nodes(stokes, part, f"{name}_{number}")
        velocities = [point_data[f"{name.format('velocity')}_{number}"] for name in _PARTS]
        point_data[f"overlap_{number}"] = stability.overlap(velocities)
    paraview.write(folder, "modes", stokes, point_data, {}, values)
    stability.write(folder, run)


FLOW = RunKind("flow", FlowSettings, flow_report.as_json, _packed, _unpacked, _export_flow)
STABILITY = replace(FLOW, name="stability", export=_export_stability)
