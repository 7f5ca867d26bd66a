"""The unit of length of a STEP or IGES file. OpenCASCADE converts it to millimetres."""

import re
from dataclasses import dataclass

# The power of ten of each prefix to the metre. STEP writes $ for none.
_PREFIXES = {
    **{"EXA": 18, "PETA": 15, "TERA": 12, "GIGA": 9, "MEGA": 6, "KILO": 3, "HECTO": 2, "DECA": 1},
    **{"$": 0, "DECI": -1, "CENTI": -2, "MILLI": -3, "MICRO": -6, "NANO": -9, "PICO": -12},
    **{"FEMTO": -15, "ATTO": -18},
}
_MAX_CONVERSIONS = 4
"""The longest chain of units that is followed, such as foot, inch and millimetre. The limit stops a
circular definition."""
_STEP_COMMENT = re.compile(r"('[^']*')|/\*.*?\*/", re.DOTALL)
# Each units flag of IGES's global section has a short name, a name and a length in millimetres.
_IGES_UNITS = {
    1: ("IN", "inch", 25.4),
    2: ("MM", "millimetre", 1.0),
    4: ("FT", "foot", 304.8),
    5: ("MI", "mile", 1609344.0),
    6: ("M", "metre", 1e3),
    7: ("KM", "kilometre", 1e6),
    8: ("MIL", "mil", 0.0254),
    9: ("UM", "micrometre", 1e-3),
    10: ("CM", "centimetre", 10.0),
    11: ("UIN", "microinch", 2.54e-5),
}
_IGES_COLUMNS = 72
"""An IGES line has this many columns of data, followed by the letter of its section."""


@dataclass(frozen=True)
class Unit:
    name: str | None = None
    millimetres: float = 1.0
    warnings: tuple[str, ...] = ()


def step_unit(text: str) -> Unit:
    text = _STEP_COMMENT.sub(lambda match: match[1] or " ", text).upper()
    contexts = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\([^()]*\(([^)]*)\)", text)
    numbers = dict.fromkeys(re.findall(r"#(\d+)", " ".join(contexts)))
    entities = dict(re.findall(r"#(\d+)\s*=([^;]*(?:UNIT)[^;]*);", text))
    entities = {number: "".join(body.split()) for number, body in entities.items()}
    lengths = [entities[n] for n in numbers if "LENGTH_UNIT" in entities.get(n, "")]
    units = list(dict.fromkeys(_converted(length, entities) for length in lengths))
    if not units or units[0].name is None:
        warning = "the file's unit of length is not clear: check the size, and mend it with --scale"
        return Unit(warnings=(warning,) if units else ())
    if len({unit.millimetres for unit in units}) == 1:
        return units[0]
    warning = f"the file's parts have several units, and all are converted to the {units[0].name}"
    return Unit(units[0].name, units[0].millimetres, (f"{warning}: --scale gives another",))


def _converted(unit: str, entities: dict[str, str]) -> Unit:
    """Resolve a unit that is defined as a multiple of another, as an inch is."""
    name, factor = None, 1.0
    for _ in range(_MAX_CONVERSIONS):
        metric = re.search(r"SI_UNIT\(\.?(\$|\w+)\.?,\.METRE\.", unit)
        if metric and metric[1] in _PREFIXES:
            name = name or f"{metric[1].strip('$')}metre"
            return Unit(name.lower(), factor * 10.0 ** (_PREFIXES[metric[1]] + 3))
        derived = re.search(r"CONVERSION_BASED_UNIT\('([^']*)',#(\d+)", unit)
        multiple = derived and re.search(
            r"\(\+?(\d+\.?\d*(?:E[-+]?\d+)?)\)?,#(\d+)", entities.get(derived[2], "")
        )
        if not derived or not multiple or float(multiple[1]) == 0:
            break
        name, factor = name or derived[1], factor * float(multiple[1])
        unit = entities.get(multiple[2], "")
    return Unit()


def iges_unit(text: str) -> Unit:
    lines = [line for line in text.split("\n") if line[_IGES_COLUMNS : _IGES_COLUMNS + 1] == "G"]
    fields = _iges_fields("".join(x[:_IGES_COLUMNS] for x in lines))
    # Global parameters 13 to 15 are the model's scale, the units flag and the unit's name.
    scale, flag, short = [*fields, *[""] * 15][12:15]
    by_name = {row[0]: row for row in _IGES_UNITS.values()} | {"INCH": _IGES_UNITS[1]}
    row = _IGES_UNITS.get(int(flag)) if flag.isdecimal() else None
    _, name, millimetres = row or by_name.get(short.upper(), _IGES_UNITS[1])
    warnings: tuple[str, ...] = ()
    if re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([ED][-+]?\d+)?", scale):
        ratio = float(scale.replace("D", "E"))
        if ratio not in (0, 1):
            warnings = (
                f"the model is drawn at {ratio:g} of its size: --scale {1 / ratio:g} undoes that",
            )
    return Unit(name, millimetres, warnings)


def _iges_fields(record: str) -> list[str]:
    """Split a record into fields. A Hollerith string, such as 2HMM, may hold the separator."""
    separator = record[2] if record.startswith("1H") else ","
    fields = []
    while record:
        if string := re.match(r"\s*(\d+)H", record):
            end = string.end() + int(string[1])
            field, record = record[string.end() : end], record[end:].partition(separator)[2]
        else:
            field, _, record = record.partition(separator)
        fields.append(field.strip())
    return fields
