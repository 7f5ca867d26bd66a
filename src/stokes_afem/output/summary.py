"""What was understood of a domain, as text."""

import math

import numpy as np

from stokes_afem.geometry import simplex
from stokes_afem.geometry.domain import Domain
from stokes_afem.parallel import total


def summary(domain: Domain) -> str:
    """Collective."""
    mesh, outline, n = domain._mesh, domain._outline, domain.dim
    degree = mesh.curvature.degree if mesh.curvature else 1
    measure = mesh.comm.allreduce(mesh.integration_weights(simplex.quadrature(n, n * degree)).sum())
    per_label = total(
        mesh.comm, np.bincount(mesh.facet_labels.ravel(), None, len(outline.label_tags))
    )
    box = zip(outline.lower, outline.upper, strict=True)
    rows = {
        "dimension": n,
        "cells": f"{domain.ncells} {'triangles' if n == 2 else 'tetrahedra'}",
        "size": " x ".join(f"{high - low:.6g}" for low, high in box),
        "vertices from": "(" + ", ".join(f"{x:.6g}" for x in outline.lower) + ")",
        "area" if n == 2 else "volume": f"{measure * math.pow(outline.unit, n):.9g}",
        "pieces": outline.piece_count,
        "walls": f"curved, of degree {degree}" if mesh.curvature else "straight",
        "boundary tags": "" if domain.tags else "none",
    }
    lines = [f"{name:<14} {value}".rstrip() for name, value in rows.items()]
    for tag, name in domain.tags.items():
        facets = per_label @ [tag in tags for tags in outline.label_tags]
        lines.append(f"  {tag}{f' ({name})' if name else ''}: {facets:.0f} facets")
    if domain.tags and per_label[1]:
        lines.append(f"  untagged: {per_label[1]:.0f} facets")
    return "\n".join(lines)
