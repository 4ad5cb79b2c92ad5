"""What the equations may ask of a network's linear response."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad_vec

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import dense
from lnp_helpers.support import Array


class Loops(NamedTuple):
    """The three loop matrices (Eqs. 53 and 139), with ∘ elementwise. The last axes are (n, n).

    E(t) is the loop edge, and S_lk(t) = Cov[u_l(s + t), u_k(s)] the covariance of the inputs.
    """

    A: Array
    """∫₀^∞ exp(−iωt) E∘E dt"""
    B: Array
    """∫₀^∞ exp(−iωt) E∘S dt"""
    K: Array
    """∫ exp(−iωt) S∘S dt, over all t"""


OfFrequency = Callable[[Array, Any], Array]
"""A function of Ê(ω) and of the `Loops` (or None), which all have a first axis of frequencies."""

Weight = Callable[[Array], Array]
"""A function of an array of lags."""


class LagFunction(ABC):
    """A covariance function without its delta peak: a matrix at each lag, with C(−t) = C(t)ᵀ."""

    @abstractmethod
    def at(self, lags: Array) -> Array:
        """C at each lag; where it jumps, the mean of both sides."""

    @abstractmethod
    def integral(self, weight: Weight, end: float) -> Array:
        """∫ weight(t) C(t) dt from 0 to `end`."""

    def in_bins(self, width: float) -> Array:
        """∫ (1 − abs(t)/T) C(t) dt over abs(t) < T = `width`."""
        half = self.integral(lambda t: 1 - t / width, width)
        return half + half.T


class Response(ABC):
    """A network whose neurons fire at `rates` and follow small inputs with `slopes`."""

    tolerance: float
    """The relative error that the loops stay below."""

    def __init__(self, network: Network, rates: Array, slopes: Array) -> None:
        self.network, self.rates, self.slopes = network, rates, slopes

    def edge(self, omega: ArrayLike) -> Array:
        """Ê(ω) = Ĥ(ω) Δ(ω) (Eq. 54): `omega`'s shape + (n, n), and real if all ω are zero."""
        if not np.any(omega):
            return np.broadcast_to(self._static_edge, np.shape(omega) + self._static_edge.shape)
        return self.dressed(filters := self.network.transfer(omega), filters)

    def propagator(self, omega: ArrayLike) -> Array:
        """Δ(ω) = (1 − φ'Ĥ(ω))⁻¹ = 1 + φ'Ê(ω) (Eq. 56)."""
        return np.eye(self.network.n) + self.slopes[:, None] * self.edge(omega)

    def dressed(self, filters: Array, inputs: Array) -> Array:
        """(1 − Ĥφ')⁻¹ `inputs`: those inputs with all their echoes through the `filters` Ĥ."""
        feedback = filters * -self.slopes
        np.einsum("...ii->...i", feedback)[...] += 1
        return np.linalg.solve(feedback, inputs)

    @cached_property
    def _static_edge(self) -> Array:
        return self.dressed(weights := dense(self.network.weights), weights)

    @cached_property
    def rounding(self) -> float:
        """What rounding may leave in a term of the spectrum, even in one that should vanish.

        Strong feedback makes `dressed` mix its rows. With weak feedback this shrinks as loops do.
        """
        shortest, longest = self.network.time_scales
        filters = self.network.transfer([0, 1 / longest, 1 / shortest])
        return float(1e-13 * abs(self.rates).max() * abs(filters * self.slopes).max() ** 2)

    @cached_property
    def eigenvalues(self) -> Array:
        """The eigenvalues ξ of J = diag(φ') W."""
        return np.linalg.eigvals(self.slopes[:, None] * dense(self.network.weights)).astype(complex)

    def roughly(self, digits: int) -> "Response":
        """This response for results that need only a few digits, if that is cheaper."""
        return self

    @property
    @abstractmethod
    def slowest_mode(self) -> complex:
        """The s of the mode exp(st) that decays most slowly, or grows fastest."""

    @property
    def stability_margin(self) -> float:
        """The slowest mode's decay rate times the longest time scale: 0 at the instability."""
        return -self.slowest_mode.real * self.network.time_scales.longest

    def describe_slowest_mode(self) -> str:
        """A phrase for error messages."""
        mode = self.slowest_mode
        phrase = f"a mode has the growth rate {mode.real:.3g}"
        if omega := abs(mode.imag):
            phrase += f" and oscillates at the angular frequency ω = {omega:.4g}"
            phrase += f" (a period of {2 * np.pi / omega:.4g})"
        return phrase

    def margin_exceeds(self, limit: float) -> bool:
        """Whether `stability_margin` is above `limit`, which may be cheaper to decide."""
        return self.stability_margin > limit

    @property
    @abstractmethod
    def input_variances(self) -> Array:
        """σ² = diag S(0) = A(0) r̄, the loop of Eq. 103, shape (n,)."""

    @property
    @abstractmethod
    def static_loops(self) -> Loops:
        """The loops at ω = 0, real."""

    @abstractmethod
    def spectra(self, formula: OfFrequency, omegas: Array, loops: bool) -> Iterator[Array]:
        """Yield a spectrum without its delta peak, for a few of the `omegas` at a time.

        `formula` gets the loops only if `loops` is true.
        """

    @abstractmethod
    def loops(self, omega: float) -> Loops:
        """The loops at one frequency."""

    @abstractmethod
    def lag_function(self, formula: OfFrequency, loops: bool) -> LagFunction:
        """The inverse Fourier transform of what `spectra` yields."""

    @abstractmethod
    def frequency_integral(self, formula: OfFrequency) -> Array:
        """(1/2π) ∫ formula(Ê, loops) dω, for a real formula that is even in ω."""

    @abstractmethod
    def time_integral(self, polynomial: Callable[[Array, Array], Array]) -> Array:
        """The row sums of ∫₀^∞ polynomial(E(t), S(t)) dt, for an elementwise polynomial."""


def step_damping(network: Network, omegas: Array) -> Array:
    """Spikes that lie evenly within their step damp all of a spectrum but the delta peak."""
    return np.sinc(omegas * (network.dt or 0) / (2 * np.pi))[:, None, None] ** 2


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose, over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def batches(count: int, n: int, entries: int = 2**15) -> Iterator[slice]:
    """Cut `count` matrices of n × n into runs that stay in the processor's cache."""
    size = 1 + entries // n**2
    return (slice(first, first + size) for first in range(0, count, size))


def integrate_over_lags(
    name: str,
    integrand: Callable[[Any], Any],
    scales: tuple[float, float],
    end: float = np.inf,
    tolerance: float = 1e-8,
) -> Array:
    """∫ integrand(t) dt from 0 to `end`, adaptively, looking far around the time `scales`."""
    unit = min(scales[0], end) / 1024
    ratio = 2 if tolerance < 1e-6 else 1024
    last = end if end < np.inf else scales[1] * 2**40
    points = ratio ** np.arange(np.emath.logn(ratio, last / unit))
    value, error = quad_vec(
        lambda x: integrand(x * unit), 0, last / unit, 1e-200, tolerance / 100, "max", points=points
    )
    tail = 0 if last == end else np.abs(integrand(last)).max() * last / unit
    if not error + tail <= tolerance * np.abs(value).max() + 1e-200:
        raise ValueError(f"The integral of {name} over the lags does not converge")
    return value * unit
