"""A tqdm progress bar that appears after a second and leaves nothing in a notebook's outputs."""

import os
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

FORMAT = "{desc} {percentage:3.0f}% [{bar:30}] {elapsed}, {remaining} to go"


@contextmanager
def progress_bar(
    wanted: bool | None = None, label: str = "Simulating"
) -> Iterator[Callable[[float], Any]]:
    """Give a function to call with the fraction that is done. None means `LNP_PROGRESS` decides.

    A notebook that papermill or nbval runs has no reader, and gets no bar.
    """
    wanted = os.environ.get("LNP_PROGRESS") != "0" if wanted is None else wanted
    screen = sys.stderr if _kernel() is None else _NotebookLine() if is_interactive() else None
    style: dict[str, Any] = {"bar_format": FORMAT, "ascii": " #", "delay": 1, "leave": False}
    with tqdm(desc=label, total=1, file=screen, disable=not (wanted and screen), **style) as bar:
        yield lambda fraction: bar.update(min(fraction, 1) - bar.n)


def is_interactive() -> bool:
    """Whether this is a notebook with a reader. Those allow `input()`, and papermill does not."""
    kernel = _kernel()
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin"))


def _kernel() -> Any:
    """The Jupyter kernel that runs this code, or None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None)


class _NotebookLine:
    """A file for tqdm that shows the last line written as one output, which ends up empty.

    tqdm's own bars stay in a saved notebook, as text or as a widget, and nbval would compare them.
    """

    def __init__(self) -> None:
        self.address, self.shown = {"display_id": uuid.uuid4().hex}, False

    def write(self, text: str) -> None:
        data = {"text/plain": text.strip()} if text.strip() else {}
        if data or self.shown:
            _kernel().shell.display_pub.publish(data, transient=self.address, update=self.shown)
            self.shown = True
