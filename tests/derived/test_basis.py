"""The modes as a Galerkin basis: the convection tensor, and all modes at once."""

import dataclasses
import json

import basis_checks
import basix
import dolfinx
import numpy as np
import pytest
import scipy.special
import ufl
from basis_checks import QUADRILATERAL, by_quadrature, relative_error
from support import ROOT, builtin, exact, output_of, python

import stokes_afem as sa


@pytest.fixture(scope="module")
def spectrum():
    return sa.adapt(sa.Domain.from_polygon(QUADRILATERAL), 10, tol=1e-7).spectrum


def by_definition(spectrum, viscosity=1.0):
    """((u_j·∇)u_k, u_i) with ∇u = (σ + pI)/ν, from DOLFINx's values of the fields."""
    mesh, n = spectrum.domain.mesh, spectrum.domain.dim
    degree = spectrum[0].pseudostress.function_space.ufl_element().degree
    points, weights = basix.make_quadrature(mesh.basix_cell(), 3 * degree)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    edges = corners[:, 1:] - corners[:, :1]
    x = (corners[:, :1] + points @ edges).reshape(-1, 3)
    cells = np.repeat(np.arange(len(corners), dtype=np.int32), len(points))
    u, stress, p = (
        np.array([getattr(mode, name).eval(x, cells) for mode in spectrum])
        for name in ("velocity", "pseudostress", "pressure")
    )
    gradients = (stress.reshape(*u.shape, n) + p[..., None] * np.eye(n)) / viscosity
    return by_quadrature(
        u, gradients, np.outer(abs(np.linalg.det(edges[..., :n])), weights).ravel()
    )


def test_a_closed_domains_tensor_is_skew_and_meets_its_definition(spectrum):
    tensor = spectrum.convection()
    assert tensor.shape == (10, 10, 10)
    assert (tensor == -tensor.transpose(2, 1, 0)).all()
    assert relative_error(tensor, by_definition(spectrum)) < 1e-5


def test_the_tensor_of_a_rectangle_with_symmetry_all_round():
    assert basis_checks.rectangle() < 1e-6


def test_the_tensor_of_the_disks_bessel_modes():
    assert basis_checks.disk() < 1e-6


@pytest.mark.slow
def test_the_tensor_of_the_balls_three_rotations():
    """u_a = f(r) e_a × x with f = j₁(κr)/r gives C = ± ε (4π/3) ∫ f³ r⁴ dr, in any basis."""
    spectrum = sa.adapt(builtin("ball"), 3, tol=1e-6).spectrum
    radii, weights = basis_checks.gauss(30, 1)
    f = scipy.special.spherical_jn(1, np.sqrt(exact("ball")[0]) * radii) / radii
    weights = weights * radii**4 * 4 * np.pi / 3
    size = weights @ f**3 / (2 * weights @ f**2) ** 1.5
    permutation = np.cross(np.eye(3)[:, None], np.eye(3))
    tensor = spectrum.convection()
    assert tensor * np.sign(tensor[0, 1, 2]) == pytest.approx(size * permutation, abs=2e-5)


@pytest.mark.parametrize("scheme", [{}, {"family": "BDM", "formulation": "reduced"}])
def test_the_tensor_with_an_outlet_in_other_units(scheme):
    domain = sa.Domain.from_polygon(0.01 * QUADRILATERAL + 5)
    spectrum = sa.adapt(domain, 4, tol=1e-5, viscosity=1e-3, open=2, **scheme).spectrum
    tensor = spectrum.convection()
    assert relative_error(tensor, by_definition(spectrum, 1e-3)) < 3e-4
    assert relative_error(tensor, -tensor.transpose(2, 1, 0)) > 0.1


@pytest.mark.parametrize(
    ("outlets", "degree"), [("exit", 4), pytest.param(None, 6, marks=pytest.mark.slow)]
)
def test_the_tensor_in_3d(outlets, degree):
    corners = [(0, 0, 0), (3, 0, 0), (1, 2.5, 0), (1, 1, 2)]
    domain = sa.refine(sa.Domain.from_arrays(corners, [(0, 1, 2, 3)], {"exit": [(1, 2, 3)]}))
    spectrum = sa.solve(sa.refine(domain), 4, degree=degree, open=outlets)
    assert relative_error(spectrum.convection(), by_definition(spectrum)) < 1e-3


