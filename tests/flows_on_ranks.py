"""Run by test_flow_on_ranks. Prints, as JSON, what must not depend on the number of ranks."""

import json
import sys
from pathlib import Path

import stokes_afem as sa  # first, so that it can set up MPI for more ranks than cores

# isort: split
from mpi4py import MPI

import numpy as np
from exact_flows import IN_2D, KINDS, SECTOR, from_script
from support import builtin

comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])


def summary(result):
    def listed(parts):
        return np.hstack([x[kind] for x in parts for kind in KINDS if x[kind] is not None]).tolist()

    parts = result.boundaries.values()
    return {
        "levels": [[level.ncells, level.degree] for level in result.history],
        "infinite": [part["infinite"] for part in parts],
        "values": [*listed(parts), result.reynolds_number],
        "errors": listed(part["errors"] for part in parts),
    }


def failure(domain, **options):
    """Each rank's message."""
    try:
        sa.flow(domain, **options)
    except sa.SolverError as error:
        return comm.allgather(str(error))


# A single cell leaves the second rank with none.
triangle = sa.Domain.from_arrays([(0, 0), (1, 0), (0, 0.9)], [range(3)])
corner = sa.Domain.from_arrays([(0, 0, 0), (1, 0, 0), (0, 0.9, 0), (0, 0, 0.8)], [range(4)])
through = {"inlet": {"x=min": 1}, "open": "y=min", "viscosity": 0.1}
lid = {"velocity": {"y=min": (1, 0)}, "open": "x=min", "viscosity": 0.02}
names = "slip channel", "suction", "source", "wedge"
results = {name: IN_2D[name].computed(folder) for name in names}
results |= {
    "empty rank": sa.flow(triangle, **through, degree=3, max_levels=1),
    "empty rank, refined": sa.flow(triangle, **lid, tol=1e-3),
    "empty rank in 3D": sa.flow(corner, **through, body="z=min", degree=2, max_levels=1),
    "3D": sa.flow(builtin("cube"), **through, symmetry="z=min", body="z=max", max_levels=1),
}
figures = {name: summary(result) for name, result in results.items()}
sector = from_script(SECTOR, folder)
fold = failure(sector, pressure={"inner": 1, "outer": 0}, symmetry=["floor", "roof"])
if comm.rank == 0:
    print(json.dumps({"flows": figures, "fold": fold}))
