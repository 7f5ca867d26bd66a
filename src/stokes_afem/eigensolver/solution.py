"""What a solve gives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.problem import Problem

CLUSTER_WIDTH = 1e-3
"""Eigenvalues within this relative distance of the last one wanted belong to its cluster."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The lowest eigenpairs on one mesh, ascending, in normalised units."""

    problem: Problem
    wanted: int
    """How many were asked for. Any further ones may be rough."""
    eigenvalues: np.ndarray
    fields: Sequence[Fields]
    crowded: bool = False
    """Whether many eigenvalues lie close above the wanted ones. The last fields then mix theirs."""

    @property
    def clustered(self) -> int:
        """How many are wanted or in the last wanted one's cluster."""
        limit = self.eigenvalues[self.wanted - 1] * (1 + CLUSTER_WIDTH)
        return int(np.count_nonzero(self.eigenvalues <= limit))
