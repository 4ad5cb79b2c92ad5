import numpy as np
import pytest
from scipy.integrate import quad

import lnp_helpers as lnp

ALPHA, LINEAR = lnp.AlphaKernel(5.0), lnp.RectifiedPower(1)
SUMMED = np.array([[3.0, -7.0], [4.0, -5.0]])
OMEGA = np.array([0.0, 0.05, -0.4, 3.0])


def receptors(weights, gain):
    """Kernels that jump and that do not, on the same pairs, with a delay for each pair."""
    kernels = [lnp.ExponentialKernel(2.0), lnp.DoubleExponentialKernel(1.0, 6.0)]
    fast = lnp.Pathway(weights * [0.6, 1], kernels, [[1.0, 0.5], [1.5, 0.0]])
    slow = lnp.Pathway(weights * [0.4, 0], lnp.AlphaKernel(30.0), 1.2)
    return lnp.Network.from_pathways([fast, slow], [0.12, 0.1], gain, ["E", "I"])


def sparse_circuit(weights=(0.06, -0.33), baseline=0.15, sizes=(3200, 800), p=0.05, **options):
    network = lnp.Network([weights] * 2, baseline, **{"kernel": ALPHA} | options)
    return lnp.Populations(network, sizes, p)


def close(found, expected, tolerance):
    return abs(found - expected).max() <= tolerance * abs(expected).max()


def test_large_all_to_all_populations_are_the_pooled_network():
    sizes = np.array([8e10, 2e10])
    weights, gains = SUMMED / sizes, [lnp.RectifiedPower(2, scale=size) for size in sizes]
    theory = lnp.PopulationTheory(
        lnp.Populations(receptors(weights, lnp.RectifiedPower(2)), sizes, 1)
    )
    pooled, lags = lnp.Theory(receptors(weights, gains)), [-3.0, 0.2, 4.0]
    assert close(theory.rates() * sizes, pooled.rates(), 1e-8)
    assert not theory.rate_spread().any()
    assert close(theory.spectrum(OMEGA), pooled.spectrum(OMEGA), 1e-8)
    assert close(theory.count_covariance([2, 50]), pooled.count_covariance([2, 50]), 3e-4)
    assert close(theory.covariance_function(lags), pooled.covariance_function(lags), 3e-4)


@pytest.mark.parametrize("bin_width", [None, [8.0]])
def test_small_linear_populations_are_their_drawn_network(bin_width):
    """With a linear gain and all-to-all wiring both theories are exact, down to one neuron."""
    network = lnp.Network(SUMMED / 60, [0.5, 0.4], lnp.ExponentialKernel(5.0), LINEAR)
    circuit = lnp.Populations(network, [3, 1], 1)
    theory, drawn = lnp.PopulationTheory(circuit), lnp.Theory(circuit.draw())
    assert close(theory.fano_factors(bin_width), drawn.fano_factors(bin_width)[..., [0, 3]], 1e-4)
    pairs = drawn.correlations(bin_width)[..., [0, 3], :][..., [1, 3]]
    assert np.allclose(theory.correlations(bin_width), pairs, 1e-3, 0)
    for method in "fano_factors", "correlations":
        summed = getattr(drawn, method)(bin_width, circuit.groups)
        assert close(getattr(theory, method)(bin_width, [[0], [1]]), summed, 1e-4)


def test_groups_sum_populations_by_index_or_label():
    sizes = np.array([4000, 1000])
    network = receptors(SUMMED / (0.3 * sizes), lnp.RectifiedPower(2))
    theory = lnp.PopulationTheory(lnp.Populations(network, sizes, 0.3))
    groups = [["E", 1], ["I"]]
    assert np.allclose(theory.rates(groups=groups), [[1, 1], [0, 1]] @ (sizes * theory.rates()))
    assert np.isclose(theory.covariance(groups=groups)[0, 0], theory.covariance().sum())
    assert np.allclose(theory.spectrum(1e7).diagonal(), sizes * theory.rates(), 1e-6)
    assert "E " in repr(theory)


