"""Many modes to many digits, tiny eigenvalues, modes that change places, and random problems."""

import itertools
import logging

import numpy as np
import pytest
import scipy.optimize
from support import DATA, ROOT, builtin, exact, output_of, python

import stokes_afem as sa

HARD = DATA / "hard"


@pytest.fixture(autouse=True)
def no_warning(caplog):
    """A fallback to another solver would be one."""
    yield
    assert not [r.message for r in caplog.get_records("call") if r.levelno >= logging.WARNING]


def assert_met_directly(result):
    assert result.stop_reason == "tolerance"
    assert {level.solver for level in result.history} == {"direct"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "modes"), [("lshape", 20), *itertools.product(["lshape", "tshape"], [16, 23, 28])]
)
def test_some_twenty_modes_to_eight_digits(name, modes):
    result = sa.adapt(builtin(name), modes, tol=1e-8)
    assert_met_directly(result)
    assert result.eigenvalues[:6] == pytest.approx(exact(name, 6), rel=1e-8)
    if name == "lshape" and modes >= 20:
        # No closed form is known. The iterative route and the first release agree on this value.
        assert result.eigenvalues[19] == pytest.approx(153.2152878, rel=1e-8)


@pytest.mark.slow
def test_two_small_holes():
    """No closed form is known, so the values are those of the library's own tighter runs."""
    result = sa.adapt(sa.Domain.from_file(HARD / "two_holes.geo"), 26, tol=3e-8)
    assert_met_directly(result)
    assert result.eigenvalues[[0, -1]] == pytest.approx([46.243955, 362.567805], rel=3e-8)


@pytest.mark.parametrize(("length", "certify"), [(1e3, True), (1e3, False), (1e6, False)])
def test_an_eigenvalue_far_below_the_others(length, certify):
    """Between slippery walls, u = cos k(y − ½) with ℓ k tan(k/2) = 1."""
    k = scipy.optimize.brentq(lambda k: length * k * np.tan(k / 2) - 1, 0, 1, xtol=1e-17)
    channel = sa.Domain.from_file(HARD / "slip_channel.geo", periodic="x")
    result = sa.adapt(channel, slip={"y=min": length, "y=max": length}, certify=certify)
    assert_met_directly(result)
    assert not certify or result.lower_bounds < k**2 < result.upper_bounds
    assert abs(result.eigenvalues - k**2) <= result.error_estimates


@pytest.mark.slow
def test_a_change_of_the_lowest_mode_does_not_make_the_next_level_too_large():
    """One chamber has the lowest mode of a coarse mesh, and the other the true one."""
    result = sa.adapt(sa.Domain.from_file(HARD / "dumbbell.geo"), tol=1e-8)
    assert_met_directly(result)
    # No closed form is known. This is the library's own value at a tolerance of 1e-12.
    assert result.eigenvalues == pytest.approx(52.233567267, rel=1e-8)
    assert result.history[-1].ndofs < 400_000


def box_eigenvalues(sides, count):
    """With symmetry all round: one mode for a plane wave pattern, and two for a spatial one."""
    waves = np.array(list(itertools.product(range(14), repeat=len(sides))))
    copies = np.maximum(np.count_nonzero(waves, axis=1) - 1, 0)
    return np.sort(np.repeat(((np.pi * waves / sides) ** 2).sum(1), copies))[:count]


@pytest.mark.parametrize(("dim", "modes"), [(2, 70), pytest.param(3, 200, marks=pytest.mark.slow)])
def test_low_modes_that_are_far_better_than_asked_keep_honest_estimates(dim, modes):
    sides = [1.3, 1, 0.8][:dim]
    box = sa.Domain.from_polygon([(0, 0), (1.3, 0), (1.3, 1), (0, 1)])
    box = box if dim == 2 else sa.Domain.from_file(HARD / "box.geo")
    planes = [f"{axis}={end}" for axis in "xyz"[:dim] for end in ("min", "max")]
    result = sa.adapt(box, modes, tol=1e-3, symmetry=planes)
    assert result.stop_reason == "tolerance"
    errors = np.abs(result.eigenvalues - box_eigenvalues(sides, modes))
    assert (errors <= result.error_estimates).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "cases"), [(1, "0 3 5 9 15 21 27 32 36 44 89 10003 10004"), (2, "8 28 42")]
)
def test_a_slice_of_the_sweep(ranks, cases):
    arguments = ["--seed", 1, "--ranks", ranks, "--untimed", "--only", *cases.split()]
    printed = output_of(python(ROOT / "benchmarks" / "sweep.py", *arguments, timeout=900))
    assert f"0 of {len(cases.split())} cases" in printed
