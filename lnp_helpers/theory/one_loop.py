"""The one-loop rates, and the spectrum with its 15 terms, for any vertices.

Every term of the spectrum is Δ(ω) X Δ(ω)ᴴ: a source of fluctuations X, spread through the network
by the propagator. In the formulas, a vector beside a matrix stands for a diagonal matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.interface import LagFunction, Loops, Response, step_damping
from lnp_helpers.theory.propagator import adjoint
from lnp_helpers.theory.working_point import WorkingPoint

MIRRORS = {
    2: 3,  # Eq. 113
    5: 4,  # Eq. 116
    7: 6,  # Eq. 118
    9: 10,  # Eq. 120
    11: 12,  # Eq. 122
    14: 13,  # Eq. 125
}
"""The terms that are mirror images, and so conjugate transposes, of others."""

DRIVEN = (4, 10, 12, 13)
"""The terms whose X ends in the factor R = Ê(ω) r̄."""


class Vertices(NamedTuple):
    """r̄, φ', φ'' and φ''', and the two tadpoles σ² and δu. Each has shape (n,)."""

    rates: Array
    first: Array
    second: Array
    third: Array
    variances: Array
    input_shift: Array

    @property
    def constant_sources(self) -> dict[int, Array]:
        """X of the two terms in which it is a diagonal matrix that does not depend on ω."""
        return {
            1: self.second * self.variances / 2,  # Eq. 112
            8: self.first * self.input_shift,  # Eq. 119
        }

    @property
    def rate_shift(self) -> Array:
        """δr = Δ(0) ½φ''σ², the one-loop term of the rates (Eq. 103): the sum of those two."""
        X = self.constant_sources
        return X[1] + X[8]


def vertices(point: WorkingPoint, variances: Array) -> Vertices:
    """The vertices at a point, whose inputs' `variances` shift them by δu = Ê(0) ½φ''σ²."""
    second, third = point.derivative(2), point.derivative(3)
    shift = point.loop_edge(0) @ (second * variances / 2)
    return Vertices(point.rates, point.slopes, second, third, variances, shift)


def sources(v: Vertices, loops: Loops) -> dict[int, Array]:
    """X of each term but the `MIRRORS`, without the factor R of the `DRIVEN`."""
    A, B, K = loops
    left = v.second[:, None]
    return v.constant_sources | {
        3: A * (left * v.rates / 2),  # Eq. 114
        4: A * (left * v.first / 2),  # Eq. 115
        6: B * (left * v.first),  # Eq. 117
        10: v.third * v.variances / 2,  # Eq. 121
        12: B * (left * v.second),  # Eq. 123
        13: v.second * v.input_shift,  # Eq. 124
        15: K * (left * v.second / 2),  # Eq. 126
    }


def terms(v: Vertices, edge: Array, loops: Loops) -> dict[int, Array]:
    """M1 to M15 at one frequency."""
    delta = np.eye(len(edge)) + v.first[:, None] * edge
    back = adjoint(delta)
    driven = (edge * v.rates) @ back
    found = {
        number: (delta * X if X.ndim == 1 else delta @ X) @ (driven if number in DRIVEN else back)
        for number, X in sources(v, loops).items()
    }
    found |= {mirror: np.conjugate(found[number].T) for mirror, number in MIRRORS.items()}
    return dict(sorted(found.items()))


def driven_source(X: dict[int, Array]) -> Array:
    """The sum of the `DRIVEN` among the `sources`."""
    return X[4] + X[12] + np.diag(X[10] + X[13])


def total_source(v: Vertices, edge: Array, loops: Loops) -> Array:
    """The sum of all X but the `constant_sources`."""
    X = sources(v, loops)
    half = driven_source(X) @ (edge * v.rates)
    half += X[3]
    half += X[6]
    return half + adjoint(half) + X[15]


@dataclass(frozen=True, eq=False)
class SpectrumTerm:
    """Δ (`rates` + X) Δᴴ (Eqs. 106 and 107), with X the `total_source` if there are `vertices`.

    With r̄ for `rates` this is the tree level. With δr, which is the sum of the constant sources,
    and with vertices it is the one-loop term. The `rates` are also the area of the Dirac delta at
    zero lag. That is never added and then subtracted, so weak couplings keep their digits.
    """

    response: Response
    rates: Array
    vertices: Vertices | None = None

    def _without_delta(self, edge: Array, loops: Loops) -> Array:
        descendants = self.response.slopes[:, None] * edge  # Δ − 1
        left = descendants * self.rates
        if self.vertices is not None:
            source = total_source(self.vertices, edge, loops)
            left += source
            left += descendants @ source
        return left + (left + np.diag(self.rates)) @ adjoint(descendants)

    def spectra(self, omegas: Array) -> Iterator[Array]:
        """The spectrum without the Dirac delta's part, for a few of the `omegas` at a time."""
        with_loops = self.vertices is not None
        for run, spectra in self.response.evaluate(self._without_delta, omegas, with_loops):
            yield spectra * step_damping(self.response.network, run)

    @cached_property
    def covariance(self) -> Array:
        """The whole spectrum at zero frequency."""
        (smooth,) = next(self.spectra(np.zeros(1)))
        return (smooth + smooth.T) / 2 + np.diag(self.rates)

    @cached_property
    def lag_function(self) -> LagFunction:
        """The inverse transform of `spectra`."""
        return self.response.lag_function(self._without_delta, self.vertices is not None)


class LoopTerms:
    """The terms of the expansion about a point, each computed once and on demand."""

    def __init__(self, point: WorkingPoint) -> None:
        self.point, self.tree = point, SpectrumTerm(point.response, point.rates)

    @cached_property
    def vertices(self) -> Vertices:
        """The factors of the one-loop diagrams."""
        return vertices(self.point, self.point.response.input_variances)

    @cached_property
    def loop(self) -> SpectrumTerm:
        """The one-loop term of the spectrum, and with it that of the rates."""
        return SpectrumTerm(self.point.response, self.vertices.rate_shift, self.vertices)

    def spectrum(self, loops: int) -> SpectrumTerm:
        """The term with exactly 0 or 1 loops."""
        return self.loop if loops else self.tree

    @cached_property
    def both(self) -> SpectrumTerm:
        """The sum of the two terms. They are linear in their rates, so one pass gives it."""
        return replace(self.loop, rates=self.tree.rates + self.loop.rates)

    def up_to(self, loops: int) -> SpectrumTerm:
        """The sum of the terms with at most 0 or 1 loops."""
        return self.both if loops else self.tree

    def rates(self, loops: int) -> Array:
        """The term of the rates with exactly that many loops."""
        assert loops < 2, "two loops need TwoLoopTerms"
        return self.spectrum(loops).rates
