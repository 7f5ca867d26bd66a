"""Connectivity of simplices, in whole-array operations."""

import numpy as np

from stokes_afem.errors import InputError


def number_rows(rows: np.ndarray) -> np.ndarray:
    """Number the distinct rows of non-negative integers from 0, in lexicographic order."""
    keys = np.zeros(len(rows), dtype=np.int64)
    if len(rows) == 0:
        return keys
    for column in rows.T:
        base = int(column.max()) + 1
        if (int(keys.max()) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return np.unique(keys, return_inverse=True)[1]


def unique_rows(rows: np.ndarray) -> np.ndarray:
    return rows[np.unique(number_rows(rows), return_index=True)[1]]


def find_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """An index into the table for each row, or -1 for a row that it lacks."""
    numbers = number_rows(np.vstack([table, rows]))
    index = np.full(len(numbers), -1)
    index[numbers[: len(table)]] = np.arange(len(table))
    return index[numbers[len(table) :]]


def find_numbers(numbers: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
    """The index of each wanted number among a file's own numbers, which may have gaps."""
    missing = wanted[~np.isin(wanted, numbers)]
    if len(missing):
        raise InputError(f"{what} has the number {missing[0]}, which the file does not define")
    order = np.argsort(numbers, kind="stable")
    return order[np.searchsorted(numbers[order], wanted, side="right") - 1]


def cell_facets(cells: np.ndarray) -> np.ndarray:
    """(cells × (n + 1), n) facet vertices. Row c (n + 1) + i is opposite vertex i of cell c."""
    count = cells.shape[1]
    others = [[j for j in range(count) if j != i] for i in range(count)]
    return cells[:, others].reshape(-1, count - 1)


def equal_pairs(numbers: np.ndarray) -> np.ndarray:
    """(pairs, 2) positions of each number that occurs twice."""
    order = np.argsort(numbers, kind="stable")
    first = np.flatnonzero(np.diff(numbers[order]) == 0)
    return np.column_stack([order[first], order[first + 1]])


def components(count: int, links: np.ndarray) -> np.ndarray:
    """The connected component of each of `count` items, numbered in order of their first items.

    This vectorised union-find is used because importing SciPy's `connected_components` takes about
    0.27 s, which is more than it saves even on a million items.
    """
    root = np.arange(count)
    while True:
        links = root[links]
        links = links[links[:, 0] != links[:, 1]]
        if len(links) == 0:
            return np.unique(root, return_inverse=True)[1]
        np.minimum.at(root, links.max(axis=1), links.min(axis=1))
        while not np.array_equal(jumped := root[root], root):
            root = jumped


def ragged_range(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, j) with 0 ≤ j < counts[i], as two arrays."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
