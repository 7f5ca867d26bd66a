"""What holds of steady flows that have no closed form: invariances, jumps, rest and failure."""

import re

import numpy as np
import pytest
from exact_flows import KINDS, SECTOR, from_script
from support import builtin, grid

import stokes_afem as sa

CHANNEL = np.array([(0, 0), (3, 0), (3, 1), (0, 1)], float)
STEP = np.array([(0, 0.5), (1, 0.5), (1, 0), (4, 0), (4, 1), (0, 1)])
"""Its sides 1, 4 and 6 are the step's top, the outlet and the inlet."""


def quantity(result, tag, kind):
    """Its value and its error."""
    part = result.boundaries[str(tag)]
    return np.array(part[kind]), np.array(part["errors"][kind])


def assert_near(result, tag, kind, expected, accuracy=0.0, tol=1e-6):
    value, error = quantity(result, tag, kind)
    assert (np.abs(value - expected) <= error + accuracy).all(), (tag, kind)
    assert error.max() <= tol * (np.abs(expected).max() or 1), (tag, kind)


def two_channels():
    """Both have the length 2. The lower has the width 1, and the upper 1/2."""
    points, cells = grid(4, 2, 2, 1)
    upper = points * [1, 0.5] + [0, 2]
    return sa.Domain.from_arrays([*points, *upper], [*cells, *cells + len(points)])


def test_creeping_flow_is_linear_and_reversible():
    def reported(speed, pressure, gravity, creeping=True):
        result = sa.flow(
            sa.Domain.from_polygon(STEP),
            **{"inlet": {6: speed}, "pressure": {4: pressure}, "force": f"({gravity} * y, 0)"},
            **{"body": 1, "viscosity": 0.05, "degree": 2, "max_levels": 1, "creeping": creeping},
        )
        return np.hstack([part[kind] for part in result.boundaries.values() for kind in KINDS])

    inflow, others = reported(1, 0, 0), reported(0, 2, 1)
    assert reported(-3, 1, 0.5) == pytest.approx(others / 2 - 3 * inflow, abs=1e-9)
    assert reported(1, 0, 0, creeping=False) != pytest.approx(inflow, abs=0.1)


@pytest.mark.slow
def test_water_in_a_turned_part_of_millimetres_is_the_same_flow():
    length, viscosity, tol = 1e-3, 1e-6, 1e-5
    turn, shift, speed = np.array([[0.6, 0.8], [-0.8, 0.6]]), np.array([40, -7]), 0.05
    options = {"open": 4, "body": [1, 5], "tol": tol}
    plain = sa.flow(sa.Domain.from_polygon(STEP), inlet={6: 1}, viscosity=0.02, **options)
    domain = sa.Domain.from_polygon(STEP @ turn + shift, scale=length)
    water = sa.flow(domain, inlet={6: speed}, viscosity=viscosity, **options)
    assert plain.stop_reason == water.stop_reason == "tolerance"

    for tag in (1, 4, 5, 6):
        (rate, pressure, force, torque), errors = zip(
            *(quantity(plain, tag, kind) for kind in KINDS), strict=True
        )
        force, doubt = force @ turn, np.linalg.norm(errors[2])
        torque = torque + shift[0] * force[1] - shift[1] * force[0]
        errors = [*errors[:2], doubt, errors[3] + np.linalg.norm(shift) * doubt]
        units = speed * length, speed**2, speed**2 * length, speed**2 * length**2
        for kind, expected, accuracy, unit in zip(
            KINDS, (rate, pressure, force, torque), errors, units, strict=True
        ):
            value, error = np.divide(quantity(water, tag, kind), unit)
            assert (np.abs(value - expected) <= error + accuracy).all(), (tag, kind)
    pressure = quantity(plain, 6, "mean_pressure")[0]
    assert_near(
        water, 6, "mean_pressure", pressure * speed**2, tol * abs(pressure) * speed**2, 1e-4
    )
    point = np.array([[1.5, 0.3]])
    velocity = water.evaluate((point @ turn + shift) * length).velocity / speed
    assert velocity == pytest.approx(plain.evaluate(point).velocity @ turn, abs=1e-3)


def test_each_piece_carries_its_own_poiseuille_flow():
    result = sa.flow(two_channels(), pressure={"x=min": 1}, open="x=max", body=["y=min", "y=max"])
    assert_near(result, "x=max", "flow_rate", (1 + 0.5**3) / 24)
    assert_near(result, "y=min", "force", [0.5, -1])
    assert_near(result, "y=max", "force", [0.25, 1])


def test_a_closed_piece_stays_at_rest_beside_one_that_flows():
    points, cells = grid(4, 2, 2, 1)
    cavity = points / 2 + [0.5, 2]
    domain = sa.Domain.from_arrays([*points, *cavity], [*cells, *cells + len(points)])
    result = sa.flow(domain, inlet={"x=min": 1}, pressure={"x=max": 5}, body="y=max")
    assert_near(result, "x=min", "mean_pressure", 29)
    values = result.evaluate([(1.1, 2.2)])
    assert [*values.velocity[0], *values.pressure] == pytest.approx([0, 0, 0], abs=1e-10)


