"""Run by test_shares under mpirun. Prints, as JSON, what each rank holds and who it talks to."""

import json
import sys
from dataclasses import replace
from unittest import mock

import stokes_afem as sa  # first, so that it can set up MPI for more ranks than cores

# isort: split
from mpi4py import MPI

import numpy as np
from support import grid

from stokes_afem import parallel
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import CELL_ARRAYS
from stokes_afem.mesh.periodic_cell import PeriodicCell

comm, messages = MPI.COMM_WORLD, []


class Listening(MPI.Intracomm):
    def Isend(self, buffer, destination):
        messages.append((destination, buffer.nbytes))
        return super().Isend(buffer, destination)


def patches(domain):
    mesh = domain.inner
    return {
        "held": mesh.curvature.numbers.tolist(),
        "used": np.unique(mesh.patch_numbers[mesh.curved_cells]).tolist(),
        "area": mesh.integration_weights(simplex.quadrature(2, 20)).sum() * mesh.box.unit**2,
    }


def disks():
    """Refining one side moves cells between the ranks. Short messages cut through rows."""
    with mock.patch.object(parallel, "_LONGEST_MESSAGE", 100):
        first = graded = sa.domains.disk()
        for _ in range(3):
            graded = sa.refine(graded, np.flatnonzero(graded.inner.corners[:, :, 0].mean(1) > 0.4))
        with mock.patch("stokes_afem.output.storage.folder.Folder.export"):
            sa.adapt(graded, degree=0, max_levels=1, out=sys.argv[1])
        loaded = sa.load(sys.argv[1]).spectrum.domain
    return {"first": patches(first), "graded": patches(graded), "loaded": patches(loaded)}


def dealt(domain):
    """Deal out the cells like cards, so that no rank's are connected."""
    whole = domain.inner
    rows = {name: getattr(whole, name)[comm.rank :: comm.size] for name in CELL_ARRAYS}
    return replace(whole, comm=comm, **rows)


def pores(rows, where):
    """The periodic unit square's pixels that the rows mark, from the bottom up."""
    points, cells = grid(5, 5)
    i, j = (points[cells].mean(1) * 5).astype(int).T
    kept = np.array([list(row) for row in rows.split()])[j, i] == "o"
    return sa.Domain.from_arrays(points, cells[kept], comm=where, periodic=["x", "y"])


def directions():
    images = {
        "diagonal": "...o. oo.oo .o... .ooo. ...o.",
        "cross": "..o.. ..o.. ooooo ..o.. ..o..",
        "pore round the corner": "o...o ..... ..... ..... o...o",
    }
    return {
        name: [
            PeriodicCell.of(mesh).directions.tolist()
            for mesh in (pores(rows, comm).inner, dealt(pores(rows, MPI.COMM_SELF)))
        ]
        for name, rows in images.items()
    }


def owned():
    cube = sa.domains.cube(periodic=["x", "y", "z"]).inner
    meshes = {"torus": cube, "dealt cube": dealt(sa.domains.cube(MPI.COMM_SELF))}
    return {
        name: [*(int(mesh.entities(d).owned.sum()) for d in range(3)), len(mesh)]
        for name, mesh in meshes.items()
    }


def halo():
    """The ranks have the thirds of a strip."""
    with mock.patch.object(parallel, "_own", Listening):
        nodes = sa.Domain.from_arrays(*grid(12, 1, 12)).inner.nodes
        messages.clear()
        nodes.combine(np.zeros(nodes.count))
    return sorted(messages)


def own_message():
    """A user's receive stays open through the library's exchanges."""
    users, received = comm.Dup(), np.zeros(1)
    request = users.Irecv(received)
    parallel.Route(users, np.arange(comm.size)).send(np.ones(comm.size))
    users.Send(np.array([7.0]), comm.rank)
    request.Wait()
    users.Free()
    return received[0]


checks = (disks, directions, owned, halo, own_message)
figures = {check.__name__: comm.gather(check()) for check in checks}
if comm.rank == 0:
    print(json.dumps(figures))
