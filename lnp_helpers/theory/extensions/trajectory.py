"""The self-consistent theory as a differential equation, for a baseline that varies in time.

With the filters' state dx/dt = F₀ x + U z and the inputs u = Y x + b, the mean m and the
covariance P of x across trials follow

    dm/dt = F₀ m + U G₀        dP/dt = F P + P Fᵀ + U diag(G₀) Uᵀ        F = F₀ + U diag(G₁) Y

where G₀ and G₁ are taken at μ = Y m + b and σ² = diag(Y P Yᵀ). Spike counts are further entries of
x that neither decay nor reach an input. The rates that the Gaussian average misses, ε, come from
the check of single spikes, and leave an error δ in m with dδ/dt = F δ + U ε.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.integrate import RK45

from lnp_helpers.model.gains import RectifiedPower
from lnp_helpers.model.labels import neuron_name
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, require_memory
from lnp_helpers.theory.diagnostics.shot_noise import input_range
from lnp_helpers.theory.errors import UnstableNetworkError
from lnp_helpers.theory.extensions.schedule import Piece, Schedule
from lnp_helpers.theory.extensions.trial_checks import (
    averaged_gain,
    missed_rates,
    require_one_state,
)
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.numerics.filters import filter_bank, stage_count

RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-5, 1e-7
"""The solver's tolerances, far below the error of the theory. The second is a share of the rates'
scale, which is the highest rate without coupling, or else one spike in a million τ."""

RUNAWAY_MEAN = 1e6
"""A mean has run away at this many times that scale, or this many spikes in a time constant."""

SETTLING_TIME, SETTLED = 10, 10
"""Under a constant baseline, states are compared after 10, 20, 40, … times the longest τ. They
have settled if they differ by less than 10 times the solver's tolerance."""

RECHECK = 0.3
"""ε is found anew once the logarithm of some rate or input variance has changed by this much."""

MEAN, ERROR, COVARIANCE = 0, 1, slice(2, None)
"""The columns of a state: m, δ and P. That of the mean field has only the first."""

Stretch = tuple[float, Callable[[float], Array]]
"""The time that a step of the solver reaches, and the state at any time within that step."""


