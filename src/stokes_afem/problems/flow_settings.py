"""The options of a run on a steady flow or on its stability."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from stokes_afem.adaptivity.settings import Settings


@dataclass(frozen=True)
class FlowSettings(Settings):
    """`Settings`, with the further keywords of `flow` and `stability`.

    `drives` describes those from `inlet` to `body`, and `near` is a growth rate and a frequency.
    """

    drives: Mapping[str, Any] = field(default_factory=dict, hash=False)
    creeping: bool = False
    near: tuple[float, float] | None = None
    critical: bool = False
