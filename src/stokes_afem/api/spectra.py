"""Eigenvalues and modes, as users see them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from stokes_afem.api.fields import FlowField, PointValues
from stokes_afem.api.meshes import Domain
from stokes_afem.errors import InputError
from stokes_afem.mesh.location import Location
from stokes_afem.parallel import agreed, single_threaded
from stokes_afem.solvers.eigenpairs.solution import Eigensolution

if TYPE_CHECKING:
    from dolfinx.fem import Function

    from stokes_afem.api.functions import Field

_MODES_AT_ONCE = 8
"""So many modes share the polynomials' values at the points. More would only take memory."""


@dataclass(frozen=True, eq=False)
class Mode(FlowField):
    """One eigenpair. Its velocity has the L² norm 1, and so the unit length^(−dim/2).

    Attributes:
        eigenvalue: The decay rate λ, in 1/time.
        domain: The region, with the mesh that it lives on.
        inner: The library's own data, which is no part of the interface.
    """

    eigenvalue: float
    inner: Eigensolution = field(repr=False)
    """This holds the one mode alone."""


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Sequence[Mode]):
    """The lowest modes on one mesh: a sequence of `Mode`, with orthonormal velocities.

    Attributes:
        domain: The region, with the mesh that they live on.
        inner: The library's own data, which is no part of the interface.
    """

    domain: Domain
    inner: Eigensolution

    @functools.cached_property
    def _modes(self) -> tuple[Mode, ...]:
        stokes, values, fields = self.inner.stokes, self.inner.eigenvalues, self.inner.fields
        rates = (values[: len(self)] * stokes.eigenvalue_unit).tolist()
        return tuple(
            Mode(
                *(self.domain, stokes, fields[j], f"$\\lambda$ = {rate:.6g}", None),
                eigenvalue=rate,
                inner=Eigensolution(stokes, 1, values[j : j + 1], fields[j : j + 1]),
            )
            for j, rate in enumerate(rates)
        )

    @property
    def eigenvalues(self) -> np.ndarray:
        """The (modes,) eigenvalues, ascending, in 1/time."""
        return np.array([mode.eigenvalue for mode in self])

    @property
    def ndofs(self) -> int:
        """N = dim σ + dim u (+ dim p) + 1, as in the paper, whatever smaller system was solved."""
        return self.inner.stokes.ndofs

    def project(self, field: "Field") -> np.ndarray:
        """Project a vector field onto the modes in L². Collective.

        Args:
            field: A DOLFINx function on any mesh of the domain, or a callable that maps (3, m)
                coordinates to (dim, m) values, as in DOLFINx's `interpolate`.

        Returns:
            The (modes,) amplitudes (field, u_j), on every rank.
        """
        from stokes_afem.api import functions

        stokes, modes = self.inner.stokes, self.inner.fields[: len(self)]
        velocities = [mode.in_user_units(stokes, "velocity") for mode in modes]
        return functions.inner_products(self.domain, field, velocities)

    def combine(self, amplitudes: ArrayLike) -> "Function":
        """Make the velocity Σ a_j u_j, in the space of the modes' velocities. Collective.

        Args:
            amplitudes: The (modes,) real numbers a_j.
        """
        from stokes_afem.api import functions

        weights = agreed(self.domain.comm, lambda: _checked_amplitudes(amplitudes, len(self)))
        stokes, modes = self.inner.stokes, self.inner.fields
        velocity = np.zeros(modes[0].velocity.shape)
        for j in np.flatnonzero(weights).tolist():
            velocity += weights[j] * modes[j].in_user_units(stokes, "velocity")
        return functions.discontinuous(self.domain, velocity, "velocity")

    @single_threaded
    def convection(self) -> np.ndarray:
        """Compute the convection tensor C[i, j, k] = ((u_j·∇)u_k, u_i). Collective.

        The amplitudes of a Navier–Stokes flow obey da_i/dt = −λ_i a_i − Σ C[i, j, k] a_j a_k. With
        no outlet or antisymmetry plane, C is skew in i and k.

        Returns:
            The (modes, modes, modes) array on every rank, in length^(−1 − dim/2).
        """
        from stokes_afem.derived.convection import convection_tensor

        return convection_tensor(self.inner)

    def evaluate(self, points: ArrayLike) -> PointValues:
        """Evaluate all the modes' velocities and pressures. Collective.

        Args:
            points: An (m, dim) array. Each rank may ask for points of its own.
        """
        stokes, modes = self.inner.stokes, self.inner.fields[: len(self)]
        location = Location(stokes.mesh, points)
        pressure = np.empty((len(modes), len(location.inside)))
        velocity = np.empty((*pressure.shape, self.domain.dim))
        for start in range(0, len(modes), _MODES_AT_ONCE):
            batch = slice(start, start + _MODES_AT_ONCE)
            for name, values in (("velocity", velocity), ("pressure", pressure)):
                fields = np.array([mode.in_user_units(stokes, name) for mode in modes[batch]])
                values[batch] = location.evaluate(fields).swapaxes(0, 1)
        return PointValues(velocity, pressure, location.inside)

    def __len__(self) -> int:
        return self.inner.wanted

    @overload
    def __getitem__(self, index: int) -> Mode: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Mode]: ...
    def __getitem__(self, index: int | slice) -> Mode | Sequence[Mode]:
        return self._modes[index]

    def __repr__(self) -> str:
        scheme = self.inner.stokes.scheme
        values = np.array2string(self.eigenvalues, precision=8, threshold=8, max_line_width=200)
        return (
            f"<Spectrum: {values}; {scheme.family}, degree {scheme.degree}, "
            f"{scheme.formulation}, N = {self.ndofs:,}>"
        )


def _checked_amplitudes(amplitudes: ArrayLike, count: int) -> np.ndarray:
    try:
        array = np.asarray(amplitudes)
    except ValueError as error:
        raise InputError(f"amplitudes must be an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError("amplitudes must be real, finite numbers")
    if array.shape != (count,):
        raise InputError(
            f"amplitudes must have the shape ({count},), one for each mode, not {array.shape}"
        )
    return array.astype(float)
