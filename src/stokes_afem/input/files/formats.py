"""Recognising a file's format from its content."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from stokes_afem.errors import InputError
from stokes_afem.input.cells.unchecked import UncheckedMesh
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.files.foreign import refuse_foreign
from stokes_afem.input.readers.abaqus import read_abaqus
from stokes_afem.input.readers.cgns import read_cgns
from stokes_afem.input.readers.dolfin import read_dolfin
from stokes_afem.input.readers.exodus import read_exodus
from stokes_afem.input.readers.fluent import read_fluent
from stokes_afem.input.readers.freefem import read_freefem
from stokes_afem.input.readers.medit import read_medit
from stokes_afem.input.readers.su2 import read_su2
from stokes_afem.input.readers.through_vtk.datasets import read_legacy, read_xml
from stokes_afem.input.readers.unv import read_unv
from stokes_afem.input.readers.xdmf import read_xdmf
from stokes_afem.input.shaping.options import Shaping
from stokes_afem.input.source import Source


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: str
    signature: str | None
    """A pattern that the start of the text matches."""
    read: Callable[[Source], UncheckedMesh | dict[str, UncheckedMesh]] | None = None
    """The reader of a mesh format. A file may hold several meshes, each with a name."""
    mesh: Callable[[Source, Shaping], MeshDescription] | None = None
    """The mesher of a geometry format, which chooses the regions before it meshes them."""
    by_suffix: bool = False
    """Whether some of its files have no signature of their own."""


def _gmsh(kind: str) -> Callable[..., Any]:
    """A reader that is imported on first use, since loading Gmsh would slow every short run."""
    module = f"readers.through_gmsh.{kind}" if kind in ("msh", "med", "stl") else "cad.loading"
    return lambda *given: resolve_name(f"stokes_afem.input.{module}:read_{kind}")(*given)


FORMATS = (
    Format("Gmsh mesh", ".msh", r"\A(\$Comments[\s\S]*?)?\$(MeshFormat|NOD)\s", _gmsh("msh")),
    Format("FreeFEM mesh", ".msh", r"\A\d+[ \t]+\d+[ \t]+\d+\n", read_freefem),
    Format("Fluent mesh", ".msh .cas", r"\A\(\s*\d+[\s(\"]", read_fluent),
    Format("Medit mesh", ".mesh", r"(?im)^\s*MeshVersionFormatted\b", read_medit),
    Format("XDMF", ".xdmf .xmf", r"<Xdmf\b", read_xdmf),
    Format("VTK XML", ".vtu .vtp .vts .vtr .vti .pvtu .vtm .pvd", r"<VTKFile\b", read_xml),
    Format("VTK", ".vtk", r"(?i)\A# vtk DataFile", read_legacy),
    Format("DOLFIN XML", ".xml", r"<dolfin\b", read_dolfin),
    Format("SU2", ".su2", r"(?im)^\s*NDIME\s*=", read_su2),
    Format("Abaqus", ".inp", r"(?im)^\s*\*(heading|node|part|include)\s*(,|$)", read_abaqus),
    Format("Exodus", ".exo .e .ex2 .g .gen", r"\ACDF[\x01\x02\x05]", read_exodus, by_suffix=True),
    Format("CGNS", ".cgns", r"\A.{1,4}ADF Database", read_cgns, by_suffix=True),
    Format("MED", ".med .rmed", None, _gmsh("med"), by_suffix=True),
    Format("I-deas universal", ".unv", r"\A-1\n\s*\d+\n", read_unv),
    Format("STL", ".stl", r"(?i)\Asolid\b.*\n\s*facet\s", _gmsh("stl"), by_suffix=True),
    Format("STEP", ".step .stp", r"\A(/\*[\s\S]*?\*/\s*)?ISO-10303-21\s*;", mesh=_gmsh("step")),
    Format("IGES", ".iges .igs", r"\A.{0,72}S[ 0]{6}1\n", mesh=_gmsh("iges")),
    Format("BREP", ".brep", r"\A(DBRep_DrawableShape\s+)?CASCADE Topology", mesh=_gmsh("brep")),
    Format("Gmsh script", ".geo .geo_unrolled", None, mesh=_gmsh("geo"), by_suffix=True),
)


def identify(source: Source) -> Format:
    if not source.head.strip():
        refuse_foreign(source)
        raise InputError("the file is empty")
    expected = [entry for entry in FORMATS if source.suffix in entry.suffixes.split()]
    for entry in (*expected, *FORMATS):
        if (entry.by_suffix and entry in expected) or (
            entry.signature and re.search(entry.signature, source.head)
        ):
            return entry
    refuse_foreign(source)
    if expected:
        names = " or ".join(entry.name for entry in expected)
        article = "an" if names[0] in "AEIX" else "a"
        raise InputError(f"the file does not begin as {article} {names} file does")
    known = ", ".join(dict.fromkeys(entry.suffixes.split()[0] for entry in FORMATS))
    raise InputError(f"the format is unknown; the known ones are {known}")
