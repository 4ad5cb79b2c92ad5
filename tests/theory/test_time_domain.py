"""Covariance functions, count covariances and STDP drift against closed forms and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, simpson

import lnp_helpers as lnp

pytestmark = pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning")

LINEAR = lnp.Polynomial([0, 1])


def hawkes(w, tau):
    """The linear one-neuron process, its rate, and a and k of its C(t) = a exp(−k|t|)."""
    theory = lnp.Theory(lnp.Network([[w]], 0.1 / tau, lnp.ExponentialKernel(tau), LINEAR))
    rate = 0.1 / tau / (1 - w)
    return theory, rate, rate * w * (2 - w) / (2 * tau * (1 - w)), (1 - w) / tau


@pytest.mark.parametrize("tau", [1e-6, 1, 1e5])
@pytest.mark.parametrize("w", [1e-12, 0.5, 0.9999, -40])
def test_hawkes_closed_forms_in_any_time_unit(w, tau):
    theory, rate, a, k = hawkes(w, tau)
    lags = np.array([-3, 0, 1e-4, 0.7, 10, 1e200]) / k
    assert_allclose(theory.covariance_function(lags).ravel(), a * np.exp(-k * abs(lags)), 1e-7)
    for x in [1e-5, 0.3, 50, 1e12]:
        expected = rate + 2 * a / k * (1 + np.expm1(-x) / x)
        assert_allclose(theory.count_covariance(x / k), expected, 1e-7)


@pytest.mark.parametrize("kernel", [lnp.ExponentialKernel(10), lnp.DoubleExponentialKernel(2, 10)])
def test_one_synapse_shows_its_kernel_at_positive_lags(kernel):
    theory = lnp.Theory(lnp.Network([[0, 0], [0.5, 0]], 0.02, kernel, LINEAR))
    lags = np.array([-20, -1, 0, 1, 20])
    expected = 0.5 * 0.02 * kernel(lags) * np.heaviside(lags, 0.5)
    assert_allclose(theory.covariance_function(lags)[:, 1, 0], expected, 0, 1e-12)


@pytest.mark.parametrize("loops", [0, 1])
def test_covariance_function_transforms_back_to_the_exact_spectra(exact_pair, loops):
    net, exact = exact_pair
    x, weights = np.polynomial.legendre.leggauss(300)
    lags, weights = 40 * (x + 1), 40 * weights
    theory = lnp.Theory(net)
    values = theory.covariance_function(np.concatenate([lags, -lags]), loops)
    for case in exact["spectra"]:
        phases = np.tile(weights, 2) * np.exp(-1j * case["omega"] * np.concatenate([lags, -lags]))
        parts = [case["tree"], case["one_loop_term"]][: loops + 1]
        expected = sum(np.array(part["re"]) + 1j * np.array(part["im"]) for part in parts)
        found = np.tensordot(phases, values, 1) + np.diag(theory.rates(loops))
        assert_allclose(found, expected, 0, 1e-9)


def test_awkward_networks_against_fourier_quadrature(awkward):
    lag, i, j = 1.7, 1, 0
    cosine, sine = (
        quad(lambda w, p=part: p(awkward.spectrum(w)[i, j]), 0, np.inf, weight=kind, wvar=lag)[0]
        for part, kind in [(np.real, "cos"), (np.imag, "sin")]
    )
    expected = np.array([cosine - sine, cosine + sine]) / np.pi
    found = awkward.covariance_function([lag, -lag])[:, i, j]
    assert_allclose(found, expected, 0, 1e-6 * abs(expected).max())
    assert_allclose(awkward.count_covariance(1e14), awkward.covariance(), 1e-7, 1e-9)


def test_count_covariance_is_the_triangle_integral(exact_pair):
    theory, width = lnp.Theory(exact_pair[0]), 2.5
    lags = np.linspace(1e-12, width, 401)
    half = simpson(
        (1 - lags / width)[:, None, None] * theory.covariance_function(lags), x=lags, axis=0
    )
    assert_allclose(theory.count_covariance(width), np.diag(theory.rates()) + half + half.T, 1e-8)


@pytest.mark.parametrize("tau", [1e-3, 10])
def test_drift_of_a_hawkes_neuron(tau):
    theory, rate, a, k = hawkes(0.5, tau)
    window = lnp.ExponentialWindow(1.0, 2 * tau, 0.3, 4 * tau)
    expected = rate**2 * 0.8 * tau + a * (1 / (k + 0.5 / tau) - 0.3 / (k + 0.25 / tau))
    assert_allclose(theory.stdp_drift(window), expected, 1e-8)
    box = rate**2 * tau + a / k * (np.exp(-2 * k * tau) - np.exp(-3 * k * tau))
    assert_allclose(theory.stdp_drift(lambda t: 1 if 2 * tau < t < 3 * tau else 0), box, 1e-7)
    flat = 2 * rate**2 * tau - 2 * a / k * np.expm1(-k * tau)
    assert_allclose(theory.stdp_drift(lambda t: 1.0, max_lag=tau), flat, 1e-8)


def test_drift_is_post_by_pre_and_includes_the_loop(exact_pair):
    theory, window = lnp.Theory(exact_pair[0]), lnp.ExponentialWindow(1.0, 1.0, 0.4, 2.0)
    x, weights = np.polynomial.legendre.leggauss(200)
    lags, weights = np.concatenate([30 * (x + 1), -30 * (x + 1)]), np.tile(30 * weights, 2)
    pairs = theory.covariance_function(lags) + np.outer(theory.rates(), theory.rates())
    assert_allclose(theory.stdp_drift(window), np.tensordot(weights * window(lags), pairs, 1), 1e-8)


@pytest.mark.parametrize("window", [lambda t: 1.0, lambda t: np.nan])
def test_a_window_without_an_integral_is_refused(window):
    with pytest.raises(ValueError, match="window"):
        hawkes(0.5, 1)[0].stdp_drift(window, loops=0)
