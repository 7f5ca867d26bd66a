"""Fitting polynomial walls to the exact curves and surfaces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import gmsh
import numpy as np

from stokes_afem.input.cad.bends import Bends, blend, bubble_basis, inner_points, parts_of
from stokes_afem.input.cad.true_geometry import Projector, curve_edges, curve_points, is_straight
from stokes_afem.input.cells.checks import longest_edges
from stokes_afem.input.cells.describe import CheckedMesh
from stokes_afem.input.cells.polynomials import barycentric, lagrange_points, lattice
from stokes_afem.input.cells.topology import find_rows, number_rows, unique_rows
from stokes_afem.input.description import CurvedCells
from stokes_afem.input.meshing.gmsh_session import GmshNodes
from stokes_afem.input.periodic.links import Link, first_image

MAX_DEGREE = {2: 10, 3: 6}
"""The highest degree of the cells' maps. It bounds their cost: a triangle then has 66 nodes, and a
tetrahedron 84."""
_EDGE_AMPLIFICATION = 1.5
"""The bends of a face's three edges add up to less than this times the largest."""
EDGE_SAMPLES = (1 - np.cos(np.pi * (np.arange(37) + 0.5) / 37)) / 2
"""The Chebyshev points at which an edge's error is measured: over three for each node at the
highest degree. They cluster at the ends, where a spline's knot would otherwise be missed."""
_FACE_SAMPLES = barycentric(0.01 + 0.97 * lattice(2, 6))
"""The barycentric points at which a face's error is measured. The lattice is shrunk to lie just
inside the face, and so avoids any pole at a vertex."""
_TRIAL_FACES = 8
"""A degree is first tried on this many faces of each surface, those with the longest edges. That
rules out most degrees at a fraction of the cost."""
_ZERO_WEIGHT = 1e-14
"""Smaller barycentric coordinates are rounding errors. They are set to zero, so that a facet is not
moved by an edge that it lacks."""
_STEP = 1e-10
"""A bend's slope is its value this far along the edge, over that. It has this step as a factor, so
no digits cancel."""


