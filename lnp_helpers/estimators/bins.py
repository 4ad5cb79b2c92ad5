"""Spike counts in the bins [m w, (m + 1) w), from a stream of spikes."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from lnp_helpers.estimators.estimation import Chunk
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


class Binner:
    """Counts of `k` channels in bins, each made of `parts` rows. `cost` is the work per row."""

    def __init__(self, width: float, k: int, start: float, parts: int = 1, cost: int = 0) -> None:
        self.step, self.parts = width / parts, parts
        self.next = first_bin(start, width) * parts
        self.open = np.zeros((parts, k))
        self.max_bins = 1 + 2**19 // (parts * max(k, cost))
        self.bin_spikes = load("estimators/_tallies").bin_spikes

    def completed(self, chunk: Chunk) -> Iterator[Array]:
        """Yield, piece by piece, the counts (rows, k) of the bins that the chunk completes."""
        left = (bin_of(chunk.until, self.step) - self.next) // self.parts
        # The spikes of the open bin are counted with the last piece.
        while left >= 0:
            bins = min(left, self.max_bins)
            rows = bins * self.parts
            counts = np.zeros((rows + self.parts, self.open.shape[1]))
            counts[: self.parts] = self.open
            target = counts if bins == left else counts[:rows]
            grid = STRETCH / self.step, EDGE_TOLERANCE, self.next
            self.bin_spikes(*chunk[:2], 0, -math.inf, math.inf, *grid, target)
            self.open, self.next = counts[rows:], self.next + rows
            if bins:
                yield counts[:rows]
            left = left - bins if bins < left else -1
