"""Print true errors against tolerances and estimates, on domains with reference values."""

import itertools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import stokes_afem as sa

REFERENCES = Path(__file__).parent.parent / "tests" / "data" / "eigenvalues.json"
EXACT = json.loads(REFERENCES.read_text())["domains"]
DECADES = [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8]

type Runs = Iterable[tuple[sa.Result, np.ndarray]]


def standard(name: str, counts: list[int], tolerances: list[float]) -> Runs:
    for modes, tol in itertools.product(counts, tolerances):
        result = sa.adapt(getattr(sa.domains, name)(), modes, tol=tol)
        yield result, np.array(EXACT[name]["eigenvalues"][:modes])


def random_polygons(count: int) -> Iterator[tuple[sa.Result, np.ndarray]]:
    for seed in range(count):
        random = np.random.default_rng(seed)
        sides = random.integers(3, 13)
        angles = (np.arange(sides) + random.uniform(-0.2, 0.2, sides)) * 2 * np.pi / sides
        radii = random.uniform((0.3, 0.6, 0.9)[seed % 3], 1, (sides, 1))
        domain = sa.Domain.from_polygon(radii * np.column_stack([np.cos(angles), np.sin(angles)]))
        options = {"modes": (1, 3, 6)[seed // 3 % 3], "open": [1] if seed % 4 == 0 else []}
        reference = sa.adapt(domain, tol=1e-9, **options).eigenvalues
        for tol in DECADES[:5]:
            yield sa.adapt(domain, tol=tol, **options), reference


def row(name: str, runs: Runs) -> None:
    modes, tolerances, used, ratios = set(), [], [], []
    for result, exact in runs:
        errors = np.abs(result.eigenvalues - exact)
        modes.add(len(exact))
        tolerances.append(result.settings.tol)
        used.append((errors / exact).max() / result.settings.tol)
        ratios.append(result.error_estimates.max() / errors.max())

    def span(values: Iterable[str]) -> str:
        return " to ".join(dict.fromkeys(values))

    cells = [
        name,
        ", ".join(map(str, sorted(modes))),
        span(f"{tol:.0e}".replace("e-0", "e-") for tol in (max(tolerances), min(tolerances))),
        f"{max(used):.2f}",
        span(f"{ratio:.1f}" for ratio in (min(ratios), max(ratios))),
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


print("| Domain | Modes | `tol` | Largest error over `tol` | Largest estimate over largest error |")
print("|---|---|---|---|---|")
for name, counts, tolerances in [
    ("square", [1, 2, 6, 11], DECADES),
    ("lshape", [1, 6], DECADES),
    ("tshape", [1, 6], DECADES),
    ("slit", [2], DECADES[:4]),
    ("disk", [3], DECADES),
    ("cube", [5], DECADES[:2]),
    ("ball", [3], DECADES[:2]),
    ("lshape3d", [1], DECADES[:1]),
]:
    row(f"`{name}`", standard(name, counts, tolerances))
row("24 random polygons", random_polygons(24))
