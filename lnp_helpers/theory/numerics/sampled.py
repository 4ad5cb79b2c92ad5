"""The back end for sampled filters: the FFT on a periodic grid of the model's own steps.

Sums replace the integrals, so the result is exact once the grid outlasts the correlations. It
doubles until what is left of them at its far side is below 1e-7.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import fft

from lnp_helpers.support import Array, require_memory
from lnp_helpers.theory.numerics.arrays import BLOCK_ENTRIES, TINY, batches
from lnp_helpers.theory.numerics.interface import (
    LOOP_PRODUCTS,
    Batch,
    Elementwise,
    LagFunction,
    Loops,
    OfFrequency,
    Response,
    Weight,
    over_unit_interval,
)
from lnp_helpers.theory.numerics.panels import apply
from lnp_helpers.theory.numerics.stability import USUAL_MARGIN, SampledStability

BYTES_PER_ENTRY = 96
"""The memory of all tables together, for each pair of neurons and each lag."""

NEGLIGIBLE = 1e-11
"""The last lags of a product are dropped while it is below this share of its peak."""


@dataclass(frozen=True, eq=False)
class Steps(LagFunction):
    """A matrix at each of the lags 0, dt, 2 dt, …. Its transpose holds at −t.

    Spikes that lie evenly within their step interpolate a covariance function linearly.
    """

    dt: float
    values: Array

    def fourier(self, omegas: Array) -> Array:
        """dt Σ exp(−iωt) × the values, with half of that at zero lag."""
        found = np.empty((len(omegas), *self.values.shape[1:]), complex)
        lags = self.dt * np.arange(len(self.values))
        for part in batches(len(omegas), 1, BLOCK_ENTRIES // len(lags)):
            waves = self.dt * np.exp(-1j * np.outer(omegas[part], lags)) * np.heaviside(lags, 0.5)
            found[part] = apply(waves, self.values)
        return found

    def area(self) -> Array:
        """`fourier` at ω = 0."""
        return self.dt * (self.values.sum(axis=0) - self.values[0] / 2)

    def on_grid(self, size: int) -> Array:
        """`fourier` at the frequencies of a periodic grid of that many steps."""
        return self.dt * (fft.rfft(self.values, size, axis=0) - self.values[0] / 2)

    def times(self, factor: Array) -> "Steps":
        """This function, multiplied elementwise by a matrix."""
        return Steps(self.dt, factor * self.values)

    def at(self, lags: Array) -> Array:
        last = len(self.values) - 1
        steps, fractions = np.divmod(np.minimum(abs(lags) / self.dt, last), 1)
        left = self.values[steps.astype(int)]
        right = self.values[np.minimum(steps + 1, last).astype(int)]
        found = (left + (right - left) * fractions[:, None, None]) * (steps < last)[:, None, None]
        return np.where(lags[:, None, None] < 0, found.swapaxes(1, 2), found)

    def integral(self, weight: Weight, end: float) -> Array:
        starts = self.dt * np.arange(np.ceil(min(len(self.values) - 1, end / self.dt)))

        def across_steps(fraction: float) -> Array:
            times = starts + fraction * self.dt
            shares = np.where(times < end, weight(np.minimum(times, end)), 0) * self.dt
            return np.append(shares * (1 - fraction), 0) + np.append(0, shares * fraction)

        points = [1e-4, 1e-2, min(end / self.dt, len(self.values)) % 1]
        shares = over_unit_interval(across_steps, points, 1e-9)
        return np.tensordot(shares, self.values[: len(shares)], 1)

    def in_bins(self, width: float) -> Array:
        """For bins that lie end to end from the start of a step.

        The integral averages over all places in a step at which a bin may start. Bins of p/q steps
        start at only q of them. The covariance is piecewise quadratic in that place, so the first
        term of Euler and Maclaurin's formula is the whole difference.
        """
        steps = Fraction(min(width / self.dt, 2**53)).limit_denominator(10**4)
        if not np.isclose(float(steps), width / self.dt, 1e-7, 0):
            return super().in_bins(width)
        here, there = self.at(np.array([0, width]))
        share = self.dt**2 / (3 * steps.denominator**2 * width)
        return super().in_bins(width) + share * (here - (there + there.T) / 2)


class FFTResponse(Response):
    """The response of a network of sampled filters."""

    tolerance = 1e-7
    affordable_margin = 1e-3
    stability_test = SampledStability

    def roughly(self, digits: int) -> Response:
        """The grid must outlast the correlations in any case."""
        return self

    @property
    def _dt(self) -> float:
        return self.network.time_scales.shortest

    def _omegas(self, size: int) -> Array:
        """The frequencies of a periodic grid of that many steps, if its tables fit."""
        what = f"A grid of {size:,} lags, for filters this long or modes this slow,"
        require_memory(what, float(BYTES_PER_ENTRY) * size * (self.network.n**2 + 4))
        return 2 * np.pi * fft.rfftfreq(size, self._dt)

    def _tabulate(self, function: Callable[[Array], Array], arguments: Array) -> Array:
        table = np.empty((len(arguments), self.network.n, self.network.n), complex)
        for part in batches(len(table), self.network.n, 2**18):  # each reads all the filters once
            table[part] = function(arguments[part])
        return table

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        """Ê on the first grid that outlasts E(t), and E at that grid's positive lags."""
        assert self.network.filters is not None
        # A power of two, so that the usual frequencies of an FFT are on the grid.
        size = 1 << (31 + 4 * self.network.filters.shape[2]).bit_length()
        if not self.stability.exceeds(USUAL_MARGIN):  # so that what cannot fit is refused at once
            size = max(size, 1 << int(np.log2(16 / self.stability.margin)))
        table = self._tabulate(self.edge, self._omegas(size))
        while True:
            E = fft.irfft(table, axis=0) / self._dt
            late = abs(E[3 * size // 4 : 7 * size // 8]).max(axis=(0, 2))
            peaks = abs(E).max(axis=(0, 2))
            if (late <= self.tolerance / 3 * (peaks + 1e-6 * peaks.max()) + TINY).all():
                return table, E[: size // 2].copy()
            new = self._tabulate(self.edge, self._omegas(size := 2 * size)[1::2])
            table = np.insert(table, np.arange(1, len(table)), new, axis=0)

    @cached_property
    def _S(self) -> Array:
        edges, E = self._edges
        spectra = self._tabulate(self.input_spectrum, edges)
        return fft.irfft(spectra, axis=0, overwrite_x=True)[: len(E)] / self._dt

    def _product(self, polynomial: Elementwise) -> Steps:
        values = polynomial(self._edges[1], self._S)
        sizes = np.maximum(values.max(axis=(1, 2)), -values.min(axis=(1, 2)))
        count = 1 + np.flatnonzero(sizes >= NEGLIGIBLE * sizes.max())[-1]
        return Steps(self._dt, values[:count].copy())

    @cached_property
    def _products(self) -> list[Steps]:
        return [self._product(polynomial) for polynomial in LOOP_PRODUCTS]

    def _input_variances(self) -> Array:
        E = self._edges[1]
        return self._dt * np.einsum("tij,tij->ij", E, E) @ self.rates

    def _static_loops(self) -> Loops:
        return Loops.of(*(x.area() for x in self._products))

    def _loop_batches(self, omegas: Array, formula: OfFrequency) -> Iterator[Batch]:
        edges, n = self._edges[0], self.network.n
        size = 2 * len(edges) - 2
        places = omegas * (size * self._dt / (2 * np.pi))
        nearest = np.clip(places.round(), 0, size // 2).astype(int)
        # Many of the grid's own frequencies are cheaper by FFT, and their Ê is in the table.
        on_grid = 4 * len(omegas) > size and np.allclose(nearest, places, 1e-14, 0)
        tables = [x.on_grid(size) for x in self._products] if on_grid else []
        for part in batches(len(omegas), n, 2**15 if on_grid else BLOCK_ENTRIES // 8):
            run = omegas[part]
            if on_grid:
                edge, *loops = (table[nearest[part]] for table in [edges, *tables])
            else:
                edge, *loops = self.edge(run), *(x.fourier(run) for x in self._products)
            yield run, edge, Loops.of(*loops)

    def lag_function(self, formula: OfFrequency, with_loops: bool) -> LagFunction:
        size = 2 * len(self._edges[1])
        while True:
            spectra = self.values(formula, self._omegas(size), with_loops)
            values = fft.irfft(spectra, axis=0)[: size // 2 + 1]
            sizes = abs(values).max(axis=(1, 2))
            late = sizes[7 * size // 16 :].max()
            if late <= max(self.tolerance * sizes.max(), self.rounding) / 2:
                return Steps(self._dt, values / self._dt)
            size *= 2

    def frequency_integral(self, formula: OfFrequency, with_loops: bool, noise: float) -> Array:
        """The grid doubles until every other frequency would do nearly as well."""
        size = 2 * len(self._edges[1])
        while True:
            values = self.values(formula, self._omegas(size), with_loops) * 2 / (size * self._dt)
            fine, coarse = np.trapezoid(values, axis=0), np.trapezoid(values[::2], dx=2, axis=0)
            converged = abs(fine - coarse).max() <= 100 * self.tolerance * abs(fine).max() + noise
            if converged or with_loops:  # the loops decay faster than E(t), which the grid outlasts
                return fine
            size *= 2

    def typical_frequencies(self) -> float:
        return len(self._edges[0])

    def time_integral(self, polynomial: Elementwise) -> Array:
        return self._dt * polynomial(self._edges[1], self._S).sum(axis=(0, 2))
