"""Estimators that sum over pairs of spikes. Their cost grows with the pairs within `max_lag`."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from lnp_helpers.estimators.bins import EDGE_TOLERANCE, advised_duration, bin_of
from lnp_helpers.estimators.counts import Rate
from lnp_helpers.estimators.estimation import Chunk, Estimator, Sums, Tally
from lnp_helpers.model.windows import window_values
from lnp_helpers.support import Array, positive
from lnp_helpers.support.compiler import load

PAIRS_PER_CALL = 2**23
"""Pairs in one call of a compiled loop."""


class _PairEstimator(Estimator):
    """Keeps the recent spikes, so that pairs across chunks and blocks count too."""

    in_order = True
    max_lag: float
    _reach: float
    _depth: int

    def prepare(self, n: int, edges: Sequence[float]) -> None:
        if self._reach >= max(np.diff(edges)):
            raise ValueError(
                f"max_lag = {self.max_lag:g} is too long for spikes that are unbroken for "
                f"{max(np.diff(edges)):g}; {advised_duration(2 * self._reach, edges)}"
            )
        super().prepare(n, edges)

    def size(self, k: int) -> int:
        return 2 * self._depth * k * k

    @abstractmethod
    def _add_pairs(self, loops: Any, times: Array, channels: Array, at: int, out: Array) -> int:
        """Add some pairs to `out[later, earlier]`, from the spike `at` on; return the next one."""

    def tally(self, k: int, start: float) -> Tally:
        loops, add_rates = load("estimators/_tallies"), Rate().tally(k, start)
        recent = Chunk(np.zeros(0), np.zeros(0, np.uint32), start)

        def add(sums: Sums, chunk: Chunk) -> Iterator[None]:
            nonlocal recent
            yield from add_rates(sums, chunk)
            # A pair cannot reach back beyond the start.
            lags = np.linspace(0, self.max_lag, self._depth)
            sums["exposure"] += np.maximum(chunk.until - np.maximum(recent.until, start + lags), 0)
            if "pairs" not in sums:
                sums["pairs"] = np.zeros((k, k, self._depth))
            times, channels = map(np.concatenate, zip(recent[:2], chunk[:2], strict=True))
            at = len(recent.times)
            while at < len(times):
                at = self._add_pairs(loops, times, channels, at, sums["pairs"])
                yield
            keep = np.searchsorted(times, chunk.until - 1.001 * self._reach - 4 * self.rounding)
            recent = Chunk(times[keep:], channels[keep:], chunk.until)

        return add


class Correlogram(_PairEstimator):
    """Cᵢⱼ(t) = Cov[zᵢ(s + t), zⱼ(s)] without the Dirac delta, shape (lags, k, k), in rate².

    The lags are the multiples of `bin_width` from `-max_lag` to `max_lag`, and each value is the
    mean of C over a bin centred there. A synapse from j to i shows at positive lags of [i, j].

    Parameters
    ----------
    max_lag
        The longest lag, in units of time. It is rounded down to a multiple of `bin_width`.
    bin_width
        The width of a bin of lags.
    neurons, groups
        The k neurons or pooled groups, as for `Rate`.
    """

    def __init__(
        self, max_lag: float, bin_width: float, neurons: Any = None, *, groups: Any = None
    ) -> None:
        super().__init__(neurons, groups=groups)
        self.bin_width = positive("bin_width", bin_width)
        self._depth = bin_of(positive("max_lag", max_lag), self.bin_width) + 1
        if self._depth < 2:
            raise ValueError(f"bin_width = {bin_width} must not exceed max_lag = {max_lag}")
        self.max_lag = (self._depth - 1) * self.bin_width
        self._reach = self.max_lag + self.bin_width / 2

    def axis(self, k: int) -> Array:
        return np.arange(1 - self._depth, self._depth) * self.bin_width

    def _add_pairs(self, loops: Any, times: Array, channels: Array, at: int, out: Array) -> int:
        slack = EDGE_TOLERANCE + min((1e-15 * times[-1] + 2 * self.rounding) / self.bin_width, 0.2)
        return loops.count_pairs(times, channels, at, PAIRS_PER_CALL, self.bin_width, slack, out)

    def finish(self, sums: Sums) -> Array:
        after = (sums["pairs"] / (sums["exposure"] * self.bin_width)).transpose(2, 0, 1)
        before = after.transpose(0, 2, 1)
        rates = sums["spikes"] / sums["time"]
        density = np.concatenate([before[:0:-1], before[:1] + after[:1], after[1:]])
        return density - np.outer(rates, rates)


class PairDrift(_PairEstimator):
    """Σ window(t_post − t_pre) over all pairs of distinct spikes, per unit time, shape (k, k).

    This is the mean drift of each weight [post, pre] under pair-based STDP while the weights stay
    frozen.

    Parameters
    ----------
    window
        A function of the lag. It is sampled at 4096 intervals on each side of zero, where it may
        jump, and is interpolated linearly.
    max_lag
        Pairs further apart than this count nothing.
    neurons, groups
        The k neurons or pooled groups, as for `Rate`.
    """

    _depth = 2

    def __init__(
        self,
        window: Callable[[Array], Any],
        max_lag: float,
        neurons: Any = None,
        *,
        groups: Any = None,
    ) -> None:
        super().__init__(neurons, groups=groups)
        if not callable(window):
            raise TypeError(f"window must be a function of the lag, got {window!r:.80}")
        self.max_lag = self._reach = positive("max_lag", max_lag)
        lags = np.clip(np.arange(4098) / 4096, 1e-15, 1) * self.max_lag
        values = window_values(window, np.concatenate([[0], lags, -lags]))
        self._zero, self._table = float(values[0]), values[1:].reshape(2, -1).T.copy()

    def resolution(self) -> float:
        return self.max_lag / 10

    def _add_pairs(self, loops: Any, times: Array, channels: Array, at: int, out: Array) -> int:
        window = (self.max_lag, 2 * self.rounding, self._table, self._zero)
        return loops.weigh_pairs(times, channels, at, PAIRS_PER_CALL, *window, out)

    def finish(self, sums: Sums) -> Array:
        return (sums["pairs"][:, :, 0] + sums["pairs"][:, :, 1].T) / sums["time"]
