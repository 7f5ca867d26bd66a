"""Inlets, given velocities, pressures and forces, against closed forms."""

import json

import numpy as np
import pytest
from support import DATA, grid

import stokes_afem as sa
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
