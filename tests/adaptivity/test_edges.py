"""3D parts whose error sits at re-entrant edges."""

import json

import numpy as np
import pytest
from support import DATA, ROOT

import stokes_afem as sa

PARTS = json.loads((ROOT / "benchmarks" / "domains" / "parts.json").read_text())["parts"]
pytestmark = pytest.mark.slow


def cell(name):
    return sa.Domain.from_file(DATA / "geometry" / name, periodic=["x", "y", "z"])


def test_a_cube_gets_layers_and_no_high_degree():
    result = sa.permeability(cell("cube_cell.geo"), tol=1e-2)
    assert result.stop_reason == "tolerance"
    assert max(level.degree for level in result.history) <= 4
    errors = np.abs(result.permeability - PARTS["cube_cell"]["value"] * np.eye(3))
    assert (errors <= result.error_estimates).all()


def test_layers_along_long_edges_lower_the_estimate():
    """Oswald interpolation alone would make it twice as large as on the first mesh."""
    domain = cell("woodpile.geo")
    first, second = (
        sa.permeability(domain, tol=3e-2, degree=2, max_levels=levels) for levels in (1, 2)
    )
    assert second.error_estimates[0, 0] < first.error_estimates[0, 0] / 2
    assert first.permeability[0, 0] - second.permeability[0, 0] < first.error_estimates[0, 0]
