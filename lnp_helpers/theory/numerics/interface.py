"""What the equations may ask of a network's linear response."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad_vec

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.theory.numerics.arrays import ROUNDING, batches
from lnp_helpers.theory.numerics.panels import with_floor
from lnp_helpers.theory.numerics.stability import Stability
from lnp_helpers.theory.propagator import Linearisation, adjoint

FINEST_LAG, LONGEST_LAG = 2**-10, 2**40
"""An integral over lags looks for features from this many of its shortest time scale up to that
many of its longest."""

VANISHING = 1e-200
"""The absolute error at which an integral that is zero counts as converged."""


ALL_DIGITS = 13
"""The digits of a response that is not rough. Each back end gives as many of them as it can."""


class Loops(NamedTuple):
    """The three loop matrices (Eqs. 53 and 139), with ∘ elementwise. The last axes are (n, n).

    E(t) is the input line, and S_lk(t) = Cov[u_l(s + t), u_k(s)] the covariance of the inputs.
    """

    A: Array
    """∫₀^∞ exp(−iωt) E∘E dt"""
    B: Array
    """∫₀^∞ exp(−iωt) E∘S dt"""
    K: Array
    """∫ exp(−iωt) S∘S dt, over all t"""

    @classmethod
    def of(cls, A: Array, B: Array, half: Array) -> "Loops":
        """From the transforms of the `LOOP_PRODUCTS` over t > 0, which hold `half` of K."""
        return cls(A, B, half + adjoint(half))

    def part(self, index: Any) -> "Loops":
        """Each of the three at this index of its first axis."""
        return Loops(*(x[index] for x in self))


Batch = tuple[Array, Array, Any]
"""Some frequencies, with Ê and the `Loops` (or None) at each."""

Elementwise = Callable[[Any, Any], Array]
"""An elementwise function of two arrays, which may be complex."""

LOOP_PRODUCTS: list[Elementwise] = [lambda E, _: E * E, lambda E, S: E * S, lambda _, S: S * S]

OfFrequency = Callable[[Array, Any], Array]
"""A function of Ê(ω) and of the `Loops` (or None), which all have a first axis of frequencies."""

Weight = Callable[[Array], Array]
"""A function of an array of lags."""


class LagFunction(ABC):
    """A covariance function without its Dirac delta: a matrix at each lag, with C(−t) = C(t)ᵀ."""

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


class Response(Linearisation, ABC):
    """A linearised network, with the integrals over its lines that the loops need.

    A response with fewer `digits` takes its stability and its loops at ω = 0 from its `parent`.
    """

    tolerance: float
    """The relative error that the loops stay below."""

    affordable_margin = 0.0
    """Nearer to an instability than this, the loops get too expensive to iterate on."""

    stability_test = Stability
    """The kind of `stability` that suits this back end's filters."""

    def __init__(
        self,
        network: Network,
        rates: Array,
        slopes: Array,
        digits: int = ALL_DIGITS,
        parent: "Response | None" = None,
    ) -> None:
        super().__init__(network, rates, slopes)
        self._digits, self._parent = digits, parent

    def roughly(self, digits: int) -> "Response":
        """This response for results that need only a few digits, if that is cheaper."""
        return type(self)(self.network, self.rates, self.slopes, min(digits, self._digits), self)

    @cached_property
    def stability(self) -> Stability:
        """Whether, and how fast, small deviations decay."""
        return self._parent.stability if self._parent else self.stability_test(self)

    @cached_property
    def static_loops(self) -> Loops:
        """The loops at ω = 0, real."""
        return self._parent.static_loops if self._parent else self._static_loops()

    @abstractmethod
    def _static_loops(self) -> Loops: ...

    @cached_property
    def input_variances(self) -> Array:
        """σ² = diag S(0) = A(0) r̄, the loop of Eq. 103, shape (n,)."""
        return self._parent.input_variances if self._parent else self._input_variances()

    def _input_variances(self) -> Array:
        return np.maximum(self.static_loops.A @ self.rates, 0)

    def evaluate(
        self, formula: OfFrequency, omegas: Array, with_loops: bool
    ) -> Iterator[tuple[Array, Array]]:
        """Yield a few of the `omegas` at a time, with the formula's matrices at each.

        The formula gets the loops only `with_loops`, to the accuracy that its own value needs.
        """
        if not with_loops:
            for part in batches(len(omegas), self.network.n):
                yield omegas[part], formula(self.edge(omegas[part]), None)
        elif omegas.any():
            for run, edge, loops in self._loop_batches(omegas, formula):
                yield run, formula(edge, loops)
        else:
            for _ in omegas:
                yield np.zeros(1), formula(self.edge([0.0]), self.static_loops.part(np.newaxis))

    @abstractmethod
    def _loop_batches(self, omegas: Array, formula: OfFrequency) -> Iterator[Batch]: ...

    def loops(self, omega: float) -> Loops:
        """The loops at one frequency. Vertices may scale any row up, so each has its own unit."""
        if not omega:
            return self.static_loops
        units = with_floor(abs(np.stack(self.static_loops)).max(axis=-1))[..., None]
        (found,) = self.values(lambda _, x: np.stack(x, axis=1) / units, np.array([omega]), True)
        return Loops(*(units * found))

    @abstractmethod
    def lag_function(self, formula: OfFrequency, with_loops: bool) -> LagFunction:
        """The inverse Fourier transform of a spectrum. It gets the loops only `with_loops`."""

    @abstractmethod
    def frequency_integral(self, formula: OfFrequency, with_loops: bool, noise: float) -> Array:
        """(1/2π) ∫ formula dω, for a real one that is even in ω and falls at least as 1/ω³.

        It gets the loops only `with_loops`. An error below `noise` is ignored.
        """

    @abstractmethod
    def typical_frequencies(self) -> float:
        """About how many a `frequency_integral` takes, for estimates of its cost."""

    def values(self, formula: OfFrequency, omegas: Array, with_loops: bool) -> Array:
        """The formula at each of the `omegas`."""
        parts = (part for _, part in self.evaluate(formula, omegas, with_loops))
        return gathered(parts, len(omegas))

    @abstractmethod
    def time_integral(self, polynomial: Elementwise) -> Array:
        """The row sums of ∫₀^∞ polynomial(E(t), S(t)) dt."""

    @cached_property
    def rounding(self) -> float:
        """What rounding may leave in a term of the spectrum, even in one that should vanish.

        Strong feedback makes `edge` mix its rows. With weak feedback this shrinks as loops do.
        """
        shortest, longest = self.network.time_scales
        filters = self.network.transfer([0, 1 / longest, 1 / shortest])
        return float(ROUNDING * abs(self.rates).max() * abs(filters * self.slopes).max() ** 2)


