"""Names of neurons, and the one rule that matches values to neurons.

A dict, a Series or a DataFrame aligns by label, and a plain array is in the neurons' order.
Neurons without labels are 0 to n − 1. Labels are compared as text, so 7 and "7" are one label.
"""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence, Set
from numbers import Real
from typing import Any

import numpy as np

from lnp_helpers.support import Array, neuron_indices

Label = int | str
Labels = tuple[Label, ...]

SENDER_WORDS = {"source", "sources", "src", "pre", "presynaptic", "from", "sender"}
RECEIVER_WORDS = {"target", "targets", "tgt", "dst", "post", "postsynaptic", "to", "receiver"}
SIDE_WORDS = SENDER_WORDS | RECEIVER_WORDS


def checked_labels(name: str, values: Any, n: int | None = None) -> Labels:
    """Distinct strings or integers, `n` if given, the strings in Unicode's composed form."""
    if isinstance(values, str | bytes | Set) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list with one name per neuron, got {values!r:.80}")
    labels = tuple(values)
    kinds = set(map(type, labels))
    if kinds != {int} and not (kinds == {str} and "".join(labels).isascii()):  # else no change
        labels = tuple(_label(name, value) for value in labels)
    if n not in (None, len(labels)):
        raise ValueError(f"{name} must name {n} neurons, got {len(labels)}")
    if len(set(map(str, labels))) < len(labels):
        twice, _ = Counter(map(str, labels)).most_common(1)[0]
        raise ValueError(f"{name} must be distinct, but {twice!r} is a duplicate")
    return labels


def _label(name: str, value: Any) -> Label:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", str(value))
    if isinstance(value, tuple):  # a level of a MultiIndex each
        return " ".join(str(_label(name, level)) for level in value)
    whole = isinstance(value, Real) and value % 1 == 0
    if isinstance(value, bool) or not whole:
        raise TypeError(f"{name} must be strings or integers, got {value!r:.80}")
    if isinstance(value, float | np.floating) and np.spacing(np.abs(value)) > 1:
        raise ValueError(
            f"{name} holds {value}, which its type of float cannot tell from the next integer; "
            "read the ids as integers or as text"
        )
    return int(value)


def positions(name: str, found: Sequence[Label], wanted: Sequence[Label], hint: str = "") -> Array:
    """Where each of the `wanted` labels stands among the distinct ones `found`."""
    import pandas as pd

    places = pd.Index([*map(str, found)]).get_indexer([*map(str, wanted)])
    if (places < 0).any():
        raise ValueError(
            f"{name} do not match: the neuron {wanted[places.argmin()]!r} is not among "
            f"{_some(found)}{hint}"
        )
    return places


def alignment(name: str, found: Any, labels: Labels | None) -> Array:
    """Where each neuron stands in the index, columns or keys `found` of the argument `name`."""
    what = f"the labels of {name}"
    found = checked_labels(what, list(found))
    hint = "; label it as the neurons are, or give a plain array (.to_numpy()) in their order"
    if labels is None:
        hint += ". Without labels=, the neurons are 0 to n − 1"
    order = positions(what, found, labels or range(len(found)), hint)
    if len(order) < len(found):
        extra = found[np.setdiff1d(range(len(found)), order)[0]]
        raise ValueError(f"{what} do not match: {extra!r} is no neuron")
    return order


def in_order(name: str, value: Any, labels: Labels | None) -> Any:
    """A dict, a Series or a square DataFrame in the order of `labels`; anything else as it is."""
    values, found = split(name, value)
    return values if found is None else reordered(values, alignment(name, found, labels))


def split(name: str, value: Any) -> tuple[Any, Labels | None]:
    """The values and the labels of a dict, a Series or a square DataFrame; or else no labels."""
    if not is_frame(value):
        # A sparse matrix of the format DOK has keys too.
        has_keys = hasattr(value, "items") and getattr(value, "ndim", 1) == 1
        entries = [entry for _, entry in value.items()] if has_keys else value
        rows = entries if isinstance(entries, list | tuple) else ()
        if any(np.iterable(row) if has_keys else hasattr(row, "items") for row in rows):
            raise TypeError(f"{name} is labelled row by row; give a matrix as one DataFrame")
        return entries, checked_labels(
            f"the labels of {name}", [*value.keys()]
        ) if has_keys else None
    if rows_are_senders(*(" ".join(map(str, axis.names)) for axis in value.axes)):
        raise ValueError(
            f"the names of the axes of {name} say that rows are senders, but they must be the "
            "receivers; transpose it with .T, or give load_network a convention="
        )
    rows, columns = (checked_labels(f"the labels of {name}", axis) for axis in value.axes)
    if fault := unpaired(rows, columns):
        raise ValueError(
            f"the labels of {name} do not match, as those of a square matrix must: {fault}. List "
            "all neurons on both axes (.reindex, .set_axis), or give load_network a table of edges"
        )
    return value.to_numpy()[:, positions(name, columns, rows)], rows


