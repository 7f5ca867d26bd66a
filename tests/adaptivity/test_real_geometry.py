"""Ducts, gaps, wall layers and nearly equal pieces: right, and no eigenvalue lost."""

import json
import logging

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import jn_zeros
from support import ROOT, as_given, builtin, exact, grid

import stokes_afem as sa
from stokes_afem.discretisation.hybridisation import HybridSystem
from stokes_afem.linear_algebra import penalty
from stokes_afem.linear_algebra.inertia import count_below
from stokes_afem.mesh import simplex

DOMAINS = ROOT / "benchmarks" / "domains"
EXPECTED = json.loads((DOMAINS / "expected.json").read_text())["domains"]
QUICK = {"channel.geo", "wall_layers.msh", "four_squares.msh", "rounded_arc.geo"}
OCC = 'SetFactory("OpenCASCADE");\n'


def layered(aspect, cells=12):
    """The unit square, with wall cells that many times as long as they are thick."""
    steps = np.minimum(np.arange(cells), np.arange(cells)[::-1])
    widths = aspect ** (steps / steps.max())
    lines = np.append(0, np.cumsum(widths)) / widths.sum()
    points, triangles = grid(cells, cells)
    return sa.Domain.from_arrays(lines[np.rint(points * cells).astype(int)], triangles)


def dense_eigenvalues(domain, count, **options):
    pencil = sa.pencil(domain, **options)
    a, b = (matrix.convert("dense").getDenseArray() for matrix in (pencil.A, pencil.B))
    velocities = np.flatnonzero(b.diagonal())
    root = np.linalg.cholesky(b[np.ix_(velocities, velocities)])
    inverse = np.linalg.solve(a, np.eye(len(a))[:, velocities])[velocities]
    return 1 / scipy.linalg.eigvalsh(root.T @ inverse @ root)[::-1][:count]


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in EXPECTED]
)
def test_default_runs_meet_their_tolerance(name):
    case = EXPECTED[name]
    reference, tol = np.array(case["eigenvalues"]), case["tol"]
    domain = sa.Domain.from_file(DOMAINS / name)
    domain = as_given(domain) if name == "wall_layers.msh" else domain
    result = sa.adapt(domain, len(reference), tol=tol)
    assert result.stop_reason == "tolerance"
    assert result.eigenvalues == pytest.approx(reference, rel=tol)
    errors = np.abs(result.eigenvalues - reference)
    assert (errors <= result.error_estimates + case["accuracy"] * reference).all()


@pytest.mark.parametrize(
    ("name", "tol"),
    [
        ("grain.geo", 1e-4),
        *(
            pytest.param(name, tol, marks=pytest.mark.slow)
            for name, tol in [
                ("airfoil.geo", 1e-6),
                ("survey/chambers.geo", 1e-5),
                ("funnel.geo", 1e-3),
                ("survey/eccentric_gap.geo", 1e-6),
                ("survey/packed_bed.geo", 1e-6),
                ("survey/spiral.geo", 1e-6),
                ("survey/elbow.geo", 1e-3),
            ]
        ),
    ],
)
def test_a_run_ten_times_tighter_confirms(name, tol):
    domain = sa.Domain.from_file(DOMAINS / name)
    loose, tight = sa.adapt(domain, tol=tol), sa.adapt(domain, tol=tol / 10)
    assert loose.stop_reason == tight.stop_reason == "tolerance"
    assert (
        abs(loose.eigenvalues - tight.eigenvalues) < loose.error_estimates + tight.error_estimates
    )


def test_a_value_just_above_the_count_cannot_stand_in_for_a_missed_one():
    domain = sa.Domain.from_file(DOMAINS / "four_squares.msh")
    values = sa.adapt(domain, 2, degree=1, max_levels=1).eigenvalues
    assert values == pytest.approx(dense_eigenvalues(domain, 2, degree=1), rel=1e-9)
    # Two copies of the unit square's lowest, to the accuracy of this mesh.
    assert values == pytest.approx(np.repeat(exact("square"), 2), rel=1e-3)
    assert values[0] == pytest.approx(values[1], rel=1e-9)


