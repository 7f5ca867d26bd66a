"""Several refinements for one solve, steered by predictions of the cells' errors.

A smooth mode's error falls like h^(2k+2), and that in the cells at a corner like h^(2α).
"""

from collections.abc import Callable

import numpy as np

from stokes_afem.adaptivity.marking import holding, marked
from stokes_afem.discretisation.problem import Problem
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.mesh.refinement import halve_edges

SMALLEST_CELL = 1e-12
"""Below this thickness, rounding in the coordinates distorts a cell."""
_RING_DECAY = 0.18
"""What each degree leaves of a corner cell's error in the ring that is cut from it."""
_SLENDER = 5
_MOST_SLENDER = 60
"""Cells along an edge are halved lengthwise too once they are this much longer than thick."""


def grade(
    problem: Problem,
    errors: np.ndarray,
    reduction: float,
    rings: bool,
    allowed: Callable[[Mesh], bool],
) -> tuple[Mesh, np.ndarray]:
    """Refine until the errors' sum should fall by the factor, or no further step is allowed.

    `rings` allows slender cells along edges. Returns the mesh, and for each cell its ancestor
    in the problem's mesh. Collective.
    """
    comm, order = problem.mesh.comm, problem.scheme.degree + 1
    current, ancestors = _Grading(problem, problem.mesh, rings), np.arange(len(problem.mesh))
    target = reduction * comm.allreduce(errors.sum())
    while (excess := comm.allreduce(errors.sum()) - target) > 0:
        gains = errors * (1 - 0.25 ** np.minimum(current.exponents, order))
        gains[current.mesh.thicknesses < SMALLEST_CELL] = 0
        if not comm.allreduce(gains.sum()):
            break
        flags = marked(comm, gains, "maximum", 0.3) & holding(comm, gains, excess)
        mesh, parents, ringed = current.refined(flags)
        if not allowed(mesh):
            break
        following = _Grading(problem, mesh, rings)
        errors = errors[parents] * _inherited(current, following, parents, ringed, order)
        current, ancestors = following, ancestors[parents]
    return current.mesh, ancestors


class _Grading:
    """A mesh, and where it meets the singular corners and edges."""

    def __init__(self, problem: Problem, mesh: Mesh, rings: bool) -> None:
        self.mesh, self._rings = mesh, rings
        boundary = problem.on(mesh).boundary
        ridges, at_vertices = boundary.ridge_exponents, boundary.vertex_exponents
        self.exponents = at_vertices.min(0)
        limit = 1 if mesh.dim == 2 else 0.8 * rings
        sharp = min(limit, (problem.scheme.degree + 1) / 3)
        self._sharp_vertices = (at_vertices < sharp).T
        self._sharp_edges = ridges[mesh.edges.of_cells] < sharp if mesh.dim == 3 else np.False_

    def refined(self, flags: np.ndarray) -> tuple[Mesh, np.ndarray, np.ndarray]:
        """The new mesh, the parents, and for each old cell the part of its sharp vertices ringed.

        A sharp corner or edge gets a ring of cells around it: only the edges that leave it are
        halved. A mode varies slowly along an edge, so the cells there may grow slender.
        """
        mesh, sharp = self.mesh, self._sharp_vertices
        chosen = mesh.nodes.any(sharp & flags[:, None])[mesh.nodes.of_cells]
        spokes = chosen[:, simplex.subsimplices(mesh.dim, 1)].any(2) & ~self._sharp_edges
        slender = mesh.diameters > _MOST_SLENDER * mesh.thicknesses
        whole = (flags & ~sharp.any(1))[:, None] | (flags & slender)[:, None] & self._sharp_edges
        if mesh.dim == 3 and self._rings:
            # Halving a slender cell's longest edges would set off the same in all its ring.
            stretched = (mesh.diameters > _SLENDER * mesh.thicknesses)[:, None]
            spokes, whole = spokes | whole & stretched, whole & ~stretched
        refined, parents = halve_edges(mesh, np.broadcast_to(whole, spokes.shape), spokes)
        return refined, parents, chosen.sum(1) / np.maximum(sharp.sum(1), 1)


def _inherited(
    old: _Grading, new: _Grading, parents: np.ndarray, ringed: np.ndarray, order: int
) -> np.ndarray:
    """The part of its parent's error that each cell is expected to have."""
    share = new.mesh.determinants / old.mesh.determinants[parents]
    # Halving a cell without shortening its diameter helps less than its volume suggests.
    shrink = np.sqrt(share ** (1 / new.mesh.dim) * new.mesh.diameters / old.mesh.diameters[parents])
    ringed = ringed[parents]
    smooth = share * np.where(ringed > 0, _RING_DECAY**order, shrink ** (2 * order))

    exponents = np.minimum(new.exponents, order)
    at_corner = (exponents < order) & (exponents < old.exponents[parents] + 1e-3)
    weights = at_corner * share ** (1 / 3)
    weights /= np.maximum(np.bincount(parents, weights, len(old.mesh)), 1e-300)[parents]
    singular = weights * np.where(ringed > 0, 0.5**ringed, shrink) ** (2 * exponents)
    return np.where(at_corner, singular, smooth)