def test_behind_poisson_senders_it_has_the_exact_moments_of_an_exponential_gain():
    """By Campbell's theorem a sender multiplies the rate by exp(r ∫ (exp(H) − 1) dt)."""
    size, p, rate, gain = 1000, 0.2, 0.02, lnp.Exponential()
    kernels = lnp.AlphaKernel(3.0), lnp.DoubleExponentialKernel(1.0, 8.0)
    parts = [(-0.9, kernels[0], 2.0), (-0.5, kernels[1], 0.5)]
    pathways = [lnp.Pathway([[0, 0], [w, 0]], kernel, d) for w, kernel, d in parts]
    network = lnp.Network.from_pathways(pathways, [np.log(rate), 1.0], gain)
    theory = lnp.PopulationTheory(lnp.Populations(network, [size, 50], p))

    def area(function):
        def integrand(t):
            return function(sum(w * kernel(t - d) for w, kernel, d in parts))

        return quad(integrand, 0.5, 200, points=[2.0, 20.0])[0]

    factor = np.exp(rate * area(np.expm1))
    first, second = (np.exp(k) * (1 - p + p * factor**k) ** size for k in (1, 2))
    # The third cumulants change the rate by 1 % and the spread by 5 %; the rest is of fourth order.
    assert np.isclose(theory.rates()[1], first, 1e-3, 0)
    assert np.isclose(theory.rate_spread()[1], np.sqrt(second - first**2), 5e-3, 0)
    mu, v, sigma2 = theory.input_statistics()[:, 1]
    assert np.isclose(mu, 1 - 1.4 * size * p * rate)
    assert np.isclose(v, size * p * (1 - p) * (1.4 * rate) ** 2, 1e-4, 0)
    assert np.isclose(sigma2, size * p * rate * area(np.square), 1e-4, 0)


def test_a_sparse_circuit_agrees_with_its_simulation():
    """Each bound is four standard errors over the graphs, and nothing for the theory."""
    circuit = sparse_circuit((0.08, -0.4), sizes=(480, 120), p=0.15, delay=1.0)
    theory, groups, found = lnp.PopulationTheory(circuit), circuit.groups, []
    for seed in range(12):
        measure = {
            "summed": lnp.CountCovariance(50.0, groups=groups),
            "single": lnp.CountCovariance(50.0, groups[1]),
        }
        options = {"warmup": 300, "covariance": False, "segments": 1, "measure": measure}
        run = lnp.simulate(circuit.draw(seed), 2e4, seed=seed, **options)
        rates, errors = run.rates(), run.rates_error()
        spread = np.sqrt(rates.var() - np.mean(errors**2))
        fano = run["single"].value[0].trace() / rates[groups[1]].sum()
        found.append([rates.mean(), spread, fano, *run["summed"].value.ravel()])
    expected = [theory.rates()[0], theory.rate_spread()[0], theory.fano_factors(50.0)[1]]
    misses = np.mean(found, axis=0) - np.append(expected, theory.count_covariance(50.0))
    assert (abs(misses) < 4 * lnp.standard_error(np.array(found))).all()


def test_unconnected_and_silent_populations():
    network = lnp.Network([[0, 0.1], [0, 0.1]], [0.1, -0.1], labels=["on", "off"])
    theory = lnp.PopulationTheory(lnp.Populations(network, [100, 10], 0.5))
    assert np.allclose(theory.rates(), [0.01, 0])
    assert not theory.rate_spread().any()
    assert np.allclose(theory.count_covariance(10), np.diag([1, 0]))
    assert theory.diagnostics().trusted
    with pytest.warns(UserWarning, match=r"no spikes for population 1 \(off\)"):
        assert np.allclose(theory.fano_factors(10), 1)
    with pytest.warns(UserWarning, match="correlations are given as 0"):
        assert not theory.correlations().any()
    for circuit in sparse_circuit(baseline=-0.1), sparse_circuit(p=0), sparse_circuit((0, 0)):
        rates = circuit.network.intensity(circuit.network.baseline)
        theory = lnp.PopulationTheory(circuit)
        assert np.allclose(theory.count_covariance(5), np.diag(circuit.sizes * rates))
        assert theory.diagnostics().trusted


@pytest.mark.filterwarnings("error")
def test_pathways_that_cancel_leave_independent_neurons():
    pathways = [lnp.Pathway(sign * SUMMED / 50, ALPHA) for sign in (1, -1)]
    circuit = lnp.Populations(lnp.Network.from_pathways(pathways, 0.15), [3200, 800], 0.05)
    assert lnp.PopulationTheory(circuit).rates() == pytest.approx([0.15**2] * 2)


def test_initial_rates_choose_between_two_states():
    network = lnp.Network([[0.1]], -5.0, gain=lnp.Sigmoid(scale=0.1))
    circuit = lnp.Populations(network, [2000], 0.5)
    with pytest.warns(lnp.ExpansionWarning, match="other stable states .one has rates of 0.099"):
        assert lnp.PopulationTheory(circuit).rates()[0] < 0.001
    assert lnp.PopulationTheory(circuit, initial_rates=0.1).rates()[0] > 0.099


@pytest.mark.parametrize(
    ("circuit", "problem"),
    [
        (sparse_circuit(p=0.002), "effective in-degree"),
        (sparse_circuit((0.3, -3.0), 0.1, (160, 40), 0.9), "effect of one spike"),
        (sparse_circuit((0.03, -0.16), 0.08, gain=LINEAR), "feedback of the neurons' own"),
        (sparse_circuit((0.02, -0.3), p=0.1, delay=4.0), "loop ratio of the shared input"),
        (lnp.Populations(lnp.Network([[9.5e-7]], 1e-3, gain=LINEAR), [10**6], 1), "margin is 0.02"),
    ],
)
def test_each_way_to_fail_warns(circuit, problem):
    with pytest.warns(lnp.ExpansionWarning, match=problem):
        lnp.PopulationTheory(circuit).covariance()


