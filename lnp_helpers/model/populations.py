"""A circuit of randomly connected populations, described without listing its neurons."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lnp_helpers.model.labels import in_order
from lnp_helpers.model.network import Network, require_network
from lnp_helpers.model.pathways import Pathway, ReadOnly, dense
from lnp_helpers.support import Array, integer, real_array, require_memory
from lnp_helpers.support.table import ShowsAsTable, Table

MAX_SIZE = 10**15
"""Sizes pass through floats, which hold every integer up to here."""
BYTES_PER_NEURON, BYTES_PER_SYNAPSE = 120, 80
"""Bounds on the peak memory of `draw` for each pathway; 101 and 72 bytes were measured."""
GRAPH_STREAM = int.from_bytes(b"draw")
"""Keeps the random numbers of `draw(seed)` apart from `default_rng(seed)` and from its children."""


class Populations(ShowsAsTable, ReadOnly):
    """P populations of identical neurons, in which each pair is connected independently.

    A neuron connects to itself as it does to any other member of its population. So with all
    probabilities 1, the members of a population receive exactly the same input.

    Parameters
    ----------
    network
        A `Network` with one neuron for each population. Its weights are those of single synapses,
        and its kernels, delays, gains and baselines apply to all members. A connection carries
        all the pathways that join its two populations.
    sizes
        The number of neurons in each population: a list, or a dict by the network's labels.
    probabilities
        `probabilities[post, pre]` that one neuron connects to another, or one number for all.
    """

    def __init__(self, network: Network, sizes: ArrayLike, probabilities: Any) -> None:
        require_network("network", network)
        if not network.pathways:
            raise ValueError("Populations needs a network with kernels, not with sampled filters")
        self.network = network
        self.sizes = _checked_sizes(sizes, network)
        self.probabilities = _checked_probabilities(probabilities, network)
        self._lock()

    @property
    def groups(self) -> list[range]:
        """The neurons of each population in a drawn network, for `groups=` or as an index."""
        return [range(*ends) for ends in pairwise([0, *np.cumsum(self.sizes).tolist()])]

    @property
    def in_degrees(self) -> Array:
        """`[post, pre]`: the mean number of connections that one neuron gets from a population."""
        has_weight = np.any([dense(part.weights) != 0 for part in self.network.pathways], axis=0)
        return has_weight * self.probabilities * self.sizes

    def draw(self, seed: int = 0) -> Network:
        """One random graph, as a sparse `Network` with one population after another.

        Whether two neurons are connected depends only on the seed, the sizes of their populations
        and the probability, so a sweep over weights keeps its graph.
        """
        seed, n = integer("seed", seed), sum(self.sizes.tolist())
        synapses = self.sizes @ self.in_degrees.sum(axis=1)
        memory = len(self.network.pathways) * (BYTES_PER_NEURON * n + BYTES_PER_SYNAPSE * synapses)
        require_memory(f"A network of {n:,} neurons and {synapses:,.0f} connections", memory)

        population = np.repeat(np.arange(self.network.n), self.sizes)
        post, pre = self._connections(seed)

        def per_synapse(values: Any) -> Any:
            entries = dense(values)[population[post], population[pre]]
            return sparse.coo_array((entries, (post, pre)), shape=(n, n))

        def per_neuron(parts: Any) -> Any:
            return [parts[a] for a in population] if isinstance(parts, tuple) else parts

        pathways = [
            Pathway(
                per_synapse(part.weights),
                per_neuron(part.kernel),
                part.delay if isinstance(part.delay, float) else per_synapse(part.delay),
            )
            for part in self.network.pathways
        ]
        baseline = self.network.baseline[population]
        return Network.from_pathways(pathways, baseline, per_neuron(self.network.gain))

    def _connections(self, seed: int) -> Array:
        """The receiver and the sender of every connection, shape (2, connections)."""
        groups, blocks = self.groups, [np.empty((2, 0), int)]
        for a, b in np.argwhere(self.in_degrees).tolist():
            stream = np.random.SeedSequence(seed, spawn_key=(GRAPH_STREAM, a, b))
            rng, pairs = np.random.default_rng(stream), len(groups[a]) * len(groups[b])
            post, pre = np.divmod(_successes(rng, pairs, self.probabilities[a, b]), len(groups[b]))
            blocks.append(np.array([groups[a].start + post, groups[b].start + pre]))
        return np.concatenate(blocks, axis=1)

    def summary(self) -> Table:
        """Each population's size, and the mean number of connections that its neurons get."""
        names = self.network.labels or range(self.network.n)
        rows = zip(names, self.sizes.tolist(), self.in_degrees.sum(axis=1), strict=True)
        return Table(["population", "size", "mean in-degree"], list(rows), "Populations")


def _successes(rng: np.random.Generator, trials: int, probability: float) -> Array:
    """Which of many independent trials succeed. The gaps between successes are geometric."""
    found = np.array([-1])
    while found[-1] < trials:
        gaps = rng.geometric(probability, int((trials - found[-1]) * probability) + 1)
        found = np.append(found, found[-1] + np.cumsum(np.minimum(gaps, trials + 1)))
    return found[1 : np.searchsorted(found, trials)]


def _checked_sizes(sizes: Any, network: Network) -> Array:
    given = in_order("sizes", sizes, network.labels)
    values = np.atleast_1d(real_array("sizes", given))
    if values.shape != (network.n,):
        raise ValueError(
            f"sizes must have one entry for each of the {network.n} populations, got {sizes!r:.80}"
        )
    valid = (values >= 1) & (values <= MAX_SIZE) & (values % 1 == 0)
    if not valid.all() or np.asarray(given).dtype == bool:
        wrong = np.atleast_1d(given)[valid.argmin()]
        raise ValueError(f"sizes must be positive integers up to {MAX_SIZE:.0e}, got {wrong}")
    return values.astype(np.int64)


def _checked_probabilities(probabilities: Any, network: Network) -> Array:
    given = dense(in_order("probabilities", probabilities, network.labels))
    values, shape = real_array("probabilities", given), (network.n, network.n)
    if values.shape not in {(), shape}:
        raise ValueError(
            f"probabilities must be one number or a matrix [post, pre] of shape {shape}, "
            f"got shape {values.shape}"
        )
    if (outside := values[(values < 0) | (values > 1)]).size:
        raise ValueError(f"probabilities must be from 0 to 1, got {outside[0]}")
    return np.full(shape, values)
