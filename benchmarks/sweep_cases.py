"""Seeded random problems for `sweep.py`: a shape, its boundaries, and what is asked of it.

Every shape has flat sides at x = min, x = max and y = min that meet at right angles, and the first
two match. So each of them takes every kind of boundary.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

import stokes_afem as sa

type Points = list[tuple[float, float]]

MOST_MODES = 60
MOST_MODES_IN_3D, MOST_CERTIFIED_MODES = 8, 12
"""The tighter run that checks a case would take minutes with more."""
FIRST_FLOW = 10_000
"""Cases from this number on are steady flows, and their stability."""


@dataclass(frozen=True)
class Shape:
    """A polygon with holes and slits, or else a script for Gmsh."""

    outline: Points = field(default_factory=list)
    holes: list[Points] = field(default_factory=list)
    slits: list[Points] = field(default_factory=list)
    script: str = ""
    dim: int = 2
    sides: dict[str, list[int]] | None = None

    def domain(self, folder: Path, periodic: list[str]) -> sa.Domain:
        if not self.script:
            return sa.Domain.from_polygon(
                self.outline, self.holes, self.slits, self.sides, periodic=periodic or None
            )
        (file := folder / "shape.geo").write_text('SetFactory("OpenCASCADE");\n' + self.script)
        return sa.Domain.from_file(file, periodic=periodic or None)

    def with_body(self) -> "Shape":
        """The same 2D shape, with one of its holes named "body"."""
        if self.script:
            name = 'sides() = Abs(Boundary{Surface{:};}); Physical Curve("body") = {sides(4)};\n'
            return replace(self, script=self.script + name)
        return replace(self, sides={"body": [4 + i for i in range(len(self.holes[0]))]})


@dataclass(frozen=True)
class Case:
    family: str
    shape: Shape
    boundary: str
    task: str
    """"modes", "certify", "permeability", "flow" or "stability"."""
    periodic: list[str]
    options: dict[str, Any]
    """Keywords of `adapt`, or of the function that the task names."""

    def __str__(self) -> str:
        modes, tol = self.options.get("modes", 0), self.options["tol"]
        return f"{self.family:9} {self.boundary:9} {self.task:12} {modes:2} modes to {tol:.0e}"


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")


def _rectangle(width: float) -> Points:
    return [(0, 0), (width, 0), (width, 1), (0, 1)]


def _disks(random: Generator, width: float) -> list[tuple[float, float, float]]:
    """One to three (x, y, radius), clear of each other and of the rectangle's sides."""
    disks: list[tuple[float, float, float]] = []
    for _ in range(random.integers(1, 4)):
        radius = _log_uniform(random, 0.02, 0.3)
        x, y = (round(random.uniform(radius + 0.03, end - radius - 0.03), 3) for end in (width, 1))
        if all(math.hypot(x - a, y - b) > radius + r + 0.02 for a, b, r in disks):
            disks.append((x, y, radius))
    return disks


def holes(random: Generator) -> Shape:
    width, polygons = round(random.uniform(1, 2.5), 2), []
    for x, y, radius in _disks(random, width)[:2]:
        count = random.integers(3, 6)
        angles = random.uniform(0, 7) + (np.arange(count) + random.uniform(-0.2, 0.2, count)) * (
            2 * np.pi / count
        )
        polygons.append([(x + radius * math.cos(a), y + radius * math.sin(a)) for a in angles])
    return Shape(_rectangle(width), holes=polygons)


def slits(random: Generator) -> Shape:
    width, count, lines = round(random.uniform(1, 2.5), 2), random.integers(1, 3), []
    for i in range(count):
        ends = width * (i + random.uniform(0.25, 0.75, 2)) / count
        top = 1 if random.random() < 0.5 else random.uniform(0.7, 0.9)
        lines.append([(ends[0], top), (ends[1], random.uniform(0.15, 0.55))])
    return Shape(_rectangle(width), slits=lines)


def round_holes(random: Generator) -> Shape:
    width = round(random.uniform(1, 2.5), 2)
    script, disks = f"Rectangle(1) = {{0, 0, 0, {width}, 1}};\n", _disks(random, width)
    for tag, (x, y, radius) in enumerate(disks, 2):
        minor = radius * random.choice([1, random.uniform(0.4, 1)])
        script += f"Disk({tag}) = {{{x}, {y}, 0, {radius}, {minor:.4g}}};\n"
        script += f"Rotate{{{{0, 0, 1}}, {{{x}, {y}, 0}}, {random.uniform(0, 3):.3f}}}"
        script += f"{{Surface{{{tag}}};}}\n"
    return Shape(script=script + _without("Surface", len(disks)))


