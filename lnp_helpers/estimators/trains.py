"""Statistics of spike trains from elsewhere: arrays of times, with or without units, or Neo's."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from lnp_helpers.estimators.bins import STRETCH
from lnp_helpers.estimators.correlation_time import CorrelationTime
from lnp_helpers.estimators.estimation import BLOCKS, Chunk, Estimate, Estimator, tally_blocks
from lnp_helpers.estimators.senders import FORMS, by_sender, by_train, is_vector, refuse_table
from lnp_helpers.estimators.times import Time, common_unit, read, span
from lnp_helpers.estimators.trials import JOIN_TRIALS, cut_trials
from lnp_helpers.model.labels import Label
from lnp_helpers.support import Array, integer, require_memory

LEAST_FILL, CHANCE = 0.75, 1e-4
"""Spikes that span less of the duration are reported, unless random times could do so by chance."""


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
        pint or Brian2. A two-dimensional array is refused.
        A spike on the edge of two bins falls in the later one.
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
        The neuron that fired each spike. The labels are the distinct senders in ascending order,
        and an integer in `neurons`, `groups` or `triples` is always such an id.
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
    blocks = integer("blocks", blocks, minimum=2)
    if senders is None:
        listed, known = by_train(spike_trains, labels)
        n = len(listed)
        trains = {f"spike_trains[{known[i] if known else i!r}]": listed[i] for i in range(n)}
    else:
        fired, known = by_sender(spike_trains, senders, labels)
        trains, n = {"spike_trains": spike_trains}, len(known)
    unit = common_unit(trains.values(), time_unit)
    start, duration = span(trains, t_start, duration, unit)
    given = {name: _train(name, train, unit) for name, train in trains.items()}
    if senders is None:
        if not any(hasattr(train, "t_start") for train in listed):
            refuse_table([train.value for train in given.values()])
        fired = np.repeat(np.arange(n), [len(train.value) for train in given.values()])
    shifted = [_since_start(name, train, start, duration) for name, train in given.items()]
    times, rounding = map(np.concatenate, zip(*shifted, strict=True))

    estimator = estimator.bound(n, known, by_id=senders is not None)
    onsets = None if trials is None else _onsets(trials, estimator.period, start, duration, unit)
    excused = duration - np.ptp(onsets.value) if onsets else estimator.period or 0
    is_filled = _warn_unless_filled(times, start.value, duration, excused)
    chosen = np.flatnonzero(estimator.channels(n)[fired] >= 0)
    estimator.rounding = float(rounding[chosen].max(initial=0))
    chosen = chosen[np.argsort(times[chosen], kind="stable")]
    times, fired = times[chosen], fired.astype(np.uint32)[chosen]
    if onsets and estimator.period:
        kept, times = cut_trials(times, onsets.value, estimator.period, estimator.resolution())
        fired, estimator.rounding = fired[kept], max(estimator.rounding, onsets.rounding.max())
        duration, blocks = len(onsets.value) * estimator.period, min(blocks, len(onsets.value))
    estimator.prepare(n, [0, duration])
    if estimator.rounding > estimator.resolution() / 10:
        raise ValueError(
            f"the precision of the times is only {estimator.rounding:.2g}, too coarse to resolve "
            f"{estimator.resolution():.3g}; record them as float64, from a start near zero"
        )
    each = 24.0 * estimator.size(estimator.channel_count(n)) + 512 * min(n, 256)  # sums and cells
    require_memory(f"blocks = {blocks}", blocks * each)
    correlations = CorrelationTime(n, duration, blocks)
    chunks = correlations.counting(_chunks(times, fired, duration), 0, duration)
    (sums,) = tally_blocks([estimator], n, chunks, np.linspace(0, duration, blocks + 1).tolist())
    if estimator.period is None and is_filled:
        correlations.warn()
    return estimator.result(n, sums)


def _train(name: str, train: Any, unit: float | None) -> Time:
    given = read(name, train, unit)
    if not is_vector(given.value):
        raise ValueError(f"{name} must be a list of times, got shape {given.value.shape}. {FORMS}")
    return Time(*map(np.ravel, given))


def _since_start(name: str, given: Time, start: Time, duration: float) -> Time:
    """Each time is the latest that it may stand for, so a spike on an edge is never before it."""
    times, margin = given.value - start.value, given.rounding + start.rounding
    latest = duration * STRETCH + margin + start.rounding
    outside = given.value[(times < -margin) | (times > latest)]
    if outside.size:
        raise ValueError(
            f"{name} has a spike at {outside[0]}, outside t_start = {start.value} to "
            f"t_start + duration = {start.value + duration}"
        )
    # The bins allow for part of the margin themselves.
    margin = np.maximum(margin - (STRETCH - 1) * times, 0)
    # A spike at the very end counts in the rate; it is on an edge, and so in no whole bin.
    return Time(np.clip(times + margin, 0, np.nextafter(duration, 0)), margin)


def _warn_unless_filled(times: Array, start: float, duration: float, excused: float) -> bool:
    """Whether the spikes span the recording, but for the time `excused` in and around trials."""
    if (count := len(np.unique(times[:1000]))) < 2:
        return True
    fill = (np.ptp(times) + excused) / duration
    if fill > LEAST_FILL or count * fill ** (count - 1) > CHANCE:
        return True
    warnings.warn(
        f"the spikes lie between {start + times.min():.6g} and {start + times.max():.6g}, and fill "
        f"only {100 * np.ptp(times) / duration:.2g} % of duration = {duration:g}; are the times "
        f"and the duration in the same unit, and did the recording begin at t_start = {start:g}?",
        stacklevel=3,
    )
    return False


def _onsets(trials: Any, period: float | None, start: Time, duration: float, unit: Any) -> Time:
    """The onsets since the start, ascending. Each is the earliest time that it may stand for."""
    if period is None:
        raise ValueError(
            "trials= needs an estimator with a period: TrialAverage, or FanoFactor, "
            "CountCovariance or CountCorrelation with period="
        )
    if not np.iterable(trials) or any(map(np.iterable, trials)):
        raise TypeError(f"trials must be a list with the onset of each trial. {JOIN_TRIALS}")
    given = read("trials", trials, unit)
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
    return Time(onsets - margin, margin)


def _chunks(times: Array, senders: Array, duration: float, size: int = 2**18) -> Iterator[Chunk]:
    for first in range(0, len(times) + 1, size):
        last = first + size
        until = times[last] if last < len(times) else duration
        yield Chunk(times[first:last], senders[first:last], float(until))
