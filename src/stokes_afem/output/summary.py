"""What was understood of a domain, as text."""

import math

import numpy as np

from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.parallel import total


def summary(mesh: Mesh) -> str:
    """Collective."""
    n, named = mesh.dim, mesh.tags.named
    degree = mesh.curvature.degree if mesh.curvature else 1
    measure = mesh.comm.allreduce(mesh.integration_weights(simplex.quadrature(n, n * degree)).sum())
    per_label = total(
        mesh.comm, np.bincount(mesh.facet_labels.ravel(), None, len(mesh.tags.of_labels))
    )
    box = zip(mesh.box.lower, mesh.box.upper, strict=True)
    rows = {
        "dimension": n,
        "cells": f"{mesh.cell_count} {'triangles' if n == 2 else 'tetrahedra'}",
        "size": " x ".join(f"{high - low:.6g}" for low, high in box),
        "vertices from": "(" + ", ".join(f"{x:.6g}" for x in mesh.box.lower) + ")",
        "area" if n == 2 else "volume": f"{measure * math.pow(mesh.box.unit, n):.9g}",
        "pieces": mesh.piece_count,
        "walls": f"curved, of degree {degree}" if mesh.curvature else "straight",
        "boundary tags": "" if named else "none",
    }
    lines = [f"{name:<14} {value}".rstrip() for name, value in rows.items()]
    for tag, name in named.items():
        facets = per_label @ mesh.tags.labels_with(tag)
        lines.append(f"  {tag}{f' ({name})' if name else ''}: {facets:.0f} facets")
    if named and per_label[1]:
        lines.append(f"  untagged: {per_label[1]:.0f} facets")
    return "\n".join(lines)
