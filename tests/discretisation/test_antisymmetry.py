"""Antisymmetry planes, and the exponents of their corners and of rims."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import builtin, command, exact, output_of

import stokes_afem as sa
from stokes_afem.discretisation.conditions import Conditions
from stokes_afem.discretisation.stokes import DiscreteStokes

slow = pytest.mark.slow
HALF_SQUARE = np.array([(0, 0), (0.5, 0), (0.5, 1), (0, 1)])
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])
MIXED = {"antisymmetry": 2, "symmetry": 1, "slip": {3: 0.1}, "viscosity": 2.0}


def half_square():
    """It is turned, and its side 2 is the square's mirror line."""
    return sa.Domain.from_polygon(HALF_SQUARE @ TURN)


def wedge(degrees):
    """Its first side and its last meet at the origin, and the last one's tag comes back too."""
    angles = np.linspace(0, np.radians(degrees), 2 + degrees // 91)
    points = [(0, 0), *zip(np.cos(angles), np.sin(angles), strict=True)]
    return sa.Domain.from_polygon(points), len(points)


def discretised(domain, open=None, symmetry=None, slip=None, antisymmetry=None):
    conditions = open, symmetry, slip, antisymmetry
    return DiscreteStokes.checked(domain.inner, "RT", 0, "full", 1.0, *conditions)


def at(mesh, point):
    """(cells, vertices) flags."""
    centre = np.add(mesh.box.lower, mesh.box.upper) / 2
    return np.linalg.norm(mesh.corners * mesh.box.unit + centre - point, axis=2) < 1e-9


def exponent_at(stokes, point):
    return stokes.boundary.vertex_exponents.T[at(stokes.mesh, point)].min()


def assert_sharp(result, expected):
    errors = np.abs(result.eigenvalues - expected)
    assert result.stop_reason == "tolerance"
    assert (errors <= result.error_estimates + 1e-9).all()
    assert result.error_estimates.max() < 3 * errors.max()


def test_half_a_square_has_the_modes_that_symmetry_leaves_out():
    result = sa.adapt(half_square(), 4, tol=1e-8, antisymmetry=2)
    assert result.eigenvalues[0] == pytest.approx(52.344691168, rel=1e-8)
    assert_sharp(result, exact("square", 7)[[0, 2, 4, 5]])


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=slow)])
def test_two_halves_have_the_discrete_spectrum_of_the_mirrored_mesh(dim):
    # Two simplices, mirrored in x = 0 and then turned.
    points = np.vstack([np.zeros(dim), np.diag([1.2, 1, 0.9][:dim])])
    points = np.vstack([points, -points[1]]) @ np.linalg.qr(np.vander(range(1, dim + 1)))[0]
    plane = [0, *range(2, dim + 1)]
    half = sa.Domain.from_arrays(points[:-1], [[*plane, 1]], {"mirror": [plane]})
    whole = sa.Domain.from_arrays(points, [[*plane, 1], [*plane, dim + 1]])
    halves = [
        sa.solve(half, 6, degree=4, **{kind: "mirror"}).eigenvalues
        for kind in ("symmetry", "antisymmetry")
    ]
    expected = sa.solve(whole, 6, degree=4).eigenvalues
    assert np.sort(np.concatenate(halves))[:6] == pytest.approx(expected, rel=1e-9)


@slow
def test_half_a_ball_has_two_of_its_three_lowest_modes(tmp_path):
    (tmp_path / "half.geo").write_text(
        'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1, 0, Pi/2};\n'
    )
    result = sa.adapt(sa.Domain.from_file(tmp_path / "half.geo"), 2, antisymmetry="z=min")
    assert_sharp(result, exact("ball", 2))


@pytest.mark.parametrize(
    "scheme", [{}, pytest.param({"family": "BDM", "formulation": "reduced"}, marks=slow)]
)
def test_all_solvers_agree_with_the_pencil(scheme):
    spectra = [
        sa.solve(half_square(), 3, degree=1, solver=solver, **MIXED, **scheme)
        for solver in ("monolithic", "direct", "iterative")
    ]
    # The plane fixes the pressure's constant, so no route may take its mean out.
    pressures = [abs(s.evaluate([(0.2, 0.3)] @ TURN).pressure[0]) for s in spectra]
    for spectrum, pressure in zip(spectra[1:], pressures[1:], strict=True):
        assert spectrum.eigenvalues == pytest.approx(spectra[0].eigenvalues, rel=1e-9)
        assert pressure == pytest.approx(pressures[0], rel=1e-4)


@slow
def test_all_solvers_agree_with_the_pencil_in_3d():
    options = {"antisymmetry": ["x=min", "top"], "symmetry": "back"}
    domain = sa.refine(builtin("cube"))
    expected = sa.solve(domain, 2, solver="monolithic", **options).eigenvalues
    for solver in ("direct", "iterative"):
        values = sa.solve(domain, 2, solver=solver, **options).eigenvalues
        assert values == pytest.approx(expected, rel=1e-9)


def test_the_pressure_vanishes_on_the_plane():
    spectrum = sa.solve(half_square(), 2, degree=6, antisymmetry=2)
    on_plane, inside = spectrum.evaluate([(0.5 - 1e-9, 0.2), (0.1, 0.2)] @ TURN).pressure.T
    assert (abs(on_plane) < 1e-3 * abs(inside)).all()


def test_the_papers_boundary_term_converges_with_the_others():
    coarse = sa.refine(half_square())
    terms = [
        sa.estimate(sa.solve(domain, antisymmetry=2)).terms["boundary"].sum()
        for domain in (coarse, sa.refine(coarse))
    ]
    assert terms[1] < terms[0] / 4


