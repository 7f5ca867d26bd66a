"""The public face of a mesh."""

import functools
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from stokes_afem.errors import InputError, MeshWarning
from stokes_afem.geometry.description import MeshDescription
from stokes_afem.geometry.distribution import Outline, distribute
from stokes_afem.geometry.input import describe_arrays, describe_file, describe_polygon
from stokes_afem.geometry.mesh import Mesh
from stokes_afem.geometry.refinement import refine_cells
from stokes_afem.parallel import agreed, on_root, total

if TYPE_CHECKING:
    import dolfinx

type Tags = int | str | Iterable[int | str]


class Domain:
    """A region in 2D or 3D, meshed and spread over the ranks of a communicator.

    Make one with a `from_…` method. These are collective, and read their input on rank 0.
    """

    def __init__(self, mesh: Mesh, outline: Outline) -> None:
        self._mesh = mesh
        self._outline = outline
        self._spaces: dict[object, Any] = {}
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
        from stokes_afem.geometry.dolfinx_input import gather

        return _described(mesh.comm, gather(mesh, facet_tags))

    @property
    def comm(self) -> MPI.Comm:
        return self._mesh.comm

    @property
    def dim(self) -> int:
        return self._mesh.dim

    @property
    def tags(self) -> dict[int, str | None]:
        """The tags on the boundary, each with its name if it has one."""
        names = {tag: name for name, tag in self._outline.tag_names.items()}
        present = sorted({tag for tags in self._outline.label_tags for tag in tags})
        return {tag: names.get(tag) for tag in present}

    @functools.cached_property
    def mesh(self) -> "dolfinx.mesh.Mesh":
        """The DOLFINx mesh, in the user's units. Collective on first use.

        Its owned cells are in the order of the indicators and of marked cells.
        """
        from stokes_afem.geometry.dolfinx_output import dolfinx_mesh

        return dolfinx_mesh(self._mesh, self._outline.centre, self._outline.unit)

    def __repr__(self) -> str:
        shape = "triangles" if self.dim == 2 else "tetrahedra"
        curved = ", curved" if self._mesh.curvature else ""
        return f"<Domain: {self.dim}D, {self.ncells:,} {shape}{curved}>"


def _described(comm: MPI.Comm, describe: Callable[[], MeshDescription]) -> Domain:
    description = on_root(comm, describe)
    for message in comm.bcast(description.warnings if description else None):
        warnings.warn(message, MeshWarning, stacklevel=3)
    return Domain(*distribute(comm, description))


def require_domain(domain: object) -> None:
    if not isinstance(domain, Domain):
        raise InputError(
            f"expected a Domain, not {type(domain).__name__}: "
            "make one with Domain.from_file or another Domain.from_… method"
        )


def refine(domain: Domain, cells: ArrayLike | None = None) -> Domain:
    """Halve the diameter of the given owned cells, or of all, and keep the mesh conforming.

    Collective. The cells are spread evenly over the ranks afterwards.
    """
    require_domain(domain)
    marked = agreed(domain.comm, lambda: _flags(cells, len(domain._mesh)))
    return Domain(refine_cells(domain._mesh, marked)[0].balanced()[0], domain._outline)


def _flags(cells: ArrayLike | None, count: int) -> np.ndarray:
    if cells is None:
        return np.ones(count, bool)
    given = np.asarray(cells)
    if given.dtype == bool and given.shape == (count,):
        return given
    if given.size and (given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= count):
        raise InputError(f"cells to refine must be indices of this rank's {count} cells")
    return np.isin(np.arange(count), given)


def open_tags(domain: Domain, wanted: Tags | None) -> tuple[int, ...]:
    """The numbers of the tags to open, after checking that walls remain. Collective."""
    if wanted is None:
        wanted = ()
    listed = [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else wanted
    tags = tuple(sorted({_tag_number(domain, tag) for tag in listed}))
    if tags:
        mesh = domain._mesh
        walled = pieces_with(domain, wall_facets(domain, tags))
        if not walled.all():
            inside = mesh.corners[mesh.pieces == walled.argmin()][:1].mean(1)
            point = np.vstack(mesh.comm.allgather(inside))[0]
            place = ", ".join(
                f"{x:.4g}" for x in domain._outline.centre + domain._outline.unit * point
            )
            raise InputError(
                f"the piece of the domain around ({place}) has no wall left, so uniform flows "
                "are modes with eigenvalue zero: leave part of its boundary closed"
            )
    return tags


def _tag_number(domain: Domain, tag: object) -> int:
    number = domain._outline.tag_names.get(tag, tag) if isinstance(tag, str) else tag
    if isinstance(number, str) and number.strip().removeprefix("-").isdecimal():
        number = int(number)
    if isinstance(number, numbers.Integral) and not isinstance(number, bool):  # noqa: SIM102
        if int(number) in domain.tags:
            return int(number)
    known = ", ".join(f"{t} ({name})" if name else str(t) for t, name in domain.tags.items())
    hint = f"its tags are {known}" if known else "it has no boundary tags"
    raise InputError(f"the domain has no boundary tag {tag!r}; {hint}")


def wall_facets(domain: Domain, opened: tuple[int, ...]) -> np.ndarray:
    """(cells, n + 1) flags."""
    return wall_labels(domain._outline, opened)[domain._mesh.facet_labels]


def wall_labels(outline: Outline, opened: tuple[int, ...]) -> np.ndarray:
    """For each facet label, whether it is a wall."""
    return np.array([False] + [set(opened).isdisjoint(tags) for tags in outline.label_tags[1:]])


def pieces_with(domain: Domain, facets: np.ndarray) -> np.ndarray:
    """For each piece, whether it has one of the flagged facets. Collective."""
    found = np.bincount(domain._mesh.pieces[facets.any(1)], minlength=domain._outline.piece_count)
    return total(domain.comm, found) > 0
