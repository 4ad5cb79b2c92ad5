"""Text as rows of cells: the separator, the remarks and the decimal mark."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lnp_helpers.model.labels import Label
from lnp_helpers.support import Array

NUMBER = re.compile(r"[-+]?((\d[\d.,]*|[.,]\d+)([ed][-+]?\d+)?|nan|inf)", re.IGNORECASE)
MARKED = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//)")
"""The start of a remark, which a spreadsheet's `#REF!` and `#N/A` are not."""
PYNN_HEADER = re.compile(r"#\s*columns\s*=\s*[\[(]")
NETWORKX_EDGE = re.compile(r"(\S+?)[\s,;]([^\s,;]+)[\s,;]\{(.*)\}\s*")
SEPARATES = re.compile(r"(?<![\d\s]),\S|^,|,[^\s\d-]", re.MULTILINE)
"""A comma that is neither a decimal mark nor a part of prose."""
TYPOGRAPHY = str.maketrans("\u2212\u2013\xa0\u202f", "--  ", "\u200b\ufeff\x1a")


class Row(NamedTuple):
    """The cells of one line, without the empty ones at its end."""

    line: int
    cells: list[str]
    is_remark: bool = False


class Sheet:
    """A table: its `rows`, its `lines` (the rows and the remarks), and the `warnings` so far."""

    def __init__(self, text: str, decimal: str | None, separator: str | None = None) -> None:
        lines = re.split(r"\r\n|\r|\n", clean(text))
        self.text, self.decimal, self.warnings = text, decimal, list[str]()
        self.separator = separator or _separator(lines)
        self.is_from_pynn = any(map(PYNN_HEADER.match, lines[:100]))
        self.lines = [row for row in _networkx(lines) or self._split(lines) if row.cells]
        self.rows = [row for row in self.lines if not row.is_remark]
        if not self.rows:
            raise ValueError("holds no data")
        margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in self.rows[-2:])
        wide = (row for row in self.rows if len(row.cells) >= len(self.rows[-1].cells))
        is_indented = margin and not any(any(row.cells[:margin]) for row in wide)
        for row in self.lines if is_indented else []:  # a table that starts in a later column
            if not any(row.cells[:margin]):
                del row.cells[:margin]

    def _split(self, lines: list[str]) -> list[Row]:
        if self.separator == " ":
            lines = [line.replace("\t", " ").strip() for line in lines]
        marked = {i + 1: line for i, line in enumerate(lines) if MARKED.match(line)}
        rows = self._parse("" if i + 1 in marked else line for i, line in enumerate(lines))
        marked = {number: line.replace('"', "").strip() for number, line in marked.items()}
        as_data = {number: self._parse([line])[0].cells for number, line in marked.items()}
        every = [*as_data.values(), *(row.cells for row in rows)] if marked else []
        names = {cell for cells in every for cell in cells[1:] if re.match(r"[#%]\w", cell)}
        width = next((len(row.cells) for row in reversed(rows) if row.cells), 0)
        for number, cells in as_data.items():
            remark = self._parse([marked[number].lstrip("#%/ ")])[0].cells
            if PYNN_HEADER.match(marked[number]):
                remark = re.findall(r"\w+", marked[number])[1:]
            is_glued = re.match(r"[#%]\w", cells[0]) is not None
            is_data = is_glued and not names.isdisjoint(cells[:2])
            rows.append(Row(number, cells if is_data else remark, not is_data))
            fits = len(cells) == width and sum(map(is_number, cells[1:])) > 0
            if is_glued and fits and not is_data and not all(map(is_number, remark)):
                self.warnings.append(
                    f"line {number} is skipped as a remark; if {cells[0]!r} is a name, put it in "
                    f"quotes, and if not, put a space after the {cells[0][0]}"
                )
        return sorted(rows, key=lambda row: row.line)

    def _parse(self, lines: Iterable[str]) -> list[Row]:
        reader = csv.reader([*lines, ""], delimiter=self.separator, skipinitialspace=True)
        rows, line = [], 1
        try:
            for raw in reader:
                cells = [cell.strip() for cell in raw]
                while cells and not cells[-1]:
                    cells.pop()
                rows.append(Row(line, cells))
                line = reader.line_num + 1
        except csv.Error as error:
            raise ValueError(f"line {line}: {error}") from None
        if raw:  # the empty line that was appended has been swallowed
            raise ValueError(f"line {rows[-1].line} opens a quote that is never closed")
        return rows

    def numbers(self, rows: list[Row], width: int, columns: slice = slice(None)) -> Array:
        """Some `columns` of rows that must have `width` cells, as finite floats."""
        for row in rows:
            if len(row.cells) != width:
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells and needs {width}; "
                    "write 0 where there is no synapse, and start a remark with #"
                )
        lines = {cell: row.line for row in reversed(rows) for cell in row.cells[columns]}
        decimal = self.decimal or self._decimal_mark(lines)
        value = {cell: _number(cell, decimal) for cell in lines}
        if bad := [(lines[cell], cell) for cell in lines if not math.isfinite(value[cell])]:
            line, cell = min(bad)
            fault = f": {cell[:40]!r} is not a finite number"
            raise ValueError(f"line {line}{fault if cell else ' has an empty cell; write 0'}")
        values = [value[cell] for row in rows for cell in row.cells[columns]]
        return np.reshape(values, (len(rows), len(range(width)[columns])))

    def _decimal_mark(self, lines: dict[str, int]) -> str:
        commas = [(line, cell) for cell, line in lines.items() if "," in cell and is_number(cell)]
        if not commas:
            return "."
        line, cell = min(commas)
        if points := [(at, x) for x, at in lines.items() if "." in x and is_number(x)]:
            fault = "line {} has {!r} and line {} has {!r}".format(line, cell, *min(points))
        elif self.separator != ";" and all(_is_grouped(x, ",") for _, x in commas):
            fault = f"line {line}: the comma in {cell!r} may mark decimals or thousands"
        else:
            return ","
        raise ValueError(f"{fault}; give the decimal mark as decimal=',' or decimal='.'")


