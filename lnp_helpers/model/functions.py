"""The values of a user's function of time, such as a baseline b(t) or a learning window."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from lnp_helpers.support import Array, real_array

PROBES, TIMES_PER_PROBE = 8, 512
"""A call with many times is checked by so many single calls, and one more for so many times."""

SAME_VALUE = 1e-6
"""Values of a function agree to this share of the largest, even if it works in single precision."""


def values_at(name: str, function: Callable[[Any], Any], times: Array) -> Array:
    """A row of values for each of the `times`, or one row if the function ignores its argument.

    The function is defined by its calls with one time. One call with all `times` is much faster,
    but `np.any` or `np.sum` would then mix them. So its result is used only if it has a row for
    each time, and agrees with single calls at the first time, the last, and some drawn at random.
    If it has those rows and disagrees, either may be meant, which gets a warning.
    """
    name, count, disagrees = f"the values of {name}", len(times), False

    def single(time: np.float64) -> Any:
        try:
            return function(time)
        except (AttributeError, IndexError, TypeError, ValueError):  # it takes only arrays
            return function(np.full((1,) * times.ndim, time))

    def one_by_one(some: Array) -> Array:
        found = [single(time) for time in some.flat]
        if len(set(map(type, found))) > 1 and (width := max(map(np.size, found))) > 1:
            found = [np.repeat(x, width) if np.size(x) == 1 else x for x in found]  # one for all
        return real_array(name, found).reshape(len(some), -1)

    if count > PROBES:
        with suppress(Exception):  # a real fault shows again in the single calls
            values = real_array(name, function(times.copy()))
            if values.shape[:1] == (count,):
                rows = values.reshape(count, -1)
                spread = np.random.default_rng(0).random(PROBES + count // TIMES_PER_PROBE)
                probes = np.append([0, -1], (count * spread).astype(int))
                expected = one_by_one(times[probes])
                if abs(rows[probes] - expected).max() <= SAME_VALUE * abs(expected).max():
                    return rows
                disagrees = True
            if np.array_equal(real_array(name, function(None)), values):
                return values.reshape(1, -1)
    if disagrees:
        warnings.warn(
            f"{name} differ between a call with many times and calls with one each, and the latter "
            "are used. If the function filters, normalises or draws random numbers over its times, "
            "give an array of its values; if not, make it elementwise, as with np.vectorize",
            stacklevel=2,
        )
    return one_by_one(times)
