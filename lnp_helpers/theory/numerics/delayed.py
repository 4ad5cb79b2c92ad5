"""The back end for kernels with delays: graded panels in frequency and in time.

At ω = 0, Parseval's theorem makes each loop one integral over frequency. At other frequencies Ê and
Ŝ are transformed to time, multiplied, and transformed back. That needs a finite band of
frequencies, which doubles until the result that was asked for converges.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy.special import sici

from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.arrays import BLOCK_ENTRIES, LARGE_NETWORK, ROUNDING, batches
from lnp_helpers.theory.numerics.bands import (
    FINEST_SHARE,
    INTEGRAL_ERROR,
    LAST_CHANGE,
    Band,
    Refined,
    converged,
)
from lnp_helpers.theory.numerics.causal import (
    COMPLEX_STEP,
    Causal,
    Onset,
    both_sides,
    filter_onsets,
    onset_spectrum,
)
from lnp_helpers.theory.numerics.interface import (
    LOOP_PRODUCTS,
    Batch,
    Elementwise,
    LagFunction,
    Loops,
    OfFrequency,
    Response,
    Weight,
)
from lnp_helpers.theory.numerics.panels import Function, Piecewise, integrate
from lnp_helpers.theory.propagator import adjoint

WIDE_CHANGE = 7
"""In wide bins the error falls as 1/band³, so the last change is that many times the error."""

SMOOTH_PHASE = 4
"""If the longest delay turns the phase by less than this across a panel, Gauss quadrature still
integrates a path of six such synapses exactly."""


class PanelResponse(Response):
    """The response of a network whose kernels have delays."""

    tolerance = INTEGRAL_ERROR

    @cached_property
    def onsets(self) -> list[Onset]:
        """Those of Ĥ, which are also those of Ê."""
        return filter_onsets(self.network)

    @cached_property
    def noise(self) -> Array:
        """The rounding errors of Ê and Ŝ, which are all there is of an entry that should vanish."""
        largest = abs(self.network.transfer([0, 1 / self.network.time_scales.longest])).max()
        return ROUNDING * largest * np.array([[1], [largest * abs(self.rates).max()]])

    @property
    def goal(self) -> float:
        """The relative error of a result that is an integral over time or frequency."""
        return max(10 * 0.1**self._digits, self.tolerance)

    def band(self, level: int, goal: float | None = None) -> Band:
        """The first band, doubled that many times, with panels for a result with this error."""
        if goal:
            return Band.for_goal(self.network, self.stability, level, goal)
        return Band(self.network, self.stability, level, self.tolerance)

    def _static_loops(self) -> Loops:
        """A(0), B(0) and K(0) are the integrals of abs(Ê)², Ê ∘ conj Ŝ and abs(Ŝ)² over ω / 2π.

        The onsets make abs(Ê)² fall slowly with ω, so their part is integrated in closed form.
        """
        n = self.network.n

        def integrand(omegas: Array) -> Array:
            found, known = np.empty((len(omegas), 4, n, n)), onset_spectrum(self.onsets, omegas)
            for part in batches(len(omegas), n):
                edge = self.edge(omegas[part])
                a, b = edge.real.copy(), edge.imag.copy()
                # Ŝ = (a + ib) r̄ (a − ib)ᵀ from two real products, in place of four.
                cross, both = (b * self.rates) @ a.mT, a + b
                real, imaginary = (both * self.rates) @ both.mT - cross - cross.mT, cross - cross.mT
                A = a * a + b * b - known[part].real ** 2 - known[part].imag ** 2
                B, K = a * real + b * imaginary, real * real + imaginary * imaginary
                # A row's error is a share of its largest entry, whose sender may be silent.
                # So A r̄ is integrated too, only to make the panels fine enough for σ² = A r̄.
                np.stack([A, B, K, A * self.rates], axis=1, out=found[part])
            return found

        of_E, of_S = self.noise
        noise = np.array([of_E * of_E, of_E * of_S, of_S * of_S, of_S * ROUNDING]) / ROUNDING
        breaks = self.band(0).breaks(ratio=4)
        smooth = SMOOTH_PHASE / self.network.longest_delay
        # In a small network the terms of B can nearly cancel, and a finer integral is cheap.
        tolerance = self.tolerance * np.clip((n / LARGE_NETWORK) ** 2, FINEST_SHARE, 1)
        A, B, K, _ = integrate(integrand, breaks, tolerance, noise, smooth) / np.pi
        return Loops(A + sum(a.overlap(b) for a, b in product(self.onsets, repeat=2)), B, K)

    @cached_property
    def _in_time(self) -> dict[Band, "_InTime"]:
        return {}

    def in_time(self, band: Band) -> "_InTime":
        """E(t) and S(t) from a band."""
        if band not in self._in_time:
            self._in_time[band] = _InTime(self, band)
        return self._in_time[band]

    def _converged(self, read: Callable[[Band], Array]) -> tuple[Array, Band]:
        """A value that is an integral over time, and the band in which it has converged."""

        def estimate(level: int) -> tuple[Array, float, int]:
            value = read(band := self.band(level, self.goal))
            return value, LAST_CHANGE * abs(value).max(), self.in_time(band).nodes

        value, level = converged(estimate, self.goal, self.network.n)
        return value, self.band(level, self.goal)

    def _loop_batches(self, omegas: Array, formula: OfFrequency) -> Iterator[Batch]:
        edges = self.edge(probes := self.band(0).probes(omegas))
        _, band = self._converged(lambda x: formula(edges, self.in_time(x).loops(probes)))
        return self.in_time(band).lines(omegas)

    def lag_function(self, formula: OfFrequency, with_loops: bool) -> LagFunction:
        onsets = partial(self._onsets, formula, with_loops)
        return RefinedLags(self, onsets, partial(self._spectrum, formula, with_loops))

    def _spectrum(self, formula: OfFrequency, with_loops: bool, band: Band, omegas: Array) -> Array:
        if not (with_loops and omegas.any()):
            return self.values(formula, omegas, with_loops)
        return np.concatenate([formula(*x[1:]) for x in self.in_time(band).lines(omegas)])

    def _onsets(self, formula: OfFrequency, with_loops: bool, band: Band) -> list[Onset]:
        """To first order a spectrum is M + Mᴴ, where M = a ∘ Ê + b ∘ A + c ∘ B.

        Only that part has onsets. The matrices a, b and c are derivatives of the formula, which
        a tiny real and a tiny imaginary value of each of Ê, A and B give.
        """
        n = self.network.n
        products = self.in_time(band).products[:2] if with_loops else []
        total = [onset.times(0.0) for onset in self.onsets]
        for which, own in enumerate([self.onsets, *(x.onsets for x in products)]):
            probes = np.zeros((4, 2, n, n), complex)
            probes[which] = COMPLEX_STEP * np.array([1, 1j])[:, None, None]
            even, odd = formula(probes[0], Loops(*probes[1:]))
            share = (even.real + odd.imag) / (2 * COMPLEX_STEP)
            total = [
                a._replace(jump=a.jump + share * b.jump, ramp=a.ramp + share * b.ramp)
                for a, b in zip(total, own, strict=True)
            ]
        return total

    def frequency_integral(self, formula: OfFrequency, with_loops: bool, noise: float) -> Array:
        if not with_loops:
            breaks, values = self.band(0).breaks(), partial(self.values, formula, with_loops=False)
            return integrate(values, breaks, self.goal, noise / breaks[-1]) / np.pi
        smooth = SMOOTH_PHASE / self.network.longest_delay

        def integral(band: Band) -> Array:
            integrand = partial(self._spectrum, formula, True, band)
            return integrate(integrand, band.breaks(ratio=4), self.goal, 0, smooth) / np.pi

        return self._converged(integral)[0]

    def typical_frequencies(self) -> float:
        """A delay makes the integrand oscillate across a band that is wider if a filter jumps."""
        per_tau = 200 if any(onset.jump.any() for onset in self.onsets) else 50
        return 100 + per_tau * self.network.longest_delay / self.network.time_scales.shortest

    def time_integral(self, polynomial: Elementwise) -> Array:
        return self._converged(lambda x: self.in_time(x).product(polynomial).area().sum(axis=1))[0]


class _InTime:
    """E(t), S(t) and their products, from the frequencies in one band."""

    def __init__(self, response: PanelResponse, band: Band) -> None:
        self.band, self._onsets, self._edge = band, response.onsets, response.edge

        def spectra(omegas: Array) -> Array:
            edge = response.edge(omegas)
            rest = edge - onset_spectrum(self._onsets, omegas)
            return np.stack([rest, response.input_spectrum(edge)], axis=1)

        spectrum = band.spectrum(spectra, response.noise)
        self.nodes, self._smooth = len(spectrum.nodes), band.in_time(spectrum, response.noise)

    def product(self, polynomial: Elementwise) -> Causal:
        """polynomial(E(t), S(t)), which jumps and bends wherever E does."""
        return self.band.resolved(polynomial, self._onsets, self._smooth)

    @cached_property
    def products(self) -> list[Causal]:
        """E∘E, E∘S and S∘S."""
        return [self.product(polynomial) for polynomial in LOOP_PRODUCTS]

    def loops(self, omegas: Array) -> Loops:
        """The loops at these frequencies."""
        return Loops.of(*(function.fourier(omegas) for function in self.products))

    def lines(self, omegas: Array) -> Iterator[Batch]:
        """Ê and the loops. Transforms are fastest in long runs, and formulas in short ones."""
        n = self.band.network.n
        for run in (omegas[part] for part in batches(len(omegas), n, BLOCK_ENTRIES // 4)):
            loops = self.loops(run)
            for part in batches(len(run), n):
                yield run[part], self._edge(run[part]), loops.part(part)


class RefinedLags(Refined):
    """The inverse transform of a `spectrum` with these `onsets`. Each takes the band first."""

    def __init__(
        self,
        response: PanelResponse,
        onsets: Callable[[Band], list[Onset]],
        spectrum: Callable[[Band, Array], Array],
    ) -> None:
        super().__init__(response.network, self._function, response.goal, response.rounding)
        self._band, self._onsets, self._spectrum = response.band, onsets, spectrum
        self._functions: dict[Band, _FromBand] = {}

    def _function(self, level: int, goal: float) -> tuple[LagFunction, int]:
        if (band := self._band(level, goal)) not in self._functions:
            spectrum = partial(self._spectrum, band)
            self._functions[band] = _FromBand(band, self._onsets(band), spectrum, self.rounding)
        return self._functions[band], len(self._functions[band].rest.nodes)

    def in_bins(self, width: float) -> Array:
        shortest = self.network.time_scales.shortest
        if width < 4 * (self.network.longest_delay + shortest):
            return super().in_bins(width)
        return self._converged(lambda x: x.in_wide_bins(width), shortest, self.goal, WIDE_CHANGE)


class _FromBand(LagFunction):
    """Onsets, and the spectrum of the `rest` that they and their transposes at −t leave."""

    def __init__(self, band: Band, onsets: list[Onset], spectrum: Function, noise: float) -> None:
        def rest(omegas: Array) -> Array:
            known = onset_spectrum(onsets, omegas)
            return spectrum(omegas) - known - adjoint(known)

        # With weak synapses the onsets are nearly all, and subtracting them leaves rounding.
        sizes = (abs(x.jump).max() / x.speed + abs(x.ramp).max() / x.speed**2 for x in onsets)
        self._band, self._onsets, self._noise = band, onsets, noise + ROUNDING * sum(sizes)
        self._spectrum, self.rest = spectrum, band.spectrum(rest, self._noise)

    @cached_property
    def in_time(self) -> Causal:
        """The same on panels in time, which only an integral needs."""
        return Causal(self._onsets, self._band.in_time(self.rest, self._noise))

    def at(self, lags: Array) -> Array:
        return self._band.inverse(self.rest, lags) + both_sides(self._onsets, lags)

    def integral(self, weight: Weight, end: float) -> Array:
        return self.in_time.integral(weight, end)

    def in_wide_bins(self, width: float) -> Array:
        """(1/π) ∫₀^∞ Re Ĉ(ω) 2 (1 − cos ωT) / (T ω²) dω, which needs no panels in time.

        The value at ω = 0 gives a sine integral, and the remainder over ω² is smooth. What a band
        misses of the loops lies at short lags, so the exact loops at ω = 0 can restore it.
        """
        nearly_zero = np.array([1e-9 * self.rest.nodes[0]])
        (exact,), (own,) = (self._spectrum(x).real for x in (0 * nearly_zero, nearly_zero))
        (known,) = onset_spectrum(self._onsets, nearly_zero).real
        at_zero, phase = own - known - known.T, self._band.limit * width
        remainder = (self.rest.values.real - at_zero) / self.rest.nodes[:, None, None] ** 2
        first, last = Piecewise(self.rest.breaks, remainder).inverse(np.array([0, width]))
        share = 2 / np.pi * (sici(phase)[0] - (1 - np.cos(phase)) / phase)
        half = np.sum([x.integral(lambda t: 1 - t / width, width) for x in self._onsets], axis=0)
        return share * at_zero + 2 * (first - last) / width + half + half.T + exact - own
