"""The direct and the iterative route: completeness, agreement and failure."""

import logging
import os

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import scipy.optimize
from petsc4py import PETSc
from support import PAPER, ROOT, builtin, command, exact, grid, output_of

import stokes_afem as sa
from stokes_afem.discretisation.hybridisation import HybridSystem, per_component
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.linear_algebra import memory, petsc
from stokes_afem.linear_algebra.factors import CellFactors, Factors
from stokes_afem.linear_algebra.inertia import count_below
from stokes_afem.linear_algebra.multilevel import Multilevel
from stokes_afem.linear_algebra.shift_invert import ShiftInvert
from stokes_afem.solvers.eigenpairs import monolithic, solve
from stokes_afem.solvers.eigenpairs.request import Request


@pytest.fixture
def petsc_option():
    options, names = PETSc.Options("stokes_afem_"), []

    def set_option(name, value):
        names.append(name)
        options[name] = value

    yield set_option
    for name in names:
        del options[name]


def system_on(domain, degree=0):
    return HybridSystem(DiscreteStokes.checked(domain.inner, "RT", degree, "full", 1.0, None))


def iterations(domain, degree=0):
    system = system_on(domain, degree)
    load = np.zeros(system.velocity_shape)
    centres = domain.inner.corners.mean(1)
    load[:, : domain.dim] = np.sin(3 * centres[:, ::-1] + 1) * np.sqrt(system.volumes)[:, None]
    forces = system.unknowns.assemble(per_component(system.cells.lift.mT, load[:, :, None]))
    with Multilevel(system) as solver:
        solver.correction(forces, system.cells.pressure_lift @ load[:, :, None])
        return solver.iterations[0]


@pytest.mark.parametrize(
    ("refinements", "degree"), [pytest.param(2, 0, marks=pytest.mark.slow), (0, 2)]
)
def test_direct_and_iterative_agree_on_the_cube(refinements, degree):
    domain = builtin("cube")
    for _ in range(refinements):
        domain = sa.refine(domain)
    direct, iterative = (
        sa.solve(domain, 5, degree=degree, solver=s) for s in ("direct", "iterative")
    )
    assert iterative.eigenvalues == pytest.approx(direct.eigenvalues, rel=1e-8)
    assert direct.eigenvalues == pytest.approx(exact("cube", 5), rel=0.05)


def test_the_iterative_loop_follows_the_direct_one_through_a_crossing():
    """The three lowest modes of the first mesh lie within 1% and change their order."""
    domain = sa.Domain.from_file(ROOT / "meshes" / "lshape3d.msh")
    runs = [sa.adapt(domain, max_levels=3, solver=s, **PAPER) for s in ("direct", "iterative")]
    assert runs[1].eigenvalues == pytest.approx(runs[0].eigenvalues, rel=1e-3)
    assert runs[1].eigenvalues == pytest.approx(
        sa.solve(runs[1].spectrum.domain).eigenvalues, rel=1e-4
    )


def test_no_copy_of_a_many_fold_eigenvalue_is_lost():
    points, cells = grid(2, 2)
    copies = range(7)
    domain = sa.Domain.from_arrays(
        np.vstack([points + np.array([2 * i, 0]) for i in copies]),
        np.vstack([cells + 9 * i for i in copies]),
    )
    single = sa.solve(sa.Domain.from_arrays(points, cells), 2, degree=1).eigenvalues
    for solver in ("direct", "iterative"):
        values = sa.solve(domain, 9, degree=1, solver=solver).eigenvalues
        assert values == pytest.approx(np.repeat(single, [7, 2]), rel=1e-9)


def test_the_inertia_counts_eigenvalues():
    domain = builtin("lshape")
    values, system = sa.solve(domain, 25).eigenvalues, system_on(domain)
    for count in (1, 4, 24):
        assert count_below(system, values[count - 1 : count + 1].mean())[0] == count


def test_a_single_cell_has_a_spectrum():
    triangle = sa.Domain.from_arrays([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])
    hybridised, monolithic = (
        sa.solve(triangle, degree=2, solver=s) for s in ("direct", "monolithic")
    )
    assert hybridised.eigenvalues == pytest.approx(monolithic.eigenvalues, rel=1e-9)


@pytest.mark.slow
def test_a_very_long_channel():
    """Its lowest eigenvalues lie densely just above those of the endless channel's waves."""

    def decay_rate(k):
        mu = scipy.optimize.brentq(lambda mu: mu * np.tan(mu) + k * np.tanh(k), 1.6, np.pi)
        return 4 * (mu**2 + k**2)

    slowest = scipy.optimize.minimize_scalar(decay_rate, bounds=(0.5, 2)).fun
    result = sa.adapt(sa.Domain.from_arrays(*grid(100, 1, width=100)), 2, tol=1e-4)
    assert result.stop_reason == "tolerance"
    assert result.eigenvalues == pytest.approx(slowest, rel=2e-4)


