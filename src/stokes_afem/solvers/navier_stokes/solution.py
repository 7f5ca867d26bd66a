"""What is kept of a steady flow and its modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.stokes import DiscreteStokes


@dataclass(frozen=True, eq=False)
class FlowSolution:
    stokes: DiscreteStokes
    fields: Sequence[Fields]
    """The flow; then for each mode its real and imaginary parts, and those of its adjoint. They are
    scaled for `Fields.in_user_units`, and the modes have the L² norm 1.
    """
    solver: str | None = "direct"
    estimate: Any = None
    """The `Estimate` that was made with the solve's factors. A stored solution has none."""
