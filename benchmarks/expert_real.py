"""A yardstick for real geometry: curved Taylor–Hood cells in NGSolve, with a close shift.

Usage: expert_real.py DOMAIN ORDER LAYERS SIZE [MODES]. LAYERS grade the re-entrant edges, and are
chosen by someone who knows the answer. The last number printed is the last eigenvalue.
It needs `pip install ngsolve scipy`, best in an environment of its own.
"""

import sys

import ngsolve as ng
import numpy as np
from netgen import occ
from netgen.occ import Box, Cylinder, X, Y, Z
from scipy.sparse.linalg import LinearOperator, eigsh


def rectangle(width: float, height: float) -> occ.TopoDS_Shape:
    return occ.WorkPlane().Rectangle(width, height).Face()


def near(a: float, b: float) -> bool:
    return abs(a - b) < 1e-6


SHAPES = {
    "square": lambda: rectangle(1, 1),
    "channel": lambda: rectangle(100, 1),
    "cube": lambda: Box((0, 0, 0), (1, 1, 1)),
    "pipe": lambda: Cylinder((0, 0, 0), Z, 0.5, 20),
    "slab": lambda: Box((0, 0, 0), (10, 10, 0.5)),
    "tee": lambda: Cylinder((-3, 0, 0), X, 0.5, 6) + Cylinder((0, 0, 0), Y, 0.35, 3),
    "obstacle": lambda: Box((0, 0, 0), (2.5, 0.41, 0.41)) - Cylinder((0.5, 0.2, 0), Z, 0.05, 0.41),
    "chip": lambda: Box((0, 0, 0), (2, 0.2, 0.05)) + Box((0.9, 0, 0), (1.1, 1, 0.05)),
    "fichera": lambda: Box((-1, -1, -1), (1, 1, 1)) - Box((0, 0, 0), (1, 1, 1)),
}
GRADED_EDGES = {  # by their centres
    "tee": lambda c: abs(c.x) < 0.4 and 0.3 < c.y < 0.6,
    "chip": lambda c: near(c.y, 0.2) and near(c.z, 0.025) and near(abs(c.x - 1), 0.1),
    "fichera": lambda c: near(c.x + c.y + c.z, 0.5) and near(max(c.x, c.y, c.z), 0.5),
}


def meshed(name: str, order: int, layers: int, size: float) -> ng.Mesh:
    shape, dim = SHAPES[name](), 2 if name in ("square", "channel") else 3
    if dim == 3:
        shape = shape.UnifySameDomain()
    for edge in shape.edges if name in GRADED_EDGES else ():
        if GRADED_EDGES[name](edge.center):
            edge.hpref = edge.vertices.hpref = 1
    geometry = occ.OCCGeometry(shape, dim=dim)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=size, curvaturesafety=1, grading=0.7))
    if layers:
        mesh.RefineHP(layers, 0.2)
    mesh.Curve(order + 1)
    return mesh


def eigenvalues(mesh: ng.Mesh, order: int, modes: int) -> np.ndarray:
    space = ng.VectorH1(mesh, order=order, dirichlet=".*") * ng.H1(mesh, order=order - 1)
    (u, p), (v, q) = space.TnT()
    mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble().mat
    x, y = mass.CreateColVector(), mass.CreateColVector()

    def times_mass(vector: np.ndarray) -> np.ndarray:
        x.FV().NumPy()[:] = vector
        y.data = mass * x
        return y.FV().NumPy().copy()

    def lowest(shift: float, count: int, tolerance: float) -> np.ndarray:
        viscous = ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - shift * u * v
        stokes = viscous - ng.div(u) * q - ng.div(v) * p - 1e-9 * p * q
        form = ng.BilinearForm(stokes * ng.dx, symmetric=True, condense=True).Assemble()
        factors = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")

        def solve(vector: np.ndarray) -> np.ndarray:
            x.FV().NumPy()[:] = vector
            x.data += form.harmonic_extension_trans * x
            y.data = factors * x
            y.data += form.harmonic_extension * y
            y.data += form.inner_solve * x
            return y.FV().NumPy().copy()

        m, inverse = (
            LinearOperator((space.ndof,) * 2, f, dtype=float) for f in (times_mass, solve)
        )
        return np.sort(eigsh(inverse, count, m, sigma=shift, OPinv=inverse, tol=tolerance)[0])

    return lowest(0.97 * lowest(0, 1, 1e-2)[0], modes, 1e-7)


if __name__ == "__main__":
    name, order, layers, size = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4])
    modes = int(sys.argv[5]) if sys.argv[5:] else 1
    print(f"{eigenvalues(meshed(name, order, layers, size), order, modes)[-1]:.9f}")
