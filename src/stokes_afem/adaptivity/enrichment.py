"""Degree enrichment: sharpening an error estimate by a solve of one degree more on the same mesh.

Where a solution is smooth, the two terms of its error cancel in part, and postprocessing cannot
tell how far. There the higher degree is nearly exact, and at corners its own estimate is good.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from stokes_afem.adaptivity.problem import Problem
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.adaptivity.transfer import step_to
from stokes_afem.discretisation.scheme import MAX_DEGREE
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import OutOfMemoryError, SolverError
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.interruption import Interrupted
from stokes_afem.linear_algebra import cost

logger = logging.getLogger(__name__)

_BUDGET = 1.5
"""The predicted seconds that a sharper estimate is worth when the run does not need it."""


def enriched(problem: Problem, estimate: Estimate, settings: Settings) -> Estimate:
    """The estimate, with the ranges of an enriched solve if one is worth its cost. Collective."""
    higher = estimate.stokes.of_degree(estimate.stokes.scheme.degree + 1)
    if not _is_worthwhile(higher, estimate, settings):
        return estimate
    step = step_to(higher, None, estimate, estimate.likely_errors.max())
    try:
        solution = problem.solve(replace(step, is_enrichment=True))
        return replace(estimate, ranges=problem.estimate(solution).ranges)
    except (OutOfMemoryError, SolverError) as error:
        if higher.mesh.comm.rank == 0:
            logger.warning("the estimates stay wide: a solve of one degree more failed: %s", error)
    except Interrupted:  # The level is finished as it is, and the next checkpoint stops the run.
        pass
    return estimate


def _is_worthwhile(higher: DiscreteStokes, estimate: Estimate, settings: Settings) -> bool:
    """It has to promise to end the run, and be either cheap or the cheapest way to do so."""
    if not settings.tol or estimate.widths is not None or estimate.is_sharp:
        return False
    target = np.maximum(settings.tol, 2 * estimate.floor)
    if (estimate.likely_errors > target).any():
        return False
    if higher.scheme.degree > MAX_DEGREE[higher.mesh.dim]:
        return False
    if higher.ndofs > (settings.max_dofs or math.inf):
        return False
    # Where the degree may rise, the same solve would be better spent on a level of its own.
    if not settings.raises_degree and (estimate.errors > target).any():
        return True
    seconds = cost.least_seconds(cost.Size.of(higher), estimate.workload)
    return seconds <= _BUDGET and not estimate.workload.is_dense
