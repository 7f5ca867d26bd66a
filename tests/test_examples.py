"""The examples, and every Python sample in the manual."""

import json
import re
import shutil

import numpy as np
import pytest
from support import DATA, PAPER, ROOT, output_of, python

import stokes_afem as sa

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def example(name, *arguments, ranks=1):
    return output_of(python(ROOT / "examples" / f"{name}.py", *arguments, ranks=ranks))


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_the_method_from_its_formulas_is_the_librarys(ranks):
    """The example shares only the mesh with the library, so this checks η with its Θ_h too."""
    printed = np.array(re.findall(r"= +(\S+)", example("paper_method", 6, ranks=ranks)), float)
    history = sa.adapt(sa.domains.tshape(), max_levels=6, **PAPER).history
    expected = [(x.ndofs, x.eigenvalues[0], x.estimator_squared) for x in history]
    assert printed == pytest.approx(np.ravel(expected), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size", "solver", "ranks", "rates"),
    [
        ("paper_lshape", 20_000, "auto", 1, [-1, -1, -1, -1]),
        ("paper_tshape", 15_000, "monolithic", 2, [-0.7, -1, -0.7, -1]),
        ("paper_lshape3d", 150_000, "auto", 2, [-0.5, -0.67, -0.5, -0.67]),
    ],
)
def test_the_papers_tests(tmp_path, name, size, solver, ranks, rates):
    printed = example(name, "--out", tmp_path, "--max-dofs", size, "--solver", solver, ranks=ranks)
    assert sa.load(tmp_path / "RT-full").settings.solver == solver
    assert list(map(float, re.findall(r"fitted rate: N\^(\S+)", printed))) == pytest.approx(
        rates, abs=0.2
    )
    assert (tmp_path / "errors.png").exists()
    assert (tmp_path / "RT-full" / "mesh.png").exists()


@pytest.mark.slow
def test_the_channel_decays_more_slowly_than_a_closed_one(tmp_path):
    printed = example("cylinder_channel", "--out", tmp_path)
    times = np.array(re.findall(r"factor e in (\S+) s", printed), float)
    assert "the tolerance was met" in printed
    # It lies between plane Poiseuille flow's decay time and that of the eddies in an endless
    # channel, whose rate 37.08 `test_a_very_long_channel` derives.
    assert 0.41**2 / (1e-3 * np.pi**2) > times[0] > 0.41**2 / (1e-3 * 37.08)


@pytest.mark.slow
def test_the_grain_pack_is_about_as_permeable_as_an_array(tmp_path):
    printed = example("grain_pack", "--grains", 6, "--modes", 10, "--out", tmp_path)
    assert "the tolerance was met" in printed
    # Six cells of a square array at the same solid fraction have K = 1/(6 × 102.9).
    assert 0.3 < 6 * 102.9 * float(re.search(r"xx +(\S+)", printed)[1]) < 3
    assert (tmp_path / "response.png").exists()


@pytest.mark.slow
def test_the_elbow_takes_a_little_more_pressure_than_a_straight_pipe(tmp_path):
    printed = example("pressure_drop", "--out", tmp_path, "--tol", 0.05)
    assert "the tolerance was met" in printed
    assert "Reynolds number 100," in printed
    # Hagen and Poiseuille's 32 ρνUL/d², along the elbow's axis.
    straight = 32 * 998 * 1e-6 * 0.025 * (0.022 + 0.003 * np.pi) / 0.004**2
    assert 1.05 < float(re.search(r"pressure drop (\S+)", printed)[1]) / straight < 1.3
    assert (tmp_path / "run" / "flow.png").exists()


@pytest.mark.slow
def test_the_cylinder_sheds_from_its_critical_reynolds_number():
    printed = example("critical_reynolds", "--tol", 1e-3)
    assert "the tolerance was met" in printed
    reference = json.loads((DATA / "flows" / "expected.json").read_text())["critical"]["cylinder"]
    reynolds = float(re.search(r"Re = (\S+),", printed)[1])
    assert reynolds == pytest.approx(0.5 * 0.1 / reference["viscosity"], rel=1e-3)
    # The overlap lies beside the eddies, which end three diameters behind the centre.
    assert 0.3 < float(re.search(r"largest at x = (\S+)", printed)[1]) < 0.5


@pytest.mark.slow
def test_modal_decay_matches_time_stepping():
    rows = np.array([line.split() for line in example("modal_decay").splitlines()[1:]], float)
    assert len(rows) == 5
    assert rows[:, 1] == pytest.approx(rows[:, 2], rel=1e-4)
    assert rows[:, 3].max() < 1e-3


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page == PAGES[0] else pytest.mark.slow)
        for page in PAGES
        if "```python" in page.read_text()
    ],
)
def test_the_manuals_samples_run(page, tmp_path, monkeypatch):
    """A page's samples run in order; a block that starts with a `// name.geo` line is that file."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    names = {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.S | re.M):
        if file := re.match(r"// (\S+\.geo)", block):
            (tmp_path / file[1]).write_text(block)
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
    assert names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
