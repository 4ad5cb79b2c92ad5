"""An executed notebook as the record of a run: its values, figures, warnings and error.

A value is a "scrap": an output in the JSON format of scrapbook, papermill's companion library.
It has no form that a front end could display, so a reader sees nothing of it.
"""

import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

SCRAP = "application/scrapbook.scrap.json+json"
TEXT_SCRAP = "application/scrapbook.scrap.text+json"
"""How scrapbook's own `glue` stores text."""

WARNING = re.compile(r"^(?:.*?:\d+: )?(\w*Warning: .*)", re.MULTILINE)
"""A warning as a chapter prints it, or as Python does, after a file name and a line number."""

INSTABILITIES = {"UnstableNetworkError", "RunawayError"}
MACHINE_FAULT = re.compile(
    r"^\w*MemoryError|^KeyboardInterrupt|cannot allocate memory|too many open files"
    r"|no space left|not enough (free )?space|quota exceeded|disk is full"
    r"|\d+ requested and \d+ written|input/output error|stale file handle",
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


def read_outcome(notebook: dict[str, Any]) -> Outcome:
    """What the outputs of a notebook say, which papermill has run or is still running."""
    outputs = [output for cell in notebook["cells"] for output in cell.get("outputs", [])]
    values, figures = {}, {}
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
    return Outcome(*_ending(notebook["cells"]), values, figures, warnings)


def _ending(cells: list[dict[str, Any]]) -> tuple[str, str]:
    """The status and its reason."""
    for cell in cells:
        errors = [output for output in cell.get("outputs", []) if output["output_type"] == "error"]
        if errors and "raises-exception" not in cell["metadata"].get("tags", []):
            name, reason = errors[0]["ename"], " ".join(errors[0]["evalue"].split())
            if name == "SystemExit":
                reason = "the notebook called exit before its end"
            status = "crashed" if MACHINE_FAULT.search(f"{name}: {reason}") else "failed"
            return "unstable" if name in INSTABILITIES else status, f"{name}: {reason}"
        match cell["metadata"].get("papermill", {}).get("status"):
            case "failed":
                return "crashed", "the kernel died or was stopped"
            case "pending" | "running":
                return "pending", ""
    return "ok", ""
