"""Running a Gmsh script, and finding out what it says about the mesh."""

import re
from dataclasses import dataclass
from pathlib import Path

import gmsh
import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cad.model import Model, model_extents
from stokes_afem.input.cad.sources.script_text import CleanScripts
from stokes_afem.input.cad.true_geometry import is_discrete
from stokes_afem.input.limits import MAX_CELLS
from stokes_afem.input.meshing.gmsh_session import set_options
from stokes_afem.input.planes import Plane

_SIZE_OPTIONS = ("Min", "Max", "Factor", "FromCurvature")
_DEFAULT_SIZES = {
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MinimumCirclePoints": 7,
    "Mesh.MinimumCurvePoints": 3,
    "Mesh.MinimumLineNodes": 2,
}
"""Gmsh's defaults for those options on sizes that the library's own meshing does not set."""
_BOX_MARGIN = 2
"""A size is refused if the bounding box holds this many times `MAX_CELLS` squares or cubes of it.
The margin is for domains that fill only part of their box."""


@dataclass(frozen=True)
class Script:
    sets_sizes: bool = False
    structured: bool = False
    """Whether it fixes the numbers of nodes on some curves."""
    keeps_mesh: bool = False
    """Whether it built a mesh that meshing again would not give."""
    has_mesh: bool = False
    """Whether it built or merged any mesh, if only of a surface."""
    has_layers: bool = False
    has_thin_cells: bool = False
    """Whether it may put layers of thin cells on exact walls."""
    scale: float = 1.0
    """The factor that Gmsh applies to a mesh as it saves it."""


def open_script(file: Path, text: str, folder: Path) -> Script:
    """Run a clean copy of the script from a scratch folder."""
    scripts = CleanScripts(folder)
    copy = scripts.copy(file, text)
    text = scripts.commands
    if re.search(r"\bTransformMesh\b", text):
        raise InputError(
            "TransformMesh moves the mesh off the geometry: "
            "save the mesh with Gmsh, and give that file"
        )

    defaults = _size_options()
    try:
        gmsh.merge(str(copy))
    except Exception as error:  # Gmsh raises nothing more specific.
        raise InputError(f"the script has an error: {scripts.explained(error)}") from None
    set_options({"General.Terminal": 0, "General.NumThreads": 1, "General.AbortOnError": 2})

    if re.search(r"\bCoherence\s+Mesh\b", text) and gmsh.model.geo.getMaxTag(2):
        # Meshing again would separate the merged nodes, unless the geometry is merged too.
        gmsh.model.geo.removeAllDuplicates()
        gmsh.model.geo.synchronize()
    scale = gmsh.option.getNumber("Mesh.ScalingFactor")
    if not 0 < scale < float("inf"):
        raise InputError(f"Mesh.ScalingFactor must be positive, not {scale:g}")
    point_sizes = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    structured = bool(re.search(r"\b(Transfinite|Layers)\b", text))
    fields = gmsh.model.mesh.field
    has_field = len(fields.list()) > 0
    refined = bool(re.search(r"\b(RefineMesh|AdaptMesh|Plugin)\b", text))
    discrete = any(is_discrete(*entity) for entity in gmsh.model.getEntities())
    n = gmsh.model.getDimension()
    for field in fields.list():
        if n == 3 and fields.getType(field) == "BoundaryLayer":
            fields.setNumber(field, "Quads", 0)  # Only Recombine could extrude quadrilaterals.
    largest = min(
        gmsh.option.getNumber("Mesh.MeshSizeMax"),
        point_sizes.max() if len(point_sizes) and point_sizes.all() else float("inf"),
    )
    _check_size(largest * gmsh.option.getNumber("Mesh.MeshSizeFactor"), n)
    return Script(
        sets_sizes=structured or has_field or point_sizes.any() or _size_options() != defaults,
        structured=structured or bool(re.search(r"\bPeriodic\b", text)),
        keeps_mesh=(refined or discrete) and len(gmsh.model.mesh.getElementTypes(n)) > 0,
        has_mesh=refined or discrete,
        has_layers=bool(re.search(r"\bLayers\b", text)),
        has_thin_cells=not discrete and bool(re.search(r"Transfinite|Layer|Aniso", text)),
        scale=scale,
    )


def without_sizes(script: Script, model: Model) -> Script:
    """Make Gmsh forget the open script's sizes, fields and layers, and keep its geometry."""
    if any(isinstance(wall, Plane) for wall in model.template.walls):
        raise InputError("a wall is made of the facets that the script's mesh has in a plane")
    gmsh.model.mesh.removeConstraints()
    for field in gmsh.model.mesh.field.list():
        gmsh.model.mesh.field.remove(field)
    set_options(_DEFAULT_SIZES)
    return Script(scale=script.scale)


def _size_options() -> list[float]:
    return [gmsh.option.getNumber(f"Mesh.MeshSize{name}") for name in _SIZE_OPTIONS]


def _check_size(size: float, dimension: int) -> None:
    """Refuse at once a size that would fill the bounding box with far too many cells."""
    if dimension < 2:
        return
    box = np.sort(model_extents())[-dimension:].prod()
    if box > _BOX_MARGIN * MAX_CELLS * size**dimension:
        raise InputError(
            f"the script's mesh size of {size:g} would give more than the limit of "
            f"{MAX_CELLS:,} cells"
        )
