"""Steady flows in closed form, and what `flow` should report of them.

Each domain is the image of a box under a chart, and each named part is a face of that box. The
reported quantities are then integrated by Gauss's rule, straight from their definitions.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np
from numpy import cos, exp, pi, sin

import stokes_afem as sa

KINDS = ("flow_rate", "mean_pressure", "force", "torque")
PLANES = {
    f"{x}={end}": (axis, side)
    for axis, x in enumerate("xyz")
    for side, end in enumerate(("min", "max"))
}


def derivative(function, x):
    """[i, j, point]: ∂f_i/∂x_j, by a complex step."""
    return np.stack([np.imag(function(x + 1e-30j * e[:, None])) for e in np.eye(len(x))], 1) / 1e-30


def from_script(script, folder, **options):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "domain.geo").write_text('SetFactory("OpenCASCADE");\n' + script + "\n")
    return sa.Domain.from_file(folder / "domain.geo", **options)


@dataclass
class ExactFlow:
    script: str
    options: dict
    velocity: Callable
    pressure: Callable
    box: list
    chart: Callable = np.array
    faces: dict = field(default_factory=PLANES.copy)
    """For each tag, the axis and the side of its face."""
    periodic: str = ""

    def computed(self, folder, **options):
        domain = from_script(self.script, folder, periodic=list(self.periodic))
        return sa.flow(domain, **self.options | options)

    def _rule(self, axis=None, side=0):
        """Points and weights in the domain, or points and outward area vectors on a face."""
        nodes, weights = np.polynomial.legendre.leggauss(30)
        rules = [[((a + b + (b - a) * nodes) / 2), (b - a) * weights / 2] for a, b in self.box]
        if axis is not None:
            rules[axis] = [[self.box[axis][side]], [1.0]]
        points, weights = (np.array([*itertools.product(*x)]).T for x in zip(*rules, strict=True))
        jacobians = derivative(self.chart, points).transpose(2, 0, 1)
        weights = weights.prod(0) * np.abs(np.linalg.det(jacobians))
        if axis is not None:
            weights = weights * (2 * side - 1) * np.linalg.inv(jacobians)[:, axis].T
        return np.array(self.chart(points)), weights

    def kinetic_energy(self):
        x, weights = self._rule()
        return np.square(self.velocity(x)).sum(0) @ weights / 2

    def quantities(self, tag):
        x, weights = self._rule()
        is_closed = not {"open", "pressure"} & set(self.options)
        level = is_closed * np.average(self.pressure(x), weights=weights)
        x, areas = self._rule(*self.faces[tag])
        p, gradient = self.pressure(x) - level, derivative(self.velocity, x)
        viscous = self.options.get("viscosity", 1) * (gradient + gradient.swapaxes(0, 1))
        forces = p * areas - np.einsum("ijq,jq->iq", viscous, areas)
        moments = x @ forces.T - forces @ x.T
        return {
            "flow_rate": np.sum(self.velocity(x) * areas),
            "mean_pressure": np.average(p, weights=np.linalg.norm(areas, axis=0)),
            "force": forces.sum(1),
            "torque": moments[0, 1] if len(x) == 2 else moments[[1, 2, 0], [2, 0, 1]],
        }


def in_a_box(box, u, p, periodic="", **options):
    numbers = [a for a, _ in box] + [0] * (3 - len(box)) + [b - a for a, b in box]
    script = f"{'Rectangle' if len(box) == 2 else 'Box'}(1) = {{{str(numbers)[1:-1]}}};"
    return ExactFlow(script, options, u, p, box, periodic=periodic)


def kovasznay(nu=1 / 40):
    rate, sides = 1 / (2 * nu) - np.hypot(1 / (2 * nu), 2 * pi), list(PLANES)[:4]

    def u(x):
        wave = exp(rate * x[0])
        return [1 - wave * cos(2 * pi * x[1]), rate / (2 * pi) * wave * sin(2 * pi * x[1])]

    options = {"velocity": dict.fromkeys(sides, u), "body": sides, "viscosity": nu}
    return in_a_box([(-0.5, 1), (-0.4, 0.8)], u, lambda x: -exp(2 * rate * x[0]) / 2, **options)


def ethier_steinman(a=pi / 4, d=pi / 2, nu=0.1):
    """Its vorticity is d u, so the force ν d² u keeps it from decaying."""

    def u(x):
        return [
            -a * (exp(a * x) * sin(a * y + d * z) + exp(a * z) * cos(a * x + d * y))
            for x, y, z in (np.roll(x, -i, 0) for i in range(3))
        ]

    options = {"velocity": dict.fromkeys(PLANES, u), "body": list(PLANES), "viscosity": nu}
    options["force"] = lambda x: nu * d**2 * np.array(u(x))
    box = [(0, 1), (-0.3, 0.5), (0.2, 0.9)]
    return in_a_box(box, u, lambda x: -np.square(u(x)).sum(0) / 2, **options)


def slip_channel(n, nu=0.05, slip=0.2, drop=0.6):
    """Couette–Poiseuille flow between two openings, over a slip floor and under a moving lid."""
    bend = drop / 2 / (2 * nu)
    shear = (1 + bend) / (1 + slip)

    def u(x):
        return [shear * (slip + x[1]) - bend * x[1] ** 2, *0 * x[1:]]

    options = {"velocity": {"y=max": (1, 0, 0)[:n]}, "slip": {"y=min": slip}, "viscosity": nu}
    options |= {"pressure": {"x=min": 1 + drop, "x=max": 1}, "body": ["y=min", "y=max"]}
    options |= {"symmetry": ["z=min", "z=max"]} if n == 3 else {}
    box = [(1, 3), (0, 1), (0.5, 1.2)][:n]
    return in_a_box(box, u, lambda x: 1 + drop * (3 - x[0]) / 2, **options)


def suction(n, nu=0.2, gravity=2.0):
    """A periodic layer that is sheared, and sucked through its floor."""

    def u(x):
        profile = 1 - exp(-x[1] / nu)
        return [profile, -1 + 0 * profile, profile / 2][:n]

    walls = ["y=min", "y=max"]
    options = {"velocity": dict.fromkeys(walls, u), "body": walls, "viscosity": nu}
    options |= {"force": (0, -gravity, 0)[:n], "periodic": "xz"[: n - 1]}
    return in_a_box([(1, 2), (0, 1), (0, 0.8)][:n], u, lambda x: -gravity * x[1], **options)


def polar(centre):
    return lambda s: [centre[0] + s[0] * cos(s[1]), centre[1] + s[0] * sin(s[1])]


def spherical(s):
    return [s[0] * sin(s[1]) * cos(s[2]), s[0] * sin(s[1]) * sin(s[2]), s[0] * cos(s[1])]


def taylor_couette(nu=0.05):
    """Both cylinders turn, about an axis that is not the origin."""

    def u(x):
        x, y = x[0] - 3, x[1] + 1
        rate = 2 / (x**2 + y**2) - 1
        return [-rate * y, rate * x]

    def p(x):
        square = (x[0] - 3) ** 2 + (x[1] + 1) ** 2
        return square / 2 - 2 * np.log(square) - 2 / square

    script = """Circle(1) = {3, -1, 0, 1}; Circle(2) = {3, -1, 0, 2};
        Curve Loop(1) = {2}; Curve Loop(2) = {1}; Plane Surface(1) = {1, 2};
        Physical Curve("inner") = {1}; Physical Curve("outer") = {2};"""
    faces = {"inner": (0, 0), "outer": (0, 1)}
    options = {"velocity": dict.fromkeys(faces, u), "body": list(faces), "viscosity": nu}
    return ExactFlow(script, options, u, p, [(1, 2), (0, 2 * pi)], polar((3, -1)), faces)


SECTOR = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0};
    Point(4) = {2 * Cos(1), 2 * Sin(1), 0}; Point(5) = {Cos(1), Sin(1), 0};
    Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
    Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
    Physical Curve("floor") = {1}; Physical Curve("outer") = {2};
    Physical Curve("roof") = {3}; Physical Curve("inner") = {4};"""
