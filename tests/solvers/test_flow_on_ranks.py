"""The same flows, and the same failure, under mpirun."""

import json

import pytest
from support import ROOT, output_of, python


def figures(folder, ranks):
    return json.loads(output_of(python(ROOT / "tests" / "flows_on_ranks.py", folder, ranks=ranks)))


@pytest.mark.slow
def test_flows_do_not_depend_on_the_ranks(tmp_path):
    serial, parallel = figures(tmp_path, 1), figures(tmp_path, 2)
    for name, expected in serial["flows"].items():
        found = parallel["flows"][name]
        assert found["levels"] == expected["levels"], name
        assert found["infinite"] == expected["infinite"], name
        assert found["values"] == pytest.approx(expected["values"], rel=1e-8, abs=1e-9), name
        assert found["errors"] == pytest.approx(expected["errors"], rel=1e-3, abs=1e-10), name
    assert parallel["fold"] == 2 * serial["fold"]


@pytest.mark.slow
def test_stability_does_not_depend_on_the_ranks():
    script = ROOT / "tests" / "stability_on_ranks.py"
    serial, *parallel = (json.loads(output_of(python(script, ranks=n))) for n in (1, 2, 3))
    for name, expected in serial.items():
        for found in (each[name] for each in parallel):
            assert found["levels"] == expected["levels"], name
            assert found["values"] == pytest.approx(expected["values"], rel=1e-8), name
            assert found["errors"] == pytest.approx(expected["errors"], rel=1e-3), name
