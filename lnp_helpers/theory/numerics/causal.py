"""Functions of time in a network with delays, and the way between time and frequency on panels.

A filter starts with a jump or a kink at its delay, which may differ for each synapse. That `Onset`
is carried in closed form, so that the panels hold only a smoother rest.
"""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import dense
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.numerics.interface import (
    Elementwise,
    LagFunction,
    Weight,
    over_unit_interval,
)
from lnp_helpers.theory.numerics.panels import (
    Function,
    Piecewise,
    fit,
    graded,
    halved,
    nodes_between,
)
from lnp_helpers.theory.numerics.stability import Stability

COMPLEX_STEP = 1e-60
"""f(x + i × this) holds f(x) and this times f'(x), without the rounding error of a difference."""

FIRST_BAND = 4
"""The limit of the first band, times the shortest time constant."""

INTEGRAL_ERROR, LAG_ERROR = 1e-4, 1e-3
"""The relative errors of an integral over time or frequency, and of a correlogram. At a kink that
error falls only as 1/band, so each further digit takes ten times as many frequencies."""

LAST_CHANGE = 3
"""An integral's error falls at least as 1/band², so its last change is at least 3 times that."""

LEVELS = 16
"""The most bands, each twice as wide as the one before."""

COARSEST, PANEL_OVER_RESULT = 1e-2, 64
"""The largest error on a panel, and that in the first band over the error of the result. It is read
from the last Legendre coefficients, and an integral over the panels is far more accurate."""

FULL_SIZE, FINEST_SHARE = 100, 1 / 30
"""Below this many neurons the errors on panels shrink with the cost of a node, to this share."""

POINTS_PER_PANEL = 10
"""A panel in frequency holds at most this many of the points that resolve the network's modes."""

LIFETIME = 24
"""A panel of width w in frequency describes nothing that lasts beyond the time LIFETIME / w."""

WIDEST_PANEL = 32
"""In units of a pulse's decay time. The nodes of a wider panel in time could miss the pulse."""

SMALL_TABLE, LARGE_TABLE = 2**18, 2**24
"""The numbers in a spectrum. A small table is cheap enough for one more digit than is promised. A
large one takes a quarter of a gigabyte, and is the last."""

FEW_NODES, MANY_NODES = 2**11, 2**14
"""The same two limits for a tiny network, whose cost lies in the transforms between the nodes."""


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


class Refined(LagFunction):
    """A covariance function that is read from ever wider bands, until the reading converges."""

    def __init__(self, network: Network, rounding: float, goal: float = INTEGRAL_ERROR) -> None:
        """`rounding` is the error of a spectrum that should vanish, `goal` that of an integral."""
        self._network, self._rounding, self._goal = network, rounding, goal

    @abstractmethod
    def _function(self, level: int, goal: float) -> tuple[LagFunction, int]:
        """The function from one band, and the frequencies that it needed."""

    def _converged(
        self, read: Callable[[Any], Array], unit: float, goal: float, factor: float
    ) -> Array:
        """Errors count against `factor` times the reading, or the function's peak times `unit`."""
        shortest, longest = self._network.time_scales
        samples = self._function(0, goal)[0].at(np.geomspace(shortest / 4, 4 * longest, 24))
        peak = abs(samples).max(initial=self._rounding / shortest / INTEGRAL_ERROR)

        def estimate(level: int) -> tuple[Array, float, int]:
            function, nodes = self._function(level, goal)
            value = read(function)
            return value, factor * abs(value).max(initial=unit * peak), nodes

        return converged(estimate, goal, self._network.n)[0]

    def at(self, lags: Array) -> Array:
        return self._converged(lambda x: x.at(lags), 1, max(self._goal, LAG_ERROR), 1)

    def integral(self, weight: Weight, end: float) -> Array:
        reach = min(end, self._network.time_scales.shortest)
        unit = reach * float(abs(weight(reach * np.linspace(0.1, 0.9, 5))).mean())
        return self._converged(lambda x: x.integral(weight, end), unit, self._goal, LAST_CHANGE)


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


