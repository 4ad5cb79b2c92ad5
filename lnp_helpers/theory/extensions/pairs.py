"""The pair theory for exponential gains: an expansion in f = exp(H) − 1, not in the filters H.

With g = 1 + C / (r rᵀ) the density of spike pairs over its chance level, and for t > 0:

    log gᵢⱼ(t) = Hᵢⱼ(t) + yᵢⱼ(t)        yᵢⱼ(t) = Σₖ rₖ ∫ fᵢₖ(s) [gₖⱼ(t − s) − 1] ds
    log rᵢ = bᵢ + Σₖ rₖ ∫ fᵢₖ(s) [1 + ½ yᵢₖ(s)] ds

In steps the integrals are sums, and two spikes may share a step:

    log gᵢⱼ(0) = Σₖ rₖ ∫ fᵢₖ(s) [fⱼₖ(s) + yⱼₖ(s)] ds

Chapter 15 derives these equations.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eig

from lnp_helpers.model.gains import Exponential
from lnp_helpers.model.kernels import ExponentialKernel
from lnp_helpers.model.labels import neuron_name
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.diagnostics.report import MIN_STABILITY_MARGIN, Check, Diagnostics, Watch
from lnp_helpers.theory.diagnostics.resonances import resonances
from lnp_helpers.theory.mean_field import (
    SMALLEST_MARGIN,
    UnstableNetworkError,
    checked_start,
    resting_point,
)
from lnp_helpers.theory.numerics import GridResponse
from lnp_helpers.theory.numerics.fixed_point import fixed_point
from lnp_helpers.theory.numerics.interface import LagFunction, batches, step_damping
from lnp_helpers.theory.numerics.pair_grid import PairGrid
from lnp_helpers.theory.prediction import Prediction

TOLERANCE, STEP_TOLERANCE = 1e-6, 1e-4
"""The errors that the iteration and the end of the circle may leave, and that of a finite step."""
MAX_LOAD, MAX_PAIR_TERM = 0.4, 0.1
"""The limits on r ∫ abs(f) dt and on the pairs' part of log r, set by simulation."""

MAX_AT_RESONANCE = 0.025
"""The limit on that part times the gain of a resonance, whose power is off by three times this."""


class PairTheory(Prediction):
    """Rates and covariances for exponential gains, with filters of any depth.

    A spike multiplies an intensity by 1 + f, with f = exp(H) − 1. Expanding in f serves refractory
    and fitted neurons, where the loops fail. The density of spike pairs is never negative, weak
    filters give the tree level, and a neuron driven by Poisson neurons is exact. The error grows
    with r ∫ abs(f) dt. Where spikes excite more spikes the solution is only metastable, and
    `lifetime` says how long it lasts.

    Parameters
    ----------
    network
        A network whose gains are all `Exponential`, with kernels or with sampled filters.
    initial_rates
        Where the search starts, to choose among several solutions. By default, at rest.

    Raises
    ------
    UnstableNetworkError
        If the iteration finds no stable solution, as for a fit that explodes in simulation.
    ValueError
        If a gain is not exponential.

    Examples
    --------
    A neuron of 0.02 spikes per step, but dead for the ten steps after a spike:

    >>> import lnp_helpers as lnp
    >>> net = lnp.Network.from_filters([[[-20] * 10]], 1, 0, lnp.Exponential(scale=0.02))
    >>> lnp.PairTheory(net).rates().round(4)
    array([0.0167])
    """

    def __init__(self, network: Network, initial_rates: ArrayLike | None = None) -> None:
        start = checked_start(network, initial_rates)
        super().__init__(network, Watch(network, "The pair theory"))
        for gain, neurons in network.gain_groups.items():
            if type(gain) is not Exponential:
                raise ValueError(
                    f"PairTheory needs Exponential gains, but "
                    f"{neuron_name(int(neurons[0]), network.labels)} has {gain!r}. "
                    "SelfConsistentTheory serves every gain."
                )
        drive = network.baseline + np.log(network.intensity(np.zeros(network.n)))
        try:
            self._coarse = _search(PairGrid.first(network), drive, start)
            self._solution = _resolved(self._coarse)
        except UnstableNetworkError as error:
            raise UnstableNetworkError(
                f"The pair theory finds no stable solution. {error}. The network may explode, "
                "which lifetime() measures; or else try SelfConsistentTheory or initial_rates."
            ) from None

    @property
    def _rates(self) -> Array:
        return self._solution.rates

    def _spectra(self, omegas: Array) -> Iterator[Array]:
        damping = step_damping(self.network, omegas)
        for part in batches(len(omegas), max(self.network.n, 16)):
            yield damping[part] * self._solution.spectra(omegas[part])

    def _covariance(self) -> Array:
        return self._solution.spectra(np.zeros(1))[0].real + np.diag(self._rates)

    @cached_property
    def _in_time(self) -> LagFunction:
        solution = self._solution
        return solution.grid.lag_grid(solution.excess, np.outer(self._rates, self._rates))

    def _lag_functions(self) -> list[LagFunction]:
        return [self._in_time]

    @cached_property
    def _pair_term(self) -> float:
        solution = self._coarse
        return float(abs((solution.weights(1 / 2) - solution.weights(0)) @ self._rates).max())

    def _resonance_checks(self) -> tuple[Check, ...]:
        """A resonance magnifies what the pairs add by its gain, the largest eigenvalue of Δ − 1."""
        response = self._coarse.response
        if not (omegas := resonances(response)):
            return ()
        gains = abs(np.linalg.eigvals(response.slopes[:, None] * response.edge(omegas))).max(axis=1)
        name = f"pairs' part times the gain at the resonance ω = {omegas[gains.argmax()]:.3g}"
        return (Check(name, self._pair_term * float(gains.max()), MAX_AT_RESONANCE, False),)

    def _diagnose(self, pairs: bool, whole: bool) -> Diagnostics:
        solution, labels = self._coarse, self.network.labels
        passes = not whole and solution.response.margin_exceeds(MIN_STABILITY_MARGIN)
        margin = min(np.inf if passes else solution.response.stability_margin, 1 - solution.echo)
        loads = abs(np.expm1(solution.grid.h)).sum(axis=0) * solution.grid.circle.dt * self._rates
        post, pre = (neuron_name(int(i), labels) for i in divmod(loads.argmax(), len(loads)))
        advice = "For weak synapses try SelfConsistentTheory, and otherwise use simulate()"
        limits = (
            Check(f"load r ∫|f| from {pre} to {post}", float(loads.max()), MAX_LOAD, False, advice),
            Check("pairs' part of a log rate", self._pair_term, MAX_PAIR_TERM, False, advice),
        )
        exact = not (loads.any(axis=0) & loads.any(axis=1)).any()  # all senders are Poisson
        return Diagnostics(margin, {}, np.full(len(loads), np.inf), labels, () if exact else limits)


