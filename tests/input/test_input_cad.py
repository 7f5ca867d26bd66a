import re
from importlib.resources import files

import numpy as np
import pytest
from input_files import GEO, MSH2, export, own_gmsh, write
from input_measures import all_tags, boundary_measure, facet_samples, largest_jump, volume
from numpy import pi

from stokes_afem.errors import InputError
from stokes_afem.input import describe_file

OCC = 'SetFactory("OpenCASCADE");\n'
DISK = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0, 1, 0};
Point(4) = {-1, 0, 0}; Point(5) = {0, -1, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Circle(3) = {4, 1, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
CUT = "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
BLOB = """
Point(1) = {0, 0, 0}; Point(2) = {1, -0.2, 0}; Point(3) = {2, 0.3, 0};
Point(4) = {1.7, 1.2, 0}; Point(5) = {0.8, 0.9, 0}; Point(6) = {-0.2, 1, 0};
Spline(1) = {1:6, 1}; Curve Loop(1) = {1}; Plane Surface(1) = {1};
"""
PLANE = {
    "built-in disk": (DISK, pi),
    "tiny disk": (OCC + "Disk(1) = {0, 0, 0, 1e-5};", 1e-10 * pi),
    "tilted disk": (DISK + "Rotate{{1, 1, 0}, {0, 0, 0}, 1}{Surface{1};}", pi),
    "ellipse": (OCC + "Disk(1) = {0, 0, 0, 3, 1};", 3 * pi),
    "annulus": (OCC + "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.5};" + CUT, 0.75 * pi),
    "narrow gap": (OCC + "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0.3, 0.39, 0, 0.5};" + CUT, 0.75 * pi),
    "recombined": (DISK + "Recombine Surface{1}; Mesh.ElementOrder = 2; Mesh 2;", pi),
    "refined": (DISK + "Mesh 2; RefineMesh;", pi),
    "transfinite": (DISK + "Transfinite Curve{1:4} = 4; Transfinite Surface{1};", pi),
    "huge size": (DISK + "MeshSize{:} = 5;", pi),
}
SOLID = {
    "tiny ball": (OCC + "Sphere(1) = {0, 0, 0, 1e-5};", 4e-15 * pi / 3),
    "cylinder": (OCC + "Cylinder(1) = {0, 0, 0, 0, 0, 2, 1};", 2 * pi),
    "built-in cylinder": (DISK + "Extrude{0, 0, 1}{Surface{1};}", pi),
    "layers": (DISK + "MeshSize{:} = 1; Extrude{0, 0, 1}{Surface{1}; Layers{2}; Recombine;}", pi),
    "torus": (OCC + "Torus(1) = {0, 0, 0, 1, 0.5};", pi**2 / 2),
    "drilled box": (
        OCC
        + "Box(1) = {0, 0, 0, 2, 2, 1}; Cylinder(2) = {1, 1, 0, 0, 0, 1, 0.5};"
        + CUT.replace("Surface", "Volume"),
        4 - pi / 4,
    ),
}


def from_script(folder, text):
    return describe_file(write(folder, "model.geo", text))


@pytest.mark.parametrize("name", [*PLANE, *SOLID])
def test_curved_domains_have_their_true_size(tmp_path, name):
    text, size = (PLANE | SOLID)[name]
    mesh = from_script(tmp_path, text)
    width, tolerance = np.ptp(mesh.points, axis=0).max(), 2e-12 if name in PLANE else 5e-7
    if name in SOLID:  # its first mesh is only as close as the default tolerance needs
        assert volume(mesh) / size == pytest.approx(1, abs=1e-5)
        assert mesh.curved.deviation < 1e-4 * width
        mesh = mesh.remesh(tolerance * width / 2)
    assert volume(mesh) / size == pytest.approx(1, abs=tolerance)
    assert mesh.curved.deviation < tolerance * width
    assert largest_jump(mesh) < 1e-14 * width


@pytest.mark.parametrize(
    ("name", "most_cells", "limit"), [("disk", 60, 1e-12), ("ball", 700, 1e-6)]
)
def test_built_in_shapes_are_small_and_their_deviation_is_honest(name, most_cells, limit):
    mesh = describe_file(str(files("stokes_afem.domains") / f"{name}.geo"))
    for closer, most in ((mesh, 1e-4), (mesh.remesh(limit), limit)):
        _, labels, places = facet_samples(closer)
        distance = np.abs(np.linalg.norm(places[labels > 0], axis=2) - 1).max()
        assert len(closer.cells) <= most_cells
        assert distance / 2 < closer.curved.deviation < most


@pytest.mark.parametrize("kernel", ["", OCC], ids=["built-in", "OpenCASCADE"])
def test_splines(tmp_path, kernel):
    mesh = from_script(tmp_path, kernel + BLOB)
    with own_gmsh() as gmsh:
        gmsh.open(str(tmp_path / "model.geo"))
        bounds = np.ravel(gmsh.model.getParametrizationBounds(1, 1))
        x, y, _ = gmsh.model.getValue(1, 1, np.linspace(*bounds, 200_001)).reshape(-1, 3).T
    assert volume(mesh) == pytest.approx((x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2, rel=2e-9)
    assert mesh.curved.deviation < 1e-9
    assert len(mesh.cells) < 200


def test_a_tip_counts_in_the_deviation(tmp_path):
    mesh = from_script(tmp_path, OCC + "Cone(1) = {0, 0, 0, 0, 0, 1, 1, 0};")
    assert abs(volume(mesh) - pi / 3) < mesh.curved.deviation < 1e-3


def test_a_script_keeps_its_sizes_and_is_coarse_without_any(tmp_path):
    fine = from_script(tmp_path, GEO.replace("0.5", "0.1"))
    coarse = from_script(tmp_path, GEO.replace(", h}", "}"))
    assert ((fine.facet_labels > 0).sum(), fine.curved) == (40, None)
    assert 15 <= len(coarse.cells) <= 40


def test_relative_files_and_commands_that_write_or_exit(tmp_path):
    (tmp_path / "my parts").mkdir()
    write(tmp_path / "my parts", "square.geo", GEO)
    text = '\ufeffInclude "my parts/square.geo";\nMesh 2;\nSave "out.msh";\nExit;\nnot reached;'
    assert volume(from_script(tmp_path, text)) == pytest.approx(1)
    assert not (tmp_path / "out.msh").exists()
    write(tmp_path, "a.msh", MSH2)
    assert len(from_script(tmp_path, 'Merge "a.msh";').cells) == 2
    assert len(from_script(tmp_path, 'name = "a.msh"; Merge Str(name);').cells) == 2


def test_a_script_may_fill_a_triangulated_surface(tmp_path):
    export(tmp_path / "a.stl", lambda occ: occ.addBox(0, 0, 0, 1, 2, 3), 2, Mesh_MeshSizeMin=1)
    mesh = from_script(tmp_path, 'Merge "a.stl"; Surface Loop(1) = {1}; Volume(1) = {1};')
    assert (volume(mesh), mesh.curved) == (pytest.approx(6), None)


def test_touching_surfaces_are_fused_and_keep_their_groups(tmp_path):
    text = "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0.5, 0, 1, 2};"
    mesh = from_script(tmp_path, OCC + text + 'Physical Curve("outlet") = {6};')
    assert (volume(mesh), boundary_measure(mesh, "outlet")) == pytest.approx((3, 2))
    assert (mesh.pieces.max(), mesh.warnings) == (0, ())


def test_touching_volumes_are_fused_and_keep_their_groups(tmp_path):
    text = "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0.5, 0, 3, 2, 1};"
    groups = "Physical Surface(1) = {1}; Physical Surface(2) = {8}; Physical Surface(3) = {7};"
    mesh = from_script(tmp_path, OCC + text + groups)
    assert [boundary_measure(mesh, tag) for tag in (1, 2, 3)] == pytest.approx([1, 2, 1.5])
    assert (volume(mesh), mesh.pieces.max()) == (pytest.approx(7), 0)


def test_only_physical_regions_count_and_curves_give_the_default_tags(tmp_path):
    text = "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {2, 0, 0, 1, 2};"
    mesh = from_script(tmp_path, OCC + text + "Physical Surface(1) = {2};")
    assert (volume(mesh), all_tags(mesh)) == (pytest.approx(2), {5, 6, 7, 8})


@pytest.mark.parametrize("suffix", ["step", "brep"])
@pytest.mark.parametrize("radius", [1e-5, 1, 1e6])
def test_cad_disks_of_any_size(tmp_path, capfd, suffix, radius):
    file = export(tmp_path / f"a.{suffix}", lambda occ: occ.addDisk(0, 0, 0, radius, radius))
    capfd.readouterr()
    mesh = describe_file(file)
    assert volume(mesh) / radius**2 == pytest.approx(pi, rel=1e-11)
    assert len(mesh.cells) <= 60
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["step", "brep"])
def test_touching_solids_are_fused(tmp_path, suffix):
    def build(occ):
        occ.addBox(0, 0, 0, 1, 1, 1)
        occ.addBox(1, 0.5, 0, 1, 1, 1)

    file = export(tmp_path / f"a.{suffix}", build)
    mesh = describe_file(file)
    assert (volume(mesh), boundary_measure(mesh)) == pytest.approx((2, 11))
    assert (mesh.pieces.max(), mesh.curved) == (0, None)
    with pytest.raises(InputError, match="truncated"):
        describe_file(write(tmp_path, f"cut.{suffix}", file.read_bytes()[:-300]))


@pytest.mark.parametrize("unit", ["SI_UNIT($,.METRE.)", "CONVERSION_BASED_UNIT('INCH',#9001)"])
def test_step_keeps_its_own_unit(tmp_path, unit):
    text = export(tmp_path / "a.step", lambda occ: occ.addBox(0, 0, 0, 1, 2, 3)).read_text()
    millimetre = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );"
    own = f"( LENGTH_UNIT() NAMED_UNIT(*) {unit} );"
    if "INCH" in unit:
        own = (
            f"( {unit} LENGTH_UNIT() NAMED_UNIT(#9003) );\n#9002 = {millimetre}\n"
            "#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9002);\n"
            "#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);"
        )
    text, count = re.subn(re.escape(millimetre), own, text)
    assert count == 1
    assert volume(describe_file(write(tmp_path, "b.stp", text))) == pytest.approx(6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Point(1) = {0, 0, 0};\nLine(1) = {1 2};\n", "line 2"),
        ("Point(1) = {0, 0, 0};", "no surface or volume"),
        ('Include "absent.geo";', "absent.geo"),
        (GEO.replace("0.5", "1e-7"), "limit"),
        (OCC + "Sphere(1) = {0, 0, 0, 1}; Delete{Volume{1};}", "not planar"),
    ],
    ids=["syntax", "no region", "include", "size", "shell"],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        from_script(tmp_path, text)
