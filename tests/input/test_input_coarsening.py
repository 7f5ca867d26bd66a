"""A fine mesh's domain, meshed anew: the same walls, tags, baffles, pieces and periods."""

from itertools import permutations

import gmsh
import numpy as np
import pytest
from input_measures import (
    all_tags,
    boundary_measure,
    facet_samples,
    largest_jump,
    straight_volumes,
    tagged_facets,
    volume,
)
from scipy.spatial.transform import Rotation

from stokes_afem.errors import InputError
from stokes_afem.input import describe_arrays, describe_file
from stokes_afem.input.coarsening.describe import Terms, coarsener
from stokes_afem.input.shaping.options import Shaping

TERMS = Terms(most_cells=np.inf, precision=1e-3, seconds=60)
TURN = Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()
both_dimensions = pytest.mark.parametrize("n", [2, 3])


def voxels(is_fluid, repeats=1):
    """Points and simplices of an image, each of whose voxels is a block of `repeats` across."""
    n = np.ndim(is_fluid)
    origins = np.argwhere(np.kron(is_fluid, np.ones((repeats,) * n)))
    paths = [np.cumsum([np.zeros(n), *steps], axis=0) for steps in permutations(np.eye(n))]
    corners = (origins[:, None, None] + np.array(paths)).reshape(-1, n)
    points, numbers = np.unique(corners, axis=0, return_inverse=True)
    return points / repeats, numbers.reshape(-1, n + 1)


def facets_where(points, cells, holds):
    facets = np.vstack([np.delete(cells, i, axis=1) for i in range(cells.shape[1])])
    return np.unique(np.sort(facets[holds(*points.T)[facets].all(axis=1)]), axis=0)


def coarsened(fine, gain=3, rel=1e-12):
    coarse = coarsener(fine)(TERMS)
    assert gain * len(coarse.cells) < len(fine.cells)
    assert volume(coarse) == pytest.approx(volume(fine), rel=rel)
    assert (coarse.label_tags, coarse.tag_names) == (fine.label_tags, fine.tag_names)
    for tag in (None, *all_tags(fine)):
        assert boundary_measure(coarse, tag) == pytest.approx(boundary_measure(fine, tag), rel=rel)
    pieces = [np.sort(np.bincount(m.pieces, straight_volumes(m))) for m in (coarse, fine)]
    assert pieces[0] == pytest.approx(pieces[1], rel=rel)
    assert coarse.periods == fine.periods
    return coarse


def meshed(tmp_path, text, n, order=1):
    (tmp_path / "part.geo").write_text(f'SetFactory("OpenCASCADE");\n{text}\n')
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(tmp_path / "part.geo"))
        gmsh.model.mesh.generate(n)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(tmp_path / "part.msh"))
    finally:
        gmsh.finalize()
    return tmp_path / "part.msh"


@both_dimensions
def test_a_tag_on_part_of_a_wall_a_cavity_and_an_island_in_it(n):
    image = np.ones((5,) * n)
    image[(slice(1, 4),) * n], image[(2,) * n] = 0, 1
    points, cells = voxels(image, {2: 8, 3: 2}[n])
    outlet = facets_where(points, cells, lambda x, y, *_: (x == 5) & (y <= 2))
    coarse = coarsened(describe_arrays(points, cells, {"outlet": outlet}))
    assert tagged_facets(coarse, "outlet").max(axis=(0, 1))[:2].tolist() == [5, 2]


@pytest.mark.parametrize(("kind", "rel"), [(np.float64, 1e-12), (np.float32, 1e-6)])
def test_a_turned_and_scaled_step(kind, rel):
    points, cells = voxels([[[1], [1]], [[1], [0]]], 6)
    coarsened(describe_arrays((1e-4 * points @ TURN).astype(kind), cells), 10, rel)


@both_dimensions
@pytest.mark.parametrize("span", [(0, 2), (0, 1), (0.5, 1.5)], ids=["shut", "standing", "free"])
def test_a_baffle(n, span):
    points, cells = voxels(np.ones((2,) * n), {2: 16, 3: 4}[n])
    plate = facets_where(
        points,
        cells,
        lambda x, *y: (x == 1) & (np.min(y, 0) >= span[0]) & (np.max(y, 0) <= span[1]),
    )
    fine = describe_arrays(points, cells, {"plate": plate}, Shaping.checked(wall="plate"))
    assert boundary_measure(coarsened(fine), "plate") == pytest.approx(2 * np.ptp(span) ** (n - 1))


@both_dimensions
@pytest.mark.slow
def test_each_face_of_a_slit_keeps_its_tag(n):
    left, first = voxels(np.ones((1,) * n), {2: 16, 3: 6}[n])
    halves = {"left": first, "right": first + len(left)}
    points, cells = np.vstack([left, left + np.eye(n)[0]]), np.vstack([*halves.values()])
    tags = {k: facets_where(points, own, lambda x, *_: x == 1) for k, own in halves.items()}
    coarse = coarsened(describe_arrays(points, cells, tags))
    for name, side in (("left", -1), ("right", 1)):
        has_tag = (coarse.facet_labels == coarse.label_tags.index((coarse.tag_names[name],))).any(1)
        assert (np.sign(coarse.points[coarse.cells[has_tag], 0].mean(axis=1) - 1) == side).all()


