"""`time_course` and `trial_statistics`, against closed forms, other theories and simulation."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import lnp_helpers as lnp

E, ALPHA = lnp.ExponentialKernel, lnp.AlphaKernel(10)
RAMP, SQUARE, EXP = lnp.RectifiedPower(1), lnp.RectifiedPower(2), lnp.Exponential()
LINEAR = lnp.Network(
    [[0.3, 0.1, 0], [0.5, 0, 0.2], [0.2, 0.4, 0.1]],
    [0.02, 0.03, 0.01],
    [E(4), ALPHA, lnp.DoubleExponentialKernel(2, 7)],
    lnp.Polynomial([0, 1]),
)


def mixed(excitation, inhibition, gain):
    connected = (np.random.default_rng(1).random((40, 40)) < 0.5) & ~np.eye(40, dtype=bool)
    weights = connected * np.where(np.arange(40) < 32, excitation, inhibition)
    return lnp.Network(weights, 0, ALPHA, gain)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_time_course_of_a_linear_neuron_has_a_closed_form():
    net, times = lnp.Network([[0.5]], 0, E(4), lnp.Polynomial([0, 1])), np.arange(0, 30, 0.5)

    def step(t):
        return np.where(t >= 0, 2 - np.exp(-t / 8), 0)

    expected = (step(times) + 2 * step(times - 10))[:, None]
    for baseline, dt in [
        (lambda t: np.where(t < 10, 1, 3), None),
        (lambda t: 1 if t < 10 else 3, None),
        (lambda t: np.where(t < 10.2, 1, 3), 0.5),
        (np.where(times < 10, 1, 3), None),
        ([1, 3, 3], 10),
    ]:
        assert_allclose(lnp.time_course(net, baseline, times, dt=dt), expected, 1e-4)
    for baseline in 1, [1], lambda t: 1:
        assert_allclose(lnp.time_course(net, baseline, [0]), [[1]])


@pytest.mark.parametrize("fluctuations", [True, False])
def test_a_late_time_has_the_stationary_rates_without_being_integrated_to(fluctuations):
    """The 1e8 steps would take hours."""
    net = lnp.Network([[0.1, -0.2], [0.2, -0.1]], [0.6, 0.4], [E(1), lnp.AlphaKernel(2)], RAMP)
    theory = (lnp.SelfConsistentTheory if fluctuations else lnp.Theory)(net)
    late = lnp.time_course(net, net.baseline, [80, 1e4, 1e8], fluctuations=fluctuations)
    assert_allclose(late, [theory.point.rates] * 3, 1e-4)


def test_a_slow_approach_is_not_taken_for_rest():
    net, times = lnp.Network([[0.998]], 0, E(1), RAMP), np.array([100, 1000, 1e7])
    found = lnp.time_course(net, 1.0, times, fluctuations=False)[:, 0]
    assert_allclose(found, 500 - 499 * np.exp(-0.002 * times), 1e-4)


@pytest.mark.parametrize("groups", [None, [[0, 1], [1, 2]]])
@pytest.mark.parametrize("net", [LINEAR, LINEAR.replace(baseline=0.001, gain=RAMP)])
def test_a_linear_network_under_a_constant_baseline_has_the_stationary_counts(net, groups):
    widths = np.array([3, 50, 400, 1e7])
    edges, theory = 1e6 + np.append(0, widths.cumsum()), lnp.Theory(net)
    trials = lnp.trial_statistics(net, net.baseline, edges, groups)
    assert_allclose(trials.covariance(), theory.count_covariance(widths, groups=groups), 1e-4)
    assert_allclose(trials.counts(), np.outer(widths, theory.rates(groups=groups)), 1e-4)
    assert_allclose(trials.fano_factors(), theory.fano_factors(widths, groups=groups), 1e-4)
    assert_allclose(trials.correlations(), theory.correlations(widths, groups=groups), 1e-4)


def test_a_pulse_into_a_linear_neuron_gives_the_counts_of_a_branching_process():
    """Each of a Poisson number of spikes, with mean 6, starts a cascade of Borel's distribution."""
    net = lnp.Network([[0.5]], 0, E(5), RAMP)
    trials = lnp.trial_statistics(net, lambda t: 2.0 * (abs(t - 22.5) < 1.5), [0, 1000])
    assert_allclose([trials.counts().item(), trials.fano_factors().item()], [12, 4], 1e-4)


