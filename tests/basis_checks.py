"""Errors of the convection tensor against other ways to get it. As a script: on several ranks."""

import json
import sys

from mpi4py import MPI

import numpy as np
import scipy.special
from support import builtin, grid

import stokes_afem as sa

QUADRILATERAL = np.array([(0, 0), (1.4, 0), (1.2, 1), (0, 0.9)])


def by_quadrature(velocities, gradients, weights):
    """From (modes, points, a) values of u_a and (modes, points, a, b) of ∂u_a/∂x_b."""
    return np.einsum(
        "p,ipa,jpb,kpab->ijk", weights, velocities, velocities, gradients, optimize=True
    )


def relative_error(computed, expected):
    return float(np.abs(computed - expected).max() / np.abs(expected).max())


def gauss(count, length):
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) * length / 2, weights * length / 2


def error_against_closed_form(spectrum, points, weights, velocities, gradients):
    """The computed modes are an orthogonal mix of the exact ones within each eigenspace."""
    mix = np.einsum("ipa,jpa,p->ij", spectrum.evaluate(points).velocity, velocities, weights)
    mix *= np.isclose(*np.meshgrid(spectrum.eigenvalues, spectrum.eigenvalues), rtol=1e-5)
    left, _, right = np.linalg.svd(mix)
    exact = by_quadrature(velocities, gradients, weights)
    expected = np.einsum("abc,ia,jb,kc->ijk", exact, *[left @ right] * 3, optimize=True)
    return relative_error(spectrum.convection(), expected)


def disk():
    """ψ = (J_m(κr) − J_m(κ) r^m) cos mθ or sin mθ with J_m+1(κ) = 0, and u = (∂_y ψ, −∂_x ψ)."""
    count = 10
    (radii, radial_weights), angles = gauss(20, 1), np.linspace(0, 2 * np.pi, 24, endpoint=False)
    z = np.outer(radii, np.exp(1j * angles)).ravel()
    weights = np.repeat(radii * radial_weights, len(angles)) * 2 * np.pi / len(angles)

    def derivative(m, root, dx, dy):
        """With W_m = J_m(κr) e^imθ: ∂_x W_m = κ(W_m−1 − W_m+1)/2, ∂_y W_m = iκ(W_m−1 + W_m+1)/2."""
        factors = np.ones(1)
        for step in [(1, 0, -1)] * dx + [(1j, 0, 1j)] * dy:
            factors = np.convolve(factors, step) * root / 2
        orders = np.arange(m - dx - dy, m + dx + dy + 1)[:, None]
        waves = scipy.special.jv(orders, root * abs(z)) * np.exp(1j * orders * np.angle(z))
        harmonic = np.polynomial.Polynomial.basis(m).deriv(dx + dy)(z) * 1j**dy
        return factors @ waves - scipy.special.jv(m, root) * harmonic

    roots = sorted((root, m) for m in range(6) for root in scipy.special.jn_zeros(m + 1, 3))
    velocities, gradients = [], []
    for root, m in roots:
        x, y, xx, xy, yy = (
            derivative(m, root, *orders) for orders in [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
        )
        for part in (np.real, np.imag)[: 1 + (m > 0)]:
            u = part([y, -x])
            norm = np.sqrt((u**2 @ weights).sum())
            velocities.append(u.T / norm)
            gradients.append(part([[xy, yy], [-xx, -xy]]).transpose(2, 0, 1) / norm)
    spectrum = sa.adapt(builtin("disk"), count, tol=1e-8).spectrum
    points = np.column_stack([z.real, z.imag])
    exact = np.array(velocities[:count]), np.array(gradients[:count])
    return error_against_closed_form(spectrum, points, weights, *exact)


def rectangle():
    """With symmetry all round, ψ = sin αx sin βy for α = mπ/a and β = nπ/b, and λ = α² + β²."""
    count, (a, b) = 12, (1.5, 1.0)
    (x, x_weights), (y, y_weights) = gauss(30, a), gauss(30, b)
    x, y = (t.ravel() for t in np.meshgrid(x, y))
    weights = np.outer(y_weights, x_weights).ravel()
    waves = [(m * np.pi / a, n * np.pi / b) for m in range(1, 9) for n in range(1, 9)]
    velocities, gradients = [], []
    for alpha, beta in sorted(waves, key=np.linalg.norm)[:count]:
        sx, cx, sy, cy = np.sin(alpha * x), np.cos(alpha * x), np.sin(beta * y), np.cos(beta * y)
        norm = np.hypot(alpha, beta) * np.sqrt(a * b) / 2
        mixed = alpha * beta * cx * cy
        velocities.append(np.array([beta * sx * cy, -alpha * cx * sy]).T / norm)
        gradient = [[mixed, -(beta**2) * sx * sy], [alpha**2 * sx * sy, -mixed]]
        gradients.append(np.transpose(gradient, (2, 0, 1)) / norm)
    domain = sa.Domain.from_polygon([(0, 0), (a, 0), (a, b), (0, b)])
    spectrum = sa.adapt(domain, count, tol=1e-8, symmetry=[1, 2, 3, 4]).spectrum
    exact = np.array(velocities), np.array(gradients)
    return error_against_closed_form(spectrum, np.column_stack([x, y]), weights, *exact)


def outlet():
    """Of two cells, so that a third rank has none. Numbers that no choice of signs changes."""
    points, cells = grid(1, 1, 3.0, 2.0)
    domain = sa.Domain.from_arrays(points, cells, {"exit": [(1, 3)]})
    spectrum = sa.solve(domain, 4, degree=6, open="exit")
    amplitudes = np.arange(1.0, 5)
    own_points = [(0.5, 0.3)] * (1 + MPI.COMM_WORLD.rank)
    return [
        *np.abs(spectrum.convection()).ravel(),
        *spectrum.project(spectrum.combine(amplitudes)),
        *np.abs(spectrum.evaluate(own_points).velocity[:, -1]).ravel(),
    ]


if __name__ == "__main__":
    figures = {name: globals()[name]() for name in sys.argv[1:]}
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        print(json.dumps(figures))
