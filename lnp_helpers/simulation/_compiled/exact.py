"""The continuous-time loop: Ogata's thinning, under bounds that last for a window of time.

The traces stay in the frame of the window's start, so a spike changes only those of its targets.
Time counts in steps. The lengths of the windows and the margins adapt to the run's own past; they
decide the speed, and have no effect on the distribution of the spikes.
"""

from typing import Any

import numpy as np
from numba import njit
from numba import uint64 as index

from lnp_helpers.simulation._compiled import (
    BATCH,
    BOUND,
    BOUND_BROKEN,
    CELLS,
    DONE,
    FAILED,
    HIGH,
    LOW,
    MARGIN,
    SLACK,
    LoopExit,
)
from lnp_helpers.simulation._compiled.formulas import (
    OPTIONS,
    compile_gain,
    inlined,
    larger,
    smaller,
)

# `compiler.load` sets the network's own values of these.
SOURCES = ["u"]
RISING = True  # whether all gains are known to rise, so that an upper bound on u is enough
SIGNED = False  # whether a gain can be negative
TURNS = 0  # the most turning points of any gain
STAGES = 2  # the most stages of any kernel
EACH_SYNAPSE = False  # whether the delays are too many for a queue each
QUEUES = 1  # the distinct delays, if they are few
KERNELS = 1  # how many, if each has a trace for every neuron; otherwise 0
ROWS = True  # whether a bundle is a row of weights, or a list of synapses
CODED = False  # whether a synapse holds its weight's place in a table, and not the weight
PER_LINE = 0  # the synapses in a cache line, if they are to be read ahead
PRECISION = "double"

real: Any = np.float32 if PRECISION == "single" else np.float64
whole: Any = np.int32 if PRECISION == "single" else np.int64
gain, single_gain = compile_gain(SOURCES, PRECISION), compile_gain(SOURCES, "double", False)
ONE: Any = np.uint64(1)
LAST = STAGES - 1

GROWTH, SHRINKAGE = 0.25, 1 / 64
"""The share by which a margin grows when it runs out, and shrinks at a rejected candidate."""

ROUNDING = 1e-6 if PRECISION == "single" else 1e-11
"""The share of the traces that is added to the range of an input, to cover their rounding."""


@inlined
def locate(net: Any, t: float) -> Any:
    """The edge of a cell that is nearest to the time t, and the distance from it in cells."""
    position = t * (CELLS / net.longest)
    return index(int(position + 0.5)), position - np.floor(position + 0.5)


@inlined
def polynomial(terms: Any, x: float) -> Any:
    """A Taylor polynomial at x, in an order that lets its operations overlap."""
    square = x * x
    return terms[0] + x * terms[1] + square * (terms[2] + x * terms[3] + square * terms[4])


def polynomials_for(count: int) -> Any:
    """A function for `count` polynomials at x. It returns a tuple, which can stay in registers."""
    if count == 0:
        return inlined(lambda terms, x: ())
    earlier = polynomials_for(count - 1)
    return inlined(lambda terms, x: (*earlier(terms, x), real(polynomial(terms[count - 1], x))))


each_stage = polynomials_for(STAGES)


@inlined
def peak(net: Any, kernel: Any, t: float) -> Any:
    """A bound on the kernel between the times 0 and t."""
    return real(net.table[kernel, index(int(t * (CELLS / net.longest)))].peak)


@inlined
def weight_of(net: Any, synapse: Any) -> Any:
    """The weight of a synapse."""
    return net.weights[net.links[synapse].weight] if CODED else net.links[synapse].weight


@inlined
def demand(weight: Any) -> Any:
    """The part of a weight that uses up a margin."""
    return larger(weight, real(0)) if RISING else abs(weight)


@inlined
def enclose_baseline(neurons: Any, baseline: Any, first: Any, stop: Any) -> None:
    """Set each input's range to that of these rows of the baseline."""
    columns = index(baseline.shape[1])
    for i in range(columns):
        neurons[HIGH, i] = baseline[first, i]
        if not RISING:
            neurons[LOW, i] = baseline[first, i]
    for row in range(first + ONE, stop):
        for i in range(columns):
            neurons[HIGH, i] = larger(neurons[HIGH, i], baseline[row, i])
            if not RISING:
                neurons[LOW, i] = smaller(neurons[LOW, i], baseline[row, i])
    if columns == 1:
        high, low = neurons[HIGH, 0], neurons[LOW, 0]
        for i in range(index(neurons.shape[1])):
            neurons[HIGH, i] = high
            if not RISING:
                neurons[LOW, i] = low


