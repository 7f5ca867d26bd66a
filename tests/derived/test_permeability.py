"""Periodic cells against closed forms and published tables."""

import json
import logging

import numpy as np
import pytest
from support import builtin, command, grid, output_of

import stokes_afem as sa

TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])
CHANNEL = np.array([(0, 0), (0.5, 0), (0.5, 2), (0, 2)])
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
# Sangani and Acrivos (1982): 1/K by solid fraction.
DISKS = {0.05: 15.56, 0.1: 24.83, 0.2: 51.53, 0.3: 102.90, 0.4: 217.89, 0.5: 532.55, 0.7: 1.352e4}
# Zick and Homsy (1982): 1/(6πaK).
BALLS = {0.027: 2.008, 0.064: 2.810, 0.125: 4.292, 0.216: 7.442}


def channel(turn=None):
    return sa.Domain.from_polygon(CHANNEL if turn is None else CHANNEL @ turn, periodic="2:4")


def grain_file(folder, n, radius, centres=((0.5, 0.5, 0.5),)):
    if n == 2:
        shapes = ["Rectangle(1) = {0, 0, 0, 1, 1};"]
        shapes += [f"Disk(news) = {{{x}, {y}, 0, {radius}}};" for x, y, *_ in centres]
    else:
        shapes = ["Box(1) = {0, 0, 0, 1, 1, 1};"]
        shapes += [f"Sphere(newv) = {{{x}, {y}, {z}, {radius}}};" for x, y, z in centres]
    kind = "Surface" if n == 2 else "Volume"
    path = folder / "cell.geo"
    path.write_text(
        'SetFactory("OpenCASCADE");\n'
        + "\n".join(shapes)
        + f"\ngrains[] = {kind}{{:}}; grains[] -= 1;\n"
        + f"BooleanDifference{{ {kind}{{1}}; Delete; }}{{ {kind}{{grains[]}}; Delete; }}\n"
    )
    return path


def cell(folder, n, radius, **options):
    return sa.Domain.from_file(grain_file(folder, n, radius, **options), periodic=list("xyz"[:n]))


@pytest.mark.parametrize("turn", [np.eye(2), TURN])
def test_a_channel(turn):
    result = sa.permeability(channel(turn), tol=1e-10)
    assert result.permeability == pytest.approx(np.outer(turn[0], turn[0]) / 3, abs=1e-10)
    assert (result.porosity, result.cell_volume) == pytest.approx((1, 1))


def test_a_channel_with_slip_and_half_of_it():
    whole = sa.permeability(channel(), slip={1: 0.1, 3: 0.1})
    assert whole.permeability[0, 0] == pytest.approx(1 / 3 + 0.1, rel=1e-9)
    assert sa.permeability(channel(), symmetry=3).permeability[0, 0] == pytest.approx(4 / 3)


def test_a_channels_response(caplog):
    viscosity, result = 0.3, sa.permeability(channel(), 20, tol=1e-7, viscosity=0.3)
    lowest = viscosity * np.pi**2 / 4
    assert result.relaxation_times[0] == pytest.approx(1 / lowest, rel=1e-7)
    assert result.weights[0] == pytest.approx(np.diag([32 / np.pi**4, 0]), abs=1e-7)
    omega = np.geomspace(0.01, 10, 13) * lowest
    s = 1j * omega / viscosity
    expected = (1 - np.tanh(np.sqrt(s)) / np.sqrt(s)) / s
    assert np.abs(result.at(omega)[:, 0, 0] / expected - 1).max() < 1e-6
    few = sa.permeability(channel(), 2, tol=1e-9, viscosity=0.3)
    with caplog.at_level(logging.WARNING):
        errors = np.abs(few.at(omega)[:, 0, 0] - expected)
    assert "may miss tol" in caplog.text
    assert (errors < few.truncation_errors(omega) + 1e-9).all()


@pytest.mark.parametrize("fraction", DISKS)
def test_a_square_array_of_disks(fraction, tmp_path):
    result = sa.permeability(cell(tmp_path, 2, np.sqrt(fraction / np.pi)), tol=1e-5)
    assert result.permeability * DISKS[fraction] == pytest.approx(np.eye(2), abs=5e-4)
    assert result.porosity == pytest.approx(1 - fraction, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("fraction", BALLS)
def test_a_cubic_array_of_balls(fraction, tmp_path):
    radius = (3 * fraction / (4 * np.pi)) ** (1 / 3)
    result = sa.permeability(cell(tmp_path, 3, radius))
    drag = 6 * np.pi * radius * BALLS[fraction]
    assert result.permeability * drag == pytest.approx(np.eye(3), abs=2e-3)


def test_a_window_that_cuts_the_grain_changes_nothing(tmp_path):
    centred = sa.permeability(cell(tmp_path, 2, 0.3), tol=1e-8)
    images = [(0.1 + i, 0.15 + j) for i in (0, 1) for j in (0, 1)]
    moved = sa.permeability(cell(tmp_path, 2, 0.3, centres=images))
    assert (np.abs(moved.permeability - centred.permeability) <= moved.error_estimates).all()


@pytest.mark.slow
def test_estimates_follow_the_error_at_corners():
    triangle = [(0.2, 0.2), (0.8, 0.35), (0.45, 0.7)]
    domain = sa.Domain.from_polygon(SQUARE, [triangle], periodic=["x", "y"])
    expected = sa.permeability(domain, tol=1e-8).permeability
    for options in ({"tol": 1e-4}, {"tol": 1e-4, "solver": "iterative"}, {"tol": 1e-6}):
        result = sa.permeability(domain, **options)
        errors = np.abs(result.permeability - expected)
        assert (errors <= result.error_estimates).all()
        assert result.error_estimates.max() < 3 * errors.max()
        assert (np.diag(result.error_estimates) <= options["tol"] * np.diag(expected)).all()


def test_a_blocked_direction_has_no_permeability():
    points, cells = grid(4, 4)
    heights = points[cells, 1].mean(1)
    strips = sa.Domain.from_arrays(points, cells[np.abs(heights - 0.5) > 0.25], periodic=["x", "y"])
    result = sa.permeability(strips)
    assert result.permeability == pytest.approx(np.diag([0.5**3 / 12, 0]), abs=1e-12)
    assert result.porosity == pytest.approx(0.5)
    with pytest.raises(sa.InputError, match="no path"):
        sa.permeability(
            sa.Domain.from_arrays(points, cells[np.abs(heights - 0.5) > 0.25], periodic="y")
        )


def test_refusals():
    with pytest.raises(sa.InputError, match="periodic"):
        sa.permeability(builtin("square"))
    with pytest.raises(sa.InputError, match="needs modes"):
        sa.permeability(channel()).at(1.0)


def test_the_command_on_two_ranks(tmp_path):
    arguments = [grain_file(tmp_path, 2, 0.3), "--periodic", "x", "--periodic", "y", "--modes", 3]
    report = json.loads(output_of(command("permeability", *arguments, "--json", ranks=2)))
    serial = sa.permeability(cell(tmp_path, 2, 0.3), 3)
    assert report["permeability"] == pytest.approx(serial.permeability, abs=1e-10)
    assert report["relaxation_times"] == pytest.approx(serial.relaxation_times, rel=1e-8)
    assert np.shape(report["error_estimates"]) == (2, 2)
    assert f"porosity {1 - np.pi * 0.3**2:.6f}" in repr(serial)
