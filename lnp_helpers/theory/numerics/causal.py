"""Functions of time in a network with delays.

A filter starts with a jump or a kink at its delay, which may differ for each synapse. That `Onset`
is carried in closed form, so that the panels hold only a smoother rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import dense
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.interface import (
    Elementwise,
    LagFunction,
    Weight,
    over_unit_interval,
)
from lnp_helpers.theory.numerics.panels import (
    Piecewise,
    fit,
    graded,
)

COMPLEX_STEP = 1e-60
"""f(x + i × this) holds f(x) and this times f'(x), without the rounding error of a difference."""


class Onset(NamedTuple):
    """(jump + ramp·x) exp(−speed·x) for x = t − delay > 0. Jump and ramp are (n, n)."""

    delay: Any
    speed: Any
    jump: Any
    ramp: Any

    def at(self, t: Any, at_start: float = 1.0) -> Array:
        """The values at times that broadcast to (…, n, n); `at_start` is the share of the jump."""
        if np.ndim(self.delay) == 2 and (own := (self.jump != 0) | (self.ramp != 0)).mean() < 0.5:
            # Each pair needs an exponential of its own, which only the synapses are worth.
            times = np.broadcast_to(t, np.broadcast_shapes(np.shape(t), own.shape))
            at, found = (..., *own.nonzero()), np.zeros(times.shape, np.result_type(t, 0.0))
            synapses = Onset(self.delay[at], self.speed, self.jump[at], self.ramp[at])
            found[at] = synapses.at(times[at], at_start)
            return found
        begun = np.heaviside(np.real(t) - self.delay, at_start)
        age = np.where(begun, t - self.delay, 0)
        return (self.jump + self.ramp * age) * (np.exp(-self.speed * age) * begun)

    def overlap(self, other: "Onset") -> Array:
        """The integral of the product with an onset of the same speed."""
        start, rate = np.maximum(self.delay, other.delay), 2 * self.speed
        (a, b), (c, d) = (
            (x.at(start), x.ramp * np.exp(-x.speed * (start - x.delay))) for x in (self, other)
        )
        return (a * c + (a * d + b * c + 2 * b * d / rate) / rate) / rate

    def times(self, factor: Any) -> "Onset":
        """This onset, multiplied elementwise."""
        return self._replace(jump=factor * self.jump, ramp=factor * self.ramp)

    def integral(self, weight: Weight, end: float) -> Array:
        """∫ weight(t) × this function, up to `end`."""
        length = np.clip(end - self.delay, 0, 40 / self.speed)  # exp(−40) is below rounding

        def moments(x: float) -> Array:
            age = self.speed * (x * length)
            value = weight(np.minimum(self.delay + x * length, end)) * np.exp(-age) * length
            return np.array([value, value * age])

        first, second = over_unit_interval(moments, 2.0 ** -np.arange(1, 12), 1e-6)
        return self.jump * first + self.ramp / self.speed * second


def onset_spectrum(onsets: Sequence[Onset], omegas: Array) -> Any:
    """The transform of their sum, shape (frequencies, n, n), or 0 if there are none."""
    if not onsets:
        return 0
    found, s = np.zeros((len(omegas), *onsets[0].jump.shape), complex), 1j * omegas[:, None]
    for delay, speed, jump, ramp in onsets:
        post, pre = np.nonzero((jump != 0) | (ramp != 0))  # the synapses
        shape = np.exp(-s * (delay[post, pre] if np.ndim(delay) else delay)) / (speed + s)
        found[:, post, pre] += (jump[post, pre] + ramp[post, pre] / (speed + s)) * shape
    return found


def filter_onsets(network: Network) -> list[Onset]:
    """For each pathway, what starts with the same value and slope as its filters."""
    speed, found = 1 / network.time_scales.shortest, []
    for pathway in network.pathways:
        value, slope = np.zeros((2, network.n))
        for kernel, senders in pathway.kernel_groups.items():
            a, b, c = kernel.state_space()
            value[senders], slope[senders] = c @ b, c @ a @ b
        weights, delay = dense(pathway.weights), pathway.delay
        delay = np.where(weights, dense(delay), 0) if np.ndim(delay) else delay
        found.append(Onset(delay, speed, weights * value, weights * (slope + speed * value)))
    return found


@dataclass(frozen=True, eq=False)
class Causal(LagFunction):
    """A matrix for each t ≥ 0: the `onsets` plus the `rest`. Its transpose holds at −t."""

    onsets: Sequence[Onset]
    rest: Piecewise

    def fourier(self, omegas: Array) -> Array:
        """∫₀^∞ exp(−iωt) × this function."""
        return self.rest.fourier(omegas) + onset_spectrum(self.onsets, omegas)

    def area(self) -> Array:
        """The integral over t ≥ 0."""
        rest = np.tensordot(self.rest.weights, self.rest.values, 1)
        return sum(((x.jump + x.ramp / x.speed) / x.speed for x in self.onsets), rest)

    def times(self, factor: Array) -> "Causal":
        """This function, multiplied elementwise by a matrix."""
        rest = Piecewise(self.rest.breaks, factor * self.rest.values)
        return Causal([onset.times(factor) for onset in self.onsets], rest)

    def at(self, lags: Array) -> Array:
        after, before = (self.rest(t) * np.heaviside(t, 0.5)[:, None, None] for t in (lags, -lags))
        return after + before.swapaxes(1, 2) + both_sides(self.onsets, lags)

    def integral(self, weight: Weight, end: float) -> Array:
        """The rest is integrated on panels that also resolve the weight, where the rest matters."""
        rest, breaks = self.rest, self.rest.breaks
        peaks = abs(rest.values.reshape(len(breaks) - 1, -1)).max(axis=1)
        last = min(end, breaks[-1])
        first = np.union1d(breaks[breaks < last], graded(min(last, breaks[1]) / 1024, last))

        def weighted_peak(t: Array) -> Array:
            return weight(t) * peaks[np.searchsorted(breaks, t) - 1]

        fine = fit(weighted_peak, first, 1e-7, finest=1e-9 * first[1])
        shares = (fine.weights * weight(fine.nodes)) @ rest.interpolation(fine.nodes)
        parts = (onset.integral(weight, end) for onset in self.onsets)
        return sum(parts, np.tensordot(shares, rest.values, 1))


def both_sides(onsets: Sequence[Onset], lags: Array) -> Any:
    """The onsets at each lag, plus their transposes at its negative."""
    times = lags[:, None, None]
    return sum(x.at(times, 0.5) + x.at(-times, 0.5).swapaxes(1, 2) for x in onsets)


def composed(
    function: Elementwise, onsets: Sequence[Onset], smooth: Piecewise
) -> tuple[list[Onset], Callable[[Array, Array], Array]]:
    """The onsets of function(f, g), and its rest as a function of times and of `smooth` at them.

    `smooth` stacks two matrices: what the `onsets` leave of f, and the continuous g.
    """
    own = []
    for k, (delay, speed, *_) in enumerate(onsets):
        t = delay + 1j * COMPLEX_STEP
        f, g = smooth.each_at(t)
        # Onsets that coincide begin one after the other.
        before = sum(x.at(t, j < k) for j, x in enumerate(onsets))
        step = function(before + onsets[k].at(t) + f, g) - function(before + f, g)
        own.append(Onset(delay, speed, step.real, step.imag / COMPLEX_STEP + speed * step.real))

    def rest(times: Array, values: Array) -> Array:
        t, f, g = times[:, None, None], values[:, 0], values[:, 1]
        return function(sum(x.at(t) for x in onsets) + f, g) - sum(x.at(t) for x in own)

    return own, rest
