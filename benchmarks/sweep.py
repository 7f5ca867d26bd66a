"""Look for faults on seeded random problems, each checked against a tighter run of another family.

Each case has a process of its own, so a crash or a hang is flagged like any other fault. The exit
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
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from sweep_cases import Case, draw

import stokes_afem as sa

TIGHTER = {2: 30, 3: 4}
"""The reference's tolerance is that many times smaller. In 3D each digit is dear."""
OVERSHOOT = 2
"""A last level with that many times the reference's unknowns is far larger than it had to be."""
SLOW, NEIGHBOURS = 5, 8
"""A case is flagged if it takes that many times the median time of so many like it."""
LIMITS = {"seconds": 400, "bytes": 11 * 2**30}

type Outcome = dict[str, Any]


class Run(NamedTuple):
    values: np.ndarray
    """The eigenvalues, then the permeabilities along the periods."""
    estimates: np.ndarray
    last: sa.Level
    stop_reason: str
    complaints: list[str]


def run(case: Case, domain: sa.Domain, **changes: Any) -> Run:
    log, logger = BufferingHandler(10**6), logging.getLogger("stokes_afem")
    log.setLevel(logging.WARNING)
    logger.addHandler(log)
    solve = sa.permeability if case.task == "permeability" else sa.adapt
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = solve(domain, **case.options | changes)
    finally:
        logger.removeHandler(log)
    last = result.history[-1]
    values, estimates = last.eigenvalues, last.error_estimates
    if case.task == "permeability":
        periods = len(case.periodic)
        values = np.append(values, result.permeability.diagonal()[:periods])
        estimates = np.append(estimates, result.error_estimates.diagonal()[:periods])
    # A fallback to another solver is logged as a warning.
    complaints = [record.getMessage() for record in log.buffer] + [str(w.message) for w in caught]
    return Run(values, estimates, last, result.stop_reason, complaints)


def examine(case: Case) -> Outcome:
    """All that can be said of one case by itself. Collective."""
    tol = case.options["tol"]
    with tempfile.TemporaryDirectory() as folder:
        domain = case.shape.domain(Path(folder), case.periodic)
        ours = run(case, domain)
        seconds = sum(os.times()[:4])  # of the whole process so far, as in the other benchmarks
        changes = {"family": "BDM", "tol": tol / TIGHTER[case.shape.dim]}
        tight = run(case, domain, **changes, **{"certify": False} if case.task == "certify" else {})

    flags = [f"warning: {text}" for text in ours.complaints]
    # The reference may ask for more than rounding or the walls allow. Its estimates say so.
    if tight.stop_reason not in ("rounding", "geometry"):
        flags += [f"warning in the reference: {text}" for text in tight.complaints]
    if ours.stop_reason != "tolerance":
        flags.append(f"stopped short: {ours.stop_reason}")
    errors = np.abs(ours.values - tight.values)
    least_errors = errors - tight.estimates
    if ours.stop_reason == "tolerance" and (least_errors > tol * tight.values).any():
        flags.append(f"missed: the error is {(errors / tight.values).max() / tol:.2f} tol")
    if (shortfalls := least_errors / ours.estimates).max() > 1:
        flags.append(f"value {shortfalls.argmax() + 1}: error {shortfalls.max():.2f} estimates")
    if ours.last.lower_bounds is not None and (
        (ours.last.lower_bounds > tight.values + tight.estimates).any()
        or (ours.last.upper_bounds < tight.values - tight.estimates).any()
    ):
        flags.append("the bounds exclude the reference")
    if case.task != "certify" and ours.last.ndofs > OVERSHOOT * tight.last.ndofs:
        flags.append(f"overshot: N = {ours.last.ndofs:,}; the reference has {tight.last.ndofs:,}")
    return {
        "flags": flags,
        "seconds": seconds,
        "cells": domain.ncells,
        "ndofs": ours.last.ndofs,
        "error": (errors / tight.values).max() / tol,
        "estimate": (ours.estimates / tight.values).max() / tol,
        "shortfall": shortfalls.max(),
    }


