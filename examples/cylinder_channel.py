"""The slowest-decaying flows in a channel with a cylinder and an outlet."""

from pathlib import Path

from study import IS_ROOT, emptied, options

import stokes_afem as sa

out = emptied(options(__doc__, "cylinder_channel", sized=False).out)
domain = sa.Domain.from_file(Path(__file__).parent.parent / "meshes" / "cylinder_channel.geo")

# Lengths are in metres and the viscosity in m²/s, so eigenvalues are decay rates in 1/s.
result = sa.adapt(domain, modes=4, tol=1e-6, viscosity=1e-3, open="outlet", out=out)

if IS_ROOT:
    print(result)
    for number, rate in enumerate(result.eigenvalues, 1):
        print(f"mode {number} decays by a factor e in {1 / rate:.4f} s")
    print(f"Pictures and ParaView files are in {out}")
