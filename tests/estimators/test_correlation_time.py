"""The warning that a run does not outlast its correlations."""

import re
import warnings

import numpy as np
import pytest
from scipy import stats

import lnp_helpers as lnp


def linear(weights, baseline):
    return lnp.Network(weights, baseline, lnp.ExponentialKernel(10), lnp.RectifiedPower(1))


CRITICAL = linear([[0.99]], 0.001)


def messages(net, duration, seeds, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(seeds):
            lnp.simulate(net, duration, seed=seed, **options)
    return [str(w.message) for w in caught if w.category is lnp.ShortRunWarning]


@pytest.mark.parametrize(
    "net",
    [CRITICAL, linear(np.full((20, 20), 0.99 / 20), 1e-4), linear([[0, -0.99], [-0.99, 0]], 4)],
    ids=["one neuron", "a population", "rivals whose sum is fast"],
)
def test_nine_in_ten_slow_runs_are_caught(net):
    assert len(messages(net, 1e5, 30)) >= 27


def test_fewer_than_one_in_fifty_good_runs_are_disturbed():
    good = [linear([[0.5]], 0.01), linear(0.5 * np.eye(100), 2e-5), lnp.Network([[-5]], 0.3)]
    assert sum(len(messages(net, 1e5, 34)) for net in good) <= 2


def test_the_advice_gives_errors_that_hold():
    net = linear([[0.99]], 0.003)
    (message,) = messages(net, 1e5, 1)
    duration, width = map(float, re.findall(r"= (\S+)", message))
    with warnings.catch_warnings():
        warnings.simplefilter("error", lnp.ShortRunWarning)
        runs = [lnp.simulate(net, duration, bin_width=width, seed=seed) for seed in range(30)]
    # The counts of a block are skewed, so (rate - 0.3) / error does not follow Student's t.
    # Both are compared with the exact variance of the rate, b / (1 - w)³ / duration.
    variance = 0.003 / 0.01**3 / duration
    assert sum((run.rates() - 0.3) ** 2 for run in runs) < stats.chi2.isf(1e-3, 30) * variance
    claimed = np.ravel([run.rates_error() ** 2 for run in runs]) / variance
    assert abs(claimed.mean() - 1) < stats.t.isf(5e-4, 29) * stats.sem(claimed) < 0.5


def test_short_bins_are_warned_of_unless_they_were_chosen():
    (message,) = messages(linear([[0.99]], 0.003), 1e7, 1)
    assert "bins of 1000" in message
    assert "blocks" not in message
    assert not messages(linear([[0.99]], 0.003), 1e7, 1, bin_width=10)


def test_a_stimulus_is_no_correlation():
    assert not messages(linear([[0]], 0), 1e5, 1, baseline=lambda t: 1 + np.sin(t / 3000))


def test_recorded_trains_are_watched_too():
    with pytest.warns(lnp.ShortRunWarning):
        spikes = lnp.simulate(linear([[0.99]], 0.01), 1e5, record_spikes=True).spikes()
    with pytest.warns(lnp.ShortRunWarning, match="blocks of 3125"):
        lnp.estimate(lnp.Rate(), spikes, 1e5)
