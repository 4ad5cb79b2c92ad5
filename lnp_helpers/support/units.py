"""Numbers that carry a unit of another library: found, and then converted or refused."""

import math
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
SECONDS |= {"microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600}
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


def in_time_unit(name: str, value: Any, time_unit: Any) -> tuple[Any, float]:
    """`value` with each time that has a unit as plain numbers in `time_unit`, and their precision.

    The precision is relative, and is that of the numbers as they were given: 1.2e-7 for float32.
    """
    if time_unit is None or not any(True for _ in quantities_in(value)):
        return unitless(name, value), _precision(value)
    if not unit_library(value):
        if not all(any(True for _ in quantities_in(entry)) for entry in value):
            raise TypeError(f"only some entries of {name} have a unit")
        parts = [in_time_unit(name, entry, time_unit) for entry in value]
        return [plain for plain, _ in parts], max(precision for _, precision in parts)
    magnitude, seconds = _split(name, value)
    return np.multiply(magnitude, seconds / _seconds(time_unit), dtype=float), _precision(magnitude)


def _precision(value: Any) -> float:
    kinds = set(map(type, value)) if isinstance(value, _NESTED) else {np.asarray(value).dtype.type}
    if _was_float32(value):
        kinds.add(np.float32)
    return max(
        float(np.finfo(k if k in (np.float16, np.float32) else float).eps) for k in {*kinds, 0}
    )


def _was_float32(value: Any) -> bool:
    """Whether the numbers show that they were widened, as by `times * pq.s` or `tolist()`.

    Exact multiples of a step such as 1 or 0.25 fit float32 too, but need its last bit only between
    one pair of powers of two. Rounded numbers need it at any size.
    """
    with suppress(TypeError, ValueError), np.errstate(over="ignore"):  # no numbers: refused later
        if np.isrealobj(value) and np.array_equal(single := np.asarray(value, np.float32), value):
            exponents = np.frexp(single[single.view(np.uint32) % 2 == 1])[1]
            return bool((exponents > exponents.min(initial=128)).sum() >= 10)
    return False


def _split(name: str, time: Any) -> tuple[Any, float]:
    """The magnitude of a time, and the seconds in its unit."""
    library = unit_library(time)
    with suppress(TypeError, ValueError):  # how these libraries refuse another dimension
        if library == "quantities":
            return time.magnitude, float(time.units.rescale("s"))
        if library == "pint":
            return (1 * time).magnitude, float((1 * (1 * time).units).m_as("s"))
        if library == "brian2" and time.dim == sys.modules["brian2"].second.dim:
            return np.asarray(time), 1.0
    raise TypeError(f"{name} must be a time of quantities, pint or Brian2, got {time!r:.80}")


def _seconds(time_unit: Any) -> float:
    if isinstance(time_unit, str) and time_unit in SECONDS:
        return SECONDS[time_unit]
    if isinstance(time_unit, str):
        with suppress(LookupError, SyntaxError):  # quantities, if in use, knows more names
            time_unit = sys.modules["quantities"].Quantity(1.0, time_unit)
    if unit_library(time_unit):
        magnitude, seconds = _split("time_unit", time_unit)
        if np.ndim(magnitude) == 0 and 0 < magnitude < math.inf:
            return float(magnitude) * seconds
    raise ValueError(f"time_unit must be a unit such as 'ms' or 's', got {time_unit!r:.80}")
