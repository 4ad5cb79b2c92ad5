"""The time-stepped loop. A neuron fires when its summed intensity passes a random threshold."""

from typing import Any

import numpy as np
from numba import njit
from numba import uint64 as index

from lnp_helpers.simulation._compiled import (
    DONE,
    DRIVE,
    FAILED,
    FULL,
    HAZARD,
    RATE,
    THRESHOLD,
    LoopExit,
)
from lnp_helpers.simulation._compiled.formulas import OPTIONS, compile_gain, inlined

# `compiler.load` sets the network's own values of these.
SOURCES = ["u"]
SIGNED = False  # whether a gain can be negative
KERNELS = 1  # how many `update` advances; none if there are many, and `filter_traces` has to
STAGES = 2  # the most stages of any kernel
ROWS = True  # whether a bundle is a row of weights, or a list of synapses
DELAYED = False  # whether input waits in the ring
PRECISION = "single"

real: Any = np.float32 if PRECISION == "single" else np.float64
gain = compile_gain(SOURCES, PRECISION)
ONE, EIGHT = np.uint64(1), np.uint64(8)

FOLD = 128
"""The steps between two calls of `fold`."""


@inlined
def update(net: Any, state: Any) -> None:
    """Advance all neurons by a step, and flag those that fire or whose intensity is no rate."""
    neurons, traces, size = state.neurons, state.traces, index(len(state.flags))
    for i in range(size):
        u = neurons[DRIVE, i]
        for kernel in range(index(KERNELS)):
            k = kernel * size + i
            x = traces[0, k]
            traces[0, k] = x * net.decay[kernel, 0]
            for stage in range(1, STAGES):
                x += traces[stage, k] * net.decay[kernel, stage]
                traces[stage, k] = x
            u += x
        rate = gain(u, net.parameters, i)
        hazard = neurons[HAZARD, i] + rate
        neurons[RATE, i], neurons[HAZARD, i] = rate, hazard
        state.flags[i] = (not hazard <= neurons[THRESHOLD, i]) | (SIGNED & (rate < 0))


@inlined
def list_fired(words: Any, fired: Any) -> Any:
    """Write the flagged neurons to `fired[1]` and count them, with few branches to mispredict."""
    busy = count = index(0)
    for number in range(index(len(words))):
        fired[0, busy] = number
        busy += index(words[number] != 0)
    for k in range(busy):
        word = words[fired[0, k]]
        while word:
            lowest = word & (~word + ONE)  # 1 in one byte; the product moves its number to the top
            byte = (lowest * index(0x0001020304050607)) >> index(56)
            fired[1, count], count, word = fired[0, k] * EIGHT + byte, count + ONE, word ^ lowest
    return count


@inlined
def deliver(net: Any, receivers: Any, bundle: Any, slot: Any) -> None:
    """Send a spike through a bundle, to act in this row of the `receivers`."""
    if ROWS:  # the row of sampled filters spans many slots, and may wrap around the ring
        at = slot * index(receivers.shape[1]) + net.places[bundle]
        length = index(net.weights.shape[1])
        fits = min(length, index(receivers.size) - at) if DELAYED else length
        for i in range(fits):
            receivers.flat[at + i] += net.weights[bundle, i]
        for i in range(length - fits):
            receivers.flat[i] += net.weights[bundle, fits + i]
    else:
        for synapse in range(net.places[bundle], net.places[bundle + ONE]):
            receivers[slot, net.targets[synapse]] += net.weights[0, synapse]


@inlined
def fold(neurons: Any, traces: Any) -> None:
    """Subtract the summed hazard from the threshold, before small terms get lost in the sum."""
    for i in range(index(neurons.shape[1])):
        neurons[THRESHOLD, i] -= neurons[HAZARD, i]
        neurons[HAZARD, i] = 0
    for k in range(index(traces.size)):  # and drop traces before they turn denormal, which is slow
        traces.flat[k] *= real(abs(traces.flat[k]) >= real(1e-30))


