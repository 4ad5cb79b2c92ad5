"""The book: Sphinx reads the checkout itself, with README.md as the front page."""

import inspect
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import lnp_helpers

project = html_title = "Spike train cumulants"
author = "The lnp-helpers developers"
release = lnp_helpers.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb", "figures/README.md"]
exclude_patterns = [".*", "**/.*", "build", "benchmarks", "tests"]

myst_enable_extensions = ["amsmath", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
nb_render_markdown_format = "myst"
nb_code_prompt_show = "Show the solution"
nb_code_prompt_hide = "Hide the solution"

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_static_path = ["static"]
html_css_files = ["book.css"]
html_show_copyright = False
html_sourcelink_suffix = ""
html_theme_options = {"navbar_persistent": [], "show_toc_level": 2}

CONTENTS = """
```{toctree}
:hidden:
:glob:
:caption: Chapters

notebooks/*
```

```{toctree}
:hidden:
:glob:
:caption: Reference

figures/*
docs/*
```
"""


def listing(folder: str) -> str:
    """Autodoc directives for each `lnp.NAME` that is defined in a folder of the package."""
    lines = [".. currentmodule:: lnp_helpers"]
    for name, thing in sorted(vars(lnp_helpers).items()):
        if getattr(thing, "__module__", "").startswith(f"lnp_helpers.{folder}"):
            if inspect.isclass(thing):
                lines.append(f".. autoclass:: {name}\n   :members:")
            elif inspect.isfunction(thing):
                lines.append(f".. autofunction:: {name}")
    return "\n".join(["```{eval-rst}", "\n\n".join(lines), "```"])


def complete(app: Sphinx, name: str, source: list[str]) -> None:
    """Add what only the book can show, so that the Markdown files also read well as they are."""
    if name == root_doc:
        source[0] += CONTENTS
    if name == "docs/api":
        lines = source[0].splitlines()
        for index, line in enumerate(lines):
            match line.split():
                case ["<!--", "names:", folder, "-->"]:
                    lines[index] = listing(folder)
                case ["<!--", "module:", module, "-->"]:
                    directive = f".. automodule:: lnp_helpers.{module}\n   :members:"
                    lines[index] = f"```{{eval-rst}}\n{directive}\n```"
        source[0] = "\n".join(lines)


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete)
    app.connect("build-finished", add_index)
