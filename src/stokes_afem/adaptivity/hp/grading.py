"""Mesh grading: several refinements for one solve, steered by forecasts of the cells' errors.

A cell's error has a smooth part, which falls like h^(2k+2) when the cell is split. At a ridge,
which is a corner in 2D or an edge in 3D, it also has a singular part. That falls like r^(2α) when a
geometric layer is cut round the ridge at the radius r. A layer does nothing for the smooth part,
and adds to it whatever its degree cannot resolve.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from stokes_afem.adaptivity.marking import largest_summing_to, marked
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.interruption import checkpoint
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.mesh.refinement import SMALLEST_CELL, halve_edges
from stokes_afem.parallel import total

_SWEEP_FRACTION = 0.3
"""Each sweep marks by the maximum strategy with this fraction. It is below the paper's, since a
sweep costs no solve and is also cut off at the target.
"""
_SHARP = {2: 1.0, 3: 0.8}
"""Ridges with a smaller exponent get geometric layers. In 3D a layer costs more cells."""
_DEGREES_PER_EXPONENT = 3
"""Layers pay only if k + 1 is this many times α. A lower degree needs as many cells round the ridge
as toward it.
"""
_LAYER_DECAY = {2: 0.18, 3: 0.28}
"""Each degree leaves this part of a singular error in a layer that is cut at half the radius."""
_DEPTH_POWER = {2: 0.75, 3: 0.35}
"""In a deeper layer each degree leaves more, by this power of the depth."""
_LAYER_PART = 0.25
"""What the layers of one sweep leave unresolved may take this part of the target."""
_SINGULAR_PART = 0.5
"""The singular errors may take at least this part of the target, since the others will shrink."""
_EDGE_OVER_VERTEX = 5
"""A cell with an edge on the ridge has this many times the singular error of one with a vertex."""
_LONG = 0.9
"""A split halves the edges this near to the longest. Halving all would add far too many cells."""
_STRETCHED = 5
"""Halving the longest edges of a cell beyond this aspect ratio would spread round its layer."""
_LONGEST_RIDGE, _WITHOUT_LAYERS = 4, 10
"""Before its first layer, a cell's edge on the ridge is halved if it is this many times the cell's
thickness, since the flow varies along it too. A cell beyond the second aspect ratio has layers.
"""
_CUTS = 20
"""A cut is a multiple of one over this, so that no mesh depends on the errors' last digits."""
_DEEPEST_CUT = 0.1
"""A layer leaves at least this part of its radius to the cells within."""
_MOST_SLENDER = 300
"""Beyond this aspect ratio rounding sets in, so cells along an edge are halved lengthwise too."""
_NEARLY_STUCK = 1.2
"""Within this factor of the error in cells too small to divide, more cells elsewhere do not pay."""
_SAME = 1e-3
"""Exponents that differ by less are those of one ridge, with its angle measured on other cells."""


class Errors(NamedTuple):
    smooth: np.ndarray
    singular: np.ndarray


def grade(
    stokes: DiscreteStokes,
    errors: Errors,
    target: float,
    allowed: Callable[[Mesh], bool],
) -> tuple[Mesh, np.ndarray, float]:
    """Refine until the errors' sum should be down to the target, or no further step is allowed.

    Returns the mesh, each cell's ancestor in the given mesh, and the predicted sum. Collective.
    """
    comm, ancestors = stokes.mesh.comm, np.arange(len(stokes.mesh))
    current = _Ridges(stokes)
    while (left := float(total(comm, np.sum(errors)))) > target:
        checkpoint(comm)
        gains = current.gains(errors)
        stuck = float(total(comm, np.sum(errors, where=~current.is_divisible)))
        if not comm.allreduce(gains.sum()) or left <= _NEARLY_STUCK * stuck:
            break
        flags = marked(comm, gains.ravel(), "maximum", _SWEEP_FRACTION)
        flags &= largest_summing_to(comm, gains.ravel(), left - max(target, stuck))
        split, layered = flags.reshape(gains.shape)
        cut = current.cut(errors, layered, target)
        mesh, parents, layered = current.refined(split, layered, cut)
        if not allowed(mesh):
            break
        following = _Ridges(stokes.on(mesh))
        errors = _inherited(current, following, errors, parents, np.where(layered, cut, 1))
        current, ancestors = following, ancestors[parents]
    return current.mesh, ancestors, left


