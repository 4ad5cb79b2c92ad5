"""Theory and simulation share no code, so each checks the other.

Every tolerance is a multiple of the measured standard error. With 32 blocks, a miss by 4.5 errors
has a chance of 1e-4 per value. Each test also shows that it would notice a missing term.
"""

import numpy as np
import pytest

import lnp_helpers as lnp

WINDOW = lnp.ExponentialWindow(1.0, 10.0, 0.5, 20.0)
WIDTHS, OMEGAS = [5.0, 40.0], [0.05, 0.2]


def errors_off(measured, error, predicted):
    return np.max(np.abs(measured - predicted) / error)


@pytest.fixture(scope="module")
def circuit():
    """A source drives a square and a linear neuron. Their covariance ends at one loop."""
    weights = [[0, 0, 0], [1.2, 0, 0], [0.5, 0, 0]]
    gains = [lnp.RectifiedPower(1), lnp.RectifiedPower(2), lnp.RectifiedPower(1)]
    net = lnp.Network(weights, [0.05, 0.09, 0.03], lnp.DoubleExponentialKernel(2, 10), gains)
    measure = {
        "lags": lnp.Correlogram(30, 3),
        "counts": lnp.CountCovariance(WIDTHS),
        "spectrum": lnp.Spectrum(OMEGAS, 2000),
        "drift": lnp.PairDrift(WINDOW, 300),
    }
    return lnp.Theory(net), lnp.simulate(net, 4e7, measure=measure)


def binned_correlogram(theory, loops):
    fine = np.arange(-30, 31, 3)[:, None] + (np.arange(10) - 4.5) * 0.3
    return theory.covariance_function(fine, loops).mean(axis=1)


@pytest.mark.parametrize(
    ("name", "predict"),
    [
        ("lags", binned_correlogram),
        ("counts", lambda t, loops: np.array([t.count_covariance(w, loops) for w in WIDTHS])),
        ("spectrum", lambda t, loops: t.spectrum(OMEGAS, loops)),
        ("drift", lambda t, loops: t.stdp_drift(WINDOW, loops)),
    ],
)
def test_one_loop_is_needed_and_enough(circuit, name, predict):
    theory, run = circuit
    entries = (..., [1, 1, 2], [0, 2, 1])
    value, error = run[name].value[entries], np.abs(run[name].error[entries])
    assert errors_off(value, error, predict(theory, 1)[entries]) < 4.5
    assert errors_off(value, error, predict(theory, 0)[entries]) > 4.5


@pytest.mark.filterwarnings("ignore:.*loop ratio")  # the loops are large on purpose, to be seen
def test_two_loop_rate_is_needed_and_enough():
    """A cubic gain driven by shot noise: the rate ends at two loops, with the input's skew."""
    gains = [lnp.RectifiedPower(1), lnp.RectifiedPower(3)]
    net = lnp.Network([[0, 0], [2, 0]], [0.05, 0.2], lnp.ExponentialKernel(10), gains)
    theory, run = lnp.Theory(net), lnp.simulate(net, 2e7)
    assert errors_off(run.rates(), run.rates_error(), theory.rates(2)) < 4.5
    assert errors_off(run.rates(), run.rates_error(), theory.rates(1)) > 4.5


@pytest.mark.filterwarnings("ignore:.*kink distance")  # excitation never takes an input to the kink
def test_third_cumulants_of_a_linear_network():
    net = lnp.Network([[0.2, 0.3], [0.4, 0]], 0.1, lnp.ExponentialKernel(1), lnp.RectifiedPower(1))
    groups = [[0, 1]]
    measure = {str(width): lnp.ThirdCumulant(width, groups=groups) for width in (25, 50)}
    run = lnp.simulate(net, 2e7, measure=measure)
    blocks = 2 * run["50"].blocks - run["25"].blocks  # cancels the windows' 1/T bias
    value, error = blocks.mean(axis=0), lnp.standard_error(blocks)
    predicted = lnp.Theory(net).third_cumulant(groups=groups, loops=0)
    assert errors_off(value, error, predicted) < 4.5
    assert errors_off(value, error, 0.85 * predicted) > 4.5


