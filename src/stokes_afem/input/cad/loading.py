"""Loading scripts, STEP and BREP into Gmsh."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from stokes_afem.errors import InputError
from stokes_afem.input.cad.meshing import mesh_model
from stokes_afem.input.cad.model import current_model, model_extents
from stokes_afem.input.cad.script import open_script
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.limits import reading_budget
from stokes_afem.input.meshing.gmsh_session import run_gmsh, set_options
from stokes_afem.input.text import decode

# By STEP's prefix to the metre, in which $ stands for none.
_MILLIMETRES = {
    "KILO": 1e6,
    "$": 1e3,
    "DECI": 1e2,
    "CENTI": 10.0,
    "MILLI": 1.0,
    "MICRO": 1e-3,
    "NANO": 1e-6,
}


def read_geo(file: Path) -> MeshDescription:
    text = decode(file.read_bytes())
    if "\0" in text:
        raise InputError("the file is not text, so it is not a Gmsh script")

    def mesh(folder: Path, deviation: float | None) -> MeshDescription:
        script = open_script(file, text, folder)
        return mesh_model(current_model(), script, deviation)

    return _remeshable(mesh, "Gmsh cannot mesh the script")


def read_step(file: Path) -> MeshDescription:
    text = decode(file.read_bytes())
    if "END-ISO-10303-21" not in text:
        raise InputError("the STEP file is truncated: END-ISO-10303-21 is missing")
    return _mesh_shapes(text, "step", 1 / _step_unit(text))


def read_brep(file: Path) -> MeshDescription:
    text = decode(file.read_bytes())
    # OpenCASCADE can loop for ever on a cut file. A whole one ends by naming its top shape.
    if not re.search(r"\*\s*\n\s*\n[-+ie]\d+ \d+\s*(0\s*)?\Z", text[-200:]):
        raise InputError("the BREP file is truncated: its list of shapes does not end")
    return _mesh_shapes(text, "brep", 1.0)


def _mesh_shapes(text: str, kind: str, unit: float) -> MeshDescription:
    def load(folder: Path, scale: float = 1.0) -> float:
        import gmsh

        copy = folder / f"model.{kind}"
        copy.write_text(text, encoding="utf-8")
        gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
        set_options({"Geometry.OCCScaling": scale})
        try:
            gmsh.model.occ.importShapes(str(copy))
        except Exception:  # Gmsh raises nothing more specific.
            raise InputError("the model is damaged: OpenCASCADE cannot read it") from None
        gmsh.model.occ.synchronize()
        if not gmsh.model.getEntities():
            raise InputError("the model is empty or damaged: it holds no shapes")
        return float(model_extents().max())

    width = run_gmsh(load, f"the {kind.upper()} model cannot be read", *reading_budget(len(text)))
    # OpenCASCADE's tolerances are absolute. A power of two scales without rounding.
    scale = 1.0 if 0.1 < width < 1e4 else 2.0 ** -math.frexp(width)[1]

    def mesh(folder: Path, deviation: float | None) -> MeshDescription:
        load(folder, scale)
        return mesh_model(current_model(unit / scale), None, deviation)

    return _remeshable(mesh, f"Gmsh cannot mesh the {kind.upper()} model")


def _remeshable(
    mesh: Callable[[Path, float | None], MeshDescription], failure: str
) -> MeshDescription:
    """The coarsest mesh, and a way to finer ones that does not need the file any more."""

    def meshed(deviation: float | None) -> MeshDescription:
        return run_gmsh(lambda folder: mesh(folder, deviation), failure)

    return replace(meshed(None), remesh=meshed)


def _step_unit(text: str) -> float:
    """The file's unit of length in millimetres, to which OpenCASCADE converts."""

    def entity(number: str) -> str:
        found = re.search(rf"#{number}\s*=([^;]*);", text)
        return "".join(found[1].split()) if found else ""

    context = re.search(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)\)", text)
    units = map(entity, re.findall(r"#(\d+)", context[1] if context else ""))
    unit, factor = next((unit for unit in units if "LENGTH_UNIT" in unit), ""), 1.0
    # An inch, say, is given as a multiple of another unit.
    for _ in range(4):
        if metric := re.search(r"SI_UNIT\(\.?(\$|\w+)\.?,\.METRE\.", unit):
            return factor * _MILLIMETRES.get(metric[1], 1.0)
        derived = re.search(r"CONVERSION_BASED_UNIT\('[^']*',#(\d+)", unit)
        multiple = derived and re.search(
            r"MEASURE\((\d+\.?\d*(?:[Ee][-+]?\d+)?)\),#(\d+)", entity(derived[1])
        )
        if not multiple or float(multiple[1]) == 0:
            break
        unit, factor = entity(multiple[2]), factor * float(multiple[1])
    return 1.0
