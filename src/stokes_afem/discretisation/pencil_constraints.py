"""The conditions on σn that tie several of the pencil's unknowns together.

On a symmetry plane σn is normal, on an antisymmetry plane it is tangential, and on two periodic
sides it is the same. With the orthogonal projector Q onto the unknowns that obey, A becomes
Q A Q + (1 − Q).
"""

import math

import dolfinx
import numpy as np
from petsc4py import PETSc

from stokes_afem.discretisation.stokes import DiscreteStokes


def facet_unknowns(stokes: DiscreteStokes, space: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """(facets, n × facet polynomials): the cell's own numbers of σ's unknowns, row after row."""
    n, layout = stokes.mesh.dim, space.dofmap.dof_layout
    return np.array([layout.entity_dofs(n - 1, facet) for facet in range(n + 1)])


def constrained(
    stokes: DiscreteStokes, space: dolfinx.fem.FunctionSpace, matrix: PETSc.Mat
) -> PETSc.Mat:
    """Return Q A Q + (1 − Q), and destroy A if that is another matrix. Collective."""
    if not (stokes.boundary.has_mirrors or stokes.mesh.periods):
        return matrix
    mesh, index_map, local = stokes.mesh, space.dofmap.index_map, facet_unknowns(stokes, space)
    mirrors = stokes.boundary.mirrors
    held = iter(stokes.boundary.held_directions[mirrors[stokes.boundary.holds_part]])
    tied = mirrors | mesh.periodic_facets
    groups, width = mesh.facets.enumerate(mesh.facets.any(tied)), local.shape[1]

    # Q = R Rᵀ on the tied unknowns, where R has orthonormal columns for each facet or pair.
    owned = int(np.count_nonzero(groups[mesh.facets.owned] >= 0))
    sizes = ((index_map.size_local, None), (owned * width, None))
    basis = PETSc.Mat().createAIJ(sizes, nnz=(width, width), comm=matrix.comm)
    basis.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    is_free = matrix.createVecRight()
    is_free.set(1)
    space.mesh.topology.create_entity_permutations()
    for cell, facet in zip(*np.nonzero(tied), strict=True):
        if mirrors[cell, facet]:
            block = np.kron(next(held), np.eye(width // mesh.dim))
        else:
            block = _transformation(space, cell, local[facet]) / math.sqrt(2)
        rows = index_map.local_to_global(space.dofmap.list[cell, local[facet]]).astype(
            PETSc.IntType
        )
        columns = groups[mesh.facets.of_cells[cell, facet]] * width + np.arange(width)
        basis.setValues(rows, columns.astype(PETSc.IntType), block)
        is_free.setValues(rows, np.zeros(width))
    basis.assemble()
    is_free.assemble()
    transposed = basis.transpose(PETSc.Mat())
    projector = basis.matMult(transposed)
    projector.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    projector.setDiagonal(is_free, addv=True)
    result = matrix.ptap(projector)
    projector.scale(-1)
    projector.shift(1)
    result.axpy(1, projector, PETSc.Mat.Structure.DIFFERENT)
    result.setLGMap(*matrix.getLGMap())
    for used in (basis, transposed, is_free, projector, matrix):
        used.destroy()
    return result


def _transformation(
    space: dolfinx.fem.FunctionSpace, cell: int, unknowns: np.ndarray
) -> np.ndarray:
    """The map from the reference cell's unknowns on a facet to DOLFINx's."""
    # One row of σ, since DOLFINx crashes when it is asked this of a mixed element.
    n, element = space.mesh.topology.dim, space.ufl_element().sub_elements[0].basix_element
    unknowns = unknowns[: len(unknowns) // n]
    columns = np.eye(element.dim)[:, unknowns].copy()
    permutation = space.mesh.topology.get_cell_permutation_info()[cell]
    element.T_apply(columns.reshape(-1), len(unknowns), int(permutation))
    return np.kron(np.eye(n), columns[unknowns])