def test_the_lowest_degrees_tensor_converges_like_its_eigenvalues(spectrum):
    domain, errors = sa.refine(sa.Domain.from_polygon(QUADRILATERAL)), []
    for _ in range(2):
        domain = sa.refine(domain)
        tensor = sa.solve(domain, 4).convection()
        errors.append(relative_error(abs(tensor), abs(spectrum.convection()[:4, :4, :4])))
    assert errors[1] < min(errors[0] / 3, 0.02)


@pytest.mark.slow
def test_the_tensor_against_a_dolfinx_form_on_curved_cells_with_an_outlet():
    domain = sa.Domain.from_file(ROOT / "meshes" / "cylinder_channel.geo")
    spectrum = sa.adapt(domain, 12, tol=1e-8, open="outlet").spectrum
    a, b, c = np.random.default_rng(0).normal(size=(3, 12))
    u, v, w = map(spectrum.combine, (a, b, c))
    form = dolfinx.fem.form(ufl.inner(ufl.grad(w) * v, u) * ufl.dx(degree=20))
    assert spectrum.convection() @ c @ b @ a == pytest.approx(
        dolfinx.fem.assemble_scalar(form), rel=1e-4
    )


def on_ranks(ranks, *checks):
    return json.loads(output_of(python(ROOT / "tests" / "basis_checks.py", *checks, ranks=ranks)))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_basis_does_not_depend_on_the_ranks(ranks):
    figures = on_ranks(ranks, "rectangle", "outlet")
    assert figures["rectangle"] < 1e-6
    assert figures["outlet"] == pytest.approx(basis_checks.outlet(), abs=1e-7)


@pytest.mark.slow
def test_the_disks_tensor_on_two_ranks():
    assert on_ranks(2, "disk")["disk"] < 1e-6


def test_a_tensor_that_cannot_fit_is_refused():
    few = sa.solve(builtin("square"))
    count = 50_000  # a petabyte, which no machine has
    inner = dataclasses.replace(few.inner, wanted=count, fields=[few.inner.fields[0]] * count)
    with pytest.raises(sa.InputError, match=r"50,000 modes needs 1,000,00\d\.\d GB"):
        sa.Spectrum(few.domain, inner).convection()


def test_all_modes_at_once_are_the_modes_one_by_one(spectrum):
    points = np.random.default_rng(0).uniform(-0.1, 1.3, (40, 2))
    values = spectrum.evaluate(points)
    assert 0 < values.inside.sum() < 40
    for mode, velocity, pressure in zip(spectrum, values.velocity, values.pressure, strict=True):
        alone = mode.evaluate(points)
        assert velocity == pytest.approx(alone.velocity, nan_ok=True)
        assert pressure == pytest.approx(alone.pressure, nan_ok=True)
    assert spectrum.evaluate([]).velocity.shape == (10, 0, 2)
    with pytest.raises(sa.InputError, match="shape"):
        spectrum.evaluate([[1.0]])


def test_projection_undoes_combination(spectrum):
    amplitudes = np.arange(10) - 3
    field = spectrum.combine(amplitudes)
    assert field.function_space is spectrum[0].velocity.function_space
    assert spectrum.project(field) == pytest.approx(amplitudes, abs=1e-7)


@pytest.mark.parametrize(
    ("amplitudes", "cause"),
    [
        ([1.0] * 9, r"shape \(10,\)"),
        (1.0, "shape"),
        ([np.nan] * 10, "finite"),
        ([1j] * 10, "real"),
        (None, "numbers"),
        ([1, [2, 3]], "numbers"),
    ],
)
def test_bad_amplitudes_are_refused(spectrum, amplitudes, cause):
    with pytest.raises(sa.InputError, match=cause):
        spectrum.combine(amplitudes)
