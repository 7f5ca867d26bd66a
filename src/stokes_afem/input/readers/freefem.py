"""FreeFEM meshes: three counts, then labelled vertices, cells and boundary facets."""

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.unchecked import Block, UncheckedMesh, facet_block
from stokes_afem.input.source import Source
from stokes_afem.input.text import as_integers, parse_numbers


def read_freefem(source: Source) -> UncheckedMesh:
    numbers = parse_numbers(source.text())
    counts = [int(count) for count in as_integers(numbers[:3], "the counts")]
    for n, shape in ((2, "triangle"), (3, "tetrahedron")):
        widths = (n + 1, n + 2, n + 1)
        sizes = [count * width for count, width in zip(counts, widths, strict=True)]
        if 3 + sum(sizes) == len(numbers):
            parts = np.split(numbers[3:], np.cumsum(sizes[:2]))
            vertices, cells, facets = (p.reshape(-1, w) for p, w in zip(parts, widths, strict=True))
            cells, facets = as_integers(cells, "cells"), as_integers(facets, "boundary facets")
            blocks = [
                Block(shape, cells[:, :-1] - 1).tagged(cells[:, -1]),
                facet_block(facets[:, :-1] - 1, facets[:, -1]),
            ]
            return UncheckedMesh(vertices[:, :n], blocks)
    raise InputError(
        f"the FreeFEM mesh is truncated or damaged: it does not hold the {counts[0]} vertices, "
        f"{counts[1]} cells and {counts[2]} boundary facets that its first line announces"
    )
