"""`simulate`: runs a plan's segments on threads and streams their spikes into the estimators."""

import inspect
import math
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from lnp_helpers.estimators.correlation_time import CorrelationTime
from lnp_helpers.estimators.estimation import Chunk, Estimator, Sums, tally_blocks
from lnp_helpers.model.network import Network
from lnp_helpers.simulation.errors import RunawayError
from lnp_helpers.simulation.exact import ExactSimulator
from lnp_helpers.simulation.plan import Plan
from lnp_helpers.simulation.run import Run
from lnp_helpers.simulation.stepped import SteppedSimulator
from lnp_helpers.support import Array, core_count, integer, require_memory
from lnp_helpers.support.progress import progress_bar

_BLAS = threading.Lock()


def simulate(
    net: Network,
    duration: float,
    dt: float | None = None,
    bin_width: float | None = None,
    warmup: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    *,
    method: str | None = None,
    record_spikes: bool = False,
    covariance: Any = None,
    baseline: Callable[[Any], Any] | ArrayLike | None = None,
    measure: Mapping[str, Estimator] | None = None,
    segments: int | None = None,
    max_rate: float | None = None,
    precision: str | None = None,
    progress: bool | None = None,
) -> Run:
    """Draw spikes with the intensities λᵢ(t) = φᵢ(Σⱼ Wᵢⱼ (hᵢⱼ ∗ zⱼ)(t) + bᵢ), and measure them.

    Parameters
    ----------
    net
        The network. All times are in its unit.
    duration
        The time to measure, after the warm-up.
    dt
        The step of `method="stepped"`, by default a tenth of the shortest time constant, and that
        of a `baseline` that varies in time. It has no other effect on the exact method. Sampled
        filters have their own. A run may take up to 1e12 steps, each at least 1e-6 of that time
        constant.
    bin_width
        The counting window of the covariance; by default 100 times `net.time_scales.longest`.
        It need not be a multiple of `dt`.
    warmup
        The time from rest that is not measured. The default is five times the duration, but at
        least 20 and at most 1000 times `net.time_scales.longest`.
    seed
        The same seed gives the same result, for any number of workers.
    workers
        Threads; by default `LNP_WORKERS` in the environment, or else all cores.
    method
        By default the simulation is exact: "exact", in continuous time, or for sampled filters
        "stepped", in their own steps. For other networks "stepped" is the paper's scheme, which
        is faster and has a bias that grows with `dt`.
    record_spikes
        Keep the spike times. Only then does the memory grow with the duration.
    covariance
        True, False, or the neurons to accumulate it for, by index or label; by default True up to
        1000 neurons. With its blocks, the result for k neurons takes 264 k² bytes.
    baseline
        In place of the network's baseline: an array with a row for each step of `dt`, and one
        column or one per neuron; or a function b(t), which maps a time to one such row.
        Both methods hold a function constant over each `dt`, at its value in the middle. Without
        `dt`, the step is refined until it reproduces b to 1 %. The warm-up has the first row, or
        b(0).
    measure
        Further statistics by name, such as `{"c": Correlogram(100, 2)}`, to read as `run["c"]`.
    segments
        A long run is made of up to 32 independent segments, each after a warm-up of its own, which
        the workers share. `segments=1` gives one unbroken trajectory, which is the default under a
        `baseline` that varies and for statistics across trials.
    max_rate
        The intensity, in spikes per unit time, that counts as a runaway; by default 1000 in the
        shortest time constant, or 100 times the highest rate that the baseline drives if more.
    precision
        "single" or "double", for the filters' state. The exact method's default is double. That of
        the stepped method is single, unless a gain has coefficients that may cancel, or `dt` is
        below 1/1500 of a time constant.
    progress
        Show a progress bar after a second; by default yes, unless `LNP_PROGRESS=0` is set.

    Returns
    -------
    Run
        Its methods give the rates, covariances, Fano factors and correlations with their standard
        errors, and the spikes if they were recorded. `run[name]` is an entry of `measure`.

    Raises
    ------
    RunawayError
        If the activity explodes.
    ValueError
        If a gain turns negative, no step reproduces b(t), or the run is beyond the limits of `dt`.
    MemoryError
        If an estimator, the delays or the recorded spikes would not fit.

    Warns
    -----
    ShortRunWarning
        If the spikes show that the blocks or bins do not outlast their correlations.
    """
    plan = _plan(locals())
    workers = core_count() if workers is None else integer("workers", workers, minimum=1)
    estimators = plan.estimators(plan.edges)
    while True:
        work = _Segments(plan, list(estimators.values()))
        try:
            with _one_blas_thread():
                by_segment = work.run(workers, progress)
            break
        except RunawayError as error:
            if not plan.raise_max_rate(error.time):
                raise
    if plan.baseline is None:  # a stimulus correlates the spikes without spoiling the errors
        work.correlations.warn()
    estimates = {
        name: estimator.result(net.n, [block for sums in by_segment for block in sums.pop(0)])
        for name, estimator in estimators.items()
    }
    return Run(plan.parameters(), estimates, work.trains() if plan.record_spikes else None)


