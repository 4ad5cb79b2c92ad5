"""The networks that are measured, beside the paper's. Times are in ms."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

import lnp_helpers as lnp
from lnp_helpers.support import Array

LAGS = 80


def sparse_network(n: int) -> lnp.Network:
    """80 excitatory and 20 inhibitory inputs each, with 0.4 times the paper's weights."""
    rng, split = np.random.default_rng(0), lnp.excitatory_count(n)
    pools = [(0, split, 80), (split, n - split, 20)]
    pre = np.array(
        [np.concatenate([at + rng.choice(m, k, False) for at, m, k in pools]) for _ in range(n)]
    ).ravel()
    post = np.repeat(np.arange(n), 100)
    weights = 0.4 * np.where(pre < split, np.where(post < split, 0.12, 0.1), -0.5)
    return lnp.Network(sparse.csr_array((weights, (post, pre)), shape=(n, n)))


def grown_network(n: int) -> lnp.Network:
    """The paper's weights, and its 40 inputs per neuron on average."""
    return lnp.paper_network(n=n, connection_probability=40 / n)


def hawkes(n: int) -> lnp.Network:
    """Linear neurons at about 10 Hz, all coupled. A spike causes half a spike on average."""
    weights = np.random.default_rng(0).random((n, n)) / n
    return lnp.Network(weights, 0.005, lnp.ExponentialKernel(10), lnp.RectifiedPower(1))


def variants() -> dict[str, lnp.Network]:
    """The paper's network with one change each. Other gains get inputs that keep the rates."""
    net = lnp.paper_network()
    delays = np.random.default_rng(0).uniform(1, 5, (net.n, net.n))
    return {
        "a softplus gain": net.replace(
            weights=10 * net.weights, baseline=-4.5, gain=lnp.Softplus()
        ),
        "a power of 2.5": net.replace(baseline=0.16, gain=lnp.RectifiedPower(2.5)),
        "two kernels": net.replace(kernel=[lnp.AlphaKernel(10)] * 200 + [lnp.AlphaKernel(20)] * 50),
        "one delay": net.replace(delay=2.5),
        "a delay for each synapse": net.replace(delay=delays),
        "three receptors and delays": receptors(rise_times=False),
        "no spikes (baseline 0)": net.replace(baseline=0),
    }


class GLM(NamedTuple):
    """An exponential GLM, under the names of the arguments of NeMoS's `simulate_recurrent`."""

    coupling_coef: Array  # [receiver, sender, basis]
    coupling_basis_matrix: Array  # [lag, basis]
    intercepts: Array

    def network(self, dt: float = 1.0) -> lnp.Network:
        """The same model with steps of `dt`."""
        filters = np.einsum("ijb,kb->ijk", self.coupling_coef, self.coupling_basis_matrix)
        baseline = self.intercepts - np.log(dt)
        return lnp.Network.from_filters(filters, dt, baseline, lnp.Exponential())


def glm(n: int) -> GLM:
    """Refractory neurons at about 20 Hz, all coupled by filters of 80 steps of 1 ms."""
    rng = np.random.default_rng(0)
    basis = np.exp(-np.arange(LAGS)[:, None] / np.array([2, 4, 8, 16, 32]))
    coefficients = rng.normal(0, 0.2 / np.sqrt(n), (n, n, 5))
    coefficients[range(n), range(n)] = [0, -3, 0, 0, 0]
    return GLM(coefficients, basis, np.log(0.022) + rng.normal(0, 0.1, n))


def receptors(rise_times: bool) -> lnp.Network:
    """The paper's wiring with AMPA, NMDA and GABA receptors, and a delay of 1 to 2 per synapse."""
    weights = lnp.paper_network().weights
    delays = np.random.default_rng(0).uniform(1, 2, weights.shape)
    excitation, inhibition = np.maximum(weights, 0), np.minimum(weights, 0)
    parts = [(0.7 * excitation, 0.5, 2), (0.3 * excitation, 2, 100), (inhibition, 0.5, 5)]
    return lnp.Network.from_pathways(
        lnp.Pathway(
            own,
            lnp.DoubleExponentialKernel(rise, decay)
            if rise_times
            else lnp.ExponentialKernel(decay),
            delays,
        )
        for own, rise, decay in parts
    )


def delayed() -> dict[str, lnp.Network]:
    """Circuits of 250 neurons with delays."""
    paper = lnp.paper_network()
    delays = np.random.default_rng(0).uniform(0.5, 5, paper.weights.shape)
    return {
        "Paper's network, delay 1.5": paper.replace(delay=1.5),
        "Paper's network, delays of 0.5 to 5": paper.replace(delay=delays),
        "Three receptors, delays of 1 to 2": receptors(rise_times=False),
        "Three receptors with rise times, delays of 1 to 2": receptors(rise_times=True),
    }
