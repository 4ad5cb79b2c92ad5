"""How far a linearised network is from an instability, and at which frequencies it resonates.

The stability margin is the largest m for which the network stays stable when each filter is
multiplied by exp(m t / T). T is that filter's own time scale: its longest time constant or its
delay, or for sampled filters its mean lag. If all filters have the same T, then m is the decay rate
of the slowest mode times T. For an unstable network, T is the longest of them for all.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lnp_helpers.model.kernels import Kernel
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.numerics.filters import filter_bank
from lnp_helpers.theory.numerics.winding import MAX_FREQUENCIES, Scan, scan
from lnp_helpers.theory.propagator import Linearisation

USUAL_MARGIN = 0.1
"""Most networks have at least this margin, so a test for it answers most later questions too."""

HIGHEST_MARGIN = 0.99
"""A margin above this is reported as 1, where the kernels' own poles lie."""

MARGIN_RTOL, MARGIN_ATOL = 2e-4, 1e-10
"""Where the bisection ends. A margin is printed with three digits, and is refused below 1e-7."""

MAX_RESONANCES = 6
"""How many resonances are examined. Each costs about as much as a one-loop spectrum."""

Transfer = Callable[[Array], Array]
"""A matrix [post, pre] at each of some frequencies."""


class Stability:
    """The modes of a linearised network, found from the winding of det(1 − φ'Ĥ)."""

    _is_periodic = False

    def __init__(self, system: Linearisation) -> None:
        self._system, self._network = system, system.network
        self._scans: dict[float, Scan] = {}

    def exceeds(self, limit: float) -> bool:
        """Whether the margin is above `limit`, which is cheaper to decide than its value."""
        margins = max(limit, USUAL_MARGIN), limit
        return any(not self._scan(margin).has_mode for margin in margins)

    @cached_property
    def margin(self) -> float:
        """1 without coupling, 0 at the instability, and negative beyond. By bisection."""
        low, high = 0.0, 1.0
        while self._scan(low).has_mode:
            low, high = 4 * low or -1.0, low
        while high - low > MARGIN_RTOL * abs(low) + MARGIN_ATOL:
            if low > HIGHEST_MARGIN:
                return 1.0
            middle = (low + high) / 2
            low, high = (low, middle) if self._scan(middle).has_mode else (middle, high)
        return low

    def slowest_mode(self) -> complex:
        """The s of the mode exp(st) that grows fastest, in a network that is unstable or nearly."""
        _, omegas, curvatures = self._scan(self.margin)
        growth_rate = -self.margin / self._network.time_scales.longest
        return complex(growth_rate, omegas[curvatures.argmax()])

    def describe(self) -> str:
        """That mode, as a phrase for error messages."""
        mode = self.slowest_mode()
        phrase = f"a mode has the growth rate {mode.real:.3g}"
        if omega := abs(mode.imag):
            phrase += f" and oscillates at the angular frequency ω = {omega:.4g}"
            phrase += f" (a period of {2 * np.pi / omega:.4g})"
        return phrase

    def resonances(self) -> list[float]:
        """The frequencies of the sharpest modes at which Δ − 1 amplifies some pattern of activity.

        A mode counts if it turns by over a radian while it decays by a factor of e.
        """
        return self._resonances

    @cached_property
    def _resonances(self) -> list[float]:
        _, omegas, curvatures = self._scan(0.0)
        rises = np.diff(curvatures, append=-np.inf) > 0
        peaks = 1 + np.flatnonzero(rises[:-1] & ~rises[1:] & (curvatures * omegas**2 > 1)[1:])
        sharpest = omegas[peaks[np.argsort(-curvatures[peaks])[:MAX_RESONANCES]]]
        return [omega for omega in sharpest.tolist() if self.amplification(omega) > 1]

    def amplification(self, omega: float) -> float:
        """The largest magnitude of an eigenvalue of Δ(ω) − 1."""
        feedback = self._system.slopes[:, None] * self._prolonged(0.0)[0](np.array([omega]))[0]
        eigenvalues = np.linalg.eigvals(feedback)
        return float(abs(eigenvalues / (1 - eigenvalues)).max())

    def frequencies(self) -> Array:
        """Frequencies that crowd around every weakly damped mode, however few neurons it has."""
        return self._scan(USUAL_MARGIN if self.exceeds(USUAL_MARGIN) else 0.0).omegas

    def _scan(self, margin: float) -> Scan:
        if margin not in self._scans:
            longest = self._network.time_scales.longest
            slopes, (transfer, bound) = self._system.slopes[:, None], self._prolonged(margin)
            end, steps = self._range(lambda omegas: abs(slopes) * bound(omegas))
            slow = end / steps / 2.0 ** np.arange(np.log2(end / steps * longest))
            omegas = np.union1d(np.linspace(0, end, steps), slow[1:])
            self._scans[margin] = scan(lambda w: slopes * transfer(w), omegas, self._is_periodic)
        return self._scans[margin]

    def _range(self, bound: Transfer) -> tuple[float, int]:
        """The frequency beyond which the feedback is too weak to matter, and the steps up to it."""
        end = 1 / self._network.time_scales.longest
        while not _contracts(bound(np.array([end]))[0]):
            end *= 2
        return end, int(min(8 + end * self._network.longest_delay, MAX_FREQUENCIES))

    def _growth_rates(self, margin: float, own_scales: Array) -> Array:
        return margin / np.where(margin > 0, own_scales, self._network.time_scales.longest)

    def _prolonged(self, margin: float) -> tuple[Transfer, Transfer]:
        """Ĥ of the filters times exp(m t / T), and a bound on its magnitude that falls with ω."""
        n = self._network.n

        def transfer(omegas: Array, each: Callable[[Array], Array] = np.positive) -> Array:
            total = np.zeros((len(omegas), n * n), complex)
            for kernel, places, weights, delays, which in self._synapses:
                scales = np.maximum(max(kernel.time_constants), delays)
                shifted = omegas[:, None] + 1j * self._growth_rates(margin, scales)
                shapes = kernel.fourier(shifted) * np.exp(-1j * shifted * delays)
                total[:, places] += each(weights * shapes[:, which])
            return total.reshape(-1, n, n)

        return transfer, lambda omegas: transfer(omegas, np.abs).real

    @cached_property
    def _synapses(self) -> list[tuple[Kernel, Array, Array, Array, Array]]:
        """For each kernel: its synapses' places and weights, its delays, and who has which."""
        found = []
        for pathway in self._network.pathways:
            post, pre, weights, delays = pathway.synapses()
            for kernel, senders in pathway.kernel_groups.items():
                own = np.isin(pre, senders)
                places = np.ravel_multi_index((post[own], pre[own]), (pathway.n, pathway.n))
                distinct, which = np.unique(delays[own], return_inverse=True)
                found.append((kernel, places, weights[own], distinct, which))
        return found


