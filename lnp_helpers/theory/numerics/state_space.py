"""The back end for undelayed kernels: series in the network's own modes, good to 1e-9."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lnp_helpers.support import Array, require_memory
from lnp_helpers.support.progress import progress_bar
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

    tolerance, typical_frequencies = 1e-9, 40
    _cut = 1e-13  # this small because the loops fall off steeply with frequency
    _agreement = 1e-8  # of two successive bases for a function of frequency
    _first_size = 24

    def roughly(self, digits: int) -> Response:
        rough = copy(self)
        rough._cut, rough._agreement, rough._first_size = 0.1**digits, 10 * 0.1**digits, 2 * digits
        vars(rough).pop("_series", None)
        return rough

    @cached_property
    def stability(self) -> KnownPoles:
        return KnownPoles(self)

    @cached_property
    def _static_series(self) -> Series:
        return Series(self, self.stability.poles, STATIC_CUT)

    @cached_property
    def _series(self) -> Series:
        return Series(self, self.stability.poles, self._cut)

    @cached_property
    def input_variances(self) -> Array:
        return self._static_series.input_variances()

    @cached_property
    def static_loops(self) -> Loops:
        _ = self.input_variances  # first, while the terms that both need are at hand
        return self._static_series.static_loops()

    def _with_loops(self, omegas: Array) -> Iterator[Batch]:
        moving = self._series.loops(omegas[omegas != 0])
        for omega in omegas:
            found = next(moving) if omega else self.static_loops
            yield np.array([omega]), self.edge([omega]), found.part(np.newaxis)

    def _values(self, formula: OfFrequency, omegas: Array, loops: bool) -> Iterator[Array]:
        """The formula at one frequency after another."""
        with progress_bar(None, "Frequencies") as update:
            for run, edge, found in self.at_frequencies(omegas, loops):
                yield from formula(edge, found)
                update(np.searchsorted(omegas, run[-1]) / len(omegas))

    def lag_function(self, formula: OfFrequency, loops: bool) -> LagFunction:
        n = self.network.n

        def project(basis: Basis) -> Array:
            """C_p = (1/2π) ∫ conj(f̂_p) Ĉ dω, by Parseval's theorem."""
            require_memory(f"The covariance function of {n:,} neurons", 40 * len(basis) * n**2)
            omegas, weights = basis.quadrature()
            spectra = np.empty((2, len(omegas), n, n))
            for index, spectrum in enumerate(self._values(formula, omegas, loops)):
                spectra[:, index] = spectrum.real, spectrum.imag
            f = basis.fourier(omegas) * weights
            return np.tensordot(np.stack([f.real, f.imag], axis=1), spectra, 2)

        noise = self.rounding / self.network.time_scales.shortest**0.5
        return LagSeries(*self._refine(project, loops, noise))

    def frequency_integral(self, formula: OfFrequency) -> Array:
        def integrate(basis: Basis) -> Array:
            omegas, weights = basis.quadrature()
            return weights @ np.array([*self._values(formula, omegas, True)])

        return self._refine(integrate, True)[1]

    def edge_integral(self, formula: Callable[[Array], Array], noise: float) -> Array:
        def integrate(basis: Basis) -> Array:
            omegas, weights = basis.quadrature()
            return np.tensordot(weights, self._of_edges(formula, omegas), 1)

        return self._refine(integrate, False, noise)[1]

    def time_integral(self, polynomial: Elementwise) -> Array:
        basis, *series = self._series.coefficients

        def integrand(t: float) -> Array:
            f = basis(t)
            if abs(f).max() < 1e-6 * self._agreement * abs(basis.start).max():
                return np.zeros(self.network.n)
            return polynomial(*(np.tensordot(f, terms, 1) for terms in series)).sum(axis=1)

        return integrate_over_lags("a loop", integrand, basis.time_scales, np.inf, self._agreement)

    def _refine(
        self, estimate: Callable[[Basis], Array], loops: bool, noise: float = 0.0
    ) -> tuple[Basis, Array]:
        """Enlarge a basis that suits the spectrum until `estimate` stops changing, but for `noise`.

        The estimate may grow along its first axis, as the coefficients of a series do.
        """
        poles = self.stability.poles
        if loops:  # a loop multiplies two modes, and so adds their rates
            slowest = poles[np.argsort(-poles.real)[:16], None]
            poles = np.concatenate([poles, 2 * poles, (poles + slowest).ravel()])
        basis = Basis(choose_shifts(poles), self._first_size)
        coarse = estimate(basis)
        while len(basis) < MAX_SIZE:
            basis = Basis(choose_shifts(poles), len(basis) * 3 // 2)
            fine = estimate(basis)
            coarse -= fine[: len(coarse)]
            change = max(np.abs(coarse).max(), np.abs(fine[len(coarse) :]).max(initial=0))
            if change <= self._agreement * np.abs(fine).max() + noise:
                return basis, fine
            coarse = fine
        raise too_many_terms()