@inlined
def advance_trace(neurons: Any, traces: Any, factors: Any, k: Any, i: Any) -> None:
    """Move trace k to the new window, and add its range there to that of neuron i's input.

    Without spikes it stays between its values at the two ends, give or take h² max|u''| / 8.
    """
    start = end = bend = real(0)
    for stage in range(LAST, -1, -1):
        x = factors[stage, 0] * traces[0, k]
        for earlier in range(1, stage + 1):
            x += factors[stage, earlier] * traces[earlier, k]
        x = x if abs(x) > real(1e-30) else real(0)  # denormal numbers are slow
        traces[stage, k], start = x, x if stage == LAST else start
        end += factors[STAGES, stage] * x
        bend += factors[STAGES + 1, stage] * abs(x)
    neurons[HIGH, i] += larger(start, end) + bend
    if not RISING:
        neurons[LOW, i] += smaller(start, end) - bend


@inlined
def advance_traces(net: Any, state: Any, elapsed: float, length: float) -> None:
    """Move all traces on by the time `elapsed`, to a window of this `length`."""
    neurons, traces, factors = state.neurons, state.traces, state.factors
    (cell, x), (end_cell, end_x) = locate(net, elapsed), locate(net, length)
    for kernel in range(index(len(net.table))):
        start, end = net.table[kernel, cell], net.table[kernel, end_cell]
        for stage in range(STAGES):
            for earlier in range(stage + 1):
                factors[stage, earlier] = polynomial(start.forward[stage, earlier], x)
            factors[STAGES, stage] = polynomial(end.forward[LAST, stage], end_x)
            factors[STAGES + 1, stage] = end.bend[stage] * length * length + ROUNDING
        first, count = net.starts[kernel], net.starts[kernel + ONE] - net.starts[kernel]
        if count == index(neurons.shape[1]):
            for i in range(count):
                advance_trace(neurons, traces, factors, first + i, i)
        else:
            for k in range(first, first + count):
                advance_trace(neurons, traces, factors, k, net.posts[k])


@inlined
def widen(net: Any, neurons: Any, i: Any) -> Any:
    """Widen an input's range by what spikes have used and by its margin, and return φ's bound.

    φ is largest at an end of the range, or at a turning point within it.
    """
    more = neurons[MARGIN, i] - neurons[SLACK, i]
    high = neurons[HIGH, i] + more
    neurons[HIGH, i], neurons[SLACK, i] = high, neurons[MARGIN, i]
    most = gain(high, net.parameters, i)
    if not RISING:
        low = neurons[LOW, i] - more
        neurons[LOW, i] = low
        most = larger(gain(low, net.parameters, i), larger(most, real(0)))
        for turn in range(TURNS):
            u = smaller(larger(net.turning_points[turn, i], low), high)
            most = larger(gain(u, net.parameters, i), most)
    return smaller(most, real(1e30))  # also if it has overflowed


@inlined
def may_be_negative(net: Any, neurons: Any, n: Any) -> Any:
    """Whether a gain is negative at an end of its input's range."""
    dips = False
    for i in range(n):
        dips |= gain(neurons[LOW, i], net.parameters, i) < 0
        dips |= gain(neurons[HIGH, i], net.parameters, i) < 0
    return dips


@inlined
def bound_all(net: Any, neurons: Any, sums: Any, n: Any, limit: Any) -> Any:
    """Bound all intensities and sum the bounds. Returns whether any is beyond the `limit`."""
    size, beyond = index(neurons.shape[1]), False
    for i in range(size):
        most = widen(net, neurons, i)
        most = most if i < n else real(0)
        neurons[BOUND, i] = most
        beyond |= most > limit
    total = 0.0
    for i in range(index(0), size, index(4)):  # only one addition in four waits for the last
        part = 0.0
        for k in range(index(4)):
            part = part + neurons[BOUND, i + k] if k else np.float64(neurons[BOUND, i])
            sums[i + k + ONE] = total + part
        total += part
    return beyond


@inlined
def raise_bound(net: Any, state: Any, i: Any, layers: Any) -> Any:
    """Renew a margin that has run out, add the rise of the bound as a layer, and count them."""
    neurons = state.neurons
    neurons[MARGIN, i] += real(GROWTH) * (neurons[MARGIN, i] - neurons[SLACK, i])
    old, new = neurons[BOUND, i], widen(net, neurons, i)
    if new <= old:
        return layers
    state.owners[layers], state.floors[layers], neurons[BOUND, i] = i, old, new
    state.sums[layers + ONE] = state.sums[layers] + (np.float64(new) - old)
    return layers + ONE


