"""SLEPc's search at a shift, for a user who has set its options.

What it finds is only handed to the block iteration as guesses, so the count still proves them.
"""

import numpy as np
from petsc4py import PETSc

from stokes_afem.eigensolver.lanczos import as_loads, as_rows
from stokes_afem.eigensolver.petsc import PREFIX, Callbacks, Owner
from stokes_afem.eigensolver.shift_invert import ShiftInvert


def is_asked_for() -> bool:
    return any(name.startswith(PREFIX + "eps_") for name in PETSc.Options().getAll())


def nearest_velocities(operator: ShiftInvert, count: int, residual: float) -> np.ndarray:
    """As rows: up to `count` of the modes that are closest to the shift. Collective."""
    from slepc4py import SLEPc

    system, callbacks = operator.system, Callbacks(operator.system.comm)
    size = int(np.prod(system.velocity_shape))

    def apply(x: np.ndarray, y: np.ndarray) -> None:
        y[:] = as_rows(operator.solve(as_loads(system, x[None])).velocity)[0]

    with Owner() as scratch:
        inverse = scratch.own(callbacks.matrix(apply, size))
        eps = scratch.own(SLEPc.EPS().create(system.comm))
        eps.setOptionsPrefix(PREFIX)
        eps.setOperators(inverse)
        eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
        eps.setDimensions(count)
        eps.setTolerances(residual)
        eps.setFromOptions()
        try:
            eps.solve()
        finally:
            callbacks.check()
        vector = scratch.own(inverse.createVecRight())
        rows = np.empty((min(eps.getConverged(), count), size))
        for i, row in enumerate(rows):
            eps.getEigenvector(i, vector)
            row[:] = vector.array_r
        return rows
