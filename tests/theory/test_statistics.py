"""Groups, Fano factors, correlation coefficients and the susceptibility, on every theory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lnp_helpers as lnp

pytestmark = pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning")

EXP, LINEAR = lnp.Exponential(), lnp.RectifiedPower(1)
W = np.random.default_rng(3).normal(0, 1.5, (3, 3))
SMOOTH = lnp.Network(W, -2, lnp.AlphaKernel(2), EXP, labels=["a", "b", "c"])
SAMPLED = lnp.Network.from_filters(W[..., None] * [0.2, 0.1, -0.1], 1, -2, EXP, ["a", "b", "c"])


@pytest.mark.parametrize("kind", [lnp.Theory, lnp.SelfConsistentTheory])
def test_a_hawkes_neuron_has_its_fano_factor(kind):
    """Its covariance function decays at the rate (1 − w) / τ."""
    theory = kind(lnp.Network([[0.4]], 300.0, lnp.ExponentialKernel(7), LINEAR))
    x, limit = 0.6 / 7 * np.array([[3.0], [50.0]]), 1 / 0.6**2
    assert_allclose(theory.fano_factors(), [limit])
    assert_allclose(theory.fano_factors([3, 50]), limit + (limit - 1) * np.expm1(-x) / x, 1e-6)


def test_a_driven_neuron_has_its_correlation():
    theory = lnp.Theory(lnp.Network([[0, 0], [0.6, 0]], [5.0, 4.0], gain=LINEAR))
    expected = 0.6 * 5 / np.sqrt(5 * (7 + 0.6**2 * 5))
    assert_allclose(theory.correlations(), [[1, expected], [expected, 1]])


@pytest.mark.parametrize("kind", [lnp.Theory, lnp.SelfConsistentTheory, lnp.PairTheory])
def test_groups_sum_the_spike_trains(kind):
    theory, sums = kind(SAMPLED), np.array([[1, 0, 1], [0, 1, 0]])
    groups = {"outer": ["c", "a"], "middle": [1]}
    assert_allclose(theory.rates(groups=groups), rates := sums @ theory.rates())
    assert_allclose(theory.covariance(groups=groups), sums @ theory.covariance() @ sums.T)
    both = theory.count_covariance([2, 9], groups=groups)
    assert_allclose(both[1], counts := sums @ theory.count_covariance(9) @ sums.T)
    assert_allclose(theory.fano_factors(9, iter(groups.values())), counts.diagonal() / rates)
    pearson = counts[0, 1] / np.sqrt(counts[0, 0] * counts[1, 1])
    assert_allclose(theory.correlations([2, 9], groups)[1], [[1, pearson], [pearson, 1]])


@pytest.mark.parametrize("width", [None, 5.0])
def test_a_silent_neuron_gets_a_stated_value_and_a_warning(width):
    theory = lnp.Theory(lnp.Network([[0, 0], [-17, 0]], 0.1, labels=["loud", "quiet"]))
    with pytest.warns(UserWarning, match="quiet.*Fano factor is given as 1"):
        assert_allclose(theory.fano_factors(width), 1)
    with pytest.warns(UserWarning, match="group 1.*correlations are given as 0"):
        assert_allclose(theory.correlations(width, [[0], [1]]), np.eye(2))


@pytest.mark.parametrize("width", [0, [], [1, -1], [[1]], np.nan, "5"])
def test_bad_widths_are_named(width):
    with pytest.raises((ValueError, TypeError), match="bin_width"):
        lnp.Theory(SMOOTH).count_covariance(width)


def slope_of_the_rates(predict, net, step):
    up, down = (
        predict(net.replace(baseline=net.baseline + x * np.eye(3)[1])) for x in (step, -step)
    )
    return (up - down) / (2 * step)


@pytest.mark.parametrize(
    ("net", "share"), [(SMOOTH, 1e-6), (SAMPLED, 1e-6), (SMOOTH.replace(delay=1.3), 1e-4)]
)
def test_the_loop_of_the_susceptibility_is_the_slope_of_the_loop_of_the_rates(net, share):
    expected = slope_of_the_rates(lambda x: (t := lnp.Theory(x)).rates(1) - t.rates(0), net, 1e-4)
    theory = lnp.Theory(net)
    found = (theory.susceptibility(0) - theory.susceptibility(0, loops=0))[:, 1]
    assert_allclose(found, expected, 0, share * abs(expected).max())


def test_the_self_consistent_susceptibility_misses_the_slope_only_at_two_loops():
    errors = []
    for scale in 256, 512:
        net = SMOOTH.replace(weights=W / scale, gain=lnp.Exponential(scale=scale))
        expected = slope_of_the_rates(lambda x: lnp.SelfConsistentTheory(x).point.rates, net, 1e-4)
        errors.append(abs(lnp.SelfConsistentTheory(net).susceptibility(0)[:, 1] - expected).max())
    # The tree level grows as the scale, one loop is constant, and two fall as its inverse.
    assert np.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.1)


def test_the_susceptibility_needs_its_loop_to_match_a_simulated_sinusoidal_drive():
    weights = np.full((4, 4), -6.0) + 6 * np.eye(4)
    net = lnp.Network(weights, -2.0, lnp.ExponentialKernel(10), EXP)
    period, amplitude, omega = 50, 0.15, 2 * np.pi / 50
    run = lnp.simulate(
        net,
        1e7,
        dt=0.25,
        baseline=lambda t: -2 + amplitude * np.cos(omega * t),
        covariance=False,
        measure={"psth": lnp.TrialAverage(period, 2.5)},
    )
    psth = run["psth"]
    rate, error = psth.value.mean(axis=1), np.linalg.norm(psth.error) / psth.value.size
    waves = np.exp(-1j * omega * (np.arange(20) + 0.5) * 2.5) / np.sinc(2.5 / period)
    measured, error = 2 * (rate * waves).mean() / amplitude, 2 * error / amplitude
    theory = lnp.Theory(net)
    found = [theory.susceptibility(omega, k) for k in (0, 1)]
    found.append(lnp.SelfConsistentTheory(net).susceptibility(omega))
    tree, *with_loop = (abs(x.sum(axis=1).mean() - measured) / error for x in found)
    assert max(with_loop) < 4 < tree, (tree, with_loop)
