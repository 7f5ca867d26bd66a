"""Run by test_parallel under mpirun. Prints, as JSON, figures that must not depend on the ranks."""

import json
import sys
from pathlib import Path

import stokes_afem as sa  # first, so that it can set up MPI for more ranks than cores

# isort: split
from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from support import DISCRETE, PAPER, ROOT, builtin, grid

comm = MPI.COMM_WORLD


def references():
    figures = {}
    for name, rows in DISCRETE.items():
        domain = sa.Domain.from_file(ROOT / "meshes" / name)
        for number, row in enumerate(rows):
            spectrum = sa.solve(domain, 4, family=row["family"], formulation=row["formulation"])
            indicators = sa.estimate(spectrum[0])
            figures[f"{name} {number}"] = {
                "ndofs": spectrum.ndofs,
                "eigenvalues": spectrum.eigenvalues.tolist(),
                "estimator_squared": indicators.total_squared,
                "terms": {k: comm.allreduce(float(v.sum())) for k, v in indicators.terms.items()},
            }
    return figures


def summary(result):
    n = result.spectrum.domain.dim
    # Each rank asks for points of its own, besides the common ones.
    points = np.vstack([[[0.21, 0.62, 0.3][:n]], np.full((comm.rank, n), 0.1)])
    values = result.spectrum[0].evaluate(points)
    bounds = [] if result.lower_bounds is None else [*result.lower_bounds, *result.upper_bounds]
    return {
        "sizes": [level.ndofs for level in result.history],
        "eigenvalues": [*result.eigenvalues, *bounds],
        "others": [
            *result.error_estimates,
            result.history[-1].estimator_squared,
            *values.velocity[0],
        ],
    }


def runs():
    """The square of two cells leaves a third rank with none."""
    tiny, out = sa.Domain.from_arrays(*grid(1, 1, 1, 0.8)), Path(sys.argv[2])
    mesh = dolfinx.mesh.create_unit_square(comm, 3, 2)
    right = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] > 0.99)
    tags = dolfinx.mesh.meshtags(mesh, 1, right, np.full(len(right), 7))
    results = {
        "paper": sa.adapt(builtin("tshape"), max_levels=5, **PAPER),
        "doerfler 3D": sa.adapt(
            builtin("cube"), degree=0, marking="doerfler", max_levels=2, open="top"
        ),
        "graded": sa.adapt(builtin("slit"), tol=1e-4),
        "curved": sa.adapt(builtin("disk"), degree=1, tol=1e-3),
        "meshed anew": sa.adapt(
            sa.Domain.from_arrays(*grid(60, 60, 1, 0.8)), tol=1e-4, open="x=max"
        ),
        "two slices": sa.adapt(builtin("lshape"), 70, degree=3, max_levels=1),
        "tags": sa.adapt(sa.Domain.from_dolfinx(mesh, tags), open=7, max_levels=3, **PAPER),
        "empty rank": sa.adapt(tiny, degree=2, max_levels=1, out=out),
        "loaded": sa.load(out),
        "empty rank, refined": sa.adapt(tiny, degree=1, max_levels=3, marking="maximum"),
        "empty rank, iterative": sa.adapt(tiny, degree=6, max_levels=1, solver="iterative"),
        "empty rank, monolithic": sa.adapt(tiny, degree=2, max_levels=1, solver="monolithic"),
        "empty rank, certified": sa.adapt(tiny, degree=5, max_levels=1, certify=True),
    }
    figures = {name: summary(result) for name, result in results.items()}
    for name in ("paper", "curved", "empty rank"):
        figures[name]["others"] += dolfinx_figures(results[name].spectrum)
    cells = comm.allgather(len(sa.estimate(results["paper"].spectrum).squared))
    assert max(cells) - min(cells) <= 1
    return figures


def dolfinx_figures(spectrum):
    u = spectrum[0].velocity
    jumps = dolfinx.fem.assemble_scalar(dolfinx.fem.form(ufl.jump(u) ** 2 * ufl.dS))
    inner = dolfinx.mesh.create_rectangle(comm, [[0.05, 0.55], [0.3, 0.75]], [3, 3])
    copy = spectrum[0].interpolate(dolfinx.fem.functionspace(inner, ("DG", 0, (2,))))
    owned = 2 * copy.function_space.dofmap.index_map.size_local
    outer = dolfinx.mesh.create_rectangle(comm, [[-1, -1], [1, 1]], [4, 4])
    swirl = dolfinx.fem.Function(dolfinx.fem.functionspace(outer, ("P", 1, (2,))))
    swirl.interpolate(lambda x: np.array([-x[1], x[0]]))
    return [
        comm.allreduce(jumps),
        comm.allreduce(copy.x.array[:owned].sum()),
        *spectrum.project(swirl),
    ]


def refusals():
    """Each message, if every rank got it."""
    folder, (points, cells) = Path(sys.argv[2]), grid(2, 2)
    attempts = {
        **{
            path.name: lambda path=path: sa.Domain.from_file(path)
            for path in sorted(folder.iterdir())
        },
        "missing": lambda: sa.Domain.from_file(folder / "missing.msh"),
        "nan": lambda: sa.Domain.from_arrays(points * [np.nan, 1], cells),
        "flat": lambda: sa.Domain.from_arrays(points, [*cells, (0, 1, 2)]),
        "duplicate": lambda: sa.Domain.from_arrays(points, [*cells, cells[0]]),
        "three cells": lambda: sa.Domain.from_arrays([*points, (0.3, 0.1)], [*cells, (0, 4, 9)]),
        "not planar": lambda: sa.Domain.from_arrays(
            np.column_stack([points, points[:, 0] ** 2]), cells
        ),
        "crossing": lambda: sa.Domain.from_polygon([(0, 0), (1, 1), (1, 0), (0, 1)]),
        "tag": lambda: sa.solve(builtin("square"), open="exit"),
        "no wall": lambda: sa.solve(builtin("square"), open=range(1, 5)),
        "option": lambda: sa.adapt(builtin("square"), degree=-1),
        "folder": lambda: sa.adapt(builtin("square"), out=folder / "empty.msh"),
        "cells on one rank": lambda: sa.refine(builtin("square"), [-comm.rank]),
        "load": lambda: sa.load(folder),
    }
    messages = {}
    for name, attempt in attempts.items():
        try:
            attempt()
            message = None
        except sa.InputError as error:
            message = str(error)
        messages[name] = message if len(set(comm.allgather(message))) == 1 else None
    return messages


def leaks():
    def free_communicators():
        made = []
        try:
            while len(made) < 5000:
                made.append(MPI.COMM_SELF.Dup())
        except MPI.Exception:
            pass
        for duplicate in made:
            duplicate.Free()
        return len(made)

    def usage():
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        return {"megabytes": pages * 4096 / 1e6, "communicators": free_communicators()}

    domain, figures = builtin("lshape"), []
    for run in range(60):
        solver = ("direct", "iterative")[run % 2]
        result = sa.adapt(domain, degree=1, marking="maximum", max_levels=2, solver=solver)
        assert result.spectrum[0].velocity.name == "velocity"
        if run in (9, 59):
            figures.append(usage())
    return figures


printed = json.dumps(globals()[sys.argv[1]]())
if comm.rank == 0:
    print(printed)
