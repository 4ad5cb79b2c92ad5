"""The iteration that solves the equations in `pairs`, in steps or in continuous time."""

from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import eig

from lnp_helpers.model.gains import Exponential
from lnp_helpers.model.kernels import ExponentialKernel
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.errors import UnstableNetworkError
from lnp_helpers.theory.mean_field import SMALLEST_MARGIN, resting_point
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.numerics.causal import is_accurate
from lnp_helpers.theory.numerics.pair_grid import HIGHEST_FILTER, PairGrid, PanelGrid, StepGrid
from lnp_helpers.theory.numerics.solvers import fixed_point, stationary_inputs
from lnp_helpers.theory.numerics.stability import Stability
from lnp_helpers.theory.propagator import adjoint

TOLERANCE, BAND_TOLERANCE = 1e-6, 1e-4
"""The errors that the iteration may leave in y, and a finite band of frequencies in the rates."""

WEAK_FEEDBACK = 0.15
"""A feedback of the rates below this is not worth a second solution to measure it."""

PUSH = 1e-3
"""The change of the log rates that measures it: small, but a thousand times the `TOLERANCE`."""

WEAK_LOAD = 0.05
"""With r ∫ abs(f) dt below this for each sender, y is so small that 0 is a good start."""

SEARCH_MARGIN = 0.01
"""On the way up from there, a solution with a lower margin would need a long grid for nothing."""


class PairEquations(ABC):
    """The equations on one grid, with the `rates`, `y` and `excess` g − 1 of their last round.

    `drive` is the log rate without coupling, and the search for the rates begins at `start`.
    """

    def __init__(self, grid: PairGrid, drive: Array, start: Array, y: Array) -> None:
        self.grid, self.drive, self.y = grid, drive, y
        self.rates = self._start = start
        self._f = grid.causal(lambda h, _: np.expm1(h), y)
        self._f_hat, self._identity = grid.transform(self._f), np.eye(len(start))

    @abstractmethod
    def converged(self, margin: float) -> Self:
        """The solution, on a grid that suffices to test it for this stability margin."""

    def resolved(self, at_each_lag: bool) -> Self:
        """This solution on a grid that suffices for rates and spectra, or also `at_each_lag`."""
        return self

    def _set_zero_lag(self, early: Array) -> None:  # noqa: B027
        """In continuous time, y at zero lag needs no equation of its own."""

    def weights(self, share: float) -> Array:
        """∫ f (1 + share × y) dt"""
        return self.grid.causal(lambda h, y: np.expm1(h) * (1 + share * y), self.y).area()

    def rates_for(self, y: Array) -> Array:
        """The rates that go with this y."""
        self.y, start = y, np.log(self._start + TINY)
        logs = stationary_inputs(self.weights(1 / 2), self.drive, lambda u: np.exp([u, u]), start)
        return np.exp(logs)

    def right_side(self, y: Array) -> Array:
        """The next y, at the rates that go with this one.

        The convolution of f r with g − 1 has a part from negative lags, which ends with the filter,
        and a part from positive lags. There g − 1 = y + ψ, and the feedback of y on itself is
        summed exactly: y = early + [(1 − f r)⁻¹ − 1] ∗ (ψ + early).
        """
        grid = self.grid
        self.rates, self.excess = self.rates_for(y), grid.causal(lambda h, y: np.expm1(h + y), y)
        feedback, half = self._f_hat * self.rates, grid.transform(self.excess)
        early = grid.in_time(feedback @ adjoint(half)) * grid.within_filters
        self._set_zero_lag(early)
        self._correction = grid.plain(early - y)  # with the excess, it makes ψ + early
        source = feedback @ (half + grid.transform(self._correction))
        return early + grid.in_time(np.linalg.solve(self._identity - feedback, source))

    @property
    def tolerance(self) -> float:
        """The error allowed in y. For weak filters it shrinks with y, which is about r ∫ f² dt."""
        sizes = np.tensordot(self.grid.weights, np.expm1(self.grid.h) ** 2, 1) @ self.rates
        return TOLERANCE * float(np.clip(sizes.max(), 1e-100, 1))

    def solve(self) -> Self:
        """Iterate until y converges."""
        fixed_point("the density of spike pairs", self.right_side, self.y, self.tolerance, 60)
        return self

    def stable_solution(self, margin: float = SMALLEST_MARGIN) -> Self:
        """The `converged` solution, unless its rates would run away."""
        solution = self.converged(margin)
        if (factor := solution.rate_feedback) >= 1:
            raise UnstableNetworkError(f"The rates amplify their own changes by {factor:.3g}")
        return solution

    def spectra(self, omegas: Array) -> Array:
        """The transform of C = r rᵀ (g − 1), with the long tail of y summed exactly again."""
        source = self.excess.fourier(omegas) + self._correction.fourier(omegas)
        half = np.linalg.solve(self._identity - self._f.fourier(omegas) * self.rates, source)
        return np.outer(self.rates, self.rates) * (half + adjoint(half))

    @cached_property
    def stability(self) -> Stability:
        """Far from zero lag g − 1 obeys a linear equation, whose modes solve det(1 − r f̂) = 0."""
        return self.grid.stability(self.rates)

    @cached_property
    def rate_feedback(self) -> float:
        """The share of a change in the rates that comes back, with g following. At 1 they run away.

        The change is the one that comes back most strongly while g is held fixed.
        """
        shares, left, right = eig(self.weights(1) * self.rates, left=True)
        k = np.where(shares.imag == 0, shares.real, -np.inf).argmax()
        if shares[k].imag or shares[k].real < WEAK_FEEDBACK:
            return 0.0
        push = -PUSH * right[:, k].real / right[abs(right[:, k]).argmax(), k].real
        pushed = type(self)(self.grid, self.drive + push, self.rates, self.y).solve()
        answer = np.log((pushed.rates + TINY) / (self.rates + TINY))
        return float(1 - (left[:, k].real @ push) / (left[:, k].real @ answer))


