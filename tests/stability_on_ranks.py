"""Run by test_flow_on_ranks. Prints, as JSON, what must not depend on the number of ranks."""

import json

import stokes_afem as sa  # first, so that it can set up MPI for more ranks than cores

# isort: split
from mpi4py import MPI

from support import as_given, grid

# Two cells leave the third rank with none.
square = as_given(sa.Domain.from_arrays(*grid(1, 1)))
lid = {"velocity": {"y=max": "(16*x^2*(1-x)^2, 0)"}, "viscosity": 0.02}
results = {
    "searched": sa.stability(square, 2, **lid, antisymmetry="y=min", degree=6, max_levels=1),
    "refined": sa.stability(square, **lid, near=-1.8 + 0.3j, tol=1e-3),
}
figures = {
    name: {
        "levels": [[level.ncells, level.degree] for level in result.history],
        "values": [*result.growth_rates, *result.frequencies, result.band or 0],
        "errors": result.error_estimates.tolist(),
    }
    for name, result in results.items()
}
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(figures))
