"""Functions of time mean what their single calls give, and no short pulse is lost silently."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.signal import lfilter

import lnp_helpers as lnp

E, LINEAR = lnp.ExponentialKernel, lnp.RectifiedPower(1)
ONSETS = np.array([20.0, 60.0])


def lone(n=1):
    return lnp.Network(np.zeros((n, n)), 0, E(10), LINEAR)


def on(t, width=5):
    return (t % 100 >= ONSETS) & (t % 100 < ONSETS + width)


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize(
    "baseline",
    [
        lambda t: 0.01 + 0.1 * np.any(on(t)),
        lambda t: 0.01 + np.sum(0.1 * on(t)),
        lambda t: 0.01 + np.max(0.1 * on(t), axis=0),
        lambda t: 0.01 + 0.1 * np.any(t % 1000 > 1),
        lambda t: 0.01 + 0.1 * math.sin(t / 50) ** 2,
    ],
)
def test_a_function_gives_the_spikes_of_its_single_calls(n, baseline):
    rows = [baseline(t) for t in np.arange(4000) + 0.5]
    function, table = (
        lnp.simulate(lone(n), 4000, warmup=0, baseline=b, record_spikes=True).spikes()
        for b in (baseline, rows)
    )
    assert len(table[0]) > 30
    assert_allclose(np.concatenate(function), np.concatenate(table))


@pytest.mark.parametrize(
    "baseline",
    [
        lambda t: 1 + (t - t.mean()) / 400,
        lambda t: (1 + t) / (1 + t).max(),
        lambda t: lfilter([0.1], [1, -0.9], 0.2 * (t % 200 < 100), axis=0),
    ],
)
def test_a_function_of_the_whole_column_of_times_is_refused(baseline):
    with pytest.raises(ValueError, match="not a function of t alone"):
        lnp.simulate(lone(1), 400, warmup=0, baseline=baseline)


def test_a_function_may_give_one_number_at_some_times_and_a_row_at_others():
    rates = lnp.time_course(lone(2), lambda t: [0.2, 0.3] if t > 20 else 0.1, [0, 30])
    assert_allclose(rates, [[0.1, 0.1], [0.2, 0.3]])


def test_a_function_may_take_only_a_column_of_times():
    rates = lnp.time_course(lone(2), lambda t: np.stack([t[:, 0], 2 * t[:, 0]], axis=1), [1, 2])
    assert_allclose(rates, [[1, 2], [2, 4]])


@pytest.mark.filterwarnings("ignore::lnp_helpers.ShortRunWarning")
@pytest.mark.parametrize(
    "window",
    [
        lambda t: math.exp(-t / 5) if t > 0 else -0.5 * math.exp(t / 9),
        lambda t: np.max([0, 1 - np.max(abs(t)) / 30]),
        lambda t: np.sum(np.exp(-((t - 4) ** 2) / 8)),
    ],
)
def test_a_window_of_one_lag_at_a_time_serves_the_estimator(window):
    many = np.vectorize(window, [float])
    trains = np.random.default_rng(0).uniform(0, 1000, (2, 100))
    one, expected = (lnp.estimate(lnp.PairDrift(w, 30), trains, 1000).value for w in (window, many))
    assert_allclose(one, expected)


@pytest.mark.parametrize("method", ["stepped", "exact"])
@pytest.mark.parametrize("rows", [1000, math.ceil(102 / 0.102)])
def test_an_array_may_have_the_rows_that_ceil_gives(method, rows):
    run = lnp.simulate(lone(), 102, 0.102, warmup=0, baseline=np.full(rows, 10), method=method)
    assert abs(run.rates().item() - 10) < 4 * np.sqrt(10 / 102)


@pytest.mark.parametrize("slope", [0, 0.01])
@pytest.mark.parametrize("onset", [3.07, 11.3, 24.9, 27.75])
@pytest.mark.parametrize("width", [1, 0.02])
def test_time_course_delivers_a_pulse_that_covers_one_of_the_times(width, onset, slope):
    net = lnp.Network([[0, 0], [1, 0]], 0, E(10), LINEAR)

    def baseline(t):
        return np.array([1, 0]) * (slope * t + (abs(t - onset - width / 2) < width / 2) / width)

    times = np.union1d(np.linspace(0, 40, 5), onset + width * np.array([-0.3, 0.4, 1.1]))
    pulse = 10 * np.expm1(width / 10) / width * np.exp((onset - 40) / 10) / 10
    ramp = slope * (40 + 10 * np.expm1(-4))
    found = lnp.time_course(net, baseline, times, fluctuations=False)[-1, 1]
    assert_allclose(found - ramp, pulse, 2e-3)


def test_time_course_checks_its_memory_before_it_makes_weights_dense():
    net = lnp.Network(0.1 * sparse.eye_array(300_000, k=1))
    for fluctuations in True, False:
        with pytest.raises(MemoryError, match="time_course for 300,000 neurons"):
            lnp.time_course(net, 0.1, [1.0], fluctuations=fluctuations)
