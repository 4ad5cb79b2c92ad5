"""docs/equations.md covers the paper, and all that it links to exists."""

import pkgutil
import re
from pathlib import Path

import pytest

from lnp_helpers.workflow.notebooks import Notebook

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "equations.md").read_text(encoding="utf-8")
ROWS = [line.split("|")[1:-1] for line in re.findall(r"^\| (?!Paper ).*", PAGE, re.M)]
LINK = r"\[([^]]+)\]\((?!https:)([^)#]+)#?([^()]*(?:\(optional\))?)\)"


@pytest.mark.parametrize(
    ("pattern", "last"),
    [(r"Eqs?\. ([\d, ]+)", 150), (r"Figure (\d+)", 8), (r"M(\d+)", 15)],
    ids=["equations", "figures", "terms"],
)
def test_every_number_of_the_paper_is_written_out(pattern, last):
    listed = " ".join(found for paper, *_ in ROWS for found in re.findall(pattern, paper))
    assert set(map(int, re.findall(r"\d+", listed))) == set(range(1, last + 1))


def test_every_linked_file_exists():
    assert [file for _, file, _ in re.findall(LINK, PAGE) if not (DOCS / file).is_file()] == []


def test_every_row_leads_to_headings_that_exist():
    """An anchor is the heading with hyphens for its spaces, as in JupyterLab."""
    anchors = {}
    for paper, _, sections, _ in ROWS:
        links = re.findall(LINK, sections)
        assert links, paper
        for _, file, anchor in links:
            if file not in anchors:
                text = "\n".join(cell for cell, _ in Notebook.find(DOCS / file).cells("markdown"))
                headings = re.findall(r"^#+ (.*)", text, re.M)
                anchors[file] = {heading.replace(" ", "-") for heading in headings}
            assert anchor in anchors[file], (paper, file, anchor)


def test_every_named_function_is_defined_in_the_linked_file():
    links = [link for *_, code in ROWS for link in re.findall(LINK, code)]
    assert links
    for text, file, _ in links:
        module = file.removeprefix("../").removesuffix(".py").replace("/", ".")
        name = text.strip("`")
        found = pkgutil.resolve_name(f"{module}:{name}")
        assert getattr(found, "__module__", module) == module, f"{file} does not define {name}"
