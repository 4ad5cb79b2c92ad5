"""The time-stepped loop. It reorders and fuses no arithmetic, so every CPU rounds alike.

Indices are unsigned, which spares Numba's test for negative ones and lets LLVM vectorise.
"""

from typing import Any

import numpy as np
from numba import njit, types
from numba import uint64 as index
from numba.core import cgutils

from lnp_helpers.simulation._compiled import (
    DONE,
    DRIVE,
    FAILED,
    FILTERS,
    FOLD,
    FORMULA,
    FULL,
    HAZARD,
    OPTIONS,
    RATE,
    ROWS,
    SCATTERED,
    THRESHOLD,
    LoopExit,
)
from lnp_helpers.simulation._compiled.lanes import (
    Lanes,
    align_stack,
    count_ones,
    gain,
    intrinsic,
    prefetch,
    trailing_zeros,
)

inlined = njit(forceinline=True, **OPTIONS)

# `compiler.load` sets the network's own values of these.
SOURCES, PARAMETERS, SIGNED = ["u"], 0, False  # the gains
KERNELS, STAGES = 1, 2  # what `update` advances; no kernels if `filter_traces` has to
DELIVERY, DELAYED, PACK = ROWS, False, 4  # a word holds PACK targets
STIMULUS = False  # whether the baseline changes in time
ONE_BUNDLE = False  # whether each neuron sends exactly one, which spares a loop
WIDTH = 16  # the neurons that `update` advances at once; at most 64


