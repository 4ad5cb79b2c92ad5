"""The arguments that say how to read a weight file, checked before it is opened."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from lnp_helpers.files.cells import clean, label
from lnp_helpers.files.columns import ROLES, Columns
from lnp_helpers.model.labels import Label
from lnp_helpers.support import integer

MAX_NEURONS = 10_000_000
FOR_EDGES = "columns", "where", "neurons"


@dataclass
class Options:
    """See `load_weights`. `where` and `columns` become dicts, and a count of neurons a range."""

    convention: str | None = None
    variable: str | None = None
    decimal: str | None = None
    neurons: Any = None
    sum_duplicates: bool = False
    where: Any = None
    columns: Any = None

    def __post_init__(self) -> None:
        if self.convention not in (None, "post_pre", "pre_post"):
            raise ValueError(f"convention must be post_pre or pre_post, got {self.convention!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', got {self.decimal!r}")
        self.where = self.where or {}
        if not isinstance(self.where, Mapping):
            raise TypeError(f"where must be a dict like {{'Type': 'chemical'}}, got {self.where!r}")
        self.columns = {} if self.columns is None else _columns(self.columns)
        self.neurons = None if self.neurons is None else _neurons(self.neurons)
        if self.convention:
            self.refuse("a matrix, which convention= declares", *FOR_EDGES)

    def refuse(self, content: str, *names: str) -> None:
        """Raise a ValueError if one of these arguments is given, since it cannot apply."""
        if given := [name for name in names if getattr(self, name)]:
            raise ValueError(f"{given[0]}= does not apply to {content}")


def _columns(columns: Any) -> Columns:
    if isinstance(columns, list | tuple) and len(columns) in (3, 4):
        columns = dict(zip(ROLES, columns, strict=False))
    if not isinstance(columns, Mapping) or not set(columns) <= set(ROLES):
        raise ValueError(f"columns must give {[*ROLES]} by name or position, got {columns!r}")
    return columns


def _neurons(neurons: Any) -> Sequence[Label]:
    if isinstance(neurons, str):  # a range arrives as text from a command line
        if bounds := re.fullmatch(r"range\((\d+), *(\d+)\)", neurons):
            neurons = range(int(bounds[1]), int(bounds[2]))
        elif neurons != "listed":
            raise ValueError(f"neurons must be a number, a list or 'listed', got {neurons!r}")
    elif not isinstance(neurons, Iterable):
        neurons = range(integer("neurons", neurons, 1, MAX_NEURONS))
    elif not isinstance(neurons, range):
        neurons = [label(clean(str(name)).strip()) for name in islice(neurons, MAX_NEURONS + 1)]
        if len(set(neurons)) < len(neurons):
            raise ValueError("neurons must name each neuron once")
    if not neurons or neurons[MAX_NEURONS:]:
        raise ValueError(f"neurons must name from 1 to {MAX_NEURONS:,} neurons")
    return neurons
