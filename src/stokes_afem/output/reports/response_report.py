"""A permeability as text and as JSON."""

import itertools
from typing import Any

import numpy as np

from stokes_afem.adaptivity.history import Run
from stokes_afem.derived.response import Response
from stokes_afem.output.reports import report
from stokes_afem.output.reports.digits import aligned, rounded, significant


def response_of(run: Run) -> Response:
    """Collective."""
    return Response.of(run.solution, np.array(report.figures_of(run)["flux_errors"]))


def as_json(run: Run) -> dict[str, Any]:
    """Collective."""
    last, response = run.history[-1], response_of(run)
    relative_errors = last.error_estimates / last.eigenvalues
    results = {
        "permeability": response.permeability,
        "error_estimates": response.errors,
        "porosity": response.porosity,
        "cell_volume": response.cell_volume,
        "relaxation_times": response.times,
        "relaxation_time_errors": response.times * relative_errors,
        "weights": response.weights,
        "lumped_times": response.lumped_times,
        "lumped_weights": response.lumped_weights,
    }
    return report.framed(run, {key: np.array(value).tolist() for key, value in results.items()})


def as_text(run: Run, response: Response) -> str:
    axes, last = "xyz"[: len(response.errors)], run.history[-1]
    entries = [["K", "permeability", "error estimate"]]
    for i, j in itertools.combinations_with_replacement(range(len(axes)), 2):
        shown = significant(response.permeability[i, j], response.errors[i, j])
        entries.append([axes[i] + axes[j], *shown])
    lines = [*aligned(entries), f"porosity {response.porosity:.6g}"]
    if len(response.times):
        modes = [["mode", "relaxation time", *(f"weight {axis}{axis}" for axis in axes)]]
        errors = last.error_estimates / last.eigenvalues
        sizes = np.maximum(np.diag(response.permeability), 1e-300)
        for j, (time, weight) in enumerate(zip(response.times, response.weights, strict=True)):
            weights = np.where(np.diag(weight) > errors[j] * sizes, np.diag(weight), 0)
            modes.append(
                [str(j + 1), rounded(time, time * errors[j]), *map("{:.4g}".format, weights)]
            )
        lines += aligned(modes)
    return "\n".join([*lines, report.ending(run)])
