"""What all estimators share: spikes stream in, sums come out block by block, then the jackknife."""

import copy
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from lnp_helpers.model.labels import Labels, checked_labels, indices, neuron_name
from lnp_helpers.support import Array, real_array, require_memory, unitless
from lnp_helpers.support.compiler import load
from lnp_helpers.support.table import ShowsAsTable, Table

BLOCKS = 32
"""The number of blocks of time behind a standard error."""


class Chunk(NamedTuple):
    """The spikes since the previous chunk and before `until`, in order of time up to one step."""

    times: Array
    senders: Array
    until: float

    def split(self, time: float) -> tuple["Chunk", "Chunk"]:
        """The spikes before `time`, and the rest."""
        early = self.times < time
        return (
            Chunk(self.times[early], self.senders[early], time),
            Chunk(self.times[~early], self.senders[~early], self.until),
        )


Sums = dict[Any, Any]
"""Named sums over one block of time. They start at zero, and those of two blocks add up."""

Tally = Callable[[Sums, Chunk], Iterator[None]]
"""Adds a chunk to the sums. It yields between pieces of work, where a run may be stopped."""


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(ShowsAsTable):
    """A measured statistic.

    Attributes
    ----------
    value
        The estimate from all the data.
    blocks
        Shape `(blocks, *value.shape)`: one nearly independent estimate for each block of time, the
        jackknife's pseudo-value. Any linear function f has the error `standard_error(f(blocks))`.
    axis
        What the first axis of `value` runs over: bin widths, lags, angular frequencies, times,
        triples, or else the indices of the neurons.
    labels
        The labels of the k neurons, of the triples, or of groups given as a dict; or else None.
    """

    value: Array
    blocks: Array
    axis: Array
    labels: tuple[Any, ...] | None = None

    @property
    def error(self) -> Array:
        """The standard error; if complex, its two parts are the errors of the two parts."""
        return standard_error(self.blocks)

    def summary(self) -> Table:
        """The shape, and the size of the entries and of their errors."""
        error = float(np.median(abs(self.error))) if len(self.blocks) > 1 else None
        rows = [
            ("shape", self.value.shape),
            ("median absolute value", float(np.median(abs(self.value)))),
            ("median standard error", error),
        ]
        if self.labels:
            rows.append(("labels", listed(self.labels)))
        return Table(["Estimate", ""], rows)


def standard_error(blocks: Any) -> Array:
    """The standard error of the mean of independent estimates, which lie along the first axis."""
    blocks = np.asarray(unitless("blocks", blocks))
    if blocks.ndim == 0 or len(blocks) < 2:
        raise ValueError(
            "a standard error needs at least two blocks, and the duration is too short; "
            "take at least twice the duration, or twice as many trials"
        )
    if np.iscomplexobj(blocks):
        return standard_error(blocks.real) + 1j * standard_error(blocks.imag)
    return blocks.std(axis=0, ddof=1) / np.sqrt(len(blocks))


def pseudo_values(value: Array, left_out: Iterable[Array], blocks: int) -> Array:
    """The jackknife's pseudo-values, from the statistic with each of the blocks left out.

    There are none if the other blocks hold too few data for the statistic.
    """
    pseudo = np.empty((blocks, *value.shape), value.dtype)
    with np.errstate(divide="ignore", invalid="ignore"):
        for row, rest in zip(pseudo, left_out, strict=True):
            row[...] = value + (blocks - 1) * (value - rest)
    return pseudo if np.isfinite(pseudo).all() else pseudo[:0]


