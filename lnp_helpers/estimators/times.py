"""Recorded times as plain numbers: their unit, their rounding, and the span of the recording."""

import sys
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from lnp_helpers.estimators.bins import STRETCH
from lnp_helpers.estimators.trials import JOIN_TRIALS
from lnp_helpers.support import finite, positive, real_array
from lnp_helpers.support.units import quantities_in, unit_library

SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
SECONDS |= {"microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600}

SAME_TIME = 1e-12
"""The relative tolerance between two statements of one time, beside their own rounding."""


class Time(NamedTuple):
    """A time or times in the chosen unit, and how far rounding may have moved each."""

    value: Any
    rounding: Any


def read(name: str, given: Any, unit: float | None) -> Time:
    """`given` as plain numbers in a unit of `unit` seconds, with the rounding of their type."""
    factor = 1.0
    if unit and unit_library(given):
        given, seconds = _split(name, given)
        factor = seconds / unit
    elif unit and any(True for _ in quantities_in(given)):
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


def common_unit(trains: Collection[Any], time_unit: Any) -> float | None:
    """The seconds in `time_unit`, or else in the unit that the trains share, if they have one."""
    found = [list(quantities_in(train)) for train in trains]
    times = [time for own in found for time in own]
    if times and any(not own and np.size(train) for own, train in zip(found, trains, strict=True)):
        raise TypeError("spike_trains must all have a unit, or all be plain numbers")
    if unit_library(time_unit):
        magnitude, seconds = _split("time_unit", time_unit)
        return positive("time_unit", magnitude) * seconds
    if time_unit is not None:
        if str(time_unit) not in SECONDS:
            raise ValueError(f"time_unit must be a unit among {[*SECONDS]}, got {time_unit!r:.80}")
        return SECONDS[time_unit]
    units = {_split("spike_trains", time)[1] for time in times}
    if len(units) > 1 or "brian2" in map(unit_library, times):
        raise ValueError("spike_trains have several units, or Brian2's; choose one as time_unit")
    return units.pop() if units else None


def span(
    trains: dict[str, Any], t_start: Any, duration: Any, unit: float | None
) -> tuple[Time, float]:
    """When the recording starts, and how long it lasts. Arguments and Neo trains must agree."""
    neo = {name: train for name, train in trains.items() if hasattr(train, "t_start")}
    starts = {f"{name}.t_start": train.t_start for name, train in neo.items()}
    if t_start is not None:
        starts["t_start"] = t_start
    elif not neo or any(np.size(train) for name, train in trains.items() if name not in neo):
        starts["the default t_start of plain times"] = 0
    start = _agreed({name: read(name, time, unit) for name, time in starts.items()})

    lengths = {}
    for name, train in neo.items():
        stop = read(f"{name}.t_stop", train.t_stop, unit)
        length = Time(stop.value - start.value, stop.rounding + start.rounding)
        lengths[f"the length of {name}"] = length
    if duration is not None:
        lengths["duration"] = read("duration", duration, unit)
    if not lengths:
        raise TypeError("duration must be given, since the spike trains do not know their own")
    value, rounding = _agreed(lengths)
    # The roundest number that it may stand for: float32(0.7) must hold seven bins of 0.1.
    margin = max(0, rounding - (STRETCH - 1) * positive("duration", value))
    rounded = (float(f"{value:.{digits}e}") for digits in range(17))
    return start, next(x for x in rounded if abs(x - value) <= margin)


def _agreed(times: dict[str, Time]) -> Time:
    """The most precise of several statements of one time."""
    values = {name: finite(name, time.value) for name, time in times.items()}
    best = min(times, key=lambda name: times[name].rounding)
    for name, value in values.items():
        rounding = times[name].rounding + times[best].rounding
        if abs(value - values[best]) > rounding + SAME_TIME * abs(value):
            raise ValueError(
                f"{name} is {value}, but {best} is {values[best]}; leave out what Neo trains know "
                f"themselves, set time_unit, or cut the trains with time_slice. {JOIN_TRIALS}"
            )
    return times[best]
