"""The paper's scalar loop integrals (Section 3.2), in forms that keep their digits.

Every edge of a loop contributes D(ω) = ĥ / (1 − ξĥ) for one eigenvalue ξ of J (Eq. 57). The paper
adds up residues that each diverge when two poles meet, although their sum stays finite. The forms
here are those sums with the cancellation done by algebra, so they need no special cases.

Eigenvalues are complex and frequencies real, in radians per unit time. All of them broadcast, and
an integral has the unit of a frequency.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.kernels import Kernel, require_stages
from lnp_helpers.support import Array, real_array, unitless
from lnp_helpers.theory.errors import UnstableNetworkError


def edge_factor(kernel: Kernel, xi: ArrayLike, omega: ArrayLike) -> Array:
    """D(ω) = 1 / (1/ĥ(ω) − ξ) (Eqs. 57, 65, 88), also at complex ω and for unstable ξ."""
    s = 1j * _complex("omega", omega)
    return 1 / (math.prod(1 + s * tau for tau in _stages(kernel)) - _complex("xi", xi))


def edge_poles(kernel: Kernel, xi: ArrayLike) -> Array:
    """The poles of D(ω), along a new last axis (Eqs. 68, 91). Those of a stable ξ have Im ω > 0.

    The poles of D(ω₀ − ω) are ω₀ minus these (Eqs. 67, 90).
    """
    _stages(kernel)
    return -1j * kernel.poles(_complex("xi", xi))


def loop_integral(
    kernel: Kernel,
    xi_i: Sequence[ArrayLike],
    xi_j: Sequence[ArrayLike],
    *,
    omega: Sequence[ArrayLike] | None = None,
    nu: Sequence[ArrayLike] | None = None,
) -> Array:
    """∫ D_i₀(ω₀ − ω) D_i₁(ω₁ − ω) ⋯ × D_j₀(ω) D_j₁(ν₁ + ω) ⋯ dω, with M + N edges (Eq. 59).

    With s = iω the integrand is a constant times f(s) / ∏(s − xₖ), where the xₖ are the poles
    inside the contour and f(s) = ∏ 1 / (yₗ − s) holds those outside. The sum of the residues
    (Eq. 61) is the divided difference f[x₁, …, x_K]. Leibniz's rule builds it up one factor of f at
    a time, and divides only by yₗ − xₖ: the distance between poles on opposite sides of the axis.

    Parameters
    ----------
    kernel
        Any kernel.
    xi_i, xi_j
        The M ≥ 1 and the N ≥ 1 eigenvalues on the loop's two branches, one entry per edge.
    omega, nu
        The M frequencies ω₀, ω₁, … and the N − 1 frequencies ν₁, …; zero if left out.

    Examples
    --------
    >>> from lnp_helpers import ExponentialKernel
    >>> value = loop_integral(ExponentialKernel(1.0), [0.5], [0.5, 0.5])
    >>> print(f"{value.real / np.pi:.6f} π")
    2.000000 π
    """
    m, n = _count("xi_i", xi_i), _count("xi_j", xi_j)
    if m == 0 or n == 0:
        raise ValueError("xi_i and xi_j must each hold at least one eigenvalue")
    outside = [
        1j * shift - rate
        for xi, shift in zip(xi_i, _frequencies("omega", omega, m), strict=True)
        for rate in _stable_rates(kernel, "xi_i", xi)
    ]
    inside = [
        rate - 1j * shift
        for xi, shift in zip(xi_j, [np.zeros(()), *_frequencies("nu", nu, n - 1)], strict=True)
        for rate in _stable_rates(kernel, "xi_j", xi)
    ]
    # In this unit of time the constant is 1, and long products neither overflow nor vanish.
    unit = math.prod(kernel.time_constants) ** (1 / len(kernel.time_constants))
    differences: list[Array] = [np.array(float(k == 0)) for k in range(len(inside))]
    for y in outside:
        previous = np.zeros(())
        for k, x in enumerate(inside):
            previous = differences[k] = (differences[k] + previous) / (unit * (y - x))
    return 2 * np.pi / unit * differences[-1]


def two_point(kernel: Kernel, xi_i: ArrayLike, xi_j: ArrayLike, omega_0: ArrayLike = 0.0) -> Array:
    """I_{i,j}(ω₀) = ∫ D_i(ω₀ − ω) D_j(ω) dω in closed form (Eqs. 71, 94, 129–131).

    With c = 2 + iτω₀ this is (2π/τ) / (c − ξi − ξj) for the exponential kernel, and
    (4πc/τ) / [(c² + ξj − ξi)² − 4c²ξj] for the alpha kernel.
    """
    _check(kernel, {"xi_i": xi_i, "xi_j": xi_j}, {"omega_0": omega_0})
    beta, _, resultant = _remainder(kernel, xi_i, xi_j, omega_0)
    return 4 * np.pi * beta / resultant


def three_point_ij_k(
    kernel: Kernel,
    xi_i: ArrayLike,
    xi_j: ArrayLike,
    xi_k: ArrayLike,
    omega_0: ArrayLike = 0.0,
    omega_1: ArrayLike = 0.0,
) -> Array:
    """I_{ij,k}(ω₀, ω₁) = ∫ D_i(ω₀ − ω) D_j(ω₁ − ω) D_k(ω) dω in closed form (Eqs. 79, 96).

    At zero frequency this is Eq. 135 for the exponential kernel. For the alpha kernel it is Eq. 137
    without its square roots: (8π/τ) (8 + 2ξk − ξi − ξj) / [Q(ξi, ξk) Q(ξj, ξk)], where
    Q(a, b) = (a − b)² − 8(a + b) + 16.
    """
    eigenvalues = {"xi_i": xi_i, "xi_j": xi_j, "xi_k": xi_k}
    _check(kernel, eigenvalues, {"omega_0": omega_0, "omega_1": omega_1})
    a, b = _quadratic(kernel)
    beta_i, u_i, resultant_i = _remainder(kernel, xi_i, xi_k, omega_0)
    beta_j, u_j, resultant_j = _remainder(kernel, xi_j, xi_k, omega_1)
    numerator = a * (beta_i * u_j + beta_j * u_i) + 2 * b * beta_i * beta_j
    return 4 * np.pi * numerator / (resultant_i * resultant_j)


def three_point_i_jk(
    kernel: Kernel,
    xi_i: ArrayLike,
    xi_j: ArrayLike,
    xi_k: ArrayLike,
    omega_0: ArrayLike = 0.0,
    nu_1: ArrayLike = 0.0,
) -> Array:
    """I_{i,jk}(ω₀, ν₁) = ∫ D_i(ω₀ − ω) D_j(ω) D_k(ν₁ + ω) dω in closed form (Eqs. 72, 95).

    Substituting ω₀ − ω for ω turns it into I_{jk,i}(ω₀, ω₀ + ν₁), which generalises Eq. 134.
    """
    _check(kernel, {"xi_i": xi_i, "xi_j": xi_j, "xi_k": xi_k}, {"omega_0": omega_0, "nu_1": nu_1})
    return three_point_ij_k(kernel, xi_j, xi_k, xi_i, omega_0, np.add(omega_0, nu_1))


def _remainder(
    kernel: Kernel, outside: ArrayLike, inside: ArrayLike, omega: ArrayLike
) -> tuple[Array, Array, Array]:
    """At the poles s = iω of D_inside, 1/D_outside is the straight line u − 2βs.

    Returns β, u, and the resultant: a times the product of that line's values at the two poles.
    """
    a, b = _quadratic(kernel)
    z, inner = 1j * np.asarray(omega, dtype=float), np.asarray(inside, dtype=complex)
    beta = a * z + b
    u = z * beta + inner - np.asarray(outside, dtype=complex)
    return beta, u, a * u**2 + 2 * b * beta * u + 4 * beta**2 * (1 - inner)


def _quadratic(kernel: Kernel) -> tuple[float, float]:
    """The a and b of 1/ĥ = as² + bs + 1, where s = iω."""
    first, second, *more = (*kernel.time_constants, 0.0)
    if any(more):
        raise ValueError("kernel must have one or two stages for a closed form; use loop_integral")
    return first * second, first + second


def _check(kernel: Kernel, xi: dict[str, ArrayLike], frequencies: dict[str, ArrayLike]) -> None:
    for name, value in xi.items():
        _stable_rates(kernel, name, value)
    for name, value in frequencies.items():
        real_array(name, value)


def _stable_rates(kernel: Kernel, name: str, xi: ArrayLike) -> Array:
    """The growth rates s = iω at the poles of D, along a new first axis, if all are stable."""
    slack, eigenvalues = 1e-14 / max(_stages(kernel)), _complex(name, xi)
    rates = kernel.poles(eigenvalues)
    unstable = (rates.real > -slack).any(axis=-1)
    if unstable.any():
        raise UnstableNetworkError(
            f"{name} holds the eigenvalue {eigenvalues[unstable][0]:.6g}, which is not stable with "
            f"{kernel}: a pole has reached or crossed the real axis, so no stationary state exists"
        )
    return np.moveaxis(rates, -1, 0)


def _stages(kernel: Kernel) -> tuple[float, ...]:
    if not isinstance(kernel, Kernel):
        raise TypeError(
            f"kernel must be a Kernel such as AlphaKernel(10.0), got {kernel!r:.80}; the residues "
            "are limited to one undelayed kernel"
        )
    require_stages(kernel)
    return kernel.time_constants


def _complex(name: str, value: ArrayLike) -> Array:
    if not np.iscomplexobj(value):
        return real_array(name, value) + 0j
    array = np.asanyarray(unitless(name, value))
    return real_array(name, array.real) + 1j * real_array(name, array.imag)


def _count(name: str, values: Sequence[ArrayLike]) -> int:
    try:
        return len(values)
    except TypeError:
        raise TypeError(f"{name} must be a list with one entry per edge, got {values!r}") from None


def _frequencies(name: str, values: Sequence[ArrayLike] | None, count: int) -> list[Array]:
    if values is not None and _count(name, values) != count:
        raise ValueError(f"{name} must hold {count} frequencies for these edges, got {len(values)}")
    return [real_array(name, value) for value in ([0.0] * count if values is None else values)]