def test_the_convection_tensor_has_the_flux_through_the_plane():
    spectrum = sa.solve(sa.Domain.from_polygon(HALF_SQUARE), 3, degree=6, antisymmetry=2)
    y, weights = np.polynomial.legendre.leggauss(30)
    u = spectrum.evaluate(np.column_stack([0 * y + 0.5 - 1e-9, (y + 1) / 2])).velocity[..., 0]
    tensor, flux = spectrum.convection(), np.einsum("ip,jp,kp,p->ijk", u, u, u, weights / 2)
    assert tensor + tensor.T == pytest.approx(flux, abs=1e-3 * abs(flux).max())


@slow
def test_bounds_enclose():
    result = sa.adapt(half_square(), 2, tol=1e-5, certify=True, antisymmetry=2)
    expected = exact("square", 3)[[0, 2]]
    assert result.stop_reason == "tolerance"
    assert ((result.lower_bounds < expected) & (expected < result.upper_bounds)).all()


@pytest.mark.parametrize(
    ("other", "degrees"),
    [
        ("open", 60),
        pytest.param("open", 135, marks=slow),
        pytest.param("wall", 135, marks=slow),
        pytest.param("wall", 270, marks=slow),
        pytest.param("symmetry", 60, marks=slow),
        pytest.param("slip", 270, marks=slow),
        pytest.param("antisymmetry", 130, marks=slow),
    ],
)
def test_a_corners_exponent_is_the_rate_of_convergence(other, degrees):
    domain, last = wedge(degrees)
    conditions = {"antisymmetry": [1]} | {
        "wall": {},
        "slip": {"slip": {last: 0.3}},
        "antisymmetry": {"antisymmetry": [1, last]},
    }.get(other, {other: last})
    exponent, sums = exponent_at(discretised(domain, **conditions), 0), []
    # Halving the cells at the corner divides their error by 4^α.
    for level in range(4 if exponent > 1 else 10):
        if exponent > 1 or level > 6:
            sums.append(sa.solve(domain, 2, degree=4, **conditions).eigenvalues.sum())
        domain = sa.refine(domain, at(domain.inner, 0).any(1))
    before, after = np.diff(sums)[-2:]
    assert np.log2(before / after) / 2 == pytest.approx(exponent, rel=0.03)


@pytest.mark.parametrize("other", [{}, {"open": 1}, {"symmetry": 1}, {"slip": {1: 0.1}}])
def test_a_right_angle_is_smooth(other):
    stokes = discretised(half_square(), antisymmetry=2, **other)
    assert exponent_at(stokes, HALF_SQUARE[1] @ TURN) == np.inf


def test_rims_halve_the_exponents_where_their_tags_end():
    points = [(0, 0), (1, 0), (2, 0), (3, 0), (3, 1), (0, 1)]
    plain = discretised(sa.Domain.from_polygon(points), symmetry=4)
    rimmed = replace(plain, conditions=replace(plain.conditions, rims=(1, 3), moving=(1,)))
    corner = exponent_at(plain, (0, 0))
    expected = [0.5, 0.5, np.inf, np.inf, np.inf, corner]
    assert [exponent_at(rimmed, point) for point in points] == pytest.approx(expected)
    at_rest = replace(plain, conditions=replace(plain.conditions, rims=(1,)))
    assert exponent_at(at_rest, (0, 0)) == pytest.approx(corner / 2)


def test_mirrored_conditions_have_symmetry_planes_only():
    conditions = Conditions(open=(1,), symmetry=(4,), antisymmetry=(2,), rims=(3,))
    assert conditions.mirrored() == Conditions(open=(1,), symmetry=(2, 4), rims=(3,))


REFUSALS = {
    "curved": lambda: sa.solve(builtin("disk"), antisymmetry=list(builtin("disk").tags)),
    "too singular": lambda: sa.solve(wedge(85)[0], antisymmetry=1, symmetry=3),
    "uniform flows": lambda: sa.solve(half_square(), antisymmetry=[2, 4], symmetry=[1, 3]),
    "two different": lambda: sa.solve(half_square(), antisymmetry=2, symmetry=2),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals(cause):
    with pytest.raises(sa.InputError, match=cause):
        REFUSALS[cause]()


def test_planes_all_round_hold_every_uniform_flow():
    # The stream function is cos(πy), with no pressure.
    spectrum = sa.solve(half_square(), degree=5, antisymmetry=[1, 2, 3, 4])
    assert spectrum.eigenvalues[0] == pytest.approx(np.pi**2, rel=1e-8)


@slow
def test_a_run_on_two_ranks_resumes_on_one(tmp_path):
    common = ["solve", "square", "--antisymmetry", "x=max", "--json", "--out", tmp_path]
    expected = sa.adapt(builtin("square"), tol=1e-9, antisymmetry="x=max")
    rough = json.loads(output_of(command(*common, "--tol", 1e-3, ranks=2)))
    assert rough["eigenvalues"] == pytest.approx(expected.eigenvalues, rel=1e-3)
    assert sa.load(tmp_path).settings.antisymmetry == expected.settings.antisymmetry != ()
    resumed = json.loads(output_of(command(*common, "--resume")))
    assert resumed["eigenvalues"] == pytest.approx(expected.eigenvalues, rel=1e-6)
    with pytest.raises(sa.InputError, match="antisymmetry"):
        sa.adapt(builtin("square"), out=tmp_path, resume=True)