class Trajectory:
    """The state from rest at time 0 onwards. It counts the spikes of the groups in `sums`."""

    def __init__(
        self, what: str, net: Network, schedule: Schedule, sums: Array, fluctuations: bool = True
    ) -> None:
        self._net, self._fluctuations, self._pieces = net, fluctuations, schedule.pieces()
        self._stages = stages = stage_count(net)
        size, tau = stages + len(sums), net.time_scales.shortest
        columns = 2 + size if fluctuations else 1
        require_memory(f"{what} for {net.n:,} neurons", size * (200.0 * columns + 32 * net.n))
        self._bank = bank = filter_bank(net, what)
        if fluctuations:
            require_one_state(what, net, schedule)
        self._F0 = sparse.block_diag([bank.a, sparse.csr_array((len(sums),) * 2)], "csr")
        self._U = sparse.vstack([bank.b, sparse.csr_array(sums)], "csr")
        self._Y, self._half_noise = bank.weights @ bank.c, self._U.T.toarray() / 2
        self._sides, self._coefficients = _one_sided(net)

        with np.errstate(over="ignore"):
            rate = max(net.intensity(schedule.peak + np.zeros(net.n)).max(), 1e-6 / tau)
        self._ceiling = RUNAWAY_MEAN * max(rate, 1 / tau)
        per_spike = np.where(np.arange(size) < stages, 1 / tau, 1)
        units = np.outer(per_spike, np.append([1, np.inf], per_spike)[:columns])  # δ may be rough
        self._floor = ABSOLUTE_ERROR * rate * tau * units

        self._missed, self._checked_at = np.zeros(net.n), np.full((2, net.n), np.inf)
        self._piece = next(self._pieces)
        self._restart(0.0, np.zeros((size, columns)))

    def rates(self, time: float, b: Array) -> tuple[Array, Array]:
        """Go on to `time`, where the baseline is `b`. Give the rates and their estimated errors."""
        return self._check(self._advance(time), b, time)

    def counts(self, time: float) -> tuple[Array, Array, Array]:
        """Go on to `time`. Give the counts since the last call: means, errors and covariance."""
        state = self._advance(time).copy()
        counts = state[self._stages :].copy()
        state[self._stages :] = state[:, 2 + self._stages :] = 0
        self._restart(time, state)
        return counts[:, MEAN], counts[:, ERROR], counts[:, 2 + self._stages :]

    def inputs(self, b: Array) -> Array:
        """μ and σ² at the time reached. σ² is left out where the gain is exactly a polynomial."""
        time, state_at = self._stretch
        inputs, variances, _ = self._averages(state_at(time), b)
        return np.array([inputs[:, MEAN], np.where(self._is_exact(b), 0, variances)])

    def _averages(self, state: Array, b: Array) -> tuple[Array, Array, Array]:
        """Y times the state, with b added to the means; σ²; and G₀ and G₁."""
        inputs = self._bank.weights @ (self._bank.c @ state[: self._stages])
        inputs[:, MEAN] += b
        YP = inputs[:, 2 : 2 + self._stages]
        variances = np.einsum("ij,ij->i", YP, self._Y[:, : YP.shape[1]])
        means = inputs[:, MEAN]
        averages = averaged_gain(self._net, means, variances, [0, 1])
        if (exact := self._is_exact(b)).any():
            first, second = self._coefficients * (self._sides > 0)
            known = first * means + second * (means**2 + variances), first + 2 * second * means
            averages = np.where(exact, np.maximum(known, 0), averages)
        return inputs, variances, averages

    def _is_exact(self, b: Array) -> Array:
        """Which inputs cannot cross their gain's kink, although a Gaussian would."""
        return self._sides * b >= 0

    def _flow(self, state: Array, b: Array) -> Array:
        inputs, _, (rates, slopes) = self._averages(state, b)
        if not self._fluctuations:
            return self._F0 @ state + self._U @ rates[:, None]
        spikes = slopes[:, None] * inputs
        spikes[:, MEAN] = rates
        spikes[:, ERROR] += self._missed
        spikes[:, COVARIANCE] += rates[:, None] * self._half_noise
        change = self._F0 @ state
        change += self._U @ spikes
        change[:, COVARIANCE] += change[:, COVARIANCE].T
        return change

    def _check(self, state: Array, b: Array, time: float) -> tuple[Array, Array]:
        """The rates and their errors. ε is found anew if the inputs have changed."""
        with np.errstate(over="ignore", invalid="ignore"):
            inputs, variances, (rates, slopes) = self._averages(state, b)
        largest_mean = abs(state[: self._stages, MEAN]).max()
        if not (np.isfinite(rates).all() and largest_mean < self._ceiling):
            raise _runaway(time)
        if rates.min() < 0:
            who = neuron_name(int(rates.argmin()), self._net.labels)
            raise ValueError(f"the gain of {who} is negative at time {time:.4g}; rectify the gain")
        if not self._fluctuations:
            return rates, np.zeros_like(rates)
        logarithms = np.log(np.maximum([rates, variances], TINY))
        if abs(logarithms - self._checked_at).max() > RECHECK:
            filtered = self._bank.c @ state[: self._stages, MEAN]
            senders, self._checked_at = filtered.reshape(-1, len(rates)).max(axis=0), logarithms
            now = self._net.replace(baseline=b + np.zeros_like(rates))
            missed = missed_rates(now, senders, inputs[:, MEAN], variances, rates)
            self._missed = np.where(self._is_exact(b), 0, missed)
        return rates, self._missed + slopes * inputs[:, ERROR]

    def _restart(self, time: float, state: Array) -> None:
        self._stretch: Stretch = time, lambda _: state
        self._to_come: Iterator[Stretch] = iter(())

    def _advance(self, time: float) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            while (reached := self._stretch[0]) < time:
                if stretch := next(self._to_come, None):
                    self._stretch = stretch
                    continue
                while self._piece.end <= reached:
                    self._piece = next(self._pieces)
                self._to_come = self._solve(self._piece, reached, self._stretch[1](reached))
        return self._stretch[1](time)

    def _solve(self, piece: Piece, start: float, state: Array) -> Iterator[Stretch]:
        """Step to the end of the piece, or leap there once the state has settled."""
        shape, stages, scales = state.shape, self._stages, self._net.time_scales

        def flow(t: float, y: Array) -> Array:
            return self._flow(y.reshape(shape), piece.baseline(t)).ravel()

        def within_step(t: float) -> Array:
            return (solver.y if t == solver.t else solver.dense_output()(t)).reshape(shape)

        tolerances = {"rtol": RELATIVE_ERROR, "atol": self._floor.ravel()}
        first_step = min(scales.shortest / 4, piece.end - start)
        solver = RK45(flow, start, state.ravel(), piece.end, first_step=first_step, **tolerances)
        earlier, due = state, SETTLING_TIME * scales.longest
        try:
            while solver.t < piece.end:
                solver.step()
                if solver.status == "failed":
                    raise _runaway(solver.t)
                yield solver.t, within_step
                time, state = solver.t, solver.y.reshape(shape)
                self._check(state, piece.baseline(time), time)
                if piece.is_constant and time - start > due:
                    allowed = SETTLED * (RELATIVE_ERROR * abs(state) + self._floor)
                    if (abs(state - earlier) <= allowed)[:stages].all():
                        break
                    earlier, due = state, 2 * (time - start)
        finally:
            vars(solver).clear()  # it refers to itself, so its arrays would outlive many pieces
        drift = self._flow(state, piece.baseline(time))
        drift[:stages] = drift[:, 2 : 2 + stages] = 0  # only the counts still grow
        yield piece.end, lambda t: state + (t - time) * drift


def _one_sided(net: Network) -> tuple[Array, Array]:
    """For rectified lines and squares whose synapses have one sign, that sign, and else NaN.

    Also the coefficients of u and u² in each of those gains.
    """
    coefficients = np.zeros((2, net.n))
    for gain, neurons in net.gain_groups.items():
        if type(gain) is RectifiedPower and gain.exponent in {1, 2}:
            coefficients[int(gain.exponent) - 1, neurons] = gain.scale
    signs = np.select(list(np.isfinite(input_range(net))), [1, -1], np.nan)
    return np.where(coefficients.any(axis=0), signs, np.nan), coefficients


def _runaway(time: float) -> UnstableNetworkError:
    return UnstableNetworkError(
        f"The predicted rates or their fluctuations run away at time {time:.4g}. Weaken the "
        "coupling or the stimulus, or see what simulate() does."
    )
