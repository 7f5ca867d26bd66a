"""Each rank holds only its own share, and talks only to its neighbours."""

import json

import numpy as np
import pytest
from support import ROOT, builtin, output_of, python


def test_three_ranks(tmp_path):
    program = ROOT / "tests" / "rank_shares.py"
    figures = json.loads(output_of(python(program, tmp_path, ranks=3, timeout=120)))

    whole = builtin("disk").inner.curvature
    for stage in ("first", "graded", "loaded"):
        shares = [rank[stage] for rank in figures["disks"]]
        assert all(share["held"] == share["used"] for share in shares)
        assert max(len(share["held"]) for share in shares) < len(whole.numbers)
        assert sum(share["area"] for share in shares) == pytest.approx(np.pi, rel=1e-8)
    with np.load(next(tmp_path.glob("state/*/curvature.npz"))) as stored:
        assert np.array_equal(stored["coefficients"], whole.coefficients)

    expected = {"diagonal": [[0.5**0.5] * 2], "cross": np.eye(2), "pore round the corner": []}
    for rank in figures["directions"]:
        for name, directions in expected.items():
            assert np.array(rank[name]) == pytest.approx(np.array([directions] * 2)), name

    # An entity with two owners, or none, would change Euler's characteristic.
    for name, characteristic in (("torus", 0), ("dealt cube", 1)):
        counts = np.sum([rank[name] for rank in figures["owned"]], axis=0)
        assert counts @ [1, -1, 1, -1] == characteristic

    # Two vertices of 8 bytes lie between one third of the strip and the next.
    assert figures["halo"] == [[[1, 16]], [[0, 16], [2, 16]], [[1, 16]]]
    assert figures["own_message"] == [7, 7, 7]
