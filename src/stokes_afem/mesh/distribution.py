"""From the input mesh on rank 0 to a share of it on every rank."""

from typing import Any

from mpi4py import MPI

import numpy as np

from stokes_afem.input.description import MeshDescription
from stokes_afem.mesh import simplex
from stokes_afem.mesh.box import BoundingBox
from stokes_afem.mesh.curvature import Curvature
from stokes_afem.mesh.mesh import CELL_ARRAYS, Mesh
from stokes_afem.mesh.periodic_cell import cell_volume
from stokes_afem.mesh.tags import BoundaryTags


def distribute(comm: MPI.Comm, description: MeshDescription | None) -> Mesh:
    """Collective. `description` counts on rank 0 only."""
    whole = _normalised(description) if description else None
    empty = comm.bcast(_without_cells(whole) if whole else None)
    return Mesh(comm, **(whole or empty)).balanced()[0]


def _without_cells(fields: dict[str, Any]) -> dict[str, Any]:
    curvature = fields["curvature"] and fields["curvature"].without_patches()
    return fields | {name: fields[name][:0] for name in CELL_ARRAYS} | {"curvature": curvature}


def _normalised(given: MeshDescription) -> dict[str, Any]:
    """The fields of a `Mesh` that has all the cells."""
    box = BoundingBox(tuple(given.points.min(0).tolist()), tuple(given.points.max(0).tolist()))
    corners = box.normalised(given.points)[given.cells]
    patches, curvature = np.full(len(corners), -1, np.int32), None
    if curved := given.curved:
        patches[curved.cells] = np.arange(len(curved.cells))
        to_coefficients = simplex.nodal_matrices(corners.shape[2], curved.degree)[1]
        curvature = Curvature(
            curved.degree,
            np.arange(len(curved.cells)),
            corners[curved.cells],
            to_coefficients @ curved.displacements / box.unit,
            np.zeros(len(curved.cells))
            if curved.deviations is None
            else curved.deviations / box.unit,
        )
    common: dict[str, Any] = {
        "curvature": curvature,
        "box": box,
        "tags": BoundaryTags(given.label_tags, given.tag_names),
        "piece_count": int(given.pieces.max()) + 1,
        "periods": given.periods,
    }
    if (spanning := given.cell_points) is not None:
        periods = np.array(given.periods)
        common["cell_volume"] = cell_volume(periods, lambda axes: np.ptp(spanning @ axes.T, axis=0))
    order = _compact_order(corners.mean(1))
    vertices = given.cells if given.vertex_numbers is None else given.vertex_numbers[given.cells]
    arrays = vertices, corners, given.facet_labels, given.pieces, patches
    return common | {name: rows[order] for name, rows in zip(CELL_ARRAYS, arrays, strict=True)}


def _compact_order(centres: np.ndarray) -> np.ndarray:
    """Order cells by recursive coordinate bisection, so that any stretch of them is compact."""
    count = len(centres)
    # Centres and extents are rounded, so that the user's units cannot change the order.
    centres = np.round(centres, 9)
    order = np.arange(count)
    for depth in range((count - 1).bit_length()):
        group = (np.arange(count) << depth) // count
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        points = centres[order]
        extents = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
        along = points[np.arange(count), np.round(extents, 6).argmax(1)[group]]
        order = order[np.argsort(4 * group + along, kind="stable")]
    return order