def curved_wall(random: Generator) -> Shape:
    """A rectangle with a round bite or a round bulge in its top."""
    width, radius = round(random.uniform(1.2, 3), 2), round(random.uniform(0.2, 0.5), 3)
    x, y = width * random.uniform(0.45, 0.55), 1 + radius * random.uniform(-0.5, 0.7)
    script = (
        f"Rectangle(1) = {{0, 0, 0, {width}, 1}}; Disk(2) = {{{x:.3f}, {y:.3f}, 0, {radius}}};\n"
    )
    operation = random.choice(["Difference", "Union"])
    return Shape(script=script + _without("Surface", 1).replace("Difference", operation))


def dumbbell(random: Generator) -> Shape:
    """Two chambers whose modes are equal, nearly equal or far apart, joined by a neck."""
    left = round(random.uniform(0.7, 1.4), 2)
    right = left * (1 + random.choice([0, _log_uniform(random, 1e-6, 0.3)]))
    neck, gap = random.uniform(0.1, 1), _log_uniform(random, 0.03, 0.4)
    low, end = random.uniform(0.1, 0.9 - gap), left + neck + right
    bottom = [(0, 0), (left, 0), (left, low), (left + neck, low), (left + neck, 0), (end, 0)]
    top = [(x, low + gap if y else 1) for x, y in reversed(bottom)]
    return Shape(bottom + top)


def throat(random: Generator) -> Shape:
    """A channel that a wedge or a disk nearly closes."""
    width, gap = round(random.uniform(1.6, 3), 2), _log_uniform(random, 0.01, 0.3)
    x, half = round(width * random.uniform(0.42, 0.58), 3), random.uniform(0.05, 0.5)
    if random.random() < 0.5:
        wedge = [(x + half, 1), (x, gap), (x - half, 1)]
        return Shape([(0, 0), (width, 0), (width, 1), *wedge, (0, 1)])
    script = f"Rectangle(1) = {{0, 0, 0, {width}, 1}}; Disk(2) = {{{x}, {0.6 + gap}, 0, 0.6}};\n"
    return Shape(script=script + _without("Surface", 1))


def duct(random: Generator) -> Shape:
    """Its spectrum is dense."""
    return Shape(_rectangle(_log_uniform(random, 4, 40)))


def solid(random: Generator) -> Shape:
    """A box, empty or with a ball or a post in it."""
    a, b = (round(random.uniform(0.8, 1.6), 2) for _ in range(2))
    radius = round(random.uniform(0.15, 0.3), 3)
    script = f"Box(1) = {{0, 0, 0, {a}, {b}, 1}};\n"
    inner = random.choice(
        [
            "",
            f"Sphere(2) = {{{a / 2}, {b / 2}, 0.5, {radius}}};\n",
            f"Cylinder(2) = {{{a / 2}, {b / 2}, 0, 0, 0, 1, {radius}}};\n",
        ]
    )
    return Shape(script=script + (inner and inner + _without("Volume", 1)), dim=3)


def _without(kind: str, count: int) -> str:
    return f"BooleanDifference{{{kind}{{1}}; Delete;}}{{{kind}{{2:{count + 1}}}; Delete;}}\n"


FAMILIES: dict[str, tuple[Callable[[Generator], Shape], int]] = {
    "holes": (holes, 4),
    "slits": (slits, 3),
    "disks": (round_holes, 4),
    "curved": (curved_wall, 3),
    "dumbbell": (dumbbell, 4),
    "throat": (throat, 4),
    "duct": (duct, 2),
    "solid": (solid, 1),
}
"""How to draw each kind of shape, and how often."""
BOUNDARIES = ("walls", "open", "symmetry", "slip", "periodic", "mixed")
DRIVES = ("inlet", "inlet", "pressure", "wall", "gradient", "stirred")


