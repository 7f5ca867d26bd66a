"""A user's DOLFINx mesh, brought to rank 0 to be checked like any other input."""

from collections.abc import Callable

import basix
import dolfinx
import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.topology import find_rows
from stokes_afem.input.cells.unchecked import CORNERS, Block, UncheckedMesh, facet_block
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.shaping.describe import describe_mesh
from stokes_afem.input.shaping.options import Shaping

type MeshTags = dolfinx.mesh.MeshTags | None


def gather(
    mesh: dolfinx.mesh.Mesh, facet_tags: MeshTags, cell_tags: MeshTags
) -> Callable[[Shaping], MeshDescription]:
    """Gather the mesh, and return a function that describes it on rank 0. This is collective."""
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(f"expected a DOLFINx mesh, not {type(mesh).__name__}")
    n, geometry = mesh.topology.dim, mesh.geometry
    if n < 2:
        raise InputError(f"cannot use a DOLFINx mesh of {mesh.topology.cell_name()} cells")
    for name, tags, dimension in (("facet_tags", facet_tags, n - 1), ("cell_tags", cell_tags, n)):
        if tags is not None and tags.dim != dimension:
            raise InputError(f"{name} has dimension {tags.dim}, but needs {dimension}")
        if tags is not None and len(mesh.topology.entity_types[dimension]) > 1:
            raise InputError(f"{name} cannot tell entities of several shapes apart: name planes")

    def on_root(rows: np.ndarray) -> np.ndarray:
        return np.concatenate(mesh.comm.gather(rows) or [rows[:0]])

    # Input numbers, unlike DOLFINx's own, are the same on any number of ranks.
    numbers = np.asarray(geometry.input_global_indices)
    owned_nodes = geometry.index_map().size_local
    node_numbers = on_root(numbers[:owned_nodes])
    order = np.argsort(node_numbers)
    points = on_root(geometry.x[:owned_nodes, : geometry.dim])[order].astype(float)

    def renumbered(nodes: np.ndarray) -> np.ndarray:
        return np.searchsorted(node_numbers[order], on_root(numbers[nodes]))

    blocks = []
    for cmap, dofmap, owned, kind in zip(
        geometry.cmaps,
        geometry.dofmaps,
        mesh.topology.index_maps(n),
        mesh.topology.entity_types[n],
        strict=True,
    ):
        cells = renumbered(dofmap[: owned.size_local])
        blocks.append(_block(kind.name, cmap, cells[np.lexsort(cells.T)]))
        if cell_tags is not None:
            own = cell_tags.indices < owned.size_local
            tagged = _block(kind.name, cmap, renumbered(dofmap[cell_tags.indices[own]]))
            blocks.append(tagged.tagged(on_root(cell_tags.values[own]).astype(np.int64)))
    if facet_tags is not None:
        mesh.topology.create_connectivity(n - 1, n)
        nodes = dolfinx.mesh.entities_to_geometry(mesh, n - 1, facet_tags.indices)
        columns = [0, 1, 3, 2] if blocks[0].shape == "hexahedron" else list(range(n))
        blocks.append(facet_block(renumbered(nodes[:, columns]), on_root(facet_tags.values)))
    return lambda shaping: describe_mesh(UncheckedMesh(points, blocks), shaping)


def _block(shape: str, cmap: dolfinx.fem.CoordinateElement, nodes: np.ndarray) -> Block:
    """Reorder DOLFINx's cells: Basix has the same reference cells, in tensor-product order."""
    variant = basix.LagrangeVariant(cmap.variant)
    places = basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape], cmap.degree, variant
    ).points
    corners = CORNERS[shape].astype(np.int64)
    if len(places) != nodes.shape[1]:
        raise InputError(f"cannot use DOLFINx's {shape} cells with {nodes.shape[1]} nodes")
    columns = np.arange(len(places))
    columns[: len(corners)] = find_rows(np.rint(places[: len(corners)]).astype(np.int64), corners)
    return Block(shape, nodes[:, columns], places[columns] if cmap.degree > 1 else None)
