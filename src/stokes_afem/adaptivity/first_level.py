"""The first mesh, which is the given one unless that is too small for the modes."""

import math

from stokes_afem.adaptivity.problem import Step
from stokes_afem.adaptivity.settings import DEFAULT_TOLERANCE, Settings
from stokes_afem.adaptivity.stopping import exceeded_limit
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.linear_algebra.cost import Workload
from stokes_afem.mesh.refinement import refine_cells
from stokes_afem.parallel import largest

CAPACITY_PER_MODE = 8
"""With so many discrete eigenvalues for each mode, its error is resolved well enough to locate."""
_LARGE_CELL = 0.49
"""Cells with this part of the largest diameter are halved too, since they would be the largest
next. It is just under a half, so that rounding does not decide on a uniform mesh.
"""


def first_step(
    stokes: DiscreteStokes, workload: Workload, settings: Settings, capacity_per_mode: int = 1
) -> Step:
    """Refine until the mesh has so many discrete eigenvalues for each mode. Collective.

    A limit can stop that early, but not before the modes themselves have room.
    """
    while stokes.mode_capacity < capacity_per_mode * workload.modes:
        mesh = stokes.mesh
        cells = mesh.diameters >= _LARGE_CELL * largest(mesh.comm, mesh.diameters)
        refined = stokes.on(refine_cells(mesh, cells)[0].balanced()[0])
        if stokes.mode_capacity >= workload.modes and exceeded_limit(refined, workload, settings):
            break
        stokes = refined
    if stokes.ndofs > (settings.max_dofs or math.inf):
        raise InputError(
            f"the first level already has N = {stokes.ndofs:,}, "
            f"more than max_dofs = {settings.max_dofs:,}"
        )
    return Step(stokes, workload, settings.tol or DEFAULT_TOLERANCE[stokes.mesh.dim])
