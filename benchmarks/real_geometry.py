"""The groups of `run.py` that solve ducts, junctions, gaps and users' meshes."""

import argparse
import json
import runpy
import statistics
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from processes import Timing, show, solve, timed

HERE = Path(__file__).resolve().parent
DOMAINS = HERE / "domains"
EXPECTED = json.loads((DOMAINS / "expected.json").read_text())["domains"]


def _outcome(run: Timing) -> str:
    last = run.report["levels"][-1]
    estimate = np.max(np.divide(last["error_estimates"], last["eigenvalues"]))
    return (
        f"{run.report['stop_reason']} on level {len(run.report['levels'])}, degree "
        f"{last['degree']}, N = {last['ndofs']:,}, estimate {estimate:.1e}"
    )


def _case(name: str, ranks: int = 1) -> tuple[Timing, float]:
    """The run, and its error over the tolerance."""
    case = EXPECTED[name]
    run = solve(f"{DOMAINS / name} --tol {case['tol']} --modes {len(case['eigenvalues'])}", ranks)
    errors = np.abs(np.divide(run.report["eigenvalues"], case["eigenvalues"]) - 1)
    return run, errors.max() / case["tol"]


def real(options: argparse.Namespace) -> None:
    ratios = []
    for name, case in EXPECTED.items():
        ours, used = _case(name)
        detail = f"{ours.seconds:.1f} s, error {used:.2f} tol"
        if "expert" not in case:
            show(f"{name}: time", f"{ours.seconds:.1f} s", "< 60 s", f"error {used:.2f} tol")
            continue
        try:
            expert = timed(
                [options.expert_python, str(HERE / "expert_real.py"), *case["expert"].split()]
            )
        except subprocess.CalledProcessError:
            show(
                f"{name}: time over the expert's",
                "skipped",
                "<= 3",
                f"{detail}; see --expert-python",
            )
            continue
        ratios.append(ours.seconds / expert.seconds)
        detail += f"; expert {expert.seconds:.1f} s"
        show(f"{name}: time over the expert's", f"{ratios[-1]:.2f}", "<= 3", detail)
    if ratios:
        show("their geometric mean", f"{statistics.geometric_mean(ratios):.2f}", "<= 1.5")


def real_on_two_ranks(_: argparse.Namespace) -> None:
    for name in EXPECTED:
        (one, _), (two, used) = _case(name), _case(name, 2)
        detail = f"{one.seconds:.1f} s and {two.seconds:.1f} s, error {used:.2f} tol"
        show(f"{name}: speed on two ranks over one", f"{one.seconds / two.seconds:.2f}", "", detail)


def survey(_: argparse.Namespace) -> None:
    for file in sorted(DOMAINS.glob("survey/*.geo")):
        run = solve(str(file))
        show(f"{file.name}: time", f"{run.seconds:.1f} s", "< 60 s", _outcome(run))


def many_modes(options: argparse.Namespace) -> None:
    runs = {}
    for ours, theirs in (
        ("square --modes 300 --tol 1e-4", "square 9 0 .15 300"),
        ("cube --modes 50", "cube 8 0 .5 50"),
    ):
        runs[ours] = run = solve(ours)
        detail = f"{run.seconds:.1f} s, the last is {run.report['eigenvalues'][-1]:.7g}"
        try:
            expert = timed([options.expert_python, str(HERE / "expert_real.py"), *theirs.split()])
        except subprocess.CalledProcessError:
            show(f"{ours}: over the expert's", "skipped", "<= 0.6", detail)
        else:
            detail += f"; expert {expert.seconds:.1f} s, {float(expert.output):.7g}"
            show(
                f"{ours}: over the expert's",
                f"{run.seconds / expert.seconds:.2f}",
                "<= 0.6",
                detail,
            )
    thousand = solve("square --modes 1000 --tol 1e-4")
    ratio = thousand.seconds / next(iter(runs.values())).seconds
    detail = f"{thousand.seconds:.1f} s, {thousand.gigabytes:.1f} GB"
    show("square, 1,000 modes: time over that of 300", f"{ratio:.1f}", "<= 12", detail)


def porous(_: argparse.Namespace) -> None:
    def permeability(file: Path, axes: str, repeats: int, flags: str = "") -> tuple[Timing, str]:
        flags += "".join(f" --periodic {axis}" for axis in axes)
        run = solve(f"{file} {flags}", 1, repeats, "permeability")
        value, error = (run.report[key][0][0] for key in ("permeability", "error_estimates"))
        return run, f"{run.seconds:.2f} s, K = {value:.7g}, estimate {error / value:.1e}"

    for name, axes, yardstick, target in (
        ("disk", "xy", "lshape", 3),
        ("ball", "xyz", "lshape3d", 1),
    ):
        run, detail = permeability(DOMAINS / "cells" / f"{name}.geo", axes, 5)
        ratio = run.seconds / solve(yardstick, repeats=5).seconds
        show(f"cell with a {name}: time over {yardstick}'s", f"{ratio:.2f}", f"<= {target}", detail)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "pack.geo"
        file.write_text(runpy.run_path(str(HERE.parent / "examples/grain_pack.py"))["pack"](100))
        run, detail = permeability(file, "xy", 1, "--tol 1e-4")
    show("cell with 100 grains to 1e-4: time", f"{run.seconds:.1f} s", "", detail)


def images(_: argparse.Namespace) -> None:
    """The sizes of images in docs/domains.md. Their pores are the low parts of smoothed noise."""
    import pyvista
    from scipy.ndimage import gaussian_filter

    for dimension, size, flags in (
        (2, 64, "--tol 1e-2"),
        (2, 256, "--tol 1e-2"),
        (3, 12, "--tol 1e-1"),
        (3, 12, "--tol 5e-2 --degree 1"),
        (3, 24, "--tol 1e-1 --degree 1"),
    ):
        features, porosity = (25, 0.7) if dimension == 2 else (10, 0.4)
        noise = np.random.default_rng(1).normal(size=(size,) * dimension)
        field = gaussian_filter(noise, size / features, mode="wrap")
        image = pyvista.ImageData(dimensions=[size + 1] * dimension + [1] * (3 - dimension))
        image.cell_data["pore"] = (field < np.quantile(field, porosity)).ravel().astype(np.uint8)
        periodic = "".join(f" --periodic {axis}" for axis in "xyz"[:dimension])
        with tempfile.TemporaryDirectory() as folder:
            image.save(file := Path(folder) / "pores.vti")
            run = solve(f"{file} --region 1 {flags}{periodic}", verb="permeability")
        what = f"image of {size}^{dimension}, {flags}: time"
        show(what, f"{run.seconds:.0f} s", "", f"{run.gigabytes:.1f} GB")


GROUPS = (real, real_on_two_ranks, survey, many_modes, porous, images)
