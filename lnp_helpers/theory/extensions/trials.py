"""The statistics of spike counts across repeated trials, in each bin of the trial."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network, require_network
from lnp_helpers.support import Array, require_memory
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.support.table import ShowsAsTable, Table
from lnp_helpers.theory.extensions.schedule import Schedule, rising_times
from lnp_helpers.theory.extensions.trajectory import Trajectory
from lnp_helpers.theory.extensions.trial_checks import require_accuracy, require_small_loops
from lnp_helpers.theory.prediction import Groups, group_sums, pearson


class TrialStatistics(ShowsAsTable):
    """What `trial_statistics` predicts for the bins between `edges`, and k neurons or groups."""

    def __init__(self, edges: Array, means: Array, covariances: Array) -> None:
        self.edges, self._means, self._covariances = edges, means, covariances

    def counts(self) -> Array:
        """The mean count in each bin: shape (bins, k)."""
        return self._means.copy()

    def rates(self) -> Array:
        """The mean count over the bin's width: shape (bins, k). That of a group is the sum."""
        return self._means / np.diff(self.edges)[:, None]

    def covariance(self) -> Array:
        """Cov[Nᵢ, Nⱼ] across trials over the bin's width, as `count_covariance`: (bins, k, k)."""
        return self._covariances / np.diff(self.edges)[:, None, None]

    def fano_factors(self) -> Array:
        """The variance of each count across trials over its mean: shape (bins, k).

        A count that is always zero gets 1, with a warning.
        """
        silent = self._silent("their Fano factors are given as 1")
        variances = np.einsum("bii->bi", self._covariances)
        return np.divide(variances, self._means, out=np.ones_like(variances), where=~silent)

    def correlations(self) -> Array:
        """The noise correlations: Pearson's coefficients of the counts across trials, (bins, k, k).

        A count that is always zero gets 0 with every other and 1 with itself, with a warning.
        """
        return pearson(self._covariances, self._silent("their correlations are given as 0"))

    def summary(self) -> Table:
        """The mean rate in each bin, and the summed variance over the summed mean count."""
        totals, variances = self._means.sum(axis=1), np.einsum("bii->b", self._covariances)
        ratios = np.divide(variances, totals, out=np.ones_like(totals), where=totals > 0)
        columns = self.edges[:-1], self.edges[1:], self.rates().mean(axis=1), ratios
        return Table(["from", "to", "mean rate", "variance / mean"], np.transpose(columns).tolist())

    def _silent(self, consequence: str) -> Array:
        if (silent := self._means <= 0).any():
            first, who = np.argwhere(silent)[0]
            warnings.warn(
                f"trial_statistics predicts no spikes for {silent.sum()} counts, first in bin "
                f"{first} and column {who}, so {consequence}",
                stacklevel=3,
            )
        return silent


def trial_statistics(
    net: Network, baseline: Any, edges: ArrayLike, groups: Groups = None, *, dt: float | None = None
) -> TrialStatistics:
    """Predict the spike counts across trials that start from rest at time 0 under a baseline b(t).

    Parameters
    ----------
    net, baseline, dt
        As for `time_course`. Without `dt`, an array has a row for each bin, and the first row holds
        from time 0.
    edges
        The edges of the bins: rising times from 0 on, in the network's unit.
    groups
        k lists of neurons, by index or label, whose counts are summed. By default each neuron.

    Raises
    ------
    PredictionError
        If the estimated error of a mean count exceeds 10 %, or that of a variance 30 %, or if the
        network has a second stable state.
    UnstableNetworkError
        If the rates run away.

    Examples
    --------
    A neuron that excites itself is more variable than a Poisson process:

    >>> import lnp_helpers as lnp
    >>> net = lnp.Network([[0.5]], 0, lnp.ExponentialKernel(10), lnp.RectifiedPower(1))
    >>> trials = lnp.trial_statistics(net, lambda t: 0.01 * (t > 0), [200, 300])
    >>> trials.rates().round(3), trials.fano_factors().round(1)
    (array([[0.02]]), array([[3.4]]))
    """
    require_network("net", net)
    edges, sums = rising_times("edges", edges, 2, net), group_sums(net, groups)
    widths = np.diff(edges)
    bins, k = len(widths), net.n if sums is None else len(sums)
    require_memory(
        f"trial_statistics for {bins:,} bins of {k:,} counts", 24.0 * bins * (k**2 + net.n)
    )
    schedule = Schedule(baseline, net, edges[:-1], edges[-1], dt, "bins")
    trajectory = Trajectory("trial_statistics", net, schedule, np.eye(k) if sums is None else sums)
    (means, errors), covariances = np.empty((2, bins, k)), np.empty((bins, k, k))
    inputs, late_baselines = np.empty((bins, 2, net.n)), schedule.at(edges[1:] - widths / 1000)
    with progress_bar(None, "Trials") as update:
        trajectory.counts(edges[0])
        for row, (end, b) in enumerate(zip(edges[1:], late_baselines, strict=True)):
            means[row], errors[row], covariances[row] = trajectory.counts(end)
            inputs[row] = trajectory.inputs(b)
            update(row / bins)
    rates, errors = means / widths[:, None], errors / widths[:, None]
    centres = edges[1:] - widths / 2
    require_accuracy("trial_statistics", net, rates, errors, centres, sums is not None)
    require_small_loops(net, inputs, edges, sums)
    return TrialStatistics(edges, means, covariances)
