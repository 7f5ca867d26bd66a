"""The penalty γ on the divergence. A small one leaves a slender domain compressible, and a large
one magnifies rounding.
"""

import math

from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import SolverError
from stokes_afem.parallel import largest

_USUAL_PENALTY, _HIGH_DEGREE_PENALTY, _HIGH_DEGREE = 1e7, 1e8, 5
"""The penalty's error and rounding's are about equal at the first of these. From the given degree
on, a 2D mesh has so few cells that it bears the second, which saves iterative refinement.
"""
_DUCT_MARGIN = 30
"""A flow that compresses a duct of length L end to end has the false eigenvalue 8γ/L². This margin
puts it far above the true ones.
"""
_LARGEST_FIRST_PENALTY = 1e9
"""A larger penalty leaves too few digits to be tried before it has proved necessary."""
_STIFFEST_CELL = 1e12
"""Where the penalty times the aspect ratio exceeds this, rounding swamps the viscous terms."""
_PENALTY_STEP = 100
"""The first two changes are by this factor, since each costs a factorisation. Later ones are by its
root.
"""
_MOST_PENALTY_CHANGES = 4
"""So many changes reach across all the penalties that double precision can use."""


class InaccurateFactors(SolverError):
    """The factors cannot give what was asked. Another penalty may."""

    def __init__(self, by_penalty: bool) -> None:
        cause = "the domain is too slender" if by_penalty else "its cells are too slender"
        super().__init__(f"the linear solves do not converge: {cause} for floating point")
        self.by_penalty = by_penalty


class Penalty:
    def __init__(self, stokes: DiscreteStokes) -> None:
        """Collective."""
        self.value, self._changes = _first_penalty(stokes), 0

    def change(self, failure: InaccurateFactors) -> None:
        """Ease whichever caused the failure, or raise it if that has been tried enough."""
        if self._changes == _MOST_PENALTY_CHANGES:
            raise failure
        step = _PENALTY_STEP ** (1 / (1 + self._changes // 2))
        self.value *= step if failure.by_penalty else 1 / step
        self._changes += 1


def penalty_for_flow(stokes: DiscreteStokes, speed: float) -> float:
    """A flow's pressure grows with its normalised speed, and so does the penalty's error.

    Rounding shares the rest, so the penalty grows like the root, by powers of ten. Collective.
    """
    return _first_penalty(stokes) * 10.0 ** int(math.log10(1 + speed) / 2)


def _first_penalty(stokes: DiscreteStokes) -> float:
    """Choose from the length and the width of a duct with the domain's volume and surface."""
    mesh, n = stokes.mesh, stokes.mesh.dim
    width = 2 * (n - 1) * mesh.volume / mesh.surface
    length = max(2, mesh.volume / width ** (n - 1))
    for_duct = min(_DUCT_MARGIN * (2 * math.pi * length / width) ** 2, _LARGEST_FIRST_PENALTY)
    bearable = _STIFFEST_CELL / largest(mesh.comm, mesh.aspect_ratios)
    is_high = n == 2 and stokes.scheme.degree >= _HIGH_DEGREE
    return min(max(_HIGH_DEGREE_PENALTY if is_high else _USUAL_PENALTY, for_duct), bearable)