def test_an_input_that_cannot_cross_the_threshold_is_not_taken_to():
    """Campbell's theorem gives the mean square of the first receiver's input."""
    net = lnp.Network([[0, 0, 0], [3, 0, 0], [-3, 0, 0]], 0, E(5), [RAMP, SQUARE, RAMP])
    expected = [0.01, 0.03**2 + 3**2 * 0.01 / (2 * 5), 0]
    assert_allclose(lnp.time_course(net, [0.01, 0, 0], [500]), [expected], 1e-4)


def test_uncoupled_neurons_are_poisson_under_any_stimulus():
    net = lnp.Network(np.zeros((2, 2)), 0, ALPHA, SQUARE)
    trials = lnp.trial_statistics(net, [[0.1, 0.2], [0.3, 0.1], [0.2, -1]], [50, 100, 300, 310])
    assert_allclose(trials.rates(), [[0.01, 0.04], [0.09, 0.01], [0.04, 0]])
    with pytest.warns(UserWarning, match="no spikes.*bin 2 and column 1.*given as 1"):
        assert_allclose(trials.fano_factors(), 1)
    with pytest.warns(UserWarning, match="given as 0"):
        assert_allclose(trials.correlations(), [np.eye(2)] * 3)
    assert "variance / mean" in repr(trials)


def test_counts_across_trials_agree_with_a_simulation():
    def baseline(t):
        return np.where(t % 600 < 300, 0.1, 0.16)

    net = mixed(0.15, -0.75, SQUARE)
    measure = {"rates": lnp.TrialAverage(600, 100), "fano": lnp.FanoFactor(100, period=600)}
    run = lnp.simulate(net, 600 * 4000, baseline=baseline, measure=measure, covariance=False)
    trials = lnp.trial_statistics(net, baseline, np.arange(600, 1201, 100))
    for name, predicted in [("rates", trials.rates()), ("fano", trials.fano_factors())]:
        value, error = run[name].value, run[name].error
        assert rms(predicted / value - 1) < np.hypot(0.012, 1.15 * rms(error / value))
    assert rms(1 / run["fano"].value - 1) > 0.04  # Poisson counts would fail


@pytest.mark.parametrize(
    ("net", "levels"),
    [
        (mixed(1.5, -9, EXP), [-4.5, -3.5]),
        (mixed(0.25, -1.5, SQUARE), [0.1, 0.16]),
        (mixed(0.07, -0.45, RAMP), [0.02, 0.05]),
    ],
)
def test_the_documented_networks_pass_the_checks(net, levels):
    assert (
        lnp.trial_statistics(net, np.repeat(levels * 2, 3), np.arange(13) * 100).rates().min() > 0
    )


@pytest.mark.parametrize("predict", [lnp.time_course, lnp.trial_statistics])
@pytest.mark.parametrize(
    ("net", "cause"),
    [
        (lnp.Network([[-50.0]], np.log(0.04), E(5), EXP), "neuron 0 to 10%"),
        (lnp.Network([[0, 0], [-20, 0]], [0.005, 0.05], ALPHA, RAMP), "neuron 1 to 10%"),
        (lnp.Network([[0, 0], [12, 0]], [0.01, -6], E(5), EXP), "neuron 1 to 10%"),
        (lnp.Network(np.full((40, 40), 3), -2.9, ALPHA, lnp.Sigmoid(scale=0.05)), "second stable"),
    ],
)
def test_a_wrong_prediction_is_refused(predict, net, cause):
    with pytest.raises(lnp.PredictionError, match=f"{cause}.*simulate"):
        predict(net, lambda t: net.baseline, [200, 300, 400])
    assert lnp.time_course(net, net.baseline, [400], fluctuations=False).min() >= 0


