"""Cells as numbers or labels, and a table of them that knows its lines in the file."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lnp_helpers.model.labels import Label
from lnp_helpers.support import Array

UNCALCULATED = "#UNCALCULATED!"
NO_VALUE = {"nan", "n/a", "#n/a", "#ref!", "#value!", "#name?", UNCALCULATED.lower()}
MISSING = NO_VALUE | {"", "na", "none", "null"}  # these may also be names: NA is noradrenaline
NUMBER = re.compile(r"[-+]?((\d[\d.,]*|[.,]\d+)([ed][-+]?\d+)?|nan|inf)", re.IGNORECASE)
NO_THOUSANDS = re.compile(r",(?!\d{3}\b)|\b0,|\d{4},|\.\d{3},")  # commas that must be decimal
TYPOGRAPHY = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}


@dataclass
class Cells:
    """A DataFrame whose index is the line in the file. Each column holds numbers or strings."""

    frame: Any
    decimal: str | None = "."
    separator: str = ","

    def refuse(self, is_wrong: Any, problem: str) -> None:
        """Raise a ValueError that names the first of the wrong rows, if there is any."""
        if is_wrong.any():
            raise ValueError(f"line {self.frame.index[is_wrong.argmax()]} {problem}")

    def numbers(self, columns: Iterable[int]) -> Array:
        """Some columns as finite floats."""
        cells = self.frame[list(columns)]
        is_text = np.array([dtype.kind == "O" for dtype in cells.dtypes], bool)
        values = np.zeros(cells.shape)
        values[:, ~is_text] = cells.loc[:, ~is_text]
        if (texts := cells.loc[:, is_text].to_numpy()).size:
            text = "\0".join(texts.flat)  # one string is searched far faster than many cells
            decimal = self.decimal or self._decimal_mark(text, (cells.dtypes == "float").any())
            values[:, is_text] = _parsed(text, decimal).reshape(texts.shape)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            cell = str(cells.iloc[row, column]).strip()
            fault = f": {cell[:40]!r} is not a finite number" if cell else " has an empty cell"
            raise ValueError(
                f"line {cells.index[row]}{fault}; write 0 where there is no synapse, as "
                "np.nan_to_num does for PyNN's arrays"
            )
        return values

    def _decimal_mark(self, text: str, has_floats: bool) -> str:
        """The mark of the numbers in `text`. pandas has read floats only where they had points."""
        if "," not in text or re.search(r",\d{3}\.", text):  # as in 1,250.5
            return "."
        has_points = has_floats or ("." in text and not re.search(r"\.\d{3},", text))
        if not has_points and (self.separator == ";" or NO_THOUSANDS.search(text)):
            return ","
        doubt = "both commas and points" if has_points else "commas for decimals or for thousands"
        raise ValueError(f"the numbers have {doubt}; give decimal=',' or decimal='.'")


def _parsed(text: str, decimal: str) -> Array:
    """The cells between NULs as floats, with NaN for one that is no number."""
    import pandas as pd

    thousands = "," if decimal == "." else "."
    if thousands in text:
        grouped = rf"(?<![\d.,])[1-9]\d{{0,2}}([{thousands}]\d{{3}})+(?![\d{thousands}])"
        text = re.sub(grouped, lambda digits: digits[0].replace(thousands, ""), text)
        text = text.replace(thousands, "?")  # a mark that is left over spoils its cell
    text = text.replace(",", ".").lower().replace("d", "e")  # Fortran writes 1D-3
    return pd.to_numeric(np.array(text.split("\0"), object), errors="coerce")


def distinct(column: Any) -> tuple[Array, list[str]]:
    """The place of each cell among the distinct cells of a Series, and those cells as text."""
    codes, cells = column.factorize(use_na_sentinel=False)
    texts = cells.astype(str).fillna("").tolist()
    return codes, [text.strip() if text.isascii() else clean(text).strip() for text in texts]


def clean(text: str) -> str:
    """Composed Unicode, with plain minus signs and spaces and without invisible characters."""
    for typed, plain in TYPOGRAPHY.items():
        text = text.replace(typed, plain)
    return unicodedata.normalize("NFC", text).rstrip("\x1a")


def folded(text: str) -> str:
    """Without case, width and last full stops: of one cell, or of cells that end in NULs."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"\.[. ]*(?=\0|$)", "", text)


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    return NUMBER.fullmatch(cell.strip()) is not None


def label(cell: str) -> Label:
    """An int for a whole number that has all its digits, such as `3.0e+00`, or else the text."""
    if cell.isdecimal():
        return int(cell)
    if whole := re.fullmatch(r"([-+]?\d+)([.,]0*)?", cell):
        return int(whole[1])
    if parts := re.fullmatch(r"\d[.,](\d+)[eE]\+(\d\d)", cell):
        number, decimals, exponent = float(cell.replace(",", ".")), len(parts[1]), int(parts[2])
        is_exact = exponent <= 4 or exponent <= min(decimals, 14)
        if number.is_integer() and is_exact:
            return int(number)
    return cell
