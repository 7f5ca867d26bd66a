"""Curving the walls of one mesh of a model, and finding where the mesh has to be finer.

The deviation is the largest distance from the curved facets to the exact geometry: a one-sided
Hausdorff distance, measured at sample points. Jacobians are scaled by those of the straight cells.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from stokes_afem.input.cad.bends import parts_of
from stokes_afem.input.cad.closeness import Demand
from stokes_afem.input.cad.contacts import Contacts, find_contacts
from stokes_afem.input.cad.free_edges import along_contacts, images_of
from stokes_afem.input.cad.layers import bent_layers
from stokes_afem.input.cad.model import Model
from stokes_afem.input.cad.slivers import flat_corners, split_slivers
from stokes_afem.input.cad.untangling import untangled
from stokes_afem.input.cad.walls import Fit, Walls
from stokes_afem.input.cells.checks import ROUNDING, longest_edges
from stokes_afem.input.cells.describe import CheckedMesh, check_mesh
from stokes_afem.input.cells.unchecked import Block, place
from stokes_afem.input.description import Closeness, CurvedCells, MeshDescription
from stokes_afem.input.meshing.gmsh_session import GmshNodes

_FIT_FRACTION = {2: 0.01, 3: 0.2}
"""The degree is the lowest whose fit is within this fraction of the target deviation. The margin is
smaller in 3D, where each further degree costs more."""
_UNTANGLING_TARGETS = (0.4, 0.25, 0.17)
"""The Jacobian that each pass of untangling aims at. Later ones free the edges round the cells that
are still poor, and ask for less, so that the worst cells get the room that there is."""
_MAX_STRAIGHTENING = 1e-3
"""A mesh is unusable if straightening inverted cells moves a wall by more than this fraction of the
diagonal. The value admits the tiny cells at tips and cusps, but not a visible change of shape."""
_STRAIGHTENED_PART = 0.25
"""Straightened cells may use this part of a first mesh's mean deviation. A fit's errors have both
signs, but theirs all change the volume one way."""
_TIP_SIZE = 2e-3
"""An inverted cell smaller than this fraction of the diagonal is taken to be at a tip or a cusp,
where refining does not help."""
_REMESH_TIP_SIZE = 1e-5
"""This replaces `_TIP_SIZE` when a smaller deviation is requested, since the place may be a sharp
but smooth bend that more refinement resolves."""
_REFINEMENT_FACTORS = {2: (0.55, 0.55, 0.3), 3: (0.55, 0.55, 0.5)}
"""The factors on the size of an inaccurate edge, an inaccurate face and an inverted cell. About
half is enough where the error falls with a high power of the size, but a Jacobian improves
slowly. In 3D it costs less to halve twice where once is not enough."""
_GOOD_JACOBIAN = 0.2
"""A cell with a lower Jacobian is repaired in place, by splitting or untangling. This is twice
`SAFE_JACOBIAN`, because a repair costs less than meshing again."""
SAFE_JACOBIAN = 0.1
"""Repairs go on below this Jacobian, and where they fail a plane model is meshed more finely. The
margin above zero is needed because Jacobians are only sampled."""
_USABLE_JACOBIAN = 0.05
"""A cell with a lower Jacobian counts as inverted, and is straightened. This is half of
`SAFE_JACOBIAN`, because straightening moves the wall and is the last resort."""
_KEPT_FRACTIONS = (0.9, 0.7)
"""An inverted cell's displacement is scaled by these factors in turn, and then by 0. Where a
facet's corner is flat, the Jacobian is just zero, so a small reduction may be enough."""
_STRAIGHT_FRACTION = 0.01
"""Straightened walls get a warning above this fraction of the curved ones. Tips stay below it."""


