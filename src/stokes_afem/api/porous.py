"""`permeability`: the loop on a periodic cell, with steady flows among its fields."""

import logging
import os
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from stokes_afem.adaptivity.history import Run, Stages
from stokes_afem.adaptivity.settings import settle
from stokes_afem.api.meshes import Domain, mesh_of
from stokes_afem.api.results import Outcome
from stokes_afem.api.runs import whole_run
from stokes_afem.derived.response import Response
from stokes_afem.discretisation.conditions import SlipLengths, Tags
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.output.reports import response_report
from stokes_afem.output.reports.progress import Progress
from stokes_afem.output.storage.kinds import PERMEABILITY
from stokes_afem.parallel import single_threaded
from stokes_afem.problems.permeability import CellProblem
from stokes_afem.solvers.steady import Flows

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class Permeability(Outcome):
    """The tensor K in ⟨u⟩ = K f/ν, for the force f on each unit of mass.

    ⟨u⟩ is the velocity's mean over fluid and solid together.

    Attributes:
        permeability: The (dim, dim) tensor K for a steady force, in length².
        error_estimates: The (dim, dim) estimates of its entries' absolute errors, in length².
        porosity: The fluid's part of the cell's volume.
        cell_volume: The periods times the file's extent in any other direction, in length^dim.
        relaxation_times: The (modes,) times τ_m = 1/λ_m, descending.
        weights: The (modes, dim, dim) weights W_m in K(ω) = Σ W_m / (1 + iωτ_m), in length².
        inner: The library's own data, which is no part of the interface.
        response: More of the library's own data.
    """

    permeability: np.ndarray
    error_estimates: np.ndarray
    porosity: float
    cell_volume: float
    relaxation_times: np.ndarray
    weights: np.ndarray
    inner: Run
    response: Response

    @classmethod
    def of(cls, run: Run) -> Self:
        """Wrap the library's own run. This is no part of the interface. Collective."""
        response = response_report.response_of(run)
        steady = response.permeability, response.errors, response.porosity, response.cell_volume
        return cls(*steady, response.times, response.weights, run, response)

    def at(self, omega: ArrayLike) -> np.ndarray:
        """Compute K(ω) for a force ∝ exp(iωt). This needs modes.

        It logs a warning if the modes that were left out may spoil the tolerance.

        Args:
            omega: An angular frequency or an array of them, in radians/time.

        Returns:
            Complex values in length², with ω's shape followed by (dim, dim).
        """
        values, tol = self.response.at(self._frequencies(omega)), self.inner.settings.tol
        errors = self.truncation_errors(omega) / np.linalg.norm(values, 2, axis=(-2, -1))
        if tol and (errors > tol).any() and self.inner.solution.stokes.mesh.comm.rank == 0:
            logger.warning(
                "with %d modes, K(ω) may miss tol from ω = %.3g on, by a relative error up to %.1e",
                *(len(self.weights), np.abs(omega)[errors > tol].min(), errors.max()),
            )
        return values

    def truncation_errors(self, omega: ArrayLike) -> np.ndarray:
        """Bound what the modes that were left out may add to the error of `at`.

        Args:
            omega: An angular frequency or an array of them, in radians/time.

        Returns:
            Absolute errors in length², with ω's shape.
        """
        return self.response.lumping_errors(self._frequencies(omega))

    def _frequencies(self, omega: ArrayLike) -> np.ndarray:
        if not len(self.weights):
            raise InputError("K(ω) needs modes: ask for some with `modes`")
        omega = np.asarray(omega)
        if omega.dtype.kind not in "iuf" or not np.isfinite(omega).all():
            raise InputError("omega must be real and finite")
        return omega.astype(float)

    def __repr__(self) -> str:
        return response_report.as_text(self.inner, self.response)


@single_threaded
def permeability(
    domain: Domain,
    modes: int = 0,
    *,
    tol: float | None = None,
    max_dofs: int | None = None,
    max_levels: int | None = None,
    family: str = "RT",
    degree: int | None = None,
    formulation: str = "full",
    viscosity: float = 1.0,
    marking: str | None = None,
    fraction: float | None = None,
    symmetry: Tags | None = None,
    slip: SlipLengths | None = None,
    solver: str = "auto",
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Permeability:
    """Compute a periodic cell's permeability tensor to a tolerance. Collective.

    Like `adapt`, it replaces a mesh that is far finer than the tolerance needs. `max_dofs`,
    `max_levels`, `family`, `degree`, `formulation`, `viscosity`, `marking`, `fraction`, `symmetry`,
    `slip`, `out`, `resume` and `progress` are as there.

    Args:
        domain: The fluid in one cell, with `periodic` sides.
        modes: How many relaxation times to compute too. With some, the result gives K(ω).
        tol: The relative error of the tensor's diagonal and of each time. It is 1e-6 in 2D and 1e-3
            in 3D by default. With a limit and no `tol`, the run goes up to the limit.
        solver: "direct" or "iterative", or "auto" for the faster.
    """
    mesh = mesh_of(domain)
    if not mesh.periods:
        raise InputError("permeability needs a periodic cell: give the domain `periodic` sides")
    if solver == "monolithic":
        raise InputError("the monolithic solver finds only modes; choose auto, direct or iterative")
    stokes, settings = settle(mesh, locals() | {"open": None, "certify": False}, least_modes=0)

    def problem_on(stokes: DiscreteStokes, _: Stages) -> CellProblem:
        return CellProblem(stokes.mesh, settings)

    display = Progress(progress and mesh.comm.rank == 0, "first permeability", _first_entry)
    run = whole_run(PERMEABILITY, problem_on, stokes, settings, domain, display, out, resume)
    return Permeability.of(run)


def _first_entry(run: Run[Flows]) -> tuple[float, float]:
    """The permeability along the cell's first direction, and its error."""
    flows = run.solution
    value = flows.fluxes[0, 0] * flows.stokes.mesh.box.unit**2 / flows.cell.volume
    return value, value * run.errors[run.settings.modes]
