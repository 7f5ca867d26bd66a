"""Gmsh scripts of periodic cells."""

import numpy as np

OCC = 'SetFactory("OpenCASCADE");\n'


def polygon_script(vertices):
    count = len(vertices)
    lines = [f"Point({i + 1}) = {{{x}, {y}, 0}};" for i, (x, y) in enumerate(vertices)]
    lines += [f"Line({i + 1}) = {{{i + 1}, {(i + 1) % count + 1}}};" for i in range(count)]
    return "\n".join([*lines, f"Curve Loop(1) = {{1:{count}}};", "Plane Surface(1) = {1};\n"])


def disks(centre, length=1):
    """A length × 1 window on a square array of disks of radius 0.3."""
    grains = [f"{{{x}, {y}, 0, 0.3}}" for x, y in _centres(centre, (length, 1))]
    return _without(f"Rectangle(1) = {{0, 0, 0, {length}, 1}};", "Disk", grains, "Surface")


def balls(centre):
    """The unit window on a cubic array of balls of radius 0.3."""
    grains = [f"{{{x}, {y}, {z}, 0.3}}" for x, y, z in _centres(centre, (1, 1, 1))]
    return _without("Box(1) = {0, 0, 0, 1, 1, 1};", "Sphere", grains, "Volume")


def _centres(centre, sides):
    centres = np.array(list(np.ndindex(*np.add(sides, 2)))) - 1 + centre
    return centres[np.linalg.norm(centres - centres.clip(0, sides), axis=1) < 0.3]


def _without(window, shape, grains, kind):
    lines = [f"{shape}({tag}) = {grain};" for tag, grain in enumerate(grains, start=2)]
    cut = f"BooleanDifference{{{kind}{{1}}; Delete;}}{{{kind}{{2:{len(grains) + 1}}}; Delete;}}\n"
    return "\n".join([OCC, window, *lines, cut])
