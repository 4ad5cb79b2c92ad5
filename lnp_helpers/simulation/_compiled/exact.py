"""The continuous-time loop: Ogata's thinning, with a bound that holds for every gain and kernel."""

import math
import re
from typing import Any

import numpy as np
from numba import njit
from numba import uint64 as index
from numba.extending import overload

from lnp_helpers.simulation._compiled import BOUND_BROKEN, DONE, FAILED, FULL, LoopExit

OPTIONS: Any = {"forceinline": True, "error_model": "numpy"}
inlined = njit(**OPTIONS)

# `compiler.load` sets the network's own values of these.
SOURCES, SIGNED = ["u"], False


def gain(u: Any, p: Any, i: Any) -> Any:
    """φᵢ(u), where neuron i has the formula number `p[0, i]` of SOURCES, and its parameters below.

    This runs when a caller is compiled, and returns the function that Numba calls in its place.
    """
    *others, last = (re.sub(r"\bp(\d+)\b", r"p[\1 + 1, i]", text) for text in SOURCES)
    choices = "".join(f"({text}) if p[0, i] == {k} else " for k, text in enumerate(others))
    names = {name: getattr(math, name) for name in ("exp", "log", "log1p", "sqrt")}
    return eval(f"lambda u, p, i: {choices}({last})", names | {"__name__": __name__})


overload(gain, jit_options=OPTIONS, strict=False)(gain)


@inlined
def evolve(state: Any, starts: Any, stages: Any, series: Any, fraction: float) -> None:
    """Multiply each trace by exp(A t), with t a `fraction` of a step; `series` holds its terms."""
    for kernel in range(len(stages)):
        first, last = index(starts[kernel]), index(starts[kernel + 1])
        for row in range(stages[kernel] - 1, -1, -1):
            for column in range(row, -1, -1):
                factor = 0.0
                for term in range(series.shape[3]):
                    factor = factor * fraction + series[kernel, row, column, index(term)]
                if column == row:
                    for k in range(first, last):
                        state[index(row), k] *= factor
                else:
                    for k in range(first, last):
                        state[index(row), k] += factor * state[index(column), k]


@inlined
def enclose(
    inputs: Any, work: Any, state: Any, starts: Any, posts: Any, stages: Any, speeds: Any, t: float
) -> None:
    """Add to the rows of `inputs` the traces now, and their least and most for `t` steps to come.

    A low-pass stage moves towards its input, by at most the fraction t/τ of the distance.
    So a range for one stage gives a range for the next.
    """
    for kernel in range(len(stages)):
        first, count = index(starts[kernel]), index(starts[kernel + 1] - starts[kernel])
        for k in range(count):
            work[0, k] = work[1, k] = 0.0
        for stage in range(stages[kernel]):
            reach = t * speeds[kernel, stage]
            for k in range(count):
                x = state[index(stage), first + k]
                down, up = work[0, k] - x, work[1, k] - x
                work[0, k] = x + reach * (down if down < 0 else 0.0)
                work[1, k] = x + reach * (up if up > 0 else 0.0)
        output = index(stages[kernel] - 1)
        for k in range(count):
            i = posts[first + k]
            inputs[0, i] += state[output, first + k]
            inputs[1, i] += work[0, k]
            inputs[2, i] += work[1, k]


@inlined
def deliver(arrays: Any, traces: Any, bundle: int) -> None:
    """Let a spike arrive at the synapses of a bundle."""
    for synapse in range(index(arrays.synapses[bundle]), index(arrays.synapses[bundle + 1])):
        traces[0, arrays.targets[synapse]] += arrays.jumps[synapse]


