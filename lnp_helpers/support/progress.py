"""A progress bar that appears after a second and leaves nothing in a notebook's outputs.

tqdm writes the line, but does not place it: its own bars stay in a stored notebook, as text or as a
widget, and nbval would compare them.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import monotonic
from typing import Any

DELAY = 1.0
LIVE_INTERVAL, LOG_INTERVAL = 0.2, 5.0  # seconds between two lines
FORMAT = "{desc} {percentage:3.0f}% [{bar}] {elapsed}, {remaining} to go"
CLOCK_FORMAT = "{desc}: {elapsed} so far"


@contextmanager
def progress_bar(
    wanted: bool | None = None, label: str = "Simulating", layout: str = FORMAT
) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the fraction that is done. None means `LNP_PROGRESS` decides.

    A terminal and a live notebook get one line that is redrawn and then erased. A log gets a line
    every five seconds. So does a notebook that papermill or nbval runs: there the line goes to the
    terminal of that program, past the notebook.
    """
    wanted = os.environ.get("LNP_PROGRESS") != "0" if wanted is None else wanted
    draw, interval = _screen() if wanted and sys.stderr else (None, 0.0)
    start, drawn = monotonic(), False
    due = start + DELAY

    def update(fraction: float) -> None:
        nonlocal due, drawn
        if draw and monotonic() >= due:
            from tqdm import tqdm

            due, drawn = monotonic() + interval, True
            done, elapsed = min(max(fraction, 0), 1), monotonic() - start
            draw(tqdm.format_meter(done, 1, elapsed, 70, label, " #", bar_format=layout))

    try:
        yield update
    finally:
        if draw and drawn:
            draw("")


@contextmanager
def running_clock(label: str, shown: bool = True) -> Iterator[None]:
    """Show the time so far, for work that cannot tell how far it is, such as one LAPACK call."""
    done = threading.Event()

    def tick() -> None:
        while not done.wait(DELAY):
            update(0)

    with progress_bar(None if shown else False, label, CLOCK_FORMAT) as update, ExitStack() as end:
        if shown:
            (clock := threading.Thread(target=tick, daemon=True)).start()
            end.callback(clock.join)
            end.callback(done.set)
        yield


def is_interactive() -> bool:
    """Whether this is a notebook with a reader. Those allow `input()`, and papermill does not."""
    kernel = _kernel()
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin"))


def _kernel() -> Any:
    """The Jupyter kernel that runs this code, or None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None)


def _screen() -> tuple[Callable[[str], Any], float]:
    """A function that shows a line, or erases it if empty, and the seconds between two lines."""
    stream, kernel = sys.stderr, _kernel()
    if kernel is None and stream.isatty():
        return lambda line: print(f"\r{line:70}\r", end="", file=stream, flush=True), LIVE_INTERVAL
    if kernel is None:
        return lambda line: line and print(line, file=stream, flush=True), LOG_INTERVAL
    if not is_interactive():
        # ipykernel forwards file descriptor 2 to the notebook, and keeps the original as a copy.
        terminal = getattr(stream, "_original_stdstream_copy", None) or 2
        return lambda line: line and os.write(terminal, f"{line}\n".encode()), LOG_INTERVAL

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

    return draw, LIVE_INTERVAL
