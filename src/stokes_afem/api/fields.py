"""A velocity with its pressure, as users see it: the part that flows and modes have in common."""

import functools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from stokes_afem.api.meshes import Domain
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.mesh.location import Location

if TYPE_CHECKING:
    from dolfinx.fem import Function, FunctionSpace
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class PointValues:
    """The values of a flow or a mode at m points. For a spectrum, the modes are a first axis.

    Attributes:
        velocity: An (m, dim) or (modes, m, dim) array, with NaN at points outside the domain.
        pressure: An (m,) or (modes, m) array, with NaN likewise.
        inside: The (m,) flags for the points in the domain.
    """

    velocity: np.ndarray
    pressure: np.ndarray
    inside: np.ndarray


@dataclass(frozen=True, eq=False)
class FlowField:
    """A velocity, with its pressure and its pseudostress.

    These are discontinuous DOLFINx functions on `domain.mesh`. Each is made on first use, which is
    collective.

    Attributes:
        domain: The region, with the mesh that they live on.
    """

    domain: Domain = field(repr=False)
    _stokes: DiscreteStokes = field(repr=False)
    _fields: Fields = field(repr=False)
    _title: str = field(repr=False)
    _zoom: str | None = field(repr=False)

    @functools.cached_property
    def velocity(self) -> "Function":
        """The vector u_h, with dim components."""
        return self._function("velocity")

    @functools.cached_property
    def pressure(self) -> "Function":
        """The scalar p_h, for a density of 1. Its mean is zero on each piece with no outlet."""
        return self._function("pressure")

    @functools.cached_property
    def pseudostress(self) -> "Function":
        """The (dim, dim) tensor σ_h, which approximates ν∇u − pI."""
        return self._function("pseudostress")

    def evaluate(self, points: ArrayLike) -> PointValues:
        """Evaluate the velocity and the pressure. Collective.

        Args:
            points: An (m, dim) array. Each rank may ask for points of its own.
        """
        location = Location(self._stokes.mesh, points)
        velocity = location.evaluate(self._coefficients("velocity"))
        pressure = location.evaluate(self._coefficients("pressure"))
        return PointValues(velocity, pressure, location.inside)

    def interpolate(self, space: "FunctionSpace") -> "Function":
        """Interpolate a field into another space. Collective.

        Args:
            space: A DOLFINx space on any mesh of the domain. A scalar space gets the pressure, a
                vector space the velocity, and a tensor space the pseudostress.
        """
        from stokes_afem.api import functions

        name = functions.field_for(space, self.domain.dim)
        return functions.interpolate(self.domain, self._coefficients(name), space, name)

    def plot(self, ax: "Axes | None" = None) -> "Axes | None":
        """Draw the speed and streamlines. Collective.

        A 3D field is shown on the slice that holds most of its flow, or as arrows on 3D axes.
        Of a steady flow and its modes, only the part of the domain where they act is shown.
        `ax` and the result are as in `Domain.plot`.
        """
        from stokes_afem.output.pictures import plots

        return plots.plot_field(self._stokes, self._fields, self._title, self._zoom, ax)

    def _coefficients(self, name: str) -> np.ndarray:
        return self._fields.in_user_units(self._stokes, name)

    def _function(self, name: str) -> "Function":
        from stokes_afem.api import functions

        return functions.discontinuous(self.domain, self._coefficients(name), name)
