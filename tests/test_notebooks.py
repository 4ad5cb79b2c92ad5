"""Every chapter runs at its small parameters, and keeps the conventions that the tools rely on."""

import json
import re

import pytest

from lnp_helpers.workflow.execution import Job, execute
from lnp_helpers.workflow.notebooks import Notebook, chapter_paths
from lnp_helpers.workflow.parameters import converted

SCREEN_LINES = 45
MACHINE_PATH = r"(?<![\w.)])/(home|Users|root|work|tmp|var|opt|usr)/|site-packages|\b[A-Z]:\\\\\w"


@pytest.fixture(params=chapter_paths(), ids=lambda path: path.stem)
def chapter(request):
    return Notebook.find(request.param)


def code_cells(chapter):
    return [cell for cell in chapter.content["cells"] if cell["cell_type"] == "code"]


def test_runs_at_small_parameters_and_records_and_draws(chapter):
    outcome = execute(Job(chapter.stripped(), chapter.small | {"figure_dir": "out"}))
    assert outcome.status == "ok", outcome.reason
    assert outcome.values
    assert outcome.figures
    assert all(outcome.figures.values()), "each figure needs a caption"
    saved = {f"out/{name}.{kind}" for name in outcome.figures for kind in ("png", "pdf")}
    assert set(outcome.files) == {"notebook.ipynb", *saved}


def test_opens_with_its_title_parameters_and_chapter(chapter):
    assert re.match(r"# \S", chapter.content["cells"][0]["source"])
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
        assert "interactive" in tags or not any(tag.startswith("nbval") for tag in tags)
        assert "NBVAL_" not in source


def test_ends_with_two_or_three_folded_and_checked_solutions(chapter):
    solutions = [c for c in code_cells(chapter) if "solution" in c["metadata"].get("tags", [])]
    assert len(solutions) in {2, 3}
    for number, cell in enumerate(solutions, start=1):
        assert cell["source"].startswith(f"# Solution {number}")
        assert "assert" in cell["source"]
        assert "hide-cell" in cell["metadata"]["tags"]
        assert cell["metadata"]["jupyter"] == {"source_hidden": True, "outputs_hidden": True}


def test_no_cell_is_longer_than_a_screen(chapter):
    for cell in chapter.content["cells"]:
        assert len(cell["source"].splitlines()) <= SCREEN_LINES, cell["source"][:80]
