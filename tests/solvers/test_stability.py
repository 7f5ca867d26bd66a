"""`stability` against closed forms, the Stokes spectrum, and its own invariances."""

import numpy as np
import pytest
from support import builtin, exact

import stokes_afem as sa
from stokes_afem.mesh import simplex
from stokes_afem.problems.stability import StabilityProblem

LID = {"velocity": {"y=max": "(16*x^2*(1-x)^2, 0)"}, "viscosity": 0.01}
"""In the square, the least stable eigenvalue is then real, and the next two are complex."""


def rectangle(width, low=0, high=1, **options):
    return sa.Domain.from_polygon([(0, low), (width, low), (width, high), (0, high)], **options)


def agree(first, second, estimates):
    return first.shape == second.shape and (np.abs(first - second) <= estimates).all()


@pytest.mark.parametrize(
    ("name", "modes", "tol"),
    [
        ("square", 3, 1e-5),
        pytest.param("disk", 5, 1e-6, marks=pytest.mark.slow),
        pytest.param("cube", 3, 1e-2, marks=pytest.mark.slow),
    ],
)
def test_at_rest_the_eigenvalues_are_minus_those_of_stokes(name, modes, tol):
    result = sa.stability(builtin(name), modes, viscosity=0.5, tol=tol)
    assert (result.stop_reason, result.verdict) == ("tolerance", "stable")
    assert not result.frequencies.any()
    assert agree(result.growth_rates, -0.5 * exact(name, modes), result.error_estimates)


