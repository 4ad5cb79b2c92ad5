"""The pair theory's functions of the lag on one circle, and the search for a circle that suffices.

Each is an elementwise function of the filters h(t) and of a continuous y(t), for t ≥ 0. So it jumps
and bends where h starts and at zero lag. Those onsets are carried in closed form.
"""

import warnings
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage
from scipy.special import exprel

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import Pathway, dense
from lnp_helpers.support import Array, require_memory
from lnp_helpers.theory.numerics.circle import TINY, Circle, LagGrid, Onset
from lnp_helpers.theory.numerics.circle_loops import Causal, filter_onset
from lnp_helpers.theory.numerics.interface import adjoint

FINE_GRID, FINEST_GRID = 2**15, 2**21
"""Numbers in one function of the lag. Grids below the first aim higher; the second is the last."""


class PairGrid:
    """The lags 0, dt, … of half a circle, and a network's filters `h[lag, post, pre]` on them."""

    def __init__(self, network: Network, dt: float, count: int) -> None:
        self.network, self.circle = network, Circle(dt, 2 * count, network.filters is None)
        self.require_memory(arrays=24)
        self.lags = dt * np.arange(count)[:, None, None]
        self._onsets = [filter_onset(pathway) for pathway in network.pathways]
        if network.filters is None:
            omegas = self.circle.omegas
            rest = network.transfer(omegas) - sum(o.fourier(omegas) for o in self._onsets)
            self._smooth = self.circle.in_time(rest)[:count]
        else:
            self._smooth = np.zeros((count, network.n, network.n))
            self._smooth[1 : 1 + network.filters.shape[2]] = np.moveaxis(network.filters, 2, 0)
        self.h = sum((onset.at(self.lags, 1) for onset in self._onsets), self._smooth)

    @classmethod
    def first(cls, network: Network) -> "PairGrid":
        """A grid that holds the filters. The higher a filter, the faster exp(h) changes."""
        dt = network.time_scales.shortest
        if network.filters is not None:
            return cls(network, dt, fft.next_fast_len(8 + 3 * network.filters.shape[2] // 2, True))
        reach = 20 * network.time_constants[-1] + 2 * network.longest_delay
        count = fft.next_fast_len(int(min(4 * reach / dt, 2**40)), True)
        finer = int(np.clip(abs(cls(network, dt / 4, count).h).max() / 2, 1, 16))
        return cls(network, dt / 4 / finer, count * finer)

    def require_memory(self, arrays: int) -> None:
        """Refuse at once if that many functions of the lag do not fit."""
        size, n = self.circle.size, self.network.n
        require_memory(
            f"The pair theory of {n:,} neurons on {size:,} lags", 4 * arrays * size * n**2
        )

    def longer(self, y: Array) -> tuple["PairGrid", Array]:
        """The grid of twice the length, and `y` on it."""
        return PairGrid(self.network, self.circle.dt, 2 * len(y)), np.concatenate([y, 0 * y])

    def finer(self, y: Array) -> tuple["PairGrid", Array]:
        """The grid of half the step, and `y` on it."""
        between = ndimage.convolve1d(y, np.array([-1, 9, 9, -1]) / 16, axis=0, mode="nearest")
        fine = np.stack([y, between], axis=1).reshape(-1, *y.shape[1:])
        return PairGrid(self.network, self.circle.dt / 2, len(fine)), fine

    def _jet(self, values: Array, times: Any) -> Array:
        """value + i TINY slope of a continuous function, each entry at its own one of `times`."""
        steps, fractions = np.divmod(np.broadcast_to(times, values.shape[1:]) / self.circle.dt, 1)
        left, right = np.take_along_axis(values, np.array([steps, steps + 1], int), 0)
        return left + (right - left) * (fractions + 1j * TINY / self.circle.dt)

    def causal(self, function: Callable[[Array, Array], Array], y: Array) -> Causal:
        """function(h(t), y(t)) for t ≥ 0. It must be elementwise, and take complex numbers."""
        rest, onsets = function(self.h, y), []

        def take_out(delay: Any, speed: Any, step: Array) -> None:
            onsets.append(Onset.from_jet(delay, speed, step))
            rest[...] -= onsets[-1].at(self.lags, 1)

        def filters(t: Any, begun: int) -> Array:  # onsets that coincide begin one after the other
            jets = (onset.jet(t, k < begun) for k, onset in enumerate(self._onsets))
            return self._jet(self._smooth, t) + sum(jets)

        if self.circle.continuous:
            speed = 1 / self.network.time_scales.shortest
            take_out(0.0, speed, function(filters(0.0, 0), self._jet(y, 0.0)))
        for k, (delay, speed, *_) in enumerate(self._onsets):
            before, after = (function(filters(delay, j), self._jet(y, delay)) for j in (k, k + 1))
            take_out(delay, speed, after - before)
        rest *= self.circle.dt
        rest[0] /= 2
        return Causal(onsets, rest)

    def fourier(self, function: Causal, omegas: Array | None = None) -> Array:
        """The transform at the `omegas`, or at the circle's. Beyond its band only onsets count."""
        if omegas is None:
            omegas, rest = self.circle.omegas, fft.rfft(function.rest, self.circle.size, axis=0)
        else:
            in_band = (abs(omegas.real) <= self.circle.omegas[-1]) | (not self.circle.continuous)
            lags = self.lags.ravel()[: len(function.rest)]
            waves = np.exp(-1j * omegas[:, None] * lags) * in_band[:, None]
            real, imaginary = np.tensordot([waves.real, waves.imag], function.rest, 1)
            rest = real + 1j * imaginary
        return sum((onset.fourier(omegas) for onset in function.onsets), rest)

    def area(self, function: Causal) -> Array:
        """The integral over all t ≥ 0."""
        return self.fourier(function, np.zeros(1))[0].real

    def mirrored(self, function: Causal, omegas: Array | None = None) -> Array:
        """`fourier` of the function that continues to negative lags as its own transpose."""
        half = self.fourier(function, omegas)
        half += adjoint(half)
        return half

    def in_time(self, spectra: Array) -> Array:
        """The inverse transform at t ≥ 0. Where two jumps meet, it has a kink at zero lag."""
        circle, kink = self.circle, 0.0
        if circle.continuous:  # the kink is all that lasts into the high frequencies without waving
            speed = 1 / self.network.time_scales.shortest
            window = np.sin(np.pi * np.minimum(1.5 * circle.omegas / circle.omegas[-1], 1)) ** 8
            peak = 2 * speed / (speed**2 + circle.omegas**2)
            height = np.tensordot(window, spectra, 1).real / (window @ peak)
            spectra = spectra - height * peak[:, None, None]
            kink = height * np.exp(-speed * self.lags)
        return circle.in_time(spectra)[: len(self.lags)] + kink

    def filtered(self, spectra: Array, values: Array) -> Array:
        """Roughly, the convolution of a causal function, given by its `spectra`, with `values`."""
        product = spectra @ fft.rfft(values, self.circle.size, axis=0)
        return fft.irfft(product, axis=0, overwrite_x=True)[: len(values)]

    def lag_grid(self, function: Causal, factors: Array) -> LagGrid:
        """The `mirrored` function times a symmetric matrix of `factors`, to read at any lag."""
        onsets = [o._replace(jump=factors * o.jump, ramp=factors * o.ramp) for o in function.onsets]
        return LagGrid(self.circle, factors * self.mirrored(function), onsets)

    def with_filters(self, f: Causal) -> Network:
        """The network with f = exp(h) − 1 for its filters, as far as counting its modes needs."""
        network, sizes = self.network, abs(f.rest).max(axis=(1, 2))
        rest = f.rest[: 2 + np.flatnonzero(sizes >= 1e-6 * sizes.max())[-1]]
        if network.filters is not None:
            return network.replace(filters=np.moveaxis(rest[1:], 0, 2) / self.circle.dt)
        factors = 2 * exprel(np.maximum(self.h.max(axis=0), 0))  # twice the largest f / h
        bounds = [Pathway(factors * dense(p.weights), p.kernel, p.delay) for p in network.pathways]
        result = cast(_Reshaped, _Reshaped.from_pathways(bounds))
        result.grid, result.function = self, f._replace(rest=rest)
        return result

    def suffices(self, error: float, tolerance: float) -> bool:
        """Whether to stop halving the step at this `error`. It warns if the grid is too large."""
        if self.h.size < FINEST_GRID / (4 if self.network.n < 8 else 1):
            return error <= tolerance / (30 if self.h.size < FINE_GRID else 1)
        if error > tolerance:
            message = f"The finest grid of lags that fits leaves a numerical error of {error:.0e}"
            warnings.warn(f"{message}, not {tolerance:.0e}", RuntimeWarning, stacklevel=4)
        return True


class _Reshaped(Network):
    """Its filters are any `function`. The pathways only give time scales, and a bound on Ĥ."""

    grid: PairGrid
    function: Causal

    def transfer(self, omega: ArrayLike) -> Array:
        flat = self.grid.fourier(self.function, np.ravel(omega))
        return flat.reshape(np.shape(omega) + flat.shape[1:])
