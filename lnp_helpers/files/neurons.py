"""The neurons of an edge list, and their order."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lnp_helpers.files.cells import MISSING, NUMBER, Cells, distinct, folded, label
from lnp_helpers.files.options import MAX_NEURONS
from lnp_helpers.model.labels import Label
from lnp_helpers.support import Array

INDICES_PER_NEURON, SPARE_INDICES = 100, 100_000
"""Numbers from 0 are indices, unless the highest is this far beyond their count."""


def number_neurons(table: Cells, ends: list[int], neurons: Any) -> tuple[Array, Sequence[Label]]:
    """The index of each edge's source and target, shape (2, edges), and the neurons' labels."""
    import pandas as pd

    pairs = table.frame[ends]
    if pairs.dtypes.nunique() > 1:  # a common type of number could round the ids
        pairs = pairs.astype(str)
    codes, cells = distinct(pd.concat([pairs[end] for end in ends], ignore_index=True))
    codes = codes.reshape(2, -1)
    found = [cell if cell[:1].isalpha() else label(cell) for cell in cells]

    def refuse(wrong: Sequence[Label], problem: str) -> None:
        if wrong:
            has_it = (codes == found.index(wrong[0])).any(axis=0)
            table.refuse(has_it, f"has the neuron {wrong[0]!r}, {problem}")

    if neurons in (None, "listed"):
        numbers = sorted({x for x in found if isinstance(x, int)})
        names = list(dict.fromkeys(x for x in found if isinstance(x, str)))
        for wrong, problem in _doubts(numbers, names, is_listed=neurons == "listed"):
            refuse(wrong, problem)
        if names:
            neurons = _in_natural_order([*numbers, *names])
        else:
            neurons = numbers if neurons or numbers[-1] >= MAX_NEURONS else _indices(numbers)
    index = pd.Index(neurons, dtype=object).get_indexer(pd.Index(found, dtype=object))
    refuse([found[k] for k in np.flatnonzero(index < 0)], "which is not among the given neurons")
    return index[codes], neurons


def _doubts(numbers: list[int], names: list[str], is_listed: bool) -> Iterator[tuple[Any, str]]:
    """Each kind of cell that may be no neuron of its own: the cells, and what is amiss."""
    text = "\0".join(["", *names, ""])  # one string is searched far faster than many names
    plain = folded(text).split("\0")[1:-1]
    missing = [names[plain.index(x)] for x in sorted(MISSING.intersection(plain))]
    yield missing, "a missing source or target; if it is a name, list all in neurons=[...]"
    fractions = [x[1] for x in re.finditer(rf"\0({NUMBER.pattern})\0", text, NUMBER.flags)]
    yield fractions, "which is no index; has a spreadsheet rounded it?"
    yield [x for x in numbers if x < 0], "which is no index"
    if numbers and not is_listed:
        yield names, "a name among numbers; neurons='listed' confirms it"
    if len(set(plain)) < len(names) and not is_listed:
        ((twin, _),) = Counter(plain).most_common(1)
        first, *others = (name for name, x in zip(names, plain, strict=True) if x == twin)
        yield others, f"beside {first!r}; spell them alike, or give neurons='listed'"


def _indices(numbers: list[int]) -> range:
    """All neurons from 0 to the highest number, unless the numbers may be something else."""
    low, high = min(numbers), max(numbers)
    if low > 0 or high > INDICES_PER_NEURON * len(numbers) + SPARE_INDICES:
        raise ValueError(
            f"{len(numbers)} neurons have numbers from {low} to {high}; give neurons='listed' for "
            f"just these, neurons=range({low}, {high + 1}) for all between, or neurons={high + 1} "
            "if they are indices from 0"
        )
    return range(high + 1)


def _in_natural_order(names: list[Label]) -> list[Label]:
    """Sorts n2 before n10, by padding the numbers in all names at once."""
    texts = [str(name) for name in names]
    pieces = re.split(r"([0-9]+)", "\0".join(texts))
    width = max(map(len, pieces[1::2]), default=0)
    pieces[1::2] = [digits.zfill(width) for digits in pieces[1::2]]
    padded = "".join(pieces).split("\0")
    keys = [f"{a}\0{b}" for a, b in zip(padded, texts, strict=True)]  # n01 comes before n1
    return [names[k] for k in sorted(range(len(names)), key=keys.__getitem__)]
