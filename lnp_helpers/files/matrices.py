"""A table as a square matrix: bare or with labels."""

import re
from dataclasses import replace

import numpy as np

from lnp_helpers.files.cells import NO_VALUE, Cells, is_number, label
from lnp_helpers.files.text import Row, Sheet, count_numbers
from lnp_helpers.model.labels import Label, is_running, rows_are_senders, unpaired
from lnp_helpers.support import Array

CONFIRM = "for a matrix give convention='post_pre', or convention='pre_post' if rows are senders"
NO_LABELS = NO_VALUE | {"", "total", "sum", "all", "grand total"}


def read_matrix(sheet: Sheet, is_declared: bool) -> tuple[Array, list[Label]]:
    """The matrix with its columns in the order of its rows, and the labels if it has any.

    `is_declared` says that the user has given a convention, which settles all other readings.
    """
    body, header, rows = _layout(sheet)
    n = len(body.frame)
    columns = [label(cell) for cell in header.cells[-n:]] if header else []
    is_bare = len(sheet.rows) == sheet.width == 1
    if n == 1 and not is_bare and not (header and len(header.cells) == 2 and rows == columns):
        raise ValueError(
            f"only line {body.frame.index[0]} reads as weights, and a matrix of one neuron must be "
            "a bare number, or have its label on both sides; a decimal comma needs decimal=','"
        )
    order = _order(rows, columns)
    labels = rows if order else _labels_of_one_side(rows, columns)
    if wrong := [name for name in labels if str(name).lower() in NO_LABELS]:
        raise ValueError(f"the label {wrong[0]!r} is a total or missing; leave only the neurons")
    values = body.numbers(range(sheet.width - n, sheet.width))[:, order or slice(None)]
    if is_declared:
        return values, labels
    left, top = (str(side[0]) if side and not order else "" for side in (rows, columns))
    if rows_are_senders(left, top) or (header and _axes_say_senders(sheet, header, body)):
        raise ValueError(f"the labels suggest that rows are senders; {CONFIRM}")
    if not order and _reads_as_edges(values, rows, columns):
        raise ValueError(f"the table also reads as {n} edges; {CONFIRM}")
    if not labels and _begins_with_labels(values):
        raise ValueError(f"the first row or column also reads as labels; {CONFIRM}")
    return values, labels


def _layout(sheet: Sheet) -> tuple[Cells, Row | None, list[Label]]:
    """The rows of the weights, the header, and the labels of the rows."""
    width, last = sheet.width, sheet.rows[-1]
    top = next((row for row in sheet.rows if sheet.is_data(row)), last)
    block = sheet.table(top.line, width)
    count = len(block.frame)
    has_names = not is_number(top.cells[0]) or not is_number(last.cells[0])
    has_labels = width > 1 and (has_names or count < width or len(top.cells) < width)
    n = width - 1 if has_labels else width
    body = replace(block, frame=block.frame.tail(n))
    rows = [label(str(cell).strip()) for cell in body.frame[0]] if has_labels else []
    header = _header(sheet, top.line, rows, n)
    if count == n and top.cells[0]:
        return body, header, rows
    numbers = {label(cell) for cell in top.cells[-n:]}
    if rows and top.cells[0] and is_number(last.cells[0]) and numbers.isdisjoint(rows):
        block.numbers(range(width))  # there are no labels, so this names the cell that is amiss
    if count == n + 1 and (numbers == set(rows) or not header):  # the header is a row of numbers
        return body, top, rows
    raise ValueError(f"{count} rows of {width} cells, from line {top.line}, are no square matrix")


def _header(sheet: Sheet, first: int, rows: list[Label], n: int) -> Row | None:
    """The line above `first` that repeats the rows' labels, or else the last row if it fits."""
    names, sizes = {x for x in rows if isinstance(x, str)}, (n, sheet.width)
    for row in sorted(sheet.rows + sheet.remarks, reverse=True):
        if row.line < first and len(names.intersection(row.cells)) > max(len(row.cells) / 2, 1):
            if len(row.cells) not in sizes:
                raise ValueError(f"line {row.line} has no square matrix's number of column labels")
            return row
    above = [row for row in sheet.rows if row.line < first]
    if not above or len(above[-1].cells) not in sizes or count_numbers(above[-1].cells):
        return None
    is_title = sheet.separator == " " and rows and above[-1].line + 1 < first
    return None if is_title else above[-1]


