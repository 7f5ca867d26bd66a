"""The command's options. Values are checked by the library, not here."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from stokes_afem import domains
from stokes_afem.errors import InputError

_EXAMPLES = """examples:
  stokes-afem solve tshape
  stokes-afem solve duct.geo --modes 6 --tol 1e-5 --open outlet --out results
  stokes-afem solve lshape --modes 2 --certify
  stokes-afem solve tshape --degree 0 --marking maximum --max-levels 15
  mpirun -n 4 stokes-afem solve lshape3d --tol 1e-4 --out run --resume
  stokes-afem flow pipe.step --inlet x=min 0.1 --open x=max --viscosity 1e-3
  stokes-afem stability wake.geo --velocity inlet "(1, 0)" --open outlet --viscosity 0.02
  stokes-afem permeability grains.geo --periodic x --periodic y --modes 20
  stokes-afem info part.step --scale 0.001 --picture tags.png

exit status: 0 done; 2 bad input; 3 stopped short, with results; 1 anything else
"""
DOMAIN_OPTIONS = ("region", "wall", "facets", "scale", "periodic")
_SIGNED = {"--inlet": 2, "--velocity": 2, "--pressure": 2, "--slip": 2, "--near": 2, "--force": 1}
"""These options take so many values, which may start with a minus."""


class _Once(argparse.Action):
    """Stores a value, and refuses a second one, which would replace the first in silence."""

    def __call__(self, _: object, options: argparse.Namespace, value: Any, *__: object) -> None:  # type: ignore[override]
        if hasattr(options, self.dest):
            raise InputError(f"{self.option_strings[0]} is given twice, and takes one value")
        setattr(options, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: object) -> None:
        super().__init__(
            **options,  # type: ignore[arg-type]
            epilog=_EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise InputError(message)


class _Tagged(argparse.Action):
    """Collects pairs of a tag and a value. The value is a number, unless it is a velocity."""

    def __call__(self, _: object, options: argparse.Namespace, values: Any, *__: object) -> None:  # type: ignore[override]
        tag, text = map(str.lstrip, values)
        try:
            value = text if self.dest == "velocity" else float(text)
        except ValueError:
            raise InputError(
                f"--{self.dest} takes a tag and a number, and {text!r} is no number"
            ) from None
        setattr(options, self.dest, [*getattr(options, self.dest, []), (tag, value)])


def count(text: str) -> int:
    """A whole number, which may be written like 2e6."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def _add_domain(command: argparse.ArgumentParser) -> None:
    names = ", ".join(domains.__all__)
    command.add_argument("domain", metavar="DOMAIN", help=f"a mesh or CAD file, or {names}")
    add = command.add_argument_group("the domain").add_argument
    add("--region", action="append", metavar="TAG", help="keep only this region; repeatable")
    add("--wall", action="append", metavar="TAG", help="make these inner facets a wall; repeatable")
    add("--facets", action="append", metavar="FILE", help="take tags from this file; repeatable")
    add("--scale", type=float, metavar="FACTOR", help="multiply all lengths: 0.001 for mm to m")
    add("--periodic", action="append", metavar="x|y|z|TAG:TAG", help="join two sides; repeatable")


def parsed(arguments: Sequence[str]) -> dict[str, Any]:
    """argparse would take -1e5 or -y,x for an option, but not with a space before it."""
    words = list(arguments)
    for i, option in enumerate(arguments):
        for j in range(i + 1, min(i + 1 + _SIGNED.get(option, 0), len(words))):
            if words[j].startswith("-") and not words[j].startswith("--"):
                words[j] = f" {words[j]}"
    return vars(_parser().parse_args(words))


