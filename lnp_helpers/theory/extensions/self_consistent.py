"""The expansion about the true mean and variance of each input, which sums all tadpoles.

    r = G₀(μ, σ²)        μ = W r + b        σ² = diag S(0), with G₁ for φ' and r for r̄

The paper leaves such a theory open. Chapter 14 derives it.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import dense
from lnp_helpers.support import Array
from lnp_helpers.theory.diagnostics.checks import Result
from lnp_helpers.theory.diagnostics.expansion import SelfConsistentChecks, variance_feedback
from lnp_helpers.theory.errors import UnstableNetworkError
from lnp_helpers.theory.extensions.cumulants import MAX_MINUTES, Cumulants, naming_cheaper_ways
from lnp_helpers.theory.extensions.two_loops import two_loop_rate_term
from lnp_helpers.theory.mean_field import (
    RUNAWAY_FACTOR,
    SMALLEST_MARGIN,
    checked_start,
    is_stable,
    require_rates,
    resting_point,
)
from lnp_helpers.theory.numerics.gaussian import gaussian_average
from lnp_helpers.theory.numerics.interface import LagFunction
from lnp_helpers.theory.numerics.solvers import fixed_point, stationary_inputs
from lnp_helpers.theory.one_loop import LoopTerms, SpectrumTerm, Vertices, vertices
from lnp_helpers.theory.prediction import Groups, LoopExpansion, group_sums
from lnp_helpers.theory.working_point import WorkingPoint


class SelfConsistentTheory(LoopExpansion):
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
        terms = _AveragedTerms(_solve(network, checked_start(network, initial_rates)))
        super().__init__(terms, SelfConsistentChecks(terms, initial_rates is not None))

    def third_cumulant(
        self, *, groups: Groups, loops: int = 1, max_minutes: float = MAX_MINUTES
    ) -> Array:
        """The third cumulants of k groups' counts in a long window, per unit time: (k, k, k)."""
        loops, sums = self._checked_loops(loops), group_sums(self.network, groups)
        cumulants = Cumulants(self.point, self._checks, sums, max_minutes)
        self._checks.guard("covariances behind the cumulant", Result.COVARIANCE, loops)
        with naming_cheaper_ways(loops):
            return cumulants.tensor(3, loops)

    @cached_property
    def _in_time(self) -> LagFunction:
        rough = self.point.response.roughly(6)
        return SpectrumTerm(rough, self._rates(1), self._terms.vertices).lag_function

    def _lag_function(self, loops: int) -> LagFunction:
        return self._in_time if loops else super()._lag_function(0)


class _AveragedTerms(LoopTerms):
    """About the self-consistent solution no tadpole is left."""

    @cached_property
    def vertices(self) -> Vertices:
        return vertices(self.point, np.zeros(self.point.network.n))

    @cached_property
    def loop(self) -> SpectrumTerm:
        """Its rates are the theory's last step, Δ(0) [½ G₂ δσ² + ⅙ G₃ κ₃]."""
        last_step = two_loop_rate_term(self.point.response.roughly(3), self.vertices, 0.0)
        return SpectrumTerm(self.point.response, last_step, self.vertices)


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
        "Weaken the coupling. SelfConsistentTheory(net, initial_rates=...) starts from other rates."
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
    """Holds a point. Finding its slowest mode is expensive, so is done only for a message."""

    def __str__(self) -> str:
        return str(self.args[0].response.stability.describe())


def _with_variances(
    network: Network, variances: Array, means: Array, margin: float = SMALLEST_MARGIN
) -> WorkingPoint:
    """The stable solution of μ = W G₀(μ, σ²) + b near `means`, by Newton's method."""
    gain = partial(gaussian_average, network, variances=variances, orders=[0, 1])
    means = stationary_inputs(dense(network.weights), network.baseline, gain, means)
    if (point := WorkingPoint(network, means, variances)).response.stability.exceeds(margin):
        return point
    raise _UnstablePointError(point)


def _iterate(point: WorkingPoint) -> WorkingPoint:
    """The unknowns are the standard deviations, each in a unit of about its own size."""
    network, first = point.network, np.sqrt(point.response.input_variances)
    unit = first + 1e-3 * first.max()
    if not unit.any():
        return point
    # An iteration that creeps up to an instability must stop before its loops get too expensive.
    margin = max(point.response.affordable_margin, SMALLEST_MARGIN)
    if not point.response.stability.exceeds(10 * margin):
        margin = SMALLEST_MARGIN
    ceiling = RUNAWAY_FACTOR * max(abs(point.rates).max(), 1 / network.time_scales.longest)

    def improve(deviations: Array) -> Array:
        nonlocal point
        trial = _with_variances(network, (deviations * unit) ** 2, point.inputs, margin)
        if abs(trial.rates).max() > ceiling:
            raise UnstableNetworkError("the rates grow a billionfold")
        point = trial
        return np.sqrt(point.response.input_variances) / unit

    # Half the way first, since a full step may jump past the lower of two solutions.
    start = first if point.variances is None else (first + np.sqrt(point.variances)) / 2
    fixed_point("the inputs' variances", improve, start / unit, point.response.tolerance / 2, 60)
    require_rates(point)
    if (factor := variance_feedback(point)) >= 1:
        raise UnstableNetworkError(
            f"The fluctuations amplify themselves by a factor of {factor:.3g}"
        )
    return point
