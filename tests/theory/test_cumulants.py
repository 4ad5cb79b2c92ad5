"""Cumulants from the generating function, against diagrams, exact values and its determinant."""

import warnings
from fractions import Fraction
from itertools import product
from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import lnp_helpers as lnp
from lnp_helpers.theory.diagrams import evaluate_cumulant
from lnp_helpers.theory.markov import exact_cumulant_terms

pytestmark = pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning")

W = np.array([[0.6, -1.4, 0.5], [1.3, -0.4, 0.0], [0.9, -0.7, 0.3]])
EXP = lnp.Exponential()
LAGS = np.arange(1, 9)
WITH_DELAYS = lnp.Network(W, -1.7, lnp.AlphaKernel(2), EXP, [[1, 2, 0.5], [0, 1.5, 1], [3, 1, 2]])
SAMPLED = lnp.Network.from_filters(
    W[..., None] * np.exp(-LAGS / 3) * np.cos(LAGS * np.arange(3)[:, None] / 4), 0.5, -1.7, EXP
)


def loop_term(theory, order, groups=None):
    return theory.cumulant(order, 1, groups) - theory.cumulant(order, 0, groups)


def summed(tensor, groups):
    sums = np.array([np.bincount(group, minlength=len(tensor)) for group in groups])
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, sums, (0, 1))
    return tensor


def assert_close(found, expected, tolerance):
    assert np.shape(found) == np.shape(expected)
    assert_allclose(found, expected, 0, tolerance * np.abs(expected).max())


def sixty(gain, excitatory, inhibitory, baseline):
    """The networks of 48 excitatory and 12 inhibitory neurons in docs/validation.md."""
    wired = (np.random.default_rng(1).random((60, 60)) < 0.5) & ~np.eye(60, dtype=bool)
    weights = wired * np.where(np.arange(60) < 48, excitatory, inhibitory)
    return lnp.Network(weights, baseline, lnp.AlphaKernel(10), gain)


def test_joint_cumulants_agree_with_the_diagrams(awkward):
    groups = [[0, 1], [1], [awkward.network.n - 1, 0, 0]]
    assert_close(awkward.cumulant(4, 0, groups), summed(awkward.cumulant(4, 0), groups), 1e-11)
    for order in 2, 3:
        tree, loop = (summed(evaluate_cumulant(awkward.point, order, k), groups) for k in (0, 1))
        assert_close(awkward.cumulant(order, 0, groups), tree, 1e-11)
        assert_close(loop_term(awkward, order, groups), loop, 1e-6)


def test_the_generating_function_confirms_the_corrected_factors():
    theory = lnp.Theory(lnp.Network(W, -1.7, lnp.AlphaKernel(2), EXP))
    found = loop_term(theory, 2, [[0], [1], [2]])
    assert_close(sum(theory.covariance_terms().values()), found, 1e-9)
    with pytest.raises(AssertionError):
        assert_close(sum(theory.covariance_terms(printed=True).values()), found, 0.01)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 6])
def test_one_neuron_has_its_exact_terms(order):
    case = {"weight": 0.25, "baseline": 0.75, "gain_coefficients": [0, 0, 1], "mean_field_rate": 1}
    tree, loop = map(float, map(Fraction, exact_cumulant_terms(order, 1, tau=8, **case)))
    theory = lnp.Theory(lnp.Network([[0.25]], 0.75, lnp.ExponentialKernel(8)))
    assert_allclose(theory.cumulant(order, 0, [[0]]), tree, 1e-11)
    assert_allclose(loop_term(theory, order, [[0]]), loop, 1e-6)


def determinant_terms(net, readout, omegas, weights):
    """The Taylor coefficients of −½ ∫ log det, for φ = exp, from a circle of complex fields."""
    theta = 0.02 * np.exp(2j * np.pi * np.arange(16) / 16)[:, None] * readout
    u, q = 0 * theta + net.baseline, theta
    for _ in range(200):
        rates, curvatures = np.exp(u + q), np.exp(u) * np.expm1(q)
        u, q = rates @ net.weights.T + net.baseline, theta + curvatures @ net.weights
    rates, curvatures = rates[:, None, None], curvatures[:, None, :, None]
    ahead, back = (
        np.linalg.solve(np.eye(3) - H * rates, H) for H in map(net.transfer, (omegas, -omegas))
    )
    matrix = np.eye(3) - curvatures * (ahead * rates) @ back.swapaxes(-1, -2)
    loop = -np.log(np.linalg.det(matrix)) @ weights / (4 * np.pi)
    return [(np.fft.fft(loop)[k] / 16 / 0.02**k).real * factorial(k) for k in range(6)]


@pytest.mark.parametrize(
    ("net", "tolerance"),
    [(WITH_DELAYS.replace(delay=0.0), 1e-6), (WITH_DELAYS, 1e-4), (SAMPLED, 1e-6)],
)
def test_any_filter_agrees_with_the_determinant(net, tolerance):
    if net is SAMPLED:
        omegas, weights = np.arange(128) * (4 * np.pi / 128), np.full(128, 4 * np.pi / 128)
    else:
        omegas, weights = np.arange(-60, 60, 0.05), np.full(2400, 0.05)
    expected, theory = determinant_terms(net, np.array([1, 0, 1]), omegas, weights), lnp.Theory(net)
    found = [loop_term(theory, order, [[0, 2]]).item() for order in range(1, 6)]
    assert_allclose(found, expected[1:], tolerance)


