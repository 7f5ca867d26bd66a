"""`flow` and `stability` as commands."""

import json
import subprocess

import pytest
from support import DATA, command, exact, launcher, output_of

import stokes_afem as sa
from stokes_afem.cli import main
from stokes_afem.cli.arguments import parsed


def test_values_may_start_with_a_minus():
    words = "--near -1e-2 -.7 --pressure out -1e5 --velocity -3 -y,x --force -1,0 --inlet in -2e0"
    options = parsed(["stability", "square", *words.split(), "--json"])
    assert (options["near"], options["force"]) == ([-0.01, -0.7], "-1,0")
    assert (options["pressure"], options["inlet"]) == ([("out", -1e5)], [("in", -2)])
    assert options["velocity"] == [("-3", "-y,x")]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("flow square", "nothing drives a flow"),
        ("flow square --inlet x=min 1", "no way out"),
        ("flow square --inlet x=min fast", "'fast' is no number"),
        ("flow square --inlet x=min --open x=max", "expected 2 arguments"),
        ("flow square --force 1,0 --force 0,1", "given twice"),
        ("flow square --force y,0 --resume", "resume needs out"),
        ("flow square --force y,0 --modes 2", "unrecognized"),
        ("stability square --creeping", "unrecognized"),
        ("stability square --modes 0", "modes must be"),
        ("stability square --near 0 nan", "near must be"),
    ],
)
def test_bad_input_gets_one_line(capsys, arguments, cause):
    assert main(arguments.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert cause in printed.err


def test_the_json_of_a_flow_between_two_pressures(capsys):
    arguments = "flow square --pressure left -1e1 --pressure 2 -16 --viscosity 2 --json"
    assert main(arguments.split()) == 0
    printed = capsys.readouterr()
    report = json.loads(printed.out)
    assert "kinetic energy" in printed.err.splitlines()[0]
    assert report["boundaries"]["2"]["flow_rate"] == pytest.approx(6 / (12 * 2))
    assert report["boundaries"]["left"]["mean_pressure"] == pytest.approx(-10)
    assert report["boundaries"] == report["levels"][-1]["figures"]["boundaries"]
    assert report["settings"]["drives"]["pressure"] == {"left": -10, "2": -16}
    assert (report["format"], report["stop_reason"], report["ranks"]) == (1, "tolerance", 1)


@pytest.mark.slow
def test_a_fluid_at_rest_is_stable(capsys):
    assert main(["stability", "square", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["growth_rates"] == pytest.approx(-exact("square"), rel=1e-4)
    assert (report["verdict"], report["settings"]["tol"]) == ("stable", 1e-4)
    assert main(["stability", "square", "--tol", "1e-9", "--degree", "2", "--max-levels", "1"]) == 3
    assert capsys.readouterr().out.splitlines()[-1].startswith("stable")


@pytest.mark.slow
def test_a_killed_flow_resumes_on_two_ranks(tmp_path):
    options = "--viscosity 1e-3 --inlet inlet 0.2 --open outlet --body body --tol 1e-7 --json"
    arguments = ["flow", str(DATA / "flows" / "cylinder.geo"), *options.split(), "--out", tmp_path]
    start = [*launcher(1), "-m", "stokes_afem", *arguments]
    with subprocess.Popen(start, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.split()[0] == "1")
        process.kill()
    killed = sa.load(tmp_path)
    assert killed.stop_reason == "unfinished"
    report = json.loads(output_of(command(*arguments, "--resume", ranks=2)))
    assert report["levels"][0]["seconds"] == killed.history[0].seconds
    # This is Schäfer and Turek's drag coefficient 5.57953523384.
    assert report["boundaries"]["body"]["force"][0] == pytest.approx(0.01115907046768, rel=1e-7)
    assert sa.load(tmp_path).boundaries == report["boundaries"]
