"""A yardstick: high-order Taylor–Hood in NGSolve, graded by someone who knows the answer.

Usage: expert_script.py lshape ORDER LAYERS SIZE. Prints the lowest eigenvalue.
It needs `pip install ngsolve scipy`, best in an environment of its own.
"""

import sys

import ngsolve as ng
import numpy as np
from netgen import occ
from scipy.sparse.linalg import LinearOperator, eigsh


def graded_lshape(layers: int, size: float) -> ng.Mesh:
    pen = occ.WorkPlane().MoveTo(0, 0)
    for corner in [(0, -1), (1, -1), (1, 1), (-1, 1), (-1, 0)]:
        pen.LineTo(*corner)
    region = pen.Close().Face()
    for vertex in region.vertices:
        vertex.hpref = int(np.hypot(vertex.p.x, vertex.p.y) < 1e-9)
    mesh = ng.Mesh(occ.OCCGeometry(region, dim=2).GenerateMesh(maxh=size))
    mesh.RefineHP(layers, factor=0.2)
    return mesh


def lowest_eigenvalue(mesh: ng.Mesh, order: int) -> float:
    space = ng.VectorH1(mesh, order=order, dirichlet=".*") * ng.H1(mesh, order=order - 1)
    (u, p), (v, q) = space.TnT()
    viscous = ng.InnerProduct(ng.Grad(u), ng.Grad(v))
    stokes = viscous - p * ng.div(v) - q * ng.div(u) - 1e-11 * p * q
    stiffness, mass = (
        ng.BilinearForm(form * ng.dx, symmetric=True).Assemble().mat for form in (stokes, u * v)
    )
    solve = factors = stiffness.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    for _ in range(2):  # iterative refinement, since the factors are not pivoted
        solve = solve + factors @ (ng.IdentityMatrix(space.ndof) - stiffness @ solve)
    argument, image = mass.CreateColVector(), mass.CreateColVector()

    def for_scipy(matrix: ng.BaseMatrix) -> LinearOperator:
        def multiply(x: np.ndarray) -> np.ndarray:
            argument.FV().NumPy()[:] = x
            image.data = matrix * argument
            return np.array(image.FV().NumPy())

        return LinearOperator((space.ndof, space.ndof), multiply, dtype=float)

    inverse = for_scipy(solve)
    return eigsh(inverse, 1, for_scipy(mass), sigma=0, OPinv=inverse, tol=1e-12)[0][0]


if __name__ == "__main__":
    order, layers, size = int(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4])
    print(f"{lowest_eigenvalue(graded_lshape(layers, size), order):.10f}")
