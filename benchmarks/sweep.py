"""Look for faults on seeded random problems, each checked against a tighter run of another family.

Each run has a process of its own, so a crash or a hang is flagged like any other fault. The exit
status is 1 if anything is flagged.
"""

import argparse
import json
import logging
import math
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from sweep_cases import FIRST_FLOW, Case, draw

import stokes_afem as sa

TIGHTER = {2: 30, 3: 4}
"""The reference's tolerance is that many times smaller. In 3D each digit is dear."""
OVERSHOOT = 2
"""A last level with that many times the reference's unknowns is far larger than it had to be."""
SLOW, NEIGHBOURS = 5, 8
"""A case is flagged if it takes that many times the median time of so many like it."""
MOST_CAUTIOUS, RESOLVED = 10, 3
"""A flow's estimates may be the first times its errors, where those are the second times the
reference's estimates.
"""
NEGLIGIBLE = 1e-3
"""The flows' speeds and lengths are about 1. Quantities below this are zero, as by symmetry."""
MOST_SECONDS, MOST_BYTES = 400, 11 * 2**30

type Run = dict[str, Any]
type Outcome = dict[str, Any]


def _of_stokes(case: Case, result: sa.Result | sa.Permeability) -> Run:
    last = result.history[-1]
    values, estimates = last.eigenvalues, last.error_estimates
    if case.task == "permeability":
        periods = len(case.periodic)
        values = np.append(values, result.permeability.diagonal()[:periods])
        estimates = np.append(estimates, result.error_estimates.diagonal()[:periods])
    return {"values": values.tolist(), "estimates": estimates.tolist()}


def _of_flow(case: Case, result: sa.Flow) -> Run:
    """Each value has a kind, and the size that the tolerance is relative to."""
    figures: Run = {"values": [], "estimates": [], "sizes": [], "kinds": []}
    for kind in ("flow_rate", "mean_pressure", "force", "torque"):
        pairs = [
            np.atleast_1d(part[kind], part["errors"][kind])
            for name, part in result.boundaries.items()
            if part[kind] is not None
            and (kind in ("flow_rate", "mean_pressure") or name == case.options["body"])
        ]
        if pairs:
            values, estimates = np.hstack(pairs)
            size = np.abs(values).max()
            figures["values"] += values.tolist()
            figures["estimates"] += estimates.tolist()
            figures["sizes"] += [size if size > NEGLIGIBLE else 1] * len(values)
            figures["kinds"] += [kind] * len(values)
    return figures


def _of_stability(case: Case, result: sa.Stability) -> Run:
    """Each value is a growth rate and a frequency."""
    keywords = {k: v for k, v in case.options.items() if k in ("viscosity", "symmetry", "slip")}
    openings = case.options.get("open") or list(case.options.get("pressure", ())) or None
    stokes = sa.solve(result.flow.domain, open=openings, degree=2, **keywords)
    return {
        "values": np.column_stack([result.growth_rates, result.frequencies]).tolist(),
        "estimates": result.error_estimates.tolist(),
        "sizes": np.maximum(np.abs(result.eigenvalues), stokes.eigenvalues[0]).tolist(),
        "kinds": ["eigenvalue"] * len(result.eigenvalues),
    }


TASKS = {
    "modes": (sa.adapt, _of_stokes),
    "certify": (sa.adapt, _of_stokes),
    "permeability": (sa.permeability, _of_stokes),
    "flow": (sa.flow, _of_flow),
    "stability": (sa.stability, _of_stability),
}


