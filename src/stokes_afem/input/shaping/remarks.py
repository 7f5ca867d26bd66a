"""Warnings about the parts of a source that the domain does not follow."""

import numpy as np

from stokes_afem.input.cells.unchecked import UncheckedMesh
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.shaping.options import listed, shortened

_LEAST_LAYER_VERTICES = 9
"""With fewer vertices than a 3 × 3 grid on each side, one layer is just a very coarse mesh."""
_LAYER_DIGITS = 6
"""Coordinates are compared to this many digits, which single precision keeps."""
_LAYER_TOLERANCE = 10.0 ** (1 - _LAYER_DIGITS)
"""The two sides may differ by ten units of the last digit, since they can be rounded
differently."""


def idle_node_set_warnings(tags: list[int], given: UncheckedMesh) -> list[str]:
    if not tags or given.is_part:
        return []
    return [f"{_groups(tags, given)} nodes but no whole boundary facet, so nothing is tagged there"]


def fused_regions_warning(regions: list[str]) -> str:
    return (
        f"all of the regions {shortened(regions)} are taken as fluid, with no wall between them: "
        "choose among them with --region"
    )


def group_warnings(
    given: UncheckedMesh, inner_tags: np.ndarray, stray_tags: np.ndarray, inner_count: int
) -> list[str]:
    """Warn of tagged facets that are inside the domain, and of those that belong to no cell."""
    if given.dimension - 1 in given.automatic:
        return []
    tags, counts = np.unique(inner_tags, return_counts=True)
    # A file that lists all facets gives most interior ones a number that means "no tag".
    is_filler = (counts > max(inner_count / 2, 1)) & ~np.isin(tags, list(given.tag_names.values()))
    inner, stray = tags[~is_filler].tolist(), np.unique(stray_tags).tolist()
    warnings = []
    if inner:
        warnings.append(
            f"{_groups(inner, given)} facets inside the domain, which the fluid passes through: "
            f"--wall {inner[0]} makes them a wall"
        )
    if stray and not given.is_part:
        warnings.append(
            f"{_groups(stray, given)} facets that are the side of no cell, and are left out"
        )
    return warnings


def _groups(tags: list[int], given: UncheckedMesh) -> str:
    shown = listed(tags, given.tag_names)
    return f"the group {shown} has" if len(tags) == 1 else f"the groups {shown} have"


def one_layer_warnings(mesh: MeshDescription) -> list[str]:
    """Warn of a single layer of 3D cells, which is how finite volume codes store a 2D case."""
    points = mesh.points
    if points.shape[1] == 2 or len(points) < 2 * _LEAST_LAYER_VERTICES:
        return []
    extents = np.ptp(points, axis=0)
    unit_points = ((points - points.min(axis=0)) / extents).round(_LAYER_DIGITS)
    for axis in np.argsort(extents):
        if any(period[axis] for period in mesh.periods):
            continue
        low, high = (np.delete(unit_points[unit_points[:, axis] == end], axis, 1) for end in (0, 1))
        if len(low) == len(high) == len(points) / 2 and np.allclose(
            np.sort(low, axis=0), np.sort(high, axis=0), atol=_LAYER_TOLERANCE
        ):
            return [
                f"the mesh is one cell thick in {'xyz'[axis]}, as a 2D case is stored for finite "
                f"volumes, but is solved in 3D with walls {extents[axis]:.6g} apart: "
                "for the 2D problem, give a mesh of one face"
            ]
    return []
