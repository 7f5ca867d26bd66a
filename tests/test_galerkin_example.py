"""The example of a Galerkin model, at a small size."""

import numpy as np
import pytest
from matplotlib.image import imread
from support import ROOT, output_of, python


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_model_converges_to_the_time_stepping(ranks, tmp_path):
    options = ["--modes", 32, "--cells", 8, "--steps", 100, "--out", tmp_path]
    printed = output_of(python(ROOT / "examples" / "galerkin_model.py", *options, ranks=ranks))
    counts, model, best, linear = np.loadtxt(printed.splitlines()[1:]).T
    assert counts.tolist() == [2, 4, 8, 16, 32]
    # Only these counts are sure to split no multiple eigenvalue, whose basis is arbitrary.
    assert model[1:3] == pytest.approx([0.207, 0.151], rel=0.02)
    assert best[-1] < model[-1] < 0.04
    assert linear[-1] == pytest.approx(0.448, rel=0.02)
    assert imread(tmp_path / "errors.png").std() > 0.05