def gathered(parts: Iterable[Array], count: int) -> Array:
    """The values at `count` frequencies, which come a few at a time, in one array."""
    values, done = np.empty(0), 0
    with progress_bar(None, "Frequencies") as update:
        for part in parts:
            values = values if done else np.empty((count, *part.shape[1:]), part.dtype)
            values = values.astype(np.result_type(values, part), copy=False)  # ω = 0 is real
            values[done : done + len(part)] = part
            update((done := done + len(part)) / count)
    return values


def step_damping(network: Network, omegas: Array) -> Array:
    """Spikes that lie evenly within their step damp all of a spectrum but the Dirac delta."""
    return np.sinc(omegas * (network.dt or 0) / (2 * np.pi))[:, None, None] ** 2


def integrate_over_lags(
    name: str,
    integrand: Callable[[Any], Any],
    scales: tuple[float, float],
    end: float = np.inf,
    tolerance: float = 1e-8,
) -> Array:
    """∫ integrand(t) dt from 0 to `end`, adaptively, for a function with these time `scales`."""
    unit = min(scales[0], end) * FINEST_LAG
    ratio = 2 if tolerance < 1e-6 else 1024  # between break points; a rough result needs few
    last = end if end < np.inf else scales[1] * LONGEST_LAG
    points = ratio ** np.arange(np.emath.logn(ratio, last / unit))
    options = {"epsabs": VANISHING, "epsrel": tolerance / 100, "norm": "max", "points": points}
    value, error = quad_vec(lambda x: integrand(x * unit), 0, last / unit, **options)
    tail = 0 if last == end else np.abs(integrand(last)).max() * last / unit
    if not error + tail <= tolerance * np.abs(value).max() + VANISHING:
        raise ValueError(f"The integral of {name} over the lags does not converge")
    return value * unit


def over_unit_interval(integrand: Callable[[float], Array], points: Any, tolerance: float) -> Array:
    """∫₀¹ integrand(x) dx for an integrand with a learning window, breaking at `points`.

    A window that jumps may not allow the `tolerance`, so only thirty times that is refused.
    """
    options = {"epsabs": VANISHING, "epsrel": tolerance, "norm": "max", "points": points}
    value, error = quad_vec(integrand, 0, 1, limit=3000, **options)
    if not error <= 30 * tolerance * abs(value).max() + VANISHING:
        raise ValueError("The integral of window over the lags does not converge")
    return value
