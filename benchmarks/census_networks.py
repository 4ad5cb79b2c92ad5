"""Small random networks of eight kinds, from harmless to hopeless. Times are in ms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

import lnp_helpers as lnp
from lnp_helpers.support import Array

GAINS: list[lnp.Gain] = [
    lnp.RectifiedPower(1),
    lnp.RectifiedPower(2),
    lnp.Exponential(),
    lnp.Exponential(),
    lnp.Softplus(scale=0.02),
    lnp.Sigmoid(scale=0.2),
]


@dataclass(frozen=True)
class LateKernel(lnp.Kernel):
    """Four fast stages, which act much like a delay, and a slow one."""

    fast: float
    slow: float

    @property
    def time_constants(self) -> tuple[float, ...]:
        return (*[self.fast] * 4, self.slow)


class Cells(NamedTuple):
    """Neurons with one gain, at their mean-field rates."""

    gain: lnp.Gain
    rates: Array
    inputs: Array
    slopes: Array

    def settled(self, net: lnp.Network) -> lnp.Network:
        """The network with this gain, and with the baselines that give these rates."""
        return net.replace(gain=self.gain, baseline=self.inputs - net.weights @ self.rates)


def spread(rng: Generator, low: float, high: float, size: int | None = None) -> Array:
    """Log-uniform numbers."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def cells(rng: Generator, rates: Array, gain: lnp.Gain | None = None) -> Cells:
    shape = gain or GAINS[rng.integers(len(GAINS))]
    inputs = np.array([brentq(lambda u, r=r: float(shape(u)) - r, -30, 30) for r in rates])
    return Cells(shape, rates, inputs, shape.derivative(inputs))


def kernel(rng: Generator) -> lnp.Kernel:
    tau = float(spread(rng, 4, 16))
    shapes = lnp.ExponentialKernel(tau), lnp.AlphaKernel(tau), lnp.DoubleExponentialKernel(3, tau)
    return shapes[rng.integers(3)]


def motif(rng: Generator) -> lnp.Network:
    """A pair, chain, fork or loop with strong synapses. Some receivers are below threshold."""
    motifs = [[(1, 0)], [(1, 0)], [(1, 0), (2, 1)], [(1, 0), (2, 0)], [(1, 0), (0, 1)], [(0, 0)]]
    post, pre = np.transpose(motifs[rng.integers(len(motifs))])
    own, h = cells(rng, spread(rng, 0.001, 0.05, post.max() + 1)), kernel(rng)
    # The peak of each synapse, in the input that would double the rate if the gain were linear.
    jumps = spread(rng, 0.1, 4) * rng.choice([-1, 1], len(post)) * rng.uniform(0.7, 1.3, len(post))
    weights = np.zeros((len(own.rates),) * 2)
    weights[post, pre] = jumps * (own.rates / own.slopes)[post] / h(np.arange(40.0)).max()
    if own.gain.kinks and post.max() and rng.random() < 0.25:
        own.inputs[-1] *= -1
        own.rates[-1] = 0
    return own.settled(lnp.Network(weights, 0, h))


def _random_weights(rng: Generator, own: Cells) -> Array:
    """Three quarters of the senders excite, and the others inhibit more strongly."""
    n = len(own.rates)
    signs = np.where(np.arange(n) < 0.75 * n, 1, -rng.uniform(2, 6))
    coupling = (rng.random((n, n)) < rng.uniform(0.25, 0.8)) * signs * spread(rng, 0.6, 1.6, n)
    np.fill_diagonal(coupling, 0)
    coupling *= spread(rng, 0.08, 0.9) * np.sqrt(n) / max(np.linalg.norm(coupling), 1)
    return coupling / own.slopes[:, None]


def _population(rng: Generator, most: int) -> Cells:
    return cells(rng, spread(rng, 0.008, 0.05) * spread(rng, 0.5, 2, int(spread(rng, 4, most))))


def recurrent(rng: Generator) -> lnp.Network:
    """Excitatory and inhibitory neurons, joined at random."""
    own = _population(rng, 30)
    return own.settled(lnp.Network(_random_weights(rng, own), 0, kernel(rng)))


def pathways(rng: Generator) -> lnp.Network:
    """The same with two kinds of synapse on each connection, and with delays."""
    own = _population(rng, 10)
    weights, share = _random_weights(rng, own), rng.uniform(0.3, 1.3)
    fast = lnp.Pathway(share * weights, kernel(rng), rng.integers(1, 6, weights.shape))
    slow = lnp.Pathway((1 - share) * weights, lnp.AlphaKernel(16), 2.0)
    return own.settled(lnp.Network.from_pathways([fast, slow]))


