"""The rates under a baseline b(t): the self-consistent theory as a differential equation.

With the filters' state dx/dt = F₀ x + U z and the inputs u = Y x + b, the mean m and the
covariance P of x follow

    dm/dt = F₀ m + U G₀        dP/dt = F P + P Fᵀ + U diag(G₀) Uᵀ        F = F₀ + U diag(G₁) Y

where G₀ and G₁ are taken at μ = Y m + b and σ² = diag(Y P Yᵀ).
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import RK45

from lnp_helpers.model.baseline import sample, tabulated
from lnp_helpers.model.labels import neuron_name
from lnp_helpers.model.network import Network, require_network
from lnp_helpers.support import Array, real_array, require_memory
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.theory.numerics.filters import filter_bank, stage_count
from lnp_helpers.theory.numerics.gaussian import gaussian_average
from lnp_helpers.theory.numerics.solvers import UnstableNetworkError

Baseline = Callable[[float], Array]

LONGEST_RUN = 1e8
"""In shortest time constants. The solver is explicit, so its steps are about that long at most."""

RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-6, 1e-8
"""The solver's tolerances, far below the error of the theory. The second is a share of the rates'
scale, which is the highest rate without coupling, or else one spike in a million τ."""

RUNAWAY_MEAN = 1e6
"""A mean has run away at this many times that scale, or this many spikes in a time constant."""


def time_course(
    net: Network, baseline: Any, times: ArrayLike, *, fluctuations: bool = True
) -> Array:
    """The trial-averaged rates under a baseline b(t), from rest at time 0: shape (len(times), n).

    Parameters
    ----------
    net
        A network of undelayed kernels. `baseline` takes the place of its own.
    baseline
        A function of time that gives one number, or one per neuron, as for `simulate`. A pulse
        that covers one of the `times` arrives whole; one between two of them can be missed.
        Or an array with a row for each of the `times`, which holds until the next of them.
    times
        Rising times from 0 on, in the network's unit. The rates are in its inverse.
    fluctuations
        With False the inputs have no variance, which gives the mean field.

    Raises
    ------
    UnstableNetworkError
        If the rates run away.
    """
    require_network("net", net)
    times, n, shortest = real_array("times", times), net.n, net.time_scales.shortest
    if times.ndim != 1 or not times.size or times[0] < 0 or (np.diff(times) <= 0).any():
        raise ValueError("times must be a list of rising times, from 0 on")
    if times[-1] > LONGEST_RUN * shortest:
        raise ValueError(f"times reach {times[-1]:g}, more than 1e8 times the shortest τ")
    size = stage_count(net)
    matrices = 160.0 * size**2 if fluctuations else 32.0 * size * n
    require_memory(f"time_course for {n:,} neurons", matrices + 32.0 * n * len(times))
    bank = filter_bank(net, "time_course")
    F0, U, Y = bank.a, bank.b, bank.weights @ bank.c
    P_size = size * bool(fluctuations)

    def averages(state: Array, b: Array) -> tuple[Array, Array, Array]:
        """G₀, G₁ and Y P."""
        YP = Y[:, :P_size] @ state[size:].reshape(P_size, P_size)
        variances = (YP * Y[:, :P_size]).sum(axis=1)
        rates, slopes = gaussian_average(net, Y @ state[:size] + b, variances, [0, 1])
        return rates, slopes, YP

    def flow(state: Array, b: Array) -> Array:
        rates, slopes, YP = averages(state, b)
        mean = F0 @ state[:size] + U @ rates
        if not fluctuations:
            return mean
        driven = slopes[:, None] * YP + noise * rates[:, None]
        half = F0 @ state[size:].reshape(size, size) + U @ driven
        return np.append(mean, half + half.T)

    noise, state = U.T.toarray() / 2, np.zeros(size + P_size**2)
    table, result = _table(net, baseline, times), np.empty((len(times), n))
    with np.errstate(over="ignore"):
        rate = max(net.intensity(np.broadcast_to(table, result.shape)).max(), 1e-6 / shortest)
    floor = ABSOLUTE_ERROR * rate * np.append(np.ones(size), np.full(P_size**2, 1 / shortest))
    ceiling = RUNAWAY_MEAN * max(rate, 1 / shortest)
    spacing = np.median(np.diff(times, prepend=0))
    longest_step = np.clip(2 * spacing, shortest / 4, shortest) if callable(baseline) else np.inf
    options = {"rtol": RELATIVE_ERROR, "atol": floor, "max_step": longest_step}
    with progress_bar(None, "Time course") as update, np.errstate(over="ignore", invalid="ignore"):
        for start, end, b, rows in _pieces(net, baseline, times, table):
            options["first_step"] = min(end - start, shortest / 4) or None
            solver = RK45(lambda t, x, b=b: flow(x, b(t)), start, state, end, **options)
            for row in rows:
                _advance(solver, times[row], size, ceiling)
                now = solver.y if solver.t == times[row] else solver.dense_output()(times[row])
                result[row] = averages(now, table[row])[0]
                update(row / len(times))
            _advance(solver, end, size, ceiling)
            state = solver.y
    if not np.isfinite(result).all():
        raise UnstableNetworkError("The rates overflow")
    if result.min() < 0:
        who = neuron_name(int(result.min(axis=0).argmin()), net.labels)
        raise ValueError(f"the gain of {who} turns negative; use a rectified gain")
    return result


def _advance(solver: RK45, time: float, size: int, ceiling: float) -> None:
    while solver.t < time:
        solver.step()
        if solver.status == "failed" or not abs(solver.y[:size]).max() < ceiling:
            raise UnstableNetworkError(
                f"The rates run away at time {solver.t:.4g}. Weaken the excitation or the stimulus."
            )


def _table(net: Network, baseline: Any, times: Array) -> Array:
    """The baseline with a row for each of the `times`, and one column or one per neuron."""
    if not callable(baseline):
        given = np.full(len(times), baseline) if np.isscalar(baseline) else baseline
        return tabulated(given, net, len(times), "times")
    return sample(baseline, times, net) + np.zeros((len(times), 1))


def _pieces(
    net: Network, baseline: Any, times: Array, table: Array
) -> Iterator[tuple[float, float, Baseline, range]]:
    """The intervals to integrate one by one: start, end, b(t), and their rows of `times`.

    An array is cut where it changes. A function is cut where it starts or stops rising or falling,
    so that the solver lands inside each pulse, and its error control then finds the pulse's edges.
    """
    changes = np.diff(table, axis=0)
    if callable(baseline):
        changes = np.diff(np.sign(changes), axis=0, prepend=0, append=0)
    cuts = np.flatnonzero(changes.any(axis=1)) + (not callable(baseline))
    start = 0.0
    for first, last in pairwise([0, *cuts, len(times)]):

        def b(t: float, held: Array = table[first]) -> Array:
            return sample(baseline, np.array([t]), net)[0] if callable(baseline) else held

        end = times[min(last, len(times) - 1)]
        yield start, end, b, range(first, last)
        start = end
