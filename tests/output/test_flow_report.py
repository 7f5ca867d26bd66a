"""The text of a flow and of its stability, from figures that are given."""

import dataclasses
import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from support import builtin

from stokes_afem.adaptivity.history import Record, Run
from stokes_afem.adaptivity.settings import settle
from stokes_afem.output.reports import flow_report, report
from stokes_afem.problems.flow_settings import FlowSettings

COMMON = {"reynolds_number": 20.0, "reynolds_speed": 0.2, "reynolds_length": 0.1, "viscosity": 1e-3}
MODES = {
    "growth_rates": [0.044601141, -1.23456],
    "frequencies": [8.43977594, 0.0],
    "error_estimates": [3e-5, 2e-3],
    "condition_numbers": [12.0, 3e9],
    "ill_conditioned": [False, False],
    "band": 15.0,
    "verdict": "unstable",
}


def run_with(figures, **own):
    names = "tol max_dofs max_levels degree marking fraction open symmetry slip certify"
    given = {"modes": 2, "family": "RT", "formulation": "full", "viscosity": 1e-3, "solver": "auto"}
    common = settle(builtin("square").inner, dict.fromkeys(names.split()) | given, 0)[1]
    level = Record(1000, 10, 3, np.zeros(0), np.zeros(0), 0.0, 0.0, {}, figures=COMMON | figures)
    return Run(None, (level,), "tolerance", FlowSettings(**vars(common), **own))


def test_a_flow_has_its_meaningful_digits_and_names_what_is_infinite():
    def part(values, errors):
        keys = ("flow_rate", "mean_pressure", "force", "torque")
        entries = dict(zip(keys, values, strict=True))
        infinite = [key for key in keys if entries[key] is None]
        return entries | {"errors": dict(zip(keys, errors, strict=True)), "infinite": infinite}

    boundaries = {
        "lid": part([0.0, None, None, None], [0.0, None, None, None]),
        "disk": part(
            [1e-19, 2.345678, [0.011159070, 3e-13], -16.7551608], [1e-12, 2e-3, [4e-8, 4e-8], 2e-5]
        ),
    }
    figures = {"boundaries": boundaries, "kinetic_energy": 0.0217391, "kinetic_energy_error": 1e-5}
    lines = flow_report.flow_text(run_with(figures, drives={"body": ["disk"]})).splitlines()
    assert [" ".join(line.split()) for line in lines[1:9]] == [
        "lid flow rate 0 0",
        "lid mean pressure infinite",
        "disk flow rate 0 1.0e-12",
        "disk mean pressure 2.346 2.0e-03",
        "disk force x 0.01115907 4.0e-08",
        "disk force y 0 4.0e-08",
        "disk torque -16.75516 2.0e-05",
        "fluid kinetic energy 0.02174 1.0e-05",
    ]
    assert "jump" in lines[9]
    assert "lid" in lines[9]
    assert lines[10] == "Reynolds number 20, from speed 0.2, length 0.1 and viscosity 0.001."


@pytest.mark.parametrize("verdict", ["stable", "unstable", "too close to tell"])
def test_the_last_line_starts_with_the_verdict(verdict):
    critical = {"critical_viscosity": 1.0209412e-3, "critical_viscosity_error": 2e-8}
    figures = MODES | critical | {"critical_reynolds_number": 48.974418, "verdict": verdict}
    text = flow_report.stability_text(run_with(figures))
    assert text.splitlines()[-1].startswith(f"{verdict}:")
    assert text.splitlines()[1].split() == ["1", "0.04460", "8.43978", "3.0e-05"]
    for words in ("from 0 to 15", "viscosity 0.00102094,", "Reynolds number 48.9744."):
        assert words in text


def test_an_ill_conditioned_eigenvalue_is_named_and_keeps_its_leading_digits():
    figures = MODES | {"ill_conditioned": [False, True], "error_estimates": [3e-5, math.inf]}
    text = flow_report.stability_text(run_with(figures | {"band": None}, near=(0.0, 8.0)))
    first, second = text.splitlines()[1:3]
    assert "ill-conditioned" not in first
    assert second.split()[:5] == ["2", "-1.2", "0", "inf", "ill-conditioned:"]
    assert "only near growth rate 0, frequency 8" in text


def test_what_is_not_finite_is_null_in_json_and_loads_as_it_was():
    lid = {"force": None, "torque": 1.0, "infinite": ["force"]}
    lid["errors"] = {"force": None, "torque": math.inf}
    unbounded = {"error_estimates": [3e-5, math.inf], "relative_error": math.inf, "band": None}
    run = run_with(MODES | unbounded | {"boundaries": {"lid": lid}})
    stokes = SimpleNamespace(mesh=builtin("square").inner)
    run = dataclasses.replace(run, solution=SimpleNamespace(stokes=stokes))
    stored = json.loads(report.dumps(flow_report.as_json(run)), parse_constant=pytest.fail)
    assert (stored["error_estimates"], stored["relative_error"]) == ([3e-5, None], None)
    assert report.from_json(stored, FlowSettings)[0][0].figures == run.history[0].figures
    assert report.dumps({"x": [math.nan, -math.inf, "NaN"]}) == '{"x": [null, null, "NaN"]}'
