"""`flow` on a given mesh solves the same discrete problem as its plain statement in UFL."""

from mpi4py import MPI

import dolfinx
import flow_in_ufl
import numpy as np
import pytest

import stokes_afem as sa

VISCOSITY, PRESSURE = 0.05, 0.3


def velocity(x, n):
    """A slanted inflow at x = 0, which vanishes on the walls."""
    profile = (1 - x[0]) * 4 * x[1] * (1 - x[1]) * (1 if n == 2 else 4 * x[2] * (1 - x[2]))
    return [profile, 0.4 * profile, -0.3 * profile][:n]


def force(x, n):
    return [1 - 3 * x[1], 2 * x[0] * x[1], x[0] - x[1]][:n]


def distorted_mesh(n):
    if n == 2:
        mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    else:
        mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 1)
    x = mesh.geometry.x
    x += 0.3 * x * (1 - x) * np.random.default_rng(0).uniform(-1, 1, x.shape)
    return mesh


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "degree", "family", "formulation"),
    [(2, 3, "RT", "full"), (2, 1, "BDM", "reduced"), (3, 2, "RT", "full")],
)
def test_the_discrete_flow_is_that_of_the_forms(n, degree, family, formulation):
    mesh, scheme = (
        distorted_mesh(n),
        {"degree": degree, "family": family, "formulation": formulation},
    )
    inflow, load = (lambda x: velocity(x, n)), (lambda x: force(x, n))
    u, p, rate = flow_in_ufl.solve(
        mesh, **scheme, viscosity=VISCOSITY, velocity=inflow, pressure=PRESSURE, force=load
    )
    drives = {"velocity": {"x=min": inflow}, "pressure": {"x=max": PRESSURE}, "force": load}
    options = drives | scheme | {"viscosity": VISCOSITY, "tol": 1e-10, "max_levels": 1}
    domain = sa.Domain.from_dolfinx(mesh)
    flow, creeping = (sa.flow(domain, **options, creeping=x) for x in (False, True))

    corners = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    points = (np.random.default_rng(1).dirichlet(np.ones(n + 1), 10) @ corners).reshape(-1, 3)
    cells = np.arange(len(corners), dtype=np.int32).repeat(10)
    values = flow.evaluate(points[:, :n])
    assert values.velocity == pytest.approx(u.collapse().eval(points, cells), abs=1e-9)
    assert values.pressure == pytest.approx(p.collapse().eval(points, cells)[:, 0], abs=1e-9)
    assert flow.boundaries["x=max"]["flow_rate"] == pytest.approx(rate, abs=1e-9)
    # Convection matters here, so the agreement is not that of the Stokes part alone.
    assert np.abs(values.velocity - creeping.evaluate(points[:, :n]).velocity).max() > 0.1
