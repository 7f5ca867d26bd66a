"""Cell sizes for a model that sets none, and local refinement for any model."""

from math import factorial

import gmsh
import numpy as np

from stokes_afem.input.cad.model import Model, model_extents
from stokes_afem.input.cad.true_geometry import is_straight
from stokes_afem.input.cells.checks import determinants, facet_measures
from stokes_afem.input.cells.describe import CheckedMesh
from stokes_afem.input.description import MeshDescription
from stokes_afem.input.meshing.gmsh_session import (
    GRADING,
    SMOOTHING_STEPS,
    GmshNodes,
    grade_from_boundary,
    set_options,
)
from stokes_afem.input.meshing.spacing import Division, refine_near_features

CELLS_PER_TURN = 12
"""The number of edges per 2π of curvature. Each then spans 30°, an arc that a polynomial of
moderate degree fits almost to rounding error."""
_FEWEST_PER_TURN = {2: CELLS_PER_TURN, 3: 7}
"""The same number for a model's first mesh. It is lower in 3D, where a few large cells of a high
degree cost far less than many small ones."""
_LEAST_RELATIVE_SIZE = {2: 1e-6, 3: 3e-4}
"""The smallest cell size, as a fraction of the model's width. A floor is needed because curvature
is unbounded at the tip of a cone, and it is higher in 3D, where grading takes more cells."""
_SIZE_PRECISION = 1e-4
"""The precision to which Gmsh integrates the size along curves. Its default of 1e-9 evaluates the
size far more often than placing the nodes needs."""
_TRIAL_DIVISIONS = 3
"""The trial mesh has at least this many cells across the model, since it only measures it."""


class LocalSizes:
    """A size field: upper bounds on the cell size at some points, which grow with distance."""

    def __init__(self) -> None:
        self._requests = np.zeros((6, 0))
        """The rows are a centre's three coordinates, the size, the radius and the grading."""

    def add(
        self, centres: np.ndarray, sizes: np.ndarray, reach: float = 0.5, grading: float = GRADING
    ) -> None:
        """Request each size in a ball round its centre, whose radius is `reach` times the size."""
        if len(sizes) == 0:
            return
        # Most periodic images are too far from the model to matter.
        box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
        outside = np.linalg.norm(centres - centres.clip(*box), axis=1) - reach * sizes
        kept = sizes + grading * outside < gmsh.option.getNumber("Mesh.MeshSizeMax")
        requests = np.vstack([centres.T, sizes, reach * sizes, np.full(len(sizes), grading)])
        self._requests = np.hstack([self._requests, requests[:, kept]])
        gmsh.model.mesh.setSizeCallback(self._size)
        least = min(gmsh.option.getNumber("Mesh.MeshSizeMin"), sizes.min())
        set_options({"Mesh.LcIntegrationPrecision": _SIZE_PRECISION, "Mesh.MeshSizeMin": least})

    def _size(self, _n: int, _entity: int, x: float, y: float, z: float, size: float) -> float:
        offsets = self._requests[:3] - [[x], [y], [z]]
        sizes, radii, gradings = self._requests[3:]
        distances = np.sqrt(np.einsum("ij,ij->j", offsets, offsets)) - radii
        return float((sizes + gradings * np.maximum(distances, 0)).min(initial=size))


def least_size(model: Model) -> float:
    return _LEAST_RELATIVE_SIZE[model.dimension] * model_extents().max()


def set_trial_sizes(model: Model) -> None:
    """Set the sizes of a trial mesh, which is just fine enough to measure the domain."""
    set_options(
        {
            "Mesh.MeshSizeFromCurvature": _FEWEST_PER_TURN[model.dimension],
            "Mesh.MeshSizeFromPoints": 0,
            "Mesh.LcIntegrationPrecision": _SIZE_PRECISION,
            "Mesh.Smoothing": SMOOTHING_STEPS,
            "Mesh.MeshSizeMin": least_size(model),
        }
    )
    grade_from_boundary(model_extents().max() / _TRIAL_DIVISIONS, model.dimension)


def measures(mesh: MeshDescription) -> tuple[float, float]:
    """The volume and the boundary area of the mesh of straight cells."""
    n = mesh.points.shape[1]
    volume = np.abs(determinants(mesh.points[mesh.cells])).sum() / factorial(n)
    return volume, facet_measures(mesh.points[mesh.boundary]).sum() / factorial(n - 1)


def feature_sizes(
    model: Model, trial: CheckedMesh, nodes: GmshNodes, size: float
) -> tuple[np.ndarray, np.ndarray]:
    """Centres and sizes of the edges that short curves and narrow gaps call for."""
    mesh = trial.description
    if model.dimension == 2:
        rows = np.flatnonzero(mesh.facet_labels.ravel() > 0)
        edges = trial.nodes[mesh.boundary]
        points = nodes.points @ trial.frame.axes
        apexes = trial.nodes[mesh.cells.ravel()[rows]]
        fluid_side = np.sign(determinants(points[np.column_stack([edges, apexes])]))
    else:
        # A short line is a thin part of the design. A short arc is mostly an accident, where a
        # seam or a third surface cuts an intersection, and costs less as a few slender cells.
        lines = [c for _, c in gmsh.model.getEntities(1) if is_straight(1, c)]
        blocks = [block.corners for line in lines for block in nodes.blocks(1, line)]
        edges = np.concatenate([np.zeros((0, 2), int), *blocks])
        edges = edges[edges[:, 0] != edges[:, 1]]
        points, fluid_side = nodes.points, None
    used, edges = np.unique(edges, return_inverse=True)
    edges = edges.reshape(-1, 2)
    division = Division(points[used], edges, np.arange(len(edges)))
    division = refine_near_features(division, edges, fluid_side)

    ends = division.points[division.edges]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    wanted = (np.bincount(division.walls)[division.walls] > 1) & (lengths < size)
    centres = ends[wanted].mean(axis=1)
    if model.dimension == 2:
        anchor = used[0]
        centres = nodes.points[anchor] + (centres - points[anchor]) @ trial.frame.axes.T
    return centres, lengths[wanted]
