"""Decaying Navier–Stokes flow in a closed square: Galerkin models beside time stepping.

With u = Σ a_j u_j, the pressure drops out and da_i/dt = −λ_i a_i − Σ C_ijk a_j a_k.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import scipy.integrate
import ufl
from matplotlib.figure import Figure
from petsc4py import PETSc

import stokes_afem as sa

VISCOSITY, END = 0.005, 1.0
"""The top speed is about 1, so the Reynolds number is about 200."""


def initial_velocity(x: np.ndarray) -> np.ndarray:
    """The curl of ψ = a(x) b(y): two unequal eddies, which drive each other toward a wall."""
    b = np.polynomial.Polynomial([0, 4, -4]) ** 3
    a = b * np.polynomial.Polynomial([-0.45, 1])
    return np.array([a(x[0]) * b.deriv()(x[1]), -a.deriv()(x[0]) * b(x[1])])


def galerkin_model(rates: np.ndarray, tensor: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The amplitudes at the end."""

    def slope(time: float, a: np.ndarray) -> np.ndarray:
        return -rates * a - tensor @ a @ a

    return scipy.integrate.solve_ivp(slope, (0, END), start, rtol=1e-8, atol=1e-10).y[:, -1]


def time_stepping(cells: int, steps: int) -> dolfinx.fem.Function:
    """The velocity at the end, by Taylor–Hood elements of degree 3.

    Viscosity takes Crank–Nicolson steps. Convection acts on a velocity that is extrapolated to
    the middle of the step, so one factorisation serves them all.
    """
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    parts = [
        basix.ufl.element("P", "triangle", 3, shape=(2,)),
        basix.ufl.element("P", "triangle", 2),
    ]
    space = dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element(parts))
    state, middle, load = (dolfinx.fem.Function(space) for _ in range(3))
    state.sub(0).interpolate(initial_velocity)
    (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    old, w = ufl.split(state)[0], ufl.split(middle)[0]
    step = dolfinx.fem.Constant(mesh, END / steps)
    residual = ufl.inner((u - old) / step + ufl.grad(w) * w, v)
    residual += VISCOSITY * ufl.inner(ufl.grad(u + old), ufl.grad(v)) / 2
    residual -= p * ufl.div(v) + q * ufl.div(u) + 1e-10 * p * q  # the last term fixes p's mean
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

    before = state.x.array.copy()
    for _ in range(steps):
        middle.x.array[:] = 1.5 * state.x.array - 0.5 * before
        before = state.x.array.copy()
        load.x.array[:] = 0
        dolfinx.fem.assemble_vector(load.x.array, right)
        load.x.scatter_reverse(dolfinx.la.InsertMode.add)
        no_slip.set(load.x.array)
        solver.apply(load.x.petsc_vec, state.x.petsc_vec)
        state.x.scatter_forward()
    solver.destroy()
    matrix.destroy()
    return state.sub(0).collapse()


def norm(field: ufl.core.expr.Expr) -> float:
    square = dolfinx.fem.assemble_scalar(dolfinx.fem.form(ufl.inner(field, field) * ufl.dx))
    return np.sqrt(MPI.COMM_WORLD.allreduce(square))


def plot(path: Path, counts: list[int], errors: np.ndarray) -> None:
    figure = Figure((5.6, 4.2), layout="constrained")
    axes = figure.subplots()
    labels = ["Galerkin model", "best possible with these modes", "without convection"]
    for column, style, label in zip(errors.T, ["o-", "s--", "^:"], labels, strict=True):
        axes.loglog(counts, column, style, label=label)
    axes.set(xlabel="modes", ylabel=f"relative $L^2$ error at $t$ = {END:g}")
    axes.set_xticks(counts, map(str, counts))
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--modes", type=int, default=160, help="of the largest model")
parser.add_argument("--cells", type=int, default=24, help="along a side, for the time stepping")
parser.add_argument("--steps", type=int, default=400)
parser.add_argument("--out", type=Path, default=Path("results/galerkin_model"))
options = parser.parse_args()

spectrum = sa.adapt(sa.domains.square(), options.modes, tol=1e-4, viscosity=VISCOSITY).spectrum
rates, tensor = spectrum.eigenvalues, spectrum.convection()
start = spectrum.project(initial_velocity)

stepped = time_stepping(options.cells, options.steps)
best = spectrum.project(stepped)
expansion = dolfinx.fem.Function(stepped.function_space)
at_nodes = spectrum.evaluate(stepped.function_space.tabulate_dof_coordinates()).velocity


def error(amplitudes: np.ndarray) -> float:
    expansion.x.array[:] = np.tensordot(amplitudes, at_nodes[: len(amplitudes)], 1).ravel()
    return norm(expansion - stepped) / norm(stepped)


counts, errors = sorted({max(options.modes >> halvings, 1) for halvings in range(5)}), []
PETSc.Sys.Print("modes   Galerkin model   best possible   without convection")
for m in counts:
    model = galerkin_model(rates[:m], tensor[:m, :m, :m], start[:m])
    errors.append([error(a) for a in (model, best[:m], start[:m] * np.exp(-rates[:m] * END))])
    PETSc.Sys.Print("{:5d} {:16.2e} {:15.2e} {:20.2e}".format(m, *errors[-1]))
if MPI.COMM_WORLD.rank == 0:
    plot(options.out / "errors.png", counts, np.array(errors))
