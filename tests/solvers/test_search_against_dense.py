"""On a small mesh, `stability` gives the rightmost eigenvalues of a dense solve by LAPACK."""

import numpy as np
import pytest
from support import as_given, builtin, grid

import stokes_afem as sa
from stokes_afem.discretisation.hybridisation import States, per_component
from stokes_afem.problems.stability import StabilityProblem

KINDS = "lid", "stirred", "jet", "shear", "mirrored", "3D"
SEEDS = 0, 4, 5, 10, 18, 20, 27, 28, 35, 55, 56, 69
"""Every kind is among these, as are growing fast waves and nearly equal growth rates."""


def waves(random, n):
    """A random force of a few Fourier modes."""
    numbers, phases = random.uniform(-7, 7, (4, n)), random.uniform(0, 7, (4, 1))
    sizes = random.normal(size=(n, 4))
    return lambda x: sizes @ np.sin(numbers @ x[:n] + phases)


def drawn(seed):
    """A domain and `stability`'s keywords. Reynolds numbers go from tens to about a thousand."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    width = random.uniform(1, 2)
    points, cells = grid(4, 3, width)
    points[:, 1] += 0.3 * points[:, 1] * (1 - points[:, 1]) * random.uniform(-1, 1)
    domain = sa.Domain.from_arrays(points, cells, periodic="x" if kind == "shear" else None)
    options = {"modes": int(random.choice([1, 1, 2, 3, 6])), "degree": int(random.integers(3, 5))}
    viscosity, force = 10 ** random.uniform(-2.7, -1.7), waves(random, 2)
    if kind == "lid":
        lid = f"16*(x/{width})^2*(1-x/{width})^2"
        options["velocity"] = {"y=max": f"({lid}, 0)", "y=min": f"({random.normal()}*{lid}, 0)"}
    elif kind == "stirred":
        options |= {"force": force, "slip": {"y=min": 10 ** random.uniform(-2, 1)}}
        viscosity *= 3
    elif kind == "jet":
        jet = f"sin(pi*y)^{random.choice([2, 4, 6])}"
        inflow = f"({jet}, {random.uniform(-0.4, 0.4)}*{jet})"
        options |= {"velocity": {"x=min": inflow}, "open": "x=max"}
    elif kind == "shear":
        options["force"] = f"({viscosity}*(40*sin({random.uniform(5, 10)}*y) + 8), 0)"
    elif kind == "mirrored":
        options |= {"force": force, "antisymmetry": "y=min"}
        viscosity *= 3
    else:
        domain, viscosity = builtin("cube"), 5 * viscosity
        options |= {"force": waves(random, 3), "degree": 1, "symmetry": "z=min"}
    return as_given(domain), options | {"viscosity": viscosity}


def dense_eigenvalues(equations, flow, shift):
    """Those of (A + sM) u = 0 in the user's units, with no condensation or Krylov space."""
    system, zeros = equations.mode_system, equations.zeros()
    ends = np.cumsum([system.unknowns.size, *(part.size for part in zeros[1:])])
    size, unit = ends[-1], equations.stokes.eigenvalue_unit
    trace, *parts = np.split(np.eye(size), ends[:-1])
    parts = [part.reshape(len(zeros.trace), -1, size) for part in parts]
    states = States(system.gather(trace), *parts)
    applied = equations.jacobian_times(equations.linearised(flow), states)
    rows = [system.assemble(applied.trace), *(part.reshape(-1, size) for part in applied[1:])]
    matrix, mass, velocity = np.vstack(rows), np.zeros((size, size)), slice(ends[2], None)
    mass[velocity] = per_component(equations.masses, states.velocity).reshape(-1, size)
    # No equation holds a closed domain's mean pressure, or what a mirror plane removes from û.
    matrix[range(ends[1]), range(ends[1])] += 1e-12
    inverse = np.linalg.solve(matrix + shift / unit * mass, mass[:, velocity])[velocity]
    inverted = np.linalg.eigvals(inverse) / unit
    values = shift - 1 / inverted[np.abs(inverted) > 1e-3 / shift]
    return values[values.imag >= 0]


@pytest.mark.parametrize("seed", [15, *(pytest.param(x, marks=pytest.mark.slow) for x in SEEDS)])
def test_the_search_misses_no_rightmost_eigenvalue(seed, monkeypatch):
    steady, flows = StabilityProblem.steady, []

    def recorded(problem, step):
        flows.append(steady(problem, step))
        return flows[-1]

    monkeypatch.setattr(StabilityProblem, "steady", recorded)
    domain, options = drawn(seed)
    result = sa.stability(domain, **options, max_levels=1)
    dense = dense_eigenvalues(*flows[-1], result.band)
    rightmost = dense[np.argsort(-dense.real)][: options["modes"]]
    assert result.eigenvalues == pytest.approx(rightmost, rel=1e-6)
