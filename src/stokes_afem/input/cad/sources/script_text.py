"""Copying a Gmsh script and its includes, without the commands that must not run."""

import re
from pathlib import Path

from stokes_afem.errors import InputError
from stokes_afem.input.limits import check_include_depth
from stokes_afem.input.text import decode

_STRING = r'("[^"\n]*")'
_COMMENT = re.compile(rf"{_STRING}|//[^\n]*|/\*.*?\*/", re.DOTALL)
# These write files, end the program, or make cells that are not simplices on one entity each.
_UNWANTED = re.compile(
    rf"{_STRING}|\b(?:Save\s|Print\s|Recombine\b|RecombineMesh\b|Exit\b|PartitionMesh\b"
    r"|Compound\s+(?:Curve|Line|Surface|Volume)\s*\{)[^;]*;"
)
_FILE_NAME = re.compile(r'\b((Include|Merge|ShapeFromFile)\s*\(?\s*")([^"\n]*)"')
_COMPUTED_FILE_NAME = re.compile(r"\b(?:Include\s|Merge\s|ShapeFromFile\s*\()\s*\w")
_INCLUDE = re.compile(r"\b(?:Include|Merge)\b[^;\n]*;.*\n")
_EXITED = "stokes_afem_has_exited"
"""Abort ends only the file that it is in, so this variable tells the including files to stop."""
_LAST_MESHING = re.compile(rf"\bMesh +\d *;(?=\s*(\Z|{_EXITED}))")
"""A mesh that a script ends with would be made again, and its failure could not be cured."""
_USES_MESH = re.compile(r"\b(RefineMesh|AdaptMesh|Plugin|Include|Merge)\b")
"""With one of these commands, a script's own mesh may be kept."""


class CleanScripts:
    """Cleaned copies of scripts. They keep their line numbers, so errors name the right line."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.commands = ""
        """The text of all the scripts, without its string literals."""
        self.originals: dict[str, str] = {}

    def copy(self, file: Path, text: str, depth: int = 0) -> Path:
        check_include_depth(depth)
        home = file.resolve().parent
        text = _cleaned(text)
        is_whole = re.search(r"(;|\b(EndIf|EndFor|Return)|\})\s*\Z", text)
        if not depth and text.strip() and not is_whole:
            raise InputError("the script is truncated: its last statement has no semicolon")
        if not depth and not _USES_MESH.search(text):
            text = _LAST_MESHING.sub("", text)
        mirror = self.folder / f"script-{len(self.originals)}"
        mirror.mkdir()
        copy = mirror / f"{self.folder.name}.geo"
        self.originals[str(copy)] = file.name if depth else ""

        def redirected(match: re.Match[str]) -> str:
            target = home / match[3].replace("\\", "/")
            if (match[2] == "Include" or target.suffix.lower() == ".geo") and target.is_file():
                target = self.copy(target, decode(target.read_bytes()), depth + 1)
            return f'{match[1]}{target}"'

        text = _FILE_NAME.sub(redirected, text)
        if _COMPUTED_FILE_NAME.search(text):
            self._mirror(home, mirror, text)
            home = mirror
        self.commands += re.sub(_STRING, "", text)
        text = re.sub(r"\bCurrentDir(ectory)?\b", lambda _: f'"{home}/"', text)
        copy.write_text(_obeying_exit(text), encoding="utf-8")
        return copy

    def _mirror(self, home: Path, mirror: Path, text: str) -> None:
        """Copy or link every file in the folder, since a computed name may refer to any of them."""
        strings = [string.strip('"') for string in re.findall(_STRING, text)]
        for neighbour in home.iterdir():
            stand_in = mirror / neighbour.name
            if neighbour.suffix.lower() == ".geo" and neighbour.is_file():
                cleaned = _cleaned(decode(neighbour.read_bytes()))
                stand_in.write_text(_obeying_exit(cleaned), encoding="utf-8")
                if any(neighbour.stem in string for string in strings):
                    self.commands += re.sub(_STRING, "", cleaned)
            elif neighbour.is_dir() and any(f"{neighbour.name}/" in string for string in strings):
                stand_in.mkdir()
                self._mirror(neighbour, stand_in, text.replace(f"{neighbour.name}/", ""))
            else:
                stand_in.symlink_to(neighbour)

    def explained(self, error: Exception) -> str:
        """Gmsh's message, with the names of the originals."""
        message = str(error)
        for copy, name in self.originals.items():
            message = message.replace(f"'{copy}',", name and f"{name},")
        return " ".join(message.split())


def _cleaned(text: str) -> str:
    def blank(match: re.Match[str]) -> str:
        stop = f"{_EXITED} = 1; Abort;" if match[0].startswith("Exit") else ""
        return match[1] or stop + " " + "\n" * match[0].count("\n")

    return _UNWANTED.sub(blank, _COMMENT.sub(blank, text))


def _obeying_exit(text: str) -> str:
    """Check for an exit on the line after each include, since Gmsh reads it at the line's end."""
    return (
        _INCLUDE.sub(lambda match: f"{match[0]}If (Exists({_EXITED})) Abort; EndIf ", text) + "\n"
    )
