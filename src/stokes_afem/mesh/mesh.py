"""This rank's share of a mesh, in units in which the domain's bounding box is 2 long."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, Self

from mpi4py import MPI

import numpy as np

from stokes_afem.input.description import IMAGES, far_sides
from stokes_afem.mesh import simplex
from stokes_afem.mesh.box import BoundingBox
from stokes_afem.mesh.curvature import Curvature
from stokes_afem.mesh.entities import Entities, Facets
from stokes_afem.mesh.tags import BoundaryTags
from stokes_afem.parallel import Route, offset, total

CELL_ARRAYS = ("vertices", "corners", "facet_labels", "pieces", "patches")


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells that carry all their own data, so that moving or storing one is copying a row.

    The cells form one sequence, the same on any number of ranks, in which neighbours stay
    close; each rank has a stretch of it. Vertex numbers ascend within a cell, so two cells
    always agree on the orientation of what they share.

    Derived geometry has the cells on its last axis, which keeps NumPy's inner loops long.
    Properties that count or number across ranks are collective on first use.
    """

    comm: MPI.Comm
    vertices: np.ndarray
    """(cells, n + 1) global vertex numbers."""
    corners: np.ndarray
    """(cells, n + 1, n) their coordinates."""
    facet_labels: np.ndarray
    """(cells, n + 1): 0 for an interior facet."""
    pieces: np.ndarray
    patches: np.ndarray
    """(cells,) index into `curvature`, or -1 for a straight cell."""
    curvature: Curvature | None
    """The patches of this rank's cells. It is None only if no rank has any."""
    box: BoundingBox
    """This and what follows is the same on all ranks, and for all refinements."""
    tags: BoundaryTags
    piece_count: int
    periods: tuple[tuple[float, ...], ...] = ()
    """The periodic translations, in the user's units. With any, a vertex number is `IMAGES` times a
    number that the vertex shares with its images, plus 2^d on the far side of period d. So the
    order of a facet's vertices is the same on both sides, even if the mesh is one cell wide.
    """
    cell_volume: float = 0.0
    """The volume of the periodic cell in the user's units, if regions of it were left out."""

    def __len__(self) -> int:
        return len(self.vertices)

    @property
    def dim(self) -> int:
        return self.corners.shape[2]

    @property
    def wall_degree(self) -> int:
        """The degree of the cells' maps, which is 1 if all are straight."""
        return self.curvature.degree if self.curvature else 1

    @functools.cached_property
    def cell_count(self) -> int:
        return self.comm.allreduce(len(self))

    @functools.cached_property
    def facet_count(self) -> int:
        on_boundary = self.comm.allreduce(int(np.count_nonzero(self.facet_labels)))
        return ((self.dim + 1) * self.cell_count + on_boundary) // 2

    @functools.cached_property
    def facets(self) -> Facets:
        return Facets(self.comm, self._keys(self.dim - 1))

    @functools.cached_property
    def edges(self) -> Entities:
        return self.facets if self.dim == 2 else self._entities(1)

    @functools.cached_property
    def nodes(self) -> Entities:
        return self._entities(0)

    def _entities(self, dimension: int) -> Entities:
        """Another rank can have only those that lie on the surface of this rank's cells."""
        keys = self._keys(dimension)
        exposed = np.zeros(keys.shape[:2], bool)
        if self.comm.size > 1:
            cells, facets = np.nonzero(self.facets.exposed)
            exposed[cells[:, None], simplex.on_facets(self.dim, dimension)[facets]] = True
        return Entities(self.comm, keys, exposed)

    def _keys(self, dimension: int) -> np.ndarray:
        """The vertices of each cell's entities; of their near image, if they lie on a far side."""
        rows = self.vertices[:, simplex.subsimplices(self.dim, dimension)]
        return rows - far_sides(rows)[..., None] if self.periods else rows

    @functools.cached_property
    def periodic_facets(self) -> np.ndarray:
        """(cells, n + 1) flags for the facets on periodic sides, which have no label."""
        if not self.periods:
            return np.zeros(self.vertices.shape, bool)
        facets = self.vertices[:, simplex.subsimplices(self.dim, self.dim - 1)]
        return self.facets.any(far_sides(facets) > 0)[self.facets.of_cells]

    def new_vertices(self, counted: np.ndarray, between: np.ndarray) -> np.ndarray:
        """Numbers for further vertices, counted from 0, each amid a row of old ones. Collective."""
        last = self.comm.allreduce(int(self.vertices.max(initial=0)), MPI.MAX)
        if not self.periods:
            return last + 1 + counted
        return IMAGES * (last // IMAGES + 1 + counted) + far_sides(between)

    def entities(self, dimension: int) -> Entities:
        """The vertices, edges or faces."""
        return self.nodes if dimension == 0 else self.edges if dimension == 1 else self.facets

    def tagged(self, *tags: int) -> np.ndarray:
        """(cells, n + 1) flags for the facets with any of these tags."""
        return self.tags.labels_with(*tags)[self.facet_labels]

    def per_piece(self, values: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Sum values on these cells over each connected piece. Collective."""
        return total(self.comm, np.bincount(self.pieces[cells], values, self.piece_count))

    def touching(self, facets: np.ndarray, dimension: int) -> np.ndarray:
        """Which entities of this dimension lie on the (cells, n + 1) flagged facets."""
        entities, (cells, flagged) = self.entities(dimension), np.nonzero(facets)
        flags = np.zeros(entities.count, bool)
        on_facets = simplex.on_facets(self.dim, dimension)[flagged]
        flags[entities.of_cells[cells[:, None], on_facets]] = True
        return entities.combine(flags, np.logical_or)

    @functools.cached_property
    def coordinates(self) -> np.ndarray:
        """(n, n + 1, cells)"""
        return np.ascontiguousarray(self.corners.T)

    @functools.cached_property
    def jacobians(self) -> np.ndarray:
        """(n, n, cells), of the map from the reference cell to the straight one."""
        return self.coordinates[:, 1:] - self.coordinates[:, :1]

    @functools.cached_property
    def _inverted(self) -> tuple[np.ndarray, np.ndarray]:
        inverses, determinants = simplex.invert(self.jacobians)
        return inverses, np.abs(determinants)

    @property
    def inverse_jacobians(self) -> np.ndarray:
        return self._inverted[0]

    @property
    def determinants(self) -> np.ndarray:
        """The absolute values of the straight cells' Jacobian determinants."""
        return self._inverted[1]

    @property
    def volumes(self) -> np.ndarray:
        return self.determinants / math.factorial(self.dim)

    @functools.cached_property
    def volume(self) -> float:
        """The volume of all the straight cells."""
        return self.comm.allreduce(float(self.volumes.sum()))

    @functools.cached_property
    def surface(self) -> float:
        """The area of all the straight boundary facets."""
        determinants = self.facet_determinants[self.facet_labels.T > 0]
        return self.comm.allreduce(float(determinants.sum())) / math.factorial(self.dim - 1)

    @functools.cached_property
    def facet_determinants(self) -> np.ndarray:
        """(n + 1, cells): each straight facet's measure over the reference facet's."""
        return np.sqrt((self.barycentric_gradients**2).sum(1)) * self.determinants

    @property
    def barycentric_gradients(self) -> np.ndarray:
        """(n + 1, n, cells)"""
        return np.tensordot(simplex.barycentric_gradients(self.dim), self.inverse_jacobians, 1)

    @functools.cached_property
    def unit_normals(self) -> np.ndarray:
        """The straight facets' outward normals: (n + 1, n, cells)."""
        return self.barycentric_gradients * (-self.determinants / self.facet_determinants)[:, None]

    @property
    def edge_vectors(self) -> np.ndarray:
        """(n, edges, cells)"""
        tail, head = simplex.subsimplices(self.dim, 1).T
        return self.coordinates[:, head] - self.coordinates[:, tail]

    @functools.cached_property
    def edge_lengths(self) -> np.ndarray:
        """(edges, cells)"""
        return np.sqrt((self.edge_vectors**2).sum(0))

    @property
    def diameters(self) -> np.ndarray:
        return self.edge_lengths.max(0)

    @functools.cached_property
    def thicknesses(self) -> np.ndarray:
        """Each cell's least height."""
        return self.determinants / self.facet_determinants.max(0)

    @functools.cached_property
    def aspect_ratios(self) -> np.ndarray:
        return self.diameters / self.thicknesses

    @functools.cached_property
    def curved_cells(self) -> np.ndarray:
        return np.flatnonzero(self.patches >= 0)

    @property
    def patch_numbers(self) -> np.ndarray:
        """Like `patches`, in the numbers that all ranks have in common."""
        if self.curvature is None:
            return self.patches
        numbers = self.patches.copy()
        numbers[self.curved_cells] = self.curvature.numbers[self.patches[self.curved_cells]]
        return numbers

    @functools.cached_property
    def _displacements(self) -> np.ndarray:
        assert self.curvature
        cells = self.curved_cells
        return self.curvature.restricted(self.patches[cells], self.corners[cells])

    def curved_jacobians(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(cells, q, n, n): the true Jacobians of curved cells at reference points."""
        assert self.curvature
        slopes = simplex.polynomials(self.curvature.degree, points, derivatives=True)
        displacements = self._displacements[np.searchsorted(self.curved_cells, cells)]
        straight = self.jacobians[:, :, cells].transpose(2, 0, 1)[..., None]
        return (np.tensordot(displacements, slopes, (1, 1)) + straight).transpose(0, 3, 1, 2)

    def integration_weights(self, rule: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """(cells, q): a reference rule's weights on each cell, curved or not."""
        points, weights = rule
        determinants = np.repeat(self.determinants[:, None], len(weights), axis=1)
        if len(curved := self.curved_cells):
            determinants[curved] = np.abs(np.linalg.det(self.curved_jacobians(curved, points)))
        return determinants * weights

    def curved_map(self, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For one reference point in each curved cell: its offset from corner 0, and J there."""
        assert self.curvature
        displacements = self._displacements[np.searchsorted(self.curved_cells, cells)]
        straight = self.jacobians[:, :, cells].transpose(2, 0, 1)
        values = simplex.polynomials(self.curvature.degree, points).T[:, None] @ displacements
        slopes = simplex.polynomials(self.curvature.degree, points, True).transpose(2, 0, 1)
        offsets = np.einsum("cip,cp->ci", straight, points) + values[:, 0]
        return offsets, straight + (slopes @ displacements).swapaxes(1, 2)

    def map_points(self, points: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
        """(cells, q, n): where reference points lie in the cells, or in all, curved or not."""
        cells = np.arange(len(self)) if cells is None else cells
        mapped = simplex.barycentric(points) @ self.corners[cells]
        if self.curvature and (curved := self.patches[cells] >= 0).any():
            displacements = self._displacements[np.searchsorted(self.curved_cells, cells[curved])]
            mapped[curved] += simplex.polynomials(self.curvature.degree, points).T @ displacements
        return mapped

    def map_facet_points(self, points: np.ndarray, flags: np.ndarray) -> np.ndarray:
        """(facets, q, n): points of the reference facet on each (cells, n + 1) flagged facet."""
        n, (cells, facets) = self.dim, np.nonzero(flags)
        mapped = self.map_points(simplex.facet_points(n, points).reshape(-1, n), cells)
        return mapped.reshape(len(cells), n + 1, len(points), n)[np.arange(len(cells)), facets]

    def area_vectors(self, points: np.ndarray, flags: np.ndarray) -> np.ndarray:
        """(flagged facets, q, n): the outward normal, scaled as the facet is."""
        n, (cells, facets) = self.dim, np.nonzero(flags)
        jacobians = np.repeat(
            self.jacobians[:, :, cells].transpose(2, 0, 1)[:, None], len(points), 1
        )
        for facet, on_facet in enumerate(simplex.facet_points(n, points)):
            if (curved := (facets == facet) & (self.patches[cells] >= 0)).any():
                jacobians[curved] = self.curved_jacobians(cells[curved], on_facet)
        gradients = simplex.barycentric_gradients(n)[facets]
        vectors = np.einsum("fk,fqkn->fqn", gradients, np.linalg.inv(jacobians))
        return -np.abs(np.linalg.det(jacobians))[..., None] * vectors

    def balanced(self, *attached: np.ndarray) -> tuple[Self, list[np.ndarray]]:
        """Give each rank an equal stretch of the cells, and move per-cell rows with them."""
        if self.comm.size == 1:
            return self, list(attached)
        positions = offset(self.comm, len(self)) + np.arange(len(self))
        destinations = positions * self.comm.size // self.cell_count
        route = Route(self.comm, destinations)
        moved: dict[str, Any] = {
            name: route.send(getattr(self, name)) for name in CELL_ARRAYS if name != "patches"
        }
        numbers = route.send(self.patch_numbers)
        if self.curvature:
            curved = self.curved_cells
            moved["curvature"] = self.curvature.sent(
                self.comm, self.patches[curved], destinations[curved]
            )
            numbers = moved["curvature"].indices(numbers)
        return replace(self, patches=numbers, **moved), list(map(route.send, attached))