def test_a_uniform_inflow_has_an_infinite_pressure_and_develops():
    drives = {"velocity": {"x=min": (1, 0)}, "open": "x=max", "body": "y=min"}
    result = sa.flow(sa.Domain.from_polygon(CHANNEL), **drives)
    assert result.stop_reason == "tolerance"
    for tag, part in result.boundaries.items():
        infinite = [] if tag == "x=max" else list(KINDS[1:])
        assert part["infinite"] == infinite
        assert [kind for kind in KINDS if part[kind] is None] == infinite
    assert_near(result, "x=max", "flow_rate", 1)
    assert result.evaluate([(2.5, 0.5)]).velocity[0] == pytest.approx([1.5, 0], abs=1e-3)


@pytest.mark.slow
def test_a_lid_has_an_infinite_force_and_the_floor_a_finite_one():
    drives = {"velocity": {"y=max": (1, 0)}, "body": ["y=max", "x=min", "y=min"], "viscosity": 0.01}
    rough, fine = (sa.flow(builtin("square"), **drives, tol=tol) for tol in (1e-4, 1e-6))
    assert rough.stop_reason == fine.stop_reason == "tolerance"
    assert [tag for tag, part in fine.boundaries.items() if part["infinite"]] == ["y=max", "x=min"]
    assert re.search(r"y=max +force +infinite", repr(fine))
    # No other value is known, so the library's own at the tighter tolerance stands in.
    for kind in KINDS[1:]:
        assert_near(rough, "y=min", kind, *quantity(fine, "y=min", kind), tol=1e-4)


@pytest.mark.parametrize("creeping", [False, True])
def test_a_fluid_under_gravity_stays_at_rest(creeping):
    domain = sa.Domain.from_polygon(CHANNEL)
    result = sa.flow(domain, force=(0, -10), open="y=max", body="x=max", creeping=creeping)
    assert (result.stop_reason, len(result.history)) == ("tolerance", 1)
    assert_near(result, "y=max", "flow_rate", 0, tol=1e-10)
    assert_near(result, "x=max", "force", [5, 0])
    assert_near(result, "x=max", "torque", -5 / 3)


def test_pressures_on_separate_pieces_drive_nothing():
    result = sa.flow(two_channels(), pressure={"y=min": 1, "y=max": 2})
    assert result.stop_reason == "tolerance"
    assert_near(result, "y=min", "flow_rate", 0, tol=1e-10)


def test_a_drop_near_the_pressures_rounding_stops_the_run():
    pressures = {"x=min": 2.0**17 + 2.0**-12, "x=max": 2.0**17}
    result = sa.flow(sa.Domain.from_polygon(CHANNEL), pressure=pressures, tol=1e-8, max_levels=2)
    assert result.stop_reason == "rounding"
    assert_near(result, "x=max", "flow_rate", 2.0**-12 / 36, tol=1e-3)


@pytest.mark.slow
def test_a_lid_whose_speed_underflows_is_no_inflow():
    lid = {"y=max": "(exp(-((x - 0.37) / 0.005)^2), 0)"}
    result = sa.flow(builtin("square"), velocity=lid, creeping=True, tol=1e-3)
    assert result.reynolds_speed == pytest.approx(1, abs=0.01)


def ended_at(domain, **options):
    with pytest.raises(sa.SolverError, match="no steady flow") as error:
        sa.flow(domain, **options)
    asked, reached = map(float, re.findall(r"\d[\d.e-]*", str(error.value))[:2])
    assert asked == options["viscosity"]
    return reached


@pytest.mark.slow
def test_a_fold_is_found_where_it_is(tmp_path):
    """A source between mirror planes has u = Q/r, and with σn = −Pn at r = 1 and r = 2,

    3Q²/8 − 3νQ/4 + P₁ − P₂ = 0. For P₁ − P₂ = 1 that has a root only above ν = √(8/3).
    """
    domain = from_script(SECTOR, tmp_path)
    options = {"pressure": {"inner": 1, "outer": 0}, "symmetry": ["floor", "roof"]}
    assert ended_at(domain, **options, viscosity=1) == pytest.approx((8 / 3) ** 0.5, rel=0.02)
    assert_near(sa.flow(domain, **options, viscosity=2), "outer", "flow_rate", 2 - 2 / 3**0.5)


@pytest.mark.slow
def test_a_limit_that_stops_continuation_gives_no_number():
    lid = {"y=max": "(16 * x^2 * (1 - x)^2, 0)"}
    assert 1e-6 < ended_at(builtin("square"), velocity=lid, viscosity=1e-6, max_levels=1) < 1e-3