class _Equations:
    """The equations on one grid, with the `rates`, `y` and `excess` g − 1 of their last round.

    `drive` is the log rate without coupling, and the search for the rates begins at `start`.
    """

    def __init__(self, grid: PairGrid, drive: Array, start: Array, y: Array) -> None:
        self.grid, self.drive, self.y = grid, drive, y
        self.rates = self._start = start
        self._f = grid.causal(lambda h, _: np.expm1(h), y)
        self._f_hat = grid.fourier(self._f)

    def weights(self, share: float) -> Array:
        """∫ f (1 + share × y) dt"""
        return self.grid.area(self.grid.causal(lambda h, y: np.expm1(h) * (1 + share * y), self.y))

    def right_side(self, y: Array) -> Array:
        """Find the rates that go with `y`, and return the right side of the equation for y."""
        grid, self.y = self.grid, y
        self.rates = _rates(self.drive, self.weights(1 / 2), self._start)
        self.excess = grid.causal(lambda h, y: np.expm1(h + y), y)
        new = grid.in_time((self._f_hat * self.rates) @ grid.mirrored(self.excess))
        if grid.network.filters is not None:
            f = self._f.rest[: 1 + grid.network.filters.shape[2]] / grid.circle.dt
            partner = (f + y[: len(f)]) * grid.circle.dt
            new[0] = np.tensordot(f * self.rates, partner, ([0, 2], [0, 2]))
        return new

    @property
    def tolerance(self) -> float:
        """The error allowed in y. For weak filters it shrinks with y, which is about r ∫ f² dt."""
        sizes = (np.expm1(self.grid.h) ** 2).sum(axis=0) @ self.rates * self.grid.circle.dt
        return TOLERANCE * float(np.clip(sizes.max(), 1e-100, 1))

    def solve(self) -> "_Equations":
        """Iterate until y stands still. Each step includes its own echo, (1 − f̂ r)⁻¹."""
        self.grid.require_memory(arrays=90)
        echo = np.linalg.inv(np.eye(len(self.rates)) - self._f_hat * self.rates)
        fixed_point(
            "the density of spike pairs",
            lambda y: y + self.grid.filtered(echo, self.right_side(y) - y),
            self.y,
            self.tolerance,
            60,
        )
        return self

    def spectra(self, omegas: Array) -> Array:
        """The transform of C = r rᵀ (g − 1)."""
        return np.outer(self.rates, self.rates) * self.grid.mirrored(self.excess, omegas)

    @cached_property
    def response(self) -> GridResponse:
        """Far from zero lag g − 1 obeys a linear equation, whose modes solve det(1 − r f̂) = 0."""
        return GridResponse(self.grid.with_filters(self._f), self.rates, self.rates)

    @cached_property
    def echo(self) -> float:
        """The share of a change in the rates that comes back, with g following. At 1 they run away.

        The change is the one that comes back most strongly while g is held fixed.
        """
        echoes, left, right = eig(self.weights(1) * self.rates, left=True)
        k = np.where(echoes.imag == 0, echoes.real, -np.inf).argmax()
        if echoes[k].imag or echoes[k].real < 0.15:
            return 0.0
        push = -1e-3 * right[:, k].real / right[abs(right[:, k]).argmax(), k].real
        pushed = _Equations(self.grid, self.drive + push, self.rates, self.y).solve()
        answer = np.log((pushed.rates + 1e-300) / (self.rates + 1e-300))
        return float(1 - (left[:, k].real @ push) / (left[:, k].real @ answer))


