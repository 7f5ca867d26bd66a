"""The public face of a mesh."""

import functools
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from numpy.typing import ArrayLike

from stokes_afem.errors import InputError, MeshWarning
from stokes_afem.input import describe_arrays, describe_file, describe_polygon
from stokes_afem.input.description import MeshDescription
from stokes_afem.mesh.distribution import distribute
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.parallel import on_root

if TYPE_CHECKING:
    import dolfinx


class Domain:
    """A region in 2D or 3D, meshed and spread over the ranks of a communicator.

    Make one with a `from_…` method. These are collective, and read their input on rank 0.
    """

    def __init__(self, mesh: Mesh, remesh: Callable[[float], Mesh] | None = None) -> None:
        self.inner, self.remesh = mesh, remesh
        self.ncells = mesh.cell_count

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> "Domain":
        """Read a mesh, or mesh a `.geo`, STEP or BREP model. A `.geo` file is run as a script."""
        return _described(comm, lambda: describe_file(path))

    @classmethod
    def from_arrays(
        cls,
        points: ArrayLike,
        cells: ArrayLike,
        boundaries: Mapping[Any, ArrayLike] | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> "Domain":
        """Take vertices and cells; `boundaries` maps a tag or a name to its facets' vertices."""
        return _described(comm, lambda: describe_arrays(points, cells, boundaries))

    @classmethod
    def from_polygon(
        cls,
        vertices: ArrayLike,
        holes: Sequence[ArrayLike] = (),
        slits: Sequence[ArrayLike] = (),
        sides: Mapping[str, int | Sequence[int]] | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> "Domain":
        """Mesh a polygon. Side i starts at vertex i and has tag i + 1; `sides` names some."""
        return _described(comm, lambda: describe_polygon(vertices, holes, slits, sides))

    @classmethod
    def from_dolfinx(
        cls, mesh: "dolfinx.mesh.Mesh", facet_tags: "dolfinx.mesh.MeshTags | None" = None
    ) -> "Domain":
        """Copy a DOLFINx mesh, with its curved cells and the tags on its boundary."""
        from stokes_afem.input.dolfinx_mesh import gather

        return _described(mesh.comm, gather(mesh, facet_tags))

    @property
    def comm(self) -> MPI.Comm:
        return self.inner.comm

    @property
    def dim(self) -> int:
        return self.inner.dim

    @property
    def tags(self) -> dict[int, str | None]:
        """The tags on the boundary, each with its name if it has one."""
        return self.inner.tags.named

    @functools.cached_property
    def mesh(self) -> "dolfinx.mesh.Mesh":
        """The DOLFINx mesh, in the user's units. Collective on first use.

        Its owned cells are in the order of the indicators and of marked cells.
        """
        from stokes_afem.mesh.dolfinx_view import dolfinx_mesh

        return dolfinx_mesh(self.inner)

    def __repr__(self) -> str:
        shape = "triangles" if self.dim == 2 else "tetrahedra"
        curved = ", curved" if self.inner.curvature else ""
        return f"<Domain: {self.dim}D, {self.ncells:,} {shape}{curved}>"


def _described(comm: MPI.Comm, describe: Callable[[], MeshDescription]) -> Domain:
    description = on_root(comm, describe)
    for message in comm.bcast(description.warnings if description else None):
        warnings.warn(message, MeshWarning, stacklevel=3)
    is_geometry = comm.bcast(bool(description and description.remesh))
    again = description.remesh if description else None

    def remesh(deviation: float) -> Mesh:
        return distribute(comm, on_root(comm, lambda: again(deviation) if again else None))

    return Domain(distribute(comm, description), remesh if is_geometry else None)


def mesh_of(domain: object) -> Mesh:
    if not isinstance(domain, Domain):
        raise InputError(
            f"expected a Domain, not {type(domain).__name__}: "
            "make one with Domain.from_file or another Domain.from_… method"
        )
    return domain.inner
