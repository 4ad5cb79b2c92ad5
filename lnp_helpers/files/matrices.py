"""A table as a square matrix: bare or with labels."""

import re
from typing import Any

import numpy as np

from lnp_helpers.files.cells import MISSING, Cells, is_number, label
from lnp_helpers.files.text import Row, Sheet
from lnp_helpers.model.labels import Label, is_running, rows_are_senders, unpaired, words
from lnp_helpers.support import Array

CONFIRM = "for a matrix give convention='post_pre', or convention='pre_post' if rows are senders"
AFFIX = re.compile(r"^(pre|post)[\W_]+|[\W_]+(pre|post)$|^(V|X|Var)(?=\d+$)")
"""What marks a label as one side's, and what R and MATLAB put before a column's number."""
TOTALS = {"total", "sum", "all", "grand total"}


def read_matrix(sheet: Sheet, is_declared: bool) -> tuple[Array, list[Label]]:
    """The matrix with its columns in the order of its rows, and the labels if it has any.

    `is_declared` says that the user has given a convention, which settles all other readings.
    """
    body, header, rows = _layout(sheet)
    n = len(body)
    columns = [*map(label, header.cells[-n:])] if header else []
    labels, order = _matched(rows, columns)
    if len({x for x in labels if str(x).lower() not in MISSING}) < len(labels):
        raise ValueError("a label is missing or repeated, so the table is no square matrix")
    values = body.numbers(range(bool(rows), n + bool(rows)))[:, order or slice(None)]
    last = str((labels or [""])[-1])
    if last.lower() in TOTALS and _ends_in_totals(values):
        raise ValueError(f"line {body.frame.index[-1]} is a total; leave only the square matrix")
    # Numbers on one side alone may be the weights of a matrix that lacks a row or a column.
    lone = [] if rows and columns else rows or columns
    if any(is_number(str(x)) for x in lone) and not (n > 2 * bool(rows) and is_running(lone)):
        raise ValueError(
            f"the table is square only without its first {'column' if rows else 'row'} "
            f"({lone[0]}, …); if that holds labels, remove it or put them on both sides"
        )
    if is_declared:
        return values, labels
    if last.lower() in TOTALS and not last.isupper():  # as the names of neurons often are
        doubt = f"{last!r} may be a total or a neuron"
    elif _suggests_senders(sheet, header, body, rows, columns):
        doubt = "the labels suggest that rows are senders"
    elif order or not (doubt := _other_reading(values, rows, columns)):
        return values, labels
    raise ValueError(f"{doubt}; {CONFIRM}")


def _layout(sheet: Sheet) -> tuple[Cells, Row | None, list[Label]]:
    """The rows of the weights, the header, and the labels of the rows."""
    head, width = sheet.rows, len(sheet.last)
    top = next((row for row in head if _is_data(sheet, row.cells)), head[-1])
    block = sheet.table(top.line, width, numeric=range(1, width))
    count, has_names = len(block), not (is_number(top.cells[0]) and is_number(sheet.last[0]))
    is_labelled = width > 1 and (has_names or min(len(top.cells), count) < width)
    n = width - is_labelled
    body = block.rows(np.arange(count) >= count - n)
    rows = [*map(label, body[0])] if is_labelled else []
    header, numbers = _header(sheet, top.line, rows, n), [*map(label, top.cells[-n:])]
    if count == n and top.cells[0]:
        return body, header, rows
    if rows and top.cells[0] and is_number(sheet.last[0]) and {*rows}.isdisjoint(numbers):
        block.numbers(range(width))  # there are no labels, so this names the cell that is amiss
    is_header = all(isinstance(x, int) for x in numbers) and (not header or {*numbers} == {*rows})
    if count == n + 1 and is_header:
        return body, top, rows
    above = [*map(label, head[head.index(top) - 1].cells[1:])] if top in head[1:] else []
    left = [*map(label, block[0])]
    fault = f": {unpaired(left, above)}" if has_names and {*left} & {*above} else ""
    raise ValueError(
        f"{count} rows of {width} cells, from line {top.line} on, are no square matrix{fault}"
    )


def _is_data(sheet: Sheet, cells: list[str]) -> bool:
    """Whether a row holds numbers that a title would not."""
    if len(cells) != len(sheet.last):
        return all(map(is_number, cells)) or sum(map(is_number, cells)) >= max(len(sheet.last), 3)
    enough = all if sheet.separator == " " else any  # a title splits at spaces too
    return is_number(cells[0]) or (len(cells) > 1 and enough(map(is_number, cells[1:])))


