"""The baseline of a trial, cut into pieces within which a solver cannot miss a pulse."""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lnp_helpers.model.baseline import Stimulus, sample, tabulated
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, positive, real_array

LONGEST_RUN = 1e8
"""In shortest time constants. The solver is explicit, so its steps are about that long at most."""

MOST_STEPS, VALUES_AT_ONCE = 1e9, 2**16
"""How often b(t) is sampled at most, and how many of its values are in memory at a time."""

BISECTIONS = 20
"""These place a jump to a millionth of a step."""


class Piece(NamedTuple):
    """From the end of the piece before, each neuron's baseline only rises, falls or stays."""

    end: float
    baseline: Callable[[float], Array]
    is_constant: bool


def rising_times(name: str, value: Any, fewest: int, net: Network) -> Array:
    """At least so many times, from 0 on."""
    times = real_array(name, value)
    if times.ndim != 1 or times.size < fewest or times[0] < 0 or (np.diff(times) <= 0).any():
        raise ValueError(f"{name} must be a list of {fewest} or more rising times, from 0 on")
    if times[-1] > LONGEST_RUN * net.time_scales.shortest:
        raise ValueError(f"{name} reach {times[-1]:g}, more than 1e8 times the shortest τ")
    return times


class Schedule:
    """A baseline from time 0 to `end`: a constant, an array, or a function b(t).

    Without `dt`, an array has a row that holds from each of the `times`, which `what` names, and a
    function is called at any time. With `dt`, both are held over each step, as in `simulate`.
    """

    def __init__(
        self, baseline: Any, net: Network, times: Array, end: float, dt: float | None, what: str
    ) -> None:
        self._baseline, self._net, self._times, self.end = baseline, net, times, end
        self._is_held = dt is not None or not callable(baseline)
        self._stimulus: Stimulus | None = None
        dt = dt if dt is None else positive("dt", dt)
        if not callable(baseline) and _is_constant(baseline, net, end / dt if dt else len(times)):
            self._times, self._table = times[:1], net.replace(baseline=baseline).baseline[None]
        elif not callable(baseline) and (dt is None or end == 0):
            self._table = tabulated(baseline, net, len(times), what)
        elif end == 0:
            self._table = sample(baseline, times, net)
        else:
            self._stimulus = Stimulus(baseline, net, end, dt)
            if (steps := self._stimulus.steps) > MOST_STEPS:
                raise ValueError(f"baseline takes {steps:.2g} steps, and the limit is 1e9")
        self.peak = self._stimulus.peak if self._stimulus else self._table.max(axis=0)

    def at(self, times: Array) -> Array:
        """A row for each of the `times`, with one column or one per neuron."""
        if not self._stimulus:
            return self._table[(self._times.searchsorted(times, "right") - 1).clip(0)]
        if self._is_held:
            return self._stimulus.in_steps(np.floor(times / self._stimulus.dt + 1e-6).astype(int))
        return sample(self._baseline, times, self._net)

    def pieces(self) -> Iterator[Piece]:
        """An array is cut where it changes. A function is cut where it jumps, turns or rests."""
        for times in self._sampling_times():
            values = self.at(times)
            if self._is_held:
                for k in np.flatnonzero(np.diff(values, axis=0).any(axis=1)):
                    yield _constant(times[k + 1], values[k])
                continue
            before, after = self._jumps(times, values)
            if before.size:
                times = np.union1d(times, [before, after])
                values = self.at(times)
            slopes = np.sign(np.diff(values, axis=0))
            is_jump = np.isin(times[:-1], before) & np.isin(times[1:], after)
            slopes[is_jump] = np.nan  # unlike any neighbour
            ends = np.flatnonzero(np.diff(slopes, axis=0, append=np.nan).any(axis=1)) + 1
            for first, last in pairwise([0, *ends]):
                if not slopes[first].any():
                    yield _constant(times[last], values[first])
                elif not is_jump[first]:
                    yield self._varying(times[first], times[last])
        yield _constant(self.end, values[-1])

    def _jumps(self, times: Array, values: Array) -> tuple[Array, Array]:
        """The times just before and after each jump, which a solver would place only roughly.

        A step may hold one if b is much steeper there than in a neighbour. Bisection then keeps
        the half in which b changes more. Only a jump keeps its size while the half shrinks.
        """
        steep = np.pad(abs(np.diff(values, axis=0)) / np.diff(times)[:, None], [(1, 1), (0, 0)])
        k = np.flatnonzero((steep[1:-1] > 2 * np.minimum(steep[:-2], steep[2:])).any(axis=1))
        ends, at_ends = times[[k, k + 1]], values[[k, k + 1]]
        for _ in range(BISECTIONS if k.size else 0):
            at_middles = self.at(middles := ends.mean(axis=0))
            nearer = abs(at_ends - at_middles).max(axis=2).argmin(axis=0), np.arange(k.size)
            ends[nearer], at_ends[nearer] = middles, at_middles
        left, whole = (np.ptp(x, axis=0).max(axis=1) for x in (at_ends, values[[k, k + 1]]))
        is_jump = left > 1000 * whole / 2**BISECTIONS
        return ends[0, is_jump], ends[1, is_jump]

    def _sampling_times(self) -> Iterator[Array]:
        """Chunks of times, each of which begins with the last of the one before."""
        if not self._stimulus:
            yield self._times
            return
        count, dt = self._stimulus.steps, self._stimulus.dt
        most = max(16, VALUES_AT_ONCE // len(self.peak))
        for first in range(-1, count, most):
            steps = np.arange(first, min(first + most, count) + 1)
            times = ((steps + (0 if self._is_held else 0.5)) * dt).clip(0, self.end)
            yield np.union1d(times, self._times[slice(*self._times.searchsorted(times[[0, -1]]))])

    def _varying(self, start: float, end: float) -> Piece:
        return Piece(end, lambda t: self.at(np.clip([t], start, end))[0], False)


def _constant(end: float, row: Array) -> Piece:
    return Piece(end, lambda _: row, True)


def _is_constant(baseline: Any, net: Network, rows: float) -> bool:
    """Whether it is one number, or one for each neuron."""
    if isinstance(baseline, Mapping) or np.ndim(baseline) == 0:
        return True
    if np.shape(baseline) != (net.n,):
        return False
    if abs(rows - net.n) < 1 and np.ptp(np.asarray(baseline)):
        raise ValueError(
            f"the {net.n} values of baseline may be one for each neuron, or one for each time. "
            "Give lambda t: baseline for the first, or a column, np.c_[baseline], for the second"
        )
    return True
