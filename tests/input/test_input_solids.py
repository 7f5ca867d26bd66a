"""Hexahedra, prisms and pyramids."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import meshio
import numpy as np
import pytest
import ufl
from input_files import own_gmsh, write
from input_measures import boundary_measure, facet_samples, largest_jump, volume
from input_solids import BOX, hexahedra, mixed_cube, sides_at
from support import exact

import stokes_afem as sa
from stokes_afem.errors import InputError
from stokes_afem.input import describe_arrays, describe_file
from stokes_afem.input.dolfinx_mesh import gather
from stokes_afem.input.shaping.options import AS_GIVEN, Shaping


def write_mixed_cube(file):
    points, cells = mixed_cube()
    cells["quad"] = sides_at(*hexahedra(2), 0, 1)
    tags = [np.full(len(rows), 7 * (kind == "quad")) for kind, rows in cells.items()]
    meshio.write(file, meshio.Mesh(points, cells, cell_data={"tags": tags}))
    return file


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "mesh"])
def test_all_four_shapes_fit_together_and_keep_their_tags(tmp_path, suffix):
    mesh = describe_file(write_mixed_cube(tmp_path / f"a.{suffix}"))
    assert (volume(mesh), boundary_measure(mesh), boundary_measure(mesh, 7)) == pytest.approx(
        (1, 6, 1)
    )
    assert (len(mesh.cells), mesh.warnings) == (5 * 6 + 4 * 3 + 5 * 2 + 2, ())


@pytest.mark.parametrize("tol", [1e-2, pytest.param(1e-4, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["hexahedra", "mixed"])
def test_split_cubes_have_the_eigenvalues_of_the_cube(tmp_path, kind, tol):
    if kind == "mixed":
        domain = sa.Domain.from_file(write_mixed_cube(tmp_path / "a.vtu"))
    else:
        domain = sa.Domain.from_arrays(*hexahedra(2))
    assert sa.adapt(domain, modes=3, tol=tol).eigenvalues == pytest.approx(
        exact("cube", 3), rel=tol
    )


@pytest.mark.parametrize("seed", range(4))
def test_distorted_hexahedra_in_any_numbering(seed):
    random = np.random.default_rng(seed)
    points, cells = hexahedra(4)
    outlet = sides_at(points, cells, 2, 1)
    points = points + 0.06 * random.uniform(-1, 1, points.shape) * (points % 1 != 0)
    for turn in ([1, 2, 3, 0, 5, 6, 7, 4], [4, 5, 6, 7, 0, 1, 2, 3], [0, 4, 5, 1, 3, 7, 6, 2]):
        cells = np.where(random.random((len(cells), 1)) < 0.5, cells[:, turn], cells)
    order = random.permutation(len(points))
    mesh = describe_arrays(points[np.argsort(order)], order[cells], {1: order[outlet]})
    assert (volume(mesh), boundary_measure(mesh), boundary_measure(mesh, 1)) == pytest.approx(
        (1, 6, 1)
    )


def test_layers_much_thinner_than_their_warp():
    points, cells = hexahedra(3)
    x, y, z = points.T
    order = np.random.default_rng(0).permutation(len(points))
    warped = np.column_stack([x, y, x * y + 1e-4 * z])
    assert volume(describe_arrays(warped[np.argsort(order)], order[cells])) == pytest.approx(1e-4)


def test_a_hexahedron_with_two_sides_in_one_plane():
    base = np.array([(0, 0), (1, 0), (2, 0), (1, 1)])
    mesh = describe_arrays([(*corner, z) for z in (0, 1) for corner in base], [range(8)])
    assert len(mesh.points) == 9  # Its centre is one.
    assert (boundary_measure(mesh), volume(mesh)) == pytest.approx((4 + 8**0.5, 1))


@pytest.mark.parametrize(
    ("corners", "size"),
    [
        ([0, 1, 2, 2, 4, 5, 6, 6], 1 / 2),
        ([0, 1, 2, 3, 4, 4, 4, 4], 1 / 3),
        ([0, 1, 2, 2, 4, 4, 4, 4], 1 / 6),
    ],
)
def test_hexahedra_that_repeat_corners(corners, size):
    assert volume(describe_arrays(BOX, [corners])) == pytest.approx(size)


def test_a_hexahedron_with_its_corners_out_of_order_is_refused():
    with pytest.raises(InputError, match="order of its corners"):
        describe_arrays(BOX, [[0, 1, 3, 2, 4, 5, 7, 6]])


def bent(points):
    """Keeps volumes, and curves the sides z = 0 and z = 1."""
    x, y, z = points.T
    return np.column_stack([x, y, z + 0.2 * x**2 + 0.1 * x * y])


@pytest.mark.parametrize(
    ("suffix", "order", "incomplete"),
    [("msh", 2, 0), ("msh", 2, 1), ("msh", 3, 0), ("vtk", 2, 1), ("xdmf", 2, 0)],
)
def test_curved_sides_are_kept_exactly(tmp_path, suffix, order, incomplete):
    points, cells = mixed_cube()
    if suffix == "xdmf" or order == 3:  # meshio and Gmsh cannot read the other shapes back.
        cells = {"hexahedron": hexahedra(2)[1]}
    if suffix == "vtk":  # Gmsh gives curved pyramids the type of straight ones.
        cells = {"hexahedron": hexahedra(2)[1][2:], "wedge": cells["wedge"]}
    file = tmp_path / ("a.msh" if suffix == "xdmf" else f"a.{suffix}")
    with own_gmsh(Mesh_SecondOrderIncomplete=incomplete) as gmsh:
        gmsh.model.addDiscreteEntity(3, 1)
        gmsh.model.mesh.addNodes(3, 1, 1 + np.arange(len(points)), points.ravel())
        for kind, rows in cells.items():
            number = {"tetra": 4, "hexahedron": 5, "wedge": 6, "pyramid": 7}[kind]
            gmsh.model.mesh.addElementsByType(1, number, [], 1 + rows.ravel())
        gmsh.model.mesh.setOrder(order)
        numbers, places, _ = gmsh.model.mesh.getNodes()
        for number, place in zip(numbers, bent(places.reshape(-1, 3)), strict=True):
            gmsh.model.mesh.setNode(number, place, [])
        gmsh.write(str(file))
    if suffix == "xdmf":
        read = meshio.read(file)
        meshio.write(file := tmp_path / "a.xdmf", meshio.Mesh(read.points, read.cells))
    mesh = describe_file(file)
    assert volume(mesh) == pytest.approx(1, rel=1e-12)
    assert largest_jump(mesh) < 1e-13
    _, labels, places = facet_samples(mesh)
    flat = 2 * places[labels > 0].reshape(-1, 3) - bent(places[labels > 0].reshape(-1, 3))
    assert np.abs(np.abs(flat - 0.5).max(axis=1) - 0.5).max() < 1e-13


def test_a_curved_vtk_pyramid(tmp_path):
    edges = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 4), (2, 4), (3, 4)]
    points = " ".join(map(str, bent(np.vstack([BOX[:5], BOX[edges].mean(axis=1)])).flat))
    text = "# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\n"
    text += f"POINTS 13 double\n{points}\n"
    text += f"CELLS 1 14\n13 {' '.join(map(str, range(13)))}\nCELL_TYPES 1\n"
    assert volume(describe_file(write(tmp_path, "a.vtk", text + "27"))) == pytest.approx(
        1 / 3, rel=1e-12
    )
    with pytest.raises(InputError, match="type 14 cannot have 13 nodes"):
        describe_file(write(tmp_path, "a.vtk", text + "14"))


@pytest.mark.parametrize("shape", ["hexahedron", "prism"])
def test_dolfinx_boxes(shape):
    kind = dolfinx.mesh.CellType[shape]
    mesh = dolfinx.mesh.create_box(MPI.COMM_SELF, [(0, 0, 0), (1, 2, 3)], (2, 2, 2), kind)
    tags = None
    if shape == "hexahedron":
        outlet = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[0] == 1)
        tags = dolfinx.mesh.meshtags(mesh, 2, outlet, 5)
    described = gather(mesh, tags, None)(AS_GIVEN)
    assert (volume(described), boundary_measure(described)) == pytest.approx((6, 22))
    assert boundary_measure(described, 5) == pytest.approx(6 if tags else 0)


def test_a_dolfinx_mesh_of_several_shapes():
    points, cells = mixed_cube()
    columns = {"hexahedron": [0, 1, 3, 2, 4, 5, 7, 6], "wedge": list(range(6))}
    cells["hexahedron"] = hexahedra(2)[1][2:]
    kinds = (dolfinx.mesh.CellType.hexahedron, dolfinx.mesh.CellType.prism)
    elements = [dolfinx.fem.coordinate_element(kind, 1)._cpp_object for kind in kinds]  # noqa: SLF001
    rows = [cells[name][:, order].ravel() for name, order in columns.items()]
    made = dolfinx.cpp.mesh.create_mesh(MPI.COMM_SELF, rows, elements, points.copy(), None, 2)
    mesh = gather(dolfinx.mesh.Mesh(made, None), None, None)(AS_GIVEN)
    assert (volume(mesh), boundary_measure(mesh)) == pytest.approx((1, 6))


def one_cell(shape, degree, mapping):
    element = basix.ufl.element("P", shape, degree, basix.LagrangeVariant.equispaced, shape=(3,))
    points = mapping(element.basix_element.points)
    cells = np.arange(len(points))[None]
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), points)


@pytest.mark.parametrize(
    ("shape", "size"), [("hexahedron", 1), ("prism", 1 / 2), ("pyramid", 1 / 3)]
)
def test_curved_dolfinx_cells(shape, size):
    mesh = gather(one_cell(shape, 2, bent), None, None)(AS_GIVEN)
    assert (volume(mesh), mesh.curved.degree) == (pytest.approx(size, rel=1e-12), 4)


def test_a_warped_dolfinx_quadrilateral_is_no_tetrahedron():
    mesh = one_cell("quadrilateral", 1, lambda x: np.column_stack([x, x.prod(axis=1)]))
    with pytest.raises(InputError, match="not planar"):
        sa.Domain.from_dolfinx(mesh)


def test_dolfinx_regions_and_baffles():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4, dolfinx.mesh.CellType.quadrilateral)
    left = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.8)
    middle = dolfinx.mesh.locate_entities(mesh, 1, lambda x: x[0] == 0.5)
    tags = dolfinx.mesh.meshtags(mesh, 1, middle, 3), dolfinx.mesh.meshtags(mesh, 2, left, 1)
    described = gather(mesh, *tags)(Shaping.checked(region=1, wall=3, scale=2))
    assert (volume(described), boundary_measure(described, 3)) == pytest.approx((3, 4))
    assert described.pieces.max() == 1