def test_it_turns_unstable_at_the_known_boundary_of_delayed_inhibition():
    def theory(strength):
        network = lnp.Network([[-strength / 1e12]], 0.1, lnp.ExponentialKernel(5), LINEAR, 2.0)
        return lnp.PopulationTheory(lnp.Populations(network, [10**12], 1))

    assert 0 < theory(4.58).diagnostics().stability_margin < 0.01
    with pytest.raises(lnp.UnstableNetworkError, match=r"ω = 0\.89"):
        theory(4.59)


@pytest.mark.parametrize("weights", [(0.06, -0.1), (0.5, -2.5)])
def test_runaway_rates_or_fluctuations_raise(weights):
    with pytest.raises(lnp.UnstableNetworkError, match="no stable stationary state"):
        lnp.PopulationTheory(sparse_circuit(weights))


def test_a_network_is_no_circuit():
    with pytest.raises(TypeError, match="must be a Populations, got Network"):
        lnp.PopulationTheory(lnp.paper_network())


def test_a_curved_gain_turns_the_square_of_a_shared_input_into_power():
    """At the minimum of 0.01 + u² only the square acts. Gaussian u has Cov[u², u²] = 2 S²."""
    senders, receivers, tau, weight = 1e6, 1e5, 7.0, 1e-3
    gains = [lnp.RectifiedPower(1), lnp.Polynomial([0.01, 0, 1])]
    baseline = [0.02, -senders * 0.02 * weight]
    net = lnp.Network([[0, 0], [weight, 0]], baseline, lnp.ExponentialKernel(tau), gains)
    theory = lnp.PopulationTheory(lnp.Populations(net, [senders, receivers], [[0, 0], [1, 0]]))
    variance, omegas = senders * 0.02 * weight**2 / (2 * tau), np.array([0, 0.1, 0.9])
    shared = 2 * variance**2 * tau / (1 + (omegas * tau / 2) ** 2)
    with pytest.warns(lnp.ExpansionWarning, match="shared input"):
        power = theory.spectrum(omegas)[:, 1, 1].real
    np.testing.assert_allclose(power, receivers * (0.01 + variance) + receivers**2 * shared, 1e-3)


def behind_poisson(weight, senders):
    """A circuit with an exponential gain, and its receivers' Fano factor by Campbell's theorem."""
    p, rate, scale, times = 0.05, 0.005, 0.005, np.arange(0, 100, 0.05)
    baseline = -weight * senders * p * rate
    net = lnp.Network([[0, 0], [weight, 0]], [0, baseline], ALPHA, lnp.Exponential(scale=scale))
    f = np.expm1(weight * ALPHA(times))
    one, overlap = np.exp(rate * 0.05 * f.sum()), rate * 0.05 * np.correlate(f, f, "full")
    first, second = ((1 - p + p * x) ** senders for x in (one, one**2))
    excess = 0.05 * ((1 - p + p * one**2 * np.exp(overlap)) ** senders - second).sum()
    return lnp.Populations(net, [senders, 100], p), 1 + scale * np.exp(baseline) * excess / first


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("weight", "senders"), [(2.0, 8000), (-2.0, 8000), (-3.0, 2000)])
def test_fano_factors_hold_the_curvature_of_the_gain(weight, senders):
    """Without the loop, a fifth or more of the excess over 1 would be wrong."""
    circuit, exact = behind_poisson(weight, senders)
    assert lnp.predict(circuit).fano_factors()[1] - 1 == pytest.approx(exact - 1, rel=0.1)


def test_a_fano_factor_that_needs_more_loops_is_refused():
    circuit, exact = behind_poisson(3.5, 8000)
    assert exact == pytest.approx(1.64, abs=0.01)
    with pytest.raises(lnp.PredictionError, match="error of the neurons' variances"):
        lnp.predict(circuit).fano_factors()


def test_a_correlation_that_lacks_its_loop_is_refused():
    circuit = lnp.Populations(lnp.Network([[0.1, -0.5], [0.6, 0]], 0.1), [1, 1], 1)
    with pytest.warns(lnp.ExpansionWarning, match="error of the covariances"):
        found = lnp.PopulationTheory(circuit).correlations()[0, 1]
    error = abs(lnp.Theory(circuit.draw()).correlations()[0, 1] / found - 1)
    assert lnp.PopulationTheory(circuit).diagnostics().estimated_error == pytest.approx(error, 0.2)
    with pytest.raises(lnp.PredictionError):
        lnp.predict(circuit).correlations(200)
