"""From frequency to time through a finite band, which widens until a result converges."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.numerics.causal import Causal, Onset, composed
from lnp_helpers.theory.numerics.interface import Elementwise, LagFunction, Weight
from lnp_helpers.theory.numerics.panels import (
    Function,
    Piecewise,
    fit,
    graded,
    halved,
    nodes_between,
)
from lnp_helpers.theory.numerics.stability import Stability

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
    few, many = min(FEW_NODES, SMALL_TABLE / n**2), min(MANY_NODES, LARGE_TABLE / n**2)
    for level in range(1, LEVELS):
        previous, (value, scale, nodes) = value, estimate(level)
        change = value - previous
        halves = abs(2 * change - earlier) < abs(change) / 4
        errors = np.where(halves, abs(2 * change - earlier) + abs(change) / 8, abs(change))
        error, earlier = float((errors / (scale + TINY)).max(initial=0)), change
        if error <= (goal / 10 if nodes < few else goal) or nodes > many:
            break
    if error > goal:
        cause = "The widest band of frequencies that fits leaves a numerical error"
        warnings.warn(f"{cause} of {error:.0e}, not {goal:.0e}", RuntimeWarning, stacklevel=2)
    return value + halves * change, level


@dataclass(eq=False)
class Refined(LagFunction):
    """A covariance function that is read from ever wider bands, until the reading converges.

    `from_band(level, goal)` gives the function, and the frequencies that it needed. `goal` is the
    error allowed in an integral, and `rounding` that of a spectrum that should vanish.
    """

    network: Network
    from_band: Callable[[int, float], tuple[Any, int]]
    goal: float = INTEGRAL_ERROR
    rounding: float = 0.0

    def _converged(
        self, read: Callable[[Any], Array], unit: float, goal: float, factor: float
    ) -> Array:
        """Errors count against `factor` times the reading, or the function's peak times `unit`."""
        shortest, longest = self.network.time_scales
        samples = self.from_band(0, goal)[0].at(np.geomspace(shortest / 4, 4 * longest, 24))
        peak = abs(samples).max(initial=self.rounding / shortest / INTEGRAL_ERROR)

        def estimate(level: int) -> tuple[Array, float, int]:
            function, nodes = self.from_band(level, goal)
            value = read(function)
            return value, factor * abs(value).max(initial=unit * peak), nodes

        return converged(estimate, goal, self.network.n)[0]

    def at(self, lags: Array) -> Array:
        return self._converged(lambda x: x.at(lags), 1, max(self.goal, LAG_ERROR), 1)

    def integral(self, weight: Weight, end: float) -> Array:
        reach = min(end, self.network.time_scales.shortest)
        unit = reach * float(abs(weight(reach * np.linspace(0.1, 0.9, 5))).mean())
        return self._converged(lambda x: x.integral(weight, end), unit, self.goal, LAST_CHANGE)
