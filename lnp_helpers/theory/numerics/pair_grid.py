"""The lags and frequencies on which the pair theory iterates: steps, or panels in continuous time.

Each of its functions of the lag is an elementwise function of the filters H(t) and of a continuous
y(t), for t ≥ 0.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import dense
from lnp_helpers.support import Array, require_memory
from lnp_helpers.theory.numerics.arrays import ROUNDING
from lnp_helpers.theory.numerics.bands import INTEGRAL_ERROR, Band
from lnp_helpers.theory.numerics.causal import Causal, composed, filter_onsets, onset_spectrum
from lnp_helpers.theory.numerics.interface import Elementwise
from lnp_helpers.theory.numerics.panels import FourierIntegral, Function, Piecewise, nodes_between
from lnp_helpers.theory.numerics.sampled import Steps
from lnp_helpers.theory.numerics.stability import SampledStability, Stability, Transfer
from lnp_helpers.theory.propagator import Linearisation, adjoint

ARRAYS = 50
"""How many functions of the lag an iteration holds at once, with Anderson mixing's memory."""

Y_ERROR = 1e-4
"""The share of its peak to which the spectrum of an earlier solution is believed."""

HIGHEST_FILTER = 200
"""A higher filter is refused, since exp(H) would overflow when it is cubed."""

FILTER_REACH = 16
"""After this many of its own time scales, a filter has fallen to 1e-7 of its peak."""


