"""What is kept of a run."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stokes_afem.adaptivity.problem import Solution
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.interruption import checkpoint


@dataclass(frozen=True, eq=False)
class Record:
    """One level's figures, in the user's units. The public `Level` explains each."""

    ndofs: int
    ncells: int
    degree: int
    eigenvalues: np.ndarray
    error_estimates: np.ndarray
    estimator_squared: float
    seconds: float
    stage_seconds: Mapping[str, float] = field(repr=False)
    lower_bounds: np.ndarray | None = field(default=None, repr=False)
    upper_bounds: np.ndarray | None = field(default=None, repr=False)
    no_bounds_reason: str | None = field(default=None, repr=False)
    solver: str | None = None
    figures: Mapping[str, Any] | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Run[S: Solution]:
    """The last level's solution, the records of all levels, and why there were no more."""

    solution: S
    history: tuple[Record, ...]
    stop_reason: str
    settings: Settings
    errors: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The last level's `Estimate.errors`. They are not stored."""


class Stages:
    """Announces and times the stages of each level. Both methods are collective."""

    def __init__(self, announce: Callable[[str, int], None]) -> None:
        """`announce` is given each stage's name and N. A long stage may call it for its parts."""
        self.announce = announce
        self._starts: dict[str, float] = {}

    def begin(self, name: str, stokes: DiscreteStokes) -> None:
        """End the present stage, and begin another unless a signal has come."""
        # A solved level is worth the little time that it takes to estimate it.
        if name != "estimate":
            checkpoint(stokes.mesh.comm)
        self.announce(name, stokes.ndofs)
        self._starts[name] = time.perf_counter()

    def finish(self, stokes: DiscreteStokes) -> dict[str, float]:
        """End the level, and return the seconds that each stage took on rank 0."""
        starts, self._starts = self._starts, {}
        seconds = np.diff([*starts.values(), time.perf_counter()]).tolist()
        return stokes.mesh.comm.bcast(dict(zip(starts, seconds, strict=True)))
