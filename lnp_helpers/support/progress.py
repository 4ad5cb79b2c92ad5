"""A progress bar that appears after a second and leaves nothing in a notebook's outputs.

tqdm writes the line, but does not place it: its own bars stay in a stored notebook, as text or as a
widget, and nbval would compare them.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

DELAY = 1.0
FORMAT = "{desc} {percentage:3.0f}% [{bar}] {elapsed}, {remaining} to go"


@contextmanager
def progress_bar(
    wanted: bool | None = None, label: str = "Simulating"
) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the fraction that is done. None means `LNP_PROGRESS` decides.

    A terminal and a live notebook get one line that is redrawn and then erased. A log gets a line
    every five seconds. So does a notebook that papermill or nbval runs: there the line goes to the
    terminal of that program, past the notebook.
    """
    draw, interval = _screen() if (_is_wanted() if wanted is None else wanted) else (None, 0.0)
    start, drawn = monotonic(), False
    due = start + DELAY

    def update(fraction: float) -> None:
        nonlocal due, drawn
        if draw and monotonic() >= due:
            from tqdm import tqdm

            due, drawn = monotonic() + interval, True
            done, elapsed = min(max(fraction, 0), 1), monotonic() - start
            draw(tqdm.format_meter(done, 1, elapsed, 70, label, " #", bar_format=FORMAT))

    try:
        yield update
    finally:
        if draw and drawn:
            draw("")


@contextmanager
def running_clock(label: str, shown: bool = True) -> Iterator[None]:
    """Show the time so far, for work that cannot tell how far it is, such as one LAPACK call."""
    draw, interval = _screen() if shown and _is_wanted() else (None, 0.0)
    if draw is None:
        yield
        return
    start, done = monotonic(), threading.Event()

    def tick() -> None:
        if not done.wait(DELAY):
            while not done.is_set():
                draw(f"{label}: {monotonic() - start:.0f} s so far")
                done.wait(max(interval, 1))
            draw("")

    (clock := threading.Thread(target=tick, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        clock.join()


def is_interactive() -> bool:
    """Whether this is a notebook with a reader. Those allow `input()`, and papermill does not."""
    kernel = _kernel()
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin"))


def _kernel() -> Any:
    """The Jupyter kernel that runs this code, or None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None)


def _is_wanted() -> bool:
    return os.environ.get("LNP_PROGRESS") != "0"


def _screen() -> tuple[Callable[[str], Any] | None, float]:
    """A function that shows a line, or erases it if empty, and the seconds between two lines."""
    if (kernel := _kernel()) is None:
        stream = sys.stderr
        if stream is None:
            return None, 0.0
        if stream.isatty():
            return lambda line: print(f"\r{line:70}\r", end="", file=stream, flush=True), 0.2
        return lambda line: line and print(line, file=stream, flush=True), 5.0
    if not is_interactive():
        # ipykernel forwards file descriptor 2 to the notebook, and keeps the original as a copy.
        terminal = getattr(sys.stderr, "_original_stdstream_copy", None) or 2
        return lambda line: line and os.write(terminal, f"{line}\n".encode()), 5.0

    from IPython.display import DisplayHandle

    handle, shown = DisplayHandle(), False

    def draw(line: str) -> None:
        nonlocal shown
        if not shown:
            handle.display({"text/plain": line}, raw=True)
        else:  # `display` skips empty data, so updates go straight to the publisher
            data, where = {"text/plain": line} if line else {}, {"display_id": handle.display_id}
            kernel.shell.display_pub.publish(data, transient=where, update=True)
        shown = True

    return draw, 0.2
