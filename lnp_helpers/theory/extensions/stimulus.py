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
from lnp_helpers.theory.numerics.filters import filter_bank
from lnp_helpers.theory.numerics.gaussian import gaussian_average
from lnp_helpers.theory.numerics.solvers import UnstableNetworkError

Baseline = Callable[[float], Array]


def time_course(
    net: Network, baseline: Any, times: ArrayLike, *, fluctuations: bool = True
) -> Array:
    """The trial-averaged rates under a baseline b(t), from rest at time 0: shape (len(times), n).

    Parameters
    ----------
    net
        A network of undelayed kernels. `baseline` takes the place of its own.
    baseline
        A function of time that gives one number, or one per neuron, as for `simulate`. It is
        looked at between the `times` too, but a pulse shorter than their spacing can be missed.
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
    bank, times, n = filter_bank(net, "time_course"), real_array("times", times), net.n
    if times.ndim != 1 or not times.size or times[0] < 0 or (np.diff(times) <= 0).any():
        raise ValueError("times must be a list of rising times, from 0 on")
    size, shortest = bank.a.shape[0], net.time_scales.shortest
    if times[-1] > 1e8 * shortest:
        raise ValueError(f"times reach {times[-1]:g}, more than 1e8 times the shortest τ")
    require_memory(f"time_course for {n:,} neurons", 160.0 * size**2 + 8.0 * n * len(times))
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
        half = F0 @ state[size:].reshape(size, size) + U @ (
            slopes[:, None] * YP + noise * rates[:, None]
        )
        return np.append(mean, half + half.T)

    noise, state = U.T.toarray() / 2, np.zeros(size + P_size**2)
    pieces, result = list(_pieces(net, baseline, times)), np.empty((len(times), n))
    # The rates' scale: the highest without coupling, or else one spike in a million τ.
    samples = [b(t) for _, _, b, rows in pieces for t in times[rows][:: 1 + len(times) // 200]]
    with np.errstate(over="ignore"):
        rate = max(net.intensity(np.array(samples)).max(), 1e-6 / shortest)
    floor = 1e-8 * rate * np.append(np.ones(size), np.full(P_size**2, 1 / shortest))
    spacing = np.median(np.diff(times, prepend=0))
    longest_step = np.clip(2 * spacing, shortest / 4, shortest) if callable(baseline) else np.inf
    with progress_bar(None, "Time course") as update, np.errstate(over="ignore", invalid="ignore"):
        for start, end, b, rows in pieces:
            first = min(end - start, shortest / 4) or None
            options = {"rtol": 1e-6, "atol": floor, "first_step": first}
            solver = RK45(
                lambda t, x, b=b: flow(x, b(t)), start, state, end, longest_step, **options
            )
            for row in rows:
                _advance(solver, times[row], size, 1e6 * max(rate, 1 / shortest))
                now = solver.y if solver.t == times[row] else solver.dense_output()(times[row])
                result[row] = averages(now, b(times[row]))[0]
                update(row / len(times))
            _advance(solver, end, size, 1e6 * max(rate, 1 / shortest))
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


def _pieces(
    net: Network, baseline: Any, times: Array
) -> Iterator[tuple[float, float, Baseline, range]]:
    """Stretches in which b is smooth or unknown: start, end, b(t), and their rows of `times`."""
    if callable(baseline):

        def at(t: float) -> Array:
            return np.broadcast_to(sample(baseline, np.array([t]), net)[0], net.n)

        yield 0.0, times[-1], at, range(len(times))
        return
    given = np.full(len(times), baseline) if np.isscalar(baseline) else baseline
    table = np.broadcast_to(tabulated(given, net, len(times), "times"), (len(times), net.n))
    changes = 1 + np.flatnonzero(np.diff(table, axis=0).any(axis=1))
    for first, last in pairwise([0, *changes, len(times)]):
        start, end = times[first] if first else 0.0, times[min(last, len(times) - 1)]
        yield start, end, lambda _, row=table[first]: row, range(first, last)  # type: ignore[misc]
