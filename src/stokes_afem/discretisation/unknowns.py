"""The numbering of unknowns that live on the mesh's skeleton."""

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

    def gather(self, vectors: np.ndarray) -> np.ndarray:
        """(cells, unknowns per cell, ...) from (unknowns, ...), with zeros on walls. Collective."""
        parts, start, columns = [], 0, vectors.shape[1:]
        for entities, owned, width in self._groups:
            values = np.zeros((entities.count, width, *columns))
            stop = start + len(owned) * width
            values[owned] = vectors[start:stop].reshape(len(owned), width, *columns)
            entities.spread(values)
            cells, per_cell = entities.of_cells.shape
            rows = values.take(entities.of_cells, 0)
            parts.append(rows.reshape(cells, per_cell * width, *columns))
            start = stop
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def assemble(self, cell_values: np.ndarray) -> np.ndarray:
        """The transpose of `gather`. Collective."""
        parts, start, columns = [], 0, cell_values.shape[2:]
        for entities, owned, width in self._groups:
            stop = start + entities.of_cells.shape[1] * width
            rows = cell_values[:, start:stop].reshape(entities.of_cells.size, width, *columns)
            values = entities.sum_rows(rows)
            entities.collect(values)
            parts.append(values.take(owned, 0).reshape(len(owned) * width, *columns))
            start = stop
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def owned_part(self, cell_values: np.ndarray) -> np.ndarray:
        """The vectors that `gather` gives these values for. Only for a single group."""
        ((entities, owned, width),), columns = self._groups, cell_values.shape[2:]
        rows = cell_values.reshape(entities.of_cells.size, width, *columns)
        return rows.take(entities.first_slots[owned], 0).reshape(self.size, *columns)

    def neighbour_counts(self) -> np.ndarray:
        """For each owned block, a bound on the blocks that share a cell with it. Collective."""
        per_cell = self.cell_blocks.shape[1]
        ones = np.ones((len(self.cell_blocks), per_cell * self.block))
        return (1 + (per_cell - 1) * self.assemble(ones)[:: self.block]).astype(PETSc.IntType)
