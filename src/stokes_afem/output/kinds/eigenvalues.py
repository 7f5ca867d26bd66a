"""Runs of `solve` on disk."""

from pathlib import Path

import numpy as np

from stokes_afem.adaptivity.history import Run
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.estimation.indicators import in_user_units, summed_terms
from stokes_afem.output.reports import report
from stokes_afem.output.storage.run_kind import Packed, RunKind
from stokes_afem.solvers.eigenpairs.solution import Eigensolution


def packed(solution: Eigensolution) -> Packed:
    return solution.fields, {
        "eigenvalues": (solution.eigenvalues * solution.stokes.eigenvalue_unit).tolist(),
        "algebraic_errors": list(solution.algebraic_errors),
    }


def unpacked(
    stokes: DiscreteStokes, stored: Packed, settings: Settings, solver: str | None
) -> Eigensolution:
    fields, state = stored
    values = np.array(state["eigenvalues"]) / stokes.eigenvalue_unit
    if len(values) != len(fields):
        raise ValueError(f"it has {len(values)} eigenvalues and {len(fields)} modes")
    errors = state.get("algebraic_errors", ())
    return Eigensolution(
        stokes, settings.modes, values, fields, solver=solver, algebraic_errors=errors
    )


def write_modes(folder: Path, solution: Eigensolution) -> None:
    """Write `modes.pvtu`. Collective."""
    from stokes_afem.output import paraview

    stokes = solution.stokes
    point_data: paraview.Arrays = {}
    for number, mode in enumerate(solution.fields[: solution.wanted], 1):
        point_data |= paraview.at_nodes(stokes, mode, f"{{}}_{number}")
    terms = in_user_units(stokes, summed_terms(solution))
    cell_data = {
        "indicator_squared": np.sum(list(terms.values()), axis=0),
        **{f"term_{name}": term for name, term in terms.items()},
    }
    eigenvalues = {"eigenvalues": solution.eigenvalues[: solution.wanted] * stokes.eigenvalue_unit}
    paraview.write(folder, "modes", stokes, point_data, cell_data, eigenvalues)


def _export(folder: Path, run: Run) -> None:
    from stokes_afem.output.pictures.album import Album

    write_modes(folder, run.solution)
    album = Album(folder, run)
    album.add_overview()
    album.add_modes(run.solution)


EIGENVALUES = RunKind("solve", Settings, report.as_json, packed, unpacked, _export)
