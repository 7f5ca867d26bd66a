"""The error of a plane wave, which is the model for a smooth mode on one cell."""

import math

import numpy as np

from stokes_afem.mesh.mesh import Mesh

_PHASE_PER_CELL = 0.36
"""A wave's effective phase across a cell is this times its wavenumber times the n-th root of the
cell's volume. It measures 0.34 to 0.49 in ducts and boxes.
"""


def wave_error[T: (float, np.ndarray)](phase_squared: T, degree: int) -> T:
    """The part of a wave's energy that polynomials of this degree miss, by Taylor's remainder."""
    return phase_squared ** (degree + 1) / math.factorial(degree + 1) ** 2


def phase_squared[T: (float, np.ndarray)](volume: T, dim: int, wavenumber_squared: float | T) -> T:
    """The square of a wave's phase across a cell of this volume."""
    return (_PHASE_PER_CELL * volume ** (1 / dim)) ** 2 * wavenumber_squared


def wavenumber_squared(mesh: Mesh, modes: int) -> float:
    """The last mode's, before any solve, from the domain's width and Weyl's law. Collective."""
    n, ball = mesh.dim, math.pi if mesh.dim == 2 else 4 * math.pi / 3
    across = math.pi * mesh.surface / ((n - 1) * mesh.volume)
    by_weyl = 2 * math.pi * (modes / ((n - 1) * ball * mesh.volume)) ** (1 / n)
    return across**2 + by_weyl**2


def expected_phase_squared(mesh: Mesh, modes: int) -> float:
    """The square of that mode's phase across a typical cell. Collective."""
    typical: float = mesh.comm.allreduce(float(mesh.volumes @ mesh.volumes)) / mesh.volume
    return phase_squared(typical, mesh.dim, wavenumber_squared(mesh, modes))
