"""The exact loop expansion for one neuron, in rational arithmetic and without diagrams.

With an exponential kernel, the filtered spike train x is a Markov process. Give the neuron a size
Ω = 1/ε: it fires with intensity Ω φ(b + wx), each spike lifts x by ε/τ, and x decays as
τ dx/dt = −x. The term of order εᴸ is the L-loop term, and ε = 1 is the neuron itself.

1. In a long window T the spike count N has ⟨exp(θN)⟩ ~ exp(TΩψ). So ψ(θ, ε) generates the
   integrated cumulants, and Ωψ is the leading eigenvalue of the generator that weights each spike
   with exp(θ):

       Ωψ f(x) = −x f'(x) / τ + Ω φ(b + wx) [exp(θ) f(x + ε/τ) − f(x)].

2. Write f = exp(Ωτ ∫ s dx) and divide by Ωf. With ⟨s⟩ the mean of s from x to x + ε/τ,

       ψ = −x s + φ X,     where X = exp(P) − 1 and P = θ + ⟨s⟩.

3. Expand everything in powers yᵃ θᵏ εˡ, where y = x − r̄, and let φ = Σ cⱼ yʲ. Split X = s + R. A
   coefficient of R needs only coefficients of s with a lower k or a lower l. Since c₀ = r̄,

       ψ = [(c₁ − 1) y + c₂ y² + …] s + φ R.

4. ψ does not depend on y. So the power y⁰ gives ψ = r̄ R, and each power yᵃ⁺¹ gives the
   coefficient of yᵃ in s from those found before it.

This module is the independent check of the rest of the theory, and shares no code with it.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import product
from math import comb, factorial
from numbers import Real

from lnp_helpers.support import integer

Rational = Fraction | int | float | str


def exact_cumulant_terms(
    order: int,
    loops: int,
    *,
    weight: Rational,
    baseline: Rational,
    gain_coefficients: Sequence[Rational],
    mean_field_rate: Rational,
    tau: Rational = 1,
) -> list[Fraction]:
    """The terms [tree, one loop, …] of one neuron's integrated cumulant, k! × [θᵏ εˡ] ψ.

    Numbers are integers, fractions, strings such as "1/4", or floats, read as they print.

    Parameters
    ----------
    order, loops
        The cumulant (1 is the rate, 2 the variance of the count per unit time), and the last term.
    weight, baseline, tau
        The neuron's weight w onto itself, its constant input b, and the kernel's time constant.
    gain_coefficients
        The polynomial φ(u), in ascending powers of u.
    mean_field_rate
        The stable solution of r̄ = φ(b + w r̄) to expand about. It must be rational, so the easy
        way to make an example is to choose r̄ and the input u, and to set b = u − w r̄.

    Examples
    --------
    >>> neuron = dict(weight="1/4", baseline="3/4", gain_coefficients=[0, 0, 1], mean_field_rate=1)
    >>> exact_cumulant_terms(2, 1, **neuron)
    [Fraction(4, 1), Fraction(41, 16)]
    """
    order, loops = integer("order", order, 1, 12), integer("loops", loops, 0, 8)
    time_constant = _rational("tau", tau)
    if time_constant <= 0:
        raise ValueError(f"tau must be positive, got {tau}")
    c = _gain_series(weight, baseline, gain_coefficients, mean_field_rate)

    # Each function gives the coefficient of y**a θ**k ε**e in the quantity that it is named for.
    @cache
    def s(a: int, k: int, e: int) -> Fraction:
        curvature = sum(cj * s(a + 1 - j, k, e) for j, cj in enumerate(c[: a + 2]) if j >= 2)
        forcing = sum(cj * R(a + 1 - j, k, e) for j, cj in enumerate(c[: a + 2]))
        return (curvature + forcing) / (1 - c[1])

    @cache
    def P_minus_s(a: int, k: int, e: int) -> Fraction:
        theta = Fraction((a, k, e) == (0, 1, 0))
        return theta + sum(
            s(a + m, k, e - m) * comb(a + m, m) / ((m + 1) * time_constant**m)
            for m in range(1, e + 1)
        )

    @cache
    def R(a: int, k: int, e: int) -> Fraction:
        # X = exp(P) − 1 obeys dX/dθ = dP/dθ + X dP/dθ.
        return P_minus_s(a, k, e) + sum(
            Fraction(j, k)
            * (s(i, j, m) + P_minus_s(i, j, m))
            * (s(a - i, k - j, e - m) + R(a - i, k - j, e - m))
            for i, j, m in product(range(a + 1), range(1, k), range(e + 1))
        )

    return [factorial(order) * c[0] * R(0, order, e) for e in range(loops + 1)]


def _gain_series(
    weight: Rational, baseline: Rational, coefficients: Sequence[Rational], rate: Rational
) -> list[Fraction]:
    """The cⱼ of φ(b + w (r̄ + y)) = Σ cⱼ yʲ, if r̄ is a stable fixed point."""
    if isinstance(coefficients, str) or not hasattr(coefficients, "__iter__"):
        raise TypeError(f"gain_coefficients must be a list of numbers, got {coefficients!r}")
    gain = [_rational("gain_coefficients", value) for value in coefficients]
    w, r = _rational("weight", weight), _rational("mean_field_rate", rate)
    u = _rational("baseline", baseline) + w * r
    c = [
        w**j * sum(gain[m] * comb(m, j) * u ** (m - j) for m in range(j, len(gain)))
        for j in range(max(len(gain), 2))
    ]
    if r < 0:
        raise ValueError(f"mean_field_rate must not be negative, got {r}")
    if c[0] != r:
        raise ValueError(f"mean_field_rate must solve r = φ(b + wr) exactly: {r} gives φ = {c[0]}")
    if c[1] >= 1:
        raise ValueError(f"mean_field_rate {r} is unstable: wφ' = {c[1]} must be below 1")
    return c


def _rational(name: str, value: Rational) -> Fraction:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise TypeError(f"{name} must be a number or a string such as '1/4', got {value!r}")
    try:
        return Fraction(str(value))
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{name} must be a rational number such as '1/4', got {value!r}") from None
