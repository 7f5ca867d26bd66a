"""Reading the domain in a file."""

import os
from dataclasses import replace

from stokes_afem.errors import InputError
from stokes_afem.input.cells.unchecked import UncheckedMesh
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.files.facet_files import unread_companion_warnings, with_facet_files
from stokes_afem.input.files.formats import identify
from stokes_afem.input.shaping.describe import describe_mesh
from stokes_afem.input.shaping.joining import join_loose_cells, join_parts
from stokes_afem.input.shaping.options import AS_GIVEN, Shaping, shortened
from stokes_afem.input.shaping.remarks import one_layer_warnings
from stokes_afem.input.source import Source, path_in_errors


def describe_file(path: str | os.PathLike[str], shaping: Shaping = AS_GIVEN) -> MeshDescription:
    """Read a mesh, or mesh a geometry, in any of the `FORMATS`."""
    with path_in_errors(path) as file:
        source = Source(file)
        kind = identify(source)
        if kind.mesh is not None:
            if shaping.facets:
                raise InputError("--facets goes with a mesh, and this is a geometry")
            return kind.mesh(source, shaping)
        assert kind.read is not None
        given, shaping = _chosen_meshes(kind.read(source), shaping)
        given = join_loose_cells(given)
        if shaping.facets:
            given = with_facet_files(given, shaping.facets)
        remarks = () if shaping.facets else unread_companion_warnings(source)
        if unread := list(dict.fromkeys(given.unread)):
            remarks += (f"these parts of the file are not read: {shortened(unread)}",)
        given = replace(given, warnings=(*given.warnings, *remarks))
        if given.may_be_shell:
            from stokes_afem.input.surfaces.filling import fill_if_shell  # This loads Gmsh.

            return describe_mesh(fill_if_shell(given, shaping), shaping)
        mesh = describe_mesh(given, shaping)
        return replace(mesh, warnings=(*mesh.warnings, *one_layer_warnings(mesh)))


def _chosen_meshes(
    found: UncheckedMesh | dict[str, UncheckedMesh], shaping: Shaping
) -> tuple[UncheckedMesh, Shaping]:
    """The first of a file's meshes, or those named as regions; and the options that remain."""
    if isinstance(found, UncheckedMesh):
        return found, shaping
    n = max((mesh.dimension for mesh in found.values()), default=0)
    meshes = {name: mesh for name, mesh in found.items() if mesh.dimension == n}
    if not meshes:
        raise InputError("the file holds no mesh")
    first, *others = meshes
    named = [str(region) for region in shaping.regions if str(region) in meshes]
    if named and (others or not meshes[first].tags_of(n)):
        rest = tuple(region for region in shaping.regions if str(region) not in meshes)
        parts = [meshes[name] for name in dict.fromkeys(named)]
        return join_parts(parts), replace(shaping, regions=rest)
    mesh = meshes[first]
    if others:
        warning = (
            f"the file holds the meshes {shortened(list(meshes))}, and only {first} is read: "
            "choose with --region"
        )
        mesh = replace(mesh, warnings=(*mesh.warnings, warning))
    return mesh, shaping
