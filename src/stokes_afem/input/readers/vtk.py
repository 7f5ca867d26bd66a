"""VTU and legacy VTK meshes, parsed by meshio."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.unchecked import (
    Block,
    UncheckedMesh,
    facet_block,
    labelled_blocks,
    unsupported_cells,
)
from stokes_afem.input.isolation import run_isolated
from stokes_afem.input.limits import reading_budget
from stokes_afem.input.readers.node_orders import vtk_block
from stokes_afem.input.text import decode

_SHAPES = {
    "line": "line",
    "curve": "line",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "quadrilateral": "quadrilateral",
    "tetra": "tetrahedron",
    "tetrahedron": "tetrahedron",
}
_TAG_HINTS = ("physical", "tag", "marker", "bound", "label", "ref", "entity", "region")
_NOT_TAGS = re.compile(r"(?i)^(vtk|skfem:)|(global|original).*id")
# scikit-fem stores a boundary as one bit for each of these facets of a cell.
_SKFEM_PREFIX = "skfem:b:"
_SKFEM_FACETS = {
    "triangle": [[0, 1], [1, 2], [0, 2]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [0, 3]],
    "tetrahedron": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
}


def read_vtu(file: Path) -> UncheckedMesh:
    data = file.read_bytes()
    if not re.search(rb"encoding\s*=\s*.raw", data):
        data = re.sub(r"\A<\?xml.*?\?>", "", decode(data)).encode()
    if b"</VTKFile>" not in data:
        raise InputError("the file is truncated: </VTKFile> is missing")
    # meshio stops at version 2, which differs only in the node order of curved hexahedra.
    data = re.sub(rb'(<VTKFile[^>]*\sversion=")2\.\d+', rb"\g<1>1.0", data, count=1)
    return _read(data, "vtu")


def read_vtk(file: Path) -> UncheckedMesh:
    data = file.read_bytes()
    if not re.search(rb"(?im)^BINARY\s*$", data[:1024]):
        data = decode(data).encode()
    elif b"Version 5.1" in data[:40]:
        # meshio takes this version's int, which has 4 bytes, for one of 8.
        data = re.sub(rb"(\n(?:SCALARS \S+|\S+ \d+ \d+) )int\b", rb"\1vtktypeint32", data)
    return _read(data, "vtk")


def _read(data: bytes, kind: str) -> UncheckedMesh:
    import meshio

    def parse() -> UncheckedMesh:
        with redirect_stderr(io.StringIO()) as remarks:
            try:
                mesh = getattr(meshio, kind).read(str(copy))
            except meshio.ReadError as error:
                if "cannot handle" in str(error):
                    raise unsupported_cells("strip, voxel or other unusual") from None
                raise
        # Some of meshio's readers only remark on the cells that they leave out.
        skipped = re.search(r"cannot\s+handle\s+\(type\s+(\d+)", remarks.getvalue())
        if skipped:
            raise unsupported_cells(f"VTK type {skipped[1]}")
        announced, found = _announced_cells(data), sum(len(cells) for cells in mesh.cells)
        if found < announced:
            raise InputError(f"the file is truncated or damaged: {found} of {announced} cells read")
        return _raw_mesh(mesh)

    with TemporaryDirectory(prefix="stokes-afem-") as folder:
        copy = Path(folder, f"mesh.{kind}")
        copy.write_bytes(data)
        failure = f"the {kind.upper()} file cannot be read"
        return run_isolated(parse, failure, *reading_budget(len(data)))


def _announced_cells(data: bytes) -> int:
    return sum(map(int, re.findall(rb'(?:\nCELL_TYPES\s+|\sNumberOfCells="\s*)(\d+)', data)))


def meshio_block(kind: str, nodes: np.ndarray) -> Block | None:
    """The block for one of meshio's cell types, or None for single points."""
    if kind in ("vertex", "empty"):
        return None
    if kind == "pixel":
        kind, nodes = "quad", nodes[:, [0, 1, 3, 2]]
    elif kind == "polygon" and nodes.shape[1] in (3, 4):
        kind = "triangle" if nodes.shape[1] == 3 else "quad"
    shape = _SHAPES.get(kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789"))
    if shape is None:
        raise unsupported_cells(kind)
    return vtk_block(shape, nodes)


def choose_tags(arrays: dict[str, np.ndarray]) -> str | None:
    """The name of the array of cell data that is most likely to hold the tags."""

    def rank(name: str) -> int:
        return next((i for i, hint in enumerate(_TAG_HINTS) if hint in name.lower()), 99)

    candidates = [
        name
        for name, values in arrays.items()
        if values.size == len(values)
        and not _NOT_TAGS.search(name)
        and (np.isfinite(values) & (values == np.rint(values))).all()
    ]
    return min(candidates, key=rank, default=None)


def _raw_mesh(mesh: Any) -> UncheckedMesh:
    arrays = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    tag_array = choose_tags(arrays)
    first_free = int(arrays[tag_array].max(initial=0)) + 1 if tag_array is not None else 1
    masks = [name for name in arrays if name.startswith(_SKFEM_PREFIX)]
    names = {name.removeprefix(_SKFEM_PREFIX): first_free + i for i, name in enumerate(masks)}
    blocks = []
    for index, cells in enumerate(mesh.cells):
        block = meshio_block(cells.type, cells.data)
        if block is None:
            continue
        if tag_array is not None:
            blocks += labelled_blocks(block, mesh.cell_data[tag_array][index].ravel())
        else:
            blocks.append(block)
        for mask, tag in zip(masks, names.values(), strict=True):
            bits = mesh.cell_data[mask][index].ravel().astype(np.int64)
            for bit, facet in enumerate(_SKFEM_FACETS.get(block.shape, [])):
                blocks.append(facet_block(block.nodes[(bits >> bit) & 1 == 1][:, facet], tag))
    return UncheckedMesh(np.asarray(mesh.points, dtype=float), blocks, names)
