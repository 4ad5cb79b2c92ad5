"""Spike times on a clock: bins that are no multiple of its tick hold unequal numbers of ticks."""

import math
import warnings

import numpy as np

from lnp_helpers.estimators.counts import TrialAverage
from lnp_helpers.estimators.estimation import Estimator
from lnp_helpers.estimators.pairs import Correlogram
from lnp_helpers.support import Array

FEWEST_TIMES, MOST_TIMES = 20, 20_000
"""A clock is sought among the first spike times. Fewer could lie on one by chance."""

SHORTEST_GAPS, GAP_TOLERANCE = 1000, 0.25
"""There is a clock if so many gaps are each within this share of a tick from a multiple of it."""

WIDTH_TOLERANCE = 0.01
"""The tick is only estimated, so a bin within this share of it from a multiple counts as one."""


def warn_of_clock(estimator: Estimator, times: Array, channels: Array, duration: float) -> None:
    """Warn where that biases the busiest channel by over a standard error of Poisson spikes."""
    widths = getattr(estimator, "bin_widths", [getattr(estimator, "bin_width", 0)])
    if not any(widths) or not (tick := _tick(times, estimator.rounding)):
        return
    rate = np.bincount(channels).max() / duration
    for width in widths:
        fraction = width / tick % 1
        variation = math.sqrt(fraction * (1 - fraction)) * tick / width  # of a bin's ticks
        if isinstance(estimator, TrialAverage):
            bias = variation * math.sqrt(rate * width * duration / estimator.period)
        else:  # a cumulant of counts gains the variance of the ticks
            power = 1 if isinstance(estimator, Correlogram) else 2
            bias = variation**power * rate * math.sqrt(width * duration)
        is_multiple = abs(width / tick - max(round(width / tick), 1)) < WIDTH_TOLERANCE
        if bias > 1 and not is_multiple:
            warnings.warn(
                f"the spike times lie on a clock of {tick:.4g}, and bins of {width:g} are no "
                f"multiple of it, so their number of ticks varies by {variation:.0%}; take a "
                f"multiple, such as {math.ceil(width / tick) * tick:.4g}",
                stacklevel=3,
            )


def _tick(times: Array, rounding: float) -> float:
    """The step of which the shortest gaps between the first times are multiples, or else 0."""
    if len(early := times[:MOST_TIMES]) < FEWEST_TIMES or not times[-1]:
        return 0.0
    noise = early[-1] * (4 * rounding / times[-1] + 1e-13)  # rounding grows with the time
    gaps = np.sort(np.diff(early))
    gaps = gaps[gaps > noise]
    steps = np.diff(gaps, prepend=0)
    steps, is_crowded = steps[steps > noise], 0 < 3 * len(gaps) < len(early)
    if len(steps) < 3 and not is_crowded:  # a regular train is no clock
        return 0.0
    gaps = gaps[gaps < gaps[:SHORTEST_GAPS].max() + steps.min() / 2]
    ticks = np.round(gaps / steps.min())
    tick = gaps.sum() / ticks.sum()
    return float(tick) if abs(gaps / tick - ticks).max() < GAP_TOLERANCE else 0.0
