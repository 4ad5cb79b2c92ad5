"""A table as a list of edges, one in each row."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import sparse

from lnp_helpers.files.cells import MISSING, UNCALCULATED, Cells, clean, is_number, label
from lnp_helpers.files.columns import key, named, places
from lnp_helpers.files.options import MAX_NEURONS, Options
from lnp_helpers.files.text import Row, Sheet
from lnp_helpers.model.labels import Label, is_running, words
from lnp_helpers.support import Array

MISSING_OR_NAME = {"na", "null", "none"}  # NA is R's missing value, and also noradrenaline
ROW_NUMBERS = {"unnamed0", "id", "edgeid", "index"}
KIND_NAMES = {"type", "kind", "class", "syntype", "synapsetype", "edgetype", "connectiontype", "ei"}
KIND_WORDS = {"sign", "polarity", "excitatory", "inhibitory", "receptor", "latency", "delay"}
KIND_WORDS |= {"nt", "transmitter", "neurotransmitter"}
"""A column of text may change a synapse if it has one of those names, or one of these words."""
INDICES_PER_NEURON, SPARE_INDICES = 100, 100_000
"""Numbers from 0 are indices, unless the highest is this far beyond their count."""

Layer = tuple[Any, Any]  # weights[post, pre], and one delay or a matrix of them


def below_header(sheet: Sheet, header: Row, options: Options) -> tuple[list[str], Cells]:
    """The names of the columns, and the edges with a cell for each."""
    names, below = header.cells, [row for row in sheet.rows if row.line > header.line]
    neurons = {cell for row in below for cell in row.cells[:2] if cell}
    for line, cells, _ in sheet.rows[: len(sheet.rows) - len(below)]:
        has_value = any(map(is_number, cells[2:])) or not neurons.isdisjoint(cells[:2])
        if has_value and len(cells) == len(sheet.last) and (line < header.line or not any(names)):
            raise ValueError(f"line {line} may be an edge; move the header up, or start it with #")
    numbers = [label(row.cells[0]) for row in below if len(row.cells) == len(names) + 1]
    is_numbered = is_running(sorted(numbers, key=_natural_order), (0, 1))
    if 1 < len(numbers) == len(below) and is_numbered and sheet.separator != ",":
        names = ["", *names]  # pandas and R write no name above their running number
    place = places(names, options.columns)
    first = below[0].line if below else header.line + 1
    table = sheet.table(first, len(names), _numeric(names, options))
    if sheet.separator == " ":  # any of its cells may be the one that is missing
        table.refuse(table[len(names) - 1] == "", f"needs {len(names)} cells")
    source, target = (table[place[end]] == names[place[end]] for end in ("source", "target"))
    return names, table.rows(~(source & target & any(names)))  # joined files repeat the header


def from_frame(frame: Any, options: Options) -> tuple[list[str], Cells]:
    """The same for a DataFrame, whose header counts as line 1."""
    levels = [level for level in frame.index.names if level and level not in frame]
    frame = frame.reset_index(levels) if levels else frame
    names = [clean(str(name)).strip() for name in frame]
    frame = frame.set_axis(range(len(names)), axis=1).set_axis(range(2, len(frame) + 2))
    numeric = [i for i in _numeric(names, options) if frame[i].dtype.kind in "biuf"]
    cells = frame.drop(columns=numeric)
    texts = cells.astype(str).mask(cells.isna(), "").astype(object)
    return names, Cells(texts.join(frame[numeric].astype(float)))


def _numeric(names: list[str], options: Options) -> set[int]:
    """The columns that are needed only as numbers."""
    place = places(names, options.columns)
    compared = {i for name in options.where for i in named(names, name)}
    return {place[role] for role in ("weight", "delay") if role in place} - compared


def read_edges(
    names: list[str], table: Cells, options: Options, with_delays: bool
) -> tuple[list[Layer], Sequence[Label]]:
    """The edges, in as many layers as one pair has delays, and the labels."""
    import pandas as pd

    place = places(names, options.columns)
    others = {i: name for i, name in enumerate(names) if i not in place.values()}
    chosen = dict(_where(names, table, *choice) for choice in options.where.items())
    table = table.rows(np.all([np.ones(len(table), bool), *chosen.values()], axis=0))
    if not len(table) and options.neurons in (None, "listed"):
        raise ValueError("has no edge" + (" that where= keeps" if chosen else ""))
    undirected = np.zeros(len(table), bool)
    for i, name in others.items():
        values = pd.unique(table[i])
        for value in (x for x in values if x.strip().lower() == "undirected"):
            undirected |= table[i] == value
        if not options.columns and i not in chosen and _matters(name, i, values):
            used = {role: names[k] or k for role, k in place.items()}
            raise ValueError(
                f"the column {name or i!r} is not used, and may change the synapses. To ignore it, "
                f"give columns={used}; a delay goes there too. where= chooses rows by it. To apply "
                "a sign or a count, compute the weights in pandas, and give the DataFrame"
            )
    if not with_delays and (column := place.pop("delay", None)) is not None:
        others[column] = names[column]
    roles = [role for role in ("weight", "delay") if role in place]
    numbers = dict(zip(roles, table.numbers([place[x] for x in roles]).T, strict=True))
    ends = [place["source"], place["target"]]
    is_database = bool({"body", "root"} & {*words(names[ends[0]])})  # its ids count nothing
    index, labels = _neurons(table, ends, options.neurons or ("listed" if is_database else None))
    columns = {"pre": index[0], "post": index[1], "weight": 1.0, "delay": 0.0}
    edges = pd.DataFrame(columns | numbers)
    table.refuse(edges.delay < 0, "has a negative delay")
    if undirected.any():
        back = edges[undirected & (edges.pre != edges.post)]
        edges = pd.concat([edges, back.rename(columns={"pre": "post", "post": "pre"})])
    layers = [_layer(edges, len(labels))]
    if layers[0][0].nnz < len(edges):  # some pair occurs twice
        if not options.sum_duplicates:
            _refuse_duplicates(table, edges[["pre", "post", "delay"]], ends, others)
        # Layer k holds the k-th shortest delay of each pair.
        edges = edges.groupby(["post", "pre", "delay"], as_index=False).sum()
        depth = edges.groupby(["post", "pre"]).cumcount()
        layers = [_layer(part, len(labels)) for _, part in edges.groupby(depth)]
    return layers, labels


def _layer(edges: Any, n: int) -> Layer:
    def matrix(values: Any) -> Any:
        return sparse.csr_array((values, (edges.post, edges.pre)), (n, n))

    longest = edges.delay.to_numpy().max(initial=0.0)
    return matrix(edges.weight), longest if (edges.delay == longest).all() else matrix(edges.delay)


def _matters(name: str, position: int, values: Array) -> bool:
    """Whether an unused column with these distinct values may say something about a synapse."""
    if UNCALCULATED in values:
        return True
    cells = [x for x in values[:1000] if x.strip().lower() not in MISSING | MISSING_OR_NAME]
    if key(name) in ROW_NUMBERS or (position == 0 and not name):
        return False
    if all(key(cell) in ("directed", "undirected") for cell in cells):  # Gephi's Type, or empty
        return False
    is_kind = key(name) in KIND_NAMES or not KIND_WORDS.isdisjoint(words(name))
    return is_kind or 2 * sum(map(is_number, cells)) >= len(cells)


def _refuse_duplicates(table: Cells, keys: Any, ends: list[int], others: dict[int, str]) -> None:
    """An error if two rows have the same `keys`, with a column of `others` in which they differ."""
    if not (repeats := keys[keys.duplicated()]).size:
        return
    rows = keys.index[(keys == repeats.iloc[0]).all(axis=1)][:2]
    (line, first), (other, second) = table.frame.iloc[rows].iterrows()
    remedy = "; remove one, or give sum_duplicates=True to add them"
    if differ := [i for i in others if others[i] and first[i] != second[i]]:
        i = min(differ, key=lambda i: len(set(table[i])))
        remedy = (
            f", with {first[i]!r} and {second[i]!r} in the column {others[i]!r}; choose with "
            f"where={ ({others[i]: first[i]}) }, or, only if that column separates parts of one "
            "synapse, give sum_duplicates=True"
        )
    pair = " to ".join(first[ends])
    raise ValueError(f"lines {line} and {other} both join {pair}{remedy}")


def _where(names: list[str], table: Cells, name: str, wanted: Any) -> tuple[int, Array]:
    """The column of that name, and whether each row has a wanted value in it."""
    import pandas as pd

    if len(found := named(names, name)) != 1:
        raise ValueError(f"where= names {name!r}, and the columns are {', '.join(names)}")
    table.refuse(table[found[0]] == UNCALCULATED, f"has no {name}")
    codes, values = pd.factorize(table[found[0]])
    is_one = isinstance(wanted, str) or not isinstance(wanted, Iterable)
    texts = {clean(str(one)).strip() for one in ([wanted] if is_one else wanted)}
    meant, present = {_loosely(text): text for text in texts}, [*map(_loosely, values)]
    for absent in meant.keys() - present:
        raise ValueError(f"no edge has {meant[absent]!r} as {name}, only {', '.join(values[:12])}")
    is_kept = np.array([value in meant for value in present], bool)
    spellings = {value.strip() for value in values[is_kept] if not is_number(value)}
    if len(spellings) > len({*map(_loosely, spellings)}) and not spellings <= texts:
        raise ValueError(f"the spellings differ; where={ ({name: sorted(spellings)}) } keeps all")
    return found[0], is_kept[codes]


def _loosely(cell: str) -> object:
    """What the spellings of one value share: its number, or its letters in any case."""
    with suppress(ArithmeticError):
        if is_number(cell) and (number := Decimal(cell.replace(",", "."))).is_finite():
            return number
    return unicodedata.normalize("NFKC", cell).casefold().strip(". ")


def _neurons(table: Cells, ends: list[int], neurons: Any) -> tuple[Array, Sequence[Label]]:
    """The index of each edge's source and target, shape (2, edges), and the neurons' labels."""
    import pandas as pd

    codes, cells = pd.factorize(np.concatenate([table[i] for i in ends]))
    codes = codes.reshape(2, -1)
    found = [int(cell) if cell.isdecimal() else label(clean(cell)) for cell in cells]
    texts = {k: name for k, name in enumerate(found) if not isinstance(name, int) or name < 0}
    has_numbers, spelt = len(texts) < len(found), dict[object, Label]()

    def refuse(code: int, problem: str) -> None:
        table.refuse((codes == code).any(axis=0), f"has the neuron {found[code]!r}, {problem}")

    for code, name in texts.items():
        if (text := str(name).lower()) in MISSING or (text in MISSING_OR_NAME and has_numbers):
            refuse(code, "which is a missing source or target")
        if neurons in (None, "listed") and is_number(text):
            refuse(code, "which is no index; has a spreadsheet rounded it?")
        if neurons is None and has_numbers:
            refuse(code, "a name among numbers; neurons='listed' confirms it")
        if neurons is None and text in MISSING_OR_NAME and not (codes == code).any(axis=1).all():
            refuse(code, "which may be a missing value; neurons='listed' confirms the name")
        if neurons is None and (twin := spelt.setdefault(_loosely(text), name)) != name:
            refuse(code, f"beside {twin!r}; spell them alike, or give neurons='listed' for two")
    if neurons is None and has_numbers:
        neurons = _counted({*map(int, found)})
    if neurons in (None, "listed"):
        neurons = sorted({*found}, key=_natural_order) if texts else sorted({*found})
    index = pd.Index(neurons).get_indexer(found)
    for code in np.flatnonzero(index < 0).tolist():
        refuse(code, "which is not among the given neurons")
    return index[codes], neurons


def _counted(numbers: set[int]) -> range | None:
    """The neurons if these numbers are indices, or None if they are too large for that."""
    low, high = min(numbers), max(numbers)
    if high >= MAX_NEURONS:
        return None
    if low > 0 or high > INDICES_PER_NEURON * len(numbers) + SPARE_INDICES:
        raise ValueError(
            f"{len(numbers)} neurons have numbers from {low} to {high}; give neurons='listed' for "
            f"just these, neurons=range({low}, {high + 1}) for all between, or neurons={high + 1} "
            "if they are indices from 0"
        )
    return range(high + 1)


def _natural_order(name: Any) -> Any:
    """Sorts n2 before n10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(name)), str(name)
