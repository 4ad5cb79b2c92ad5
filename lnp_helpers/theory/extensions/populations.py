"""Rates and covariances of randomly connected populations, at a cost that ignores their sizes."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.populations import Populations
from lnp_helpers.support import Array
from lnp_helpers.theory.diagnostics.checks import NEGATIVE_SLACK, Checks, Result
from lnp_helpers.theory.diagnostics.report import Check, Diagnostics, error_below, first_largest
from lnp_helpers.theory.diagnostics.states import states_besides
from lnp_helpers.theory.extensions.plasticity import Window
from lnp_helpers.theory.extensions.population_equations import Wiring, solve
from lnp_helpers.theory.extensions.population_loops import PopulationLoops
from lnp_helpers.theory.mean_field import checked_start
from lnp_helpers.theory.numerics.arrays import TINY, batches
from lnp_helpers.theory.numerics.causal import Onset
from lnp_helpers.theory.numerics.delayed import RefinedLags
from lnp_helpers.theory.numerics.gaussian import gaussian_average
from lnp_helpers.theory.numerics.interface import LagFunction
from lnp_helpers.theory.numerics.stability import Stability
from lnp_helpers.theory.prediction import Groups, Prediction, bin_widths

# These limits were set against simulations of small circuits; see docs/validation.md.
MIN_IN_DEGREE, MAX_SPIKE_EFFECT, MAX_OWN_FEEDBACK, MAX_SHARED_LOOP = 10, 0.75, 0.3, 0.2

MAX_VARIANCE_ERROR, MAX_COVARIANCE_ERROR = 0.05, 0.15

RATE_FLOOR = 0.01
"""A change of a rate is judged against at least this share of the highest rate."""


class PopulationTheory(Prediction):
    """The statistics of a circuit of `Populations`, averaged over its random graphs.

    In the shapes of its results, n is the number of populations, and not of neurons. Spectra and
    covariances are those of the populations' summed spike trains, while `rates`, `fano_factors`
    and `correlations` describe single neurons. With `groups`, which are lists of populations by
    index or label, every result is that of the groups' summed spike trains.

    Parameters
    ----------
    circuit
        The populations. The theory needs many synapses per neuron, each with a small effect.
    initial_rates
        Where the search starts, to choose among several solutions. By default, at rest.

    Raises
    ------
    UnstableNetworkError
        If the iteration finds no stable solution.
    """

    def __init__(self, circuit: Populations, initial_rates: ArrayLike | None = None) -> None:
        if not isinstance(circuit, Populations):
            raise TypeError(f"circuit must be a Populations, got {type(circuit).__name__}")
        self.circuit, start = circuit, checked_start(circuit.network, initial_rates)
        self._state, self._response = solve(Wiring(circuit), start)
        self._loops = PopulationLoops(self._state, self._response)
        checks = _PopulationChecks(self._loops, initial_rates is not None)
        super().__init__(circuit.network, checks)
        self._mean_rates, self._rate_variances = self._state.with_skewness()
        # Power is scaled to the final rates, so that the Dirac delta has their area.
        scale = circuit.sizes * np.sqrt(self._mean_rates / (self._state.rates + TINY))
        self._to_sums = np.outer(scale, scale)
        self._to_neurons = np.diag(scale / circuit.sizes) ** 2

    def rates(self, loops: int = 1, *, groups: Groups = None) -> Array:
        """The mean rate of each population's neurons, in spikes per unit time, shape (n,)."""
        summed = super().rates(loops, groups=groups)
        return self._mean_rates.copy() if groups is None else summed

    def rate_spread(self) -> Array:
        """The standard deviation of the rates over each population's neurons, shape (n,)."""
        self._checks.guard("rates", Result.RATES, 1)
        return np.sqrt(self._rate_variances)

    def input_statistics(self) -> Array:
        """The rows μ, v and σ²: the inputs' mean, and their variances over neurons and in time."""
        self._checks.guard("rates", Result.RATES, 1)
        return np.array([self._state.mu, self._state.v, self._state.sigma2])

    def fano_factors(
        self, bin_width: ArrayLike | None = None, groups: Groups = None, *, loops: int = 1
    ) -> Array:
        """The mean count variance of each population's neurons over their mean count.

        The shape is (n,), or (widths, n). A silent population gets 1, with a warning.
        """
        if groups is not None:
            return super().fano_factors(bin_width, groups, loops=loops)
        result = Result.COVARIANCE if bin_width is None else Result.IN_TIME
        self._checks.guard("Fano factors", result, self._checked_loops(loops))
        return self._over_rates(self._own_variances(bin_width), self._mean_rates, grouped=False)

    def correlations(
        self, bin_width: ArrayLike | None = None, groups: Groups = None, *, loops: int = 1
    ) -> Array:
        """The mean count covariance of distinct neurons over their mean variances' geometric mean.

        The shape is (n, n), or (widths, n, n). A population of one neuron has 1 with itself. Silent
        neurons get 0, with a warning.
        """
        if groups is not None:
            return super().correlations(bin_width, groups, loops=loops)
        of_sums = self._of_counts("correlations", bin_width, loops, None)
        variances, sizes = self._own_variances(bin_width), self._state.wiring.sizes
        self._checks.guard_silent(self._mean_rates <= 0, False, "its correlations are given as 0")
        selves = np.diag(sizes > 1)  # the pairs of a neuron with itself, which are left out
        means = (of_sums - selves * sizes * variances[..., None]) / (
            sizes * (sizes[:, None] - selves)
        )
        deviations = np.sqrt(np.where(self._mean_rates > 0, variances, np.inf))
        found = means / deviations[..., None] / deviations[..., None, :]
        # The two variances of a single neuron differ by the return of its own loop.
        found = np.where(np.diag((sizes == 1) & (self._mean_rates > 0)), 1, found)
        if (largest := abs(found).max()) > 1 + NEGATIVE_SLACK:
            self._checks.refuse(f"a correlation of magnitude {largest:.3g}")
        return found

    def stdp_drift(self, window: Window, loops: int = 1, *, max_lag: float | None = None) -> Array:
        """The drift of `Theory.stdp_drift`, summed over all pairs of two populations' neurons.

        The shape is (n, n), as [post, pre]. The pairs count whether they are connected or not.
        """
        return super().stdp_drift(window, loops, max_lag=max_lag)

    def _headlines(self) -> tuple[list[str], list[Any]]:
        names, spread = self.network.labels or range(self.network.n), self._rate_variances**0.5
        rows = zip(names, self._mean_rates, spread, strict=True)
        return ["population", "mean rate", "spread"], list(rows)

    def _rates(self, loops: int) -> Array:
        return self.circuit.sizes * self._mean_rates

    def _spectra(self, omegas: Array, loops: int) -> Iterator[Array]:
        return (self._of_sums(omegas[part]) for part in batches(len(omegas), self.network.n))

    def _lag_function(self, loops: int) -> LagFunction:
        return self._sums_in_time

    @cached_property
    def _sums_in_time(self) -> LagFunction:
        return self._in_time(self._of_sums, self._to_sums)

    def _of_sums(self, omegas: Array) -> Array:
        activities = self._state.spectra(omegas).activities
        return self._to_sums * (activities + self._loops.of_activities(omegas))

    def _of_neurons(self, omegas: Array) -> Array:
        """The neurons' own powers, averaged over each population, as diagonal matrices."""
        powers = self._state.spectra(omegas).neurons + self._loops.own_terms(omegas).sum(axis=0)
        return self._to_neurons * powers[..., None]

    def _in_time(self, spectrum: Callable[[Array], Array], factor: Array) -> LagFunction:
        """The inverse transform of a spectrum that is `factor` ∘ (L Z + Z Lᴴ) to first order."""
        P, Z = self.network.n, self._state.source[:, : self.network.n]
        onsets = [
            Onset(x.delay[:P, :P], x.speed, x.jump[:P] @ Z, x.ramp[:P] @ Z).times(factor)
            for x in self._response.onsets
        ]
        return RefinedLags(self._response, lambda _: onsets, lambda _, omegas: spectrum(omegas))

    def _own_variances(self, bin_width: ArrayLike | None) -> Array:
        """The mean count variance of each population's neurons, per unit time."""
        if bin_width is None:
            excess = self._of_neurons(np.zeros(1))[0].diagonal()
        else:
            widths, lags = bin_widths(bin_width), self._in_time(self._of_neurons, self._to_neurons)
            found = [lags.in_bins(width).diagonal() for width in widths.flat]
            excess = np.reshape(found, (*widths.shape, -1))
        self._checks.require_positive("variance", variances := self._mean_rates + excess)
        return variances


