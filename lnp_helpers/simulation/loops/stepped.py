"""The time-stepped loop. Nothing here reorders or fuses arithmetic, so vector width changes no bit.

Indices are unsigned, which spares Numba's test for negative ones and lets LLVM vectorise.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba import uint64 as index
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

inlined = njit(forceinline=True, error_model="numpy")

DONE, FULL, FAILED = range(3)
WORD = 64  # neurons per bit mask; the arrays are padded to a multiple of it
FOLD = 128  # steps between two calls of `fold`

real: Any = np.float32
SIGNED = False


@inlined
def gain(u: float, p: Any, i: Any) -> float:
    """φᵢ(u). The network's own gain, `real` and `SIGNED` replace these when the file is loaded."""
    return u


@intrinsic
def crossed(_: Any, hazard: Any, threshold: Any, first: Any) -> Any:
    """A word whose bit k tells if `hazard` has passed `threshold` (or is NaN) at `first + k`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(hazard.dtype), WORD)

        def read(array: Any) -> Any:
            data = context.make_array(hazard)(context, builder, array).data
            address = builder.bitcast(builder.gep(data, [arguments[2]]), vector.as_pointer())
            return builder.load(address, align=4, typ=vector)

        passed = builder.fcmp_unordered(">", read(arguments[0]), read(arguments[1]))
        return builder.bitcast(passed, ir.IntType(WORD))

    return types.uint64(hazard, threshold, first), generate


@inlined
def fold(hazard: Any, threshold: Any, state: Any) -> None:
    """Subtract the summed hazard, before small terms get lost in it, and clear denormal traces."""
    for i in range(index(len(hazard))):
        threshold[i] -= hazard[i]
        hazard[i] = 0
    for i in range(index(len(state))):
        state[i] = state[i] if abs(state[i]) > real(1e-30) else real(0)


@inlined
def filter_traces(drive: Any, n: Any, state: Any, decay: Any, starts: Any, posts: Any) -> None:
    """Advance the traces of any number of kernels and stages, and add their outputs to `drive`."""
    size = index(len(posts))
    for kernel in range(len(decay)):
        first, count = index(starts[kernel]), index(starts[kernel + 1] - starts[kernel])
        at = first
        for stage in range(1, decay.shape[1]):
            q, before, at = decay[kernel, stage], at, at + size
            for k in range(count):
                state[at + k] = q * state[at + k] + state[before + k]
        if count == n:
            for k in range(count):
                drive[k] += state[at + k]
        else:
            for k in range(count):
                drive[posts[first + k]] += state[at + k]
        q = decay[kernel, 0]
        for k in range(count):
            state[first + k] *= q


@njit(nogil=True, cache=True, error_model="numpy")
def advance(
    circuit: Any, neurons: Any, spikes: Any, baseline: Any, clock: Any, resume: bool
) -> tuple[int, int, int, int, float]:
    """Run from `step` towards `stop`, and append the spikes to `times` and `senders`.

    Spike k draws its neuron's next threshold from `draws[k]`. The loop returns early when the
    buffers are half full, and in mid-step (`FULL`, to be resumed) if they overflow.
    Returns the status, the next step, the spike count, and the neuron and rate of a failure.
    """
    n, fused, decay, starts, posts, pointers, targets, weights, rows, p = circuit
    state, first_stage, second_stage, hazard, threshold, drive, fired = neurons
    times, senders, draws, count = spikes
    step, stop, origin, dt, max_rate = clock
    size, one, per_step = index(len(hazard)), index(1), 1 / dt
    q1, q2 = decay[0, 0], decay[0, -1]

    while step < stop and (resume or 2 * count < len(times)):
        if not resume:
            if step % FOLD == 0:
                fold(hazard, threshold, state)
            if len(baseline) > 1 or not fused:
                row = index(max(len(baseline) - (stop - step), 0))
                for i in range(size):
                    drive[i] = baseline[row, i]
            if not fused:
                filter_traces(drive, index(n), state, decay, starts, posts)
            for i in range(size):
                x = first_stage[i]
                y = q2 * second_stage[i] + x
                first_stage[i], second_stage[i] = q1 * x, y
                rate = gain(drive[i] + y, p, i)
                hazard[i] += real(np.nan) if SIGNED and rate < 0 else rate
        resume = False

        active = index(0)
        for word in range(size // index(WORD)):
            first = word * index(WORD)
            mask = crossed(hazard, threshold, first)
            while mask:
                fired[active] = first + trailing_zeros(mask)
                active += one
                mask &= mask - one

        end = origin + (step + 1) * dt
        for k in range(active):
            j = index(fired[k])
            if j >= index(n):  # padding, whose gain means nothing
                hazard[j] = 0
                continue
            rate = np.float64(gain(drive[j] + second_stage[j], p, j))
            if not 0 <= rate <= max_rate:
                return FAILED, step, count, np.int64(j), rate
            excess = np.float64(hazard[j]) - np.float64(threshold[j])
            while excess > 0 and count < len(times):
                times[index(count)] = end - dt * min(excess / rate, 0.999999)
                senders[index(count)] = j
                excess -= draws[index(count)] * per_step
                count += 1
                if len(rows):
                    for i in range(size):
                        first_stage[i] += rows[j, i]
                else:
                    for synapse in range(pointers[j], pointers[j + one]):
                        state[targets[synapse]] += weights[synapse]
            hazard[j], threshold[j] = 0, -excess
            if excess > 0:
                return FULL, step, count, 0, 0.0
        step += 1
    return DONE, step, count, 0, 0.0
