"""Whether a table is an edge list, and which of its columns is which."""

import re
from collections.abc import Iterator, Mapping

from lnp_helpers.files.cells import clean, is_number, label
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


def edge_header(sheet: Sheet, columns: Columns) -> Row | None:
    """The names of an edge list's columns, and the line above its edges; None for a matrix."""
    wanted = [name for name in columns.values() if isinstance(name, str)]
    last = sheet.rows[-1].cells
    for row in _possible_headers(sheet):
        labels_a_matrix = not columns and last[0] in row.cells and is_number(last[-1])
        if _is_header(row.cells, columns, wanted) and not labels_a_matrix:
            return row
    if wanted:
        begin = ", ".join(sheet.rows[0].cells[:12])
        raise ValueError(f"no header has a source, a target and {wanted}; the file begins {begin}")
    if columns:
        top = next((row for row in sheet.rows if sheet.is_data(row)), sheet.rows[0])
        width = max(len(row.cells) for row in sheet.rows if row.line >= top.line)
        return Row(top.line - 1, [""] * width)
    return Row(0, ["source", "target", "weight"]) if _is_bare_edge_list(sheet) else None


def _is_header(cells: list[str], columns: Columns, wanted: list[str]) -> bool:
    """Whether the cells hold the wanted names, and one source and one target."""
    roles = [ROLE_OF.get(key(cell)) for cell in cells if not is_number(cell)]
    ends = [end for end in ("source", "target") if not (wanted and end in columns)]
    return all(named(cells, name) for name in wanted) and all(roles.count(x) == 1 for x in ends)


def _possible_headers(sheet: Sheet) -> Iterator[Row]:
    """The rows, and then the remarks. Prose counts only if it has a word for each column."""
    for row in sheet.rows + sheet.remarks:
        cells = row.cells[0].split() if len(row.cells) == 1 else row.cells
        if pynn := re.match(r"columns *= *[\[(]'i'.*'j'(.*)", " ".join(cells)):
            yield Row(row.line, ["source", "target", *re.findall(r"\w+", pynn[1])])
        elif row in sheet.remarks or sheet.separator == " " or len(row.cells) == 1:
            names = [cell for cell in cells if not cell.startswith(("(", "["))]  # without units
            if len(names) in (sheet.width, sheet.width - 1):
                yield Row(row.line, names)
        else:
            yield row


def _is_bare_edge_list(sheet: Sheet) -> bool:
    """Whether each row has two names and a number, or two indices in more rows than a matrix."""
    edges = [row.cells for row in sheet.rows]
    if not all(len(cells) == 3 and is_number(cells[2]) for cells in edges):
        return False
    if any(rows_are_senders("", " ".join(remark.cells)) for remark in sheet.remarks):
        return False  # a remark that names the target first may be a header
    ends = [cell for cells in edges for cell in cells[:2]]
    if all(isinstance(label(cell), int) for cell in ends):
        may_be_header = is_running([label(cell) for cell in edges[0]], (0, 1))
        return len(edges) > (4 if may_be_header else 3)
    return all(cell and not is_number(cell) for cell in ends)


def named(names: list[str], name: str | int | None) -> list[int]:
    """The columns with that name, in any case if none has it exactly, or at that position."""
    if not isinstance(name, str):
        return [i for i in range(len(names)) if i == name]
    name = clean(name).strip()
    exact = [i for i, cell in enumerate(names) if cell == name]
    return exact or [i for i, cell in enumerate(names) if cell.lower() == name.lower()]


def places(names: list[str], columns: Columns) -> dict[str, int]:
    """The column of each role: the one that `columns` gives, or else the one with its name."""
    given = {role: named(names, name) for role, name in columns.items()}
    free = [i for i in range(len(names)) if [i] not in given.values()]
    required = {"source", "target"} | {role for role in columns if columns[role] is not None}
    required |= {"weight"} - set(columns)
    place: dict[str, int] = {}
    for role in ROLES:
        found = given.get(role, [i for i in free if ROLE_OF.get(key(names[i])) == role])
        if len(found) == 1 and found[0] not in place.values():
            place[role] = found[0]
        elif found or role in required:
            ones = ", or None for 1 throughout" if role == "weight" else ""
            raise ValueError(
                f"the header has no {'single ' if found else ''}column "
                f"{columns.get(role, role)!r}; give columns={{{role!r}: ...}} with one of "
                f"{', '.join(filter(None, names))}{ones}; a matrix needs convention="
            )
    return place