class _PopulationChecks(Checks):
    """docs/populations.md defines each check."""

    subject = "The population theory"

    def __init__(self, loops: PopulationLoops, is_chosen: bool) -> None:
        super().__init__(loops.state.wiring.network, is_chosen)
        self._loops, self._state = loops, loops.state

    def made_for(self, result: Result, loops: int) -> Iterator[Diagnostics]:
        yield from [self._in_degree, self._spike_effect, self._own_feedback]
        if Result.COVARIANCE in result:
            yield from [self._shared, self._variance_error, self._covariance_error]

    def other_states(self) -> list[Array]:
        return states_besides(
            self._state.wiring.pooled(self._state.wiring.degrees), self._state.rates
        )

    def stability(self) -> Stability:
        return self._loops.response.stability

    def name(self, neuron: int | np.integer) -> str:
        return super().name(neuron).replace("neuron", "population", 1)

    def _worst(self, what: str, values: Array, limit: float, above: bool = False) -> Diagnostics:
        who = first_largest(-values if above else values)
        check = Check(f"{what} of {self.name(who)}", float(values[who]), limit, above)
        return Diagnostics(limits=(check,))

    @cached_property
    def _in_degree(self) -> Diagnostics:
        """How many equal synapses would leave the neurons' mean inputs as far from Gaussian."""
        w = self._state.wiring
        shares = (1 - w.p) * w.W**2 * self._state.mean(0, 0) / (self._state.v[:, None] + TINY)
        sums, squares = ((w.degrees * np.where(w.degrees, shares, 0) ** k).sum(1) for k in (1, 2))
        degrees = np.divide(sums**2, squares, out=np.full_like(sums, np.inf), where=squares > 0)
        return self._worst("effective in-degree", degrees, MIN_IN_DEGREE, above=True)

    @cached_property
    def _spike_effect(self) -> Diagnostics:
        """The change of the log rate at a filter's typical height, which is ∫H³ dt / ∫H² dt."""
        state, w = self._state, self._state.wiring
        is_active = w.degrees * state.rates * w.square_area > 0
        heights = np.where(is_active, w.cube_area / (w.square_area + TINY), 0)
        after = gaussian_average(self.network, state.mu + heights.T, state.v + state.sigma2, [0])[0]
        floor = RATE_FLOOR * state.rates.max() + TINY
        effects = abs(np.log(np.maximum(after, 0) + floor) - np.log(state.rates + floor))
        return self._worst("effect of one spike on the log rate", effects.max(0), MAX_SPIKE_EFFECT)

    @cached_property
    def _own_feedback(self) -> Diagnostics:
        """The largest spectral radius of V(ω) ⟨G₁²⟩. At 1 the neurons' own fluctuations diverge."""
        shortest, longest = self.network.time_scales
        H = self.network.transfer(np.r_[0, np.geomspace(0.1 / longest, 3 / shortest, 60)])
        loops = self._state.wiring.degree_variances * abs(H) ** 2 * self._state.mean(1, 1)
        name, radius = "feedback of the neurons' own fluctuations", abs(np.linalg.eigvals(loops))
        return Diagnostics(limits=(Check(name, float(radius.max()), MAX_OWN_FEEDBACK, False),))

    @cached_property
    def _shared(self) -> Diagnostics:
        """The source ½ ⟨G₂⟩² K(0) of the shared input, against r/N."""
        state = self._state
        K = state.integral(lambda omegas: state.spectra(omegas).shared ** 2)
        floor = RATE_FLOOR * state.rates.max() + TINY
        ratios = state.wiring.sizes * state.mean(2) ** 2 * K / 2 / (state.rates + floor)
        return self._worst("loop ratio of the shared input", ratios, MAX_SHARED_LOOP)

    @cached_property
    def _variance_error(self) -> Diagnostics:
        """Of a neuron's count variance. The next term is taken as 2 loop² / (excess so far)."""
        state, zero = self._state, np.zeros(1)
        (first,), (loop,) = state.spectra(zero).neurons, abs(self._loops.own_terms(zero)).sum(0)
        errors = 2 * loop**2 / ((abs(first) + loop) * (state.rates + first + loop) + TINY)
        return self._error("error of the neurons' variances", errors, MAX_VARIANCE_ERROR)

    @cached_property
    def _covariance_error(self) -> Diagnostics:
        """The loops that are left out, against the covariances between distinct neurons.

        One may vanish by cancellation, so each counts as at least half of the typical correlation.
        """
        state, sizes = self._state, self._state.wiring.sizes
        found = state.spectra(np.zeros(1))
        smooth = np.outer(sizes, sizes) * found.activities[0].real
        deviations = np.sqrt(abs(smooth.diagonal() + sizes * state.rates))
        units = np.outer(deviations, deviations) + TINY
        correlations = np.minimum(abs(smooth - np.diag(sizes * found.neurons[0])) / units, 1)
        scales = np.maximum(correlations, np.sqrt(np.mean(correlations**2)) / 2)
        scales[np.diag(sizes == 1)] = 1  # a single neuron has only its variance
        errors = abs(self._loops.left_out()) / (scales * units + TINY)
        return self._error("error of the covariances", errors.max(axis=1), MAX_COVARIANCE_ERROR)

    def _error(self, what: str, errors: Array, limit: float) -> Diagnostics:
        return error_below(f"{what} of {self.name(first_largest(errors))}", errors.max(), limit)
