import numpy as np
import pytest

from stokes_afem.errors import InputError
from stokes_afem.input.planes import parse_plane

POINTS = np.array([(0, 0), (2, 0.5), (2 - 1e-7, 1), (1.99, 0.5)])
BOX = POINTS.min(axis=0), POINTS.max(axis=0)


@pytest.mark.parametrize(
    ("text", "rows"), [("x=min", [0]), (" X = MAX ", [1, 2]), ("y=5e-1", [1, 3]), ("y=-1", [])]
)
def test_points_on_planes(text, rows):
    assert np.flatnonzero(parse_plane(text).holds(POINTS, *BOX)).tolist() == rows


def test_tags_and_names_are_not_planes():
    assert [parse_plane(tag) for tag in (3, "3", "outlet", "xmax", "w=1")] == [None] * 5


@pytest.mark.parametrize(
    ("text", "cause"), [("x=top", "min, max"), ("x=nan", "min"), ("z=0", "3D")]
)
def test_bad_planes(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_plane(text).holds(POINTS, *BOX)