def examine_apart(seed: int, number: int, ranks: int) -> Outcome:
    command = [sys.executable, __file__, "--seed", str(seed), "--alone", str(number)]
    command = ["mpirun", "-n", str(ranks), *command] if ranks > 1 else command
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    try:
        process = subprocess.run(
            command, capture_output=True, text=True, env=environment, timeout=LIMITS["seconds"]
        )
    except subprocess.TimeoutExpired:
        return {"flags": [f"not done in {LIMITS['seconds']} s"]}
    if process.returncode:
        return {"flags": [f"crashed: {' '.join(process.stderr.splitlines()[-1:])}"]}
    return json.loads(process.stdout)


def flag_slow_ones(cases: dict[int, Case], outcomes: dict[int, Outcome]) -> None:
    """Neighbours have the same dimension, and are nearest in task, shape, digits and modes."""

    def distance(first: Case, second: Case) -> float:
        digits = math.log10(first.options["tol"] / second.options["tol"])
        modes = math.log((first.options["modes"] + 2) / (second.options["modes"] + 2))
        unlike = (first.family != second.family) + (first.task != second.task)
        return math.hypot(digits, modes) + 2 * unlike

    timed = [number for number, outcome in outcomes.items() if "seconds" in outcome]
    for number in timed:
        case = cases[number]
        others = [n for n in timed if n != number and cases[n].shape.dim == case.shape.dim]
        if len(others) >= NEIGHBOURS:
            nearest = sorted(others, key=lambda n: distance(case, cases[n]))[:NEIGHBOURS]
            usual = statistics.median(outcomes[n]["seconds"] for n in nearest)
            if (seconds := outcomes[number]["seconds"]) > SLOW * usual:
                outcomes[number]["flags"].append(f"slow: {seconds:.1f} s against {usual:.1f} s")


def line(number: int, case: Case, outcome: Outcome) -> str:
    figures = "{seconds:6.1f} s  N = {ndofs:9,}  error {error:.2f} tol, estimate {estimate:.2f} tol"
    measured = figures.format_map(outcome) if "seconds" in outcome else ""
    return f"{number:4} {case} {measured}  {'; '.join(outcome['flags'])}".rstrip()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cases", type=int, default=100, help="how many to draw")
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the cases to run")
    parser.add_argument("--jobs", type=int, default=1, help="cases at a time")
    parser.add_argument("--ranks", type=int, default=1, help="for each case")
    parser.add_argument("--save", type=Path, help="a JSON file for the outcomes")
    parser.add_argument("--alone", type=int, help="run this case here, and print its outcome")
    options = parser.parse_args()
    if options.alone is not None:
        resource.setrlimit(resource.RLIMIT_DATA, (LIMITS["bytes"],) * 2)
        outcome = examine(draw(options.seed, options.alone))
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(outcome))
        return 0

    cases = {number: draw(options.seed, number) for number in options.only or range(options.cases)}
    outcomes: dict[int, Outcome] = {}
    with ThreadPoolExecutor(options.jobs) as pool:
        finished = pool.map(lambda n: examine_apart(options.seed, n, options.ranks), cases)
        for number, outcome in zip(cases, finished, strict=True):
            outcomes[number] = outcome
            print(line(number, cases[number], outcome), flush=True)
    flag_slow_ones(cases, outcomes)
    flagged = [number for number, outcome in outcomes.items() if outcome["flags"]]
    print(f"\n{len(flagged)} of {len(cases)} cases with seed {options.seed} are flagged")
    for number in flagged:
        print(line(number, cases[number], outcomes[number]))
    if options.save:
        options.save.write_text(json.dumps(outcomes))
    return 1 if flagged else 0


if __name__ == "__main__":
    sys.exit(main())
