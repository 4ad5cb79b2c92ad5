"""Repeated trials: their bins, and how a recording is cut into them."""

from collections.abc import Sequence

import numpy as np

from lnp_helpers.estimators.bins import EDGE_TOLERANCE, STRETCH, advised_duration, whole_bins
from lnp_helpers.support import Array

JOIN_TRIALS = (
    "If you hold a list of trials, lay them end to end. With trials[j][i] the times of neuron i "
    "since the start of trial j, as plain numbers in the unit of period:\n"
    "    onsets = period * np.arange(len(trials))\n"
    "    trains = [np.concatenate([*map(np.add, own, onsets)]) for own in zip(*trials)]\n"
    "    lnp.estimate(estimator, trains, period * len(trials), trials=onsets)\n"
    "For a Neo train, these times are (train.times - train.t_start).rescale('ms').magnitude"
)


def bins_per_trial(period: float, width: float) -> int:
    """The number of bins in a trial, which they must fill."""
    bins = round(period / width)
    if abs(bins * width / period - 1) > 1e-9:
        raise ValueError(f"bin_width = {width} must divide period = {period}")
    return bins


def require_trials(period: float, edges: Sequence[float]) -> None:
    """Raise a ValueError unless the stretches between `edges` hold two trials."""
    if sum(whole_bins(edges, period)) < 2:
        raise ValueError(
            f"a statistic across trials needs at least two of period = {period:g}, and the "
            f"duration is {edges[-1]:g}; {advised_duration(2 * period, edges)}. {JOIN_TRIALS}"
        )


def cut_trials(times: Array, onsets: Array, period: float, width: float) -> tuple[Array, Array]:
    """Lay the trials end to end: the indices of the spikes within a trial, and their new times.

    `onsets` ascend. A spike moves to the centre of its bin, so no rounding can change that bin.
    """
    bins, times = bins_per_trial(period, width), times * STRETCH + EDGE_TOLERANCE * width
    trial = np.searchsorted(onsets, times, side="right") - 1
    bin_in_trial = np.floor((times - onsets[trial]) / width)
    kept = np.flatnonzero((trial >= 0) & (bin_in_trial < bins))
    return kept, trial[kept] * period + (bin_in_trial[kept] + 0.5) * width
