"""A coarse triangulation of a box round an outline, cut open along the walls."""

from pathlib import Path

import numpy as np

from stokes_afem.input.cells.checks import determinants
from stokes_afem.input.cells.topology import (
    components,
    equal_pairs,
    find_rows,
    number_rows,
    ragged_range,
)
from stokes_afem.input.meshing.spacing import Division, edge_counts, refine_near_features
from stokes_afem.input.polygons.wall_graph import WallGraph


def divide_walls(graph: WallGraph, fluid_side: np.ndarray, size: float) -> Division:
    """Divide the walls in unit coordinates."""
    starts, ends = graph.unit_points[graph.walls.T]
    counts = edge_counts(np.linalg.norm(ends - starts, axis=1), size)
    # A slit opens only if it has a node between its tips.
    counts = np.maximum(counts, np.where(fluid_side == 0, 2, 1))
    walls, ranks = ragged_range(counts)
    even = Division.at(graph.unit_points, graph.walls, walls, ranks / counts[walls])
    return refine_near_features(even, graph.walls, fluid_side)


def triangulate(division: Division, size: float) -> tuple[np.ndarray, np.ndarray]:
    """A constrained triangulation: points, the division's first, and anticlockwise triangles.

    Meshing a box with the walls embedded treats holes, slits and touching rings all alike.
    """

    import gmsh

    from stokes_afem.input.meshing import gmsh_session

    def mesh(_: Path) -> tuple[np.ndarray, np.ndarray]:
        geo, count = gmsh.model.geo, len(division.points)
        gmsh_session.set_options(gmsh_session.POLYGON_OPTIONS)
        (left, bottom), (right, top) = division.points.min(0) - size, division.points.max(0) + size
        box = [(left, bottom), (right, bottom), (right, top), (left, top)]
        for number, (x, y) in enumerate([*division.points.tolist(), *box], start=1):
            geo.addPoint(x, y, 0, tag=number)
        lines = [geo.addLine(start, end) for start, end in (division.edges + 1).tolist()]
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        frame = [geo.addLine(count + 1 + i, count + 1 + (i + 1) % 4) for i in range(4)]
        surface = geo.addPlaneSurface([geo.addCurveLoop(frame)])
        geo.synchronize()
        gmsh.model.mesh.embed(1, lines, 2, surface)
        gmsh_session.grade_from_boundary(size, 2)
        gmsh.model.mesh.generate(2)
        nodes = gmsh_session.GmshNodes()
        return nodes.points[:, :2], nodes.blocks(2, surface)[0].nodes

    points, triangles = gmsh_session.run_gmsh(mesh, "the polygon cannot be meshed")
    clockwise = determinants(points[triangles]) < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    return points, triangles


def directed_edges(triangles: np.ndarray) -> np.ndarray:
    """Row 3 t + i runs from corner i of triangle t to its next corner."""
    return np.column_stack([triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()])


def next_corners(corners: np.ndarray) -> np.ndarray:
    return corners - corners % 3 + (corners + 1) % 3


def cut_open(triangles: np.ndarray, walls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each triangle's region, and each corner's vertex once nothing is joined across a wall."""
    edges = np.sort(directed_edges(triangles), axis=1)
    pairs = equal_pairs(number_rows(edges))
    pairs = pairs[find_rows(np.sort(walls, axis=1), edges[pairs[:, 0]]) < 0]
    # Neighbours run along their common edge in opposite directions.
    same_vertex = np.column_stack([pairs.ravel(), next_corners(pairs[:, ::-1].ravel())])
    return components(len(triangles), pairs // 3), components(triangles.size, same_vertex)
