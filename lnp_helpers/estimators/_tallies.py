"""The estimators' loops over spikes."""

from typing import Any

import numpy as np
from numba import njit
from numba import uint64 as index

compiled = njit(nogil=True, error_model="numpy")


@compiled
def select(times: Any, senders: Any, channel: Any, in_order: bool) -> tuple[Any, Any]:
    """The spikes of neurons that have a channel, and their channels.

    If asked, they are put in order of time by insertion: only those of one step can be out of it.
    """
    kept_times, channels = np.empty_like(times), np.empty_like(senders)
    count = 0
    for k in range(len(times)):
        if channel[senders[k]] >= 0:
            at = count
            while in_order and at and kept_times[at - 1] > times[k]:
                kept_times[at], channels[at] = kept_times[at - 1], channels[at - 1]
                at -= 1
            kept_times[at], channels[at] = times[k], channel[senders[k]]
            count += 1
    return kept_times[:count], channels[:count]


@compiled
def count_spikes(channels: Any, size: int) -> Any:
    """The number of spikes in each channel."""
    counts = np.zeros(size, np.int64)
    for k in range(index(len(channels))):
        counts[channels[k]] += 1
    return counts


@compiled
def bin_spikes(
    times: Any,
    channels: Any,
    shift: int,
    start: float,
    stop: float,
    scale: float,
    slack: float,
    first: int,
    out: Any,
) -> None:
    """Count the spikes from `start` to `stop` in `out[bin - first, channel >> shift]`, if any."""
    for k in range(index(len(times))):
        row = index(np.int64(times[k] * scale + slack) - first)
        if start <= times[k] < stop and row < index(len(out)):
            out[row, index(channels[k]) >> index(shift)] += 1


@compiled
def count_pairs(
    times: Any, channels: Any, at: int, budget: int, width: float, slack: float, out: Any
) -> int:
    """Count pairs in `out[later, earlier, round(lag / width)]`, half each side of an edge.

    Starts at the later spike `at`, stops after about `budget` pairs, and returns where to go on.
    """
    scale, bins = 1 / width, out.shape[2]
    while at < len(times) and budget > 0:
        i, earlier = channels[at], at - 1
        while earlier >= 0:
            position = (times[at] - times[index(earlier)]) * scale + 0.5 + slack
            if position >= bins + 2 * slack:
                break
            j, m = channels[index(earlier)], np.int64(position)
            if position - m < 2 * slack:
                out[i, j, m - 1] += 0.5
                if m < bins:
                    out[i, j, m] += 0.5
            else:
                out[i, j, index(m)] += 1
            earlier -= 1
        budget -= at - earlier
        at += 1
    return at


@compiled
def weigh_pairs(
    times: Any,
    channels: Any,
    at: int,
    budget: int,
    reach: float,
    slack: float,
    table: Any,
    zero: float,
    out: Any,
) -> int:
    """Add to `out[later, earlier]` the window at plus and minus the lag, interpolated in `table`.

    `zero` is the window of simultaneous spikes, and lags up to `reach` + `slack` count.
    `at` and `budget` are as in `count_pairs`.
    """
    cells = len(table) - 2
    scale = cells / reach
    while at < len(times) and budget > 0:
        i, earlier = channels[at], at - 1
        while earlier >= 0:
            position = (times[at] - times[index(earlier)]) * scale
            if position > cells + 1e-6 + slack * scale:
                break
            position = min(position, cells)
            j, m = channels[index(earlier)], index(np.int64(position))
            part, following = position - np.int64(m), m + index(1)
            after = table[m, 0] + part * (table[following, 0] - table[m, 0])
            before = table[m, 1] + part * (table[following, 1] - table[m, 1])
            out[i, j, 0] += after if position else zero
            out[i, j, 1] += before if position else zero
            earlier -= 1
        budget -= at - earlier
        at += 1
    return at
