"""The loop by hand: solve, estimate, mark, refine; and the pencil."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from stokes_afem import validation
from stokes_afem.adaptivity.marking import MARKINGS, marked
from stokes_afem.api.meshes import Domain, mesh_of
from stokes_afem.api.spectra import Mode, Spectrum
from stokes_afem.discretisation.conditions import SlipLengths, Tags
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.estimation.indicators import in_user_units, summed_terms
from stokes_afem.mesh.refinement import refine_cells
from stokes_afem.parallel import agreed, single_threaded
from stokes_afem.solvers.eigenpairs.request import Request
from stokes_afem.solvers.eigenpairs.solve import MAX_MODES, solve_eigenproblem
from stokes_afem.solvers.routes import SOLVERS

if TYPE_CHECKING:
    from stokes_afem.discretisation.pencil import Pencil


@dataclass(frozen=True, eq=False, repr=False)
class Indicators:
    """The paper's error indicators, as its formulas give them in your units.

    Attributes:
        squared: θ_T² or η_T² for each of this rank's cells, in the order of `domain.mesh`.
        total_squared: θ² or η², which is the sum of those over all ranks.
        terms: The parts of `squared` by name, each of its shape: "postprocessing", "gradient",
            "curl", "jump" and "boundary", and for η four more that start with "pressure". Their
            physical units differ.
        comm: The mesh's MPI communicator.
    """

    squared: np.ndarray
    total_squared: float
    terms: Mapping[str, np.ndarray]
    comm: MPI.Comm

    def __repr__(self) -> str:
        return f"<Indicators: total_squared = {self.total_squared:.6g}; {', '.join(self.terms)}>"


@single_threaded
def solve(
    domain: Domain,
    modes: int = 1,
    *,
    family: str = "RT",
    degree: int = 0,
    formulation: str = "full",
    viscosity: float = 1.0,
    open: Tags | None = None,
    symmetry: Tags | None = None,
    antisymmetry: Tags | None = None,
    slip: SlipLengths | None = None,
    solver: str = "auto",
) -> Spectrum:
    """Compute the lowest eigenpairs on the domain's mesh as it is. Collective.

    `family`, `formulation`, `viscosity`, `open`, `symmetry`, `antisymmetry`, `slip` and `solver`
    are as in `adapt`.

    Args:
        domain: The region, with its mesh.
        modes: How many of the lowest eigenpairs.
        degree: The velocity's polynomial degree. 0 is the paper's scheme.
    """
    modes = validation.whole_number("modes", modes, 1, MAX_MODES)
    solver = validation.one_of("solver", solver, SOLVERS)
    stokes = DiscreteStokes.checked(
        mesh_of(domain), family, degree, formulation, viscosity, open, symmetry, slip, antisymmetry
    )
    if modes > stokes.mode_capacity:
        raise InputError(
            f"this mesh is sure to hold at most {stokes.mode_capacity} modes at degree {degree}, "
            f"not {modes}: refine it, raise the degree, or call adapt"
        )
    return Spectrum(domain, solve_eigenproblem(stokes, modes, solver, Request(modes)))


@single_threaded
def estimate(spectrum: Spectrum | Mode) -> Indicators:
    """Compute the paper's indicators: θ for the reduced formulation, η for the full. Collective.

    Args:
        spectrum: One mode, or a spectrum. For a spectrum the squares are summed over its modes and
            the rest of the last one's cluster, so the basis in a cluster does not matter.
    """
    if not isinstance(spectrum, Spectrum | Mode):
        raise InputError(f"estimate takes a Spectrum or a Mode, not {type(spectrum).__name__}")
    solution = spectrum.inner
    terms = in_user_units(solution.stokes, summed_terms(solution))
    squared, comm = np.sum(list(terms.values()), axis=0), solution.stokes.mesh.comm
    return Indicators(squared, comm.allreduce(float(squared.sum())), terms, comm)


def mark(indicators: Indicators, strategy: str = "maximum", fraction: float = 0.5) -> np.ndarray:
    """Choose the cells to refine. Collective.

    Args:
        indicators: What `estimate` returned, with β_T for θ_T or η_T.
        strategy: "maximum" is the paper's β_T ≥ fraction · max β, on the unsquared indicator.
            "doerfler" takes the fewest cells that hold that fraction of Σ β_T². "uniform" takes
            all.
        fraction: A number above 0 and at most 1.

    Returns:
        The indices of this rank's marked cells, in the order of `domain.mesh`.
    """
    if not isinstance(indicators, Indicators):
        raise InputError(f"mark takes the result of estimate, not {type(indicators).__name__}")
    strategy = validation.one_of("marking", strategy, MARKINGS)
    fraction = validation.positive_number("fraction", fraction, 1)
    return np.flatnonzero(marked(indicators.comm, indicators.squared, strategy, fraction))


def refine(domain: Domain, cells: ArrayLike | None = None) -> Domain:
    """Halve the diameter of some cells, and keep the mesh conforming. Collective.

    Args:
        domain: The region, with its mesh. It is left as it is.
        cells: Indices of this rank's cells, or a flag for each. By default all are refined.

    Returns:
        A new domain, whose cells are spread evenly over the ranks.
    """
    mesh = mesh_of(domain)
    marked = agreed(domain.comm, lambda: _flags(cells, len(mesh)))
    return Domain(refine_cells(mesh, marked)[0].balanced()[0])


def _flags(cells: ArrayLike | None, count: int) -> np.ndarray:
    if cells is None:
        return np.ones(count, bool)
    given = np.asarray(cells)
    if given.dtype == bool and given.shape == (count,):
        return given
    if given.size and (given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= count):
        raise InputError(f"cells to refine must be indices of this rank's {count} cells")
    return np.isin(np.arange(count), given)


def pencil(
    domain: Domain,
    *,
    family: str = "RT",
    degree: int = 0,
    formulation: str = "full",
    viscosity: float = 1.0,
    open: Tags | None = None,
    symmetry: Tags | None = None,
    antisymmetry: Tags | None = None,
    slip: SlipLengths | None = None,
) -> "Pencil":
    """Assemble the paper's pencil A x = λ B x with DOLFINx. Collective.

    `domain`, `family`, `degree`, `formulation`, `viscosity`, `open`, `symmetry`, `antisymmetry` and
    `slip` are as in `solve`.

    Returns:
        An object with the PETSc matrices `A` and `B`, and the DOLFINx `space` of x.
    """
    from stokes_afem.discretisation.pencil import assemble_pencil

    stokes = DiscreteStokes.checked(
        mesh_of(domain), family, degree, formulation, viscosity, open, symmetry, slip, antisymmetry
    )
    return assemble_pencil(stokes, domain.mesh)
