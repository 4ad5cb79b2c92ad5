"""The book: Sphinx reads the checkout itself, with README.md as the front page."""

import inspect
import json
import pkgutil
import re
import shutil
import sys
from collections.abc import Callable
from fnmatch import fnmatch
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer

import lnp_helpers
from lnp_helpers.estimators.estimation import Estimator

project = html_title = "Spike train cumulants"
author = "The lnp-helpers developers"
release = lnp_helpers.__version__

sys.path.insert(0, str(Path(__file__).parent))  # for equation_links.py
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "equation_links",
]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "docs/*.md",
    "notebooks/*.ipynb",
    "figures/README.md",
]
exclude_patterns = [".*", "**/.*", "build", "benchmarks", "tests"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
nb_render_markdown_format = "myst"
# A notebook that was saved from JupyterLab has each picture as HTML too.
nb_mime_priority_overrides = [("html", "image/png", 25)]

default_role = "literal"
autodoc_default_options = {"inherited-members": "BaseException, tuple, object"}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_static_path = ["static"]
html_css_files = ["book.css"]
html_js_files = ["excerpts.js"]
html_show_copyright = False
html_sourcelink_suffix = ""
html_theme_options = {"navbar_persistent": [], "show_toc_level": 2}

CONTENTS = """
```{toctree}
:hidden:
:glob:
:caption: The main path

notebooks/0[0-7]_*
```

```{toctree}
:hidden:
:glob:
:caption: Past the paper

notebooks/0[89]_*
notebooks/1?_*
```

```{toctree}
:hidden:
:glob:
:caption: Appendices

notebooks/A?_*
```

```{toctree}
:hidden:
:glob:
:caption: Reference

figures/*
docs/*
CHANGELOG
```
"""


MODULES = [m.name for m in pkgutil.walk_packages(lnp_helpers.__path__, "lnp_helpers.")]
MODULES.remove("lnp_helpers.plots.diagram_layout")  # only the drawing of diagrams calls it


def entry(name: str) -> tuple[str, str]:
    """The module that defines `lnp.NAME`, and the directive that describes it."""
    thing = getattr(lnp_helpers, name)
    if inspect.isclass(thing) and issubclass(thing, Estimator):  # its methods are for `estimate`
        return thing.__module__, f".. autoclass:: {name}\n   :no-inherited-members:"
    if inspect.isclass(thing):
        return thing.__module__, f".. autoclass:: {name}\n   :members:"
    if callable(thing):
        return thing.__module__, f".. autofunction:: {name}"
    for module in MODULES:
        if getattr(sys.modules.get(module), name, None) is thing and (
            lines := ModuleAnalyzer.for_module(module).find_attr_docs().get(("", name))
        ):
            return module, "\n   ".join([f".. data:: {name}", f":value: {thing!r}", "", *lines])
    raise ValueError(f"lnp.{name} has no docstring")


def filled(page: str) -> str:
    """The API page, with directives for its comments. Each public name goes to the first match."""
    left = [entry(name) for name in sorted(lnp_helpers.__all__)]

    def directives(comment: re.Match[str]) -> str:
        kind, pattern = comment[1], f"lnp_helpers.{comment[2]}"
        if kind == "names":
            found = [item for item in left if fnmatch(item[0], f"{pattern}*")]
            left[:] = [item for item in left if item not in found]
            parts = [".. currentmodule:: lnp_helpers", *(text for _, text in found)]
        elif kind == "class":
            parts = [".. currentmodule:: None", f".. autoclass:: {pattern}()\n   :members:"]
        else:
            parts = [f".. automodule:: {m}\n   :members:" for m in MODULES if fnmatch(m, pattern)]
            if not parts:
                raise ValueError(f"the API page names {pattern}, which is no module")
        return "\n".join(["```{eval-rst}", "\n\n".join(parts), "```"])

    return re.sub(r"<!-- (names|class|module): (\S+) -->", directives, page)


def labelled(cell: dict) -> dict:
    """The cell, with what its folded plotting code draws written on the fold."""
    if title := re.match(r"# Plot: (.*)", "".join(cell["source"])):
        cell["metadata"]["mystnb"] = {
            "code_prompt_show": f"Show the plotting code: {title[1]}",
            "code_prompt_hide": "Hide the plotting code",
        }
    return cell


def complete(app: Sphinx, name: str, source: list[str]) -> None:
    """Add what only the book can show, so that the Markdown files also read well as they are."""
    if name == root_doc:
        source[0] += CONTENTS
    elif name == "docs/api":
        source[0] = filled(source[0])
    elif name.startswith("notebooks/"):
        notebook = json.loads(source[0])
        cells = [c for c in notebook["cells"] if "checks" not in c["metadata"].get("tags", [])]
        source[0] = json.dumps(notebook | {"cells": [labelled(cell) for cell in cells]})


def describe_pictures(app: Sphinx, tree: nodes.document, name: str) -> None:
    """Give each picture in a notebook its caption as alt text, or else its plain-text form."""
    if not name.startswith("notebooks/"):
        return
    cells = json.loads(Path(app.env.doc2path(name)).read_text(encoding="utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    pictures = [output for output in outputs if "image/png" in output.get("data", {})]
    for image, picture in zip(tree.findall(nodes.image), pictures, strict=True):
        caption = picture["metadata"].get("image/png", {}).get("alt")
        image["alt"] = caption or "".join(picture["data"]["text/plain"])


def fold_solutions(app: Sphinx, tree: nodes.document, name: str) -> None:
    """Fold all that stands under a heading `Solution N`, as JupyterLab does."""
    for section in list(tree.findall(nodes.section)):
        if re.fullmatch(r"Solution \d+", section[0].astext()):
            opening = '<details class="solution"><summary>Show the solution</summary>'
            section.insert(1, nodes.raw("", opening, format="html"))
            section.append(nodes.raw("", "</details>", format="html"))


def unwrap_formulas(app: Sphinx, tree: nodes.document, name: str) -> None:
    """Sphinx would wrap a formula of several lines in `split`, where MathJax refuses a number."""
    for formula in tree.findall(nodes.math_block):
        formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]
        formula["nowrap"] = True


def replacing(old: str, new: str) -> Callable[..., None]:
    """An edit of the docstrings of attributes and properties."""

    def edit(app: Sphinx, what: str, name: str, thing: object, _: object, lines: list[str]) -> None:
        if what in {"attribute", "data", "property"}:
            lines[:] = [line.replace(old, new) for line in lines]

    return edit


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete)
    # Napoleon, at priority 500, would take all that stands before a colon for a type.
    app.connect("autodoc-process-docstring", replacing(": ", "\0 "), priority=400)
    app.connect("autodoc-process-docstring", replacing("\0", ":"), priority=600)
    app.connect("doctree-resolved", fold_solutions)
    app.connect("doctree-resolved", unwrap_formulas)
    app.connect("doctree-resolved", describe_pictures)
    app.connect("build-finished", add_index)
