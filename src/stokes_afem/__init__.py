"""Stokes eigenvalues, steady flows and their stability, to the accuracy you ask for."""

from stokes_afem import _stack  # noqa: F401

# isort: split
from stokes_afem import domains
from stokes_afem._version import __version__
from stokes_afem.api.flow_results import Flow, Stability
from stokes_afem.api.flows import flow, stability
from stokes_afem.api.loading import load
from stokes_afem.api.meshes import Domain
from stokes_afem.api.porous import Permeability, permeability
from stokes_afem.api.results import Level, Result
from stokes_afem.api.runs import adapt
from stokes_afem.api.spectra import Mode, Spectrum
from stokes_afem.api.steps import Indicators, estimate, mark, pencil, refine, solve
from stokes_afem.errors import InputError, MeshWarning, SolverError

__all__ = [
    "Domain",
    "Flow",
    "Indicators",
    "InputError",
    "Level",
    "MeshWarning",
    "Mode",
    "Permeability",
    "Result",
    "SolverError",
    "Spectrum",
    "Stability",
    "__version__",
    "adapt",
    "domains",
    "estimate",
    "flow",
    "load",
    "mark",
    "pencil",
    "permeability",
    "refine",
    "solve",
    "stability",
]
