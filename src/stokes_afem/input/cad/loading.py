"""Loading scripts, STEP, IGES and BREP into Gmsh."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import gmsh

from stokes_afem.errors import InputError
from stokes_afem.input.cad.faults import check_outlines
from stokes_afem.input.cad.meshing import mesh_model
from stokes_afem.input.cad.model import Model, current_model, model_extents
from stokes_afem.input.cad.script import Script, open_script, without_sizes
from stokes_afem.input.cad.sources.complements import has_false_complements, swap_complements
from stokes_afem.input.cad.sources.names import face_name_warnings
from stokes_afem.input.cad.sources.sewing import sew_loose_faces
from stokes_afem.input.cad.sources.units import Unit, iges_unit, step_unit
from stokes_afem.input.description import Closeness, MeshDescription
from stokes_afem.input.limits import MAX_MESHING_SECONDS, reading_budget
from stokes_afem.input.meshing.gmsh_session import run_gmsh, set_options
from stokes_afem.input.periodic.meshing import mesh_unit_cell
from stokes_afem.input.shaping.baffles import cut_baffles
from stokes_afem.input.shaping.options import Shaping
from stokes_afem.input.shaping.remarks import one_layer_warnings
from stokes_afem.input.source import Source
from stokes_afem.input.text import decode

_IGES_WIDTH = 80
"""Every line of an IGES file has this many columns. Column 73 has the letter of its section."""
_IGES_TAIL, _BREP_TAIL = 100, 200
"""The end marker is sought in this many final characters. They hold it with room to spare, and the
rest of a large file is not searched."""
_MIN_WIDTH, _MAX_WIDTH = 0.1, 1e4
"""A model outside these widths is scaled to unit size. Between them, OpenCASCADE's absolute
tolerance of 1e-7 is far below the model's size and far above its rounding errors."""


def read_geo(source: Source, shaping: Shaping) -> MeshDescription:
    text = source.text()
    if "\0" in text:
        raise InputError("the file is not text, so it is not a Gmsh script")
    file = source.path.resolve()

    def mesh(
        folder: Path, closeness: Closeness | None, keeps_sizes: bool = True
    ) -> MeshDescription:
        script = open_script(file, text, folder)
        model = current_model(shaping, script.scale * shaping.scale, is_script=True)
        check_outlines(model)
        if not keeps_sizes:
            script = without_sizes(script, model)
        meshed = _domain(
            replace(model, is_layered=script.has_thin_cells), script, shaping, closeness
        )
        layers = one_layer_warnings(meshed) if script.has_layers else []
        meshed = replace(meshed, warnings=(*meshed.warnings, *layers), origin=model.origin)
        return replace(meshed, is_coarsest=not (script.sets_sizes or script.has_mesh))

    failure = "Gmsh cannot mesh the script"
    unsized = functools.partial(_remeshable, functools.partial(mesh, keeps_sizes=False), failure)
    return replace(_remeshable(mesh, failure), unsized=unsized)


def read_step(source: Source, shaping: Shaping) -> MeshDescription:
    text = source.text()
    if "END-ISO-10303-21" not in text:
        raise InputError("the STEP file is truncated: END-ISO-10303-21 is missing")
    return _mesh_shapes(text.encode(), "step", step_unit(text), shaping, face_name_warnings(text))


def read_iges(source: Source, shaping: Shaping) -> MeshDescription:
    text = decode(source.data, keep_indent=True)
    if not re.search(r"T[ \d]{7}\n\Z", text[-_IGES_TAIL:]):
        raise InputError("the IGES file is truncated: its terminate line is missing")
    # IGES has fixed columns, which some programs count in characters and others in bytes. Each
    # column has to become one byte.
    lines = [
        line if len(line) == _IGES_WIDTH else line.encode().decode("latin-1")
        for line in text.split("\n")
        if line
    ]
    for number, line in enumerate(lines, 1):
        if len(line) != _IGES_WIDTH and line[-8:-7] != "S":
            raise InputError(
                f"the IGES file is damaged: line {number} is not {_IGES_WIDTH} columns wide"
            )
    text = "\n".join(lines) + "\n"
    return _mesh_shapes(text.encode("ascii", "replace"), "iges", iges_unit(text), shaping)


