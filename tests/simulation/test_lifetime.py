"""The time to a runaway, against the first passage of a Markov chain."""

import numpy as np
import pytest
from scipy import stats

import lnp_helpers as lnp


def forgetful(weight, baseline):
    """A neuron whose count in a step of 1 depends on the last count only, and its lifetime."""
    net = lnp.Network.from_filters([[[weight]]], 1, baseline, lnp.Exponential())
    counts = np.arange(int((np.log(1e3) - baseline) / weight) + 1)  # those that are no runaway
    chain = stats.poisson.pmf(counts, np.exp(baseline + weight * counts)[:, None])
    return net, np.linalg.solve(np.eye(len(counts)) - chain, np.ones(len(counts)))[0]


@pytest.mark.parametrize("runaways", [1, 30])
@pytest.mark.parametrize(("weight", "baseline"), [(0.7, -1.5), (0.05, 2.2)], ids=["rare", "prompt"])
def test_the_interval_covers_the_exact_mean(weight, baseline, runaways):
    net, exact = forgetful(weight, baseline)
    results = [lnp.lifetime(net, runaways * exact, s, max_rate=1e3) for s in range(100)]
    assert sum(r.low <= exact <= r.high for r in results) >= stats.binom.ppf(1e-3, 100, 0.95)
    if runaways == 30:  # the Poisson interval spans a factor of 2.1, and a regular one less
        assert np.median([r.high / r.low for r in results]) < (2.3 if weight > 0.5 else 1.6)


def test_many_runaways_give_the_mean_and_leave_the_budget():
    net, exact = forgetful(0.7, -1.5)
    result = lnp.lifetime(net, 1e9, max_rate=1e3)
    assert (len(result.times), result.survived) == (10_000, 0)
    assert result.value == pytest.approx(exact, rel=4 / np.sqrt(10_000))


@pytest.mark.parametrize("method", ["stepped", "exact"])
def test_the_budget_is_spent_and_the_survivor_counts(method):
    net = lnp.Network([[2.4]], 0.1, lnp.ExponentialKernel(10))
    result = lnp.lifetime(net, 1e5, 3, method=method)
    assert result.survived > 0
    assert result.times.sum() + result.survived == pytest.approx(1e5)
    assert result.low < result.value == pytest.approx(1e5 / len(result.times))
    assert np.array_equal(result.times, lnp.lifetime(net, 1e5, 3, method=method).times)
    assert "95 % interval" in repr(result)


def test_without_a_runaway_there_is_only_a_bound():
    result = lnp.lifetime(lnp.Network([[-1]]), 1e4)
    assert result.value == result.high == np.inf
    assert stats.expon.sf(1e4, scale=result.low) == pytest.approx(0.025)


@pytest.mark.parametrize(
    ("name", "value"),
    [("budget", 0), ("budget", np.inf), ("seed", -1), ("net", 1), ("max_rate", 1)],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        lnp.lifetime(**{"net": lnp.Network([[0]], 10), "budget": 100, name: value})