def _order(rows: list[Label], columns: list[Label]) -> list[int]:
    """The column of each row, if both sides have the same labels, exactly or loosely."""
    for spelling in str, _loosely:
        position = {spelling(name): i for i, name in enumerate(columns)}
        if len(position) == len(rows) and set(position) == set(map(spelling, rows)):
            return [position[spelling(name)] for name in rows]
    return []


def _loosely(name: Label) -> str:
    """Without case and punctuation, or what R and MATLAB put before a column's number."""
    return re.sub(r"[\W_]", ".", re.sub(r"^(V|X|Var)(?=\d+$)", "", str(name))).casefold()


def _labels_of_one_side(rows: list[Label], columns: list[Label]) -> list[Label]:
    """The labels of the side that has names, if the other side has none or only counts."""
    if rows and columns:
        for counter, names in (columns, rows), (rows, columns):
            if is_running([_loosely(x) for x in counter], (0, 1)) and not _has_numbers(names):
                return _labels_of_one_side(names, [])
        fault = unpaired(rows, columns) or "a label is repeated"
        raise ValueError(f"{fault}, so the sides name different neurons; label both alike")
    labels, side = (rows, "column") if rows else (columns, "row")
    is_count = is_running(labels) and len(rows) != 2  # 0 and 1 begin two rows too easily
    if _has_numbers(labels) and not is_count:
        raise ValueError(
            f"the table is square only without its first {side} ({labels[0]}, …); if that holds "
            "labels, remove it or put them on both sides"
        )
    if len(set(labels)) < len(labels):
        raise ValueError("a label is repeated, so the table is no square matrix")
    return labels


def _has_numbers(labels: list[Label]) -> bool:
    return any(is_number(str(name)) for name in labels)


def _axes_say_senders(sheet: Sheet, header: Row, body: Cells) -> bool:
    """Whether the rows' axis has a name such as `pre`, or the columns' one such as `post`."""
    corner = "".join(header.cells[: -len(body.frame)])
    above = [row for row in sheet.rows if row.line < body.frame.index[0] and row != header]
    if above and above[-1].line > header.line:  # pandas names the rows' axis below the corner
        return rows_are_senders(above[-1].cells[0], corner)
    has_caption = above and not above[-1].cells[0]  # it stands over the columns
    return rows_are_senders(corner, above[-1].cells[-1] if has_caption else "")


def _reads_as_edges(values: Array, rows: list[Label], columns: list[Label]) -> bool:
    """Whether two neighbouring columns hold distinct pairs of indices, and another weights."""
    if any(isinstance(name, str) for name in rows) or not np.diag(values).any():
        return False
    table = np.column_stack([rows, values]) if rows else values
    has_headings = len({re.sub(r"\d+", "", str(name)) for name in columns}) > 1  # not n1, n2
    if not 3 <= table.shape[1] <= (12 if has_headings else 4):
        return False
    for i in range(table.shape[1] - (1 if has_headings else 2)):  # else the weights come last
        pairs, others = table[:, i : i + 2], np.delete(table, [i, i + 1], axis=1)
        are_indices = (pairs >= 0).all() and (pairs % 1 == 0).all()
        has_weights = np.count_nonzero(others, axis=0).max() > len(table) / 2
        if are_indices and has_weights and len(np.unique(pairs, axis=0)) == len(table):
            return True
    return False


def _begins_with_labels(values: Array) -> bool:
    """Whether the first row or column counts, or both hold the same ids after a corner of 0."""
    n, row, column = len(values), values[0], values[:, 0]
    ids = {x for x in row[1:] if x > 0 and x % 1 == 0}
    has_ids = row[0] == 0 and len(ids) == n - 1 and ids == set(column[1:])
    starts = (0, 1) if (values % 1).any() else (0,)  # whole weights are often 1, 2, 3
    counts = any((side == np.arange(n) + k).all() for side in (row, column) for k in starts)
    return n > 2 and (has_ids or counts)
