"""The Numba loops, which `compiler.load` specialises. This file names what goes in and out.

The loops neither reorder nor fuse arithmetic, so every processor rounds alike. Their indices are
unsigned, which spares Numba's test for negative ones and lets LLVM vectorise.
"""

from typing import Any, NamedTuple

from lnp_helpers.support import Array

DONE, FULL, FAILED, BOUND_BROKEN = range(4)
"""Why a loop returned."""

HAZARD, THRESHOLD, RATE, DRIVE = range(4)
"""The rows of `SteppedState.neurons`."""

HIGH, LOW, MARGIN, SLACK, BOUND = range(5)
"""The rows of `ExactState.neurons`: the range of the input in this window, how far the range is
widened for spikes to come, what is left of that, and the bound on the intensity."""

CELLS, TERMS = 64, 5
"""The exact loop's functions of time are Taylor polynomials of so many terms, around the edges of
so many cells in the longest window. Their relative error is about 1e-12."""

BATCH = 16
"""The candidates that the exact loop draws at once."""


class Clock(NamedTuple):
    """Run from `step` towards `stop`. Step 0 begins at the time `origin`."""

    step: int
    stop: int
    origin: float
    dt: float
    max_rate: float


class Spikes(NamedTuple):
    """Buffers for a loop to fill, from position `filled` on."""

    times: Array
    senders: Array
    filled: int


class LoopExit(NamedTuple):
    """Why and where a loop returned, how far its buffers are filled, and who failed if anyone."""

    status: int
    step: int
    filled: Any
    neuron: Any
    rate: float


class SteppedNetwork(NamedTuple):
    """The stepped loop's network: the arrays of `FlatNetwork` and `GainTable`, in steps."""

    decay: Array  # [kernel, stage]
    starts: Array
    posts: Array
    bundles: Array
    delays: Array
    places: Array  # of each bundle: the first trace of its row, or else its first synapse
    targets: Array
    weights: Array  # [bundle, neuron], [sender, lag and neuron] or [0, synapse]
    parameters: Array


class SteppedState(NamedTuple):
    """What the stepped loop keeps from one call to the next."""

    neurons: Array  # [row, neuron]
    traces: Array  # [stage, trace]
    ring: Array  # [slot, trace]: the input on its way, with a slot for each step to come
    flags: Array  # a byte for each neuron: whether it fires in this step
    words: Array  # the same memory, eight bytes at a time
    fired: Array  # room for a list of the words that are not zero, and one of the neurons
    paused: Array  # its one entry says whether the buffers filled up in mid-step


class ExactNetwork(NamedTuple):
    """The exact loop's network: the arrays of `FlatNetwork` and `GainTable`, with time in steps."""

    longest: float  # the longest window
    varies: bool  # whether the baseline changes in time
    table: Array  # [kernel, cell]: the records of `_kernel_table`
    starts: Array
    posts: Array
    traces_of: Array  # [place; trace or its kernel], by neuron; empty if the kernels are few
    first_trace: Array  # where those of each neuron begin
    queue_delays: Array  # the distinct delays, if they are few
    bundles: Array  # where the bundles of each sender and queue begin
    synapses: Array
    rows: Array  # [bundle, neuron]: the weights, if they are dense
    inhibits: Array  # whether each row is free of positive weights
    most_synapses: int  # of any sender
    links: Array  # the `weight` and the `target` trace of each synapse, side by side
    weights: Array  # the distinct weights, if `links` holds places in this table
    kernels: Array  # of each bundle; without queues, of each synapse
    delays: Array  # of each synapse, if there are no queues
    parameters: Array
    turning_points: Array


class ExactState(NamedTuple):
    """What the exact loop keeps from one call to the next, and its room to work."""

    times: Array  # the phase in the step, the length of the last window, and that of the next
    neurons: Array  # [row, neuron]
    traces: Array  # [stage, trace], at the start of the window
    factors: Array  # [row, stage]: a kernel's functions at one time
    sums: Array  # the cumulative heights of the layers, which are the neurons' bounds and rises
    floors: Array  # the intensity at which each layer begins
    owners: Array  # its neuron
    candidates: Array  # [time or level, candidate]
    found: Array  # the layer of each
    heads: Array  # for each queue, the first spike in the buffers that has not arrived
    cursors: Array  # with a delay for each synapse: the next synapse of each spike
    arrivals: Array  # and those in this window, [arrival; synapse, spike or neuron's previous one]
    arrival_times: Array
    latest: Array  # the last entry of `arrivals` for each neuron, or 0
