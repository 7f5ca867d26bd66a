"""Unsteady Stokes flow in a square by modal expansion, checked against time stepping.

With u(0) = u₀ and no force, u(t) = Σ (u₀, u_j) exp(−λ_j t) u_j.
"""

from collections.abc import Iterator

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

import stokes_afem as sa

MODES, STEP, STEPS, REPORT_EVERY = 40, 1e-4, 500, 100


def initial_velocity(x: np.ndarray) -> np.ndarray:
    """The curl of ψ = a(x) b(y), an eddy off the centre."""
    a, b = np.polynomial.Polynomial([0, 0, 0, 1, -2, 1]), np.polynomial.Polynomial([0, 0, 1, -2, 1])
    return 100 * np.array([a(x[0]) * b.deriv()(x[1]), -a.deriv()(x[0]) * b(x[1])])


def time_stepping(mesh: dolfinx.mesh.Mesh) -> Iterator[tuple[float, dolfinx.fem.Function]]:
    """Taylor–Hood elements of degree 3, with Crank–Nicolson steps."""
    parts = [
        basix.ufl.element("P", "triangle", 3, shape=(2,)),
        basix.ufl.element("P", "triangle", 2),
    ]
    space = dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element(parts))
    state = dolfinx.fem.Function(space)
    state.sub(0).interpolate(initial_velocity)
    (u, p), (v, q), old = ufl.TrialFunctions(space), ufl.TestFunctions(space), ufl.split(state)[0]
    residual = ufl.inner(u - old, v) / STEP + ufl.inner(ufl.grad(u + old), ufl.grad(v)) / 2
    residual -= p * ufl.div(v) + q * ufl.div(u) + 1e-10 * p * q
    left, right = dolfinx.fem.form(list(ufl.system(residual * ufl.dx)))

    mesh.topology.create_connectivity(1, 2)
    walls = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    velocities = space.sub(0).collapse()[0]
    fixed = dolfinx.fem.locate_dofs_topological((space.sub(0), velocities), 1, walls)
    no_slip = dolfinx.fem.dirichletbc(dolfinx.fem.Function(velocities), fixed, space.sub(0))
    matrix = dolfinx.fem.petsc.assemble_matrix(left, [no_slip])
    matrix.assemble()
    solver = PETSc.PC().create(mesh.comm)
    solver.setOperators(matrix)
    solver.setType("lu")
    solver.setFactorSolverType("mumps")

    load = dolfinx.fem.Function(space)
    for step in range(1, STEPS + 1):
        load.x.array[:] = 0
        dolfinx.fem.assemble_vector(load.x.array, right)
        load.x.scatter_reverse(dolfinx.la.InsertMode.add)
        no_slip.set(load.x.array)
        solver.apply(load.x.petsc_vec, state.x.petsc_vec)
        state.x.scatter_forward()
        if step % REPORT_EVERY == 0:
            yield step * STEP, state.sub(0).collapse()
    solver.destroy()
    matrix.destroy()


def norm(field: ufl.core.expr.Expr) -> float:
    square = dolfinx.fem.assemble_scalar(dolfinx.fem.form(ufl.inner(field, field) * ufl.dx))
    return np.sqrt(MPI.COMM_WORLD.allreduce(square))


spectrum = sa.adapt(sa.domains.square(), modes=MODES, tol=1e-6).spectrum
amplitudes = spectrum.project(initial_velocity)

PETSc.Sys.Print("    t   ‖u‖ by modes   by time steps   relative difference")
basis = None
for time, stepped in time_stepping(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)):
    if basis is None:
        expansion = dolfinx.fem.Function(stepped.function_space)
        basis = np.array([mode.interpolate(expansion.function_space).x.array for mode in spectrum])
    decayed = amplitudes * np.exp(-spectrum.eigenvalues * time)
    expansion.x.array[:] = decayed @ basis
    size, difference = norm(stepped), norm(expansion - stepped)
    PETSc.Sys.Print(
        f"{time:5.2f} {np.linalg.norm(decayed):14.7f} {size:15.7f} {difference / size:21.1e}"
    )
