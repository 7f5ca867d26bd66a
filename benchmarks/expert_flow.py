"""A yardstick for steady flows and their stability: curved Taylor–Hood cells in NGSolve.

Usage: expert_flow.py CASE ORDER LAYERS SCALE [MODES]. SCALE multiplies all mesh sizes. It is told
where to refine, which continuation steps work and where the eigenvalue is, and gives no error
estimate. It prints JSON, and needs `pip install ngsolve scipy`, best in an environment of its own.
"""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field

import ngsolve as ng
import numpy as np
from netgen import occ
from scipy.sparse.linalg import LinearOperator, eigs

Points = list[tuple[float, float]]
Shape = occ.TopoDS_Shape


@dataclass
class Case:
    shape: Shape
    """Its edges are named inlet, outlet, slip (y = const), body, lid or wall."""
    viscosities: list[float]
    """The last one is the case's."""
    velocity: dict[str, tuple]
    shift: complex | None = None
    size: float = 1
    corners: Points = field(default_factory=list)


def polygon(points: Points, names: list[str]) -> Shape:
    plane = occ.WorkPlane().MoveTo(*points[0])
    for point, name in zip(points[1:] + points[:1], names, strict=True):
        plane.LineTo(*point, name)
    return plane.Face()


def box(x0: float, y0: float, x1: float, y1: float, sides: str = "wall") -> Shape:
    return polygon([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], [sides, "outlet", sides, "inlet"])


def body(x: float, y: float, radius: float, size: float) -> Shape:
    face = occ.WorkPlane().Circle(x, y, radius).Face()
    face.edges.name, face.edges.maxh = "body", size
    return face


def patches(whole: Shape, *parts: tuple[Shape, float]) -> Shape:
    """The whole, glued from nested (part, mesh size) pairs, the innermost first."""
    pieces = []
    for part, size in parts:
        part.edges.name = "inner"
        pieces.append(whole * part)
        pieces[-1].faces.maxh = size
        whole = whole - part
    return occ.Glue([*pieces, whole])


def parabola(low: float, high: float, mean: float) -> tuple:
    return (6 * mean * (ng.y - low) * (high - ng.y) / (high - low) ** 2, 0)


def cylinder(h: float, mean: float = 0.5, shift: complex | None = 8.5j) -> Case:
    shape = box(0, 0, 2.2, 0.41) - body(0.2, 0.2, 0.05, 0.025 * h)
    shape = patches(shape, (box(0.1, 0.09, 0.55, 0.31), 0.06 * h))
    viscosities = [4e-3, 1e-3] if shift else [1e-3]
    return Case(shape, viscosities, {"inlet": parabola(0, 0.41, mean)}, shift, 0.2 * h)


def wake(h: float) -> Case:
    shape = box(-60, -30, 200, 30, "slip") - body(0, 0, 0.5, 0.4 * h)
    shape = patches(shape, (box(-2, -2.5, 20, 2.5), 1.2 * h), (box(-5, -6, 199, 6), 2.5 * h))
    return Case(shape, [0.1, 1 / 46.6], {"inlet": (1, 0)}, 0.74j, 10 * h)


def expansion(h: float) -> Case:
    lower = [(-3, -0.5), (0, -0.5), (0, -1.5), (40, -1.5)]
    points = lower + [(x, -y) for x, y in reversed(lower)]
    shape = polygon(points, ["wall"] * 3 + ["outlet"] + ["wall"] * 3 + ["inlet"])
    return Case(shape, [0.05, 0.02], {"inlet": parabola(-0.5, 0.5, 1)}, 0, h, [(0, -0.5), (0, 0.5)])


def cavity(h: float, reynolds: float = 4140, shift: complex = 7.5j) -> Case:
    floor = [(-1.2, 0), (-0.4, 0), (0, 0), (0, -1), (1, -1), (1, 0), (1.75, 0), (2.5, 0)]
    names = ["slip"] + ["wall"] * 5 + ["slip", "outlet", "slip", "inlet"]
    shape = polygon([*floor, (2.5, 0.5), (-1.2, 0.5)], names)
    shape = patches(shape, (box(-0.45, -0.1, 1.8, 0.1), 0.05 * h))
    steps = [1 / r for r in (100, 500, 1000, 2000, 3000, 4140, 5500) if r < reynolds]
    corners = [(-0.4, 0), (0, 0), (1, 0), (1.75, 0)]
    return Case(shape, [*steps, 1 / reynolds], {"inlet": (1, 0)}, shift, 0.12 * h, corners)


def lid(h: float) -> Case:
    shape = polygon([(0, 0), (1, 0), (1, 1), (0, 1)], ["wall", "wall", "lid", "wall"])
    velocity = {"lid": (16 * ng.x**2 * (1 - ng.x) ** 2, 0)}
    return Case(shape, [1e-2, 2.5e-3, 1e-3], velocity, 0, 0.15 * h)


CASES: dict[str, Callable[[float], Case]] = {
    "cylinder_20": lambda h: cylinder(h, 0.2, None),
    "cylinder_50": cylinder,
    "wake": wake,
    "expansion": expansion,
    "cavity": cavity,
    "cavity_7500": lambda h: cavity(h, 7500, 0.8 + 11j),
    "lid": lid,
}