@dataclass(frozen=True)
class CurvedMesh:
    description: MeshDescription
    usable: bool = True
    jacobian: float = 1.0
    distorted: float = 0.0
    """The fraction of the cells that are valid, but not good."""
    worst_place: str = ""
    target_deviation: float = 0.0
    """The target deviation, in Gmsh's coordinates."""
    centres: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    """The points at which the next mesh should have the cell `sizes`, in Gmsh's coordinates."""
    sizes: np.ndarray = field(default_factory=lambda: np.zeros(0))
    inaccurate_curves: tuple[int, ...] = ()
    excess: float = 0.0
    """The walls' weighted deviation, over its limit."""


def curve_walls(
    model: Model, mesh: CheckedMesh, nodes: GmshNodes, closeness: Closeness | None
) -> CurvedMesh:
    """Curve the mesh's walls, as closely as usual unless a `closeness` is asked for."""
    walls = Walls(mesh, nodes, model.links)
    if not walls.curves and not walls.patches:
        return CurvedMesh(mesh.description)
    demand = Demand(walls, closeness, model.unit)
    rounding = ROUNDING * np.abs(nodes.points[mesh.nodes]).max()
    tip = (_TIP_SIZE if closeness is None else _REMESH_TIP_SIZE) * walls.diagonal
    fit = walls.best_fit(_FIT_FRACTION[model.dimension] * demand.target + rounding)
    fit, contacts, jacobians = _repaired(model, walls, nodes, fit, tip)
    description, is_plane = walls.mesh.description, model.dimension == 2
    worst_place = place(description.points[description.cells[jacobians.argmin()]].mean(axis=0))
    unsafe = walls.cells[jacobians < (SAFE_JACOBIAN if is_plane else _USABLE_JACOBIAN)]

    of_fitting = demand.excess(fit)
    fit = _straightened(model, walls, contacts, fit, jacobians)
    curved = walls.curved_cells(fit, model.unit)
    usable = fit.dropped <= (_MAX_STRAIGHTENING * walls.diagonal if curved else 0)

    noise = rounding + 2 * walls.gap
    description = _with_curved_cells(description, curved, (demand.target + noise) * model.unit)
    edges, faces = fit.edges.vertices[: len(fit.edge_errors)], fit.faces.vertices
    rough_edges = edges[fit.edge_errors > demand.allowed(fit, edges) + noise]
    # Unless a run says where it matters, no wall has to be closer than the straightened ones are.
    noise += 0 if callable(closeness) else fit.dropped
    edges = edges[fit.edge_errors > demand.allowed(fit, edges) + noise]
    faces = faces[fit.face_errors > demand.allowed(fit, faces) + noise]
    # Cells cost far more in 3D, so there straightened ones stay unless they matter.
    if usable and not is_plane:
        if closeness is not None:
            unsafe = unsafe[fit.deviations(unsafe) > demand.allowed(fit, unsafe)]
        elif demand.excess(fit) - of_fitting < _STRAIGHTENED_PART:
            unsafe = unsafe[:0]
    unsafe = unsafe[longest_edges(walls.points[unsafe]) > tip]
    poor = [walls.points[parts] for parts in (edges, faces, unsafe)]
    factors = _REFINEMENT_FACTORS[model.dimension]
    sizes = [finer * longest_edges(corners) for finer, corners in zip(factors, poor, strict=True)]
    return CurvedMesh(
        description=description,
        usable=usable,
        jacobian=float(jacobians.min()),
        distorted=float(np.mean(jacobians < _GOOD_JACOBIAN)),
        worst_place=worst_place,
        target_deviation=demand.target,
        centres=np.concatenate([corners.mean(axis=1) for corners in poor]),
        sizes=np.concatenate(sizes),
        inaccurate_curves=tuple(
            curve for curve, (own, _) in walls.curves.items() if np.isin(own, rough_edges).any()
        ),
        excess=demand.excess(fit),
    )


