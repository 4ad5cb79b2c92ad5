"""The trial-averaged rates under a baseline b(t)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network, require_network
from lnp_helpers.support import Array, require_memory
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.theory.extensions.schedule import Schedule, rising_times
from lnp_helpers.theory.extensions.trajectory import Trajectory
from lnp_helpers.theory.extensions.trial_checks import require_accuracy


def time_course(
    net: Network,
    baseline: Any,
    times: ArrayLike,
    *,
    fluctuations: bool = True,
    dt: float | None = None,
) -> Array:
    """The trial-averaged rates under a baseline b(t), from rest at time 0: shape (len(times), n).

    Parameters
    ----------
    net
        A network of undelayed kernels. `baseline` takes the place of its own.
    baseline
        A function of time that gives one number or one per neuron, as for `simulate`; a constant
        of that form; or an array with a row for each of the `times`, which holds until the next.
    times
        Rising times from 0 on, in the network's unit. The rates are in its inverse.
    fluctuations
        With False the inputs have no variance. That gives the mean field, which is not checked.
    dt
        Hold a function over steps of this length, at its value in the middle, as `simulate` does.
        An array then has a row for each step.

    Raises
    ------
    PredictionError
        If the estimated error of a rate exceeds 10 %, or the network has a second stable state.
    UnstableNetworkError
        If the rates run away.
    """
    require_network("net", net)
    times = rising_times("times", times, 1, net)
    require_memory(f"time_course at {len(times):,} times", 64.0 * net.n * len(times))
    schedule = Schedule(baseline, net, times, times[-1], dt, "times")
    trajectory = Trajectory("time_course", net, schedule, np.zeros((0, net.n)), fluctuations)
    rates, errors = np.empty((2, len(times), net.n))
    with progress_bar(None, "Time course") as update:
        for row, (time, b) in enumerate(zip(times, schedule.at(times), strict=True)):
            rates[row], errors[row] = trajectory.rates(time, b)
            update(row / len(times))
    require_accuracy("time_course", net, rates, errors, times)
    return rates
