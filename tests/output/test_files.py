"""What `out` writes, and reading it back."""

import csv
import errno
import json
import shutil

import numpy as np
import pytest
from matplotlib.image import imread
from support import DATA, PAPER, builtin, exact
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

import stokes_afem as sa
from stokes_afem.output import paraview
from stokes_afem.output.exports import write_modes
from stokes_afem.output.storage.folder import Folder
from stokes_afem.output.storage.kinds import SOLVE


@pytest.fixture
def no_exports(monkeypatch):
    monkeypatch.setattr(Folder, "export", lambda *_: None)


def read_grid(path):
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def as_vtk_interpolates(grid, name, place):
    """A point inside every cell, and the field there, by VTK's own shape functions."""
    data, points, values = vtk_to_numpy(grid.GetPointData().GetArray(name)), [], []
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        point, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), place, point, weights)
        points.append(point)
        values.append(weights @ data[[cell.GetPointId(i) for i in range(len(weights))]])
    return np.array(points), np.array(values)


@pytest.mark.parametrize(
    ("name", "degree"),
    [("lshape", 0), ("lshape", 6), ("disk", 7), ("cube", 0), ("cube", 2), ("cube", 4)],
)
def test_vtk_reads_the_modes_faithfully(tmp_path, name, degree):
    spectrum = sa.solve(builtin(name), 2, degree=degree, viscosity=2.0)
    write_modes(tmp_path, spectrum.inner)
    grid, n = read_grid(tmp_path / "modes.pvtu"), spectrum.domain.dim
    place = [0.21, 0.33, 0.12 * (n == 3)]
    points, velocity = as_vtk_interpolates(grid, "velocity_2", place)
    expected = spectrum[1].evaluate(points)
    assert velocity[:, :n] == pytest.approx(expected.velocity, abs=1e-9)
    assert as_vtk_interpolates(grid, "pressure_2", place)[1] == pytest.approx(
        expected.pressure, abs=1e-8
    )
    stress = spectrum[1].pseudostress.eval(points, np.arange(len(points))).reshape(-1, n, n)
    written = as_vtk_interpolates(grid, "pseudostress_2", place)[1].reshape(-1, 3, 3)
    assert written[:, :n, :n] == pytest.approx(stress, abs=1e-7)
    indicators = vtk_to_numpy(grid.GetCellData().GetArray("indicator_squared"))
    assert indicators == pytest.approx(sa.estimate(spectrum).squared)


def test_vtk_reads_the_boundary_tags(tmp_path):
    paraview.write_boundary(tmp_path, sa.solve(sa.refine(builtin("cube")), open="top").inner.stokes)
    grid = read_grid(tmp_path / "boundary.pvtu")
    heights = vtk_to_numpy(grid.GetPoints().GetData())[:, 2].reshape(-1, 3).mean(1)
    tags, opened, named = (
        vtk_to_numpy(grid.GetCellData().GetArray(k)) for k in ("tag", "open", "in_top")
    )
    assert np.bincount(tags).tolist() == [0] + [32] * 6
    for flags in (tags == 6, opened, named):
        assert (flags == (heights > 0.999)).all()


@pytest.mark.parametrize("name", ["square", "disk", "cube", "ball"])
def test_the_boundary_faces_outward(tmp_path, name):
    paraview.write_boundary(tmp_path, sa.solve(builtin(name)).inner.stokes)
    grid = read_grid(tmp_path / "boundary.pvtu")
    n = builtin(name).dim
    points = vtk_to_numpy(grid.GetPoints().GetData())[:, :n]
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(
        grid.GetNumberOfCells(), -1
    )
    # These domains are convex, so their centres lie behind all their facets.
    assert (np.linalg.det(points[nodes[:, :n]] - points.mean(axis=0)) > 0).all()
    if name in ("disk", "ball"):  # A node next to a corner is next to it in VTK's order too.
        distances = np.linalg.norm(points[nodes[:, [n]]] - points[nodes[:, :n]], axis=2)
        assert (distances.argmin(axis=1) == 0).all()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("disk", {"modes": 2}),
        pytest.param("cube", {"max_levels": 2, **PAPER}, marks=pytest.mark.slow),
    ],
)
def test_a_stored_run_comes_back_whole(tmp_path, name, options):
    result = sa.adapt(builtin(name), out=tmp_path, viscosity=3.0, **options)
    loaded = sa.load(tmp_path)
    assert (loaded.stop_reason, loaded.settings, repr(loaded)) == (
        result.stop_reason,
        result.settings,
        repr(result),
    )
    assert list(map(repr, loaded.history)) == list(map(repr, result.history))
    points = np.random.default_rng(0).uniform(0, 0.7, (30, result.spectrum.domain.dim))
    for stored, computed in zip(loaded.spectrum, result.spectrum, strict=True):
        assert (stored.evaluate(points).pressure == computed.evaluate(points).pressure).all()
    assert loaded.spectrum.domain.tags == result.spectrum.domain.tags

    rows = list(csv.DictReader((tmp_path / "history.csv").read_text().splitlines()))
    assert [float(row["eigenvalue_1"]) for row in rows] == [
        x.eigenvalues[0] for x in result.history
    ]
    assert json.loads((tmp_path / "history.json").read_text())["versions"]["petsc"]
    for picture in ("convergence", "mesh", "mode-1"):
        assert imread(tmp_path / f"{picture}.png").std() > 0.05