def meshed(case: Case, order: int, layers: int) -> ng.Mesh:
    for vertex in case.shape.vertices:
        if any(abs(vertex.p.x - a) + abs(vertex.p.y - b) < 1e-9 for a, b in case.corners):
            vertex.hpref = 1
    geometry = occ.OCCGeometry(case.shape, dim=2)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=case.size, curvaturesafety=1, grading=0.5))
    if layers:
        mesh.RefineHP(layers, 0.25)
    mesh.Curve(order + 1)
    return mesh


def spaces(mesh: ng.Mesh, order: int, **options: bool) -> ng.FESpace:
    held = "inlet|wall|body|lid"
    velocity = ng.VectorH1(mesh, order=order, dirichletx=held, dirichlety=held + "|slip", **options)
    return velocity * ng.H1(mesh, order=order - 1, **options)


def linearised(
    space: ng.FESpace, nu: float | ng.Parameter, base: ng.GridFunction, shift: complex = 0
) -> Callable[[ng.BaseVector, ng.BaseVector], None]:
    (u, p), (v, q) = space.TnT()
    form = nu * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) + shift * u * v
    form += (ng.Grad(u) * base + ng.Grad(base) * u) * v
    form = form - ng.div(u) * q - ng.div(v) * p - 1e-12 * p * q
    matrix = ng.BilinearForm(form * ng.dx(bonus_intorder=2), condense=True).Assemble()
    inverse = matrix.mat.Inverse(space.FreeDofs(True), inverse="umfpack")

    def solve(load: ng.BaseVector, result: ng.BaseVector) -> None:
        load.data += matrix.harmonic_extension_trans * load
        result.data = inverse * load
        result.data += matrix.harmonic_extension * result
        result.data += matrix.inner_solve * load

    return solve


def steady(mesh: ng.Mesh, order: int, case: Case) -> tuple[ng.GridFunction, list[float]]:
    """The velocity, and the force on the body."""
    space, nu = spaces(mesh, order), ng.Parameter(1)
    state, step, residual = (ng.GridFunction(space) for _ in range(3))
    (u, p), (v, q) = state.components, space.TestFunction()
    given = mesh.BoundaryCF({name: ng.CF(value) for name, value in case.velocity.items()})
    u.Set(given, definedon=mesh.Boundaries("|".join(case.velocity)), dual=True)
    form = nu * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) + (ng.Grad(u) * u) * v
    form = form - ng.div(u) * q - ng.div(v) * p
    defect = ng.LinearForm(form * ng.dx(bonus_intorder=2 + order))
    for stage, viscosity in enumerate([case.viscosities[0], *case.viscosities]):
        nu.Set(viscosity)
        tolerance = 1e-6 if stage == len(case.viscosities) else 0.1
        for _ in range(25):
            residual.vec.data = defect.Assemble().vec
            base = u if stage else ng.GridFunction(space).components[0]
            linearised(space, nu, base)(residual.vec, step.vec)
            state.vec.data -= step.vec
            if not stage or ng.Norm(step.components[0].vec) < tolerance * ng.Norm(u.vec):
                break
        else:
            raise SystemExit("Newton's method did not converge")
    force = []
    for direction in ((1, 0), (0, 1)):
        step.vec[:] = 0
        step.components[0].Set(ng.CF(direction), definedon=mesh.Boundaries("body"), dual=True)
        force.append(-ng.InnerProduct(defect.Assemble().vec, step.vec))
    return u, force


def eigenvalues(
    mesh: ng.Mesh, order: int, nu: float, base: ng.GridFunction, shift: complex, count: int
) -> list[complex]:
    """Those nearest to the shift, the least stable first."""
    kind = complex if shift.imag else float
    space = spaces(mesh, order, complex=kind is complex)
    (u, _), (v, _) = space.TnT()
    mass, solve = ng.BilinearForm(u * v * ng.dx).Assemble().mat, linearised(space, nu, base, shift)
    given, load, result = (ng.GridFunction(space).vec for _ in range(3))

    def apply(values: np.ndarray) -> np.ndarray:
        given.FV().NumPy()[:] = values
        load.data = mass * given
        solve(load, result)
        return result.FV().NumPy().copy()

    start = apply(apply(np.random.default_rng(0).standard_normal(space.ndof)))
    operator = LinearOperator((space.ndof,) * 2, apply, dtype=kind)
    inverted = eigs(operator, count, v0=start, tol=1e-7, return_eigenvectors=False)
    return sorted(shift - 1 / inverted, key=lambda s: -s.real)


if __name__ == "__main__":
    case, order = CASES[sys.argv[1]](float(sys.argv[4])), int(sys.argv[2])
    mesh, modes = meshed(case, order, int(sys.argv[3])), int(sys.argv[5]) if sys.argv[5:] else 1
    velocity, force = steady(mesh, order, case)
    values = []
    if case.shift is not None:
        values = eigenvalues(mesh, order, case.viscosities[-1], velocity, case.shift, modes)
    print(json.dumps({"force": force, "values": [[s.real, s.imag] for s in values]}))
