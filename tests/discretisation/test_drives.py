"""Inlets, given velocities, pressures and forces, against closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import DATA, ROOT, grid, output_of, python

import stokes_afem as sa
from stokes_afem.discretisation.conditions import Conditions
from stokes_afem.discretisation.drives import Drives
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.mesh import simplex


def rectangle(nx=3, ny=3, width=3.0, height=2.0, **options):
    return sa.Domain.from_arrays(*grid(nx, ny, width, height), **options)


def driven(domain, symmetry=None, slip=None, **given):
    mesh, drives = Drives.checked(domain.inner, **given)
    stokes = DiscreteStokes.checked(mesh, "RT", 1, "reduced", 1.0, drives.openings, symmetry, slip)
    drives.require_well_posed(stokes)
    return stokes, drives


def sampled(stokes, drives, tag, degree=4):
    """Points, velocities and weighted outward normals on a tag."""
    mesh = stokes.mesh
    points, weights = simplex.quadrature(mesh.dim - 1, 30)
    flags = mesh.tags.labels_with(drives.named[tag])[mesh.facet_labels]
    values = drives.velocities(stokes, degree)(points)[flags[mesh.facet_labels > 0]]
    vectors = mesh.area_vectors(points, flags) * weights[:, None] * mesh.box.unit ** (mesh.dim - 1)
    return mesh.box.in_user_units(mesh.map_facet_points(points, flags)).T, values.T, vectors.T


@pytest.mark.parametrize(
    ("sides", "profile"),
    [
        ({}, lambda y: 1.5 * y * (2 - y)),
        ({"symmetry": "y=max"}, lambda y: 0.375 * y * (4 - y)),
        ({"symmetry": ["y=min", "y=max"]}, np.ones_like),
        ({"slip": {"y=min": 0.5, "y=max": 0.5}}, lambda y: 0.6 * (y * (2 - y) + 1)),
    ],
)
@pytest.mark.parametrize("degree", [1, 16])
def test_the_profile_of_a_channel(sides, profile, degree):
    problem = driven(rectangle(), inlet=[("x=min", "3")], open="x=max", **sides)
    (_, y), (u, v), _ = sampled(*problem, "x=min", degree)
    assert u == pytest.approx(3 * profile(y), abs=1e-10)
    assert v == pytest.approx(0, abs=1e-14)


def test_the_profile_of_a_duct():
    duct = sa.Domain.from_file(DATA / "flows" / "duct.geo")
    stokes, drives = driven(duct, inlet={"x=min": 2}, open="x=max")
    (_, y, z), u, normals = sampled(stokes, drives, "x=min", 11)
    odd = np.arange(1, 400, 2)
    amplitudes = 1 / (np.outer(odd, odd) * np.add.outer(odd**2, odd**2))
    mean = (2 / np.pi / odd) @ amplitudes @ (2 / np.pi / odd)
    along_y, along_z = (np.sin(np.pi * np.outer(x, odd)) for x in (y, z))
    assert u[0].ravel() == pytest.approx(
        2 * (along_y @ amplitudes * along_z).sum(1) / mean, abs=2e-3
    )
    assert (u * normals).sum() == pytest.approx(-2, rel=1e-13)
    assert drives.reynolds_scales(stokes, 7.0) == pytest.approx((2, 1))


def test_pressures_forces_and_the_description():
    stokes, drives = driven(
        rectangle(),
        pressure={"x = min": 4},
        open="x=max",
        velocity={"y=max": ["x^2", 0]},
        force=lambda x: [x[1], -1],
    )
    mesh, middle = stokes.mesh, np.full((1, 2), 1 / 3)
    x = mesh.box.in_user_units(mesh.map_facet_points(middle[:, :1], mesh.facet_labels > 0))[:, 0, 0]
    assert drives.pressures(mesh).tolist() == (4 * (x < 1e-9)).tolist()
    y = mesh.box.in_user_units(mesh.map_points(middle))[..., 1]
    assert drives.forces(mesh, middle) == pytest.approx(np.dstack([y, -np.ones_like(y)]))
    assert set(drives.named) == {"x = min", "x=max", "y=max"}
    assert json.loads(json.dumps(drives.description)) == drives.description
    assert drives.reynolds_scales(stokes, 7.0) == pytest.approx((9, 3))


def test_two_callables_have_two_descriptions():
    def described(sign):
        return driven(rectangle(), force=lambda x: [sign * x[1], 0])[1].description

    assert described(1) == described(1) != described(-1)


def test_a_formula_has_a_value_on_the_rim_of_its_domain():
    points, cells = grid(3, 3, 0.3, 0.41)
    domain = sa.Domain.from_arrays(points + 0.1, cells)
    given = {"x=min": "(sqrt((y - 0.1) * (0.51 - y) - 1e-17), 0)"}
    stokes, drives = driven(domain, velocity=given, open="x=max")
    speeds = drives.velocities(stokes, 1)(np.array([[0.0], [1.0]]))[..., 0]
    assert np.sort(speeds[speeds != 0]) == pytest.approx([0.41 * 2**0.5 / 3] * 4)


def test_each_opening_of_a_turned_inlet_has_its_own_profile():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    corners = np.array([(0, 0), (4, 0), (4, 1), (4, 4), (2, 4), (2, 2), (0, 2)])
    domain = sa.Domain.from_polygon(corners @ turn, sides={"in": [3, 6]})
    stokes, drives = driven(domain, inlet={"in": 2}, open=2)
    points, values, _ = sampled(stokes, drives, "in")
    (x, y), (u, v) = np.tensordot(turn, points, 1), np.tensordot(turn, values, 1)
    assert u == pytest.approx(np.where(x < 1, 3 * y * (2 - y), 0), abs=1e-12)
    assert v == pytest.approx(np.where(x > 1, -3 * (x - 2) * (4 - x), 0), abs=1e-12)
    assert drives.reynolds_scales(stokes, 7.0) == pytest.approx((2, 2))


def solid(tmp_path, shape, **options):
    (path := tmp_path / "solid.geo").write_text(f'SetFactory("OpenCASCADE");\n{shape}\n')
    return sa.Domain.from_file(path, **options)


@pytest.mark.slow
@pytest.mark.parametrize("length", [0, 0.25])
def test_the_profile_of_a_turned_pipe(tmp_path, monkeypatch, length):
    monkeypatch.setattr("stokes_afem.discretisation.inlets._DENSE", 0)
    pipe = "Cylinder(1) = {0, 0, 0, 1, 2, 2, 1}; Physical Volume(1) = {1};"
    pipe += "".join(f"Physical Surface({k}) = {{{k}}};" for k in (1, 2, 3))
    stokes, drives = driven(solid(tmp_path, pipe), inlet={3: 1}, open=2)
    # A curved slip wall is refused, but has a closed form that tests the rim's measure.
    stokes = replace(stokes, conditions=Conditions((2,), slip=((1, length),) if length else ()))
    x, u, normals = sampled(stokes, drives, "3", 8)
    speeds = (1 - (x**2).sum(0) + 2 * length) / (0.5 + 2 * length)
    assert u == pytest.approx(np.multiply.outer(np.array([1, 2, 2]) / 3, speeds), abs=1e-4)
    assert (u * normals).sum() == pytest.approx(-np.linalg.norm(normals, axis=0).sum(), rel=1e-13)
    assert drives.reynolds_scales(stokes, 7.0) == pytest.approx((1, 2), rel=1e-4)


@pytest.mark.slow
def test_an_inlet_is_joined_across_periodic_sides(tmp_path):
    slab = solid(tmp_path, "Box(1) = {0, 0, 0, 2, 1, 1};", periodic="z")
    (_, y, _), u, _ = sampled(*driven(slab, inlet={"x=min": 1}, open="x=max"), "x=min")
    assert u[0] == pytest.approx(6 * y * (1 - y), abs=1e-11)


KOVASZNAY = "(1 - exp(-x) * cos(2*pi*y), -exp(-x) * sin(2*pi*y) / (2*pi))"
SIDES = ["x=min", "x=max", "y=min", "y=max"]


@pytest.mark.parametrize(
    "given",
    [
        {"velocity": dict.fromkeys(SIDES, KOVASZNAY)},
        {"inlet": {"x=min": 1}, "velocity": {"x=max": "(4/pi * sqrt(1 - (y/0.85 - 1)^2), 0)"}},
        {"inlet": {"x=min": 1, "x=max": -1}},
        {"velocity": {"y=max": (1, 0)}, "slip": {"y=min": 1}, "body": ["y=min", "y=max"]},
    ],
)
def test_a_balanced_closed_flow_is_accepted(given):
    driven(rectangle(1, 1, 3.0, 1.7), **given)[1].require_a_drive()


def test_rounding_is_no_leak_and_no_speed():
    given = dict.fromkeys(SIDES, "(sin(pi*x) * sin(pi*y/2), 0)")
    stokes, drives = driven(rectangle(), velocity=given, force=(1, 0))
    assert drives.reynolds_scales(stokes, 7.0)[0] == 7


def test_a_turning_wall_is_accepted_and_gives_the_scales():
    angles = np.cumsum(np.tile([0.3, 0.7], 8)) * np.pi / 4
    polygon = sa.Domain.from_polygon(
        np.column_stack([np.cos(angles), np.sin(angles)]), sides={"rim": list(range(16))}
    )
    driven(polygon, velocity={"rim": "(-y * exp(x), x * exp(x))"})
    couette = sa.Domain.from_file(DATA / "flows" / "couette.geo")
    stokes, drives = driven(couette, velocity={"rotor": "(-3*y, 3*x)"})
    assert drives.reynolds_scales(stokes, 7.0) == pytest.approx((3, 2), rel=1e-5)


def test_the_scales_of_a_body_and_of_a_channel():
    cylinder = sa.Domain.from_file(DATA / "flows" / "cylinder.geo")
    given = {"inlet": "(6*y*(0.41 - y)/0.41^2, 0)", "body": "(90*(0.2 - y), 90*(x - 0.2))"}
    stokes, drives = driven(cylinder, velocity=given, open="outlet", body="body")
    assert drives.reynolds_scales(stokes, 7.0) == pytest.approx((1, 0.1), rel=1e-5)
    stokes, drives = driven(rectangle(), pressure={"x=min": 1}, open="x=max")
    assert drives.reynolds_scales(stokes, 7.0) == pytest.approx((7, 2))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "nothing drives"),
        ({"pressure": {"x=min": 2, "x=max": 2}, "force": (0, 0)}, "nothing drives"),
        ({"inlet": {"x=min": 0}, "velocity": {"y=max": "(0*x, 0)"}}, "nothing drives"),
        ({"inlet": {"x=min": 1}}, "net flow of 2 enters with no way out"),
        ({"inlet": {"x=min": 1, "x=max": -1.0001}}, "net flow of 0.0002 leaves"),
        ({"velocity": {"y=max": (1, -1e-4)}}, "no way out"),
        ({"inlet": {"x=min": 1}, "velocity": {"x=0": (1, 0)}}, "x=min and x=0 are given two"),
        ({"pressure": {"x=min": 1}, "open": "x=min"}, "two different conditions"),
        ({"inlet": {"x=min": 1}, "symmetry": "x=min"}, "two different conditions"),
        ({"velocity": {"x=min": (0, 1)}, "slip": {"x=min": 1}}, "two different conditions"),
        ({"body": "x=max", "open": "x=max"}, "must be a wall"),
        ({"body": "x=max", "symmetry": "x=max"}, "must be a wall"),
        ({"body": "x=max", "inlet": {"x=max": 1}}, "must be a wall"),
        ({"inlet": {"x=min": "fast"}}, "finite number, not 'fast'"),
        ({"pressure": {"x=min": np.nan}}, "finite number"),
        ({"inlet": 1.0}, "must map tags"),
        ({"inlet": {"door": 1}}, "no boundary tag 'door'"),
        ({"velocity": {"y=max": "(sqrt(1 - x), 0)"}}, r"on y=max is not finite at \(.*, 2\)"),
        ({"force": "(9^9^9, 0)"}, "the force is not finite"),
    ],
)
def test_bad_drives_are_refused(given, cause):
    with pytest.raises(sa.InputError, match=cause):
        driven(rectangle(), **given)[1].require_a_drive()


def test_a_bent_inlet_is_refused():
    domain = sa.Domain.from_polygon(
        [(0, 0), (2, 0), (2, 2), (0, 2), (0.01, 1)], sides={"in": [3, 4]}
    )
    with pytest.raises(sa.InputError, match="inlet in is curved or bent"):
        driven(domain, inlet={"in": 1}, open=2)


def test_an_opening_does_not_drain_another_piece():
    points, cells = grid(2, 2)
    pair = sa.Domain.from_arrays(np.vstack([points, points + 2]), np.vstack([cells, cells + 9]))
    with pytest.raises(sa.InputError, match="no way out"):
        driven(pair, inlet={"x=min": 1}, open="x=max")


ON_RANKS = """
from test_drives import *
domain = sa.Domain.from_arrays(*grid(1, 2, 3.0, 2.0))
given = {"velocity": {"y=max": lambda x: [x[0], 0]}, "slip": {"y=min": 1}, "force": "(y, 0)"}
stokes, drives = driven(domain, inlet={"x=min": 1}, open="x=max", body="y=max", **given)
(_, y), (u, _), normals = sampled(stokes, drives, "x=min")
figures = [domain.comm.allreduce((y * u * normals[0]).sum()), *drives.reynolds_scales(stokes, 7)]
try:
    driven(domain, velocity={"y=max": "(sqrt(-x), 0)"})
except sa.InputError:
    if domain.comm.allreduce(1) == domain.comm.rank + 1:
        print(json.dumps([figures, drives.description]))
"""


@pytest.mark.slow
def test_ranks_change_nothing_even_if_one_is_empty():
    folders = [str(ROOT / "tests"), str(ROOT / "tests" / "discretisation")]
    script = f"import stokes_afem, sys; sys.path += {folders}{ON_RANKS}"
    one, five = (json.loads(output_of(python("-c", script, ranks=ranks))) for ranks in (1, 5))
    assert five == [pytest.approx(one[0], rel=1e-12), one[1]]
