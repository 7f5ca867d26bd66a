"""The public face of a mesh."""

import functools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from numpy.typing import ArrayLike

from stokes_afem.errors import InputError, MeshWarning
from stokes_afem.input import describe_arrays, describe_file, describe_polygon
from stokes_afem.input.coarsening.describe import Terms, coarsener
from stokes_afem.input.description import Closeness, MeshDescription, Origin
from stokes_afem.input.periodic.pairs import Periodic
from stokes_afem.input.shaping.options import FileName, Shaping, Tags
from stokes_afem.mesh.distribution import distribute
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.parallel import on_root

if TYPE_CHECKING:
    import dolfinx
    from matplotlib.axes import Axes


class Domain:
    """A region in 2D or 3D, meshed and spread over the ranks of a communicator.

    Make one with a `from_…` method, or take one from `stokes_afem.domains`. Lengths may be in any
    unit, and all results are in that unit and the viscosity's unit of time.

    Attributes:
        ncells: The number of triangles or tetrahedra on all ranks.
        inner: The library's own data, which is no part of the interface. Nor are `remesh`,
            `origin` and `coarsen`.
    """

    def __init__(
        self,
        mesh: Mesh,
        remesh: Callable[[Closeness], Mesh] | None = None,
        origin: Origin | None = None,
        coarsen: "Callable[[Terms], Domain] | None" = None,
    ) -> None:
        self.inner, self.remesh, self.origin = mesh, remesh, origin or Origin()
        self.coarsen, self.ncells = coarsen, mesh.cell_count

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        comm: MPI.Comm = MPI.COMM_WORLD,
        *,
        region: Tags = None,
        wall: Tags = None,
        facets: FileName | Iterable[FileName] | None = None,
        scale: float = 1.0,
        periodic: Periodic = None,
    ) -> "Domain":
        """Read a mesh, or mesh a surface or a CAD model. Collective; rank 0 reads.

        Args:
            path: The file. A `.geo` file is run as a Gmsh script.
            comm: The MPI communicator to spread the mesh over.
            region: The tag or name of the region that is the fluid, or a list of them.
            wall: A tag, a name or a plane such as "x=1", or a list of them, whose inner facets
                become a wall.
            facets: A separate file of facet tags, or a list of them. A file that has no tags, or
                one of several that has just one, gives a tag that is named after it.
            scale: A factor on all lengths, such as 0.001 from millimetres to metres.
            periodic: The sides to join: an axis such as "x", "TAG:TAG" or a pair of tags, or a list
                of those.
        """
        shaping = functools.partial(Shaping.checked, region, wall, facets, scale, periodic)
        return _described(comm, lambda: describe_file(path, shaping()))

    @classmethod
    def from_arrays(
        cls,
        points: ArrayLike,
        cells: ArrayLike,
        boundaries: Mapping[Any, ArrayLike] | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
        *,
        wall: Tags = None,
        scale: float = 1.0,
        periodic: Periodic = None,
    ) -> "Domain":
        """Take a mesh from arrays. Collective; those of rank 0 count.

        `comm`, `wall`, `scale` and `periodic` are as in `from_file`.

        Args:
            points: The (vertices, dim) coordinates.
            cells: The (cells, dim + 1) vertex numbers of triangles or tetrahedra, from 0.
            boundaries: A mapping from tags or names to the (facets, dim) vertex numbers of their
                facets.
        """
        shaping = functools.partial(Shaping.checked, wall=wall, scale=scale, periodic=periodic)
        return _described(comm, lambda: describe_arrays(points, cells, boundaries, shaping()))

    @classmethod
    def from_polygon(
        cls,
        vertices: ArrayLike,
        holes: Sequence[ArrayLike] = (),
        slits: Sequence[ArrayLike] = (),
        sides: Mapping[str, int | Sequence[int]] | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
        *,
        scale: float = 1.0,
        periodic: Periodic = None,
    ) -> "Domain":
        """Mesh a polygon. Collective; the arguments of rank 0 count.

        `comm`, `scale` and `periodic` are as in `from_file`.

        Args:
            vertices: The (m, 2) corners in order. Side i starts at corner i, and has the tag i + 1.
            holes: A list of polygons to leave out, each given likewise.
            slits: A list of walls with no thickness, each as the (m, 2) points of a line.
            sides: A mapping from names to the number of a side, or to a list of numbers.
        """
        shaping = functools.partial(Shaping.checked, scale=scale, periodic=periodic)
        return _described(comm, lambda: describe_polygon(vertices, holes, slits, sides, shaping()))

    @classmethod
    def from_dolfinx(
        cls,
        mesh: "dolfinx.mesh.Mesh",
        facet_tags: "dolfinx.mesh.MeshTags | None" = None,
        *,
        cell_tags: "dolfinx.mesh.MeshTags | None" = None,
        region: Tags = None,
        wall: Tags = None,
        scale: float = 1.0,
        periodic: Periodic = None,
    ) -> "Domain":
        """Copy a DOLFINx mesh, with its curved cells and its tags. Collective.

        `region`, `wall`, `scale` and `periodic` are as in `from_file`.

        Args:
            mesh: The mesh, whose communicator the domain keeps.
            facet_tags: The tags of its facets.
            cell_tags: The tags of its regions.
        """
        from stokes_afem.input.dolfinx_mesh import gather

        describe = gather(mesh, facet_tags, cell_tags)
        shaping = functools.partial(Shaping.checked, region, wall, None, scale, periodic)
        return _described(mesh.comm, lambda: describe(shaping()))

    @property
    def comm(self) -> MPI.Comm:
        """The MPI communicator that the mesh is spread over."""
        return self.inner.comm

    @property
    def dim(self) -> int:
        """The dimension, 2 or 3."""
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

    def plot(self, ax: "Axes | None" = None) -> "Axes | None":
        """Draw the mesh and its boundary tags. Collective.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes on rank 0, which draws, and None on the other ranks.
        """
        from stokes_afem.output.pictures import plots

        return plots.plot_domain(self.inner, ax)

    def __repr__(self) -> str:
        shape = "triangles" if self.dim == 2 else "tetrahedra"
        curved = ", curved" if self.inner.curvature else ""
        return f"<Domain: {self.dim}D, {self.ncells:,} {shape}{curved}>"


def _described(comm: MPI.Comm, describe: Callable[[], MeshDescription]) -> Domain:
    description = on_root(comm, describe)
    for message in comm.bcast(description.warnings if description else None):
        warnings.warn(message, MeshWarning, stacklevel=3)
    return _distributed(comm, description)


def _distributed(comm: MPI.Comm, description: MeshDescription | None) -> Domain:
    """Collective. `description` counts on rank 0 only."""
    is_geometry = comm.bcast(bool(description and description.remesh))
    again = description.remesh if description else None

    def remesh(closeness: Closeness) -> Mesh:
        return distribute(comm, on_root(comm, lambda: again(closeness) if again else None))

    coarser = on_root(comm, lambda: coarsener(description) if description else None)

    def coarsen(terms: Terms) -> Domain:
        return _distributed(comm, on_root(comm, lambda: coarser(terms) if coarser else None))

    origin = comm.bcast(description.origin if description else None)
    may_coarsen = comm.bcast(coarser is not None)
    mesh = distribute(comm, description)
    return Domain(mesh, remesh if is_geometry else None, origin, coarsen if may_coarsen else None)


def mesh_of(domain: object) -> Mesh:
    if not isinstance(domain, Domain):
        raise InputError(
            f"expected a Domain, not {type(domain).__name__}: "
            "make one with Domain.from_file or another Domain.from_… method"
        )
    return domain.inner
