"""The groups of `run.py` for steady flows and their stability, on the cases in tests/data/flows."""

import argparse
import json
import shlex
import statistics
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from processes import Timing, show, solve, timed

HERE = Path(__file__).resolve().parent
FOLDER = HERE.parent / "tests" / "data" / "flows"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
CASES = {
    f"{kind}/{name}": case
    for kind in ("flow", "stability", "critical")
    for name, case in EXPECTED[kind].items()
}
SHIFTS = {"cylinder": 8.5, "expansion": 0, "lid": 0, "wake": 0.74, "cavity": 7.5}
"""The frequencies that the expert is told, and so `--near` too."""
RESOLVED = 5
"""An error is taken as known if it is this many times the reference's own."""


@dataclass(frozen=True)
class Accuracy:
    """A run's errors and estimates, relative as its tolerance is."""

    errors: np.ndarray
    estimates: np.ndarray
    margin: float
    """The reference's own error."""
    tol: float
    stop_reason: str

    @property
    def ratio(self) -> float | None:
        """The largest estimate over the largest error, if the reference and rounding show that."""
        is_known = self.errors.max() > RESOLVED * max(self.margin, 1e-13)
        return self.estimates.max() / self.errors.max() if is_known else None

    @property
    def faults(self) -> list[str]:
        least = self.errors - self.margin
        found = {
            f"stopped short: {self.stop_reason}": self.stop_reason != "tolerance",
            "missed the tolerance": least.max() > self.tol,
            "an estimate is below its error": (least > self.estimates).any(),
            "the estimate is over ten times the error": (self.ratio or 0) > 10,
        }
        return [fault for fault, is_found in found.items() if is_found]


def accuracy(name: str, report: dict[str, Any]) -> Accuracy:
    case = CASES[name]
    if name.startswith("flow"):
        part, exact = report["boundaries"][case["tag"]], np.array(case["value"])
        values, estimates = part[case["quantity"]], part["errors"][case["quantity"]]
        sizes = np.abs(exact).max()
    elif name.startswith("stability"):
        values = np.add(report["growth_rates"], np.multiply(1j, report["frequencies"]))
        exact, estimates = np.array(case["values"]) @ [1, 1j], report["error_estimates"]
        sizes = np.maximum(np.abs(exact), case["scale"])
    else:
        values, estimates = report["critical_viscosity"], report["critical_viscosity_error"]
        sizes = exact = np.array([case["viscosity"]])
    errors, estimates = np.abs(values - exact) / sizes, np.atleast_1d(estimates) / sizes
    return Accuracy(errors, estimates, case["accuracy"], case["tol"], report["stop_reason"])


def _run(name: str, flags: str = "", ranks: int = 1, repeats: int = 1) -> tuple[Timing, Accuracy]:
    case, kind = CASES[name], name.split("/")[0]
    domain = shlex.quote(str(FOLDER / case["file"])) if "." in case["file"] else case["file"]
    if kind != "flow":
        flags += " --critical" if kind == "critical" else f" --modes {len(case['values'])}"
    arguments = f"{domain} {case['options']} --tol {case['tol']} {flags}"
    run = solve(arguments, ranks, repeats, "flow" if kind == "flow" else "stability")
    return run, accuracy(name, run.report)


def _chosen(options: argparse.Namespace) -> list[str]:
    return [name for name in CASES if not options.cases or name in options.cases]


def _expert(options: argparse.Namespace, script: str, arguments: str, repeats: int) -> float | None:
    command = [options.expert_python, str(HERE / script), *arguments.split()]
    try:
        return timed(command, 1, repeats).seconds
    except subprocess.CalledProcessError:
        return None


def _compared(what: str, ours: tuple[Timing, Accuracy], expert: float | None, target: str) -> None:
    run, found = ours
    detail = f"{run.seconds:.1f} s, error {found.errors.max() / found.tol:.2f} tol"
    other = f"expert {expert:.1f} s" if expert else "see --expert-python"
    figure = f"{run.seconds / expert:.2f}" if expert else "skipped"
    show(what, figure, target, "; ".join([detail, other, *found.faults]))


def flow(options: argparse.Namespace) -> None:
    if (name := "flow/cylinder") in _chosen(options):
        expert = _expert(options, "expert_flow.py", CASES[name]["expert"], 3)
        _compared(f"{name}: time over the expert's", _run(name, repeats=3), expert, "<= 2")
    if (name := "flow/cylinder3d") in _chosen(options):
        ours, expert = _run(name), _expert(options, "expert_real.py", "fichera 5 1 1", 1)
        _compared(f"{name}: time over the expert's fichera", ours, expert, "<= 12")
        show(f"{name}: peak memory", f"{ours[0].gigabytes:.1f} GB", "<= 6 GB")


def stability(options: argparse.Namespace) -> None:
    searched, near = [], []
    for short, frequency in SHIFTS.items():
        if (name := f"stability/{short}") not in _chosen(options):
            continue
        expert = _expert(options, "expert_flow.py", CASES[name]["expert"], 1)
        ours, told = _run(name), _run(name, f"--near 0 {frequency}")
        _compared(f"{name}: time over the expert's", ours, expert, "<= 5")
        _compared("    with --near", told, expert, "")
        if expert:
            searched.append(ours[0].seconds / expert)
            near.append(told[0].seconds / expert)
    if searched:
        mean = statistics.geometric_mean
        show(f"the geometric mean of {len(searched)} cases", f"{mean(searched):.2f}", "<= 2")
        show("    with --near", f"{mean(near):.2f}", "<= 1")


def flow_accuracy(options: argparse.Namespace, ranks: int = 1) -> None:
    """Ends the benchmark with status 1 if a case is wrong."""
    wrong = []
    for name in _chosen(options):
        try:
            run, found = _run(name, ranks=ranks)
        except subprocess.CalledProcessError as error:
            show(f"{name}: estimate over error", "failed", "1 to 10", f"status {error.returncode}")
            wrong.append(name)
            continue
        minutes = 10 if CASES[name]["file"] == "taylor.geo" else 5
        limit = "" if name.startswith("flow") else f" of at most {minutes} minutes"
        detail = f"{run.seconds:.1f} s{limit}, {run.gigabytes:.1f} GB"
        detail += f", error {found.errors.max():.1e}, estimate {found.estimates.max():.1e}"
        figure = f"{found.ratio:.1f}" if found.ratio else "unknown"
        show(f"{name}: estimate over error", figure, "1 to 10", "; ".join([detail, *found.faults]))
        wrong += [name] * bool(found.faults)
    if wrong:
        raise SystemExit(f"wrong: {', '.join(wrong)}")


def flow_accuracy_on_two_ranks(options: argparse.Namespace) -> None:
    flow_accuracy(options, 2)


GROUPS = (flow, stability, flow_accuracy, flow_accuracy_on_two_ranks)