def feed_forward(kind):
    """A source drives a square and a linear neuron, so their covariances end at one loop."""
    weights, gains = np.zeros((3, 3)), [lnp.RectifiedPower(power) for power in (1, 2, 1)]
    weights[1:, 0], baseline = [1.2, 0.8], [0.05, 0.09, 0.03]
    if kind == "filters":
        shape = np.array([0.02, 0.06, 0, 0.04, 0.03]) * [[[1]], [[1]], [[0.7]]]
        return lnp.Network.from_filters(weights[..., None] * shape, 6.0, baseline, gains)
    fast = lnp.Pathway(weights, lnp.ExponentialKernel(8), [[0, 0, 0], [6.3, 0, 0], [4.2, 0, 0]])
    slow = lnp.Pathway(weights / 2, lnp.AlphaKernel(6), 1.1)
    return lnp.Network.from_pathways([fast] if kind == "delays" else [fast, slow], baseline, gains)


@pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning")
@pytest.mark.parametrize("kind", ["delays", "pathways", "filters"])
def test_each_kind_of_network_needs_one_loop_and_no_more(kind):
    net, pairs = feed_forward(kind), (..., [1, 1, 2], [0, 2, 0])
    measure = {"lags": lnp.Correlogram(30, 3), "counts": lnp.CountCovariance(600)}
    run = lnp.simulate(net, 1e7, measure=measure)
    theory = lnp.Theory(net)
    fine = np.arange(-30, 31, 3)[:, None] + (np.arange(50) - 24.5) * 0.06

    def misses(loops):
        lags, counts = run["lags"], run["counts"]
        predicted = theory.covariance_function(fine, loops).mean(axis=1)
        return [
            errors_off(run.rates(), run.rates_error(), theory.rates(loops)),
            errors_off(lags.value[pairs], lags.error[pairs], predicted[pairs]),
            errors_off(
                counts.value[pairs], counts.error[pairs], theory.count_covariance(600, loops)[pairs]
            ),
        ]

    assert max(misses(1)) < 4.5 < min(misses(0))


def rectified_network(n, excitation, inhibition):
    connected = (np.random.default_rng(1).random((n, n)) < 0.5) & ~np.eye(n, dtype=bool)
    weights = connected * np.where(np.arange(n) < 0.8 * n, excitation, inhibition)
    return lnp.Network(weights, 0.02, gain=lnp.RectifiedPower(1))


def rms_error(predicted, measured):
    return np.sqrt(np.mean((predicted - measured) ** 2) / np.mean(measured**2))


@pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning")
def test_the_self_consistent_theory_sees_the_kink():
    """Its own error is about 0.3 % here. That of the loops is 18 % at every order."""
    net = rectified_network(60, 0.05, -0.3)
    run = lnp.simulate(net, 1e7, covariance=False)
    noise = rms_error(run.rates() + run.rates_error(), run.rates())
    assert rms_error(lnp.SelfConsistentTheory(net).rates(), run.rates()) < np.hypot(
        0.0045, 1.5 * noise
    )
    assert rms_error(lnp.Theory(net).rates(), run.rates()) > 0.15


def test_the_time_course_follows_a_step():
    def baseline(t):
        return np.where(t % 300 < 150, 0.02, 0.05)

    net, psth = rectified_network(40, 0.07, -0.45), lnp.TrialAverage(300, 10)
    run = lnp.simulate(net, 3e6, baseline=baseline, measure={"psth": psth}, covariance=False)
    times = np.arange(301, 600, 2.0)
    errors = [
        rms_error(
            lnp.time_course(net, baseline, times, fluctuations=x).reshape(30, -1).mean(axis=1),
            run["psth"].value.mean(axis=1),
        )
        for x in (True, False)
    ]
    assert errors[0] < 0.02 < 0.1 < errors[1]
