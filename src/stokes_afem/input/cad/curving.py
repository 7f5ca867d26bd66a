"""Curved walls on one mesh of a model, and a verdict on where it has to be finer."""

from dataclasses import dataclass, field, replace

import numpy as np

from stokes_afem.input.cad.model import Model
from stokes_afem.input.cad.walls import Fit, Walls
from stokes_afem.input.cells.checks import EPSILON, longest_edges
from stokes_afem.input.cells.describe import CheckedMesh, check_mesh
from stokes_afem.input.cells.polynomials import least_jacobians
from stokes_afem.input.cells.topology import cell_facets
from stokes_afem.input.cells.unchecked import Block, place
from stokes_afem.input.description import CurvedCells, MeshDescription
from stokes_afem.input.meshing.gmsh_session import GmshNodes

# Deviations and sizes are fractions of the diagonal of the bounding box.
_AIM = {2: 1e-12, 3: 1e-7}
"""The deviation that decides the degree."""
ENOUGH = {2: 1e-10, 3: 3e-7}
"""The deviation that is not worth more cells."""
_MOST_DROPPED = 1e-3
_TIP_SIZE = 2e-3
"""An inverted cell this small sits at a tip or a cusp, where refining does not help."""
SAFE_JACOBIAN = 0.2
_USABLE_JACOBIAN = 0.05


@dataclass(frozen=True)
class CurvedMesh:
    description: MeshDescription
    usable: bool = True
    jacobian: float = 1.0
    worst_place: str = ""
    diagonal: float = 1.0
    """In Gmsh's coordinates, as are the requests for finer cells."""
    centres: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    sizes: np.ndarray = field(default_factory=lambda: np.zeros(0))
    rough_curves: tuple[int, ...] = ()

    @property
    def deviation(self) -> float:
        return self.description.curved.deviation if self.description.curved else 0.0


def curve_walls(
    model: Model, mesh: CheckedMesh, nodes: GmshNodes, split: bool = True
) -> CurvedMesh:
    n, description = model.dimension, mesh.description
    walls = Walls(mesh, nodes)
    if not walls.curves and not walls.patches:
        return CurvedMesh(description)
    points = nodes.points[mesh.nodes]
    diagonal = float(np.linalg.norm(np.ptp(points, axis=0)))
    rounding = 16 * EPSILON * np.abs(points).max()
    fit = walls.best_fit(_AIM[n] * diagonal + rounding)
    curved = walls.curved_cells(fit, model.unit)
    jacobians = _jacobians(description, curved)
    unsafe = jacobians < SAFE_JACOBIAN
    # Two facets on one smooth wall open to 180°, however small their cell is.
    ears = unsafe & ((description.facet_labels > 0).sum(axis=1) > 1)
    if split and ears.any():
        return curve_walls(model, _split_at_centres(model, mesh, nodes, ears), nodes, False)
    worst_place = place(description.points[description.cells[jacobians.argmin()]].mean(axis=0))

    while (inverted := jacobians < _USABLE_JACOBIAN).any():
        fit = fit.straightened(walls.cells[inverted])
        curved = walls.curved_cells(fit, model.unit)
        jacobians = _jacobians(description, curved)

    unsafe_corners = nodes.points[walls.cells[unsafe]]
    enough = ENOUGH[n] * diagonal + rounding + 2 * walls.gap + fit.dropped
    rough_edges, rough_faces = _rough_parts(fit, enough)
    poor = [
        nodes.points[rough_edges],
        nodes.points[rough_faces],
        unsafe_corners[longest_edges(unsafe_corners) > _TIP_SIZE * diagonal],
    ]
    return CurvedMesh(
        description=replace(description, curved=curved),
        usable=fit.dropped <= (_MOST_DROPPED * diagonal if curved else 0),
        jacobian=float(jacobians.min()),
        worst_place=worst_place,
        diagonal=diagonal,
        centres=np.concatenate([corners.mean(axis=1) for corners in poor]),
        sizes=np.concatenate([0.55 * longest_edges(corners) for corners in poor]),
        rough_curves=tuple(
            curve for curve, (edges, _) in walls.curves.items() if np.isin(edges, rough_edges).any()
        ),
    )


def _rough_parts(fit: Fit, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    on_curves = fit.edges.vertices[: len(fit.edge_errors)]
    return on_curves[fit.edge_errors > tolerance], fit.faces.vertices[fit.face_errors > tolerance]


def _jacobians(mesh: MeshDescription, curved: CurvedCells | None) -> np.ndarray:
    jacobians = np.ones(len(mesh.cells))
    if curved is not None:
        corners = mesh.points[mesh.cells[curved.cells]]
        jacobians[curved.cells] = least_jacobians(corners, curved.displacements, curved.degree)
    return jacobians


def _split_at_centres(
    model: Model, mesh: CheckedMesh, nodes: GmshNodes, chosen: np.ndarray
) -> CheckedMesh:
    """Give each facet of the chosen cells a cell of its own. Appends the centres to `nodes`."""
    n, cells = model.dimension, mesh.nodes[mesh.description.cells]
    centres = np.repeat(len(nodes.points) + np.arange(chosen.sum()), n + 1)
    nodes.points = np.vstack([nodes.points, nodes.points[cells[chosen]].mean(axis=1)])
    cells = np.vstack([cells[~chosen], np.column_stack([cell_facets(cells[chosen]), centres])])
    given = model.unchecked_mesh(nodes)
    facets = [block for block in given.blocks if block.dimension < n]
    block = Block("triangle" if n == 2 else "tetrahedron", cells)
    return check_mesh(replace(given, blocks=[block, *facets]))
