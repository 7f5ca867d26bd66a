"""Curved walls under layers of thin cells."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from input_files import write
from input_measures import facet_samples, largest_jump, volume
from numpy import pi
from support import as_given

import stokes_afem as sa
from stokes_afem.cli import main
from stokes_afem.errors import InputError
from stokes_afem.input import describe_file
from stokes_afem.input.cad import curving

DATA = Path(__file__).parents[1] / "data" / "geometry"
ANNULUS = (DATA / "annulus_wall_layers.geo").read_text()
FOIL = (DATA / "layered_foil.geo").read_text()
CYLINDER = """
SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -1, 0, 2, 2}; Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
wall[] = Curve In BoundingBox{-0.6, -0.6, -1, 0.6, 0.6, 1};
MeshSize{:} = 0.7; MeshSize{PointsOf{Curve{wall[]};}} = 0.25;
Field[1] = BoundaryLayer; Field[1].CurvesList = {wall[]}; Field[1].Quads = 1;
Field[1].Size = 1e-3; Field[1].Ratio = 3; Field[1].Thickness = 0.1; BoundaryLayer Field = 1;
"""


def annulus(outer, around, across, growth, extrusion=None):
    sizes = f"a = 1; b = {outer}; around = {around}; across = {across}; growth = {growth};"
    plane = re.sub(r"a = 1;.*", sizes, ANNULUS).partition("Extrude")[0]
    return plane + (f"Extrude {extrusion} {{Surface{{1:4}}; Layers{{2}};}}" if extrusion else "")


SLOW = pytest.mark.slow
LAYERED = [
    pytest.param(annulus(1.5, 3, 14, 2), 1.25 * pi, id="a thousand times thinner than the bend"),
    pytest.param(annulus(1.01, 3, 9, 1), 0.0201 * pi, id="a gap of layers"),
    pytest.param(CYLINDER, 4 - pi / 4, id="field"),
    pytest.param(annulus(1.5, 3, 4, 6, "{0.4, 0.2, 1}"), 1.25 * pi, id="slanted", marks=SLOW),
    pytest.param(
        CYLINDER + "Extrude{0, 0, 1}{Surface{3}; Layers{2}; Recombine;}",
        4 - pi / 4,
        id="extruded field",
        marks=SLOW,
    ),
    pytest.param(
        annulus(1.5, 4, 6, 3, "{{0, 1, 0}, {4, 0, 0}, Pi/4}"), 1.25 * pi**2, id="bend", marks=SLOW
    ),
]


@pytest.mark.parametrize(("text", "size"), LAYERED)
def test_layers_bend_with_their_wall(tmp_path, text, size):
    mesh = describe_file(write(tmp_path, "a.geo", text))
    is_plane = mesh.points.shape[1] == 2
    # An inverted part of a cell would count twice in the volume.
    assert volume(mesh) == pytest.approx(size, rel=1e-10 if is_plane else 1e-5)
    assert mesh.curved.deviation < (1e-10 if is_plane else 1e-4)
    assert (largest_jump(mesh) < 1e-14, mesh.warnings) == (True, ())


@pytest.mark.parametrize(
    "name", [pytest.param("annulus_wall_layers", marks=SLOW), "annulus_wall_layers_coarse"]
)
def test_an_annular_duct_keeps_its_cells_and_its_boundary(name):
    mesh = describe_file(DATA / f"{name}.geo")
    assert len(mesh.cells) == (1440 if "coarse" in name else 2400)
    assert volume(mesh) == pytest.approx(1.25 * pi, rel=1e-6)
    _, labels, places = facet_samples(mesh)
    x, y, z = places[labels > 0].T
    off_walls = np.abs(np.abs(np.hypot(x, y) - 1.25) - 0.25)
    assert off_walls[np.abs(np.abs(z - 0.5) - 0.5) > 1e-14].max() < mesh.curved.deviation < 1e-5


@SLOW
@pytest.mark.parametrize("name", ["annulus_wall_layers", "annulus_wall_layers_coarse"])
def test_an_annular_duct_has_its_permeability(name):
    cell = sa.permeability(as_given(sa.Domain.from_file(DATA / f"{name}.geo", periodic="z")))
    flow_rate = pi / 8 * (1.5**4 - 1 - 1.25**2 / np.log(1.5))
    assert cell.permeability[2, 2] == pytest.approx(flow_rate / 9, rel=1e-3)
    assert cell.porosity == pytest.approx(1.25 * pi / 9, rel=1e-6)


@SLOW
def test_a_layered_foil_meets_the_tolerance(tmp_path):
    result = sa.adapt(sa.Domain.from_file(DATA / "layered_foil.geo"), tol=1e-6)
    bare = write(tmp_path, "a.geo", FOIL.partition("Transfinite")[0])
    assert result.stop_reason == "tolerance"
    expected = sa.adapt(sa.Domain.from_file(bare), tol=1e-7).eigenvalues
    assert result.eigenvalues == pytest.approx(expected, rel=1e-6)


@SLOW
def test_node_counts_give_way_where_the_layers_cannot_follow_the_wall(tmp_path):
    mesh = describe_file(write(tmp_path, "a.geo", FOIL.replace("Size = 0.004", "Size = 1e-4")))
    assert (mesh.curved.deviation < 1e-9, mesh.warnings) == (True, ())


@SLOW
def test_a_wall_that_stays_straight_is_called_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(curving, "bent_layers", lambda walls, fit, *_: fit)
    file = str(write(tmp_path, "a.geo", annulus(1.5, 12, 12, 2)))
    assert main(["info", file, "--json"]) == 0
    printed = capsys.readouterr()
    facts = json.loads(printed.out)
    assert "stays straight" in printed.err
    assert facts["straightened_cells"] == 48
    assert 1 - np.cos(pi / 48) <= facts["wall_deviation"] < 1e-2
    assert main(["info", file]) == 0
    assert re.search(r"walls +left straight in 48 ", capsys.readouterr().out)

    with pytest.raises(InputError, match="inverted cells"):
        describe_file(write(tmp_path, "a.geo", annulus(1.5, 3, 12, 2)))
