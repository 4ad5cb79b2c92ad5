import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import lnp_helpers as lnp
from lnp_helpers.workflow.notebooks import Notebook

CHAPTERS = sorted(Path(lnp.__file__).parents[1].glob("notebooks/*.ipynb"))


@pytest.fixture
def run(lnp_command):
    return lnp_command


@pytest.fixture
def grid_values(run, make_notebook, executed):
    """What a notebook with that default receives from `--grid y=TEXT`."""

    def values(text, default):
        make_notebook(f"y = {default!r}")
        assert run("sweep", "tiny.ipynb", "--grid", f"y={text}", "--out", "out")[0] == 0
        return [row["y"] for row in lnp.load_sweep("out")]

    return values


def test_help_and_version(run):
    assert run("--version") == (0, f"lnp {lnp.__version__}\n", "")
    status, text, _ = run("--help")
    assert status == 0
    assert all(f"lnp {command} " in text for command in ("notebooks", "figures", "sweep"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep 11 --grid n --out out", "NAME=VALUE"),
        ("sweep 11 --grid n=1, --out out", "empty value"),
        ("sweep 11 --grid n=1 --grid n=2 --out out", "twice"),
        ("sweep 11 --grid n=5:1 --out out", "does not lead from 5 to 1"),
        ("sweep 11 --grid n=1:5:0 --out out", "does not lead"),
        ("sweep 11 --grid n=0:5:x2 --out out", "does not lead"),
        ("sweep 11 --grid n=1:5:x1 --out out", "does not lead"),
        ("sweep 11 --grid n=-1:5:x2 --out out", "does not lead"),
        ("sweep 11 --grid n=1:1e12 --out out", "more than"),
        ("sweep 11 --grid coupling=0:1:11 --out out", "first:last:step"),
        ("sweep 11 --grid n=1 -p n=2 --out out", "both"),
        ("sweep 11 --grid n=1 --jobs 0 --out out", "jobs"),
        ("sweep 11 --grid copling=1 --out out", "did you mean 'coupling'"),
        ("sweep 11_your_netwrk --grid n=1 --out out", "did you mean '11_your_network'"),
        ("sweep README.md --grid n=1 --out out", "not a Jupyter notebook"),
        ("figures --out .", "not a generated gallery"),
        ("figures 11 -p copling=1", "did you mean 'coupling'"),
        ("figures 06 -p gain=exponential", "lnp figures 11 -p gain="),
        ("figures 11 -p coupling=strong", "coupling must be a finite number"),
        ("figures 11 -p figure_dir=here", "figure_dir cannot be set"),
        ("notebooks README.md", "README.md"),
    ],
)
def test_an_error_is_one_line_and_changes_nothing(run, command, message):
    Path("README.md").write_text("Mine.")
    status, _, error = run(*command.split())
    assert status != 0
    assert error.startswith("lnp: error: ")
    assert error.count("\n") == 1
    assert message in error
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("README.md", "Mine.")]


@pytest.mark.parametrize(
    ("command", "message"),
    [("", "COMMAND"), ("sweep 11 --out out", "--grid"), ("figures 11 --format gif", "svg")],
)
def test_wrong_usage_is_explained(run, command, message):
    status, _, error = run(*command.split())
    assert status == 2
    assert message in error.splitlines()[-1]


def test_commas_in_brackets_and_quotes_stay_in_their_value(grid_values):
    assert grid_values('[1,2], w=2.csv,"a,b",""', "") == ["[1,2]", "w=2.csv", "a,b", ""]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.4:0.1", [0.1, 0.2, 0.3, 0.4]),
        ("0:1:0.4", [0, 0.4, 0.8]),
        ("1:-1:-1,5", [1, 0, -1, 5]),
        ("1:3", [1, 2, 3]),
        ("1e4:1e7:x10", [1e4, 1e5, 1e6, 1e7]),
        ("8:1:x0.5", [8, 4, 2, 1]),
    ],
)
def test_a_range_has_both_ends_and_no_rounding_noise(grid_values, text, values):
    assert grid_values(text, 1.0) == values


def test_text_is_no_range(grid_values):
    assert grid_values("1:3", "") == grid_values('"1:3"', None) == ["1:3"]


def test_a_chapter_has_several_names():
    names = ["11", "your_network", "11_your_network", "notebooks/11_your_network.ipynb"]
    assert {Notebook.find(name).path.name for name in names} == {"11_your_network.ipynb"}


def test_an_appendix_is_a_chapter_under_its_number():
    assert Notebook.find(CHAPTERS[-1].name[:2].lower()).path == CHAPTERS[-1]


def test_copying_the_chapters_keeps_edits_unless_told_otherwise(run):
    assert run("notebooks", "mine")[0] == 0
    assert {path.name for path in Path("mine").glob("*.ipynb")} == {x.name for x in CHAPTERS}
    (edited := Path("mine/11_your_network.ipynb")).write_text("edited")
    with pytest.warns(UserWarning, match="kept your version of 11_your_network.ipynb;"):
        run("notebooks", "mine")
    assert edited.read_text() == "edited"
    run("notebooks", "mine", "--overwrite")
    assert Notebook.find(edited).cells() == Notebook.find("11").cells()


def test_every_link_in_a_copy_leads_to_a_file_in_it(run):
    run("notebooks", "mine")
    assert os.listdir() == ["mine"]
    texts = {path: path.read_text("utf-8") for path in Path("mine/docs").glob("*.md")}
    for path in Path("mine").glob("*.ipynb"):
        texts[path] = "\n".join(text for text, _ in Notebook.find(path).cells("markdown"))
    link = r"\]\(([\w./-]+\.[a-z]+)[#)]"
    targets = {page.parent / x for page, text in texts.items() for x in re.findall(link, text)}
    assert Path("mine/docs/symbols.md") in targets
    assert [target for target in targets if not target.exists()] == []


