"""The time-stepped simulator: within a step the intensity is constant, and the spikes Poisson."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lnp_helpers.estimators.estimation import Chunk
from lnp_helpers.simulation._compiled import (
    DRIVE,
    FAILED,
    FILTERS,
    FOLD,
    FORMULA,
    FULL,
    ROWS,
    SCATTERED,
    THRESHOLD,
    Clock,
    Kernels,
    Spikes,
    SteppedState,
    SteppedWiring,
)
from lnp_helpers.simulation.errors import failure
from lnp_helpers.simulation.flat_network import FEW_KERNELS, FlatNetwork, GainTable
from lnp_helpers.simulation.plan import Plan
from lnp_helpers.support import Array, core_count, require_memory
from lnp_helpers.support.compiler import load

INPUT_SAMPLES = 2048
"""How often a run notes all inputs, for `step_bias`; less often beyond 32 neurons."""

NO_WORDS = np.zeros(0, np.uint64)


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
        self.plan, net, gains = plan, plan.net, GainTable(plan.net)
        self.inputs: dict[float, Array] = {}  # samples of u, by the start of their segment
        self.real = np.float32 if plan.precision == "single" else np.float64
        width = 16 if net.n <= 16 else 256 // np.dtype(self.real).itemsize
        self.size = -(-net.n // width) * width
        self.at_rest = np.zeros((FORMULA + len(gains.parameters), self.size))
        self.at_rest[FORMULA:, : net.n], self.at_rest[THRESHOLD] = gains.parameters, np.inf
        self.at_rest[DRIVE, : net.n] = net.baseline
        delivery = self._wire_pathways() if net.filters is None else self._wire_filters(net.filters)

        kernels, stages = self.kernels.decay.shape
        slots = self.ring_shape[0]
        # A queue is at most half full before a spike, which adds to it once for each bundle.
        entries = 2 * int(np.diff(self.wiring.bundles).max()) + 30
        self.queue_shape = (slots * kernels if delivery == ROWS else 0, entries)
        size = 8.0 * (math.prod(self.ring_shape) + math.prod(self.queue_shape))
        what = f"The input on its way over {slots:,} steps of delay"
        require_memory(what, size * min(plan.segments, core_count()))
        # One call of the loop lasts milliseconds, so that a run can be stopped.
        self.capacity = int(np.clip(2e8 * net.n / (self.wiring.weights.size + 1), 2**10, 2**19))
        work = self.size + (0 if len(self.kernels.decay) == 1 else len(self.kernels.posts))
        self.max_steps = 1 + (2**24 if plan.baseline is None else 2**19) // work
        self.loop = load(
            "simulation/_compiled/stepped",
            PRECISION=plan.precision,
            SOURCES=gains.sources,
            PARAMETERS=len(gains.parameters) - 1,
            SIGNED=gains.signed,
            KERNELS=kernels if kernels <= FEW_KERNELS else 0,
            STAGES=stages,
            DELIVERY=delivery,
            DELAYED=slots > 1,
            STIMULUS=plan.baseline is not None,
            ONE_BUNDLE=bool((np.diff(self.wiring.bundles) == 1).all()),
            WIDTH=width,
            PACK=self.wiring.weights.shape[1] if delivery == SCATTERED else 1,
        )

    def _wire_pathways(self) -> int:
        """Set `kernels`, `wiring` and `ring_shape`, and return the kind of delivery."""
        net, dt = self.plan.net, self.plan.dt
        self.arrays = arrays = FlatNetwork(net, self.size)
        stages = max(2, *map(len, arrays.time_constants))
        decay = np.zeros((len(arrays.time_constants), stages), self.real)
        for row, time_constants in zip(decay, arrays.time_constants, strict=True):
            row[: len(time_constants)] = decay_factors(time_constants, dt)
        few = len(decay) <= FEW_KERNELS
        factors = tuple(decay.flat) if few else ()
        self.kernels = Kernels(decay, factors, arrays.starts, arrays.posts)
        # Unit area, for the decay factors as they are after rounding.
        height = np.prod(1 - decay.astype(float), axis=1) / dt
        weights = (arrays.weights * height[arrays.kernels]).astype(self.real)

        slots = math.floor(net.longest_delay / dt) + 2 if net.longest_delay else 1
        bundles, delays = arrays.bundles.astype(np.uint64), arrays.delays / dt
        lengths = np.diff(arrays.synapses)
        dense = not any(sparse.issparse(pathway.weights) for pathway in net.pathways)
        if not (dense and few and 10 * len(weights) >= len(lengths) * net.n):
            self.wiring = SteppedWiring(bundles, delays, *_packed(arrays, weights))
            self.ring_shape = (slots, len(arrays.posts) if slots > 1 else 0)
            return SCATTERED
        rows = _aligned_zeros((len(lengths), self.size), self.real)
        rows[np.repeat(np.arange(len(lengths)), lengths), arrays.targets % self.size] = weights
        places = arrays.kernels[arrays.synapses[:-1]].astype(np.uint64)
        self.wiring, self.ring_shape = (
            SteppedWiring(bundles, delays, places, NO_WORDS, rows),
            (slots, 0),
        )
        return ROWS

    def _wire_filters(self, filters: Array) -> int:
        """As `_wire_pathways`: a sender's filters are one long row, for a kernel with no memory."""
        n, _, lags = filters.shape
        self.ring_shape = (lags + 1, -(-n // 8) * 8)
        shape = (n, lags, self.ring_shape[1])
        require_memory("The simulator's copy of the filters", 8.0 * math.prod(shape))
        rows = _aligned_zeros(shape, self.real)
        rows[:, :, :n] = filters.transpose(1, 2, 0)
        decay, posts = np.zeros((1, 2), self.real), np.arange(self.size, dtype=np.uint32)
        self.kernels = Kernels(decay, tuple(decay.flat), np.array([0, self.size]), posts)
        bundles, places = np.arange(n + 1, dtype=np.uint64), np.zeros(n, np.uint64)
        self.wiring = SteppedWiring(bundles, np.zeros(n), places, NO_WORDS, rows.reshape(n, -1))
        return FILTERS

    def sampled_inputs(self) -> Array:
        """Samples of u from all segments, shape (samples, n); the baseline if the run was brief."""
        samples = np.concatenate([samples for _, samples in sorted(self.inputs.items())])
        return samples if len(samples) else self.plan.net.baseline[None]

    def spikes(self, start: float, steps: range, rng: np.random.Generator) -> Iterator[Chunk]:
        """Begin at rest, and yield the spikes of the `steps` of the segment from `start`."""
        plan, n, origin = self.plan, self.plan.net.n, self.plan.origin(start)
        traces = (self.kernels.decay.shape[1], len(self.kernels.posts))
        block = _aligned_zeros((self.at_rest.size + math.prod(traces),), self.real)
        most = min(INPUT_SAMPLES, 32 * INPUT_SAMPLES // n + 16) // plan.segments + 1
        folds = max(0, steps.stop - 1) // FOLD
        self.inputs[start] = np.zeros((min(folds, most), n))
        state = SteppedState(
            neurons=block[: self.at_rest.size].reshape(self.at_rest.shape),
            traces=block[self.at_rest.size :].reshape(traces),
            queue=_aligned_zeros(self.queue_shape, np.uint64),
            ring=_aligned_zeros(self.ring_shape, self.real),
            fired=_aligned_zeros((self.size + 4,), np.uint32),
            words=_aligned_zeros((self.size + 2,), np.uint64),
            paused=np.zeros(1, np.uint64),
            inputs=self.inputs[start],
            folds=folds,
        )
        state.neurons[:] = self.at_rest
        state.neurons[THRESHOLD, :n] = rng.standard_exponential(n) / plan.dt
        spikes = Spikes(np.empty(self.capacity), np.empty(self.capacity, np.uint32), 0)

        for step, stop, baseline in plan.step_ranges(origin, steps, self.max_steps):
            baseline = np.array(baseline, self.real, order="C")
            while step < stop:
                clock = Clock(step, stop, origin, plan.dt, plan.max_rate)
                result = self.loop.advance(
                    self.kernels, self.wiring, state, spikes, baseline, clock, rng
                )
                step, count = result.step, result.filled
                now = origin + step * plan.dt
                if result.status == FAILED:
                    raise failure(plan, start, now, result.neuron, result.rate)
                if 2 * state.queue[:, 0].max(initial=0) >= (entries := state.queue.shape[1]):
                    require_memory("The spikes within their delay", 2.0 * state.queue.nbytes)
                    longer = _aligned_zeros((len(state.queue), 2 * entries), np.uint64)
                    longer[:, :entries] = state.queue
                    state = state._replace(queue=longer)
                if count == len(spikes.times):
                    spikes = Spikes(np.tile(spikes.times, 2), np.tile(spikes.senders, 2), count)
                if result.status == FULL:
                    spikes = spikes._replace(filled=count)
                    continue
                yield Chunk(spikes.times[:count], spikes.senders[:count], now)
                spikes = spikes._replace(filled=0)


def _packed(arrays: FlatNetwork, weights: Array) -> tuple[Array, Array, Array]:
    """Each bundle's first word, the words of targets, and weights with zeros to fill the words."""
    lengths = np.diff(arrays.synapses)
    pack = 4 if len(arrays.posts) <= 2**16 else 2
    if len(weights) < 2 * len(lengths) and arrays.delays.any():  # a delay for each synapse
        pack = 1
    words = np.append(0, np.cumsum(-(-lengths // pack)))
    places = np.arange(len(weights)) + np.repeat((pack * words - arrays.synapses)[:-1], lengths)
    all_targets = np.zeros(pack * words[-1], f"<u{8 // pack}")
    all_weights = np.zeros((words[-1], pack), weights.dtype)
    all_targets[places], all_weights.ravel()[places] = arrays.targets, weights
    return words.astype(np.uint64), all_targets.view("<u8").astype(np.uint64), all_weights


def _aligned_zeros(shape: tuple[int, ...], dtype: type) -> Array:
    """An array that shares no cache line with another thread's data.

    A large one starts on a huge page, which NumPy requests on Linux. That spreads it evenly over
    the second-level cache, where small pages fall at random.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    page = 2**21 if size > 2**16 else 64
    spare = np.empty(size + 2 * page, np.uint8)
    array: Array = spare[-spare.ctypes.data % page :][:size].view(dtype).reshape(shape)
    array[...] = 0
    return array
