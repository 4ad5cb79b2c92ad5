"""The mean drift of the weights under pair-based spike-timing-dependent plasticity."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lnp_helpers.support import Array, finite, real_array
from lnp_helpers.theory.numerics.interface import LagFunction, Weight, integrate_over_lags

Window = Callable[[Any], Any]


def pair_drift(
    rates: Array,
    terms: Sequence[LagFunction],
    window: Window,
    end: float,
    scales: tuple[float, float],
) -> Array:
    """∫ window(t) [rᵢ rⱼ + Cᵢⱼ(t)] dt over abs(t) < `end`, with C the sum of `terms`."""
    after, before = _side(window, 1), _side(window, -1)
    area = _area(after, end, scales) + _area(before, end, scales)
    parts = (term.integral(after, end) + term.integral(before, end).T for term in terms)
    return sum(parts, area * np.outer(rates, rates))


def _area(weight: Weight, end: float, scales: tuple[float, float]) -> float:
    """The absolute area goes along as the yardstick of the error, since the area may be zero."""
    return integrate_over_lags("window", lambda t: np.append(w := weight(t), abs(w)), scales, end)[
        0
    ]


def _side(window: Window, sign: int) -> Weight:
    """One side of the window, for arrays of lags even if it takes only one lag at a time."""

    def one(t: float) -> float:
        return finite(f"window({sign * t:.4g})", window(np.float64(sign * t)))

    def weight(lags: Array) -> Array:
        with np.errstate(over="ignore"):  # np.where(t > 0, exp(-t), exp(t)) works out both branches
            if np.ndim(lags) == 0:
                return np.array(one(float(lags)))
            try:
                return real_array("window", window(sign * lags)).reshape(lags.shape)
            except (TypeError, ValueError):
                return np.vectorize(one, [float])(lags)

    return weight
