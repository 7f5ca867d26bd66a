"""The velocity's Laplacian as PETSc matrices: on the facets, and on continuous P1 fields."""

import numpy as np
from petsc4py import PETSc

from stokes_afem.discretisation.hybridisation import HybridSystem
from stokes_afem.discretisation.unknowns import Unknowns
from stokes_afem.linear_algebra.petsc import add_cells, empty_matrix, from_rows
from stokes_afem.mesh import simplex

_NORMAL_STIFFNESS = 5
"""On sliding walls the cycle sees u·n = 0 as a spring, that many times as stiff as the facet."""


def sliding_facets(system: HybridSystem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells of the sliding facets, their numbers in those cells, and their projectors."""
    sliding, size = system.sliding, system.unknowns.block // system.stokes.mesh.dim
    return sliding.cells[::size], sliding.slots[::size] // size, sliding.projectors[::size]


def coupled_components(system: HybridSystem) -> int:
    """How many components the matrices hold. Where one does, it serves for each in turn.

    Sliding walls tie the components together, and at the lowest degree a loop over them would cost
    more than it saves.
    """
    is_scalar = system.stokes.scheme.trace_degree and not system.stokes.boundary.has_sliding
    return 1 if is_scalar else system.stokes.mesh.dim


def laplacian_matrix(
    system: HybridSystem, unknowns: Unknowns, basis: np.ndarray | None
) -> PETSc.Mat:
    """Assemble L on each component, with no zeros stored between them; in `basis`, if given."""
    n, laplacian, width = system.stokes.mesh.dim, system.cells.laplacian, coupled_components(system)
    block, lengths = unknowns.block // n, np.repeat(unknowns.neighbour_counts(), width)
    lengths *= n if system.stokes.boundary.has_sliding else 1
    kind = "baij" if block > 1 else "aij"
    matrix = empty_matrix(unknowns.comm, kind, unknowns.size // n * width, block, lengths)
    scalar = laplacian if basis is None else basis.T @ laplacian @ basis
    for component in range(width):
        add_cells(matrix, unknowns.cell_blocks * width + component, scalar)
    cells, facets, projectors = sliding_facets(system)
    size = laplacian.shape[1] // (n + 1)
    rows = facets[:, None] * size + np.arange(size)
    own = _NORMAL_STIFFNESS * laplacian[cells[:, None, None], rows[:, :, None], rows[:, None]]
    nodes = unknowns.cell_blocks[cells, facets][:, None]
    if basis is not None:
        own, nodes = basis[rows].mT @ own @ basis[rows], unknowns.cell_blocks[cells]
    # Axes: facet; then node, component and polynomial, twice.
    own = own.reshape(len(cells), nodes.shape[1], block, nodes.shape[1], block)
    springs = np.einsum("fapbq,fij->faipbjq", own, np.eye(n) - projectors)
    add_cells(
        matrix,
        (nodes[:, :, None] * n + np.arange(n)).reshape(len(cells), nodes.shape[1] * n),
        springs,
    )
    matrix.assemble()
    return matrix


def linear_space(system: HybridSystem) -> tuple[PETSc.Mat, PETSc.Mat] | None:
    """The traces of continuous P1 fields and L on them, unless every vertex is on a wall."""
    mesh, walls = system.stokes.mesh, system.stokes.boundary.holds_velocity
    n, facets, width = mesh.dim, mesh.facets, coupled_components(system)
    linear = Unknowns([(mesh.nodes, ~mesh.touching(walls, 0), 1)], n)
    if not system.comm.allreduce(linear.size):
        return None
    points, weights = simplex.quadrature(n - 1, system.stokes.scheme.trace_degree + 1)
    basis = simplex.polynomials(system.stokes.scheme.trace_degree, points)
    moments = (basis * weights) @ simplex.barycentric(points)
    moments[n:] = 0
    members = simplex.subsimplices(n, n - 1)

    cell, facet = np.divmod(facets.first_slots[facets.owned & ~facets.any(walls)], n + 1)
    vertices = linear.cell_blocks[cell[:, None], members[facet]]
    # Axes: facet, component, polynomial and vertex.
    columns = vertices[:, None, None] * width + np.arange(width)[:, None, None]
    columns, values = (part.reshape(-1, n) for part in np.broadcast_arrays(columns, moments))
    prolongation = from_rows(system.comm, linear.size // n * width, columns, values)

    in_cell = (moments @ np.eye(n + 1)[members]).reshape(-1, n + 1)
    laplacian = laplacian_matrix(system, linear, in_cell)
    laplacian.setOption(PETSc.Mat.Option.SPD, True)
    return prolongation, laplacian
