"""What every chapter does besides its subject: parameters, figures, results and sliders."""

import inspect
import io
import os
import re
import warnings
from base64 import b64encode
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lnp_helpers.support import unitless
from lnp_helpers.support.atomic import write_atomically
from lnp_helpers.support.progress import is_interactive
from lnp_helpers.workflow.parameters import converted, declared_and_injected, suggestion
from lnp_helpers.workflow.records import scrap
from lnp_helpers.workflow.staleness import watch_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS_VARIABLE = "LNP_FIGURE_FORMATS"
DEFAULT_FORMATS = ("png", "pdf")
UNDATED: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
"""The formats, each with the metadata that makes the same figure give the same file."""

PIXELS_PER_INCH = 100


class Chapter:
    """Converts and checks a notebook's parameters in place, and applies the plot style.

    Call it as `lnp.Chapter(globals())` in the cell after the one tagged `parameters`. That cell
    holds only lines `name = literal`, among them `figure_dir = ""`. What papermill passes takes the
    type of its default, and a name that the cell does not declare is an error. From then on,
    warnings show as their category and message, without a file name.

    If a reader changes a parameter, all variables that the notebook has computed are set aside. A
    cell that needs one says so, and says where to start again.

    Attributes
    ----------
    previous
        The variables that were set aside, by name.
    recorded
        What `record` has been given so far.
    """

    def __init__(self, namespace: dict[str, Any]) -> None:
        from IPython import get_ipython

        from lnp_helpers.plots.style import use_style

        warnings.formatwarning = format_warning
        defaults, injected = declared_and_injected(namespace.get("_ih", []))
        for name, value in converted(injected, defaults).items():
            if repr(namespace.get(name)) == repr(injected[name]):  # not changed by hand since
                namespace[name] = value
        self.recorded: dict[str, Any] = {}
        self.previous: dict[str, Any] = {}
        self._namespace, self._names = namespace, list(defaults)
        if (shell := get_ipython()) and getattr(shell, "user_ns", None) is namespace:
            watch_of(shell).note(defaults)
            self.previous = watch_of(shell).previous
        use_style()

    @property
    def parameters(self) -> dict[str, Any]:
        """The values in use, by name."""
        return {name: self._namespace.get(name) for name in self._names}

    def show(self, figure: "Figure", name: str, caption: str = "") -> None:
        """Display the figure over its caption. If `figure_dir` is set, save PNG and PDF there."""
        from IPython.display import display

        if not re.fullmatch(r"\w[\w.-]*", name):
            raise ValueError(f"name must be a plain file name such as 'fig4_rates', got {name!r}")
        png, width = _picture(figure)
        if folder := self._namespace.get("figure_dir"):
            for kind in os.environ.get(FORMATS_VARIABLE, "").split() or DEFAULT_FORMATS:
                content = png if kind == "png" else rendered(figure, kind)
                write_atomically(Path(folder).expanduser() / f"{name}.{kind}", content)
        picture = {"image/png": b64encode(png).decode(), "text/plain": f"<Figure {name}>"}
        alt = alt_text(caption or name)
        if is_interactive():  # JupyterLab takes alt text only from HTML, which nbval would compare
            source = f"data:image/png;base64,{picture['image/png']}"
            picture["text/html"] = f'<img alt="{escape(alt)}" width="{width}" src="{source}">'
        about = {"image/png": {"width": width, "alt": alt}}
        display(picture, metadata=about | {"lnp": {"name": name, "caption": caption}}, raw=True)
        if caption:
            display({"text/markdown": caption, "text/plain": caption}, raw=True)

    def record(self, **values: Any) -> None:
        """Store numbers, truth values, text or None in the cell's outputs, unseen by a reader.

        Each becomes a column of `sweep_table`. The format is scrapbook's, which reads them too.
        """
        from IPython.display import display

        for name, value in values.items():
            if isinstance(unitless(name, value), np.ndarray | np.generic) and value.ndim == 0:
                value = value.item()
            if not isinstance(value, int | float | str | None):
                raise TypeError(
                    f"{name} must be one real number, truth value or string to be recorded, "
                    f"got {type(value).__name__}"
                )
            self.recorded[name] = value
            data, metadata = scrap(name, value)
            display(data, metadata=metadata, raw=True)

    def explore(self, draw: Callable[..., "Figure"], **ranges: Any) -> None:
        """Show `draw(**values)` under a control for each keyword, and redraw when one moves.

        A tuple `(low, high, step)` gives a slider, and a list a menu. Each starts at the default
        that `draw` declares. Without a reader, as under papermill, a note takes their place.
        """
        from IPython.display import display

        arguments = inspect.signature(draw).parameters
        for name in ranges:
            if name not in arguments:
                raise TypeError(f"draw has no argument {name!r}; {suggestion(name, arguments)}")
        if is_interactive():
            display(_controls(draw, ranges))
        else:
            names = ", ".join(f"`{name}`" for name in ranges)
            note = (
                f"*Run this chapter in JupyterLab to vary {names} here and see the figure follow.*"
            )
            display({"text/markdown": note, "text/plain": note}, raw=True)


