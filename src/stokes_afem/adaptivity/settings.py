"""The options of a run, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stokes_afem import validation
from stokes_afem.adaptivity.marking import MARKINGS, PAPER_FRACTION
from stokes_afem.discretisation.conditions import Conditions
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.solvers.eigenpairs.solve import MAX_MODES
from stokes_afem.solvers.routes import SOLVERS

DEFAULT_TOLERANCE = {2: 1e-6, 3: 1e-3}
"""For each dimension, what takes seconds on a domain with re-entrant corners or edges."""
_LARGEST_LIMIT = {"max_dofs": 10**12, "max_levels": 10**6}
"""These are far beyond any run, so a larger limit is a mistake."""


@dataclass(frozen=True)
class Settings:
    """The options that a run used, under the names of `adapt`'s keywords.

    `tol` is None in a run up to a limit, and `marking` is None under hp-adaptivity. `degree` is
    the last level's; before that, it is None if the library is to choose it. `open`, `symmetry`,
    `slip` and `antisymmetry` hold the numbers of the tags.
    """

    modes: int
    tol: float | None
    max_dofs: int | None
    max_levels: int | None
    family: str
    degree: int | None
    formulation: str
    viscosity: float
    marking: str | None
    fraction: float
    open: tuple[int, ...]
    certify: bool
    solver: str
    symmetry: tuple[int, ...] = ()
    slip: tuple[tuple[int, float], ...] = ()
    antisymmetry: tuple[int, ...] = ()

    @property
    def conditions(self) -> Conditions:
        return Conditions(self.open, self.symmetry, self.slip, self.antisymmetry)

    @property
    def raises_degree(self) -> bool:
        """Whether later levels may have a higher degree than the first."""
        is_hp = self.tol is not None and not (self.marking or self.certify)
        return is_hp and self.degree is None and self.max_levels != 1


def settle(
    mesh: Mesh, given: Mapping[str, Any], least_modes: int
) -> tuple[DiscreteStokes, Settings]:
    """Check the options that are `given` under `adapt`'s names, and fill in the defaults.

    A degree that is left open is 0 in the discretisation, until a strategy has chosen it.
    Collective.
    """
    degree = given["degree"]
    conditions = given["open"], given["symmetry"], given["slip"], given.get("antisymmetry")
    scheme = given["family"], 0 if degree is None else degree, given["formulation"]
    stokes = DiscreteStokes.checked(mesh, *scheme, given["viscosity"], *conditions)

    def optional(check: Any, name: str, *limits: object) -> Any:
        return None if given[name] is None else check(name, given[name], *limits)

    max_dofs = optional(validation.whole_number, "max_dofs", 1, _LARGEST_LIMIT["max_dofs"])
    max_levels = optional(validation.whole_number, "max_levels", 1, _LARGEST_LIMIT["max_levels"])
    tol = optional(validation.positive_number, "tol")
    if tol is not None and tol >= 1:
        raise InputError(f"tol is a relative error and must be below 1, not {tol:g}")
    if tol is None and max_dofs is None and max_levels is None:
        tol = DEFAULT_TOLERANCE[mesh.dim]
    marking = optional(validation.one_of, "marking", MARKINGS)
    fraction = optional(validation.positive_number, "fraction", 1)
    settings = Settings(
        modes=validation.whole_number("modes", given["modes"], least_modes, MAX_MODES),
        tol=tol,
        max_dofs=max_dofs,
        max_levels=max_levels,
        family=stokes.scheme.family,
        degree=None if degree is None else stokes.scheme.degree,
        formulation=stokes.scheme.formulation,
        viscosity=stokes.viscosity,
        marking="maximum" if marking is None and fraction is not None else marking,
        fraction=fraction or PAPER_FRACTION,
        open=stokes.conditions.open,
        symmetry=stokes.conditions.symmetry,
        slip=stokes.conditions.slip,
        antisymmetry=stokes.conditions.antisymmetry,
        certify=bool(given["certify"]),
        solver=validation.one_of("solver", given["solver"], SOLVERS),
    )
    return stokes, settings
