"""Eigenvalues and modes, as users see them."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.problem import Problem
from stokes_afem.geometry.domain import Domain
from stokes_afem.geometry.location import Location

if TYPE_CHECKING:
    from dolfinx.fem import Function, FunctionSpace

    from stokes_afem.discretisation.functions import Field


@dataclass(frozen=True)
class PointValues:
    """A mode at some points. Points outside the domain have NaN values."""

    velocity: np.ndarray
    pressure: np.ndarray
    inside: np.ndarray


@dataclass(frozen=True, eq=False)
class Mode:
    """One eigenpair, with ‖u_h‖ = 1 and zero mean pressure on each closed piece.

    The three fields are discontinuous DOLFINx functions on `spectrum.domain.mesh`. Each is made
    on first use, which is collective.
    """

    eigenvalue: float
    _problem: Problem = field(repr=False)
    _fields: Fields = field(repr=False)

    @functools.cached_property
    def velocity(self) -> "Function":
        return self._function("velocity")

    @functools.cached_property
    def pressure(self) -> "Function":
        return self._function("pressure")

    @functools.cached_property
    def pseudostress(self) -> "Function":
        return self._function("pseudostress")

    def evaluate(self, points: ArrayLike) -> PointValues:
        """The mode at (m, dim) points. Collective; each rank may ask for points of its own."""
        location = Location(self._problem.domain, points)
        velocity, pressure = (
            location.evaluate(self._coefficients(name)) for name in ("velocity", "pressure")
        )
        return PointValues(velocity, pressure, location.inside)

    def interpolate(self, space: "FunctionSpace") -> "Function":
        """Interpolate into a space on any mesh of the domain. Collective.

        A scalar space gets the pressure, a vector space the velocity, and a tensor space the
        pseudostress.
        """
        from stokes_afem.discretisation import functions

        name = functions.field_for(space, self._problem.domain.dim)
        return functions.interpolate(self._problem.domain, self._coefficients(name), space, name)

    def _coefficients(self, name: str) -> np.ndarray:
        """A field's polynomials, in the user's units."""
        problem, fields = self._problem, self._fields
        scale = problem.unit ** (-problem.domain.dim / 2)
        if name == "velocity":
            return scale * fields.velocity
        stress = fields.pressure(problem.scheme) if name == "pressure" else fields.stress
        return scale * problem.viscosity / problem.unit * stress

    def _function(self, name: str) -> "Function":
        from stokes_afem.discretisation import functions

        return functions.discontinuous(self._problem.domain, self._coefficients(name), name)


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Sequence[Mode]):
    """The lowest modes on one mesh, ascending, with orthonormal velocities."""

    _problem: Problem
    _count: int
    _computed: tuple[Mode, ...]
    """The modes asked for, then any further ones that were computed."""

    @classmethod
    def _from_fields(
        cls, problem: Problem, count: int, eigenvalues: np.ndarray, fields: Sequence[Fields]
    ) -> "Spectrum":
        pairs = zip(eigenvalues.tolist(), fields, strict=True)
        return cls(problem, count, tuple(Mode(value, problem, mode) for value, mode in pairs))

    @property
    def eigenvalues(self) -> np.ndarray:
        return np.array([mode.eigenvalue for mode in self])

    @property
    def ndofs(self) -> int:
        """dim σ + dim u (+ dim p) + 1, whatever smaller system was solved."""
        return self._problem.ndofs

    @property
    def domain(self) -> Domain:
        return self._problem.domain

    def project(self, field: "Field") -> np.ndarray:
        """The coefficients (field, u_j) of a vector field's L² projection. Collective.

        The field is a DOLFINx function on any mesh of the domain, or a callable that maps
        (3, m) coordinates to (dim, m) values, as in DOLFINx's `interpolate`.
        """
        from stokes_afem.discretisation import functions

        velocities = [mode._coefficients("velocity") for mode in self]
        return functions.inner_products(self.domain, field, velocities)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Mode]:
        return iter(self._computed[: self._count])

    @overload
    def __getitem__(self, index: int) -> Mode: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Mode]: ...
    def __getitem__(self, index: int | slice) -> Mode | Sequence[Mode]:
        return self._computed[: self._count][index]

    def __repr__(self) -> str:
        scheme = self._problem.scheme
        values = np.array2string(self.eigenvalues, precision=8, threshold=8, max_line_width=200)
        return (
            f"<Spectrum: {values}; {scheme.family}, degree {scheme.degree}, "
            f"{scheme.formulation}, N = {self.ndofs:,}>"
        )
