"""A Stokes system whose velocity lives on the mesh's skeleton, with one pressure per cell."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from stokes_afem.mesh.entities import Entities
from stokes_afem.parallel import offset


class Unknowns:
    """Unknowns in equal blocks on mesh entities, less those on walls.

    A vector is a NumPy array of this rank's owned unknowns, in PETSc's order.
    """

    def __init__(self, groups: Sequence[tuple[Entities, np.ndarray, int]], block: int) -> None:
        """Each group is (entities, flags of the free ones, blocks on each)."""
        self.comm: MPI.Comm = groups[0][0].comm
        self.block = block
        self._groups = [
            (entities, np.flatnonzero(free & entities.owned), blocks * block)
            for entities, free, blocks in groups
        ]
        self.size = sum(len(owned) * width for _, owned, width in self._groups)
        numbers = offset(self.comm, self.size) + np.arange(1.0, self.size + 1)
        self.cell_blocks = ((self.gather(numbers)[:, ::block] - 1) // block).astype(PETSc.IntType)
        """(cells, blocks per cell) global block numbers; -1 on walls."""

    def gather(self, vector: np.ndarray) -> np.ndarray:
        """(cells, unknowns per cell), with zeros on walls. Collective."""
        parts, start = [], 0
        for entities, owned, width in self._groups:
            values = np.zeros((entities.count, width))
            values[owned] = vector[start : start + len(owned) * width].reshape(-1, width)
            entities.spread(values)
            cells, per_cell = entities.of_cells.shape
            parts.append(values.take(entities.of_cells, 0).reshape(cells, per_cell * width))
            start += len(owned) * width
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def assemble(self, cell_values: np.ndarray) -> np.ndarray:
        """The transpose of `gather`. Collective."""
        parts, start = [], 0
        for entities, owned, width in self._groups:
            stop = start + entities.of_cells.shape[1] * width
            slots = entities.slots(width)
            sums = np.bincount(slots, cell_values[:, start:stop].ravel(), entities.count * width)
            values = sums.astype(float, copy=False).reshape(-1, width)
            entities.collect(values)
            parts.append(values.take(owned, 0).ravel())
            start = stop
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def neighbour_counts(self) -> np.ndarray:
        """For each owned block, a bound on the blocks that share a cell with it. Collective."""
        per_cell = self.cell_blocks.shape[1]
        ones = np.ones((len(self.cell_blocks), per_cell * self.block))
        return (1 + (per_cell - 1) * self.assemble(ones)[:: self.block]).astype(PETSc.IntType)


def apply(blocks: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each cell's matrix times its vector."""
    if blocks.shape[1] * blocks.shape[2] < 200:
        return np.einsum("cij,cj->ci", blocks, vectors)
    return (blocks @ vectors[:, :, None])[:, :, 0]


class SkeletonSystem:
    """K û + Bᵀ p̄ = b, B û = c, kept as cell matrices."""

    def __init__(
        self,
        unknowns: Unknowns,
        stiffness: np.ndarray,
        divergence: np.ndarray,
        volumes: np.ndarray,
    ) -> None:
        self.comm = unknowns.comm
        self.unknowns = unknowns
        self.stiffness = stiffness
        self.divergence = divergence
        self.volumes = volumes

    def constraint(self, cell_traces: np.ndarray) -> np.ndarray:
        """B û"""
        return np.einsum("cj,cj->c", self.divergence, cell_traces)

    def forces(self, cell_traces: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """Each cell's share of K û + Bᵀ p̄."""
        return apply(self.stiffness, cell_traces) + self.divergence * pressure[:, None]