def _parser() -> argparse.ArgumentParser:
    about = "Stokes eigenvalues, steady flows and their stability, to a tolerance."
    top = _Parser(prog="stokes-afem", description=about)
    top.add_argument("--version", action="store_true", help="show the versions of the whole stack")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, argument_default=argparse.SUPPRESS)
        _add_domain(added)
        return added

    for name, summary in {
        "solve": "compute the lowest eigenvalues",
        "flow": "compute a steady flow, with its pressures and forces",
        "stability": "compute the least stable modes of a steady flow",
        "permeability": "compute a periodic cell's permeability",
    }.items():
        _add_run(command(name, summary), name)
    info = command("info", "show what was understood of a domain")
    add = info.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print it as one JSON object")
    add("--picture", metavar="FILE", help="draw the boundary with its tags, as PNG, PDF or SVG")
    return top


def _add_drives(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the drives; all but --force are repeatable").add_argument
    tagged: dict[str, Any] = {"action": _Tagged, "nargs": 2}
    add("--inlet", **tagged, metavar=("TAG", "SPEED"), help="developed inflow at this mean speed")
    add("--velocity", **tagged, metavar=("TAG", '"(UX, UY)"'), help="formulas in x, y and z")
    add("--pressure", **tagged, metavar=("TAG", "P"), help="an opening at this pressure")
    add("--force", type=str.lstrip, metavar='"(FX, FY)"', help="on each unit of mass; formulas too")


def _add_run(command: argparse.ArgumentParser, name: str) -> None:
    is_driven = name in ("flow", "stability")
    if is_driven:
        _add_drives(command)
    add = command.add_argument_group("the problem").add_argument
    if name == "permeability":
        add("--modes", type=count, metavar="K", help="how many relaxation times (default 0)")
    elif name != "flow":
        add("--modes", type=count, metavar="K", help="how many eigenvalues (default 1)")
    if name != "permeability":
        add("--open", action="append", metavar="TAG", help="make it an outlet; repeatable")
    add("--symmetry", action="append", metavar="TAG", help="make it a symmetry plane; repeatable")
    if name in ("solve", "stability"):
        add("--antisymmetry", action="append", metavar="TAG", help="the modes --symmetry omits")
    add("--slip", action=_Tagged, nargs=2, metavar=("TAG", "LENGTH"), help="give it a slip length")
    add("--viscosity", type=float, metavar="NU", help="default 1")
    if is_driven:
        add("--body", action="append", metavar="TAG", help="give its force and torque; repeatable")
    if name == "flow":
        add("--creeping", action="store_true", help="leave out inertia: the Stokes equations")
    if name == "stability":
        add("--near", type=float, nargs=2, metavar=("GROWTH", "FREQUENCY"), help="look only there")
        add("--critical", action="store_true", help="find the viscosity of zero growth")

    add = command.add_argument_group("when to stop").add_argument
    default = "1e-4 in 2D, 1e-2 in 3D" if name == "stability" else "1e-6 in 2D, 1e-3 in 3D"
    add("--tol", type=float, metavar="REL", help=f"relative error (default {default})")
    add("--max-dofs", type=count, metavar="N", help="without --tol, run up to this size")
    add("--max-levels", type=count, metavar="L", help="likewise; 1 solves on the mesh as given")
    if name == "solve":
        add("--certify", action="store_true", help="two-sided bounds, with --tol as their width")

    add = command.add_argument_group("the method").add_argument
    add("--family", metavar="RT|BDM", help="default RT")
    add("--degree", type=int, metavar="K", help="the velocity's (default: chosen for speed)")
    add("--formulation", metavar="full|reduced", help="default full")
    add("--marking", metavar="maximum|doerfler|uniform", help="default: hp-adaptivity")
    add("--fraction", type=float, metavar="F", help="the marking's parameter (default 0.5)")
    if not is_driven:
        solvers = "auto|direct|iterative" + ("|monolithic" if name == "solve" else "")
        add("--solver", metavar=solvers, help="default auto")

    add = command.add_argument_group("output").add_argument
    add("--out", metavar="DIR", help="write fields, history and pictures to this folder")
    add("--resume", action="store_true", help="go on from the last level in that folder")
    add("--json", action="store_true", help="print the results as one JSON object")
