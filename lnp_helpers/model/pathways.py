"""The two ways to give the filters Wᵢⱼ hᵢⱼ(t) of a network: as pathways, or sampled in steps."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lnp_helpers.model.kernels import Kernel, require_stages
from lnp_helpers.model.labels import Labels, alignment, is_running, reordered, split
from lnp_helpers.model.parts import grouped, ungrouped
from lnp_helpers.support import Array, finite, positive, real_array, require_memory, unitless


class ReadOnly:
    """Locks the arrays among its attributes, also after pickling or copying."""

    def _lock(self) -> None:
        for value in vars(self).values():
            for array in value.values() if isinstance(value, dict) else [value]:
                array = array.data if sparse.issparse(array) else array
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock()


class Synapses(NamedTuple):
    """The synapses of a pathway, one entry each, ordered by sender and then by receiver."""

    post: Array
    pre: Array
    weight: Array
    delay: Array


class Pathway(ReadOnly):
    """One kind of synapse, which adds Σⱼ Wᵢⱼ (h ∗ zⱼ)(t − dᵢⱼ) to the input of neuron i.

    Parameters
    ----------
    weights
        `W[post, pre]`, in units of input × time: nested lists, an array, a DataFrame, or a SciPy
        sparse matrix, which stays sparse. A DataFrame's columns are matched to its rows by label.
    kernel
        The kernel h: one for all synapses, or one for each presynaptic neuron.
    delay
        The delay d, in units of time: one number, or a matrix like the weights.

    A dict, a Series or a DataFrame is aligned by label with the neurons of the network that the
    pathway joins, and a plain array is in their order.
    """

    def __init__(self, weights: Any, kernel: Kernel | Sequence[Kernel], delay: Any = 0.0) -> None:
        given = {"weights": weights, "kernel": kernel, "delay": delay}
        self._index: dict[str, Labels] = {}  # the order in which each labelled argument is kept
        for name, value in given.items():
            given[name], found = split(name, value)
            if found and (rows := self._index.get("weights")):
                given[name], found = reordered(given[name], alignment(name, found, rows)), rows
            if found:
                self._index[name] = found
        weights, kernel, delay = given.values()
        self._weights = _matrix("weights", weights)
        self._kernels = grouped("kernel", kernel, Kernel, self.n)
        for known in self._kernels:
            require_stages(known)
        if np.isscalar(delay) or getattr(delay, "ndim", None) == 0 or delay is None:
            self._delay: Any = finite("delay", delay)
        else:
            self._delay = _matrix("delay", _without_repeats(delay))
            if self._delay.shape != self._weights.shape:
                raise ValueError(
                    f"delay must be one number or have the shape {self._weights.shape} of the "
                    f"weights, got {self._delay.shape}"
                )
        if (shortest := np.min(self._delay)) < 0:
            raise ValueError(f"delay must not be negative, got {shortest:g}")
        self._lock()

    @property
    def n(self) -> int:
        """The number of neurons."""
        return int(self._weights.shape[0])

    @property
    def weights(self) -> Any:
        """`W[post, pre]`, read-only: an array, or a `csr_array` if it was given sparse."""
        return self._weights

    @property
    def kernel(self) -> Kernel | tuple[Kernel, ...]:
        """The kernel if all senders share one, or else the kernel of each."""
        return ungrouped(self._kernels)

    @property
    def kernel_groups(self) -> dict[Kernel, Array]:
        """Each distinct kernel, with the indices of the senders that use it."""
        return dict(self._kernels)

    @property
    def delay(self) -> Any:
        """The delay: a float, or a read-only matrix `[post, pre]`."""
        return self._delay

    @property
    def labels(self) -> Labels | None:
        """The labels that the weights came with, unless those are just 0 to n − 1."""
        rows = self._index.get("weights")
        return None if rows is None or is_running(rows) else rows

    def synapses(self) -> Synapses:
        """The weights that are not zero, with their places and delays."""
        by_sender = sparse.csc_array(self._weights).tocoo()
        post, pre = by_sender.coords
        if isinstance(self._delay, float) or not len(post):
            return Synapses(post, pre, by_sender.data, np.full(len(post), np.max(self._delay)))
        return Synapses(post, pre, by_sender.data, np.asarray(self._delay[post, pre]).ravel())

    def transfer(self, omega: Array) -> Array:
        """Wᵢⱼ ĥⱼ(ω) exp(−iω dᵢⱼ), dense: `omega`'s shape + (n, n)."""
        filters = np.empty((*omega.shape, 1, self.n), complex)
        for kernel, senders in self._kernels.items():
            filters[..., senders] = kernel.fourier(omega)[..., None, None]
        if isinstance(self._delay, float):
            phases = np.exp(-1j * omega[..., None, None] * self._delay)
            return filters * phases * dense(self._weights)
        (post, pre, weights, _), delays, which = self._distinct_delays
        found = np.zeros((*omega.shape, self.n, self.n), complex)
        phases = np.exp(-1j * omega[..., None] * delays)[..., which]
        found[..., post, pre] = filters[..., 0, pre] * weights * phases
        return found

    @cached_property
    def _distinct_delays(self) -> tuple[Synapses, Array, Array]:
        """The synapses, the delays that occur, and the index of each synapse's among them."""
        synapses = self.synapses()
        return synapses, *np.unique(synapses.delay, return_inverse=True)

    def ordered(self, labels: Labels | None) -> "Pathway":
        """This pathway without labels of its own, its neurons in the order of `labels`."""
        if not self._index:
            return self
        parts = {"weights": self._weights, "kernel": self.kernel, "delay": self._delay}
        orders = {name: alignment(name, found, labels) for name, found in self._index.items()}
        are_weights_moved = (np.diff(orders.get("weights", [])) < 0).any()
        for name, value in parts.items():
            if isinstance(value, Kernel | float):
                continue
            if name in orders:
                parts[name] = reordered(value, orders[name])
            elif are_weights_moved:
                raise ValueError(
                    f"a pathway's {name} has no labels, and may be in the order of its weights or "
                    "in that of the network, which differ; give it as a Series or a DataFrame"
                )
        return Pathway(**parts)

    def __repr__(self) -> str:
        delays = self.synapses().delay
        kernels = next(iter(self._kernels)) if len(self._kernels) == 1 else "several kernels"
        return f"<Pathway: {len(delays)} synapses, {kernels}, delay {span(delays)}>"