SECTOR_FACES = {"inner": (0, 0), "outer": (0, 1), "floor": (1, 0), "roof": (1, 1)}


def wedge():
    """The creeping flow of Jeffery and Hamel, between walls at rest."""

    def u(x):
        return (cos(2 * np.arctan(x[1] / x[0]) - 1) - cos(1)) * x / (x**2).sum(0)

    def p(x):
        return 2 * cos(2 * np.arctan(x[1] / x[0]) - 1) / (x**2).sum(0)

    def given(x):
        return u(x[:2])

    options = {"velocity": {"inner": given, "outer": given}, "body": ["floor", "roof"]}
    options["creeping"] = True
    return ExactFlow(SECTOR, options, u, p, [(1, 2), (0, 1)], polar((0, 0)), SECTOR_FACES)


def source(n, nu=0.3, outside=0.5):
    """A radial flow between mirror planes, which leaves through a curved opening."""

    def u(x):
        return x[:n] / (x[:n] ** 2).sum(0) ** (n / 2)

    def p(x):
        at_opening = outside + nu * (1 - n) / 2**n
        return at_opening + (4 ** (1 - n) - (u(x) ** 2).sum(0)) / 2

    options = {"velocity": {"inner": u}, "pressure": {"outer": outside}, "viscosity": nu}
    options |= {"body": "inner", "symmetry": ["floor", "roof"]}
    if n == 2:
        return ExactFlow(SECTOR, options, u, p, [(1, 2), (0, 1)], polar((0, 0)), SECTOR_FACES)
    options["symmetry"] = ["x=0", "y=0", "z=0"]
    script = """Sphere(1) = {0, 0, 0, 2, 0, Pi / 2, Pi / 2}; Sphere(2) = {0, 0, 0, 1};
        BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
        Physical Surface("inner") = Surface In BoundingBox{-1, -1, -1, 1.5, 1.5, 1.5};
        Physical Surface("outer") = {1};"""
    box = [(1, 2), (0, pi / 2), (0, pi / 2)]
    return ExactFlow(script, options, u, p, box, spherical, SECTOR_FACES)


