"""What a solve is asked for, and what it may start from."""

import math
from dataclasses import dataclass

import numpy as np

from stokes_afem.discretisation.hybridisation import HybridSystem, States
from stokes_afem.solvers.accuracy import precision_at
from stokes_afem.solvers.eigenpairs.solution import CLUSTER_WIDTH

GUARD_MODES = 3
"""So many guard vectors are computed beyond the wanted modes, since refinement may bring them
below those. Three cover a triple eigenvalue, as in a cube or a ball.
"""
GUARD_RESIDUAL = 2e-2
"""Guard vectors need no more, since they only show which other eigenvalues lie near."""
_TOLERATED = 5
"""A pair that misses its residual by less than this factor is not worth another solve."""
_LEAST_REACH = 1e-5
"""An inertia count is seldom more uncertain than this, relatively."""


@dataclass(frozen=True)
class Start:
    """The previous level's modes, from which a solve starts."""

    eigenvalues: np.ndarray
    low: np.ndarray
    high: np.ndarray
    """The exact eigenvalues are expected between these."""
    fields: np.ndarray
    """The coefficients of u and then p: (cells, polynomials of degree k + 1, modes, n + 1)."""
    dense: bool

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def first(self, count: int) -> "Start":
        values, low, high = self.eigenvalues[:count], self.low[:count], self.high[:count]
        return Start(values, low, high, self.fields[:, :, :count], self.dense)

    def expected(self, index: int) -> tuple[float, float]:
        """The range of this eigenvalue on the new mesh, where modes may swap places."""
        index = min(index, len(self) - 1)
        ends = self.eigenvalues[index], self.low[index:].min(), self.high[: index + 1].max()
        return max(min(ends), 0.0), max(ends)

    def velocities(self, system: HybridSystem, modes: slice) -> np.ndarray:
        """These modes' velocities, as rows of orthonormal coefficients."""
        size = system.stokes.scheme.velocity_size // system.stokes.mesh.dim
        chosen = self.fields[:, :size, modes, :-1]
        scaled = np.einsum("cbmi,c->mcbi", chosen, np.sqrt(system.volumes))
        return scaled.reshape(len(scaled), system.cells.pressure_lift[:, 0].size)

    def state(self, system: HybridSystem, mode: int) -> States:
        fields, size = self.fields[:, :, mode].T, system.stokes.scheme.pressure_size
        return system.guess(fields[:-1], fields[-1, :size], self.eigenvalues[mode])


@dataclass(frozen=True)
class Request:
    count: int
    """How many of the lowest pairs have to be accurate."""
    residual: float = 1e-7
    """The relative residual that they may have. The default leaves only rounding in λ."""
    guards: int = 0
    """How many more are wanted roughly, as guard vectors."""
    swap_distance: float = 0.0
    """Refinement may reorder eigenvalues that lie within this relative distance. If more do than
    there are guard vectors, the spectrum is dense, and the guard vectors are mixtures of them all.
    """
    whole_cluster: bool = True
    """Whether the rest of the last one's cluster has to be accurate too, unless it is huge."""
    start: Start | None = None
    gap: float = 0.0
    """The eigenvalues beyond the guard vectors are known to lie this far above, relatively."""

    @property
    def precision(self) -> float:
        """The relative error that each eigenvalue may have, by its index."""
        return precision_at(self.residual)

    @property
    def reach(self) -> float:
        """How far above the last pair, relatively, the count should go, unless that is costly."""
        if self.whole_cluster:
            return CLUSTER_WIDTH
        return float(np.clip(self.swap_distance, _LEAST_REACH, CLUSTER_WIDTH))

    def aim(self, gap: float) -> float:
        """The residual to ask for, given the relative gap to the eigenvalues that are not known."""
        return min(self.residual * max(gap, 1), math.sqrt(self.precision * gap))

    def enough(self, gaps: np.ndarray) -> np.ndarray:
        """The residuals at which an iteration may stop, given the gaps to its last vector."""
        if self.whole_cluster:
            return np.full(len(gaps), self.residual)
        for_eigenvalue = np.sqrt(self.precision * np.maximum(gaps, self.gap))
        return np.clip(for_eigenvalue, self.residual, _TOLERATED * self.residual)

    def accepts(self, residuals: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """A mode's error is residual/gap, and its eigenvalue's is residual²/gap."""
        is_close = residuals <= _TOLERATED * self.residual * np.maximum(gaps, 1)
        return is_close & (residuals**2 <= self.precision * gaps)
