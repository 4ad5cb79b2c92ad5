"""A table as a square matrix: bare or with labels."""

import re
from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from lnp_helpers.files.cells import SEPARATES, Row, Sheet, counts, is_number, label
from lnp_helpers.files.columns import ROLES, words
from lnp_helpers.model.labels import Label
from lnp_helpers.support import Array

AS_EDGES = "an edge list needs a header that names source, target and weight, or columns="
SIDE = "(?:{})".format(
    "|".join(sorted({*ROLES["source"], *ROLES["target"], "row", "col", "column"}))
)
AFFIX = re.compile(rf"^{SIDE}([\W_]+|(?=\d))|[\W_]+{SIDE}$", re.IGNORECASE)
"""What marks a label as a row's or a column's, as in `pre_a` and `a_post`."""
AUTOMATIC = re.compile(r"^(V|X|Var)(?=\d+$)")
"""What R and MATLAB put before the number of a column."""

Matrix = tuple[Array, list[Label] | None]


class Layout(NamedTuple):
    """`body` holds the weights, and `block` also a header of numbers. Absent labels are []."""

    block: list[Row]
    body: list[Row]
    header: Row | None
    names: list[Label]
    columns: list[Label]


def read_matrix(sheet: Sheet, is_declared: bool) -> Matrix:
    """The matrix with its columns in the order of its rows, and the labels if it has any.

    `is_declared` says that the user has given a convention, and so means a matrix.
    """
    readings = _one_neuron(sheet, is_declared)
    if len(readings) > 1:
        raise ValueError(
            f"line {sheet.rows[-1].line}: the comma may separate cells or mark decimals; "
            "give the decimal mark as decimal='.' or decimal=','"
        )
    return readings[0] if readings and sheet.decimal else _square(sheet, is_declared)


def _one_neuron(sheet: Sheet, is_declared: bool) -> list[Matrix]:
    """Each reading of a file like `cell 0,3`, whose one row cannot show what its comma does."""
    is_short = len(sheet.rows) < 10 and sheet.separator in ", "
    if not is_short or len(re.findall(r"\d,(?=\d)", sheet.text)) != 1:
        return []
    sure: list[Matrix] = []
    doubtful: list[Matrix] = []
    for separator, mark in (",", "."), (" ", ","):
        if sheet.decimal in (None, mark) and (mark == "." or not SEPARATES.search(sheet.text)):
            with suppress(ValueError):
                matrix = _square(other := Sheet(sheet.text, mark, separator), is_declared)
                (doubtful if other.doubts else sure).append(matrix)
    return [matrix for matrix in sure or doubtful if len(matrix[0]) == 1]


def _layout(sheet: Sheet) -> Layout:
    """Where the square lies among titles and labels. Every row of numbers must belong to it."""
    rows = sheet.rows
    widths = Counter(len(row.cells) for row in reversed(rows) if is_number(row.cells[-1]))
    if not widths:
        last = rows[-1]
        raise ValueError(
            f"line {last.line}: {last.cells[-1][:40]!r} is not a number; a matrix has labels only "
            f"above and on its left, and {AS_EDGES}"
        )
    width = widths.most_common(1)[0][0]
    start = next((i for i, row in enumerate(rows) if _is_data(sheet, row, width)), len(rows) - 1)
    top, *rest = block = rows[start:]  # its first row may be a header of numbers
    sheet.numbers(rest, width, slice(0))
    has_names = not is_number(top.cells[0]) or not is_number(rows[-1].cells[0])
    is_labelled = width > 1 and (has_names or min(len(top.cells), len(block)) < width)
    n = width - is_labelled
    body = rows[-n:]
    names = [label(row.cells[0]) for row in body] if is_labelled else []
    header = _header(sheet, body, names, width)
    columns = [label(cell) for cell in header.cells[-n:]] if header else []

    has_numbers = any(is_number(str(name)) for name in names or columns)
    if is_labelled:  # without a header, `0,5` or two edges would pass for numbered rows
        is_explained = bool(header) or not has_numbers or (n > 2 and counts(names, [0]))
    else:
        is_explained = "" not in columns and (not has_numbers or counts(columns, [0]))
    if header is top and start and len(rows[start - 1].cells) in (n, width) and is_labelled:
        is_explained = set(names) == set(columns)  # or else the true header stands further up
    if width > 2 and not any(is_number(cell) for row in block for cell in row.cells[:2]):
        is_explained = False  # two columns of names
    if len(block) - (header is top) != n or not is_explained:
        raise ValueError(
            f"lines {top.line} to {rows[-1].line} hold {len(block)} rows of {width} cells, which "
            f"are no square matrix of weights, labels aside; {AS_EDGES}"
            + ("; for one number with a decimal comma give decimal=','" if not rest else "")
        )
    return Layout(block, body, header, names, columns)


