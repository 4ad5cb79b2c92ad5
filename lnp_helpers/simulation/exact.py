"""The continuous-time simulator: candidates at a rate that bounds the intensity, then thinned."""

from collections.abc import Iterator

import numpy as np

from lnp_helpers.estimators.estimation import Chunk
from lnp_helpers.model.labels import neuron_name
from lnp_helpers.simulation._compiled import (
    BOUND_BROKEN,
    FAILED,
    FULL,
    Clock,
    ExactNetwork,
    ExactState,
    Spikes,
)
from lnp_helpers.simulation.errors import failure
from lnp_helpers.simulation.flat_network import FlatNetwork, GainTable
from lnp_helpers.simulation.plan import Plan
from lnp_helpers.support import require_memory
from lnp_helpers.support.compiler import load

TERMS = 17
"""Terms of the Taylor series of exp(A t) that reach double precision for t up to τ/2."""


class ExactSimulator:
    """Prepares a plan's network once, and then runs any of its segments."""

    def __init__(self, plan: Plan) -> None:
        self.plan, arrays, gains = plan, FlatNetwork(plan.net, plan.net.n), GainTable(plan.net)
        self.loop = load("simulation/_compiled/exact", SOURCES=gains.sources, SIGNED=gains.signed)
        stages = np.array([len(taus) for taus in arrays.time_constants])
        speeds = np.zeros((len(stages), stages.max()))
        for row, taus in zip(speeds, arrays.time_constants, strict=True):
            row[: len(taus)] = plan.dt / np.array(taus)

        # The terms (A dt)ᵐ / m! of each kernel, where (A x)ₛ = (xₛ₋₁ − xₛ) / τₛ.
        terms = [np.tile(np.eye(stages.max()), (len(stages), 1, 1))]
        for m in range(1, TERMS):
            terms.append(-speeds[:, :, None] * np.diff(terms[-1], axis=1, prepend=0) / m)

        self.arrays = ExactNetwork(
            stages=stages,
            speeds=speeds,
            series=np.stack(terms[::-1], axis=-1),
            starts=arrays.starts,
            posts=arrays.posts,
            bundles=arrays.bundles,
            delays=arrays.delays / plan.dt,
            synapses=arrays.synapses,
            targets=arrays.targets,
            jumps=arrays.weights * (speeds[:, 0] / plan.dt)[arrays.kernels],
            parameters=gains.parameters,
            turning_points=gains.turning_points,
        )
        # One call of the loop lasts milliseconds, so that a run can be stopped.
        self.rounds = 1 + 2**21 // (plan.net.n + len(arrays.posts) + 16 * len(stages))

    def spikes(self, start: float, steps: range, rng: np.random.Generator) -> Iterator[Chunk]:
        """Begin at rest, and yield the spikes of the `steps` of the segment from `start`."""
        plan, n, origin = self.plan, self.plan.net.n, self.plan.origin(start)
        state = ExactState(
            traces=np.zeros((self.arrays.stages.max(), len(self.arrays.posts))),
            inputs=np.zeros((3, n)),
            work=np.zeros((2, n)),
            ceiling=np.zeros(n),
            memory=np.array([0.0, rng.standard_exponential(), 1.0]),
            arrivals=np.zeros((16, 3)),
            waiting=np.zeros(1, np.int64),
        )
        spikes = Spikes(np.zeros(self.rounds), np.zeros(self.rounds, np.uint32), 0)

        for step, stop, rows in plan.step_ranges(origin, steps, self.rounds):
            baseline = np.broadcast_to(rows, (len(rows), n)).copy()
            while step < stop:
                clock = Clock(step, stop, origin, plan.dt, plan.max_rate)
                result = self.loop.advance(self.arrays, state, spikes, baseline, clock, rng)
                step, count = result.step, result.filled
                now = origin + (step + float(state.memory[0])) * plan.dt
                if result.status == FAILED:
                    raise failure(plan, start, now, result.neuron, result.rate)
                if result.status == BOUND_BROKEN:
                    raise ValueError(
                        f"the gain of {neuron_name(result.neuron, plan.net.labels)} has a maximum "
                        "that is missing from the turning_points of its formula()"
                    )
                if result.status == FULL:
                    require_memory("The spikes within their delay", 2.0 * state.arrivals.nbytes)
                    state = state._replace(arrivals=np.tile(state.arrivals, (2, 1)))
                yield Chunk(spikes.times[:count], spikes.senders[:count], now)
