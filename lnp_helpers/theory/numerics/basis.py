"""Orthonormal functions of time in which a network's responses have short series.

Each function is a sum of decaying exponentials, so its Fourier transform, and that of any product
of two, is known exactly. With one real shift repeated they are the Laguerre functions; in general
they are a Takenaka–Malmquist basis (Ninness and Gustafsson, IEEE Transactions on Automatic Control
42, 515, 1997). docs/theory.md explains how the theory uses them.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.linalg import expm, solve_sylvester
from scipy.optimize.elementwise import find_root

from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.solvers import TAYLOR_TERMS, doubled_exponentials

MAX_SIZE = 3000
"""The most functions in a basis. Its own algebra takes a time that grows as their cube."""

GOOD_SHIFT = 0.5
"""A shift that leaves less than this share of a mode serves it well enough to be used again."""

RINGING = 0.3
"""A mode whose frequency is above this share of its decay rate gets a complex shift, which costs
about twice as much as a real one. These two only affect the speed."""

LEAST_LEFTOVER = 1e-4
"""No shift is taken to leave less of a mode, so that a repeated pole can be chosen again."""


def _leftover(poles: Array, shift: complex) -> Array:
    """The share of each mode exp(λt) that the functions of one shift fail to describe."""
    share = np.abs((poles + np.conj(shift)) / (poles - shift))
    return share * np.abs((poles + shift) / (poles - np.conj(shift))) if shift.imag else share


def choose_shifts(poles: Array) -> Iterator[complex]:
    """Yield shifts for ever, each aimed at the mode that is so far described worst.

    The first is real and suits the bulk of the modes. It returns whenever it at least halves the
    worst one; otherwise that mode, a slow or a ringing one, gets a shift of its own.
    """
    candidates = np.geomspace(np.abs(poles).min(), np.abs(poles).max(), 48).tolist()
    # The eighth power lets the worst of the modes that a candidate serves at all decide.
    bulk = min(candidates, key=lambda s: np.mean(np.minimum(_leftover(poles, s), GOOD_SHIFT) ** 8))
    shift: complex = bulk
    remaining = np.zeros(len(poles))
    while True:
        yield shift
        remaining += np.log(np.maximum(_leftover(poles, shift), LEAST_LEFTOVER))
        worst = poles[remaining.argmax()]
        if _leftover(worst, bulk) <= GOOD_SHIFT:
            shift = bulk
        elif abs(worst.imag) < RINGING * abs(worst.real):
            shift = float(abs(worst))
        else:
            shift = complex(-worst.real, abs(worst.imag))


class Basis:
    """The real functions f(t) = exp(F t) g, orthonormal on t > 0 because F + Fᵀ = −g gᵀ.

    A real shift σ adds one function that decays like exp(−σt). A complex shift σ + iν adds two,
    which also oscillate with frequency ν.
    """

    def __init__(self, shifts: Iterable[complex], size: int) -> None:
        """Take shifts until there are at least `size` functions."""
        self.shifts: list[complex] = []
        start: list[float] = []
        rotation: list[float] = []
        for shift in shifts:
            if len(start) >= size:
                break
            self.shifts.append(shift)
            start += [2 * shift.real**0.5, 0] if shift.imag else [(2 * shift.real) ** 0.5]
            rotation += [abs(shift), 0] if shift.imag else [0]
        self.start = g = np.array(start)
        turn = np.diag(rotation[:-1], 1)
        self.generator = turn - turn.T - np.tril(np.outer(g, g), -1) - np.diag(g**2 / 2)

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def time_scales(self) -> tuple[float, float]:
        """The shortest time over which the functions change, and one by which all have vanished."""
        shifts = np.array(self.shifts)
        # exp(−800) underflows, and each function adds a power of t that delays the decay.
        longest = (800 + 8 * len(self)) / shifts.real.min()
        return 1 / np.abs(self.generator).sum(axis=1).max(), longest

    def __call__(self, t: float) -> Array:
        """f(t) at one time t ≥ 0."""
        if t > self.time_scales[1]:
            return np.zeros(len(self))
        steps, fraction = divmod(t / self.time_scales[0], 1)
        value = fraction ** np.arange(TAYLOR_TERMS) @ self._taylor_terms
        for bit, flow in enumerate(self._flows):
            if int(steps) >> bit & 1:
                value = value + flow @ value
        return value

    @cached_property
    def _taylor_terms(self) -> Array:
        """Those of f over the shortest time scale."""
        terms = [self.start]
        for power in range(1, TAYLOR_TERMS):
            terms.append(self.generator @ terms[-1] * (self.time_scales[0] / power))
        return np.array(terms)

    @cached_property
    def _flows(self) -> list[Array]:
        """exp(F t) − 1 for 1, 2, 4, … of those time scales."""
        shortest, longest = self.time_scales
        count = 1 + int(np.log2(longest / shortest))
        return list(islice(doubled_exponentials(self.generator * shortest), count))

    def triangle_integral(self, width: float) -> Array:
        """∫₀ᵀ (1 − t/T) f(t) dt for T = `width`."""
        size = len(self)
        if width > self.time_scales[1]:
            area = -np.linalg.solve(self.generator, self.start)
            return area + np.linalg.solve(self.generator, area) / width
        # Two more states integrate twice; unlike the closed form, this holds its digits as T → 0.
        extended = np.diag(np.arange(size + 1) == size, 1).astype(float)
        extended[:size, :size], extended[:size, size] = self.generator * width, self.start
        return expm(extended)[:size, -1] * width

    def fourier(self, omega: Array) -> Array:
        """f̂(ω), shape (functions, frequencies)."""
        z, passed, rows = 1j * omega, np.ones(len(omega), dtype=complex), []
        for s in self.shifts:
            if s.imag:
                common = passed * 2 * s.real**0.5 / ((z + s) * (z + np.conj(s)))
                rows += [z * common, -abs(s) * common]
                passed = passed * (z - s) * (z - np.conj(s)) / ((z + s) * (z + np.conj(s)))
            else:
                rows.append(passed * (2 * s.real) ** 0.5 / (z + s))
                passed = passed * (z - s) / (z + s)
        return np.array(rows)

    def overlap(self, omega: float) -> Array:
        """G(ω) = ∫₀^∞ exp(−iωt) f(t) f(t)ᵀ dt, which is the identity at ω = 0."""
        shifted = self.generator - 0.5j * omega * np.eye(len(self))
        return solve_sylvester(shifted, shifted.T, -np.outer(self.start, self.start))

    def quadrature(self) -> tuple[Array, Array]:
        """Frequencies ω > 0 and weights for (1/2π) ∫ y(ω) dω ≈ Σ weight · Re y(ω), if y(−ω) = ȳ(ω).

        The rule is exact for any product of two of the f̂ and their conjugates. Its nodes are
        evenly spaced in the phase that the shifts, seen as all-pass filters, give to a frequency.
        """
        shifts = np.array([*self.shifts, *(np.conj(s) for s in self.shifts if s.imag)])[:, None]
        sigma, nu = shifts.real, shifts.imag
        phases = np.pi * (np.arange(len(self)) + 0.5)
        reach = np.log([sigma.min() / (10 * len(self)), np.abs(shifts).max() * 10 * len(self)])

        def excess(log_omega: Array, phase: Array) -> Array:
            angles = np.arctan((np.exp(log_omega).ravel() - nu) / sigma)
            return 2 * angles.sum(axis=0).reshape(log_omega.shape) - phase

        omega = np.exp(find_root(excess, tuple(reach), args=(phases,)).x)
        return omega, 1 / (2 * sigma / (sigma**2 + (omega - nu) ** 2)).sum(axis=0)


def too_many_terms() -> RuntimeError:
    """The error for a series that has not converged at `MAX_SIZE` terms."""
    return RuntimeError(
        f"The network's response needs more than {MAX_SIZE} terms to reach full accuracy: too many "
        "of its modes are barely damped. Move it further from the instability."
    )
