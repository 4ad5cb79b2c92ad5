"""The executed notebook is the record, also if plain papermill ran it."""

import math

import nbformat
import papermill
import scrapbook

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
