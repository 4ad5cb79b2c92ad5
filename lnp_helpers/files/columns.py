"""Whether a table is an edge list, and which of its columns is which."""

import re
from collections.abc import Mapping

from lnp_helpers.files.cells import Row, Sheet, clean, is_number, label
from lnp_helpers.model.labels import RECEIVER_WORDS, SENDER_WORDS, is_running, words

ROLES = {
    "source": SENDER_WORDS,
    "target": RECEIVER_WORDS,
    "weight": {"weight", "weights", "w", "strength"},
    "delay": {"delay", "delays"},
}
# What a name may add to one of those words, in lower case and without separators.
IDENTIFIERS = "ids?|gid|index|idx|name|label|neuron|cell|node|unit|body|root|pt"
UNITS = "(in)?([munpµμ][sva]|s|m?sec|(milli)?seconds)"
SYNAPTIC = "syn(apse|aptic)?|edge|conn(ection)?|mean|total|value|ij|ampa|nmda|gaba[ab]?"
QUALIFIERS = {
    "weight": f"{SYNAPTIC}|[ei]?ps[pc]|peak|raw|final|effective|scaled|norm(ali[sz]ed)?",
    "delay": f"{SYNAPTIC}|axon(al)?|dendritic|conduction|transmission|propagation|time",
}

Columns = Mapping[str, str | int | None]


def edge_header(sheet: Sheet, columns: Columns, is_meant: bool) -> Row | None:
    """The header of an edge list, or None. One that the table does not hold itself is line 0.

    `is_meant` says that three bare columns are edges, even where they could be a matrix.
    """
    if header := _written_header(sheet, columns):
        return header
    names = [name for name in columns.values() if isinstance(name, str)]
    if len(names) == len(columns) and {*ROLES} >= {*names} >= {"source", "target"}:
        return Row(0, names)
    if names:
        top = ", ".join(sheet.rows[0].cells[:12])
        raise ValueError(f"no header has the columns {names} that columns= gives; it begins {top}")
    table = [row.cells for row in sheet.rows]
    if columns:
        return Row(0, [f"column {i}" for i in range(len(table[-1]))])
    if not all(len(cells) == 3 and is_number(cells[2]) for cells in table):
        return None
    has_names = not any(is_number(cell) or not cell for cells in table for cell in cells[:2])
    has_indices = all(isinstance(label(cell), int) for cells in table for cell in cells[:2])
    is_long = len(table) - is_running([*map(label, table[0])], (0, 1)) > 3
    return Row(0, [*ROLES][:3]) if is_meant or has_names or (has_indices and is_long) else None


def require_whole_header(sheet: Sheet) -> None:
    """Name the missing column, if a table that is no matrix has part of an edge list's header."""
    for row in (row for row in sheet.rows[:100] if len(row.cells) == len(sheet.rows[-1].cells)):
        has_role = any(_rank(x, role, 3) for x in row.cells for role in ROLES if len(x) > 1)
        if has_role and len(set(row.cells)) == len(row.cells) and not _labels_rows(sheet, row):
            places(row.cells, {}, row.line)


def _written_header(sheet: Sheet, columns: Columns) -> Row | None:
    """The last row or remark above the data that names the columns of an edge list."""
    found = None
    for row in sheet.lines[:100]:
        if any(map(is_number, row.cells)) and not row.is_remark:
            if found:
                break
            if is_number(row.cells[0]) or all(map(is_number, row.cells[2:])):
                continue
        cells = row.cells
        if sheet.separator == " ":
            if {"of", "the", "is", "are", "by"} & {cell.lower() for cell in cells}:
                continue  # a title in prose
            cells = [cell for cell in cells if not cell.startswith(("(", "["))]  # units
        source, target, weight = (_candidates(cells, role, columns) for role in [*ROLES][:3])
        is_plain = len(cells) == len(sheet.rows[-1].cells) and len(source + target) == 2
        has_weight = weight or columns.get("weight", "") is None
        if source and target and (has_weight or (is_plain and not found)):
            is_edge = any(is_number(cells[i]) for i in weight)
            if is_edge or (not columns and _labels_rows(sheet, row)):
                continue
            found = row._replace(cells=cells)
            if not weight and not row.is_remark:
                break
    return found


def _labels_rows(sheet: Sheet, header: Row) -> bool:
    """Whether most rows below begin with a column's name and a number, as those of a matrix do."""
    names, rows = set(header.cells), [row.cells for row in sheet.rows if row.line > header.line]
    labelled = [row for row in rows if row[0] in names and any(map(is_number, row[1:2]))]
    return 2 * len(labelled) > len(rows)


def _rank(name: str, role: str, position: int) -> int:
    """How well a name fits a role: 3 for `source`, 2 for `pre_id`, 1 for `type_pre`, or else 0."""
    parts = words(name)

    def is_word_with(additions: str) -> bool:
        pattern = f"({additions})*({'|'.join(ROLES[role])})({additions})*"
        return re.fullmatch(pattern, "".join(parts)) is not None

    if parts == [role]:
        return 3
    if role in QUALIFIERS:
        is_count = role == "weight" and parts == ["syn", "count"]
        is_qualified = is_word_with(f"{UNITS}|{QUALIFIERS[role]}")
        return 2 if is_word_with(UNITS) else int(is_count or is_qualified)
    # Every edge list has these two columns, so other names count where they lead the table.
    has_word = position < 3 and bool(ROLES[role] & {*parts[:1], *parts[-1:]})
    is_letter = position < 8 and parts == ["ij"[role == "target"]]  # later, they may be neurons
    return 2 if is_word_with(IDENTIFIERS) else int(has_word or is_letter)


def _candidates(names: list[str], role: str, columns: Columns) -> list[int]:
    """The column that `columns` gives a role, or else those whose names fit it best."""
    if role in columns:
        return named(names, columns[role])
    taken = {i for name in columns.values() for i in named(names, name)}
    free = {i: name for i, name in enumerate(names) if i not in taken}
    best = max((_rank(name, role, i) for i, name in free.items()), default=0)
    return [i for i, name in free.items() if best and _rank(name, role, 0) == best]


def named(names: list[str], name: str | int | None) -> list[int]:
    """The columns with that name, in any case if none has it exactly, or at that position."""
    if not isinstance(name, str):
        return [name] if name is not None and 0 <= name < len(names) else []
    exact = [i for i, cell in enumerate(names) if cell == clean(name)]
    return exact or [i for i, x in enumerate(names) if x.lower() == clean(name).lower().strip()]


def places(names: list[str], columns: Columns, line: int) -> dict[str, int]:
    """The column of each role that the table has."""
    place: dict[str, int] = {}
    where = f"line {line}" if line else "the table"
    for role in ROLES:
        found = _candidates(names, role, columns)
        is_optional = columns.get(role, None if role == "delay" else "") is None
        if len(found) == 1 and found[0] not in place.values():
            place[role] = found[0]
        elif found or not is_optional:
            problem = f"no column {columns.get(role, role)!r}"
            if found:
                problem = f"no single {role}, but {' and '.join(repr(names[i]) for i in found)}"
            ones = ", or None for 1 throughout" if role == "weight" else ""
            raise ValueError(
                f"{where} has {problem}; give columns={{{role!r}: ...}} with one of "
                f"{', '.join(filter(None, names))}{ones}; a matrix needs convention="
            )
    return place
