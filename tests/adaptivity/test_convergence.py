"""Rates and constants, against the eigenvalues in `data/eigenvalues.json`.

The paper's constants are its tables' errors against those same limits, times N^(2/n).
"""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT, builtin, command, exact, output_of, slope

import stokes_afem as sa

slow = pytest.mark.slow
PAPER_TSHAPE = {"reduced": 7580, "full": 10760}
"""These are at N = 340,000."""
PAPER_LSHAPE3D = {"reduced": 2210, "full": 2520}
"""These are at N = 670,000."""


def papers_loop(domain, formulation, limit, solver="auto", ranks=1):
    options = f"--degree 0 --marking maximum --formulation {formulation} --solver {solver} {limit}"
    # Two ranks that share their cores with another test can take six times as long as alone.
    process = command("solve", domain, *options.split(), "--json", ranks=ranks, timeout=900)
    printed = output_of(process)
    history = [SimpleNamespace(**level) for level in json.loads(printed)["levels"]]
    assert {level.solver == "monolithic" for level in history} == {solver == "monolithic"}
    return history


def constant(level, limit, dim):
    return (limit - level.eigenvalues[0]) * level.ndofs ** (2 / dim)


def effectivities(history, limit):
    return np.array([abs(limit - x.eigenvalues[0]) / x.estimator_squared for x in history])


@pytest.mark.parametrize(
    ("formulation", "solver", "ranks"),
    [
        ("full", "auto", 2),
        pytest.param("reduced", "auto", 1, marks=slow),
        pytest.param("reduced", "monolithic", 1, marks=slow),
        pytest.param("full", "monolithic", 2, marks=slow),
    ],
)
def test_the_tshape_converges_at_least_as_well_as_in_the_paper(formulation, solver, ranks):
    limit = exact("tshape")[0]
    history = papers_loop("tshape", formulation, "--max-dofs 450000", solver, ranks)
    assert slope(history, limit, 8) == pytest.approx(-1, abs=0.08)
    assert history[-1].ndofs > 280_000
    assert constant(history[-1], limit, 2) < PAPER_TSHAPE[formulation]
    steady = effectivities(history[-8:], limit)
    assert steady.max() < 1.35 * steady.min()
    # The paper's tables have twice this, as if they counted each interior facet once.
    assert steady[-1] == pytest.approx(0.025, rel=0.25)


@slow
@pytest.mark.parametrize(
    ("formulation", "solver", "ranks", "levels"),
    [
        ("reduced", "auto", 1, 6),
        ("full", "auto", 1, 6),
        ("reduced", "auto", 2, 7),
        ("full", "auto", 2, 7),
        ("reduced", "monolithic", 2, 6),
    ],
)
def test_the_3d_lshape_converges_at_least_as_well_as_in_the_paper(
    formulation, solver, ranks, levels
):
    """The paper's N lies between levels 6 and 7. The built-in mesh is one that bisects well."""
    limit = exact("lshape3d")[0]
    history = papers_loop("lshape3d", formulation, f"--max-levels {levels}", solver, ranks)
    assert slope(history[2:], limit) == pytest.approx(-2 / 3, abs=0.1)
    assert (history[-1].ndofs > 670_000) == (levels == 7)
    assert constant(history[-1], limit, 3) < PAPER_LSHAPE3D[formulation]
    steady = effectivities(history[-4:], limit)
    assert steady.max() < 1.35 * steady.min()


@slow
@pytest.mark.parametrize(("formulation", "ratio"), [("reduced", 1.10), ("full", 0.95)])
def test_an_unstructured_3d_mesh_keeps_its_distance_from_the_paper(formulation, ratio):
    """The ratios are those of docs/paper.md, so the reduced form may be a tenth worse."""
    limit = exact("lshape3d")[0]
    history = papers_loop(ROOT / "meshes" / "lshape3d.msh", formulation, "--max-dofs 1200000")
    large = [level for level in history if level.ndofs > 300_000]
    assert large[-1].ndofs > 600_000
    assert max(constant(level, limit, 3) for level in large) < ratio * PAPER_LSHAPE3D[formulation]
    assert slope(history[2:], limit) == pytest.approx(-2 / 3, abs=0.1)


def test_uniform_refinement_is_clearly_worse_at_a_corner():
    uniform, adaptive = (
        sa.adapt(builtin("lshape"), degree=0, marking=marking, max_dofs=100_000).history
        for marking in ("uniform", "doerfler")
    )
    assert -0.75 < slope(uniform, exact("lshape")[0], 3) < -0.5
    assert slope(adaptive, exact("lshape")[0], 6) == pytest.approx(-1, abs=0.1)


@pytest.mark.parametrize(("degree", "size"), [(1, 80_000), (2, 80_000), (3, 70_000)])
def test_higher_degrees_keep_the_optimal_rate(degree, size):
    history = sa.adapt(builtin("lshape"), degree=degree, marking="maximum", max_dofs=size).history
    tail = [level for level in history if level.ndofs > size / 5]
    assert slope(tail, exact("lshape")[0]) == pytest.approx(-(degree + 1), rel=0.2)
    sizes, squares = np.log([(level.ndofs, level.estimator_squared) for level in tail]).T
    assert np.polyfit(sizes, squares, 1)[0] == pytest.approx(-(degree + 1), rel=0.2)


@pytest.mark.parametrize(("family", "degree"), [("RT", 1), ("RT", 2), ("BDM", 0), ("BDM", 2)])
def test_curved_walls_keep_the_optimal_rate(family, degree):
    options = {"family": family, "degree": degree, "marking": "uniform", "max_levels": 4}
    history = sa.adapt(builtin("disk"), **options).history
    assert slope(history, exact("disk")[0], 2) == pytest.approx(-(degree + 1), rel=0.1)
