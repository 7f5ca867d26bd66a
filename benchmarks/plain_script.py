"""A yardstick: the paper's loop as one would first write it with DOLFINx, on one rank.

RT0, full formulation, maximum marking; the whole pencil, an LU factorisation, a UFL estimator.
Usage: plain_script.py MESH LEVELS. Prints N, λ_h and η² for each level.
"""

import sys

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import meshio
import numpy as np
import ufl
from petsc4py import PETSc
from slepc4py import SLEPc


def read(path: str) -> dolfinx.mesh.Mesh:
    source = meshio.read(path, "gmsh")
    cells = source.cells[-1].data
    n = cells.shape[1] - 1
    element = basix.ufl.element("P", "triangle" if n == 2 else "tetrahedron", 1, shape=(n,))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, source.points[:, :n])


def unpack(parts: tuple) -> tuple:
    *rows, velocity, pressure = parts
    return ufl.as_matrix([list(row) for row in rows]), velocity, pressure


def lowest_mode(mesh: dolfinx.mesh.Mesh) -> tuple[float, dolfinx.fem.Function]:
    n, cell = mesh.topology.dim, mesh.basix_cell()
    row, constant = basix.ufl.element("RT", cell, 1), basix.ufl.element("DG", cell, 0)
    element = basix.ufl.mixed_element(
        [*[row] * n, basix.ufl.blocked_element(constant, (n,)), constant]
    )
    space = dolfinx.fem.functionspace(mesh, element)
    (sigma, u, p), (tau, v, q) = unpack(ufl.TrialFunctions(space)), unpack(ufl.TestFunctions(space))
    stiffness = ufl.inner(ufl.dev(sigma), ufl.dev(tau))
    stiffness += n * (p + ufl.tr(sigma) / n) * (q + ufl.tr(tau) / n)
    stiffness += ufl.inner(u, ufl.div(tau)) + ufl.inner(ufl.div(sigma), v)
    forms = dolfinx.fem.form([-stiffness * ufl.dx, ufl.inner(u, v) * ufl.dx])
    left, right = (dolfinx.fem.petsc.assemble_matrix(form) for form in forms)
    left.assemble()
    right.assemble()
    # Fixing one pressure removes the kernel σ = I, p = −1.
    left.zeroRowsColumns(space.sub(n + 1).dofmap.cell_dofs(0), 1.0)

    options = {"st_type": "sinvert", "eps_target": 0, "eps_tol": 1e-10, "st_pc_type": "lu"}
    options |= {"st_pc_factor_mat_solver_type": "mumps", "st_mat_mumps_icntl_14": 100}
    for name, value in options.items():
        PETSc.Options()[name] = value
    solver = SLEPc.EPS().create(mesh.comm)
    solver.setOperators(left, right)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setFromOptions()
    solver.solve()
    mode = dolfinx.fem.Function(space)
    eigenvalue = solver.getEigenpair(0, mode.x.petsc_vec).real
    for petsc_object in (solver, left, right):
        petsc_object.destroy()
    return eigenvalue, mode


def squared_indicators(mode: dolfinx.fem.Function) -> np.ndarray:
    mesh = mode.function_space.mesh
    n, (sigma, u, p) = mesh.topology.dim, unpack(ufl.split(mode))

    def assembled(form: ufl.Form) -> np.ndarray:
        return dolfinx.fem.assemble_vector(dolfinx.fem.form(form)).array

    averaged = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1, (n,))))
    hat, ones = ufl.TestFunction(averaged.function_space), ufl.as_vector([1] * n)
    moments, weights = (assembled(ufl.inner(f, hat) * ufl.dx) for f in (u, ones))
    averaged.x.array[:] = moments / weights

    cell = ufl.TestFunction(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    normal, h = ufl.FacetNormal(mesh), ufl.CellDiameter(mesh)
    h_facet = ufl.FacetArea(mesh) if n == 2 else ufl.MaxFacetEdgeLength(mesh)
    along = ufl.Identity(n) - ufl.outer(normal, normal)
    g, r = ufl.dev(sigma), p + ufl.tr(sigma) / n
    form = ((averaged - u) ** 2 + h**2 * g**2 + r**2) * cell * ufl.dx
    for field in (g, r * ufl.Identity(n)):
        form += h**2 * sum(ufl.curl(field[i, :]) ** 2 for i in range(n)) * cell * ufl.dx
        form += h_facet("+") * ufl.jump(field * along) ** 2 * 2 * ufl.avg(cell) * ufl.dS
        form += h_facet * (field * along) ** 2 * cell * ufl.ds
    return assembled(form)


def main(path: str, levels: int) -> None:
    mesh = read(path)
    for level in range(1, levels + 1):
        eigenvalue, mode = lowest_mode(mesh)
        squared = squared_indicators(mode)
        print(len(mode.x.array) + 1, f"{eigenvalue:.9f} {squared.sum():.6g}")
        if level < levels:
            n = mesh.topology.dim
            cells = np.flatnonzero(squared >= squared.max() / 4).astype(np.int32)
            mesh.topology.create_connectivity(n, 1)
            edges = dolfinx.mesh.compute_incident_entities(mesh.topology, cells, n, 1)
            mesh = dolfinx.mesh.refine(mesh, edges)[0]


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
