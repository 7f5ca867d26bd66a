"""A run on disk, safe against a kill or a full disk at any moment.

`history.json` names the folder under `state/` that holds the last finished level. A new level
is written to a new folder and synced, then `history.json` is replaced in one step, and only then
is the old folder removed. Each rank writes one `.npy` file with a record for each of its cells.
"""

import contextlib
import dataclasses
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from mpi4py import MPI

import numpy as np

from stokes_afem.adaptivity.history import Run
from stokes_afem.adaptivity.problem import Solution
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.mesh.box import BoundingBox
from stokes_afem.mesh.curvature import Curvature
from stokes_afem.mesh.mesh import CELL_ARRAYS, Mesh
from stokes_afem.mesh.tags import BoundaryTags
from stokes_afem.output.reports import report
from stokes_afem.output.storage.kinds import KINDS, SOLVE, RunKind
from stokes_afem.parallel import Route, agreed, from_root, on_root

MANIFEST = "history.json"
STATE = "state"
STATE_FORMAT = 3
"""The version of the state, which docs/results.md describes."""
_CURVATURE = "curvature.npz"
_DAMAGE = (OSError, ValueError, KeyError, TypeError, IndexError, EOFError, AttributeError)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_state(folder: Path, kind: RunKind, solution: Solution, name: str) -> dict[str, Any]:
    """Write a level's mesh and fields, and return their entry for the manifest. Collective."""
    mesh, target = solution.stokes.mesh, folder / STATE / name
    columns = {name: getattr(mesh, name) for name in CELL_ARRAYS} | {"patches": mesh.patch_numbers}
    fields, entries = kind.pack(solution)
    for j, mode in enumerate(fields):
        columns[f"velocity_{j}"] = np.moveaxis(mode.velocity, -1, 0)
        columns[f"stress_{j}"] = np.moveaxis(mode.stress, -1, 0)

    curvature = mesh.curvature
    if curvature:
        patches = np.arange(len(curvature.numbers))
        curvature = curvature.sent(mesh.comm, patches, np.zeros_like(patches))

    def write_part() -> None:
        records = np.empty(len(mesh), [(k, v.dtype, v.shape[1:]) for k, v in columns.items()])
        for key, values in columns.items():
            records[key] = values
        target.mkdir(parents=True, exist_ok=True)
        with replacing(target / f"cells-{mesh.comm.rank}.npy") as file:
            np.save(file, records, allow_pickle=False)
        if curvature and mesh.comm.rank == 0:
            stored = {key: value for key, value in vars(curvature).items() if key != "numbers"}
            with replacing(target / _CURVATURE) as file:
                np.savez(file, **stored)

    try:
        agreed(mesh.comm, write_part)
    except OSError:
        on_root(mesh.comm, lambda: shutil.rmtree(target, ignore_errors=True))
        raise
    return {
        "format": STATE_FORMAT,
        "kind": kind.name,
        "name": name,
        "cells_per_part": mesh.comm.allgather(len(mesh)),
        "curved": mesh.curvature is not None,
        **entries,
        "outline": {
            "lower": mesh.box.lower,
            "upper": mesh.box.upper,
            "label_tags": mesh.tags.of_labels,
            "tag_names": mesh.tags.by_name,
            "piece_count": mesh.piece_count,
            "periods": mesh.periods,
            "cell_volume": mesh.cell_volume,
        },
    }


def write_manifest(folder: Path, run: Run, manifest: dict[str, Any]) -> None:
    """Make the manifest's state, which is written already, the current one. For rank 0 alone."""
    with replacing(folder / MANIFEST) as file:
        file.write(report.dumps(manifest, indent=1).encode())
    with replacing(folder / "history.csv") as file:
        file.write(report.as_csv(run).encode())
    for old in (folder / STATE).glob("level-*"):
        if old.name != manifest["state"]["name"]:
            shutil.rmtree(old, ignore_errors=True)


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} holds no stored run: it has no {MANIFEST}")
    with _reading(folder):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        is_newer = manifest["format"] > report.FORMAT or manifest["state"]["format"] > STATE_FORMAT
        is_newer |= manifest["state"].setdefault("kind", SOLVE.name) not in KINDS
    if is_newer:
        raise InputError(f"{folder} was written in a newer format: upgrade stokes-afem to read it")
    return dict(manifest)