def _header(sheet: Sheet, first: int, rows: list[Label], n: int) -> Row | None:
    """The line above `first` that repeats the rows' labels, or else the last row if it fits."""
    above = [row for row in reversed(sheet.head) if row.line < first]
    known, sizes = {x for x in rows if isinstance(x, str)}, (n, n + bool(rows))
    for row in above:
        if 2 * len(known.intersection(row.cells)) > max(len(row.cells), 2):
            if len(row.cells) not in sizes:
                raise ValueError(f"line {row.line} has no square matrix's number of column labels")
            return row
    last = next((row for row in above if not row.is_remark), None)
    if last is None or len(last.cells) not in sizes or any(map(is_number, last.cells)):
        return None
    return None if sheet.separator == " " and rows and last.line + 1 < first else last


def _matched(rows: list[Label], columns: list[Label]) -> tuple[list[Label], list[int]]:
    """The neurons' labels, and the column of each if both sides name them."""
    if not rows or not columns:
        return rows or columns, []
    bare = [[label(AFFIX.sub("", str(x))) for x in side] for side in (rows, columns)]
    loose = [[re.sub(r"[\W_]", ".", str(x)).casefold() for x in side] for side in bare]  # R's dots
    tries: list[Any] = [(rows, rows, columns), (bare[0], *bare), (bare[0], *loose)]
    for labels, left, right in tries:
        position = {name: i for i, name in enumerate(right)}
        if {*left} == {*position} and len(position) == len(rows):
            return labels, [position[name] for name in left]
    for counter, names in (bare[1], rows), (rows, columns):
        if is_running(counter, (0, 1)) and all(isinstance(x, str) for x in names):
            return names, []
    fault = unpaired(rows, columns) or "a label is repeated"
    raise ValueError(f"{fault}, so the sides name different neurons; label both alike")


def _ends_in_totals(values: Array) -> bool:
    """Whether the last row holds the sums or the means of the others, as in a pivot table."""
    inner, margin = values[:-1, :-1], values[-1, :-1]
    counts = 1, max(len(inner), 1), (inner != 0).sum(axis=0).clip(1)
    rounding = abs(margin).max(initial=0) / 10  # the cells may have only two digits
    agrees = any(np.allclose(inner.sum(axis=0) / x, margin, 0, rounding) for x in counts)
    return len(inner) > 1 and bool(margin.any()) and agrees


def _suggests_senders(
    sheet: Sheet, header: Row | None, body: Cells, rows: list[Label], columns: list[Label]
) -> bool:
    """Whether the names of the axes say that rows are senders, or a word in one side's labels."""
    left = top = ""
    if header:
        others = [row for row in sheet.rows if row.line < body.frame.index[0]]
        left = "".join(header.cells[: -len(columns)])
        top = "".join([x.cells[-1] for x in others if x.line < header.line and not x.cells[0]][-1:])
        if others and others[-1].line > header.line:  # as pandas writes the names of both axes
            left, top = others[-1].cells[0], left
    shared = ({*words(str(x[0]))} & {*words(str(x[-1]))} if x else () for x in (rows, columns))
    return rows_are_senders(left, top) or rows_are_senders(*(" ".join(sorted(x)) for x in shared))


def _other_reading(values: Array, rows: list[Label], columns: list[Label]) -> str:
    """What else a matrix may be whose labels prove nothing: a few edges, or labels and weights."""
    n, is_named = len(values), len({re.sub(r"\d+", "", str(name)) for name in columns}) > 1
    is_numbered = all(isinstance(name, int) for name in rows)
    table = np.c_[rows, values] if rows and is_numbered else values
    if is_numbered and 3 <= table.shape[1] <= (12 if is_named else 4) and np.diag(values).any():
        is_shifted = table.shape[1] == 4 and _counts(table[:, 0], 0, 1)  # by a running number
        for i in range(table.shape[1] - 1 if is_named else 1 + is_shifted):
            ends = table[:, i : i + 2]
            weights = np.delete(table, [i, i + 1], axis=1) if is_named else table[:, [i + 2]]
            are_pairs = (ends == abs(ends.round())).all() and len(np.unique(ends, axis=0)) == n
            if are_pairs and 2 * np.count_nonzero(weights, axis=0).max() > n:
                return f"the table also reads as {n} edges"
    if rows or columns or n < 3:
        return ""
    ids = {x for x in values[0, 1:] if x > 0 and x % 1 == 0}  # MATLAB's [0 ids; ids' W]
    if not values[0, 0] and ids == {*values[1:, 0]} and len(ids) == n - 1:
        return "the first row and column also read as labels, which need an empty corner"
    for side, first in ("row", values[0]), ("column", values[:, 0]):
        # Among whole weights, 1, 2, 3 is too common to be suspect.
        if _counts(first, 0) or (_counts(first, 1) and (values % 1).any()):
            return f"the first {side} also reads as labels"
    return ""


def _counts(values: Array, *starts: int) -> bool:
    return values[0] in starts and bool((np.diff(values) == 1).all())
