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
        self.real = real = np.float32 if plan.precision == "single" else np.float64
        self.loop = load("stepped", circuit.definitions(real))
        self.size = -(-n // self.loop.WORD) * self.loop.WORD

        stages = max(2, *map(len, circuit.time_constants))
        decay = np.zeros((len(circuit.time_constants), stages), real)
        for row, time_constants in zip(decay, circuit.time_constants, strict=True):
            row[: len(time_constants)] = decay_factors(time_constants, plan.dt)
        # Unit area, for the decay factors as they are after rounding.
        height = np.prod(1 - decay.astype(float), axis=1) / plan.dt
        weights = (circuit.weights * height[circuit.kernel_of_synapse]).astype(real)

        # One kernel of up to two stages is filtered in the same pass as the gain.
        self.fused = decay.shape == (1, 2)
        self.state_size = 2 * self.size if self.fused else stages * len(circuit.posts)
        rows = np.zeros((0, self.size), real)
        if self.fused and not sparse.issparse(plan.net.weights) and 10 * len(weights) > n * n:
            rows = self._zeros(n * self.size).reshape(n, self.size)
            senders = np.repeat(np.arange(n), np.diff(circuit.pointers.astype(np.intp)))
            rows[senders, circuit.targets] = weights
        synapses = (circuit.pointers, circuit.targets, weights, rows)
        traces = (decay, circuit.starts, circuit.posts)
        self.circuit = (n, self.fused, *traces, *synapses, self._padded(circuit.parameters()))

        # One call of the loop lasts milliseconds, so that a run can be stopped.
        self.capacity = int(np.clip(2e8 * n / (len(weights) + 1), 2**10, 2**19))
        self.max_steps = 1 + (2**20 if plan.baseline else 2**25) // (self.state_size + self.size)

    def spikes(self, origin: float, steps: range, rng: np.random.Generator) -> Iterator[Chunk]:
        """Start from rest, and yield the spikes of `steps`. Step 0 begins at the time `origin`."""
        plan, loop, size, n = self.plan, self.loop, self.size, self.plan.net.n
        state, hazard, threshold, drive = map(self._zeros, (self.state_size, size, size, size))
        stages = (state if self.fused else self._zeros(2 * size)).reshape(2, size)
        threshold[:n], threshold[n:] = rng.standard_exponential(n) / plan.dt, np.inf
        neurons = (state, *stages, hazard, threshold, drive, np.zeros(size + loop.WORD, np.uint32))
        times, senders = np.zeros(self.capacity), np.zeros(self.capacity, np.uint32)
        draws = rng.standard_exponential(self.capacity)

        for step, stop, baseline in plan.stretches(origin, steps, self.max_steps):
            baseline = self._padded(baseline)
            drive[:] = baseline[0]
            status, count = loop.DONE, 0
            while step < stop:
                spikes = (times, senders, draws, count)
                clock = (step, stop, origin, plan.dt, plan.max_rate)
                status, step, count, neuron, rate = loop.advance(
                    self.circuit, neurons, spikes, baseline, clock, status == loop.FULL
                )
                if status == loop.FAILED:
                    raise failure(plan, origin, origin + step * plan.dt, neuron, rate)
                if status == loop.FULL:
                    times, senders = np.tile(times, 2), np.tile(senders, 2)
                    draws = np.append(draws, rng.standard_exponential(count))
                    continue
                yield Chunk(times[:count], senders[:count], origin + step * plan.dt)
                # The draws are used in order, so the spikes do not depend on the size of a chunk.
                draws[: len(draws) - count] = draws[count:]
                rng.standard_exponential(out=draws[len(draws) - count :])
                count = 0

    def _zeros(self, size: int) -> Array:
        """Zeros that start on a cache line and share none with another thread's."""
        spare: Any = np.zeros(size + 64, self.real)
        return spare[-spare.ctypes.data % 64 // spare.itemsize :][:size]

    def _padded(self, table: Array) -> Array:
        padded = np.zeros((len(table), self.size), self.real)
        padded[:, : self.plan.net.n] = table
        return padded
