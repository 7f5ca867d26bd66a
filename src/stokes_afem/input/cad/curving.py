"""Curved walls on one mesh of a model, and a verdict on where it has to be finer."""

from dataclasses import dataclass, field, replace

import numpy as np

from stokes_afem.input.cad.model import Model
from stokes_afem.input.cad.sizes import measures
from stokes_afem.input.cad.slivers import split_slivers
from stokes_afem.input.cad.untangling import untangled
from stokes_afem.input.cad.walls import Fit, Walls
from stokes_afem.input.cells.checks import EPSILON, longest_edges
from stokes_afem.input.cells.describe import CheckedMesh, check_mesh
from stokes_afem.input.cells.polynomials import least_jacobians
from stokes_afem.input.cells.unchecked import Block, place
from stokes_afem.input.description import CurvedCells, MeshDescription
from stokes_afem.input.meshing.gmsh_session import GmshNodes

_ENOUGH_IN_2D = 1e-10
"""The deviation that is not worth more cells, over the bounding box's diagonal. It costs little."""
_ENOUGH_IN_3D = 5e-5
"""The same over the hydraulic diameter, which moves an eigenvalue by 2e-4 at worst."""
_AIM = {2: 0.01, 3: 0.2}
"""The part of that which decides the degree."""
_REPAIRS = 3
_UNTANGLINGS = 2
# These two are fractions of the diagonal.
_MOST_DROPPED = 1e-3
_TIP_SIZE = 2e-3
"""An inverted cell this small sits at a tip or a cusp, where refining does not help."""
_CLOSER_TIP_SIZE = 1e-5
"""But it may be a sharp bend instead, so closer walls try farther."""
_FINER = (0.55, 0.55, 0.3)
"""The next size of a rough edge, of a rough face, and of an inverted cell."""
_NEARLY_ENOUGH = 3
"""Meshing again is not worth a deviation that is this near."""
_GOOD_JACOBIAN = 0.2
"""A cell with a lower one is mended where it is."""
SAFE_JACOBIAN = 0.1
"""If that leaves a lower one, the model is meshed more finely there."""
_USABLE_JACOBIAN = 0.05
_FLATTENING = (0.9, 0.7)
"""Where two walls touch, J is just zero, so a little less bend is tried before none at all."""


@dataclass(frozen=True)
class CurvedMesh:
    description: MeshDescription
    usable: bool = True
    jacobian: float = 1.0
    worst_place: str = ""
    enough: float = 0.0
    """The deviation aimed at. In Gmsh's coordinates, as are the requests for finer cells."""
    centres: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    sizes: np.ndarray = field(default_factory=lambda: np.zeros(0))
    rough_curves: tuple[int, ...] = ()

    @property
    def deviation(self) -> float:
        return self.description.curved.deviation if self.description.curved else 0.0


def curve_walls(
    model: Model, mesh: CheckedMesh, nodes: GmshNodes, deviation: float | None
) -> CurvedMesh:
    """`deviation`, in the user's units, asks for walls closer than usual."""
    description = mesh.description
    walls = Walls(mesh, nodes, model.links)
    if not walls.curves and not walls.patches:
        return CurvedMesh(description)
    points = nodes.points[mesh.nodes]
    diagonal = float(np.linalg.norm(np.ptp(points, axis=0)))
    rounding = 16 * EPSILON * np.abs(points).max()
    usual = _ENOUGH_IN_2D * diagonal
    if model.dimension == 3:
        volume, surface = measures(description)
        usual = _ENOUGH_IN_3D * 4 * volume / surface / model.unit
    enough = min(usual, (deviation or np.inf) / model.unit)
    tip = (_TIP_SIZE if deviation is None else _CLOSER_TIP_SIZE) * diagonal
    fit = walls.best_fit(_AIM[model.dimension] * enough + rounding)
    for repairs in range(_REPAIRS + 1):
        description, curved = walls.mesh.description, walls.curved_cells(fit, model.unit)
        jacobians = _jacobians(description, curved)
        unsafe = jacobians < _GOOD_JACOBIAN
        # Two facets on one smooth wall open to 180°, however small their cell is.
        slivers = unsafe & ((description.facet_labels > 0).sum(axis=1) > 1)
        if repairs == _REPAIRS or not slivers.any():
            break
        walls.fill_with(_without_slivers(model, walls, nodes, np.flatnonzero(slivers)))
    for _ in range(_UNTANGLINGS):
        unsafe &= longest_edges(nodes.points[walls.cells]) > tip
        if not unsafe.any():
            break
        bends = untangled(
            nodes.points, walls.cells, walls.boundary, unsafe, (fit.edges, fit.faces), fit.degree
        )
        fit = replace(fit, edges=bends)
        curved = walls.curved_cells(fit, model.unit)
        jacobians = _jacobians(description, curved)
        unsafe = jacobians < SAFE_JACOBIAN
    unsafe = jacobians < SAFE_JACOBIAN
    worst_place = place(description.points[description.cells[jacobians.argmin()]].mean(axis=0))

    kept = iter(_FLATTENING)
    while (inverted := jacobians < _USABLE_JACOBIAN).any():
        fit = fit.straightened(walls.cells[inverted], next(kept, 0))
        curved = walls.curved_cells(fit, model.unit)
        jacobians = _jacobians(description, curved)

    unsafe_corners = nodes.points[walls.cells[unsafe]]
    allowed = enough if deviation else _NEARLY_ENOUGH * enough
    rough_edges, rough_faces = _rough_parts(fit, allowed + rounding + 2 * walls.gap + fit.dropped)
    if deviation is None and model.dimension == 3 and 0 < fit.dropped <= _MOST_DROPPED * diagonal:
        unsafe_corners = unsafe_corners[:0]  # little flows where walls touch
    poor = [
        nodes.points[rough_edges],
        nodes.points[rough_faces],
        unsafe_corners[longest_edges(unsafe_corners) > tip],
    ]
    return CurvedMesh(
        description=replace(description, curved=curved),
        usable=fit.dropped <= (_MOST_DROPPED * diagonal if curved else 0),
        jacobian=float(jacobians.min()),
        worst_place=worst_place,
        enough=enough,
        centres=np.concatenate([corners.mean(axis=1) for corners in poor]),
        sizes=np.concatenate(
            [finer * longest_edges(corners) for finer, corners in zip(_FINER, poor, strict=True)]
        ),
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


def _without_slivers(
    model: Model, walls: Walls, nodes: GmshNodes, chosen: np.ndarray
) -> CheckedMesh:
    """Appends the new vertices to `nodes`."""
    n = model.dimension
    nodes.points, cells = split_slivers(nodes.points, walls.cells, walls.boundary, chosen)
    given = model.unchecked_mesh(nodes)
    facets = [block for block in given.blocks if block.dimension < n]
    block = Block("triangle" if n == 2 else "tetrahedron", cells)
    return check_mesh(replace(given, blocks=[block, *facets]))
