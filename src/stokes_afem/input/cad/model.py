"""The part of Gmsh's current model that is the domain."""

from dataclasses import dataclass, replace

import gmsh
import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cad.sources.names import body_labels
from stokes_afem.input.cells.unchecked import UncheckedMesh
from stokes_afem.input.description import Origin
from stokes_afem.input.isolation import run_isolated
from stokes_afem.input.limits import MAX_MESHING_SECONDS
from stokes_afem.input.meshing.gmsh_session import (
    GmshNodes,
    has_periodic_links,
    physical_groups,
    physical_names,
)
from stokes_afem.input.periodic.links import Link
from stokes_afem.input.shaping.options import Shaping, listed, named
from stokes_afem.input.shaping.remarks import fused_regions_warning

KINDS = ("point", "curve", "surface", "volume")
"""Gmsh's word for the entities of each dimension."""


@dataclass(frozen=True)
class Model:
    dimension: int
    regions: list[int]
    """The surfaces or volumes that make up the domain."""
    groups: dict[int, list[int]]
    """The boundary entities of each tag."""
    template: UncheckedMesh
    """The names, walls and warnings that all its meshes share, with no points or cells."""
    origin: Origin
    unit: float = 1.0
    """The user's length for a length of 1 in Gmsh."""
    links: tuple[Link, ...] = ()
    solids: tuple[int, ...] = ()
    """The regions that the user left out of a periodic cell."""
    is_layered: bool = False
    """Whether its script may put thin layers of cells on the walls."""

    def unchecked_mesh(self, nodes: GmshNodes) -> UncheckedMesh:
        n = self.dimension
        blocks = [block for region in self.regions for block in nodes.blocks(n, region)]
        if not blocks:
            raise InputError(f"Gmsh made no cells in the {KINDS[n]}s")
        for tag, entities in self.groups.items():
            blocks += [block for entity in entities for block in nodes.blocks(n - 1, entity, tag)]
        return replace(self.template, points=self.unit * nodes.points, blocks=blocks)


def current_model(shaping: Shaping, unit: float, *, is_script: bool) -> Model:
    """The model of the chosen regions, or else the physical ones, or else all, fused together."""
    n = next((n for n in (3, 2) if gmsh.model.getEntities(n)), None)
    if n is None:
        raise InputError("the geometry has no surface or volume; curves alone bound no domain")
    everything = [tag for _, tag in gmsh.model.getEntities(n)]
    bodies, groups = physical_groups(n), physical_groups(n - 1)
    body_names, names = physical_names(n, list(bodies)), physical_names(n - 1, list(groups))
    if not is_script:
        body_names = body_labels(n)
    own = bodies or {tag: [tag] for tag in everything}
    chosen = shaping.region_tags(own, body_names)
    regions = sorted({entity for tag in chosen or own for entity in own[tag]})
    if not chosen and gmsh.option.getNumber("Mesh.SaveAll"):
        regions = everything
    warnings = []
    # A script's bare surfaces or volumes are only the blocks that its domain is built of.
    has_parts = any(len(set(own[tag])) < len(regions) for tag in own)
    if not chosen and has_parts and (bodies or not is_script):
        words = [
            listed([tag], body_names) if is_script else _sized(n, tag, body_names, unit)
            for tag in own
        ]
        warnings.append(fused_regions_warning(words))
    left_out = {entity for entities in own.values() for entity in entities} - set(regions)
    solids = tuple(sorted(left_out)) if shaping.periodic else ()
    if not is_script and not solids:
        gmsh.model.occ.remove(
            [(n, tag) for tag in everything if tag not in regions], recursive=True
        )
        gmsh.model.occ.synchronize()
    is_part, periodic = len(regions) < len(everything), has_periodic_links(n - 1)
    automatic = (n - 1,) if not groups else ()
    if _needs_fusing(n, regions):
        regions, groups = _fuse(n, regions, groups)
    groups = groups or {tag: [tag] for _, tag in gmsh.model.getEntities(n - 1)}
    template = UncheckedMesh(
        np.zeros((0, 3)),
        [],
        names,
        automatic=automatic,
        is_part=is_part,
        periodic=periodic and not shaping.periodic,
        walls=shaping.wall_tags(groups, names),
        warnings=tuple(warnings),
    )
    origin = Origin(named(own, body_names))
    return Model(n, regions, groups, template, origin, unit, solids=solids)


def _sized(n: int, tag: int, names: dict[str, int], unit: float) -> str:
    """Name a body of a CAD file for a message, with its size to tell it from the others."""
    size = abs(gmsh.model.occ.getMass(n, tag)) * unit**n
    return f"{listed([tag], names)} of {'area' if n == 2 else 'volume'} {size:.4g}"


def model_extents() -> np.ndarray:
    """The side lengths of the model's bounding box."""
    return np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)


def _needs_fusing(n: int, regions: list[int]) -> bool:
    """Whether OpenCASCADE regions touch or overlap without sharing their boundaries."""
    if len(regions) < 2 or not {(n, tag) for tag in regions} <= set(gmsh.model.occ.getEntities(n)):
        return False

    def shared(tags: list[int]) -> int:
        sides = gmsh.model.getBoundary([(n, tag) for tag in tags], combined=False, oriented=False)
        return len(sides) - len(set(sides))

    # Fusing renumbers the entities that a script's size fields refer to, so try it in a child.
    after = run_isolated(
        lambda: shared(_fuse(n, regions, {})[0]), "the parts cannot be fused", MAX_MESHING_SECONDS
    )
    return after != shared(regions)


def _fuse(
    n: int, regions: list[int], groups: dict[int, list[int]]
) -> tuple[list[int], dict[int, list[int]]]:
    """Make the regions share their common boundaries. Returns the new regions and groups."""
    tagged = sorted({entity for members in groups.values() for entity in members})
    originals = [(n, tag) for tag in regions] + [(n - 1, tag) for tag in tagged]
    # Gmsh misreports what becomes of a region's own boundary, but not of a copy of it.
    copies = [gmsh.model.occ.copy([(n - 1, tag)])[0] for tag in tagged]
    inputs = originals[: len(regions)] + copies
    _, parts = gmsh.model.occ.fragment(inputs[:1], inputs[1:])
    gmsh.model.occ.synchronize()
    children = dict(zip(originals, parts, strict=True))

    def renamed(dimension: int, entities: list[int]) -> list[int]:
        return sorted({tag for entity in entities for _, tag in children[dimension, entity]})

    return renamed(n, regions), {tag: renamed(n - 1, members) for tag, members in groups.items()}