@both_dimensions
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_periodic_image_whose_voxels_touch_at_edges_and_corners(n, seed, tmp_path):
    is_fluid = np.random.default_rng(seed).random(({2: 6, 3: 3}[n],) * n) < 0.7
    image = np.kron(is_fluid, np.ones(({2: 6, 3: 3}[n],) * n, dtype=int))
    extent = " ".join(f"0 {size}" for size in (*image.shape, 0)[:3])
    (tmp_path / "pores.vti").write_text(
        f'<VTKFile type="ImageData"><ImageData WholeExtent="{extent}" Origin="0 0 0" '
        f'Spacing="1 1 1"><Piece Extent="{extent}"><CellData><DataArray type="Int32" Name="phase" '
        f'format="ascii">{" ".join(map(str, image.T.ravel()))}</DataArray></CellData></Piece>'
        "</ImageData></VTKFile>"
    )
    fine = describe_file(tmp_path / "pores.vti", Shaping.checked(1, periodic=list("xyz"[:n])))
    assert (coarsened(fine).cell_points == fine.cell_points).all()


@both_dimensions
def test_a_sheared_cell_with_a_baffle_that_ends_on_a_periodic_side(n):
    points, cells = voxels(np.ones((2,) * n), {2: 16, 3: 4}[n])
    tags = {
        "plate": facets_where(points, cells, lambda x, y, z=1: (y == 1) & (x <= 0.5) & (z >= 1)),
        "in": facets_where(points, cells, lambda x, *_: x == 0),
        "out": facets_where(points, cells, lambda x, *_: x == 2),
    }
    points[:, 0] += 0.3 * points[:, 1]
    shaping = Shaping.checked(wall="plate", periodic="in:out")
    coarsened(describe_arrays(points, cells, tags, shaping))


def test_a_slit_whose_faces_do_not_match_is_refused_before_meshing():
    points, cells = voxels(np.ones((2, 2)), 8)
    on_slit = np.flatnonzero((points[:, 1] == 1) & (points[:, 0] > 1))
    above, is_upper = np.arange(len(points)), points[cells, 1].mean(axis=1) > 1
    above[on_slit] = len(points) + np.arange(len(on_slit))
    cells[is_upper] = above[cells[is_upper]]
    points = np.vstack([points, points[on_slit]])
    coarsened(describe_arrays(points, cells))
    points[on_slit[:-1], 0] += 0.02
    with pytest.raises(InputError, match="different facets"):
        coarsener(describe_arrays(points, cells))(TERMS)


def test_a_gentle_curve_is_not_straightened():
    """Each vertex is within rounding of its neighbours' line, and the whole is not."""
    points, cells = voxels(np.ones((100, 1)), 4)
    points[:, 1] *= 1 + 1e-5 * points[:, 0] ** 2
    coarsened(describe_arrays(points, cells), gain=1)


def test_walls_that_need_the_cells_are_refused_before_meshing():
    fine = describe_arrays(*voxels(np.indices((9, 9)).prod(axis=0) % 2 == 0))
    with pytest.raises(InputError, match="its walls need"):
        coarsener(fine)(Terms(len(fine.cells), 1e-3, 60))


@pytest.mark.parametrize(
    ("n", "order", "text"),
    [
        pytest.param(
            2, 1, "Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.07;", marks=pytest.mark.slow
        ),
        (2, 3, "Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.07;"),
        pytest.param(
            3,
            2,
            "Box(1) = {0, 0, 0, 2.5, 0.41, 0.41}; Cylinder(2) = {0.5, 0.2, 0, 0, 0, 0.41, 0.05};"
            "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }"
            "Mesh.MeshSizeMax = 0.04;",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_curved_walls_keep_their_facets_and_their_shape(tmp_path, n, order, text):
    fine = describe_file(meshed(tmp_path, text, n, order))
    coarse = coarsened(fine)
    assert largest_jump(coarse) < 1e-13

    def radii(mesh):
        _, labels, places = facet_samples(mesh)
        places = places[labels > 0]
        radii = np.linalg.norm(places[..., :2] - {2: (0, 0), 3: (0.5, 0.2)}[n], axis=2)
        return np.sort(radii[radii.max(axis=1) < {2: 2, 3: 0.051}[n]].ravel())

    assert radii(coarse) == pytest.approx(radii(fine), abs=1e-13)


@pytest.mark.slow
def test_a_script_with_curved_walls_is_meshed_without_its_sizes_and_layers(tmp_path):
    text = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Extrude {0, 0, 2} { Surface{1}; %s }'
    (tmp_path / "plain.geo").write_text(text % "")
    (tmp_path / "fine.geo").write_text(text % "Layers{12};" + " Mesh.MeshSizeFactor = 0.7;")
    plain, fine = (describe_file(tmp_path / name) for name in ("plain.geo", "fine.geo"))
    coarse = coarsener(fine)(TERMS)
    assert coarsener(plain) is None
    assert len(coarse.cells) < 1.2 * len(plain.cells) < len(fine.cells) / 3
    assert volume(coarse) == pytest.approx(2 * np.pi, rel=1e-3)