def test_a_delay_without_feedback_changes_no_cumulant():
    """Every path from the first neuron to the others is later by the same time."""
    net = lnp.Network(W * [[0], [1], [1]], -1.7, lnp.ExponentialKernel(2), EXP)
    delayed = lnp.Theory(net.replace(delay=np.outer([1, 1, 1], [1.5, 0, 0])))
    assert_close(loop_term(delayed, 3), loop_term(lnp.Theory(net), 3), 1e-4)


def test_pathways_labels_and_a_silent_neuron():
    kernels = lnp.ExponentialKernel(1), lnp.ExponentialKernel(7)
    pathways = [lnp.Pathway(x * W, kernel) for x, kernel in zip((0.5, -0.2), kernels, strict=True)]
    theory = lnp.Theory(lnp.Network.from_pathways(pathways, [0.5, 0.4, -2], labels=list("abc")))
    tensor = sum(evaluate_cumulant(theory.point, 3, loops) for loops in (0, 1))
    groups = {"ab": ["a", "b"], "c": ["c"]}
    found = theory.third_cumulant(groups=groups, loops=1)
    assert_close(found, summed(tensor, [[0, 1], [2]]), 1e-7)
    assert not found[1].any()
    triples = theory.third_cumulant(triples=list(product("ab", "abc", "b")), loops=1)
    assert_close(triples, tensor[:2, :, 1].ravel(), 1e-7)


@pytest.mark.parametrize("delay", [0.0, 1.0])
def test_a_neuron_that_only_sends_stays_poisson(delay):
    """Here the integrand over frequency is nothing but rounding error."""
    net = lnp.Network([[0, 0], [7.3, 0]], [-0.9, -6], lnp.AlphaKernel(30), EXP, delay)
    assert_allclose(lnp.Theory(net).cumulant(4, 1, [[0]]), np.exp(-0.9), 1e-12)


def test_groups_at_two_loops():
    theory = lnp.Theory(lnp.Network([[0.25]], 0.75, lnp.ExponentialKernel(8)))
    assert_allclose(theory.cumulant(2, 2, [[0], [0, 0]]) / theory.cumulant(2, 2), [[1, 2], [2, 4]])
    delayed = lnp.Theory(WITH_DELAYS)
    assert_allclose(delayed.cumulant(1, 2, [[0, 1]]), delayed.rates(2)[:2].sum())
    with pytest.raises(ValueError, match="undelayed kernels"):
        delayed.cumulant(2, 2, [[0, 1]])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda t: t.cumulant(3, 1, max_minutes=1e-9), ValueError, "groups=, or with loops=0"),
        (lambda t: t.cumulant(3, 1, [[0]], max_minutes=0), ValueError, "max_minutes must"),
        (lambda t: t.cumulant(30, 1), MemoryError, "shape.*groups=.*loops=0"),
        (lambda t: t.cumulant(99, 0, [[0]]), ValueError, "order"),
        (lambda t: t.cumulant(3, 1, [0, 1]), ValueError, "groups"),
        (lambda t: t.third_cumulant(groups=[[0]], loops=2), ValueError, "loops"),
    ],
)
def test_what_cannot_be_done_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call(lnp.Theory(WITH_DELAYS))


PAPER = lnp.paper_network()
TRIPLES = np.random.default_rng(0).integers(250, size=(240, 3))
FIFTHS = np.split(np.arange(250), 5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: lnp.Theory(PAPER).third_cumulant(triples=TRIPLES),
        lambda: lnp.Theory(PAPER).third_cumulant(groups=np.arange(50)[:, None]),
        lambda: lnp.Theory(PAPER).cumulant(4, groups=np.split(np.arange(250), 10)),
        lambda: lnp.Theory(lnp.paper_network(n=100)).cumulant(3),
        lambda: lnp.Theory(lnp.paper_network(n=40)).cumulant(4),
        lambda: lnp.Theory(PAPER.replace(delay=100.0)).third_cumulant(groups=FIFTHS),
        lambda: lnp.SelfConsistentTheory(lnp.paper_network(n=100)).third_cumulant(groups=None),
        lambda: lnp.Theory(SAMPLED).third_cumulant(triples=[[0, 1, 2]], max_minutes=1e-9),
        lambda: lnp.Theory(SAMPLED).third_cumulant(groups=[[0]], max_minutes=1e-9),
        lambda: lnp.SelfConsistentTheory(SAMPLED).third_cumulant(groups=[[0]], max_minutes=1e-9),
    ],
)
def test_a_loop_that_would_take_minutes_is_refused(call):
    with pytest.raises(ValueError, match=r"minutes.*groups=.*loops=0"):
        call()


