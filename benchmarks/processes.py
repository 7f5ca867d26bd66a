"""Timing whole processes."""

import json
import os
import shlex
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Timing:
    seconds: float
    gigabytes: float
    """The peak of the largest process."""
    output: str

    @property
    def report(self) -> dict[str, Any]:
        return json.loads(self.output)


def timed(command: list[str], cores: int = 1, repeats: int = 1, **environment: str) -> Timing:
    """The run of median length, on that many cores and with one thread in each process."""
    runs = [_once(command, cores, environment) for _ in range(repeats)]
    middle = statistics.median_low(run.seconds for run in runs)
    return next(run for run in runs if run.seconds == middle)


def _once(command: list[str], cores: int, environment: dict[str, str]) -> Timing:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    start = time.perf_counter()
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | environment,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return Timing(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9, output)


def solve(
    arguments: str, ranks: int = 1, repeats: int = 1, verb: str = "solve", **environment: str
) -> Timing:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [sys.executable, "-m", "stokes_afem", verb, *shlex.split(arguments), "--json"]
    return timed([*launcher, *command], ranks, repeats, **environment)


def show(what: str, figure: str, target: str = "", detail: str = "") -> None:
    print(f"{what:<54} {figure:>9}  {target:<10} {detail}", flush=True)
