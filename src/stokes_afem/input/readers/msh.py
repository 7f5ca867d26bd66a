"""Gmsh meshes, parsed by Gmsh."""

import re
from pathlib import Path

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.topology import number_rows
from stokes_afem.input.cells.unchecked import Block, UncheckedMesh
from stokes_afem.input.limits import reading_budget
from stokes_afem.input.meshing.gmsh_session import (
    GmshNodes,
    physical_groups,
    physical_names,
    run_gmsh,
    set_options,
)
from stokes_afem.input.text import decode

_HEADER = re.compile(rb"\$MeshFormat\s+(\d)\S*\s+([01])\s")


def read_msh(file: Path) -> UncheckedMesh:
    data = file.read_bytes()
    header = _HEADER.search(data)
    if header is None or header[2] == b"0":
        data = re.sub(r"\n\s+", "\n", decode(data)).encode()
        header = _HEADER.search(data)
    if header is None:
        raise InputError("the $MeshFormat section is truncated or damaged")
    # Gmsh runs as a script whatever does not begin with this header.
    data = data[header.start() :]
    if b"$EndElements" not in data:
        raise InputError("the file is truncated, or holds no cells: $EndElements is missing")
    tags_on_elements = header[1] == b"2"

    def read(folder: Path) -> UncheckedMesh:
        import gmsh

        copy = folder / "mesh.msh"
        copy.write_bytes(data)
        # Version 2 gives each element its group, and converters put all in one entity. With this
        # option Gmsh makes an entity of each group instead of merging the groups.
        set_options({"Mesh.SwitchElementTags": tags_on_elements})
        gmsh.merge(str(copy))
        return _current_mesh(tags_on_elements)

    return run_gmsh(read, "Gmsh cannot read the file", *reading_budget(len(data)))


def _current_mesh(entities_are_groups: bool) -> UncheckedMesh:
    import gmsh

    nodes = GmshNodes()
    n = next((n for n in (3, 2) if len(gmsh.model.mesh.getElementTypes(n))), None)
    if n is None:
        raise InputError(
            "the mesh has no triangles, quadrilaterals or tetrahedra; once there is a physical "
            "group Gmsh saves only the groups, so add a Physical Surface or Volume"
        )
    if entities_are_groups:
        groups = {tag: [tag] for _, tag in gmsh.model.getEntities(n - 1) if tag > 0}
        entities = gmsh.model.getEntities(n)
        blocks = _without_repeats([b for _, tag in entities for b in nodes.blocks(n, tag, tag)])
    else:
        groups, blocks = physical_groups(n - 1), nodes.blocks(n, -1)
    names = physical_names(n - 1, list(groups))
    for tag, members in groups.items():
        # Groups that share a name all answer to it.
        for alias in {tag, names.get(gmsh.model.getPhysicalName(n - 1, tag), tag)}:
            blocks += [b for entity in members for b in nodes.blocks(n - 1, entity, alias)]
    return UncheckedMesh(nodes.points, blocks, names)


def _without_repeats(blocks: list[Block]) -> list[Block]:
    """Version 2 lists a cell once for each of its groups. Repeats within a group stay."""
    joined = []
    for kind in dict.fromkeys((block.shape, block.nodes.shape[1]) for block in blocks):
        alike = [block for block in blocks if (block.shape, block.nodes.shape[1]) == kind]
        nodes = np.concatenate([block.nodes for block in alike])
        groups = np.concatenate([block.tags for block in alike])
        cells = number_rows(np.sort(nodes, axis=1))
        first_groups = groups[np.unique(cells, return_index=True)[1]]
        joined.append(Block(kind[0], nodes[groups == first_groups[cells]], alike[0].reference))
    return joined