def alt_text(caption: str) -> str:
    """A caption on one line, without its Markdown."""
    return " ".join(re.sub(r"\*\*|[`$]", "", caption).split())


def code_span(text: str) -> str:
    """Markdown that shows a line of text as it is, whatever backticks and dollar signs it holds."""
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"`{text}`" if fence == "`" else f"{fence} {text} {fence}"


def format_warning(message: Any, category: type, *where: Any, **more: Any) -> str:
    """A warning as one line: its category and message, without the file that raised it."""
    names = (kind.__name__ for kind in category.__mro__)  # a sweep knows a warning by this ending
    name = next((x for x in names if x.endswith("Warning")), category.__name__)
    return f"{name}: {' '.join(str(message).splitlines())}\n"


def rendered(figure: "Figure", kind: str, **options: Any) -> bytes:
    """The figure as a file of that format."""
    from matplotlib import rc_context

    from lnp_helpers.plots.style import FILES

    with rc_context(FILES):
        file = io.BytesIO()
        figure.savefig(file, format=kind, bbox_inches="tight", metadata=UNDATED[kind], **options)
    return file.getvalue()


def _picture(figure: "Figure") -> tuple[bytes, int]:
    """The PNG, and its width on screen. Closes the figure, or Jupyter would show it again."""
    import matplotlib.pyplot as plt

    if not isinstance(figure, plt.Figure):
        raise TypeError(f"figure must be a Matplotlib Figure, got {type(figure).__name__}")
    plt.close(figure)
    return rendered(figure, "png"), round(figure.get_figwidth() * PIXELS_PER_INCH)


def _controls(draw: Callable[..., "Figure"], ranges: dict[str, Any]) -> Any:
    import ipywidgets as widgets

    arguments = inspect.signature(draw).parameters
    image, notes = widgets.Image(format="png"), widgets.HTML()
    controls = {}
    for name, span in ranges.items():
        control = widgets.interactive.widget_from_abbrev(span, arguments[name].default)
        if control is None:
            raise ValueError(f"{name} must be (low, high, step) or a list of choices, got {span!r}")
        control.description, control.style.description_width = name, "initial"
        control.layout.width = "28em"
        control.continuous_update = False
        if isinstance(control, widgets.FloatSlider):
            control.readout_format = ".3g"
        controls[name] = control

    def redraw(change: Any = None) -> None:
        # An error in a callback would go to JupyterLab's log, out of sight.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            problems = []
            try:
                figure = draw(**{name: control.value for name, control in controls.items()})
                image.value, image.width = _picture(figure)
            except Exception as error:
                problems.append(format_warning(error, type(error)))
        image.layout.visibility = "hidden" if problems else "visible"
        problems += [format_warning(warning.message, warning.category) for warning in caught]
        notes.value = "<br>".join(map(escape, dict.fromkeys(problems)))

    for control in controls.values():
        control.observe(redraw, "value")
    redraw()
    return widgets.VBox([*controls.values(), notes, image])
