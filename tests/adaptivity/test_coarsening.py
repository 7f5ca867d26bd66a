"""When a run starts from a coarser mesh than it was given, and that it answers the same."""

import logging

import pytest
from support import exact, grid

import stokes_afem as sa
from stokes_afem.adaptivity.coarsening import coarse_terms, on_coarse_mesh
from stokes_afem.adaptivity.settings import settle

DEFAULTS = sa.adapt.__wrapped__.__kwdefaults__ | {"modes": 1}


@pytest.fixture(scope="module")
def fine():
    return sa.Domain.from_arrays(*grid(64, 64))


def settled(domain, **options):
    return settle(domain.inner, DEFAULTS | options, 1)


def test_a_fine_mesh_is_replaced_and_its_run_resumed(fine, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("stokes_afem.output.storage.folder.Folder.export", lambda *_: None)
    caplog.set_level(logging.INFO, "stokes_afem")
    rough = sa.adapt(fine, tol=1e-6, max_levels=2, out=tmp_path)
    assert rough.history[0].ncells < 50
    assert rough.spectrum.domain.ncells < fine.ncells == 8192
    closer = sa.adapt(fine, tol=1e-8, out=tmp_path, resume=True)
    assert len(closer.history) > len(rough.history)
    assert closer.eigenvalues == pytest.approx(exact("square"), rel=1e-8)
    assert caplog.text.count("8,192 cells is finer than tol needs") == 1


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 1e-6, "max_levels": 1},
        {"max_levels": 2},
        {"max_dofs": 10**6},
        {"marking": "uniform"},
        {"fraction": 0.3},
        {"degree": 1, "modes": 30},
    ],
    ids=str,
)
def test_a_mesh_that_is_asked_for_or_needed_is_kept(fine, options):
    assert coarse_terms(*settled(fine))
    assert coarse_terms(*settled(fine, **options)) is None


def test_few_cells_are_replaced_only_if_they_are_thin():
    points, cells = grid(12, 12)
    assert coarse_terms(*settled(sa.Domain.from_arrays(points, cells))) is None
    result = sa.adapt(sa.Domain.from_arrays(points**6, cells), certify=True, tol=1e-3)
    assert result.history[0].ncells < 50
    assert result.lower_bounds < exact("square") < result.upper_bounds


def test_planes_and_periods_hold_on_the_new_mesh():
    """Half of a channel of width 2 has the permeability 2² / 12."""
    domain = sa.Domain.from_arrays(*grid(64, 64), periodic="x")
    result = sa.permeability(domain, symmetry="y=max")
    assert result.history[0].ncells < 50
    assert result.permeability[0, 0] == pytest.approx(1 / 3, rel=1e-6)
    assert result.cell_volume == pytest.approx(1)


@pytest.mark.parametrize(
    ("corners", "cause"),
    [
        ([(0, 0), (1, 0), (1, 1.00001), (0, 1)], "volume"),
        ([(0, 0), (2, 0), (2, 0.5), (0, 0.5)], "area"),
    ],
)
def test_a_mesh_of_another_domain_is_refused(fine, corners, cause):
    stokes, settings = settled(fine)
    other = sa.Domain.from_arrays(corners, [(0, 1, 2), (0, 2, 3)])
    with pytest.raises(sa.InputError, match=cause):
        on_coarse_mesh(stokes, other.inner, coarse_terms(stokes, settings), is_fitted=False)


def test_the_given_mesh_is_kept_if_meshing_fails(monkeypatch):
    def fail(*_):
        raise RuntimeError("no cells")

    monkeypatch.setattr("stokes_afem.input.coarsening.filling.fill", fail)
    points, cells = grid(8, 8)
    domain = sa.Domain.from_arrays(points**6, cells)
    assert coarse_terms(*settled(domain, tol=1e-3))
    assert sa.adapt(domain, tol=1e-3).history[0].ncells == domain.ncells
