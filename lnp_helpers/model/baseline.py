"""A baseline that varies in time, given as a function or with a row for each step."""

import math
import warnings
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from lnp_helpers.model.functions import SAME_VALUE, values_at
from lnp_helpers.model.labels import in_order, is_frame
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, real_array, require_memory

PULSE_SAMPLES = 2**16
"""The most times at which b(t) is searched for short pulses; a few milliseconds of work."""


def tabulated(baseline: Any, net: Network, rows: int, what: str) -> Array:
    """A checked copy of shape (rows, 1) or (rows, n). A DataFrame's columns go by label.

    `what` says what the rows stand for.
    """
    require_memory("A copy of baseline", 9.0 * math.prod(getattr(baseline, "shape", ())))
    values = real_array("baseline", _by_label(baseline, net) if is_frame(baseline) else baseline)
    if values.shape not in {(rows,), (rows, 1), (rows, net.n)}:
        raise ValueError(
            f"baseline must be a function b(t), or have a row for each of the {rows} {what}, with "
            f"one column or {net.n}; got shape {values.shape}. net.replace(baseline=...) sets a "
            "constant one"
        )
    return values.reshape(rows, -1)


def sample(baseline: Callable[[Any], Any], times: Array, net: Network) -> Array:
    """b(t), with a row for each of the `times` or one for all, and one column or one per neuron.

    Values in a dict, a Series or a DataFrame's columns go by label.
    """
    table = values_at("baseline", lambda t: _by_label(baseline(t), net), times[:, None])
    if table.shape[1] not in {1, net.n}:
        raise ValueError(
            f"baseline must map a time to one number or to {net.n}, one per neuron; got "
            f"{table.shape[1]}"
        )
    return table


def _by_label(values: Any, net: Network) -> Any:
    """Values that a dict or pandas names, in the order of the neurons."""
    if is_frame(values) and values.shape[1] == net.n > 1:
        import pandas as pd

        order = in_order("baseline", pd.Series(range(net.n), values.columns), net.labels)
        return values.to_numpy()[:, order]
    per_neuron = hasattr(values, "iloc") and values.shape == (net.n,) and net.n > 1
    named = per_neuron or isinstance(values, Mapping)
    return in_order("baseline", values, net.labels) if named else values


def warn_of_short_pulses(baseline: Any, net: Network, duration: float, dt: float) -> None:
    """Warn the caller's caller if samples of b(t) show a pulse that steps of `dt` do not resolve.

    At the times where b differs most from its value in the middle of the step, it is a pulse if
    b jumps by about that much on both sides of either value, within one or two steps.
    """

    def b(times: Array) -> Array:
        table = sample(baseline, times.clip(0, duration), net)
        return np.broadcast_to(table, (len(times), table.shape[1]))

    count = math.ceil(min(32 * duration / dt, PULSE_SAMPLES, 64 * PULSE_SAMPLES / net.n))
    times = (np.arange(count) + np.random.default_rng(0).random(count)) * (duration / count)
    middles, step = np.unique((np.floor(times / dt) + 0.5) * dt, return_inverse=True)
    values = b(times)
    errors = abs(values - b(middles)[step]).max(axis=1)
    worst = np.argsort(errors)[-64:]
    worst = worst[errors[worst] > SAME_VALUE * abs(values).max()]
    if not worst.size:
        return
    for at, gap in product([times[worst], middles[step[worst]]], [dt, 2 * dt]):
        before, here, after = b(at - gap), b(at), b(at + gap)
        height = abs(here - here.clip(np.minimum(before, after), np.maximum(before, after)))
        larger_edge = np.maximum(abs(here - before), abs(here - after))
        is_pulse = (2 * height > np.maximum(larger_edge, errors[worst, None])).any(axis=1)
        if (found := at[is_pulse]).size:
            warnings.warn(
                f"baseline has a pulse near time {found.min():.6g} that is too short for the step: "
                f"b is held over each {dt:g}, so the pulse is lost or stretched. Take a smaller dt "
                "that divides its length, or give an array of b's mean in each step",
                stacklevel=3,
            )
            return