class StepGrid:
    """The positive half of a periodic grid of a network's own steps.

    Like `PanelGrid`, it has `lags` with quadrature `weights`, the filters `h[lag, post, pre]`, the
    function `f` = exp(H) − 1, and its transform `f_hat`.
    """

    def __init__(self, network: Network, count: int = 0) -> None:
        assert network.filters is not None
        self.network, self.dt = network, network.time_scales.shortest
        steps = network.filters.shape[2]
        count = count or fft.next_fast_len(8 + 3 * steps // 2, True)
        _require_memory(network, count)
        self.lags, self.weights = self.dt * np.arange(count), np.full(count, self.dt)
        self.h = np.zeros((count, network.n, network.n))
        self.h[1 : 1 + steps] = np.moveaxis(network.filters, 2, 0)
        self.within_filters = (np.arange(count) <= steps)[:, None, None]
        with np.errstate(over="ignore", invalid="ignore"):  # `search` refuses such filters
            self.f = Steps(self.dt, np.expm1(self.h))
            self.f_hat = self.transform(self.f)

    def causal(self, function: Elementwise, y: Array) -> Any:
        """function(H(t), y(t)), which has a `fourier` transform and is a `LagFunction`."""
        return Steps(self.dt, function(self.h, y))

    def plain(self, values: Array) -> Any:
        """The same for a continuous function with these values."""
        return Steps(self.dt, values)

    def transform(self, function: Any) -> Array:
        """Its transform at the grid's own frequencies."""
        return function.on_grid(2 * len(self.lags))

    def in_time(self, spectra: Array) -> Array:
        """The inverse transform, from the grid's own frequencies to its lags."""
        return fft.irfft(spectra, axis=0)[: len(self.lags)] / self.dt

    def stability(self, rates: Array) -> Stability:
        """The modes of the network with f for its filters, and `rates` for slopes."""
        network = self.network.replace(filters=np.expm1(np.asarray(self.network.filters)))
        return SampledStability(Linearisation(network, rates, rates))


class PanelGrid:
    """Panels in time and in frequency, for the band of frequencies that `filters` is from.

    `filters` is H(t) without its onsets. `spectrum` gives the panels in frequency.
    """

    def __init__(self, band: Band, filters: Piecewise, breaks: Array, spectrum: Array) -> None:
        self.network, self.band, self._filters = band.network, band, filters
        self.lags = nodes_between(breaks[:-1], breaks[1:])
        _require_memory(self.network, len(self.lags))
        self._onsets = filter_onsets(self.network)
        self._time = Piecewise(breaks, filters(self.lags))
        self._spectrum, self.weights = spectrum, self._time.weights
        self.h = sum((x.at(self.lags[:, None, None]) for x in self._onsets), self._time.values)
        self.omegas = nodes_between(spectrum[:-1], spectrum[1:])
        reach = 2 * FILTER_REACH * self.network.time_scales.longest
        self.within_filters = (self.lags < reach)[:, None, None]

    @classmethod
    def for_filters(cls, network: Network, level: int = 0) -> "PanelGrid":
        """A grid that resolves H and exp(H) − 1, in the band of this level."""
        uncoupled = Stability(Linearisation(network, *np.zeros((2, network.n))))
        band = _band(network, uncoupled, level)
        onsets = filter_onsets(network)
        noise = ROUNDING * max(abs(dense(pathway.weights)).max() for pathway in network.pathways)
        spectrum = band.spectrum(
            lambda omegas: network.transfer(omegas) - onset_spectrum(onsets, omegas), noise
        )
        filters = band.in_time(spectrum, noise)
        values = filters.values
        without_y = Piecewise(filters.breaks, np.stack([values, 0 * values], axis=1))
        f = band.resolved(lambda h, _: np.expm1(np.minimum(h, HIGHEST_FILTER)), onsets, without_y)
        return cls(band, filters, f.rest.breaks, spectrum.breaks)

    def _smooth(self, y: Array) -> Piecewise:
        return Piecewise(self._time.breaks, np.stack([self._time.values, y], axis=1))

    def causal(self, function: Elementwise, y: Array) -> Causal:
        onsets, rest = composed(function, self._onsets, smooth := self._smooth(y))
        return Causal(onsets, Piecewise(smooth.breaks, rest(self.lags, smooth.values)))

    def plain(self, values: Array) -> Causal:
        return Causal([], Piecewise(self._time.breaks, values))

    @cached_property
    def f(self) -> Causal:
        return self.causal(lambda h, _: np.expm1(h), np.zeros_like(self.h))

    @cached_property
    def f_hat(self) -> Array:
        return self.transform(self.f)

    @cached_property
    def _integrals(self) -> tuple[FourierIntegral, FourierIntegral]:
        require_memory("The pair theory's transforms", 6.0 * len(self.lags) * len(self.omegas))
        to_frequency = FourierIntegral(self._time.breaks, self.omegas)
        return to_frequency, FourierIntegral(self._spectrum, -self.lags)

    @cached_property
    def _kink(self) -> Function:
        return self.band.kink(self._spectrum, self.lags)

    def transform(self, function: Causal) -> Array:
        rest = self._integrals[0](function.rest.values)
        return rest + onset_spectrum(function.onsets, self.omegas)

    def in_time(self, spectra: Array) -> Array:
        tapered = self.band.taper(self.omegas)[:, None, None] * spectra
        return self._integrals[1](tapered).real / np.pi + self._kink(tapered)

    def adapted(
        self, y: Array, stability: Stability, rates: Array, level: int
    ) -> tuple["PanelGrid", Array]:
        """A grid of this level that resolves the next y, also with its feedback, and y on it."""
        new = self if level == self.band.level else self.for_filters(self.network, level)
        band = _band(self.network, stability, level)
        excess = band.resolved(lambda h, y: np.expm1(h + y), self._onsets, self._smooth(y))

        def next_y(omegas: Array) -> Array:
            """From y = 0, alone and with its feedback, and from the present y."""
            first, present = self.f.fourier(omegas), excess.fourier(omegas)
            direct, later = (first * rates @ (x + adjoint(x)) for x in (first, present))
            fed_back = np.linalg.solve(np.eye(len(rates)) - first * rates, direct)
            return np.stack([direct, fed_back, later], axis=1)

        # The present y has the errors of its own grid, which the next one need not resolve.
        error = Y_ERROR * abs(next_y(self.omegas[::6])[:, 2]).max()
        spectrum = band.spectrum(next_y, np.array([[0], [0], [error]]))
        spectrum.values[:, 2] = 0
        breaks = np.union1d(band.in_time(spectrum).breaks, excess.rest.breaks)
        grid = PanelGrid(band, new._filters, np.union1d(breaks, new._time.breaks), spectrum.breaks)
        return grid, Piecewise(self._time.breaks, y)(grid.lags)

    def stability(self, rates: Array) -> Stability:
        return _PairStability(self, rates)


PairGrid = StepGrid | PanelGrid


class _PairStability(Stability):
    def __init__(self, grid: PanelGrid, rates: Array) -> None:
        super().__init__(Linearisation(grid.network, rates, rates))
        scales = np.full(grid.network.n**2, grid.network.time_scales.shortest)
        for kernel, places, _, delays, which in self._synapses:
            own = np.maximum(max(kernel.time_constants), delays[which])
            scales[places] = np.maximum(scales[places], own)
        self._grid, self._scales = grid, scales.reshape(grid.h.shape[1:])

    def _prolonged(self, margin: float) -> tuple[Transfer, Transfer]:
        """The bound is the function's total variation over ω."""
        grid, lags = self._grid, self._grid.lags[:, None, None]
        # Beyond its reach a filter is only the panels' error, which must not be amplified.
        fading = np.minimum(lags / (FILTER_REACH * self._scales), 3) ** 8
        exponents = np.minimum(self._growth_rates(margin, self._scales) * lags, 100) - fading
        f = grid.causal(lambda h, y: np.expm1(h) * np.exp(y), exponents)
        variation = abs(np.diff(np.expm1(grid.h) * np.exp(exponents), axis=0, prepend=0)).sum(0)
        return f.fourier, lambda omegas: variation / omegas[:, None, None]


def _band(network: Network, stability: Stability, level: int) -> Band:
    """Correlograms are read from the panels themselves, so those of wider bands are finer."""
    return Band.for_goal(network, stability, level, INTEGRAL_ERROR / 2 ** min(level, 5))


def _require_memory(network: Network, count: int) -> None:
    what = f"The pair theory of {network.n:,} neurons on {count:,} lags"
    require_memory(what, 8.0 * ARRAYS * count * network.n**2)
