"""Names of neurons: taken from tables, matched by name, and turned into indices."""

import difflib
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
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
    labels = tuple(_label(name, value) for value in values)
    if n not in (None, len(labels)):
        raise ValueError(f"{name} must name {n} neurons, got {len(labels)}")
    if twice := [label for label, count in Counter(map(str, labels)).items() if count > 1]:
        raise ValueError(f"{name} must be distinct, but {twice[0]!r} is a duplicate")
    return labels


def _label(name: str, value: Any) -> Label:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", str(value))
    if isinstance(value, tuple):  # a level of a MultiIndex each
        return " ".join(str(_label(name, level)) for level in value)
    whole = isinstance(value, Real) and value % 1 == 0
    if isinstance(value, bool) or not whole:
        raise TypeError(f"{name} must be strings or integers, got {value!r:.80}")
    return int(value)


def positions(name: str, found: Labels, wanted: Labels) -> Array:
    """Where each of the `wanted` labels stands among those `found`. 7 and "7" are one label."""
    position = {str(label): index for index, label in enumerate(found)}
    if missing := [label for label in wanted if str(label) not in position]:
        raise ValueError(
            f"{name} do not match: the neuron {missing[0]!r} is not among {_some(found)}"
        )
    return np.array([position[str(label)] for label in wanted])


def alignment(name: str, found: Labels, labels: Labels | None) -> Array:
    """Where each neuron stands in a pandas index. Neurons without `labels` are 0 to n − 1.

    A default index beside named neurons goes by position, and so do names beside unnamed neurons,
    unless they are shuffled numbers that could be taken for the neurons' indices.
    """
    wanted = labels or tuple(range(len(found)))
    numbers = [int(label) for label in found if str(label).isdecimal()]
    is_shuffled = numbers != sorted(numbers) and min(numbers) < len(found)
    is_positional = is_running(found) or (labels is None and not is_shuffled)
    if is_positional and {*map(str, found)} != {*map(str, wanted)}:
        return np.arange(len(found))
    return positions(name, checked_labels(name, found, len(wanted)), wanted)


def common_labels(first: Labels | None = None, *others: Labels | None) -> Labels | None:
    """The labels of several matrices: the first sets the order, and a later one may add names."""
    if first and not is_running(first):
        return first
    return next((labels for labels in others if labels and not are_indices(labels)), None)


def is_frame(value: Any) -> bool:
    """Whether this is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def from_frame(name: str, frame: Any, check_direction: bool = True) -> tuple[Any, Labels | None]:
    """A DataFrame's values, its columns in the order of its rows, and its labels; or no labels."""
    if not is_frame(frame):
        return frame, None
    rows, columns = (checked_labels(f"the labels of {name}", x) for x in frame.axes)
    left, top = (" ".join(map(str, axis.names)) for axis in frame.axes)
    if check_direction and left != top and rows_are_senders(left, top, rows, columns):
        raise ValueError(
            f"the labels of {name} suggest that rows are senders, but they must be the receivers; "
            "transpose it with .T, or give load_network a convention="
        )
    labels, fault = rows, unpaired(rows, columns)
    for axis, own, other in (frame.index, rows, columns), (frame.columns, columns, rows):
        is_default = type(axis).__name__ == "RangeIndex" and axis.name is None
        has_names = not all(str(label).isdecimal() for label in other)
        if fault and len(own) == len(other) and is_running(own) and (is_default or has_names):
            labels, fault = other, ""
    if fault:
        raise ValueError(
            f"the labels of {name} do not match, as those of a square matrix must: {fault}. Use "
            ".reindex to list all neurons on both axes, or load_network for a table of edges"
        )
    return frame.to_numpy()[:, alignment(name, columns, labels)], labels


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


def rows_are_senders(left: str, top: str, rows: Sequence[Label], columns: Sequence[Label]) -> bool:
    """Whether the name of an axis says so, or a word that only the labels of one side all have."""
    in_rows, in_columns = (
        set.intersection(*(set(words(str(x))) for x in side or [""])) for side in (rows, columns)
    )
    left_words, top_words = (
        [word for word in words(name) if word in SIDE_WORDS][:1] for name in (left, top)
    )
    senders = SENDER_WORDS & {*left_words, *(in_rows - in_columns)}
    return bool(senders or RECEIVER_WORDS & {*top_words, *(in_columns - in_rows)})


def in_order(name: str, value: Any, labels: Labels | None) -> Any:
    """A dict, a Series or a square DataFrame in the order of `labels`; anything else as it is."""
    what = f"the labels of {name}"
    value, found = from_frame(name, value)
    if found:
        order = alignment(what, found, labels)
        return value[np.ix_(order, order)]
    if not isinstance(value, Mapping) and not hasattr(value, "iloc"):
        return value
    keys, values = list(value.keys()), [entry for _, entry in value.items()]
    if labels and isinstance(value, Mapping):  # to name a neuron that is missing
        positions(what, checked_labels(what, keys), labels)
    try:
        found = checked_labels(what, keys, len(labels or keys))
    except (TypeError, ValueError):
        if labels or isinstance(value, Mapping):
            raise
        return values  # an index of dates or with duplicates says nothing about unnamed neurons
    if isinstance(value, Mapping):  # its keys are never a default
        return [values[i] for i in positions(what, found, labels or tuple(range(len(keys))))]
    return [values[i] for i in alignment(what, found, labels)]


def without_default_index(value: Any) -> Any:
    """The values alone, of a Series or a square DataFrame whose index is only a running number."""
    is_default = hasattr(value, "iloc") and is_running(value.index)
    return in_order("a table", value, None) if is_default else value


def indices(name: str, value: Any, n: int, labels: Sequence[Label] | None) -> Array:
    """Neurons, given by index or by label in lists of any depth, as an array of indices.

    Where the labels include an integer that could also be an index, every integer is a label.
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
    takes_indices = not any(isinstance(label, int) and 0 <= label < n for label in labels)

    def index(entry: Any) -> int:
        label = _label(name, entry)
        if takes_indices and isinstance(label, int) and 0 <= label < n:
            if position.get(str(label), label) != label:
                message = f"{name} holds {label}, which is read as an index and not as the label"
                warnings.warn(f"{message} '{label}'; give labels in quotes", stacklevel=2)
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


def are_indices(labels: Labels) -> bool:
    """Whether the labels are 0 to n − 1 in any order."""
    return {*map(str, labels)} == {*map(str, range(len(labels)))}


def _some(labels: Sequence[Label]) -> str:
    return ", ".join(map(repr, labels[:6])) + (", …" if len(labels) > 6 else "")
