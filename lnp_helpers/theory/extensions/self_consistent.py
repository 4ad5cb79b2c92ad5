"""The expansion about the true mean and variance of each input, which sums all tadpoles.

    r = G₀(μ, σ²)        μ = W r + b        σ² = diag S(0), with G₁ for φ' and r for r̄

The paper leaves such a theory open. Chapter 14 derives it.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import dense
from lnp_helpers.support import Array
from lnp_helpers.theory.diagnostics.examiner import Examiner
from lnp_helpers.theory.diagnostics.report import Check, Diagnostics, Watch
from lnp_helpers.theory.extensions.two_loops import two_loop_rate_term
from lnp_helpers.theory.mean_field import (
    SMALLEST_MARGIN,
    UnstableNetworkError,
    checked_start,
    is_stable,
    require_rates,
    resting_point,
)
from lnp_helpers.theory.numerics.filters import has_state_space
from lnp_helpers.theory.numerics.fixed_point import fixed_point
from lnp_helpers.theory.numerics.gaussian import gaussian_average
from lnp_helpers.theory.numerics.interface import LagFunction
from lnp_helpers.theory.one_loop import Spread, vertices
from lnp_helpers.theory.prediction import Prediction
from lnp_helpers.theory.working_point import WorkingPoint


class SelfConsistentTheory(Prediction):
    """Rates and covariances from gains that are averaged over their inputs' fluctuations.

    It serves every gain and every network, sees a kink, and needs no stable mean field. For a
    smooth gain its rates hold two loops and its covariances one, each with all tadpoles summed. It
    does not help at a sharp resonance, nor where one spike moves an input by much more than that
    input's standard deviation.

    Parameters
    ----------
    network
        The network.
    initial_rates
        Where the search starts, to choose among several solutions. By default, at rest.

    Attributes
    ----------
    point
        The solution, a `WorkingPoint`. Its rates lack the last step, for the inputs' skewness.

    Raises
    ------
    UnstableNetworkError
        If the iteration finds no stable solution.

    Examples
    --------
    A neuron below its threshold fires, although its mean field is silent:

    >>> import lnp_helpers as lnp
    >>> weights = [[0, 0], [0.1, 0]]
    >>> net = lnp.Network(weights, [4.0, -0.41], lnp.AlphaKernel(5), lnp.RectifiedPower(1))
    >>> lnp.SelfConsistentTheory(net).rates().round(3)
    array([4.   , 0.013])
    """

    def __init__(self, network: Network, initial_rates: ArrayLike | None = None) -> None:
        self.point = _solve(network, checked_start(network, initial_rates))
        super().__init__(network, Watch(network, "The self-consistent theory", ["PairTheory"]))
        self._vertices = vertices(self.point, np.zeros(network.n))  # no tadpole is left
        self._examiner = Examiner(self.point, self._vertices)

    def input_variances(self) -> Array:
        """The variance σ² of each neuron's input, shape (n,)."""
        return self.point.response.input_variances.copy()

    @cached_property
    def _rates(self) -> Array:
        """r + Δ(0) [½ G₂ δσ² + ⅙ G₃ κ₃]"""
        last_step = two_loop_rate_term(self.point.response.roughly(3), self._vertices, 0.0)
        return self.point.rates + last_step

    @cached_property
    def _spread(self) -> Spread:
        return Spread(self.point.response, self._rates, self._vertices)

    def _spectra(self, omegas: Array) -> Iterator[Array]:
        return self._spread.spectra(omegas)

    def _covariance(self) -> Array:
        return self._spread.covariance

    @cached_property
    def _in_time(self) -> LagFunction:
        return Spread(self.point.response.roughly(6), self._rates, self._vertices).lag_function

    def _lag_functions(self) -> list[LagFunction]:
        return [self._in_time]

    def _diagnose(self, pairs: bool, whole: bool) -> Diagnostics:
        point = self.point
        ratios = {"rates": [point.rates, self._rates - point.rates]}
        if pairs:
            tree = Spread(point.response, point.rates).covariance.diagonal()
            ratios["variances"] = [tree, self._covariance().diagonal() - tree]
        return self._examiner.diagnose(ratios, pairs, whole, self._echo)

    @cached_property
    def _echo(self) -> float:
        return _strongest_echo(self.point)

    def _resonance_checks(self) -> tuple[Check, ...]:
        return self._examiner.resonance_checks


