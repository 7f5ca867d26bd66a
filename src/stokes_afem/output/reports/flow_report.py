"""A steady flow and its stability, as text and as JSON."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from stokes_afem.adaptivity.history import Run
from stokes_afem.output.reports import report
from stokes_afem.output.reports.digits import aligned, rounded, significant
from stokes_afem.output.reports.report import figures_of
from stokes_afem.problems.flow_settings import FlowSettings

_OF_EVERY_PART, _OF_BODIES = ("flow_rate", "mean_pressure"), ("force", "torque")
_VERDICTS = {
    "stable": "every mode {} decays",
    "unstable": "a mode {} grows",
    "too close to tell": "a growth rate {} is within its error of zero",
}


def as_json(run: Run) -> dict[str, Any]:
    return report.framed(run, figures_of(run))


def flow_text(run: Run) -> str:
    figures, bodies = figures_of(run), cast(FlowSettings, run.settings).drives["body"]
    rows, infinite = [["part", "quantity", "value", "error estimate"]], []
    for tag, part in figures["boundaries"].items():
        for key in _OF_EVERY_PART + (_OF_BODIES if tag in bodies else ()):
            name = key.replace("_", " ")
            if key in part["infinite"]:
                rows.append([tag, name, "infinite", ""])
                infinite.append(tag)
                continue
            values, errors = np.atleast_1d(part[key], part["errors"][key])
            axes = "xyz" if len(values) > 1 else [""]
            for axis, value, error in zip(axes, values, errors, strict=False):
                rows.append([tag, f"{name} {axis}", *significant(value, error)])
    energy = significant(figures["kinetic_energy"], figures["kinetic_energy_error"])
    lines = aligned([*rows, ["fluid", "kinetic energy", *energy]], first=str.ljust)
    if infinite:
        lines.append(
            f"The given velocities jump at the rim of {' and '.join(dict.fromkeys(infinite))}, so "
            "the stress there has no finite integral."
        )
    return "\n".join([*lines, _reynolds_line(run), report.ending(run)])


def stability_text(run: Run) -> str:
    figures, settings = figures_of(run), cast(FlowSettings, run.settings)
    rows = [["mode", "growth rate", "frequency", "error estimate", ""]]
    for j, error in enumerate(figures["error_estimates"]):
        remark = f"ill-conditioned: condition number {figures['condition_numbers'][j]:.1e}"
        remark = remark if figures["ill_conditioned"][j] else ""
        rows.append([str(j + 1), *_eigenvalue_digits(figures, j), f"{error:.1e}", remark])
    lines = [*aligned(rows), _reynolds_line(run)]
    if (critical := figures.get("critical_viscosity")) is not None:
        error, reynolds = figures["critical_viscosity_error"], figures["critical_reynolds_number"]
        lines.append(
            f"Critical viscosity {rounded(critical, error)}, with the error estimate {error:.1e}; "
            f"critical Reynolds number {rounded(reynolds, reynolds * error / critical)}."
        )
    if settings.near:
        where = "near the given one"
        lines.append("Searched only near growth rate {:g}, frequency {:g}.".format(*settings.near))
    else:
        where = "in the band"
        lines.append(f"Searched the band of angular frequencies from 0 to {figures['band']:.3g}.")
    verdict = figures["verdict"]
    reason = _VERDICTS[verdict].format(where)
    if verdict == "too close to tell" and any(figures["ill_conditioned"]):
        reason = "an ill-conditioned eigenvalue leaves it open"
    last = f"{verdict}: at viscosity {settings.viscosity:g}, {reason}."
    return "\n".join([*lines, report.ending(run), last])


def flow_title(run: Run) -> str:
    return f"steady flow, Re = {figures_of(run)['reynolds_number']:.4g}"


def mode_title(run: Run, name: str, j: int) -> str:
    growth, frequency = _eigenvalue_digits(figures_of(run), j)
    return f"{name} {j + 1}, $s$ = {growth}" + ("" if frequency == "0" else f" + {frequency} i")


def _eigenvalue_digits(figures: Mapping[str, Any], j: int) -> list[str]:
    """Mode j's growth rate and frequency. A rough eigenvalue keeps its leading digits."""
    parts = figures["growth_rates"][j], figures["frequencies"][j]
    error = min(figures["error_estimates"][j], abs(complex(*parts)) / 10)
    return [significant(part, error)[0] for part in parts]


def _reynolds_line(run: Run) -> str:
    figures = figures_of(run)
    creeping = " Inertia is left out." if cast(FlowSettings, run.settings).creeping else ""
    return (
        f"Reynolds number {figures['reynolds_number']:.4g}, from speed "
        f"{figures['reynolds_speed']:.4g}, length {figures['reynolds_length']:.4g} and viscosity "
        f"{figures['viscosity']:.6g}.{creeping}"
    )
