"""Run by `ranks.py`, alone or under mpirun. Prints, as JSON, what the ranks hold and send."""

import dataclasses
import json
import resource
import sys
from collections import Counter
from pathlib import Path
from unittest import mock

import stokes_afem as sa  # first, so that it can set up MPI for more ranks than cores

# isort: split
from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from stokes_afem.mesh.mesh import CELL_ARRAYS, Mesh

DOMAINS = Path(__file__).resolve().parent / "domains"
PARTS = (2, 3, 8, 16, 24, 64)
SENT: Counter[int] = Counter()


class Counting(MPI.Intracomm):
    """Adds up the bytes of the library's own exchanges, for each other rank."""

    def Isend(self, buffer: np.ndarray, destination: int) -> MPI.Request:
        if destination != self.rank:
            SENT[destination] += buffer.nbytes
        return super().Isend(buffer, destination)


def measured(domain: sa.Domain) -> dict:
    """Solve one level, and collect each rank's figures."""
    PETSc.Log.begin()
    with (whole := PETSc.Log.Event("run")):
        result = sa.adapt(domain, degree=0, solver="iterative", max_levels=1)
    mesh, own = result.spectrum.domain.inner, SENT.total()
    SENT.clear()
    mesh.facets.combine(np.zeros(mesh.facets.count))
    mine = {
        "peak": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        "neighbours": len(SENT),
        "own": own,
        # PETSc adds what a rank sends and what it receives.
        "petsc": whole.getPerfInfo()["messageLength"] / 2,
        "patches": len(mesh.curvature.numbers) if mesh.curvature else 0,
    }
    ranks = mesh.comm.allgather(mine)
    return {
        "eigenvalues": result.eigenvalues.tolist(),
        "ndofs": result.spectrum.ndofs,
        "iterations": PETSc.Log.Event("KSPGMRESOrthog").getPerfInfo()["count"],
        **{name: [rank[name] for rank in ranks] for name in mine},
    }


def run() -> dict:
    """A curved mesh is graded, and then all its cells are split for the measured level."""
    imports = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    domain = sa.Domain.from_file(DOMAINS / "funnel.geo")
    graded = sa.adapt(domain, degree=0, marking="doerfler", max_dofs=60_000).spectrum.domain
    SENT.clear()
    figures = measured(sa.refine(graded, np.arange(len(graded.inner))))
    return figures | {"imports": imports}


def across_facets(mesh: Mesh) -> np.ndarray:
    """(cells, n + 1): the cell on the other side, or the cell itself."""
    return mesh.facets.other_side(np.tile(np.arange(len(mesh)), (mesh.dim + 1, 1))).T


def by_sequence(mesh: Mesh, count: int) -> np.ndarray:
    return np.arange(len(mesh)) * count // len(mesh)


def by_scotch(mesh: Mesh, count: int) -> np.ndarray:
    size, others = len(mesh), across_facets(mesh)
    cells = np.arange(size)[:, None]
    tails, heads = np.divmod(np.unique((cells * size + others)[others != cells]), size)
    starts = np.searchsorted(tails, np.arange(size + 1)).astype(np.int32)
    graph = dolfinx.cpp.graph.AdjacencyList_int64(heads, starts)
    return dolfinx.graph.partitioner_scotch()(MPI.COMM_SELF, count, graph, False).array.copy()


def graded_lshape(**options: object) -> Mesh:
    return sa.adapt(sa.domains.lshape3d(MPI.COMM_SELF), **options).spectrum.domain.inner


def cuts() -> dict:
    """For each mesh, number of parts and method: the shared facets, and the most neighbours."""
    coil = sa.Domain.from_file(DOMAINS / "survey/coil.geo")
    pack = sa.Domain.from_file(DOMAINS / "survey/ball_pack.geo", periodic=["x", "y", "z"])
    meshes = {
        "coil": coil.inner,
        "periodic pack": pack.inner,
        "periodic pack, refined at the walls": sa.refine(
            pack, np.flatnonzero(pack.inner.facet_labels.any(1))
        ).inner,
        "lshape3d, in layers": graded_lshape(degree=2, tol=1e-3),
        "lshape3d, by marking": graded_lshape(degree=0, marking="maximum", max_dofs=1_500_000),
    }

    def cut(mesh: Mesh, parts: np.ndarray) -> list[int]:
        here, there = np.broadcast_arrays(parts[:, None], parts[across_facets(mesh)])
        pairs = np.column_stack([here[here != there], there[here != there]])
        return [len(pairs) // 2, int(np.bincount(np.unique(pairs, axis=0)[:, 0]).max())]

    return {
        f"{name}, {len(mesh):,} cells": {
            count: [cut(mesh, method(mesh, count)) for method in (by_sequence, by_scotch)]
            for count in PARTS
        }
        for name, mesh in meshes.items()
    }


def partitioned() -> dict:
    """One level on a graded mesh, whose cells are given out by the method in the arguments."""
    comm, fields, parts = MPI.COMM_WORLD, None, None
    if comm.rank == 0:
        whole = graded_lshape(degree=0, marking="maximum", max_dofs=400_000)
        fields = {field.name: getattr(whole, field.name) for field in dataclasses.fields(whole)}
        del fields["comm"]
        parts = globals()[sys.argv[2]](whole, comm.size)
    fields, parts = comm.bcast((fields, parts))
    mine = {name: fields[name][parts == comm.rank] for name in CELL_ARRAYS}
    return measured(sa.Domain(Mesh(comm, **fields | mine)))


if __name__ == "__main__":
    with mock.patch("stokes_afem.parallel._own", Counting):
        printed = json.dumps(globals()[sys.argv[1]]())
    if MPI.COMM_WORLD.rank == 0:
        print(printed)
