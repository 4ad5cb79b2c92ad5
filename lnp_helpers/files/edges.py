"""A table as a list of edges, one in each row."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import sparse

from lnp_helpers.files.cells import MISSING, UNCALCULATED, Cells, clean, distinct, folded, is_number
from lnp_helpers.files.columns import Columns, key, named, places
from lnp_helpers.files.neurons import number_neurons
from lnp_helpers.files.options import Options
from lnp_helpers.files.text import Row, Sheet, count_numbers
from lnp_helpers.model.labels import Label, is_running, words
from lnp_helpers.support import Array

ROW_NUMBERS = {"unnamed0", "id", "edgeid", "index"}
KIND_NAMES = {"type", "kind", "class", "syntype", "synapsetype", "edgetype", "connectiontype", "ei"}
KIND_WORDS = {"sign", "polarity", "excitatory", "inhibitory", "receptor", "latency", "delay"}
KIND_WORDS |= {"nt", "transmitter", "neurotransmitter"}
"""A column of text may change a synapse if it has one of those names, or one of these words."""

Layer = tuple[Any, Any]  # weights[post, pre], and one delay or a matrix of them


def below_header(sheet: Sheet, header: Row, columns: Columns) -> tuple[list[str], Cells]:
    """The names of the columns, and the edges with a cell for each."""
    names, below = header.cells, [row for row in sheet.rows if row.line > header.line]
    neurons = {cell for row in below for cell in row.cells[:2] if cell}
    for row in sheet.rows[: len(sheet.rows) - len(below)]:
        has_values = count_numbers(row.cells[2:]) or neurons.intersection(row.cells[:2])
        if has_values and len(row.cells) == sheet.width and row.cells != names:
            raise ValueError(f"line {row.line} may be an edge; if it is a title, start it with #")
    spare = [row.cells[0] for row in below if len(row.cells) == len(names) + 1]
    is_numbered = 1 < len(spare) == len(below) and is_running(spare, (0, 1))
    if is_numbered and sheet.separator != ",":
        names = ["", *names]  # R and pandas write no name above their row numbers
    place = places(names, columns)
    source, target = place["source"], place["target"]
    first = below[0].line if below else header.line + 1
    table = sheet.table(first, len(names))
    if any(table.frame[end].dtype.kind in "bf" for end in (source, target)):
        table = sheet.table(first, len(names), as_text=True)  # only the text shows a rounded id
    if sheet.separator == " ":  # any of its cells may be the one that is missing
        table.refuse(table.frame[len(names) - 1] == "", f"needs {len(names)} cells")
    if any(names):  # files that were joined repeat their header
        is_edge = (table.frame[source] != names[source]) | (table.frame[target] != names[target])
        table.frame = table.frame[is_edge]
    return names, table


def from_frame(frame: Any, columns: Columns) -> tuple[list[str], Cells]:
    """The same for a DataFrame, whose header counts as line 1."""
    levels = [level for level in frame.index.names if level and level not in frame]
    frame = frame.reset_index(levels) if levels else frame
    names = [clean(str(name)).strip() for name in frame]
    frame = frame.set_axis(range(len(names)), axis=1).set_axis(range(2, len(frame) + 2))
    table = Cells(frame.infer_objects().apply(_numbers_or_text))
    place = places(names, columns)
    for ids in table.frame[place["source"]], table.frame[place["target"]]:
        if ids.dtype.kind == "f":
            problem = f"has an id beyond the precision of {ids.dtype}; read the ids as integers"
            table.refuse(np.spacing(ids.abs()) > 1, problem)
    return names, table


def _numbers_or_text(column: Any) -> Any:
    if column.to_numpy().dtype.kind in "biuf":
        return column.astype(column.to_numpy().dtype)
    return column.astype(str).mask(column.isna(), "")


def read_edges(
    names: list[str], table: Cells, options: Options, with_delays: bool
) -> tuple[list[Layer], Sequence[Label]]:
    """The edges, in as many layers as one pair has delays, and the labels."""
    import pandas as pd

    place = places(names, options.columns)
    chosen = [_where(names, table, name, wanted) for name, wanted in options.where.items()]
    if chosen:
        table.frame = table.frame[np.all(chosen, axis=0)]
    if table.frame.empty and options.neurons in (None, "listed"):
        raise ValueError("has no edge" + (" that where= keeps" if chosen else ""))
    if not options.columns:
        _refuse_unused(names, table, place, options.where)
    roles = [role for role in place if role == "weight" or (role == "delay" and with_delays)]
    edges = pd.DataFrame({"weight": 1.0, "delay": 0.0}, table.frame.index)
    edges[roles] = table.numbers(place[role] for role in roles)
    table.refuse(edges.delay < 0, "has a negative delay")
    has_ids = {"body", "root"} & set(words(names[place["source"]]))  # neuPrint's or FlyWire's
    neurons = options.neurons or ("listed" if has_ids else None)
    index, labels = number_neurons(table, [place["source"], place["target"]], neurons)
    edges["pre"], edges["post"] = index
    back = edges[_is_undirected(table, place) & (edges.pre != edges.post)]
    edges = pd.concat([edges, back.rename(columns={"pre": "post", "post": "pre"})])
    return _layers(edges, labels, options.sum_duplicates), labels


def _where(names: list[str], table: Cells, name: str, wanted: Any) -> Array:
    """Whether each row has a wanted value in the column of that name."""
    if len(found := named(names, name)) != 1:
        raise ValueError(f"where= names {name!r}, and the columns are {', '.join(names)}")
    table.refuse(table.frame[found[0]] == UNCALCULATED, f"has no {name}")
    codes, cells = distinct(table.frame[found[0]])
    values = wanted if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
    texts = {clean(str(value)).strip() for value in values}
    meant, present = {_value(text): text for text in texts}, [_value(cell) for cell in cells]
    for absent in meant.keys() - present:
        raise ValueError(f"no edge has {meant[absent]!r} as {name}, only {', '.join(cells[:12])}")
    is_kept = np.array([value in meant for value in present], bool)
    spellings = {cells[k] for k in np.flatnonzero(is_kept) if not is_number(cells[k])}
    if len(spellings) > len(set(map(folded, spellings))) and not spellings <= texts:
        raise ValueError(f"the spellings differ; where={ ({name: sorted(spellings)}) } keeps all")
    return is_kept[codes]


def _value(cell: str) -> object:
    """What the spellings of one value share: its number, or its letters in any case."""
    if re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?", cell):
        return Decimal(cell.replace(",", "."))  # a float would merge long ids
    return folded(cell)


def _refuse_unused(names: list[str], table: Cells, place: dict[str, int], where: Any) -> None:
    """An error if a column without a role holds numbers, or text that may change a synapse."""
    used = {*place.values(), *(named(names, name)[0] for name in where)}
    for i, name in enumerate(names):
        if i in used or key(name) in ROW_NUMBERS or (i == 0 and not name):
            continue
        _, cells = distinct(table.frame[i].drop_duplicates().iloc[:1000])
        values = [x for x in cells if x.lower() not in MISSING | {"directed", "undirected"}]
        is_kind = key(name) in KIND_NAMES or KIND_WORDS.intersection(words(name))
        is_numeric = 2 * count_numbers(values) >= len(values)
        if UNCALCULATED in cells or (values and (is_kind or is_numeric)):
            columns = {role: names[k] or k for role, k in place.items()}
            raise ValueError(
                f"the column {name or i!r} is not used, and may change the synapses. To ignore it, "
                f"give {columns=}; a delay goes there too. where= chooses rows by it. To apply "
                "a sign or a count, compute the weights in pandas, and give the DataFrame"
            )


def _is_undirected(table: Cells, place: dict[str, int]) -> Array:
    """Whether each row says `Undirected` in a column without a role, as in Gephi."""
    says_so = np.zeros(len(table.frame), bool)
    for i, column in table.frame.items():
        if i not in place.values() and column.dtype.kind == "O":
            codes, cells = distinct(column)
            says_so |= np.array([cell.lower() == "undirected" for cell in cells], bool)[codes]
    return says_so


def _layers(edges: Any, labels: Sequence[Label], sum_duplicates: bool) -> list[Layer]:
    """Layer k holds the k-th shortest delay of each pair."""
    layer = _layer(edges, len(labels))
    if layer[0].nnz == len(edges):  # no pair occurs twice
        return [layer]
    synapse = ["post", "pre", "delay"]
    if not sum_duplicates and len(twice := edges[edges.duplicated(synapse, keep=False)]):
        twice = twice.sort_values(synapse)
        raise ValueError(
            f"lines {twice.index[0]} and {twice.index[1]} both join {labels[twice.pre.iloc[0]]} to "
            f"{labels[twice.post.iloc[0]]}; choose among kinds of edge with where=, or give "
            "sum_duplicates=True to add parts of one synapse"
        )
    edges = edges.groupby(synapse, as_index=False).sum()
    depth = edges.groupby(["post", "pre"]).cumcount()
    return [_layer(part, len(labels)) for _, part in edges.groupby(depth)]


def _layer(edges: Any, n: int) -> Layer:
    def matrix(values: Any) -> Any:
        return sparse.csr_array((values, (edges.post, edges.pre)), (n, n))

    longest = edges.delay.to_numpy().max(initial=0.0)
    return matrix(edges.weight), longest if (edges.delay == longest).all() else matrix(edges.delay)
