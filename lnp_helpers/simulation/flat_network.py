"""A network as the flat arrays that both simulators work on."""

import numpy as np

from lnp_helpers.model.gains import Exponential, RectifiedPower, Sigmoid, Softplus, checked_formula
from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import Synapses
from lnp_helpers.support import Array

FEW_KERNELS = 4
"""Up to so many kernels, each has a trace for every neuron."""

DENSE = 0.1
"""From this share of all possible targets on, whole rows of weights are faster than lists."""

RISING_GAINS = (RectifiedPower, Exponential, Sigmoid, Softplus)
"""These never fall, and have no coefficients that could cancel."""


class FlatNetwork:
    """The synapses of all pathways, by sender and then by delay.

    A *trace* is the filtered input that one neuron gets through one kernel. The traces of kernel g
    are numbered from `starts[g]` to `starts[g + 1]`, and trace k feeds neuron `posts[k]`. With few
    kernels each has `size` traces. With many, memory grows only with the synapses.

    A *bundle* is the synapses of one sender that share a pathway and a delay. Neuron j has the
    bundles from `bundles[j]` to `bundles[j + 1]`. After `delays[b]`, bundle b adds `weights[s]` to
    the trace `targets[s]` of kernel `kernels[s]`, for s from `synapses[b]` to `synapses[b + 1]`.
    """

    def __init__(self, net: Network, size: int) -> None:
        numbers: dict[tuple[float, ...], int] = {}
        kernel_of = np.empty((len(net.pathways), net.n), np.intp)
        for row, pathway in zip(kernel_of, net.pathways, strict=True):
            for kernel, senders in pathway.kernel_groups.items():
                row[senders] = numbers.setdefault(tuple(kernel.time_constants), len(numbers))
        self.time_constants = list(numbers)

        parts = [pathway.synapses() for pathway in net.pathways]
        joined = Synapses(*map(np.concatenate, zip(*parts, strict=True)))
        source = np.repeat(np.arange(len(parts)), [len(part.pre) for part in parts])
        if len(parts) > 1 or net.longest_delay:
            order = np.lexsort((joined.delay, joined.pre))
            joined, source = Synapses(*(column[order] for column in joined)), source[order]
        changes = [np.diff(key, prepend=-1) != 0 for key in (joined.pre, joined.delay, source)]
        first = np.flatnonzero(np.any(changes, axis=0))
        self.bundles = np.searchsorted(joined.pre[first], np.arange(net.n + 1))
        self.synapses, self.delays = np.append(first, len(source)), joined.delay[first]
        self.weights, self.kernels = joined.weight, kernel_of[source, joined.pre]

        places = self.kernels * size + joined.post
        self.size, self.few = size, len(numbers) <= FEW_KERNELS
        if self.few:
            traces, targets = np.arange(len(numbers) * size), places
        else:
            traces = np.unique(places)
            # For a kernel that reaches many neurons, a few idle traces cost less than an index.
            wide = np.flatnonzero(4 * np.bincount(traces // size) > net.n)
            traces = np.union1d(traces, wide[:, None] * size + np.arange(size))
            targets = np.searchsorted(traces, places)
        self.targets, self.posts = targets.astype(np.uint32), (traces % size).astype(np.uint32)
        self.starts = np.searchsorted(traces, size * np.arange(len(numbers) + 1))

    def rows(self, weights: Array) -> Array:
        """These weights of the synapses as a row for each bundle; none if lists are faster."""
        lengths = np.diff(self.synapses)
        if not self.few or len(weights) < DENSE * len(lengths) * self.size:
            return np.zeros((0, self.size), weights.dtype)
        rows = np.zeros((len(lengths), self.size), weights.dtype)
        rows[np.repeat(np.arange(len(lengths)), lengths), self.targets % self.size] = weights
        return aligned(rows)


class GainTable:
    """The gains as their distinct formulas, and a column of numbers for each neuron."""

    def __init__(self, net: Network, size: int) -> None:
        formulas = [checked_formula(gain) for gain in net.gain_groups]
        self.sources = sorted({formula.source for formula in formulas})
        self.signed = any(formula.signed for formula in formulas)
        self.rising = all(type(gain) in RISING_GAINS for gain in net.gain_groups)

        def table(columns: list[tuple[float, ...]]) -> Array:
            filled = np.zeros((max(map(len, columns)), size))
            for column, neurons in zip(columns, net.gain_groups.values(), strict=True):
                filled[: len(column), neurons] = np.array(column)[:, None]
            return filled

        # Row 0 is the number of the neuron's formula. Both tables are filled up with zeros.
        self.parameters = table([(self.sources.index(f.source), *f.parameters) for f in formulas])
        self.turning_points = table([formula.turning_points for formula in formulas])


def aligned(array: Array) -> Array:
    """A copy that begins on a cache line, and shares none with another thread's data."""
    spare = np.empty(array.nbytes + 128, np.uint8)
    copy: Array = spare[-spare.ctypes.data % 64 :][: array.nbytes].view(array.dtype)
    copy[:] = array.ravel()
    return copy.reshape(array.shape)
