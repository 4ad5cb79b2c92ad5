"""A table as a list of edges, one in each row."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lnp_helpers.files.cells import Row, Sheet, clean, counts, is_number, label
from lnp_helpers.files.columns import named, places, words
from lnp_helpers.files.options import Options
from lnp_helpers.model.labels import Label
from lnp_helpers.support import Array

MISSING = {"", "nan", "na", "n/a", "#n/a", "#ref!", "#value!", "#name?", "null", "none"}


class Layer(NamedTuple):
    """`weights[post, pre]`, and one delay or a matrix of them."""

    weights: Any
    delay: Any = 0.0

    def ordered(self, order: Array) -> "Layer":
        """The same synapses, with the neurons in another order."""
        return Layer(*(x if isinstance(x, float) else x[order][:, order] for x in self))


def read_edges(
    sheet: Sheet, header: Row, options: Options, with_delays: bool
) -> tuple[list[Layer], Sequence[Label]]:
    """The edges below the header, in as many layers as one pair has delays, and the labels."""
    names, rows = _table(sheet, header)
    columns, neurons = options.columns, options.neurons
    if not header.line and names == list(columns.values()):
        columns = {}  # they name the file's columns, in the file's order
    place = places(names, {**columns, **({} if with_delays else {"delay": None})}, header.line)
    kept = dict(_wanted(sheet, rows, names, *choice) for choice in options.where.items())
    rows = [row for row in rows if all(row.cells[i] in values for i, values in kept.items())]
    if not rows and neurons in (None, "listed"):
        which = "that where= keeps" if kept else f"below the header in line {header.line}"
        raise ValueError(f"has no edge {which}")
    for row in takewhile(lambda row: row.line < header.line, sheet.rows):
        if len(row.cells) == len(names) and is_number(row.cells[place.get("weight", 0)]):
            sheet.doubts.append(
                f"line {row.line} is skipped as a title, but also reads as an edge; move the "
                f"header in line {header.line} above it, or start it with #"
            )
    if lines := [row.line for row in rows if "undirected" in map(str.lower, row.cells)]:
        sheet.doubts.append(
            f"line {lines[0]} calls an edge undirected, but each row is read as one direction; "
            "list both directions, and drop that word"
        )
    if "source" not in columns and names[place["source"]] == "i" and not sheet.is_from_pynn:
        sheet.doubts.append(
            "i is taken as the source and j as the target, as in PyNN and unlike in W[i, j]; "
            "columns={'source': 'i', 'target': 'j'}, or the reverse, settles it"
        )
    for role, i in place.items():
        if lines := [row.line for row in rows if row.cells[i].lower() in MISSING]:
            raise ValueError(f"line {lines[0]} has no {role}")
    weight, delay = (
        sheet.numbers(rows, len(names), slice(place[role], place[role] + 1)).ravel()
        if role in place
        else np.full(len(rows), default)
        for role, default in [("weight", 1.0), ("delay", 0.0)]
    )
    if (delay < 0).any():
        raise ValueError(f"line {rows[np.argmax(delay < 0)].line} has a negative delay")

    ends = place["source"], place["target"]
    if neurons is None and {"body", "root"} & set(words(names[ends[0]])):
        neurons = "listed"  # a database's identifiers count nothing
    first_lines = {row.cells[i]: row.line for row in reversed(rows) for i in ends}
    labels, index = _neurons(sheet, first_lines, neurons)
    pre, post = (np.array([index[row.cells[i]] for row in rows], int) for i in ends)
    if not options.sum_duplicates:
        others = {i: name for i, name in enumerate(names) if name and i not in place.values()}
        refuse_duplicates(rows, zip(pre.tolist(), post.tolist(), delay, strict=True), ends, others)
    return _layers(post, pre, weight, delay, len(labels)), labels


def _table(sheet: Sheet, header: Row) -> tuple[list[str], list[Row]]:
    """The names of the columns, and the rows below them with a cell for each."""
    names = header.cells
    rows = [row for row in sheet.rows if row.line > header.line and row.cells != names]
    firsts = [label(row.cells[0]) for row in rows if len(row.cells) == len(names) + 1]
    is_numbered = 1 < len(firsts) == len(rows) and counts(sorted(firsts, key=_order))
    if is_numbered and sheet.separator != ",":
        names = ["", *names]  # pandas and R write no name above their running number
    for row in rows:
        if (lacking := len(names) - len(row.cells)) < 0 or (lacking and sheet.separator == " "):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, and there are {len(names)} columns"
            )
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
        source, target = (row.cells[i] for i in ends)
        raise ValueError(
            f"lines {first.line} and {row.line} both join {source} to {target}{remedy}"
        )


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
            sheet.doubts.append(f"{name} holds {spellings}; where= takes a list to keep them all")
        kept.update(alike)
    return found[0], kept


def loosely(cell: str) -> object:
    """What the spellings of one value share: its number, or its letters in any case."""
    with suppress(ArithmeticError):
        if is_number(cell) and (number := Decimal(cell.replace(",", "."))).is_finite():
            return number
    return unicodedata.normalize("NFKC", cell).casefold().strip(". ")


def _neurons(
    sheet: Sheet, lines: dict[str, int], given: Sequence[Label] | str | None
) -> tuple[Sequence[Label], dict[str, int]]:
    """All neurons in order, and the index of each cell that names one."""
    meant = {cell: label(cell) for cell in sorted(lines, key=lines.__getitem__)}
    labels = _mentioned(sheet, lines, meant, bool(given)) if given in (None, "listed") else given
    assert labels is not None
    position = {} if isinstance(labels, range) else {x: i for i, x in enumerate(labels)}
    for cell, name in meant.items():
        if isinstance(labels, range) and isinstance(name, int) and name in labels:
            position[name] = labels.index(name)
        if name not in position:
            raise ValueError(f"line {lines[cell]}: {name!r} is not among the given neurons")
    return labels, {cell: position[name] for cell, name in meant.items()}


def _mentioned(
    sheet: Sheet, lines: dict[str, int], meant: dict[str, Label], only_these: bool
) -> Sequence[Label]:
    """The neurons that the edges imply: names sorted, and numbers taken as indices."""
    numbers = {name for name in meant.values() if isinstance(name, int) and name >= 0}
    for cell, name in meant.items():
        if name not in numbers and is_number(cell):
            raise ValueError(
                f"line {lines[cell]}: {name!r} is neither a neuron's index nor a name; "
                "has a spreadsheet rounded it, or is columns= needed?"
            )
        if name not in numbers and numbers and not only_these:
            raise ValueError(
                f"line {lines[cell]}: the name {name!r} stands among numbered neurons; "
                "if that is meant, give neurons='listed'"
            )
    if numbers and not only_these:
        low, high, count = min(numbers), max(numbers), len(numbers)
        if high <= (10 * count if low > 1 else 100 * count + 100_000):
            if low > 0:
                sheet.doubts.append(
                    "no edge mentions neuron 0, which is kept without synapses; if the list counts "
                    f"from {low}, give neurons=range({low}, {high + 1}), or else neurons={high + 1}"
                )
            return range(high + 1)
        sheet.doubts.append(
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
        return [Layer(sparse.csr_array((weight, (post, pre)), (n, n)), delay.max(initial=0.0))]
    synapses, which = np.unique(np.c_[post * n + pre, delay], axis=0, return_inverse=True)
    pair, total = synapses[:, 0].astype(int), np.bincount(which.ravel(), weight)
    depth = np.arange(len(pair)) - np.searchsorted(pair, pair)

    def matrix(values: Any, k: int) -> Any:
        return sparse.csr_array((values[depth == k], np.divmod(pair[depth == k], n)), (n, n))

    return [Layer(matrix(total, k), matrix(synapses[:, 1], k)) for k in range(depth.max() + 1)]
