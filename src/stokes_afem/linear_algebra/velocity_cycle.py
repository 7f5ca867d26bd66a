"""A two-level preconditioner for the velocity's Laplacian, from PETSc's parts.

It makes three corrections:

- An incomplete factorisation on each rank smooths, or Gauss–Seidel at the lowest degree.
- Exact solves on the `lines` smooth where the cells are stretched.
- Algebraic multigrid in the continuous P1 space takes the long waves, at any degree.
"""

import numpy as np
from petsc4py import PETSc

from stokes_afem.discretisation.hybridisation import HybridSystem
from stokes_afem.linear_algebra.laplacians import coupled_components, laplacian_matrix, linear_space
from stokes_afem.linear_algebra.lines import lines
from stokes_afem.linear_algebra.petsc import Owner, default_options

MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_esteig_ksp_max_it": 4,
    "pc_gamg_coarse_eq_limit": 400,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
"""A preconditioner needs only a cheap cycle: one Gauss–Seidel sweep on each level, a rough bound on
the spectrum, and a coarsest level that is small enough to factorise in no time.
"""
_ADDITIVE = {"pc_mg_type": "additive", "mg_levels_ksp_type": "preonly"}
"""Adding the corrections takes no product with the matrix, which more than halves the time."""
_MULTIPLICATIVE = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_composite_type": "multiplicative",
}
"""At the lowest degree the matrix is so sparse that it pays to make them in turn."""
_LINE_SOLVES = {
    "sub_pc_factor_mat_ordering_type": "qmd",
    "pc_asm_overlap": 0,
    "pc_asm_type": "basic",
}
"""Each line is solved by itself, in the order of minimum degree."""


class VelocityCycle(Owner):
    """All methods are collective."""

    def __init__(self, system: HybridSystem, prefix: str) -> None:
        super().__init__()
        self._system, self._width = system, coupled_components(system)
        with self.building():
            self.laplacian = self.own(laplacian_matrix(system, system.unknowns, None))
            self._in, self._out = (self.own(vector) for vector in self.laplacian.createVecs())
            self._cycle = self.own(PETSc.PC().create(system.comm))
            self._cycle.setOptionsPrefix(prefix)
            self._cycle.setOperators(self.laplacian)
            self._set_up(prefix)

    def _set_up(self, prefix: str) -> None:
        system, cycle, smoother = self._system, self._cycle, self._cycle
        if coarse := linear_space(system):
            prolongation, laplacian = (self.own(matrix) for matrix in coarse)
            cycle.setType("mg")
            cycle.setMGLevels(2)
            cycle.setMGInterpolation(1, prolongation)
            cycle.getMGCoarseSolve().setOperators(laplacian)
            smoother = cycle.getMGSmoother(1).pc
        found = lines(system.stokes.mesh, system.unknowns.cell_blocks)
        defaults: dict[str, object] = {f"mg_coarse_{name}": v for name, v in MULTIGRID.items()}
        # The ranks' incomplete factors overlap, since a cut may run along the layers of an edge.
        by_rank = "asm" if system.comm.size > 1 else "bjacobi"
        kind = by_rank if system.stokes.scheme.trace_degree else "sor"
        defaults |= _MULTIPLICATIVE if kind == "sor" else _ADDITIVE
        # PETSc crashes on the factors of an empty block matrix, so such a rank takes none.
        incomplete = "ilu" if system.unknowns.size else "none"
        smoothing: dict[str, object] = {"pc_type": kind, "sub_pc_type": incomplete}
        if system.comm.allreduce(len(found[0])):
            self._add_lines(smoother, kind, found)
            smoothing = {f"sub_1_{name}": value for name, value in _LINE_SOLVES.items()}
            smoothing["sub_1_sub_pc_type"] = "lu" if len(found[0]) else "none"
            smoothing |= {"pc_type": "composite", "sub_0_sub_pc_type": incomplete}
        with (
            default_options(prefix, defaults),
            default_options(smoother.getOptionsPrefix(), smoothing),
        ):
            cycle.setFromOptions()
            cycle.setUp()
            # PETSc reads the blocks' options, and factorises them, on first use.
            cycle.apply(self._in, self._out)

    def _add_lines(self, smoother: PETSc.PC, kind: str, found: list[np.ndarray]) -> None:
        smoother.setType("composite")
        smoother.addCompositePCType(kind)
        smoother.addCompositePCType("asm")
        block = self._system.unknowns.block // self._system.stokes.mesh.dim * self._width
        subdomains = [
            self.own(PETSc.IS().createBlock(block, line, PETSc.COMM_SELF)) for line in found
        ]
        smoother.getCompositePC(1).setASMLocalSubdomains(len(subdomains), subdomains)

    def apply(self, forces: np.ndarray) -> np.ndarray:
        """The velocities for (unknowns, loads) forces."""
        n, velocities = self._system.stokes.mesh.dim, np.empty(forces.shape)
        shape = -1, self._system.unknowns.block // n, n // self._width, self._width, forces.shape[1]
        # Axes: the loads and components that are taken in turn; then facet, component, polynomial.
        given, wanted = (
            part.reshape(shape).transpose(4, 2, 0, 3, 1) for part in (forces, velocities)
        )
        for turn in np.ndindex(given.shape[:2]):
            self._in.array.reshape(given.shape[2:])[:] = given[turn]
            self._cycle.apply(self._in, self._out)
            wanted[turn] = self._out.array_r.reshape(given.shape[2:])
        return velocities
