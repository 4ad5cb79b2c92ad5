"""The back end for kernels with delays: graded panels in frequency and in time, good to 1e-4.

At ω = 0, Parseval's theorem makes each loop one integral over frequency. At other frequencies Ê and
Ŝ are transformed to time, multiplied, and transformed back. That needs a finite band of
frequencies, which doubles until the result that was asked for converges.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, partial
from itertools import count, product
from typing import Any

import numpy as np

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.arrays import BLOCK_ENTRIES, LARGE_NETWORK, ROUNDING, TINY, batches
from lnp_helpers.theory.numerics.causal import (
    COMPLEX_STEP,
    Band,
    Causal,
    Onset,
    both_sides,
    filter_onsets,
    is_accurate,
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
from lnp_helpers.theory.numerics.panels import Piecewise, integrate, with_floor
from lnp_helpers.theory.propagator import adjoint

FIRST_BAND = 4
"""The first limit of the band, times the shortest time constant."""

LAST_CHANGE = 3
"""An integral's error falls at least as 1/band², so its last change is at least 3 times that."""

FINEST_SHARE = 1 / 30
"""The share of the tolerance to which the loops at ω = 0 are integrated in a small network. There
the terms of B can nearly cancel, and a finer integral is cheap."""

SMOOTH_PHASE = 4
"""If the longest delay turns the phase by less than this across a panel, Gauss quadrature still
integrates a path of six such synapses exactly."""


