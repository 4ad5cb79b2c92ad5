"""Gain functions φ(u), which turn a neuron's input into its intensity, with exact derivatives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike
from scipy.special import expit

from lnp_helpers.model.parts import Part
from lnp_helpers.support import Array, integer, positive, real_array, unitless


class Formula(NamedTuple):
    """φ(u) in the form that the simulators compile."""

    source: str
    """A Python expression in `u` and the parameters `p0`, `p1`, …

    It may call `max` and `min` of two numbers, `abs`, `sqrt`, `exp`, `log` and `log1p`.
    """
    parameters: tuple[float, ...] = ()
    """The values of `p0`, `p1`, … Gains that differ only in these share their compiled code."""
    turning_points: tuple[float, ...] = ()
    """Inputs that include every local extremum of φ; none if φ is monotonic."""
    signed: bool = False
    """Whether φ can be negative, so that a simulation has to watch for it."""


@dataclass(frozen=True, repr=False)
class Gain(Part, ABC):
    """A gain function, from an input to spikes per unit time.

    A new one is a frozen dataclass with `_derivative` for the theory and `formula` for simulations.
    """

    def __call__(self, u: ArrayLike) -> Array:
        """φ(u)."""
        return self.derivative(u, 0)

    def derivative(self, u: ArrayLike, order: int = 1) -> Array:
        """The derivative φ⁽ᵒʳᵈᵉʳ⁾(u), elementwise."""
        return self._derivative(np.asarray(unitless("u", u), dtype=float), integer("order", order))

    @abstractmethod
    def _derivative(self, u: Array, order: int) -> Array:
        """`derivative`, with checked arguments."""

    def formula(self) -> Formula:
        """φ(u) for the compiled simulators."""
        raise TypeError(f"gain {type(self).__name__} needs a formula() method to be simulated")

    @property
    def kinks(self) -> tuple[float, ...]:
        """The inputs beyond which a Taylor series of φ no longer describes the neuron."""
        return ()


def checked_formula(gain: Gain) -> Formula:
    """A gain's formula, if it is the φ of the theory. A subclass may have changed only one."""
    formula, u = gain.formula(), np.array([-7.3, -1.1, -0.13, 0.017, 0.31, 1.7, 9.1])
    if type(gain).__module__ == __name__:
        return formula
    names = {name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log1p")}
    names |= {f"p{k}": value for k, value in enumerate(formula.parameters)}
    with np.errstate(all="ignore"):
        values = eval(formula.source, names | {"u": u, "max": np.maximum, "min": np.minimum})
        for own in gain(u), gain.derivative(u, 0):
            agrees = np.isclose(values, own, 1e-6, 1e-12 * np.nanmedian(abs(own)))
            if not agrees[np.isfinite(own)].all():  # a gain need not be defined everywhere
                raise TypeError(
                    f"the formula() of {gain}, {formula.source!r}, is not the function that its "
                    "_derivative gives, so a simulation would run another gain; define both"
                )
    return formula


@dataclass(frozen=True, repr=False)
class ScaledGain(Gain):
    """A built-in gain: a fixed shape times the positive `scale`, in spikes per unit time."""

    scale: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", positive("scale", self.scale))

    @abstractmethod
    def _unscaled(self, u: Array, order: int) -> Array: ...

    @abstractmethod
    def _unscaled_formula(self) -> Formula: ...

    def _derivative(self, u: Array, order: int) -> Array:
        return self.scale * self._unscaled(u, order)

    def formula(self) -> Formula:
        shape = self._unscaled_formula()
        if self.scale == 1:
            return shape
        source = f"p{len(shape.parameters)} * ({shape.source})"
        return shape._replace(source=source, parameters=(*shape.parameters, self.scale))


@dataclass(frozen=True, repr=False)
class RectifiedPower(ScaledGain):
    """φ(u) = scale × max(u, 0) to the power `exponent`. At the kink, derivatives count as 0."""

    exponent: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "exponent", positive("exponent", self.exponent))

    def _unscaled(self, u: Array, order: int) -> Array:
        factor = math.prod(self.exponent - k for k in range(order))
        power = self.exponent - order if factor else 0.0
        return np.where(u <= 0, 0.0, factor * np.where(u <= 0, 1.0, u) ** power)

    def _unscaled_formula(self) -> Formula:
        if self.exponent in {1, 2, 3, 4}:  # products are much faster than a power
            return Formula(" * ".join(["max(u, 0)"] * int(self.exponent)))
        return Formula("max(u, 0) ** p0", (self.exponent,))

    @property
    def kinks(self) -> tuple[float, ...]:
        return (0.0,)


