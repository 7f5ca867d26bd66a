"""Meshing a model, and refining it until its curved walls are valid and accurate."""

import gmsh
import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cad.curving import SAFE_JACOBIAN, CurvedMesh, curve_walls
from stokes_afem.input.cad.generation import check_fields, current_mesh, generate_valid
from stokes_afem.input.cad.knots import find_breakpoints
from stokes_afem.input.cad.model import Model
from stokes_afem.input.cad.script import Script
from stokes_afem.input.cad.sizes import (
    CELLS_PER_TURN,
    LocalSizes,
    feature_sizes,
    measures,
    set_trial_sizes,
)
from stokes_afem.input.cad.true_geometry import is_discrete
from stokes_afem.input.description import Closeness, MeshDescription
from stokes_afem.input.meshing.gmsh_session import (
    GRADING,
    GmshError,
    grade_from_boundary,
    set_options,
)
from stokes_afem.input.meshing.spacing import coarse_size
from stokes_afem.input.periodic.links import with_images

_USUAL_ROUNDS, _MAX_ROUNDS = 6, 10
"""The model is meshed at most this many times: the first number if a mesh is usable by then, and
the second if none is or a deviation is requested. Each refinement about halves the size of the poor
cells, so six meshes already span a factor of 20 or more."""
_MORE_PER_TURN = 1.15
"""The factor by which the cells per turn grow when local refinement is not enough. It refines every
curved surface, so it is small: in 3D it can add half as many cells again."""
_FIRST_TURN_STEP = 2.5
"""A first mesh's cells per turn grow by this many at a time, up to the usual number."""
_REPAIR_GRADING = {2: GRADING, 3: 2 * GRADING}
"""The growth of the cell size with the distance from a poor cell. It is steeper in 3D, where each
ring of cells round such a place has so many more."""
_POOR_CELL_FRACTION = 0.02
"""If more than this fraction of the cells is poor, the cause is not local: the whole surface mesh
is too coarse for the curvature."""
_DISTORTED_FRACTION = 0.15
"""The same holds if this many cells are distorted. A higher degree gains little on them: a pack of
balls with a third of its cells so had ten times the error of a finer mesh."""
_MAX_GROWTH = {2: 10, 3: 2}
"""Refining stops once a mesh has this many times the cells of the first usable one. Cells cost far
more in 3D, so the bound is lower there."""
_MAX_REMESH_GROWTH = 10
"""This replaces `_MAX_GROWTH` when a deviation is requested, since accuracy then outweighs cost."""
_SIMPLICES = {
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Recombine3DAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.MaxNumThreads1D": 1,
    "Mesh.MaxNumThreads2D": 1,
    "Mesh.MaxNumThreads3D": 1,
}
"""Gmsh's options for first-order simplices, made repeatably on one thread."""
_BREAKPOINT_FRACTION = 0.1
"""The spans between breakpoints are fitted to this fraction of the target deviation, so that the
edges on them meet the target with a margin."""


def mesh_model(model: Model, script: Script, closeness: Closeness | None) -> MeshDescription:
    """Mesh the model coarsely, with walls as close as usual unless a `closeness` is asked for."""
    set_options(_SIMPLICES)
    if script.keeps_mesh:
        if any(is_discrete(model.dimension, region) for region in model.regions):
            return current_mesh(model)[0].description
        gmsh.model.mesh.setOrder(1)
        kept = curve_walls(model, *current_mesh(model), closeness)
        if kept.usable:
            return kept.description

    local = LocalSizes()
    if script.sets_sizes:
        check_fields()
    else:
        set_trial_sizes(model)
        trial, nodes = generate_valid(model, {}, local)
        size = coarse_size(*measures(trial.description), model.dimension) / model.unit
        grade_from_boundary(size, model.dimension)
        local.add(*with_images(model.links, *feature_sizes(model, trial, nodes, size)))
    return _refine_until_accurate(model, script, local, closeness)


def _refine_until_accurate(
    model: Model, script: Script, local: LocalSizes, closeness: Closeness | None
) -> MeshDescription:
    n, count = model.dimension, 0
    breaks: dict[int, np.ndarray] = {}
    usable: list[CurvedMesh] = []
    most_cells = np.inf
    for round_ in range(_MAX_ROUNDS):
        try:
            curved = curve_walls(model, *generate_valid(model, breaks, local), closeness)
        except (GmshError, InputError):
            if not usable:
                raise
            break
        count, before = len(curved.description.cells), count
        usable += [curved] if curved.usable else []
        may_turn = n == 3 and not script.sets_sizes
        is_widespread = may_turn and len(curved.sizes) > _POOR_CELL_FRACTION * count
        is_distorted = may_turn and curved.distorted > _DISTORTED_FRACTION
        turn = gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
        if (is_widespread or is_distorted) and 0 < turn < CELLS_PER_TURN:
            # Finer walls all over take fewer cells than grading towards so many places does.
            turn = CELLS_PER_TURN if closeness else min(turn + _FIRST_TURN_STEP, CELLS_PER_TURN)
            set_options({"Mesh.MeshSizeFromCurvature": turn})
            continue
        if len(curved.sizes) == 0 or (usable and closeness is None and round_ + 1 >= _USUAL_ROUNDS):
            break
        # A script's node counts give way to knots only if its walls cannot do without.
        keeps_nodes = script.structured and closeness is None and curved.usable
        may_divide = n == 2 and round_ == 0 and not keeps_nodes
        if curved.usable:
            growth = _MAX_GROWTH[n] if closeness is None else _MAX_REMESH_GROWTH
            most_cells = min(most_cells, growth * count)
            if (script.structured and not may_divide) or count > most_cells:
                break
            if len(usable) > 1 and curved.excess == usable[-2].excess and n == 3:
                # Gmsh can overlook a local size in the middle of a face.
                _add_cells_per_turn()
        elif script.structured and count == before:
            break  # No size has any effect there.
        elif is_widespread:
            _add_cells_per_turn()
        if may_divide and curved.inaccurate_curves:
            tolerance = _BREAKPOINT_FRACTION * curved.target_deviation
            # Gmsh keeps track of the nodes on periodic sides, so those cannot be replaced.
            linked = {c for link in model.links for twins in link.twins.items() for c in twins}
            own = [curve for curve in curved.inaccurate_curves if curve not in linked]
            found = {curve: find_breakpoints(curve, tolerance) for curve in own}
            breaks = {curve: cuts for curve, cuts in found.items() if cuts is not None}
            if breaks:
                continue
        centres, sizes = with_images(model.links, curved.centres, curved.sizes)
        local.add(centres, sizes, reach=1.0, grading=_REPAIR_GRADING[n])
    if not usable:
        raise InputError(
            f"the curved wall at {curved.worst_place} gives inverted cells: the mesh is too "
            "coarse there, or the wall touches another"
        )
    safe = SAFE_JACOBIAN if n == 2 else 0
    if curved.usable and len(curved.sizes) == 0 and curved.jacobian >= safe:
        return curved.description
    return min(usable, key=lambda a: (a.jacobian < safe, a.excess)).description


def _add_cells_per_turn() -> None:
    turn = gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
    set_options({"Mesh.MeshSizeFromCurvature": _MORE_PER_TURN * turn})