def test_format_3_opens(tmp_path, no_exports):
    """Never write this folder again. The values are those that it was written with."""
    stored = sa.load(DATA / "run-format-3")
    assert stored.eigenvalues.tolist() == [42.01433772298891, 55.796991320882285]
    velocity = stored.spectrum[0].evaluate([0.3, 0.4]).velocity[0]
    assert velocity == pytest.approx([0.4939181527500615, -1.246305685550158], rel=1e-12)
    assert stored.history[0].solver == "direct"
    assert min(stored.spectrum.inner.algebraic_errors) > 0

    folder = shutil.copytree(DATA / "run-format-3", tmp_path / "run")
    domain = sa.Domain.from_polygon([(0, 0), (1.5, 0), (1, 1), (0, 1)])
    resumed = sa.adapt(domain, 2, degree=0, max_levels=2, out=folder, resume=True)
    assert [level.solver for level in resumed.history] == ["direct", "direct"]


def test_format_2_still_opens(tmp_path, no_exports):
    """Never write this folder again either. It is curved, periodic, and has sliding walls."""
    stored = sa.load(DATA / "run-format-2")
    assert stored.eigenvalues.tolist() == [35.19314351531739]
    assert stored.history[0].solver is None
    velocity = stored.spectrum[0].evaluate([0.1, 0.2]).velocity[0]
    assert velocity == pytest.approx([-0.023354170186738805, -0.008026467304311984], rel=1e-12)
    options = {"degree": 0, "symmetry": "y=max", "slip": {"y=min": 0.1}}
    again = sa.solve(stored.spectrum.domain, **options)
    assert again.eigenvalues == pytest.approx(stored.eigenvalues, rel=1e-6)

    folder = shutil.copytree(DATA / "run-format-2", tmp_path / "run")
    domain = sa.Domain.from_file(DATA / "run-format-2.geo", periodic="x")
    assert len(sa.adapt(domain, max_levels=2, out=folder, resume=True, **options).history) == 2


def test_format_1_still_opens(tmp_path, no_exports):
    """Never write this folder again: it stands for the results that users have stored."""
    result = sa.load(DATA / "run-format-1")
    assert result.stop_reason == "max_levels"
    assert result.settings.open == (2,)
    assert result.spectrum.domain.tags[2] == "outlet"
    again = sa.solve(result.spectrum.domain, 2, degree=1, viscosity=0.5, open="outlet")
    assert result.eigenvalues == pytest.approx(again.eigenvalues, rel=1e-8)
    stored, fresh = (spectrum[1].evaluate([(0.3, 0.4)]) for spectrum in (result.spectrum, again))
    assert stored.velocity == pytest.approx(fresh.velocity, rel=1e-3)
    assert stored.pressure == pytest.approx(fresh.pressure, rel=1e-3)

    shutil.copytree(DATA / "run-format-1", tmp_path / "run")
    domain = sa.Domain.from_file(DATA / "run-format-1.msh")
    options = {
        "viscosity": 0.5,
        "open": 2,
        "max_levels": 3,
        "out": tmp_path / "run",
        "resume": True,
    }
    assert len(sa.adapt(domain, 2, **options).history) == 3


