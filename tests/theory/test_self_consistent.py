"""The self-consistent theory, its Gaussian averages, and `baseline_for`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import gamma, pbdv
from scipy.stats import norm

import lnp_helpers as lnp
from lnp_helpers.theory.markov import exact_cumulant_terms
from lnp_helpers.theory.numerics.gaussian import gaussian_average

pytestmark = pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning")

RAMP, SQUARE, EXP = lnp.RectifiedPower(1), lnp.RectifiedPower(2), lnp.Exponential()
FAST = lnp.ExponentialKernel(1)


def averages(gain, mean, spread):
    net = lnp.Network([[0]], gain=gain)
    return gaussian_average(net, np.array([mean]), np.array([spread**2]), range(4))[:, 0]


@pytest.mark.parametrize("power", [0.5, 1, 2, 2.5])
@pytest.mark.parametrize("mean", [-1.5, 0.0, 0.4, 4.5])
def test_rectified_powers_have_parabolic_cylinder_functions_as_averages(power, mean):
    x, q = mean / 0.3, np.arange(4)
    size = gamma(power + 1) * 0.3 ** (power - q) * np.exp(-x * x / 4) / np.sqrt(2 * np.pi)
    expected = size * pbdv(q - power - 1, -x)[0]
    assert_allclose(averages(lnp.RectifiedPower(power), mean, 0.3), expected, 1e-7, 1e-11)


@pytest.mark.parametrize("spread", [0, 0.5, 6])
@pytest.mark.parametrize("gain", [EXP, lnp.Sigmoid(), lnp.Polynomial([-1, 0, 1, 2])])
def test_smooth_gains_average_as_by_quadrature(gain, spread):
    def average(q):
        return quad(lambda x: gain.derivative(spread * x - 2, q) * norm.pdf(x), -20, 20)[0]

    assert_allclose(averages(gain, -2.0, spread), [average(q) for q in range(4)], 1e-7, 1e-9)


def test_errors_start_at_three_loops_in_the_rate_and_at_two_in_the_variance():
    coefficients = [1, 1 / 2, 1 / 5, 1 / 30]
    neuron = {"weight": "1/2", "baseline": "-1/2", "mean_field_rate": 1}
    exact = [
        exact_cumulant_terms(k, 5, gain_coefficients=["1", "1/2", "1/5", "1/30"], **neuron)
        for k in (1, 2)
    ]
    errors = []
    for size in (8, 16):
        gain = lnp.Polynomial(coefficients, scale=size)
        theory = lnp.SelfConsistentTheory(lnp.Network([[0.5 / size]], -0.5, FAST, gain))
        series = [sum(float(x) / size**k for k, x in enumerate(terms)) for terms in exact]
        errors.append(np.array([theory.rates()[0], theory.covariance()[0, 0]]) / size - series)
    assert_allclose(np.log2(errors[0] / errors[1]), [3, 2], atol=0.1)


def neuron_equations(w, baseline):
    """For the square gain and τ = 1, with the rate r as the unknown: the miss, and G₁."""

    def miss(rate):
        mean = w * rate + baseline
        variance = brentq(
            lambda v: 2 * v * (1 - w * moments(mean, v)[1]) - w * w * rate, 1e-12, 0.5
        )
        return moments(mean, variance)[0] - rate

    def moments(mean, variance):
        x, spread = mean / variance**0.5, variance**0.5
        ramp = mean * norm.cdf(x) + spread * norm.pdf(x)
        return mean * ramp + variance * norm.cdf(x), 2 * ramp

    return miss


def test_one_neuron_solves_its_equations_on_the_lower_branch():
    theory = lnp.SelfConsistentTheory(lnp.Network([[0.5]], 0.3, FAST, SQUARE))
    assert_allclose(theory.point.rates, brentq(neuron_equations(0.5, 0.3), 0.1, 0.25), 1e-7)
    assert theory.diagnostics().stability_margin < theory.point.stability_margin


def test_fluctuations_end_a_state_that_the_mean_field_keeps():
    net = lnp.Network([[1.0]], 0.2, FAST, SQUARE)
    assert lnp.Theory(net).point.stability_margin > 0.4
    with pytest.raises(lnp.UnstableNetworkError, match="self-consistent"):
        lnp.SelfConsistentTheory(net)
    with pytest.raises(lnp.UnstableNetworkError):
        lnp.SelfConsistentTheory(net.replace(weights=[[9.0]], gain=EXP))


@pytest.mark.parametrize(
    "net",
    [
        lnp.Network([[0, -2.2], [2.2, 0]], [0.64, -0.24], lnp.AlphaKernel(1), RAMP),
        lnp.Network([[-5.0]], 1.2, lnp.ExponentialKernel(5), RAMP, delay=2),
    ],
)
def test_fluctuations_steady_a_state_that_the_mean_field_loses(net):
    with pytest.raises(lnp.UnstableNetworkError):
        lnp.Theory(net)
    assert lnp.SelfConsistentTheory(net).point.stability_margin > 0


def test_a_linear_gain_leaves_the_tree_level():
    net = lnp.Network([[0.2, -0.4], [0.3, 0]], 1, FAST, lnp.Polynomial([0, 1]), delay=0.7)
    tree, theory = lnp.Theory(net), lnp.SelfConsistentTheory(net)
    window = lnp.ExponentialWindow(1, 2, 1, 3)
    assert_allclose(theory.rates(), tree.rates(0), 1e-9)
    assert_allclose(
        theory.spectrum([0, 1], groups=[[0, 1]]), tree.spectrum([0, 1], 0, groups=[[0, 1]]), 1e-8
    )
    assert_allclose(theory.covariance_function(1.0), tree.covariance_function(1.0, 0), 1e-4)
    assert_allclose(theory.count_covariance(2), tree.count_covariance(2, 0), 1e-4)
    assert_allclose(theory.stdp_drift(window), tree.stdp_drift(window, 0), 1e-4)


@pytest.mark.parametrize("baseline", [0.1, -1])
def test_uncoupled_neurons_are_poisson(baseline):
    theory = lnp.SelfConsistentTheory(lnp.Network(np.zeros((2, 2)), baseline))
    assert_allclose(theory.covariance(), max(baseline, 0) ** 2 * np.eye(2))
    assert "SelfConsistentTheory" in repr(theory)


WEIGHTS = np.random.default_rng(2).normal(0, 0.7, (3, 3))
GAINS = [SQUARE, lnp.Sigmoid(scale=0.3), lnp.Polynomial([0.01, 0, 1])]


@pytest.mark.parametrize("loops", [0, 1, 2])
@pytest.mark.parametrize(
    "net",
    [
        lnp.Network(WEIGHTS, gain=GAINS),
        lnp.Network(WEIGHTS, gain=EXP, delay=3),
        lnp.Network.from_filters(WEIGHTS[..., None] * [0.2, 0.1], 1, 0, lnp.Softplus()),
    ],
    ids=["gains", "delay", "filters"],
)
def test_baselines_give_the_chosen_rates(net, loops):
    wanted = [0.02, 0.05, 0.04]
    baseline = lnp.baseline_for(net, wanted, loops)
    assert_allclose(lnp.Theory(net.replace(baseline=baseline)).rates(loops), wanted, 1e-8)


@pytest.mark.parametrize(
    ("gain", "rate", "cause"),
    [
        (lnp.Sigmoid(), 1.0, "does not rise through"),
        (SQUARE, 0.0, "positive"),
        (SQUARE, 4.0, "unstable"),
        (lnp.Polynomial([1, 0, 1]), 0.5, "does not rise through"),
    ],
)
def test_impossible_rates_say_why(gain, rate, cause):
    with pytest.raises((ValueError, lnp.UnstableNetworkError), match=cause):
        lnp.baseline_for(lnp.Network([[1.0]], gain=gain), rate)


def test_rates_that_rest_does_not_reach_are_refused_unless_loops_are_named():
    net = lnp.Network([[10.0]], 0, lnp.ExponentialKernel(100), lnp.Sigmoid())
    with pytest.raises(lnp.PredictionError, match="not the one reached from rest"):
        lnp.baseline_for(net, 0.99)
    with pytest.warns(lnp.ExpansionWarning, match="initial_rates"):
        baseline = lnp.baseline_for(net, 0.99, loops=1)
    assert_allclose(lnp.Theory(net.replace(baseline=baseline), 0.99).rates(), 0.99, 1e-8)


def test_baselines_from_an_untrusted_expansion_are_refused_unless_loops_are_named():
    net = lnp.Network([[-2.0]], 0, lnp.ExponentialKernel(10), RAMP)
    with pytest.raises(lnp.PredictionError, match=r"kink distance.*loops=1"):
        lnp.baseline_for(net, 0.02)
    assert_allclose(lnp.baseline_for(net, 0.02, loops=1), 0.06)
    assert_allclose(lnp.baseline_for(net.replace(weights=[[0.5]]), 0.02), 0.01)


def test_an_iteration_that_creeps_up_to_an_instability_says_so():
    filters = np.array([[-1.05, 0, 0], [0, -1.08, -0.09], [-0.02, -0.01, -1.23]])[..., None]
    with pytest.raises(lnp.UnstableNetworkError, match="no stable solution"):
        lnp.SelfConsistentTheory(lnp.Network.from_filters(filters, 0.05, [2.86, 2.65, 3.32], EXP))


def test_an_unstable_rate_near_the_lowest_that_a_gain_reaches_says_so():
    with pytest.raises(lnp.UnstableNetworkError, match="unstable"):
        lnp.baseline_for(lnp.Network([[3.0]], 0.0, gain=lnp.Polynomial([1, 0, 1])), 1.1)


def test_fluctuations_that_carry_a_chain_of_neurons_away_say_so():
    weights = np.zeros((7, 7))
    post, pre = [0, 0, 0, 1, 1, 2, 2, 3, 4, 5, 5, 6], [1, 3, 5, 3, 4, 1, 6, 4, 1, 2, 4, 3]
    weights[post, pre] = 4.8, 4.3, 5, 8.8, 15, 5.5, -28, 6.1, 3.8, 10.3, 18.5, 5.3
    baseline = [-3.51, -5.17, -2.21, -3.22, -2.9, -5.51, -3.55]
    with pytest.raises(lnp.UnstableNetworkError, match="no stable solution"):
        lnp.SelfConsistentTheory(lnp.Network(weights, baseline, lnp.ExponentialKernel(4.67), EXP))