def variance_echo(point: WorkingPoint) -> Array:
    """∂ diag S(0) / ∂σ²: how the inputs' variances answer a change of themselves, shape (n, n).

    They move the rates and the slopes, and those move diag S(0) by A(0) δr + 2 B(0) δG₁.
    """
    (A, B, _), second = point.response.static_loops, point.derivative(2)
    means = point.loop_edge(0) * (second / 2)
    rates = point.slopes[:, None] * means + np.diag(second / 2)
    slopes = second[:, None] * means + np.diag(point.derivative(3) / 2)
    return A @ rates + 2 * B @ slopes


def _strongest_echo(point: WorkingPoint) -> float:
    """The fluctuations feed themselves without bound once this reaches 1."""
    return float(np.linalg.eigvals(variance_echo(point)).real.max())


def _solve(network: Network, start: Array) -> WorkingPoint:
    """Iterate from ever larger variances, until a start leads to a stable solution."""
    failure = None
    for point in _starting_points(network, start):
        try:
            return _iterate(point)
        except UnstableNetworkError as error:
            failure = failure or error
    raise UnstableNetworkError(
        "The self-consistent equations have no stable solution that could be found. "
        f"{failure or 'The rates have no stable fixed point at any variance of the inputs'}. "
        "Weaken the coupling, or pass initial_rates."
    )


def _starting_points(network: Network, start: Array) -> Iterator[WorkingPoint]:
    """The mean field, and two points with gains smoothed so much that they may be stable."""
    weights, rates, found = dense(network.weights), start, 0
    with suppress(UnstableNetworkError):
        rates = (point := resting_point(network, start)).rates
        if is_stable(point):
            yield WorkingPoint(network, point.inputs, np.zeros(network.n))
    with np.errstate(over="ignore"):
        level = np.abs(rates if rates.any() else network.intensity(network.baseline)).mean()
    guess = (weights**2).sum(axis=1) * level / (4 * network.time_scales.longest)
    for factor in 2.0 ** np.arange(-2, 9):
        with suppress(UnstableNetworkError), np.errstate(all="ignore"):
            point = _with_variances(network, factor * guess, weights @ rates + network.baseline)
            found += 1
        if found:
            yield point
            if found == 2:
                return


class _UnstablePointError(UnstableNetworkError):
    """Holds a point. The search for its slowest mode is dear, so it waits for a reader."""

    def __str__(self) -> str:
        return str(self.args[0].response.describe_slowest_mode())


def _with_variances(
    network: Network, variances: Array, means: Array, margin: float = SMALLEST_MARGIN
) -> WorkingPoint:
    """The stable solution of μ = W G₀(μ, σ²) + b near `means`, by Newton's method."""
    weights, size, step = dense(network.weights), np.inf, np.zeros(network.n)
    for _ in range(60):
        rates, slopes = gaussian_average(network, means, variances, [0, 1])
        miss = weights @ rates + network.baseline - means
        scale = abs(weights) @ abs(rates) + abs(network.baseline)
        if (abs(miss) <= 1e-12 * scale).all() and abs(rates).max() < 1e100:
            if (point := WorkingPoint(network, means, variances)).response.margin_exceeds(margin):
                return point
            raise _UnstablePointError(point)
        if np.linalg.norm(miss) < size:
            size = float(np.linalg.norm(miss))
            with suppress(np.linalg.LinAlgError):
                step = np.linalg.solve(np.eye(network.n) - weights * slopes, miss)
            means = means + step
        else:  # it overshot
            step = step / 2
            means = means - step
    raise UnstableNetworkError("the rates have no fixed point")


def _iterate(point: WorkingPoint) -> WorkingPoint:
    """The unknowns are the standard deviations, each in a unit of about its own size."""
    network, first = point.network, np.sqrt(point.response.input_variances)
    unit = first + 1e-3 * first.max()
    if not unit.any():
        return point
    # An iteration that creeps up to an instability would need ever longer grids of lags.
    guarded = not has_state_space(network) and point.response.margin_exceeds(0.01)
    margin = 1e-3 if guarded else SMALLEST_MARGIN

    def improve(spreads: Array) -> Array:
        nonlocal point
        point = _with_variances(network, (spreads * unit) ** 2, point.inputs, margin)
        return np.sqrt(point.response.input_variances) / unit

    # Half the way first, since a full step may jump past the lower of two solutions.
    start = first if point.variances is None else (first + np.sqrt(point.variances)) / 2
    fixed_point("the inputs' variances", improve, start / unit, point.response.tolerance / 2, 60)
    require_rates(point)
    if (echo := _strongest_echo(point)) >= 1:
        raise UnstableNetworkError(f"The fluctuations amplify themselves by a factor of {echo:.3g}")
    return point
