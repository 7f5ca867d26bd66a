"""What was understood of a domain, as JSON and as text."""

import math
from typing import Any

import numpy as np

from stokes_afem.input.description import Origin
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.parallel import largest, total

_FLAT = 1e-5
"""A part of the boundary is flat if it strays less than this part of the domain's size from a
plane, and its normals agree. Single precision stays below that."""
_DECIMALS = 12
"""Further decimals of normalised values are rounding, which would hide a zero."""


def facts(mesh: Mesh, origin: Origin) -> dict[str, Any]:
    """The object that `info --json` prints, in the user's units. Collective."""
    n, degree = mesh.dim, mesh.wall_degree
    measure = mesh.comm.allreduce(mesh.integration_weights(simplex.quadrature(n, n * degree)).sum())
    moments = _moments_of_labels(mesh, degree)
    tags = [
        {"tag": tag, "name": name, **_measures(mesh, mesh.tags.labels_with(tag) @ moments)}
        for tag, name in mesh.tags.named.items()
    ]
    return {
        "format": 1,
        "dimension": n,
        "cells": mesh.cell_count,
        "volume": float(measure * mesh.box.unit**n),
        "lower": list(mesh.box.lower),
        "upper": list(mesh.box.upper),
        "unit": origin.unit,
        "pieces": mesh.piece_count,
        "periods": [list(period) for period in mesh.periods],
        "wall_degree": degree,
        **_wall_facts(mesh),
        "regions": [{"tag": tag, "name": name} for tag, name in origin.regions.items()],
        "tags": tags,
        "untagged": _measures(mesh, moments[1]) if moments[1, 0] else None,
    }


def as_text(facts: dict[str, Any]) -> str:
    n, tags = facts["dimension"], facts["tags"]
    sides = np.subtract(facts["upper"], facts["lower"])
    rows = {
        "dimension": n,
        "cells": f"{facts['cells']} {'triangles' if n == 2 else 'tetrahedra'}",
        "size": " x ".join(f"{side:.6g}" for side in sides),
        "file's unit": facts["unit"],
        "vertices from": _point(facts["lower"]),
        "area" if n == 2 else "volume": f"{facts['volume']:.9g}",
        "pieces": facts["pieces"],
        "periods": ", ".join(map(_point, facts["periods"])) or None,
        "file's regions": ", ".join(map(_title, facts["regions"]))
        if facts["regions"][1:]
        else None,
        "walls": _walls(facts),
        "boundary tags": "" if tags else "none",
    }
    lines = [f"{name:<14} {value}".rstrip() for name, value in rows.items() if value is not None]
    parts = [(_title(tag), tag) for tag in tags]
    if tags and facts["untagged"]:
        parts.append(("untagged", facts["untagged"]))
    for title, part in parts:
        normal = f", normal {_point(part['normal'])}" if part["normal"] else ""
        lines.append(
            f"  {title}: {part['facets']} facets, {'length' if n == 2 else 'area'} "
            f"{part['area']:.6g}, centre {_point(part['centre'], sides.max())}{normal}"
        )
    return "\n".join(lines)


def _wall_facts(mesh: Mesh) -> dict[str, Any]:
    """How far the walls are from the geometry, and how many cells on curved ones stay straight."""
    if mesh.curvature is None:
        return {"wall_deviation": 0.0, "straightened_cells": 0}
    deviations, is_bent = mesh.curvature.deviations, mesh.curvature.coefficients.any(axis=(1, 2))
    straightened = (~is_bent & (deviations.round(_DECIMALS) > 0))[mesh.patches[mesh.curved_cells]]
    return {
        "wall_deviation": mesh.box.unit * largest(mesh.comm, deviations),
        "straightened_cells": mesh.comm.allreduce(int(straightened.sum())),
    }


def _walls(facts: dict[str, Any]) -> str:
    if facts["wall_degree"] == 1:
        return "straight"
    text = f"curved, of degree {facts['wall_degree']}"
    if count := facts["straightened_cells"]:
        text = f"left straight in {count} of the cells, elsewhere {text}"
    if deviation := facts["wall_deviation"]:
        text += f", within {deviation:.1e} of the geometry"
    return text


def _title(group: dict[str, Any]) -> str:
    return f"{group['tag']} ({group['name']})" if group["name"] else str(group["tag"])


def _point(point: list[float], size: float | None = None) -> str:
    """Write a point with six digits, and none that are negligible beside the size."""
    size = size or max(map(abs, point)) or 1.0
    decimals = 6 - math.floor(math.log10(size))
    return "(" + ", ".join(f"{round(x, decimals) + 0.0:.6g}" for x in point) + ")"


def _moments_of_labels(mesh: Mesh, degree: int) -> np.ndarray:
    """For each label: its facets, and the integrals of 1, x, the normal and x xᵀ over them."""
    n, labels = mesh.dim, mesh.facet_labels[mesh.facet_labels > 0]
    # A curved facet's area is no polynomial, so it gets a few degrees more.
    points, weights = simplex.quadrature(n - 1, 2 * degree + 4 if degree > 1 else 2)
    x = mesh.map_facet_points(points, mesh.facet_labels > 0)
    vectors = mesh.area_vectors(points, mesh.facet_labels > 0) * weights[:, None]
    areas = np.linalg.norm(vectors, axis=2)
    columns = [
        np.ones(len(labels)),
        areas.sum(axis=1),
        np.einsum("fq,fqn->fn", areas, x),
        vectors.sum(axis=1),
        np.einsum("fq,fqi,fqj->fij", areas, x, x).reshape(-1, n * n),
    ]
    moments = np.zeros((len(mesh.tags.of_labels), 2 + 2 * n + n * n))
    np.add.at(moments, labels, np.column_stack(columns))
    return total(mesh.comm, moments)


def _measures(mesh: Mesh, moments: np.ndarray) -> dict[str, Any]:
    n, (count, area) = mesh.dim, moments[:2]
    centre, normal, products = np.split(moments[2:] / area, [n, 2 * n])
    spread = normal @ (products.reshape(n, n) - np.outer(centre, centre)) @ normal
    length = np.linalg.norm(normal)
    is_flat = length > 1 - _FLAT and spread < _FLAT**2
    return {
        "facets": round(count),
        "area": float(area * mesh.box.unit ** (n - 1)),
        "centre": mesh.box.in_user_units(centre.round(_DECIMALS)).tolist(),
        "normal": ((normal / length).round(_DECIMALS) + 0.0).tolist() if is_flat else None,
    }
