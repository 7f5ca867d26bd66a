"""Everything that the loop needs to know about one level's solution."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from stokes_afem.adaptivity.settings import Settings
from stokes_afem.adaptivity.transfer import Seeds
from stokes_afem.discretisation.problem import Problem
from stokes_afem.discretisation.scheme import MAX_DEGREE
from stokes_afem.eigensolver.solution import Solution
from stokes_afem.eigensolver.solve import solve_problem
from stokes_afem.errors import OutOfMemoryError
from stokes_afem.estimation.error import ErrorEstimator
from stokes_afem.estimation.indicators import in_user_units, summed

ROUNDING = 3e-13
"""The relative error that rounding may leave in an eigenvalue."""
SPARE_MODES = 3
_WORTH_A_CLOSER_ESTIMATE = {2: 1_000_000, 3: 200_000}
"""The largest solve made only to lower an estimate that already meets the tolerance."""
_SAFETY = 1.2
"""On random polygons the expected range has fallen short of the error by up to 15%."""


@dataclass(frozen=True)
class Assessment:
    """Eigenvalues and errors are normalised, and cover all the modes that were computed."""

    solution: Solution
    estimator_squared: float
    """θ² or η² as it is reported, so in the user's units."""
    unit_free_indicators: np.ndarray
    cell_errors: np.ndarray
    eigenvalues: np.ndarray
    low: np.ndarray
    high: np.ndarray
    """Each mode's exact eigenvalue is expected between these."""
    seeds: Seeds

    @property
    def floor(self) -> np.ndarray:
        """The relative errors that no refinement removes: rounding's and the geometry's."""
        curvature = self.solution.problem.mesh.curvature
        # Moving the walls by d changes λ by d ∫|∂u/∂n|², which is about d λ^(3/2) at most.
        deviation = curvature.deviation if curvature else 0
        return ROUNDING + deviation * np.sqrt(self.eigenvalues[: self.solution.wanted])

    @property
    def offsets(self) -> np.ndarray:
        """(2, modes): the least and the most that (λ − λ_h)/λ_h may be. Modes may swap places."""
        ends = np.sort([self.low, self.high], axis=1) / self.eigenvalues - 1
        return ends[:, : self.solution.wanted]

    @property
    def relative_errors(self) -> np.ndarray:
        return _SAFETY * np.abs(self.offsets).max(0) + self.floor

    @property
    def sharp(self) -> bool:
        """Whether the largest estimate is safely within three times the largest error."""
        least, most = self.offsets
        # The ends of the range are worst cases; errors fall in its middle part.
        surely = np.maximum(np.abs(least + most) / 2 - 0.3 * (most - least), 0) + self.floor
        sizes = self.eigenvalues[: len(surely)]
        return all((w * self.relative_errors).max() < 3 * (w * surely).max() for w in (1, sizes))


def assess(solution: Solution, settings: Settings) -> Assessment:
    """Collective."""
    problem, wanted = solution.problem, solution.clustered
    estimator, n = ErrorEstimator(problem), problem.mesh.dim
    eigenvalues = solution.eigenvalues
    low, high = np.empty((2, len(eigenvalues)))
    terms: dict[str, np.ndarray] = {}
    rivals, cell_errors = np.zeros((2, len(problem.mesh)))
    size = solution.fields[0].stress.shape[2]
    velocities = np.empty((len(problem.mesh), size, len(eigenvalues), n))
    pressures = np.empty((len(problem.mesh), len(eigenvalues)))
    for j, (value, mode) in enumerate(zip(eigenvalues, solution.fields, strict=True)):
        better = estimator.reconstruct(mode)
        error = estimator.error(value, better)
        low[j], high[j] = value + error.correction + np.array([-1, 1]) * error.doubt
        velocities[:, :, j], pressures[:, j] = (
            better.raised.T,
            np.trace(mode.stress[:, :, 0]) / -n,
        )
        if j < wanted:
            terms = summed([terms, estimator.terms(better)])
            cell_errors += error.cells / value
        elif settings.tol and low[j] < low[:wanted].max():
            # A mode beyond those asked for may yet turn out to be one of them.
            rivals += sum(estimator.terms(better).values())
            cell_errors += error.cells / value
    errors = np.maximum(high - eigenvalues, eigenvalues - low)
    return Assessment(
        solution,
        problem.mesh.comm.allreduce(float(np.sum(list(in_user_units(problem, terms).values())))),
        rivals + sum(terms.values()),
        cell_errors,
        eigenvalues,
        low,
        high,
        Seeds(problem, eigenvalues, errors, velocities, pressures, wanted),
    )


def sharpened(assessment: Assessment, settings: Settings) -> Assessment:
    """Narrow the estimates by a solve of one degree more, if that can decide the run.

    Where a mode is smooth, the two terms of its error cancel in part and postprocessing cannot
    tell how far. There the higher degree is nearly exact; at corners its own estimate is good.
    """
    if settings.tol is None or settings.certify:
        return assessment
    problem, (least, most) = assessment.solution.problem, assessment.offsets
    n, degree = problem.mesh.dim, problem.scheme.degree
    target = np.maximum(settings.tol, 2 * assessment.floor)
    likely = _SAFETY * np.abs(least + most) / 2 + 0.1 * (most - least)
    if assessment.sharp or (likely > target).any() or degree == MAX_DEGREE[n]:
        return assessment
    higher = problem.of_degree(degree + 1)
    affordable = settings.max_dofs or np.inf
    if (assessment.relative_errors <= target).all():
        affordable = min(affordable, _WORTH_A_CLOSER_ESTIMATE[n])
    if higher.ndofs > affordable:
        return assessment
    with contextlib.suppress(OutOfMemoryError):
        seeds = contenders(assessment, 0.0)
        count, start = len(seeds.eigenvalues), seeds.carried(higher, None)[1]
        solver = "auto" if settings.solver == "monolithic" else settings.solver
        tolerance = residual_tolerance(float(likely.max()) / 10)
        check = assess(
            solve_problem(higher, settings.modes, count, solver, start, tolerance), settings
        )
        low, high = assessment.low.copy(), assessment.high.copy()
        low[:count], high[:count] = check.low[:count], check.high[:count]
        return replace(assessment, low=low, high=high)
    return assessment


def contenders(assessment: Assessment, margin: float, at_least: int = 0) -> Seeds:
    """The modes asked for, and those that may come within the relative margin of them."""
    seeds, values = assessment.seeds, assessment.eigenvalues
    top = max(values[seeds.wanted - 1], assessment.high[: seeds.wanted].max()) * (1 + margin)
    near = np.flatnonzero(np.minimum(values, assessment.low) <= top)
    kept = max(min(near[-1] + 1, seeds.wanted + SPARE_MODES), at_least)
    return replace(
        seeds,
        eigenvalues=values[:kept],
        errors=seeds.errors[:kept],
        velocities=seeds.velocities[:, :, :kept],
        pressures=seeds.pressures[:, :kept],
    )


def residual_tolerance(relative_error: float) -> float:
    """An eigenvalue's algebraic error is its residual squared over the relative gap."""
    return float(np.clip(0.01 * np.sqrt(relative_error), 1e-8, 1e-3))


def guards_iteration(problem: Problem, settings: Settings) -> bool:
    """Whether the iterative solver, which has no count of eigenvalues, may come into play."""
    return settings.solver == "iterative" or (settings.solver == "auto" and problem.mesh.dim == 3)
