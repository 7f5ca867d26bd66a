"""The folder that `out` names: what may be written there, and what may be resumed from it."""

import contextlib
import errno
import fcntl
import math
import os
import re
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from stokes_afem.adaptivity.history import Run
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.errors import InputError
from stokes_afem.input.description import Origin
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.output.reports import summary
from stokes_afem.output.storage import store
from stokes_afem.output.storage.kinds import RunKind
from stokes_afem.parallel import from_root, on_root, total

_OUR_NAMES = r"history\.(json|csv)|state|vtk|boundary\.pvtu|(convergence|mesh)\.png"
_MAY_CHANGE = ("tol", "max_dofs", "max_levels", "marking", "fraction", "certify", "solver")
"""A resumed run must have the stored one's other settings, though it may leave the degree open."""
_SAME_SHAPE = 1e-4
"""The measures of two meshes of one geometry differ by less than this, relatively."""
_SAME_MESH = 1e-10
"""The fingerprints of one mesh differ only by the order of their sums, so by less than this."""
_LOCK = "stokes-afem.lock"


class Folder:
    """All methods are collective. While it is entered, no other run can use the folder."""

    def __init__(
        self, path: str | os.PathLike[str], kind: RunKind, mesh: Mesh, resume: bool
    ) -> None:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise InputError(f"out must be the path of a folder, not {path!r}")
        self._path, self._comm, self._resume = Path(path), mesh.comm, resume
        self._kind, self._mesh, self._domain = kind, mesh, _fingerprint(mesh)
        self._lock: IO[bytes] | None = None
        self._state: dict[str, Any] = {}
        self._stored_levels = 0

    def __enter__(self) -> Self:
        try:
            on_root(self._comm, self._claim)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        if self._lock:
            self._lock.close()

    def _claim(self) -> None:
        path, state = self._path, self._path / store.STATE
        try:
            path.mkdir(parents=True, exist_ok=True)
            ours = re.compile(f"{_OUR_NAMES}|{self._kind.files}")
            taken = {entry.name for entry in path.iterdir() if ours.fullmatch(entry.name)}
            if store.MANIFEST in taken:
                if not self._resume:
                    raise InputError(
                        f"{path} already holds a {store.MANIFEST}: "
                        "resume that run, or choose another folder"
                    )
                store.read_manifest(path)
            else:
                # A run that was killed during its first level leaves only this behind.
                if state.is_dir() and ((state / _LOCK).exists() or not any(state.iterdir())):
                    taken.remove(store.STATE)
                if taken:
                    raise InputError(
                        f"{path / min(taken)} would be overwritten: choose another folder"
                    )
            state.mkdir(exist_ok=True)
            self._lock = (state / _LOCK).open("ab")
            with store.replacing(path / ".writable") as file:
                file.write(b"\0" * 4096)
            (path / ".writable").unlink()
        except OSError as error:
            cause = "it is not a folder" if error.errno == errno.EEXIST else error.strerror
            raise InputError(f"cannot write to {path}: {cause}") from error
        with contextlib.suppress(OSError):  # some cluster file systems have no locks
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another run is writing to {path}") from None

    def holds_run(self) -> bool:
        return from_root(self._comm, (self._path / store.MANIFEST).exists)

    def resumable(self, settings: Settings, is_geometry: bool) -> Run | None:
        """The stored run, if there is one. It must be of the same problem."""
        if not self.holds_run():
            return None
        manifest = from_root(self._comm, lambda: store.read_manifest(self._path))
        kind, stored = store.load(self._path, self._comm)
        if kind is not self._kind:
            raise InputError(f"{self._path} holds a run of {kind.name}, not of {self._kind.name}")
        there, here = _defining(stored.settings), _defining(settings)
        differences = [
            f"{name} is {there.get(name)} there and {value} here"
            for name, value in here.items()
            if value != there.get(name) and (name, value) != ("degree", None)
        ]
        difference = _difference(manifest.get("domain", {}), self._domain)
        # Format 1 was written by a release that gave a geometry another first mesh.
        is_older = is_geometry and manifest["state"]["format"] == 1
        if difference and not (is_older and _same_shape(stored.solution.stokes.mesh, self._mesh)):
            differences.insert(0, f"the domain differs in its {difference}")
        if differences:
            raise InputError(f"{self._path} holds a different problem: {'; '.join(differences)}")
        self._state, self._stored_levels = manifest["state"], len(stored.history)
        return stored

    def store(self, run: Run) -> None:
        if len(run.history) != self._stored_levels:
            name = f"level-{len(run.history)}"
            self._state = store.write_state(self._path, self._kind, run.solution, name)
            self._stored_levels = len(run.history)
        manifest = self._kind.as_json(run) | {"domain": self._domain, "state": self._state}
        on_root(self._comm, lambda: store.write_manifest(self._path, run, manifest))

    def export(self, run: Run) -> None:
        """The files for people: ParaView's and the pictures."""
        from stokes_afem.output import exports

        exports.write(self._path, run)


def _defining(settings: Settings) -> dict[str, Any]:
    """The entries of a mapping count as settings of their own, so that a refusal is short."""
    flat: dict[str, Any] = {}
    for name, value in vars(settings).items():
        flat |= value if isinstance(value, dict) else {name: value}
    return {name: value for name, value in flat.items() if name not in _MAY_CHANGE}


def _fingerprint(mesh: Mesh) -> dict[str, Any]:
    """What tells one input mesh from another, however it is numbered or distributed."""
    centres = mesh.map_points(np.full((1, mesh.dim), 1 / (mesh.dim + 1)))[:, 0]
    # Any waves with no symmetry would do, but stored runs hold the sums for these.
    waves = np.sin(centres @ np.array([[3.1, 7.3], [5.9, 2.3], [4.7, 6.1]])[: mesh.dim] + 1)
    tag_weights = np.array([np.sin(np.array(tags) * 1.7).sum() for tags in mesh.tags.of_labels])
    sums = [mesh.volumes @ waves, tag_weights[mesh.facet_labels].sum(1) @ waves]
    shape, tags = total(mesh.comm, np.array(sums)).tolist()
    return {
        "dimension": [mesh.dim],
        "bounding box": [
            mesh.box.unit,
            *(np.array([mesh.box.lower, mesh.box.upper]).ravel() / mesh.box.unit),
        ],
        "number of cells": [mesh.cell_count],
        "shape or mesh": shape,
        "boundary tags": tags,
        "periods": (np.ravel(mesh.periods) / mesh.box.unit).tolist(),
    }


def _same_shape(one: Mesh, other: Mesh) -> bool:
    """Whether two meshes agree in volume, and in each tag's area and centre. Collective."""

    def measures(mesh: Mesh) -> list[float]:
        facts, unit = summary.facts(mesh, Origin()), one.box.unit
        parts = [*facts["tags"], *filter(None, [facts["untagged"]])]
        areas = [math.log(part["area"]) for part in parts]
        centres = [x / unit for part in parts for x in part["centre"]]
        return [math.log(facts["volume"]), *mesh.tags.named, *areas, *centres]

    first, second = measures(one), measures(other)
    return len(first) == len(second) and np.allclose(first, second, 0, _SAME_SHAPE)


def _difference(stored: dict[str, Any], given: dict[str, Any]) -> str | None:
    for name, values in given.items():
        known = stored.get(name, [])
        absolute = 0 if name == "bounding box" else _SAME_MESH  # The box has the user's units.
        if len(known) != len(values) or not np.allclose(known, values, _SAME_MESH, absolute):
            return name
    return None