class _Ridges:
    """A mesh, and where it meets the singular corners and edges."""

    def __init__(self, stokes: DiscreteStokes) -> None:
        self.mesh, self.order = stokes.mesh, stokes.scheme.degree + 1
        mesh, boundary = stokes.mesh, stokes.boundary
        self.exponents = np.minimum(boundary.cell_exponents, self.order)
        sharp = min(_SHARP[mesh.dim], self.order / _DEGREES_PER_EXPONENT)
        self.sharp_vertices = (boundary.vertex_exponents < sharp).T
        self._is_sharp = self.sharp_vertices.any(1)
        self._sharp_edges = np.zeros(mesh.edges.of_cells.shape, bool)
        if mesh.dim == 3:
            self._sharp_edges = boundary.ridge_exponents[mesh.edges.of_cells] < sharp
        self.has_sharp_edge = self._sharp_edges.any(1)
        self.is_divisible = mesh.thicknesses >= SMALLEST_CELL

    def gains(self, errors: Errors) -> np.ndarray:
        """The error that splitting each cell would remove, and that a layer would: (2, cells)."""
        singular = errors.singular * (1 - 0.25**self.exponents)
        by_splitting = errors.smooth * (1 - 0.25**self.order) + singular * ~self._is_sharp
        gains = np.array([by_splitting, singular * self._is_sharp])
        return gains * self.is_divisible

    def cut(self, errors: Errors, layered: np.ndarray, target: float) -> float:
        """The part of the radius that a layer leaves: as little as the degree resolves.

        A fixed part is as fast at loose tolerances, but at tight ones it often costs a level.
        """
        comm = self.mesh.comm
        sums = [errors.smooth.sum(), errors.singular.sum(), errors.singular @ layered]
        smooth, singular, chosen = total(comm, np.array(sums))
        if not chosen:
            return 0.5
        decay = (_LAYER_PART * target / chosen) ** (1 / self.order)
        deepest = 0.5 * (_LAYER_DECAY[self.mesh.dim] / decay) ** (1 / _DEPTH_POWER[self.mesh.dim])
        deepest = float(np.clip(deepest, _DEEPEST_CUT, 0.5))
        exponent = comm.allreduce(self.exponents[layered].min(initial=1), MPI.MIN)
        room = max((1 - _LAYER_PART) * target - smooth, _SINGULAR_PART * target)
        radius = min(room / singular, 0.5) ** (0.5 / exponent)
        steps = math.ceil(math.log(radius) / math.log(deepest))
        cut = math.floor(round(_CUTS * radius ** (1 / steps), 6)) / _CUTS
        return min(cut, 0.5)

    def refined(
        self, split: np.ndarray, layered: np.ndarray, cut: float
    ) -> tuple[Mesh, np.ndarray, np.ndarray]:
        """Return the new mesh, the parents, and flags for the old cells that got a layer.

        For a layer, only the edges that leave the ridge are cut. A mode varies slowly along an
        edge, so the cells there may grow slender.
        """
        mesh, sharp = self.mesh, self.sharp_vertices
        too_long = self._sharp_edges & (mesh.edge_lengths > _LONGEST_RIDGE * mesh.thicknesses).T
        too_long &= (layered & (mesh.aspect_ratios < _WITHOUT_LAYERS))[:, None]
        if mesh.comm.allreduce(too_long.any(), MPI.LOR):
            return *halve_edges(mesh, too_long), np.zeros(len(mesh), bool)
        # A cell that needs both gets its layer first, which leaves fewer cells to split.
        chosen = mesh.nodes.any(sharp & layered[:, None])[mesh.nodes.of_cells]
        split = split & ~chosen.any(1)
        at_tail, at_head = np.moveaxis(chosen[:, simplex.subsimplices(mesh.dim, 1)], 2, 0)
        radial = (at_tail | at_head) & ~self._sharp_edges
        too_slender = layered & (mesh.aspect_ratios > _MOST_SLENDER)
        long = (mesh.edge_lengths >= _LONG * mesh.diameters).T
        whole = split[:, None] & long | too_slender[:, None] & self._sharp_edges
        if mesh.dim == 3:
            stretched = (mesh.aspect_ratios > _STRETCHED)[:, None]
            radial, whole = radial | whole & stretched, whole & ~stretched
        # The place of each cut depends on the edge's ends alone, so all cells at the edge agree.
        places = 0.5 + (at_head.astype(int) - at_tail) * (0.5 - cut)
        return *halve_edges(mesh, whole, radial, places), chosen.any(1)


def _inherited(
    old: _Ridges, new: _Ridges, errors: Errors, parents: np.ndarray, cuts: np.ndarray
) -> Errors:
    """Forecast what each new cell has of its parent's errors. A parent with no layer has cut 1."""
    portion = new.mesh.determinants / old.mesh.determinants[parents]
    # Halving a cell without shortening its diameter helps less than its volume suggests.
    shrink = np.sqrt(
        portion ** (1 / new.mesh.dim) * new.mesh.diameters / old.mesh.diameters[parents]
    )
    cuts, singular = cuts[parents], errors.singular[parents]
    smooth = errors.smooth[parents] * portion * np.where(cuts < 1, 1, shrink ** (2 * new.order))

    at_ridge = (new.exponents < new.order) & (new.exponents < old.exponents[parents] + _SAME)
    # The children at the ridge divide the singular error, roughly by their lengths along it.
    kept = at_ridge * portion ** (1 / 3) * np.where(new.has_sharp_edge, _EDGE_OVER_VERTEX, 1)
    kept /= np.maximum(np.bincount(parents, kept, len(old.mesh)), 1e-300)[parents]
    radii, cells = shrink.copy(), np.flatnonzero(at_ridge & (cuts < 1))
    radii[cells] = _radii(old, new, cells, parents[cells])
    kept *= radii ** (2 * new.exponents)
    depth = np.maximum(0.5 / cuts, 1) ** _DEPTH_POWER[new.mesh.dim]
    unresolved = np.minimum(_LAYER_DECAY[new.mesh.dim] * depth, 1) ** new.order
    return Errors(smooth + singular * portion * unresolved * ~at_ridge, singular * kept)


def _radii(old: _Ridges, new: _Ridges, cells: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """How far these cells reach from their ridge, as a part of how far their parents do.

    That is measured, since an edge between two ridges is only halved however deep the layer is.
    """
    offsets = new.mesh.coordinates[:, :, cells] - old.mesh.coordinates[:, :1, parents]
    local = np.einsum("pic,ivc->vcp", old.mesh.inverse_jacobians[:, :, parents], offsets)
    # Axes: the cell's vertices v, the cells c, and the parent's vertices.
    reach = 1 - (simplex.barycentric(local) * old.sharp_vertices[parents]).max(2)
    is_off = ~new.sharp_vertices[cells].T
    radii = (reach * is_off).sum(0) / np.maximum(is_off.sum(0), 1)
    return np.where(is_off.any(0), np.clip(radii, 0, 1), 1)