def run(case: Case, is_reference: bool) -> Run:
    """Collective."""
    options = case.options
    if is_reference:
        options = options | {"family": "BDM", "tol": options["tol"] / TIGHTER[case.shape.dim]}
        options.pop("certify", None)
    solve, figures_of = TASKS[case.task]
    log, logger = BufferingHandler(10**6), logging.getLogger("stokes_afem")
    log.setLevel(logging.WARNING)  # a fallback to another solver is logged as one
    logger.addHandler(log)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        result = solve(case.shape.domain(Path(folder), case.periodic), **options)
    last, seconds = result.history[-1], sum(os.times()[:4])
    faults = [f"warning: {record.getMessage()}" for record in log.buffer]
    faults += [f"warning: {warning.message}" for warning in caught]
    if result.stop_reason != "tolerance":
        faults.append(f"stopped short: {result.stop_reason}")
    # A reference may ask for more than rounding or the walls allow. Its estimates say so.
    if is_reference and result.stop_reason in ("rounding", "geometry"):
        faults = [fault for fault in faults if "solver" in fault]
    bounds = [last.lower_bounds, last.upper_bounds]
    return figures_of(case, result) | {
        "faults": faults,
        "bounds": None if bounds[0] is None else np.array(bounds).tolist(),
        "ndofs": last.ndofs,
        "seconds": seconds,  # of the whole process, as in the other benchmarks
    }


def run_apart(seed: int, number: int, is_reference: bool, ranks: int = 1) -> Run:
    command = [sys.executable, __file__, "--seed", str(seed), "--alone", str(number)]
    command += ["--reference"] if is_reference else []
    command = ["mpirun", "-n", str(ranks), *command] if ranks > 1 else command
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    try:
        process = subprocess.run(
            command, capture_output=True, text=True, env=environment, timeout=MOST_SECONDS
        )
    except subprocess.TimeoutExpired:
        return {"faults": [f"not done in {MOST_SECONDS} s"]}
    if process.returncode:
        return {"faults": [f"crashed: {' '.join(process.stderr.splitlines()[-1:])}"]}
    return json.loads(process.stdout)


def compared(case: Case, ours: Run, reference: Run) -> Outcome:
    """All that can be said of one case by itself."""
    flags = ours["faults"] + [f"in the reference, {fault}" for fault in reference["faults"]]
    if "values" not in ours or "values" not in reference:
        return {"flags": flags}
    if ours.get("kinds") != reference.get("kinds"):
        return {"flags": [*flags, "other quantities are infinite than in the reference"]}
    tol, estimates = case.options["tol"], np.array(ours["estimates"])
    exact, margins = np.array(reference["values"]), np.array(reference["estimates"])
    errors = np.linalg.norm((ours["values"] - exact).reshape(len(exact), -1), axis=1)
    sizes, kinds = np.array(reference.get("sizes", exact)), np.array(ours.get("kinds", []))
    if (errors - margins > tol * sizes).any():
        flags.append("missed the tolerance")
    if (ratios := (errors - margins) / estimates).max() > 1:
        flags.append(f"the error of value {ratios.argmax() + 1} is {ratios.max():.2f} estimates")
    cautions = {
        kind: estimates[kinds == kind].max() / error
        for kind in dict.fromkeys(kinds.tolist())
        if (error := errors[kinds == kind].max()) > RESOLVED * margins[kinds == kind].max()
    }
    flags += [
        f"{k}: the estimate is {x:.0f} errors" for k, x in cautions.items() if x > MOST_CAUTIOUS
    ]
    if bounds := ours["bounds"]:
        if (bounds[0] > exact + margins).any() or (bounds[1] < exact - margins).any():
            flags.append("the bounds exclude the reference")
    elif ours["ndofs"] > OVERSHOOT * reference["ndofs"]:
        flags.append(f"overshot: the reference has N = {reference['ndofs']:,}")
    return {
        "flags": flags,
        "seconds": ours["seconds"],
        "ndofs": ours["ndofs"],
        "error": (errors / sizes).max() / tol,
        "estimate": (estimates / sizes).max() / tol,
        "cautions": cautions,
        "run": ours,
    }


def examined(seed: int, number: int, ranks: int = 1, references: Path | None = None) -> Outcome:
    """`references` is a folder that keeps the tighter runs for the next sweep."""
    kept = references and references / f"{seed}-{number}.json"
    if kept and kept.exists():
        reference = json.loads(kept.read_text())
    else:
        reference = run_apart(seed, number, is_reference=True)
        if kept and not reference["faults"]:
            kept.parent.mkdir(parents=True, exist_ok=True)
            kept.write_text(json.dumps(reference))
    return compared(draw(seed, number), run_apart(seed, number, False, ranks), reference)


