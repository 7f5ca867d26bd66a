"""`load`: a stored run of any kind, as its function returned it."""

import os
from typing import Any

from mpi4py import MPI

from stokes_afem.api.flow_results import Flow, Stability
from stokes_afem.api.porous import Permeability
from stokes_afem.api.results import Result
from stokes_afem.output.storage import store
from stokes_afem.output.storage.kinds import FLOW, PERMEABILITY, SOLVE, STABILITY

_CLASSES: Any = {SOLVE: Result, FLOW: Flow, STABILITY: Stability, PERMEABILITY: Permeability}


def load(folder: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> Any:
    """Open a stored run as its function returned it, on any number of ranks. Collective.

    Args:
        folder: What was given as `out` to `adapt`, `flow`, `stability` or `permeability`.
        comm: The MPI communicator to spread the mesh over.
    """
    kind, run = store.load(folder, comm)
    return _CLASSES[kind].of(run)
