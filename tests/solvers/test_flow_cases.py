"""The cases of `data/flows`, through the command and with its default options.

The longer ones are left to the group `flow_accuracy` of `benchmarks/run.py`.
"""

import json
import shlex

import numpy as np
import pytest
from support import DATA, command, output_of

FOLDER = DATA / "flows"
CASES = json.loads((FOLDER / "expected.json").read_text())
FLOWS = "cylinder", "wake", "couette", "duct", "driven_duct"


def report_of(verb, case, *flags, ranks=1):
    domain = FOLDER / case["file"] if "." in case["file"] else case["file"]
    options = [*shlex.split(case["options"]), "--tol", case["tol"], *flags, "--json"]
    return json.loads(output_of(command(verb, domain, *options, ranks=ranks, timeout=900)))


def assert_estimated(error, estimate, case):
    """Both are relative. The reference's own error is allowed for."""
    assert estimate <= case["tol"]
    assert error - case["accuracy"] <= estimate <= 10 * (error + case["accuracy"])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "ranks"), [*((name, 1) for name in FLOWS), ("cylinder", 2)])
def test_a_case_meets_its_tolerance_and_its_estimate(name, ranks):
    case = CASES["flow"][name]
    part = report_of("flow", case, ranks=ranks)["boundaries"][case["tag"]]
    errors = np.abs(np.subtract(part[case["quantity"]], case["value"]))
    size = np.abs(case["value"]).max()
    assert errors.max() <= case["tol"] * size
    assert (errors <= np.add(part["errors"][case["quantity"]], case["accuracy"] * size)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cylinder", "expansion", "half_expansion", "lid"])
def test_the_least_stable_eigenvalue_is_found_with_no_shift(name):
    case = CASES["stability"][name]
    report, exact = report_of("stability", case), complex(*case["values"][0])
    error = abs(complex(*report["growth_rates"], *report["frequencies"]) - exact)
    size = max(abs(exact), case["scale"])
    assert_estimated(error / size, report["error_estimates"][0] / size, case)
    assert report["verdict"] == ("unstable" if exact.real > 0 else "stable")


@pytest.mark.slow
def test_the_cylinders_critical_viscosity():
    case = CASES["critical"]["cylinder"]
    report, exact = report_of("stability", case, "--critical"), case["viscosity"]
    error = abs(report["critical_viscosity"] / exact - 1)
    assert_estimated(error, report["critical_viscosity_error"] / exact, case)
    assert report["verdict"] == "unstable"