class SampledStability(Stability):
    """The same for sampled filters, whose transform is periodic."""

    _is_periodic = True

    def _range(self, bound: Transfer) -> tuple[float, int]:
        steps = np.asarray(self._network.filters).shape[2]
        return np.pi / self._network.time_scales.shortest, 8 + steps

    def _prolonged(self, margin: float) -> tuple[Transfer, Transfer]:
        network, filters = self._network, np.asarray(self._network.filters)
        lags = network.time_scales.shortest * np.arange(1, filters.shape[2] + 1)
        mean_lags = np.maximum(abs(filters) @ lags / (abs(filters).sum(axis=2) + TINY), lags[0])
        exponents = self._growth_rates(margin, mean_lags)[..., None] * lags
        prolonged = network.replace(filters=filters * np.exp(np.minimum(exponents, 200)))
        return prolonged.transfer, prolonged.transfer


class KnownPoles(Stability):
    """The same for undelayed kernels, whose modes are the eigenvalues of a matrix."""

    @cached_property
    def _shared_kernel(self) -> Kernel | None:
        first, *others = {k for pathway in self._network.pathways for k in pathway.kernel_groups}
        return None if others else first

    @cached_property
    def poles(self) -> Array:
        """The growth rates s of all modes exp(st)."""
        if (kernel := self._shared_kernel) is None:
            closed_loop = filter_bank(self._network).closed_loop(self._system.slopes)
            return np.linalg.eigvals(closed_loop).astype(complex)
        own = kernel.poles(self._system.eigenvalues).ravel()
        # Where pathways share their kernel, the differences between their states simply decay.
        return np.append(own, kernel.poles(0)) if len(self._network.pathways) > 1 else own

    def exceeds(self, limit: float) -> bool:
        decay, (shortest, longest) = -self.slowest_mode().real, self._network.time_scales
        if self._shared_kernel or decay * longest <= limit:
            return decay * longest > limit
        return decay * shortest > limit or super().exceeds(limit)

    @cached_property
    def margin(self) -> float:
        margin = -self.slowest_mode().real * self._network.time_scales.longest
        return margin if self._shared_kernel or margin <= 0 else super().margin

    def slowest_mode(self) -> complex:
        return complex(self.poles[self.poles.real.argmax()])

    def describe(self) -> str:
        if (kernel := self._shared_kernel) is None:
            return f"{super().describe()}, its eigenvalue being {self.slowest_mode():.4g}"
        index = int(self.poles.real.argmax()) // len(kernel.time_constants)
        xi = self._system.eigenvalues[min(index, self._network.n - 1)]
        value = f"{xi if xi.imag else xi.real:.4g}"
        return f"J = diag(φ') W has the eigenvalue {value}, so with {kernel} {super().describe()}"

    def resonances(self) -> list[float]:
        ringing = self.poles[self.poles.imag > -self.poles.real]
        found: list[float] = []
        while len(ringing) and len(found) < MAX_RESONANCES:
            pole = ringing[(ringing.real / ringing.imag).argmax()]
            found.append(float(pole.imag))
            ringing = ringing[abs(ringing.imag - pole.imag) > -pole.real]
        return found


def _contracts(matrix: Array) -> bool:
    """Whether power iteration shows the spectral radius of a non-negative matrix to be below 1."""
    vector = np.ones(len(matrix))  # any positive vector bounds it from above
    for _ in range(30):
        image = matrix @ vector
        if (image < 0.95 * vector).all():
            return True
        vector = (image + 0.1 * vector) / (image + vector).max()
    return False
