"""Every chapter runs at its small parameters, and keeps the conventions that the tools rely on."""

import ast
import json
import re

import pytest

from lnp_helpers.workflow.execution import Job, execute
from lnp_helpers.workflow.notebooks import Notebook, chapter_paths
from lnp_helpers.workflow.parameters import converted
from lnp_helpers.workflow.records import SCRAP
from lnp_helpers.workflow.sweeps import SKIPPED_TAGS

SCREEN_LINES = 45
CODE_COLUMNS = 79  # what the book shows without scrolling sideways
CHECKS_OPEN_WITH = ("# Checks for the test suite", "# Values for a sweep's table")
MACHINE_PATH = r"(?<![\w.)])/(home|Users|root|work|tmp|var|opt|usr)/|site-packages|\b[A-Z]:\\\\\w"
NEW_FIGURE = r"\bplt\.(subplots|subplot_mosaic|figure)\("


@pytest.fixture(params=chapter_paths(), ids=lambda path: path.stem)
def chapter(request):
    return Notebook.find(request.param)


def code_cells(chapter):
    return [cell for cell in chapter.content["cells"] if cell["cell_type"] == "code"]


def tags_of(cell):
    return set(cell["metadata"].get("tags", []))


def prose(cell):
    """The text of a Markdown cell, without its blocks of code."""
    is_markdown = cell["cell_type"] == "markdown"
    return re.sub(r"```.*?```", "", cell["source"], flags=re.S) if is_markdown else ""


def headings(cell):
    """Those of levels 1 to 3, which end a folded solution."""
    return re.findall(r"^#{1,3} .*", prose(cell), re.M)


def reading_minutes(chapter):
    opening = chapter.content["cells"][0]["source"]
    stated = re.search(r"^\*\*Reading time:\*\* about (\d+) minutes", opening, re.M)
    assert stated, f"{chapter.path.name} needs a line '**Reading time:** about N minutes'"
    return int(stated[1])


def syntax(cell):
    return list(ast.walk(ast.parse(re.sub(r"^%.*", "", cell["source"], flags=re.M))))


def exercises(chapter):
    """For each exercise: the cells of its task, its solution's heading, and the cells under it."""
    cells = chapter.content["cells"]
    titled = [i for i, cell in enumerate(cells) if headings(cell)]
    return [
        (cells[task:heading], cells[heading], cells[heading + 1 : end])
        for task, heading, end in zip(titled, titled[1:], titled[2:], strict=False)
        if headings(cells[task])[-1].startswith("### Exercise")
    ]


def test_runs_at_small_parameters_and_records_and_draws(chapter):
    outcome = execute(Job(chapter.stripped(), chapter.small | {"figure_dir": "out"}))
    assert outcome.status == "ok", outcome.reason
    assert outcome.values
    assert outcome.figures
    assert all(outcome.figures.values()), "each figure needs a caption"
    saved = {f"out/{name}.{kind}" for name in outcome.figures for kind in ("png", "pdf")}
    assert set(outcome.files) == {"notebook.ipynb", *saved}


def test_opens_with_its_title_parameters_and_chapter(chapter):
    opening = chapter.content["cells"][0]["source"]
    assert re.match(r"# \S", opening)
    assert re.search(r"^\*\*Read first:\*\* \S", opening, re.M)
    assert reading_minutes(chapter) > 0
    assert re.search(r"^\*\*Run time:\*\* .*\d", opening, re.M)
    (parameters, tags), (setup, _), *_ = chapter.cells()
    assert "parameters" in tags
    assert chapter.defaults["figure_dir"] == ""
    lines = [line for line in parameters.splitlines() if line and not line.startswith("#")]
    assert [line.count("=") for line in lines] == [1] * len(chapter.defaults)
    assert converted(chapter.small, chapter.defaults) == chapter.small
    assert re.search(r"chapter = lnp\.Chapter\(\s*globals\(\)\s*\)", setup)


def test_is_stored_as_one_clean_run(chapter):
    """nbval compares nothing in a cell without an execution count."""
    cells = code_cells(chapter)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert chapter.content["metadata"]["kernelspec"]["name"] == "python3"
    assert not {"widgets", "papermill"} & set(chapter.content["metadata"])
    assert not any({"execution", "papermill"} & set(cell["metadata"]) for cell in cells)
    for output in (output for cell in cells for output in cell["outputs"]):
        assert output["output_type"] != "error"
        assert not any("widget" in kind for kind in output.get("data", {}))
        texts = {kind: text for kind, text in output.get("data", {}).items() if "text" in kind}
        assert not re.search(MACHINE_PATH, json.dumps([output.get("text"), texts]))


def test_nbval_is_excused_only_from_sliders(chapter):
    for source, tags in chapter.cells():
        assert ("chapter.explore(" in source) == ("interactive" in tags)
        assert ("nbval-ignore-output" in tags) == ("interactive" in tags)
        assert "interactive" in tags or not any(tag.startswith("nbval") for tag in tags)
        assert "NBVAL_" not in source


def test_closes_with_findings_and_reading(chapter):
    cells = chapter.content["cells"]
    sections = [text for cell in cells for text in headings(cell) if text.startswith("## ")]
    assert sections[sections.index("## What we found") + 1 :] in (
        ["## Further reading"],
        ["## Exercises", "## Further reading"],
    )
    assert cells[-1]["source"].startswith("## Further reading")