def _square(sheet: Sheet, is_declared: bool) -> Matrix:
    """The values, matched to their labels, unless the table may as well mean something else."""
    block, body, header, names, columns = _layout(sheet)
    top, n, is_labelled = block[0], len(body), bool(names)
    width = n + is_labelled
    values = sheet.numbers(body, width, slice(is_labelled, None))
    if str((names or columns or [""])[-1]).lower() in {"total", "sum", "all", "grand total"}:
        raise ValueError(f"line {body[-1].line} looks like a total; leave only the square matrix")

    line = (header or top).line
    corner = header.cells[0] if header and len(header.cells) > n else ""
    labels, order = _matched(names, columns)
    if n == 1 and names and header and not labels and not is_number(header.cells[-1]):
        sheet.doubts.append(f"line {line} is taken as a title; start it with # to confirm that")
        labels, columns = names, []
    if names and columns and order is None:
        if header is top and not any(isinstance(x, str) for x in names) and top.cells[0]:
            sheet.numbers(block, width)  # there are no labels: name the cell that is amiss
        if labels is None:
            lone = next((x for x in names if x not in columns), names[0])
            raise ValueError(
                f"line {line}: the row {lone!r} has no column of its own with that label, so rows "
                f"and columns name different neurons; label both alike; {AS_EDGES}"
            )
    if {str(x).casefold() for x in {*names} - {*columns}} & {str(x).casefold() for x in columns}:
        sheet.doubts.append(f"line {line}: labels that differ only in case are matched as one")
    if not is_declared:
        if _rows_send(*_axis_names(sheet, corner, line, body[0].line), names, columns):
            raise ValueError(
                f"line {line}: the labels suggest that rows are senders; "
                "give convention='pre_post' if they are, or convention='post_pre' if not"
            )
        if not labels and n > 2 and _has_numbered_border(values):
            sheet.doubts.append(
                f"line {line} and the first column also read as labels; empty their corner if they "
                "are, or give convention= if they are weights"
            )
        if order is None and np.diag(values).any():
            skipped = int(is_labelled and bool(header) and not corner)
            _doubt_edges(sheet, [row.cells[skipped:] for row in block], columns, line)
    return values if order is None else values[:, order], labels


def _is_data(sheet: Sheet, row: Row, width: int) -> bool:
    """Whether the row holds numbers that a title would not."""
    if len(row.cells) != width:
        return all(map(is_number, row.cells))
    enough = all if sheet.separator == " " else any  # a title splits at spaces too
    return is_number(row.cells[0]) or (width > 1 and enough(map(is_number, row.cells[1:])))


def _header(sheet: Sheet, body: list[Row], names: list[Label], width: int) -> Row | None:
    """The line above that repeats the rows' names, or else the row just above if it fits."""
    above = [row for row in sheet.lines if row.line < body[0].line]
    sizes, known = {width - bool(names), width}, {x for x in names if isinstance(x, str)}
    for row in reversed(above):
        if 2 * len(known.intersection(row.cells)) > max(len(row.cells), 2):
            if len(row.cells) not in sizes:
                raise ValueError(f"line {row.line} has no square matrix's number of column labels")
            return row
    last = next((row for row in reversed(above) if not row.is_remark), None)
    if last is None or len(last.cells) not in sizes:
        return None
    is_title = not names and any(map(is_number, last.cells)) and not _is_data(sheet, last, width)
    is_apart = sheet.separator == " " and last.line + 1 < body[0].line and len(last.cells) < width
    return None if is_title or (is_apart and not _is_data(sheet, last, width)) else last


