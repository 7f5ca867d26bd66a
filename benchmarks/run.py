"""Measure the figures in docs/performance.md. Each comparison is a ratio within this run."""

import argparse
import compileall
import importlib.util
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import flows
import parts
import ranks
import real_geometry
from processes import Timing, show, solve, timed

HERE = Path(__file__).resolve().parent
PLAIN, EXPERT = str(HERE / "plain_script.py"), str(HERE / "expert_script.py")
PAPER = "--degree 0 --family RT --formulation full --marking maximum --fraction 0.5"
LSHAPE, LSHAPE3D = 32.132694648, 41.84
"""These are from tests/data/eigenvalues.json, which gives their sources."""


def stages(run: Timing) -> None:
    seconds: Counter[str] = Counter()
    for level in run.report["levels"]:
        seconds.update(level["stage_seconds"])
    seconds["start and exit"] = run.seconds - seconds.total()
    print("    " + ", ".join(f"{stage} {value:.2f} s" for stage, value in seconds.items()))


def paper_loop(options: argparse.Namespace) -> None:
    for name, levels, target, repeats in (("tshape", 15, 8, 5), ("lshape3d", 7, 4, 1)):
        mesh = f"meshes/{name}.msh"
        timed([sys.executable, PLAIN, mesh, "2"])  # compiles its forms
        plain = timed([sys.executable, PLAIN, mesh, str(levels)])
        ours = solve(f"{mesh} {PAPER} --max-levels {levels}", repeats=repeats)
        size, theirs = (
            ours.report["levels"][-1]["ndofs"],
            int(plain.output.splitlines()[-1].split()[0]),
        )
        detail = f"{ours.seconds:.2f} s to N = {size:,}; plain {plain.seconds:.1f} s to {theirs:,}"
        speed = f"{plain.seconds / ours.seconds:.1f}"
        show(f"{name}, {levels} levels: speed over the plain script", speed, f">= {target}", detail)
        stages(ours)
    default = solve("lshape3d")
    error = abs(default.report["eigenvalues"][0] / LSHAPE3D - 1)
    ratio, detail = default.seconds / plain.seconds, f"{default.seconds:.1f} s, error {error:.1e}"
    show("lshape3d to 1e-3: time over the plain script's 7 levels", f"{ratio:.2f}", "< 1", detail)


def tolerance(options: argparse.Namespace) -> None:
    for tol, grading in ((1e-6, "7 9 0.6"), (1e-8, "9 12 0.4")):
        ours = solve(f"lshape --tol {tol}", repeats=7)
        error = abs(ours.report["eigenvalues"][0] / LSHAPE - 1)
        detail, what = (
            f"{ours.seconds:.2f} s, error {error:.1e}",
            f"lshape to {tol:g}: time over the expert's",
        )
        try:
            expert = timed([options.expert_python, EXPERT, "lshape", *grading.split()], 1, 7)
        except subprocess.CalledProcessError:
            show(what, "skipped", "<= 2", f"{detail}; see --expert-python")
        else:
            error = abs(float(expert.output.split()[-1]) / LSHAPE - 1)
            detail += f"; expert {expert.seconds:.2f} s, error {error:.1e}"
            show(what, f"{ours.seconds / expert.seconds:.2f}", "<= 2", detail)
        stages(ours)


def certify(_: argparse.Namespace) -> None:
    plain, certified = (solve(f"lshape --tol 1e-6 {flag}", repeats=5) for flag in ("", "--certify"))
    ratio, detail = certified.seconds / plain.seconds, f"{certified.seconds:.2f} s"
    show("lshape certified to 1e-6: time over the plain run", f"{ratio:.1f}", "<= 5", detail)
    stages(certified)


def first_run(_: argparse.Namespace) -> None:
    for solver in ("auto", "monolithic"):
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (
                solve(f"lshape --solver {solver}", XDG_CACHE_HOME=cache) for _ in range(2)
            )
        figure, detail = f"{cold.seconds:.1f} s", f"then {warm.seconds:.1f} s"
        show(f"lshape, solver {solver}, with no compiled forms", figure, "< 60 s", detail)