def flag_slow_ones(cases: dict[int, Case], outcomes: dict[int, Outcome]) -> None:
    """Neighbours have the same dimension and equations, and are nearest in the rest."""

    def distance(first: Case, second: Case) -> float:
        digits = math.log10(first.options["tol"] / second.options["tol"])
        modes = math.log((first.options.get("modes", 0) + 2) / (second.options.get("modes", 0) + 2))
        unlike = (first.family != second.family) + (first.task != second.task)
        return math.hypot(digits, modes) + 2 * unlike

    timed = [number for number, outcome in outcomes.items() if "seconds" in outcome]
    for number in timed:
        case = cases[number]
        others = [n for n in timed if n != number and cases[n].shape.dim == case.shape.dim]
        others = [n for n in others if (n >= FIRST_FLOW) == (number >= FIRST_FLOW)]
        if len(others) >= NEIGHBOURS:
            nearest = sorted(others, key=lambda n: distance(case, cases[n]))[:NEIGHBOURS]
            usual = statistics.median(outcomes[n]["seconds"] for n in nearest)
            if (seconds := outcomes[number]["seconds"]) > SLOW * usual:
                outcomes[number]["flags"].append(f"slow: {seconds:.1f} s against {usual:.1f} s")


def line(number: int, case: Case, outcome: Outcome) -> str:
    figures = "{seconds:6.1f} s  N = {ndofs:9,}  error {error:.2f} tol, estimate {estimate:.2f} tol"
    measured = figures.format_map(outcome) if "seconds" in outcome else ""
    return f"{number:5} {case} {measured}  {'; '.join(outcome['flags'])}".rstrip()


def show_cautions(outcomes: dict[int, Outcome]) -> None:
    by_kind: dict[str, list[float]] = {}
    for outcome in outcomes.values():
        for kind, ratio in outcome.get("cautions", {}).items():
            by_kind.setdefault(kind, []).append(ratio)
    for kind, ratios in by_kind.items():
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}, median {statistics.median(ratios):.2f}"
        print(f"{kind}: the largest estimate over the largest error is {spread}, in {len(ratios)}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cases", type=int, default=100, help="how many to draw")
    parser.add_argument("--flows", type=int, default=25, help="how many flows to draw besides")
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the cases to run")
    parser.add_argument("--jobs", type=int, default=1, help="cases at a time")
    parser.add_argument("--ranks", type=int, default=1, help="for each case")
    parser.add_argument("--untimed", action="store_true", help="do not flag slow cases")
    parser.add_argument("--save", type=Path, help="a JSON file for the outcomes")
    parser.add_argument("--references", type=Path, help="a folder that keeps the tighter runs")
    parser.add_argument("--alone", type=int, help="run this case here, and print its figures")
    parser.add_argument("--reference", action="store_true", help="with --alone: its tighter run")
    options = parser.parse_args()
    if options.alone is not None:
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
        figures = run(draw(options.seed, options.alone), options.reference)
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(figures))
        return 0

    numbers = [*range(options.cases), *range(FIRST_FLOW, FIRST_FLOW + options.flows)]
    cases = {number: draw(options.seed, number) for number in options.only or numbers}
    outcomes: dict[int, Outcome] = {}
    with ThreadPoolExecutor(options.jobs) as pool:
        finished = pool.map(
            lambda n: examined(options.seed, n, options.ranks, options.references), cases
        )
        for number, outcome in zip(cases, finished, strict=True):
            outcomes[number] = outcome
            print(line(number, cases[number], outcome), flush=True)
    if not options.untimed:
        flag_slow_ones(cases, outcomes)
    show_cautions(outcomes)
    flagged = [number for number, outcome in outcomes.items() if outcome["flags"]]
    print(f"\n{len(flagged)} of {len(cases)} cases with seed {options.seed} are flagged")
    for number in flagged:
        print(line(number, cases[number], outcomes[number]))
    if options.save:
        options.save.write_text(json.dumps(outcomes))
    return 1 if flagged else 0


if __name__ == "__main__":
    sys.exit(main())
