"""The checks of the two theories that expand a gain: in loops, or self-consistently."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from lnp_helpers.model.gains import Gain, Polynomial, RectifiedPower
from lnp_helpers.support import Array
from lnp_helpers.theory.diagnostics.checks import MAX_OWN_LOOP_RATIO, Checks, Result
from lnp_helpers.theory.diagnostics.report import (
    MAX_LOOP_RATIO,
    Check,
    Diagnostics,
    error_below,
    first_largest,
)
from lnp_helpers.theory.diagnostics.shot_noise import (
    PolynomialGain,
    ShotNoiseErrors,
    input_range,
    rate_floors,
    sender_shares,
    shot_noise_errors,
)
from lnp_helpers.theory.diagnostics.states import other_states, states_besides
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.numerics.interface import Response
from lnp_helpers.theory.numerics.stability import Stability
from lnp_helpers.theory.one_loop import LoopTerms, total_source
from lnp_helpers.theory.propagator import adjoint
from lnp_helpers.theory.working_point import WorkingPoint

# These limits, and those in the two classes, were set by the census in docs/validation.md.
MAX_RATE_ERROR = 0.03
MAX_POWER_ERROR_AT_RESONANCE = 0.06
MIN_PAIR_DENSITY = 0.05
MAX_VARIANCE_FEEDBACK = 0.1

SMALLEST_TERM = 0.05
"""A term that happens to vanish says nothing about convergence. So as a denominator, each counts
as at least this share of the tree level."""


class ExpansionChecks(Checks):
    """The checks of the loop expansion with these terms."""

    subject = "The loop expansion"
    max_spike_error, max_power_error = 0.12, 0.15

    def __init__(self, terms: LoopTerms, is_chosen: bool) -> None:
        super().__init__(terms.point.network, is_chosen)
        self._terms, self._point = terms, terms.point

    def made_for(self, result: Result, loops: int) -> Iterator[Diagnostics]:
        """The first term left out of a result is about the loop ratio to the power `loops` + 1."""
        ratios = {"rates": self._rate_ratio}
        if loops == 2:
            ratios["two-loop rates"] = self._two_loop_ratio
        if loops and Result.COVARIANCE in result:
            ratios["variances"] = self._variance_ratio
        yield Diagnostics(loop_ratios=ratios, estimated_error=max(ratios.values()) ** (loops + 1))
        yield self._kink_distances
        yield self._rate_error
        if Result.COVARIANCE in result:
            yield self._single_spikes
            yield self._power if loops else self._tree_level_power
        if Result.TIMING in result:
            yield self._resonance

    def stability(self) -> Stability:
        return self._point.response.stability

    def other_states(self) -> list[Array]:
        return other_states(self._point)

    def is_exact(self) -> bool:
        """It is if each gain is linear at all the inputs that its neuron can have."""
        lowest, highest = self._input_range
        is_linear = lowest == highest
        for gain, neurons in self.network.gain_groups.items():
            is_linear[neurons] |= _is_piecewise_linear(gain) & np.isinf(self._kink_gaps[neurons])
        return bool(is_linear.all())

    @cached_property
    def _rate_ratio(self) -> float:
        return self._loop_ratio(self._terms.rates, 1)

    @cached_property
    def _two_loop_ratio(self) -> float:
        return self._loop_ratio(self._terms.rates, 2)

    @cached_property
    def _variance_ratio(self) -> float:
        return self._loop_ratio(lambda k: self._terms.spectrum(k).covariance.diagonal(), 1)

    def _loop_ratio(self, term: Callable[[int], Array], loops: int) -> float:
        """Each neuron's last term over the one before, at its worst.

        An error that the senders of a neuron share is fed back, so their average has the lower
        limit. The ratio of a single neuron is scaled from its own limit to that one.
        """
        before = np.maximum(abs(term(loops - 1)), SMALLEST_TERM * abs(term(0)))
        ratios = abs(term(loops)) / np.maximum(before, self._floors)
        of_senders = sender_shares(self.network, self._point.rates) @ ratios
        return float(max(of_senders.max(), ratios.max() * MAX_LOOP_RATIO / MAX_OWN_LOOP_RATIO))

    @cached_property
    def _input_range(self) -> Array:
        return input_range(self.network)

    @cached_property
    def _kink_gaps(self) -> Array:
        """From each mean input to the nearest kink that the input can cross."""
        (lowest, highest), gaps = self._input_range[..., None], np.full(self.network.n, np.inf)
        for gain, who in self.network.gain_groups.items():
            can_cross = (lowest[who] < gain.kinks) & (gain.kinks < highest[who])
            distances = abs(self._point.inputs[who, None] - gain.kinks)
            gaps[who] = distances.min(axis=1, where=can_cross, initial=np.inf)
        return gaps

    @cached_property
    def _kink_distances(self) -> Diagnostics:
        """The `_kink_gaps` in standard deviations."""
        gaps, deviations = self._kink_gaps, np.sqrt(self._point.response.input_variances)
        distances = np.divide(gaps, deviations, np.full_like(gaps, np.inf), where=deviations > 0)
        return Diagnostics(kink_distances=distances)

    @cached_property
    def _floors(self) -> Array:
        return rate_floors(self.network, self._point.rates)

    @cached_property
    def _shot_noise(self) -> ShotNoiseErrors:
        point, v = self._point, self._terms.vertices
        assumed = PolynomialGain(
            means=point.inputs + v.input_shift,
            variances=point.response.input_variances,
            rates=v.rates + v.rate_shift,
            first=v.first + v.second * v.input_shift + v.third * v.variances / 2,
            second=v.second,
            third=v.third * (point.variances is not None),
        )
        return shot_noise_errors(self.network, point.rates, assumed)

    @cached_property
    def _rate_errors(self) -> Array:
        """Δ(0) times the rates that the theory misses."""
        point, missed = self._point, self._shot_noise.rates
        with np.errstate(invalid="ignore"):
            return missed + point.slopes * (point.loop_edge(0) @ missed)

    @cached_property
    def _scales(self) -> Array:
        """The rates against which errors count. A neuron that should be silent has its error."""
        return np.maximum(self._point.rates, self._rate_errors) + self._floors

    @cached_property
    def _rate_error(self) -> Diagnostics:
        return self._rate_error_with(0.0)

    def _rate_error_with(self, further: Array | float) -> Diagnostics:
        with np.errstate(invalid="ignore"):
            errors = _or_infinite((abs(self._rate_errors) + further) / self._scales)
        name = f"rate error of {self.name(first_largest(errors))}"
        return error_below(name, errors.max(), MAX_RATE_ERROR)

    @cached_property
    def _single_spikes(self) -> Diagnostics:
        _, _, jumps, errors, lowest = self._shot_noise
        if not len(errors := _or_infinite(errors)):
            return Diagnostics()
        worst, low = (
            f"{self.name(jumps.post[k])} after {self.name(jumps.pre[k])}"
            for k in (first_largest(errors), first_largest(-lowest))
        )
        error = error_below(f"one-spike error of {worst}", errors.max(), self.max_spike_error)
        density = Check(f"pair density of {low}", float(lowest.min()), MIN_PAIR_DENSITY, True)
        return error._joined(Diagnostics(limits=(density,)))

    @cached_property
    def _tree_level_power(self) -> Diagnostics:
        """A tree-level result is not worth the expensive loops of the spectrum."""
        error = self._power_error(self._point.response, 0.0, with_loops=False)
        return error_below("power error at ω = 0", error, self.max_power_error)

    @cached_property
    def _power(self) -> Diagnostics:
        error = self._power_error(self._point.response, 0.0, with_loops=True)
        return error_below("power error at ω = 0", error, self.max_power_error)

    @cached_property
    def _resonance(self) -> Diagnostics:
        if not (omegas := self.stability().resonances()):
            return Diagnostics()
        rough = self._point.response.roughly(3)
        error, omega = max((self._power_error(rough, omega, True), omega) for omega in omegas)
        name = f"power error at the resonance ω = {omega:.3g}"
        return error_below(name, error, MAX_POWER_ERROR_AT_RESONANCE)

    def _power_error(self, response: Response, omega: float, with_loops: bool) -> float:
        """The relative error of the power of the worst weighted sum of spike trains.

        The spectrum is Δ (r + X) Δᴴ, so a source X changes no power by a larger share than the norm
        of X / √(rᵢ rⱼ). The next loop is taken as the square of this one, and to it is added the
        source of what the slopes and rates miss.
        """
        v, edge, unit = self._terms.vertices, response.edge(omega), np.sqrt(self._scales + TINY)
        if not np.isfinite(self._rate_errors + self._shot_noise.slopes).all():
            return np.inf

        def share(source: Array) -> float:
            return float(abs(np.linalg.eigvalsh(source / unit / unit[:, None])).max())

        is_curved = v.second.any() or v.third.any()
        found = response.loops(omega) if with_loops and is_curved else None
        # At a gain's point of inflection the first term is φ''' φ''' ∫ S³ / 6, which K bounds.
        third = v.third * np.sqrt(response.input_variances)
        rest = np.diag(self._rate_errors) + (found.K * np.outer(third, third) / 6 if found else 0)
        errors = []
        # Across the peak of a resonance the phase of Ê changes by π/2, so both phases are tried.
        for turned in [edge, 1j * edge] if omega else [edge]:
            half = self._shot_noise.slopes[:, None] * turned * v.rates
            missed = share(half + adjoint(half) + rest)
            loop = share(total_source(v, turned, found) + np.diag(v.rate_shift)) if found else 0
            errors.append(missed + loop**2)
        return max(errors)


class SelfConsistentChecks(ExpansionChecks):
    """The same for gains that are averaged over their inputs, and so have no kink."""

    subject = "The self-consistent theory"
    max_spike_error, max_power_error, max_group_ratio = 0.07, 0.12, 0.15

    @cached_property
    def _kink_distances(self) -> Diagnostics:
        return Diagnostics()

    def other_states(self) -> list[Array]:
        return states_besides(self.network, self._point.rates)

    def is_exact(self) -> bool:
        """A Gaussian input crosses even a kink that the true input cannot reach."""
        return False

    def margin_factor(self) -> float:
        return min(1, 1 - self._variance_feedback)

    @cached_property
    def _variance_feedback(self) -> float:
        return variance_feedback(self._point)

    @cached_property
    def _rate_error(self) -> Diagnostics:
        """The terms that the theory leaves out are estimated as half of its skewness correction.

        Beyond its limit, the feedback of the variances may carry the network to another state.
        """
        error = self._rate_error_with(abs(self._terms.rates(1)) / 2)
        feedback = max(self._variance_feedback, 0)
        echo = Check("echo of the fluctuations", feedback, MAX_VARIANCE_FEEDBACK, False)
        return error._joined(Diagnostics(limits=(echo,)))


def variance_feedback(point: WorkingPoint) -> float:
    """The largest eigenvalue of ∂ diag S(0) / ∂σ². At 1 the fluctuations grow without bound.

    The variances σ² move the rates and the slopes, which move diag S(0) by A(0) δr + 2 B(0) δG₁.
    """
    (A, B, _), second = point.response.static_loops, point.derivative(2)
    means = point.loop_edge(0) * (second / 2)
    rates = point.slopes[:, None] * means + np.diag(second / 2)
    slopes = second[:, None] * means + np.diag(point.derivative(3) / 2)
    return float(np.linalg.eigvals(A @ rates + 2 * B @ slopes).real.max())


def _is_piecewise_linear(gain: Gain) -> bool:
    if type(gain) is Polynomial:
        return not any(gain.ascending_coefficients[2:])
    return type(gain) is RectifiedPower and gain.exponent == 1


def _or_infinite(errors: Array) -> Array:
    return np.where(np.isnan(errors), np.inf, errors)