def read_brep(source: Source, shaping: Shaping) -> MeshDescription:
    text = source.text()
    # OpenCASCADE can hang on a truncated file. A complete one ends by naming its top shape.
    if not re.search(r"\*\s*\n\s*\n[-+ie]\d+ \d+\s*(0\s*)?\Z", text[-_BREP_TAIL:]):
        raise InputError("the BREP file is truncated: its list of shapes does not end")
    return _mesh_shapes(text.encode(), "brep", Unit(), shaping)


def _mesh_shapes(
    data: bytes, kind: str, unit: Unit, shaping: Shaping, remarks: tuple[str, ...] = ()
) -> MeshDescription:
    def load(folder: Path, scale: float = 1.0) -> float:
        copy = folder / f"model.{kind}"
        copy.write_bytes(data)
        if kind == "step":  # For IGES this is the default, and cannot be set.
            gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
        set_options({"Geometry.OCCScaling": scale})
        try:
            gmsh.model.occ.importShapes(str(copy), highestDimOnly=False)
        except Exception:  # Gmsh raises nothing more specific.
            raise InputError("the model is damaged: OpenCASCADE cannot read it") from None
        set_options({"Geometry.OCCScaling": 1})
        _drop_construction_lines()
        if not gmsh.model.getEntities():
            raise InputError("the model is empty or damaged: it holds no faces or solids")
        return float(model_extents().max())

    width = run_gmsh(load, f"the {kind.upper()} model cannot be read", *reading_budget(len(data)))
    # A power of two scales without rounding.
    scale = 1.0 if _MIN_WIDTH < width < _MAX_WIDTH else 2.0 ** -math.frexp(width)[1]
    length = shaping.scale / (unit.millimetres * scale)

    def mesh(folder: Path, closeness: Closeness | None) -> MeshDescription:
        load(folder, scale)
        inside_out = has_false_complements()

        def reload() -> None:
            load(folder, scale)
            if inside_out:
                swap_complements()

        warnings = remarks + unit.warnings + (swap_complements() if inside_out else ())
        warnings += sew_loose_faces(reload, length)
        model = current_model(shaping, length, is_script=False)
        meshed = _domain(model, Script(), shaping, closeness)
        origin = replace(model.origin, unit=unit.name if shaping.scale == 1 else None)
        return replace(meshed, warnings=warnings + meshed.warnings, origin=origin, is_coarsest=True)

    return _remeshable(mesh, f"Gmsh cannot mesh the {kind.upper()} model")


def _domain(
    model: Model, script: Script, shaping: Shaping, closeness: Closeness | None
) -> MeshDescription:
    if shaping.periodic:
        return mesh_unit_cell(model, script, shaping.periodic, closeness)
    return cut_baffles(mesh_model(model, script, closeness))


def _drop_construction_lines() -> None:
    """Remove the curves and points that bound nothing, lest they count in the model's size."""
    gmsh.model.occ.synchronize()
    for n in (1, 0):
        loose = [e for e in gmsh.model.getEntities(n) if not len(gmsh.model.getAdjacencies(*e)[0])]
        if loose:
            gmsh.model.occ.remove(loose)
            gmsh.model.occ.synchronize()


def _remeshable(
    mesh: Callable[[Path, Closeness | None], MeshDescription],
    failure: str,
    seconds: int = MAX_MESHING_SECONDS,
) -> MeshDescription:
    """The coarsest mesh, with a `remesh` function that no longer needs the file."""

    def meshed(closeness: Closeness | None, limit: int = MAX_MESHING_SECONDS) -> MeshDescription:
        return run_gmsh(lambda folder: mesh(folder, closeness), failure, limit)

    return replace(meshed(None, seconds), remesh=meshed)
