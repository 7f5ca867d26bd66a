"""What an elimination gives."""

from typing import NamedTuple

import numpy as np


class Splitting(NamedTuple):
    """K = L ⊗ I + Dᵀ C⁻¹ D: a scalar Laplacian, and the pressure's moments beyond its mean.

    Left as unknowns, those moments keep K's stiff part away from an iterative solver.
    On curved cells this holds only nearly.
    """

    laplacian: np.ndarray
    moments: np.ndarray
    compressibility: np.ndarray


class Elimination:
    """K, B, E and G of some cells, and the way back from û and f to the fields."""

    stiffness: np.ndarray
    divergence: np.ndarray
    lift: np.ndarray
    compliance: np.ndarray
    volumes: np.ndarray
    splitting: Splitting

    def fields(
        self, trace: np.ndarray, pressure: np.ndarray, load: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Polynomial coefficients: (n, P_k, cells) of u and (n, n, P_k+1, cells) of σ."""
        raise NotImplementedError
