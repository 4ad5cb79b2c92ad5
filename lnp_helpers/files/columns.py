"""Whether a table is an edge list, and which of its columns is which."""

import re
from collections.abc import Mapping

from lnp_helpers.files.cells import MISSING, clean, is_number, label
from lnp_helpers.files.text import Row, Sheet
from lnp_helpers.model.labels import is_running, rows_are_senders, words

ROLES = {
    "source": "source src pre presynaptic from sender source_id pre_id "
    "bodyId_pre pre_root_id pre_pt_root_id source_node_id",
    "target": "target tgt dst post postsynaptic to receiver target_id post_id "
    "bodyId_post post_root_id post_pt_root_id target_node_id",
    "weight": "weight weights w strength syn_weight syn_count",
    "delay": "delay delays delay_ms",
}
"""The names of each column. The long ones are those of neuPrint, FlyWire and SONATA."""

Columns = Mapping[str, str | int | None]


def key(name: str) -> str:
    """A column's name without its case, its separators and a unit in brackets."""
    return "".join(words(name))


ROLE_OF = {key(name): role for role, names in ROLES.items() for name in names.split()}


def edge_header(sheet: Sheet, columns: Columns, is_meant: bool) -> Row | None:
    """The names of an edge list's columns, and the line above its edges; None for a matrix.

    `is_meant` says that three bare columns are edges, even where they could be a matrix.
    """
    if header := _written_header(sheet, columns):
        return header
    rows, width = sheet.rows, len(sheet.last)
    top = next((row for row in rows if len(row.cells) >= width and _has_value(row)), rows[0])
    if names := [name for name in columns.values() if isinstance(name, str)]:
        if names == [*ROLES][: len(columns)] and top == rows[0]:
            return Row(0, names)
        begin = ", ".join(rows[0].cells[:12])
        raise ValueError(f"no header has the columns that columns= names; the file begins {begin}")
    if columns:
        return Row(top.line - 1, [""] * max(len(row.cells) for row in rows[rows.index(top) :]))
    edges = [row.cells for row in rows]
    is_reversed = any(rows_are_senders("", " ".join(x.cells)) for x in sheet.head if x.is_remark)
    if is_reversed or any(len(cells) != 3 or not is_number(cells[2]) for cells in edges):
        return None  # a remark that names the target first is a header that we cannot read
    has_names = not any(is_number(cell) or not cell for cells in edges for cell in cells[:2])
    has_indices = all(isinstance(label(cell), int) for cells in edges for cell in cells[:2])
    is_long = len(edges) - is_running([*map(label, edges[0])], (0, 1)) > 3
    return Row(0, [*ROLES][:3]) if is_meant or has_names or (has_indices and is_long) else None


def _has_value(row: Row) -> bool:
    return any(is_number(cell) or cell.lower() in MISSING - {""} for cell in row.cells)


def _written_header(sheet: Sheet, columns: Columns) -> Row | None:
    """The first row or remark that names two of source, target and weight."""
    by_name = {role: name for role, name in columns.items() if isinstance(name, str)}
    found, last = [], sheet.last
    for row in (row for row in sheet.head if not all(map(is_number, row.cells[1:9] or [""]))):
        if row.is_remark and (pynn := re.match(r"columns *= *[\[(](.*)", " ".join(row.cells))):
            ends = {} if {"i", "j"} & {*by_name.values()} else {"i": "source", "j": "target"}
            return Row(row.line, [ends.get(x, x) for x in re.findall(r"\w+", pynn[1])])
        cells = row.cells if row.cells[1:] else row.cells[0].split()
        if is_prose := row.is_remark or sheet.separator == " " or not row.cells[1:]:
            cells = [cell for cell in cells if not cell.startswith(("(", "["))]  # units
        source, target, weight = (_candidates(cells, role, by_name) for role in [*ROLES][:3])
        if named(cells[:8], "i") and named(cells[:8], "j"):
            source, target = source or [0], target or [1]
        fits = len(source) == len(target) == 1 and len(last) - len(cells) in (0, 1)
        is_matrix = not columns and last[0] in cells and any(map(is_number, last[1:2]))
        has_two = sum(map(bool, [source, target, weight])) > 1
        if has_two and not is_matrix and (fits or not is_prose):
            found.append((is_prose, row.is_remark, not weight, row._replace(cells=cells)))
    return min(found)[-1] if found else None  # a line that may be a title or a remark comes last


def _candidates(names: list[str], role: str, columns: Columns) -> list[int]:
    """The column that `columns` gives a role, or else the free ones that have its name."""
    if role in columns:
        return named(names, columns[role])
    taken = {i for name in columns.values() for i in named(names, name)}
    return [i for i, name in enumerate(names) if i not in taken and ROLE_OF.get(key(name)) == role]


def named(names: list[str], name: str | int | None) -> list[int]:
    """The columns with that name, in any case if none has it exactly, or at that position."""
    if not isinstance(name, str):
        return [name] if name is not None and 0 <= name < len(names) else []
    exact = [i for i, cell in enumerate(names) if cell == clean(name)]
    return exact or [i for i, x in enumerate(names) if x.lower() == clean(name).lower().strip()]


def places(names: list[str], columns: Columns) -> dict[str, int]:
    """The column of each role that the table has."""
    place: dict[str, int] = {}
    for role in ROLES:
        found = _candidates(names, role, columns)
        is_optional = columns.get(role, None if role == "delay" else "") is None
        if len(found) == 1 and found[0] not in place.values():
            place[role] = found[0]
        elif role == "source" and role not in columns and named(names, "i") and named(names, "j"):
            raise ValueError(
                "i is the source in PyNN and Brian2, but the target in W[i, j]; give "
                "columns={'source': 'i', 'target': 'j'} or columns={'source': 'j', 'target': 'i'}"
            )
        elif found or not is_optional:
            problem = f"no column {columns.get(role, role)!r}"
            if found:
                problem = f"no single {role}, but {' and '.join(repr(names[i]) for i in found)}"
            ones = ", or None for 1 throughout" if role == "weight" else ""
            raise ValueError(
                f"the header has {problem}; give columns={{{role!r}: ...}} with one of "
                f"{', '.join(filter(None, names))}{ones}; a matrix needs convention="
            )
    return place
