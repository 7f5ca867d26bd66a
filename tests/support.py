"""Reference values, and ways to start the library in other processes."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import stokes_afem as sa

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
DISCRETE = json.loads((DATA / "discrete.json").read_text())
EXACT = json.loads((DATA / "eigenvalues.json").read_text())["domains"]
PAPER = {"degree": 0, "marking": "maximum"}
LSHAPE = np.array([(0, 0), (0, -1), (1, -1), (1, 1), (-1, 1), (-1, 0)], float)


def exact(name, modes=1):
    return np.array(EXACT[name]["eigenvalues"][:modes])


def builtin(name):
    return getattr(sa.domains, name)()


def as_given(domain):
    """The same mesh, which a run takes for one of its own and so does not replace."""
    return sa.Domain(domain.inner)


def grid(nx, ny, width=1.0, height=1.0):
    """Points and triangles of a rectangle."""
    x, y = np.meshgrid(np.linspace(0, width, nx + 1), np.linspace(0, height, ny + 1))
    corner = (np.arange(ny)[:, None] * (nx + 1) + np.arange(nx)).ravel()[:, None]
    cells = np.vstack([corner + np.array([0, 1, nx + 2]), corner + np.array([0, nx + 2, nx + 1])])
    return np.column_stack([x.ravel(), y.ravel()]), cells


def slope(history, limit, last=None):
    sizes, errors = np.array([(x.ndofs, abs(x.eigenvalues[0] - limit)) for x in history]).T
    return np.polyfit(np.log(sizes[-(last or 0) :]), np.log(errors[-(last or 0) :]), 1)[0]


def launcher(ranks):
    return (["mpirun", "-n", str(ranks)] if ranks > 1 else []) + [sys.executable]


def python(*arguments, ranks=1, timeout=240, **options):
    command = [*launcher(ranks), *map(str, arguments)]
    return subprocess.run(
        command,
        capture_output=True,
        text=True,
        timeout=timeout,
        stdin=subprocess.DEVNULL,
        **options,
    )


def command(*arguments, **options):
    return python("-m", "stokes_afem", *arguments, **options)


def output_of(process, status=0):
    assert process.returncode == status, process.stderr
    return process.stdout
