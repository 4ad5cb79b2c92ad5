"""A sweep's table: `results.csv` for people, and `results.json` with the types intact."""

import calendar
import csv
import io
import json
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lnp_helpers.support.atomic import StrPath, read_json, write_atomically, write_json
from lnp_helpers.workflow.parameters import assignments, converted, given_singly
from lnp_helpers.workflow.records import Outcome, read_record

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 2
"""Version 1 has bare `NaN` and `Infinity`, and no `single`: the lists given as one value."""

FIXED_COLUMNS = ("point", "status", "reason", "warnings", "notebook")

FORMULA = r"""[\s"]*[=+\-@＝＋－＠]"""
MONTH = "|".join(name[:length] for name in calendar.month_name[1:] for length in (3, 4, None))
NUMBER_OR_DATE = rf"(?=.*\d)(?:\d|[^\w\[\]{{}}]|(?:{MONTH}|(?<=[\d ])(?:[etz]|[ap]m?))(?![a-z]))++$"
"""Digits among punctuation, months, and the letters of `1e5`, `3 pm` or an ISO time."""
CONVERTED_TEXT = rf"{FORMULA}|\s*['#]|[\t\r\n]|\s*(true|false)\s*$|{NUMBER_OR_DATE}"
"""Text that a spreadsheet does not keep as it is."""

Rows = list[dict[str, Any]]


def as_entry(outcome: Outcome, notebook: str = "") -> dict[str, Any]:
    """What `results.json` holds of a point, besides its parameters."""
    return {
        "status": outcome.status,
        "reason": outcome.reason,
        "warnings": " | ".join(outcome.warnings),
        "values": outcome.values,
        "notebook": notebook,
    }


def as_rows(points: Rows, *, as_given: bool = False) -> Rows:
    """One flat row for each point, all with the same columns. None marks a missing value."""
    parameters = dict.fromkeys(name for point in points for name in point["parameters"])
    values = dict.fromkeys(name for point in points for name in point["values"])
    given = {f"parameter_{name}" if name in FIXED_COLUMNS else name: name for name in parameters}
    taken = {*FIXED_COLUMNS, *given}
    recorded = {f"recorded_{name}" if name in taken else name: name for name in values}

    def parameter(point: dict[str, Any], name: str) -> Any:
        value = point["parameters"].get(name)
        is_one = isinstance(value, list | tuple) and len(value) == 1
        return value[0] if as_given and is_one and name in point.get("single", [name]) else value

    return [
        {
            "point": index,
            **{column: parameter(point, name) for column, name in given.items()},
            "status": point["status"],
            **{column: point["values"].get(name) for column, name in recorded.items()},
            "reason": point["reason"],
            "warnings": point.get("warnings"),
            "notebook": point["notebook"],
        }
        for index, point in enumerate(points)
    ]


def write_results(folder: Path, notebook: str, points: Rows) -> None:
    """Replace both files, each in one step. If only the CSV cannot be written, warn."""
    stored = {"format_version": FORMAT_VERSION, "notebook": notebook, "points": points}
    rows, text = as_rows(points, as_given=True), io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in [rows[0], *(r.values() for r in rows)])
    # Without a byte-order mark, Excel garbles everything outside ASCII.
    encoding = "ascii" if text.getvalue().isascii() else "utf-8-sig"
    try:
        write_atomically(folder / "results.csv", text.getvalue().encode(encoding))
    except OSError as error:
        warnings.warn(
            f"{folder / 'results.csv'} could not be replaced ({error.strerror or error}) and "
            "is out of date; is it open in a spreadsheet? results.json has every result, and "
            "running the sweep again rewrites the table without repeating finished points",
            stacklevel=1,
        )
    finally:
        write_json(folder / "results.json", stored)


def _cell(value: Any) -> Any:
    """An apostrophe before text that a spreadsheet would take for a formula, number or date."""
    if isinstance(value, list | tuple | dict):
        value = json.dumps(value)
    if not isinstance(value, str):
        return value
    # A spreadsheet that splits at semicolons or tabs ignores the quotes, and starts a cell there.
    text = re.sub(f"(?<=[;\t\r\n])(?={FORMULA})", "'", value)
    return f"'{text}" if text != value or re.match(CONVERTED_TEXT, value, re.I) else text


def load_sweep(folder: StrPath) -> Rows:
    """The rows of a stored sweep, finished or not, as `sweep` returns them.

    Each parameter is as the notebook received it: `[0.05]` where 0.05 was given for a list.
    """
    return as_rows(_points(folder))


def sweep_table(folder: StrPath) -> "pd.DataFrame":
    """A stored sweep, finished or not, as a DataFrame with the columns of `results.csv`.

    Each parameter is as it was given, and a list is a tuple, so that any of them can be an axis:
    `sweep_table("scan").pivot(index="baseline", columns="coupling", values="mean_rate")`.

    The folder may also hold only notebooks that plain papermill wrote. Each is then a row, in the
    order in which they were started, with its parameters, recorded values, warnings and error.
    """
    import pandas as pd

    def hashable(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return tuple(map(hashable, value))
        return json.dumps(value) if isinstance(value, dict) else value

    rows = as_rows(_points(folder), as_given=True)
    return pd.DataFrame([{name: hashable(value) for name, value in row.items()} for row in rows])


def stored_points(folder: Path) -> Rows:
    """The points in a folder's `results.json`."""
    path = folder / "results.json"
    try:
        stored = read_json(path)
        if (version := stored["format_version"]) <= FORMAT_VERSION:
            as_rows(stored["points"])  # raises if a field is missing
            return stored["points"]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{path} is damaged, or is not a sweep's; move it away") from None
    raise ValueError(f"{path} has format version {version}, which needs a newer lnp-helpers")


def _points(folder: StrPath) -> Rows:
    folder = Path(folder).expanduser()
    if (folder / "results.json").exists():
        return stored_points(folder)
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.ipynb"))
    found = (_papermill_point(folder, name) for name in names if not re.search(r"(^|/)\.", name))
    points = sorted(filter(None, found), key=lambda point: point["start"])
    if not points:
        raise FileNotFoundError(
            f"{folder} holds no sweep: it has no results.json, and no notebook that papermill ran"
        )
    return with_defaults(points, [point["defaults"] for point in points])


def with_defaults(points: Rows, defaults: Rows) -> Rows:
    """Each point, with its defaults filled in wherever it lacks a parameter of another point."""
    names = dict.fromkeys(name for point in points for name in point["parameters"])
    return [
        point | {"parameters": {x: point["parameters"].get(x, own.get(x)) for x in names}}
        for point, own in zip(points, defaults, strict=True)
    ]


def _papermill_point(folder: Path, name: str) -> dict[str, Any] | None:
    """The point that an executed notebook records. None if papermill has not run it."""
    outcome, notebook = read_record(folder / name)
    cells, run = notebook["cells"], notebook["metadata"].get("papermill", {})
    if outcome.status == "pending" and not run.get("start_time"):
        return None
    declaring = (x["source"] for x in cells if "parameters" in x["metadata"].get("tags", []))
    defaults, given = assignments(next(declaring, "")) or {}, run.get("parameters", {})
    parameters = dict(given)
    if any("Chapter(" in cell["source"] for cell in cells):  # show the values that it ran with
        for key, value in given.items():
            with suppress(ValueError), warnings.catch_warnings(action="ignore"):
                parameters |= converted({key: value}, defaults)
    return as_entry(outcome, name) | {
        "parameters": parameters,
        "defaults": defaults,
        "single": given_singly(given, defaults),
        "start": run.get("start_time", ""),
    }
