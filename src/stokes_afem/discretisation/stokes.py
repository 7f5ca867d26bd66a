"""The Stokes operator on one mesh, with its elements and its boundary conditions."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

from stokes_afem import validation
from stokes_afem.discretisation.boundary import Boundary
from stokes_afem.discretisation.conditions import Conditions, SlipLengths, Tags
from stokes_afem.discretisation.scheme import FAMILIES, FORMULATIONS, MAX_DEGREE, Scheme
from stokes_afem.errors import InputError
from stokes_afem.mesh.box import BoundingBox
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.mesh.planes import with_plane_tags

_LARGEST_EXPONENT = 40
"""The estimators hold several powers of the viscosity and the size, which must not overflow."""


@dataclass(frozen=True, eq=False)
class DiscreteStokes:
    """It is solved with viscosity 1 on the normalised mesh, then scaled to the user's units."""

    mesh: Mesh
    scheme: Scheme
    viscosity: float
    conditions: Conditions

    @classmethod
    def checked(
        cls,
        mesh: Mesh,
        family: str,
        degree: int,
        formulation: str,
        viscosity: float,
        open: Tags | None,
        symmetry: Tags | None = None,
        slip: SlipLengths | None = None,
        antisymmetry: Tags | None = None,
    ) -> Self:
        """Collective."""
        n = mesh.dim
        scheme = Scheme(
            n,
            validation.one_of("family", family, FAMILIES),
            validation.whole_number(f"degree in {n}D", degree, 0, MAX_DEGREE[n]),
            validation.one_of("formulation", formulation, FORMULATIONS),
        )
        viscosity = validation.positive_number("viscosity", viscosity)
        if max(abs(math.log10(viscosity)), abs(math.log10(mesh.box.unit))) > _LARGEST_EXPONENT:
            raise InputError("the viscosity and the domain's size must lie within 1e-40 to 1e40")
        mesh, conditions = Conditions.checked(mesh, open, symmetry, slip, antisymmetry)
        stokes = cls(mesh, scheme, viscosity, conditions)
        if conditions != Conditions() or mesh.periods:
            stokes.boundary.require_well_posed()
        return stokes

    def on(self, mesh: Mesh) -> Self:
        """The same on another mesh of the same domain."""
        return replace(self, mesh=mesh)

    def on_new_mesh(self, mesh: Mesh) -> Self:
        """Like `on`, for a mesh straight from the input, whose planes have no tags yet."""
        return self.on(with_plane_tags(mesh, self.mesh.tags.by_name))

    def of_degree(self, degree: int) -> Self:
        return replace(self, scheme=replace(self.scheme, degree=degree))

    def normalised(self) -> Self:
        """The same, as if the user had given the normalised mesh and the viscosity 1."""
        box = BoundingBox((-1.0,) * self.mesh.dim, (1.0,) * self.mesh.dim)
        conditions = self.conditions.in_units_of(self.mesh.box.unit)
        return replace(self, mesh=replace(self.mesh, box=box), viscosity=1.0, conditions=conditions)

    @property
    def eigenvalue_unit(self) -> float:
        return self.viscosity / self.mesh.box.unit**2

    @functools.cached_property
    def boundary(self) -> Boundary:
        return Boundary(self.mesh, self.conditions)

    @functools.cached_property
    def ndofs(self) -> int:
        return self.scheme.ndofs(self.mesh)

    @property
    def mode_capacity(self) -> int:
        """How many eigenvalues the mesh is sure to have.

        A velocity has no finite one if it is the gradient of a pressure that the form cannot see.
        """
        scheme, velocities = self.scheme, self.mesh.cell_count * self.scheme.velocity_size
        if scheme.family == "BDM" and not scheme.full:
            return velocities // 4
        return velocities - (velocities // scheme.dim if scheme.degree else 0)
