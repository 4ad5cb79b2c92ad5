"""Statistics of spike trains from elsewhere: arrays of times, with or without units, or Neo's."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lnp_helpers.estimators.bins import STRETCH
from lnp_helpers.estimators.correlation_time import CorrelationTime
from lnp_helpers.estimators.estimation import BLOCKS, Chunk, Estimate, Estimator, tally_blocks
from lnp_helpers.model.labels import Label, Labels, checked_labels, in_order, is_frame
from lnp_helpers.support import Array, integer, positive, real_array, require_memory
from lnp_helpers.support.units import in_time_unit, quantities_in, unit_library


def estimate(
    estimator: Estimator,
    spike_trains: Iterable[Any] | Mapping[Any, Any],
    duration: Any = None,
    *,
    time_unit: Any = None,
    blocks: int = BLOCKS,
    labels: Iterable[Label] | None = None,
) -> Estimate:
    """Apply an estimator to recorded spikes.

    Parameters
    ----------
    estimator
        Such as `Rate()` or `CountCovariance([10, 100])`.
    spike_trains
        One per neuron, in a list or in a dict by label: times from 0 to `duration` in any order,
        or Neo spike trains, whose times count from their common `t_start`. Times may carry a unit
        of quantities, pint or Brian2. A spike on the edge of two bins falls in the later one.
    duration
        The length of the recording. Neo trains know their own.
    time_unit
        The unit, such as "ms", of the estimator's times and of the result. Whatever has a unit is
        converted to it. The default is the unit that the trains share; Brian2's times need one.
    blocks
        The number of blocks behind the standard error. If they do not outlast the correlations,
        there is a `ShortRunWarning`.
    labels
        A name for each train, to use in the estimator's `neurons` and `groups`. The default is the
        keys of a dict, or the names of Neo trains if they are distinct.

    Examples
    --------
    >>> from lnp_helpers import Rate
    >>> estimate(Rate(), [[0.5, 1.5, 7.0], []], duration=10).value
    array([0.3, 0. ])
    >>> estimate(Rate(["b"]), {"a": [0.5, 1.5, 7.0], "b": [2.0]}, duration=10).value
    array([0.1])
    """
    if not isinstance(estimator, Estimator):
        raise TypeError(f"estimator must be an estimator such as Rate(), got {estimator!r:.80}")
    trains, labels = _labelled(spike_trains, labels)
    n, blocks = len(trains), integer("blocks", blocks, minimum=2)
    names = [f"spike_trains[{label!r}]" for label in labels or range(n)]
    unit = _unit(trains, time_unit)
    start, duration = _span(names, trains, duration, unit)
    read = [_times(*named, start, duration, unit) for named in zip(names, trains, strict=True)]

    estimator = estimator.bound(n, labels)
    has_index = hasattr(spike_trains, "iloc") and [*dict(spike_trains)] != [*range(n)]
    if estimator.chooses and has_index and labels is None:
        warnings.warn(
            "neurons are taken by position, and not by the index of the Series; give "
            "dict(spike_trains) for the index, or list(spike_trains) to confirm",
            stacklevel=2,
        )
    estimator.prepare(n, [0, duration])
    channels = estimator.channels(n)
    each = 24.0 * estimator.size(int(channels.max()) + 1) + 512 * min(n, 256)  # sums and cells
    require_memory(f"blocks = {blocks}", blocks * each)
    chosen = np.flatnonzero(channels >= 0)
    estimator.rounding = max(read[i][1] for i in chosen)
    if estimator.rounding > estimator.resolution() / 10:
        warnings.warn(
            f"the precision of the spike times is only {estimator.rounding:.2g}, too coarse to "
            f"resolve {estimator.resolution():.3g}; record them as float64, from a start near zero",
            stacklevel=2,
        )
    correlations = CorrelationTime(n, duration, blocks)
    chunks = correlations.watching(_chunks({i: read[i][0] for i in chosen}, duration), 0, duration)
    (sums,) = tally_blocks([estimator], n, chunks, np.linspace(0, duration, blocks + 1).tolist())
    if estimator.stationary:
        correlations.warn()
    return estimator.result(n, sums)


class _Time(NamedTuple):
    """A time or times in the chosen unit, and how far rounding may have moved each."""

    value: Any
    rounding: Any


def _read(name: str, given: Any, unit: Any) -> _Time:
    plain, precision = in_time_unit(name, given, unit)
    value = real_array(name, plain)
    return _Time(value, precision * abs(value))


def _labelled(spike_trains: Any, labels: Any) -> tuple[list[Any], Labels | None]:
    if is_frame(spike_trains) or not hasattr(spike_trains, "__iter__"):
        raise TypeError(
            "spike_trains must be a list or a dict with the times of each neuron, got "
            f"{type(spike_trains).__name__}"
        )
    if not (trains := list(spike_trains)):
        raise ValueError("spike_trains must hold at least one train")
    if hasattr(spike_trains, "t_start") and np.ndim(trains[0]) == 0:
        raise TypeError("spike_trains must be a list of trains; for one neuron, give [train]")
    if isinstance(spike_trains, Mapping):
        if "times" in spike_trains and {"senders", "ids", "neurons", "units"} & {*trains}:
            raise ValueError(
                "spike_trains looks like a list of events, as NEST records them; give the times of "
                "each neuron, as in {i: times[senders == i] for i in neurons}"
            )
        labels = checked_labels("labels", trains if labels is None else labels, len(trains))
        return in_order("spike_trains", spike_trains, labels), labels
    if labels is not None:
        return trains, checked_labels("labels", labels, len(trains))
    if hasattr(spike_trains, "iloc"):  # a Series, whose index may as well be a leftover numbering
        names = [name for name in spike_trains.index if isinstance(name, str)]
    else:  # `Run.to_neo` keeps an integer label in an annotation
        named = [train for train in trains if hasattr(train, "annotations") and train.name]
        names = [(train.annotations or {}).get("lnp_label", str(train.name)) for train in named]
    distinct = len(set(map(str, names))) == len(trains)
    return trains, checked_labels("labels", names, len(trains)) if distinct else None


def _unit(trains: list[Any], time_unit: Any) -> Any:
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


def _span(names: list[str], trains: list[Any], duration: Any, unit: Any) -> tuple[_Time, float]:
    """When the recording starts, and how long it lasts."""
    start = _Time(0.0, 0.0)
    if duration is not None:
        positive("duration", in_time_unit("duration", duration, unit)[0])
        duration = _read("duration", duration, unit)
    if neo := [pair for pair in zip(names, trains, strict=True) if hasattr(pair[1], "t_start")]:
        start, stop = (_shared(attribute, neo, unit) for attribute in ("t_start", "t_stop"))
        if start.value and any(np.size(t) and not hasattr(t, "t_start") for t in trains):
            raise ValueError("only some spike_trains have a t_start; the others need it too")
        recorded = _Time(stop.value - start.value, stop.rounding + start.rounding)
        if duration is not None and not _agree(duration, recorded, 1e-9):
            raise ValueError(
                f"duration = {duration.value} differs from the trains' t_stop − t_start = "
                f"{recorded.value}; leave it out, set time_unit, or cut the trains with time_slice"
            )
        duration = recorded
    if duration is None:
        raise TypeError("duration must be given, since the spike trains do not know their own")
    # The roundest number that it may stand for: float32(0.7) must hold seven bins of 0.1.
    doubt = max(0, duration.rounding - (STRETCH - 1) * duration.value)
    rounded = (float(f"{duration.value:.{digits}e}") for digits in range(17))
    return start, positive("duration", next(x for x in rounded if abs(x - duration.value) <= doubt))


def _shared(attribute: str, neo: list[tuple[str, Any]], unit: Any) -> _Time:
    """The `t_start` or `t_stop` of all trains, as the most precise of them has it."""
    for name, train in neo:
        if getattr(train, attribute, None) is None:
            raise ValueError(
                f"{name} has lost its {attribute}, as the result of arithmetic such as np.diff "
                "does; if it holds spike times, make a new SpikeTrain of them"
            )
    times = [_read(f"{name}.{attribute}", getattr(train, attribute), unit) for name, train in neo]
    best = min(times, key=lambda time: time.rounding)
    for (name, _), time in zip(neo, times, strict=True):
        if not _agree(time, best, 1e-12):
            raise ValueError(
                f"spike_trains must share one {attribute}, but {name} has {time.value} and "
                f"another {best.value}"
            )
    return best


def _agree(a: _Time, b: _Time, relative: float) -> bool:
    return bool(abs(a.value - b.value) <= a.rounding + b.rounding + relative * abs(b.value))


def _times(name: str, train: Any, start: _Time, duration: float, unit: Any) -> tuple[Array, float]:
    """The times since the start, and the most that rounding may have moved one.

    Each is the latest time that it may stand for, so that a spike on an edge is never before it.
    """
    given = _read(name, train, unit)
    if given.value.ndim != 1:
        raise ValueError(f"{name} must be a list of times, got shape {given.value.shape}")
    if np.count_nonzero(given.value == 0) > 2:
        warnings.warn(
            "a train has several spikes at time 0; each entry is read as the time of a spike, so "
            "leave out any padding, and turn a raster or counts in bins into times",
            stacklevel=1,
        )
    times, doubt = given.value - start.value, given.rounding + start.rounding
    outside = given.value[(times < -doubt) | (times > duration * STRETCH + doubt + start.rounding)]
    if outside.size:
        span = f"t_start = {start.value} to t_stop = " if hasattr(train, "t_start") else "0 to "
        span += f"{start.value + duration}" if hasattr(train, "t_start") else f"{duration = }"
        raise ValueError(f"{name} has a spike at {outside[0]}, outside {span}")
    doubt = np.maximum(doubt - (STRETCH - 1) * times, 0)  # the bins allow for that much themselves
    # A spike at the very end counts in the rate; it is on an edge, and so in no whole bin.
    return np.clip(times + doubt, 0, np.nextafter(duration, 0)), float(doubt.max(initial=0))


def _chunks(trains: dict[Any, Array], duration: float, size: int = 2**18) -> Iterator[Chunk]:
    times = np.concatenate(list(trains.values()))
    senders = np.repeat(np.array(list(trains), np.uint32), [len(t) for t in trains.values()])
    order = np.argsort(times, kind="stable")
    times, senders = times[order], senders[order]
    for first in range(0, len(times) + 1, size):
        last = first + size
        until = times[last] if last < len(times) else duration
        yield Chunk(times[first:last], senders[first:last], float(until))