@pytest.mark.usefixtures("no_exports")
class TestResuming:
    def test_goes_on_as_if_unbroken(self, tmp_path):
        domain = builtin("tshape")
        sa.adapt(domain, max_levels=3, out=tmp_path, resume=True, **PAPER)
        resumed = sa.adapt(domain, max_levels=6, out=tmp_path, resume=True, **PAPER)
        unbroken = sa.adapt(domain, max_levels=6, **PAPER)
        assert [x.ndofs for x in resumed.history] == [x.ndofs for x in unbroken.history]
        assert resumed.eigenvalues == pytest.approx(unbroken.eigenvalues, rel=1e-10)

    def test_toward_a_tighter_tolerance_or_bounds(self, tmp_path):
        options = {"out": tmp_path, "resume": True}
        loose = sa.adapt(builtin("lshape"), tol=1e-3, **options)
        assert len(sa.adapt(builtin("lshape"), tol=1e-3, **options).history) == len(loose.history)
        tight = sa.adapt(builtin("lshape"), tol=1e-7, **options)
        assert tight.history[0].seconds == loose.history[0].seconds
        assert tight.eigenvalues == pytest.approx(exact("lshape"), rel=1e-7)
        certified = sa.adapt(builtin("lshape"), tol=1e-4, certify=True, **options)
        assert certified.lower_bounds < exact("lshape") < sa.load(tmp_path).upper_bounds

    @pytest.mark.parametrize(
        ("name", "options", "difference"),
        [
            ("lshape", {}, "domain differs"),
            ("square", {"viscosity": 2}, "viscosity is 1.0 there and 2.0 here"),
            ("square", {"modes": 2}, "modes"),
            ("square", {"degree": 1}, "degree"),
            ("square", {"open": "top"}, "open"),
            ("square", {"resume": False}, "already holds"),
        ],
    )
    def test_another_problem_is_refused(self, tmp_path, name, options, difference):
        sa.adapt(builtin("square"), max_levels=1, out=tmp_path)
        before = (tmp_path / "history.json").read_bytes()
        with pytest.raises(sa.InputError, match=difference):
            sa.adapt(builtin(name), out=tmp_path, **{"resume": True} | options)
        assert (tmp_path / "history.json").read_bytes() == before

    @pytest.mark.parametrize("failing_write", range(8, 15))
    def test_a_full_disk_leaves_a_whole_level(self, tmp_path, monkeypatch, failing_write):
        def sync(_, calls=iter(range(1000))):  # noqa: B008
            if next(calls) >= failing_write:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            patch.setattr("os.fsync", sync)
            failed = sa.adapt(builtin("lshape"), max_levels=5, out=tmp_path, **PAPER)
        assert failed.stop_reason == "write_failure"
        stored = sa.load(tmp_path)
        assert stored.stop_reason == "unfinished"
        assert stored.eigenvalues == pytest.approx(sa.solve(stored.spectrum.domain).eigenvalues)
        assert (
            len(
                sa.adapt(
                    builtin("lshape"), max_levels=5, out=tmp_path, resume=True, **PAPER
                ).history
            )
            == 5
        )

    @pytest.mark.parametrize("resume", [False, True])
    @pytest.mark.parametrize("name", ["mesh.png", "history.json", "state"])
    def test_foreign_files_are_left_alone(self, tmp_path, name, resume):
        (tmp_path / name).write_text("mine")
        with pytest.raises(sa.InputError):
            sa.adapt(builtin("square"), out=tmp_path, resume=resume)
        assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]

    def test_a_folder_that_cannot_be_used_is_reported_at_once(self, tmp_path):
        (tmp_path / "file").touch()
        with pytest.raises(sa.InputError, match="cannot write"):
            sa.adapt(builtin("square"), out=tmp_path / "file" / "run")
        with (
            Folder(tmp_path, SOLVE, builtin("square").inner, False),
            pytest.raises(sa.InputError, match="another run"),
        ):
            sa.adapt(builtin("square"), out=tmp_path)


def test_damage_and_newer_formats_are_named(tmp_path):
    with pytest.raises(sa.InputError, match="no stored run"):
        sa.load(tmp_path)
    run = shutil.copytree(DATA / "run-format-1", tmp_path / "run")
    part = next(run.glob("state/*/cells-1.npy"))
    part.write_bytes(part.read_bytes()[:-100])
    with pytest.raises(sa.InputError, match="damaged"):
        sa.load(run)
    manifest = json.loads((run / "history.json").read_text())
    (run / "history.json").write_text(json.dumps(manifest | {"format": 2}))
    with pytest.raises(sa.InputError, match="newer format"):
        sa.load(run)


def test_a_stored_run_that_lacks_curved_cells_is_refused(tmp_path, no_exports):
    sa.adapt(builtin("disk"), degree=0, max_levels=1, out=tmp_path)
    path = next(tmp_path.glob("state/*/curvature.npz"))
    with np.load(path) as stored:
        arrays = {name: rows[:-1] if rows.ndim else rows for name, rows in stored.items()}
    np.savez(path, **arrays)
    with pytest.raises(sa.InputError, match="damaged"):
        sa.load(tmp_path)