@dataclass(frozen=True)
class Band:
    """The frequencies up to `limit`, over whose upper half a spectrum is tapered to zero.

    Functions of time are resolved to the `tolerance`. Spectra are resolved ten times better, so
    that the small steps between their panels leave no ripples for the panels in time to follow.
    """

    network: Network
    stability: Stability
    level: int
    tolerance: float

    @classmethod
    def for_goal(cls, network: Network, stability: Stability, level: int, goal: float) -> "Band":
        """A band for a result with the relative error `goal`.

        The tolerance shrinks as the band widens, so that the change of a result shows the errors of
        both. It is lower for a small network, where that is cheap, and for one that rings, since a
        resonance amplifies the errors.
        """
        tolerance = min(COARSEST, PANEL_OVER_RESULT * goal / 2 ** (level / 2))
        size = 0 if stability.resonances() else network.n / FULL_SIZE
        return cls(network, stability, level, tolerance * np.clip(size**2, FINEST_SHARE, 1))

    @property
    def limit(self) -> float:
        """The highest frequency, which doubles with each `level`."""
        return FIRST_BAND * 2.0**self.level / self.network.time_scales.shortest

    def breaks(self, ratio: float = 2) -> Array:
        """Panels that are graded from the slowest time scale up, and around each resonance."""
        (shortest, longest), points = self.network.time_scales, self.stability.frequencies()
        low, high = graded(1 / longest, 1 / shortest), graded(1 / shortest, self.limit, ratio)

        def too_wide(starts: Array, ends: Array) -> Array:
            return points.searchsorted(ends) - points.searchsorted(starts) > POINTS_PER_PANEL

        return halved(np.union1d(low, high), too_wide)

    def taper(self, omegas: Array) -> Array:
        """1 below half the limit, and then a polynomial that falls smoothly to 0."""
        x = np.clip(2 - 2 * omegas / self.limit, 0, 1)
        return x**3 * (10 - 15 * x + 6 * x**2)

    def spectrum(self, function: Function, noise: Any = 0.0) -> Piecewise:
        """A function of frequency, tapered."""

        def tapered(omegas: Array) -> Array:
            return (function(omegas).T * self.taper(omegas)).T

        return fit(tapered, self.breaks(), self.tolerance / 10, noise)

    def kink(self, breaks: Array, times: Array) -> Function:
        """What the band misses at these times of the kink at zero lag, given a tapered spectrum.

        There the kinks of all paths of equal delay add up. They give the spectrum a real tail in
        1/ω², which is measured under the taper and continued as the tail of exp(−abs(t)/τ).
        """
        tau, omegas = self.network.time_scales.shortest, nodes_between(breaks[:-1], breaks[1:])
        shape = Piecewise(breaks, self.taper(omegas) * 2 * tau / (1 + (omegas * tau) ** 2))
        window = shape.weights * (1 - self.taper(omegas))
        missing = (np.exp(-abs(times) / tau) - shape.inverse(times)) / (window @ shape.values)
        return partial(_restored_kink, missing, window)

    def inverse(self, spectrum: Piecewise, times: Array) -> Array:
        """The inverse transform of a tapered spectrum."""
        return spectrum.inverse(times) + self.kink(spectrum.breaks, times)(spectrum.values)

    def probes(self, omegas: Array) -> Array:
        """Those of the `omegas` that test a spectrum: the top of each octave, and the resonances.

        Zero is added, since far above the filters' band an error counts against the value there.
        """
        descending = np.sort(abs(omegas))[::-1]
        octaves = np.floor(np.log2(1 + descending * self.network.time_scales.shortest))
        tops = descending[np.unique(octaves, return_index=True)[1]]
        peaks = [descending[abs(descending - x).argmin()] for x in self.stability.resonances()]
        return np.unique([0, *tops, *peaks])

    def in_time(self, spectrum: Piecewise, noise: Any = 0.0) -> Piecewise:
        """The inverse transform at t ≥ 0, given the `noise` of the spectrum."""
        shortest, widths = self.network.time_scales.shortest, np.diff(spectrum.breaks)

        def too_wide(starts: Array, ends: Array) -> Array:
            """Whether a panel could miss a pulse of the highest frequency that lasts until it."""
            order = np.argsort(widths)
            highest = np.maximum.accumulate(np.append(0, spectrum.breaks[1:][order]))
            alive = highest[np.searchsorted(-LIFETIME / widths[order], -starts)]
            return (ends - starts) * np.minimum(alive, 1 / shortest) > WIDEST_PANEL

        def misses_onset(starts: Array, ends: Array) -> Array:
            """The same for the pulse that begins at each delay."""
            widest = WIDEST_PANEL * shortest
            has_onset = delays.searchsorted(ends) > delays.searchsorted(starts - widest)
            return has_onset & (ends - starts > widest)

        last = shortest * 2 ** np.ceil(np.log2(LIFETIME / widths.min() / shortest))
        delays = np.sort(np.concatenate([p.synapses().delay for p in self.network.pathways]))
        breaks = halved(halved(graded(shortest, last), too_wide), misses_onset)
        # The errors in a row count against its peak and area over all lags, not just over t ≥ 0,
        # where it may nearly vanish. The spectrum's area and peak give those two.
        rows = np.array([abs(x).max(axis=-1) for x in spectrum.values])
        least = np.tensordot(spectrum.weights, rows, 1) / np.pi, rows.max(axis=0)
        function = partial(self.inverse, spectrum)
        return fit(function, breaks, self.tolerance, noise * self.limit, 1 / self.limit, least)

    def resolved(self, function: Elementwise, onsets: Sequence[Onset], smooth: Piecewise) -> Causal:
        """What is `composed` of these, on panels that are halved as often as it needs."""
        own, rest = composed(function, onsets, smooth)
        panels = fit(lambda t: rest(t, smooth(t)), smooth.breaks, self.tolerance, 0, 1 / self.limit)
        return Causal(own, panels)


def _restored_kink(missing: Array, window: Array, values: Array) -> Array:
    return np.multiply.outer(missing, np.tensordot(window, values, 1).real)


def converged(
    estimate: Callable[[int], tuple[Array, Any, int]], goal: float, n: int
) -> tuple[Array, int]:
    """Raise the level of a band until a value converges, and return the value and that level.

    `estimate` gives the value, the scale of its changes and the frequencies that it needed. At a
    kink of a function of the lag the error falls only as 1/band, and so equals the last change.
    Where the changes do halve like that, they are extrapolated.
    """
    value, earlier = estimate(0)[0], np.array(np.inf)
    for level in range(1, LEVELS):
        previous, (value, scale, nodes) = value, estimate(level)
        change = value - previous
        halves = abs(2 * change - earlier) < abs(change) / 4
        errors = np.where(halves, abs(2 * change - earlier) + abs(change) / 8, abs(change))
        error, earlier = float((errors / (scale + TINY)).max(initial=0)), change
        is_small = nodes < min(FEW_NODES, SMALL_TABLE / n**2)
        if error <= (goal / 10 if is_small else goal) or nodes > min(
            MANY_NODES, LARGE_TABLE / n**2
        ):
            break
    if error > goal:
        cause = "The widest band of frequencies that fits leaves a numerical error"
        warnings.warn(f"{cause} of {error:.0e}, not {goal:.0e}", RuntimeWarning, stacklevel=2)
    return value + halves * change, level
