"""Sums of powers of samples, and the statistics of second order that follow from them."""

import warnings
from typing import Any

import numpy as np

from lnp_helpers.estimators.estimation import Sums, listed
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


def fano_factors(covariance: Array, rates: Array) -> Array:
    """Variance over mean, from Cov[Nᵢ, Nⱼ] / w and the rates; 1 where a rate is zero."""
    variances = covariance.diagonal(axis1=-2, axis2=-1)
    return np.divide(variances, rates, out=np.ones_like(variances), where=rates != 0)


def correlations(covariance: Array, rates: Array | None = None) -> Array:
    """Pearson's, which need no rates. A constant count has 0 with others, and 1 with itself."""
    deviations = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1))
    scale = deviations[..., :, None] * deviations[..., None, :]
    coefficients = np.divide(covariance, scale, out=np.zeros_like(scale), where=scale != 0)
    return np.where(np.eye(scale.shape[-1], dtype=bool), 1.0, coefficients)


def warn_if_silent(silent: Array, names: Any, stacklevel: int) -> None:
    """Say which of the `names` are `silent`, and what is reported in place of their 0 / 0."""
    if silent.any():
        warnings.warn(
            f"silent neurons or groups, or ones whose count never varies in some bin: "
            f"{listed([names[i] for i in np.flatnonzero(silent)])}. In place of 0 / 0, a Fano "
            "factor is 1, and a correlation is 0 with others and 1 with itself",
            stacklevel=stacklevel + 1,
        )