class InSteps(PairEquations):
    """For sampled filters. The periodic grid doubles until the next one would change nothing."""

    def _set_zero_lag(self, early: Array) -> None:
        """Two spikes may share a step."""
        f = np.expm1(self.grid.h[self.grid.within_filters.ravel()])
        partner = (f + self.y[: len(f)]) * self.grid.network.dt
        early[0] = np.tensordot(f * self.rates, partner, ([0, 2], [0, 2]))

    def converged(self, margin: float) -> Self:
        solution = self
        while True:
            _require_margin(solution.solve().stability, margin)
            y = np.concatenate([solution.y, 0 * solution.y])
            longer = type(self)(StepGrid(self.grid.network, len(y)), self.drive, solution.rates, y)
            if abs(longer.right_side(y) - y).max() <= 10 * solution.tolerance:
                return solution
            solution = longer


class InContinuousTime(PairEquations):
    """For kernels. The panels follow the solution, and their band widens until it converges."""

    grid: PanelGrid
    _errors = np.inf, np.inf
    """Of the rates and spectra, and of y, judged by the change from the previous band."""

    def _adapted(self, rates: Array, wider: int) -> Self:
        grid, y = self.grid.adapted(self.y, rates, wider)
        return type(self)(grid, self.drive, rates, y)

    def converged(self, margin: float) -> Self:
        """The panels must resolve the resonances before the iteration begins."""
        _require_margin(self.grid.stability(start := self.rates_for(self.y)), margin)
        solution = self._adapted(start, wider=1).solve()
        _require_margin(solution.stability, margin)
        return solution

    def resolved(self, at_each_lag: bool) -> Self:
        solution = self._widened() if np.isinf(self._errors[0]) else self
        while True:
            error = max(solution._errors) if at_each_lag else solution._errors[0]
            if is_accurate(error, BAND_TOLERANCE, 4 * len(solution.grid.omegas), len(self.rates)):
                return solution
            solution = solution._widened()

    def _widened(self) -> Self:
        """The solution in a band four times as wide.

        Integrals converge as 1/band², so that their error is 1/15 of their change. At a kink y
        converges as 1/band, which gives 1/3, and its tolerance is ten times wider.
        """
        fine = self._adapted(self.rates, wider=4)
        y, grid = fine.y, fine.solve().grid
        before, after = (x.spectra(self.grid.omegas[::6]) for x in (self, fine))
        of_rates = (abs(fine.rates - self.rates) / (fine.rates + TINY)).max()
        of_spectra = abs(after - before).max() / (abs(after).max() + TINY)
        of_y = abs(fine.y - y).max() / np.clip(abs(np.expm1(grid.h + fine.y)).max(), 1e-100, 1)
        fine._errors = max(of_rates, of_spectra) / 15, of_y / 30
        return fine


def search(network: Network, drive: Array, start: Array) -> PairEquations:
    """Begin at y = 0. If that fails, follow the solution up from low rates, where y vanishes."""
    grid: PairGrid
    equations: type[PairEquations]
    if network.filters is None:
        grid, equations = PanelGrid.for_filters(network), InContinuousTime
    else:
        grid, equations = StepGrid(network), InSteps
    if (highest := grid.h.max()) > HIGHEST_FILTER:
        raise UnstableNetworkError(f"A spike multiplies an intensity by exp({highest:.0f})")
    f, y = np.expm1(grid.h), np.zeros_like(grid.h)
    with suppress(UnstableNetworkError):  # for y = 0, a mean field with the weights ∫ f dt
        weights = np.tensordot(grid.weights, f, 1)
        without_pairs = Network(weights, drive, ExponentialKernel(1), Exponential())
        rates = resting_point(without_pairs, start).rates
        return equations(grid, drive, rates, y).stable_solution()
    loads = np.tensordot(grid.weights, abs(f) * np.maximum(1, f), 1).sum(axis=0)
    deficit = step = max(1.0, (drive + np.log(loads / WEAK_LOAD + TINY)).max())
    found = equations(grid, drive - deficit, np.exp(drive - deficit), y).stable_solution()
    while deficit > 0:  # a step up that succeeds grows, and one that fails shrinks
        step = min(step, deficit)
        try:
            trial = equations(found.grid, drive - deficit + step, found.rates, found.y)
            found, deficit, step = trial.stable_solution(SEARCH_MARGIN), deficit - step, 1.5 * step
        except UnstableNetworkError as error:
            if (step := step / 3) < 0.02 * deficit + 0.005:  # the two digits of the message
                raise UnstableNetworkError(
                    f"{error}. There is a solution if all baselines are lowered by {deficit:.2g}"
                ) from None
    return found


def _require_margin(stability: Stability, margin: float) -> None:
    if not stability.exceeds(margin):
        raise UnstableNetworkError(f"The correlations do not die away: {stability.describe()}")
