"""Runs of `permeability` on disk. The fields are the flows, and then any modes."""

from pathlib import Path
from typing import Any

import numpy as np

from stokes_afem.adaptivity.history import Run
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.derived.response import Response
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.mesh.periodic_cell import PeriodicCell
from stokes_afem.output.kinds import eigenvalues
from stokes_afem.output.reports import report, response_report
from stokes_afem.output.storage.run_kind import Packed, RunKind
from stokes_afem.solvers.steady import Flows


def response_of(run: Run[Flows]) -> Response:
    """Collective."""
    return Response.of(run.solution, np.array(report.figures_of(run)["flux_errors"]))


def _as_json(run: Run[Flows]) -> dict[str, Any]:
    return response_report.as_json(run, response_of(run))


def _packed(flows: Flows) -> Packed:
    fields, modes = eigenvalues.packed(flows.modes) if flows.modes else ([], None)
    return [*flows.fields, *fields], {
        "directions": flows.cell.directions.tolist(),
        "volume": flows.cell.volume,
        "fluxes": flows.fluxes.tolist(),
        "masses": flows.masses.tolist(),
        "algebraic_error": flows.algebraic_error,
        "modes": modes,
    }


def _unpacked(
    stokes: DiscreteStokes, stored: Packed, settings: Settings, solver: str | None
) -> Flows:
    fields, state = stored
    cell, modes = PeriodicCell(np.array(state["directions"]), state["volume"]), None
    count, matrices = len(cell.directions), (np.array(state["fluxes"]), np.array(state["masses"]))
    if settings.modes:
        modes = eigenvalues.unpacked(stokes, (fields[count:], state["modes"]), settings, solver)
    error = state["algebraic_error"]
    return Flows(stokes, cell, fields[:count], *matrices, error, str(solver), modes)


def _export(folder: Path, run: Run[Flows]) -> None:
    from stokes_afem.output import paraview
    from stokes_afem.output.pictures.album import Album

    flows, stokes, album = run.solution, run.solution.stokes, Album(folder, run)
    point_data: paraview.Arrays = {}
    album.add_overview()
    # With this factor, `Fields.in_user_units` gives the flow that a force of 1 drives.
    scale = stokes.mesh.box.unit ** (stokes.mesh.dim / 2) / stokes.eigenvalue_unit
    for j, (flow, force) in enumerate(zip(flows.fields, flows.cell.directions, strict=True), 1):
        driven = Fields(scale * flow.velocity, scale * flow.stress)
        point_data |= paraview.at_nodes(stokes, driven, f"{{}}_{j}")
        components = ", ".join(f"{round(x, 3) + 0:g}" for x in force)
        album.add_field(f"flow-{j}.png", driven, f"the flow that the force ({components}) drives")
    paraview.write(folder, "flow", stokes, point_data, {}, {"forces": flows.cell.directions})
    if flows.modes:
        eigenvalues.write_modes(folder, flows.modes)
        album.add_modes(flows.modes)


PERMEABILITY = RunKind("permeability", Settings, _as_json, _packed, _unpacked, _export)
