"""An executed notebook as the record of a run: its values, figures, warnings and error.

A value is a "scrap": an output in the JSON format of scrapbook, papermill's companion library.
It has no form that a front end could display, so a reader sees nothing of it.
"""

import errno
import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

SCRAP = "application/scrapbook.scrap.json+json"
TEXT_SCRAP = "application/scrapbook.scrap.text+json"
"""How scrapbook's own `glue` stores text."""

WARNING = re.compile(r"^(?:.*?:\d+: )?(\w*Warning: .*)", re.MULTILINE)
"""A warning as a chapter prints it, or as Python does, after a file name and a line number."""

REPLY = "shell.execute_reply"
INSTABILITIES = {"UnstableNetworkError", "RunawayError"}
MACHINE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.EMFILE, errno.EIO, errno.ESTALE)
MACHINE_FAULT = re.compile(
    rf"^\w*MemoryError|^KeyboardInterrupt|errno ({'|'.join(map(str, MACHINE_ERRORS))})\b"
    r"|no space left|not enough (free )?space|disk is full|\d+ requested and \d+ written",
    re.IGNORECASE,
)
"""Errors that say nothing about the notebook, and may be gone at the next attempt."""


@dataclass(frozen=True)
class Outcome:
    """How a run ended, what it recorded, its figures' captions by name, and its warnings.

    The status is `ok`, `unstable`, `failed` (any other error in a cell), `crashed` (the kernel or
    its machine died) or `pending`. A run in a folder of its own also has the `files` that it wrote.
    """

    status: str
    reason: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    files: dict[str, bytes] = field(default_factory=dict)


def scrap(name: str, value: float | str | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The data and the metadata of the output that records a value."""
    # The format allows neither null nor NaN, but scrapbook parses any string as JSON once more.
    is_plain = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    data = value if is_plain else json.dumps(value)
    return (
        {SCRAP: {"name": name, "data": data, "encoder": "json", "version": 1}},
        {"scrapbook": {"name": name, "data": True, "display": False}},
    )


def outputs_of(notebook: dict[str, Any]) -> list[dict[str, Any]]:
    """The outputs of all cells."""
    return [output for cell in notebook["cells"] for output in cell.get("outputs", [])]


def read_record(path: Path) -> tuple[Outcome, dict[str, Any]]:
    """The outcome of a saved notebook, and the notebook. A damaged file counts as a crash."""
    import nbformat

    try:
        notebook = nbformat.v4.reads(path.read_bytes())  # validating would take ten times as long
        return read_outcome(notebook), notebook
    except (ValueError, KeyError, TypeError, AttributeError):
        return Outcome(
            "crashed", "the file is damaged, or half written"
        ), nbformat.v4.new_notebook()


def read_outcome(notebook: dict[str, Any]) -> Outcome:
    """What the outputs of a notebook say, which papermill has run or is still running."""
    outputs, values, figures = outputs_of(notebook), {}, {}
    for output in outputs:
        data = output.get("data", {})
        if payload := data.get(SCRAP) or data.get(TEXT_SCRAP):
            values[payload["name"]] = payload["data"]
            if SCRAP in data and isinstance(payload["data"], str):
                with suppress(ValueError):
                    values[payload["name"]] = json.loads(payload["data"])
        if figure := output.get("metadata", {}).get("lnp"):
            figures[figure["name"]] = figure["caption"]
    said = "\n".join(output["text"] for output in outputs if output.get("name") == "stderr")
    warnings = tuple(dict.fromkeys(WARNING.findall(said)))
    return Outcome(*_ending(notebook), values, figures, warnings)


def _ending(notebook: dict[str, Any]) -> tuple[str, str]:
    """The status and its reason."""
    if not notebook["metadata"].get("papermill", {}).get("end_time"):
        return "pending", ""
    for cell in notebook["cells"]:
        about = cell["metadata"]
        errors = [output for output in cell.get("outputs", []) if output["output_type"] == "error"]
        if errors and "raises-exception" not in about.get("tags", []):
            name, message = errors[0]["ename"], " ".join(errors[0]["evalue"].split())
            if name == "SystemExit":
                message = f"the notebook called exit({message}) before its end"
            status = "crashed" if MACHINE_FAULT.search(f"{name}: {message}") else "failed"
            return "unstable" if name in INSTABILITIES else status, f"{name}: {message}"
        if about.get("papermill", {}).get("exception"):  # a magic has captured the message
            return "failed", f"an error in the cell that begins {cell['source'][:40]!r}"
        # papermill calls a cell completed also if it never started, or its kernel never replied.
        never_started = "papermill" in about and not about["papermill"].get("start_time")
        if never_started or ("execution" in about and REPLY not in about["execution"]):
            return "crashed", "the kernel died or was stopped"
    return "ok", ""