def receptors(rng: Generator) -> lnp.Network:
    """The same with AMPA, NMDA and GABA receptors, and a delay for each synapse."""
    own = _population(rng, 16)
    weights, slow = _random_weights(rng, own), rng.uniform(0.1, 0.7)
    excitation, delays = np.maximum(weights, 0), rng.uniform(1, 3, weights.shape)
    parts = [
        ((1 - slow) * excitation, lnp.ExponentialKernel(float(spread(rng, 2, 4)))),
        (slow * excitation, lnp.DoubleExponentialKernel(3, float(spread(rng, 50, 150)))),
        (weights - excitation, lnp.ExponentialKernel(float(spread(rng, 5, 10)))),
    ]
    return own.settled(lnp.Network.from_pathways(lnp.Pathway(*part, delays) for part in parts))


def critical(rng: Generator) -> lnp.Network:
    """All neurons excite each other, up to near the instability."""
    own = cells(rng, np.full(int(spread(rng, 5, 30)), spread(rng, 0.01, 0.1)))
    n, eigenvalue = len(own.rates), 1 - spread(rng, 0.08, 0.8)
    return own.settled(lnp.Network(np.full((n, n), eigenvalue / n / own.slopes[0]), 0, kernel(rng)))


def resonant(rng: Generator) -> lnp.Network:
    """All neurons inhibit each other late, up to near an oscillation."""
    delayed = rng.random() < 0.4
    n = int(spread(rng, 6, 14 if delayed else 22))
    own = cells(rng, np.full(n, spread(rng, 0.03, 0.15)))
    h = lnp.ExponentialKernel(10) if delayed else LateKernel(float(spread(rng, 2, 5)), 10)
    net = lnp.Network(np.ones((n, n)), 0, h, delay=int(rng.integers(8, 20)) if delayed else 0)
    loop = net.transfer(np.linspace(0, 1, 400))[:, 0, 0]
    limit = 1 / abs(loop[(np.unwrap(np.angle(loop)) < -np.pi).argmax()])
    weight = -limit * (1 - spread(rng, 0.06, 0.9)) / n / own.slopes[0]
    return own.settled(net.replace(weights=np.full((n, n), weight)))


def fitted(rng: Generator) -> lnp.Network:
    """A GLM in steps of 1 ms, with refractory neurons and couplings of two phases."""
    n, lags = int(spread(rng, 1, 9)), np.arange(1, 41)
    own = cells(rng, spread(rng, 0.005, 0.04, n), GAINS[rng.integers(2, 5)])
    bumps = np.array([lags / tau * np.exp(1 - lags / tau) for tau in (2, 7)])
    filters = rng.normal(0, spread(rng, 0.05, 0.7) / np.sqrt(n), (n, n, 2)) @ bumps
    filters[range(n), range(n)] = -spread(rng, 0.2, 6) * np.exp(-(lags - 1) / spread(rng, 2, 8))
    return own.settled(lnp.Network.from_filters(filters, 1.0, 0, own.gain))


def clustered(rng: Generator) -> lnp.Network:
    """Clusters that excite themselves and inhibit each other. Many have several stable states."""
    count, size = int(rng.integers(1, 5)), int(spread(rng, 4, 13))
    rate = spread(rng, 0.003, 0.02)
    gain = lnp.Sigmoid(scale=rate * spread(rng, 4, 30)) if rng.random() < 0.7 else None
    own = cells(rng, rate * spread(rng, 0.9, 1.1, count * size), gain)
    within, between = rng.uniform(0.1, 0.6), rng.uniform(0, 0.4)
    same = np.kron(np.eye(count), np.ones((size, size)))
    coupling = np.where(same, within, -between) / size * rng.uniform(0.8, 1.2, same.shape)
    h = lnp.AlphaKernel(float(spread(rng, 8, 40)))
    return own.settled(lnp.Network(coupling / own.slopes[:, None], 0, h))


KINDS = [motif, recurrent, resonant, fitted, clustered]
KINDS += [motif, pathways, critical, recurrent, receptors]


def draw(sample: int, number: int) -> tuple[str, lnp.Network]:
    """The kind and the network with this number in a sample. Its mean field is stable."""
    rng, kind = np.random.default_rng([sample, number]), KINDS[number % len(KINDS)]
    while True:
        try:
            return kind.__name__, lnp.Theory(kind(rng)).network
        except lnp.UnstableNetworkError:
            continue
