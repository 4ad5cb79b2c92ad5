"""`predict`, the interface that all theories share, and results that are right or refused."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq

import lnp_helpers as lnp
from lnp_helpers.theory.diagnostics.states import states_besides

EXP, LINEAR, KERNEL = lnp.Exponential(), lnp.RectifiedPower(1), lnp.ExponentialKernel(10)
SIGMOID = lnp.Sigmoid(scale=0.05)
WEAK = lnp.Network([[0, -0.5], [0.5, 0]], np.log(0.02), KERNEL, EXP)
SILENCED = lnp.Network([[0, 0], [-100, 0]], np.log(0.01), KERNEL, EXP)
BISTABLE = lnp.Network(np.full((40, 40), 120 / 40), -2.9, gain=SIGMOID)
CIRCUIT = lnp.Populations(lnp.Network([[0.02, -0.1]] * 2, 0.15), [3200, 800], 0.05)


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings(action="error", category=lnp.ExpansionWarning):
        yield


@pytest.mark.parametrize(
    ("net", "kind"),
    [
        (WEAK, lnp.Theory),
        (lnp.Network([[0, 0], [0.05, 0]], [8.0, -0.32], KERNEL, LINEAR), lnp.SelfConsistentTheory),
        (SILENCED, lnp.PairTheory),
        (CIRCUIT, lnp.PopulationTheory),
    ],
)
def test_it_chooses_a_theory_and_says_why(net, kind):
    theory = lnp.predict(net)
    assert type(theory) is kind
    assert theory.reason.startswith(f"{kind.__name__} passes")
    assert theory.reason in repr(theory)
    assert_allclose(theory.rates(loops=1), kind(net).rates())


def test_a_silenced_neuron_gets_campbells_rate_and_no_negative_one():
    area = quad(lambda t: np.expm1(-10 * np.exp(-t / 10)), 0, 300)[0]
    assert_allclose(lnp.predict(SILENCED).rates()[1], 0.01 * np.exp(0.01 * area), 1e-3)


def test_only_the_results_that_fail_their_checks_raise():
    theory = lnp.predict(lnp.Network([[0, 0], [-6, 0]], [0.02, 0.1]))
    assert "rates alone" in repr(theory)
    assert theory.rates().min() > 0
    for result in theory.covariance, theory.fano_factors, lambda: theory.spectrum(0.1):
        with pytest.raises(lnp.PredictionError, match=r"one-spike.*Use simulate\(\)"):
            result()


def test_what_it_cannot_serve_is_refused():
    with pytest.raises(lnp.UnstableNetworkError, match="simulate"):
        lnp.predict(lnp.Network([[2.0]], 0.1, KERNEL, LINEAR))
    with pytest.raises(TypeError, match="Network or Populations"):
        lnp.predict([[0.5]])


@pytest.mark.parametrize(
    ("kind", "net"),
    [(lnp.SelfConsistentTheory, WEAK), (lnp.PairTheory, WEAK), (lnp.PopulationTheory, CIRCUIT)],
)
def test_misplaced_loops_are_explained(kind, net):
    with pytest.raises(ValueError, match="no choice of loops"):
        kind(net).rates(loops=2)
    with pytest.raises(TypeError, match="loops=1"):
        kind(net).fano_factors(10, 1)


def test_one_loop_is_the_default_everywhere():
    theory = lnp.Theory(WEAK)
    assert np.array_equal(theory.cumulant(1), theory.rates(1))
    assert np.array_equal(theory.cumulant(2), theory.covariance(1))
    assert np.array_equal(theory.susceptibility(0.1), theory.susceptibility(0.1, 1))
    one_loop = theory.cumulant(3, 1)[0, 0, 1]
    assert_allclose(theory.third_cumulant(triples=[[0, 0, 1]]), one_loop, 1e-6)
    assert one_loop != pytest.approx(theory.cumulant(3, 0)[0, 0, 1], 1e-3)


def test_impossible_values_raise():
    warnings.simplefilter("ignore", lnp.ExpansionWarning)
    theory = lnp.SelfConsistentTheory(SILENCED)
    for result in theory.rates, theory.covariance, theory.fano_factors, theory.correlations:
        with pytest.raises(lnp.PredictionError, match="neuron 1 the negative rate"):
            result()
    with pytest.raises(lnp.PredictionError, match="negative variance"):
        lnp.Theory(SILENCED.replace(weights=[[0, 0], [-300, 0]])).cumulant(2, 1, [[0], [1]])


@pytest.mark.parametrize("gain", [LINEAR, lnp.Polynomial([0, 1])])
@pytest.mark.parametrize("factor", [1, 3.9])
def test_linear_excitation_is_exact_and_trusted(gain, factor):
    weights = factor * np.array([[0.15, 0.03, 0.09], [0, 0.2, 0.05], [0.05, 0.08, 0.1]])
    net = lnp.Network(weights, [0.001, 0, 0.001], lnp.ExponentialKernel(1), gain)
    assert lnp.Theory(net).diagnostics().kink_distance == np.inf
    delta = np.linalg.inv(np.eye(3) - weights)
    rates = delta @ net.baseline
    assert_allclose(lnp.predict(net).covariance(), delta * rates @ delta.T)


def test_a_kink_out_of_reach_does_not_count_beside_a_curved_gain():
    weights = [[0.15, 0.03, 0], [0.1, 0.2, 0], [0.01, -0.01, 0]]
    net = lnp.Network(weights, [0.001, 0.001, -5], lnp.ExponentialKernel(1), [LINEAR, LINEAR, EXP])
    found = lnp.Theory(net).diagnostics()
    assert found.trusted and not found.exact
    within_reach = net.replace(weights=np.array(weights) * [1, -1, 1])
    assert lnp.Theory(within_reach).diagnostics().kink_distance < 1


def test_a_warning_begins_with_the_error_of_its_result():
    """The true errors follow from Campbell's theorem."""
    theory = lnp.Theory(lnp.Network([[0, 0], [-40, 0]], np.log([0.003, 0.01]), KERNEL, EXP))
    area = quad(lambda t: np.expm1(-4 * np.exp(-t / 10)), 0, 300)[0]
    with pytest.warns(lnp.ExpansionWarning) as caught:
        rate, _ = theory.rates()[1], theory.covariance()
    of_rates, of_covariances = (str(warning.message) for warning in caught)
    assert of_rates.startswith("Estimated error of the rates: about ")
    error = rate / (0.01 * np.exp(0.003 * area)) - 1
    assert float(of_rates.split()[6]) == pytest.approx(100 * error, 0.2)
    assert of_covariances.startswith("Estimated error of the covariances")