def test_figures_with_other_parameters_and_formats(run, make_notebook):
    body = """
import warnings, matplotlib.pyplot as plt, lnp_helpers as lnp
chapter = lnp.Chapter(globals())
warnings.warn("Mind!")
chapter.show(plt.figure(figsize=(1, 1)), "fig1_a", f"{tau!r} and {open(file).read()}")
"""
    make_notebook('tau = 10.0\nfile = ""\nfigure_dir = ""', body)
    make_notebook('figure_dir = ""', name="other.ipynb")
    Path("w.csv").write_text("text")
    command = "figures tiny.ipynb other.ipynb -p tau=5 -p file=w.csv --format svg --jobs 1"
    with pytest.warns(UserWarning, match="tiny.ipynb says: UserWarning: Mind!"):
        assert run(*command.split())[0] == 0
    assert not Path("figures").exists()
    assert sorted(os.listdir("my_figures")) == [".gallery.json", "README.md", "fig1_a.svg"]
    assert "<svg" in Path("my_figures/fig1_a.svg").read_text()
    gallery = Path("my_figures/README.md").read_text()
    assert all(x in gallery for x in ("![5.0 and text](fig1_a.svg)", "`tau = 5.0`"))


def test_another_format_is_added_unless_the_parameters_changed(run, make_notebook, executed):
    executed.figures = ["a"]
    make_notebook('tau = 10.0\nfigure_dir = ""')

    def saved(*options):
        run("figures", "tiny.ipynb", "--out", "out", *options)
        return sorted(path.suffix for path in Path("out").glob("a.*"))

    assert saved() == [".pdf", ".png"]
    assert saved("--format", "svg") == [".pdf", ".png", ".svg"]
    assert saved("--format", "pdf", "-p", "tau=5") == [".pdf"]
    assert "![" not in Path("out/README.md").read_text()


def test_tables_print_on_a_stream_without_greek_letters():
    program = "import lnp_helpers as lnp; print(lnp.Table(['at ω', 'x'], [['Δé 神', None]], 'φ'))"
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    assert printed.decode("cp1252").splitlines() == [
        "phi",
        "at omega       x",
        "deltaé \\u795e  –",
    ]


def test_the_gallery_survives_a_partial_run_and_a_failure(run, make_notebook, executed):
    for name in ("fig1_a", "extra"):
        make_notebook('seed = 3\nfigure_dir = ""', name=f"{name}.ipynb")
    make_notebook('x = 0\nfigure_dir = ""', name="bad.ipynb")
    executed.figures = ["fig1_a"]
    assert run("figures", "fig1_a.ipynb")[0] == 0
    executed.figures = ["extra"]
    status, _, error = run("figures", "bad.ipynb", "extra.ipynb", "-p", "x=1", "--out", "figures")
    assert (status, error) == (1, "lnp: error: bad.ipynb stopped with KeyError: 1\n")
    gallery = Path("figures/README.md").read_text()
    assert gallery.index("(fig1_a.png)") < gallery.index("Further") < gallery.index("(extra.pdf)")
    assert all(text in gallery for text in ("Caption of fig1_a.", "fig1_a.ipynb", "`seed = 3`"))


def test_a_figure_that_a_chapter_no_longer_draws_is_removed(run, make_notebook, executed):
    def draw(name, *options):
        executed.figures = [name]
        run("figures", "tiny.ipynb", "--out", "figures", *options)
        return sorted(path.name for path in Path("figures").glob("*.p*"))

    make_notebook('x = 0\nfigure_dir = ""')
    assert draw("old") == draw("failed", "-p", "x=1") == ["old.pdf", "old.png"]
    Path("figures/mine.png").touch()
    assert draw("new") == ["mine.png", "new.pdf", "new.png"]


def test_a_stored_gallery_that_names_no_formats_opens(run, make_notebook, executed):
    make_notebook('figure_dir = ""')
    Path("figures").mkdir()
    stored = '{"old.ipynb": {"parameters": ["n = 1"], "figures": {"a": "Old."}}}'
    Path("figures/.gallery.json").write_text(stored)
    assert run("figures", "tiny.ipynb")[0] == 0
    assert "![Old.](a.png)" in Path("figures/README.md").read_text()


def test_a_quick_look_leaves_the_stored_gallery_alone(run, executed):
    assert run("figures", "06", "--small")[0] == 0
    assert os.listdir() == ["my_figures"]


def test_an_interrupted_gallery_lists_each_figure_with_its_parameters(run, make_notebook, executed):
    make_notebook('tau = 1\nfigure_dir = ""', name="a.ipynb")
    make_notebook('x = 0\nfigure_dir = ""', name="b.ipynb")
    executed.figures = ["a"]
    run("figures", "a.ipynb", "-p", "tau=2")
    options = ["-p", "tau=3", "-p", "x=9", "--jobs", "1"]
    assert run("figures", "a.ipynb", "b.ipynb", *options)[0] == 130
    assert "Parameters: `tau = 3`." in Path("my_figures/README.md").read_text()


def test_a_parameter_stays_text_in_the_gallery(run, make_notebook, executed):
    make_notebook('word = ""\nfigure_dir = ""')
    executed.figures = ["a_b"]
    run("figures", "tiny.ipynb", "-p", "word=`<b>$x$``")
    page = Path("my_figures/README.md").read_text()
    assert "``` word = '`<b>$x$``' ```" in page  # a fence is longer than the backticks inside it
    assert r"![Caption of a\_b.](a_b.png)" in page


def test_all_chapters_are_drawn_if_none_is_named(run, executed):
    assert run("figures")[0] == 0
    assert len(executed) == len(CHAPTERS)
