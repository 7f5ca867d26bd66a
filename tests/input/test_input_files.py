import os
import signal
import subprocess
import sys
import time

import meshio
import numpy as np
import pytest
from input_files import FREEFEM, MEDIT, MSH2, MSH4, SQUARES, VTK, VTU, export, own_gmsh, write
from input_measures import (
    SQUARE,
    all_tags,
    boundary_measure,
    largest_jump,
    tagged_facets,
    volume,
)

from stokes_afem.errors import InputError
from stokes_afem.input import describe_file, describe_polygon
from stokes_afem.input.isolation import run_isolated

SAVED_AS = {
    "plain": lambda text: text.encode(),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "padded": lambda text: ("\n" + text.replace("\n", " \n").rstrip()).encode("cp1252"),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("name", SQUARES)
def test_every_format(tmp_path, capfd, name, saved_as):
    file = write(tmp_path, f"côté 1 {name.upper()}", SAVED_AS[saved_as](SQUARES[name]))
    mesh = describe_file(file)
    assert (volume(mesh), mesh.points.shape[1]) == (pytest.approx(1), 2)
    assert (all_tags(mesh), boundary_measure(mesh, 7)) == ({7}, pytest.approx(1))
    assert (tagged_facets(mesh, 7)[..., 0] == 1).all()
    assert mesh.tag_names == ({"sortie d'été": 7} if "sortie" in SQUARES[name] else {})
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("fraction", [0.1, 0.45, 0.66])
@pytest.mark.parametrize("name", SQUARES)
def test_truncated_files_are_refused_quietly(tmp_path, capfd, name, fraction):
    text = SQUARES[name]
    with pytest.raises(InputError, match=name) as refusal:
        describe_file(write(tmp_path, name, text[: int(fraction * len(text))]))
    assert "\n" not in str(refusal.value)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.msh", " \n", "empty"),
        ("a.dat", "1, 2", "format is unknown"),
        ("a.step", np.random.default_rng(0).bytes(500), "does not begin as a STEP"),
        ("a.geo", bytes(range(256)), "not text"),
        ("a.msh", MSH2.replace("20 1 0 0", "20 nan 0 0"), "NaN"),
        ("a.mesh", MEDIT.replace("1.0", "nan"), "NaN"),
        ("a.msh", FREEFEM.replace("1.0", "1,0"), "'1,0' where a number"),
        ("a.msh", FREEFEM.replace("1 3 4 0", "1 3 5 0"), "only 4 points"),
        ("a.msh", MSH2.replace("10 40 35", "10 41 35"), "cannot read"),
        ("a.msh", MSH2.replace("10 40 35", "35 10 20"), "more than once"),
        ("a.msh", MSH2.replace("40 0 1 0", "40 0 1 1"), "not planar"),
        ("a.msh", MSH2.replace("2 2 2 1 1 10 20 35", "2 7 2 1 1 10 20 35 40 99"), "pyramid"),
        ("a.msh", MSH4.replace("2 1 0 4", "2 1 0 40000000000"), "cannot read"),
        ("a.mesh", MEDIT.replace("End", "PrismsP2 1 1 2 3 4 0\nEnd"), "prismsp2"),
        ("a.vtk", VTK.replace("3\n5\n5", "3\n5\n41"), "ConvexPointSet cells"),
        ("a.vtu", VTU.replace(">3 5 5<", ">3 5 41<"), "ConvexPointSet cells"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        describe_file(write(tmp_path, name, content))


def test_paths_that_are_not_files(tmp_path):
    for path, cause in [(tmp_path / "a.msh", "no such file"), (tmp_path, "folder"), (3, "path")]:
        with pytest.raises(InputError, match=cause):
            describe_file(path)


def test_only_a_geo_file_is_run_as_a_script(tmp_path):
    script = f'Printf("ran") > "{tmp_path / "trace"}";\n'
    with pytest.raises(InputError, match="does not begin as"):
        describe_file(write(tmp_path, "a.msh", script))
    write(tmp_path, "b.msh.opt", script)
    describe_file(write(tmp_path, "b.msh", MSH2))
    assert not (tmp_path / "trace").exists()


def test_version_2_repeats_elements_for_each_group_within_one_entity(tmp_path):
    more = "6\n4 2 2 2 1 10 20 35\n5 1 2 8 1 20 35\n6 1 2 8 1 10 20\n"
    mesh = describe_file(
        write(tmp_path, "a.msh", MSH2.replace("$Elements\n3\n", f"$Elements\n{more}"))
    )
    assert len(mesh.cells) == 2
    assert (boundary_measure(mesh, 7), boundary_measure(mesh, 8)) == (1, 2)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_gmsh_tetrahedra_with_a_partly_tagged_boundary(tmp_path, version, binary):
    file = tmp_path / "box.msh"
    with own_gmsh(Mesh_MshFileVersion=version, Mesh_Binary=binary, Mesh_MeshSizeMin=1) as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
        gmsh.model.occ.synchronize()
        for dimension, tag, name in [(2, 4, "inlet"), (3, 1, "fluid"), (3, 2, "all")]:
            gmsh.model.addPhysicalGroup(dimension, [1], tag, name)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(file))
    mesh = describe_file(file)
    assert (volume(mesh), boundary_measure(mesh, "inlet")) == pytest.approx((6, 6))
    assert (all_tags(mesh), mesh.tag_names) == ({4}, {"inlet": 4})
    with pytest.raises(InputError, match="truncated"):
        describe_file(write(tmp_path, "cut.msh", file.read_bytes()[:-100]))


@pytest.mark.parametrize(
    ("suffix", "order", "options", "tolerance"),
    [
        ("msh", 2, {}, 2e-4),
        ("msh", 4, {}, 1e-6),
        ("msh", 2, {"Mesh_RecombineAll": 1}, 2e-4),
        ("msh", 3, {"Mesh_RecombineAll": 1}, 2e-4),
        ("msh", 2, {"Mesh_RecombineAll": 1, "Mesh_SecondOrderIncomplete": 1}, 2e-4),
        ("vtk", 2, {}, 2e-4),
        ("vtk", 2, {"Mesh_RecombineAll": 1}, 2e-4),
    ],
)
def test_high_order_disks(tmp_path, suffix, order, options, tolerance):
    options = {"Mesh_ElementOrder": order, "Mesh_MeshSizeMin": 0.45, **options}
    file = export(tmp_path / f"a.{suffix}", lambda occ: occ.addDisk(0, 0, 0, 1, 1), 2, **options)
    mesh = describe_file(file)
    assert (mesh.curved.degree, mesh.curved.deviation) == (order, 0)
    assert volume(mesh) == pytest.approx(np.pi, rel=tolerance)
    assert largest_jump(mesh) < 1e-9


@pytest.mark.parametrize("suffix", ["msh", "vtk"])
def test_second_order_balls(tmp_path, suffix):
    options = {"Mesh_ElementOrder": 2, "Mesh_MeshSizeMin": 0.5}
    file = export(tmp_path / f"a.{suffix}", lambda occ: occ.addSphere(0, 0, 0, 1), 3, **options)
    assert volume(describe_file(file)) == pytest.approx(4 * np.pi / 3, rel=2e-3)


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf", "a.mesh"])
def test_mixed_cells_as_meshio_writes_them(tmp_path, name):
    points = np.array([*SQUARE, (2, 0.5)]) @ np.eye(2, 3)
    cells = [("line", [[0, 3]]), ("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]
    meshio.write(tmp_path / name, meshio.Mesh(points, cells, cell_data={"tags": [[3], [1], [1]]}))
    mesh = describe_file(tmp_path / name)
    assert (len(mesh.cells), volume(mesh), boundary_measure(mesh, 3)) == (3, 1.5, 1)


def test_xdmf_without_its_data_file(tmp_path):
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(SQUARE, [("quad", [[0, 1, 2, 3]])]))
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"a\.h5, which holds the mesh's data, is missing"):
        describe_file(tmp_path / "a.xdmf")


def test_scikit_fem_boundaries(tmp_path):
    text = VTU.replace('"marker" format="ascii">7 0 0', '"skfem:b:top" format="ascii">0 0 2')
    mesh = describe_file(write(tmp_path, "a.vtu", text))
    assert tagged_facets(mesh, "top").tolist() == [[[1, 1], [0, 1]]]


def test_freefem_tetrahedra(tmp_path):
    text = "4 1 1\n0 0 0 1\n1 0 0 1\n0 1 0 1\n0 0 3 1\n1 2 3 4 0\n1 2 3 5\n"
    mesh = describe_file(write(tmp_path, "a.msh", text))
    assert (volume(mesh), boundary_measure(mesh, 5)) == pytest.approx((0.5, 0.5))


def test_the_callers_gmsh_is_left_alone_and_has_no_effect(tmp_path):
    expected = describe_polygon(SQUARE)
    handler = signal.getsignal(signal.SIGINT)
    with own_gmsh(Mesh_MeshSizeFactor=0.1, Mesh_RecombineAll=1) as gmsh:
        gmsh.model.add("mine")
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        assert np.array_equal(describe_polygon(SQUARE).cells, expected.cells)
        assert volume(describe_file(write(tmp_path, "a.msh", MSH4))) == 1
        assert (gmsh.model.getCurrent(), gmsh.model.getEntities(3)) == ("mine", [(3, 1)])
        assert gmsh.option.getNumber("Mesh.MeshSizeFactor") == 0.1
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize(
    ("task", "cause"),
    [(os.abort, "crashed"), (lambda: time.sleep(9), "limit of 1 s"), (sys.exit, "damaged")],
)
def test_a_parser_that_crashes_hangs_or_exits_gives_a_refusal(task, cause):
    with pytest.raises(InputError, match=cause):
        run_isolated(task, "it cannot be read", seconds=1)


def test_common_input_needs_no_slow_import(tmp_path):
    program = (
        "import sys; from stokes_afem.input import *; before = set(sys.modules);"
        f"describe_polygon({SQUARE}); describe_file(sys.argv[1]);"
        "print({'scipy', 'meshio', 'h5py'} & (set(sys.modules) - before), 'meshio' in before)"
    )
    command = [sys.executable, "-c", program, write(tmp_path, "a.msh", MSH4)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert (done.stdout, done.stderr) == ("set() False\n", "")


def test_binary_legacy_vtk_with_tags_of_four_bytes(tmp_path):
    file = tmp_path / "a.vtk"
    cells = [("line", [[1, 2]]), ("quad", [[0, 1, 2, 3]])]
    tags = {"tags": [np.int32([7]), np.int32([1])]}
    meshio.write(file, meshio.Mesh(np.array(SQUARE) @ np.eye(2, 3), cells, cell_data=tags))
    data = file.read_bytes()
    assert data.count(b" vtktypeint32\n") == 1
    file.write_bytes(data.replace(b" vtktypeint32\n", b" int\n"))  # As VTK itself names the type.
    assert boundary_measure(describe_file(file), 7) == 1