@intrinsic
def update(_: Any, state: Any, at: Any, slot: Any, factors: Any, weights: Any) -> Any:
    """Advance the WIDTH neurons from `at` on by a step, and return the bit mask of those that fire.

    On the way it adds the rows of `weights` that are due in this `slot` of the queue.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        align_stack(builder)
        fields = zip(state.types, cgutils.unpack_tuple(builder, arguments[0], 3), strict=False)
        neurons, traces, queue = (context.make_array(t)(context, builder, x) for t, x in fields)
        rows = context.make_array(weights)(context, builder, arguments[4])
        first, decay = arguments[1], iter(cgutils.unpack_tuple(builder, arguments[3]))
        whole, size = first.type, builder.extract_value(neurons.shape, 1)

        def place(array: Any, row: Any) -> Any:
            offset = builder.mul(size, whole(row) if isinstance(row, int) else row)
            return builder.gep(array.data, [builder.add(offset, first)])

        def load(array: Any, row: Any) -> Lanes:
            return Lanes.load(builder, place(array, row), WIDTH)

        def plus_due(x: Lanes, kernel: int) -> Lanes:
            line = builder.add(builder.mul(arguments[2], whole(KERNELS)), whole(kernel))
            length = builder.extract_value(queue.shape, 1)
            count = builder.gep(queue.data, [builder.mul(line, length)])
            due = builder.gep(count, [whole(1)])
            return x.plus_each(
                builder.load(count), lambda k: load(rows, builder.load(builder.gep(due, [k])))
            )

        outputs = []
        for kernel in range(KERNELS):
            x = load(traces, kernel)
            x = plus_due(x, kernel) if DELIVERY == ROWS else x
            (x * next(decay)).store(place(traces, kernel))
            for row in range(KERNELS + kernel, STAGES * KERNELS, KERNELS):
                x = load(traces, row) * next(decay) + x
                x.store(place(traces, row))
            outputs.append(x)
        u = sum(outputs, load(neurons, DRIVE))
        rate = gain(SOURCES, u, [load(neurons, FORMULA + row) for row in range(1 + PARAMETERS)])
        checked = rate.where(rate, "<", 0, np.nan, rate) if SIGNED else rate
        hazard = load(neurons, HAZARD) + checked
        rate.store(place(neurons, RATE))
        hazard.store(place(neurons, HAZARD))
        return hazard.exceeds(load(neurons, THRESHOLD))

    return types.uint64(state, at, slot, factors, weights), generate


@inlined
def update_all(state: Any, slot: Any, factors: Any, weights: Any) -> Any:
    """The pass: advance all neurons, list those that fire in `fired`, and return their number."""
    count = index(0)
    for first in range(index(0), index(state.neurons.shape[1]), index(WIDTH)):
        mask = update(state, first, slot, factors, weights)
        at, count = count, count + count_ones(mask)
        while True:  # three at a time, even if there are fewer: a branch would cost more
            for _ in range(3):
                state.fired[at] = first + trailing_zeros(mask)
                at, mask = at + index(1), mask & (mask - index(1))
            if not mask:
                break
    return count


@inlined
def bundles_of(wiring: Any, neuron: Any) -> Any:
    """The range of the bundles that the neuron sends."""
    first, stop = neuron, neuron + index(1)
    return range(first, stop) if ONE_BUNDLE else range(wiring.bundles[first], wiring.bundles[stop])


@inlined
def deliver(wiring: Any, bundle: Any, state: Any, slot: Any) -> Any:
    """Send a spike through a bundle, to act in `slot`. Returns whether the queue is half full."""
    if DELIVERY == ROWS:
        line = slot * index(KERNELS) + (wiring.places[bundle] if KERNELS > 1 else index(0))
        count = state.queue[line, 0] + index(1)
        state.queue[line, 0], state.queue[line, count] = count, bundle
        return index(2) * count >= index(state.queue.shape[1])
    receivers = state.ring if DELAYED else state.traces
    at = slot * index(receivers.shape[1]) if DELAYED else index(0)
    if DELIVERY == FILTERS:  # one long row, which may wrap around the ring
        length = index(wiring.weights.shape[1])
        fits = min(length, index(receivers.size) - at)
        for i in range(fits):
            receivers.flat[at + i] += wiring.weights[bundle, i]
        for i in range(length - fits):
            receivers.flat[i] += wiring.weights[bundle, fits + i]
    else:  # loads are what limits this, so one word holds several targets
        bits = index(64 // PACK)
        for word in range(wiring.places[bundle], wiring.places[bundle + index(1)]):
            packed = wiring.targets[word]
            for k in range(index(PACK)):
                target = (packed >> k * bits) & (~index(0) >> (index(64) - bits))
                receivers.flat[at + target] += wiring.weights.flat[word * index(PACK) + k]
    return False


@inlined
def flushed(x: Any) -> Any:
    """Zero in place of a trace that is about to become a denormal number, which is slow."""
    return x * np.float32(abs(x) >= np.float32(1e-30))  # a masked store would be slow too


@njit(**OPTIONS)
def fold(neurons: Any, traces: Any) -> None:
    """Subtract the summed hazard from the threshold, before small terms get lost in the sum."""
    for i in range(index(neurons.shape[1])):
        neurons[THRESHOLD, i] -= neurons[HAZARD, i]
        neurons[HAZARD, i] = 0
    for k in range(index(traces.size)):
        traces.flat[k] = flushed(traces.flat[k])


@njit(**OPTIONS)
def note_inputs(neurons: Any, traces: Any, out: Any) -> None:
    """Write each neuron's input in the last step to `out`."""
    for i in range(index(len(out))):
        out[i] = neurons[DRIVE, i]
        for kernel in range(index(KERNELS)):
            out[i] += traces[STAGES - 1, kernel * index(neurons.shape[1]) + i]


@inlined
def filter_traces(neurons: Any, n: Any, traces: Any, kernels: Any) -> None:
    """Advance the traces of any number of kernels, and add their outputs to the drive."""
    decay, starts, last = kernels.decay, kernels.starts, index(len(traces) - 1)
    for kernel in range(len(decay)):
        first, count = index(starts[kernel]), index(starts[kernel + 1] - starts[kernel])
        for stage in range(last):
            q, following = decay[kernel, stage + index(1)], stage + index(1)
            for k in range(first, first + count):
                traces[following, k] = q * traces[following, k] + traces[stage, k]
        if count == n:
            for k in range(count):
                neurons[DRIVE, k] += traces[last, first + k]
        else:
            for k in range(first, first + count):
                neurons[DRIVE, kernels.posts[k]] += traces[last, k]
        q = decay[kernel, 0]
        for k in range(first, first + count):
            traces[0, k] *= q


