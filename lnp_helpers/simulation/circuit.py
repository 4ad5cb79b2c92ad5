"""A network as the flat arrays that both simulators work on."""

import numpy as np
from scipy import sparse

from lnp_helpers.checks import Array
from lnp_helpers.model.network import Network


class Circuit:
    """Synapses by sender, and gains as a table.

    A *trace* is the filtered input that one neuron gets through one kernel. The traces of kernel g
    are numbered from `starts[g]` to `starts[g + 1]`, and trace k feeds neuron `posts[k]`. A spike
    of neuron j adds `weights[s]` to the trace `targets[s]`, for s from `pointers[j]` to
    `pointers[j + 1]`. Memory grows with the synapses, whatever the number of kernels.
    """

    def __init__(self, net: Network) -> None:
        self.n = net.n
        self.time_constants = [kernel.time_constants for kernel in net.kernel_groups]
        outgoing = sparse.csc_array(net.weights)
        self.pointers = outgoing.indptr.astype(np.uint64)
        self.weights = outgoing.data
        self.targets = np.empty(outgoing.nnz, np.uint32)
        self.kernel_of_synapse = np.empty(outgoing.nnz, np.int32)
        numbered = sparse.csc_array(
            (np.arange(outgoing.nnz), outgoing.indices, outgoing.indptr), outgoing.shape
        )
        posts, starts = [], [0]
        for kernel, senders in enumerate(net.kernel_groups.values()):
            own = numbered[:, senders]
            reached = np.flatnonzero(np.bincount(own.indices, minlength=net.n))
            if len(self.time_constants) == 1 or 4 * len(reached) > net.n:
                reached = np.arange(net.n)  # a few idle traces cost less than an index
            self.targets[own.data] = starts[-1] + np.searchsorted(reached, own.indices)
            self.kernel_of_synapse[own.data] = kernel
            posts.append(reached)
            starts.append(starts[-1] + len(reached))
        self.posts, self.starts = np.concatenate(posts).astype(np.uint32), np.array(starts)
        self._formulas = [(gain.formula(), neurons) for gain, neurons in net.gain_groups.items()]
        self.sources = sorted({formula.source for formula, _ in self._formulas})
        self.signed = any(formula.signed for formula, _ in self._formulas)

    def parameters(self) -> Array:
        """Column i holds the number of neuron i's formula, and then its parameters."""
        return self._table(
            [(self.sources.index(f.source), *f.parameters) for f, _ in self._formulas]
        )

    def turning_points(self) -> Array:
        """Column i holds the turning points of neuron i's gain, filled up with zeros."""
        return self._table([formula.turning_points for formula, _ in self._formulas])

    def _table(self, columns: list[tuple[float, ...]]) -> Array:
        table = np.zeros((max(map(len, columns)), self.n))
        for column, (_, neurons) in zip(columns, self._formulas, strict=True):
            table[: len(column), neurons] = np.array(column)[:, None]
        return table
