"""What has to happen before MPI, PETSc and DOLFINx are loaded."""

import importlib.util
import os


def _is_installed(name: str) -> bool:
    try:
        return importlib.util.find_spec(name) is not None
    except ImportError:
        return False


_missing = [
    name
    for name in ("dolfinx", "basix", "petsc4py", "slepc4py", "mpi4py")
    if not _is_installed(name)
]
if _missing:
    raise ImportError(
        f"stokes-afem needs DOLFINx 0.11 with real PETSc and SLEPc; "
        f"missing: {', '.join(_missing)}.\n"
        'On Linux x86_64, install stokes-afem with its [binary] extra: pip install ".[binary]" '
        "in its source folder.\n"
        "Elsewhere, get DOLFINx from conda (fenics-dolfinx, slepc4py), Spack or Docker, "
        "and install stokes-afem into that environment."
    )

# MPICH waits by spinning, which starves the rank it waits for if they share a core.
if int(os.environ.get("MPI_LOCALNRANKS", 1)) > (os.cpu_count() or 1):
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "64")


def require_real_scalars(scalar_type: type) -> None:
    """A complex build would fail much later, deep inside a solve."""
    if scalar_type.__name__ != "float64":
        raise ImportError(
            f"stokes-afem needs PETSc built for real double-precision scalars, but this one has "
            f"{scalar_type.__name__}: select the real build of DOLFINx, PETSc and SLEPc"
        )


importlib.import_module("mpi4py.MPI")
require_real_scalars(importlib.import_module("petsc4py.PETSc").ScalarType)
