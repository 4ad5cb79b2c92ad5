"""The iteration that solves the equations in `pairs`, and the search for a grid that suffices."""

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.linalg import eig

from lnp_helpers.model.gains import Exponential
from lnp_helpers.model.kernels import ExponentialKernel
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.mean_field import SMALLEST_MARGIN, resting_point
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.numerics.causal import is_accurate
from lnp_helpers.theory.numerics.pair_grid import PairGrid, PanelGrid, StepGrid
from lnp_helpers.theory.numerics.solvers import UnstableNetworkError, fixed_point, stationary_inputs
from lnp_helpers.theory.numerics.stability import Stability
from lnp_helpers.theory.propagator import adjoint

TOLERANCE, BAND_TOLERANCE = 1e-6, 1e-4
"""The errors that the iteration may leave in y, and a finite band of frequencies in the rates."""

HIGHEST_FILTER = 200
"""exp(H) must not overflow when it is cubed."""

WEAK_FEEDBACK = 0.15
"""A feedback of the rates below this is not worth a second solution to measure it."""


class PairEquations:
    """The equations on one grid, with the `rates`, `y` and `excess` g − 1 of their last round.

    `drive` is the log rate without coupling, and the search for the rates begins at `start`.
    """

    def __init__(self, grid: PairGrid, drive: Array, start: Array, y: Array) -> None:
        self.grid, self.drive, self.y = grid, drive, y
        self.rates = self._start = start
        self._f = grid.causal(lambda h, _: np.expm1(h), y)
        self._f_hat, self._identity = grid.transform(self._f), np.eye(len(start))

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
        if (filters := grid.network.filters) is not None:  # two spikes may share a step
            f = np.expm1(grid.h[: 1 + filters.shape[2]])
            partner = (f + y[: len(f)]) * grid.network.dt
            early[0] = np.tensordot(f * self.rates, partner, ([0, 2], [0, 2]))
        self._correction = grid.plain(early - y)  # with the excess, it makes ψ + early
        source = feedback @ (half + grid.transform(self._correction))
        return early + grid.in_time(np.linalg.solve(self._identity - feedback, source))

    @property
    def tolerance(self) -> float:
        """The error allowed in y. For weak filters it shrinks with y, which is about r ∫ f² dt."""
        sizes = np.tensordot(self.grid.weights, np.expm1(self.grid.h) ** 2, 1) @ self.rates
        return TOLERANCE * float(np.clip(sizes.max(), 1e-100, 1))

    def solve(self) -> "PairEquations":
        """Iterate until y converges."""
        fixed_point("the density of spike pairs", self.right_side, self.y, self.tolerance, 60)
        return self

    def adapted(self, rates: Array) -> "PairEquations":
        """The same equations and y on the next grid."""
        grid, y = self.grid.adapted(self.y, rates)
        return PairEquations(grid, self.drive, rates, y)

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
        push = -1e-3 * right[:, k].real / right[abs(right[:, k]).argmax(), k].real
        pushed = PairEquations(self.grid, self.drive + push, self.rates, self.y).solve()
        answer = np.log((pushed.rates + TINY) / (self.rates + TINY))
        return float(1 - (left[:, k].real @ push) / (left[:, k].real @ answer))


def search(network: Network, drive: Array, start: Array) -> PairEquations:
    """Begin at y = 0. If that fails, follow the solution up from low rates, where y vanishes."""
    grid = PanelGrid.for_filters(network) if network.filters is None else StepGrid(network)
    if (highest := grid.h.max()) > HIGHEST_FILTER:
        raise UnstableNetworkError(f"A spike multiplies an intensity by exp({highest:.0f})")
    f, y = np.expm1(grid.h), np.zeros_like(grid.h)
    with suppress(UnstableNetworkError):  # for y = 0, a mean field with the weights ∫ f dt
        weights = np.tensordot(grid.weights, f, 1)
        without_pairs = Network(weights, drive, ExponentialKernel(1), Exponential())
        return stable_solution(grid, drive, resting_point(without_pairs, start).rates, y)
    # The baselines are lowered by so much that each sender's load, r ∫ abs(f), is below 1/20.
    loads = np.tensordot(grid.weights, abs(f) * np.maximum(1, f), 1).sum(axis=0)
    deficit = step = max(1.0, (drive + np.log(20 * loads + TINY)).max())
    found = stable_solution(grid, drive - deficit, np.exp(drive - deficit), y)
    while deficit > 0:
        step = min(step, deficit)
        try:  # nearer to an instability than this margin, the grid would grow in vain
            found = stable_solution(found.grid, drive - deficit + step, found.rates, found.y, 0.01)
            deficit, step = deficit - step, 1.5 * step
        except UnstableNetworkError as error:
            if (step := step / 3) < 0.02 * deficit + 0.005:
                raise UnstableNetworkError(
                    f"{error}. There is a solution if all baselines are lowered by {deficit:.2g}"
                ) from None
    return found


def stable_solution(
    grid: PairGrid, drive: Array, start: Array, y: Array, margin: float = SMALLEST_MARGIN
) -> PairEquations:
    """Solve, on a grid that is adapted until the next one would make no difference."""
    equations = PairEquations(grid, drive, start, y)
    if isinstance(grid, PanelGrid):  # panels must resolve the resonances from the start
        _require_margin(grid.stability(start := equations.rates_for(y)), margin)
        equations = equations.adapted(start)
    while True:
        solution = equations.solve()
        _require_margin(solution.stability, margin)
        if isinstance(grid, PanelGrid):  # wider bands follow, and are adapted too
            break
        equations = solution.adapted(solution.rates)
        if abs(equations.right_side(y := equations.y) - y).max() <= 10 * solution.tolerance:
            break
    if (factor := solution.rate_feedback) >= 1:
        raise UnstableNetworkError(f"The rates amplify their own changes by {factor:.3g}")
    return solution


def _require_margin(stability: Stability, margin: float) -> None:
    if not stability.exceeds(margin):
        raise UnstableNetworkError(f"The correlations do not die away: {stability.describe()}")


def resolved(solution: PairEquations) -> PairEquations:
    """In continuous time, widen the band until the rates, the spectra and y converge."""
    while isinstance((coarse := solution).grid, PanelGrid):
        grid, y = coarse.grid.adapted(coarse.y, coarse.rates, wider=4)
        solution = PairEquations(grid, coarse.drive, coarse.rates, y).solve()
        before, after = (x.spectra(coarse.grid.omegas[::6]) for x in (coarse, solution))
        peak = np.clip(abs(np.expm1(grid.h + solution.y)).max(), 1e-100, 1)
        # Integrals converge as 1/band², which leaves a fifteenth of their change. At a kink y
        # converges as 1/band, which leaves a third, and may be ten times as far off.
        error = max(
            (abs(solution.rates - coarse.rates) / (solution.rates + TINY)).max() / 15,
            abs(after - before).max() / (abs(after).max() + TINY) / 15,
            abs(solution.y - y).max() / peak / 30,
        )
        if is_accurate(error, BAND_TOLERANCE, 4 * len(grid.omegas), grid.network.n):
            break
    return solution
