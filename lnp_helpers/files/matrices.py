"""A table as a square matrix: bare or with labels."""

import re
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from lnp_helpers.files.cells import SEPARATES, Row, Sheet, is_number, label
from lnp_helpers.model.labels import SIDE_WORDS, Label, is_running, rows_are_senders, unpaired
from lnp_helpers.support import Array

AS_EDGES = "an edge list needs a header that names source, target and weight, or columns="
SIDE = "|".join(sorted({*SIDE_WORDS, "row", "col", "column"}))
AFFIX = re.compile(rf"^({SIDE})([\W_]+|(?=\d))|[\W_]+({SIDE})$", re.IGNORECASE)
"""What marks a label as a row's or a column's, as in `pre_a` and `a_post`."""
AUTOMATIC = re.compile(r"^(V|X|Var)(?=\d+$)")
"""What R and MATLAB put before the number of a column."""

Matrix = tuple[Array, list[Label] | None]


def read_matrix(sheet: Sheet, is_declared: bool) -> Matrix:
    """The matrix with its columns in the order of its rows, and the labels if it has any.

    `is_declared` says that the user has given a convention, which settles all other readings.
    """
    # In a file of one neuron, like `cell 0,3`, no other row shows what the comma does.
    readings: dict[bool, list[Matrix]] = {False: [], True: []}  # by whether they need a warning
    is_short = len(sheet.rows) < 10 and sheet.separator in ", "
    if is_short and len(re.findall(r"\d,(?=\d)", sheet.text)) == 1:
        for separator, mark in (",", "."), (" ", ","):
            if sheet.decimal in (None, mark) and (mark == "." or not SEPARATES.search(sheet.text)):
                with suppress(ValueError):
                    matrix = _square(other := Sheet(sheet.text, mark, separator), is_declared)
                    readings[bool(other.warnings)].append(matrix)
    single = [matrix for matrix in readings[False] or readings[True] if len(matrix[0]) == 1]
    if len(single) > 1:
        raise ValueError("the comma may separate or mark decimals; give decimal='.' or decimal=','")
    return single[0] if single and sheet.decimal else _square(sheet, is_declared)


def _layout(sheet: Sheet) -> tuple[list[Row], Row | None, list[Label], list[Label]]:
    """The rows of the weights, the header, and the labels of the rows and of the columns."""
    rows = sheet.rows
    widths = Counter(len(row.cells) for row in reversed(rows) if is_number(row.cells[-1]))
    if not widths:
        line, cell = rows[-1].line, rows[-1].cells[-1][:40]
        raise ValueError(f"line {line}: {cell!r} is not a number, as in a matrix; {AS_EDGES}")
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
        is_explained = bool(header) or not has_numbers or (n > 2 and is_running(names))
    else:
        is_explained = "" not in columns and (not has_numbers or is_running(columns))
    if header is top and start and len(rows[start - 1].cells) in (n, width) and is_labelled:
        is_explained = set(names) == set(columns)  # or else the true header stands further up
    if width > 2 and not any(is_number(cell) for row in block for cell in row.cells[:2]):
        is_explained = False  # two columns of names
    if len(block) - (header is top) != n or not is_explained:
        head = rows[start - 1] if start and top.cells[0] else top
        left, above = [row.cells[0] for row in block if row is not head], head.cells[-n:]
        is_matrix = is_labelled and has_names and {*left} & {*above}
        raise ValueError(
            f"lines {top.line} to {rows[-1].line} hold {len(block)} rows of {width} cells, which "
            f"are no square matrix; {unpaired(left, above) if is_matrix else AS_EDGES}"
            + ("; for one number with a decimal comma give decimal=','" if not rest else "")
        )
    return body, header, names, columns


