"""A stimulus reaches the simulators and `time_course` as it was written, or is refused."""

import math
from itertools import count

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import lnp_helpers as lnp
from lnp_helpers.model.baseline import Stimulus

E, LINEAR = lnp.ExponentialKernel, lnp.RectifiedPower(1)
ONSETS = np.array([20.0, 60.0])


def lone(n=1, tau=10):
    return lnp.Network(np.zeros((n, n)), 0, E(tau), LINEAR)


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
    options = {"warmup": 0, "method": "stepped", "record_spikes": True}
    function, table = (
        lnp.simulate(lone(n), 4000, 1.0, baseline=b, **options).spikes() for b in (baseline, rows)
    )
    assert len(table[0]) > 30
    assert_allclose(np.concatenate(function), np.concatenate(table))


USERS = {
    "stepped": lambda b, **dt: lnp.simulate(lone(), 400, baseline=b, method="stepped", **dt),
    "exact": lambda b, **dt: lnp.simulate(lone(), 400, baseline=b, method="exact", **dt),
    "time_course": lambda b, **dt: lnp.time_course(lone(), b, [400], **dt),
}
NOISE, CALLS = np.random.default_rng(0), count()


@pytest.mark.parametrize("user", USERS)
@pytest.mark.parametrize("dt", [None, 1])
@pytest.mark.parametrize(
    "baseline",
    [
        lambda t: 1 + (t - t.mean()) / 400,
        lambda t: (1 + t) / (1 + t).max(),
        lambda t: lfilter([0.1], [1, -0.9], 0.2 * (t % 200 < 100), axis=0),
        lambda t: 0.01 + 1e-5 * t * np.any(on(t)),
        lambda t: NOISE.random(),
        lambda t: NOISE.random(np.shape(t)),
        lambda t: 1.0 * (NOISE.random() < 0.02),
        lambda t: 1e-4 * next(CALLS),
    ],
)
def test_what_is_not_a_function_of_time_alone_is_refused(user, dt, baseline):
    with pytest.raises(ValueError, match="not a function of t alone"):
        USERS[user](baseline, dt=dt)


@pytest.mark.parametrize("user", USERS)
def test_what_no_grid_reproduces_needs_a_step(user):
    def baseline(t):
        return 1 + np.sin(1e5 * t)

    with pytest.raises(ValueError, match=r"changes too quickly.*Pass dt.*an array"):
        USERS[user](baseline)
    USERS[user](baseline, dt=10.0)


STIMULI = {  # τ, the period, b(t) and its mean
    "half a step": (10, 100, lambda t: 1.0 * (t % 100 < 2.5), 0.025),
    "within a step": (10, 100, lambda t: 9.0 * (abs(t % 100 - 20.25) < 0.15), 0.027),
    "on no grid": (7, 50, lambda t: 1.0 if t % 50 < math.pi else 0.0, math.pi / 50),
    "aliased": (100, 10, lambda t: 0.1 + 0.1 * np.cos(2 * np.pi * t / 10), 0.1),
    "aliased twice": (100, 10, lambda t: 0.1 + 0.1 * np.cos(2 * np.pi * t / 2.5), 0.1),
    "fast decay": (30, 60, lambda t: 5 * np.exp(-(t % 60) / 0.7), 5 * 0.7 / 60),
    "on a wave": (
        10,
        500,
        lambda t: 0.2 + 0.2 * np.sin(2 * np.pi * t / 500) + 20 * (t % 500 < 0.4),
        0.216,
    ),
}


@pytest.mark.parametrize("method", ["stepped", "exact"])
@pytest.mark.parametrize("name", STIMULI)
def test_a_simulated_neuron_has_the_mean_of_its_stimulus(method, name):
    tau, _, baseline, mean = STIMULI[name]
    n, duration = 50, 1.5e4
    run = lnp.simulate(
        lone(n, tau), duration, warmup=0, baseline=baseline, method=method, covariance=False
    )
    assert abs(run.rates().mean() - mean) < 0.01 * mean + 4 * np.sqrt(mean / n / duration)


@pytest.mark.parametrize("name", STIMULI)
def test_a_predicted_neuron_has_the_mean_of_its_stimulus(name):
    tau, period, baseline, mean = STIMULI[name]
    assert_allclose(lnp.trial_statistics(lone(1, tau), baseline, [0, period]).rates(), mean, 1e-3)


@pytest.mark.parametrize(
    ("baseline", "dt"),
    [
        (lambda t: 0.1, 1),
        (lambda t: np.sin(t) ** 2 + np.cos(t) ** 2, 1),
        (lambda t: np.sin(2 * np.pi * t / 500), 1),
        (lambda t: np.floor(t) % 3, 1),
        (lambda t: 1.0 * (t % 100 < 2.5), 0.5),
        (lambda t: 1.0 * (abs(t - 20.25) < 0.15), 0.1),
        (lambda t: t % 1000 < np.array([500, 2.25]), 0.25),
    ],
)
def test_the_grid_is_no_finer_than_the_stimulus_needs(baseline, dt):
    assert Stimulus(baseline, lone(2), 1e6, None).dt == dt


def test_sampled_filters_keep_their_step():
    net = lnp.Network.from_filters(np.zeros((1, 1, 3)), 1.0, 0, LINEAR)
    assert Stimulus(lambda t: np.sin(t / 3), net, 1e4, None).dt == 1
    with pytest.raises(ValueError, match="Pass dt"):
        lnp.simulate(net, 1e4, baseline=lambda t: 1.0 * (t % 100 < 2.5))


@pytest.mark.parametrize(("onset", "end"), [(21, 24), (21.03, 21.3), (333.3, 333.4)])
def test_the_times_of_a_time_course_do_not_change_its_solution(onset, end):
    net, last = lnp.Network([[0, 0], [1, 0]], 0, E(10), LINEAR), 10 * (end // 10 + 2)
    expected = np.exp((end - last) / 10) - np.exp((onset - last) / 10)
    for times in [last], np.arange(0, last + 1, 10), np.arange(0, last + 1):
        found = lnp.time_course(net, lambda t: [1.0 * (onset <= t < end), 0], times)
        assert_allclose(found[-1, 1], expected, 1e-3)


@pytest.mark.parametrize(
    "baseline",
    [
        lambda t: pd.Series({"b": 2.0, "a": 1.0}),
        lambda t: {"b": 2 + 0 * t, "a": 1},
        lambda t: pd.DataFrame({"b": 2 + 0 * np.ravel(t), "a": 1}),
        lambda t: np.array([1 + 0 * t, 2 + 0 * t]),
        lambda t: [1, 2] if t >= 0 else [0, 0],
    ],
)
def test_each_neuron_gets_its_own_value(baseline):
    stimulus = Stimulus(baseline, lone(2).replace(labels=["a", "b"]), 5, None)
    for steps in 1, 2, 3:
        assert_allclose(stimulus.rows(0, steps), [[1, 2]] * steps)


def test_as_many_neurons_as_times_are_not_confused():
    stimulus = Stimulus(lambda t: np.array([t, 2 * t, 3 * t]), lone(3), 5, 1)
    assert_allclose(stimulus.rows(0, 3), np.outer([0.5, 1.5, 2.5], [1, 2, 3]))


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
    trains = list(np.random.default_rng(0).uniform(0, 1000, (2, 100)))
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
    assert_allclose(found - ramp, pulse, 5e-4)