def _rates(drive: Array, weights: Array, start: Array) -> Array:
    """The solution of log r = drive + weights r near `start`, by Newton's method."""
    logs = np.log(start + 1e-300)
    with suppress(np.linalg.LinAlgError):
        for _ in range(100):
            rates = np.exp(logs)
            miss = drive + weights @ rates - logs
            step = np.linalg.solve(np.eye(len(logs)) - weights * rates, miss)
            if abs(step).max() < 1e-9:
                return np.exp(logs + step)
            logs += np.minimum(step, 1)
    raise UnstableNetworkError("the rates have no fixed point")


def _search(grid: PairGrid, drive: Array, start: Array) -> _Equations:
    """Begin at y = 0. If that fails, follow the solution up from low rates, where y vanishes."""
    if (highest := grid.h.max()) > 200:
        raise UnstableNetworkError(f"A spike multiplies an intensity by exp({highest:.0f})")
    f, y = np.expm1(grid.h) * grid.circle.dt, np.zeros_like(grid.h)
    with suppress(UnstableNetworkError):  # for y = 0, a mean field with the weights ∫ f dt
        without_pairs = Network(f.sum(axis=0), drive, ExponentialKernel(1), Exponential())
        return _stable(_Equations(grid, drive, resting_point(without_pairs, start).rates, y))
    loads = (abs(f) * np.maximum(1, f / grid.circle.dt)).sum(axis=(0, 1))
    deficit = step = max(1.0, (drive + np.log(20 * loads + 1e-300)).max())
    solution = _stable(_Equations(grid, drive - deficit, np.exp(drive - deficit), y))
    while deficit > 0:
        step = min(step, deficit)
        try:
            lower = _Equations(solution.grid, drive - (deficit - step), solution.rates, solution.y)
            solution = _stable(lower, margin=0.01)  # nearer still, the circle would grow in vain
            deficit, step = deficit - step, 1.5 * step
        except UnstableNetworkError as error:
            if (step := step / 3) < 0.02 * deficit + 0.005:
                raise UnstableNetworkError(
                    f"{error}. There is a solution if all baselines are lowered by {deficit:.2g}"
                ) from None
    return solution


def _stable(equations: _Equations, margin: float = SMALLEST_MARGIN) -> _Equations:
    """Solve, on a circle that doubles until y would be negligible beyond it."""
    while True:
        solution = equations.solve()
        if not solution.response.margin_exceeds(margin):
            mode = solution.response.describe_slowest_mode()
            raise UnstableNetworkError(f"The correlations do not die away: {mode}")
        grid, y = solution.grid.longer(solution.y)
        equations = _Equations(grid, solution.drive, solution.rates, y)
        if abs(equations.right_side(y)[len(y) // 2 :]).max() <= 10 * solution.tolerance:
            break
    if solution.echo >= 1:
        raise UnstableNetworkError(f"The rates amplify their own changes by {solution.echo:.3g}")
    return solution


def _resolved(solution: _Equations) -> _Equations:
    """In continuous time, halve the step until the rates, the spectra and y stand still."""
    while solution.grid.circle.continuous:
        coarse, (grid, y) = solution, solution.grid.finer(solution.y)
        solution = _Equations(grid, coarse.drive, coarse.rates, y).solve()
        before, after = (x.grid.mirrored(x.excess)[: len(coarse.y) + 1] for x in (coarse, solution))
        peak = np.clip(abs(np.expm1(grid.h + solution.y)).max(), 1e-100, 1)
        # Integrals converge as dt². At a kink y converges as dt, and may be ten times as far off.
        error = max(
            (abs(solution.rates - coarse.rates) / (solution.rates + 1e-300)).max() / 3,
            abs(after - before).max() / (abs(after).max() + 1e-300) / 3,
            abs(solution.y[::2] - coarse.y).max() / peak / 10,
        )
        if grid.suffices(error, STEP_TOLERANCE):
            break
    return solution
