"""Numbers that carry a unit of another library: NumPy would drop it, so they are found."""

from collections import deque
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

_NESTED = (list, tuple, deque)


@cache
def _library(kind: type) -> str | None:
    packages = {base.__module__.partition(".")[0] for base in kind.__mro__}
    known = packages & {"quantities", "pint", "brian2", "astropy", "unyt"}
    return "numpy" if kind is np.timedelta64 else min(known, default=None)


def unit_library(value: Any) -> str | None:
    """The library whose unit `value` carries, or None. No such library is imported."""
    library = _library(type(value))  # type: ignore[arg-type]
    if library == "brian2" and getattr(getattr(value, "dim", None), "is_dimensionless", True):
        return None
    return library


def quantities_in(value: Any) -> Iterator[Any]:
    """All that carries a unit in `value`, which may be lists of any depth."""
    if unit_library(value):
        yield value
    elif isinstance(value, _NESTED):
        if not set(map(type, value)) <= {int, float, np.float64}:
            for entry in value:
                yield from quantities_in(entry)
    elif getattr(value, "dtype", None) is np.dtype(object):
        yield from quantities_in(list(np.asarray(value).flat))


def unitless(name: str, value: Any) -> Any:
    """Return `value`, unless there is a unit in it, which NumPy would drop without a word."""
    for quantity in quantities_in(value):
        raise TypeError(
            f"{name} has a unit ({unit_library(quantity)}); give plain numbers, with all times in "
            "one unit, such as ms, and all rates in its inverse"
        )
    return value
