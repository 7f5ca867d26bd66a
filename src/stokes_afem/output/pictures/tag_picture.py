"""The boundary, drawn with a colour and a label for each tag."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from stokes_afem.errors import InputError
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.output.pictures import drawing, sampling
from stokes_afem.parallel import gathered, on_root

_CANDIDATES = 24
"""So many facets of a tag are tried for a place in sight. Each costs a pass over the surface."""
_LABEL_GAP = 0.06
"""Labels try to keep this part of the picture's width apart, about a short label's length."""


@dataclass(frozen=True)
class _Boundary:
    outlines: np.ndarray
    """(facets, points, n)"""
    centres: np.ndarray
    normals: np.ndarray
    """The outward normals, each as long as its facet is large."""
    colours: np.ndarray
    tags: list[tuple[str, np.ndarray, np.ndarray]]
    """Each tag's label, colour and facets."""


def write_tag_picture(path: Path, mesh: Mesh) -> None:
    """Collective. The suffix chooses the format."""
    middle, on_boundary = simplex.corners(mesh.dim - 1).mean(0)[None], mesh.facet_labels > 0
    centres = mesh.box.in_user_units(mesh.map_facet_points(middle, on_boundary))[:, 0]
    rows = (centres, mesh.area_vectors(middle, on_boundary)[:, 0], mesh.facet_labels[on_boundary])
    centres, normals, labels = (gathered(mesh.comm, array) for array in rows)
    outlines = sampling.boundary(mesh, on_boundary)

    def save() -> None:
        palette, colours = drawing.tag_colours(mesh, labels)
        tags = [
            (f"{tag} {name or ''}".strip(), palette[tag], mesh.tags.labels_with(tag)[labels])
            for tag, name in mesh.tags.named.items()
        ]
        boundary = _Boundary(outlines, centres, normals, colours, tags)
        figure = _plan(boundary) if mesh.dim == 2 else _views(boundary)
        try:
            figure.savefig(path, format=path.suffix[1:].lower() or "png", dpi=150)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"the picture {path} cannot be written: {cause}") from None

    on_root(mesh.comm, save)


def _plan(boundary: _Boundary) -> Figure:
    width, height = np.ptp(boundary.outlines, axis=(0, 1))
    figure = Figure((9, float(np.clip(8 * height / width, 1.5, 9)) + 1), layout="constrained")
    axes = figure.subplots()
    lines = LineCollection(
        list(boundary.outlines), colors=boundary.colours, linewidths=2.5, capstyle="round"
    )
    axes.add_collection(lines)
    axes.margins(0.06)
    axes.set(aspect="equal", xlabel="$x$", ylabel="$y$")
    labels = _Labels(axes, max(width, height))
    for text, colour, facets in boundary.tags:
        labels.add(text, colour, boundary.centres[_middle_first(boundary.centres, facets)])
    return figure


def _views(boundary: _Boundary) -> Figure:
    """Two opposite views. A tag that neither shows is labelled in the first, in a dashed box."""
    figure = Figure((14, 7), layout="constrained")
    hidden, first = {text for text, _, _ in boundary.tags}, None
    for axes, (title, eye) in zip(figure.subplots(1, 2), drawing.VIEWS.items(), strict=True):
        frame, is_front = drawing.view_frame(eye), boundary.normals @ eye > 0
        outlines, centres = boundary.outlines @ frame, boundary.centres @ frame
        front = np.flatnonzero(is_front)
        drawing.draw_surface(axes, boundary.outlines[front], boundary.colours[front], eye, False)
        axes.set_title(title)
        _draw_axes(axes, frame)

        labels = _Labels(axes, np.ptp(outlines[..., :2], axis=(0, 1)).max())
        first = first or (labels, centres)
        corners = outlines[front, :: outlines.shape[1] // 3]
        for text, colour, facets in boundary.tags:
            tried = _middle_first(centres, facets & is_front)
            seen = [f for f in tried if not _is_covered(centres[f], corners[front != f])]
            if seen:
                labels.add(text, colour, centres[seen, :2])
                hidden.discard(text)
    assert first is not None
    for text, colour, facets in boundary.tags:
        if text in hidden:
            first[0].add(text, colour, first[1][_middle_first(first[1], facets), :2], "--")
    return figure


def _draw_axes(axes: Axes, frame: np.ndarray) -> None:
    inset = axes.inset_axes((-0.04, -0.04, 0.14, 0.14), xlim=(-1, 1), ylim=(-1, 1), aspect="equal")
    inset.set_axis_off()
    for name, (x, y, _) in zip("xyz", frame, strict=True):
        inset.plot([0, 0.7 * x], [0, 0.7 * y], color="0.2", linewidth=1)
        inset.text(x, y, f"${name}$", ha="center", va="center")


def _middle_first(centres: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Some of the chosen facets, from their middle outward."""
    facets = np.flatnonzero(chosen)
    if len(facets) == 0:
        return facets
    distances = np.linalg.norm(centres[facets] - centres[facets].mean(axis=0), axis=1)
    return facets[np.argsort(distances)][:: 1 + len(facets) // _CANDIDATES]


def _is_covered(point: np.ndarray, corners: np.ndarray) -> bool:
    """Whether one of the triangles is in front of the point. The last axis is toward the eye."""
    x, y, z = (corners - point).T
    weights = np.roll(x, 1, 0) * np.roll(y, 2, 0) - np.roll(x, 2, 0) * np.roll(y, 1, 0)
    weights *= np.sign(weights.sum(axis=0))
    return bool(((weights > 0).all(axis=0) & ((weights * z).sum(axis=0) > 0)).any())


class _Labels:
    def __init__(self, axes: Axes, width: float) -> None:
        self.axes, self.gap, self.taken = axes, _LABEL_GAP * width, np.full((1, 2), np.inf)

    def add(self, text: str, colour: np.ndarray, places: np.ndarray, style: str = "-") -> None:
        """Put a label at the first place that is clear of others, or else at the clearest."""
        room = np.linalg.norm(places[:, None] - self.taken, axis=2).min(axis=1)
        x, y = places[np.minimum(room, self.gap).argmax()]
        self.taken = np.vstack([self.taken, (x, y)])
        box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": colour, "lw": 1.5, "ls": style}
        self.axes.text(x, y, text, ha="center", va="center", size=9, bbox=box, parse_math=False)
