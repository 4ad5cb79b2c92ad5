"""The self-consistent theory, averaged over the random graphs of a circuit (docs/populations.md).

A neuron's input has a mean that is Gaussian over neurons, with the mean μ and the variance v, and
fluctuates about it with the variance σ². Gₖ averages φ⁽ᵏ⁾ over time, and ⟨·⟩ over neurons:

    r = ⟨G₀⟩        μ = M(0) r + b        v = V(0) ⟨G₀²⟩        σ² = ∫ dω/2π (own + shared)

M = N p Ĥ is the mean of a neuron's summed filters, and V = N p (1 − p) abs(Ĥ)² their variance.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import Pathway, dense
from lnp_helpers.model.populations import Populations
from lnp_helpers.support import Array
from lnp_helpers.theory.errors import UnstableNetworkError
from lnp_helpers.theory.mean_field import SMALLEST_MARGIN, resting_point
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.numerics.delayed import PanelResponse
from lnp_helpers.theory.numerics.filter_products import multiplied, split_by_kernel
from lnp_helpers.theory.numerics.gaussian import gaussian_average
from lnp_helpers.theory.numerics.panels import graded, integrate
from lnp_helpers.theory.numerics.solvers import fixed_point, stationary_inputs
from lnp_helpers.theory.propagator import adjoint

TOLERANCE = 1e-5
"""Of the integrals over frequency, and of the inputs' standard deviations."""


class Wiring:
    """What the equations need of a circuit, as matrices [post, pre]."""

    def __init__(self, circuit: Populations) -> None:
        self.network, self.sizes = circuit.network, circuit.sizes.astype(float)
        self.p, self.W = circuit.probabilities, dense(circuit.network.weights)
        self.degrees, self.degree_variances = circuit.in_degrees, circuit.in_degrees * (1 - self.p)
        self.filters = split_by_kernel(self.network)
        self.squares = multiplied(self.filters, self.filters)
        self.square_area, self.cube_area = (
            sum((part.weights for part in parts), 0 * self.W)
            for parts in (self.squares, multiplied(self.squares, self.filters))
        )

    def pooled(self, factors: Array) -> Network:
        """One unit for each population, with these factors on the filters. `degrees` give M."""
        parts = [Pathway(factors * x.weights, x.kernel, x.delay) for x in self.filters]
        return self.network.replace(pathways=parts)


class Spectra(NamedTuple):
    """At each frequency. Those of spikes lack the part of the Dirac delta."""

    activities: Array
    """The cross-spectra of the populations' mean activities."""
    neurons: Array
    """The mean power of a neuron's spikes."""
    own: Array
    """The mean power of the part of a neuron's input that differs from neuron to neuron."""
    shared: Array
    """The power of the part that is common to a population."""