@pytest.mark.slow
def test_the_two_halves_of_a_mirrored_flow_give_the_wholes_spectrum():
    lids = dict.fromkeys(["x=min", "x=max"], "(0, 16*y*(1-y^2)^2/5)")
    options = {"velocity": lids, "viscosity": 0.02, "tol": 1e-4}
    whole = sa.stability(rectangle(1.3, -1), 4, **options)
    halves = [
        sa.stability(rectangle(1.3), 3, **options, **{kind: "y=min"})
        for kind in ("symmetry", "antisymmetry")
    ]
    values = np.concatenate([half.eigenvalues for half in halves])
    estimates = np.concatenate([half.error_estimates for half in halves])
    leading = np.argsort(-values.real)[:4]
    assert set(leading // 3) == {0, 1}
    assert agree(values[leading], whole.eigenvalues, estimates[leading] + whole.error_estimates)


@pytest.fixture(scope="module")
def driven():
    return sa.stability(builtin("square"), 3, **LID, degree=4, max_levels=1)


def test_the_adjoint_modes_are_biorthogonal_to_the_modes(driven):
    mesh = driven.flow.domain.inner
    rule = simplex.quadrature(2, 8)
    points = mesh.box.in_user_units(mesh.map_points(rule[0]).reshape(-1, 2))
    weights = mesh.integration_weights(rule).ravel() * mesh.box.unit**2
    modes, adjoints = (
        np.array([mode.evaluate(points).velocity for mode in side])
        for side in (driven.modes, driven.adjoint_modes)
    )

    def products(left, right):
        return np.abs(np.einsum("iqc,q,jqc->ij", left, weights, right))

    conditions = np.array(driven.history[-1].figures["condition_numbers"])
    assert driven.frequencies.any()
    assert products(modes.conj(), modes).diagonal() == pytest.approx(1)
    assert products(modes.conj(), modes)[0, 1:].max() > 0.1
    assert products(adjoints, modes) == pytest.approx(np.diag(1 / conditions), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("mode", [0, 2])
def test_near_finds_what_the_search_does(driven, mode):
    value = driven.eigenvalues[mode]
    result = sa.stability(builtin("square"), **LID, degree=4, max_levels=1, near=1.03 * value)
    assert result.band is None
    assert result.eigenvalues == pytest.approx([value], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("near", [-90, -90 + 3j])
def test_near_finds_both_copies_of_a_double_eigenvalue(near):
    result = sa.stability(builtin("square"), 2, near=near)
    assert agree(result.eigenvalues, -exact("square", 3)[1:], result.error_estimates)


@pytest.mark.slow
def test_a_long_channels_eigenvalue_is_named_ill_conditioned():
    channel = {"inlet": {"x=min": 1}, "open": "x=max", "viscosity": 0.005}
    result = sa.stability(rectangle(60), **channel, tol=1e-4)
    assert result.stop_reason == "ill_conditioned"
    assert result.ill_conditioned.all()
    assert "ill-conditioned: condition number" in str(result)
    assert "tolerance was met" not in str(result)


@pytest.mark.slow
def test_a_flow_that_stays_stable_has_no_critical_viscosity():
    with pytest.raises(
        sa.SolverError, match=r"no critical viscosity was found from 1 to .* stable"
    ):
        sa.stability(builtin("square"), **LID | {"viscosity": 1}, critical=True)


@pytest.mark.slow
def test_the_derivative_by_the_viscosity_is_that_of_differences(monkeypatch):
    aim, slopes, step = StabilityProblem.aim, [], 1e-3

    def recorded(problem, stokes, *rest):
        slopes.append([each.slope * stokes.eigenvalue_unit for each in problem.followed[:3]])
        aim(problem, stokes, *rest)

    def eigenvalues(change):
        options = LID | {"viscosity": LID["viscosity"] * np.exp(change)}
        return sa.stability(builtin("square"), 3, **options, degree=7, max_levels=1).eigenvalues

    monkeypatch.setattr(StabilityProblem, "aim", recorded)
    differences = (eigenvalues(step) - eigenvalues(-step)) / (2 * step)
    assert np.mean(slopes, 0) == pytest.approx(differences, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("drift", "viscosity"), [(0, 0.05), (0.1, 0.01)])
def test_the_growth_rate_vanishes_at_the_critical_viscosity(drift, viscosity):
    """This shear layer's eddies stand still, as a double real eigenvalue, unless it drifts."""
    channel, force = rectangle(2, periodic="x"), f"(sin(2*pi*y) + {drift}, 0)"
    result = sa.stability(channel, force=force, viscosity=viscosity, critical=True, tol=1e-3)
    critical = result.critical_viscosity
    assert result.stop_reason == "tolerance"
    assert result.verdict == ("stable" if viscosity > critical else "unstable")
    # Only on the stable side is the steady flow sure to be the parallel one.
    viscosities = critical * (1 + 1e-3 * np.arange(1, 4))
    rates = [
        sa.stability(channel, force=force, viscosity=x, tol=1e-6).growth_rates[0]
        for x in viscosities
    ]
    assert max(rates) < 0
    zero = np.polyfit(rates, viscosities, 2)[-1]
    assert abs(zero - critical) <= result.critical_viscosity_error + 2e-6 * critical


@pytest.mark.slow
def test_the_onset_is_found_behind_a_mode_that_only_decays_and_one_that_is_false():
    """A grooved channel's mean flow decays most slowly, and its first mesh holds a false wave."""
    outline = [(0, 0), (1, 0), (1, -1), (3, -1), (3, 0), (6, 0), (6, 2), (0, 2)]
    channel, force = sa.Domain.from_polygon(outline, periodic="x"), (0.005, 0)
    result = sa.stability(channel, force=force, viscosity=0.0025, critical=True, tol=3e-3)
    assert (result.stop_reason, result.verdict) == ("tolerance", "stable")
    near = result.eigenvalues[0]
    verdicts = [
        sa.stability(channel, force=force, viscosity=viscosity, near=near).verdict
        for viscosity in result.critical_viscosity * np.array([0.99, 1.01])
    ]
    assert verdicts == ["unstable", "stable"]


def test_a_search_on_a_mesh_too_coarse_for_the_shear_is_warned_of(caplog):
    channel = rectangle(2, periodic="x")
    sa.stability(channel, force=(8e-4, 0), viscosity=1e-4, degree=2, max_levels=1)
    assert "may miss a mode" in caplog.text
    caplog.clear()
    sa.stability(channel, force=(8, 0), degree=2, max_levels=1)
    assert "may miss a mode" not in caplog.text
