"""A mesh as its source gives it, before any check."""

from dataclasses import dataclass, field

import numpy as np

from stokes_afem.errors import InputError

CORNERS = {
    "line": np.array([[0.0], [1.0]]),
    "triangle": np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]),
    "quadrilateral": np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]),
    "tetrahedron": np.vstack([np.zeros(3), np.eye(3)]),
}


@dataclass(frozen=True)
class Block:
    """Cells or facets of one shape and one node layout."""

    shape: str
    """A key of `CORNERS`."""
    nodes: np.ndarray
    """(cells, nodes) indices into the points, corners first."""
    reference: np.ndarray | None = None
    """(nodes, dimension) places on the reference cell, if there are more nodes than corners."""
    tags: np.ndarray | None = None
    """(cells,) a tag for each row. A facet with several tags has several rows."""

    @property
    def dimension(self) -> int:
        return CORNERS[self.shape].shape[1]

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : len(CORNERS[self.shape])]


@dataclass(frozen=True)
class UncheckedMesh:
    """The blocks of highest dimension are the cells. Those one below it carry the tags."""

    points: np.ndarray
    blocks: list[Block]
    tag_names: dict[str, int] = field(default_factory=dict)


def facet_block(facets: np.ndarray, tags: np.ndarray | int) -> Block:
    """Straight edges or triangles with one tag each, or one for all."""
    shape = "line" if facets.shape[1] == 2 else "triangle"
    return Block(shape, facets, tags=np.broadcast_to(tags, len(facets)))


def labelled_blocks(block: Block, labels: np.ndarray) -> list[Block]:
    """The block in two parts, for formats in which the label 0 means no label."""
    has_label = labels != 0
    return [
        Block(block.shape, block.nodes[has_label], block.reference, labels[has_label]),
        Block(block.shape, block.nodes[~has_label], block.reference),
    ]


def place(point: np.ndarray) -> str:
    """A point as messages show it."""
    return "(" + ", ".join(f"{x + 0.0:.8g}" for x in point) + ")"


def unsupported_cells(kind: str) -> InputError:
    return InputError(
        f"the mesh has {kind} cells, which cannot be split: "
        "use triangles, quadrilaterals or tetrahedra"
    )
