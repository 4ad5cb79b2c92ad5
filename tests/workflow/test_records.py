"""The executed notebook is the record, also if plain papermill ran it."""

import contextlib
import math
from pathlib import Path

import nbformat
import papermill
import pytest
import scrapbook

import lnp_helpers as lnp
from lnp_helpers.workflow.records import read_outcome

SETUP = "import lnp_helpers as lnp\nchapter = lnp.Chapter(globals())"


def test_scrapbook_reads_what_a_chapter_records_and_the_other_way_round(make_notebook):
    values = {"rate": 0.1 + 0.2, "n": 2**60 + 1, "ok": True, "none": None, "far": -math.inf}
    values |= {"nan": math.nan, "text": "007", "like_json": "[1]", "word": "é $x$", "empty": ""}
    record = f"from math import inf, nan\nchapter.record(**{values!r})"
    glue = "import scrapbook\nscrapbook.glue('glued', 'true')\nscrapbook.glue('list', [1, 2])"
    source = make_notebook('figure_dir = ""', SETUP, record, glue)
    papermill.execute_notebook(source, "out.ipynb", kernel_name="python3", language="python")
    values |= {"glued": "true", "list": [1, 2]}
    scraps = scrapbook.read_notebook("out.ipynb").scraps
    assert repr({name: scrap.data for name, scrap in scraps.items()}) == repr(values)
    executed = nbformat.read("out.ipynb", as_version=4)
    assert repr(read_outcome(executed).values) == repr(values)
    kinds = {kind for output in executed.cells[2].outputs for kind in output.data}
    assert kinds == {"application/scrapbook.scrap.json+json"}  # nothing that is displayed


def test_a_folder_that_plain_papermill_filled_is_a_table(make_notebook):
    body = "import os, warnings\nchapter.record(twice=2 * w)\nif w == 1: warnings.warn('Mind!')"
    ending = "if w < 0: os._exit(1)\nchapter.record(inverse=1 / w)"
    source = make_notebook('w = 1.0\nb = [0.1]\nfigure_dir = ""', SETUP, body, ending)
    points = {"z": {"w": "2e0", "b": 0.5}, "y": {}, "x": {"w": 0}, "w": {"w": -1}, "v": {"ww": 1}}
    for name, point in points.items():
        with contextlib.suppress(papermill.PapermillExecutionError, RuntimeError):
            papermill.execute_notebook(
                source, f"{name}.ipynb", point, kernel_name="python3", language="python"
            )
    Path("cut.ipynb").write_text(Path("z.ipynb").read_text()[:500])
    Path(".ipynb_checkpoints").mkdir()
    Path(".ipynb_checkpoints/z.ipynb").write_text(Path("z.ipynb").read_text())
    table = lnp.sweep_table(".").set_index("notebook")
    assert table.index.tolist() == [f"{name}.ipynb" for name in ("cut", *points)]
    assert table.status.tolist() == ["crashed", "ok", "ok", "failed", "crashed", "failed"]
    assert table.w.tolist()[1:] == [2, 1, 0, -1, 1]
    assert table.b.tolist()[1:3] == [0.5, (0.1,)]
    assert table.twice.tolist()[1:5] == [4, 2, 0, -2]
    assert table.warnings.tolist()[1:3] == ["", "UserWarning: Mind!"]
    assert table.reason["x.ipynb"].startswith("ZeroDivisionError")
    assert "unknown parameter 'ww'" in table.reason["v.ipynb"]


def test_a_notebook_that_was_never_run_is_no_sweep(make_notebook):
    with pytest.raises(FileNotFoundError, match="no notebook that papermill ran"):
        lnp.sweep_table(make_notebook("x = 0").parent)
