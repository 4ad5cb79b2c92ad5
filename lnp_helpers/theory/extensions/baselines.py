"""The inverse problem: the baselines at which a network fires at chosen rates."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root

from lnp_helpers.model.labels import in_order, neuron_name
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, integer, per_neuron
from lnp_helpers.theory.diagnostics.checks import Result, warn_or_raise
from lnp_helpers.theory.errors import UnstableNetworkError
from lnp_helpers.theory.extensions.two_loops import TwoLoopTerms
from lnp_helpers.theory.mean_field import checked_start, is_stable
from lnp_helpers.theory.numerics.solvers import fixed_point
from lnp_helpers.theory.theory import Theory
from lnp_helpers.theory.working_point import WorkingPoint

TOLERANCE = 1e-10
"""Of the iteration, relative to the rates: a hundredth of what `baseline_for` promises."""

SAME_STATE = 1e-6
"""Two fixed points whose rates agree to this share are the same one."""


def baseline_for(net: Network, rates: ArrayLike, loops: int | None = None) -> Array:
    """The b, shape (n,), for which `Theory(net.replace(baseline=b)).rates(loops)` is `rates`.

    The rates, one for all neurons or one each in spikes per unit time, are met to 1e-8 of
    themselves. A gain that gives a rate at several inputs is used where it rises. Without
    `loops` it uses one loop, and only where that is trusted. With `loops` it only warns elsewhere.

    Raises
    ------
    ValueError
        If a rate is outside the range of its gain.
    UnstableNetworkError
        If no stable state has these rates.
    PredictionError
        If no `loops` are given, and the network would not be sure to fire at these rates.
    """
    checked_start(net, None)
    strict, loops = loops is None, integer("loops", 1 if loops is None else loops, maximum=2)
    wanted = per_neuron("rates", in_order("rates", rates, net.labels), net.n)
    if wanted.min() <= 0:
        who = neuron_name(int(wanted.argmin()), net.labels)
        raise ValueError(f"rates must be positive to fix a baseline; {who} has {wanted.min():g}")
    point = WorkingPoint(net, _inputs_for(net, wanted))

    def improve(shares: Array) -> Array:
        """The unknowns are the mean-field rates, as shares of those wanted."""
        nonlocal point
        try:
            point = WorkingPoint(net, _inputs_for(net, shares * wanted))
        except ValueError as error:
            raise UnstableNetworkError(
                f"the loops ask too much of the mean field: {error}"
            ) from None
        if not is_stable(point):
            mode = point.response.stability.describe()
            raise UnstableNetworkError(f"the state with these rates is unstable: {mode}")
        return shares + 1 - sum(map(TwoLoopTerms(point).rates, range(loops + 1))) / wanted

    def is_possible(share: float) -> bool:
        try:
            return is_stable(WorkingPoint(net, _inputs_for(net, share * wanted)))
        except ValueError:  # the gain does not reach so low a rate
            return False

    # Loops that raise the rates can make them possible where the mean field alone is unstable.
    shares = (1.0, 0.8, 0.5) if loops else (1.0,)
    start = np.full(net.n, next(filter(is_possible, shares), 1.0))
    fixed_point("the baselines", improve, start, TOLERANCE)
    baseline = point.inputs - net.weights @ point.rates
    if problem := _problem(net.replace(baseline=baseline), point.rates, loops):
        advice = (
            "baseline_for(net, rates, loops=1) gives them even so" if strict else "Use simulate()"
        )
        warn_or_raise(f"These baselines may give other rates: {problem}. {advice}.", strict)
    return baseline


def _problem(net: Network, mean_field: Array, loops: int) -> str:
    """Why the rates about this `mean_field` cannot be trusted, or nothing if they can."""
    with suppress(UnstableNetworkError):
        theory = Theory(net)
        if np.allclose(theory.point.rates, mean_field, SAME_STATE, 0):
            problems = theory._checks.diagnose(Result.RATES, loops).problems
            return "; ".join(f"the {problem}" for problem in problems)
    return (
        "the wanted ones are a stable state, which Theory(net, initial_rates=...) describes, "
        "but not the one reached from rest"
    )


def _inputs_for(net: Network, rates: Array) -> Array:
    """φ⁻¹(rates), in the rising stretch of each gain that is nearest to its baseline."""
    reach = np.geomspace(1e-6, 1e12, 500)
    grid = net.baseline + np.r_[-reach[::-1], 0, reach][:, None]
    with np.errstate(all="ignore"):
        values = net.intensity(grid)
        crossings = (values[:-1] < rates) & (values[1:] >= rates)
        beyond = (rates <= np.nanmin(values, axis=0)) | (rates >= np.nanmax(values, axis=0))
        if (missing := np.flatnonzero(~crossings.any(axis=0) | beyond)).size:
            i = int(missing[0])
            raise ValueError(
                f"the gain of {neuron_name(i, net.labels)} does not rise through the rate "
                f"{rates[i]:.4g}; it ranges from {np.nanmin(values[:, i]):.4g} to "
                f"{np.nanmax(values[:, i]):.4g}"
            )
        distance = abs(np.arange(len(crossings)) - len(reach))[:, None]
        nearest = np.where(crossings, distance, np.inf).argmin(axis=0)
        low, high = (grid[nearest + k, np.arange(net.n)] for k in (0, 1))
        inputs = np.empty(net.n)
        for gain, who in net.gain_groups.items():
            bracket = low[who], high[who]
            inputs[who] = find_root(lambda u, r, f=gain: f(u) - r, bracket, args=(rates[who],)).x
    return inputs