@inlined
def draw(state: Any, layers: Any, s: float, length: float, most: Any, dt: float, rng: Any) -> Any:
    """Draw candidates after the time s, and count them. Their binary searches overlap."""
    candidates, found, sums = state.candidates, state.found, state.sums
    total, count = sums[layers], index(0)
    gap = 1 / (total * dt)
    while count < most:
        s += rng.standard_exponential() * gap
        candidates[0, count] = s
        if not s < length:
            break
        candidates[1, count], found[count], count = rng.random() * total, 0, count + ONE
    while layers > 1:
        half = layers >> ONE
        for c in range(count):
            below = found[c]
            found[c] = below + half if sums[below + half] <= candidates[1, c] else below
        layers -= half
    return count + index(count < most)


@inlined
def fetch_synapses(net: Any, state: Any, count: Any) -> None:
    """Read the first synapses of the candidates, so that their cache misses overlap."""
    queues, last, total = index(QUEUES), index(len(net.first_trace) - 2), 0.0
    for c in range(count):
        place = min(state.found[c], last) * queues
        first, stop = net.synapses[net.bundles[place]], net.synapses[net.bundles[place + queues]]
        for ahead in range(0, 128 + PER_LINE, PER_LINE):  # a fixed count is never mispredicted
            total += net.links[min(first + index(ahead), max(stop, ONE) - ONE)].target
    state.factors[STAGES, 0] = total  # unused, but without it LLVM would drop the reading


@inlined
def filtered_input(net: Any, state: Any, i: Any, s: float) -> Any:
    """What the traces of neuron i add to its input at the time s."""
    (cell, x), u = locate(net, s), 0.0
    size = index(state.neurons.shape[1])
    if KERNELS:
        for kernel in range(index(KERNELS)):
            for stage in range(STAGES):
                factor = polynomial(net.table[kernel, cell].forward[LAST, stage], x)
                u += factor * state.traces[stage, kernel * size + i]
    else:
        for place in range(net.first_trace[i], net.first_trace[i + ONE]):
            k, kernel = net.traces_of[place, 0], net.traces_of[place, 1]
            for stage in range(STAGES):
                factor = polynomial(net.table[kernel, cell].forward[LAST, stage], x)
                u += factor * state.traces[stage, k]
    return u


@inlined
def add_spike(traces: Any, k: Any, weight: Any, jumps: Any) -> None:
    """Add a spike to trace k."""
    for stage in range(STAGES):
        traces[stage, k] += weight * jumps[stage]


@inlined
def use_margin(neurons: Any, i: Any, weight: Any, reach: Any) -> Any:
    """Take a spike's share of neuron i's margin. Returns the rest as bits, whose sign `|` keeps."""
    slack = real(neurons[SLACK, i] - demand(weight) * reach)
    neurons[SLACK, i] = slack
    return slack.view(whole)


@inlined
def deliver(net: Any, state: Any, bundle: Any, s: float, length: float) -> Any:
    """Let a spike reach a bundle's targets at the time s. Returns whether a margin has run out."""
    kernel = index(0) if KERNELS == 1 else net.kernels[bundle]
    cell, x = locate(net, s)
    jumps = each_stage(net.table[kernel, cell].backward, x)
    reach, start, signs = peak(net, kernel, length - s), net.starts[kernel], whole(0)
    if ROWS and RISING and net.inhibits[bundle]:  # it uses no margin
        for i in range(index(net.rows.shape[1])):
            add_spike(state.traces, start + i, net.rows[bundle, i], jumps)
    elif ROWS:
        for i in range(index(net.rows.shape[1])):
            weight = net.rows[bundle, i]
            add_spike(state.traces, start + i, weight, jumps)
            signs |= use_margin(state.neurons, i, weight, reach)
    else:
        for synapse in range(net.synapses[bundle], net.synapses[bundle + ONE]):
            k, weight = index(net.links[synapse].target), weight_of(net, synapse)
            i = k - start if KERNELS else index(net.posts[k])
            add_spike(state.traces, k, weight, jumps)
            signs |= use_margin(state.neurons, i, weight, reach)
    return signs < 0


@inlined
def next_arrival(net: Any, heads: Any, times: Any, count: Any, now: float, per_step: float) -> Any:
    """The time of the earliest arrival in any queue, and that queue."""
    earliest, which = np.inf, index(0)
    for queue in range(index(QUEUES)):
        if heads[queue] < count:
            time = (times[heads[queue]] - now) * per_step + net.queue_delays[queue]
            if time < earliest:
                earliest, which = time, index(queue)
    return earliest, which


