"""A table as a list of edges, one in each row."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import sparse

from lnp_helpers.files.cells import Row, Sheet, clean, is_number, label
from lnp_helpers.files.columns import ROLES, named, places
from lnp_helpers.files.options import Options
from lnp_helpers.model.labels import Label, is_running, words

MISSING = {"", "nan", "n/a", "#n/a", "#ref!", "#value!", "#name?"}
MISSING_OR_NAME = {"na", "null", "none"}  # NA is R's missing value, and also noradrenaline
BOOKKEEPING = {"unnamed", "0", "edge", "id", "idx", "index", "note", "notes", "comment", "comments"}
"""The words in the names of columns that say nothing about a synapse."""

IDS_PER_NEURON, INDICES_PER_NEURON, SPARE_INDICES = 10, 100, 100_000
"""Numbers are indices if the highest is small beside their count, and are otherwise identifiers.
Those that start at 0 or 1 may have far wider gaps, since many neurons can lack synapses."""

Layer = tuple[Any, Any]  # weights[post, pre], and one delay or a matrix of them


def read_edges(
    sheet: Sheet, header: Row, options: Options, with_delays: bool
) -> tuple[list[Layer], Sequence[Label]]:
    """The edges below the header, in as many layers as one pair has delays, and the labels."""
    names, rows = _table(sheet, header)
    columns, neurons = options.columns, options.neurons
    if not header.line and names == list(columns.values()):
        columns = {}  # they name the file's columns, in the file's order
    place = places(names, {**columns, **({} if with_delays else {"delay": None})}, header.line)
    ends = place["source"], place["target"]
    others = {i: name for i, name in enumerate(names) if name and i not in place.values()}
    kept = dict(_wanted(sheet, rows, names, *choice) for choice in options.where.items())
    rows = [row for row in rows if all(row.cells[i] in values for i, values in kept.items())]
    if not rows and neurons in (None, "listed"):
        which = "that where= keeps" if kept else f"below the header in line {header.line}"
        raise ValueError(f"has no edge {which}")
    for line, cells, _ in (row for row in sheet.rows if row.line < header.line):
        if len(cells) == len(names) and is_number(cells[place.get("weight", 0)]):
            sheet.warnings.append(f"line {line} is skipped as a title; start it with # to confirm")
    if lines := [row.line for row in rows if "undirected" in map(str.lower, row.cells)]:
        sheet.warnings.append(f"line {lines[0]} calls an edge undirected; list both directions")
    if "source" not in columns and names[ends[0]] in ("i", "I") and not sheet.is_from_pynn:
        sheet.warnings.append(
            "i is taken as the source and j as the target, as in PyNN and unlike in W[i, j]; "
            "columns={'source': 'i', 'target': 'j'}, or the reverse, settles it"
        )
    unused = []
    for i, name in others.items():
        matters = len(set(map(loosely, {row.cells[i] for row in rows}))) > 1
        if "delay" not in place and ROLES["delay"] & {*words(name)}:
            matters = with_delays  # even one delay for all would change the network
        if matters and i not in kept and not BOOKKEEPING.issuperset(words(name)):
            unused.append(name)
    if unused and not options.columns:
        lost = ", and none is a delay" if with_delays and "delay" not in place else ""
        sheet.warnings.append(
            f"these columns are not used: {unused}{lost}; columns= confirms those that are. To "
            "apply a sign or a count, compute the weights in pandas, and give the DataFrame"
        )
    senders, receivers = ({row.cells[i] for row in rows} for i in ends)
    missing = MISSING | MISSING_OR_NAME if any(map(is_number, senders | receivers)) else MISSING
    for role, i in place.items():
        if lines := [row.line for row in rows if row.cells[i].lower() in missing]:
            raise ValueError(f"line {lines[0]} has no {role}")
    for cell in sorted(senders ^ receivers):
        if cell.lower() in MISSING_OR_NAME and not isinstance(neurons, list):
            sheet.warnings.append(f"{cell!r} is taken as a name; a list in neurons= confirms that")
    weight, delay = (
        sheet.numbers(rows, len(names), slice(place[role], place[role] + 1)).ravel()
        if role in place
        else np.full(len(rows), default)
        for role, default in [("weight", 1.0), ("delay", 0.0)]
    )
    if (delay < 0).any():
        raise ValueError(f"line {rows[np.argmax(delay < 0)].line} has a negative delay")

    if neurons is None and {"body", "root"} & set(words(names[ends[0]])):
        neurons = "listed"  # a database's identifiers count nothing
    first_lines = {row.cells[i]: row.line for row in reversed(rows) for i in ends}
    meant = {cell: label(cell) for cell in sorted(first_lines, key=first_lines.__getitem__)}
    if neurons in (None, "listed"):
        neurons = _mentioned(sheet, first_lines, meant, only_these=bool(neurons))
    index = _indices(first_lines, meant, neurons)
    pre, post = (np.array([index[row.cells[i]] for row in rows], int) for i in ends)
    if not options.sum_duplicates:
        refuse_duplicates(rows, zip(pre.tolist(), post.tolist(), delay, strict=True), ends, others)
    return _layers(post, pre, weight, delay, len(neurons)), neurons


def _table(sheet: Sheet, header: Row) -> tuple[list[str], list[Row]]:
    """The names of the columns, and the rows below them with a cell for each."""
    names = header.cells
    rows = [row for row in sheet.rows if row.line > header.line and row.cells != names]
    firsts = [label(row.cells[0]) for row in rows if len(row.cells) == len(names) + 1]
    is_numbered = 1 < len(firsts) == len(rows) and is_running(sorted(firsts, key=_order), (0, 1))
    if is_numbered and sheet.separator != ",":
        names = ["", *names]  # pandas and R write no name above their running number
    for row in rows:
        if (lacking := len(names) - len(row.cells)) < 0 or (lacking and sheet.separator == " "):
            raise ValueError(f"line {row.line} has {len(row.cells)} cells and needs {len(names)}")
        row.cells.extend([""] * lacking)
    return names, rows


def refuse_duplicates(
    rows: list[Row], keys: Iterable[Any], ends: tuple[int, int], others: Mapping[int, str]
) -> None:
    """An error if two rows have one key, which names the `others` columns that tell them apart."""
    seen: dict[Any, Row] = {}
    for row, key in zip(rows, keys, strict=True):
        if (first := seen.setdefault(key, row)) is row:
            continue
        remedy = "; remove one, or give sum_duplicates=True to add them"
        if differ := [i for i in others if first.cells[i] != row.cells[i]]:
            i = min(differ, key=lambda i: len({row.cells[i] for row in rows}))
            remedy = (
                f", with {first.cells[i]!r} and {row.cells[i]!r} in the column {others[i]!r}; "
                f"choose with where={ ({others[i]: first.cells[i]}) }, or, only if that column "
                "separates parts of one synapse, give sum_duplicates=True"
            )
        pair = " to ".join(row.cells[i] for i in ends)
        raise ValueError(f"lines {first.line} and {row.line} both join {pair}{remedy}")


def _wanted(
    sheet: Sheet, rows: list[Row], names: list[str], name: str, wanted: Any
) -> tuple[int, set[str]]:
    """The column of that name, and those of its cells that spell a wanted value."""
    if len(found := named(names, name)) != 1:
        raise ValueError(f"where= names {name!r}, and the columns are {', '.join(names)}")
    is_one = isinstance(wanted, str) or not isinstance(wanted, Iterable)
    values = sorted({row.cells[found[0]] for row in rows})
    kept = set()
    for one in (clean(str(x)).strip() for x in ([wanted] if is_one else wanted)):
        alike = [value for value in values if loosely(value) == loosely(one)]
        if not alike:
            raise ValueError(f"no edge has {one!r} as its {name}, only {', '.join(values[:12])}")
        if len(alike) > 1 and not is_number(one):
            alike, spellings = [one], " and ".join(map(repr, alike))
            sheet.warnings.append(f"{name} holds {spellings}; where= takes a list to keep them all")
        kept.update(alike)
    return found[0], kept


def loosely(cell: str) -> object:
    """What the spellings of one value share: its number, or its letters in any case."""
    with suppress(ArithmeticError):
        if is_number(cell) and (number := Decimal(cell.replace(",", "."))).is_finite():
            return number
    return unicodedata.normalize("NFKC", cell).casefold().strip(". ")


def _indices(lines: dict[str, int], meant: dict[str, Label], neurons: Any) -> dict[str, int]:
    """The index among the `neurons` of each cell that names one."""
    position = {} if isinstance(neurons, range) else {x: i for i, x in enumerate(neurons)}
    for cell, name in meant.items():
        if isinstance(neurons, range) and isinstance(name, int) and name in neurons:
            position[name] = neurons.index(name)
        if name not in position:
            raise ValueError(f"line {lines[cell]}: {name!r} is not among the given neurons")
    return {cell: position[name] for cell, name in meant.items()}


def _mentioned(
    sheet: Sheet, lines: dict[str, int], meant: dict[str, Label], only_these: bool
) -> Sequence[Label]:
    """The neurons that the edges imply: names sorted, and numbers taken as indices."""
    numbers = {name for name in meant.values() if isinstance(name, int) and name >= 0}
    for cell, name in meant.items():
        line = f"line {lines[cell]}"
        if name not in numbers and is_number(cell):
            raise ValueError(f"{line}: {name!r} is no index; has a spreadsheet rounded it?")
        if name not in numbers and numbers and not only_these:
            raise ValueError(f"{line}: the name {name!r} is among numbers; give neurons='listed'")
    if numbers and not only_these:
        low, high, count = min(numbers), max(numbers), len(numbers)
        widest = IDS_PER_NEURON * count if low > 1 else INDICES_PER_NEURON * count + SPARE_INDICES
        if high <= widest:
            if low > 0:
                sheet.warnings.append(
                    "no edge mentions neuron 0, which is kept without synapses; if the list counts "
                    f"from {low}, give neurons=range({low}, {high + 1}), or else neurons={high + 1}"
                )
            return range(high + 1)
        sheet.warnings.append(
            f"{count} neurons are numbered up to {high}, so the numbers are taken as names; "
            "neurons='listed' confirms it, and neurons=n takes them as indices"
        )
    return sorted(set(meant.values()), key=_order)


def _order(name: Label) -> tuple[str, str]:
    """Sorts n2 before n10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(name)), str(name)


def _layers(post: Any, pre: Any, weight: Any, delay: Any, n: int) -> list[Layer]:
    """Layer k holds the k-th shortest delay of each pair. Rows equal in pair and delay add up."""
    if len(np.unique(delay)) <= 1:
        return [(sparse.csr_array((weight, (post, pre)), (n, n)), delay.max(initial=0.0))]
    synapses, which = np.unique(np.c_[post * n + pre, delay], axis=0, return_inverse=True)
    pair, total = synapses[:, 0].astype(int), np.bincount(which.ravel(), weight)
    depth = np.arange(len(pair)) - np.searchsorted(pair, pair)

    def matrix(values: Any, k: int) -> Any:
        return sparse.csr_array((values[depth == k], np.divmod(pair[depth == k], n)), (n, n))

    return [(matrix(total, k), matrix(synapses[:, 1], k)) for k in range(depth.max() + 1)]
