"""From a CAD part in millimetres to its pressure drop in pascals: water in a pipe's elbow."""

import argparse
from pathlib import Path

from mpi4py import MPI

import gmsh
import numpy as np

import stokes_afem as sa

BORE, BEND_RADIUS, LEG_IN, LEG_OUT = 4.0, 6.0, 6.0, 16.0
"""In millimetres."""
DENSITY, VISCOSITY, SPEED = 998.0, 1.0e-6, 0.025
"""In kg/m³, m²/s and m/s."""


def write_elbow(path: Path) -> None:
    """The fluid in a pipe that comes along x and leaves along y."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    cad, radius = gmsh.model.occ, BORE / 2
    section = cad.addDisk(0, 0, 0, radius, radius, zAxis=[1, 0, 0])
    turned = cad.revolve([(2, section)], 0, BEND_RADIUS, 0, 0, 0, 1, np.pi / 2)
    legs = [
        cad.addCylinder(-LEG_IN, 0, 0, LEG_IN, 0, 0, radius),
        cad.addCylinder(BEND_RADIUS, BEND_RADIUS, 0, 0, LEG_OUT, 0, radius),
    ]
    cad.fuse([part for part in turned if part[0] == 3], [(3, leg) for leg in legs])
    cad.synchronize()
    gmsh.write(str(path))
    gmsh.finalize()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("elbow"))
    parser.add_argument("--tol", type=float, default=1e-2)
    options, is_first = parser.parse_args(), MPI.COMM_WORLD.rank == 0
    if is_first:
        options.out.mkdir(parents=True, exist_ok=True)
        write_elbow(options.out / "elbow.step")
    domain = sa.Domain.from_file(options.out / "elbow.step", scale=1e-3)
    result = sa.flow(
        domain,
        inlet={"x=min": SPEED},
        open="y=max",
        viscosity=VISCOSITY,
        tol=options.tol,
        out=options.out / "run",
        progress=True,
    )
    inlet, outlet = result.boundaries["x=min"], result.boundaries["y=max"]
    drop = DENSITY * (inlet["mean_pressure"] - outlet["mean_pressure"])
    error = DENSITY * (inlet["errors"]["mean_pressure"] + outlet["errors"]["mean_pressure"])
    length = LEG_IN + np.pi / 2 * BEND_RADIUS + LEG_OUT
    straight = 32 * DENSITY * VISCOSITY * SPEED * (1e-3 * length) / (1e-3 * BORE) ** 2
    if is_first:
        print(result)
        print(f"pressure drop {drop:.3f} Pa, with the error estimate {error:.1e} Pa")
        print(f"a straight pipe of the same length takes {straight:.3f} Pa")


if __name__ == "__main__":
    main()
