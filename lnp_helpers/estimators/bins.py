"""Spike counts in the bins [m w, (m + 1) w), from a stream of spikes."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from lnp_helpers.estimators.estimation import Chunk, Sums, Tally
from lnp_helpers.support import Array
from lnp_helpers.support.compiler import load

# A time that rounding left just below an edge, as it does with samples / 30000, is on the edge.
EDGE_TOLERANCE = 1e-8  # in bins
STRETCH = 1 + 1e-14  # a factor on the time, which covers some fifty roundings of float64

MAX_BINS = 1e12  # beyond this, STRETCH alone moves a time by a hundredth of a bin


def bin_of(time: float, width: float) -> int:
    """The bin that holds `time`. An edge belongs to the later bin."""
    return math.floor(time * (STRETCH / width) + EDGE_TOLERANCE)


def first_bin(time: float, width: float) -> int:
    """The first bin that starts at `time` or later."""
    return math.ceil(time / (STRETCH * width) - EDGE_TOLERANCE)


def whole_bins(edges: Sequence[float], width: float) -> list[int]:
    """The number of bins that lie wholly in each stretch between `edges`."""
    return [max(0, bin_of(b, width) - first_bin(a, width)) for a, b in pairwise(edges)]


def require_bins(name: str, width: float, edges: Sequence[float], least: int) -> None:
    """Raise a ValueError unless the stretches between `edges` hold `least` to `MAX_BINS` bins."""
    if edges[-1] > MAX_BINS * width:
        raise ValueError(
            f"{name} = {width:g} is too short: the duration {edges[-1]:g} may hold at most "
            f"{MAX_BINS:g} bins; are both in the same unit?"
        )
    if sum(whole_bins(edges, width)) < least:
        raise ValueError(
            f"{name} = {width:g} is too long for the duration {edges[-1]:g}, which must hold at "
            f"least {least} whole bin{'s' * (least > 1)}; {advised_duration(least * width, edges)}"
        )


def advised_duration(least: float, edges: Sequence[float]) -> str:
    """The advice for a statistic that needs the time `least`. Its standard error needs it twice."""
    unbroken = ", with segments=1 in simulate," if len(edges) > 2 else ""
    return f"duration = {round_up(2 * least):g}{unbroken} would do"


def round_up(number: float) -> float:
    """The next number with one significant digit."""
    step = 10.0 ** math.floor(math.log10(number))
    return math.ceil(number / step) * step


def binning(
    add: Callable[[Sums, Array], None],
    width: float,
    k: int,
    start: float,
    parts: int = 1,
    cost: int = 0,
) -> Tally:
    """A tally that hands `add` the counts of completed bins in pieces, shape (bins, parts, k).

    Each bin is divided into equal `parts`. `cost` is the work of `add` for each part.
    """
    bin_spikes, step = load("estimators/_tallies").bin_spikes, width / parts
    first, open_bin = first_bin(start, width), np.zeros((parts, k))
    most = 1 + 2**19 // (parts * max(k, cost))

    def tally(sums: Sums, chunk: Chunk) -> Iterator[None]:
        nonlocal first, open_bin
        last = bin_of(chunk.until, step) // parts
        while first <= last:
            stop = min(first + most, last)
            counts = np.zeros((stop - first + 1, parts, k))
            counts[0] = open_bin
            # The spikes of the bin that stays open are counted with the last piece.
            rows = (counts if stop == last else counts[:-1]).reshape(-1, k)
            grid = STRETCH / step, EDGE_TOLERANCE, first * parts
            bin_spikes(chunk.times, chunk.senders, 0, -math.inf, math.inf, *grid, rows)
            if stop > first:
                add(sums, counts[:-1])
                yield
            first, open_bin = stop, counts[-1]
            if first == last:
                return

    return tally
