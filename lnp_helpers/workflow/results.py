"""A sweep's table on disk: `results.csv` for people, and `results.json` with the types intact."""

import calendar
import csv
import io
import json
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lnp_helpers.support.atomic import StrPath, read_json, write_atomically, write_json

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 2
"""Version 1 has bare `NaN` and `Infinity`, and no `single`: the lists given as one value."""

FIXED_COLUMNS = ("point", "status", "reason", "notebook")

FORMULA = r"""[\s"]*[=+\-@＝＋－＠]"""
MONTH = "|".join(name[:length] for name in calendar.month_name[1:] for length in (3, 4, None))
NUMBER_OR_DATE = rf"(?=.*\d)(?:\d|[^\w\[\]{{}}]|(?:{MONTH}|(?<=[\d ])(?:[etz]|[ap]m?))(?![a-z]))++$"
"""Digits among punctuation, months, and the letters of `1e5`, `3 pm` or an ISO time."""
CONVERTED_TEXT = rf"{FORMULA}|\s*['#]|[\t\r\n]|\s*(true|false)\s*$|{NUMBER_OR_DATE}"
"""Text that a spreadsheet does not keep as it is."""

Rows = list[dict[str, Any]]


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
    return _load(folder, as_given=False)


def sweep_table(folder: StrPath) -> "pd.DataFrame":
    """A stored sweep, finished or not, as a DataFrame with the columns of `results.csv`.

    Each parameter is as it was given, and a list is a tuple, so that any of them can be an axis:
    `sweep_table("scan").pivot(index="baseline", columns="coupling", values="mean_rate")`.
    """
    import pandas as pd

    def hashable(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(hashable, value))
        return json.dumps(value) if isinstance(value, dict) else value

    rows = _load(folder, as_given=True)
    return pd.DataFrame([{name: hashable(value) for name, value in row.items()} for row in rows])


def _load(folder: StrPath, as_given: bool) -> Rows:
    path = Path(folder).expanduser() / "results.json"
    try:
        stored = read_json(path)
        if (version := stored["format_version"]) <= FORMAT_VERSION:
            return as_rows(stored["points"], as_given=as_given)
    except FileNotFoundError:
        raise FileNotFoundError(f"{folder} holds no sweep: it has no results.json") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{path} is damaged; running the sweep again restores it") from None
    raise ValueError(f"{path} has format version {version}, which needs a newer lnp-helpers")