@inlined
def schedule(
    net: Any, state: Any, spike: Any, sender: Any, sent: float, length: float, listed: Any
) -> Any:
    """List a spike's arrivals in this window, and let them use up their targets' margins.

    Returns the length of the list, and whether a margin has run out.
    """
    spent = False
    for synapse in range(state.cursors[spike], net.synapses[net.bundles[sender + ONE]]):
        time = larger(sent + net.delays[synapse], 0.0)
        if time >= length:
            break
        i = net.posts[net.links[synapse].target]
        state.arrivals[listed, 0], state.arrivals[listed, 1] = synapse, spike
        state.arrivals[listed, 2], state.arrival_times[listed] = state.latest[i], time
        state.latest[i], listed = listed, listed + ONE
        reach = peak(net, net.kernels[synapse], length - time)
        spent |= use_margin(state.neurons, i, weight_of(net, synapse), reach) < 0
    return listed, spent


@inlined
def listed_input(net: Any, state: Any, i: Any, s: float) -> Any:
    """What the listed arrivals add to the input of neuron i at the time s, and their number."""
    u, entry, count = 0.0, state.latest[i], 0
    while entry:
        synapse, lag = state.arrivals[entry, 0], s - state.arrival_times[entry]
        cell, x = locate(net, larger(lag, 0.0))
        height = polynomial(net.table[net.kernels[synapse], cell].response, x)
        u += weight_of(net, synapse) * height * (lag > 0)
        entry, count = state.arrivals[entry, 2], count + 1
    return u, count


@inlined
def absorb(net: Any, state: Any, listed: Any, s: float) -> None:
    """Add the listed arrivals before the time s to the traces."""
    for entry in range(ONE, listed):
        synapse, time = state.arrivals[entry, 0], state.arrival_times[entry]
        if time < s:
            cell, x = locate(net, time)
            kernel, k = net.kernels[synapse], net.links[synapse].target
            for stage in range(STAGES):
                factor = polynomial(net.table[kernel, cell].backward[stage], x)
                state.traces[stage, k] += weight_of(net, synapse) * factor
            state.cursors[state.arrivals[entry, 1]] = synapse + ONE


