"""Symmetry planes and slip walls."""

import json

import numpy as np
import pytest
from support import builtin, command, exact, output_of

import stokes_afem as sa

TURNS = {"upright": np.eye(2), "turned": np.array([[0.8, 0.6], [-0.6, 0.8]])}
HALF_T = [(0, -1), (1 / 3, -1), (1 / 3, 0.5), (1, 0.5), (1, 1), (0, 1)]
MIXED = {"symmetry": [1, 2], "slip": {3: 0.1}, "viscosity": 2.0}


def rectangle(a, b, turn=TURNS["upright"]):
    return sa.Domain.from_polygon(np.array([(0, 0), (a, 0), (a, b), (0, b)]) @ turn)


def assert_sharp(result, expected):
    errors = np.abs(result.eigenvalues - expected)
    assert result.stop_reason == "tolerance"
    assert (errors <= result.error_estimates + 1e-9).all()
    assert result.error_estimates.max() < 3 * errors.max()


@pytest.mark.parametrize("turn", TURNS)
def test_a_rectangle_with_symmetry_all_round(turn):
    expected = np.sort([np.pi**2 * (m**2 / 4 + n**2) for m in range(1, 6) for n in range(1, 4)])
    result = sa.adapt(rectangle(2, 1, TURNS[turn]), 6, tol=1e-8, symmetry=[1, 2, 3, 4])
    assert_sharp(result, expected[:6])


@pytest.mark.parametrize("turn", TURNS)
def test_half_a_square_has_modes_of_the_whole(turn):
    result = sa.adapt(rectangle(0.5, 1, TURNS[turn]), 3, tol=1e-8, symmetry=2)
    assert_sharp(result, exact("square", 7)[[1, 3, 6]])


@pytest.mark.parametrize("angle", [0, pytest.param(0.7, marks=pytest.mark.slow)])
def test_a_cube_with_symmetry_all_round(angle, tmp_path):
    (tmp_path / "cube.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};'
        f"Rotate {{{{1, 2, 3}}, {{0, 0, 0}}, {angle}}} {{ Volume{{1}}; }}"
        "Physical Volume(1) = {1}; Physical Surface(7) = Surface{:};\n"
    )
    result = sa.adapt(sa.Domain.from_file(tmp_path / "cube.geo"), 5, tol=1e-4, symmetry=7)
    assert_sharp(result, np.pi**2 * np.array([2, 2, 2, 3, 3]))


def test_half_the_t_shape_has_the_whole_ones_mirrored_mode():
    half = sa.Domain.from_polygon(HALF_T)
    whole = sa.adapt(builtin("tshape"), 7, tol=5e-8).eigenvalues
    assert whole[0] == pytest.approx(exact("tshape")[0], rel=1e-7)
    mirrored = sa.adapt(half, tol=5e-8, symmetry="x=min").eigenvalues[0]
    assert np.abs(whole / mirrored - 1).min() < 1e-7


@pytest.mark.parametrize("family", ["RT", "BDM"])
@pytest.mark.parametrize("formulation", ["full", "reduced"])
def test_all_solvers_agree_with_the_pencil(family, formulation):
    domain = rectangle(2, 1, TURNS["turned"])
    options = MIXED | {"degree": 1, "family": family, "formulation": formulation}
    expected = sa.solve(domain, 3, solver="monolithic", **options).eigenvalues
    for solver in ("direct", "iterative"):
        values = sa.solve(domain, 3, solver=solver, **options).eigenvalues
        assert values == pytest.approx(expected, rel=1e-9)


def test_slip_at_the_lowest_degree_agrees_with_the_pencil():
    values, expected = (
        sa.solve(rectangle(2, 1), solver=solver, **MIXED).eigenvalues
        for solver in ("direct", "monolithic")
    )
    assert values == pytest.approx(expected, rel=1e-9)


def test_all_solvers_agree_with_the_pencil_in_3d():
    options = {"degree": 0, "symmetry": ["x=min", "top"], "slip": {"back": 0.3}}
    domain = sa.refine(builtin("cube"))
    expected = sa.solve(domain, 2, solver="monolithic", **options).eigenvalues
    for solver in ("direct", "iterative"):
        values = sa.solve(domain, 2, solver=solver, **options).eigenvalues
        assert values == pytest.approx(expected, rel=1e-9)


def test_slip_lies_between_a_wall_and_symmetry():
    def lowest(**conditions):
        return sa.solve(rectangle(2, 1), degree=4, **conditions).eigenvalues[0]

    assert lowest(slip={3: 1e-9}) == pytest.approx(lowest(), rel=1e-6)
    assert lowest(slip={3: 1e9}) == pytest.approx(lowest(symmetry=3), rel=1e-6)


@pytest.mark.parametrize("conditions", [MIXED, {"open": [2, 4]}])
def test_bounds_enclose(conditions):
    domain = rectangle(2, 1, TURNS["turned"])
    values = sa.adapt(domain, 2, tol=1e-9, **conditions).eigenvalues
    result = sa.adapt(domain, 2, tol=1e-4, certify=True, **conditions)
    assert result.stop_reason == "tolerance"
    assert (result.lower_bounds < values * (1 + 1e-9)).all()
    assert (values * (1 - 1e-9) < result.upper_bounds).all()


BENT = [(0, 0), (1, -0.03), (2, 0), (2, 1), (0, 1)]
REFUSALS = {
    "curved": lambda: sa.solve(builtin("disk"), symmetry=list(builtin("disk").tags)),
    "too singular": lambda: sa.solve(sa.Domain.from_polygon(BENT), symmetry=[1, 2]),
    "uniform flows": lambda: sa.solve(rectangle(2, 1), symmetry=[1, 3], open=[2, 4]),
    "two|both": lambda: sa.solve(rectangle(2, 1), symmetry=1, open=1),
    "slip length": lambda: sa.solve(rectangle(2, 1), slip={1: -0.1}),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals(cause):
    with pytest.raises(sa.InputError, match=cause):
        REFUSALS[cause]()


@pytest.mark.slow
def test_a_run_on_two_ranks_resumes_on_one(tmp_path):
    common = ["solve", "lshape", "--symmetry", "x=max", "--slip", "y=max", "0.2", "--json"]
    expected = sa.adapt(builtin("lshape"), tol=1e-8, symmetry="x=max", slip={"y=max": 0.2})
    rough = json.loads(output_of(command(*common, "--tol", 1e-3, "--out", tmp_path, ranks=2)))
    assert rough["eigenvalues"] == pytest.approx(expected.eigenvalues, rel=1e-3)
    assert sa.load(tmp_path).settings.slip == expected.settings.slip
    resumed = json.loads(output_of(command(*common, "--out", tmp_path, "--resume")))
    assert resumed["eigenvalues"] == pytest.approx(expected.eigenvalues, rel=1e-6)
    with pytest.raises(sa.InputError, match="slip"):
        sa.adapt(builtin("lshape"), symmetry="x=max", out=tmp_path, resume=True)
