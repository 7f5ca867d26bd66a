"""STL surfaces, in text or binary."""

import re

import gmsh

from stokes_afem.errors import InputError
from stokes_afem.input.cells.groups import Numbering
from stokes_afem.input.cells.unchecked import UncheckedMesh
from stokes_afem.input.limits import check_surface_size
from stokes_afem.input.meshing.gmsh_session import GmshNodes
from stokes_afem.input.readers.through_gmsh.models import read_with_gmsh
from stokes_afem.input.source import Source

_TITLE_BYTES, _HEADER_BYTES, _TRIANGLE_BYTES = 80, 84, 50
"""Binary STL has a title, then a 4-byte count that ends the header, then a record per triangle."""
_SOLID = re.compile(r"(?im)^[ \t]*solid\b(.*)")


def read_stl(source: Source) -> UncheckedMesh:
    """Read a surface. If it has several named solids, as for OpenFOAM, each name is a tag."""
    data = source.data
    count = int.from_bytes(data[_TITLE_BYTES:_HEADER_BYTES], "little")
    size = _HEADER_BYTES + count * _TRIANGLE_BYTES
    if count and 0 <= len(data) - size < _TRIANGLE_BYTES:
        # A binary file's title may begin with "solid" too.
        solids = [("", count)]
        data = b"binary".ljust(_TITLE_BYTES) + data[_TITLE_BYTES:size]
    else:
        solids, data = _text_solids(source.text())
    check_surface_size(sum(count for _, count in solids))

    def extract() -> UncheckedMesh:
        nodes, tags, blocks = GmshNodes(), Numbering(), []
        for (name, _), (_, surface) in zip(solids, gmsh.model.getEntities(2), strict=True):
            blocks += nodes.blocks(2, surface, tags.add(name))
        return UncheckedMesh(nodes.points, blocks, region_names=tags.names, may_be_shell=True)

    return read_with_gmsh(data, ".stl", extract)


def _text_solids(text: str) -> tuple[list[tuple[str, int]], bytes]:
    """The name and size of each solid, and the text as Gmsh needs it."""
    parts = _SOLID.split(text)
    names, bodies = parts[1::2], [body.lower() for body in parts[2::2]]
    if not bodies or not re.search(r"end\s*solid", bodies[-1]):
        raise InputError("the STL file is truncated: it lacks endsolid, or some of its triangles")
    solids, cleaned = [], []
    for name, body in zip(names, bodies, strict=True):
        corners = re.findall(r"\bvertex((?:\s+[-+]?[\d.]+(?:e[-+]?\d+)?){3})\s", body)
        if len(corners) != 3 * len(re.findall(r"\bouter\s+loop\b", body)):
            raise InputError("the STL file is damaged: each facet needs 3 vertices of 3 numbers")
        if corners:
            solids.append((name.strip(), len(corners) // 3))
            facet = "facet normal 0 0 0\nouter loop\n" + "vertex {}\n" * 3 + "endloop\nendfacet\n"
            facets = (facet * (len(corners) // 3)).format(*(" ".join(c.split()) for c in corners))
            cleaned.append(f"solid part\n{facets}endsolid part\n")
    if not solids:
        raise InputError("the STL file holds no triangles")
    return solids, "".join(cleaned).encode()
