"""The theories of circuits with delays. All on one core."""

import warnings
from collections.abc import Callable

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


def mixed_circuit() -> lnp.Network:
    """100 neurons with the paper's weights, two kernels, and a delay for each synapse."""
    return lnp.paper_network(n=100, connection_probability=0.25).replace(
        kernel=[lnp.ExponentialKernel(2), lnp.AlphaKernel(20)] * 50,
        delay=np.random.default_rng(0).uniform(0.5, 5, (100, 100)),
    )


def pair_rates(net: lnp.Network) -> None:
    gain = lnp.Exponential(scale=0.01)
    lnp.PairTheory(net.replace(weights=4 * net.weights, baseline=0.0, gain=gain)).rates()


Call = Callable[[lnp.Network], object]
CALLS: dict[str, tuple[Callable[[], lnp.Network], Call, int]] = {
    "Mixed circuit: `fano_factors(100)`": (
        mixed_circuit,
        lambda net: lnp.Theory(net).fano_factors(100),
        2,
    ),
    "Mixed circuit: `susceptibility` at 50 frequencies": (
        mixed_circuit,
        lambda net: lnp.Theory(net).susceptibility(np.linspace(0, 1, 50)),
        2,
    ),
    "Mixed circuit: `covariance_function` at 51 lags": (
        mixed_circuit,
        lambda net: lnp.Theory(net).covariance_function(np.linspace(-50, 50, 51)),
        1,
    ),
    "Mixed circuit with an exponential gain: `PairTheory.rates()`": (mixed_circuit, pair_rates, 1),
    "Paper's network: `count_covariance(250)`": (
        lnp.paper_network,
        lambda net: lnp.Theory(net).count_covariance(250),
        3,
    ),
}
"""For each row: its network, its call, and how many rounds are timed."""


def against_covariance(row: str) -> Results:
    """The time of one of the `CALLS`, and that of the same network's `covariance()`."""
    build, call, rounds = CALLS[row]
    net = build()
    contenders = {"covariance": timed(lambda: one_loop(net)), "ours": timed(lambda: call(net))}
    with threadpool_limits(1):
        one_loop(net)  # the first call of a process is slower
        return race(contenders, rounds) | {"gigabytes": peak_gigabytes()}


def circuits() -> Results:
    """Each row in a process of its own."""
    names = list(networks.delayed())
    rounds = dict(zip(names, [3, 3, 2, 2], strict=True))  # the short rows scatter most
    return {
        "one loop": {x: fresh_process(against_no_delay, "one_loop", x, rounds[x]) for x in names},
        "self-consistent": {
            name: fresh_process(against_no_delay, "self_consistent", name, 1) for name in names[2:3]
        },
        "calls": {row: fresh_process(against_covariance, row) for row in CALLS},
    }
