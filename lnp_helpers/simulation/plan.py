"""The arguments of a simulation, checked and with their defaults filled in."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from importlib.metadata import version
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from lnp_helpers.estimators.bins import bin_of, require_bins, whole_bins
from lnp_helpers.estimators.counts import CountCovariance, Rate
from lnp_helpers.estimators.estimation import BLOCKS, Estimator
from lnp_helpers.model.baseline import FINEST_STEP, STEPS_PER_TAU, Stimulus
from lnp_helpers.model.gains import checked_formula
from lnp_helpers.model.network import Network, require_network
from lnp_helpers.simulation.flat_network import RISING_GAINS
from lnp_helpers.support import Array, finite, integer, positive

COVARIANCE_LIMIT = 1000
"""The largest network whose covariance is accumulated without being asked for."""

BIN_WIDTH, WARMUP = 100, 1000
"""The default bin and the full warm-up, in units of the longest time scale. For τ = 10 ms they are
the paper's 1 s and 10 s."""

SHORTEST_WARMUP, WARMUP_PER_DURATION = 20, 5
"""A short run's default warm-up is so many times its duration, or so many time scales if more."""

STEP_ROUNDING = 1e-6
"""A time within this share of a step from a step's edge lies on that edge."""

MAX_STEPS = 1e12
"""The most steps in a run, warm-ups included: 5,000 times the paper's run."""

MAX_SINGLE_STEPS, SINGLE_RANGE = 1500, 1e15
"""Single precision spaces decay factors by 6e-8, which is 1e-4 of a time constant of so many
steps. Its numbers end at 1e38, so that a product of two beyond SINGLE_RANGE could soon overflow."""