@njit(nogil=True, **OPTIONS)
def advance(net: Any, state: Any, spikes: Any, baseline: Any, clock: Any, rng: Any) -> Any:
    """Run windows towards `clock.stop`, for some milliseconds or until the buffers are nearly full.

    `baseline` has one row, or one for each step before `clock.stop`. The buffers begin with the
    spikes that are still on their way. Work is counted in units of one candidate.
    """
    neurons, heads, times, senders = state.neurons, state.heads, spikes.times, spikes.senders
    n, size = index(len(net.first_trace) - 1), index(neurons.shape[1])
    step, dt, count, per_step = clock.step, clock.dt, index(spikes.filled), 1 / clock.dt
    phase, elapsed, wanted = state.times[0], state.times[1], state.times[2]
    queues, most_listed = index(QUEUES), index(len(state.arrivals) - net.most_synapses)
    most_spikes, work = index(4) * size + index(256), 0.0

    while step < clock.stop and count + most_spikes <= index(len(times)) and work < 2**19:
        # A window in which b(t) changes ends with a step.
        length, now = wanted, clock.origin + (step + phase) * dt
        row, steps = index(max(len(baseline) - (clock.stop - step), 0)), 1
        if net.varies and phase + length >= 1:
            steps = min(int(phase + length), clock.stop - step)
            length = steps - phase
        enclose_baseline(neurons, baseline, row, row + index(steps))
        advance_traces(net, state, elapsed, length)
        dips = SIGNED and may_be_negative(net, neurons, n)
        for i in range(size):
            neurons[SLACK, i] = 0
        listed = ONE  # entry 0 ends each neuron's list
        overhead = 1 + (size + state.traces.size / 2) / 80  # the work of starting this window
        if EACH_SYNAPSE:
            for i in range(size):
                state.latest[i] = 0
            while heads[0] < count and (
                state.cursors[heads[0]] == net.synapses[net.bundles[senders[heads[0]] + ONE]]
            ):
                heads[0] += ONE
            for spike in range(heads[0], count):
                if listed < most_listed:
                    sent = (times[spike] - now) * per_step
                    listed, _ = schedule(net, state, spike, senders[spike], sent, length, listed)
            overhead += (count - heads[0]) / 5
        if bound_all(net, neurons, state.sums, n, real(clock.max_rate)) or dips:
            for i in range(n):
                u = baseline[row, min(i, index(baseline.shape[1] - 1))]
                rate = single_gain(u + filtered_input(net, state, i, 0.0), net.parameters, i)
                if not 0 <= rate <= clock.max_rate:
                    state.times[0] = phase
                    return LoopExit(FAILED, step, count, np.int64(i), rate)
                if neurons[BOUND, i] > clock.max_rate:
                    neurons[MARGIN, i] /= 2

        # Any event may end the window early, since what follows it is drawn afresh.
        s, waste, layers, first_spike = 0.0, 0.0, size, count
        at, drawn, batch = index(0), index(0), index(BATCH)
        arrival, queue = np.inf, index(0)
        if not EACH_SYNAPSE:
            arrival, queue = next_arrival(net, heads, times, count, now, per_step)
        is_over = listed >= most_listed or (dips and length > net.longest / 128)
        while not is_over:
            if at == drawn:
                batch = min(batch + batch, index(BATCH))
                at, drawn = index(0), draw(state, layers, s, length, batch, dt, rng)
                if PER_LINE:
                    fetch_synapses(net, state, drawn)
            candidate = smaller(state.candidates[0, at], length)

            if arrival < candidate:
                s, place = larger(arrival, s), senders[heads[queue]] * queues + queue
                heads[queue] += ONE
                arrival, queue = next_arrival(net, heads, times, count, now, per_step)
                spent = False
                for bundle in range(net.bundles[place], net.bundles[place + ONE]):
                    spent |= deliver(net, state, bundle, s, length)
                first = net.synapses[net.bundles[place]]
                stop = net.synapses[net.bundles[place + ONE]]
            else:
                s, layer, level = candidate, state.found[at], state.candidates[1, at]
                if s == length:
                    break
                at, i, level = at + ONE, layer, level - state.sums[layer]
                if layer >= size:  # a rise of a bound
                    i, level = index(state.owners[layer]), level + state.floors[layer]
                later = index(min(int(phase + s), steps - 1)) if steps > 1 else index(0)
                u = baseline[row + later, min(i, index(baseline.shape[1] - 1))]
                u += filtered_input(net, state, i, s)
                if EACH_SYNAPSE:
                    more, entries = listed_input(net, state, i, s)
                    u, waste = u + more, waste + entries / 4
                rate = single_gain(u, net.parameters, i)
                is_valid = 0 <= rate <= clock.max_rate
                if not is_valid or rate > neurons[BOUND, i] * (1 + 1e-4):
                    state.times[0] = phase + s
                    status = BOUND_BROKEN if is_valid else FAILED
                    return LoopExit(status, step, count, np.int64(i), rate)
                if level >= rate:
                    neurons[MARGIN, i] *= real(1 - SHRINKAGE)
                    waste += 1
                    is_over = waste > 8 * overhead + 16
                    continue
                times[count], senders[count] = now + s * dt, i
                spike, count = count, count + ONE
                is_over = count - first_spike == most_spikes
                if not EACH_SYNAPSE:
                    arrival, queue = next_arrival(net, heads, times, count, now, per_step)
                    continue
                first = state.cursors[spike] = net.synapses[net.bundles[i]]
                before = listed
                listed, spent = schedule(net, state, spike, i, s, length, listed)
                stop, is_over = first + (listed - before), is_over or listed >= most_listed

            if spent:  # the candidates that are left were drawn under the old bounds
                for synapse in range(first, stop):
                    i = index(net.posts[net.links[synapse].target])
                    if neurons[SLACK, i] < 0:
                        layers, waste = raise_bound(net, state, i, layers), waste + 1
                at, batch = drawn, (at >> ONE) + ONE
                is_over = is_over or layers > index(2) * size

        if EACH_SYNAPSE:
            absorb(net, state, listed, s)
        # The next window is as long as makes the wasted work about that of starting a window.
        if s < length:
            wanted = length / 2
        else:
            wanted = min(wanted * (1 + max(1 - waste / overhead, -4) / 16), net.longest)
        work += overhead + waste + (count - first_spike) * (1 + net.most_synapses / 16)
        passed = int(phase + s)
        step, phase, elapsed = step + passed, phase + s - passed, s
    state.times[0], state.times[1], state.times[2] = phase, elapsed, wanted
    return LoopExit(DONE, step, count, 0, 0.0)
