"""Meshing a model, and again more finely where its walls are not yet followed well."""

from dataclasses import dataclass, replace

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.geometry.description import MeshDescription

from ..assembly import Assembled, assemble
from ..checks import EPSILON, longest_edges
from ..gmsh_session import GmshNodes, grade_from_boundary, set_options
from ..polynomials import least_jacobians
from ..raw import place
from .knots import divide_at_breaks, find_breaks
from .model import Model
from .script import Script
from .sizes import LocalSizes, coarse_size_of, feature_sizes, set_trial_sizes
from .walls import Walls

_AIM = {2: 1e-12, 3: 1e-7}
"""The deviation that decides the degree, as a fraction of the bounding box's diagonal."""
_ENOUGH = {2: 1e-10, 3: 3e-7}
"""The deviation that is not worth more cells."""
_SAFE_JACOBIAN = 0.2
_USABLE_JACOBIAN = 0.01
_ROUNDS = 6
_GROWTH = {2: 10, 3: 3}
"""How many times the first valid mesh's cells may be spent on the deviation alone."""
_SIMPLICES = {
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Recombine3DAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.MaxNumThreads1D": 1,
    "Mesh.MaxNumThreads2D": 1,
    "Mesh.MaxNumThreads3D": 1,
}


@dataclass(frozen=True)
class Attempt:
    """One mesh with fitted walls, and where it should be finer, in Gmsh's coordinates."""

    description: MeshDescription
    jacobian: float = 1.0
    worst_place: str = ""
    error: float = 0.0
    """As a fraction of the domain's size."""
    centres: np.ndarray | None = None
    sizes: np.ndarray | None = None
    rough_curves: tuple[int, ...] = ()
    diameter: float = 1.0


def mesh_model(model: Model, script: Script | None = None) -> MeshDescription:
    import gmsh

    script = script or Script()
    set_options(_SIMPLICES)
    if script.keeps_mesh:
        if any(
            gmsh.model.getType(model.dimension, r).startswith("Discrete") for r in model.regions
        ):
            return _current_mesh(model)[0].description
        gmsh.model.mesh.setOrder(1)
        kept = _fit_walls(model, *_current_mesh(model))
        if kept.jacobian >= _USABLE_JACOBIAN:
            return kept.description

    local = LocalSizes()
    if not script.sets_sizes:
        set_trial_sizes(model)
        trial, nodes = _generate_valid(model, local, {})
        size = coarse_size_of(model, trial)
        grade_from_boundary(size, model.dimension)
        local.add(*feature_sizes(model, trial, nodes, size))
    return _refine_until_followed(model, script, local)


def _refine_until_followed(model: Model, script: Script, local: LocalSizes) -> MeshDescription:
    import gmsh

    n = model.dimension
    breaks: dict[int, np.ndarray] = {}
    usable: list[Attempt] = []
    for round_ in range(_ROUNDS):
        attempt = _fit_walls(model, *_generate_valid(model, local, breaks))
        if attempt.centres is None or attempt.sizes is None:
            return attempt.description
        if attempt.jacobian >= _USABLE_JACOBIAN:
            usable.append(attempt)
            growth = len(attempt.description.cells) / len(usable[0].description.cells)
            if growth > _GROWTH[n] or (script.structured and attempt.jacobian >= _SAFE_JACOBIAN):
                break
        elif script.structured and not usable:
            gmsh.model.mesh.removeConstraints()
        if n == 2 and round_ == 0 and attempt.rough_curves and not script.structured:
            tolerance = 0.1 * _ENOUGH[n] * attempt.diameter
            found = {curve: find_breaks(curve, tolerance) for curve in attempt.rough_curves}
            breaks = {curve: cuts for curve, cuts in found.items() if cuts is not None}
            if breaks:
                continue
        local.add(attempt.centres, attempt.sizes, reach=1.0)
    if not usable:
        raise InputError(
            f"the curved wall at {attempt.worst_place} cannot be meshed without inverted cells: "
            "it may touch another wall or end in a cusp"
        )
    return min(usable, key=lambda a: (a.jacobian < _SAFE_JACOBIAN / 2, a.error)).description


def _generate_valid(
    model: Model, local: LocalSizes, breaks: dict[int, np.ndarray]
) -> tuple[Assembled, GmshNodes]:
    """Mesh. The chords of a coarse mesh can cross a narrow gap, so try finer before giving up."""
    import gmsh

    for retries_left in (3, 2, 1, 0):
        try:
            gmsh.model.mesh.clear()
            if breaks:
                gmsh.model.mesh.generate(1)
                divide_at_breaks(breaks)
            gmsh.model.mesh.generate(model.dimension)
            return _current_mesh(model)
        except Exception as error:  # Gmsh raises nothing more specific.
            if not retries_left or "not planar" in str(error):
                raise
            turn = gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
            set_options({"Mesh.MeshSizeFromCurvature": max(2 * turn, 12)})
    raise AssertionError("the last try returns or raises")


def _current_mesh(model: Model) -> tuple[Assembled, GmshNodes]:
    nodes = GmshNodes()
    return assemble(model.raw_mesh(nodes)), nodes


def _fit_walls(model: Model, mesh: Assembled, nodes: GmshNodes) -> Attempt:
    n, description = model.dimension, mesh.description
    walls = Walls(mesh, nodes)
    if not walls.curves and not walls.surfaces:
        return Attempt(description)
    points = nodes.points[mesh.nodes]
    diameter = float(np.linalg.norm(np.ptp(points, axis=0)))
    rounding = 16 * EPSILON * np.abs(points).max()
    fit = walls.best_fit(_AIM[n] * diameter + rounding)
    curved = walls.curved_cells(fit, model.unit)
    if curved is None:
        return Attempt(description)
    corners = description.points[description.cells[curved.cells]]
    jacobians = least_jacobians(corners, curved.displacements, curved.degree)

    enough = _ENOUGH[n] * diameter + rounding + 2 * walls.gap
    rough_edges = fit.edges.vertices[: len(fit.edge_errors)][fit.edge_errors > enough]
    poor = [
        nodes.points[rough_edges],
        nodes.points[fit.faces.vertices[fit.face_errors > enough]],
        nodes.points[walls.cells[curved.cells[jacobians < _SAFE_JACOBIAN]]],
    ]
    needs_more = any(len(part) for part in poor)
    return Attempt(
        replace(description, curved=curved),
        float(jacobians.min()),
        place(corners[jacobians.argmin()].mean(axis=0)),
        fit.error / diameter,
        np.concatenate([part.mean(axis=1) for part in poor]) if needs_more else None,
        np.concatenate([0.55 * longest_edges(part) for part in poor]) if needs_more else None,
        tuple(c for c, (edges, _) in walls.curves.items() if np.isin(edges, rough_edges).any()),
        diameter,
    )