def test_the_tree_level_of_many_triples_is_checked_without_the_integrals():
    theory = lnp.Theory(PAPER)
    many, one = (theory.third_cumulant(triples=x, loops=0) for x in (TRIPLES, TRIPLES[:1]))
    assert_allclose(many[0], one[0], 1e-11)


def test_linear_gains_have_no_loop_to_refuse():
    theory = lnp.Theory(lnp.Network(abs(PAPER.weights) / 20, 0.01, gain=lnp.RectifiedPower(1)))
    tree = theory.third_cumulant(triples=TRIPLES, loops=0)
    assert_close(theory.third_cumulant(triples=TRIPLES), tree, 1e-11)


@pytest.mark.parametrize(
    "net",
    [
        WITH_DELAYS,
        WITH_DELAYS.replace(kernel=lnp.ExponentialKernel(2), delay=60.0),
        WITH_DELAYS.replace(delay=60.0),
        WITH_DELAYS.replace(delay=0.0),
        SAMPLED,
    ],
)
def test_the_estimate_of_the_cost_counts_the_frequencies(net, monkeypatch):
    theory, counts = lnp.Theory(net), []
    theory.covariance()
    response = theory.point.response
    values = type(response).values

    def counted(self, formula, omegas, with_loops):
        counts.append(len(omegas))
        return values(self, formula, omegas, with_loops)

    monkeypatch.setattr(type(response), "values", counted)
    theory.cumulant(3)
    assert 1 / 4 < response.typical_frequencies() / sum(counts) < 4


@pytest.mark.parametrize(
    ("net", "simulated", "error"),
    [
        (sixty(lnp.RectifiedPower(2), 0.15, -0.75, 0.1), 32.49, 0.42),
        (sixty(EXP, 1.5, -9, -4.5), 7.55, 0.15),
    ],
)
def test_the_self_consistent_third_cumulant_is_the_simulated_one(net, simulated, error):
    """The simulations are those of docs/validation.md."""
    found = lnp.SelfConsistentTheory(net).third_cumulant(groups=[range(48), range(48, 60)])
    assert found.shape == (2, 2, 2)
    assert abs(found[0, 0, 0] - simulated) < 3 * error


@pytest.mark.parametrize("delay", [0.0, 5.0])
def test_the_self_consistent_theory_holds_the_first_loop(delay):
    """With slow kernels the second loop is about a hundredth of the first."""
    net, groups = lnp.Network(W, -1.7, lnp.AlphaKernel(50), EXP, delay), [[0, 2], [1]]
    theory, found = lnp.Theory(net), lnp.SelfConsistentTheory(net).third_cumulant(groups=groups)
    assert_close(found - theory.cumulant(3, 0, groups), loop_term(theory, 3, groups), 0.02)


def test_the_tree_level_of_the_papers_population_warns():
    theory = lnp.Theory(lnp.paper_network())
    with pytest.warns(lnp.ExpansionWarning, match="cumulant of order 3 of group 0 is 0.39"):
        assert theory.third_cumulant(groups=[range(200)], loops=0).round() == 748


def test_every_route_warns_of_a_large_loop():
    theory = lnp.Theory(lnp.Network([[0.25]], 0.75, lnp.ExponentialKernel(5), labels=["a"]))
    for loops in 0, 1:
        with pytest.warns(lnp.ExpansionWarning, match=r"order 3 of neuron 0 \(a\) is 0.345"):
            theory.cumulant(3, loops)
        with pytest.warns(lnp.ExpansionWarning, match=r"order 3 of neuron 0 \(a\) is 0.345"):
            theory.third_cumulant(triples=[["a"] * 3], loops=loops)


def test_a_better_theory_tolerates_a_larger_loop():
    net, groups = lnp.Network([[0.25]], 0.75, lnp.ExponentialKernel(8)), [[0]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lnp.Theory(net).third_cumulant(groups=groups, loops=1)
        lnp.SelfConsistentTheory(net).third_cumulant(groups=groups)
    with pytest.warns(lnp.ExpansionWarning, match="is 0.216, not below 0.15"):
        lnp.Theory(net).third_cumulant(groups=groups, loops=0)
    strong = lnp.SelfConsistentTheory(sixty(lnp.RectifiedPower(2), 0.2325, -1.1625, 0.1))
    with pytest.warns(lnp.ExpansionWarning) as caught:  # it is 26 % below the simulation
        strong.third_cumulant(groups=[range(48)])
    assert "cumulant of order 3 of group 0" in str(caught[-1].message)


def test_a_cumulant_that_cancels_does_not_warn():
    """A linear neuron with the weight −1/2 has no third cumulant. This one is nearly linear."""
    net = lnp.Network([[-0.5]], 0.5, lnp.ExponentialKernel(20), lnp.Polynomial([1, 1, 0.02]))

    def at_weight(weight):
        return lnp.Theory(net.replace(weights=[[weight]], baseline=-weight))

    theory = at_weight(brentq(lambda w: at_weight(w).cumulant(3, 0).item(), -0.7, -0.4))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tree, whole = (theory.cumulant(3, loops, [[0]]).item() for loops in (0, 1))
    assert abs(whole - tree) > 100 * abs(tree)