@njit(nogil=True, **OPTIONS)
def advance(
    kernels: Any, wiring: Any, state: Any, spikes: Any, baseline: Any, clock: Any, rng: Any
) -> Any:
    """Run the steps of `clock`, and append their spikes. Each draws its neuron's next threshold.

    The loop returns early when the buffers or the queue are half full, and in mid-step (`FULL`, to
    be resumed by the next call) if it must. A delayed spike acts like one fired on its arrival.
    """
    neurons, traces, ring, weights = state.neurons, state.traces, state.ring, wiring.weights
    step, dt, count, capacity = clock.step, clock.dt, spikes.filled, len(spikes.times)
    n, slots, per_step = index(len(wiring.bundles) - 1), index(len(ring)), 1 / dt
    slot, active = index(step % len(ring)) if DELAYED else index(0), state.paused[0]
    resume, state.paused[0] = active > 0, 0

    while step < clock.stop and (resume or 2 * count < capacity):
        if not resume:
            if step % FOLD == 0:
                fold(neurons, traces)
                if step > 0:
                    sample = (step // FOLD - 1) * len(state.inputs) // state.folds
                    note_inputs(neurons, traces, state.inputs[sample])
            if DELAYED and DELIVERY != ROWS:
                for k in range(index(ring.shape[1])):
                    traces[0, k] += ring[slot, k]
                    ring[slot, k] = 0
            if KERNELS == 0 or STIMULUS:
                row = index(max(len(baseline) - (clock.stop - step), 0))
                for i in range(n):
                    neurons[DRIVE, i] = baseline[row, 0 if baseline.shape[1] == 1 else np.int64(i)]
            if KERNELS == 0:
                filter_traces(neurons, n, traces, kernels)
            active = update_all(state, slot, kernels.factors, weights)
            if DELIVERY == ROWS:
                for kernel in range(index(KERNELS)):
                    state.queue[slot * index(KERNELS) + kernel, 0] = 0
        resume, end = False, clock.origin + (step + 1) * dt
        if DELAYED:
            slot = slot + index(1) if slot + index(1) < slots else index(0)

        if DELIVERY == SCATTERED:  # looked up together, their cache misses overlap
            for k in range(active):
                state.words[k] = wiring.places[wiring.bundles[min(index(state.fired[k]), n)]]
        for k in range(active):
            j = index(state.fired[k])
            if j >= n:  # these only fill up the arrays
                break
            if DELIVERY == SCATTERED:
                prefetch(wiring.targets, state.words[k + index(2)])
                prefetch(weights, state.words[k + index(2)] * index(PACK))
            excess = np.float64(neurons[HAZARD, j]) - neurons[THRESHOLD, j]
            rate = np.float64(neurons[RATE, j])
            if not 0 <= rate <= clock.max_rate:
                return LoopExit(FAILED, step, count, np.int64(j), rate)
            while excess > 0 and count < capacity:
                early = min(excess / rate, 0.999999)  # before the end of the step
                spikes.times[index(count)], spikes.senders[index(count)] = end - dt * early, j
                count += 1
                for bundle in bundles_of(wiring, j):
                    due = slot
                    if DELAYED:
                        due += index(np.int64(wiring.delays[bundle] + (1 - early)))
                    if deliver(wiring, bundle, state, min(due, due - slots) if DELAYED else due):
                        capacity = 0
                excess -= rng.standard_exponential() * per_step
            neurons[HAZARD, j], neurons[THRESHOLD, j] = 0, -excess
            if excess > 0:
                state.paused[0] = active
                return LoopExit(FULL, step, count, 0, 0.0)
        step += 1
    return LoopExit(DONE, step, count, 0, 0.0)