def simulation_key(net: Network, duration: float, *args: Any, **options: Any) -> str | None:
    """A hash of all that determines `simulate` with these arguments, the code included.

    It is None if the result depends on a function that cannot be hashed, such as a baseline b(t).
    """
    return plan_for(net, duration, *args, **options).key()


def plan_for(*args: Any, **options: Any) -> Plan:
    """The plan of `simulate` with these arguments."""
    arguments = inspect.signature(simulate).bind(*args, **options)
    arguments.apply_defaults()
    return _plan(arguments.arguments)


def simulator_for(plan: Plan) -> ExactSimulator | SteppedSimulator:
    """The simulator of the plan's method."""
    return ExactSimulator(plan) if plan.method == "exact" else SteppedSimulator(plan)


def _plan(arguments: Mapping[str, Any]) -> Plan:
    return Plan(**{field.name: arguments[field.name] for field in fields(Plan)})


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Keep BLAS from competing with the workers, unless an overlapping run has charge of that.

    The setting belongs to the process, so a second run would note the first one's 1 and restore
    it. Nor can the last run restore for all: threadpoolctl 3.8 obeys only the thread that set it.
    """
    if not _BLAS.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        _BLAS.release()


class _Segments:
    """The segments of one run. Each has its own random numbers, so no order of work matters."""

    def __init__(self, plan: Plan, estimators: list[Estimator]) -> None:
        self.plan, self.estimators = plan, estimators
        self.simulator = simulator_for(plan)
        # Bins shorter than the default of 100 time scales are meant so, and get no warning.
        is_long = plan.bin_width > 99 * plan.net.time_scales.longest
        bin_width = plan.bin_width if is_long and plan.has_covariance(plan.edges) else math.inf
        blocks = sum(len(plan.blocks(segment)) - 1 for segment in range(plan.segments))
        self.correlations = CorrelationTime(plan.net.n, plan.duration, blocks, bin_width)
        self.done = [0.0] * plan.segments
        self.recorded: list[list[Chunk]] = [[] for _ in self.done]
        self.wanted = [True] * plan.segments

    def run(self, workers: int, progress: bool | None) -> list[list[list[Sums]]]:
        """The sums by segment, estimator and block. Raises the error of the earliest segment."""
        segments = range(self.plan.segments)
        total = self.plan.duration + sum(map(self.plan.segment_warmup, segments))
        pool = ThreadPoolExecutor(workers)
        try:
            with progress_bar(progress) as update:
                futures = [pool.submit(self._segment, segment) for segment in segments]
                for future in futures:
                    while wait([future], timeout=0.1).not_done:
                        update(min(sum(self.done) / total, 1))
                    future.result()
            return [future.result() for future in futures]
        finally:
            # Workers stop at their next chunk. One that is still compiling is not waited for.
            self.wanted = [False] * len(segments)
            pool.shutdown(wait=False, cancel_futures=True)

    def _segment(self, segment: int) -> list[list[Sums]]:
        def check() -> None:
            if not all(self.wanted[: segment + 1]):
                raise CancelledError

        try:
            check()
            edges = self.plan.blocks(segment)
            chunks = self.correlations.counting(self._chunks(segment, check), edges[0], edges[-1])
            return tally_blocks(self.estimators, self.plan.net.n, chunks, edges, check)
        except Exception:
            self.wanted[segment] = False
            raise

    def _chunks(self, segment: int, check: Callable[[], None]) -> Iterator[Chunk]:
        plan, count = self.plan, 0
        start, stop = plan.edges[segment : segment + 2]
        for chunk in self.simulator.spikes(start, plan.steps(segment), plan.generator(segment)):
            check()
            self.done[segment] = chunk.until - start + plan.segment_warmup(segment)
            if plan.record_spikes and chunk.until > start:
                self.recorded[segment].append(chunk.split(start)[1].split(stop)[0])
                count += len(self.recorded[segment][-1].times)
                if count > 2**20 and segment == 0:
                    to_come = plan.duration / (chunk.until - start)
                    require_memory("record_spikes for this duration", 24.0 * count * to_come)
            yield chunk

    def trains(self) -> list[Array]:
        """The recorded times of each neuron."""
        times = np.concatenate([chunk.times for chunks in self.recorded for chunk in chunks])
        senders = np.concatenate([chunk.senders for chunks in self.recorded for chunk in chunks])
        self.recorded.clear()
        ends = np.cumsum(np.bincount(senders, minlength=self.plan.net.n))
        order = np.argsort(senders.astype(np.min_scalar_type(self.plan.net.n)), kind="stable")
        return np.split(times[order], ends[:-1])
