"""Several refinements for one solve, steered by predictions of the cells' errors.

A smooth mode's error falls like h^(2k+2), and that in the cells at a corner like h^(2α).
"""

from collections.abc import Callable

import numpy as np

from stokes_afem.adaptivity.marking import holding, marked
from stokes_afem.discretisation.problem import Problem
from stokes_afem.geometry import simplex
from stokes_afem.geometry.corners import singular_exponents
from stokes_afem.geometry.domain import wall_labels
from stokes_afem.geometry.mesh import Mesh
from stokes_afem.geometry.refinement import halve_edges, refine_cells

_RING_DECAY = 0.18
"""What each degree leaves of a corner cell's error in the ring that is cut from it."""
SMALLEST_CELL = 1e-12
"""Below this diameter, rounding in the coordinates distorts a cell."""


def grade(
    problem: Problem, errors: np.ndarray, reduction: float, allowed: Callable[[Mesh], bool]
) -> tuple[Mesh, np.ndarray]:
    """Refine until the errors' sum should fall by the factor, or no further step is allowed.

    Returns the mesh, and for each cell its ancestor in the problem's mesh. Collective.
    """
    mesh, comm, order = problem.mesh, problem.mesh.comm, problem.scheme.degree + 1
    is_wall = wall_labels(problem.domain._outline, problem.opened)
    ancestors = np.arange(len(mesh))
    target = reduction * comm.allreduce(errors.sum())
    exponents = singular_exponents(mesh, problem.walls)
    # Where the mode is smooth, one refinement removes nearly all of a cell's error.
    window = 0.3 if mesh.dim == 2 else 0.4
    while (excess := comm.allreduce(errors.sum()) - target) > 0:
        gains = errors * (1 - 0.25 ** np.minimum(exponents.min(0), order))
        gains[mesh.diameters < SMALLEST_CELL] = 0
        if not comm.allreduce(gains.sum()):
            break
        flags = marked(comm, gains, "maximum", window) & holding(comm, gains, excess)
        refined, parents = _refine(mesh, flags, exponents < min(1, order / 3))
        if not allowed(refined):
            break
        new_exponents = singular_exponents(refined, is_wall[refined.facet_labels])
        errors = _predicted(mesh, refined, parents, errors, exponents.min(0), new_exponents.min(0), order)
        mesh, exponents, ancestors = refined, new_exponents, ancestors[parents]
    return mesh, ancestors


def _refine(mesh: Mesh, flags: np.ndarray, sharp: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """At a sharp corner of a polygon, add one ring of cells; elsewhere refine as usual."""
    if mesh.dim == 3:
        return refine_cells(mesh, flags)
    chosen = mesh.nodes.any(sharp.T & flags[:, None])[mesh.nodes.of_cells]
    spokes = chosen[:, simplex.subsimplices(2, 1)].any(2)
    return halve_edges(mesh, spokes | (flags & ~sharp.any(0))[:, None], chosen.sum(1) == 1)


def _predicted(
    mesh: Mesh,
    refined: Mesh,
    parents: np.ndarray,
    errors: np.ndarray,
    exponents: np.ndarray,
    new_exponents: np.ndarray,
    order: int,
) -> np.ndarray:
    share = refined.determinants / mesh.determinants[parents]
    # Halving a cell without shortening its diameter helps less than its volume suggests.
    shrink = np.sqrt(share ** (1 / mesh.dim) * refined.diameters / mesh.diameters[parents])
    smooth = share * shrink ** (2 * order)
    at_corner = (new_exponents < order) & (new_exponents < exponents[parents] + 1e-3)
    heirs = np.maximum(np.bincount(parents, at_corner, len(mesh)), 1)[parents]
    singular = shrink ** (2 * np.minimum(new_exponents, order)) / heirs
    if mesh.dim == 2:
        cut_from_corner = (exponents[parents] < min(1, order / 3)) & (share < 0.99)
        smooth[cut_from_corner] = np.minimum(smooth, share * _RING_DECAY**order)[cut_from_corner]
    return errors[parents] * np.where(at_corner, singular, smooth)
