"""A run's numbers as JSON and CSV, and back."""

import csv
import dataclasses
import functools
import io
import json
import math
import platform
import re
from collections.abc import Container, Mapping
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
_ERROR_KEY = re.compile("error|estimator|condition_number")


@functools.cache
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


def figures_of(run: Run) -> Mapping[str, Any]:
    """Those of the last level."""
    return run.history[-1].figures or {}


def ending(run: Run) -> str:
    last, count = run.history[-1], len(run.history)
    levels = f"{count} levels" if count > 1 else "1 level"
    return f"{levels}, degree {last.degree}, N = {last.ndofs:,}: {STOP_REASONS[run.stop_reason]}."


def as_json(run: Run) -> dict[str, Any]:
    last = _level_json(run.history[-1], run.settings.certify)
    repeated = ("eigenvalues", "error_estimates", *_BOUND_KEYS)
    return framed(run, {key: last[key] for key in repeated if key in last})


def framed(run: Run, results: Mapping[str, Any]) -> dict[str, Any]:
    """One problem's results, among the keys that every report has."""
    return {
        "format": FORMAT,
        **results,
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


def dumps(report: Mapping[str, Any], indent: int | None = None) -> str:
    """JSON has no Infinity or NaN, so they become null."""
    return json.dumps(json.loads(json.dumps(report), parse_constant=lambda _: None), indent=indent)


def _unbounded(value: Any, is_error: bool = False, infinite: Container[str] = ()) -> Any:
    """Undo `dumps`: a null error is infinite, unless its quantity is named as `infinite` itself."""
    if isinstance(value, dict):
        infinite = value.get("infinite", infinite)
        return value | {
            key: _unbounded(entry, is_error or bool(_ERROR_KEY.search(key)), infinite)
            for key, entry in value.items()
            if key not in infinite
        }
    if isinstance(value, list):
        return [_unbounded(entry, is_error) for entry in value]
    return math.inf if is_error and value is None else value


def from_json[S: Settings](report: dict[str, Any], kind: type[S]) -> tuple[tuple[Record, ...], S]:
    def level(entries: dict[str, Any]) -> Record:
        arrays: dict[str, Any] = {
            key: np.array(v) for key, v in entries.items() if isinstance(v, list)
        }
        return Record(**entries | arrays)

    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    settings = {name: frozen(value) for name, value in report["settings"].items()}
    return tuple(map(level, _unbounded(report["levels"]))), kind(**settings)


def as_csv(run: Run) -> str:
    scalars = ["ndofs", "ncells", "degree", "estimator_squared", "seconds"]
    lists = ["eigenvalues", "error_estimates"]
    if run.settings.certify:
        lists += ["lower_bounds", "upper_bounds"]
    rows = []
    for number, level in enumerate(run.history, 1):
        entries = _level_json(level, True)
        row = {"level": number} | {name: entries[name] for name in scalars}
        for name in lists:
            row |= _columns(name[:-1], entries[name] or [None] * len(level.eigenvalues))
        for name, value in (level.figures or {}).items():
            row |= {} if name == "other_eigenvalues" else _columns(name, value)
        rows.append(row)
    text, names = io.StringIO(), dict.fromkeys(name for row in rows for name in row)
    writer = csv.DictWriter(text, [*names, "format"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"format": FORMAT} for row in rows)
    return text.getvalue()


def _columns(name: str, value: Any) -> dict[str, Any]:
    """Nested entries get their keys, or their numbers from 1, after the name."""
    if not isinstance(value, Mapping | list):
        return {name: value}
    entries = value.items() if isinstance(value, Mapping) else enumerate(value, 1)
    return {k: v for key, entry in entries for k, v in _columns(f"{name}_{key}", entry).items()}
