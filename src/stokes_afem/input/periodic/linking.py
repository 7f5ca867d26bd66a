"""Telling Gmsh to mesh a model's periodic sides alike."""

from dataclasses import replace

import gmsh
import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cad.model import KINDS, Model
from stokes_afem.input.cad.true_geometry import is_straight
from stokes_afem.input.meshing.gmsh_session import set_options
from stokes_afem.input.periodic.images import MATCHING_TOLERANCE
from stokes_afem.input.periodic.imprinting import imprinted
from stokes_afem.input.periodic.links import Link
from stokes_afem.input.periodic.model_sides import UnitCell
from stokes_afem.input.periodic.twins import find_twins

_OTHER_KERNEL = 'if they are only split differently, use SetFactory("OpenCASCADE")'


def linked(model: Model, cell: UnitCell) -> Model:
    """The model with its periodic `links`."""
    n = model.dimension
    can_imprint = {(n, region) for region in model.regions} <= set(gmsh.model.occ.getEntities(n))
    if can_imprint:
        model, cell = imprinted(model, cell)
    links = []
    for sides in cell.sides:
        twins, unmatched = find_twins(n - 1, sides, cell.tolerance)
        # What has no twin may face solid, which is checked when the mesh's sides are joined.
        if not unmatched or sides.solid:
            set_periodic(n - 1, twins[n - 1], sides.period)
            links.append(Link(sides.period, twins[1]))
        elif n == 2 and all(is_straight(1, curve) for curve in sides.near + sides.far):
            links.append(Link(sides.period, {}, (sides.near, sides.far)))
        else:
            first = min(unmatched, key=lambda part: part.dimension)
            place, shift = first.place @ cell.to_user, first.shift @ cell.to_user
            error = sides.pair.mismatch(KINDS[first.dimension], place, shift)
            raise error if can_imprint else InputError(f"{error}; {_OTHER_KERNEL}")
    return replace(model, links=tuple(links))


def set_periodic(dimension: int, twins: dict[int, int], period: np.ndarray) -> None:
    """Have Gmsh copy the mesh of each far entity from its near twin."""

    copies, sources = list(twins), list(twins.values())
    # Follow the direction of a script's own links, or each side would be a copy of the other.
    if set(gmsh.model.mesh.getPeriodic(dimension, sources)) & set(copies):
        copies, sources, period = sources, copies, -period
    translation = np.eye(4)
    translation[:3, 3] = period
    usual = gmsh.option.getNumber("Geometry.Tolerance")
    set_options({"Geometry.Tolerance": max(usual, MATCHING_TOLERANCE)})
    gmsh.model.mesh.setPeriodic(dimension, copies, sources, translation.ravel())
    set_options({"Geometry.Tolerance": usual})
