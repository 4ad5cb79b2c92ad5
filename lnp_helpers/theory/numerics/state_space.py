"""The back end for undelayed kernels: series in the network's own modes, good to 1e-9."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lnp_helpers.support import Array, require_memory
from lnp_helpers.theory.numerics.arrays import LARGE_NETWORK
from lnp_helpers.theory.numerics.basis import MAX_SIZE, Basis, choose_shifts, too_many_terms
from lnp_helpers.theory.numerics.interface import (
    Batch,
    Elementwise,
    LagFunction,
    Loops,
    OfFrequency,
    Response,
    Weight,
    integrate_over_lags,
)
from lnp_helpers.theory.numerics.series import Series
from lnp_helpers.theory.numerics.stability import KnownPoles

STATIC_CUT = 4e-6
"""Where the series are cut for zero frequency, at which a loop's error is the square of this."""

LAG_DIGITS = 8
"""The digits to which the series of a large network are cut for functions of the lag."""


@dataclass(frozen=True)
class LagSeries(LagFunction):
    """C(t) = Σ f_p(t) C_p for t > 0."""

    basis: Basis
    coefficients: Array

    def at(self, lags: Array) -> Array:
        f = np.reshape([self.basis(abs(lag)) for lag in lags], (-1, len(self.basis)))
        values = np.tensordot(f, self.coefficients, 1)
        for lag, value in zip(lags, values, strict=True):
            if lag <= 0:
                value[:] = value.T if lag else (value + value.T) / 2
        return values

    def integral(self, weight: Weight, end: float) -> Array:
        def integrand(t: float) -> Array:
            value = weight(np.array(t))
            return value * self.basis(t) if value else np.zeros(len(self.basis))

        weights = integrate_over_lags("window", integrand, self.basis.time_scales, end)
        return np.tensordot(weights, self.coefficients, 1)

    def in_bins(self, width: float) -> Array:
        half = np.tensordot(self.basis.triangle_integral(width), self.coefficients, 1)
        return half + half.T


class SeriesResponse(Response):
    """E(t) and S(t) are matrix exponentials of the linearised dynamics, expanded in a `Basis`."""

    tolerance = 1e-9
    stability_test = KnownPoles
    stability: KnownPoles

    @property
    def _agreement(self) -> float:
        """Of two successive bases for a function of frequency."""
        return max(10 * 0.1**self._digits, 1e-8)

    @property
    def _first_size(self) -> int:
        return min(2 * self._digits, 24)

    @cached_property
    def _static_series(self) -> Series:
        return Series(self, self.stability.poles, STATIC_CUT)

    @cached_property
    def _series(self) -> Series:
        """It needs more digits than the result, because the loops fall steeply with frequency."""
        return Series(self, self.stability.poles, 0.1**self._digits)

    def _input_variances(self) -> Array:
        return self._static_series.input_variances()

    def _static_loops(self) -> Loops:
        return self._static_series.static_loops()

    def _loop_batches(self, omegas: Array, formula: OfFrequency) -> Iterator[Batch]:
        moving = self._series.loops(omegas[omegas != 0])
        for omega in omegas:
            found = next(moving) if omega else self.static_loops
            yield np.array([omega]), self.edge([omega]), found.part(np.newaxis)

    def lag_function(self, formula: OfFrequency, with_loops: bool) -> LagFunction:
        """C_p = (1/2π) ∫ conj(f̂_p) Ĉ dω, in a basis that grows until the last are negligible."""
        n = self.network.n
        if n >= LARGE_NETWORK and self._digits > LAG_DIGITS:
            return self.roughly(LAG_DIGITS).lag_function(formula, with_loops)
        noise = self.rounding / self.network.time_scales.shortest**0.5
        for basis in self._bases(with_loops, self._first_size * (2 if with_loops else 1.5)):
            require_memory(f"The covariance function of {n:,} neurons", 40 * len(basis) * n**2)
            omegas, weights = basis.quadrature()
            spectra = self.values(formula, omegas, with_loops)
            f = basis.fourier(omegas) * weights
            terms = np.tensordot(f.real, spectra.real, 1) + np.tensordot(f.imag, spectra.imag, 1)
            if (
                abs(terms[len(terms) * 7 // 8 :]).max()
                <= self._agreement * abs(terms).max() + noise
            ):
                break
        return LagSeries(basis, terms)

    def frequency_integral(self, formula: OfFrequency, with_loops: bool, noise: float) -> Array:
        """By the quadrature rules of ever larger bases, until two of them agree."""
        value = np.array(np.inf)
        for basis in self._bases(with_loops, self._first_size):
            omegas, weights = basis.quadrature()
            values = self.values(formula, omegas, with_loops)
            previous, value = value, np.tensordot(weights, values, 1)
            if abs(value - previous).max() <= self._agreement * abs(value).max() + noise:
                break
        return value

    def typical_frequencies(self) -> float:
        """Modes that ring take more, but none takes more than a shift of its own."""
        poles = self.stability.poles
        return max(40, min(8 * abs(poles.imag / poles.real).max(), 4 * len(poles)))

    def time_integral(self, polynomial: Elementwise) -> Array:
        basis, *series = self._series.coefficients

        def integrand(t: float) -> Array:
            f = basis(t)
            if abs(f).max() < 1e-6 * self._agreement * abs(basis.start).max():
                return np.zeros(self.network.n)
            return polynomial(*(np.tensordot(f, terms, 1) for terms in series)).sum(axis=1)

        return integrate_over_lags("a loop", integrand, basis.time_scales, np.inf, self._agreement)

    def _bases(self, with_loops: bool, size: float) -> Iterator[Basis]:
        """Bases that suit the spectrum, from this size on, each larger by half than the last."""
        poles = self.stability.poles
        if with_loops:  # a loop multiplies two modes, and so adds their rates
            slowest = poles[np.argsort(-poles.real)[:16], None]
            poles = np.concatenate([poles, 2 * poles, (poles + slowest).ravel()])
        while size < 1.5 * MAX_SIZE:
            yield Basis(choose_shifts(poles), int(size))
            size *= 1.5
        raise too_many_terms()