@dataclass(frozen=True, repr=False)
class Exponential(ScaledGain):
    """φ(u) = scale × exp(u), the gain of a point-process generalised linear model."""

    def _unscaled(self, u: Array, order: int) -> Array:
        return np.exp(u)

    def _unscaled_formula(self) -> Formula:
        return Formula("exp(u)")


@dataclass(frozen=True, repr=False)
class Sigmoid(ScaledGain):
    """φ(u) = scale / (1 + exp(−u))."""

    def _unscaled(self, u: Array, order: int) -> Array:
        # With p = φ(u) and q = φ(−u), p' = pq = −q'. Sums of pᵏ qᵐ keep their digits in both tails.
        terms = {(1, 0): 1}
        for _ in range(order):
            previous, terms = terms, {}
            for (k, m), factor in previous.items():
                terms[k, m + 1] = terms.get((k, m + 1), 0) + k * factor
                terms[k + 1, m] = terms.get((k + 1, m), 0) - m * factor
        p, q = expit(u), expit(-u)
        return np.sum([factor * p**k * q**m for (k, m), factor in terms.items()], axis=0)

    def _unscaled_formula(self) -> Formula:
        return Formula("1 / (1 + exp(-u))")


@dataclass(frozen=True, repr=False)
class Softplus(ScaledGain):
    """φ(u) = scale × log(1 + exp(u)), a smooth rectifier."""

    def _unscaled(self, u: Array, order: int) -> Array:
        return Sigmoid().derivative(u, order - 1) if order else np.logaddexp(0.0, u)

    def _unscaled_formula(self) -> Formula:
        return Formula("max(u, 0) + log1p(exp(-abs(u)))")


@dataclass(frozen=True, repr=False)
class Polynomial(ScaledGain):
    """φ(u) = scale × (c₀ + c₁u + …), not rectified: a simulation stops if it turns negative."""

    ascending_coefficients: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        values = real_array("ascending_coefficients", self.ascending_coefficients)
        if values.ndim != 1 or values.size == 0:
            raise ValueError("ascending_coefficients must be a list of at least one number")
        object.__setattr__(self, "ascending_coefficients", tuple(values.tolist()))

    def _unscaled(self, u: Array, order: int) -> Array:
        return polynomial.polyval(u, polynomial.polyder(self.ascending_coefficients, order))

    def _unscaled_formula(self) -> Formula:
        coefficients = tuple(self.ascending_coefficients)
        source = f"p{len(coefficients) - 1}"
        for power in reversed(range(len(coefficients) - 1)):
            source = f"p{power} + u * ({source})"
        turns = tuple(polynomial.polyroots(polynomial.polyder(coefficients)).real.tolist())
        if self.kinks or polynomial.polytrim(coefficients)[-1] < 0:
            return Formula(source, coefficients, turns, signed=True)
        return Formula(f"max({source}, 0)", coefficients, turns)  # only rounding dips below zero

    @property
    def kinks(self) -> tuple[float, ...]:
        """The inputs at which φ changes sign: past them it is no intensity."""
        roots = sorted({float(x.real) for x in polynomial.polyroots(self.ascending_coefficients)})
        if not roots:
            return ()
        reach = 1 + max(map(abs, roots))
        between = np.array([-reach, *((a + b) / 2 for a, b in pairwise(roots)), reach])
        # Rounding splits a double root, such as that of (u + 0.1)², into two with a shallow dip.
        rounding = 1e-12 * polynomial.polyval(abs(between), np.abs(self.ascending_coefficients))
        negative = self._unscaled(between, 0) < -rounding
        return tuple(x for x, (a, b) in zip(roots, pairwise(negative), strict=True) if a != b)