@inlined
def place(heap: Any, count: int, at: int, entry: Any) -> None:
    """Put `entry` into a binary heap of `count` rows, of which row `at` is free."""
    while True:
        other = 2 * at + 1
        if other + 1 < count and heap[other + 1, 0] < heap[other, 0]:
            other += 1
        if at and entry[0] < heap[(at - 1) // 2, 0]:
            other = (at - 1) // 2
        elif other >= count or entry[0] <= heap[other, 0]:
            break
        for column in range(3):
            heap[at, column] = heap[other, column]
        at = other
    heap[at, 0], heap[at, 1], heap[at, 2] = entry


@njit(nogil=True, error_model="numpy")
def advance(arrays: Any, state: Any, spikes: Any, baseline: Any, clock: Any, rng: Any) -> Any:
    """Run the steps of `clock`, for at most as many rounds as the buffers hold spikes.

    Time counts in steps, which only pace the bounds and b(t). A round ends at a candidate, at the
    arrival of a delayed spike, or with its bound. `FULL` asks for a larger heap of arrivals.
    """
    stages, speeds, starts, posts = arrays.stages, arrays.speeds, arrays.starts, arrays.posts
    p, turns, delays = arrays.parameters, arrays.turning_points, arrays.delays
    traces, inputs, ceiling, arrivals = state.traces, state.inputs, state.ceiling, state.arrivals
    step, stop, dt = clock.step, clock.stop, clock.dt
    memory, waiting = state.memory, state.waiting
    now, wait, horizon = memory[0], memory[1], memory[2]
    n, count = index(len(ceiling)), 0
    bundle: Any
    entry: Any

    for _ in range(len(spikes.times)):
        while waiting[0] and arrivals[0, 0] - step <= now:
            arrival, bundle, end = arrivals[0, 0], np.int64(arrivals[0, 1]), arrivals[0, 2]
            deliver(arrays, traces, bundle)
            if bundle + 1 < end:  # the spike then waits for its sender's next bundle
                entry = arrival + (delays[bundle + 1] - delays[bundle]), bundle + 1.0, end
            else:
                waiting[0] -= 1
                entry = arrivals[waiting[0], 0], arrivals[waiting[0], 1], arrivals[waiting[0], 2]
            place(arrivals, waiting[0], 0, entry)
        if step == stop or waiting[0] == len(arrivals):
            break
        until = min(arrivals[0, 0] - step, 1.0) if waiting[0] else 1.0
        span = min(until - now, horizon)
        row = index(max(len(baseline) - (stop - step), 0))
        for i in range(n):
            inputs[0, i] = inputs[1, i] = inputs[2, i] = baseline[row, i]
        enclose(inputs, state.work, traces, starts, posts, stages, speeds, span)

        # φ is largest and least at an end of the input's range, or at a turning point within it.
        total, dips = 0.0, False
        for i in range(n):
            low, high = inputs[1, i], inputs[2, i]
            rate = gain(inputs[0, i], p, i)
            if not 0 <= rate <= clock.max_rate:
                memory[0] = now
                return LoopExit(FAILED, step, count, np.int64(i), rate)
            a, b = gain(low, p, i), gain(high, p, i)
            least, most = min(a, b), max(a, b)
            for turn in range(len(turns)):
                if low < turns[turn, i] < high:
                    a = gain(turns[turn, i], p, i)
                    least, most = min(least, a), max(most, a)
            dips |= SIGNED and least < 0
            ceiling[i] = most * (1 + 1e-9) * dt
            total += ceiling[i]
        if span > 1e-9 and not total * span < 64:  # too loose a bound: look less far ahead
            horizon = span / 4
            continue
        horizon = 4 / total
        if dips:  # look again soon, to catch the gain if it does turn negative
            span = min(span, 1 / 64)

        is_candidate = wait < total * span
        if is_candidate:
            span, wait = wait / total, rng.standard_exponential()
        else:
            wait -= total * span
        evolve(traces, starts, stages, arrays.series, span)

        if is_candidate:
            level, j = rng.random() * total, index(0)
            while j + index(1) < n and level >= ceiling[j]:
                level -= ceiling[j]
                j += index(1)
            u = baseline[row, j]
            for kernel in range(len(stages)):
                first, last = starts[kernel], starts[kernel + 1]
                k = first + np.int64(j)
                if last - first < np.int64(n):
                    k = first + np.searchsorted(posts[first:last], j)
                if k < last and posts[k] == j:
                    u += traces[stages[kernel] - 1, k]
            rate = gain(u, p, j)
            if rate * dt > ceiling[j] + 1e-12:
                return LoopExit(BOUND_BROKEN, step, count, np.int64(j), rate)
            if level < rate * dt:
                time = step + (now + span)
                spikes.times[count], spikes.senders[count] = clock.origin + time * dt, j
                count += 1
                last = arrays.bundles[j + index(1)]
                for bundle in range(arrays.bundles[j], last):
                    if delays[bundle] > 0:
                        waiting[0] += 1
                        entry = time + delays[bundle], float(bundle), float(last)
                        place(arrivals, waiting[0], waiting[0] - 1, entry)
                        break
                    deliver(arrays, traces, bundle)
        now = until if span >= until - now else now + span
        if now >= 1:
            step, now = step + 1, 0.0
    memory[0], memory[1], memory[2] = now, wait, horizon
    return LoopExit(FULL if waiting[0] == len(arrivals) else DONE, step, count, 0, 0.0)
