"""Keeps a live notebook from showing results that belong to earlier parameters."""

import os
import re
from collections.abc import Iterable
from functools import cache
from typing import Any

from lnp_helpers.support.progress import is_interactive
from lnp_helpers.workflow.parameters import assignments

ASSIGNED = re.compile(r"^(\w+) *(?::[^=\n]+|[-+*/]+)?=(?!=)", re.MULTILINE)
STATEMENT = re.compile(r"^\w+", re.MULTILINE)


class ParameterWatch:
    """When a cell changes a parameter, moves the notebook's variables into `previous`.

    The imports and the parameters stay. A cell that needs one of the moved variables stops with a
    `NameError` that names the change, and says where to start again.
    """

    def __init__(self, shell: Any) -> None:
        self.previous: dict[str, Any] = {}
        self._namespace = shell.user_ns
        self._kept = {*self._namespace, "chapter"}
        self._states: dict[str, object] = {}
        self._change = ""
        shell.events.register("post_run_cell", self._after_cell)
        shell.set_custom_exc((NameError,), lambda *args, **options: self._explain(*args))

    def note(self, names: Iterable[str]) -> None:
        """Take the present values of these parameters as those of the results to come."""
        self._states |= {name: self._state(name) for name in names if name != "figure_dir"}

    def _state(self, name: str) -> object:
        """A parameter's value, and when the file that it names was last saved."""
        value = self._namespace.get(name)
        is_file = isinstance(value, str) and os.path.isfile(value)
        return repr(value), is_file and os.path.getmtime(value)

    def _after_cell(self, result: Any) -> None:
        source = result.info.raw_cell if result else ""
        names = ASSIGNED.findall(source)
        if "figure_dir" not in names or (self._states and self._states.keys().isdisjoint(names)):
            # This is not the parameters cell, but a reader may also set a value in a new cell.
            names = [name for name in names if name in self._states]
            is_setting = assignments(source) or names == STATEMENT.findall(source)
            names = names if is_setting and is_interactive() else []
        before = dict(self._states)
        self.note(names)
        self._kept.update(names)
        if changed := [name for name, state in self._states.items() if state != before.get(name)]:
            self._change = ", ".join(f"{x} = {self._namespace.get(x)!r:.60}" for x in changed)
            outdated = [x for x in self._namespace if x not in self._kept and x[0] != "_"]
            self.previous |= {name: self._namespace.pop(name) for name in outdated}

    def _explain(self, shell: Any, kind: type, error: NameError, traceback: Any) -> None:
        if is_outdated := error.name in self.previous:
            error.args = (
                f"The parameters have changed ({self._change}), and {error.name!r} dates from "
                "before that. Start again at the parameters cell: select it, and "
                "choose Run > Run Selected Cell and All Below. "
                f"The old value is chapter.previous[{error.name!r}].",
            )
            error.name = None  # or else Python suggests a similar name
        shell.showtraceback((kind, error, traceback), exception_only=is_outdated)


@cache
def watch_of(shell: Any) -> ParameterWatch:
    """The one watch of an IPython shell, however often its notebook creates a `Chapter`."""
    return ParameterWatch(shell)
