"""From tagged facets to one label for each set of tags."""

import numpy as np

from stokes_afem.input.cells.topology import number_rows, ragged_range

_FIRST_TAGGED_LABEL = 2


def label_facets(
    on_boundary: np.ndarray, facets: np.ndarray, tags: np.ndarray
) -> tuple[np.ndarray, tuple[tuple[int, ...], ...]]:
    """Each facet's label, and each label's tags. Boundary facet `facets[i]` has tag `tags[i]`."""
    labels = on_boundary.astype(np.int32)
    if len(facets) == 0:
        return labels, ((), ())
    values, ranks = np.unique(tags, return_inverse=True)
    distinct = np.unique(number_rows(np.column_stack([facets, ranks])), return_index=True)[1]
    tagged, counts = np.unique(facets[distinct], return_counts=True)
    # A row of ranks, counted from 1 and padded with 0, for each tagged facet.
    table = np.zeros((len(tagged), counts.max()), dtype=np.int64)
    table[ragged_range(counts)] = ranks[distinct] + 1
    sets = number_rows(table)
    labels[tagged] = sets + _FIRST_TAGGED_LABEL
    examples = table[np.unique(sets, return_index=True)[1]]
    return labels, ((), (), *(tuple(values[row[row > 0] - 1].tolist()) for row in examples))
