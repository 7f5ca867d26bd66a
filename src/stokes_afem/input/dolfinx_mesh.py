"""A user's DOLFINx mesh, brought to rank 0 to be checked like any other input."""

from collections.abc import Callable

import basix
import dolfinx
import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.arrays import describe_arrays, describe_cells
from stokes_afem.input.description import MeshDescription


def gather(
    mesh: dolfinx.mesh.Mesh, facet_tags: dolfinx.mesh.MeshTags | None
) -> Callable[[], MeshDescription]:
    """Collective. Returns the step that describes the mesh on rank 0."""
    n, geometry, cmap = mesh.topology.dim, mesh.geometry, mesh.geometry.cmaps[0]
    shape = mesh.topology.cell_name()
    if shape not in ("triangle", "tetrahedron") and (shape, cmap.degree) != ("quadrilateral", 1):
        raise InputError(f"cannot use a DOLFINx mesh of {shape} cells of degree {cmap.degree}")
    if facet_tags is not None and facet_tags.dim != n - 1:
        raise InputError(f"facet_tags has dimension {facet_tags.dim}, but facets have {n - 1}")

    def on_root(rows: np.ndarray) -> np.ndarray:
        return np.concatenate(mesh.comm.gather(rows) or [rows[:0]])

    # Input numbers, unlike DOLFINx's own, are the same on any number of ranks.
    numbers = np.asarray(geometry.input_global_indices)
    owned_nodes, owned_cells = (
        geometry.index_map().size_local,
        mesh.topology.index_map(n).size_local,
    )
    node_numbers = on_root(numbers[:owned_nodes])
    order = np.argsort(node_numbers)
    points = on_root(geometry.x[:owned_nodes, : geometry.dim])[order].astype(float)

    def renumbered(nodes: np.ndarray) -> np.ndarray:
        return np.searchsorted(node_numbers[order], on_root(numbers[nodes]))

    cells = renumbered(geometry.dofmaps[0][:owned_cells])
    cells = cells[np.lexsort(cells.T)]
    boundaries = {}
    if facet_tags is not None:
        mesh.topology.create_connectivity(n - 1, n)
        nodes = dolfinx.mesh.entities_to_geometry(mesh, n - 1, facet_tags.indices)
        facets, values = renumbered(nodes[:, :n]), on_root(facet_tags.values)
        boundaries = {int(tag): facets[values == tag] for tag in np.unique(values)}

    if shape == "quadrilateral":
        return lambda: describe_arrays(points, cells[:, [0, 1, 3, 2]], boundaries)
    element = basix.create_element(
        basix.ElementFamily.P, mesh.basix_cell(), cmap.degree, basix.LagrangeVariant(cmap.variant)
    )
    return lambda: describe_cells(points, cells, element.points, boundaries)
