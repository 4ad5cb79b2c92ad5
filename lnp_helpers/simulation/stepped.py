"""The time-stepped simulator: within a step the intensity is constant, and the spikes Poisson."""

import math
from collections.abc import Iterator

import numpy as np

from lnp_helpers.estimators.estimation import Chunk
from lnp_helpers.simulation._compiled import (
    DRIVE,
    FAILED,
    FULL,
    THRESHOLD,
    Clock,
    Spikes,
    SteppedNetwork,
    SteppedState,
)
from lnp_helpers.simulation.errors import failure
from lnp_helpers.simulation.flat_network import FEW_KERNELS, FlatNetwork, GainTable, aligned
from lnp_helpers.simulation.plan import Plan
from lnp_helpers.support import Array, core_count, require_memory
from lnp_helpers.support.compiler import load


def decay_factors(time_constants: tuple[float, ...], dt: float) -> list[float]:
    """The factor by which each stage of a kernel decays in a step.

    With exp(−dt/τ), one or two stages in series give h(t) sampled at dt, 2 dt, …, up to a constant.
    Any further stage takes the factor that keeps its mean delay τ.
    """
    first = [math.exp(-dt / tau) for tau in time_constants[:2]]
    return first + [tau / (tau + dt) for tau in time_constants[2:]]


class SteppedSimulator:
    """Prepares a plan's network once, and then runs any of its segments."""

    def __init__(self, plan: Plan) -> None:
        self.plan, net = plan, plan.net
        width = 16 if net.n <= 16 else 64
        self.size = -(-net.n // width) * width
        gains = GainTable(net, self.size)
        self.parameters = aligned(gains.parameters.astype(plan.real))
        self.arrays = self._pathways() if net.filters is None else self._filters(net.filters)
        what = f"The input on its way over {self.ring_shape[0]:,} steps of delay"
        require_memory(what, 8.0 * math.prod(self.ring_shape) * min(plan.segments, core_count()))
        # One call of the loop lasts milliseconds, so that a run can be stopped.
        self.capacity = int(np.clip(2e8 * net.n / (self.arrays.weights.size + 1), 2**10, 2**19))
        kernels, stages = self.arrays.decay.shape
        self.loop = load(
            "simulation/_compiled/stepped",
            SOURCES=gains.sources,
            SIGNED=gains.signed,
            KERNELS=kernels if kernels <= FEW_KERNELS else 0,
            STAGES=stages,
            ROWS=len(self.arrays.targets) == 0,
            DELAYED=self.ring_shape[0] > 1,
            PRECISION=plan.precision,
        )

    def _pathways(self) -> SteppedNetwork:
        """The loop's arrays. Also sets `ring_shape`."""
        net, dt, real = self.plan.net, self.plan.dt, self.plan.real
        flat = FlatNetwork(net, self.size)
        decay = np.zeros((len(flat.time_constants), max(2, *map(len, flat.time_constants))), real)
        for row, time_constants in zip(decay, flat.time_constants, strict=True):
            row[: len(time_constants)] = decay_factors(time_constants, dt)
        # Unit area, for the decay factors as they are after rounding.
        height = np.prod(1 - decay.astype(float), axis=1) / dt
        weights = (flat.weights * height[flat.kernels]).astype(real)
        rows = flat.rows(weights)
        places = flat.kernels[flat.synapses[:-1]] * self.size if len(rows) else flat.synapses
        slots = math.floor(net.longest_delay / dt) + 2 if net.longest_delay else 1
        self.ring_shape = slots, len(flat.posts)
        return SteppedNetwork(
            decay=decay,
            starts=flat.starts.astype(np.uint64),
            posts=flat.posts,
            bundles=flat.bundles.astype(np.uint64),
            delays=flat.delays / dt,
            places=places.astype(np.uint64),
            targets=flat.targets[:0] if len(rows) else flat.targets,
            weights=rows if len(rows) else weights[None],
            parameters=self.parameters,
        )

    def _filters(self, filters: Array) -> SteppedNetwork:
        """As `_pathways`. A sender's filters are one long row, for a kernel with no memory."""
        n, _, lags = filters.shape
        self.ring_shape = lags + 1, -(-n // 8) * 8
        shape = n, lags, self.ring_shape[1]
        require_memory("The simulator's copy of the filters", 16.0 * math.prod(shape))
        rows = np.zeros(shape, self.plan.real)
        rows[:, :, :n] = filters.transpose(1, 2, 0)
        return SteppedNetwork(
            decay=np.zeros((1, 2), self.plan.real),
            starts=np.array([0, self.size], np.uint64),
            posts=np.arange(self.size, dtype=np.uint32),
            bundles=np.arange(n + 1, dtype=np.uint64),
            delays=np.zeros(n),
            places=np.zeros(n, np.uint64),
            targets=np.zeros(0, np.uint32),
            weights=aligned(rows.reshape(n, -1)),
            parameters=self.parameters,
        )

    def spikes(self, start: float, steps: range, rng: np.random.Generator) -> Iterator[Chunk]:
        """Begin at rest, and yield the spikes of the `steps` of the segment from `start`."""
        plan, origin, step = self.plan, self.plan.origin(start), steps.start
        flags = aligned(np.zeros(self.size, np.uint8))
        state = SteppedState(
            neurons=aligned(np.zeros((DRIVE + 1, self.size), plan.real)),
            traces=aligned(
                np.zeros((self.arrays.decay.shape[1], len(self.arrays.posts)), plan.real)
            ),
            ring=aligned(np.zeros(self.ring_shape, plan.real)),
            flags=flags,
            words=flags.view("<u8"),
            fired=aligned(np.zeros((2, self.size), np.uint32)),
            paused=np.zeros(1, bool),
        )
        state.neurons[THRESHOLD] = np.inf
        state.neurons[THRESHOLD, : plan.net.n] = rng.standard_exponential(plan.net.n) / plan.dt
        spikes = Spikes(np.empty(self.capacity), np.empty(self.capacity, np.uint32), 0)

        for stop, baseline in plan.baselines(origin, steps):
            while step < stop:
                clock = Clock(step, stop, origin, plan.dt, plan.max_rate)
                result = self.loop.advance(self.arrays, state, spikes, baseline, clock, rng)
                step, count, now = result.step, result.filled, origin + result.step * plan.dt
                if result.status == FULL:
                    spikes = Spikes(np.tile(spikes.times, 2), np.tile(spikes.senders, 2), count)
                    continue
                yield Chunk(spikes.times[:count], spikes.senders[:count], now)
                if result.status == FAILED:  # never reached if the segment has ended before `now`
                    raise failure(plan, start, now, result)
                spikes = spikes._replace(filled=0)