def _repaired(
    model: Model, walls: Walls, nodes: GmshNodes, fit: Fit, tip: float
) -> tuple[Fit, Contacts, np.ndarray]:
    """Mend the cells that the fit makes poor, without moving a wall. Also gives their Jacobians."""
    contacts = find_contacts(walls, fit)
    if model.is_layered:
        fit = _with_bent_layers(model, walls, contacts, fit)
    # A new vertex cannot move, so it would be left behind by a bent layer.
    flat = flat_corners(walls, fit, contacts, _USABLE_JACOBIAN if fit.inner else _GOOD_JACOBIAN)
    if flat.any():
        walls.use_mesh(_without_slivers(model, walls, nodes, flat), nodes)
    fit = along_contacts(walls, fit, contacts, model.links)
    jacobians = _jacobians(walls, contacts, fit)
    unsafe = jacobians < _GOOD_JACOBIAN
    for target in _UNTANGLING_TARGETS:
        unsafe &= longest_edges(walls.points[walls.cells]) > tip
        if not unsafe.any():
            break
        fit, changed = untangled(model, walls, fit, contacts, unsafe, target)
        changed |= np.isin(walls.cells, contacts.vertices).any(axis=1)
        jacobians[changed] = contacts.jacobians(walls, fit, changed)
        unsafe = jacobians < SAFE_JACOBIAN
    return fit, contacts, jacobians


def _straightened(
    model: Model, walls: Walls, contacts: Contacts, fit: Fit, jacobians: np.ndarray
) -> Fit:
    """The fit with less of a bend in each inverted cell. The `jacobians` are kept up to date."""
    fractions = iter(_KEPT_FRACTIONS)
    while len(inverted := walls.cells[jacobians < _USABLE_JACOBIAN]):
        kept, images = next(fractions, 0), images_of(walls, model.links, parts_of(inverted, 2))
        fit = fit.straightened(inverted, kept).straightened(images, kept)
        changed = np.isin(walls.cells, np.append(inverted, images)).sum(axis=1) >= 2
        jacobians[changed] = contacts.jacobians(walls, fit, changed)
    return fit


def _with_bent_layers(model: Model, walls: Walls, contacts: Contacts, fit: Fit) -> Fit:
    """The fit with the layers bent too, unless that makes the poor cells no better."""

    def deficits(fit: Fit) -> np.ndarray:
        return np.maximum(_GOOD_JACOBIAN - _jacobians(walls, contacts, fit), 0)

    if not (before := deficits(fit)).any():
        return fit
    bent = bent_layers(walls, fit, model.links)
    return bent if deficits(bent).sum() < before.sum() else fit


def _with_curved_cells(
    mesh: MeshDescription, curved: CurvedCells | None, allowed: float
) -> MeshDescription:
    """The curved mesh, with a warning if more than the tips of its walls stay straight."""
    if curved is None or curved.deviations is None:
        return mesh
    corners = mesh.points[mesh.cells[curved.cells]]
    areas = longest_edges(corners) ** (corners.shape[2] - 1) * (curved.deviations > 0)
    straight = areas * (~curved.displacements.any(axis=(1, 2)) & (curved.deviations > allowed))
    if straight.sum() > _STRAIGHT_FRACTION * areas.sum():
        warning = (
            f"the curved wall near {place(corners[straight.argmax()].mean(axis=0))} would invert "
            f"its cells, so it stays straight, up to {curved.deviation:.1e} from the geometry"
        )
        mesh = replace(mesh, warnings=(*mesh.warnings, warning))
    return replace(mesh, curved=curved)


def _jacobians(walls: Walls, contacts: Contacts, fit: Fit) -> np.ndarray:
    jacobians, bent = np.ones(len(walls.cells)), walls.bent_by(fit.bends)
    jacobians[bent] = contacts.jacobians(walls, fit, bent)
    return jacobians


def _without_slivers(model: Model, walls: Walls, nodes: GmshNodes, flat: np.ndarray) -> CheckedMesh:
    """The mesh with its `flat` corners split. The new vertices are appended to `nodes`."""
    n = model.dimension
    nodes.points, cells = split_slivers(walls, flat)
    given = model.unchecked_mesh(nodes)
    facets = [block for block in given.blocks if block.dimension < n]
    block = Block("triangle" if n == 2 else "tetrahedron", cells)
    return check_mesh(replace(given, blocks=[block, *facets]))