def clean(text: str) -> str:
    """Composed Unicode, with plain minus signs and spaces and without invisible characters."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(TYPOGRAPHY))


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    return NUMBER.fullmatch(cell) is not None


def label(cell: str) -> Label:
    """An int for a whole number that has all its digits, such as `3.0e+00`, or else the text."""
    if whole := re.fullmatch(r"([-+]?\d+)([.,]0*)?", cell):
        return int(whole[1])
    if parts := re.fullmatch(r"\d[.,](\d+)e\+(\d\d)", cell, re.IGNORECASE):
        number = float(cell.replace(",", "."))
        if number.is_integer() and int(parts[2]) <= min(max(len(parts[1]), 4), 14):
            return int(number)
    return cell


def decode(content: bytes) -> str:
    """Text in the encoding that its byte-order mark names, or else in UTF-8 or Windows-1252."""
    from bs4 import UnicodeDammit

    return str(UnicodeDammit(content or b" ", user_encodings=["utf-8", "cp1252"]).unicode_markup)


def _is_grouped(cell: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^\d{mark}]\d+)?", cell))


def _number(cell: str, decimal: str) -> float:
    """The value of the whole cell, or NaN."""
    thousands = "," if decimal == "." else "."
    if "_" in cell or (thousands in cell and not _is_grouped(cell, thousands)):
        return math.nan
    try:
        return float(cell.replace(thousands, "").replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        return math.nan


def _separator(lines: list[str]) -> str:
    """Judged from the last lines of data: `csv.Sniffer` is misled by titles and decimal commas."""
    data = [line for line in lines[-1000:] if re.search(r"\d", line)] or [*filter(None, lines)]
    data = [line for line in data if not MARKED.match(line)] or data
    data = [re.sub(r'"[^"]*"', "0", line.strip()) for line in data[-25:]]

    def usual(pattern: str) -> bool:
        found = [re.search(pattern, line) is not None for line in data]
        return 2 * sum(found) + sum(found[-1:]) > len(found)

    for mark in ";|":  # unless it only stands inside the text of a table with commas or tabs
        splits_off_number = usual(rf"(^|[{mark}])\s*[-+]?[\d.,]+([eE]\S+)?\s*([{mark}]|$)")
        if usual(f"[{mark}]") and (splits_off_number or not usual("[,\t]")):
            return mark
    if usual(r"[^,\t]\t"):
        return " " if re.search(r"\t\t|(^|\s)[-+]?[\d.]+ +[-+]?\d", data[-1]) else "\t"
    spaced_decimal_commas = r"^[^\s,]*(,\d[^\s,]*)?( +[^\s,]+(,\d[^\s,.]*)?)+$"
    is_spaced = usual(spaced_decimal_commas) and not SEPARATES.search("\n".join(data[-2:]))
    return "," if usual(",") and not is_spaced else " "


def _networkx(lines: list[str]) -> list[Row]:
    """A header and rows, if all lines are like `0 1 {'weight': 0.5}`."""
    edges = {}
    for number, line in enumerate(lines, start=1):
        if edge := NETWORKX_EDGE.fullmatch(line):
            data = re.findall(r"'(\w+)': (?:np\.\w+\()?'?([^,')]*)", edge[3])
            edges[number] = dict(data) | {"source": edge[1], "target": edge[2]}
        elif line.strip() and not MARKED.match(line):
            return []
    header = list(dict.fromkeys(name for cells in edges.values() for name in cells))
    rows = [Row(number, [cells.get(x, "") for x in header]) for number, cells in edges.items()]
    return [Row(0, header), *rows] if rows else []
