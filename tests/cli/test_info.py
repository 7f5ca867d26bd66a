"""`info`: the measures of each tag, as text, as JSON and as a picture."""

import json
import math

import numpy as np
import pytest
from matplotlib.image import imread
from numpy import pi
from support import DATA, ROOT, command, output_of

from stokes_afem.cli import main

INPUTS = DATA / "inputs"
PIPE = str(INPUTS / "shell_only.step")


def info(capsys, *arguments):
    assert main(["info", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_faces_of_a_pipe(capsys):
    facts = info(capsys, PIPE, "--scale", 0.2)
    assert (facts["dimension"], facts["pieces"], facts["untagged"]) == (3, 1, None)
    assert facts["volume"] == pytest.approx(4 * pi, rel=1e-4)
    side, top, bottom = facts["tags"]
    assert [tag["area"] for tag in facts["tags"]] == pytest.approx([8 * pi, pi, pi], rel=1e-4)
    assert side["centre"] + top["centre"] == pytest.approx([0, 0, 2, 0, 0, 4], abs=1e-4)
    assert side["normal"] is None
    assert top["normal"] + bottom["normal"] == pytest.approx([0, 0, 1, 0, 0, -1], abs=1e-9)


def test_parallel_steps_and_the_two_faces_of_a_baffle_have_no_normal(capsys, tmp_path):
    boxes = (
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {2, 0, 0, 1, 2};'
    )
    (tmp_path / "a.geo").write_text(
        boxes + "Physical Curve(1) = {1, 5}; Physical Curve(2) = {3, 7};"
    )
    facts = info(capsys, tmp_path / "a.geo")
    assert [tag["normal"] for tag in facts["tags"]] == [[0, -1], None]
    assert facts["untagged"]["area"] == pytest.approx(6)
    (walls,) = info(capsys, INPUTS / "baffle_numbered.geo", "--wall", 1)["tags"]
    assert (walls["area"], walls["normal"]) == (pytest.approx(7.6), None)


def test_text(capsys):
    assert main(["info", "square", "--scale", "2"]) == 0
    assert "facets, length 2, centre (2, 1), normal (1, 0)" in capsys.readouterr().out
    assert main(["info", str(INPUTS / "fluid_solid.geo"), "--region", "fluid"]) == 0
    text = capsys.readouterr().out
    assert "1 (fluid), 2 (solid)" in text
    assert f"length {2 * math.pi * 0.3:.5f}, centre (1, 0.5)\n" in text


@pytest.mark.parametrize(
    "domain",
    [ROOT / "meshes" / "cylinder_channel.geo", pytest.param("cube", marks=pytest.mark.slow)],
)
def test_a_picture_has_a_colour_for_each_tag(capsys, tmp_path, domain):
    tags = info(capsys, domain, "--picture", tmp_path / "tags.png")["tags"]
    pixels = imread(tmp_path / "tags.png")[..., :3].reshape(-1, 3)
    pixels = pixels[np.ptp(pixels, axis=1) > 0.15]
    hues = (pixels - pixels.min(axis=1, keepdims=True)) / np.ptp(pixels, axis=1, keepdims=True)
    counts = np.unique(hues.round(1), axis=0, return_counts=True)[1]
    assert (counts > 300).sum() >= len(tags) > 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--picture absent/a.png", "cannot be written"),
        ("--picture a.doc", "not supported"),
        ("--region 1", "built in"),
    ],
)
def test_refusals(capsys, arguments, cause):
    assert main(["info", "square", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_two_ranks_agree_with_one(capsys, tmp_path):
    arguments = [INPUTS / "fluid_solid.geo", "--region", "fluid", "--picture", tmp_path / "a.png"]
    shared = json.loads(output_of(command("info", *arguments, "--json", ranks=2)))
    assert (tmp_path / "a.png").exists()
    alone = info(capsys, *arguments[:3])
    for key in ("area", "centre"):
        assert np.allclose(*([tag[key] for tag in facts["tags"]] for facts in (shared, alone)))