def draw(seed: int, number: int) -> Case:
    random = np.random.default_rng([seed, number])
    weights = np.array([weight for _, weight in FAMILIES.values()])
    family = str(random.choice(list(FAMILIES), p=weights / weights.sum()))
    shape = FAMILIES[family][0](random)
    if number >= FIRST_FLOW:
        return _flow(random, family, shape)
    task = str(random.choice(["modes", "certify", "permeability"], p=[0.66, 0.17, 0.17]))
    if task == "certify" and shape.script:  # bounds need straight walls
        task = "modes"
    boundary = str(random.choice(BOUNDARIES[4:] if task == "permeability" else BOUNDARIES))

    periodic, options = [], dict[str, Any]()
    slip = {"y=min": _log_uniform(random, 1e-3, 1e3)}
    if boundary == "open":
        options["open"] = ["x=max", "x=min"][: random.integers(1, 3)]
    elif boundary == "symmetry":
        options["symmetry"] = ["y=min", "x=min", "x=max"][: random.integers(1, 4)]
    elif boundary == "slip":
        options["slip"] = slip | ({"x=max": slip["y=min"]} if random.random() < 0.5 else {})
    elif boundary == "periodic":
        is_cell = family in ("holes", "disks") and random.random() < 0.5
        periodic = ["x", "y"] if is_cell else ["x"]
    elif boundary == "mixed" and (task == "permeability" or random.random() < 0.5):
        periodic, options["slip"] = ["x"], slip
    elif boundary == "mixed":
        options |= {"open": "x=max", "symmetry": "x=min", "slip": slip}

    most, tightest = MOST_MODES, 1e-10
    if shape.dim == 3:
        most, tightest = MOST_MODES_IN_3D, 1e-3
    elif task == "certify":
        most, tightest, options["certify"] = MOST_CERTIFIED_MODES, 1e-8, True
    options["modes"] = int(_log_uniform(random, 1, most + 0.9))
    if task == "permeability" and random.random() < 0.6:
        options["modes"] = 0
    options["tol"] = _log_uniform(random, tightest, 1e-3)
    return Case(family, shape, boundary, task, periodic, options)


def _flow(random: Generator, family: str, shape: Shape) -> Case:
    """Speeds are about 1 or less, so the Reynolds number is about 1/viscosity or less."""
    task = "stability" if shape.dim == 2 and random.random() < 0.25 else "flow"
    drive, body, periodic = str(random.choice(DRIVES)), "y=min", []
    if family in ("holes", "disks"):
        shape, body = shape.with_body(), "body"
    # A narrow gap makes a jet of what enters, and in 3D each layer is dear.
    is_hard = shape.dim == 3 or (drive == "inlet" and family in ("throat", "dumbbell", "slits"))
    viscosity = _log_uniform(random, 0.05 if is_hard else 0.005, 0.2)
    options: dict[str, Any] = {"viscosity": viscosity, "body": body}

    def vector(x: str, y: str) -> str:
        return f"({x}, {y}{', 0' * (shape.dim - 2)})"

    if drive == "inlet":
        options |= {"inlet": {"x=min": 1}, "open": "x=max"}
    elif drive == "pressure":
        options["pressure"] = {"x=min": 20 * viscosity, "x=max": 0}
    elif drive == "wall":
        smooth = "16*y^2*(1-y)^2" if shape.dim == 2 else "sin(pi*y)^2*sin(pi*z)^2"
        is_uniform = shape.dim == 2 and random.random() < 0.3
        options["velocity"] = {"x=min": vector("0", "1" if is_uniform else smooth)}
    elif drive == "gradient":
        periodic, options["force"] = ["x"], vector(f"{12 * viscosity:.4g}", "0")
    else:
        a, b = random.uniform(2, 6, 2).round(2)
        size = f"{40 * viscosity:.4g}"
        options["force"] = vector(f"{size}*cos({a}*y + x)", f"{size}*sin({b}*x)")
    if body != "y=min" and random.random() < 0.4:
        floors = {"symmetry": "y=min"}, {"slip": {"y=min": _log_uniform(random, 1e-2, 10)}}
        options |= floors[random.integers(2)]

    if task == "stability":
        options |= {"modes": int(random.integers(1, 4)), "tol": _log_uniform(random, 1e-5, 1e-3)}
    else:
        tightest, loosest = (1e-7, 1e-3) if shape.dim == 2 else (1e-2, 3e-2)
        options["tol"] = _log_uniform(random, tightest, loosest)
    return Case(family, shape, drive, task, periodic, options)
