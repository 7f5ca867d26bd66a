"""Eigenvalues and modes of the Stokes operator, to the accuracy you ask for."""

from stokes_afem import _stack  # noqa: F401

# isort: split
from stokes_afem import domains
from stokes_afem._version import __version__
from stokes_afem.adaptivity.marking import mark
from stokes_afem.adaptivity.result import Level, Result
from stokes_afem.driver import adapt
from stokes_afem.eigensolver.solve import pencil, solve
from stokes_afem.eigensolver.spectrum import Mode, Spectrum
from stokes_afem.errors import InputError, MeshWarning, SolverError
from stokes_afem.estimation.indicators import Indicators, estimate
from stokes_afem.geometry.domain import Domain, refine
from stokes_afem.output.store import load

__all__ = [
    "Domain",
    "Indicators",
    "InputError",
    "Level",
    "MeshWarning",
    "Mode",
    "Result",
    "SolverError",
    "Spectrum",
    "__version__",
    "adapt",
    "domains",
    "estimate",
    "load",
    "mark",
    "pencil",
    "refine",
    "solve",
]
