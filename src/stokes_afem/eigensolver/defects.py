"""How far the solutions from penalised factors are from the exact ones, and why."""

import math
from typing import NamedTuple

import numpy as np

from stokes_afem.discretisation.condensed import CondensedSystem, States
from stokes_afem.eigensolver.ritz import dots
from stokes_afem.parallel import total


class Defects(NamedTuple):
    """What some states leave of the exact equations. Each figure is the worst state's, relative."""

    imbalance: np.ndarray
    expansion: np.ndarray
    rounding_residual: float
    penalty_residual: float
    rounding_displacement: float
    penalty_displacement: float

    @property
    def residual(self) -> float:
        return math.hypot(self.rounding_residual, self.penalty_residual)

    @property
    def error(self) -> float:
        """In a duct the pressure is large, so a little divergence moves a mode by much more."""
        return max(self.residual, self.penalty_displacement)


def defects_of(system: CondensedSystem, states: States) -> Defects:
    """A state's Rayleigh quotient moves by (ûᵀ imbalance + pᵀ expansion) / ‖u‖². Collective."""
    imbalance, expansion = system.imbalance(states), system.expansion(states)
    shares = system.unknowns.owned_part(states.trace)
    sums = [
        dots(states.load, states.velocity),
        dots(imbalance, imbalance / system.diagonal[:, None]),
        dots(expansion, expansion),
        dots(shares, imbalance),
        dots(states.pressure, expansion),
    ]
    energy, *parts = np.abs(total(system.comm, np.array(sums)))
    # A load that a pressure balances moves nothing, and has no relative defect.
    energy = np.maximum(energy, 1e-300)
    worst = (np.array(parts) / energy).max(1)
    return Defects(imbalance, expansion, *np.sqrt(worst[:2]), *worst[2:])