class PanelResponse(Response):
    """The response of a network whose kernels have delays."""

    tolerance = 1e-4

    def __init__(self, network: Network, rates: Array, slopes: Array) -> None:
        super().__init__(network, rates, slopes)
        self.onsets = filter_onsets(network)
        self._in_time: dict[int, _InTime] = {}
        # The rounding errors of Ê and Ŝ, which are all there is of an entry that should vanish.
        self.largest = float(abs(network.transfer([0, 1 / network.time_scales.longest])).max())
        self.noise = ROUNDING * self.largest * np.array([[1], [self.largest * abs(rates).max()]])

    def roughly(self, digits: int) -> Response:
        if 0.1**digits <= self.tolerance:
            return self
        rough = copy(self)
        rough.tolerance, rough._in_time = 10 * 0.1**digits, {}
        return rough

    def band(self, doublings: int) -> Band:
        """The first band, doubled that many times."""
        limit = FIRST_BAND * 2**doublings / self.network.time_scales.shortest
        return Band(self.network, self.stability, limit, self.tolerance)

    @cached_property
    def static_loops(self) -> Loops:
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
        tolerance = self.tolerance * np.clip((n / LARGE_NETWORK) ** 2, FINEST_SHARE, 1)
        A, B, K, _ = integrate(integrand, breaks, tolerance, noise, smooth) / np.pi
        return Loops(A + sum(a.overlap(b) for a, b in product(self.onsets, repeat=2)), B, K)

    def in_time(self, doublings: int) -> "_InTime":
        """E(t) and S(t) from a band. Of those that take much memory, only the last is kept."""
        if doublings not in self._in_time:
            self._in_time = {k: x for k, x in self._in_time.items() if x.is_small}
            self._in_time[doublings] = _InTime(self, self.band(doublings))
        return self._in_time[doublings]

    def converged(self, estimate: Callable[[int], tuple[Array, Any, int]]) -> tuple[Array, int]:
        """Double the band until a value converges, and return it with the number of doublings.

        `estimate` gives the value, the scale of its changes and the frequencies that it needed. At
        a kink of a function of the lag the error falls only as 1/band, and so equals the last
        change. Where the changes do halve like that, they are extrapolated.
        """
        value, earlier = estimate(0)[0], np.array(np.inf)
        for doublings in count(1):
            previous, (value, scale, nodes) = value, estimate(doublings)
            change = value - previous
            halves = abs(2 * change - earlier) < abs(change) / 4
            errors = np.where(halves, abs(2 * change - earlier) + abs(change) / 8, abs(change))
            error, earlier = float((errors / (scale + TINY)).max(initial=0)), change
            if is_accurate(error, self.tolerance, nodes, self.network.n):
                break
        return value + halves * change, doublings

    def _converged_rows(self, read: Callable[["_InTime"], Array]) -> tuple[Array, int]:
        """The same for an array (frequency, quantity, row, column), with a scale for each row."""

        def estimate(doublings: int) -> tuple[Array, Array, int]:
            value = read(functions := self.in_time(doublings))
            scale = LAST_CHANGE * with_floor(abs(value).max(axis=(0, 3)))[..., None]
            return value, scale, functions.nodes

        return self.converged(estimate)

    def _loop_batches(self, omegas: Array) -> Iterator[Batch]:
        # The loops must have converged at zero, and at the highest frequency of each octave.
        descending = np.sort(abs(omegas))[::-1]
        octaves = np.floor(np.log2(1 + descending * self.network.time_scales.shortest))
        probes = np.append(descending[np.unique(octaves, return_index=True)[1]], 0)
        _, doublings = self._converged_rows(lambda x: np.stack(x.loops(probes), axis=1))
        for part in batches(len(omegas), self.network.n, BLOCK_ENTRIES // 4):
            yield omegas[part], self.edge(omegas[part]), self.in_time(doublings).loops(omegas[part])

    def lag_function(self, formula: OfFrequency, with_loops: bool) -> LagFunction:
        onsets = partial(self._onsets, formula, with_loops)
        return RefinedLags(self, onsets, partial(self._spectrum, formula, with_loops))

    def _spectrum(
        self, formula: OfFrequency, with_loops: bool, doublings: int, omegas: Array
    ) -> Array:
        if not omegas.any():
            return formula(*next(self.at_frequencies(omegas, with_loops))[1:])
        loops = self.in_time(doublings).loops(omegas) if with_loops else None
        return formula(self.edge(omegas), loops)

    def _onsets(self, formula: OfFrequency, with_loops: bool, doublings: int) -> list[Onset]:
        """To first order a spectrum is M + Mᴴ, where M = a ∘ Ê + b ∘ A + c ∘ B.

        Only that part has onsets. The matrices a, b and c are derivatives of the formula, which
        a tiny real and a tiny imaginary value of each of Ê, A and B give.
        """
        n = self.network.n
        products = self.in_time(doublings).products[:2] if with_loops else []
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
            breaks, values = self.band(0).breaks(), partial(self._values, formula, with_loops=False)
            return integrate(values, breaks, self.tolerance, noise / breaks[-1]) / np.pi
        n, smooth = self.network.n, SMOOTH_PHASE / self.network.longest_delay

        def integral(functions: _InTime) -> Array:
            def integrand(omegas: Array) -> Array:
                runs = (omegas[part] for part in batches(len(omegas), n, BLOCK_ENTRIES // 4))
                return np.concatenate([formula(self.edge(x), functions.loops(x)) for x in runs])

            area = integrate(integrand, functions.band.breaks(ratio=4), self.tolerance, 0, smooth)
            return area[None, None, None] / np.pi

        return self._converged_rows(integral)[0].ravel()

    def time_integral(self, polynomial: Elementwise) -> Array:
        def integral(functions: _InTime) -> Array:
            return functions.product(polynomial).area().sum(axis=1)[None, None, None]

        return self._converged_rows(integral)[0].ravel()


class _InTime:
    """E(t), S(t) and their products, from the frequencies in one band."""

    def __init__(self, response: PanelResponse, band: Band) -> None:
        self.band, self._onsets = band, response.onsets

        def spectra(omegas: Array) -> Array:
            edge = response.edge(omegas)
            rest = edge - onset_spectrum(self._onsets, omegas)
            return np.stack([rest, response.input_spectrum(edge)], axis=1)

        spectrum = band.spectrum(spectra, response.noise)
        self.nodes, self._smooth = len(spectrum.nodes), band.in_time(spectrum, response.noise)
        self.is_small = self._smooth.values.size < 8 * BLOCK_ENTRIES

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


class RefinedLags(LagFunction):
    """A covariance function that is read from wider bands until the reading converges.

    The first argument of its `onsets` and of its `spectrum` is how often the band has doubled.
    """

    def __init__(
        self,
        response: PanelResponse,
        onsets: Callable[[int], list[Onset]],
        spectrum: Callable[[int, Array], Array],
    ) -> None:
        self._response, self._onsets, self._whole_spectrum = response, onsets, spectrum
        self._spectra: dict[int, tuple[list[Onset], Piecewise]] = {}
        self._in_time: dict[int, Causal] = {}

    def _spectrum(self, doublings: int) -> tuple[list[Onset], Piecewise]:
        """The onsets, and the spectrum of what they and their transposes at −t leave."""
        response, onsets = self._response, self._onsets(doublings)

        def rest(omegas: Array) -> Array:
            known = onset_spectrum(onsets, omegas)
            return self._whole_spectrum(doublings, omegas) - known - adjoint(known)

        return onsets, response.band(doublings).spectrum(rest, self._noise(onsets))

    def _noise(self, onsets: list[Onset]) -> float:
        """With weak synapses the onsets are nearly all, and subtracting them leaves rounding."""
        sizes = (abs(x.jump).max() / x.speed + abs(x.ramp).max() / x.speed**2 for x in onsets)
        return self._response.rounding + ROUNDING * sum(sizes)

    def _converged(self, read: Callable[[int], Array], unit: float, factor: float = 1) -> Array:
        """Errors count against the reading, or against the function's peak times `unit`."""

        def estimate(doublings: int) -> tuple[Array, float, int]:
            if doublings not in self._spectra:
                self._spectra[doublings] = self._spectrum(doublings)
            value = read(doublings)
            scale = factor * abs(value).max(initial=unit * self._peak)
            return value, scale, len(self._spectra[doublings][1].nodes)

        return self._response.converged(estimate)[0]

    @cached_property
    def _peak(self) -> float:
        """About the largest value of the function, or what rounding leaves of one that is zero."""
        response = self._response
        shortest, longest = response.network.time_scales
        lags = np.geomspace(shortest / 4, 4 * longest, 24)
        least = response.rounding / shortest / response.tolerance
        return float(abs(self._at(0, lags)).max(initial=least))

    def _at(self, doublings: int, lags: Array) -> Array:
        onsets, rest = self._spectra[doublings]
        return rest.inverse(lags) + both_sides(onsets, lags)

    def at(self, lags: Array) -> Array:
        return self._converged(lambda doublings: self._at(doublings, lags), 1)

    def _causal(self, doublings: int) -> Causal:
        if doublings not in self._in_time:
            response, (onsets, rest) = self._response, self._spectra[doublings]
            smooth = response.band(doublings).in_time(rest, self._noise(onsets))
            self._in_time[doublings] = Causal(onsets, smooth)
        return self._in_time[doublings]

    def integral(self, weight: Weight, end: float) -> Array:
        reach = min(end, self._response.network.time_scales.shortest)
        unit = reach * float(abs(weight(reach * np.linspace(0.1, 0.9, 5))).mean())
        return self._converged(lambda k: self._causal(k).integral(weight, end), unit, LAST_CHANGE)

    def in_bins(self, width: float) -> Array:
        """What a band misses lies at short lags, so for wide bins the exact area can restore it."""
        network = self._response.network
        if width < 4 * (network.longest_delay + network.time_scales.shortest):
            return super().in_bins(width)
        area = self._whole_spectrum(0, np.zeros(1))[0].real

        def read(doublings: int) -> Array:
            half = self._causal(doublings).area()
            return self._causal(doublings).in_bins(width) + area - half - half.T

        return self._converged(read, network.time_scales.shortest, LAST_CHANGE)
