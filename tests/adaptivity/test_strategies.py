"""The loop and the two strategies by themselves, on a problem whose errors are a formula."""

import inspect
from dataclasses import dataclass, replace

import numpy as np
import pytest
from support import builtin, exact, grid

import stokes_afem as sa
from stokes_afem.adaptivity.history import Stages
from stokes_afem.adaptivity.hp.strategy import HpStrategy
from stokes_afem.adaptivity.loop import Loop
from stokes_afem.adaptivity.marking_strategy import MarkingStrategy
from stokes_afem.adaptivity.settings import settle
from stokes_afem.adaptivity.stopping import Stop
from stokes_afem.adaptivity.transfer import step_to
from stokes_afem.adaptivity.walls import Remesher
from stokes_afem.estimation.estimate import Estimate
from stokes_afem.estimation.waves import phase_squared, wave_error
from stokes_afem.linear_algebra import cost, memory
from stokes_afem.linear_algebra.cost import Workload
from stokes_afem.mesh import simplex
from stokes_afem.mesh.refinement import SMALLEST_CELL, refine_cells
from stokes_afem.problems.eigenvalues import Eigenproblem
from stokes_afem.solvers.routes import affordable_routes

DEFAULTS = {name: p.default for name, p in inspect.signature(sa.adapt).parameters.items()}


def settled(domain, **options):
    return settle(domain.inner, DEFAULTS | options, 1)


def strategy_for(settings):
    return MarkingStrategy(settings) if settings.marking else HpStrategy(settings)


@dataclass
class Solved:
    stokes: object
    solver: str = "none"


@dataclass
class Wave:
    """The value 1, with the error of a plane wave. Its range is wider by the factor `spread`."""

    wavenumber_squared: float = 60.0
    spread: float = 0.0
    workload = Workload("auto", 1)

    def solve(self, step):
        return Solved(step.stokes)

    def estimate(self, solution):
        mesh, degree = solution.stokes.mesh, solution.stokes.scheme.degree
        energies = mesh.volumes / mesh.volume
        phases = phase_squared(mesh.volumes, mesh.dim, self.wavenumber_squared)
        errors = energies * wave_error(phases, degree)
        return Estimate(
            stokes=solution.stokes,
            values=np.ones(1),
            ranges=1 + errors.sum() * np.array([[1 - self.spread], [1 + self.spread]]),
            rounding_errors=np.full(1, 1e-13),
            wall_errors=np.zeros(1),
            estimator_squared=errors.sum(),
            indicators=errors,
            cell_errors=errors,
            cell_energies=energies,
            cell_energy_errors=errors,
            cell_wall_errors=0 * errors,
            wavenumber_squared=self.wavenumber_squared,
            workload=replace(self.workload, is_warm=True),
        )

    def report(self, estimate):
        return {"eigenvalues": estimate.values, "error_estimates": estimate.errors}


def run(problem, domain, on_level=lambda _: None, **options):
    stokes, settings = settled(domain, **options)
    stages = Stages(lambda *_: None)
    loop = Loop(problem, strategy_for(settings), settings, Remesher(None), stages, on_level)
    return loop.run(stokes)


def square(cells):
    return sa.Domain.from_arrays(*grid(cells, cells))


@pytest.mark.parametrize("name", ["square", "cube"])
@pytest.mark.parametrize("options", [{"marking": "doerfler", "degree": 2}, {"degree": 2}, {}])
def test_the_loop_runs_any_problem_to_its_tolerance(name, options):
    finished = run(Wave(), builtin(name), tol=1e-5, **options)
    errors = [level.error_estimates[0] for level in finished.history]
    assert finished.stop_reason == "tolerance"
    assert errors[-1] <= 1e-5 < min(errors[:-1], default=1)
    assert list(finished.history[-1].stage_seconds) == ["refine", "solve", "estimate"]


def test_a_stop_or_a_failure_keeps_the_last_level():
    def stop_after_two(so_far):
        if len(so_far.history) == 2:
            raise Stop("write_failure")

    class Failing(Wave):
        def solve(self, step):
            if step.workload.is_warm:
                raise sa.SolverError("no luck")
            return super().solve(step)

    options = {"degree": 0, "marking": "uniform"}
    stopped = run(Wave(), square(2), stop_after_two, **options)
    assert (stopped.stop_reason, [x.ncells for x in stopped.history]) == ("write_failure", [8, 32])
    failed = run(Failing(), square(2), **options)
    assert (failed.stop_reason, len(failed.history)) == ("solver_failure", 1)


def test_degree_enrichment_sharpens_a_wide_estimate():
    error = Wave().estimate(Solved(settled(square(8), degree=2)[0])).errors[0]
    wide = run(Wave(spread=3), square(8), degree=2, tol=2 * error)
    assert [level.ncells for level in wide.history] == [128]
    assert wide.errors < error


def test_the_papers_strategy_refines_the_cells_above_half_the_largest_indicator():
    stokes, settings = settled(square(4), degree=0, marking="maximum")
    unsquared = np.full(32, 0.1)
    unsquared[[3, 20, 11]] = 1, 0.51, 0.49
    estimate = replace(Wave().estimate(Solved(stokes)), indicators=unsquared**2)
    step = MarkingStrategy(settings).refine(estimate)
    expected = refine_cells(stokes.mesh, np.isin(np.arange(32), [3, 20]))[0]
    assert np.array_equal(step.stokes.mesh.corners, expected.corners)
    assert step.stokes.scheme == stokes.scheme


