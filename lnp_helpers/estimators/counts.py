"""Estimators of rates and of the cumulants of spike counts. Their sums are exact integers."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.estimators import moments
from lnp_helpers.estimators.bins import binning, require_bins
from lnp_helpers.estimators.estimation import Chunk, Estimator, Sums, Tally, neuron_list, numbers
from lnp_helpers.estimators.trials import bins_per_trial, require_trials
from lnp_helpers.model.labels import Labels, indices
from lnp_helpers.support import Array, positive
from lnp_helpers.support.compiler import load


class Rate(Estimator):
    """Spikes per unit time, shape (k,).

    Parameters
    ----------
    neurons
        The k neurons to include, by index or label; by default all.
    groups
        Instead of `neurons`: k lists of neurons, or a dict of them by name, which do not overlap.
        The spikes of each are pooled.
    """

    def size(self, k: int) -> int:
        return k

    def tally(self, k: int, start: float) -> Tally:
        count_spikes = load("estimators/_tallies").count_spikes

        def add(sums: Sums, chunk: Chunk) -> Iterator[None]:
            nonlocal start
            sums["spikes"] += count_spikes(chunk.senders, k)
            sums["time"] += chunk.until - start
            start = chunk.until
            yield

        return add

    def finish(self, sums: Sums) -> Array:
        return sums["spikes"] / sums["time"]


class TrialAverage(Estimator):
    """The rate against the time since a trial began, shape (bins, k): a peristimulus histogram.

    Trials begin at 0, `period`, 2 `period`, …, or at the `trials` of `estimate`. The axis holds the
    centres of the bins.

    Parameters
    ----------
    period
        The length of a trial, in units of time.
    bin_width
        The width of a bin, which must divide `period`.
    neurons, groups
        The k neurons or pooled groups, as for `Rate`.
    """

    period: float

    def __init__(
        self, period: float, bin_width: float, neurons: Any = None, *, groups: Any = None
    ) -> None:
        super().__init__(neurons, groups=groups)
        self.period, self.bin_width = positive("period", period), positive("bin_width", bin_width)
        self._bins = bins_per_trial(self.period, self.bin_width)

    def prepare(self, n: int, edges: Sequence[float]) -> None:
        require_bins("period", self.period, edges, 1)
        require_bins("bin_width", self.bin_width, edges, 1)
        super().prepare(n, edges)

    def axis(self, k: int) -> Array:
        return (np.arange(self._bins) + 0.5) * self.bin_width

    def size(self, k: int) -> int:
        return self._bins * k

    def tally(self, k: int, start: float) -> Tally:
        def add(sums: Sums, counts: Array) -> None:
            sums["trials"] += len(counts)
            sums["spikes"] += counts.sum(axis=0)

        return binning(add, self.period, k, start, parts=self._bins)

    def finish(self, sums: Sums) -> Array:
        return sums["spikes"] / (sums["trials"] * self.bin_width)


class CountCovariance(Estimator):
    """Cov[Nᵢ, Nⱼ] / w for the spike counts N in bins of each width w, shape (widths, k, k).

    The estimate is the unbiased sample covariance over all whole bins; its unit is a rate.

    Parameters
    ----------
    bin_widths
        One width or several, in units of time.
    neurons, groups
        The k neurons or pooled groups, as for `Rate`.
    period
        The length of a trial, which the one width must divide. The covariance is then taken across
        trials, for each bin of the trial, and so leaves out what a stimulus does alike in all of
        them. The shape is (bins, k, k), and trials and axis are those of `TrialAverage`.
    """

    def __init__(
        self,
        bin_widths: ArrayLike,
        neurons: Any = None,
        *,
        groups: Any = None,
        period: float | None = None,
    ) -> None:
        super().__init__(neurons, groups=groups)
        self.bin_widths = numbers("bin_widths", bin_widths)
        if self.bin_widths.min() <= 0:
            raise ValueError(f"bin_widths must be positive, got {self.bin_widths}")
        self._bins = 1  # in one sample, which is a trial or else a single bin
        if period is not None:
            if len(self.bin_widths) > 1:
                raise ValueError("with a period, bin_widths must be one width")
            self.period = positive("period", period)
            self._bins = bins_per_trial(self.period, self.resolution())

    def prepare(self, n: int, edges: Sequence[float]) -> None:
        if self.period:
            require_trials(self.period, edges)
        for width in self.bin_widths.max(), self.bin_widths.min():
            require_bins("bin_widths", width, edges, 2)
        super().prepare(n, edges)

    def axis(self, k: int) -> Array:
        return (np.arange(self._bins) + 0.5) * self.bin_widths if self.period else self.bin_widths

    def resolution(self) -> float:
        return float(self.bin_widths.min())

    def size(self, k: int) -> int:
        return len(self.bin_widths) * self._bins * k * k

    def tally(self, k: int, start: float) -> Tally:
        tallies = [
            binning(partial(self._add, w), self.period or width, k, start, parts=self._bins)
            for w, width in enumerate(self.bin_widths)
        ]
        return lambda sums, chunk: chain(*(tally(sums, chunk) for tally in tallies))

    def _add(self, w: int, sums: Sums, counts: Array) -> None:
        moments.add_moments(sums, w, counts.swapaxes(0, 1))

    def _warn_if_silent(self, silent: Array) -> None:
        names = self._labels or super().axis(silent.shape[1])
        moments.warn_if_silent(silent.max(axis=0), names, stacklevel=5)

    def finish(self, sums: Sums) -> Array:
        widths = enumerate(self.bin_widths)
        return np.concatenate([moments.sample_covariance(sums, w, width) for w, width in widths])


class FanoFactor(CountCovariance):
    """The variance of the counts over their mean, shape (widths, k); see `CountCovariance`.

    With `period` it is taken across trials, shape (bins, k). A neuron with no spike to count gets
    1, with a warning.
    """

    def size(self, k: int) -> int:
        return 2 * len(self.bin_widths) * self._bins * k

    def _add(self, w: int, sums: Sums, counts: Array) -> None:
        # Each channel is a sample by itself, so that no pairs are summed.
        moments.add_moments(sums, w, counts.transpose(1, 2, 0)[..., None])

    def _rates(self, sums: Sums) -> Array:
        widths = enumerate(self.bin_widths)
        return np.concatenate([sums[w, 1] / (sums[w, 0] * width) for w, width in widths])

    def check(self, sums: Sums) -> None:
        self._warn_if_silent(self._rates(sums)[:, :, 0] == 0)

    def finish(self, sums: Sums) -> Array:
        return moments.fano_factors(super().finish(sums), self._rates(sums))[:, :, 0]


class CountCorrelation(CountCovariance):
    """Pearson's correlation of the counts, shape (widths, k, k); see `CountCovariance`.

    With `period` it is taken across trials, shape (bins, k, k): the noise correlation. A neuron
    whose count never varies gets 0 with the others and 1 with itself, with a warning.
    """

    def check(self, sums: Sums) -> None:
        self._warn_if_silent(super().finish(sums).diagonal(axis1=1, axis2=2) == 0)

    def finish(self, sums: Sums) -> Array:
        return moments.correlations(super().finish(sums))


class ThirdCumulant(Estimator):
    """κ(Nᵢ, Nⱼ, Nₖ) / w for spike counts N in bins of width w, by Fisher's unbiased k-statistic.

    The shape is (triples,) with `triples`, and (k, k, k) with `neurons` or `groups`; give exactly
    one of the three. The unit is a rate.

    Parameters
    ----------
    bin_width
        The width w, in units of time.
    triples
        A list of (i, j, k), by index or label. A neuron may repeat.
    neurons, groups
        The k neurons or pooled groups, as for `Rate`.
    """

    def __init__(
        self, bin_width: float, triples: Any = None, *, groups: Any = None, neurons: Any = None
    ) -> None:
        if sum(choice is not None for choice in (triples, groups, neurons)) != 1:
            raise ValueError("give exactly one of triples, groups and neurons")
        super().__init__(neurons, groups=groups)
        self.bin_width = positive("bin_width", bin_width)
        self.triples: Any = None
        if triples is not None:
            table = np.atleast_2d(np.array(triples, dtype=object))
            if table.shape[1:] != (3,) or not table.size:
                raise ValueError(f"triples must have shape (m, 3), got {table.shape}")
            self.triples = [[neuron_list("triples", [x])[0] for x in row] for row in table]

    def bound(self, n: int, labels: Labels | None, by_id: bool = False) -> Self:
        bound = super().bound(n, labels, by_id)
        if self.triples is not None:
            bound.triples = indices("triples", self.triples, n, labels, by_id)
            bound.neurons = np.unique(bound.triples)
            bound._labels = labels and tuple(tuple(labels[i] for i in t) for t in bound.triples)
        return bound

    def prepare(self, n: int, edges: Sequence[float]) -> None:
        require_bins("bin_width", self.bin_width, edges, 3)
        super().prepare(n, edges)

    def axis(self, k: int) -> Array:
        return super().axis(k) if self.triples is None else self.triples

    def size(self, k: int) -> int:
        return k * k + (k**3 if self.triples is None else len(self.triples))

    def _legs(self, k: int) -> Array:
        """The three channels of each entry of the value."""
        if self.triples is None:
            return np.indices((k, k, k))
        return np.searchsorted(np.unique(self.triples), self.triples.T)

    def tally(self, k: int, start: float) -> Tally:
        a, b, c = self._legs(k)

        def add(sums: Sums, counts: Array) -> None:
            counts = counts[:, 0]
            moments.add_moments(sums, "counts", counts)
            sums["counts", 3] += (counts[:, a] * counts[:, b] * counts[:, c]).sum(axis=0)

        return binning(add, self.bin_width, k, start, cost=a.size)

    def finish(self, sums: Sums) -> Array:
        m, s1, s2, s3 = (sums["counts", power] for power in range(4))
        a, b, c = self._legs(len(s1))
        mixed = s2[a, b] * s1[c] + s2[a, c] * s1[b] + s2[b, c] * s1[a]
        statistic = m * m * s3 - m * mixed + 2 * s1[a] * s1[b] * s1[c]
        return statistic / (m * (m - 1) * (m - 2) * self.bin_width) if m > 2 else s3 * np.nan
