"""How long the spikes stay correlated, to tell whether blocks and bins outlast that."""

import math
import warnings
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.special import ndtr, pdtrc

from lnp_helpers.estimators.bins import round_up
from lnp_helpers.estimators.estimation import BLOCKS, Chunk
from lnp_helpers.support import Array
from lnp_helpers.support.compiler import load

WINDOW_FRACTION = 0.15
"""A window's count variance is too low by about the correlation time over the window's length."""

FALSE_ALARMS = 0.01
"""The level of each test for a correlation, shared among all neurons and widths of cells."""

BURST_SIZE, FEWEST_BURSTS = 10, 20
"""A run is too short if its bursts hold over BURST_SIZE spikes and number under FEWEST_BURSTS."""

FEWEST_BLOCKS = 10
"""With fewer blocks, as for a raster, the standard errors are rough anyway, and bursts pass."""

ADVISED_BLOCK, ADVISED_BIN = 60, 20
"""In correlation times. By the rule above, such windows miss about 2 % and 5 % of a variance."""


class ShortRunWarning(UserWarning):
    """The blocks behind the standard errors, or the bins, do not outlast the correlations."""


class CorrelationTime:
    """Counts the spikes of `n` neurons in cells of time, and correlates neighbouring cells.

    Cells of 1/16 of a block cover the whole duration, and cells of 1/8 of `bin_width`, if there is
    one, cover its beginning. Beyond 256 neurons, neighbours are pooled.
    """

    def __init__(self, n: int, duration: float, blocks: int, bin_width: float = math.inf) -> None:
        self.duration, self.block, self.bin_width = duration, duration / blocks, bin_width
        self.blocks = blocks
        self.grids = [(self.block / 16, 16 * blocks)]
        if bin_width < self.block / 2:
            self.grids.append((bin_width / 8, min(1024, int(8 * duration / bin_width))))
        self.shift = max(0, (n - 1).bit_length() - 8)
        self.channels = ((n - 1) >> self.shift) + 1
        self.pieces: list[list[tuple[int, Array]]] = [[] for _ in self.grids]

    def counting(self, chunks: Iterable[Chunk], start: float, stop: float) -> Iterator[Chunk]:
        """Pass the chunks on, and count their spikes from `start` to `stop`. Threads may share."""
        bin_spikes, tables = load("estimators/_tallies").bin_spikes, []
        for (width, cells), pieces in zip(self.grids, self.pieces, strict=True):
            first, last = int(start / width), min(math.ceil(stop / width), cells)
            if first < last:
                pieces.append((first, counts := np.zeros((last - first, self.channels), np.int64)))
                span = float(start), min(float(stop), last * width)
                tables.append((*span, 1 / width, 0.0, first, counts))
        for chunk in chunks:
            for table in tables:
                bin_spikes(chunk.times, chunk.senders, self.shift, *table)
            tables = [table for table in tables if table[1] > chunk.until]
            yield chunk

    def _scales(self) -> Iterator[tuple[float, Array]]:
        """Each width of cells, doubling, and the counts; the last column is all neurons'."""
        for (width, cells), pieces in zip(self.grids, self.pieces, strict=True):
            counts = np.zeros((cells, self.channels))
            for first, piece in pieces:
                counts[first : first + len(piece)] += piece
            if self.channels > 1:
                counts = np.column_stack([counts, counts.sum(axis=1)])
            while len(counts) >= 16:
                yield width, counts
                width, counts = 2 * width, counts[:-1:2] + counts[1::2]

    def warn(self) -> None:
        """Warn the caller's caller if the run or its bins are too short, and say what would do."""
        scales = list(self._scales())
        level = FALSE_ALARMS / sum(counts.shape[1] for _, counts in scales)
        time = max(width * _decay_time(counts, level) for width, counts in scales)
        # For spikes in independent bursts, the Fano factor is the size of a burst.
        total = scales[0][1][:, -1].reshape(-1, 4).sum(axis=1)
        size = total.var() / total.mean() if total.any() else 0
        lasting = f"the spikes stay correlated for a time of {time:.2g} or more, so"
        faults, duration, bins = [], max(self.duration, ADVISED_BLOCK * BLOCKS * time), ""
        has_few_bursts = size > BURST_SIZE and total.sum() < FEWEST_BURSTS * size
        if time > WINDOW_FRACTION * self.block:
            faults.append(f"{lasting} blocks of {self.block:.4g} give standard errors too small")
        elif has_few_bursts and self.blocks >= FEWEST_BLOCKS:
            faults.append("most spikes come in a few bursts, too few for a standard error")
            duration = max(duration, 10 * FEWEST_BURSTS * size / total.sum() * self.duration)
        if time > WINDOW_FRACTION * self.bin_width:
            bins = f" and, in the call of simulate, bin_width = {round_up(ADVISED_BIN * time):g}"
            lead = "and" if faults and faults[0].startswith(lasting) else lasting
            faults.append(f"{lead} bins of {self.bin_width:g} miss a part of the covariance")
        if faults:
            advice = f"Take at least duration = {round_up(duration):g}{bins}"
            warnings.warn(f"{'; '.join(faults)}. {advice}", ShortRunWarning, stacklevel=3)


def _decay_time(counts: Array, level: float) -> float:
    """The τ, in cells, of the C(t) ∝ exp(−t/τ) that correlates neighbouring counts as strongly.

    Only columns count whose correlation is less likely than `level` for independent cells, by one
    of two tests that hold for rare spikes too: of the products of neighbours against their own
    scatter, or, with more power for a few bursts, of how often two high counts are neighbours.
    """
    x = counts - counts.mean(axis=0)
    roots = np.sqrt(counts) - np.sqrt(counts).mean(axis=0)
    products = roots[1:] * roots[:-1]
    smooth = ndtr(-products.sum(axis=0) / (np.sqrt((products**2).sum(axis=0)) + 1e-9))
    high, neighbours = (x > 0).sum(axis=0), ((x[1:] > 0) & (x[:-1] > 0)).sum(axis=0)
    bursts = np.where(neighbours, pdtrc(neighbours - 1, high * (high - 1) / len(x)), 1)
    x = x[:, (np.minimum(smooth, bursts) < level) & (high > 0)]
    correlation = ((x[1:] * x[:-1]).sum(axis=0) / (x**2).sum(axis=0)).max(initial=0)
    tau = np.geomspace(1e-2, len(counts), 200)
    expected = np.expm1(-1 / tau) ** 2 / (2 * (1 / tau + np.expm1(-1 / tau)))
    return float(np.interp(correlation, expected, tau, left=0))
