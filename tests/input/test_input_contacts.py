"""Walls that touch, and walls that are asked to be close only in places."""

from pathlib import Path

import numpy as np
import pytest
from input_files import write
from input_measures import facet_samples, largest_jump, volume
from numpy import pi

from stokes_afem.input import describe_file
from stokes_afem.input.shaping.options import Shaping

DATA = Path(__file__).parents[1] / "data" / "geometry"
SLOW = pytest.mark.slow
OCC = 'SetFactory("OpenCASCADE");\n'
CUT = "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"
BOX = OCC + "Box(1) = {0, 0, 0, 1, 1, 1};"
DISKS = OCC + "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0.5, 0, 0, 0.5};"
CYLINDERS = OCC + "Cylinder(1) = {0, 0, 0, 0, 0, 1, 1}; Cylinder(2) = {0.3, 0.4, 0, 0, 0, 1, 0.5};"
TOUCHING = [
    pytest.param(DISKS + CUT.replace("Volume", "Surface"), "", 0.75 * pi, 200, id="disks"),
    pytest.param((DATA / "touching_balls.geo").read_text(), "xyz", 1 - pi / 6, 200, id="cubic"),
    pytest.param(
        BOX + "Sphere(2) = {.5, .3, .5, .3};" + CUT, "xz", 1 - 0.036 * pi, 300, id="floor"
    ),
    pytest.param(CYLINDERS + CUT, "", 0.75 * pi, 500, id="along a line", marks=SLOW),
    pytest.param(
        (DATA / "fcc_touching.geo").read_text(), "xyz", 1 - pi / 18**0.5, 1500, id="fcc", marks=SLOW
    ),
]


@pytest.mark.parametrize(("text", "axes", "size", "most_cells"), TOUCHING)
def test_few_cells_follow_walls_up_to_their_contact(tmp_path, text, axes, size, most_cells):
    mesh = describe_file(write(tmp_path, "a.geo", text), Shaping.checked(periodic=list(axes)))
    tolerance = {2: 1e-11, 3: 2e-5}[mesh.points.shape[1]]
    assert len(mesh.cells) <= most_cells
    assert volume(mesh) == pytest.approx(size, rel=tolerance)
    assert mesh.curved.deviation < tolerance
    assert largest_jump(mesh) < 1e-14


@SLOW
def test_overlapping_balls_with_tiny_arcs_have_matching_sides():
    mesh = describe_file(DATA / "ball_pack.geo", Shaping.checked(periodic=list("xyz")))
    assert len(mesh.cells) < 9000
    assert volume(mesh) == pytest.approx(0.719512, rel=2e-5)  # by OpenCASCADE's own quadrature


@SLOW
def test_the_narrow_fillets_of_a_swept_tube_stay_curved():
    mesh = describe_file(DATA / "swept_tube.geo")
    # The chord of half a fillet lies 1.5e-3 from it.
    assert mesh.curved.deviation < 5e-4


def test_walls_come_closer_only_where_they_are_weighted(tmp_path):
    mesh = describe_file(write(tmp_path, "a.geo", OCC + "Sphere(1) = {0, 0, 0, 1};"))
    closer = mesh.remesh(lambda points: 1e7 * (points[:, 0] > 0.8))

    def distances(mesh):
        _, labels, places = facet_samples(mesh)
        places = places[labels > 0].reshape(-1, 3)
        misses = np.abs(np.linalg.norm(places, axis=1) - 1)
        return misses[places[:, 0] > 0.9].mean(), misses[places[:, 0] < -0.5].mean()

    # The weighted cap has an area of 0.4 π.
    assert distances(closer)[0] < 1 / (1e7 * 0.4 * pi) < distances(mesh)[0]
    assert len(closer.cells) < 400