def _matched(
    rows: list[Label], columns: list[Label]
) -> tuple[list[Label] | None, list[int] | None]:
    """The neurons' labels, and the column of each if both sides name them."""
    if rows == columns or not rows or not columns:
        return rows or columns or None, list(range(len(rows))) if rows and columns else None
    bare = [[label(AFFIX.sub("", str(x))) for x in side] for side in (rows, columns)]
    numbered = [label(AUTOMATIC.sub("", str(x))) for x in bare[1]]
    loose = [[re.sub(r"[\W_]", ".", str(x)).casefold() for x in side] for side in bare]  # R's dots
    tries: list[Any] = [(rows, rows, columns), (bare[0], bare[0], numbered), (bare[0], *loose)]
    for labels, left, right in tries:
        position = {name: i for i, name in enumerate(right)}
        if set(left) == set(position) and len(position) == len(rows):
            return labels, [position[name] for name in left]
    if {*rows} & {*columns} or all(isinstance(x, int) for x in [*bare[0], *bare[1]]):
        return None, None
    return rows if counts(numbered) else columns if counts(bare[0]) else None, None


def _axis_names(sheet: Sheet, corner: str, header: int, body: int) -> tuple[str, str]:
    """What is written over the rows' labels, and over or beside those of the columns."""
    below = [row.cells for row in sheet.rows if header < row.line < body and not row.cells[1:]]
    if below:
        return below[-1][0], corner  # as pandas writes the names of both axes
    above = [row.cells for row in sheet.rows if row.line < header and not row.cells[0]]
    return corner, above[-1][-1] if above else ""


def _rows_send(left: str, top: str, rows: list[Label], columns: list[Label]) -> bool:
    """Whether the name of an axis, or a word that all labels of one side share, says so."""

    def shared(labels: list[Label]) -> set[str]:
        return set.intersection(*(set(words(str(x))) for x in labels or [""]))

    def says(role: str, name: str, own: list[Label], other: list[Label]) -> bool:
        sides = [word for word in words(name) if word in ROLES["source"] | ROLES["target"]]
        return bool(ROLES[role] & {*sides[:1], *(shared(own) - shared(other))})

    return says("source", left, rows, columns) or says("target", top, columns, rows)


def _has_numbered_border(values: Array) -> bool:
    """Whether it looks like MATLAB's `[0 ids; ids' W]`."""
    top, left = set(values[0, 1:]), set(values[1:, 0])
    are_ids = len(top) == len(values) - 1 and all(x > 0 and x % 1 == 0 for x in top)
    return values[0, 0] == 0 and top == left and are_ids


def _doubt_edges(sheet: Sheet, table: list[list[str]], columns: list[Label], line: int) -> None:
    """Speak up if a small matrix, whose labels prove nothing, also reads as a list of edges."""
    is_named = len({re.sub(r"\d+", "", str(name)) for name in columns}) > 1
    if not 3 <= len(table[-1]) <= (12 if is_named else 4) or any("" in row for row in table):
        return
    cells = [[label(cell) for cell in column] for column in zip(*table, strict=False)]
    are_indices = [all(isinstance(x, int) and x >= 0 for x in column) for column in cells]
    doubt = f"from line {line} on also reads as {len(table)} edges; give convention= for a matrix"
    is_numbered = len(cells) == 4 and counts(cells[0])  # then the edges may follow that column
    for i in range(len(cells) - 1 if is_named else 1 + is_numbered):
        pairs = set(zip(cells[i], cells[i + 1], strict=True))
        zeros = min(
            x.count(0) for x in (cells[:i] + cells[i + 2 :] if is_named else [cells[i + 2]])
        )
        if all(are_indices[i : i + 2]) and len(pairs) == len(table) > 2 * zeros:
            if is_named and not zeros and all(source != target for source, target in pairs):
                raise ValueError(f"the table {doubt}; {AS_EDGES}")
            sheet.doubts.append(f"the matrix {doubt}; {AS_EDGES}")
