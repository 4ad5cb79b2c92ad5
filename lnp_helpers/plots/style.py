"""The one plot style. Kinds of result differ in lightness, width or dash, and so also in grey."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes

from lnp_helpers.model.labels import Label, checked_labels

# Purple and yellow are the paper's; the others are from Okabe and Ito's colour-blind safe set.
PURPLE, YELLOW, BLUE, RED, GREEN = "#4b1d7a", "#e69f00", "#0072b2", "#d55e00", "#009e73"
BLACK, GREY = "#111111", "#8c8c8c"

Look = dict[str, Any]
"""Keyword arguments for one of Matplotlib's drawing functions."""

TREE: Look = {"color": PURPLE, "linestyle": "-", "label": "tree level"}
ONE_LOOP: Look = {"color": YELLOW, "linestyle": "-", "linewidth": 2.6, "label": "one loop"}
TWO_LOOPS: Look = {"color": GREEN, "linestyle": "-.", "label": "two loops"}
PRINTED: Look = {"color": BLUE, "linestyle": ":", "label": "one loop as printed"}
SIMULATED: Look = {"color": BLACK, "linestyle": "--", "linewidth": 1.1, "label": "simulation"}
BY_LOOPS = (TREE, ONE_LOOP, TWO_LOOPS)

MEASURED: Look = {"fmt": "o", "color": BLACK, "markersize": 3, "elinewidth": 0.8}
"""For `errorbar`: simulated points with their standard errors."""
GUIDE: Look = {"color": GREY, "linewidth": 0.8, "zorder": 0}
"""For lines that only guide the eye: zero, the diagonal, a threshold."""

FILES: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "fixed"}
"""Text in PDF and SVG files stays editable, and the ids in an SVG file are not random."""

STYLE: dict[Any, Any] = {
    "figure.figsize": (6.4, 3.6),
    "figure.dpi": 110,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 160,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, PURPLE, YELLOW])
    + cycler(linestyle=["-", "--", "-.", ":", "-"]),
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 9,
    **FILES,
}

Builder = TypeVar("Builder", bound=Callable[..., Any])


def use_style() -> None:
    """Make the style Matplotlib's default, as each chapter does."""
    mpl.rcParams.update(STYLE)


def styled(builder: Builder) -> Builder:
    """Let a figure builder draw in the style and leave the caller's settings alone."""
    return mpl.rc_context(STYLE)(builder)


def plain(text: object) -> str:
    """Text to draw as it is: a dollar sign in it starts no formula."""
    return str(text).replace("$", r"\$")


def neuron_names(labels: Sequence[Label], n: int) -> list[str]:
    """The labels of `n` neurons as `plain` text."""
    return [plain(label) for label in checked_labels("labels", labels, n)]


def title_panels(axes: list[Axes], *titles: str) -> None:
    """Title the panels "(a) …", "(b) …", and so on."""
    for index, (panel, title) in enumerate(zip(axes, titles, strict=True)):
        panel.set_title(f"({chr(ord('a') + index)}) {title}")
