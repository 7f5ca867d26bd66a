"""Run by test_flow_on_ranks. Prints, as JSON, what must not depend on the number of ranks."""

import json
import sys
from pathlib import Path

import stokes_afem as sa  # first, so that it can set up MPI for more ranks than cores

# isort: split
from mpi4py import MPI

import numpy as np
from exact_flows import IN_2D, KINDS, SECTOR
from support import builtin, grid

comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])


def from_script(script, **options):
    if comm.rank == 0:
        (folder / "domain.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
    return sa.Domain.from_file(folder / "domain.geo", **options)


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


# Two triangles, or one tetrahedron, leave some rank with no cell.
square = sa.Domain.from_arrays(*grid(1, 1, 1, 0.8))
corner = sa.Domain.from_arrays([(0, 0, 0), (1, 0, 0), (0, 0.9, 0), (0, 0, 0.8)], [range(4)])
through = {"inlet": {"x=min": 1}, "open": "y=min", "viscosity": 0.1}
lid = {"velocity": {"y=max": (1, 0)}, "body": ["y=min", "x=max"], "viscosity": 0.02}
results = {
    name: sa.flow(from_script(x.script, periodic=list(x.periodic)), **x.options)
    for name, x in IN_2D.items()
    if name in ("suction", "source", "wedge")
}
results |= {
    "empty rank": sa.flow(square, **through, slip={"y=max": 0.1}, degree=3, max_levels=1),
    "empty rank, refined": sa.flow(square, **lid, tol=1e-3),
    "empty rank in 3D": sa.flow(corner, **through, body="z=min", degree=2, max_levels=1),
    "3D": sa.flow(builtin("cube"), **through, symmetry="z=min", body="z=max", max_levels=1),
}
figures = {name: summary(result) for name, result in results.items()}
fold = failure(from_script(SECTOR), pressure={"inner": 1, "outer": 0}, symmetry=["floor", "roof"])
if comm.rank == 0:
    print(json.dumps({"flows": figures, "fold": fold}))