def test_iteration_counts_stay_flat(petsc_option):
    petsc_option("iterative_ksp_rtol", 1e-6)
    domain = sa.refine(builtin("lshape3d"))
    usual = iterations(domain)
    assert usual < 40
    assert iterations(sa.refine(domain)) < 1.3 * usual
    for _ in range(12):
        at_corner = np.linalg.norm(domain.inner.corners - [0, 0, 0.5], axis=2).min(1) < 1e-9
        domain = sa.refine(domain, at_corner)
    assert iterations(domain) < 1.3 * usual
    duct = dolfinx.mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [100, 1, 1]], [300, 3, 3])
    assert iterations(sa.Domain.from_dolfinx(duct)) < 1.3 * usual
    assert iterations(sa.Domain.from_arrays(*grid(400, 4, width=100)), degree=2) < 1.3 * usual


def test_a_stalled_iteration_is_reported_or_retried(petsc_option, monkeypatch, caplog):
    petsc_option("iterative_ksp_max_it", 0)
    domain = builtin("cube")
    with pytest.raises(sa.SolverError, match="stalled"):
        sa.solve(domain, solver="iterative")
    expected = sa.solve(domain, solver="direct").eigenvalues
    monkeypatch.setattr(
        "stokes_afem.linear_algebra.cost.ranked_routes", lambda *_: ["iterative", "direct"]
    )
    with caplog.at_level(logging.WARNING):
        assert sa.solve(domain).eigenvalues == pytest.approx(expected)
    assert "trying the direct solver" in caplog.text


def test_a_failed_factorisation_ends_the_run_at_the_last_good_level(petsc_option):
    petsc_option("direct_mat_mumps_icntl_23", 1)  # megabytes
    result = sa.adapt(builtin("lshape"), degree=0, marking="uniform", max_levels=6, solver="direct")
    assert result.stop_reason in ("memory", "solver_failure")
    assert 1 < len(result.history) < 6
    assert result.spectrum.ndofs == result.history[-1].ndofs


@pytest.mark.parametrize("options", [PAPER, {}])
def test_a_level_that_will_not_fit_is_not_started(monkeypatch, options):
    monkeypatch.setattr(memory, "_free_on_host", lambda: 60e6)
    result = sa.adapt(builtin("lshape"), tol=1e-10, **options)
    assert result.stop_reason == "memory"
    assert abs(result.eigenvalues - exact("lshape")) < 1.5 * result.error_estimates


@pytest.mark.parametrize(("degree", "modes"), [(0, 4), (1, 6), (2, 12)])
def test_two_cells_hold_as_many_modes_as_promised(degree, modes):
    domain = sa.Domain.from_arrays(*grid(1, 1, 1, 0.8))
    pencil = sa.pencil(domain, degree=degree)
    a, b = (matrix.convert("dense").getDenseArray() for matrix in (pencil.A, pencil.B))
    expected = 1 / np.sort(np.linalg.eigvals(np.linalg.solve(a, b)).real)[::-1][:modes]
    assert sa.solve(domain, modes, degree=degree).eigenvalues == pytest.approx(expected, rel=1e-9)
    assert sa.adapt(domain, modes, degree=degree, max_levels=1).spectrum.domain.ncells == 2


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({}, "type: krylovschur"),
        ({"eps_type": "arnoldi"}, "type: arnoldi"),
        ({"eps_ncv": 6}, "(ncv): 6"),
        ({"eps_nev": 9}, "(nev): 9"),
        ({"eps_tol": 1e-11}, "tolerance: 1e-11"),
    ],
)
def test_slepcs_options_act_on_the_direct_route(petsc_option, tmp_path, options, shown):
    expected = sa.solve(builtin("lshape"), 5, solver="monolithic").eigenvalues
    for name, value in (options | {"eps_view": f":{tmp_path / 'eps.txt'}"}).items():
        petsc_option(name, value)
    values = sa.solve(builtin("lshape"), 5, solver="direct").eigenvalues
    assert values == pytest.approx(expected, rel=1e-10)
    assert shown in (tmp_path / "eps.txt").read_text()


