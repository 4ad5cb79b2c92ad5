"""The values of a user's function of time, such as a baseline b(t) or a learning window."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from lnp_helpers.support import Array, real_array

SAME_VALUE = 1e-6
"""Values of a function agree to this share of the largest, even if it works in single precision."""

REPEATS = 1000
"""A function that ignores the time counts as constant after so many calls with the same result."""


def values_at(name: str, function: Callable[[Any], Any], times: Array) -> Array:
    """A row of values for each of the `times`, from one call if that gives such rows.

    Otherwise the function is called for each time. Either way, it must repeat its values when it is
    called again with single times: those of its extremes, and eight more.
    """
    what, count = f"the values of {name}", len(times)

    def single(time: np.float64) -> Any:
        try:
            return function(time)
        except (AttributeError, IndexError, TypeError, ValueError):  # it takes only arrays
            return function(np.full((1,) * times.ndim, time))

    def one_by_one(some: Array) -> Array:
        found = [single(time) for time in some.flat]
        if len(set(map(type, found))) > 1 and (width := max(map(np.size, found))) > 1:
            found = [np.repeat(x, width) if np.size(x) == 1 else x for x in found]  # one for all
        return real_array(what, found).reshape(len(some), -1)

    rows = one_by_one(times[:1])
    if count == 1:
        return rows
    if count != rows.size:  # else a row for each time would look like a value for each neuron
        with suppress(Exception):  # a real fault shows again in the single calls
            if len(values := real_array(what, function(times.copy()))) == count:
                rows = values.reshape(count, -1)
    if len(rows) < count and count > REPEATS:
        with suppress(Exception):  # only a function that ignores the time accepts None
            if (one_by_one(times[:REPEATS]) == np.ravel(function(None))).all():
                rows = rows.repeat(count, axis=0)
    if len(rows) < count:
        rows = one_by_one(times)
    extremes = np.array([rows.argmin(), rows.argmax()]) // rows.shape[1]
    again = np.append(extremes, np.linspace(count - 1, 0, 8, dtype=int))
    if abs(rows[again] - one_by_one(times[again])).max() > SAME_VALUE * abs(rows).max():
        raise ValueError(
            f"{name} is not a function of t alone: two calls gave different values for the same "
            "time. If it draws random numbers, or filters or normalises over its times, compute "
            "its values once, and give or look up that array. If only the call with many times is "
            "wrong, as with np.any, wrap the function in np.vectorize"
        )
    return rows
