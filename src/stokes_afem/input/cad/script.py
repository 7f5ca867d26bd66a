"""Running a Gmsh script, and finding out what it says about the mesh."""

import re
from dataclasses import dataclass
from pathlib import Path

from stokes_afem.errors import InputError
from stokes_afem.input.cad.model import model_extents
from stokes_afem.input.cad.true_geometry import is_discrete
from stokes_afem.input.limits import MAX_CELLS
from stokes_afem.input.meshing.gmsh_session import set_options

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
# Commands that write files, end the program or make cells other than simplices.
_UNWANTED = re.compile(r'("[^"\n]*")|\b(?:Save\s|Recombine\b|RecombineMesh\b|Exit\b)[^;]*;')
_FILE_NAME = re.compile(r'\b((?:Include|Merge|ShapeFromFile)\s*\(?\s*")([^"\n]*)"')
_COMPUTED_FILE_NAME = re.compile(r"\b(?:Include\s|Merge\s|ShapeFromFile\s*\()\s*\w")
_SIZE_OPTIONS = ("Min", "Max", "Factor", "FromCurvature")


@dataclass(frozen=True)
class Script:
    sets_sizes: bool = False
    structured: bool = False
    """Whether it fixes the numbers of nodes on some curves."""
    keeps_mesh: bool = False
    """Whether it built a mesh that meshing again would not give."""


def open_script(file: Path, text: str, folder: Path) -> Script:
    """Run a clean copy of the script from a scratch folder."""
    import gmsh

    home = file.resolve().parent

    def blank(match: re.Match[str]) -> str:
        stop = "Abort;" if match[0].startswith("Exit") else ""
        return match[1] or stop + " " + "\n" * match[0].count("\n")

    text = _UNWANTED.sub(blank, _COMMENT.sub(blank, text))
    if text.strip() and not re.search(r"(;|\b(EndIf|EndFor|Return)|\})\s*\Z", text):
        raise InputError("the script is truncated: its last statement has no semicolon")
    text = _FILE_NAME.sub(lambda match: f'{match[1]}{home / match[2]}"', text)
    text = re.sub(r"\bCurrentDir(ectory)?\b", lambda _: f'"{home}/"', text)
    if _COMPUTED_FILE_NAME.search(text):
        for neighbour in home.iterdir():
            (folder / neighbour.name).symlink_to(neighbour)
    copy = folder / f"{folder.name}.geo"
    copy.write_text(text, encoding="utf-8")

    defaults = _size_options()
    try:
        gmsh.merge(str(copy))
    except Exception as error:  # Gmsh raises nothing more specific.
        cause = " ".join(str(error).replace(f"'{copy}',", "").split())
        raise InputError(f"the script has an error: {cause}") from None
    set_options({"General.Terminal": 0, "General.NumThreads": 1, "General.AbortOnError": 2})

    for name in re.findall(r'\bInclude\s*"([^"\n]*)"', text):
        if Path(name).is_file():
            text += _COMMENT.sub(blank, Path(name).read_text(errors="replace"))
    point_sizes = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    structured = bool(re.search(r"\b(Transfinite|Layers)\b", text))
    has_field = len(gmsh.model.mesh.field.list()) > 0
    refined = bool(re.search(r"\b(RefineMesh|AdaptMesh|Plugin)\b", text))
    discrete = any(is_discrete(*entity) for entity in gmsh.model.getEntities())
    n = gmsh.model.getDimension()
    largest = min(
        gmsh.option.getNumber("Mesh.MeshSizeMax"),
        point_sizes.max() if len(point_sizes) and point_sizes.all() else float("inf"),
    )
    _check_size(largest * gmsh.option.getNumber("Mesh.MeshSizeFactor"), n)
    return Script(
        sets_sizes=structured or has_field or point_sizes.any() or _size_options() != defaults,
        structured=structured or bool(re.search(r"\bPeriodic\b", text)),
        keeps_mesh=(refined or discrete) and len(gmsh.model.mesh.getElementTypes(n)) > 0,
    )


def _size_options() -> list[float]:
    import gmsh

    return [gmsh.option.getNumber(f"Mesh.MeshSize{name}") for name in _SIZE_OPTIONS]


def _check_size(size: float, dimension: int) -> None:
    """Refuse at once a size that would fill the bounding box with far too many cells."""
    if dimension < 2:
        return
    extents = sorted(model_extents())[-dimension:]
    box = extents[0] * extents[1] * (extents[2] if dimension == 3 else 1)
    if box > 2 * MAX_CELLS * size**dimension:
        raise InputError(
            f"the script's mesh size of {size:g} would give more than the limit of "
            f"{MAX_CELLS:,} cells"
        )
