"""How a simulation fails."""

from lnp_helpers.model.labels import neuron_name
from lnp_helpers.simulation.plan import Plan


class RunawayError(RuntimeError):
    """The activity exploded: at `time`, the intensity of `neuron` passed the run's `max_rate`.

    Time zero is the end of the warm-up, so an escape during the warm-up has a negative time.
    """

    def __init__(self, message: str, time: float = 0.0, neuron: int = 0) -> None:
        super().__init__(message)
        self.time, self.neuron = time, neuron


def failure(plan: Plan, start: float, time: float, neuron: int, rate: float) -> Exception:
    """The error for an intensity that is negative or too high, in the segment from `start`."""
    when = f"at time {time:.6g}" + (" (during a warm-up)" if time < start else "")
    name = neuron_name(neuron, plan.net.labels)
    if rate < 0:
        return ValueError(
            f"the gain of {name} turned negative ({rate:.3g}) {when}, and an intensity "
            "cannot be; use a gain that stays positive, such as RectifiedPower"
        )
    limit = f"max_rate = {plan.max_rate:.6g} spikes per unit of time"
    message = (
        f"the network ran away {when}: the intensity of {name} passed {limit}. Weaken the "
        "excitation, or raise max_rate if such rates are intended"
    )
    if plan.method == "stepped" and plan.net.dt is None and plan.net.weights.min() < 0:
        message += ". If inhibition should hold it, the step may be too long: try method='exact'"
    return RunawayError(message, time, neuron)
