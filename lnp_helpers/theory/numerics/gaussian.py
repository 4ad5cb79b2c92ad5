"""G_q(μ, σ²): the average of φ⁽ᵠ⁾ over a Gaussian input. It is smooth even if φ has a kink."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import eval_hermitenorm, ndtr, perm

from lnp_helpers.model.gains import Gain, RectifiedPower
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.arrays import TINY

REACH = 14.0
"""The integrals end this many standard deviations from the mean."""

LARGEST_TAIL = 1e-9
"""An integrand above this share of its peak at that end is taken to have no finite integral."""

LAST_CHANGE = 1e-7
"""Each doubling of the nodes about squares the error, so this relative change leaves rounding."""


def gaussian_average(
    network: Network, means: Array, variances: Array, orders: Sequence[int]
) -> Array:
    """G_q for each of the `orders`, on a first axis. The last axis of `means` is the neurons."""
    means, spreads = np.broadcast_arrays(means, np.sqrt(np.maximum(variances, 0)))
    result = np.empty((len(orders), *means.shape))
    for gain, neurons in network.gain_groups.items():
        has_gain = np.isin(np.arange(network.n), neurons)
        near = abs(means[..., None] - gain.kinks).min(axis=-1, initial=np.inf) < REACH * spreads
        for who, kinks in [(has_gain & near, gain.kinks), (has_gain & ~near, ())]:
            if who.any():
                result[:, who] = _average(gain, means[who, None], spreads[who, None], orders, kinks)
    return result


def _average(
    gain: Gain, mean: Array, spread: Array, orders: Sequence[int], kinks: Sequence[float]
) -> Array:
    """Integrate from kink to kink, with twice the nodes until the result converges.

    Across a kink, partial integration moves the derivatives from φ to the Gaussian.
    """
    if kinks and type(gain) is RectifiedPower and gain.exponent in {1, 2, 3, 4}:
        return gain.scale * _whole_power(int(gain.exponent), mean[:, 0], spread[:, 0], orders)
    inner = np.clip((np.sort(kinks) - mean) / spread, -REACH, REACH)
    ends = np.hstack([np.full_like(mean, -REACH), inner, np.full_like(mean, REACH)])
    starts, widths = ends[:, :-1, None], np.diff(ends)[..., None]
    previous = np.array(np.inf)
    for doublings in range(6, 16):
        nodes, weights = _rule(2**doublings, bool(kinks))
        x = (starts + widths * nodes).reshape(len(mean), -1)
        density = (widths * weights).reshape(x.shape) * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
        if kinks:
            values = gain(mean + spread * x) * density
            terms = np.array([values * eval_hermitenorm(q, x) / spread**q for q in orders])
        else:
            terms = np.array([gain.derivative(mean + spread * x, q) * density for q in orders])
        endless = abs(terms[..., -1]) > LARGEST_TAIL * abs(terms).max(axis=2)
        total = np.where(endless, np.inf, terms.sum(axis=2))
        allowed = LAST_CHANGE * abs(terms).sum(axis=2) + TINY
        if not (~endless & (abs(total - previous) > allowed)).any():
            return total
        previous = total
    raise ValueError(f"The Gaussian average of {gain} does not converge; are all its kinks listed?")


def _whole_power(power: int, mean: Array, spread: Array, orders: Sequence[int]) -> Array:
    """The closed form for max(u, 0) to a whole power, from the moments of the part above zero."""
    x = mean / spread
    density = np.exp(-x * x / 2) / np.sqrt(2 * np.pi) / spread
    moments = [ndtr(x), mean * ndtr(x) + spread**2 * density]
    for k in range(1, power):
        moments.append(mean * moments[k] + k * spread**2 * moments[k - 1])

    def moment(k: int) -> Array:  # below zero it goes on with the derivatives of the step
        return moments[k] if k >= 0 else density * eval_hermitenorm(-1 - k, -x) * spread ** (1 + k)

    return np.array([perm(power, min(q, power)) * moment(power - q) for q in orders])


@cache
def _rule(size: int, singular: bool) -> tuple[Array, Array]:
    """The trapezoid rule on (0, 1), after the tanh-sinh substitution if the ends are `singular`."""
    t = (np.arange(size) + 0.5) / size
    if not singular:
        return t, np.full(size, 1 / size)
    inner = np.sinh(7 * (t - 0.5))
    return (1 + np.tanh(inner)) / 2, 3.5 * np.cosh(7 * (t - 0.5)) / np.cosh(inner) ** 2 / size
