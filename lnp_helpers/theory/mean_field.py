"""Find the fixed point r̄ = φ(W r̄ + b) (the paper's Eq. 98) that the rate dynamics reach.

Iterating the equation fails under strong inhibition, and Newton's method alone may land on any
fixed point. So the noise-free dynamics are followed until they have nearly come to rest, and
Newton's method only adds the last digits. Delays and the shapes of filters move no fixed point, so
the search leaves them out; they decide whether the point that it finds is stable.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.kernels import ExponentialKernel
from lnp_helpers.model.labels import in_order, neuron_name
from lnp_helpers.model.network import Network, require_network
from lnp_helpers.model.pathways import dense
from lnp_helpers.support import Array, per_neuron, require_memory
from lnp_helpers.theory.errors import UnstableNetworkError
from lnp_helpers.theory.numerics.filters import filter_bank, has_state_space, stage_count
from lnp_helpers.theory.numerics.solvers import integrator_steps, stationary_inputs
from lnp_helpers.theory.working_point import WorkingPoint

MAX_STEPS = 6000
"""Dynamics that still move after so many steps of the solver are taken to oscillate."""

RUNAWAY_FACTOR = 1e9
"""A rate has run away at this many times its start, or this many spikes in a time constant."""

NEARLY_AT_REST, AT_REST = 1e-4, 1e-11
"""Relative speeds: at which Newton's method takes over, and at which even a saddle is accepted."""

SMALLEST_MARGIN = 1e-7
"""Closer to the instability than this, rounding decides on which side a network is."""

OTHER_START = "Theory(net, initial_rates=...) looks for a fixed point from other rates."


def checked_start(network: Network, initial_rates: ArrayLike | None) -> Array:
    """The rates to start from, if they make sense and a theory of this size fits in memory."""
    require_network("network", network)
    given = 0 if initial_rates is None else in_order("initial_rates", initial_rates, network.labels)
    start = per_neuron("initial_rates", given, network.n)
    if start.min() < 0:
        raise ValueError(f"initial_rates must not be negative, got {start.min()}")
    # The numbers held at the peak of the one-loop covariance.
    entries = (20 * network.n + 5 * stage_count(network)) * network.n
    try:
        require_memory(f"The theory for {network.n:,} neurons", 8 * entries)
    except MemoryError as error:
        advice = "For randomly wired populations of any size, use Populations and PopulationTheory"
        raise MemoryError(f"{error}. {advice}.") from None
    return start


def working_point(network: Network, initial_rates: ArrayLike | None = None) -> WorkingPoint:
    """The stable fixed point reached from rest, or from `initial_rates`."""
    point = resting_point(network, checked_start(network, initial_rates))
    if not is_stable(point):
        raise UnstableNetworkError(
            f"The mean-field fixed point is unstable: {point.response.stability.describe()}. "
            f"Weaken the coupling. {OTHER_START}"
        )
    require_rates(point)
    return point


def resting_point(network: Network, start: Array) -> WorkingPoint:
    """The fixed point to which the dynamics lead from the rates `start`, stable or not."""
    with np.errstate(over="ignore", invalid="ignore"):
        return (_follow if has_state_space(network) else _follow_undelayed)(network, start)


def require_rates(point: WorkingPoint) -> None:
    """Refuse a point at which a gain is negative."""
    if point.rates.min() < 0:
        who = neuron_name(int(point.rates.argmin()), point.network.labels)
        raise UnstableNetworkError(
            f"The fixed point gives {who} the negative rate {point.rates.min():.4g}, so it "
            "describes no spiking network. Use a rectified gain."
        )


def point_at(network: Network, rates: Array) -> WorkingPoint:
    """The point at the inputs that these rates give."""
    return WorkingPoint(network, network.weights @ rates + network.baseline)


def _follow_undelayed(network: Network, start: Array) -> WorkingPoint:
    """The fixed point of simpler dynamics with the same weights, or else Newton's from `start`."""
    if network.pathways:
        simpler = network.replace(delay=0.0)
    else:
        kernel = ExponentialKernel(network.time_scales.longest)
        simpler = Network(network.weights, network.baseline, kernel, network.gain)
    with suppress(UnstableNetworkError):
        return WorkingPoint(network, _follow(simpler, start).inputs)
    if (point := fixed_point_near(network, start)) is None or point.rates.min() < 0:
        raise UnstableNetworkError(
            "The rate dynamics reach no fixed point. Weaken the excitation or lower the baseline. "
            + OTHER_START
        )
    return point