@dataclass
class Plan:
    """Everything that determines a run. The fields are the arguments of `simulate`."""

    net: Network
    duration: float
    dt: Any
    bin_width: Any
    warmup: Any
    seed: int
    method: Any
    record_spikes: bool
    covariance: Any
    baseline: Any
    measure: Any
    segments: Any
    max_rate: Any
    precision: Any

    def __post_init__(self) -> None:
        require_network("net", self.net)
        if self.method is None:
            self.method = "stepped" if self.net.dt else "exact"
        if self.method not in ("stepped", "exact"):
            raise ValueError(f"method must be 'stepped' or 'exact', got {self.method!r}")
        if not isinstance(self.record_spikes, bool | np.bool_):
            raise TypeError(f"record_spikes must be True or False, got {self.record_spikes!r}")
        if self.method == "exact" and self.net.dt:
            raise ValueError(
                "method='exact' needs continuous time, and a network from sampled filters runs in "
                "steps; leave method out, and it is simulated without any approximation"
            )
        self.record_spikes, self.seed = bool(self.record_spikes), integer("seed", self.seed)
        self.duration = positive("duration", self.duration)
        self._resolve_step()
        self._resolve_times()
        self._resolve_statistics()
        self._resolve_segments()
        self._resolve_numerics()

    def _resolve_step(self) -> None:
        fast, own = self.net.time_scales.shortest, self.net.dt
        given = None if self.dt is None else positive("dt", self.dt)
        if own and given and not math.isclose(given, own, rel_tol=1e-7):
            raise ValueError(
                f"dt = {given:g} differs from the step {own:g} of this network's filters, in "
                "which its time runs; leave dt out"
            )
        if given and given < FINEST_STEP * fast:
            raise ValueError(
                f"dt = {given:g} is below the limit of {FINEST_STEP:g} times the shortest time "
                f"constant, {fast:g}; are both in the same unit?"
            )
        self.stimulus = None
        if self.baseline is not None:
            self.stimulus = Stimulus(self.baseline, self.net, self.duration, given)
            self.dt = self.stimulus.dt
        elif self.method == "exact":
            self.dt = fast / 2  # only the unit in which its loop counts time
        else:
            self.dt = own or given or fast / STEPS_PER_TAU

    def _resolve_times(self) -> None:
        slow = self.net.time_scales.longest
        affordable = max(SHORTEST_WARMUP * slow, WARMUP_PER_DURATION * self.duration)
        self._default_warmup = min(WARMUP * slow, affordable)
        self.warmup = self._default_warmup if self.warmup is None else finite("warmup", self.warmup)
        if self.warmup < 0:
            raise ValueError(f"warmup must not be negative, got {self.warmup}")
        self._require_steps(self.warmup)
        if self.bin_width is None:
            width = BIN_WIDTH * slow
            self.bin_width = round(width / self.dt) * self.dt if self.net.dt else width
        else:
            self.bin_width = positive("bin_width", self.bin_width)
            require_bins("bin_width", self.bin_width, [0, self.duration], 1)

    def _require_steps(self, warmups: float) -> None:
        if not (steps := (self.duration + warmups) / self.dt) <= MAX_STEPS:
            raise ValueError(
                f"duration = {self.duration:g} and a warmup of {warmups:g} (by default at least "
                f"{SHORTEST_WARMUP} times the longest time constant or delay) take {steps:.2g} "
                f"steps of {self.dt:g}, and the limit is {MAX_STEPS:g}; are all times in the same "
                "unit?"
            )

    def _resolve_segments(self) -> None:
        bins = max(1, bin_of(self.duration, self.bin_width))

        def edges(segments: int) -> list[float]:
            return [
                *(bins * s // segments * self.bin_width for s in range(segments)),
                self.duration,
            ]

        if self.segments is None:
            # A power of two, which divides evenly among cores; warm-ups add at most 5 %.
            most = min(BLOCKS, bins, self.duration / (20 * self.segment_warmup(1)) + 1e-9)
            has_history = self.stimulus or any(e.period for e in self.measure.values())
            self.segments = 1 if has_history else 2 ** int(math.log2(max(1, most)))
            while self.segments > 1 and not self._can_measure(edges(self.segments)):
                self.segments //= 2
        self.segments = integer("segments", self.segments, 1, min(BLOCKS, bins))
        self._require_steps(sum(map(self.segment_warmup, range(self.segments))))
        self.edges = edges(self.segments)

    def _can_measure(self, edges: Sequence[float]) -> bool:
        try:
            self.estimators(edges)
        except ValueError:
            return False
        return True

    def _resolve_numerics(self) -> None:
        self._default_max_rate = self.max_rate is None
        if self.max_rate is None:
            peak = self.stimulus.peak if self.stimulus else self.net.baseline
            self.max_rate = _runaway_rate(self.net, peak)
        self.max_rate = positive("max_rate", self.max_rate)
        if self.precision is None:
            single = self.method == "stepped" and _single_precision_suffices(self.net, self.dt)
            self.precision = "single" if single else "double"
        if self.precision not in ("single", "double"):
            raise ValueError(f"precision must be 'single' or 'double', got {self.precision!r}")

    def _resolve_statistics(self) -> None:
        if self.covariance is None:
            self.covariance = self.net.n <= COVARIANCE_LIMIT
        if isinstance(self.covariance, bool | np.bool_):
            self.covariance = bool(self.covariance)
        else:
            chosen = self.net.indices(self.covariance, "covariance")
            if chosen.ndim != 1 or len(set(chosen)) < len(chosen):
                raise ValueError("covariance must be True, False or a list of distinct neurons")
            self.covariance = chosen.tolist()
        self.measure = {} if self.measure is None else self.measure
        if not isinstance(self.measure, Mapping) or not all(
            isinstance(name, str) and isinstance(estimator, Estimator)
            for name, estimator in self.measure.items()
        ):
            raise TypeError("measure must map names to estimators, as in {'rate': Rate()}")

    @property
    def real(self) -> Any:
        """The type of the numbers in the simulator's state."""
        return np.float32 if self.precision == "single" else np.float64

    def has_covariance(self, edges: Sequence[float]) -> bool:
        """Whether one is wanted, and segments between these edges hold two bins for it."""
        return bool(self.covariance) and sum(whole_bins(edges, self.bin_width)) >= 2

    def estimators(self, edges: Sequence[float]) -> dict[str, Estimator]:
        """All that the run measures, bound to its network and checked against these segments."""
        n, labels = self.net.n, self.net.labels
        wanted: dict[str, Estimator] = {"rates": Rate()}
        if self.has_covariance(edges):
            names = labels or range(n)  # where labels are integers, an index would be read as one
            chosen = None if self.covariance is True else [names[i] for i in self.covariance]
            wanted["covariance"] = CountCovariance(self.bin_width, chosen)
        wanted |= {f"measure/{name}": e for name, e in self.measure.items()}
        bound = {name: estimator.bound(n, labels) for name, estimator in wanted.items()}
        for estimator in bound.values():
            estimator.prepare(n, edges)
        return bound

    def raise_max_rate(self, time: float) -> bool:
        """Raise a default `max_rate` to suit b(t) shortly before `time`; say whether it rose."""
        if not (self._default_max_rate and self.stimulus):
            return False
        recent = math.ceil(min(10 * self.net.time_scales.longest / self.dt, 2**14))
        step = round(time / self.dt)
        peak = self.stimulus.rows(step - recent, step + 1).max(axis=0)
        before, self.max_rate = self.max_rate, max(self.max_rate, _runaway_rate(self.net, peak))
        return bool(self.max_rate > before)

    def segment_warmup(self, segment: int) -> float:
        """A short `warmup` shows the start from rest only once: later segments get a full one."""
        return max(self.warmup, self._default_warmup) if segment else self.warmup

    def generator(self, segment: int) -> np.random.Generator:
        """The random numbers of a segment."""
        return np.random.Generator(np.random.SFC64([segment, self.seed]))

    def origin(self, start: float) -> float:
        """When step 0 of the segment from `start` begins.

        Sampled filters and a stimulus tie the steps of all segments to one grid from time 0.
        """
        if self.net.dt is None and not self.stimulus:
            return start
        return math.floor(start / self.dt + STEP_ROUNDING) * self.dt

    def steps(self, segment: int) -> range:
        """The steps that cover a segment and, below zero, its warm-up."""
        length = self.edges[segment + 1] - self.origin(self.edges[segment])
        before = math.ceil(self.segment_warmup(segment) / self.dt - STEP_ROUNDING)
        return range(-before, math.ceil(length / self.dt - STEP_ROUNDING) + 1)

    def blocks(self, segment: int) -> list[float]:
        """The edges of a segment's blocks, which last at least 100 τ if there is time for two."""
        total = np.clip(bin_of(self.duration, BIN_WIDTH * self.net.time_scales.longest), 2, BLOCKS)
        count = max(1, total // self.segments)
        return np.linspace(self.edges[segment], self.edges[segment + 1], count + 1).tolist()

    def baselines(self, origin: float, steps: range) -> Iterator[tuple[int, Array]]:
        """Cut `steps` into ranges, and yield the stop of each and one or all rows of its b."""
        # Spikes around a segment's end have to be sorted out, so the last range is kept short.
        last, offset = max(steps.start, steps.stop - 3), round(origin / self.dt)
        most = 1 + 2**18 // max(4, self.stimulus.peak.size) if self.stimulus else len(steps)
        columns = self.net.n if np.ptp(self.net.baseline) else 1
        for first, stop in pairwise(chain(range(steps.start, last, most), [last, steps.stop])):
            rows = self.net.baseline[None, :columns]
            if self.stimulus:
                rows = self.stimulus.rows(offset + first, offset + stop)
            yield stop, np.array(rows, self.real, order="C")

    def parameters(self) -> dict[str, Any]:
        """The settings as plain data, to store with the results."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        described = {row[0]: row[1] for row in self.net.summary().rows}
        plain |= {key: described[key] for key in ("kernel", "gain", "delay") if key in described}
        if self.net.labels is not None:
            plain["labels"] = list(self.net.labels)
        if self.stimulus and self.stimulus.table is not None:
            plain["baseline_hash"] = _digest(self.stimulus.table)
        return plain | {
            "baseline": described["baseline"] if self.baseline is None else "b(t)",
            "measure": {name: repr(estimator) for name, estimator in self.measure.items()},
            "edges": self.edges,
            "n": self.net.n,
            "network_hash": _digest(_network_parts(self.net)),
        }

    def key(self) -> str | None:
        """A hash of the settings and of the code, or None if they include a function."""
        known = all(type(e).__module__.startswith("lnp_helpers.") for e in self.measure.values())
        if callable(self.baseline) or not known:
            return None
        folders = Path(__file__).parent, Path(__file__).parents[1] / "estimators"
        sources = sorted(path.read_bytes() for folder in folders for path in folder.rglob("*.py"))
        # Descriptions in words follow NumPy's print options, and the hashes cover what they say.
        settings = self.parameters() | {"kernel": None, "gain": None, "measure": self.measure}
        formulas = [checked_formula(gain) for gain in self.net.gain_groups]
        return _digest([settings, formulas, sources, version("numpy"), version("numba")])


def _runaway_rate(net: Network, baseline: Array) -> float:
    """The default `max_rate`: 100 times the highest rate to expect, within 1e3 to 1e7 spikes per τ.

    The rates r ← φ(W r + b) are iterated from rest. Unless their changes keep growing, as in a
    runaway, the highest of them counts; otherwise that of the first, without coupling.
    """
    iterates = [np.zeros(net.n)]
    with np.errstate(all="ignore"):
        for _ in range(12):
            iterates.append(net.intensity(net.weights @ iterates[-1] + baseline))
        changes = abs(np.diff(iterates, axis=0)).max(axis=1)
    rate = np.max(iterates) if changes[-1] <= changes[:-2].max() < np.inf else changes[0]
    fast = net.time_scales.shortest
    return float(max(1e3 / fast, min(100 * rate, 1e7 / fast)))


def _single_precision_suffices(net: Network, dt: float) -> bool:
    """Whether single precision changes no intensity by more than a few roundings.

    It would shift the decay of a very slow kernel, and the coefficients of a gain may cancel.
    """
    sizes = [dt, 1.0 if net.filters is None else max(1, net.filters.max(), -net.filters.min())]
    for gain in net.gain_groups:
        parameters = gain.formula().parameters
        if parameters and type(gain) not in RISING_GAINS:
            return False
        sizes += parameters
    is_in_range = 1 / SINGLE_RANGE < min(sizes) <= max(sizes) < SINGLE_RANGE
    return is_in_range and dt >= max(net.time_constants, default=0) / MAX_SINGLE_STEPS


def _network_parts(net: Network) -> list[Any]:
    parts: list[Any] = [net.baseline, net.filters, net.dt]
    for pathway in net.pathways:
        synapses = pathway.synapses()
        parts += [synapses.post.astype(np.int64), synapses.pre.astype(np.int64), synapses.weight]
        parts.append(synapses.delay if synapses.delay.any() else None)
        parts.append([(k.time_constants, group) for k, group in pathway.kernel_groups.items()])
    return [*parts, [(checked_formula(gain)[:2], group) for gain, group in net.gain_groups.items()]]


def _digest(value: Any) -> str:
    """A hash of nested data, in which no number passes through NumPy's printing."""
    if isinstance(value, Estimator):
        value = [type(value).__name__, vars(value)]
    if isinstance(value, Mapping):
        value = sorted(value.items())
    if isinstance(value, np.generic) or getattr(value, "dtype", None) == np.dtype(object):
        value = value.tolist()
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(f"{value.dtype}{value.shape}".encode())
        digest.update(np.ascontiguousarray(value).data)
        return digest.hexdigest()
    text = f"[{','.join(map(_digest, value))}]" if isinstance(value, list | tuple) else repr(value)
    return hashlib.sha256(text.encode()).hexdigest()