@pytest.mark.parametrize(("kind", "cause"), [("lanczos", "reorthogonal"), ("best", "Unknown")])
def test_an_option_that_slepc_refuses_is_named(petsc_option, kind, cause):
    petsc_option("eps_type", kind)
    with pytest.raises(sa.SolverError, match=cause):
        sa.solve(builtin("lshape"), solver="direct")


def test_no_other_eigensolver_stands_in_for_slepc(petsc_option):
    petsc_option("eps_tol", 1e-300)
    petsc_option("eps_max_it", 1)
    with pytest.raises(sa.SolverError, match="were not found"):
        sa.solve(builtin("lshape"), solver="direct")


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_manuals_monitor(ranks):
    """The channel is slender enough for the penalty to matter."""
    environment = os.environ | {"PETSC_OPTIONS": "-stokes_afem_eps_monitor"}
    channel = ROOT / "benchmarks" / "domains" / "channel.geo"
    process = command("solve", channel, "--tol", 1e-4, ranks=ranks, env=environment)
    assert "EPS nconv=" in output_of(process)
    assert "trying" not in process.stderr


def test_monolithic_holds_for_every_solve(monkeypatch):
    """A smooth mode's estimate is sharpened by a solve of one degree more."""
    degrees, sound = [], monolithic.monolithic_modes

    def recorded(stokes, count):
        degrees.append(stokes.scheme.degree)
        return sound(stokes, count)

    monkeypatch.setattr(monolithic, "monolithic_modes", recorded)
    monkeypatch.setattr(solve, "HybridSystem", None)
    result = sa.adapt(builtin("square"), degree=1, tol=1e-2, solver="monolithic")
    assert [level.solver for level in result.history] == ["monolithic"] * len(result.history)
    assert degrees == [1] * len(result.history) + [2]


@pytest.mark.parametrize(
    ("solver", "margins"), [("direct", [30, 150]), ("monolithic", [200, 1000])]
)
def test_mumps_gets_more_workspace_when_it_asks(monkeypatch, solver, margins):
    expected = sa.solve(builtin("lshape"), solver=solver).eigenvalues
    seen, sound = [], vars(Factors)["_status_of_factorising"]

    def short_at_first(factors):
        status = sound(factors)
        seen.append(factors.pc.getFactorMatrix().getMumpsIcntl(14))
        return status if len(seen) > 1 else -9

    monkeypatch.setattr(Factors, "_status_of_factorising", short_at_first)
    assert sa.solve(builtin("lshape"), solver=solver).eigenvalues == pytest.approx(expected)
    assert seen[:2] == margins


def test_loads_that_would_overflow_the_indices_are_solved_in_parts(monkeypatch):
    system, widths = system_on(builtin("lshape")), []
    loads = np.random.default_rng(0).random((*system.velocity_shape, 7))
    with ShiftInvert(system, 1e-8) as operator:
        operator.shift_to(0.0)
        expected, sound = operator.solve(loads).velocity, CellFactors.solve
        monkeypatch.setattr(petsc, "LARGEST_INDEX", 3 * system.unknowns.size)
        monkeypatch.setattr(
            CellFactors, "solve", lambda self, f, *_: widths.append(f.shape[1]) or sound(self, f)
        )
        assert operator.solve(loads).velocity == pytest.approx(expected, abs=1e-8)
    assert widths == [7, 3, 3, 1]


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_rough_solve_knows_its_own_error(solver):
    stokes = DiscreteStokes.checked(builtin("tshape").inner, "RT", 2, "full", 1.0, None)
    close = solve.solve_eigenproblem(stokes, 12, "monolithic", Request(12))
    rough = solve.solve_eigenproblem(stokes, 12, solver, Request(12, 2e-3, 3, whole_cluster=False))
    errors = np.abs(rough.eigenvalues[:12] / close.eigenvalues[:12] - 1)
    assert errors.max() > 1e-10
    assert (errors <= np.array(rough.algebraic_errors) + 1e-12).all()


@pytest.mark.slow
@pytest.mark.parametrize(("modes", "tol"), [(200, 1e-2), (1000, 1e-4)])
def test_no_mode_is_lost_or_doubled_between_slices(modes, tol):
    solution = sa.adapt(builtin("square"), modes, tol=tol).spectrum.inner
    values, mesh = solution.eigenvalues[:modes], solution.stokes.mesh
    last = modes - 5 + np.diff(values[-6:]).argmax()
    assert count_below(HybridSystem(solution.stokes), values[last - 1 : last + 1].mean())[0] == last
    rows = np.array(
        [(mode.velocity * np.sqrt(mesh.determinants)).ravel() for mode in solution.fields]
    )
    assert np.abs(rows @ rows.T - np.eye(len(rows))).max() < 1e-8
