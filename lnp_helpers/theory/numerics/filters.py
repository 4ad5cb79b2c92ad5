"""The undelayed kernels of a whole network, as one sparse linear system."""

from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import dense
from lnp_helpers.support import Array


def has_state_space(network: Network) -> bool:
    """Whether finitely many numbers hold all that the network remembers."""
    return network.filters is None and not network.longest_delay


def stage_count(network: Network) -> int:
    """How many low-pass stages the kernels of all senders and pathways have together."""
    groups = (group for pathway in network.pathways for group in pathway.kernel_groups.items())
    return sum(len(kernel.time_constants) * len(senders) for kernel, senders in groups)


class FilterBank:
    """The state x of all kernel stages: dx/dt = a x + b z, and the inputs are `weights` · c x.

    With m stages in all and p pathways, `a` is (m, m), `b` is (m, n), `c` is (pn, m) and
    `weights` is (n, pn).
    """

    def __init__(self, network: Network) -> None:
        n, pathways = network.n, network.pathways
        groups = [
            (kernel.state_space(), number * n + senders)
            for number, pathway in enumerate(pathways)
            for kernel, senders in pathway.kernel_groups.items()
        ]
        self._systems, self._channels = zip(*groups, strict=True)
        order = np.concatenate(self._channels)
        self.a = self._repeated(a for a, _, _ in self._systems)
        self.b = self._repeated(b[:, None] for _, b, _ in self._systems) @ _rows(n, order % n)
        self.c = _rows(len(order), order).T @ self._repeated(c[None] for _, _, c in self._systems)
        weights = [dense(pathway.weights) for pathway in pathways]
        self.weights = np.hstack(weights) if len(weights) > 1 else weights[0]

    def _repeated(self, blocks: Iterable[Array]) -> Any:
        """Repeat one small matrix per kernel for each neuron that uses the kernel."""
        pairs = zip(blocks, self._channels, strict=True)
        copies = [sparse.kron(block, sparse.eye_array(len(who)), "csr") for block, who in pairs]
        return sparse.csr_array(sparse.block_diag(copies))

    def resolvent(self, s: complex) -> Any:
        """(s − a)⁻¹, sparse."""
        return self._repeated(np.linalg.inv(s * np.eye(len(a)) - a) for a, _, _ in self._systems)

    def closed_loop(self, slopes: Array) -> Array:
        """F = a + b φ' W c, which moves small deviations of the state."""
        return self.b @ ((slopes[:, None] * self.weights) @ self.c) + self.a


def _rows(size: int, which: Array) -> Any:
    return sparse.eye_array(size, format="csr")[which]


_BANKS: WeakKeyDictionary[Network, FilterBank] = WeakKeyDictionary()


def filter_bank(network: Network, purpose: str = "This") -> FilterBank:
    """The network's filter bank, or an error that says why `purpose` cannot be served."""
    if not has_state_space(network):
        cause = "delays" if network.filters is None else "sampled filters"
        raise ValueError(f"{purpose} is limited to undelayed kernels, and this network has {cause}")
    if network not in _BANKS:
        _BANKS[network] = FilterBank(network)
    return _BANKS[network]
