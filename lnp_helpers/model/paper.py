"""The two-population network of the paper's Section 3.4.2."""

import numpy as np

from lnp_helpers.model.kernels import AlphaKernel
from lnp_helpers.model.network import Network
from lnp_helpers.support import finite, integer, positive

HZ = 1000.0
"""Multiplies a rate in 1/ms, the unit of `paper_network`, to give Hz."""


def excitatory_count(n: int) -> int:
    """How many of the `n` neurons of `paper_network` are excitatory: the first four fifths."""
    return round(0.8 * n)


def paper_network(
    seed: int = 170,
    *,
    n: int = 250,
    coupling: float = 1.0,
    connection_probability: float = 0.16,
    tau: float = 10.0,
    baseline: float = 0.1,
) -> Network:
    """The paper's random network of excitatory and inhibitory neurons, with time in milliseconds.

    The weights are 0.12 (E to E), 0.1 (E to I) and −0.5 (from I), each times `coupling`, whatever
    `n` is. The kernel is an alpha function with the time constant `tau`, and the gain is
    max(u, 0)². A lone neuron fires at the square of `baseline` per millisecond, which is 10 Hz by
    default.

    The paper gives no seed. 170 is the first whose mean tree-level rate rounds to its 11.7 Hz.
    """
    n = integer("n", n, minimum=1)
    if not 0 <= finite("connection_probability", connection_probability) <= 1:
        raise ValueError(
            f"connection_probability must be from 0 to 1, got {connection_probability}"
        )
    connected = np.random.default_rng(integer("seed", seed)).random((n, n)) < connection_probability
    np.fill_diagonal(connected, False)
    excitatory = np.arange(n) < excitatory_count(n)
    strength = np.where(excitatory, np.where(excitatory, 0.12, 0.1)[:, None], -0.5)
    weights = np.where(connected, finite("coupling", coupling) * strength, 0.0)
    return Network(weights, positive("baseline", baseline), AlphaKernel(tau))
