"""The checks of the two theories that expand a gain: in loops, or self-consistently."""

from functools import cached_property

import numpy as np

from lnp_helpers.model.labels import neuron_name
from lnp_helpers.support import Array
from lnp_helpers.theory.diagnostics.report import (
    MIN_STABILITY_MARGIN,
    Check,
    Diagnostics,
    first_largest,
    loop_ratio,
)
from lnp_helpers.theory.diagnostics.resonances import resonances
from lnp_helpers.theory.diagnostics.shot_noise import Claim, Misses, misses, rate_floor
from lnp_helpers.theory.numerics.interface import Response, adjoint
from lnp_helpers.theory.one_loop import Vertices, total_source
from lnp_helpers.theory.working_point import WorkingPoint

MAX_RATE_ERROR = 0.03
MAX_SPIKE_ERROR, MAX_SPIKE_ERROR_IF_AVERAGED = 0.12, 0.08
MAX_POWER_ERROR, MAX_POWER_ERROR_AT_RESONANCE = 0.15, 0.06
MIN_PAIR_DENSITY = 0.05
MAX_ECHO = 0.1


class Examiner:
    """Examines an expansion about `point` with these vertices. Each check is made once."""

    def __init__(self, point: WorkingPoint, vertices: Vertices) -> None:
        self._point, self._v = point, vertices
        self._averaged = point.variances is not None
        self._power_errors: dict[bool, float] = {}

    def diagnose(
        self, terms: dict[str, list[Array]], pairs: bool, whole: bool, echo: float = 0.0
    ) -> Diagnostics:
        """The checks at zero frequency, given successive `terms` of some quantities.

        The loops of the spectrum are examined only if "variances" is among them. `echo` is the
        factor by which the fluctuations feed themselves.
        """
        response, left = self._point.response, min(1, 1 - echo)
        passes = not whole and response.margin_exceeds(MIN_STABILITY_MARGIN / left)
        margin = np.inf if passes else response.stability_margin * left
        ratios = {name: loop_ratio(own) for name, own in terms.items()}
        # Half of the self-consistent theory's last step stands for the step after it.
        limits = [self._rate_check(abs(terms["rates"][-1]) / 2 if self._averaged else 0.0)]
        if self._averaged:  # beyond this they may carry the network to another state
            limits.append(Check("echo of the fluctuations", max(echo, 0), MAX_ECHO, False))
        if pairs:
            if (loops := "variances" in terms) not in self._power_errors:
                self._power_errors[loops] = self._power_error(response, 0.0, loops)
            name = "power error at ω = 0"
            power = Check(name, self._power_errors[loops], MAX_POWER_ERROR, False)
            limits += [*self._spike_checks, power]
        labels = self._point.network.labels
        return Diagnostics(margin, ratios, self._kink_distances(), labels, tuple(limits))

    @cached_property
    def resonance_checks(self) -> tuple[Check, ...]:
        """The check of the worst resonance, if there is any."""
        if not (omegas := resonances(self._point.response)):
            return ()
        rough = self._point.response.roughly(3)
        error, omega = max((self._power_error(rough, omega, True), omega) for omega in omegas)
        name = f"power error at the resonance ω = {omega:.3g}"
        return (Check(name, error, MAX_POWER_ERROR_AT_RESONANCE, False),)

    def _kink_distances(self) -> Array:
        """From each mean input to its nearest kink, in s.d. An averaged gain has no kink."""
        point, gaps = self._point, np.full(self._point.network.n, np.inf)
        for gain, neurons in () if self._averaged else point.network.gain_groups.items():
            gaps[neurons] = abs(point.inputs[neurons, None] - gain.kinks).min(1, initial=np.inf)
        spread = np.sqrt(point.response.input_variances)
        return np.divide(gaps, spread, out=np.full_like(gaps, np.inf), where=spread > 0)

    @cached_property
    def _misses(self) -> Misses:
        point, v = self._point, self._v
        claim = Claim(
            means=point.inputs + v.input_shift,
            variances=point.response.input_variances,
            rates=v.rates + v.rate_shift,
            first=v.first + v.second * v.input_shift + v.third * v.variances / 2,
            second=v.second,
            third=v.third * self._averaged,
        )
        return misses(point.network, point.rates, claim)

    @cached_property
    def _rate_errors(self) -> Array:
        """Δ(0) times the missed rates."""
        point, missed = self._point, self._misses.rates
        with np.errstate(invalid="ignore"):
            return missed + point.slopes * (point.loop_edge(0) @ missed)

    @cached_property
    def _scales(self) -> Array:
        """The rates against which errors count. A neuron that should be silent has its error."""
        rates = self._v.rates
        return np.maximum(rates, self._rate_errors) + rate_floor(rates)

    def _name(self, neuron: int | np.integer) -> str:
        return neuron_name(int(neuron), self._point.network.labels)

    def _rate_check(self, further: Array | float) -> Check:
        with np.errstate(invalid="ignore"):
            errors = _or_infinite((abs(self._rate_errors) + further) / self._scales)
        name = f"rate error of {self._name(first_largest(errors))}"
        return Check(name, float(errors.max()), MAX_RATE_ERROR, False)

    @cached_property
    def _spike_checks(self) -> list[Check]:
        _, _, jumps, errors, lowest = self._misses
        if not len(errors := _or_infinite(errors)):
            return []
        worst, low = (
            f"{self._name(jumps.post[k])} after {self._name(jumps.pre[k])}"
            for k in (first_largest(errors), first_largest(-lowest))
        )
        limit = MAX_SPIKE_ERROR_IF_AVERAGED if self._averaged else MAX_SPIKE_ERROR
        return [
            Check(f"one-spike error of {worst}", float(errors.max()), limit, False),
            Check(f"pair density of {low}", float(lowest.min()), MIN_PAIR_DENSITY, True),
        ]

    def _power_error(self, response: Response, omega: float, loops: bool) -> float:
        """The relative error of the power of the worst weighted sum of spike trains.

        The spectrum is Δ (r + X) Δᴴ, so a source X changes no power by a larger share than the norm
        of X / √(rᵢ rⱼ). The next loop is taken as the square of this one, and to it is added the
        source of what the slopes and rates miss.
        """
        v, edge, unit = self._v, response.edge(omega), np.sqrt(self._scales)
        if not np.isfinite(self._rate_errors + self._misses.slopes).all():
            return np.inf

        def share(source: Array) -> float:
            return float(abs(np.linalg.eigvalsh(source / unit / unit[:, None])).max())

        found = response.loops(omega) if loops and (v.second.any() or v.third.any()) else None
        # At a gain's point of inflection the first term is φ''' φ''' ∫ S³ / 6, which K bounds.
        third = v.third * np.sqrt(response.input_variances)
        rest = np.diag(self._rate_errors) + (found.K * np.outer(third, third) / 6 if found else 0)
        errors = []
        # To either side of a resonance Ê turns by a right angle.
        for turned in [edge, 1j * edge] if omega else [edge]:
            half = self._misses.slopes[:, None] * turned * v.rates
            missed = share(half + adjoint(half) + rest)
            loop = share(total_source(v, turned, found) + np.diag(v.rate_shift)) if found else 0
            errors.append(missed + loop**2)
        return max(errors)


def _or_infinite(errors: Array) -> Array:
    return np.where(np.isnan(errors), np.inf, errors)
