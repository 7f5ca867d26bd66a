"""From a random periodic pack of round grains to a plot of its permeability K(ω)."""

import argparse
import itertools
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import stokes_afem as sa

SOLID_FRACTION = 0.3
SPACING = 2.3
"""The least distance between centres, in radii."""
CLEARANCE = 0.15
"""In radii. A grain that grazes the cell's side would only cost small cells."""


def pack(count: int, seed: int = 0) -> str:
    """A Gmsh script for the fluid in the unit square. Grains may cross its sides."""
    radius, random = np.sqrt(SOLID_FRACTION / (np.pi * count)), np.random.default_rng(seed)
    centres = np.zeros((0, 2))
    while len(centres) < count:
        centre = random.random(2)
        distances = np.linalg.norm((centres - centre + 0.5) % 1 - 0.5, axis=1)
        to_sides = np.minimum(centre, 1 - centre)
        margins = np.append(to_sides, np.hypot(*to_sides)) / radius - 1
        if (distances > SPACING * radius).all() and (np.abs(margins) > CLEARANCE).all():
            centres = np.vstack([centres, centre])
    images = np.vstack([centres + shift for shift in itertools.product((-1, 0, 1), repeat=2)])
    images = images[(np.abs(images - 0.5) < 0.5 + radius).all(1)]
    lines = ['SetFactory("OpenCASCADE");', "Rectangle(1) = {0, 0, 0, 1, 1};"]
    lines += [f"Disk({i}) = {{{x}, {y}, 0, {radius}}};" for i, (x, y) in enumerate(images, 2)]
    grains = f"Surface{{2:{len(images) + 1}}}"
    return "\n".join([*lines, f"BooleanDifference{{Surface{{1}}; Delete;}}{{{grains}; Delete;}}\n"])


def plot(result: sa.Permeability, domain: sa.Domain, path: Path) -> None:
    omega = np.geomspace(0.03, 10, 60) / result.relaxation_times[0]
    values, errors = result.at(omega), result.truncation_errors(omega)
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    domain.plot(left)
    for i, name in enumerate(("xx", "yy")):
        for part, sign, style in (("Re", 1, "-"), ("−Im", 1j, "--")):
            curve = (sign * values[:, i, i]).real
            right.semilogx(omega, curve, f"C{i}{style}", label=f"{part} K_{name}")
            right.fill_between(omega, curve - errors, curve + errors, color=f"C{i}", alpha=0.2)
    right.set(xlabel="ω", ylabel="K(ω)")
    right.legend()
    if domain.comm.rank == 0:
        figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grains", type=int, default=12)
    parser.add_argument("--modes", type=int, default=40)
    parser.add_argument("--out", type=Path, default=Path("grain_pack"))
    options, comm = parser.parse_args(), MPI.COMM_WORLD
    if comm.rank == 0:
        options.out.mkdir(parents=True, exist_ok=True)
        (options.out / "pack.geo").write_text(pack(options.grains))
    domain = sa.Domain.from_file(options.out / "pack.geo", periodic=["x", "y"])
    result = sa.permeability(domain, options.modes, tol=1e-4, progress=True)
    if comm.rank == 0:
        print(result)
    plot(result, domain, options.out / "response.png")


if __name__ == "__main__":
    main()
