"""Names of neurons: taken from tables, matched by name, and turned into indices."""

import difflib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Real
from typing import Any

import numpy as np

from lnp_helpers.support import Array, neuron_indices

Label = int | str
Labels = tuple[Label, ...]


def checked_labels(name: str, values: Any, n: int) -> Labels:
    """`n` distinct strings or integers, the strings in Unicode's composed form."""
    if isinstance(values, str | bytes | Set) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list with one name per neuron, got {values!r:.80}")
    labels = tuple(_label(name, value) for value in values)
    if len(labels) != n:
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


def is_frame(value: Any) -> bool:
    """Whether this is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def from_frame(name: str, frame: Any) -> tuple[Array, Labels | None]:
    """A square table with its columns in the order of its rows, and its labels if it has any."""
    n, values = len(frame), frame.to_numpy()
    rows = checked_labels(f"the row labels of {name}", frame.index, n)
    columns = checked_labels(f"the column labels of {name}", frame.columns, n)
    if set(map(str, rows)) != set(map(str, columns)) and _only_count(rows) != _only_count(columns):
        return values, columns if _only_count(rows) else rows  # only one side has names
    order = positions(f"the row and column labels of {name}", columns, rows)
    return values[:, order], None if _only_count(rows) else rows


def in_order(name: str, value: Any, labels: Labels | None) -> Any:
    """A mapping or a pandas Series as a list in the order of `labels`; anything else as it is."""
    if not isinstance(value, Mapping) and (not hasattr(value, "iloc") or is_frame(value)):
        return value
    values = [entry for _, entry in value.items()]
    if labels is None and not isinstance(value, Mapping):
        return values
    what = f"the labels of {name}"
    found = checked_labels(what, list(value.keys()), len(labels or values))
    if _only_count(found) and not isinstance(value, Mapping):
        if labels and not _only_count(labels) and {*map(str, labels)} == {*map(str, found)}:
            raise ValueError(
                f"{name} is numbered from 0, which may be its order or the labels {_some(labels)}; "
                "give an array for the order, or put it in the order of the labels with .loc"
            )
        return values
    return [values[i] for i in positions(what, found, labels or tuple(range(len(values))))]


def indices(name: str, value: Any, n: int, labels: Sequence[Label] | None) -> Array:
    """Neurons, given by index or by label in lists of any depth, as an array of indices.

    Where the labels include an integer that could also be an index, every integer is a label.
    """
    entries = np.array(value, dtype=object)
    if labels is None or entries.size == 0:
        if names := [entry for entry in entries.flat if isinstance(entry, str)]:
            raise TypeError(f"{name} holds the label {names[0]!r}, but the neurons have no labels")
        return neuron_indices(name, value, n)
    position = {str(label): index for index, label in enumerate(labels)}
    counts = not any(isinstance(label, int) and 0 <= label < n for label in labels)

    def index(entry: Any) -> int:
        label = _label(name, entry)
        if counts and isinstance(label, int) and 0 <= label < n:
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


def _only_count(labels: Labels) -> bool:
    return all(str(label) == str(index) for index, label in enumerate(labels))


def _some(labels: Sequence[Label]) -> str:
    return ", ".join(map(repr, labels[:6])) + (", …" if len(labels) > 6 else "")
