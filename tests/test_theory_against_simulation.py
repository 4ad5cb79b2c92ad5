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
    return lnp.Theory(net), lnp.simulate(net, 4e7, method="exact", measure=measure)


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
    theory, run = lnp.Theory(net), lnp.simulate(net, 2e7, method="exact")
    assert errors_off(run.rates(), run.rates_error(), theory.rates(2)) < 4.5
    assert errors_off(run.rates(), run.rates_error(), theory.rates(1)) > 4.5


@pytest.mark.filterwarnings("ignore:.*kink distance")  # excitation never takes an input to the kink
def test_third_cumulants_of_a_linear_network():
    net = lnp.Network([[0.2, 0.3], [0.4, 0]], 0.1, lnp.ExponentialKernel(1), lnp.RectifiedPower(1))
    groups = [[0, 1]]
    measure = {str(width): lnp.ThirdCumulant(width, groups=groups) for width in (25, 50)}
    run = lnp.simulate(net, 2e7, method="exact", measure=measure)
    blocks = 2 * run["50"].blocks - run["25"].blocks  # cancels the windows' 1/T bias
    value, error = blocks.mean(axis=0), lnp.standard_error(blocks)
    predicted = lnp.Theory(net).third_cumulant(groups=groups)
    assert errors_off(value, error, predicted) < 4.5
    assert errors_off(value, error, 0.85 * predicted) > 4.5
