"""The estimator of cross-spectra."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.estimators.bins import advised_duration, binning, require_bins, whole_bins
from lnp_helpers.estimators.estimation import Estimator, Sums, Tally, numbers
from lnp_helpers.estimators.moments import add_moments, sample_covariance
from lnp_helpers.support import Array, positive, require_memory


class Spectrum(Estimator):
    """Ĉᵢⱼ(ω) = ∫ Cᵢⱼ(t) exp(−iωt) dt, with the Dirac delta, shape (omega, k, k), complex.

    Welch's method: the covariance of the trains' Fourier transforms over half-overlapping windows
    with a sine taper. It weights the lag t by about 1 − 5 (t / window_length)², so choose a window
    some thirty times as long as the correlations last. The unit is a rate.

    Parameters
    ----------
    omega
        Angular frequencies. Estimates closer than 2π / window_length are correlated.
    window_length
        The length of a window, in units of time.
    neurons, groups
        The k neurons or pooled groups, as for `Rate`.
    """

    def __init__(
        self, omega: ArrayLike, window_length: float, neurons: Any = None, *, groups: Any = None
    ) -> None:
        super().__init__(neurons, groups=groups)
        self.omega = numbers("omega", omega)
        self.window_length = positive("window_length", window_length)
        # Spikes are binned so finely that the phase turns by at most half a radian in a bin.
        self._parts = max(64, math.ceil(self.window_length * abs(self.omega).max()))
        self._step = self.window_length / (2 * self._parts)

    def prepare(self, n: int, edges: Sequence[float]) -> None:
        if sum(max(0, m - 1) for m in whole_bins(edges, self.window_length / 2)) < 2:
            raise ValueError(
                f"window_length = {self.window_length:g} is too long: the duration {edges[-1]:g} "
                "must hold at least two half-overlapping windows; "
                + advised_duration(2 * self.window_length, edges)
            )
        require_bins("window_length", self.window_length, edges, 0)
        size = 96.0 * self._parts * (len(self.omega) + self.channel_count(n))
        require_memory("a Spectrum with such a high omega × window_length", size)
        super().prepare(n, edges)

    def axis(self, k: int) -> Array:
        return self.omega

    def resolution(self) -> float:
        return 1 / max(float(abs(self.omega).max()), 1 / self.window_length)

    def size(self, k: int) -> int:
        return 2 * len(self.omega) * k * k

    def tally(self, k: int, start: float) -> Tally:
        t = (np.arange(2 * self._parts) + 0.5) * self._step
        taper = np.sin(np.pi * t / self.window_length) * np.sqrt(2 / self.window_length)
        waves = taper * np.exp(-1j * np.outer(self.omega, t))
        # Real rows, by half of the window, real or imaginary part, and frequency.
        halves = np.split(np.concatenate([waves.real, waves.imag]), 2, axis=1)
        basis = np.concatenate(halves)
        waiting = np.zeros((len(self.omega), 0, k), complex)

        def add(sums: Sums, counts: Array) -> None:
            nonlocal waiting
            sums["spikes"] += counts.reshape(-1, k).sum(axis=0)
            sums["time"] += len(counts) * self._parts * self._step
            a, b, c, d = np.split(np.tensordot(basis, counts, (1, 1)), 4)
            first = np.concatenate([waiting, a + 1j * b], axis=1)
            first, waiting = first[:, :-1], first[:, -1:]
            add_moments(sums, "transforms", first + (c + 1j * d)[:, c.shape[1] - first.shape[1] :])

        cost = len(basis) * k // min(self._parts, 256)
        return binning(add, self.window_length / 2, k, start, self._parts, cost)

    def finish(self, sums: Sums) -> Array:
        binned = sample_covariance(sums, "transforms")
        binned = (binned + binned.conj().transpose(0, 2, 1)) / 2
        # Binning damps all but the Dirac delta by sinc², which is undone here.
        delta = np.diag(sums["spikes"] / sums["time"])
        damping = np.sinc(self.omega * self._step / (2 * np.pi)) ** 2
        return delta + (binned - delta) / damping[:, None, None]
