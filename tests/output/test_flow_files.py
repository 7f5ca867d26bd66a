"""The results of `flow`, `stability` and `permeability`, in memory and on disk."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import grid, output_of, python
from test_files import as_vtk_interpolates, read_grid

import stokes_afem as sa
from stokes_afem.discretisation.fields import Fields
from stokes_afem.output.pictures.album import Album
from stokes_afem.output.pictures.views import View
from stokes_afem.output.storage.folder import Folder
from stokes_afem.output.storage.kinds import FLOW

POISEUILLE = {"inlet": {"x=min": 2.0}, "open": "x=max", "viscosity": 0.5}
SHEARED = {"force": (2.0, 0.0), "viscosity": 0.05, "near": -2 - 8j, "tol": 1e-3}
POINTS, PLACE = np.array([(0.4, 0.3), (2.2, 0.9)]), [0.21, 0.33, 0]


def channel(**options):
    return sa.Domain.from_arrays(*grid(3, 2, 3.0, 1.0), **options)


def poiseuille(points):
    """The velocity along the channel, and the pressure."""
    x, y = points.T[:2]
    return 12 * y * (1 - y), 12 * (3 - x)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flow")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Album, "add", lambda *_: None)
        patch.setattr(Album, "add_field", lambda *_: None)
        return folder, sa.flow(channel(), out=folder, **POISEUILLE)


def test_a_flow_and_its_stored_copy_are_poiseuilles(stored):
    loaded, (speeds, pressures) = sa.load(stored[0]), poiseuille(POINTS)
    assert (repr(loaded), loaded.settings) == (repr(stored[1]), stored[1].settings)
    for flow in (stored[1], loaded):
        values = flow.evaluate(POINTS)
        assert values.velocity == pytest.approx(np.outer(speeds, [1, 0]), abs=1e-7)
        assert values.pressure == pytest.approx(pressures)
        assert flow.boundaries["x=min"]["flow_rate"] == pytest.approx(-2)
        reynolds = flow.reynolds_number, flow.reynolds_speed, flow.reynolds_length
        assert reynolds == pytest.approx((4, 2, 1))
    nodes = loaded.pressure.function_space.tabulate_dof_coordinates()
    assert loaded.pressure.x.array == pytest.approx(poiseuille(nodes)[1], abs=1e-6)
    *_, row = csv.DictReader((stored[0] / "history.csv").read_text().splitlines())
    assert float(row["boundaries_x=min_mean_pressure"]) == pytest.approx(36)


def test_vtk_reads_the_flow(stored):
    cells = read_grid(stored[0] / "flow.pvtu")
    points, velocity = as_vtk_interpolates(cells, "velocity", PLACE)
    assert velocity[:, 0] == pytest.approx(poiseuille(points)[0])
    assert as_vtk_interpolates(cells, "pressure", PLACE)[1] == pytest.approx(poiseuille(points)[1])


@pytest.mark.parametrize(
    ("options", "difference"),
    [
        ({"inlet": {"x=min": 2.5}}, "inlet is .*2.0.* there and .*2.5.* here"),
        ({"force": "(0, x)"}, "force is None there"),
        ({"creeping": True}, "creeping is False there"),
    ],
)
def test_another_flow_is_not_resumed(stored, options, difference):
    with pytest.raises(sa.InputError, match=difference):
        sa.flow(channel(), out=stored[0], resume=True, **POISEUILLE | options)


def test_another_kind_of_run_is_not_resumed(stored):
    with pytest.raises(sa.InputError, match="a run of flow, not of solve"):
        sa.adapt(channel(), open="x=max", viscosity=0.5, out=stored[0], resume=True)


def test_a_users_picture_stops_only_a_run_that_would_overwrite_it(tmp_path, monkeypatch):
    monkeypatch.setattr(Folder, "export", lambda *_: None)
    (tmp_path / "flow.png").touch()
    with pytest.raises(sa.InputError, match="would be overwritten"):
        sa.flow(channel(), out=tmp_path, **POISEUILLE)
    assert sa.adapt(channel(), degree=0, max_levels=1, out=tmp_path).stop_reason == "max_levels"


def test_a_reader_of_eigenvalues_alone_finds_none(stored, tmp_path):
    """Releases with state formats 1 and 2 refuse a higher one, and so does this one a new kind."""
    manifest = json.loads((stored[0] / "history.json").read_text())
    assert manifest["state"]["format"] > 2
    assert "eigenvalues" not in manifest["state"]
    folder = shutil.copytree(stored[0], tmp_path / "run")
    manifest["state"]["kind"] = "transient"
    (folder / "history.json").write_text(json.dumps(manifest))
    with pytest.raises(sa.InputError, match="newer format"):
        sa.load(folder)


def test_a_flow_is_stored_with_its_own_viscosity(stored, tmp_path):
    """With `critical` it is not that of the settings, and the pressure is in proportion to it."""
    run = stored[1].inner
    other = replace(run, settings=replace(run.settings, viscosity=7.0))
    with Folder(tmp_path, FLOW, channel().inner, False) as folder:
        folder.store(other)
    assert sa.load(tmp_path).evaluate(POINTS).pressure == pytest.approx(poiseuille(POINTS)[1])


@pytest.mark.parametrize("near", ["12", (1, 2, 3), (1j, 0), True, object()])
def test_near_is_a_growth_rate_and_a_frequency(near):
    with pytest.raises(sa.InputError, match="near must be"):
        sa.stability(channel(), near=near)


def test_a_view_zooms_only_on_what_is_local():
    mesh = sa.Domain.from_arrays(*grid(40, 20, 40.0, 20.0)).inner
    centres = mesh.box.in_user_units(mesh.corners.mean(1))

    def view(speeds):
        return View.of_modes(mesh, [Fields(speeds[None, None], None)])

    local = view(np.exp(-((centres - (30, 5)) ** 2).sum(1) / 4))
    assert local.centre == pytest.approx([30, 5], abs=0.5)
    assert ((local.window[0] < (28, 3)) & (local.window[1] > (32, 7))).all()
    assert np.ptp(local.window, axis=0).max() < 12
    assert view(np.ones(len(mesh))).window is view(np.zeros(len(mesh))).window is None


def test_a_permeability_is_stored_and_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(Album, "add_field", lambda *_: None)
    monkeypatch.setattr(Album, "add_modes", lambda *_: None)
    monkeypatch.setattr(Album, "add_overview", lambda *_: None)
    options = {"modes": 1, "degree": 2, "viscosity": 4.0, "out": tmp_path, "resume": True}
    first = sa.permeability(channel(periodic="x"), max_levels=1, **options)
    loaded = sa.load(tmp_path)
    assert repr(loaded) == repr(first)
    assert loaded.at(0.1) == pytest.approx(first.at(0.1), rel=1e-12)
    resumed = sa.permeability(channel(periodic="x"), max_levels=2, **options)
    assert resumed.history[0].seconds == first.history[0].seconds
    assert resumed.permeability[0, 0] == pytest.approx(1 / 12)
    points, velocity = as_vtk_interpolates(read_grid(tmp_path / "flow.pvtu"), "velocity_1", PLACE)
    assert velocity[:, 0] == pytest.approx(points[:, 1] * (1 - points[:, 1]) / (2 * 4.0))


@pytest.mark.slow
def test_a_stability_run_is_stored_drawn_and_resumed(tmp_path, monkeypatch):
    result = sa.stability(channel(periodic="x"), out=tmp_path, **SHEARED)
    assert (result.band, result.critical_viscosity, result.settings.near) == (None, None, (-2, 8))
    assert result.eigenvalues[0] == result.modes[0].eigenvalue
    assert result.frequencies[0] > 1
    assert result.flow.evaluate([(1, 0.5)]).velocity[0, 0] == pytest.approx(5)

    # A mode of this channel is a wave along it, so that its speed depends on y alone.
    line = np.column_stack([np.linspace(0.1, 2.9, 9), np.full(9, 0.3)])
    for mode in (result.modes[0], result.adjoint_modes[0]):
        velocity = mode.evaluate(line).velocity
        assert np.linalg.norm(velocity, axis=1) == pytest.approx(np.linalg.norm(velocity[0]), 0.05)
        assert np.ptp(np.linalg.norm(velocity.real, axis=1)) > 0.05 * np.linalg.norm(velocity[0])
        assert "real part" in mode.plot(Figure().add_subplot()).get_title()

    cells = read_grid(tmp_path / "modes.pvtu")
    points, written = as_vtk_interpolates(cells, "adjoint_velocity_imag_1", PLACE)
    mode, adjoint = (x[0].evaluate(points).velocity for x in (result.modes, result.adjoint_modes))
    assert written[:, :2] == pytest.approx(adjoint.imag, abs=1e-9)
    overlap = np.linalg.norm(mode, axis=1) * np.linalg.norm(adjoint, axis=1)
    assert as_vtk_interpolates(cells, "overlap_1", PLACE)[1] == pytest.approx(overlap, abs=0.02)
    for name in ("convergence", "mesh", "flow", "spectrum", "mode-1", "adjoint-1", "overlap-1"):
        assert imread(tmp_path / f"{name}.png").std() > 0.05

    script = f"""
import stokes_afem as sa
loaded = sa.load({str(tmp_path)!r})
value = loaded.modes[0].evaluate([(0.4, 0.3)]).velocity[0, 1]
if loaded.flow.domain.comm.rank == 0:
    print(value, loaded, sep="\\n")
"""
    value, text = output_of(python("-c", script, ranks=2)).split("\n", 1)
    assert complex(value) == pytest.approx(result.modes[0].evaluate(POINTS).velocity[0, 1])
    assert text.strip() == repr(result)

    monkeypatch.setattr(Folder, "export", lambda *_: None)
    options = SHEARED | {"out": tmp_path, "resume": True}
    for change in ({"near": None}, {"critical": True}):
        with pytest.raises(sa.InputError, match=f"{next(iter(change))} is"):
            sa.stability(channel(periodic="x"), **options | change)
    finer = sa.stability(channel(periodic="x"), **options | {"tol": 1e-7})
    assert finer.history[0].seconds == result.history[0].seconds
    assert abs(finer.eigenvalues - result.eigenvalues) < result.error_estimates
