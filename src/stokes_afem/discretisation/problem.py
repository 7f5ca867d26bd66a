"""The choice of finite elements, and a discrete problem as a whole."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from stokes_afem import validation
from stokes_afem.errors import InputError
from stokes_afem.geometry.domain import (
    Domain,
    Tags,
    open_tags,
    pieces_with,
    require_domain,
    wall_facets,
)
from stokes_afem.geometry.mesh import Mesh
from stokes_afem.geometry.simplex import polynomial_count

FAMILIES = ("RT", "BDM")
FORMULATIONS = ("full", "reduced")
MAX_DEGREE = {2: 12, 3: 6}


@dataclass(frozen=True)
class Scheme:
    dim: int
    family: str
    degree: int
    """The velocity's degree k."""
    formulation: str

    @property
    def full(self) -> bool:
        return self.formulation == "full"

    @property
    def trace_degree(self) -> int:
        """The degree of the pseudostress's normal component, and so of the facet velocity."""
        return self.degree + (self.family == "BDM")

    @property
    def velocity_size(self) -> int:
        """Unknowns per cell."""
        return self.dim * polynomial_count(self.dim, self.degree)

    @property
    def trace_size(self) -> int:
        """Unknowns per facet."""
        return self.dim * polynomial_count(self.dim - 1, self.trace_degree)

    @property
    def stress_size(self) -> int:
        """Unknowns of one cell, those on its facets included."""
        n, k = self.dim, self.degree
        if self.family == "BDM":
            return n * n * polynomial_count(n, k + 1)
        return n * self.velocity_size + self.trace_size

    def ndofs(self, mesh: Mesh) -> int:
        """N as the paper counts it: dim σ + dim u (+ dim p) + 1. Collective."""
        n = self.dim
        in_cell = self.stress_size - (n + 1) * self.trace_size + self.velocity_size
        in_cell += self.full * self.velocity_size // n
        return in_cell * mesh.cell_count + self.trace_size * mesh.facet_count + 1


@dataclass(frozen=True, eq=False)
class Problem:
    """It is solved with viscosity 1 on the normalised mesh, then scaled to the user's units."""

    domain: Domain
    scheme: Scheme
    viscosity: float
    opened: tuple[int, ...]

    @classmethod
    def checked(
        cls,
        domain: Domain,
        family: str,
        degree: int,
        formulation: str,
        viscosity: float,
        opened: Tags | None,
    ) -> "Problem":
        require_domain(domain)
        n = domain.dim
        scheme = Scheme(
            n,
            validation.one_of("family", family, FAMILIES),
            validation.whole_number(f"degree in {n}D", degree, 0, MAX_DEGREE[n]),
            validation.one_of("formulation", formulation, FORMULATIONS),
        )
        viscosity = validation.positive_number("viscosity", viscosity)
        if max(abs(math.log10(viscosity)), abs(math.log10(domain._outline.unit))) > 40:
            raise InputError("the viscosity and the domain's size must lie within 1e-40 to 1e40")
        return cls(domain, scheme, viscosity, open_tags(domain, opened))

    def on(self, mesh: Mesh) -> "Problem":
        """The same problem on another mesh of the same domain."""
        return replace(self, domain=Domain(mesh, self.domain._outline))

    def of_degree(self, degree: int) -> "Problem":
        return replace(self, scheme=replace(self.scheme, degree=degree))

    @property
    def mesh(self) -> Mesh:
        return self.domain._mesh

    @property
    def unit(self) -> float:
        return self.domain._outline.unit

    @property
    def eigenvalue_unit(self) -> float:
        return self.viscosity / self.unit**2

    @functools.cached_property
    def ndofs(self) -> int:
        return self.scheme.ndofs(self.mesh)

    @property
    def mode_capacity(self) -> int:
        """How many eigenvalues the mesh is sure to have.

        A velocity has no finite one if it is the gradient of a pressure that the form cannot see.
        """
        scheme, velocities = self.scheme, self.domain.ncells * self.scheme.velocity_size
        if scheme.family == "BDM" and not scheme.full:
            return velocities // 4
        return velocities - (velocities // scheme.dim if scheme.degree else 0)

    @functools.cached_property
    def walls(self) -> np.ndarray:
        """(cells, n + 1) flags."""
        return wall_facets(self.domain, self.opened)

    @property
    def outlets(self) -> np.ndarray:
        return (self.mesh.facet_labels > 0) & ~self.walls

    @functools.cached_property
    def closed_pieces(self) -> np.ndarray:
        """Flags for the pieces whose pressure is free up to a constant. Collective."""
        return ~pieces_with(self.domain, self.outlets)
