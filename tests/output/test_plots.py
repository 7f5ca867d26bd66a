"""`plot()`, the table for notebooks, the notebook itself, and contact sheets."""

import dataclasses
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import ROOT, builtin, grid, output_of, python

import stokes_afem as sa
from stokes_afem.mesh.mesh import IMAGES
from stokes_afem.output.pictures import album, contact_sheets, sampling

NOT_MARKUP = r"$\nonsense{ <script>&amp;$"


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def result():
    corners = [(10, 0), (12, 0), (12, 1), (10, 1)]
    return sa.adapt(sa.Domain.from_polygon(corners, sides={NOT_MARKUP: 1}), 4, tol=1e-3)


def new_axes(projection=None):
    return Figure().add_subplot(projection=projection)


def test_a_domain_shows_its_tags_names_as_they_are(result):
    axes = new_axes()
    assert result.spectrum.domain.plot(axes) is axes
    axes.figure.draw_without_rendering()  # as a formula, the name would fail here
    assert f"2 {NOT_MARKUP}" in [text.get_text() for text in axes.get_legend().get_texts()]
    assert axes.dataLim.extents == pytest.approx([10, 0, 12, 1])
    assert pyplot.get_fignums() == []


def test_a_mode_is_shaded_by_its_speed(result):
    mode = result.spectrum[1]
    shading = mode.plot(new_axes()).collections[0]
    corners = shading.get_coordinates()
    centres = (corners[:-1, :-1] + corners[1:, 1:])[5::40, 5::40].reshape(-1, 2) / 2
    speeds = np.linalg.norm(mode.evaluate(centres).velocity, axis=1)
    assert np.ravel(shading.get_array()[5::40, 5::40].data) == pytest.approx(speeds, abs=1e-9)


def test_a_result_plots_its_estimates_on_new_axes(result):
    axes = result.plot()
    assert axes.figure is pyplot.gcf()
    last = (result.spectrum.ndofs, result.error_estimates[0] / result.eigenvalues[0])
    assert axes.lines[0].get_xydata()[-1] == pytest.approx(last)


@pytest.mark.parametrize("projection", [pytest.param(None, marks=pytest.mark.slow), "3d"])
def test_plots_in_3d(projection):
    spectrum = sa.solve(builtin("lshape3d"))
    for shown in (spectrum.domain, spectrum[0]):
        axes = shown.plot(new_axes(projection))
        axes.figure.draw_without_rendering()
        assert max(len(collection.get_paths()) for collection in axes.collections) > 50
    # The slowest eddy turns in the plane of the L.
    assert ("on $z$ = -0.5" in axes.get_title()) == (projection is None)


def test_periodic_sides_are_part_of_a_pictures_outline():
    mesh = sa.Domain.from_arrays(*grid(2, 2)).inner
    x, y = np.rint(mesh.corners.transpose(2, 0, 1) + 1).astype(int)
    numbers = IMAGES * (2 * y + x % 2) + (x == 2)
    order = np.arange(len(mesh))[:, None], np.argsort(numbers)
    on_walls = np.abs(y.sum(1, keepdims=True) - y - 2) == 2
    channel = dataclasses.replace(
        mesh,
        vertices=numbers[order],
        corners=mesh.corners[order],
        facet_labels=(mesh.facet_labels * on_walls)[order],
        periods=((1.0, 0.0),),
    )
    assert np.count_nonzero(channel.facet_labels) == 4
    assert (sampling.outer_facets(channel) == (mesh.facet_labels > 0)[order]).all()


def test_bad_axes_are_refused(result):
    for shown in (result, result.spectrum[0], result.spectrum.domain):
        with pytest.raises(sa.InputError, match="one Matplotlib Axes, not Figure"):
            shown.plot(Figure())
        with pytest.raises(sa.InputError, match="3D axes"):
            shown.plot(new_axes("3d"))


def test_the_table_holds_the_printed_numbers_and_keeps_text_as_text(result):
    level = dataclasses.replace(result.history[-1], no_bounds_reason=NOT_MARKUP)
    shown = dataclasses.replace(result, history=(level,))
    page = ElementTree.fromstring(shown._repr_html_())
    rows = [[cell.text for cell in row] for row in page.find("table/tbody")]
    assert rows == [line.split() for line in repr(result).splitlines()[1:5]]
    assert page.find("p").text == f"No bounds: {NOT_MARKUP}."


def test_the_notebook_runs():
    notebook, names = json.loads((ROOT / "examples" / "polygon_to_pictures.ipynb").read_text()), {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["result"].stop_reason == "tolerance"
    assert names["values"].inside.all()
    assert [len(pyplot.figure(number).axes) for number in pyplot.get_fignums()] == [1, 2, 1, 1]


def test_a_contact_sheet_shows_each_modes_vorticity(result):
    solution = result.inner.solution
    (plane,) = sampling.planes(solution.stokes.mesh, 2000)
    tiles = {str(j): [plane.vorticity(solution.fields[j])] for j in range(2)}
    first, second = (
        i.get_array() for i in contact_sheets.sheet([plane], tiles, None).axes[0].images
    )
    # The first mode is one eddy, which is red if it turns anticlockwise. The second is two.
    anticlockwise = result.spectrum[0].evaluate([(11, 0.25)]).velocity[0, 0] > 0
    row, columns = len(plane.y) // 2, len(plane.x)
    is_red = [image[row, :, 0] > image[row, :, 2] for image in (first, second)]
    assert is_red[0][columns // 2] == anticlockwise
    assert is_red[1][columns // 3] != is_red[1][2 * columns // 3]


def test_every_mode_is_on_one_sheet(result, tmp_path, monkeypatch):
    monkeypatch.setattr(album, "DRAWN_SINGLY", 0)
    monkeypatch.setattr(contact_sheets, "TILES", 3)
    album.Album(tmp_path, result.inner).add_modes(result.inner.solution)
    assert sorted(path.stem for path in tmp_path.glob("mode*")) == ["modes-1-3", "modes-4-4"]
    assert imread(tmp_path / "modes-1-3.png").std() > 0.05


def test_a_sheet_of_the_users_is_not_overwritten(tmp_path):
    (tmp_path / "modes-7-36.png").touch()
    with pytest.raises(sa.InputError, match="would be overwritten"):
        sa.adapt(builtin("square"), out=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["disk", "cube"])
def test_plots_and_sheets_on_two_ranks(name, tmp_path):
    program = f"""
import stokes_afem as sa
from matplotlib.figure import Figure
result = sa.adapt(sa.domains.{name}(), 8, degree=1, max_levels=1, out={str(tmp_path)!r})
domain, mode = result.spectrum.domain, result.spectrum[0]
drawn = [result.plot(), domain.plot(), mode.plot()]
if domain.dim == 3:
    drawn.append(mode.plot(Figure().add_subplot(projection="3d")))
assert all((axes is None) == (domain.comm.rank > 0) for axes in drawn)
"""
    output_of(python("-c", program, ranks=2))
    names = sorted(path.stem for path in tmp_path.glob("mode*.png"))
    assert names == [*(f"mode-{j}" for j in range(1, 7)), "modes-7-8"]
    assert imread(tmp_path / "modes-7-8.png").std() > 0.05
