"""Recorded times as plain numbers: their unit, their rounding, and the span of the recording."""

import math
import sys
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from lnp_helpers.estimators.bins import STRETCH
from lnp_helpers.estimators.trials import JOIN_TRIALS
from lnp_helpers.support import finite, positive, real_array
from lnp_helpers.support.units import quantities_in, unit_library

SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
SECONDS |= {"microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600}

SAME_TIME, SAME_IN_ALL_TRAINS = 1e-9, 1e-12
"""Relative tolerances beside the times' own rounding: between an argument and what the trains say,
where the argument may have been typed, and among the trains, which differ at most in their unit."""


class Time(NamedTuple):
    """A time or times in the chosen unit, and how far rounding may have moved each."""

    value: Any
    rounding: Any


def read(name: str, given: Any, unit: Any) -> Time:
    """`given` as plain numbers in `unit`, with the rounding of the type in which they came."""
    factor = 1.0
    if unit is not None and unit_library(given):
        given, seconds = _split(name, given)
        factor = seconds / _seconds(unit)
    elif unit is not None and any(True for _ in quantities_in(given)):
        if not all(map(unit_library, given)):
            raise TypeError(f"only some entries of {name} have a unit")
        return Time(*np.transpose([read(name, entry, unit) for entry in given]))
    value = factor * real_array(name, given)
    kind = np.asarray(given).dtype
    return Time(value, abs(value) * float(np.finfo(kind if kind.kind == "f" else float).eps))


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


def common_unit(trains: list[Any], time_unit: Any) -> Any:
    """`time_unit`, or else the unit that the trains share, or None if they have none."""
    found = [list(quantities_in(train)) for train in trains]
    if not any(found):
        return time_unit
    if any(not own and np.size(train) for own, train in zip(found, trains, strict=True)):
        raise TypeError("spike_trains must all have a unit, or all be plain numbers")
    if time_unit is not None:
        return time_unit
    quantities = [quantity for own in found for quantity in own]
    if any(unit_library(quantity) not in ("quantities", "pint") for quantity in quantities):
        raise ValueError(
            "spike_trains have a unit; name the estimator's as time_unit, such as 'ms'"
        )
    units = {str(quantity.units).removeprefix("1.0 "): quantity.units for quantity in quantities}
    if len(units) > 1:
        raise ValueError(f"spike_trains come in the units {sorted(units)}; choose one as time_unit")
    return units.popitem()[1]


def span(
    names: list[str], trains: list[Any], t_start: Any, duration: Any, unit: Any
) -> tuple[Time, float]:
    """When the recording starts, and how long it lasts."""
    start = given = Time(0.0, 0.0)
    if t_start is not None:
        start = given = read("t_start", t_start, unit)
        finite("t_start", start.value)
    if duration is not None:
        duration = read("duration", duration, unit)
        positive("duration", duration.value)
    if neo := [pair for pair in zip(names, trains, strict=True) if hasattr(pair[1], "t_start")]:
        start, stop = (_shared(attribute, neo, unit) for attribute in ("t_start", "t_stop"))
        if t_start is not None and not _agree(given, start, SAME_TIME):
            raise ValueError(f"t_start = {given.value} differs from the trains', {start.value}")
        has_plain_trains = any(np.size(t) and not hasattr(t, "t_start") for t in trains)
        if t_start is None and start.value and has_plain_trains:
            raise ValueError("only some spike_trains have a t_start; the others need it too")
        recorded = Time(stop.value - start.value, stop.rounding + start.rounding)
        if duration is not None and not _agree(duration, recorded, SAME_TIME):
            raise ValueError(
                f"duration = {duration.value} differs from the trains' t_stop − t_start = "
                f"{recorded.value}; leave it out, set time_unit, or cut the trains with time_slice"
            )
        duration = recorded
    if duration is None:
        raise TypeError("duration must be given, since the spike trains do not know their own")
    # The roundest number that it may stand for: float32(0.7) must hold seven bins of 0.1.
    margin = max(0, duration.rounding - (STRETCH - 1) * duration.value)
    rounded = (float(f"{duration.value:.{digits}e}") for digits in range(17))
    roundest = next(x for x in rounded if abs(x - duration.value) <= margin)
    return start, positive("duration", roundest)


def _shared(attribute: str, neo: list[tuple[str, Any]], unit: Any) -> Time:
    """The `t_start` or `t_stop` of all trains, as the most precise of them has it."""
    for name, train in neo:
        if getattr(train, attribute, None) is None:
            raise ValueError(
                f"{name} has lost its {attribute}, as the result of arithmetic such as np.diff "
                "does; if it holds spike times, make a new SpikeTrain of them"
            )
    times = [read(f"{name}.{attribute}", getattr(train, attribute), unit) for name, train in neo]
    best = min(times, key=lambda time: time.rounding)
    for (name, _), time in zip(neo, times, strict=True):
        if not _agree(time, best, SAME_IN_ALL_TRAINS):
            raise ValueError(
                f"spike_trains must share one {attribute}, but {name} has {time.value} and "
                f"another {best.value}. {JOIN_TRIALS}"
            )
    return best


def _agree(a: Time, b: Time, relative: float) -> bool:
    return bool(abs(a.value - b.value) <= a.rounding + b.rounding + relative * abs(b.value))