def test_wrong_fano_factors_are_refused_where_the_rates_are_right():
    """The receiver's Fano factor would be 2.6, and is 5.3 in a simulation."""
    gains = [RAMP, lnp.Softplus(scale=0.02)]
    net = lnp.Network([[0, 0], [370, 0]], [0.005, -2.5], lnp.AlphaKernel(13.5), gains)
    lnp.time_course(net, lambda t: net.baseline, [300])
    with pytest.raises(lnp.PredictionError, match="the variance of neuron 1"):
        lnp.trial_statistics(net, net.baseline, [200, 300])


def test_an_error_during_a_stimulus_alone_is_found():
    net, times = lnp.Network([[0, 0], [-20, 0]], 0, ALPHA, RAMP), np.arange(0, 900, 10)
    with pytest.raises(lnp.PredictionError, match=r"at time [34]\d\d "):
        lnp.time_course(net, lambda t: [0.005 * (300 < t < 450), 0.05], times)


def test_an_error_is_passed_on_to_the_neurons_that_listen():
    net = lnp.Network([[0, 0, 0], [-20, 0, 0], [0, 1, 0]], [0.005, 0.05, 0], ALPHA, RAMP)
    with pytest.raises(lnp.PredictionError, match="group 1"):
        lnp.trial_statistics(net, net.baseline, [200, 300], [[0], [2]])
    assert_allclose(lnp.trial_statistics(net, net.baseline, [200, 300], [[0]]).fano_factors(), 1)


@pytest.mark.parametrize("predict", [lnp.time_course, lnp.trial_statistics])
@pytest.mark.parametrize(
    ("changes", "baseline", "times", "cause"),
    [
        ({"delay": 1}, 0.1, [0, 1], "undelayed"),
        ({}, 0.1, [2, 1], "rising"),
        ({}, 0.1, [0, 1e9], "more than 1e8"),
        ({}, [0.1] * 3, [1, 2], "a row for each"),
        ({}, lambda t: np.nan, [0, 1], "finite"),
        ({}, 9.0, [0, 100], "run away"),
        ({"gain": EXP}, 9.0, [0, 100], "run away"),
        ({"gain": lnp.Polynomial([0, 1])}, -1.0, [0, 1], "negative"),
    ],
)
def test_what_cannot_be_names_the_cause(predict, changes, baseline, times, cause):
    with pytest.raises((ValueError, lnp.UnstableNetworkError), match=cause):
        predict(lnp.Network([[0.5]], 0.1, E(1)).replace(**changes), baseline, times)


def test_a_baseline_with_two_readings_is_refused():
    with pytest.raises(ValueError, match="one for each neuron, or one for each time"):
        lnp.trial_statistics(LINEAR, LINEAR.baseline, [0, 1, 2, 3])


def test_memory_is_checked_before_weights_are_made_dense():
    net = lnp.Network(0.1 * sparse.eye_array(300_000, k=1))
    for fluctuations in True, False:
        with pytest.raises(MemoryError, match="time_course for 300,000 neurons"):
            lnp.time_course(net, 0.1, [1.0], fluctuations=fluctuations)
    with pytest.raises(MemoryError, match="trial_statistics"):
        lnp.trial_statistics(net, 0.1, [0, 1])


def test_memory_does_not_grow_with_the_changes_of_the_baseline():
    net, peaks = mixed(0.15, -0.75, SQUARE), []
    for changes in 4, 40:
        tracemalloc.start()
        lnp.trial_statistics(
            net, np.resize([0.1, 0.11], (changes, 1)), [0, changes], [range(32)], dt=1
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
