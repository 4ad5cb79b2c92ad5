"""`trial_statistics` beside the simulation that it replaces. Returns plain data for `report`."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from timing import Results, race, timed

import lnp_helpers as lnp
from lnp_helpers.support import Array

PERIOD, BIN_WIDTH = 600, 100

TRIALS = 5000
"""The standard error of a Fano factor is then about √(2 / TRIALS), or 2 %."""


def small_network() -> lnp.Network:
    """32 excitatory and 8 inhibitory neurons, with half of all synapses."""
    connected = (np.random.default_rng(1).random((40, 40)) < 0.5) & ~np.eye(40, dtype=bool)
    return lnp.Network(connected * np.where(np.arange(40) < 32, 0.15, -0.75))


def baseline(t: Array) -> Array:
    return np.where(t % PERIOD < PERIOD / 2, 0.08, 0.1)


def fano_factors() -> Results:
    """Those of each neuron in each bin of a trial, and those of the excitatory population."""
    edges, results = np.arange(0, PERIOD + 1, BIN_WIDTH), {}
    measure = {"fano": lnp.FanoFactor(BIN_WIDTH, period=PERIOD)}
    simulate = partial(
        lnp.simulate, baseline=baseline, workers=1, covariance=False, measure=measure
    )
    for net in small_network(), lnp.paper_network():
        predict = partial(lnp.trial_statistics, net, baseline, edges)
        contenders = {
            "theory": timed(predict),
            "group": timed(partial(predict, [range(lnp.excitatory_count(net.n))])),
            "simulation": timed(partial(simulate, net, PERIOD * TRIALS)),
        }
        with threadpool_limits(1):
            results[str(net.n)] = race(contenders, rounds=2)
    return results
