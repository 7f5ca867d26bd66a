"""One numbering of the vertices, edges or facets that cells share, across all ranks."""

import functools

from mpi4py import MPI

import numpy as np

from stokes_afem.input.description import IMAGES
from stokes_afem.parallel import Route, offset


def number_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows by first appearance: each row's number, each number's first row."""
    keys = rows[:, 0]
    for column in rows.T[1:]:
        base = int(column.max(initial=0)) + 1
        if int(keys.max(initial=0)) * base >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    # A table over all keys is faster than a sort, unless they are sparse.
    if rows.shape[1] > 1 or keys.max(initial=0) > 8 * len(keys):
        keys = np.unique(keys, return_inverse=True)[1]
    positions = np.arange(len(keys))
    first_of_key = np.full(keys.max(initial=0) + 1, len(keys))
    np.minimum.at(first_of_key, keys, positions)
    first = first_of_key[keys]
    is_first = first == positions
    return (np.cumsum(is_first) - 1)[first], np.flatnonzero(is_first)


class Entities:
    """The distinct rows of `vertices`, (cells, entities per cell, ascending vertex numbers).

    An entity belongs to the lowest rank that has it, and is a ghost on the others.
    All methods are collective.
    """

    def __init__(self, comm: MPI.Comm, vertices: np.ndarray, exposed: np.ndarray | None) -> None:
        """Other ranks can have only the entities that some cell flags in `exposed`, or with None,
        those that just one cell has here.
        """
        self.comm = comm
        rows = vertices.reshape(-1, vertices.shape[2])
        index, self.first_slots = number_rows(rows)
        self.of_cells: np.ndarray = index.reshape(vertices.shape[:2])
        self.count = len(self.first_slots)
        self.owned = np.ones(self.count, bool)
        if comm.size > 1:
            border = np.flatnonzero(
                np.bincount(index) == 1 if exposed is None else np.bincount(self.of_cells[exposed])
            )
            self._find_owners(border, rows[self.first_slots[border]])

    def _find_owners(self, border: np.ndarray, rows: np.ndarray) -> None:
        # Most vertex numbers of a periodic mesh are multiples of IMAGES, and would crowd few ranks.
        to_meeting_place = Route(self.comm, rows.sum(1) // IMAGES % self.comm.size)
        index, first = number_rows(to_meeting_place.send(rows))
        holders = np.column_stack([to_meeting_place.sources, to_meeting_place.send(border)])
        owner, index_at_owner = to_meeting_place.answer(holders[first[index]]).T
        is_ghost = owner != self.comm.rank
        self._ghosts = border[is_ghost]
        self.owned[self._ghosts] = False
        self._to_owners = Route(self.comm, owner[is_ghost])
        self._ghosted = self._to_owners.send(index_at_owner[is_ghost])

    def sum_rows(self, rows: np.ndarray) -> np.ndarray:
        """From a row for each entity of each cell, in that order, this rank's sum at each."""
        sums = np.zeros((self.count, *rows.shape[1:]))
        np.add.at(sums, self.of_cells.ravel(), rows)
        return sums

    def collect(self, values: np.ndarray, operation: np.ufunc = np.add) -> None:
        """Combine, in place, the ghosts' values into their owners'."""
        if self.comm.size > 1:
            operation.at(values, self._ghosted, self._to_owners.send(values[self._ghosts]))

    def spread(self, values: np.ndarray) -> None:
        """Overwrite, in place, the ghosts' values with their owners'."""
        if self.comm.size > 1:
            values[self._ghosts] = self._to_owners.answer(values[self._ghosted])

    def combine(self, values: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        self.collect(values, operation)
        self.spread(values)
        return values

    def sum(self, values: np.ndarray) -> np.ndarray:
        """For (entities per cell, cells) values, the sum over all the cells at each entity."""
        sums = np.bincount(self.of_cells.T.ravel(), values.ravel(), self.count)
        return self.combine(sums.astype(float, copy=False))

    def any(self, flags: np.ndarray) -> np.ndarray:
        """For (cells, entities per cell) flags, whether any cell raises the entity's."""
        raised = np.zeros(self.count, bool)
        raised[self.of_cells[flags]] = True
        return self.combine(raised, np.logical_or)

    def enumerate(self, chosen: np.ndarray) -> np.ndarray:
        """Global numbers from 0 for the chosen entities, rank after rank; -1 for the others."""
        mine = chosen & self.owned
        numbers = np.where(mine, np.cumsum(mine) + (offset(self.comm, int(mine.sum())) - 1), -1)
        self.spread(numbers)
        return numbers


class Facets(Entities):
    """Entities with at most two cells each, so that each has an other side."""

    def __init__(self, comm: MPI.Comm, vertices: np.ndarray) -> None:
        super().__init__(comm, vertices, None)
        # A slot is one facet of one cell; here slots run over the cells fastest.
        facets = self.of_cells.T.ravel()
        slots = np.arange(len(facets))
        one, other = np.full(self.count, len(slots)), np.zeros(self.count, int)
        np.minimum.at(one, facets, slots)
        np.maximum.at(other, facets, slots)
        self._partners = (one + other)[facets] - slots
        self._slot_of = one

    def sum_rows(self, rows: np.ndarray) -> np.ndarray:
        last_slots, alone = self._last_slots
        sums = rows.take(last_slots, 0)
        sums[alone] = 0
        sums += rows.take(self.first_slots, 0)
        return sums

    @functools.cached_property
    def _last_slots(self) -> tuple[np.ndarray, np.ndarray]:
        """Like `first_slots`; and the facets that have only that one."""
        last = np.zeros(self.count, int)
        np.maximum.at(last, self.of_cells.ravel(), np.arange(self.of_cells.size))
        return last, np.flatnonzero(last == self.first_slots)

    @property
    def exposed(self) -> np.ndarray:
        """(cells, n + 1) flags for the facets with no second cell on this rank. Not collective."""
        return (self._partners == np.arange(len(self._partners))).reshape(self.of_cells.T.shape).T

    def other_side(self, values: np.ndarray) -> np.ndarray:
        """For (..., facets per cell, cells) values, the neighbour's; its own on the boundary."""
        flat = values.reshape(*values.shape[:-2], len(self._partners))
        swapped = np.take(flat, self._partners, axis=-1)
        if self.comm.size > 1:
            mine, theirs = self._slot_of[self._ghosted], self._slot_of[self._ghosts]
            source, target = np.moveaxis(flat, -1, 0), np.moveaxis(swapped, -1, 0)
            target[mine] = self._to_owners.send(source[theirs])
            target[theirs] = self._to_owners.answer(source[mine])
        return swapped.reshape(values.shape)