@pytest.mark.parametrize("options", [{"marking": "uniform"}, {}])
def test_a_strategy_stops_at_the_limit_on_unknowns(options):
    limit = settled(square(4), degree=1)[0].ndofs
    stokes, settings = settled(square(4), degree=1, tol=1e-6, max_dofs=limit, **options)
    with pytest.raises(Stop) as stop:
        strategy_for(settings).refine(Wave().estimate(Solved(stokes)))
    assert stop.value.reason == "max_dofs"


def test_hp_raises_the_degree_for_an_error_that_is_everywhere():
    stokes, settings = settled(square(16), tol=1e-9)
    step = HpStrategy(settings).refine(Wave().estimate(Solved(stokes.of_degree(1))))
    assert step.stokes.scheme.degree > 2
    assert step.stokes.mesh.cell_count == 512
    assert Wave().estimate(Solved(step.stokes)).errors < 1e-9


def test_hp_refines_for_an_error_that_is_in_one_cell():
    stokes, settings = settled(square(48), tol=1e-6)
    errors = np.where(np.arange(4608) == 100, 1e-4, 1e-12)
    estimate = replace(
        Wave().estimate(Solved(stokes.of_degree(3))),
        ranges=np.full((2, 1), 1 + errors.sum()),
        cell_errors=errors,
        cell_energy_errors=errors,
    )
    step = HpStrategy(settings).refine(estimate)
    assert step.stokes.scheme.degree == 3
    assert 4608 < step.stokes.mesh.cell_count < 4660


def test_hp_stops_when_cells_too_small_to_divide_hold_the_error():
    stokes, settings = settled(square(2), degree=3, tol=1e-6)
    mesh = stokes.mesh
    while mesh.thicknesses.min() >= SMALLEST_CELL:
        mesh = refine_cells(mesh, (mesh.corners == stokes.mesh.corners[0, 0]).all(2).any(1))[0]
    errors = np.where(mesh.thicknesses < SMALLEST_CELL, 1e-5, 1e-10)
    estimate = replace(
        Wave().estimate(Solved(stokes.on(mesh))),
        ranges=np.full((2, 1), 1 + errors.sum()),
        cell_errors=errors,
    )
    with pytest.raises(Stop) as stop:
        HpStrategy(settings).refine(estimate)
    assert stop.value.reason == "rounding"


def test_hp_plans_no_level_that_the_solve_would_refuse(monkeypatch):
    stokes, settings = settled(builtin("cube"), degree=1, tol=1e-9)
    estimate = Wave().estimate(Solved(stokes))
    estimate = replace(estimate, workload=replace(estimate.workload, solver="direct"))
    free = 30 * cost.bytes_needed(cost.Size.of(stokes), estimate.workload, "direct")
    monkeypatch.setattr(memory, "fits", lambda _, needed: needed < free)
    # The fill is then predicted far too low.
    monkeypatch.setattr(cost, "_FILL_GROWTH", (0, 0))
    step = HpStrategy(settings).refine(estimate)
    assert step.stokes.mesh.cell_count > stokes.mesh.cell_count
    assert affordable_routes(step.stokes, estimate.workload)


def test_hp_cuts_geometric_layers_at_a_corner_and_forecasts_their_error():
    stokes, settings = settled(builtin("lshape"), degree=5, tol=1e-6)
    problem, strategy = Eigenproblem(2, settings), HpStrategy(settings)
    first = problem.solve(strategy.first(stokes, problem.workload))
    step = strategy.refine(problem.estimate(first))
    mesh = step.stokes.mesh
    assert mesh.diameters.min() < 1e-3
    assert np.linalg.norm(mesh.corners[mesh.diameters.argmin()], axis=1).min() < 1e-3
    assert mesh.cell_count < 5 * stokes.mesh.cell_count
    error = abs(problem.solve(step).eigenvalues[0] / exact("lshape")[0] - 1)
    assert step.error / 10 < error < 2 * step.error


@pytest.mark.parametrize("name", ["lshape", "cube"])
def test_fields_are_carried_to_the_next_level_exactly(name):
    @dataclass
    class Start:
        fields: np.ndarray

    def cubic(mesh, degree):
        points = simplex.lagrange(mesh.dim, degree).points
        values = (mesh.map_points(points) @ np.arange(1.0, mesh.dim + 1)) ** 3
        return (values @ simplex.nodal_matrices(mesh.dim, degree)[1].T)[:, :, None, None]

    stokes = settled(builtin(name), degree=2)[0]
    estimate = replace(Wave().estimate(Solved(stokes)), start=Start(cubic(stokes.mesh, 3)))
    refined, parents = refine_cells(stokes.mesh, np.arange(len(stokes.mesh)) % 5 == 0)
    step = step_to(stokes.on(refined).of_degree(3), parents, estimate, 1e-3)
    assert step.start.fields == pytest.approx(cubic(refined, 4), abs=1e-11)
