"""A text file: its separator, its first rows and its remarks. pandas reads the table itself."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from statistics import mode
from typing import NamedTuple

import numpy as np

from lnp_helpers.files.cells import NO_VALUE, Cells, clean, is_number

HEAD_ROWS = 100
REMARK = re.compile(r"\n[ \t]*((?:#(?![A-Z/0]+[!?]|N/A)|%|//).*|[ \t](?=\n))")
"""A remark, or a line of spaces. A spreadsheet's `#REF!` and `#N/A` are cells."""
DECIMAL_COMMA = re.compile(r"(?<!\S)[-+]?\d+,\d+([eE][-+]?\d+)?(?!\S)")


class Row(NamedTuple):
    """The cells of one line, without the empty ones at its end."""

    line: int
    cells: list[str]


class Sheet:
    """The first `rows` of a text, the `remarks` among them, and the `width` of the last row."""

    def __init__(self, text: str, decimal: str | None, separator: str | None = None) -> None:
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        pieces = REMARK.split(
            f"\n{clean(text)}\n"
        )  # line 0 is empty, so that the file's count from 1
        between, remarks = pieces[::2], pieces[1::2]
        self.data, self.decimal = "\n".join(between).rstrip().encode(), decimal
        self.separator = separator or _separator(self._lines(), decimal)
        rows = list(islice(self._split(self._lines()), HEAD_ROWS))
        if not rows:
            raise ValueError("holds no data")
        widest = [row.cells for row in rows if len(row.cells) >= len(rows[-1].cells)]
        self._margin = min(np.flatnonzero(cells)[0] for cells in widest)  # empty columns at left
        self.rows = [Row(x.line, x.cells[self._margin :]) for x in rows if x.cells[self._margin :]]
        self.width = len(self.rows[-1].cells)
        self.remarks = [x for x in self._remarks(between, remarks) if x.line < rows[-1].line]

    def _lines(self) -> Iterator[str]:
        return map(bytes.decode, io.BytesIO(self.data))

    def _split(self, lines: Iterable[str]) -> Iterator[Row]:
        if self.separator == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader, line = csv.reader(lines, delimiter=self.separator, skipinitialspace=True), 0
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num

    def _remarks(self, between: list[str], remarks: list[str]) -> Iterator[Row]:
        """The remarks without their marks. None may be the row of a neuron such as `#A`."""
        line = 0
        for before, remark in zip(between, remarks, strict=False):
            line += before.count("\n") + 1
            for _, cells in self._split([remark.replace('"', "").lstrip("#%/ ")]):
                is_like_row = len(cells) == self.width and 0 < count_numbers(cells) < self.width
                if is_like_row and re.match(r"(#|%|//)\w", remark):
                    raise ValueError(
                        f"line {line} may be a remark or a row; put a space after the mark of a "
                        "remark, or double quotes around a name"
                    )
                yield Row(line, cells)

    def is_data(self, row: Row) -> bool:
        """Whether a row is mostly numbers, or has some value and as many cells as the table."""
        values = [cell for cell in row.cells if is_number(cell) or cell.lower() in NO_VALUE]
        fits = len(row.cells) == self.width and self.separator != " "  # a title has spaces too
        return len(values) > (0 if fits else len(row.cells) / 2)

    def table(self, first: int, width: int, as_text: bool = False) -> Cells:
        """The rows that are not empty, from the line `first` on. pandas infers their types."""
        import pandas as pd

        mark = None if self.separator == " " else self.separator
        sample = islice(self._lines(), first, first + HEAD_ROWS)
        fields = max([self._margin + width, *(len(line.split(mark)) for line in sample)])
        body = b"".join(self.data.split(b"\n", first)[first:])
        frame = pd.read_csv(
            io.BytesIO(b"\n" * (first - 1) + body),  # so that pandas' errors give the right line
            skiprows=first - 1,
            sep=mark or r"\s+",
            decimal=self.decimal or ".",
            names=range(-self._margin, fields - self._margin),
            dtype=str if as_text else None,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
        frame.index += first
        is_filled = np.array([np.asarray(frame[i].array != "") for i in frame], bool)
        is_outside = ~frame.columns.isin(range(width))
        Cells(frame).refuse(is_filled[is_outside].any(axis=0), f"has more than {width} cells")
        return Cells(frame[is_filled.any(axis=0)], self.decimal, self.separator)


def count_numbers(cells: list[str]) -> int:
    """How many of the cells are numbers."""
    return sum(map(is_number, cells))


def _separator(lines: Iterable[str], decimal: str | None) -> str:
    """The usual one of the head's last lines. `csv.Sniffer` is misled by decimal commas."""
    head = list(islice(filter(str.strip, lines), HEAD_ROWS))
    data = [line for line in head if re.search(r"\d", line)] or head or [""]
    return mode(_separator_of_line(line, decimal) for line in reversed(data[-9:]))


def _separator_of_line(line: str, decimal: str | None) -> str:
    """The mark that sets off the most numbers, or else the first that occurs, or else a space."""
    line = re.sub(r'"[^"]*"', "0.0", line.strip()).replace(",\t", ",")
    if decimal == "," or (decimal is None and " " in line):
        line = DECIMAL_COMMA.sub("0.0", line)
    marks = [mark for mark in "\t;|," if mark in line]
    if all(is_number(word) and "," not in word for word in line.split()):
        marks.append(" ")  # it wins where tabs and spaces are mixed
    return max(
        marks, key=lambda mark: count_numbers(line.split(mark.strip(" ") or None)), default=" "
    )