def _follow(network: Network, start: Array) -> WorkingPoint:
    """Follow the dynamics to the fixed point at which they rest, or about which they circle."""
    times, path = [], []
    threshold = NEARLY_AT_REST
    for time, rates, speed in _trajectory(network, start):
        times.append(time)
        path.append(rates)
        if speed > threshold:
            continue
        point = fixed_point_near(network, rates)  # it must stay within 1 % of the dynamics
        if point is None or not np.allclose(point.rates, rates, 1e-2, 1e-6 * np.max(np.abs(path))):
            threshold = speed / 10  # merely slow, as behind a fixed point that has just vanished
        elif is_stable(point) or speed < AT_REST:
            return point
        else:
            threshold = AT_REST  # a saddle, which the dynamics may yet leave

    quarter = max(len(path) // 4, 1)
    point = fixed_point_near(network, np.mean(path[-2 * quarter :], axis=0))
    if point is not None:
        distance = np.abs(np.array(path) - point.rates).max(axis=1)
        shrinkage = distance[-quarter:].max() / distance[-2 * quarter : -quarter].max()
        expected = np.exp(point.poles.real.max() * (times[-quarter] - times[-2 * quarter]))
        if not is_stable(point) or shrinkage < np.sqrt(expected):
            return point  # the second case is a weakly damped oscillation
    raise UnstableNetworkError(
        f"The rate dynamics reach no fixed point: they still move at time {times[-1]:.4g}, when "
        f"{point_at(network, path[-1]).response.stability.describe()}. {OTHER_START}"
    )


def _trajectory(network: Network, start: Array) -> Iterator[tuple[float, Array, float]]:
    """Yield the time, the filtered rates, and the relative speed of the filters' state."""
    filters = filter_bank(network)
    at_rest = filters.resolvent(0.0) @ filters.b
    tau = network.time_constants[-1]

    def inputs(state: Array) -> Array:
        return filters.weights @ (filters.c @ state) + network.baseline

    def intensity(state: Array) -> Array:
        return network.intensity(inputs(state))

    def flow(_: float, state: Array) -> Array:
        return filters.a @ state + filters.b @ intensity(state)

    def jacobian(_: float, state: Array) -> Array:
        return filters.closed_loop(network.intensity(inputs(state), 1))

    state = at_rest @ start
    scale = max(np.abs(intensity(state)).max(), start.max(), 1e-200)
    if not np.isfinite(scale):
        raise UnstableNetworkError("The gain overflows at the baseline: there is no fixed point.")
    steps = integrator_steps(flow, jacobian, state, 1e12 * tau, 1e-13 * scale)
    for solver in islice(steps, MAX_STEPS):
        rates = intensity(solver.y)
        if solver.status == "failed" or not abs(rates).max() < RUNAWAY_FACTOR * max(scale, 1 / tau):
            who = neuron_name(int(abs(rates).argmax()), network.labels)
            mode = WorkingPoint(network, inputs(state)).response.stability.describe()
            raise UnstableNetworkError(
                f"The rate dynamics reach no fixed point: the rate of {who} grows a billionfold. "
                f"By time {solver.t:.4g}, {mode}. Weaken the excitation or lower the baseline."
            )
        state = solver.y
        # A neuron that falls silent has its speed measured against a thousandth of the `scale`.
        speed = np.abs(at_rest @ rates - state) / (np.abs(state) + 1e-3 * scale)
        yield solver.t, (filters.c @ state).reshape(-1, network.n).mean(axis=0), speed.max()


def fixed_point_near(network: Network, rates: Array) -> WorkingPoint | None:
    """The fixed point that Newton's method finds from `rates`, if it finds one."""

    def gain(inputs: Array) -> Array:
        return np.array([network.intensity(inputs, order) for order in (0, 1)])

    weights, baseline = dense(network.weights), network.baseline
    try:
        inputs = stationary_inputs(weights, baseline, gain, weights @ rates + baseline)
    except UnstableNetworkError:
        return None
    return WorkingPoint(network, inputs)


def is_stable(point: WorkingPoint) -> bool:
    """Whether all small deviations from the point die away."""
    return point.response.stability.exceeds(SMALLEST_MARGIN)
