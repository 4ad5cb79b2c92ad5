"""A baseline that varies in time, given as a function or with a row for each step."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lnp_helpers.model.labels import in_order
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, real_array, require_memory


def tabulated(baseline: Any, net: Network, rows: int, what: str) -> Array:
    """A checked copy of shape (rows, 1) or (rows, n). A DataFrame's columns go by label.

    `what` says what the rows stand for.
    """
    require_memory("A copy of baseline", 9.0 * math.prod(getattr(baseline, "shape", ())))
    values = real_array("baseline", baseline)
    if values.shape not in {(rows,), (rows, 1), (rows, net.n)}:
        raise ValueError(
            f"baseline must be a function b(t), or have a row for each of the {rows} {what}, with "
            f"one column or {net.n}; got shape {values.shape}. net.replace(baseline=...) sets a "
            "constant one"
        )
    return _by_label(values.reshape(rows, -1), getattr(baseline, "columns", None), net)


def sample(baseline: Callable[[Any], Any], times: Array, net: Network) -> Array:
    """b(t), with a row for each of the `times` or one for all, and one column or one per neuron.

    Values in a dict, a Series or a DataFrame's columns go by label.
    """
    n, name = net.n, "the values of baseline"
    try:
        values = real_array(name, given := baseline(times[:, None]))
        at_once = values.ndim < 3 or values.shape[:2] == (len(times), 1)
    except (TypeError, ValueError):
        at_once = False
    if not at_once:  # a function of one time only
        given = [in_order("baseline", baseline(time), net.labels) for time in times.tolist()]
        values = real_array(name, given)
    table = values.reshape(len(values), -1) if values.ndim > 1 else values.reshape(-1, 1)
    names = getattr(given, "columns", None)
    if at_once and values.shape == (n,) and _is_per_neuron(baseline, n):
        table, names = table.T, given.index if hasattr(given, "iloc") else None
    if len(table) not in {1, len(times)} or table.shape[1] not in {1, n}:
        raise ValueError(
            f"baseline must map a column of {len(times)} times to a column, or to {n} columns, "
            f"one per neuron; got shape {values.shape}"
        )
    return _by_label(table, names, net)


def _is_per_neuron(baseline: Callable[[Any], Any], n: int) -> bool:
    """Whether n values are one for each neuron, and not one for each of n times."""
    try:
        return np.shape(baseline(np.zeros((n + 1, 1)))) == (n,)
    except (TypeError, ValueError):  # it takes only one time
        return True


def _by_label(table: Array, names: Any, net: Network) -> Array:
    """The columns, which pandas may know by these `names`, in the order of the neurons."""
    if names is None or table.shape[1] == 1:
        return table
    import pandas as pd

    return table[:, in_order("baseline", pd.Series(range(net.n), names), net.labels)]