@st.composite
def awkward_meshes(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    kind = draw(st.sampled_from(["pieces", "stretched", "long"]))
    if kind == "stretched":
        return layered(10 ** random.uniform(1, 4.5), 6)
    if kind == "long":
        return sa.Domain.from_arrays(*grid(30, 1, width=10 ** random.uniform(1.2, 2.5)))
    points, cells = grid(2, 2)
    copies = range(random.integers(2, 9))
    # Some are equal, and others differ by anything from rounding to a cluster's width.
    sizes = 1 + random.choice([0, 1, -1], len(copies)) * 10 ** random.uniform(-9, -2, len(copies))
    return sa.Domain.from_arrays(
        np.vstack([points * sizes[i] + [2 * i, 0] for i in copies]),
        np.vstack([cells + len(points) * i for i in copies]),
    )


@pytest.mark.slow
@settings(max_examples=25)
@given(awkward_meshes(), st.integers(1, 12), st.integers(0, 1))
def test_no_eigenvalue_is_lost(domain, modes, degree):
    expected = dense_eigenvalues(domain, modes, degree=degree)
    assert sa.solve(domain, modes, degree=degree).eigenvalues == pytest.approx(expected, rel=1e-8)
    # A run to a tolerance leaves closer eigenvalues than a twentieth of it unresolved.
    level = sa.adapt(domain, modes, degree=degree, max_levels=1, tol=1e-4)
    assert level.eigenvalues == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "solver", ["direct", pytest.param("iterative", marks=pytest.mark.slow), "monolithic"]
)
def test_every_route_finds_the_bottom_of_a_dense_spectrum(solver):
    domain = sa.Domain.from_arrays(*grid(60, 1, width=30))
    expected = dense_eigenvalues(domain, 2, degree=1)
    assert expected[1] < 1.002 * expected[0]
    values = sa.solve(domain, 2, degree=1, solver=solver).eigenvalues
    assert values == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_a_hundred_copies_of_one_eigenvalue():
    points, cells = grid(2, 2)
    domain = sa.Domain.from_arrays(
        np.vstack([points + [2 * (i % 10), 2 * (i // 10)] for i in range(100)]),  # noqa: RUF005
        np.vstack([cells + len(points) * i for i in range(100)]),
    )
    single = sa.solve(sa.Domain.from_arrays(points, cells), 2, degree=1).eigenvalues
    for modes in (1, 60, 103):
        expected = np.repeat(single, 100)[:modes]
        values = sa.solve(domain, modes, degree=1, solver="direct").eigenvalues
        assert values == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("aspect", [125, 250, 1e4, 1e6])
@pytest.mark.parametrize("degree", [0, 2, 5])
def test_counts_hold_on_slender_cells(aspect, degree):
    solution = sa.solve(layered(aspect), 4, degree=degree).inner
    system, values = HybridSystem(solution.stokes), solution.eigenvalues
    for value, expected in ((values[0] * (1 - 1e-5), 0), (values[0] * (1 + 1e-5), 1)):
        count, reach = count_below(system, value)
        assert count == expected
        assert value * (1 - 1e-3) < reach < value
    assert count_below(system, values[2:].mean())[0] == 3


def test_slender_cells_give_what_the_monolithic_route_gives():
    domain = layered(1e4)
    direct, monolithic = (sa.solve(domain, 3, degree=1, solver=s) for s in ("direct", "monolithic"))
    assert direct.eigenvalues == pytest.approx(monolithic.eigenvalues, rel=1e-9)


def test_a_count_that_rounding_spoils_is_not_used(monkeypatch):
    solution = sa.solve(layered(1e4), degree=2).inner
    system, above = HybridSystem(solution.stokes), solution.eigenvalues[0] * 1.001
    monkeypatch.setattr(penalty, "_first_penalty", lambda _: 1e13)
    assert count_below(system, above)[0] == 1
    monkeypatch.setattr(penalty, "_MOST_PENALTY_CHANGES", 0)
    with pytest.raises(sa.SolverError, match="cells are too slender"):
        count_below(system, above)
    refused = sa.adapt(builtin("square"), certify=True, solver="iterative", tol=1e-2)
    assert (refused.stop_reason, refused.lower_bounds) == ("hypothesis", None)
    assert "cannot be validated" in repr(refused)


def test_a_duct_that_the_penalty_leaves_compressible_has_no_false_eigenvalue(monkeypatch):
    domain = sa.Domain.from_arrays(*grid(200, 1, width=200))
    expected = sa.solve(domain, degree=2).eigenvalues
    monkeypatch.setattr(penalty, "_first_penalty", lambda _: 1e4)
    assert sa.solve(domain, degree=2).eigenvalues == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("degree", [2, 3])
def test_estimates_stay_close_on_wall_layers(degree):
    result = sa.adapt(sa.Domain.from_arrays(*grid(4, 64)), degree=degree, max_levels=1)
    assert 1 < result.error_estimates / abs(result.eigenvalues - exact("square")) < 3


def test_bounds_on_wall_layers():
    result = sa.adapt(as_given(layered(250, 8)), certify=True, tol=1e-3)
    assert result.lower_bounds < exact("square") < result.upper_bounds


@pytest.mark.slow
def test_a_fine_mesh_starts_low_and_raises_its_degree():
    result = sa.adapt(as_given(sa.Domain.from_arrays(*grid(70, 70))), tol=1e-8)
    degrees = [level.degree for level in result.history]
    assert degrees[0] <= 1
    assert degrees[0] < degrees[-1] == result.settings.degree <= 3
    assert result.eigenvalues == pytest.approx(exact("square"), rel=1e-8)


def test_walls_are_followed_as_closely_as_the_tolerance_needs(tmp_path):
    (file := tmp_path / "ball.geo").write_text(OCC + "Sphere(1) = {0, 0, 0, 1};\n")
    domain = sa.Domain.from_file(file)
    file.unlink()
    result = sa.adapt(domain, tol=1e-5)
    assert result.stop_reason == "tolerance"
    assert result.eigenvalues == pytest.approx(exact("ball"), rel=1e-5)


def test_a_run_that_the_geometry_limits_says_where(caplog):
    with caplog.at_level(logging.WARNING):
        result = sa.adapt(sa.Domain.from_file(DOMAINS / "rounded_arc.geo"), tol=1e-10)
    assert result.stop_reason == "geometry"
    x, y = map(float, caplog.text.split("near (")[1].split(")")[0].split(","))
    assert np.hypot(x + 0.5, abs(y) - 0.866) < 0.5  # at an end that was typed to six decimals


@pytest.mark.slow
def test_balls_that_nearly_touch_get_a_valid_coarse_mesh():
    mesh = sa.Domain.from_file(DOMAINS / "survey" / "ball_pack.geo").inner
    rule = simplex.quadrature(3, 15)
    assert mesh.integration_weights(rule).sum() == pytest.approx(8 - 32 / 3 * np.pi * 0.45**3, 1e-5)
    assert mesh.cell_count < 2000


def test_an_outlet_by_its_plane():
    channel = sa.Domain.from_arrays(*grid(4, 2, width=2))
    result = sa.adapt(channel, 3, open=["x=min", "X = 2"])
    assert result.eigenvalues == pytest.approx(exact("open_channel", 3), rel=1e-6)
    assert list(result.spectrum.domain.tags.values()) == ["x=min", "x=2"]
    for plane, cause in (
        ("x=1", "no part of the boundary"),
        ("z=max", "3D"),
        ("y=top", "min, max"),
    ):
        with pytest.raises(sa.InputError, match=cause):
            sa.solve(channel, open=plane)


@pytest.mark.slow
def test_an_open_pipe_from_a_step_file(tmp_path):
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 5, 2)
    gmsh.model.occ.synchronize()
    gmsh.write(str(tmp_path / "pipe.step"))
    gmsh.finalize()
    pipe = sa.Domain.from_file(tmp_path / "pipe.step")
    result = sa.adapt(pipe, open=["z=min", "z=max"], viscosity=3, tol=1e-6)
    # The flow along the axis is J_0(j r/R), which decays at the rate ν (j/R)².
    assert result.eigenvalues == pytest.approx(3 * (jn_zeros(0, 1) / 2) ** 2, rel=1e-6)
