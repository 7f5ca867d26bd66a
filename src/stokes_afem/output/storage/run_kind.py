"""All that the stored run and its folder know of a problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stokes_afem.adaptivity.history import Run
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.stokes import DiscreteStokes

type Packed = tuple[Sequence[Fields], dict[str, Any]]
"""A solution's fields, and the rest of it as entries for the stored state."""


@dataclass(frozen=True)
class RunKind:
    name: str
    """The command that makes such runs."""
    settings: type[Settings]
    as_json: Callable[[Run], dict[str, Any]]
    """The report. Collective."""
    packed: Callable[[Any], Packed]
    unpacked: Callable[[DiscreteStokes, Packed, Settings, str | None], Any]
    """The solution again. The last argument is the route that solved it."""
    export: Callable[[Path, Run], None]
    """Writes the files for people into the folder: ParaView's, and the pictures. Collective."""