def test_exercises_are_numbered_through_and_each_has_a_solution(chapter):
    text = "\n".join(title for cell in chapter.content["cells"] for title in headings(cell))
    count = len(exercises(chapter))
    assert count >= 2
    assert re.findall(r"^### ((?:Exercise|Solution) \d+)", text, re.M) == [
        f"{kind} {n}" for n in range(1, count + 1) for kind in ("Exercise", "Solution")
    ]


def test_each_solution_is_folded_under_its_heading_and_explained(chapter):
    """A fold hides all up to the next heading, so all of that must belong to the solution."""
    folded = []
    for number, (task, heading, solution) in enumerate(exercises(chapter), start=1):
        assert heading["source"].strip() == f"### Solution {number}"
        assert heading["metadata"]["jp-MarkdownHeadingCollapsed"] is True
        assert all("starter" in tags_of(cell) for cell in task if cell["cell_type"] == "code")
        shown = [cell for cell in solution if "checks" not in tags_of(cell)]
        assert any(cell["cell_type"] == "markdown" for cell in shown), "a solution needs prose"
        code = [cell for cell in shown if cell["cell_type"] == "code"]
        assert not code or any(cell["outputs"] for cell in code), "its code should show something"
        unfolded = [cell for cell in shown if "hide-input" not in tags_of(cell)]
        assert not any("jupyter" in c["metadata"] or "hide-cell" in tags_of(c) for c in unfolded)
        folded += [heading, *solution]
    assert folded == [cell for cell in chapter.content["cells"] if "solution" in tags_of(cell)]


def test_only_hidden_cells_assert_and_record(chapter):
    for cell in code_cells(chapter):
        checks = any(
            isinstance(node, ast.Assert)
            or (isinstance(node, ast.Attribute) and re.match("record$|assert_", node.attr))
            for node in syntax(cell)
        )
        assert checks == ("checks" in tags_of(cell)), cell["source"]
        if checks:
            assert cell["source"].splitlines()[0] in CHECKS_OPEN_WITH
            assert cell["metadata"]["jupyter"] == {"source_hidden": True}
            assert all(set(output.get("data", {})) == {SCRAP} for output in cell["outputs"])


def test_plotting_code_is_folded_in_jupyter_and_in_the_book(chapter):
    """JupyterLab reads the metadata and shows the first line; the book reads the tag."""
    for cell in code_cells(chapter):
        source, tags = cell["source"], tags_of(cell)
        if "checks" in tags:
            continue
        folded = "hide-input" in tags
        assert source.startswith("# Plot: ") == folded, source
        assert cell["metadata"].get("jupyter", {}).get("source_hidden", False) == folded, source
        if re.search(NEW_FIGURE, source):
            assert folded or tags & {"starter", "solution"}, source


def test_what_a_sweep_runs_needs_no_name_from_a_cell_that_it_skips(chapter):
    kept, skipped = set(), set()
    for cell in code_cells(chapter):
        defined, used = set(), set()
        for node in syntax(cell):
            match node:
                case ast.Name(name, ast.Load()):
                    used.add(name)
                case ast.Name(name) | ast.FunctionDef(name) | ast.ClassDef(name) | ast.arg(name):
                    defined.add(name)
                case ast.alias(name, alias):
                    defined.add(alias or name)
        is_skipped = tags_of(cell) & set(SKIPPED_TAGS)
        (skipped if is_skipped else kept).update(defined)
        assert is_skipped or not used & (skipped - kept), cell["source"]


def test_no_two_figures_share_a_name():
    outputs = "".join(path.read_text(encoding="utf-8") for path in chapter_paths())
    names = re.findall(r'"<Figure ([\w.-]+)>"', outputs)
    assert names
    assert [name for name in names if names.count(name) > 1] == []


def test_no_cell_is_longer_than_a_screen(chapter):
    for cell in chapter.content["cells"]:
        assert len(cell["source"].splitlines()) <= SCREEN_LINES, cell["source"][:80]


def test_no_line_of_code_is_wider_than_the_book(chapter):
    blocks = [source for source, _ in chapter.cells()]
    for source, _ in chapter.cells("markdown"):
        blocks += re.findall(r"```.*?```", source, flags=re.S)
    lines = [line for block in blocks for line in block.splitlines()]
    assert [line for line in lines if len(line) > CODE_COLUMNS] == []


def test_links_lead_to_files_that_exist(chapter):
    for cell in chapter.content["cells"]:
        text = re.sub(r"\$\$.*?\$\$|\$.*?\$|`.*?`", "", prose(cell), flags=re.S)
        for target in re.findall(r"\]\((?!https?://|#)([^)\s]+)\)", text):
            file, _, anchor = target.partition("#")
            assert (chapter.path.parent / file).exists(), target
            # JupyterLab and the book spell the anchors of a notebook's headings differently.
            assert not (anchor and file.endswith(".ipynb")), target


def test_our_formulas_are_numbered_through(chapter):
    """The paper's numbers are whole, as in (136). Ours begin with the chapter, as in (3.2)."""
    text = "\n".join(prose(cell) for cell in chapter.content["cells"])
    ours = re.findall(r"\\tag\{(\w+)\.(\d+)\}", text)
    name = re.sub(r"^0", "", chapter.path.stem[:2])
    assert ours == [(name, str(number)) for number in range(1, len(ours) + 1)]
