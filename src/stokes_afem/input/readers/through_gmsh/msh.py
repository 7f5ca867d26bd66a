"""Gmsh's own meshes."""

import re
from dataclasses import replace

import gmsh

from stokes_afem.errors import InputError
from stokes_afem.input.cells.unchecked import UncheckedMesh
from stokes_afem.input.readers.inventory import Inventory
from stokes_afem.input.readers.through_gmsh.models import current_mesh, read_with_gmsh
from stokes_afem.input.source import Source

_HEADER = re.compile(rb"\$MeshFormat\s+(\d)\S*\s+([01])\s|\A\$NOD\s")
_LINKS = re.compile(rb"\$Periodic\w*\s.*?\$EndPeriodic\w*\s*", re.DOTALL)
_PARTITION = re.compile(rb"(?m)^\d+ \d+ [4-9] \d+ \d+ \d+ (\d+) ")
_END = re.compile(rb"\$End(\w+)\s")
_READ_BY_GMSH = r"\$(MeshFormat|PhysicalNames|\w*Entities|\w*Nodes|\w*Elements|Periodic\w*)"
_IRRELEVANT = r"\$(Comments?|\w*Data|InterpolationScheme|Parametrizations)"
_FOR_THE_WHOLE = (
    ", and the cuts become walls: for the whole, save it with Mesh.PartitionSplitMeshFiles = 0"
)


def read_msh(source: Source) -> UncheckedMesh:
    data = source.data
    header = _HEADER.search(data)
    if header is None or header[2] != b"1":
        data = re.sub(r"\n\s+", "\n", source.text()).replace("\t", " ").encode()
        header = _HEADER.search(data)
    if header is None:
        raise InputError("the $MeshFormat section is truncated or damaged")
    # Gmsh runs as a script whatever does not begin with this header.
    data = data[header.start() :]
    if b"$EndElements" not in data and b"$ENDELM" not in data:
        raise InputError("the file is truncated, or holds no cells: $EndElements is missing")
    # Up to version 2 each element has its group, and converters put all in one entity. Gmsh
    # is told to make an entity of each group instead, so the periodic links, which refer to the
    # original entities, are removed.
    tags_on_elements = header[1] in (None, b"2")
    periodic = any(section.split()[1] != b"0" for section in _LINKS.findall(data))
    options = {
        "Mesh.SwitchElementTags": 1 if tags_on_elements else 0,
        "Mesh.PartitionConvertMsh2": 0.0,
    }

    def extract() -> UncheckedMesh:
        warnings = (
            _one_partition_warnings(source.name, data) if tags_on_elements else _unpartition()
        )
        return replace(current_mesh(tags_on_elements), periodic=periodic, warnings=warnings)

    mesh = read_with_gmsh(_LINKS.sub(b"", data), ".msh", extract, options)
    if mesh.dimension < 2:
        raise InputError(
            "the mesh has no cells of dimension 2 or 3; once there is a physical group Gmsh "
            "saves only the groups, so add a Physical Surface or Volume"
        )
    names = [f"${name.decode()}" for name in _END.findall(data)]
    sections = Inventory("section", dict.fromkeys(names).items(), _IRRELEVANT)
    sections.take(_READ_BY_GMSH)
    return replace(mesh, unread=mesh.unread + sections.unread())


def _unpartition() -> tuple[str, ...]:
    """Undo a partition. Warns if the file is only one of those that hold the mesh."""
    count = gmsh.model.getNumberOfPartitions()
    if count == 0:
        return ()
    present = {
        partition
        for entity in gmsh.model.getEntities(gmsh.model.getDimension())
        if len(gmsh.model.mesh.getElementTypes(*entity))
        for partition in gmsh.model.getPartitions(*entity)
    }
    gmsh.model.mesh.unpartition()
    if len(present) == count:
        return ()
    return (f"the file holds {len(present)} of the mesh's {count} partitions{_FOR_THE_WHOLE}",)


def _one_partition_warnings(name: str, data: bytes) -> tuple[str, ...]:
    """Warn of a single partition in version 2, where only a name such as mesh_1.msh shows it."""
    number = re.search(r"_(\d+)\.msh$", name)
    owners = _PARTITION.findall(data.partition(b"$Elements")[2]) if number else []
    if number and {int(owner) for owner in owners} == {int(number[1])}:
        return (f"the file holds only partition {number[1]} of a mesh{_FOR_THE_WHOLE}",)
    return ()
