"""Measurements of the cumulants from the generating function. Returns plain data for `report`."""

import warnings
from functools import partial

from threadpoolctl import threadpool_limits
from timing import Results, race, timed

import lnp_helpers as lnp


def population() -> Results:
    """One-loop cumulants of the paper's excitatory neurons, each from a fresh `Theory`."""
    net = lnp.paper_network()
    groups = [range(lnp.excitatory_count(net.n))]

    def cumulant(order: int) -> None:
        lnp.Theory(net).cumulant(order, 1, groups)

    contenders = {"covariance": timed(lambda: lnp.Theory(net).covariance())}
    contenders |= {str(order): timed(partial(cumulant, order)) for order in (3, 4)}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", lnp.ExpansionWarning)  # their loops are large
        return race(contenders, rounds=3)
