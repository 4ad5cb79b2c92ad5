"""Cells as numbers or labels, and a table of them that knows its lines in the file."""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lnp_helpers.model.labels import Label
from lnp_helpers.support import Array

UNCALCULATED = "#UNCALCULATED!"
MISSING = {"", "nan", "n/a", "#n/a", "#ref!", "#value!", "#name?", UNCALCULATED.lower()}
NUMBER = re.compile(r"[-+]?((\d[\d.,]*|[.,]\d+)([ed][-+]?\d+)?|nan|inf)", re.IGNORECASE)
TYPOGRAPHY = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
GIVE_DECIMAL = "give the decimal mark as decimal=',' or decimal='.'"


@dataclass
class Cells:
    """A DataFrame whose index is the line in the file. Each column holds floats or else strings."""

    frame: Any
    decimal: str | None = "."
    separator: str = ","

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, column: int) -> Array:
        return self.frame[column].to_numpy()

    def rows(self, is_kept: Any) -> "Cells":
        """The table of some rows."""
        return self if is_kept.all() else replace(self, frame=self.frame[is_kept])

    def refuse(self, is_wrong: Any, problem: str) -> None:
        """Raise a ValueError that names the first of the wrong rows, if there is any."""
        if is_wrong.any():
            raise ValueError(f"line {self.frame.index[is_wrong.argmax()]} {problem}")

    def numbers(self, columns: Any) -> Array:
        """Some columns as finite floats."""
        cells = self.frame[list(columns)]
        is_text = (cells.dtypes == "object").to_numpy()
        values = np.empty(cells.shape)
        values[:, ~is_text] = cells.loc[:, ~is_text]
        if (texts := cells.loc[:, is_text].to_numpy()).size:
            values[:, is_text] = self._parsed("\0".join(texts.flat)).reshape(texts.shape)
        for row, column in np.argwhere(~np.isfinite(values))[:1]:
            cell = str(cells.iloc[row, column]).strip()
            is_empty = cell == ("" if is_text[column] else "nan")
            fault = " has an empty cell" if is_empty else f": {cell[:40]!r} is not a finite number"
            raise ValueError(
                f"line {cells.index[row]}{fault}; write 0 where there is no synapse, as "
                "np.nan_to_num does for PyNN's arrays"
            )
        return values

    def _parsed(self, text: str) -> Array:
        """Cells between NULs that pandas has left as text; NaN for one that is no number."""
        import pandas as pd

        thousands = "." if (self.decimal or self._decimal_mark(text)) == "," else ","
        text = re.sub(_grouped(thousands), lambda digits: digits[0].replace(thousands, ""), text)
        # A mark that is left over spoils its cell, and Fortran writes 1D-3 for 1e-3.
        cells = text.translate(str.maketrans(f",dD{thousands}", ".ee?")).split("\0")
        return pd.to_numeric(np.array(cells, object), errors="coerce")

    def _decimal_mark(self, text: str) -> str:
        if not (comma := re.search(r",\d+", text)):
            return "."
        if "." in text:
            raise ValueError(f"the numbers have both commas and points; {GIVE_DECIMAL}")
        if self.separator != ";" and "," not in re.sub(_grouped(","), "", text):
            raise ValueError(f"{comma[0]!r} may be decimals or thousands; {GIVE_DECIMAL}")
        return ","


def clean(text: str) -> str:
    """Composed Unicode, with plain minus signs and spaces and without invisible characters."""
    for typed, plain in TYPOGRAPHY.items():
        text = text.replace(typed, plain)
    return unicodedata.normalize("NFC", text).rstrip("\x1a")


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    return NUMBER.fullmatch(cell.strip()) is not None


def label(cell: str) -> Label:
    """An int for a whole number that has all its digits, such as `3.0e+00`, or else the text."""
    cell = cell.strip()
    if whole := re.fullmatch(r"([-+]?\d+)([.,]0*)?", cell):
        return int(whole[1])
    if parts := re.fullmatch(r"\d[.,](\d+)[eE]\+(\d\d)", cell):
        number = float(cell.replace(",", "."))
        if number.is_integer() and int(parts[2]) <= min(max(len(parts[1]), 4), 14):
            return int(number)
    return cell


def _grouped(mark: str) -> str:
    """The pattern of a whole part whose thousands are set off by `mark`."""
    return rf"(?<![\d.,])[1-9]\d{{0,2}}([{mark}]\d{{3}})+(?![\d{mark}])"
