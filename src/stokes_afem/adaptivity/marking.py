"""Which cells to refine."""

from mpi4py import MPI

import numpy as np

from stokes_afem.parallel import largest

MARKINGS = ("maximum", "doerfler", "uniform")
# Indicators that are equal by symmetry differ by rounding, and must be marked together.
_TIE = 1 - 1e-6


def marked(comm: MPI.Comm, squared: np.ndarray, strategy: str, fraction: float) -> np.ndarray:
    """Flags for the cells that one of the `MARKINGS` picks. Collective."""
    if strategy == "maximum":
        return squared >= _TIE * fraction**2 * largest(comm, squared)
    if strategy == "doerfler":
        return holding(comm, squared, fraction * comm.allreduce(squared.sum()))
    return np.ones(len(squared), bool)


def holding(comm: MPI.Comm, squared: np.ndarray, amount: float) -> np.ndarray:
    """Flag the largest values that add up to the amount, without gathering them."""
    ascending = np.sort(squared)
    tails = np.append(np.cumsum(ascending[::-1])[::-1], 0)
    high = largest(comm, squared) * 1.001
    low = high * 1e-30
    for _ in range(5):
        thresholds = np.geomspace(low, high, 129)
        sums = comm.allreduce(tails[np.searchsorted(ascending, thresholds)])
        enough = int(np.clip(np.count_nonzero(sums >= amount * (1 - 1e-12)), 1, 128))
        low, high = thresholds[enough - 1 : enough + 1]
    return squared >= _TIE * low
