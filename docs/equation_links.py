"""A Sphinx extension that makes links to sections, and the table of equations, work in the book.

All pages link to headings as JupyterLab names them, and equations.md also links to files of the
package. The book needs its own names for the headings, and a page for each file.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from docutils import nodes
from myst_parser.mdit_to_docutils.base import default_slugify
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer
from sphinx import addnodes
from sphinx.application import Sphinx

PAGE = "docs/equations"
ROOT = Path(__file__).parents[1]
SECTION_LINK = re.compile(r"\(\.\./(notebooks/\w+)\.ipynb#([^()]+(?:\(optional\))?)\)")
ANCHOR = re.compile(r"(\]\((?:[\w./]+\.(?:md|ipynb))?#)([^()\s]+(?:\(optional\))?)\)")
CODE_LINK = re.compile(r"\[`([\w.]+)`\]\(\.\./(lnp_helpers/[\w/]+\.py)\)")


def table() -> str:
    return (ROOT / f"{PAGE}.md").read_text(encoding="utf-8")


def slug(heading: str) -> str:
    """The book's name for a heading, from its text or from JupyterLab's name for it."""
    return default_slugify(heading)


def code_link(link: re.Match[str]) -> str:
    """A link to the line that defines the name, on the page that `code_pages` makes."""
    name, file = link.groups()
    code = (ROOT / file).read_text(encoding="utf-8")
    start = 0
    for part in name.split("."):  # a method is looked for after the start of its class
        definition = re.compile(rf"^ *(?:def|class) {part}\b|^{part}\b", re.M).search(code, start)
        if definition is None:
            raise ValueError(f"{PAGE}.md names {name}, which {file} does not define")
        start = definition.start()
    line = code.count("\n", 0, start) + 1
    return f'<a href="../{file}.html#line-{line}" title="{file}"><code>{name}</code></a>'


def rewrite_links(app: Sphinx, name: str, source: list[str]) -> None:
    source[0] = ANCHOR.sub(lambda link: f"{link[1]}{slug(link[2])})", source[0])
    if name == PAGE:
        source[0] = CODE_LINK.sub(code_link, source[0])


def code_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    formatter = HtmlFormatter(lineanchors="line")
    for file in sorted({file for _, file in CODE_LINK.findall(table())}):
        code = highlight((ROOT / file).read_text(encoding="utf-8"), PythonLexer(), formatter)
        body = f'<h1>{file}</h1><div class="package-code">{code}</div>'
        yield file, {"title": file, "body": body}, "page.html"


def queries(cell: str) -> list[str]:
    """What a reader may type to find the equations, figures and terms of a row's first cell."""
    found = re.findall(r"M\d+", cell)
    for number in re.findall(r"Figure (\d+)", cell):
        found += [f"{word} {number}" for word in ("Figure", "Fig.", "Fig")]
    for number in re.findall(r"\d+", cell.partition("Eq")[2]):
        for form in number, f"({number})":
            found += [form, f"Eq.{form}", *(f"{word} {form}" for word in ("Equation", "Eq.", "Eq"))]
    return found


def index_numbers(app: Sphinx, tree: nodes.document, name: str) -> None:
    """Sphinx's search of the text ignores numbers, but it matches index entries as typed."""
    sections = {slug(section[0].astext()): section for section in tree.findall(nodes.section)}
    entries = []
    for row in re.findall(r"^\|.*", table(), re.M):
        targets = [
            (sections[slug(anchor)]["ids"][0], "main")
            for notebook, anchor in SECTION_LINK.findall(row)
            if notebook == name
        ]
        if name == PAGE:
            targets.append(("", ""))  # no main entry, so the table is listed after the chapters
        for query in queries(row.split("|")[1]):
            entries += [("single", query, target, main, None) for target, main in targets]
    tree.append(addnodes.index(entries=entries))


def setup(app: Sphinx) -> None:
    app.connect("source-read", rewrite_links)
    app.connect("doctree-resolved", index_numbers)
    app.connect("html-collect-pages", code_pages)
