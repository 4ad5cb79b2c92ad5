"""A baseline that varies in time, as the simulators and the theory of trials receive it."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from operator import length_hint
from typing import Any

import numpy as np

from lnp_helpers.model.functions import SAME_VALUE, values_at
from lnp_helpers.model.labels import Labels, alignment, is_frame
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, real_array, require_memory

STEPS_PER_TAU = 10
"""The coarsest grid that is chosen has so many steps in the shortest time constant."""

MOST_REFINEMENT, AFFORDABLE_STEPS = 1000, 1e7
"""The finest has 1,000 times as many, or 1e7 in the whole duration if that is finer."""

FINEST_STEP = 1e-6
"""No step is shorter than this share of the shortest time constant."""

TOLERANCE = 0.01
"""The error of a chosen grid, as a share of the variation of b."""

PROBES_PER_STEP, FEWEST_PROBES, MOST_PROBES, MOST_VALUES = 32, 2**12, 2**17, 2**22
"""How many scattered times judge a grid, and a limit on the values of all neurons at them."""


class Stimulus:
    """A baseline that is constant in each step [k dt, (k + 1) dt) from time 0 to `duration`.

    `baseline` is an array with a row for each step, or a function b(t), which is taken in the
    middle of each step. Without `dt`, a function gets the coarsest grid that reproduces it.

    Attributes
    ----------
    dt, steps
        The length of a step, and how many cover the duration.
    table
        The checked array, or None for a function.
    peak
        The largest value that was seen, for all neurons or for each.
    """

    def __init__(self, baseline: Any, net: Network, duration: float, dt: float | None) -> None:
        self._baseline, self._net, self._duration = baseline, net, duration
        self.dt: float = net.dt or dt or net.time_scales.shortest / STEPS_PER_TAU
        self.table: Array | None = None
        if callable(baseline):
            times, values = self._probes()
            if dt is None:
                self.dt = self._coarsest_step(times, values)
        else:
            rows = self.steps
            if rows < duration / self.dt and length_hint(baseline) == rows + 1:
                rows += 1  # rounding has lifted the quotient just above a whole number
            what = f"steps of dt = {self.dt:g} in duration = {duration:g}"
            values = self.table = tabulated(baseline, net, rows, what)
        self.peak: Array = values.max(axis=0)

    @property
    def steps(self) -> int:
        return max(1, math.ceil(self._duration / self.dt - 1e-6))

    def rows(self, first: int, stop: int) -> Array:
        """b in the steps from `first` to before `stop`."""
        return self.in_steps(np.arange(first, stop))

    def in_steps(self, steps: Array) -> Array:
        """A row for each of the `steps`, with one column or one per neuron.

        Before time 0 it keeps its first value, and after the duration its last.
        """
        if self.table is not None:
            return self.table.take(steps, axis=0, mode="clip")
        return self._held(steps, self.dt)

    def _held(self, steps: Array, dt: float) -> Array:
        middles = steps * dt + np.minimum(dt, self._duration - steps * dt) / 2
        return sample(self._baseline, middles.clip(0, np.nextafter(self._duration, 0)), self._net)

    def _probes(self) -> tuple[Array, Array]:
        """Scattered times, and b at them.

        They are denser near time 0, where a long run most often has a single event, and around the
        most unusual value, which may be all that the others have seen of a pulse.
        """
        width = sample(self._baseline, np.zeros(1), self._net).size
        wanted = np.clip(PROBES_PER_STEP * self._duration / self.dt, FEWEST_PROBES, MOST_PROBES)
        count, near = math.ceil(min(wanted, MOST_VALUES / width)), 100 * self.dt
        shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
        times = np.interp(shares, [0, 1], np.cbrt([near, near + self._duration])) ** 3 - near
        values = sample(self._baseline, times, self._net)
        unusual = times[abs(values - np.median(values, axis=0)).max(axis=1).argmax()]
        around = np.clip([unusual - near / 2, unusual + near / 2], 0, self._duration)
        more = np.interp(shares[:: max(4, count // FEWEST_PROBES)], [0, 1], around)
        return np.append(times, more), np.vstack([values, sample(self._baseline, more, self._net)])

    def _coarsest_step(self, times: Array, values: Array) -> float:
        """Try the default, then round steps, on whose grids the edges of most pulses lie."""
        finest = min(self.dt / MOST_REFINEMENT, self._duration / AFFORDABLE_STEPS)
        finest = self._net.dt or max(finest, FINEST_STEP * self._net.time_scales.shortest)
        decades = range(math.ceil(math.log10(self.dt)), math.floor(math.log10(finest)) - 1, -1)
        round_steps = [float(f"{digits}e{power}") for power in decades for digits in (5, 2.5, 2, 1)]
        for dt in [self.dt, *(step for step in round_steps if finest <= step < self.dt)]:
            if self._reproduces(dt, times, values):
                return dt
        raise ValueError(
            f"baseline changes too quickly: steps of {dt:g}, the shortest that are chosen for this "
            f"network, do not reproduce it to {TOLERANCE:.0%}. Pass dt to take b in the middle of "
            "each step of that length, or give an array of its mean in each step"
        )

    def _reproduces(self, dt: float, times: Array, values: Array) -> bool:
        """Whether steps of `dt` lose no pulse of any neuron, and misplace little of its area."""
        earlier, late_in_step = np.divmod(times / dt - 0.5, 1)
        steps, where = np.unique([earlier, earlier + 1], return_inverse=True)
        before, after = self._held(steps, dt)[where.reshape(2, -1)]
        height = np.ptp(values, axis=0) + SAME_VALUE * abs(values).max(axis=0) / TOLERANCE
        height = np.where(height > 0, height, 1)
        beyond_both = abs(values - (before + after) / 2) - 1.5 * abs(after - before)
        if (beyond_both > TOLERANCE * height).any():
            return False
        errors = abs(values - np.where(late_in_step[:, None] < 0.5, before, after)) / height
        variations = abs(values - np.median(values, axis=0)) / height + SAME_VALUE
        # Fourth powers keep a tall pulse from hiding behind a slow wave. They alone judge sampled
        # filters, whose time is discrete. By chance, the worst of many neurons has a large error.
        chance = math.sqrt(2 * math.log(errors.shape[1]))
        for power in (4,) if self._net.dt else (1, 4):
            terms = errors**power
            error = terms.sum(axis=0) - chance * np.linalg.norm(terms, axis=0)
            if (error > TOLERANCE * (variations**power).sum(axis=0)).any():
                return False
        return True


def tabulated(baseline: Any, net: Network, rows: int, what: str) -> Array:
    """A checked copy of shape (rows, 1) or (rows, n). A DataFrame's columns go by label.

    `what` says what the rows stand for.
    """
    require_memory("A copy of baseline", 9.0 * math.prod(getattr(baseline, "shape", ())))
    values = real_array("baseline", _by_label(baseline, net) if is_frame(baseline) else baseline)
    if values.shape not in {(rows,), (rows, 1), (rows, net.n)}:
        raise ValueError(
            f"baseline must be a function b(t), or have a row for each of the {rows} {what}, with "
            f"one column or {net.n}; got shape {values.shape}. net.replace(baseline=...) sets a "
            "constant one"
        )
    return values.reshape(rows, -1)


def sample(baseline: Callable[[Any], Any], times: Array, net: Network) -> Array:
    """b(t), with a row for each of the `times`, and one column or one per neuron.

    Values in a dict, a Series or a DataFrame's columns go by label.
    """
    table = values_at("baseline", lambda t: _by_label(baseline(t), net), times[:, None])
    if table.shape[1] not in {1, net.n}:
        raise ValueError(
            f"baseline must map a time to one number or to {net.n}, one per neuron; got "
            f"{table.shape[1]}"
        )
    return table


def _by_label(values: Any, net: Network) -> Any:
    """Values that a dict or pandas names, in the order of the neurons."""
    if is_frame(values) and values.shape[1] == net.n > 1:
        return values.to_numpy()[:, _order(tuple(values.columns), net.labels)]
    per_neuron = hasattr(values, "iloc") and values.shape == (net.n,) and net.n > 1
    if not (per_neuron or isinstance(values, Mapping)):
        return values
    keys, entries = zip(*values.items(), strict=True)
    return [entries[k] for k in _order(keys, net.labels)]


@lru_cache(maxsize=4)
def _order(keys: tuple[Any, ...], labels: Labels | None) -> Array:
    """Kept, because a function gives the same keys thousands of times."""
    return alignment("baseline", keys, labels)
