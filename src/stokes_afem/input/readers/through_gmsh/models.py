"""Loading a mesh file into Gmsh, and taking out its cells and groups."""

from collections.abc import Callable
from pathlib import Path

import gmsh

from stokes_afem.errors import InputError
from stokes_afem.input.cells.unchecked import Block, UncheckedMesh
from stokes_afem.input.limits import reading_budget
from stokes_afem.input.meshing.gmsh_session import (
    GmshNodes,
    has_periodic_links,
    physical_groups,
    physical_names,
    run_gmsh,
    set_options,
)


def read_with_gmsh[T](
    data: bytes, suffix: str, extract: Callable[[], T], options: dict[str, float] | None = None
) -> T:
    """Load the data and call `extract`.

    The suffix or the data must identify the format, since Gmsh runs an unknown file as a script.
    """

    def read(folder: Path) -> T:
        copy = folder / f"mesh{suffix}"
        copy.write_bytes(data)
        set_options(options or {})
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # Gmsh raises nothing more specific.
            raise RuntimeError(str(error).replace(f"'{copy}'", "it")) from None
        return extract()

    return run_gmsh(read, "Gmsh cannot read the file", *reading_budget(len(data)))


def current_mesh(entities_are_groups: bool = False) -> UncheckedMesh:
    nodes = GmshNodes()
    n = next((n for n in (3, 2, 1) if len(gmsh.model.mesh.getElementTypes(n))), None)
    if n is None:
        raise InputError("the file holds no cells")
    blocks: list[Block] = []
    names = {}
    automatic: tuple[int, ...] = ()
    for dimension in (n, n - 1)[:n]:
        entities = [tag for _, tag in gmsh.model.getEntities(dimension)]
        groups = physical_groups(dimension)
        if entities_are_groups:
            groups = {abs(tag): list({tag, -tag} & set(entities)) for tag in entities if tag}
        elif dimension == n and not groups:
            groups, automatic = {tag: [tag] for tag in entities}, (n,)
        names[dimension] = physical_names(dimension, list(groups))
        for tag, members in groups.items():
            # A name that several groups share refers to all of them.
            name = gmsh.model.getPhysicalName(dimension, tag)
            for alias in {tag, names[dimension].get(name, tag)}:
                blocks += [b for entity in members for b in nodes.blocks(dimension, entity, alias)]
        if dimension == n:
            loose = set(entities).difference(*groups.values())
            blocks += [block for entity in sorted(loose) for block in nodes.blocks(n, entity)]
    used = {name for own in names.values() for name in own}
    lower = (gmsh.model.getPhysicalName(*group) for group in gmsh.model.getPhysicalGroups())
    return UncheckedMesh(
        nodes.points,
        blocks,
        tag_names={name.strip(): tag for name, tag in names.get(n - 1, {}).items()},
        region_names={name.strip(): tag for name, tag in names[n].items()},
        unread=tuple(f"the group {name.strip()}" for name in lower if name and name not in used),
        automatic=automatic,
        periodic=has_periodic_links(n - 1),
    )
