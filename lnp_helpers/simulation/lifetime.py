"""How long a metastable network lasts before its activity explodes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from lnp_helpers.model.network import Network
from lnp_helpers.simulation.driver import plan_for, simulator_for
from lnp_helpers.simulation.errors import RunawayError
from lnp_helpers.support import Array, positive
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.support.table import ShowsAsTable, Table

MAX_RUNAWAYS = 10_000
"""The number of runaways that gives the mean to 1 %. The rest of the budget is not spent."""

PRIOR_LIFETIMES = 10
"""The weight of the prior that lifetimes are exponential, as a number of observations."""


@dataclass(frozen=True, repr=False, eq=False)
class Lifetime(ShowsAsTable):
    """The mean time from rest to a runaway, in the model's time unit.

    Attributes
    ----------
    value
        The simulated time per runaway; infinite if there was none.
    low, high
        A 95 % interval. Without a runaway, `high` is infinite and `low` is the budget / 3.69.
    times
        The time to each runaway, shape (runaways,).
    survived
        How long the last run had lasted, without a runaway, when the budget ran out.
    """

    value: float
    low: float
    high: float
    times: Array
    survived: float

    def summary(self) -> Table:
        """The mean, its interval, and what they rest on."""
        rows = [
            ("mean time to a runaway", self.value),
            ("95 % interval", f"{self.low:.4g} to {self.high:.4g}"),
            ("runaways", len(self.times)),
            ("simulated time", float(self.times.sum() + self.survived)),
        ]
        return Table(["Lifetime", ""], rows)


def lifetime(
    net: Network,
    budget: float,
    seed: int = 0,
    *,
    dt: float | None = None,
    method: str | None = None,
    max_rate: float | None = None,
    progress: bool | None = None,
) -> Lifetime:
    """Estimate the mean time from rest to a runaway, by starting afresh after each runaway.

    Parameters
    ----------
    net
        The network. All times are in its unit.
    budget
        The time to simulate in all, on one core. The run that survives at its end counts too.
        After 10,000 runaways the mean is known to about 1 %, and the rest is not spent.
    seed
        The same seed gives the same result.
    dt, method, max_rate, progress
        As in `simulate`. A runaway is an intensity above `max_rate`; lower that for a network
        which instead sticks at a high rate, as one with a saturating gain does.
    """
    budget = positive("budget", budget)
    plan = plan_for(
        net, budget, dt, warmup=0, seed=seed, method=method, max_rate=max_rate, segments=1
    )
    simulator, rng = simulator_for(plan), plan.generator(0)
    times: list[float] = []
    left = budget
    with progress_bar(progress, "Lifetime") as update:
        while len(times) < MAX_RUNAWAYS:
            try:
                for chunk in simulator.spikes(0.0, range(math.ceil(left / plan.dt) + 1), rng):
                    update(max(1 - (left - chunk.until) / budget, len(times) / MAX_RUNAWAYS))
                break
            except RunawayError as runaway:
                if runaway.time > left:
                    break
                if runaway.time == 0:
                    raise ValueError(
                        f"max_rate = {plan.max_rate:g} is below an intensity at rest"
                    ) from runaway
                times.append(runaway.time)
                left -= runaway.time
                update(max(1 - left / budget, len(times) / MAX_RUNAWAYS))
    return _from_times(np.array(times), left if len(times) < MAX_RUNAWAYS else 0.0)


def _from_times(times: Array, survived: float) -> Lifetime:
    """The interval for the mean of gamma-distributed lifetimes, from k of them in the time T.

    The sum of k lifetimes is at most T, and that of k + 1 is more; each bound makes one of the two
    as unlikely as 2.5 %. For exponential lifetimes, as of a rare escape, this is the exact interval
    of a Poisson count. The squared coefficient of variation is measured, with `PRIOR_LIFETIMES`
    exponential ones added, so that a few which happen to agree do not narrow the interval.
    """
    k, total = len(times), float(times.sum() + survived)
    if k == 0:
        return Lifetime(math.inf, total / -math.log(0.025), math.inf, times, survived)
    mean = total / k
    squares = (((times - mean) ** 2).sum() + survived**2) / mean**2
    shape = (k + PRIOR_LIFETIMES) / (squares + PRIOR_LIFETIMES)
    low, high = total * shape / gammaincinv([(k + 1) * shape, k * shape], [0.975, 0.025])
    return Lifetime(mean, float(low), float(high), times, survived)