def scale(_: argparse.Namespace) -> None:
    for name, limit, target, repeats in (
        ("tshape", 3_200_000, 1.3, 3),
        ("lshape3d", 7_000_000, 2, 1),
    ):
        run = solve(f"{name} {PAPER} --max-dofs {limit}", repeats=repeats)
        *earlier, last = run.report["levels"]
        tenth = min(earlier, key=lambda level: abs(math.log(10 * level["ndofs"] / last["ndofs"])))
        small, large = (1e6 * level["seconds"] / level["ndofs"] for level in (tenth, last))
        detail = f"{large:.2f} µs at N = {last['ndofs']:,}; {small:.2f} µs at {tenth['ndofs']:,}"
        show(
            f"{name}: growth of the time per unknown",
            f"{large / small:.2f}",
            f"<= {target}",
            detail,
        )
        memory = f"{run.gigabytes * 4.2e6 / last['ndofs']:.1f} GB"
        detail = f"peak {run.gigabytes:.1f} GB, {run.seconds:.0f} s in all"
        show(f"{name}: memory per 4.2 million unknowns", memory, "<= 12 GB" * (target == 2), detail)
        stages(run)


def parallel(_: argparse.Namespace) -> None:
    one, two = (solve(f"lshape3d {PAPER} --max-dofs 2000000", ranks, 3) for ranks in (1, 2))
    detail = (
        f"{one.seconds:.1f} s and {two.seconds:.1f} s to N = {two.report['levels'][-1]['ndofs']:,}"
    )
    show(
        "lshape3d: speed on two ranks over one",
        f"{one.seconds / two.seconds:.2f}",
        ">= 1.5",
        detail,
    )
    stages(two)
    program = (
        "import stokes_afem as sa;"
        "run = sa.adapt(sa.domains.tshape(), degree=0, marking='maximum', max_levels=8);"
        "counts = run.spectrum.domain.comm.gather(len(sa.estimate(run.spectrum).squared));"
        "counts and print(counts)"
    )
    counts = json.loads(timed(["mpirun", "-n", "4", sys.executable, "-c", program], 4).output)
    spread = max(abs(4 * count / sum(counts) - 1) for count in counts)
    show("tshape: cells per rank on 4 ranks, off the mean", f"{spread:.2%}", "<= 20%", str(counts))


def against_release(options: argparse.Namespace) -> None:
    cases = {
        f"meshes/tshape.msh {PAPER} --max-levels 15": 9,
        f"meshes/lshape3d.msh {PAPER} --max-levels 7": 3,
        f"meshes/lshape.msh {PAPER} --max-levels 15": 9,
        "lshape": 9,
        "lshape --tol 1e-8": 9,
        "lshape --certify": 5,
        "lshape3d": 1,
    }
    real = [
        f"benchmarks/domains/{name} --tol {case['tol']}"
        for name, case in real_geometry.EXPECTED.items()
        if "expert" in case
    ]
    cases, ratios = cases | dict.fromkeys(real, 3), {}
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", options.release, "src"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        compileall.compile_dir(folder, quiet=1)
        for arguments, repeats in cases.items():
            # In turns, since the machine's speed drifts.
            pairs = [
                (solve(arguments).seconds, solve(arguments, PYTHONPATH=f"{folder}/src").seconds)
                for _ in range(repeats)
            ]
            ours, theirs = map(statistics.median, zip(*pairs, strict=True))
            ratios[arguments] = ratio = ours / theirs
            what = arguments.replace(PAPER, "loop").removeprefix("benchmarks/domains/")
            target = "<= 1.15" if PAPER in arguments else ""
            show(
                f"{what}: over the release's",
                f"{ratio:.2f}",
                target,
                f"{ours:.2f} s and {theirs:.2f} s",
            )
    mean = statistics.geometric_mean(ratios[arguments] for arguments in real)
    show("the real geometries' geometric mean", f"{mean:.2f}", "<= 1.15")


def main() -> None:
    own = (tolerance, certify, first_run, paper_loop, parallel, scale, against_release)
    others = (*real_geometry.GROUPS, *parts.GROUPS, *ranks.GROUPS, *flows.GROUPS)
    groups = {f.__name__: f for f in (*own, *others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(groups)}; default: all")
    parser.add_argument("--release", default="835c3ee", help="the commit for against_release")
    parser.add_argument("--expert-python", default=sys.executable, help="a Python with NGSolve")
    parser.add_argument("--cases", nargs="+", choices=flows.CASES, help="only these flows")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(groups):
        parser.error(f"there is no group {', '.join(unknown)}")
    os.chdir(HERE.parent)
    # An installed package has its bytecode, as the yardsticks' libraries do.
    compileall.compile_dir(Path(importlib.util.find_spec("stokes_afem").origin).parent, quiet=1)
    show("measurement", "figure", "target")
    for name in options.groups or groups:
        groups[name](options)


if __name__ == "__main__":
    main()
