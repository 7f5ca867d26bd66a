"""`load`: a stored run of any kind, as its function returned it."""

import os
from pathlib import Path

from mpi4py import MPI

from stokes_afem.api.flow_results import Flow, Stability
from stokes_afem.api.porous import Permeability
from stokes_afem.api.results import Result
from stokes_afem.errors import InputError
from stokes_afem.output.kinds.eigenvalues import EIGENVALUES
from stokes_afem.output.kinds.flows import FLOW, STABILITY
from stokes_afem.output.kinds.permeability import PERMEABILITY
from stokes_afem.output.storage import store
from stokes_afem.output.storage.run_kind import RunKind
from stokes_afem.parallel import from_root

type Loaded = Result | Flow | Stability | Permeability

_CLASSES: dict[RunKind, type[Loaded]] = {
    EIGENVALUES: Result,
    FLOW: Flow,
    STABILITY: Stability,
    PERMEABILITY: Permeability,
}


def load(folder: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> Loaded:
    """Open a stored run, on any number of ranks and with no solve. Collective.

    Args:
        folder: What was given as `out` to `adapt`, `flow`, `stability` or `permeability`.
        comm: The MPI communicator to spread the mesh over.

    Returns:
        What that function returned.
    """
    name = from_root(comm, lambda: store.read_manifest(Path(folder)))["state"]["kind"]
    for kind, result in _CLASSES.items():
        if kind.name == name:
            return result.of(store.load(folder, comm, kind))
    raise InputError(f"{folder} holds a run of {name!r}: upgrade stokes-afem to read it")