def reordered(values: Any, order: Array) -> Any:
    """A list with one entry per neuron, or a dense or sparse matrix of pairs, in another order."""
    return [values[i] for i in order] if isinstance(values, Sequence) else values[order][:, order]


def is_frame(value: Any) -> bool:
    """Whether this is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def unpaired(rows: Sequence[Label], columns: Sequence[Label]) -> str:
    """The labels that only the rows or only the columns have, in words; "" if there are none."""
    faults = []
    for side, own, lacking, other in (
        ("row", rows, "column", columns),
        ("column", columns, "row", rows),
    ):
        known = set(map(str, other))
        if lone := [label for label in own if str(label) not in known]:
            faults.append(f"the {side} {_some(lone)} has no {lacking}")
    return ", and ".join(faults)


def words(name: str) -> list[str]:
    """The words of a name, without its unit: `bodyId_pre (x)` has body, id and pre."""
    name = re.split(r"\b *[(\[]", name)[0]
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+|[^\W_A-Za-z]+", name)]


def rows_are_senders(left: str, top: str) -> bool:
    """Whether the name of the rows or that of the columns says so. In `pre/post`, pre counts."""
    in_left, in_top = ([x for x in words(name) if x in SIDE_WORDS][:1] for name in (left, top))
    return left != top and bool(SENDER_WORDS & {*in_left} or RECEIVER_WORDS & {*in_top})


def indices(
    name: str, value: Any, n: int, labels: Sequence[Label] | None, by_id: bool = False
) -> Array:
    """Neurons, given by index or by label in lists of any depth, as an array of indices.

    With `by_id`, or if a label is an integer that could also be an index, every integer is a label.
    """
    position = {str(label): index for index, label in enumerate(labels or ())}

    def joined(entry: Any) -> Any:
        """A tuple is one neuron if it is a label of a MultiIndex, and otherwise several."""
        if isinstance(entry, tuple) and entry[1:] and " ".join(map(str, entry)) in position:
            return _label(name, entry)
        return [*map(joined, entry)] if isinstance(entry, list | tuple) else entry

    entries = np.array(joined(value), dtype=object)
    if labels is None or entries.size == 0:
        if names := [entry for entry in entries.flat if isinstance(entry, str)]:
            raise TypeError(f"{name} holds the label {names[0]!r}, but the neurons have no labels")
        return neuron_indices(name, value, n)
    takes_indices = not by_id and not any(isinstance(x, int) and 0 <= x < n for x in labels)

    def index(entry: Any) -> int:
        label = _label(name, entry)
        if takes_indices and isinstance(label, int) and 0 <= label < n:
            if position.get(str(label), label) != label:
                raise ValueError(
                    f"{name} holds {label}, which may be an index or the label '{label}' of "
                    "another neuron; give labels in quotes"
                )
            return label
        if str(label) in position:
            return position[str(label)]
        close = difflib.get_close_matches(str(label), position, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"the labels are {_some(labels)}"
        raise ValueError(f"{name} holds {label!r}, which is no neuron; {hint}")

    return np.array([index(entry) for entry in entries.flat], np.intp).reshape(entries.shape)


def neuron_name(index: int, labels: Sequence[Label] | None) -> str:
    """How a message calls a neuron: "neuron 3", or "neuron 3 (AVAL)"."""
    return f"neuron {index}" + ("" if labels is None else f" ({labels[index]})")


def is_running(labels: Sequence[Label], starts: Iterable[int] = (0,)) -> bool:
    """Whether the labels are only a running number."""
    return any(all(str(x) == str(i) for i, x in enumerate(labels, start)) for start in starts)


def _some(labels: Sequence[Label]) -> str:
    return ", ".join(map(repr, labels[:6])) + (", …" if len(labels) > 6 else "")
