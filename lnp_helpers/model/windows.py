"""Learning windows of pair-based spike-timing-dependent plasticity (STDP)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.functions import values_at
from lnp_helpers.support import Array, finite, positive, unitless


@dataclass(frozen=True)
class ExponentialWindow:
    """The weight change for one pair of spikes at the lag t = t_post − t_pre.

    It is +a₊ exp(−t/τ₊) for t > 0 and −a₋ exp(t/τ₋) for t < 0, and the mean of the two at t = 0.
    Positive amplitudes give the usual Hebbian rule; a negative `a_minus` gives a symmetric one.
    """

    a_plus: float
    tau_plus: float
    a_minus: float
    tau_minus: float

    def __post_init__(self) -> None:
        for name in ("a_plus", "tau_plus", "a_minus", "tau_minus"):
            check = positive if name.startswith("tau") else finite
            object.__setattr__(self, name, check(name, getattr(self, name)))

    def __call__(self, lag: ArrayLike) -> Array:
        """The weight change at each lag."""
        t = np.asarray(unitless("lag", lag), dtype=float)
        potentiation = self.a_plus * np.exp(-np.abs(t) / self.tau_plus) * np.heaviside(t, 0.5)
        depression = self.a_minus * np.exp(-np.abs(t) / self.tau_minus) * np.heaviside(-t, 0.5)
        return potentiation - depression

    @property
    def area(self) -> float:
        """The integral over all lags. At zero, independent spike trains cause no drift."""
        return self.a_plus * self.tau_plus - self.a_minus * self.tau_minus


def window_values(window: Callable[[Any], Any], lags: Array) -> Array:
    """Any window at an array of lags, even if it takes only one lag at a time."""
    with np.errstate(over="ignore"):  # np.where(t > 0, exp(-t), exp(t)) works out both branches
        values = values_at("window", window, lags.ravel())
    if values.shape[1] != 1:
        raise ValueError(f"window must return one number per lag, got {values.shape[1]}")
    return values.reshape(lags.shape)
