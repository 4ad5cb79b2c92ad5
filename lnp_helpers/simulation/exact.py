"""The continuous-time simulator: candidates at a rate that bounds the intensity, then thinned."""

from collections.abc import Iterator, Sequence

import numpy as np

from lnp_helpers.estimators.estimation import Chunk
from lnp_helpers.simulation._compiled import (
    BATCH,
    BOUND,
    CELLS,
    DONE,
    TERMS,
    Clock,
    ExactNetwork,
    ExactState,
    Spikes,
)
from lnp_helpers.simulation.errors import failure
from lnp_helpers.simulation.flat_network import FlatNetwork, GainTable, aligned
from lnp_helpers.simulation.plan import Plan
from lnp_helpers.support import Array, require_memory
from lnp_helpers.support.compiler import load

MOST_QUEUES = 4
"""Up to so many distinct delays, each has a queue. Otherwise spikes arrive synapse by synapse."""

CACHED_SYNAPSES = 2**17
"""About so many synapses fit into a processor's second-level cache."""

ARRIVALS_PER_NEURON = 16
"""The room for such arrivals. A window that has more is shortened."""


class ExactSimulator:
    """Prepares a plan's network once, and then runs any of its segments."""

    def __init__(self, plan: Plan) -> None:
        self.plan, net, real = plan, plan.net, plan.real
        width = 4 if net.n <= 24 else 32  # the neurons are filled up to whole vectors
        self.size = size = -(-net.n // width) * width
        flat, gains = FlatNetwork(net, size), GainTable(net, size)
        delays, lengths = np.unique(flat.delays), np.diff(flat.synapses)
        self.each_synapse = len(delays) > MOST_QUEUES
        self.stages, bundles = max(map(len, flat.time_constants)), flat.bundles
        if self.each_synapse or not len(delays):
            delays = np.zeros(1)
        else:
            places = np.repeat(np.arange(net.n), np.diff(bundles)) * len(delays)
            places += np.searchsorted(delays, flat.delays)
            bundles = np.searchsorted(places, np.arange(net.n * len(delays) + 1))

        first = slice(None) if self.each_synapse else flat.synapses[:-1]
        rows = flat.rows(flat.weights.astype(real))
        is_large = len(flat.weights) > CACHED_SYNAPSES and not len(rows)
        links, weights = _links(flat, real, compact=is_large)
        by_neuron = np.argsort(flat.posts, kind="stable")
        kernels = np.searchsorted(flat.starts, by_neuron, "right") - 1
        self.arrays = ExactNetwork(
            longest=net.time_scales.shortest / plan.dt,
            varies=plan.stimulus is not None,
            table=_kernel_table(flat.time_constants, net.time_scales.shortest, plan.dt),
            starts=flat.starts.astype(np.uint64),
            posts=flat.posts,
            traces_of=np.c_[by_neuron, kernels][: 0 if flat.few else None].astype(np.uint32),
            first_trace=np.searchsorted(flat.posts[by_neuron], np.arange(net.n + 1)).astype("u8"),
            queue_delays=delays / plan.dt,
            bundles=bundles.astype(np.uint64),
            synapses=flat.synapses.astype(np.uint64),
            rows=rows,
            inhibits=rows.max(axis=1) <= 0,
            most_synapses=int(np.diff(flat.synapses[flat.bundles]).max()),
            links=links,
            weights=weights,
            kernels=flat.kernels[first].astype(np.uint32),
            delays=np.repeat(flat.delays / plan.dt, lengths if self.each_synapse else 0),
            parameters=gains.parameters.astype(real),
            turning_points=gains.turning_points.astype(real),
        )
        self.loop = load(
            "simulation/_compiled/exact",
            SOURCES=gains.sources,
            RISING=gains.rising,
            SIGNED=gains.signed,
            TURNS=len(gains.turning_points),
            STAGES=self.stages,
            EACH_SYNAPSE=self.each_synapse,
            QUEUES=len(delays),
            KERNELS=len(flat.time_constants) if flat.few else 0,
            ROWS=len(rows) > 0,
            CODED=len(weights) > 0,
            PER_LINE=64 // links.itemsize if is_large and not self.each_synapse else 0,
            PRECISION=plan.precision,
        )

    def _at_rest(self, capacity: int) -> ExactState:
        arrays, size, real = self.arrays, self.size, self.plan.real
        stages, layers = self.stages, 3 * size + 1
        listed = 2 * arrays.most_synapses + 256 + ARRIVALS_PER_NEURON * size * self.each_synapse
        return ExactState(
            times=np.array([0, 0, arrays.longest / 4]),
            neurons=aligned(np.zeros((BOUND + 1, size), real)),
            traces=aligned(np.zeros((stages, len(arrays.posts)), real)),
            factors=aligned(np.zeros((stages + 2, stages), real)),
            sums=aligned(np.zeros(layers)),
            floors=np.zeros(layers),
            owners=np.arange(layers, dtype=np.uint32),
            candidates=aligned(np.zeros((2, BATCH))),
            found=aligned(np.zeros(BATCH, np.uint64)),
            heads=aligned(np.zeros(len(arrays.queue_delays), np.uint64)),
            cursors=np.empty(capacity, np.uint64),
            arrivals=np.empty((listed, 3), np.uint32),
            arrival_times=np.empty(listed),
            latest=np.zeros(size, np.uint32),
        )

    def spikes(self, start: float, steps: range, rng: np.random.Generator) -> Iterator[Chunk]:
        """Begin at rest, and yield the spikes of the `steps` of the segment from `start`."""
        plan, origin, step = self.plan, self.plan.origin(start), steps.start
        capacity = 2**17 + 16 * self.size
        state = self._at_rest(capacity)
        spikes = Spikes(np.empty(capacity), np.empty(capacity, np.uint32), 0)
        for stop, baseline in plan.baselines(origin, steps):
            while step < stop:
                clock = Clock(step, stop, origin, plan.dt, plan.max_rate)
                result = self.loop.advance(self.arrays, state, spikes, baseline, clock, rng)
                step, new = result.step, slice(spikes.filled, result.filled)
                now = origin + (step + float(state.times[0])) * plan.dt
                yield Chunk(spikes.times[new], spikes.senders[new], now)
                if result.status != DONE:  # never reached if the segment has ended before `now`
                    raise failure(plan, start, now, result)
                state, spikes = _without_arrived(state, spikes._replace(filled=result.filled))


def _links(flat: FlatNetwork, real: type[np.floating], compact: bool) -> tuple[Array, Array]:
    """A record for each synapse, and the table of distinct weights if the records refer to one."""
    weights, targets, table = flat.weights.astype(real), flat.targets, np.zeros(0, real)
    if compact:
        targets = targets.astype(np.min_scalar_type(len(flat.posts)))
        if len(distinct := np.unique(weights)) <= 256:
            table, weights = distinct, np.searchsorted(distinct, weights).astype(np.uint8)
    links = np.empty(len(weights), [("weight", weights.dtype), ("target", targets.dtype)])
    links["weight"], links["target"] = weights, targets
    return links, table


def _without_arrived(state: ExactState, spikes: Spikes) -> tuple[ExactState, Spikes]:
    """Keep only the spikes that are on their way, in buffers that they fill at most half."""
    oldest = int(state.heads.min())
    buffers, kept = [spikes.times, spikes.senders, state.cursors], spikes.filled - oldest
    for buffer in buffers:
        buffer[:kept] = buffer[oldest : spikes.filled]
    if 2 * kept > len(spikes.times):
        require_memory("The spikes within their delay", 2.0 * sum(b.nbytes for b in buffers))
        buffers = [np.tile(buffer, 2) for buffer in buffers]
    state.heads[:] -= np.uint64(oldest)
    return state._replace(cursors=buffers[2]), Spikes(buffers[0], buffers[1], kept)


def _kernel_table(kernels: Sequence[Sequence[float]], longest: float, dt: float) -> Array:
    """A record for each kernel and cell, for windows up to `longest` and steps of `dt`.

    A kernel is x' = A x. A spike adds its weight times B to x, and the last stage is the output.
    """
    stages = max(map(len, kernels))
    what = f"The tables of {len(kernels):,} kernels"
    require_memory(what, 24.0 * len(kernels) * CELLS * TERMS * (stages + 1) ** 2)
    # A shorter kernel is filled up with copies of its last stage.
    source = np.array([np.minimum(np.arange(stages), len(taus) - 1) for taus in kernels])
    speeds = np.array([np.pad(1 / np.array(taus), (0, stages - len(taus))) for taus in kernels])
    per_cell = (speeds * (longest / CELLS))[:, None, :, None]

    def derivative(x: Array) -> Array:
        """A x for x[kernel, cell, stage, column], where (A x)ₛ = (xₛ₋₁ − xₛ) / τₛ."""
        return -per_cell * np.diff(x, axis=2, prepend=0)

    def taylor(start: Array, sign: int) -> Array:
        """The terms of exp(sign A t) `start` around each cell's edge, along a last axis."""
        cells = sign * np.arange(CELLS + 1.0)[:, None, None]
        term = total = start * np.ones_like(cells)
        for order in range(1, 26):  # the norm of A t is at most 2
            term = derivative(term) * cells / order
            total = total + term
        terms = [total]
        for order in range(1, TERMS):
            terms.append(sign * derivative(terms[-1]) / order)
        return np.take_along_axis(np.stack(terms, -1), source[:, None, :, None, None], 2)

    identity, entry = np.eye(stages), speeds[:, :1, None]
    forward = taylor(np.tile(identity, (len(kernels), 1, 1, 1)), 1)
    response = forward[:, :, -1, 0] * entry
    # A maximum over the cells' edges is short of that over all times by much less than 1 %.
    peaks = 1.01 * np.maximum.accumulate(response[..., 0], axis=1)
    curvatures = 1.01 * 2 * abs(forward[:, :, -1, :, 2]).max(axis=1) * (CELLS * dt / longest) ** 2
    fields = {
        "forward": forward,  # exp(A t), as [stage, stage, term]
        "backward": taylor(identity[:, :1] * entry[..., None], -1)[:, :, :, 0],  # exp(−A t) B
        "response": response,  # h(t)
        "peak": np.c_[peaks[:, 1:], peaks[:, -1]],  # the most that h reaches until the next edge
        "bend": curvatures[:, None] / 8,  # the most that a unit in each stage adds to |u''| / 8
    }
    table = np.empty(peaks.shape, [(name, float, x.shape[2:]) for name, x in fields.items()])
    for name, values in fields.items():
        table[name] = values
    return table