def ball_in_a_ball(spin=(0.3, -0.5, 1.0), shift=(1.0, 0.4, -0.2)):
    """Creeping flow round a ball of radius 1 that turns and moves, in one of radius 2."""
    # The stream function is sin²θ Σ c r^m/2. It is that of the ball's motion at 1, and flat at 2.
    m = np.array([-1.0, 1, 2, 4])
    c = np.linalg.solve([m**0, m, 2**m, m * 2**m], [1, 2, 0, 0])

    def u(x):
        r = np.sqrt((x**2).sum(0))
        terms = c * r[:, None] ** (m - 2)
        across, radial = terms @ m / 2, terms.sum(1)
        moving = np.outer(shift, across) + (radial - across) * (shift @ x) * x / r**2
        return moving + np.cross(spin, x.T).T * (8 / r**3 - 1) / 7

    def p(x):
        return (shift @ x) * (c[1] / (x**2).sum(0) ** 1.5 + 10 * c[3])

    script = """Sphere(1) = {0, 0, 0, 2}; Sphere(2) = {0, 0, 0, 1};
        BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
        Physical Surface("inner") = Surface In BoundingBox{-1.5, -1.5, -1.5, 1.5, 1.5, 1.5};"""
    rigid = {"inner": lambda x: (np.cross(spin, x.T) + shift).T}
    options = {"velocity": rigid, "body": "inner", "creeping": True}
    return ExactFlow(script, options, u, p, [(1, 2), (0, pi), (0, 2 * pi)], spherical, SECTOR_FACES)


def pipe(nu=0.05):
    """Hagen–Poiseuille flow from an inlet, in a pipe beside the origin."""

    def u(x):
        return [2 * (1 - (x[1] - 3) ** 2 - (x[2] + 1) ** 2), *0 * x[1:]]

    def chart(s):
        return [s[0], *polar((3, -1))(s[1:])]

    script = 'Cylinder(1) = {0, 3, -1, 3, 0, 0, 1}; Physical Surface("wall") = {1};'
    options = {"inlet": {"x=min": 1}, "open": "x=max", "body": "wall", "viscosity": nu}
    box, faces = [(0, 3), (0, 1), (0, 2 * pi)], PLANES | {"wall": (1, 1)}
    return ExactFlow(script, options, u, lambda x: 8 * nu * (3 - x[0]), box, chart, faces)


IN_2D = {
    "Kovasznay": kovasznay(),
    "slip channel": slip_channel(2),
    "suction": suction(2),
    "Taylor-Couette": taylor_couette(),
    "wedge": wedge(),
    "source": source(2),
}
IN_3D = {
    "Ethier-Steinman": ethier_steinman(),
    "slip channel 3D": slip_channel(3),
    "suction 3D": suction(3),
    "source 3D": source(3),
    "ball in a ball": ball_in_a_ball(),
    "pipe": pipe(),
}
