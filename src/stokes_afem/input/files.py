"""Telling a file's format from its content, and handing it to its reader."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from stokes_afem.errors import InputError
from stokes_afem.input.cad import read_brep, read_geo, read_step
from stokes_afem.input.cells.describe import check_mesh
from stokes_afem.input.cells.unchecked import UncheckedMesh
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.limits import MAX_FILE_BYTES
from stokes_afem.input.readers.dolfin import read_dolfin
from stokes_afem.input.readers.freefem import read_freefem
from stokes_afem.input.readers.medit import read_medit
from stokes_afem.input.readers.msh import read_msh
from stokes_afem.input.readers.vtk import read_vtk, read_vtu
from stokes_afem.input.readers.xdmf import read_xdmf
from stokes_afem.input.text import decode


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    signature: str | None
    """A pattern that the start of the text matches, or None if only the suffix can tell."""
    read: Callable[[Path], UncheckedMesh | MeshDescription]


FORMATS = (
    Format("Gmsh mesh", (".msh",), r"\A(\$Comments[\s\S]*?)?\$MeshFormat\s", read_msh),
    Format("FreeFEM mesh", (".msh",), r"\A\d+[ \t]+\d+[ \t]+\d+\n", read_freefem),
    Format("Medit mesh", (".mesh",), r"(?im)^\s*MeshVersionFormatted\b", read_medit),
    Format("XDMF", (".xdmf", ".xmf"), r"<Xdmf\b", read_xdmf),
    Format("VTU", (".vtu",), r"<VTKFile\b", read_vtu),
    Format("VTK", (".vtk",), r"(?i)\A# vtk DataFile", read_vtk),
    Format("DOLFIN XML", (".xml",), r"<dolfin\b", read_dolfin),
    Format("STEP", (".step", ".stp"), r"\AISO-10303-21\s*;", read_step),
    Format("BREP", (".brep",), r"\A(DBRep_DrawableShape\s+)?CASCADE Topology", read_brep),
    Format("Gmsh script", (".geo",), None, read_geo),
)


def describe_file(path: str | os.PathLike[str]) -> MeshDescription:
    """Read a mesh, or mesh a geometry, in any of the `FORMATS`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file name must be a string or a path, not {type(path).__name__}")
    file = Path(os.path.expanduser(os.fsdecode(path)))  # noqa: PTH111 (never raises)
    try:
        mesh = _identify(file).read(file)
        return check_mesh(mesh).description if isinstance(mesh, UncheckedMesh) else mesh
    except OSError as error:
        cause = error.strerror or str(error)
    except InputError as error:
        cause = str(error)
    raise InputError(" ".join(f"{file}: {cause}".splitlines()))


def _identify(file: Path) -> Format:
    if not file.exists():
        raise InputError("there is no such file")
    if not file.is_file():
        raise InputError("this is a folder" if file.is_dir() else "this is not a regular file")
    if file.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 30} GiB")
    with file.open("rb") as stream:
        head = decode(stream.read(16384))
    if not head.strip():
        raise InputError("the file is empty")
    suffix = file.suffix.lower()
    expected = [entry for entry in FORMATS if suffix in entry.suffixes]
    for entry in (*expected, *FORMATS):
        if re.search(entry.signature, head) if entry.signature else entry in expected:
            return entry
    if expected:
        names = " or ".join(entry.name for entry in expected)
        raise InputError(f"the file does not begin as a {names} file does")
    known = ", ".join(dict.fromkeys(s for entry in FORMATS for s in entry.suffixes))
    raise InputError(f"the format is unknown; the known ones are {known}")
