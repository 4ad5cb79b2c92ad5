"""Statistics of spike trains from elsewhere: arrays of times, with or without units, or Neo's."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lnp_helpers.estimators.bins import STRETCH
from lnp_helpers.estimators.clock import warn_of_clock
from lnp_helpers.estimators.correlation_time import CorrelationTime
from lnp_helpers.estimators.estimation import BLOCKS, Chunk, Estimate, Estimator, tally_blocks
from lnp_helpers.estimators.senders import by_sender, by_train, is_vector, looks_like_events
from lnp_helpers.estimators.trials import JOIN_TRIALS, cut_trials
from lnp_helpers.model.labels import Label, is_running
from lnp_helpers.support import Array, finite, integer, positive, real_array, require_memory
from lnp_helpers.support.units import in_time_unit, quantities_in, unit_library

SAME_TIME, SAME_IN_ALL_TRAINS = 1e-9, 1e-12
"""Relative tolerances beside the times' own rounding: between an argument and what the trains say,
where the argument may have been typed, and among the trains, which differ at most in their unit."""


def estimate(
    estimator: Estimator,
    spike_trains: Iterable[Any] | Mapping[Any, Any],
    duration: Any = None,
    *,
    time_unit: Any = None,
    blocks: int = BLOCKS,
    labels: Iterable[Label] | None = None,
    senders: Any = None,
    t_start: Any = None,
    trials: Any = None,
) -> Estimate:
    """Apply an estimator to recorded spikes.

    Parameters
    ----------
    estimator
        Such as `Rate()` or `CountCovariance([10, 100])`.
    spike_trains
        One per neuron, in a list or in a dict by label: times in any order, or Neo spike trains.
        With `senders`, one array of the times of all spikes. Times may carry a unit of quantities,
        pint or Brian2. A spike on the edge of two bins falls in the later one.
    duration, t_start
        The length of the recording, and its start, by default 0. Neo trains know their own.
    time_unit
        The unit, such as "ms", of the estimator's times and of the result. Whatever has a unit is
        converted to it. The default is the unit that the trains share; Brian2's times need one.
    blocks
        The number of blocks behind the standard error. If they do not outlast the correlations,
        there is a `ShortRunWarning`.
    labels
        A name for each train, to use in the estimator's `neurons` and `groups`. The default is the
        keys of a dict, or the names of Neo trains if they are distinct. With `senders`, all
        neurons in the order you want, silent ones included.
    senders
        The neuron that fired each spike. The labels are the distinct senders in ascending order.
    trials
        The onsets of two or more trials, on the clock of the spikes, for an estimator with a
        `period`. Each trial lasts one period, and spikes between trials are ignored.

    Examples
    --------
    >>> from lnp_helpers import Rate
    >>> estimate(Rate(), [[0.5, 1.5, 7.0], []], duration=10).value
    array([0.3, 0. ])
    >>> estimate(Rate(["b"]), [0.5, 1.5, 7.0], duration=10, senders=["a", "b", "a"]).value
    array([0.1])
    """
    if not isinstance(estimator, Estimator):
        raise TypeError(f"estimator must be an estimator such as Rate(), got {estimator!r:.80}")
    blocks, is_suspect = integer("blocks", blocks, minimum=2), False
    if senders is None:
        trains, known = by_train(spike_trains, labels)
        n, is_suspect = len(trains), labels is None and looks_like_events(trains)
        names = [f"spike_trains[{label!r}]" for label in known or range(n)]
    else:
        fired, known = by_sender(spike_trains, senders, labels)
        trains, names, n = [spike_trains], ["spike_trains"], len(known)
    if is_suspect:
        warnings.warn(
            f"spike_trains is read as the trains of {n} neurons, but looks like times beside their "
            "senders; if so, give the times alone and senders=, and if not, give labels=",
            stacklevel=2,
        )
    unit = _unit(trains, time_unit)
    start, duration = _span(names, trains, t_start, duration, unit)
    read = [_times(*named, start, duration, unit) for named in zip(names, trains, strict=True)]
    times, rounding, is_zero = map(np.concatenate, zip(*read, strict=True))
    if senders is None:
        fired = np.repeat(np.arange(n), [len(train[0]) for train in read])
    if np.bincount(fired[is_zero]).max(initial=0) > 2:
        warnings.warn(
            "a train has several spikes at time 0; each entry is read as the time of a spike, so "
            "leave out any padding, and turn a raster or counts in bins into times",
            stacklevel=2,
        )

    estimator = estimator.bound(n, known)
    is_unlabelled_series = hasattr(spike_trains, "iloc") and not known
    if estimator.chooses and is_unlabelled_series and not is_running([*dict(spike_trains)]):
        warnings.warn(
            "neurons are taken by position, and not by the index of the Series; give "
            "dict(spike_trains) for the index, or list(spike_trains) to confirm",
            stacklevel=2,
        )
    if trials is not None:
        if estimator.period is None:
            raise ValueError(
                "trials= needs an estimator with a period: TrialAverage, or FanoFactor, "
                "CountCovariance or CountCorrelation with period="
            )
        onsets = _onsets(trials, estimator.period, start, duration, unit)
        kept, times = cut_trials(times, onsets, estimator.period, estimator.resolution())
        fired, rounding = fired[kept], rounding[kept]
        duration, blocks = len(onsets) * estimator.period, min(blocks, len(onsets))
    estimator.prepare(n, [0, duration])
    channels = estimator.channels(n)
    each = 24.0 * estimator.size(int(channels.max()) + 1) + 512 * min(n, 256)  # sums and cells
    require_memory(f"blocks = {blocks}", blocks * each)
    chosen = np.flatnonzero(channels[fired] >= 0)
    chosen = chosen[np.argsort(times[chosen], kind="stable")]
    times, fired = times[chosen], fired[chosen].astype(np.uint32)
    estimator.rounding = float(rounding[chosen].max(initial=0))
    if estimator.rounding > estimator.resolution() / 10:
        warnings.warn(
            f"the precision of the spike times is only {estimator.rounding:.2g}, too coarse to "
            f"resolve {estimator.resolution():.3g}; record them as float64, from a start near zero",
            stacklevel=2,
        )
    warn_of_clock(estimator, times, channels[fired], duration)
    correlations = CorrelationTime(n, duration, blocks)
    chunks = correlations.counting(_chunks(times, fired, duration), 0, duration)
    (sums,) = tally_blocks([estimator], n, chunks, np.linspace(0, duration, blocks + 1).tolist())
    if estimator.period is None and not is_suspect:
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


def _span(
    names: list[str], trains: list[Any], t_start: Any, duration: Any, unit: Any
) -> tuple[_Time, float]:
    """When the recording starts, and how long it lasts."""
    start = given = _Time(0.0, 0.0)
    if t_start is not None:
        finite("t_start", in_time_unit("t_start", t_start, unit)[0])
        start = given = _read("t_start", t_start, unit)
    if duration is not None:
        positive("duration", in_time_unit("duration", duration, unit)[0])
        duration = _read("duration", duration, unit)
    if neo := [pair for pair in zip(names, trains, strict=True) if hasattr(pair[1], "t_start")]:
        start, stop = (_shared(attribute, neo, unit) for attribute in ("t_start", "t_stop"))
        if t_start is not None and not _agree(given, start, SAME_TIME):
            raise ValueError(f"t_start = {given.value} differs from the trains', {start.value}")
        has_plain_trains = any(np.size(t) and not hasattr(t, "t_start") for t in trains)
        if t_start is None and start.value and has_plain_trains:
            raise ValueError("only some spike_trains have a t_start; the others need it too")
        recorded = _Time(stop.value - start.value, stop.rounding + start.rounding)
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
        if not _agree(time, best, SAME_IN_ALL_TRAINS):
            raise ValueError(
                f"spike_trains must share one {attribute}, but {name} has {time.value} and "
                f"another {best.value}"
            )
    return best


def _agree(a: _Time, b: _Time, relative: float) -> bool:
    return bool(abs(a.value - b.value) <= a.rounding + b.rounding + relative * abs(b.value))


def _times(name: str, train: Any, start: _Time, duration: float, unit: Any) -> tuple[Array, ...]:
    """The times since the start, how far rounding may have moved each, and which were given as 0.

    Each is the latest time that it may stand for, so that a spike on an edge is never before it.
    """
    given = _read(name, train, unit)
    if not is_vector(given.value):
        raise ValueError(
            f"{name} must be a list of times, got shape {given.value.shape}; one array of all "
            "spikes needs senders="
        )
    given = _Time(*map(np.ravel, given))
    times, margin = given.value - start.value, given.rounding + start.rounding
    latest = duration * STRETCH + margin + start.rounding
    outside = given.value[(times < -margin) | (times > latest)]
    if outside.size:
        span = f"t_start = {start.value} to t_stop = {start.value + duration}"
        span = span if start.value or hasattr(train, "t_start") else f"0 to {duration = }"
        raise ValueError(f"{name} has a spike at {outside[0]}, outside {span}")
    # The bins allow for part of the margin themselves.
    margin = np.maximum(margin - (STRETCH - 1) * times, 0)
    # A spike at the very end counts in the rate; it is on an edge, and so in no whole bin.
    return np.clip(times + margin, 0, np.nextafter(duration, 0)), margin, given.value == 0


def _onsets(trials: Any, period: float, start: _Time, duration: float, unit: Any) -> Array:
    """The onsets since the start, ascending. Each is the earliest time that it may stand for."""
    if not np.iterable(trials) or any(map(np.iterable, trials)):
        raise TypeError(f"trials must be a list with the onset of each trial. {JOIN_TRIALS}")
    given = _read("trials", trials, unit)
    if len(given.value) < 2:
        raise ValueError(f"trials must hold at least two onsets, got {len(given.value)}")
    order = np.argsort(given.value)
    named, onsets = given.value[order], given.value[order] - start.value
    margin = given.rounding[order] + start.rounding
    slack = 2 * margin + (STRETCH - 1) * (abs(onsets) + period)
    if (outside := (onsets < -slack) | (onsets + period > duration + slack)).any():
        raise ValueError(
            f"the trial of period = {period} from {named[outside][0]} leaves the recording, which "
            f"runs from {start.value} to {start.value + duration}; leave that onset out of trials"
        )
    if (overlaps := np.flatnonzero(np.diff(onsets) < period - slack[1:] - slack[:-1])).size:
        first, second = named[overlaps[0] : overlaps[0] + 2]
        raise ValueError(
            f"the trials from {first} and {second} overlap, since each lasts period = {period}; "
            "are trials and period in the same unit?"
        )
    return onsets - margin


def _chunks(times: Array, senders: Array, duration: float, size: int = 2**18) -> Iterator[Chunk]:
    for first in range(0, len(times) + 1, size):
        last = first + size
        until = times[last] if last < len(times) else duration
        yield Chunk(times[first:last], senders[first:last], float(until))