@pytest.mark.parametrize("kind", [lnp.Theory, lnp.SelfConsistentTheory])
def test_a_second_state_is_reported_unless_one_is_chosen(kind):
    high = brentq(lambda r: SIGMOID(120 * r - 2.9) - r, 0.04, 0.05)
    with pytest.warns(lnp.ExpansionWarning, match=f"rates of {high:.3g} "):
        kind(BISTABLE).rates()
    assert kind(BISTABLE, initial_rates=0).rates().max() < 0.005


def test_predict_refuses_a_network_with_a_second_state():
    with pytest.raises(lnp.PredictionError, match=r"other stable states.*initial_rates"):
        lnp.predict(BISTABLE).rates()
    assert lnp.predict(BISTABLE, initial_rates=0.05).rates().min() > 0.04


@pytest.mark.parametrize(("count", "size"), [(2, 10), (5, 8), (12, 20)])
def test_clusters_that_inhibit_each_other_have_a_state_with_one_active(count, size):
    same = np.kron(np.eye(count), np.ones((size, size)))
    net = lnp.Network(np.where(same, 200, -220 / (count - 1)) / size, -5.0, gain=SIGMOID)
    assert_allclose(lnp.Theory(net, 0.05).point.rates, lnp.Theory(net).point.rates, 1e-6)
    assert "other stable states" in lnp.Theory(net).diagnostics().problems[0]


def test_a_silent_cluster_in_a_large_network_is_found():
    """Its gain is flat at rest, so that no mode of J shows it."""
    weights = np.pad(lnp.paper_network().weights, (0, 5))
    weights[250:, 250:], weights[250:, 200:250] = 60, -1
    gains = [lnp.RectifiedPower(2)] * 250 + [SIGMOID] * 5
    net = lnp.Network(weights, [0.1] * 250 + [-7] * 5, gain=gains)
    (rates,) = states_besides(net, np.zeros(255))
    assert rates[250:].min() > 0.049


def test_the_pair_theory_sees_either_of_two_rivals_win():
    net = lnp.Network([[0, -3], [-3, 0]], [1.05, 1], lnp.ExponentialKernel(100), EXP)
    assert "other stable states" in lnp.PairTheory(net).diagnostics().problems[0]


@pytest.mark.parametrize("size", [1, 30])
def test_a_high_state_that_inhibition_stabilises_is_found(size):
    weights = np.kron([[4.94, -4.08], [1.72, -0.48]], np.full((size, size), 1 / size))
    kernels = [lnp.ExponentialKernel(20)] * size + [lnp.ExponentialKernel(5)] * size
    net = lnp.Network(weights, np.repeat([0.225, 0.242], size), kernels, lnp.RectifiedPower(3))
    high = lnp.Theory(net, np.repeat([0.29, 0.25], size)).point.rates
    assert high.min() > 10 * lnp.Theory(net).point.rates.max()
    assert_allclose(states_besides(net, np.zeros(net.n)), [high])


def test_rates_are_refused_where_large_fluctuations_can_carry_the_network_away():
    net = lnp.Network(np.full((9, 9), 0.204), 0.1, lnp.DoubleExponentialKernel(3, 5.7))
    lnp.Theory(net).rates()
    with pytest.raises(lnp.RunawayError):
        lnp.simulate(net, 1e7)
    with pytest.raises(lnp.PredictionError):
        lnp.predict(net).rates()
