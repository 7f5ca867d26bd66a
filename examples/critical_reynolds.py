"""From a cylinder in a channel to the Reynolds number at which it starts to shed vortices."""

import argparse
from pathlib import Path

import numpy as np

import stokes_afem as sa

GEOMETRY = Path(__file__).resolve().parent.parent / "meshes" / "cylinder_channel.geo"
SPEED, VISCOSITY = 0.5, 1e-3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a folder for the pictures and ParaView's files")
    parser.add_argument("--tol", type=float, default=1e-4)
    options = parser.parse_args()
    domain = sa.Domain.from_file(GEOMETRY)
    result = sa.stability(
        domain,
        inlet={"x=min": SPEED},
        open="outlet",
        body="cylinder",
        viscosity=VISCOSITY,
        critical=True,
        tol=options.tol,
        out=options.out,
        progress=True,
    )
    reynolds = result.critical_reynolds_number
    error = reynolds * result.critical_viscosity_error / result.critical_viscosity
    strouhal = result.frequencies[0] / (2 * np.pi) * result.flow.reynolds_length / SPEED

    # Where the mode and its adjoint overlap most, along a line through the wake's upper half.
    points = np.column_stack([np.linspace(0.26, 1, 149), np.full(149, 0.24)])
    mode, adjoint = (
        np.linalg.norm(side[0].evaluate(points).velocity, axis=1)
        for side in (result.modes, result.adjoint_modes)
    )
    if domain.comm.rank == 0:
        print(result)
        print(f"shedding starts at Re = {reynolds:.3f}, with the error estimate {error:.1e}")
        print(f"its Strouhal number is {strouhal:.4f}")
        print(f"the overlap is largest at x = {points[np.argmax(mode * adjoint), 0]:.2f}")


if __name__ == "__main__":
    main()
