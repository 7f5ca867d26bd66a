"""Meshing a periodic model, and joining its sides."""

from contextlib import suppress
from dataclasses import replace

import gmsh

from stokes_afem.errors import InputError
from stokes_afem.input.cad.meshing import mesh_model
from stokes_afem.input.cad.model import Model
from stokes_afem.input.cad.script import Script
from stokes_afem.input.cad.true_geometry import is_discrete
from stokes_afem.input.description import Closeness, MeshDescription
from stokes_afem.input.isolation import run_isolated
from stokes_afem.input.limits import MAX_MESHING_SECONDS
from stokes_afem.input.periodic.joining import join_sides
from stokes_afem.input.periodic.linking import linked
from stokes_afem.input.periodic.links import Link
from stokes_afem.input.periodic.model_sides import find_unit_cell
from stokes_afem.input.periodic.pairs import SidePair
from stokes_afem.input.shaping.baffles import cut_baffles

_STRUCTURE_DROPPED = (
    "the script's structured mesh differs between the periodic sides, "
    "so its layers, node counts and sizes at points are ignored"
)


def mesh_unit_cell(
    model: Model, script: Script, pairs: tuple[SidePair, ...], closeness: Closeness | None
) -> MeshDescription:
    # A discrete model is nothing but its mesh, and is checked as one.
    if any(is_discrete(*entity) for entity in gmsh.model.getEntities(model.dimension - 1)):
        return join_sides(cut_baffles(mesh_model(model, script, closeness)), pairs)
    cell = find_unit_cell(model, pairs)

    def meshed(model: Model, script: Script) -> MeshDescription:
        # Imprinting may have left the solid's faces lying on the fluid's, which Gmsh would refuse.
        gmsh.model.removeEntities([(model.dimension, solid) for solid in model.solids])
        return join_sides(cut_baffles(mesh_model(model, script, closeness)), pairs, cell.whole)

    # Even if Gmsh does not mesh the sides alike, curving has to bend them alike.
    unlinked = replace(model, links=tuple(Link(sides.period, {}) for sides in cell.sides))
    if script.keeps_mesh:
        return meshed(unlinked, script)
    if not script.structured:
        return meshed(linked(model, cell), script)

    def unstructured() -> MeshDescription:
        free = linked(model, cell)
        gmsh.model.mesh.removeConstraints()
        mesh = meshed(free, Script())
        return replace(mesh, warnings=(*mesh.warnings, _STRUCTURE_DROPPED))

    # Gmsh chooses the diagonals of a structured side's quadrilaterals itself, even on linked sides.
    # If both attempts fail, a last one without links reports where the sides differ.
    for attempt in (lambda: meshed(linked(model, cell), script), unstructured):
        with suppress(InputError):
            return run_isolated(attempt, "the sides differ", MAX_MESHING_SECONDS)
    return meshed(unlinked, script)
