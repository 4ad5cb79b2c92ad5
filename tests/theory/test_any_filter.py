"""Delays, pathways and sampled filters, against the other back end and against plain sums."""

import pickle
import re
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import lnp_helpers as lnp

pytestmark = [
    pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

RNG = np.random.default_rng(3)
W, DELAYS = RNG.normal(0, 1.5, (3, 3)), RNG.uniform(0, 3, (3, 3))
EXP, LINEAR = lnp.Exponential(), lnp.Polynomial([0, 1])
WINDOW = lnp.ExponentialWindow(1, 3, 0.6, 5)
KERNELS = [lnp.ExponentialKernel(2), lnp.AlphaKernel(2), lnp.DoubleExponentialKernel(0.7, 3)]


def statistics(theory, loops):
    return {
        "rates": theory.rates(loops),
        "covariance": theory.covariance(loops),
        "spectrum": theory.spectrum([-0.3, 0.1, 1.0, 7.0, 300.0], loops),
        "lags": theory.covariance_function([-2.0, 0.013, 0.7, 5, 1e6], loops),
        "bins": theory.count_covariance(3.3, loops),
        "drift": theory.stdp_drift(WINDOW, loops),
    }


def assert_close(found, expected, share, name=""):
    assert_allclose(found, expected, 0, share * abs(expected).max(), err_msg=name)


@pytest.mark.parametrize(
    "pathways",
    [[(W, kernel)] for kernel in KERNELS] + [[(W, KERNELS[0]), (-W.T / 2, KERNELS)]],
    ids=["exponential", "alpha", "double", "two pathways"],
)
def test_the_back_ends_agree(pathways, unrefused):
    net = lnp.Network.from_pathways([lnp.Pathway(*p) for p in pathways], -2.0, EXP)
    series, grid = lnp.Theory(net), lnp.Theory(net.replace(delay=1e-12))
    tree, loop, grid_tree, grid_loop = (statistics(t, k) for t in (series, grid) for k in (0, 1))
    for name in tree:
        assert_close(grid_tree[name], tree[name], 1e-4, name)
        assert_close(grid_loop[name] - grid_tree[name], loop[name] - tree[name], 1e-4, name)
    assert_close(grid.rates(2) - grid.rates(1), series.rates(2) - series.rates(1), 1e-4)
    assert grid.point.stability_margin == pytest.approx(min(series.point.stability_margin, 1), 1e-3)


def test_pathways_are_like_copies_of_the_senders():
    whole = lnp.Theory(lnp.Network(W, -2, KERNELS[:2] + KERNELS[:1], EXP))
    first = W * [1, 0, 1]
    parts = [(first / 4, KERNELS[0]), (W - first, KERNELS[1]), (3 * first / 4, KERNELS[0])]
    split = lnp.Theory(lnp.Network.from_pathways([lnp.Pathway(*p) for p in parts], -2, EXP))
    expected = statistics(whole, 1)
    for name, value in statistics(split, 1).items():
        assert_close(value, expected[name], 1e-8, name)
    assert_close(split.cumulant(2, 1), expected["covariance"], 1e-8)


@pytest.mark.parametrize("kernel", KERNELS[:2])
def test_delays_in_a_feed_forward_chain_only_shift_the_correlograms(kernel):
    weights, delay = np.diag([3.0, -2.0], -1), np.diag([1.37, np.pi], -1)
    plain = lnp.Theory(net := lnp.Network(weights, -2, kernel, EXP))
    late = lnp.Theory(net.replace(delay=delay))
    lags, shifts = np.array([-1, 1e-3, 0.5, 4]), np.cumsum([0, 1.37, np.pi])
    for i, j in [(1, 0), (2, 1), (2, 0), (2, 2)]:
        tree, loop = (plain.covariance_function(lags, k) for k in (0, 1))
        moved = [late.covariance_function(lags + shifts[i] - shifts[j], k) for k in (0, 1)]
        assert_allclose(moved[0][:, i, j], tree[:, i, j], 0, 1e-4 * abs(tree).max())
        error = (moved[1] - moved[0] - loop + tree)[:, i, j]
        assert abs(error).max() < 1e-4 * abs(loop - tree).max()
    assert_close(late.rates(2) - late.rates(0), plain.rates(2) - plain.rates(0), 1e-4)


@pytest.mark.parametrize("kernel", KERNELS[:2])
def test_loops_with_a_delay_per_synapse_agree_with_frequency_quadrature(kernel):
    point = lnp.Theory(lnp.Network(W, -2, kernel, EXP, DELAYS)).point
    nodes, weights = np.polynomial.legendre.leggauss(12)
    ends = np.r_[-4000:-4:0.5, -4:4:0.05, 4:4000.1:0.5]
    x = np.concatenate([a + (b - a) * (nodes + 1) / 2 for a, b in pairwise(ends)])
    dx = np.outer(np.diff(ends) / 2, weights).ravel() / (2 * np.pi)

    def edge_and_covariance(nu):
        nu = nu[:, None, None]
        filters = W * np.exp(-1j * nu * DELAYS) / (1 + 2j * nu) ** len(kernel.time_constants)
        edge = filters @ np.linalg.inv(np.eye(3) - point.slopes[:, None] * filters)
        return edge, (edge * point.rates) @ edge.conj().transpose(0, 2, 1)

    for omega in (0, 0.8):
        (e, s), (f, t) = edge_and_covariance(x), edge_and_covariance(omega - x)
        A, B, K = (np.tensordot(dx, product, 1) for product in (e * f, e * t, s * t))
        if len(kernel.time_constants) == 1:  # the tail beyond the last node
            A += (W / 2) ** 2 * np.exp(-1j * omega * DELAYS) / (np.pi * 4000)
        for found, expected in zip(point.response.loops(omega), (A, B, K), strict=True):
            assert_close(found, expected, 1e-4)


def glm(n=3, steps=12, dt=0.5, seed=0):
    filters = np.random.default_rng(seed).normal(0, 0.3, (n, n, steps)) * 0.8 ** np.arange(steps)
    return lnp.Network.from_filters(filters, dt, -1.0, EXP)


def test_sampled_filters_agree_with_sums_over_steps():
    net, size = glm(), 300
    theory, dt = lnp.Theory(net), net.dt
    r = theory.rates(0)
    E = np.zeros((size, 3, 3))
    E[1:13] = filters = net.filters.transpose(2, 0, 1)
    for t in range(2, size):
        E[t] += dt * sum(h @ (r[:, None] * E[t - k - 1]) for k, h in enumerate(filters[:t]))
    S = dt * np.array([np.einsum("slm,m,skm->lk", E[t:], r, E[: size - t]) for t in range(size)])
    assert_close(theory.input_variances(), S[0].diagonal(), 1e-7)
    waves = dt * np.exp(-0.9j * dt * np.arange(size))
    A, B, half = (np.tensordot(waves, x, 1) for x in (E * E, E * S, S * S))
    expected = A, B, half + half.conj().T - dt * S[0] ** 2
    for found, loop in zip(theory.point.response.loops(0.9), expected, strict=True):
        assert_close(found, loop, 1e-7)
    steps = r[:, None] * (E + S) * r
    steps[0] = r[:, None] * S[0] * r
    assert_close(theory.covariance_function(dt * np.arange(9), 0), steps[:9], 1e-7)
    assert_close(theory.covariance_function(2.25 * dt, 0), 0.75 * steps[2] + 0.25 * steps[3], 1e-7)
    smooth = np.tensordot(waves, steps, 1)
    smooth = (smooth + smooth.conj().T - dt * steps[0]) * (np.sin(0.45 * dt) / (0.45 * dt)) ** 2
    assert_close(theory.spectrum(0.9, 0), np.diag(r) + smooth, 1e-7)


def test_the_whole_spectrum_at_once_equals_its_frequencies_one_by_one():
    theory = lnp.Theory(net := glm())
    omegas = 2 * np.pi * np.fft.rfftfreq(128, net.dt)[::-1]
    assert_close(theory.spectrum(omegas), np.array([theory.spectrum(w) for w in omegas]), 1e-12)


def test_a_sampled_feed_forward_pair_has_the_exact_series():
    """Its rate is r₁ exp(r₀ dt Σ (exp(h) − 1)), and the terms count powers of 1/Ω."""
    h, filters = np.array([0.5, -0.3, 0.2]), np.zeros((2, 2, 3))
    filters[1, 0] = h
    theory = lnp.Theory(lnp.Network.from_filters(filters, 0.5, np.log([0.4, 0.1]), EXP))
    first, second, third = (0.4 * 0.5 * (h**k).sum() for k in (1, 2, 3))
    terms = 0.1 * np.exp(first) * np.array([1, second / 2, third / 6 + second**2 / 8])
    assert_allclose([theory.rates(k)[1] for k in range(3)], np.cumsum(terms), 1e-10)


@pytest.mark.parametrize("net", [glm(), lnp.Network(W, -2, KERNELS[0], EXP, 0.75)])
def test_bins_and_drift_are_integrals_of_the_covariance_function(net):
    theory, (nodes, weights) = lnp.Theory(net), np.polynomial.legendre.leggauss(3)
    lags = (np.arange(-3, 3, 0.25)[:, None] + (nodes + 1) / 8).ravel()
    dt, values = np.tile(weights / 8, 24), theory.covariance_function(lags)
    share = 1e-4 if net.dt is None else 1e-7
    rates = theory.rates()
    counts = np.tensordot(dt * (1 - abs(lags) / 3), values, 1)
    if net.dt:  # bins of whole steps make the integral a sum
        steps = np.arange(-3, 3, net.dt)
        counts = np.tensordot(net.dt * (1 - abs(steps) / 3), theory.covariance_function(steps), 1)
    assert_close(theory.count_covariance(3) - np.diag(rates), counts, share)
    drift = np.tensordot(dt * WINDOW(lags), values + np.outer(rates, rates), 1)
    assert_close(theory.stdp_drift(WINDOW, max_lag=3), drift, share)
    assert_close(theory.count_covariance(1e9), theory.covariance(), share)


@pytest.mark.parametrize("copies", [1, 4])
def test_the_delayed_instability_is_placed_to_a_thousandth(copies):
    omega = brentq(lambda w: 2 * w + np.arctan(5 * w) - np.pi, 0.1, 1.5)

    def theory(share):
        weights = -share * np.hypot(1, 5 * omega) * np.eye(copies)
        return lnp.Theory(lnp.Network(weights, 1, lnp.ExponentialKernel(5), LINEAR, delay=2))

    assert 0 < theory(0.9999).point.stability_margin < 1e-3
    with pytest.raises(lnp.UnstableNetworkError, match="frequency") as caught:
        theory(1.0001)
    assert float(re.search(r"ω = ([\d.]+)", str(caught.value))[1]) == pytest.approx(omega, 1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_stability_of_sampled_filters_agrees_with_the_companion_matrix(seed):
    filters = np.random.default_rng(seed).normal(0, 0.22, (3, 3, 6))
    net = lnp.Network.from_filters(filters, 1, 1 - filters.sum(axis=(1, 2)), LINEAR)
    companion = np.eye(18, k=-3)
    companion[:3] = filters.transpose(0, 2, 1).reshape(3, 18)
    mode = np.log(max(np.linalg.eigvals(companion).astype(complex), key=abs))
    if mode.real > 0:
        with pytest.raises(lnp.UnstableNetworkError) as caught:
            lnp.Theory(net)
        growth, *omega = re.findall(r"(?:rate|ω =) (\d[\d.e-]*\d)", str(caught.value))
        assert float(growth) == pytest.approx(mode.real, 1e-2)
        assert sum(map(float, omega)) == pytest.approx(abs(mode.imag), 1e-3)
    else:
        assert_allclose(lnp.Theory(net).rates(0), 1)


def test_the_margin_of_one_sampled_filter_is_its_decay_rate_times_its_mean_lag():
    history = np.array([0.2, -0.1, 0.3, 0.15])
    decay = -np.log(abs(np.roots([1, *-history])).max())
    theory = lnp.Theory(lnp.Network.from_filters([[history]], 1, 1, LINEAR))
    mean_lag = np.average([1, 2, 3, 4], weights=abs(history))
    assert theory.point.stability_margin == pytest.approx(decay * mean_lag, 1e-3)


def test_a_delay_can_steady_what_explodes_without_it():
    """Self-excitation that comes half a period late damps an oscillation."""
    parts = [lnp.Pathway(0.3 * np.eye(2), lnp.AlphaKernel(1), 3.0)]
    parts.append(lnp.Pathway([[0, -2.05], [2.05, 0]], lnp.AlphaKernel(1)))
    net = lnp.Network.from_pathways(parts, [2.75, -1.35], LINEAR)
    with pytest.raises(lnp.UnstableNetworkError):
        lnp.Theory(net.replace(delay=0.0))
    assert_allclose(lnp.Theory(net).rates(0), 1)


@pytest.mark.parametrize("net", [glm(), lnp.Network(W, -2, KERNELS[0], EXP, 1.0)])
def test_what_needs_undelayed_kernels_says_so(net):
    theory = lnp.Theory(net)
    calls = [lambda: theory.cumulant(2, 2), theory.point.state_space, lambda: theory.point.poles]
    for call in [*calls, lambda: theory.covariance_terms(0.1, printed=True)]:
        with pytest.raises(ValueError, match="limited to undelayed kernels"):
            call()
    assert_close(theory.cumulant(3, 0), theory.cumulant(3, 0, [[0], [1], [2]]), 1e-12)
    assert_close(
        theory.cumulant(2, 1) - theory.covariance(0), sum(theory.covariance_terms().values()), 1e-10
    )


@pytest.mark.parametrize("net", [glm(), lnp.Network(W, -2, KERNELS, EXP, DELAYS)])
def test_groups_labels_and_susceptibility(net):
    theory = lnp.Theory(net.replace(labels=["a", "b", "c"]))
    groups, sums = [["c", "a"], [1]], np.array([[1, 0, 1], [0, 1, 0]])
    assert_allclose(theory.spectrum(0.4, groups=groups), sums @ theory.spectrum(0.4) @ sums.T)
    assert_allclose(
        theory.count_covariance(5, groups=groups), sums @ theory.count_covariance(5) @ sums.T
    )
    assert theory.third_cumulant(triples=[["a", "b", "c"]], loops=0) == pytest.approx(
        theory.cumulant(3, 0)[0, 1, 2]
    )
    by_name = dict(zip("xy", groups, strict=True))
    assert_allclose(theory.spectrum(0.4, groups=by_name), theory.spectrum(0.4, groups=groups))
    pairs = theory.covariance_function(1.0)
    assert_allclose(theory.covariance_function(1.0, groups=groups), sums @ pairs @ sums.T)
    up, down = (
        lnp.Theory(net.replace(baseline=net.baseline + x * np.eye(3)[1])) for x in (1e-5, -1e-5)
    )
    assert_allclose(theory.susceptibility(0, 0)[:, 1], (up.rates(0) - down.rates(0)) / 2e-5, 1e-6)
    assert theory.susceptibility([[0, 1.0]]).shape == (1, 2, 3, 3)


@pytest.mark.parametrize("net", [glm(), *(lnp.Network(W, -2, KERNELS[1], EXP, d) for d in (0, 1))])
def test_a_susceptibility_that_begins_at_zero_frequency_stays_complex(net):
    theory = lnp.Theory(net)
    assert_close(theory.susceptibility([0, 0.4])[1], theory.susceptibility(0.4), 1e-4)


def test_many_sampled_filters_keep_the_direction_of_a_synapse():
    """So many neurons are transformed one frequency at a time, and the first is real."""
    filters = np.zeros((190, 190, 1))
    filters[1, 0] = 0.5
    theory = lnp.Theory(lnp.Network.from_filters(filters, 1, 0.1, LINEAR))
    assert_allclose(theory.covariance_function([-1, 1], 0)[:, 1, 0], [0, 0.05], atol=1e-12)


def test_the_susceptibility_of_a_delayed_neuron():
    theory = lnp.Theory(lnp.Network([[-2]], 1, lnp.ExponentialKernel(5), LINEAR, delay=2))
    assert_allclose(theory.susceptibility(0.7), [[1 / (1 + 2 * np.exp(-1.4j) / (1 + 3.5j))]])


def test_the_working_point_is_read_only():
    point = lnp.Theory(lnp.Network(W, -2, gain=EXP)).point
    names = ["rates", "inputs", "slopes", "weights", "eigenvalues", "poles"]
    assert not any(getattr(point, name).flags.writeable for name in names)
    assert not point.loop_edge(0).flags.writeable


def test_a_cumulant_warns_as_the_rates_do():
    theory = lnp.Theory(lnp.Network([[0.25]], 0.75, lnp.ExponentialKernel(2)))
    with pytest.warns(lnp.ExpansionWarning, match="two-loop"):
        theory.cumulant(1, 2)


@pytest.mark.parametrize("net", [glm(), lnp.Network(W, -2, KERNELS[1], EXP, 1.0)])
def test_a_theory_travels_to_another_process(net):
    before = (theory := lnp.Theory(net)).covariance_function(1.0)
    copy = pickle.loads(pickle.dumps(theory))
    assert np.array_equal(copy.covariance_function(1.0), before)
    assert not copy.point.rates.flags.writeable


def test_filters_that_explode_say_so():
    with pytest.raises(lnp.UnstableNetworkError, match="no fixed point"):
        lnp.Theory(lnp.Network.from_filters(np.ones((1, 1, 30)), 1, -2, EXP))


@pytest.mark.parametrize("net", [glm(), *(lnp.Network(W, -2, KERNELS[1], EXP, d) for d in (0, 1))])
def test_a_window_may_have_no_area_on_either_side(net):
    theory, lags = lnp.Theory(net), np.arange(-20, 20, 0.01) + 0.005

    def window(t):
        return (1 - (t / 3) ** 2) * np.exp(-((t / 3) ** 2) / 2)

    expected = np.tensordot(0.01 * window(lags), theory.covariance_function(lags, 0), 1)
    assert_close(theory.stdp_drift(window, 0), expected, 1e-4)


def test_the_tree_level_serves_a_large_network_at_the_instability():
    weights = np.full((100, 100), -4.58678 / 100)
    theory = lnp.Theory(lnp.Network(weights, 1, lnp.ExponentialKernel(5), LINEAR, delay=2))
    with pytest.warns(lnp.ExpansionWarning, match="stability margin"):
        assert_allclose(theory.rates(0), 1 / 5.58678)


@pytest.mark.parametrize("kind", ["undelayed", "delayed", "sampled"])
@pytest.mark.parametrize(
    ("weights", "baseline", "gain", "rate"),
    [
        ([[0, 0], [-3, 0]], [0.1, 0.02], lnp.RectifiedPower(1), 0.1),
        ([[0, 0], [-17, 0]], 0.1, lnp.RectifiedPower(2), 0.01),
        ([[0, 7], [-90, 0]], [np.log(0.05), -40], EXP, 0.05),
    ],
)
def test_a_neuron_that_silences_its_only_partner_is_poisson(kind, weights, baseline, gain, rate):
    """All that is left of the covariance function is rounding, which no refinement settles."""
    net = lnp.Network(weights, baseline, lnp.AlphaKernel(5), gain, 1.3 * (kind == "delayed"))
    if kind == "sampled":
        net = lnp.Network.from_filters(net.weights[..., None] * [0.6, 0.4], 1, baseline, gain)
    theory = lnp.Theory(net)
    assert_allclose(theory.count_covariance(25), [[rate, 0], [0, 0]], atol=1e-12)
    assert_allclose(theory.covariance_function([-3, 0, 3]), 0, atol=1e-12)


@pytest.mark.parametrize("kind", [lnp.Theory, lnp.SelfConsistentTheory, lnp.PairTheory])
@pytest.mark.parametrize("steps", [1, 3, 0.5, 2.5, 4 / 3])
def test_bins_start_with_a_step_of_sampled_filters(kind, steps):
    """Each bin holds a share of each step's intensity, and the pattern repeats after six bins."""
    dt, lags = 0.1, np.arange(20)
    theory = kind(lnp.Network.from_filters(W[..., None] * [0.2, 0.1, -0.1], dt, 0, EXP))
    between = theory.covariance_function(dt * (lags[:, None] - lags))
    shares = np.diff(np.clip(steps * np.arange(7)[:, None] - lags, 0, 1), axis=0)
    smooth = np.einsum("bs,bt,stij->ij", shares, shares, between) * dt / (6 * steps)
    assert_close(theory.count_covariance(steps * dt) - np.diag(theory.rates()), smooth, 1e-7)
