"""How a simulation fails."""

from lnp_helpers.model.labels import neuron_name
from lnp_helpers.simulation._compiled import BOUND_BROKEN, LoopExit
from lnp_helpers.simulation.plan import Plan


class RunawayError(RuntimeError):
    """The activity exploded: at `time`, the intensity of `neuron` passed the run's `max_rate`.

    Time zero is the end of the warm-up, so an escape during the warm-up has a negative time.
    """

    def __init__(self, message: str, time: float = 0.0, neuron: int = 0) -> None:
        super().__init__(message)
        self.time, self.neuron = time, neuron


def failure(plan: Plan, start: float, time: float, result: LoopExit) -> Exception:
    """The error for a loop that failed at `time`, in the segment from `start`."""
    when = f"at time {time:.6g}" + (" (during a warm-up)" if time < start else "")
    neuron, rate = result.neuron, result.rate
    name = neuron_name(neuron, plan.net.labels)
    if result.status == BOUND_BROKEN:
        return ValueError(
            f"the gain of {name} has a maximum that is missing from the turning_points of its "
            "formula()"
        )
    if rate < 0:
        return ValueError(
            f"the gain of {name} turned negative ({rate:.3g}) {when}, and an intensity "
            "cannot be; use a gain that stays positive, such as RectifiedPower"
        )
    limit = f"max_rate = {plan.max_rate:.6g} spikes per unit of time"
    message = (
        f"the network ran away {when}: the intensity of {name} passed {limit}. Weaken the "
        "excitation. If such rates are intended, simulate(max_rate=...) raises the limit"
    )
    if plan.method == "stepped" and plan.net.dt is None and plan.net.weights.min() < 0:
        message += (
            ". If inhibition should hold the network, the step may be too long; "
            "simulate(method='exact') has none"
        )
    return RunawayError(message, time, neuron)
