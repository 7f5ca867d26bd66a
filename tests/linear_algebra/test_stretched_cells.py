"""The iterative route on wall layers and on the layers round an edge."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from support import output_of, python

import stokes_afem as sa
from stokes_afem.discretisation.hybridisation import HybridSystem
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.linear_algebra import lines, velocity_cycle
from stokes_afem.linear_algebra.multilevel import Multilevel
from stokes_afem.linear_algebra.residuals import linear_residuals
from stokes_afem.problems import eigenvalues


def layered_box(dim, aspect, cells):
    """The unit square or cube, with cells that thin by this factor toward x = 0 and y = 0."""
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(MPI.COMM_SELF, *[cells, cells, 3][:dim])
    if aspect > 1:
        mesh.geometry.x[:, :2] = (aspect ** mesh.geometry.x[:, :2] - 1) / (aspect - 1)
    return sa.Domain.from_dolfinx(mesh)


def iterations_to_converge(domain, degree):
    system = HybridSystem(DiscreteStokes.checked(domain.inner, "RT", degree, "full", 1.0, None))
    load = np.zeros((*system.velocity_shape, 1))
    forces = np.sin(3 * domain.inner.corners.mean(1)[:, ::-1] + 1)
    load[:, : domain.dim, 0] = forces * np.sqrt(system.volumes)[:, None]
    with Multilevel(system) as solver:
        states = solver.improved(load)
        while linear_residuals(system, states).residual > 1e-6:
            states = solver.improved(load, states)
        return sum(solver.iterations)


@pytest.mark.parametrize(("dim", "cells", "degree"), [(2, 16, 0), (2, 16, 2), (3, 10, 1)])
def test_iterations_do_not_grow_with_the_aspect_ratio(monkeypatch, dim, cells, degree):
    mild, extreme = layered_box(dim, 30, cells), layered_box(dim, 1000, cells)
    with_lines = iterations_to_converge(extreme, degree)
    assert with_lines <= iterations_to_converge(mild, degree)
    monkeypatch.setattr(velocity_cycle, "lines", lambda *_: [np.zeros(0, np.int32)])
    assert iterations_to_converge(extreme, degree) > 1.3 * with_lines


def test_lines_are_disjoint_and_bounded(monkeypatch):
    monkeypatch.setattr(lines, "_MOST_FACETS", 10)
    monkeypatch.setattr(lines, "_LEAST_FACETS", 4)
    mesh = layered_box(3, 1000, 8).inner
    found = lines.lines(mesh, mesh.facets.of_cells)
    members = np.concatenate(found)
    assert len(set(members)) == len(members)
    assert max(map(len, found)) < 10 + 4
    largest = mesh.facets.of_cells[np.arange(len(mesh)), mesh.facet_determinants.argmax(0)]
    assert np.isin(largest[mesh.aspect_ratios > 20], members).all()


@pytest.mark.slow
def test_ranks_with_and_without_lines_agree_with_the_direct_route():
    program = """
import itertools
import numpy as np
import stokes_afem as sa

def fan(points, sides):
    return sa.Domain.from_arrays(points, [(*side, len(points) - 1) for side in sides])

square = fan([(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0.01)], [(0, 1), (1, 2), (2, 3), (3, 0)])
tetrahedron = fan([(0, 0, 0), *np.eye(3), (0.3, 0.3, 0.01)], itertools.combinations(range(4), 3))
sliver = fan([(0, 0), (1, 0), (1, 0.02), (0, 0.02)], [(0, 1), (1, 2)])
cases = (square, None, 6), (sliver, None, 6), (sa.refine(tetrahedron), "x=0", 2)
for domain, symmetry, degree in cases:
    values = [
        sa.solve(domain, 2, degree=degree, solver=solver, symmetry=symmetry).eigenvalues
        for solver in ("direct", "iterative")
    ]
    print(np.allclose(*values, rtol=1e-8), end="")
"""
    assert output_of(python("-c", program, ranks=2)) == "True" * 6


def test_a_start_from_the_degree_below_changes_no_eigenvalue(monkeypatch):
    domain, options = layered_box(2, 30, 5), {"degree": 2, "max_levels": 1, "tol": 1e-7}
    expected = sa.adapt(domain, 3, solver="direct", **options).eigenvalues
    degrees, solve = [], eigenvalues.solve_eigenproblem

    def recorded(stokes, *arguments):
        degrees.append(stokes.scheme.degree)
        return solve(stokes, *arguments)

    monkeypatch.setattr(eigenvalues, "_WORTH_NESTING", 0)
    monkeypatch.setattr(eigenvalues, "solve_eigenproblem", recorded)
    result = sa.adapt(domain, 3, solver="iterative", **options)
    assert degrees == [0, 1, 2]
    assert result.eigenvalues == pytest.approx(expected, rel=1e-8)
