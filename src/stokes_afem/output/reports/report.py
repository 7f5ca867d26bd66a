"""A run's numbers as JSON and CSV, and back."""

import csv
import dataclasses
import io
import platform
from importlib import metadata
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from stokes_afem._version import __version__
from stokes_afem.adaptivity.history import Record, Run
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.adaptivity.stopping import STOP_REASONS

FORMAT = 1
"""The version of the report, which docs/results.md describes."""
_BOUND_KEYS = ("lower_bounds", "upper_bounds", "no_bounds_reason")


def versions() -> dict[str, str]:
    import slepc4py

    return {
        "stokes-afem": __version__,
        "python": platform.python_version(),
        "dolfinx": _installed("dolfinx", "fenics-dolfinx", "dolfinx-solver-real"),
        "basix": _installed("basix", "fenics-basix"),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": slepc4py.__version__,
        "mpi": "{} {}.{}.{}".format(MPI.get_vendor()[0], *MPI.get_vendor()[1]),
        "gmsh": _installed("gmsh", "gmsh"),
        "numpy": np.__version__,
    }


def _installed(module: str, *distributions: str) -> str:
    """Asking the metadata saves importing the module."""
    for name in distributions:
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return str(__import__(module).__version__)


def ending(run: Run) -> str:
    last, count = run.history[-1], len(run.history)
    levels = f"{count} levels" if count > 1 else "1 level"
    return f"{levels}, degree {last.degree}, N = {last.ndofs:,}: {STOP_REASONS[run.stop_reason]}."


def as_json(run: Run) -> dict[str, Any]:
    common = of_any_run(run)
    last, repeated = common["levels"][-1], ("eigenvalues", "error_estimates", *_BOUND_KEYS)
    return {"format": FORMAT, **{key: last[key] for key in repeated if key in last}, **common}


def of_any_run(run: Run) -> dict[str, Any]:
    """The keys that end every problem's report."""
    return {
        "stop_reason": run.stop_reason,
        "levels": [_level_json(level, run.settings.certify) for level in run.history],
        "settings": dataclasses.asdict(run.settings),
        "ranks": run.solution.stokes.mesh.comm.size,
        "versions": versions(),
    }


def _level_json(level: Record, certified: bool) -> dict[str, Any]:
    return {
        key: value.tolist() if isinstance(value, np.ndarray) else value
        for key, value in dataclasses.asdict(level).items()
        if (certified or key not in _BOUND_KEYS) and (key != "figures" or value)
    }


def from_json(report: dict[str, Any]) -> tuple[tuple[Record, ...], Settings]:
    def level(entries: dict[str, Any]) -> Record:
        arrays: dict[str, Any] = {
            key: np.array(v) for key, v in entries.items() if isinstance(v, list)
        }
        return Record(**entries | arrays)

    given = report["settings"]
    tags = ("open", "symmetry", "antisymmetry")
    settings = given | {name: tuple(given.get(name, ())) for name in tags}
    settings["slip"] = tuple(map(tuple, given.get("slip", ())))
    return tuple(map(level, report["levels"])), Settings(**settings)


def as_csv(run: Run) -> str:
    scalars = ["ndofs", "ncells", "degree", "estimator_squared", "seconds"]
    lists = ["eigenvalues", "error_estimates"]
    if run.settings.certify:
        lists += ["lower_bounds", "upper_bounds"]
    modes = run.settings.modes
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    per_mode = [f"{name[:-1]}_{j + 1}" for name in lists for j in range(modes)]
    writer.writerow(["level", *scalars, *per_mode, "format"])
    for number, level in enumerate(run.history, 1):
        entries = _level_json(level, True)
        values = [value for name in lists for value in entries[name] or [""] * modes]
        writer.writerow([number, *(entries[name] for name in scalars), *values, FORMAT])
    return text.getvalue()
