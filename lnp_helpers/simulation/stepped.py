"""The time-stepped simulator: within a step the intensity is constant, and the spikes Poisson."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from lnp_helpers.checks import Array
from lnp_helpers.simulation.circuit import Circuit
from lnp_helpers.simulation.compiler import load
from lnp_helpers.simulation.errors import failure
from lnp_helpers.simulation.estimation import Chunk
from lnp_helpers.simulation.plan import Plan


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
        self.plan, circuit, n = plan, Circuit(plan.net), plan.net.n
        self.real = np.float32 if plan.precision == "single" else np.float64
        table = circuit.parameters()
        gains = (circuit.sources, len(table) - 1, circuit.signed)
        self.loop = loop = load("stepped", f"\nSOURCES, PARAMETERS, SIGNED = {gains}\n")
        self.size = -(-n // loop.TILE) * loop.TILE
        self.at_rest = np.zeros((self.size // loop.TILE, loop.FORMULA + len(table), loop.TILE))
        self.tile, self.lane = np.divmod(np.arange(n), loop.TILE)
        self.at_rest[self.tile, loop.FORMULA :, self.lane] = table.T
        self.at_rest[:, loop.THRESHOLD] = np.inf

        stages = max(2, *map(len, circuit.time_constants))
        decay = np.zeros((len(circuit.time_constants), stages), self.real)
        for row, time_constants in zip(decay, circuit.time_constants, strict=True):
            row[: len(time_constants)] = decay_factors(time_constants, plan.dt)
        # Unit area, for the decay factors as they are after rounding.
        height = np.prod(1 - decay.astype(float), axis=1) / plan.dt
        weights = (circuit.weights * height[circuit.kernel_of_synapse]).astype(self.real)

        # The tiles hold one kernel of up to two stages. Anything more needs traces of its own.
        self.traces = 0 if decay.shape == (1, 2) else stages * len(circuit.posts)
        # One call of the loop lasts milliseconds, so that a run can be stopped.
        self.capacity = int(np.clip(2e8 * n / (len(weights) + 1), 2**10, 2**19))
        self.max_steps = 1 + (2**19 if plan.baseline else 2**24) // (self.size + self.traces)

        pointers, targets = circuit.pointers, circuit.targets
        if not self.traces:
            pointers, targets, weights = self._synapses_into_tiles(pointers, targets, weights)
        targets = targets.astype(np.uint16 if targets.max(initial=0) < 2**16 else np.uint32)
        self.circuit = (n, (decay, circuit.starts, circuit.posts), pointers, targets, weights)

    def _synapses_into_tiles(self, pointers: Array, targets: Array, weights: Array) -> Any:
        """Dense rows with no pointers if that is faster, or else targets as places in the tiles."""
        n = self.plan.net.n
        if sparse.issparse(self.plan.net.weights) or 10 * len(weights) < n * n:
            places = self.tile * self.at_rest[0].size + self.lane
            return pointers, places[targets], weights
        rows = self._aligned(np.zeros((n + 1, self.size), self.real))
        rows[np.repeat(np.arange(n), np.diff(pointers).astype(np.intp)), targets] = weights
        return pointers[:0], targets[:0], rows.ravel()

    def spikes(self, origin: float, steps: range, rng: np.random.Generator) -> Iterator[Chunk]:
        """Start from rest, and yield the spikes of `steps`. Step 0 begins at the time `origin`."""
        plan, loop, n = self.plan, self.loop, self.plan.net.n
        tiles = self._aligned(self.at_rest.astype(self.real))
        tiles[self.tile, loop.THRESHOLD, self.lane] = rng.standard_exponential(n) / plan.dt
        traces, drive = (self._aligned(np.zeros(k, self.real)) for k in (self.traces, self.size))
        fired = self._aligned(np.zeros(self.size + 8, np.uint32))
        waiting = self._aligned(np.full(4, n * self.size, np.uint64))
        neurons = (tiles, traces, traces if self.traces else tiles.ravel(), drive, fired, waiting)
        times, senders = np.empty(self.capacity), np.empty(self.capacity, np.uint32)

        for step, stop, baseline in plan.stretches(origin, steps, self.max_steps):
            baseline = baseline.astype(self.real)
            status, count = loop.DONE, 0
            while step < stop:
                spikes = (times, senders, count, rng)
                clock = (step, stop, origin, plan.dt, plan.max_rate)
                status, step, count, neuron, rate = loop.advance(
                    self.circuit, neurons, spikes, baseline, clock, status == loop.FULL
                )
                if status == loop.FAILED:
                    raise failure(plan, origin, origin + step * plan.dt, neuron, rate)
                if status == loop.FULL:
                    times, senders = np.tile(times, 2), np.tile(senders, 2)
                    continue
                yield Chunk(times[:count], senders[:count], origin + step * plan.dt)
                count = 0

    @staticmethod
    def _aligned(array: Array) -> Array:
        """A copy that starts on a cache line and shares none with another thread's data."""
        spare = np.empty(array.size + 64, array.dtype)
        copy = spare[-spare.ctypes.data % 64 // spare.itemsize :][: array.size]
        copy[:] = array.ravel()
        return copy.reshape(array.shape)