class Estimator(ABC):
    """A statistic of k *channels*: all neurons, the chosen `neurons`, or the sums over `groups`.

    An estimator only describes the statistic. All work is done by a copy that is `bound` to one
    set of neurons, so it may be used again, also by several threads at once.
    """

    in_order = False
    """Whether the tally needs the spikes in strict order of time."""

    period: float | None = None
    """The length of a trial, if the statistic is taken across trials and not over time."""

    rounding = 0.0
    """How far a spike time may be off, beyond the rounding of float64; set on the bound copy."""

    _labels: tuple[Any, ...] | None = None

    def __init__(self, neurons: Any = None, *, groups: Any = None) -> None:
        if neurons is not None and groups is not None:
            raise ValueError("give neurons or groups, not both")
        self.neurons: Any = None if neurons is None else neuron_list("neurons", neurons)
        self.groups: Any = None
        if isinstance(groups, Mapping):
            self._labels = checked_labels("the names of groups", groups)
            groups = groups.values()
        if groups is not None:
            self.groups = [neuron_list("each of groups", group) for group in groups]
            neuron_list("groups", [*chain(*self.groups)])

    @property
    def chooses(self) -> bool:
        """Whether the channels are anything but all neurons in their order."""
        return self.neurons is not None or self.groups is not None

    def bound(self, n: int, labels: Labels | None, by_id: bool = False) -> Self:
        """A copy for `n` neurons with these labels, in which every neuron is an index.

        With `by_id`, an integer is always a label.
        """
        bound = copy.copy(self)
        if not self.chooses:
            bound._labels = labels
            return bound
        name = "groups" if self.groups else "neurons"
        chosen = indices(name, self.neurons or [*chain(*self.groups)], n, labels, by_id)
        if twice := np.flatnonzero(np.bincount(chosen) > 1).tolist():
            raise ValueError(f"{name} must not name {neuron_name(twice[0], labels)} twice")
        if self.groups:
            bound.groups = np.split(chosen, np.cumsum([len(g) for g in self.groups])[:-1])
        else:
            bound.neurons, bound._labels = chosen, labels and tuple(labels[i] for i in chosen)
        return bound

    def channels(self, n: int) -> Array:
        """The channel of each of `n` neurons, or −1 for none."""
        if not self.chooses:
            return np.arange(n)
        channel = np.full(n, -1)
        if self.neurons is not None:
            channel[self.neurons] = np.arange(len(self.neurons))
        for number, group in enumerate(self.groups or []):
            channel[group] = number
        return channel

    def channel_count(self, n: int) -> int:
        """The number k of channels."""
        return len(self.groups or ()) or (n if self.neurons is None else len(self.neurons))

    def resolution(self) -> float:
        """The shortest time that the statistic tells apart."""
        return getattr(self, "bin_width", math.inf)

    def prepare(self, n: int, edges: Sequence[float]) -> None:
        """Refuse at once if unbroken stretches between `edges`, or the memory, are too small."""
        k = self.channel_count(n)
        require_memory(f"{type(self).__name__} of {k} neurons", 24.0 * BLOCKS * self.size(k))

    def axis(self, k: int) -> Array:
        """What the first axis of the value runs over."""
        return np.arange(k) if self.neurons is None else self.neurons

    @abstractmethod
    def size(self, k: int) -> int:
        """About how many numbers the sums of one block hold."""

    @abstractmethod
    def tally(self, k: int, start: float) -> Tally:
        """A fresh tally for an unbroken stream of spikes from the time `start`."""

    @abstractmethod
    def finish(self, sums: Sums) -> Array:
        """The statistic, from the sums over any set of blocks."""

    def check(self, sums: Sums) -> None:  # noqa: B027
        """Warn of anything in the sums over all blocks that the caller should know."""

    def result(self, n: int, blocks: Sequence[Sums]) -> Estimate:
        """The estimate from all blocks, and pseudo-values from leaving out each in turn."""
        total: Sums = defaultdict(float)
        for block in blocks:
            for name, part in block.items():
                total[name] = total[name] + part
        self.check(total)
        value = self.finish(total)
        rests = ({x: np.subtract(total[x], block.get(x, 0)) for x in total} for block in blocks)
        pseudo = pseudo_values(value, map(self.finish, rests), len(blocks))
        return Estimate(value, pseudo, self.axis(self.channel_count(n)).copy(), self._labels)

    def __repr__(self) -> str:
        shown = {k: v for k, v in vars(self).items() if v is not None and not k.startswith("_")}
        return f"{type(self).__name__}({', '.join(f'{k}={_text(v)}' for k, v in shown.items())})"


def listed(entries: Sequence[Any]) -> str:
    """The entries, or the first and last of many, as text that no print option changes."""
    if len(entries) > 8:
        return f"{listed(entries[:3])}, …, {listed(entries[-3:])}"
    return ", ".join(map(_text, entries))


def _text(value: Any) -> str:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return f"[{listed(value)}]" if isinstance(value, list | tuple) else repr(value)


def tally_blocks(
    estimators: Sequence[Estimator],
    n: int,
    chunks: Iterable[Chunk],
    edges: Sequence[float],
    check: Callable[[], None] = lambda: None,
) -> list[list[Sums]]:
    """The sums of each estimator in each block between `edges`. `check` is called often."""
    select = load("estimators/_tallies").select
    channels = [estimator.channels(n) for estimator in estimators]
    tallies = [e.tally(c.max() + 1, edges[0]) for e, c in zip(estimators, channels, strict=True)]
    sums: list[list[Sums]] = [[defaultdict(float) for _ in edges[1:]] for _ in estimators]
    for block, chunk in _by_block(chunks, edges):
        for estimator, channel, tally, own in zip(estimators, channels, tallies, sums, strict=True):
            spikes = chunk.times, chunk.senders
            if estimator.in_order or estimator.chooses:
                spikes = select(*spikes, channel, estimator.in_order)
            for _ in tally(own[block], Chunk(*spikes, chunk.until)):
                check()
    return sums


def _by_block(chunks: Iterable[Chunk], edges: Sequence[float]) -> Iterator[tuple[int, Chunk]]:
    """Cut the chunks at the edges, and drop what lies before the first or after the last."""
    block = -1
    for chunk in chunks:
        while chunk.until >= edges[block + 1]:
            head, chunk = chunk.split(edges[block + 1])
            if block >= 0:
                yield block, head
            block += 1
            if block == len(edges) - 1:
                return
        if block >= 0:
            yield block, chunk
    raise AssertionError("the spikes ended before the last block")


def numbers(name: str, value: Any) -> Array:
    """One number or a list of them, as an array with one axis."""
    array = np.atleast_1d(real_array(name, value))
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"{name} must be a list of numbers, got shape {array.shape}")
    return array


def neuron_list(name: str, neurons: Any) -> list[Any]:
    """Distinct indices or labels. Which of the two they are is decided by `Estimator.bound`."""
    if not (entries := checked_labels(name, neurons)):
        raise ValueError(f"{name} must name at least one neuron")
    return list(entries)