@dataclass(frozen=True)
class Fit:
    """The bends of edges and faces at one degree, and their distances from the exact geometry."""

    degree: int
    edges: Bends
    faces: Bends
    edge_errors: np.ndarray
    """The fitting errors of the edges on curves, which come first in `edges`."""
    face_errors: np.ndarray
    dropped: float = 0.0
    """A bound on the deviation of the walls where inverted cells were straightened."""
    inner: tuple[Bends, ...] = ()
    """Further bends, which move no wall and keep the cells near one valid."""

    @property
    def bends(self) -> tuple[Bends, ...]:
        return self.edges, self.faces, *self.inner

    @property
    def error(self) -> float:
        fitting = max(self.edge_errors.max(initial=0), self.face_errors.max(initial=0))
        return float(fitting) + self.dropped

    def deviations(self, simplices: np.ndarray) -> np.ndarray:
        """The largest distance from the geometry on each of these facets or cells."""
        return self.edges.largest_deviations(simplices) + self.faces.largest_deviations(simplices)

    def tangents(self, points: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """(edges, 3) derivatives of the bent edges at their first vertices."""
        weights = np.array([[1 - _STEP, _STEP], [_STEP, 1 - _STEP]])
        ascending = np.sort(edges)
        moves = np.sum([blend(ascending, bends, self.degree, weights) for bends in self.bends], 0)
        moves = np.where(edges[:, :1] < edges[:, 1:], moves[:, 0], moves[:, 1])
        return points[edges[:, 1]] - points[edges[:, 0]] + moves / _STEP

    def with_inner(self, vertices: np.ndarray, values: np.ndarray) -> "Fit":
        return replace(self, inner=(*self.inner, Bends(vertices, values, np.zeros(len(vertices)))))

    def straightened(self, cells: np.ndarray, kept: float) -> "Fit":
        """The fit with the bends of these cells scaled by `kept`."""
        edges, by_edges = self.edges.straightened(cells, kept, _EDGE_AMPLIFICATION)
        faces, by_faces = self.faces.straightened(cells, kept, 1)
        dropped = max(self.dropped, by_edges + by_faces)
        inner = tuple(bends.straightened(cells, kept, 0)[0] for bends in self.inner)
        return replace(self, edges=edges, faces=faces, dropped=dropped, inner=inner)


@dataclass(frozen=True)
class Patch:
    """The boundary faces on one curved surface, and those of their edges that are on no curve."""

    edges: np.ndarray
    faces: np.ndarray
    project_edges: Projector
    project_faces: Projector


class Walls:
    """The boundary edges and faces that lie on curved entities, in Gmsh's coordinates."""

    def __init__(self, mesh: CheckedMesh, nodes: GmshNodes, links: tuple[Link, ...]) -> None:
        self.use_mesh(mesh, nodes)
        self.dimension = self.cells.shape[1] - 1
        self.diagonal = float(np.linalg.norm(np.ptp(self.points[mesh.nodes], axis=0)))
        self.boundary = boundary = mesh.nodes[mesh.description.boundary]
        boundary_edges = boundary if self.dimension == 2 else _edges_of(boundary)

        lines = np.sort(np.vstack([boundary[:0, :2], *(b.corners for b in nodes.blocks(1, -1))]))
        self.lines = (
            boundary if self.dimension == 2 else lines[find_rows(boundary_edges, lines) >= 0]
        )
        """The boundary's edges on the model's curves."""

        self.curves: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._gaps: list[np.ndarray] = []
        for _, curve in gmsh.model.getEntities(1):
            if not is_straight(1, curve):
                self._add_curve(curve, *curve_edges(curve, nodes), boundary_edges)
        self._sources = {c: first_image(links, c, *own, nodes) for c, own in self.curves.items()}

        self.patches: list[Patch] = []
        if self.dimension == 3:
            self._add_patches(nodes, boundary)

    def use_mesh(self, mesh: CheckedMesh, nodes: GmshNodes) -> None:
        """Use this mesh for the interior. Any mesh with the same boundary will do."""
        self.mesh, self.points, self.cells = mesh, nodes.points, mesh.nodes[mesh.description.cells]

    def move_vertices(self, points: np.ndarray, unit: float) -> None:
        """Use these points, which may differ from the present ones only inside the domain."""
        mesh = self.mesh
        shifts = unit * (points - self.points)[mesh.nodes] @ mesh.frame.axes
        moved = replace(mesh.description, points=mesh.description.points + shifts)
        self.mesh, self.points = replace(mesh, description=moved), points

    def fixed_edges(self, fit: Fit) -> np.ndarray:
        """The edges whose shape the model prescribes: those on its curves and curved surfaces."""
        return np.vstack([self.lines, fit.edges.vertices])

    def _add_patches(self, nodes: GmshNodes, boundary: np.ndarray) -> None:
        surfaces = [s for _, s in gmsh.model.getEntities(2) if not is_straight(2, s)]
        meshed = [(s, block.corners) for s in surfaces for block in nodes.blocks(2, s)]
        if not meshed:
            return
        faces = np.sort(np.vstack([corners for _, corners in meshed]), axis=1)
        owners = np.concatenate([np.full(len(corners), s) for s, corners in meshed])
        outer = find_rows(boundary, faces) >= 0
        order = np.flatnonzero(outer)[np.argsort(-longest_edges(self.points[faces[outer]]))]
        faces, owners = faces[order], owners[order]
        edges = parts_of(faces, 2)
        first = np.unique(number_rows(edges), return_index=True)[1]
        first = first[find_rows(self.lines, edges[first]) < 0]
        for surface in dict.fromkeys(owners.tolist()):
            parts = edges[first[owners[first // 3] == surface]], faces[owners == surface]
            on_edges, on_faces = (Projector(surface, part, nodes) for part in parts)
            self.patches.append(Patch(*parts, on_edges, on_faces))

    def _add_curve(
        self, curve: int, edges: np.ndarray, parameters: np.ndarray, boundary_edges: np.ndarray
    ) -> None:
        order = np.argsort(edges, axis=1)
        edges, parameters = (np.take_along_axis(a, order, axis=1) for a in (edges, parameters))
        outer = find_rows(boundary_edges, edges) >= 0
        if outer.any():
            self.curves[curve] = edges[outer], parameters[outer]
            gaps = curve_points(curve, parameters[outer]) - self.points[edges[outer]]
            self._gaps.append(np.linalg.norm(gaps, axis=2).mean(axis=1))

    @property
    def gap(self) -> float:
        """A bound on the distance from the model's own vertices to its curves."""
        return 2 * max((float(gaps.max()) for gaps in self._gaps), default=0.0)

    def best_fit(self, tolerance: float) -> Fit:
        """The fit of the lowest degree that meets the tolerance, or else of the highest."""
        highest = MAX_DEGREE[self.dimension]
        for degree in range(2, highest):
            # A degree is given up at the first curve that it misses.
            if (
                all(fit_curve(*own, degree)[1].max() <= tolerance for own in self._sources.values())
                and self._fit(degree, face_limit=_TRIAL_FACES).error <= tolerance
                and (fit := self._fit(degree)).error <= tolerance
            ):
                return fit
        return self._fit(highest)

    def displacements(self, fit: Fit, cells: np.ndarray, unit: float) -> np.ndarray:
        """(cells, nodes, n) displacements of these rows of vertices, in the user's units."""
        weights = barycentric(lagrange_points(self.dimension, fit.degree))
        weights[np.abs(weights) < _ZERO_WEIGHT] = 0
        moves = sum(blend(cells, bends, fit.degree, weights) for bends in fit.bends)
        return moves @ (unit * self.mesh.frame.axes)

    def curved_cells(self, fit: Fit, unit: float) -> CurvedCells | None:
        """The cells that the fit bends, in the user's units."""
        if not (fit.edges.values.any() or fit.faces.values.any()):
            return None
        touched = self.bent_by(fit.bends)
        displacements = self.displacements(fit, self.cells[touched], unit)
        deviations = fit.deviations(self.cells[touched])
        bent = displacements.any(axis=(1, 2)) | (deviations > 0)
        return CurvedCells(
            np.flatnonzero(touched)[bent], fit.degree, displacements[bent], unit * deviations[bent]
        )

    def bent_by(self, parts: Sequence[Bends]) -> np.ndarray:
        """Whether each cell has an edge between vertices of these bends."""
        vertices = np.concatenate([bends.vertices.ravel() for bends in parts])
        return np.isin(self.cells, vertices).sum(axis=1) >= 2

    def _fit(self, degree: int, face_limit: int | None = None) -> Fit:
        along = inner_points(1, degree)
        vertices, values = [np.zeros((0, 2), dtype=np.int64)], [np.zeros((0, len(along), 3))]
        edge_errors, gaps = [np.zeros(0)], [np.zeros(0), *self._gaps]
        for curve, (edges, _) in self.curves.items():
            offsets, errors = fit_curve(*self._sources[curve], degree)
            vertices.append(edges)
            values.append(offsets)
            edge_errors.append(errors)
        for patch in self.patches:
            needed = _edges_of(patch.faces[:face_limit])
            rows = np.flatnonzero(find_rows(needed, patch.edges) >= 0)
            chords = along @ self.points[patch.edges[rows]]
            vertices.append(patch.edges[rows])
            values.append(patch.project_edges(rows, chords) - chords)
        # An edge inside a surface is measured with its faces.
        deviations = np.concatenate(edge_errors) + np.concatenate(gaps)
        deviations = np.pad(deviations, (0, sum(map(len, vertices)) - len(deviations)))
        edge_bends = Bends(np.concatenate(vertices), np.concatenate(values), deviations)

        within = inner_points(2, degree)
        chosen = [patch.faces[:face_limit] for patch in self.patches]
        faces = np.vstack([np.zeros((0, 3), dtype=np.int64), *chosen])

        def misses(points: np.ndarray) -> np.ndarray:
            """The vectors to the surfaces from (faces, k, 3) points."""
            parts = np.split(points, np.cumsum([len(own) for own in chosen]))
            feet = [
                patch.project_faces(np.arange(len(own)), own)
                for patch, own in zip(self.patches, parts, strict=False)
            ]
            return np.vstack([points[:0], *feet]) - points

        offsets = misses(within @ self.points[faces] + blend(faces, edge_bends, degree, within))
        samples = _FACE_SAMPLES @ self.points[faces]
        samples += blend(faces, edge_bends, degree, _FACE_SAMPLES)
        samples += bubble_basis(degree, _FACE_SAMPLES) @ offsets
        face_errors = np.linalg.norm(misses(samples), axis=2).max(axis=1)
        face_bends = Bends(faces, offsets, face_errors)
        return Fit(degree, edge_bends, face_bends, np.concatenate(edge_errors), face_errors)


def fit_curve(curve: int, parameters: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of parameters, the curve's offsets from its chord, and the fit's error."""
    along = inner_points(1, degree)
    samples = barycentric(EDGE_SAMPLES[:, None])
    weights = np.vstack([np.eye(2), along, samples])
    points = curve_points(curve, parameters @ weights.T)
    points = points - points[:, :1]
    offsets = points - weights @ points[:, :2]
    at_nodes, at_samples = offsets[:, 2 : 2 + len(along)], offsets[:, 2 + len(along) :]
    misses = bubble_basis(degree, samples) @ at_nodes - at_samples
    return at_nodes, np.linalg.norm(misses, axis=2).max(axis=1)


def _edges_of(faces: np.ndarray) -> np.ndarray:
    return unique_rows(parts_of(faces, 2))
