"""A text file: its separator, its first rows and its remarks. pandas reads the table itself."""

import csv
import io
import re
from collections.abc import Container, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from lnp_helpers.files.cells import GIVE_DECIMAL, Cells, clean, is_number

HEAD_ROWS = 100
"""How many rows show the separator, and are searched for the header and the start of the table."""
REMARK = re.compile(r"\n[ \t]*(?:(#(?![A-Z/0]+[!?]|N/A)|%|//)(.*)|[ \t](?=\n))")
"""A remark, or a line of spaces. A spreadsheet's `#REF!` and `#N/A` are cells."""


class Row(NamedTuple):
    """The cells of one line, without the empty ones at its end."""

    line: int
    cells: list[str]
    is_remark: bool = False


class Sheet:
    """`rows` are the first rows, `last` the cells of the last of them; `head` adds the remarks."""

    def __init__(self, text: str, decimal: str | None, separator: str | None = None) -> None:
        text = "\n" + clean(text).replace("\r\n", "\n").replace("\r", "\n") + "\n"
        pieces = REMARK.split(text)  # what stands between the remarks, a mark, a remark, and so on
        self.data, self.decimal = "\n".join(pieces[::3]).encode(), decimal  # begins with line 0
        sample = [*islice(filter(str.strip, self._lines()), HEAD_ROWS)]
        self.separator = separator or _separator(sample, decimal)
        if not (rows := [*islice(self._split(self._lines()), HEAD_ROWS)]):
            raise ValueError("holds no data")
        wide = (row.cells for row in rows if len(row.cells) >= len(rows[-1].cells))
        self._margin = margin = min(np.flatnonzero(x)[0] for x in wide)  # empty columns on the left
        self.rows = [Row(line, cells[margin:]) for line, cells, _ in rows if cells[margin:]]
        self.last = self.rows[-1].cells
        self.head = sorted([*self.rows, *self._remarks(pieces)])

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

    def _remarks(self, pieces: list[str]) -> Iterator[Row]:
        """The remarks among the first rows. None may be the row of a neuron such as `#A`."""
        line = 0
        for before, mark, remark in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=False):
            line += before.count("\n") + 1
            for _, cells, _ in self._split([(remark or "").replace('"', "").lstrip("#%/ ")]):
                is_row = len(cells) == len(self.last) > sum(map(is_number, cells)) > 0
                if (is_row or mark + cells[0] in self.rows[0].cells) and remark[0].isalnum():
                    raise ValueError(
                        f"line {line} may be a remark or a row; if {mark + cells[0]!r} is a name, "
                        f"put it in double quotes, and if not, put a space after the {mark}"
                    )
                if line < self.rows[-1].line:
                    yield Row(line, cells, is_remark=True)

    def table(self, first: int, width: int, numeric: Container[int]) -> Cells:
        """The rows from the line `first` on, with floats in the `numeric` columns if pandas can."""
        import pandas as pd

        data = b"\n" * (first - 1) + b"".join(self.data.split(b"\n", first)[first:])
        mark = None if self.separator == " " else self.separator
        sample = islice(self._lines(), first, first + HEAD_ROWS)
        widths = (len(line.split(mark)) for line in sample)
        columns = range(-self._margin, max([width + self._margin, *widths]) - self._margin)
        decimal = self.decimal or ("," if self.separator == ";" and b"," in data else ".")

        def read(numeric: Container[int]) -> Any:
            return pd.read_csv(
                io.BytesIO(data),
                sep=mark or r"\s+",
                decimal=decimal,
                names=range(len(columns)),
                dtype={k: float if i in numeric else object for k, i in enumerate(columns)},
                na_values={k: [""] for k, i in enumerate(columns) if i in numeric},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            ).set_axis(columns, axis=1)

        try:
            frame = read(numeric)
        except ValueError:  # `Cells.numbers` reads other spellings, or names the cell that is amiss
            frame = read(())
        frame.index += 1
        is_filled = np.array([_is_filled(column.to_numpy()) for _, column in frame.items()])
        has_fractions = any((frame[i] % 1).any() for i in frame.select_dtypes(float))
        table = Cells(frame, decimal if has_fractions else self.decimal, self.separator)
        outside = [i not in range(width) for i in columns]
        table.refuse(is_filled[outside].any(axis=0), f"has more than {width} cells")
        return table.rows(is_filled.any(axis=0))


def _is_filled(column: Any) -> Any:
    return column.astype(bool) if column.dtype == object else ~np.isnan(column)


def _separator(lines: list[str], decimal: str | None) -> str:
    """Judged from the last lines of data: `csv.Sniffer` is misled by titles and decimal commas."""
    data = [line for line in lines if re.search(r"\d", line)] or lines
    data = [re.sub(r'"[^"]*"', "0.0", line.strip()) for line in data[:-26:-1]]

    def usual(pattern: str) -> bool:
        found = [re.search(pattern, line) is not None for line in data]
        return 2 * sum(found) + sum(found[:1]) > len(found)

    for mark in ";|":  # unless it only stands inside the text of a table with commas or tabs
        splits_off_number = rf"(^|[{mark}])\s*[-+]?[\d.,]+([eE]\S+)?\s*([{mark}]|$)"
        if usual(f"[{mark}]") and (not usual("[,\t]") or usual(splits_off_number)):
            return mark
    if usual(r"[^,\t]\t"):
        return " " if re.search(r"\t\t|(^|\s)[-+]?[\d.]+ +[-+]?\d", data[0]) else "\t"
    if not usual(","):
        return " "
    not_decimal = r"(^|[^\d\s]),\S|,[^\s\d]|,\S*[,.]"  # but a comma in prose proves nothing
    if decimal == "." or usual(r",(\s|$)") or any(re.search(not_decimal, x) for x in data[:2]):
        return ","
    is_alone = sum(line.count(",") for line in lines) == 1  # no other row shows what it does
    if is_alone and not decimal and re.fullmatch(r"(\S+ +)?[-+]?\d+,\d+", data[0]):
        raise ValueError(f"the comma in {data[0]!r} may separate or mark decimals; {GIVE_DECIMAL}")
    return " " if decimal or usual(" ") else ","
