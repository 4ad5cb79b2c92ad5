"""The one-loop rates, and the spectrum with its 15 terms, for any vertices.

Every term of the spectrum is Δ(ω) X Δ(ω)ᴴ: a source of fluctuations X, spread through the network
by the propagator. In the formulas, a vector beside a matrix stands for a diagonal matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.interface import LagFunction, Loops, Response, adjoint
from lnp_helpers.theory.working_point import WorkingPoint

MIRRORS = {2: 3, 5: 4, 7: 6, 9: 10, 11: 12, 14: 13}
"""The terms that are conjugate transposes of others."""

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
    def rate_shift(self) -> Array:
        """δr = Δ(0) ½φ''σ² = ½φ''σ² + φ'δu, the one-loop term of the rates (Eq. 103)."""
        return self.second * self.variances / 2 + self.first * self.input_shift


def vertices(point: WorkingPoint, variances: Array) -> Vertices:
    """The vertices at a point, whose inputs' `variances` shift them by δu = Ê(0) ½φ''σ²."""
    second, third = point.derivative(2), point.derivative(3)
    shift = point.loop_edge(0) @ (second * variances / 2)
    return Vertices(point.rates, point.slopes, second, third, variances, shift)


def sources(v: Vertices, loops: Loops) -> dict[int, Array]:
    """X of each term but the `MIRRORS`, without the factor R of the `DRIVEN` (Eqs. 112 to 126)."""
    A, B, K = loops
    left = v.second[:, None]
    return {
        1: v.second * v.variances / 2,
        3: A * (left * v.rates / 2),
        4: A * (left * v.first / 2),
        6: B * (left * v.first),
        8: v.first * v.input_shift,
        10: v.third * v.variances / 2,
        12: B * (left * v.second),
        13: v.second * v.input_shift,
        15: K * (left * v.second / 2),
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


def total_source(v: Vertices, edge: Array, loops: Loops) -> Array:
    """The sum of all X but those of M1 and M8, which together are the constant diag(δr)."""
    X = sources(v, loops)
    half = (X[4] + X[12] + np.diag(X[10] + X[13])) @ (edge * v.rates)
    half += X[3]
    half += X[6]
    return half + adjoint(half) + X[15]


@dataclass(frozen=True, eq=False)
class Spread:
    """Δ (`peak` + X) Δᴴ (Eqs. 106 and 107), with X the `total_source` if there are `vertices`.

    The delta peak is never added and then subtracted, so weak couplings keep their digits.
    """

    response: Response
    peak: Array
    vertices: Vertices | None = None

    def _without_peak(self, edge: Array, loops: Loops) -> Array:
        echo = self.response.slopes[:, None] * edge  # Δ − 1
        left = echo * self.peak
        if self.vertices is not None:
            source = total_source(self.vertices, edge, loops)
            left += source
            left += echo @ source
        return left + (left + np.diag(self.peak)) @ adjoint(echo)

    def spectra(self, omegas: Array) -> Iterator[Array]:
        """The spectrum without its delta peak, for a few of the `omegas` at a time."""
        return self.response.spectra(self._without_peak, omegas, self.vertices is not None)

    @cached_property
    def covariance(self) -> Array:
        """The spectrum at zero, with its peak."""
        (smooth,) = next(self.spectra(np.zeros(1)))
        return (smooth + smooth.T) / 2 + np.diag(self.peak)

    @cached_property
    def lag_function(self) -> LagFunction:
        """The same in time."""
        return self.response.lag_function(self._without_peak, self.vertices is not None)
