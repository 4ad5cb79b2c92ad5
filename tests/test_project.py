"""What the README and docs/architecture.md promise."""

import ast
import re
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "lnp_helpers"

MAY_IMPORT = {
    "support": set(),
    "model": set(),
    "plots": {"model"},
    "theory": {"model", "plots"},
    "files": {"model"},
    "estimators": {"model"},
    "simulation": {"model", "estimators"},
    "workflow": {"model", "files", "plots", "simulation"},
}


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def test_the_readme_example_prints_what_its_comments_say(capsys):
    example, _ = python_blocks("README.md")
    exec(example, {})
    printed = capsys.readouterr().out
    assert re.findall(r"# ([\d.]+ Hz)", example) == re.findall(r"[\d.]+ Hz", printed) != []
    assert "inside its trusted range" in printed


def test_the_readme_example_of_plain_papermill_gives_a_table(tmp_path, monkeypatch, capsys):
    _, example = python_blocks("README.md")
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert re.findall(r"([\d.]+) +ok ", capsys.readouterr().out) == ["0.5", "1.0"]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {module_name(path): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}


def imported(source):
    """The package's modules that a source imports, in whichever way and at whichever depth."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import"
            parts = (f"{node.module}.{alias.name}" for alias in node.names)
            names.update(part if part in SOURCES else node.module for part in parts)
    return names & SOURCES.keys()


@pytest.mark.parametrize(
    "line",
    [
        "import lnp_helpers.model",
        "from lnp_helpers import model",
        "from lnp_helpers.model import x",
    ],
)
def test_every_form_of_import_is_seen(line):
    assert imported(f"def f():\n    {line}") == {"lnp_helpers.model"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    for name, source in SOURCES.items():
        if name.split(".")[1:2] == [folder]:
            used = {[*module.split("."), "the whole package"][1] for module in imported(source)}
            assert used - {folder, "support"} <= MAY_IMPORT[folder], name


def test_every_module_is_in_one_of_those_folders():
    assert {name.split(".")[1] for name in SOURCES if "." in name} == MAY_IMPORT.keys()


def test_the_papers_equations_import_nothing_that_goes_beyond_them():
    for_users = {"theory.py", "prediction.py", "__init__.py"}
    for path in PACKAGE.glob("theory/*.py"):
        beyond = [x for x in imported(SOURCES[module_name(path)]) if re.search("exten|diagn", x)]
        assert path.name in for_users or not beyond, path.name


def test_no_module_is_part_of_a_cycle():
    graph = {name: imported(source) for name, source in SOURCES.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(SOURCES)


def test_no_two_classes_share_a_name():
    names = re.findall(r"^class _?(\w+)", "\n".join(SOURCES.values()), re.M)
    assert "Theory" in names
    assert [name for name in names if names.count(name) > 1] == []


def test_theory_needs_neither_numba_nor_matplotlib():
    program = (
        "import sys, lnp_helpers as lnp; lnp.Theory(lnp.Network([[0.5]])).covariance();"
        "print([name for name in ('numba', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


@pytest.mark.filterwarnings("ignore:.*loop ratio")  # the loops are large on purpose, to be seen
def test_the_architecture_pages_kernel_and_gain_work_in_theory_and_simulation():
    (example,) = python_blocks("docs/architecture.md")
    exec(example, names := {"__name__": "__main__"})
    theory, run = names["theory"], names["run"]
    misses = [abs(run.rates() - theory.rates(k)) / run.rates_error() for k in (0, 2)]
    assert misses[1].max() < 4.5 < misses[0].max()


@pytest.mark.filterwarnings("error")
def test_the_theory_pages_three_theories_serve_its_three_networks(capsys):
    (example,) = python_blocks("docs/theory.md")
    exec(example, {})
    rates = [float(x) for x in re.findall(r"\d\.\d+", capsys.readouterr().out)]
    assert len(rates) == 18
    for first in range(0, 18, 6):
        assert rates[first : first + 6] == pytest.approx(3 * rates[first : first + 2], rel=0.01)


def test_links_to_sections_of_the_docs_spell_their_headings_as_jupyterlab_does():
    """JupyterLab keeps a heading's capitals and punctuation. The book translates these anchors."""
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    links = [
        (page.parent / file if file else page, anchor)
        for page in pages
        for file, anchor in re.findall(r"\]\(([\w./]+\.md)?#([^()\s]+)\)", page.read_text("utf-8"))
    ]
    assert links
    for target, anchor in links:
        headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").replace("`", ""), re.M)
        assert anchor in [heading.replace(" ", "-") for heading in headings], target.name
