"""The iteration that solves the equations in `pairs`, in steps or in continuous time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import eig

from lnp_helpers.model.gains import Exponential
from lnp_helpers.model.kernels import ExponentialKernel
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.errors import UnstableNetworkError
from lnp_helpers.theory.mean_field import SMALLEST_MARGIN, resting_point
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.numerics.bands import INTEGRAL_ERROR, LAST_CHANGE, Refined, converged
from lnp_helpers.theory.numerics.interface import LagFunction
from lnp_helpers.theory.numerics.pair_grid import HIGHEST_FILTER, PairGrid, PanelGrid, StepGrid
from lnp_helpers.theory.numerics.solvers import fixed_point, stationary_inputs
from lnp_helpers.theory.numerics.stability import Stability
from lnp_helpers.theory.propagator import adjoint

TOLERANCE = 1e-6
"""The error that the iteration may leave in y."""

WEAK_FEEDBACK = 0.15
"""A feedback of the rates below this is not worth a second solution to measure it."""

PUSH = 1e-3
"""The change of the log rates that measures it: small, but a thousand times the `TOLERANCE`."""

WEAK_LOAD = 0.05
"""With r ∫ abs(f) dt below this for each sender, y is so small that 0 is a good start."""

SEARCH_MARGIN = 0.01
"""On the way up from there, a solution with a lower margin would need a long grid for nothing."""


@dataclass(frozen=True, eq=False)
class PairEquations(ABC):
    """One round of the equations on a grid: the rates, g − 1 and the next y that follow from `y`.

    `drive` is the log rate without coupling, and the search for the rates begins at `start`.
    """

    grid: PairGrid
    drive: Array
    start: Array
    y: Array

    @abstractmethod
    def converged(self, margin: float) -> Self:
        """The solution, on a grid that suffices to test it for this stability margin."""

    def _set_zero_lag(self, early: Array) -> None:  # noqa: B027
        """In continuous time, y at zero lag needs no equation of its own."""

    def weights(self, share: float) -> Array:
        """∫ f (1 + share × y) dt"""
        return self.grid.causal(lambda h, y: np.expm1(h) * (1 + share * y), self.y).area()

    @cached_property
    def rates(self) -> Array:
        """The rates that go with y."""
        start = np.log(self.start + TINY)
        logs = stationary_inputs(self.weights(1 / 2), self.drive, lambda u: np.exp([u, u]), start)
        return np.exp(logs)

    @cached_property
    def excess(self) -> Any:
        """g − 1, as a function of the lag."""
        return self.grid.causal(lambda h, y: np.expm1(h + y), self.y)

    @cached_property
    def _round(self) -> tuple[Array, Any]:
        """The next y, and the function that adds to the excess to make ψ + early.

        The convolution of f r with g − 1 has a part from negative lags, which ends with the filter,
        and a part from positive lags. There g − 1 = y + ψ, and the feedback of y on itself is
        summed exactly: y = early + [(1 − f r)⁻¹ − 1] ∗ (ψ + early).
        """
        grid = self.grid
        feedback, half = grid.f_hat * self.rates, grid.transform(self.excess)
        early = grid.in_time(feedback @ adjoint(half)) * grid.within_filters
        self._set_zero_lag(early)
        correction = grid.plain(early - self.y)
        source = feedback @ (half + grid.transform(correction))
        late = np.linalg.solve(np.eye(len(self.rates)) - feedback, source)
        return early + grid.in_time(late), correction

    @property
    def tolerance(self) -> float:
        """The error allowed in y. For weak filters it shrinks with y, which is about r ∫ f² dt."""
        sizes = np.tensordot(self.grid.weights, np.expm1(self.grid.h) ** 2, 1) @ self.start
        return TOLERANCE * float(np.clip(sizes.max(), 1e-100, 1))

    def solve(self) -> Self:
        """Iterate until y converges."""
        last = self

        def next_y(y: Array) -> Array:
            nonlocal last
            last = replace(self, y=y)
            return last._round[0]

        fixed_point("the density of spike pairs", next_y, self.y, self.tolerance, 60)
        return last

    def stable_solution(self, margin: float = SMALLEST_MARGIN) -> Self:
        """The `converged` solution, unless its rates would run away."""
        solution = self.converged(margin)
        if (factor := solution.rate_feedback) >= 1:
            raise UnstableNetworkError(f"The rates amplify their own changes by {factor:.3g}")
        return solution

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
        pushed = replace(self, drive=self.drive + push, start=self.rates).solve()
        answer = np.log((pushed.rates + TINY) / (self.rates + TINY))
        return float(1 - (left[:, k].real @ push) / (left[:, k].real @ answer))

    def spectra(self, omegas: Array) -> Array:
        """The transform of C = r rᵀ (g − 1), with the long tail of y summed exactly again."""
        source = self.excess.fourier(omegas) + self._round[1].fourier(omegas)
        feedback = self.grid.f.fourier(omegas) * self.rates
        half = np.linalg.solve(np.eye(len(self.rates)) - feedback, source)
        return np.outer(self.rates, self.rates) * (half + adjoint(half))

    def for_rates(self) -> Self:
        """This solution, on a grid that suffices for its rates."""
        return self

    def for_spectra(self, omegas: Array) -> Self:
        """The same for its spectra at these frequencies."""
        return self

    def lag_function(self) -> LagFunction:
        """C(t), from grids that suffice for what is read from it."""
        return self.excess.times(np.outer(self.rates, self.rates))


class InSteps(PairEquations):
    """For sampled filters. The periodic grid doubles until the next one would change nothing."""

    def _set_zero_lag(self, early: Array) -> None:
        """Two spikes may share a step."""
        f = np.expm1(self.grid.h[self.grid.within_filters.ravel()])
        partner = (f + self.y[: len(f)]) * self.grid.network.dt
        early[0] = np.tensordot(f * self.rates, partner, ([0, 2], [0, 2]))

    def converged(self, margin: float) -> Self:
        trial = self
        while True:
            _require_margin((solution := trial.solve()).stability, margin)
            y = np.concatenate([solution.y, 0 * solution.y])
            trial = type(self)(StepGrid(self.grid.network, len(y)), self.drive, solution.rates, y)
            if abs(trial._round[0] - y).max() <= 10 * trial.tolerance:
                return solution


class InContinuousTime(PairEquations):
    """For kernels. The panels follow the solution, and their band widens for each result."""

    grid: PanelGrid

    def _adapted(self, level: int) -> Self:
        grid, y = self.grid.adapted(self.y, self.stability, self.rates, level)
        return type(self)(grid, self.drive, self.rates, y).solve()

    def converged(self, margin: float) -> Self:
        """The band must hold all strong feedback, and its panels must resolve the resonances."""
        _require_margin(self.stability, margin)
        band, highest = self.grid.band, self.stability.frequencies()[-1]
        level = band.level + max(0, round(np.log2(2 * highest / band.limit)))
        _require_margin((solution := self._adapted(level)).stability, margin)
        return solution

    @cached_property
    def _wider(self) -> Self:
        return self._adapted(self.grid.band.level + 1)

    def widened(self, levels: int) -> Self:
        """The solution in a band that has doubled that many times."""
        return self._wider.widened(levels - 1) if levels else self

    @property
    def nodes(self) -> int:
        """Its frequencies, counted as often as an iteration takes more memory than a spectrum."""
        return 4 * len(self.grid.omegas)

    def _sufficient(self, read: Callable[[Self], Array], scale: Callable[[Array], Any]) -> Self:
        """The solution for an integral, whose errors count against its `scale`."""

        def estimate(level: int) -> tuple[Array, Array, int]:
            value = read(solution := self.widened(level))
            return value, LAST_CHANGE * scale(value), solution.nodes

        return self.widened(converged(estimate, INTEGRAL_ERROR, len(self.rates))[1])

    def for_rates(self) -> Self:
        return self._sufficient(lambda x: x.rates, abs)

    def for_spectra(self, omegas: Array) -> Self:
        def scale(spectra: Array) -> float:
            """Strong inhibition nearly cancels the Dirac delta, which then takes one more digit."""
            size = abs(spectra).max()
            return np.clip(abs(spectra + np.diag(self.rates)).max(), size / 10, size)

        probes = self.grid.band.probes(omegas)
        return self._sufficient(lambda x: x.spectra(probes), scale)

    def lag_function(self) -> LagFunction:
        return Refined(self.grid.network, self._in_time)

    def _in_time(self, level: int, goal: float) -> tuple[LagFunction, int]:
        solution = self.widened(level + 1)  # the first panels are too coarse for a single lag
        return PairEquations.lag_function(solution), solution.nodes


def search(network: Network, drive: Array, start: Array, follow: bool = True) -> PairEquations:
    """Begin at y = 0. If that fails, `follow` the solution up from low rates, where y vanishes."""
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
    if not follow:
        raise UnstableNetworkError("The iteration from uncorrelated spikes does not converge")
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
