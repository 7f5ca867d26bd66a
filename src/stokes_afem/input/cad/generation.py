"""Making one mesh of straight cells, with a cure for each way in which Gmsh fails at that."""

import re
from collections.abc import Iterator

import gmsh
import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cad.faults import check_closed
from stokes_afem.input.cad.knots import divide_at_breakpoints
from stokes_afem.input.cad.model import Model, model_extents
from stokes_afem.input.cad.sizes import CELLS_PER_TURN, LocalSizes, least_size
from stokes_afem.input.cad.tips import embed_rings
from stokes_afem.input.cad.true_geometry import is_discrete, is_straight
from stokes_afem.input.cells.describe import CheckedMesh, check_mesh
from stokes_afem.input.meshing.gmsh_session import GmshError, GmshNodes, generate, set_options
from stokes_afem.input.periodic.links import unmatched_edges, with_images
from stokes_afem.input.periodic.uneven_lines import divide_alike

_CURABLE = re.compile(
    r"Invalid boundary|PLC Error|recover|Impossible to mesh|HXT|Identical points|No elements in"
    "|Periodic meshing"
)
"""Gmsh's words for a mesh that went wrong. Its other errors are about the model or the script."""
_DELAUNAY, _FRONTAL = 5, 6
"""Gmsh's numbers for two of its algorithms for surfaces."""
_FINER_TURNS = (2, 4, 8)
"""The factors on the cells per turn that are tried if chords cross a narrow gap. If the last does
not help, the walls themselves cross."""
_MAX_REPAIRS = 4
"""Periodic sides are made to match this many times. Gmsh stops at the first pair that does not."""
_MAX_FINER_NODES = 20_000
"""A mesh that fails with this many nodes does not fail for being coarse."""


def generate_valid(
    model: Model, breaks: dict[int, np.ndarray], local: LocalSizes
) -> tuple[CheckedMesh, GmshNodes]:
    """Mesh, with nodes at the curves' `breaks`. The options that cure a failure stay set."""
    try:
        return _generate_periodic(model, breaks, local)
    except (GmshError, InputError) as error:
        check_closed(model)
        if isinstance(error, GmshError) and not _CURABLE.search(str(error)):
            raise
        for cure in _cures(model):
            before = {name: gmsh.option.getNumber(name) for name in cure}
            set_options(cure)
            try:
                return _generate_periodic(model, breaks, local)
            except (GmshError, InputError):
                set_options(before)
        raise error from None


def check_fields() -> None:
    """Read the size fields' formulas, since Gmsh crashes if it throws an error in one."""
    least = gmsh.option.getNumber("Mesh.MeshSizeMin")
    set_options({"Mesh.MeshSizeMin": model_extents().max()})
    generate(1)
    set_options({"Mesh.MeshSizeMin": least})


def current_mesh(model: Model) -> tuple[CheckedMesh, GmshNodes]:
    nodes = GmshNodes()
    return check_mesh(model.unchecked_mesh(nodes)), nodes


def _cures(model: Model) -> Iterator[dict[str, float]]:
    """Options to try, one set at a time. Those that add cells come last."""
    option = gmsh.option.getNumber
    yield {"Mesh.Algorithm": _FRONTAL if option("Mesh.Algorithm") == _DELAUNAY else _DELAUNAY}
    if all(is_straight(n, tag) for n in (1, 2) for _, tag in gmsh.model.getEntities(n)):
        return
    turn, least = option("Mesh.MeshSizeFromCurvature"), option("Mesh.MeshSizeMin")
    if turn and model.dimension == 3:
        yield {"Mesh.MeshSizeFromCurvature": 0}
    for factor in _FINER_TURNS:
        if option("Mesh.NbNodes") < _MAX_FINER_NODES:
            yield {
                "Mesh.MeshSizeFromCurvature": factor * max(turn, CELLS_PER_TURN / 2),
                "Mesh.MeshSizeMin": max(least, least_size(model)),
            }


def _generate_periodic(
    model: Model, breaks: dict[int, np.ndarray], local: LocalSizes
) -> tuple[CheckedMesh, GmshNodes]:
    """Where Gmsh has refined a curve on one periodic side alone, ask for that size on all."""
    for _ in range(_MAX_REPAIRS if model.links else 0):
        try:
            return _generate(model, breaks)
        except GmshError:
            centres, sizes = unmatched_edges(model.links)
            if len(sizes) == 0:
                raise
            local.add(*with_images(model.links, centres, sizes))
    return _generate(model, breaks)


def _generate(model: Model, breaks: dict[int, np.ndarray]) -> tuple[CheckedMesh, GmshNodes]:
    # A discrete entity, such as a merged STL surface, is nothing but its mesh.
    gmsh.model.mesh.clear([e for e in gmsh.model.getEntities()[::-1] if not is_discrete(*e)])
    # Gmsh may never return from an error on a curve, such as a size of 0, unless it throws.
    gmsh.model.mesh.generate(1)
    divide_at_breakpoints(breaks)
    for link in model.links:
        if link.uneven:
            divide_alike(link)
    embed_rings()
    generate(model.dimension)
    return current_mesh(model)
