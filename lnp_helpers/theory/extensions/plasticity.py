"""The mean drift of the weights under pair-based spike-timing-dependent plasticity."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lnp_helpers.model.windows import window_values
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.interface import LagFunction, Weight, integrate_over_lags

Window = Callable[[Any], Any]


def pair_drift(
    rates: Array,
    covariance: LagFunction,
    window: Window,
    end: float,
    scales: tuple[float, float],
) -> Array:
    """∫ window(t) [rᵢ rⱼ + Cᵢⱼ(t)] dt over abs(t) < `end`, with C the `covariance`."""
    after, before = _side(window, 1), _side(window, -1)
    area = _area(after, end, scales) + _area(before, end, scales)
    correlated = covariance.integral(after, end) + covariance.integral(before, end).T
    return area * np.outer(rates, rates) + correlated


def _area(weight: Weight, end: float, scales: tuple[float, float]) -> float:
    """The absolute area goes along as the yardstick of the error, since the area may be zero."""
    both = integrate_over_lags("window", lambda t: np.append(w := weight(t), abs(w)), scales, end)
    return both[0]


def _side(window: Window, sign: int) -> Weight:
    """The window at positive or at negative lags, as a function of their magnitude."""
    return lambda lags: window_values(window, sign * np.asarray(lags, float))