class State:
    """The rates and fluctuations that follow from trial values of μ, v and σ²."""

    def __init__(self, wiring: Wiring, mu: Array, v: Array, sigma2: Array) -> None:
        self.wiring, self.mu, self.v, self.sigma2 = wiring, mu, v, sigma2
        # The trapezoid rule over neurons. Its step resolves a kink that σ has smoothed.
        step = np.clip(0.7 * np.sqrt((sigma2 + TINY) / (v + TINY)).min(), 0.01, 0.4)
        x = np.arange(-10, 10, step)
        self._density = np.exp(-x * x / 2) / np.exp(-x * x / 2).sum()
        self._G = gaussian_average(wiring.network, mu + np.outer(x, v**0.5), sigma2, range(4))
        self.rates = self.mean(0)
        if not (self.rates.min() >= 0 and np.isfinite(self._G).all()):
            raise UnstableNetworkError("a rate is negative or infinite")
        moments = [[self.rates, self.mean(0, 0)], [self.mean(0, 0), self.mean(0, 0, 0)]]
        self.source = np.block([[np.diag(m / wiring.sizes) for m in row] for row in moments])
        self.feedback = self._feedback()

    def mean(self, *orders: int) -> Array:
        """The average over neurons of a product of the Gₖ: `mean(0, 1)` is ⟨G₀ G₁⟩."""
        return self._density @ self._G[list(orders)].prod(axis=0)

    def _feedback(self) -> Network:
        """L, as the filters of a linear network whose 2P units are δr and ⟨G₀ δG₀⟩."""
        w, mean = self.wiring, self.mean
        by_mu = np.r_[mean(1), mean(0, 1)][:, None]
        by_sigma2 = np.r_[mean(2), mean(0, 2)][:, None] / 2
        by_v = np.r_[mean(2), mean(1, 1) + mean(0, 2)][:, None] / 2
        K, K_variance, W = (np.vstack([x, x]) for x in (w.degrees, w.degree_variances, w.W))
        of_filters = np.hstack([by_mu * K, by_v * 2 * K_variance * W])
        of_squares = np.hstack([by_sigma2 * K_variance, 0 * K])
        return Network.from_pathways(
            Pathway(factor * np.tile(x.weights, (2, 2)), x.kernel, np.tile(x.delay, (2, 2)))
            for factor, parts in [(of_filters, w.filters), (of_squares, w.squares)]
            for x in parts
        )

    def spectra(self, omegas: Array) -> Spectra:
        """Each population's source Z grows by a factor, which solves a linear equation."""
        w, Z, P, slopes2 = self.wiring, self.source, len(self.rates), self.mean(1, 1)
        H, L = w.network.transfer(omegas), self.feedback.transfer(omegas)
        M, V = w.degrees * H, w.degree_variances * abs(H) ** 2
        returns = np.linalg.solve(np.eye(2 * P) - L, L)[:, :P]  # the upper rows of (1 − L)⁻¹ − 1
        to_inputs = M @ (np.eye(P, 2 * P) + returns)
        # The input powers of population a, per unit of the factor of population b.
        shared = (to_inputs @ Z * to_inputs.conj()).real.reshape(-1, P, 2, P).sum(axis=2)
        own = V * self.rates + V * slopes2 @ shared
        loop = (slopes2 / (self.rates + TINY))[:, None] * own
        growth = np.linalg.solve(np.eye(P) - loop, loop.sum(axis=2, keepdims=True))
        if growth.min() < -1:
            raise UnstableNetworkError("the neurons' own fluctuations grow without bound")
        own, shared = ((x @ (1 + growth))[..., 0] for x in (own, shared))
        half = returns @ (np.tile(1 + growth, (2, 1)) * Z)
        first_order = half[..., :P] + adjoint(half[..., :P])
        activities = growth * Z[:P, :P] + first_order + half @ adjoint(returns)
        neurons = slopes2 * (own + shared) + np.einsum("kaa->ka", first_order).real
        return Spectra(activities, neurons, own, shared)

    def new_variances(self) -> Array:
        """v and σ². The slowly decaying part that Poisson senders give is integrated exactly."""
        w, tau = self.wiring, self.wiring.network.time_scales.longest
        poisson = w.degrees * w.square_area @ self.rates

        def power(omegas: Array) -> Array:
            found, H = self.spectra(omegas), w.network.transfer(omegas)
            same_area = np.outer(4 * tau / (1 + (omegas * tau) ** 2) ** 2, poisson)
            return found.own + found.shared - w.degrees * abs(H) ** 2 @ self.rates + same_area

        return np.array([w.degree_variances * w.W**2 @ self.mean(0, 0), self.integral(power)])

    def integral(self, power: Callable[[Array], Array]) -> Array:
        """∫ dω/2π of an even function with one value for each population."""
        shortest, longest = self.wiring.network.time_scales
        breaks = graded(0.25 / longest, 64 / shortest, 2)
        return integrate(lambda omegas: power(omegas)[..., None], breaks, TOLERANCE)[:, 0] / np.pi

    def with_skewness(self) -> tuple[Array, Array]:
        """The rates' mean and variance, after one step for the inputs' third cumulants."""
        w, mean, r = self.wiring, self.mean, self.rates
        of_means = w.degree_variances * (1 - 2 * w.p) * w.W**3 @ mean(0, 0, 0)
        mean_with_variance = w.degree_variances * w.W * w.square_area @ mean(0, 0)
        total = w.degrees * w.cube_area @ r + 3 * mean_with_variance + of_means
        of_squares = mean(0, 3) * total / 6 + mean(1, 2) * (mean_with_variance + of_means) / 2
        propagated = np.linalg.solve(
            np.eye(2 * len(r)) - self.feedback.weights, np.r_[mean(3) * total / 6, of_squares]
        )
        rate_step, square_step = propagated.reshape(2, -1)
        variance = self._density @ (self._G[0] - r) ** 2
        variance = _stepped(variance, 2 * (square_step - r * rate_step))
        return _stepped(r, rate_step), np.where(self.v > 0, variance, 0)


def _stepped(value: Array, step: Array) -> Array:
    """value + step to first order, in a form that a large negative step leaves positive."""
    return np.where(step < 0, value * (value / (value + abs(step) + TINY)), value + step)


def solve(wiring: Wiring, initial_rates: Array) -> tuple[State, PanelResponse]:
    """A stable solution and the response of its L. The search starts from the mean field."""
    network, pooled, failure = wiring.network, wiring.pooled(wiring.degrees), None
    mu = pooled.weights @ initial_rates + network.baseline
    with suppress(UnstableNetworkError):
        mu = resting_point(pooled, initial_rates).inputs
    for factor in 0.5, 2, 8:  # larger fluctuations smooth the gain, which may make it stable
        try:
            state = _iterate(wiring, mu, factor)
            summed_rates = np.tile(wiring.sizes * state.rates, 2)  # the scale of rounding errors
            response = PanelResponse(state.feedback, summed_rates, np.ones(2 * network.n))
            if response.stability.exceeds(SMALLEST_MARGIN):
                return state, response
            raise UnstableNetworkError(response.stability.describe())
        except UnstableNetworkError as error:
            failure = failure or error
    raise UnstableNetworkError(
        f"The populations have no stable stationary state that could be found: {failure}. "
        "Weaken the coupling. PopulationTheory(circuit, initial_rates=...) starts from other rates."
    )


def _iterate(w: Wiring, mu: Array, factor: float) -> State:
    """The unknowns are √v and σ, which start at `factor` times those for Poisson senders."""
    states: list[State] = []
    with np.errstate(all="ignore"):
        rates = abs(w.network.intensity(mu))
        first = np.sqrt([w.degree_variances * w.W**2 @ rates**2, w.degrees * w.square_area @ rates])
        unit = first + 1e-3 * first.max() + TINY  # of each unknown, about its own magnitude
        guess = factor * first / unit

    def improve(deviations: Array) -> Array:
        v, sigma2 = (deviations * unit) ** 2
        gain = partial(gaussian_average, w.network, variances=v + sigma2, orders=[0, 1])
        start = states[-1].mu if states else mu
        means = stationary_inputs(w.degrees * w.W, w.network.baseline, gain, start)
        states.append(State(w, means, v, sigma2))
        return np.sqrt(np.maximum(states[-1].new_variances(), 0)) / unit

    fixed_point("the inputs' variances", improve, guess, TOLERANCE, 40)
    return states[-1]
