"""The command's options. Values are checked by the library, not here."""

import argparse
from typing import Any, NoReturn

from stokes_afem import domains
from stokes_afem.errors import InputError

_EXAMPLES = """examples:
  stokes-afem solve tshape
  stokes-afem solve duct.geo --modes 6 --tol 1e-5 --open outlet --out results
  stokes-afem solve lshape --modes 2 --certify
  stokes-afem solve tshape --degree 0 --marking maximum --max-levels 15
  mpirun -n 4 stokes-afem solve lshape3d --tol 1e-4 --out run --resume
  stokes-afem permeability grains.geo --periodic x --periodic y --modes 20
  stokes-afem info part.step --scale 0.001 --picture tags.png

exit status: 0 done; 2 bad input; 3 stopped short, with results; 1 anything else
"""
DOMAIN_OPTIONS = ("region", "wall", "facets", "scale", "periodic")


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


class _Slip(argparse.Action):
    def __call__(self, _: object, options: argparse.Namespace, values: Any, *__: object) -> None:  # type: ignore[override]
        try:
            options.slip = [*getattr(options, "slip", []), (values[0], float(values[1]))]
        except ValueError:
            raise InputError(
                f"--slip takes a tag and a length, and {values[1]!r} is no number"
            ) from None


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


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="stokes-afem", description="Eigenvalues and modes of the Stokes operator.")
    top.add_argument("--version", action="store_true", help="show the versions of the whole stack")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, argument_default=argparse.SUPPRESS)
        _add_domain(added)
        return added

    _add_run(command("solve", "compute the lowest eigenvalues"), is_solve=True)
    _add_run(command("permeability", "compute a periodic cell's permeability"), is_solve=False)
    add = (
        command("info", "show what was understood of a domain")
        .add_argument_group("output")
        .add_argument
    )
    add("--json", action="store_true", help="print it as one JSON object")
    add("--picture", metavar="FILE", help="draw the boundary with its tags, as PNG, PDF or SVG")
    return top


def _add_run(command: argparse.ArgumentParser, is_solve: bool) -> None:
    add = command.add_argument_group("the problem").add_argument
    if is_solve:
        add("--modes", type=count, metavar="K", help="how many eigenvalues (default 1)")
        add("--open", action="append", metavar="TAG", help="make it an outlet; repeatable")
        add("--antisymmetry", action="append", metavar="TAG", help="the modes --symmetry omits")
    else:
        add("--modes", type=count, metavar="K", help="how many relaxation times (default 0)")
    add("--symmetry", action="append", metavar="TAG", help="make it a symmetry plane; repeatable")
    add("--slip", action=_Slip, nargs=2, metavar=("TAG", "LENGTH"), help="give it a slip length")
    add("--viscosity", type=float, metavar="NU", help="default 1")

    add = command.add_argument_group("when to stop").add_argument
    add("--tol", type=float, metavar="REL", help="relative error (default 1e-6 in 2D, 1e-3 in 3D)")
    add("--max-dofs", type=count, metavar="N", help="without --tol, run up to this size")
    add("--max-levels", type=count, metavar="L", help="likewise; 1 solves on the mesh as given")
    if is_solve:
        add("--certify", action="store_true", help="two-sided bounds, with --tol as their width")

    add = command.add_argument_group("the method").add_argument
    add("--family", metavar="RT|BDM", help="default RT")
    add("--degree", type=int, metavar="K", help="the velocity's (default: chosen for speed)")
    add("--formulation", metavar="full|reduced", help="default full")
    add("--marking", metavar="maximum|doerfler|uniform", help="default: hp-adaptivity")
    add("--fraction", type=float, metavar="F", help="the marking's parameter (default 0.5)")
    solvers = "auto|direct|iterative|monolithic" if is_solve else "auto|direct|iterative"
    add("--solver", metavar=solvers, help="default auto")

    add = command.add_argument_group("output").add_argument
    if is_solve:
        add("--out", metavar="DIR", help="write modes, history and pictures to this folder")
        add("--resume", action="store_true", help="go on from the last level in that folder")
    add("--json", action="store_true", help="print the results as one JSON object")