class SampledFilters(ReadOnly):
    """`values[post, pre, k]` is the input that one spike adds k + 1 steps of `dt` later."""

    def __init__(self, filters: Any, dt: float) -> None:
        self.dt = positive("dt", dt)
        require_memory("A copy of these filters", 9.0 * np.prod(getattr(filters, "shape", 0.0)))
        self.values = real_array("filters", filters)
        shape = self.values.shape
        if len(shape) != 3 or shape[0] != shape[1] or 0 in shape:
            raise ValueError(
                f"filters must have the shape (n, n, steps) of [post, pre, lag], got {shape}"
            )
        self.n, self.lags = shape[0], self.dt * np.arange(1, shape[2] + 1)
        self.weights = self.dt * self.values.sum(axis=2)
        self._lock()

    def transfer(self, omega: Array) -> Array:
        """dt Σₖ values[:, :, k] exp(−iω (k + 1) dt): `omega`'s shape + (n, n)."""
        phases = self.dt * np.exp(-1j * self.lags[:, None] * omega.ravel())
        parts = self.values.reshape(self.n**2, -1) @ phases.view(float)  # real products are faster
        return np.ascontiguousarray(parts.view(complex).T).reshape(*omega.shape, self.n, self.n)


def dense(matrix: Any) -> Array:
    """A dense or sparse matrix as an array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def span(values: Array) -> str:
    """The range of some numbers in words: "2", or "1 to 3"."""
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _without_repeats(delay: Any) -> Any:
    """Sparse delays with one entry for each pair. SciPy would add up the entries of a pair."""
    if not sparse.issparse(delay) or delay.ndim != 2:
        return delay
    entries = delay.tocoo()
    pairs = np.ravel_multi_index(entries.coords, entries.shape)
    _, first, which = np.unique(pairs, return_index=True, return_inverse=True)
    values = real_array("delay (the stored entries)", entries.data)
    for k in np.flatnonzero(values != values[first][which]):
        raise ValueError(
            f"delay has both {values[first[which[k]]]:g} and {values[k]:g} at [{entries.row[k]}, "
            f"{entries.col[k]}]; give each contact a Pathway of its own, or give load_network a "
            "DataFrame with the columns source, target, weight and delay"
        )
    return sparse.coo_array((values[first], (entries.row[first], entries.col[first])), delay.shape)


def _matrix(name: str, value: Any) -> Any:
    """A float copy of a square matrix."""
    shape = value.shape if hasattr(value, "shape") else real_array(name, value).shape
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(f"{name} must be a square matrix [post, pre], got shape {shape}")
    if not sparse.issparse(value):
        require_memory(f"A dense copy of {name} for {shape[0]:,} neurons", 9.0 * shape[0] ** 2)
        array = np.asarray(unitless(name, value))
        if array.dtype.kind == "f" and np.isnan(array).any():
            raise ValueError(
                f"{name} must be finite, got nan at {np.argwhere(np.isnan(array))[0].tolist()}. If "
                "NaN means no synapse, as in PyNN's arrays, use np.nan_to_num; those arrays also "
                "have the senders in rows"
            )
        return real_array(name, value)
    require_memory(f"A network of {shape[0]:,} neurons", 64.0 * shape[0])
    entries = value.tocoo()  # duplicates add up, and must do so as floats
    data = real_array(f"{name} (the stored entries)", entries.data)
    matrix = sparse.csr_array((data, (entries.row, entries.col)), shape)
    matrix.eliminate_zeros()
    return matrix
