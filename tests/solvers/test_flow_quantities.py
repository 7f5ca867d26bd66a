"""Each reported quantity against closed forms, on every kind of boundary."""

import numpy as np
import pytest
from exact_flows import IN_2D, IN_3D, KINDS, kovasznay
from support import grid

import stokes_afem as sa

SLOW = pytest.mark.slow


def errors_of(result, exact):
    """For each kind: the exact values, their errors and the estimates, as (parts, components)."""
    parts = result.boundaries
    expected = {tag: exact.quantities(tag) for tag in parts}
    for kind in KINDS:
        rows = [(expected[tag][kind], x[kind], x["errors"][kind]) for tag, x in parts.items()]
        values, computed, estimates = np.array(rows).swapaxes(0, 1).reshape(3, len(parts), -1)
        yield kind, values, np.abs(computed - values), estimates


def assert_accurate(result, exact, tol):
    assert result.stop_reason == "tolerance"
    is_body = np.isin(list(result.boundaries), exact.options["body"])
    for kind, values, errors, estimates in errors_of(result, exact):
        assert (errors <= estimates).all(), kind
        counts = is_body | (kind in KINDS[:2])
        # These flows are all of size 1, so a smaller value is zero by symmetry.
        size = np.abs(values[counts]).max()
        assert errors[counts].max() <= tol * (size if size > 1e-12 else 1), kind


@pytest.mark.parametrize("name", [*IN_2D, *(pytest.param(name, marks=SLOW) for name in IN_3D)])
def test_every_quantity_meets_the_tolerance_and_its_estimate(name, tmp_path):
    exact = (IN_2D | IN_3D)[name]
    # The ball's last digit would take as long as all the other flows together.
    tol = 1e-6 if name in IN_2D else 1e-2 if name == "ball in a ball" else 1e-3
    assert_accurate(exact.computed(tmp_path, tol=tol), exact, tol)


@SLOW
@pytest.mark.parametrize("name", IN_2D)
@pytest.mark.parametrize(
    "options",
    [
        {"tol": 1e-9},
        {"tol": 1e-6, "family": "BDM"},
        {"tol": 1e-6, "formulation": "reduced"},
        {
            "tol": 1e-4,
            "family": "BDM",
            "formulation": "reduced",
            "degree": 2,
            "marking": "doerfler",
        },
    ],
    ids=["tight", "BDM", "reduced", "marking"],
)
def test_other_schemes_and_tolerances(name, options, tmp_path):
    assert_accurate(IN_2D[name].computed(tmp_path, **options), IN_2D[name], options["tol"])


@pytest.mark.parametrize("name", ["Kovasznay", "slip channel"])
def test_the_lowest_degree_stays_within_its_estimates(name, tmp_path):
    result = IN_2D[name].computed(tmp_path, degree=0, marking="uniform", max_levels=2)
    for kind, _, errors, estimates in errors_of(result, IN_2D[name]):
        assert (errors <= estimates).all(), kind


def test_a_flow_that_the_elements_hold_needs_no_refinement(tmp_path):
    """Its convective flux has a higher degree, which is no error."""
    result = IN_2D["slip channel"].computed(tmp_path, degree=2, tol=1e-9, max_levels=2)
    assert (result.stop_reason, len(result.history)) == ("tolerance", 1)


@pytest.mark.parametrize("degree", [pytest.param(1, marks=SLOW), 2, pytest.param(3, marks=SLOW)])
def test_kovasznays_flow_converges_at_the_optimal_rate(degree):
    exact, random, errors = kovasznay(), np.random.default_rng(0), []
    points = random.uniform(*np.transpose(exact.box), (4000, 2))
    for count in (8, 16):
        vertices, cells = grid(count, count, *np.ptp(exact.box, axis=1))
        domain = sa.Domain.from_arrays(vertices + np.min(exact.box, axis=1), cells)
        result = sa.flow(domain, **exact.options, degree=degree, max_levels=1)
        values = result.evaluate(points)
        velocity = np.sqrt(np.mean((values.velocity.T - exact.velocity(points.T)) ** 2))
        errors.append([velocity, np.std(values.pressure - exact.pressure(points.T))])
        for kind, _, actual, estimates in errors_of(result, exact):
            assert (actual <= estimates).all(), kind
            assert kind == "flow_rate" or estimates.max() < 10 * actual.max(), kind
    assert np.log2(np.divide(*errors)) == pytest.approx(degree + 1, abs=0.3)
    assert max(errors[1]) < 10.0 ** -(degree + 1)
