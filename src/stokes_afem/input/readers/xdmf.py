"""XDMF meshes. meshio reads one grid only, and FEniCS puts the tags in further grids."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.unchecked import CORNERS, Block, UncheckedMesh, unsupported_cells
from stokes_afem.input.isolation import run_isolated
from stokes_afem.input.limits import MAX_MESHING_SECONDS
from stokes_afem.input.readers.node_orders import vtk_block
from stokes_afem.input.readers.vtk import choose_tags, meshio_block
from stokes_afem.input.text import as_integers, parse_numbers, parse_xml

_SHAPES = {
    "polyline": "line",
    "edge": "line",
    "triangle": "triangle",
    "tri": "triangle",
    "quadrilateral": "quadrilateral",
    "quad": "quadrilateral",
    "tetrahedron": "tetrahedron",
    "tet": "tetrahedron",
}


def read_xdmf(file: Path) -> UncheckedMesh:
    root = parse_xml(file.read_bytes())
    if any(item.get("Format") == "HDF" for item in root.iter("DataItem")):
        import_module("h5py")  # Once here, rather than in every child.
    document = _Document(root, file.parent)
    return run_isolated(document.mesh, "the XDMF file cannot be read", MAX_MESHING_SECONDS)


class _Document:
    def __init__(self, root: Element, folder: Path) -> None:
        self.root, self.folder = root, folder

    def mesh(self) -> UncheckedMesh:
        """The first grid of the highest dimension, with the tags of the grids of its facets."""
        grids = [grid for grid in self.root.iter("Grid") if grid.find("Topology") is not None]
        if not grids:
            raise InputError("the XDMF file holds no mesh")
        parts = [self._blocks(grid) for grid in grids]
        dimensions = [max((block.dimension for block in part), default=0) for part in parts]
        main = dimensions.index(max(dimensions))
        for grid in self.root.iter("Grid"):
            spatial = grid.get("CollectionType") == "Spatial"
            if spatial and len(grid.findall("Grid")) > 1 and grids[main] in list(grid):
                raise InputError("the mesh is a spatial collection of grids: join them into one")
        points = self._points(grids[main])
        blocks = parts[main]
        for grid, part, dimension in zip(grids, parts, dimensions, strict=True):
            if dimension == dimensions[main] - 1:
                shared = grid.find("Geometry/DataItem") is None
                if shared or np.array_equal(self._points(grid), points):
                    blocks = blocks + part
        return UncheckedMesh(points, blocks)

    def _points(self, grid: Element) -> np.ndarray:
        geometry = grid.find("Geometry[DataItem]")
        if geometry is None:
            geometry = self.root.find(".//Geometry[DataItem]")
        if geometry is None:
            raise InputError("the XDMF file holds no coordinates")
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        arrays = [self._array(item).astype(float) for item in geometry.iterfind("DataItem")]
        if kind in ("XY", "XYZ"):
            return arrays[0].reshape(-1, len(kind))
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([array.ravel() for array in arrays])
        raise InputError(f"the XDMF geometry type {kind} is not supported")

    def _blocks(self, grid: Element) -> list[Block]:
        topology = grid.findall("Topology")[0]
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        item = topology.find("DataItem")
        name, _, count = kind.partition("_")
        if kind == "polyvertex" or (item is None and topology.get("Reference")):
            return []
        if item is None or (kind != "mixed" and name not in _SHAPES):
            raise unsupported_cells(kind or "unnamed")
        nodes = as_integers(self._array(item), "cells") - int(topology.get("BaseOffset", 0))
        if kind == "mixed":
            from meshio.xdmf.common import translate_mixed_cells

            parts = [(meshio_block(c.type, c.data), len(c)) for c in translate_mixed_cells(nodes)]
        else:
            width = count or topology.get("NodesPerElement") or len(CORNERS[_SHAPES[name]])
            nodes = nodes.reshape(-1, int(width))
            parts = [(vtk_block(_SHAPES[name], nodes), len(nodes))]
        counts = [count for _, count in parts]
        tags = self._tags(grid, sum(counts))
        groups = [None] * len(parts) if tags is None else np.split(tags, np.cumsum(counts[:-1]))
        return [
            replace(block, tags=group)
            for (block, _), group in zip(parts, groups, strict=True)
            if block is not None
        ]

    def _tags(self, grid: Element, count: int) -> np.ndarray | None:
        arrays = {
            attribute.get("Name", ""): self._array(item).ravel()
            for attribute in grid.iterfind("Attribute[@Center='Cell']")
            for item in attribute.findall("DataItem")[:1]
        }
        name = choose_tags({name: a for name, a in arrays.items() if len(a) == count})
        return None if name is None else arrays[name]

    def _array(self, item: Element) -> np.ndarray:
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            path = text if reference == "XML" else reference
            target = self.root.find("./" + path.removeprefix("/Xdmf/"))
            if target is None or target.get("Reference"):
                raise InputError(f"the XDMF reference {path} leads to no data")
            return self._array(target)
        storage = item.get("Format", "XML")
        if storage == "XML":
            values = parse_numbers(text)
        elif storage == "HDF":
            import h5py

            name, _, dataset = text.rpartition(":")
            with h5py.File(self._companion(name), "r", locking=False) as archive:
                values = np.asarray(archive[dataset])
        else:
            kind = item.get("NumberType", item.get("DataType", "Float"))[0].lower()
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            dtype = f"{order}{kind}{item.get('Precision', '4')}"
            values = np.fromfile(self._companion(text), dtype, offset=int(item.get("Seek", 0)))
        shape = [int(size) for size in item.get("Dimensions", str(values.size)).split()]
        if values.size != np.prod(shape):
            raise InputError(f"an XDMF array of dimensions {shape} holds {values.size} numbers")
        return values

    def _companion(self, name: str) -> Path:
        # A pair of files that was moved may still name the old folder.
        for file in (self.folder / name, self.folder / Path(name).name):
            if file.is_file():
                return file
        raise InputError(f"the file {name}, which holds the mesh's data, is missing")
