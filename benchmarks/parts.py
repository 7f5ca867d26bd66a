"""The groups of `run.py` that solve 3D parts with edges, contacts and fine meshes."""

import argparse
import json
import subprocess
from pathlib import Path

from processes import Timing, show, solve, timed

HERE = Path(__file__).resolve().parent
PARTS = json.loads((HERE / "domains" / "parts.json").read_text())["parts"]


def _value(run: Timing) -> tuple[float, float]:
    """The first eigenvalue or permeability, and its error estimate."""
    report = run.report
    if "permeability" in report:
        return report["permeability"][0][0], report["error_estimates"][0][0]
    return report["eigenvalues"][0], report["error_estimates"][0]


def _run(part: dict, tol: float, ranks: int = 1) -> Timing:
    verb, arguments = part["command"].split(maxsplit=1)
    return solve(f"{arguments} --tol {tol}", ranks, verb=verb)


def parts(options: argparse.Namespace) -> None:
    yardstick = [options.expert_python, str(HERE / "expert_real.py"), "fichera", "5", "1", "1"]
    try:
        unit = timed(yardstick, repeats=3).seconds
        show("the unit: the expert's time for fichera", f"{unit:.1f} s")
    except subprocess.CalledProcessError:
        unit = float("nan")
        show("the unit: the expert's time for fichera", "skipped", "", "see --expert-python")
    for name, part in PARTS.items():
        run = _run(part, part["tol"])
        value, estimate = _value(run)
        error = abs(value - part["value"]) / (part["tol"] * part["value"])
        detail = (
            f"{run.seconds:.1f} s, {run.gigabytes:.1f} GB, {run.report['stop_reason']}, "
            f"error {error:.2f} tol, estimate {estimate / value / part['tol']:.2f} tol"
        )
        what = f"{name} to {part['tol']:g}: time in units"
        show(what, f"{run.seconds / unit:.2f}", f"<= {part['target']}", detail)


def part_references(_: argparse.Namespace) -> None:
    """The tighter runs that the values in parts.json are from."""
    for name, part in PARTS.items():
        run = _run(part, part["reference_tol"], 2)
        value, estimate = _value(run)
        detail = (
            f"estimate {estimate / value:.1e}, {run.report['stop_reason']}, {run.seconds:.0f} s"
        )
        show(f"{name} to {part['reference_tol']:g}", f"{value:.7g}", f"{part['value']}", detail)


def fine_meshes(_: argparse.Namespace) -> None:
    run = solve("benchmarks/domains/to_mesh/cylinder.geo")
    detail = f"{run.gigabytes:.1f} GB, from {run.report['levels'][0]['ncells']:,} cells"
    show("a cylinder in 103,000 triangles: time", f"{run.seconds:.1f} s", "", detail)
    run = solve("benchmarks/domains/to_mesh/layered_duct.geo --degree 2 --max-levels 1")
    (level,) = run.report["levels"]
    detail = f"{run.seconds:.0f} s, N = {level['ndofs']:,}, {level['solver']}"
    show("the layered duct's own mesh: memory", f"{run.gigabytes:.1f} GB", "<= 4 GB", detail)


def part_on_two_ranks(_: argparse.Namespace) -> None:
    one, two = (_run(PARTS["lshape3d"], 1e-5, ranks) for ranks in (1, 2))
    speed, detail = one.seconds / two.seconds, f"{one.seconds:.1f} s and {two.seconds:.1f} s"
    show("lshape3d to 1e-5: speed on two ranks over one", f"{speed:.2f}", ">= 1.6", detail)


GROUPS = (parts, part_references, fine_meshes, part_on_two_ranks)
