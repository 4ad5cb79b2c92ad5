"""Functions of time on a circle of evenly spaced lags, where the FFT does the integrals.

For sampled filters the circle's steps are the model's own, and all sums are exact. In continuous
time a filter starts with a jump or a kink, at a delay that need not lie on the grid. That `Onset`
is carried in closed form, and the grid holds only the smoother rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.integrate import quad_vec

from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.interface import LagFunction, Weight, adjoint, batches

TINY = 1e-60
"""An imaginary step of this size differentiates a polynomial without rounding error."""


class Onset(NamedTuple):
    """(jump + ramp·x) exp(−speed·x) for x = t − delay > 0. The fields broadcast to (n, n)."""

    delay: Any
    speed: Any
    jump: Any
    ramp: Any

    def at(self, t: Any, at_start: float) -> Array:
        """The values at times that broadcast to (…, n, n); `at_start` is the share of the jump."""
        age = np.maximum(t - self.delay, 0)
        decay = np.exp(-self.speed * age) * np.heaviside(t - self.delay, at_start)
        return (self.jump + self.ramp * age) * decay

    def derivative(self) -> "Onset":
        """The slope, without the delta peak of the jump."""
        return self._replace(jump=self.ramp - self.speed * self.jump, ramp=-self.speed * self.ramp)

    def jet(self, t: Any, at_start: float) -> Array:
        """`at`, plus i TINY times the slope."""
        return self.at(t, at_start) + 1j * TINY * self.derivative().at(t, at_start)

    @classmethod
    def from_jet(cls, delay: Any, speed: Any, jet: Array) -> "Onset":
        """The onset that starts with the value and the slope of this `jet`."""
        return cls(delay, speed, jet.real, jet.imag / TINY + speed * jet.real)

    def fourier(self, omegas: Array) -> Array:
        """The transform, shape (frequencies, n, n)."""
        stage = 1 / (self.speed + (s := 1j * omegas[:, None, None]))
        return (self.jump + self.ramp * stage) * (stage * np.exp(-s * self.delay))

    def integral(self, weight: Weight, end: float) -> Array:
        """∫ weight(t) × this function, up to `end`."""
        length = np.clip(end - self.delay, 0, 40 / self.speed)

        def moments(x: float) -> Array:
            age = self.speed * (x * length)
            value = weight(np.minimum(self.delay + x * length, end)) * np.exp(-age) * length
            return np.array([value, value * age])

        first, second = _over_unit_interval(moments, 2.0 ** -np.arange(1, 12), 1e-6)
        return self.jump * first + self.ramp / self.speed * second


@dataclass(frozen=True)
class Circle:
    """An even number of lags `dt` apart. The second half of them stands for negative times."""

    dt: float
    size: int
    continuous: bool

    @cached_property
    def omegas(self) -> Array:
        """The frequencies from 0 to π/dt."""
        return 2 * np.pi * fft.rfftfreq(self.size, self.dt)

    @cached_property
    def weights(self) -> Array:
        """Those of (1/2π) ∫ dω for a function that is even in ω.

        In continuous time they taper off, so that a kink does not ring around the whole circle.
        """
        return self._taper * np.r_[1, np.full(self.size // 2 - 1, 2), 1] / (self.size * self.dt)

    @cached_property
    def _taper(self) -> Array:
        fall = np.clip(2.5 * self.omegas / self.omegas[-1] - 1.5, 0, 1) * self.continuous
        return 1 - fall + np.sin(2 * np.pi * fall) / (2 * np.pi)

    def places(self, omegas: Array) -> Array:
        """The index of each frequency among the circle's own, or −1 if it is none of them."""
        nearest = np.clip(np.rint(omegas / self.omegas[1]), 0, self.size // 2).astype(int)
        return np.where(abs(self.omegas[nearest] - omegas) > 1e-14 * abs(omegas), -1, nearest)

    def in_time(self, spectra: Array) -> Array:
        """The inverse transform, at every lag."""
        scaled = spectra * (self._taper / self.dt)[:, None, None]
        return fft.irfft(scaled, self.size, axis=0, overwrite_x=True)

    def value_and_slope(self, spectra: Array, times: Any) -> tuple[Array, Array]:
        """The inverse transform and its derivative, each entry at its own one of `times`."""
        value, slope = np.zeros((2, *spectra.shape[1:]))
        for part in batches(len(spectra), spectra.shape[1]):
            s, weights = 1j * self.omegas[part, None, None], self.weights[part, None, None]
            waves = spectra[part] * (weights * np.exp(s * times))
            value += waves.real.sum(axis=0)
            slope += (s * waves).real.sum(axis=0)
        return value, slope

    def waves(self, times: Array) -> Array:
        """exp(iωt), shape (times, frequencies), as products of two short tables."""
        width = int(len(self.omegas) ** 0.5)
        low, high = (
            np.exp(1j * np.outer(times, x)) for x in (self.omegas[:width], self.omegas[::width])
        )
        return (high[:, :, None] * low[:, None]).reshape(len(times), high.shape[1] * width)[
            :, : len(self.omegas)
        ]

    def reading(self, times: Array) -> Array:
        """The factors in frequency that read a function at `times`, shape (times, frequencies).

        Spikes that lie evenly within the model's own steps interpolate a covariance linearly.
        """
        if self.continuous:
            return self.waves(times)
        steps, fractions = np.divmod(times / self.dt, 1)
        return self.waves(steps * self.dt) * (
            1 + np.outer(fractions, np.expm1(1j * self.omegas * self.dt))
        )


class LagGrid(LagFunction):
    """A covariance function: its `onsets` at t ≥ 0, their mirror images, and a rest on a circle.

    `spectra` holds the whole transform at the circle's frequencies, and is used up.
    """

    def __init__(self, circle: Circle, spectra: Array, onsets: Sequence[Onset] = ()) -> None:
        self.circle, self._spectra = circle, spectra
        self._onsets: list[Onset] = []
        for onset in onsets:
            self._take_out(onset)
        if circle.continuous:
            self._take_out(self._kink_at_zero())
        sizes = abs(circle.in_time(spectra)).max(axis=(1, 2))
        heights = [abs(o.at(o.delay + x / o.speed, 1)).max() for o in onsets for x in (0, 1)]
        self.jumps = any(np.any(onset.jump) for onset in onsets)
        self.peak = float(max([sizes.max(), *heights]))
        """About the largest value."""
        self.tail = float(sizes[7 * circle.size // 16 : circle.size // 2 + 1].max())
        """The largest value on the far side of the circle, where it should have died away."""

    def _take_out(self, onset: Onset) -> None:
        self._onsets.append(onset)
        for part in batches(*self._spectra.shape[:2]):
            known = onset.fourier(self.circle.omegas[part])
            self._spectra[part] -= known + adjoint(known)

    def _kink_at_zero(self) -> Onset:
        """Shared input bends C at zero lag, which leaves a spectrum that falls as 1/ω²."""
        omegas = self.circle.omegas
        window = np.sin(np.pi * np.clip(2 * omegas / omegas[-1] - 0.2, 0, 1)) ** 4
        speed = max(100 / (self.circle.dt * self.circle.size), omegas[-1] / 64)
        shape = 2 * ((speed + 1j * omegas) ** -2).real
        ramp = np.tensordot(window, self._spectra, 1).real / (window @ shape)
        return Onset(0.0, speed, np.zeros_like(ramp), ramp)

    def _read(self, weights: Array) -> Array:
        return np.tensordot(weights * self.circle.weights, self._spectra, 1).real

    def at(self, lags: Array) -> Array:
        circle = self.circle
        values = np.zeros((len(lags), *self._spectra.shape[1:]))
        near = np.flatnonzero(abs(lags) < circle.dt * circle.size / 2)
        for part in np.array_split(near, 1 + len(near) * circle.size // 2**20):
            values[part] = self._read(circle.reading(lags[part]))
        for onset in self._onsets:
            times = lags[:, None, None]
            values += onset.at(times, 0.5) + onset.at(-times, 0.5).swapaxes(1, 2)
        return values

    def integral(self, weight: Weight, end: float) -> Array:
        circle = self.circle
        starts = circle.dt * np.arange(np.ceil(min(circle.size // 2, end / circle.dt)))

        def across_cells(fraction: float) -> Array:
            times = starts + fraction * circle.dt
            values = np.where(times < end, weight(np.minimum(times, end)), 0) * circle.dt
            return fft.rfft(values, circle.size).conj() * circle.reading(times[:1])[0]

        points = [1e-4, 1e-2, min(end / circle.dt, circle.size) % 1]
        rest = self._read(_over_unit_interval(across_cells, points, 1e-9))
        return rest + sum(onset.integral(weight, end) for onset in self._onsets)


def _over_unit_interval(
    integrand: Callable[[float], Array], points: Any, tolerance: float
) -> Array:
    value, error = quad_vec(integrand, 0, 1, 1e-200, tolerance, "max", limit=3000, points=points)
    if not error <= 30 * tolerance * abs(value).max() + 1e-200:
        raise ValueError("The integral of window over the lags does not converge")
    return value