def load(folder: str | os.PathLike[str], comm: MPI.Comm) -> tuple[RunKind, Run]:
    """A stored run, on any number of ranks. Collective."""
    path = Path(folder)
    manifest = from_root(comm, lambda: read_manifest(path))
    kind = KINDS[manifest["state"]["kind"]]

    def read() -> tuple[Any, ...]:
        with _reading(path):
            history, settings = report.from_json(manifest, kind.settings)
            state = manifest["state"]
            mesh, fields = _read_state(path / STATE / state["name"], state, comm)
            return history, settings, mesh, fields, manifest["stop_reason"]

    history, settings, mesh, fields, reason = agreed(comm, read)
    mesh = _with_own_patches(mesh, path)
    with _reading(path):  # Every rank has the same manifest, so all fail alike.
        scheme = Scheme(mesh.dim, settings.family, history[-1].degree, settings.formulation)
        stokes = DiscreteStokes(mesh, scheme, settings.viscosity, settings.conditions)
        stored = fields, manifest["state"]
        solution = kind.unpack(stokes, stored, settings.modes, history[-1].solver)
    return kind, Run(solution, history, reason, settings)


def _read_state(folder: Path, state: dict[str, Any], comm: MPI.Comm) -> tuple[Mesh, list[Fields]]:
    """This rank's stretch of the cells, from whichever parts hold it. Rank 0 has all patches."""
    starts = np.cumsum([0, *state["cells_per_part"]])
    first, last = (-(-rank * starts[-1] // comm.size) for rank in (comm.rank, comm.rank + 1))
    pieces = []
    for part, count in enumerate(state["cells_per_part"]):
        low, high = np.clip([first - starts[part], last - starts[part]], 0, count)
        if high > low or part == 0:
            path = folder / f"cells-{part}.npy"
            # The header names two fields for each mode, so it can exceed NumPy's usual limit.
            records = np.load(
                path, "r" if count else None, allow_pickle=False, max_header_size=10**7
            )
            if len(records) != count:
                raise ValueError(f"{path.name} has {len(records)} cells, not {count}")
            pieces.append(records[low:high])

    def column(name: str) -> np.ndarray:
        return np.concatenate([piece[name] for piece in pieces])

    def field(name: str) -> np.ndarray:
        return np.moveaxis(column(name), 0, -1).copy()

    curvature = None
    if state["curved"] and comm.rank == 0:
        curvature = _read_curvature(folder / _CURVATURE, state["format"])
    field_count = sum(name.startswith("velocity_") for name in pieces[0].dtype.names)
    fields = [Fields(field(f"velocity_{j}"), field(f"stress_{j}")) for j in range(field_count)]
    outline = state["outline"]
    mesh = Mesh(
        comm,
        **{name: column(name) for name in CELL_ARRAYS},
        curvature=curvature,
        box=BoundingBox(tuple(outline["lower"]), tuple(outline["upper"])),
        tags=BoundaryTags(tuple(map(tuple, outline["label_tags"])), outline["tag_names"]),
        piece_count=outline["piece_count"],
        periods=tuple(map(tuple, outline.get("periods", ()))),
        cell_volume=outline.get("cell_volume", 0.0),
    )
    return mesh, fields


def _read_curvature(path: Path, state_format: int) -> Curvature:
    with np.load(path, allow_pickle=False) as arrays:
        corners = arrays["corners"]
        count = len(corners)
        # Format 1 has one deviation for all the walls.
        deviations = arrays["deviations" if state_format > 1 else "deviation"] * np.ones(count)
        degree, coefficients = int(arrays["degree"]), arrays["coefficients"]
    return Curvature(degree, np.arange(count), corners, coefficients, deviations)


def _with_own_patches(mesh: Mesh, folder: Path) -> Mesh:
    """Hand rank 0's patches to the ranks whose cells have their numbers. Collective."""
    comm, whole = mesh.comm, mesh.curvature
    if (empty := comm.bcast(whole and whole.without_patches())) is None:
        return mesh
    wanted = np.unique(mesh.patches[mesh.curved_cells])
    to_root = Route(comm, np.zeros_like(wanted))
    asked = to_root.send(wanted)

    def check() -> None:
        with _reading(folder):
            if whole and asked.max(initial=-1) >= min(len(whole.corners), len(whole.coefficients)):
                raise ValueError(f"{_CURVATURE} lacks some of the curved cells")

    agreed(comm, check)
    own = (whole or empty).sent(comm, asked, to_root.sources)
    return dataclasses.replace(mesh, patches=own.indices(mesh.patches), curvature=own)


@contextlib.contextmanager
def _reading(folder: Path) -> Iterator[None]:
    from zipfile import BadZipFile

    try:
        yield
    except (*_DAMAGE, BadZipFile) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{folder} is not a stored run, or is damaged: {cause}") from error