@inlined
def filter_traces(net: Any, neurons: Any, traces: Any) -> None:
    """Advance the traces of any number of kernels, and add their outputs to the drive."""
    for kernel in range(index(len(net.decay))):
        first, stop = net.starts[kernel], net.starts[kernel + ONE]
        for stage in range(1, STAGES):
            q = net.decay[kernel, stage]
            for k in range(first, stop):
                traces[stage, k] = q * traces[stage, k] + traces[stage - 1, k]
        if stop - first == index(neurons.shape[1]):
            for i in range(stop - first):
                neurons[DRIVE, i] += traces[STAGES - 1, first + i]
        else:
            for k in range(first, stop):
                neurons[DRIVE, net.posts[k]] += traces[STAGES - 1, k]
        q = net.decay[kernel, 0]
        for k in range(first, stop):
            traces[0, k] *= q


@njit(nogil=True, **OPTIONS)
def advance(net: Any, state: Any, spikes: Any, baseline: Any, clock: Any, rng: Any) -> Any:
    """Run steps towards `clock.stop`, for some milliseconds or until the buffers are half full.

    `baseline` has one row, or one for each step before `clock.stop`. If the buffers fill up in
    mid-step, the next call resumes it. A delayed spike acts like one fired on its arrival.
    """
    neurons, traces, ring = state.neurons, state.traces, state.ring
    step, dt, count, capacity = clock.step, clock.dt, spikes.filled, len(spikes.times)
    n, slots, per_step = index(len(net.bundles) - 1), index(len(ring)), 1 / dt
    slot, resume = index(step % len(ring)), state.paused[0]
    stop = min(clock.stop, step + 1 + 2**25 // (neurons.size + traces.size))

    while step < stop and (resume or 2 * count < capacity):
        if not resume:
            if step % FOLD == 0:
                fold(neurons, traces)
            if DELAYED:
                for k in range(index(ring.shape[1])):
                    traces[0, k] += ring[slot, k]
                    ring[slot, k] = 0
            if KERNELS == 0 or len(baseline) > 1 or step == clock.step:
                row = index(max(len(baseline) - (clock.stop - step), 0))
                for i in range(n):
                    neurons[DRIVE, i] = baseline[row, index(0) if baseline.shape[1] == 1 else i]
            if KERNELS == 0:
                filter_traces(net, neurons, traces)
            update(net, state)
        resume, end = False, clock.origin + (step + 1) * dt
        if DELAYED:
            slot = slot + ONE if slot + ONE < slots else index(0)

        for k in range(list_fired(state.words, state.fired)):
            j = index(state.fired[1, k])
            if j >= n:  # these only fill up the arrays
                break
            excess = np.float64(neurons[HAZARD, j]) - neurons[THRESHOLD, j]
            rate = np.float64(neurons[RATE, j])
            if not 0 <= rate <= clock.max_rate:
                return LoopExit(FAILED, step, count, np.int64(j), rate)
            while excess > 0 and count < capacity:
                early = min(excess / rate, 0.999999)  # before the end of the step
                spikes.times[index(count)], spikes.senders[index(count)] = end - dt * early, j
                count += 1
                for bundle in range(net.bundles[j], net.bundles[j + ONE]):
                    if DELAYED:
                        due = slot + index(np.int64(net.delays[bundle] + (1 - early)))
                        deliver(net, ring, bundle, min(due, due - slots))
                    else:
                        deliver(net, traces, bundle, index(0))
                excess -= rng.standard_exponential() * per_step
            neurons[HAZARD, j], neurons[THRESHOLD, j] = 0, -excess
            if excess > 0:
                state.paused[0] = True
                return LoopExit(FULL, step, count, 0, 0.0)
        step += 1
    state.paused[0] = False
    return LoopExit(DONE, step, count, 0, 0.0)
