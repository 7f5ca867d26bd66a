"""The flows of `data/flows`, through the command and with its default options."""

import json
import shlex

import numpy as np
import pytest
from support import DATA, command, output_of

FOLDER = DATA / "flows"
CASES = json.loads((FOLDER / "expected.json").read_text())["flow"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "ranks"), [*((name, 1) for name in CASES), ("cylinder", 2)])
def test_a_case_meets_its_tolerance_and_its_estimate(name, ranks):
    case = CASES[name]
    options = [*shlex.split(case["options"]), "--tol", case["tol"], "--json"]
    process = command("flow", FOLDER / case["file"], *options, ranks=ranks, timeout=900)
    part = json.loads(output_of(process))["boundaries"][case["tag"]]
    errors = np.abs(np.subtract(part[case["quantity"]], case["value"]))
    size = np.abs(case["value"]).max()
    assert errors.max() <= case["tol"] * size
    assert (errors <= np.add(part["errors"][case["quantity"]], case["accuracy"] * size)).all()
