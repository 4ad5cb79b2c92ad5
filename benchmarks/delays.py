"""Circuits of 250 neurons with delays, against the same without. All on one core."""

import warnings

import networks
import numpy as np
from threadpoolctl import threadpool_limits
from timing import Results, fresh_process, peak_gigabytes, race, timed

import lnp_helpers as lnp

warnings.simplefilter("ignore", lnp.ExpansionWarning)


def one_loop(net: lnp.Network) -> None:
    lnp.Theory(net).covariance()


def self_consistent(net: lnp.Network) -> None:
    theory = lnp.SelfConsistentTheory(net)
    theory.rates()
    theory.count_covariance(250)


def against_no_delay(work: str, name: str, rounds: int) -> Results:
    """The times of one of the two functions above, and the peak memory of both contenders."""
    predict, net = globals()[work], networks.delayed()[name]
    plain = net.replace(delay=0.0)
    contenders = {"no delay": timed(lambda: predict(plain)), "ours": timed(lambda: predict(net))}
    with threadpool_limits(1):
        return race(contenders, rounds) | {"gigabytes": peak_gigabytes()}


def counts() -> Results:
    """The count covariance of the paper's network, against its integrated covariance."""
    net = lnp.paper_network()
    contenders = {
        "covariance": timed(lambda: one_loop(net)),
        "ours": timed(lambda: lnp.Theory(net).count_covariance(250)),
    }
    with threadpool_limits(1):
        return race(contenders, 3) | {"gigabytes": peak_gigabytes()}


def pair() -> Results:
    """The pair theory of two neurons with a slow receptor that rises fast."""
    kernel, gain = lnp.DoubleExponentialKernel(0.5, 100), lnp.Exponential()
    net = lnp.Network([[0, 30], [-60, 0]], np.log(0.01), kernel, gain, delay=1.5)
    return timed(lambda: lnp.PairTheory(net).count_covariance(250))() | {
        "gigabytes": peak_gigabytes()
    }


def circuits() -> Results:
    """Each row in a process of its own."""
    names = list(networks.delayed())
    rounds = dict(zip(names, [7, 7, 3, 3], strict=True))  # the short rows scatter most
    return {
        "one loop": {x: fresh_process(against_no_delay, "one_loop", x, rounds[x]) for x in names},
        "self-consistent": {
            name: fresh_process(against_no_delay, "self_consistent", name, 1) for name in names[2:]
        },
        "counts": fresh_process(counts),
        "pair": fresh_process(pair),
    }
