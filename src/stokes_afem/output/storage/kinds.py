"""The kinds of run, each with all that the stored run and its folder know of its problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stokes_afem.adaptivity.history import Run
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.mesh.periodic_cell import PeriodicCell
from stokes_afem.output.reports import flow_report, report, response_report
from stokes_afem.problems.flow_settings import FlowSettings
from stokes_afem.solvers.eigenpairs.solution import Eigensolution
from stokes_afem.solvers.navier_stokes.solution import FlowSolution
from stokes_afem.solvers.steady import Flows

type Packed = tuple[Sequence[Fields], dict[str, Any]]
"""A solution's fields, and the rest of it as entries for the stored state."""


@dataclass(frozen=True)
class RunKind:
    name: str
    """The command that makes such runs."""
    settings: type[Settings]
    as_json: Callable[[Run], dict[str, Any]]
    """The report. Collective."""
    pack: Callable[[Any], Packed]
    unpack: Callable[[DiscreteStokes, Packed, int, Any], Any]
    """The solution again, given also the number of modes and the route that solved it."""
    files: str = r"(flow|modes)\.pvtu|(flow|spectrum|(flow|modes?|adjoint|overlap)[-\d]+)\.png"
    """A pattern for the names that it may write, beyond those that every run does."""


def _pack_modes(solution: Eigensolution) -> Packed:
    values = (solution.eigenvalues * solution.stokes.eigenvalue_unit).tolist()
    errors = list(solution.algebraic_errors)
    return solution.fields, {"eigenvalues": values, "algebraic_errors": errors}


def _unpack_modes(stokes: DiscreteStokes, stored: Packed, count: int, solver: str) -> Eigensolution:
    fields, state = stored
    values = np.reshape(state["eigenvalues"], len(fields)) / stokes.eigenvalue_unit
    errors = state.get("algebraic_errors", ())
    return Eigensolution(stokes, count, values, fields, solver=solver, algebraic_errors=errors)


def _pack_cell(flows: Flows) -> Packed:
    fields, modes = _pack_modes(flows.modes) if flows.modes else ([], None)
    own = {name: getattr(flows, name) for name in ("fluxes", "masses", "algebraic_error")}
    state = {name: np.array(value).tolist() for name, value in (own | vars(flows.cell)).items()}
    return [*flows.fields, *fields], state | {"modes": modes}


def _unpack_cell(stokes: DiscreteStokes, stored: Packed, count: int, solver: str) -> Flows:
    fields, state = stored
    axes, fluxes, masses = (np.array(state[name]) for name in ("directions", "fluxes", "masses"))
    cell, rest = PeriodicCell(axes, state["volume"]), (fields[len(axes) :], state["modes"])
    modes = _unpack_modes(stokes, rest, count, solver) if count else None
    error = state["algebraic_error"]
    return Flows(stokes, cell, fields[: len(axes)], fluxes, masses, error, solver, modes)


def _pack_flow(solution: FlowSolution) -> Packed:
    return solution.fields, {"viscosity": solution.stokes.viscosity}


def _unpack_flow(stokes: DiscreteStokes, stored: Packed, _: int, solver: str) -> FlowSolution:
    return FlowSolution(replace(stokes, viscosity=float(stored[1]["viscosity"])), stored[0], solver)


_MODE_FILES = r"modes\.pvtu|(mode-\d+|modes-\d+-\d+)\.png"
SOLVE = RunKind("solve", Settings, report.as_json, _pack_modes, _unpack_modes, _MODE_FILES)
PERMEABILITY = RunKind("permeability", Settings, response_report.as_json, _pack_cell, _unpack_cell)
FLOW = RunKind("flow", FlowSettings, flow_report.as_json, _pack_flow, _unpack_flow)
STABILITY = replace(FLOW, name="stability")
KINDS = {kind.name: kind for kind in (SOLVE, PERMEABILITY, FLOW, STABILITY)}
