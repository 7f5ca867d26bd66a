"""The processor time of the convection tensor beside that of its modes."""

import argparse
import time

import stokes_afem as sa

CASES = [("square", None), ("square", 1e-3), ("lshape", None), ("disk", None), ("cube", None)]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--modes", type=int, default=100)
parser.add_argument("domains", nargs="*", help="some of the built-in domains in CASES")
arguments = parser.parse_args()

print("| Domain | `tol` | Degree | Cells | Modes | Tensor | Ratio |\n" + "|---" * 7 + "|")
for name, tol in CASES:
    if arguments.domains and name not in arguments.domains:
        continue
    domain = getattr(sa.domains, name)()
    start = time.process_time()
    result = sa.adapt(domain, arguments.modes, tol=tol)
    solved = time.process_time()
    result.spectrum.convection()
    modes, tensor, last = solved - start, time.process_time() - solved, result.history[-1]
    print(
        f"| {name} | {result.settings.tol:.0e} | {last.degree} | {last.ncells:,} "
        f"| {modes:.1f} s | {tensor:.2f} s | {tensor / modes:.2f} |",
        flush=True,
    )
