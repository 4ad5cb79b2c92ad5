"""The Numba loops, which `compiler.load` specialises. This file names what goes in and out."""

from typing import Any, NamedTuple

from lnp_helpers.support import Array

OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
"""For Numba. No loop allocates, so it need not count references."""

DONE, FULL, FAILED, BOUND_BROKEN = range(4)
"""Why a loop returned."""

HAZARD, THRESHOLD, RATE, DRIVE, FORMULA = range(5)
"""The rows of `SteppedState.neurons`. The parameters of the gains follow."""

FOLD = 128
"""The steps between two calls of `fold` in the stepped loop."""

ROWS, SCATTERED, FILTERS = range(3)
"""How the stepped loop delivers a bundle: as a dense row of weights, which the pass over the
neurons adds when it is due; synapse by synapse; or as sampled filters, all lags at once."""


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
    filled: int
    neuron: Any
    rate: float


class Kernels(NamedTuple):
    """The stepped loop's filters. `starts` and `posts` are those of `FlatNetwork`."""

    decay: Array  # [kernel, stage]
    factors: tuple[Any, ...]  # the same, flat, if the pass advances the kernels itself
    starts: Array
    posts: Array


class SteppedWiring(NamedTuple):
    """The stepped loop's synapses, in the bundles of `FlatNetwork`."""

    bundles: Array
    delays: Array  # in steps
    places: Array  # of each bundle: its kernel if it is a row, or else its first word of `targets`
    targets: Array  # words that each hold the numbers of several traces
    weights: Array  # [bundle, neuron], [word, synapse] or [sender, lag and neuron]


class SteppedState(NamedTuple):
    """What the stepped loop keeps from one call to the next.

    What is on its way waits in a ring of slots, one for each step to come: dense rows in a `queue`,
    and any other input in `ring`.
    """

    neurons: Array  # [row, neuron]
    traces: Array  # [stage, trace]
    queue: Array  # [slot and kernel, entry]: how many bundles are due, and then which
    ring: Array  # [slot, trace]
    fired: Array  # the neurons that fire in this step
    words: Array  # the first word of the targets of each, if the synapses are scattered
    paused: Array  # its one entry counts them, if the step has filled a buffer and must go on
    inputs: Array  # [sample, neuron]: u at evenly spaced steps after the warm-up
    folds: int  # how many multiples of FOLD there are among those steps


class ExactNetwork(NamedTuple):
    """The exact loop's network: the arrays of `FlatNetwork` and `GainTable`, with time in steps."""

    stages: Array  # how many each kernel has
    speeds: Array  # [kernel, stage]: dt / τ
    series: Array  # [kernel, row, column, term]: the Taylor series of exp(A dt), last term first
    starts: Array
    posts: Array
    bundles: Array
    delays: Array
    synapses: Array
    targets: Array
    jumps: Array  # what each synapse adds to the first stage
    parameters: Array
    turning_points: Array


class ExactState(NamedTuple):
    """What the exact loop keeps from one call to the next."""

    traces: Array  # [stage, trace]
    inputs: Array  # [now, least or most; neuron]
    work: Array
    ceiling: Array  # the bound on each intensity, per step
    memory: Array  # the phase in the step, the hazard until the next candidate, and the horizon
    arrivals: Array  # a heap of the spikes on their way: [arrival, bundle, sender's end of bundles]
    waiting: Array  # its one entry counts those spikes
