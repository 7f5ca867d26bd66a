"""The paper's estimators, for marking."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from stokes_afem.discretisation.problem import Problem
from stokes_afem.eigensolver.krylov import CLUSTER_WIDTH
from stokes_afem.eigensolver.spectrum import Mode, Spectrum
from stokes_afem.errors import InputError
from stokes_afem.estimation.residuals import Residuals, term_unit
from stokes_afem.parallel import single_threaded


@dataclass(frozen=True, eq=False, repr=False)
class Indicators:
    """θ_T² or η_T² on this rank's cells, in the order of `domain.mesh`."""

    squared: np.ndarray
    total_squared: float
    """θ² or η², over all ranks."""
    terms: Mapping[str, np.ndarray]
    """The parts of `squared`, by name."""
    _comm: MPI.Comm

    def __repr__(self) -> str:
        return f"<Indicators: total_squared = {self.total_squared:.6g}; {', '.join(self.terms)}>"


@single_threaded
def estimate(spectrum: Spectrum | Mode) -> Indicators:
    """θ for the reduced formulation and η for the full one, in the user's units. Collective.

    For a spectrum the squares are summed over its modes and the rest of the last one's cluster,
    which makes them independent of the basis in a cluster. For one mode, pass that mode.
    """
    if not isinstance(spectrum, Spectrum | Mode):
        raise InputError(f"estimate takes a Spectrum or a Mode, not {type(spectrum).__name__}")
    modes = [spectrum] if isinstance(spectrum, Mode) else whole_clusters(spectrum)
    residuals = Residuals(spectrum._problem)
    terms = summed(residuals.terms(residuals.reconstruct(mode._fields)) for mode in modes)
    return in_user_units(spectrum._problem, terms)


def whole_clusters(spectrum: Spectrum) -> list[Mode]:
    limit = spectrum[-1].eigenvalue * (1 + CLUSTER_WIDTH)
    return [mode for mode in spectrum._computed if mode.eigenvalue <= limit]


def summed(terms_of_modes: Iterable[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    sums: dict[str, np.ndarray] = {}
    for terms in terms_of_modes:
        sums = {name: sums.get(name, 0) + term for name, term in terms.items()}
    return sums


def in_user_units(problem: Problem, terms: Mapping[str, np.ndarray]) -> Indicators:
    scaled = {name: term * term_unit(problem, name) for name, term in terms.items()}
    squared, comm = np.sum(list(scaled.values()), axis=0), problem.mesh.comm
    return Indicators(squared, comm.allreduce(float(squared.sum())), scaled, comm)