def _square(sheet: Sheet, is_declared: bool) -> Matrix:
    """The values, matched to their labels, unless the table may as well mean something else."""
    body, header, names, columns = _layout(sheet)
    n, line = len(body), (header or body[0]).line
    values = sheet.numbers(body, n + bool(names), slice(bool(names), None))
    corner = header.cells[0] if header and len(header.cells) > n else ""
    labels, order = _matched(names, columns)
    if n == 1 and names and header and not labels and not is_number(header.cells[-1]):
        sheet.warnings.append(f"line {line} is taken as a title; start it with # to confirm that")
        labels, columns = names, []
    if header and names and columns and order is None and labels is None:
        if header.cells[0] and all(is_number(str(x)) for x in [*names, *columns]):
            sheet.numbers([header], n + 1)  # there are no labels: name the cell that is amiss
        fault = unpaired(names, columns) or "a label is repeated"
        raise ValueError(f"line {line}: {fault}, so the sides name different neurons; {AS_EDGES}")
    if {str(x).casefold() for x in {*names} - {*columns}} & {str(x).casefold() for x in columns}:
        sheet.warnings.append(f"line {line}: labels that differ only in case are matched as one")
    values = values if order is None else values[:, order]
    last = str((names or columns or [""])[-1])
    if last.lower() in {"total", "sum", "all", "grand total"}:
        inner, margin = values[:-1, :-1], values[-1, :-1]
        sums_and_means = (inner.sum(axis=0) / x for x in (1, n - 1, (inner != 0).sum(0).clip(1)))
        rounding = abs(margin).max(initial=0) / 10  # the cells may have only two digits
        agreements = (np.allclose(x, margin, 0, rounding) for x in sums_and_means)
        if n > 2 and margin.any() and any(agreements):
            raise ValueError(f"line {body[-1].line} is a total; leave only the square matrix")
        if not is_declared and last not in ("ALL", "SUM"):  # neurons' names are often in capitals
            sheet.warnings.append(f"{last!r} is taken as a neuron; convention= confirms that")
    if is_declared:
        return values, labels
    if rows_are_senders(*_axis_names(sheet, corner, line, body)):
        raise ValueError(
            f"line {line}: the labels suggest that rows are senders; "
            "give convention='pre_post' if they are, or convention='post_pre' if not"
        )
    block = [header, *body] if header and is_number(header.cells[-1]) and not names else body
    table = [row.cells[bool(names and header and not corner) :] for row in block]
    if order is None and (reading := _other_reading(table, values, labels, columns)):
        sheet.warnings.append(f"from line {line} on, {reading}; convention= confirms a matrix")
    return values, labels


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
    if is_running(numbered, (0, 1)):
        return rows, None
    return columns if is_running(bare[0], (0, 1)) else None, None


def _axis_names(sheet: Sheet, corner: str, header: int, body: list[Row]) -> tuple[str, str]:
    """What is written over the rows' labels, and over or beside those of the columns."""
    below = [row for row in sheet.rows if header < row.line < body[0].line and not row.cells[1:]]
    if below:
        return below[-1].cells[0], corner  # as pandas writes the names of both axes
    above = [row.cells for row in sheet.rows if row.line < header and not row.cells[0]]
    return corner, above[-1][-1] if above else ""


def _other_reading(table: list[list[str]], values: Array, labels: Any, header: list[Label]) -> str:
    """What else a matrix may be whose labels prove nothing: a few edges, or labels and weights."""
    cells = [[label(cell) for cell in column] for column in zip(*table[:13], strict=True)]
    is_named = len({re.sub(r"\d+", "", str(name)) for name in header}) > 1
    if 3 <= len(cells) <= (12 if is_named else 4) and np.diag(values).any():
        is_numbered = len(cells) == 4 and is_running(cells[0], (0, 1))  # edges may follow that
        for i in range(len(cells) - 1 if is_named else 1 + is_numbered):
            pairs = set(zip(cells[i], cells[i + 1], strict=True))
            weights = cells[:i] + cells[i + 2 :] if is_named else [cells[i + 2]]
            zeros = min(column.count(0) for column in weights)
            are_indices = all(str(x).isdecimal() for x in cells[i] + cells[i + 1])
            if are_indices and len(pairs) == len(table) > 2 * zeros:
                reading = f"the table also reads as {len(table)} edges"
                if is_named and not zeros and all(source != target for source, target in pairs):
                    raise ValueError(f"{reading}; give convention= for a matrix; {AS_EDGES}")
                return f"{reading}, which need columns="
    if labels or len(values) < 3:
        return ""
    ids = {x for x in values[0, 1:] if x > 0 and x % 1 == 0}  # MATLAB's [0 ids; ids' W]
    if not values[0, 0] and ids == set(values[1:, 0]) and len(ids) == len(values) - 1:
        return "the first row and the first column also read as labels, which need an empty corner"
    starts = (0, 1) if (values % 1).any() else (0,)  # among whole weights, 1, 2, 3 is too common
    for side, first in ("row", table[0]), ("column", [row[0] for row in table]):
        if is_running(first, starts):
            return f"the first {side} also reads as labels"
    return ""
