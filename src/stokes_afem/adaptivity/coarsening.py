"""Starting from a coarse mesh of the same domain, when the given one is far finer than needed."""

import numpy as np

from stokes_afem.adaptivity.degrees import HIGHEST
from stokes_afem.adaptivity.settings import Settings
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.estimation import waves
from stokes_afem.input.coarsening.describe import EXACT, Terms
from stokes_afem.input.limits import MAX_MESHING_SECONDS
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.parallel import total

_WORTHWHILE_SIZE, _USUAL_DEGREE = 60_000, 2
"""A run is cheap if its mesh has a lower N, at the user's degree or else at this one. It then takes
about a second, and meshing anew would take a fifth of that."""
_LEAST_GAIN = 2
"""A new mesh must have this many times fewer cells, with slender ones counted by their cost."""
_BENIGN_ASPECT_RATIO = 8
"""A more slender cell counts in proportion. Layers keep their shape when they are refined, so an
airfoil in wall layers takes eleven levels and eight times as long, against two levels without."""
_LEAST_PATIENCE, _CELLS_PER_SECOND = 30, 2000
"""Gmsh is taken to hang after these seconds, and one more for so many given cells. That is ten
times what it needs, so that a busy machine makes the same choice."""
_FLATTENING_PART = 0.25
"""Flattening walls that a file has rounded may change the volume by this part of the tolerance."""
_SINGLE_PRECISION = 1e-5
"""Whatever the tolerance, rounded coordinates do not explain a larger relative change."""
_SAME_GEOMETRY = 1e-3
"""Two meshes of one geometry differ by less than this. How far their walls are from it is part of
the error estimate."""
_HIGHEST_QUADRATURE = 12
"""A rule of this degree measures the coarsest curved facet far more closely than that."""


def coarse_terms(stokes: DiscreteStokes, settings: Settings) -> Terms | None:
    """What a coarse mesh has to meet, or None if the run is to keep its own. Collective."""
    if settings.tol is None or settings.marking or settings.max_levels == 1:
        return None
    mesh, degree = stokes.mesh, settings.degree
    slenderness = _slenderness(mesh)
    ndofs = stokes.of_degree(_USUAL_DEGREE if degree is None else degree).ndofs
    if ndofs * slenderness < _WORTHWHILE_SIZE:
        return None
    # The mesh is not too fine if the modes' waves alone need about as many cells.
    cheaper = mesh.cell_count * slenderness / _LEAST_GAIN
    wavenumber_squared = waves.wavenumber_squared(mesh, max(settings.modes, 1))
    phase = waves.phase_squared(mesh.volume / cheaper, mesh.dim, wavenumber_squared)
    if waves.wave_error(phase, HIGHEST[mesh.dim] if degree is None else degree) > settings.tol:
        return None
    # Bounds have to hold for the very domain that was given.
    precision = EXACT if settings.certify else max(settings.tol, EXACT)
    seconds = min(_LEAST_PATIENCE + mesh.cell_count // _CELLS_PER_SECOND, MAX_MESHING_SECONDS)
    return Terms(min(cheaper, mesh.cell_count), precision, seconds)


def on_coarse_mesh(
    stokes: DiscreteStokes, coarse: Mesh, terms: Terms, is_fitted: bool
) -> DiscreteStokes:
    """Raises `InputError` unless the mesh is cheaper, and of the same domain. Collective.

    It `is_fitted` if it was made from a geometry, and not from the given facets.
    """
    new = stokes.on_new_mesh(coarse)
    given, coarse = stokes.mesh, new.mesh
    if coarse.cell_count * _slenderness(coarse) > terms.most_cells:
        raise InputError(f"it would still have {coarse.cell_count:,} cells")
    if (coarse.tags, coarse.piece_count) != (given.tags, given.piece_count):
        raise InputError("its tags or pieces differ")
    if not np.allclose(coarse.periods, given.periods, 0, _SINGLE_PRECISION * given.box.unit):
        raise InputError("its periods differ")
    slack = min(_FLATTENING_PART * terms.precision + EXACT, _SINGLE_PRECISION)
    slack = _SAME_GEOMETRY if is_fitted else slack
    (volume, areas), (new_volume, new_areas) = _measures(given), _measures(coarse)
    if abs(new_volume - volume) > slack * volume:
        raise InputError("its volume differs")
    # An area changes along its rim, which is longer in proportion if the area is small.
    if (np.abs(new_areas - areas) > slack * np.sqrt(areas * areas.sum())).any():
        raise InputError("the area of a tag differs")
    return new


def _slenderness(mesh: Mesh) -> float:
    """How many well-shaped cells one of its cells costs as much as, on average. Collective."""
    weights = np.maximum(mesh.aspect_ratios / _BENIGN_ASPECT_RATIO, 1)
    # The order of the sum must not change a choice.
    return round(float(mesh.comm.allreduce(weights.sum())) / mesh.cell_count, 6)


def _measures(mesh: Mesh) -> tuple[float, np.ndarray]:
    """The volume and each label's area, in the user's units. Collective."""
    n, flags = mesh.dim, (mesh.facet_labels > 0) | mesh.periodic_facets
    points, weights = simplex.quadrature(n - 1, min(n * mesh.wall_degree, _HIGHEST_QUADRATURE))
    vectors = mesh.area_vectors(points, flags) * mesh.box.unit ** (n - 1)
    # By the divergence theorem, so that only the boundary is integrated over.
    cones = np.vecdot(mesh.map_facet_points(points, flags), vectors) @ weights * mesh.box.unit / n
    areas = np.linalg.norm(vectors, axis=2) @ weights
    areas = np.bincount(mesh.facet_labels[flags], areas, len(mesh.tags.of_labels))
    sums = total(mesh.comm, np.append(cones.sum(), areas))
    return float(sums[0]), sums[1:]
