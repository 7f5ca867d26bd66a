"""Rates and constants, against the exact eigenvalues."""

import numpy as np
import pytest
from support import PAPER, builtin, exact, slope

import stokes_afem as sa


def effectivities(history, limit):
    return np.array([abs(limit - x.eigenvalues[0]) / x.estimator_squared for x in history])


@pytest.mark.parametrize(("formulation", "constant"), [("reduced", 7580), ("full", 10760)])
def test_the_tshape_converges_at_least_as_well_as_in_the_paper(formulation, constant):
    limit = exact("tshape")[0]
    history = sa.adapt(
        builtin("tshape"), formulation=formulation, max_dofs=450_000, **PAPER
    ).history
    assert slope(history, limit, 8) == pytest.approx(-1, abs=0.08)
    assert history[-1].ndofs > 280_000
    assert (limit - history[-1].eigenvalues[0]) * history[-1].ndofs < constant
    steady = effectivities(history[-8:], limit)
    assert steady.max() < 1.35 * steady.min()
    assert steady[-1] == pytest.approx(0.025, rel=0.25)


@pytest.mark.parametrize("levels", [6, pytest.param(7, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("formulation", "constant"), [("reduced", 2210), ("full", 2520)])
def test_the_3d_lshape_converges_at_least_as_well_as_in_the_paper(formulation, constant, levels):
    """The paper's constants are for N = 670,000, which lies between these two levels."""
    limit = exact("lshape3d")[0]
    history = sa.adapt(
        builtin("lshape3d"), formulation=formulation, max_levels=levels, **PAPER
    ).history
    assert slope(history[2:], limit) == pytest.approx(-2 / 3, abs=0.1)
    assert (history[-1].ndofs > 670_000) == (levels == 7)
    assert (limit - history[-1].eigenvalues[0]) * history[-1].ndofs ** (2 / 3) < constant
    steady = effectivities(history[-4:], limit)
    assert steady.max() < 1.35 * steady.min()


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
