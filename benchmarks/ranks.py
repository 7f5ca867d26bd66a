"""The groups of `run.py` that count what each rank holds and sends. They time nothing."""

import argparse
import statistics
import sys
from pathlib import Path

import numpy as np
from processes import show, timed

PROGRAM = str(Path(__file__).resolve().parent / "rank_figures.py")
YIELDING = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "64",
}
"""MPICH's ranks then sleep while they wait, so that they can share a core."""


def _figures(count: int, *arguments: str) -> dict:
    command = ["mpirun", "-n", str(count), sys.executable, PROGRAM, *arguments]
    return timed(command, count, **YIELDING).report


def _span(values: list[float], unit: float = 1) -> str:
    return f"{min(values) / unit:,.0f} to {max(values) / unit:,.0f}"


def _traffic(run: dict) -> str:
    return (
        f"{run['iterations']} iterations; {_span(run['neighbours'])} neighbours; "
        f"sent {_span(run['own'], 1e6)} MB, and {_span(run['petsc'], 1e6)} MB by PETSc"
    )


def many_ranks(_: argparse.Namespace) -> None:
    serial = _figures(1, "run")
    detail = f"{serial['imports'] / 1e6:.0f} MB before the input"
    show("funnel on 1 rank: first eigenvalue", f"{serial['eigenvalues'][0]:.7g}", "", detail)
    for count in (1, 2, 4, 8, 16):
        run = serial if count == 1 else _figures(count, "run")
        change = np.abs(np.divide(run["eigenvalues"], serial["eigenvalues"]) - 1).max()
        detail = (
            f"N = {run['ndofs']:,}; peak {_span(run['peak'], 1e6)} MB, "
            f"{run['peak'][0] / 1e6:.0f} on rank 0; {_span(run['patches'])} patches; "
            f"{_traffic(run)}"
        )
        show(f"funnel on {count}: change of the eigenvalue", f"{change:.0e}", "< 1e-6", detail)


def cuts(_: argparse.Namespace) -> None:
    for name, parts in _figures(1, "cuts").items():
        ratio = statistics.geometric_mean(ours[0] / scotch[0] for ours, scotch in parts.values())
        show(f"{name}: cut over SCOTCH's", f"{ratio:.1f}")
        for count, (ours, scotch) in parts.items():
            facets, neighbours = (f"{a:,} and {b:,}" for a, b in zip(ours, scotch, strict=True))
            print(f"    {count} parts: {facets} shared facets, at most {neighbours} neighbours")


def partitioned(_: argparse.Namespace) -> None:
    for method in ("sequence", "scotch"):
        run = _figures(8, "partitioned", f"by_{method}")
        what = f"graded lshape3d on 8 ranks, by {method}"
        show(what, f"{run['eigenvalues'][0]:.7g}", "", f"N = {run['ndofs']:,}; {_traffic(run)}")


GROUPS = (many_ranks, cuts, partitioned)
