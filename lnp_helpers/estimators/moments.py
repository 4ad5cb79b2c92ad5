"""Sums of powers of samples, and the statistics of second order that follow from them."""

from typing import Any

from lnp_helpers.estimators.estimation import Sums
from lnp_helpers.support import Array


def add_moments(sums: Sums, name: Any, samples: Array) -> None:
    """Add the number, sum and outer products of `samples`, of shape (..., samples, k)."""
    sums[name, 0] += samples.shape[-2]
    sums[name, 1] += samples.sum(axis=-2)
    sums[name, 2] += samples.mT @ samples.conj()


def sample_covariance(sums: Sums, name: Any, unit: float = 1.0) -> Array:
    """The unbiased covariance of what `add_moments` summed, divided by `unit`."""
    m, first, second = (sums[name, power] for power in range(3))
    return (m * second - first[..., :, None] * first[..., None, :].conj()) / (m * (m - 1) * unit)
