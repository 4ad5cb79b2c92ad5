"""Circuits with several receptors and delays, against closed forms and direct quadrature."""

import gc
import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import lnp_helpers as lnp

pytestmark = [
    pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

E, EXP, LINEAR = lnp.ExponentialKernel, lnp.Exponential(), lnp.RectifiedPower(1)
SYNAPSE = np.array([[0, 0], [1.0, 0]])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("fast", "slow", "delays"), [(1, 150, (1, 1)), (0.2, 200, (3.3, 0.4)), (0.2, 5, (40, 41))]
)
def test_two_receptors_give_campbells_variance_in_either_order(fast, slow, delays, order):
    parts = [(0.01 * SYNAPSE, E(fast), delays[0]), (0.1 * SYNAPSE, E(slow), delays[1])]
    net = lnp.Network.from_pathways([lnp.Pathway(*p) for p in parts[::order]], [2, -0.22], LINEAR)
    earlier = fast if delays[0] < delays[1] else slow
    overlap = np.exp(-abs(delays[0] - delays[1]) / earlier) / (fast + slow)
    variance = 2 * (0.01**2 / (2 * fast) + 0.1**2 / (2 * slow) + 2 * 0.01 * 0.1 * overlap)
    assert_allclose(lnp.Theory(net).input_variances(), [0, variance], 1e-4)
    theory = lnp.SelfConsistentTheory(net)
    assert_allclose(theory.point.rates[1], np.sqrt(variance / (2 * np.pi)), 1e-4)
    assert not theory.point.variances.flags.writeable


def random_circuit(seed):
    """Up to three pathways, with equal, unequal or per-synapse delays, at rates near 1."""
    rng = np.random.default_rng(seed)
    n, shared = int(rng.integers(2, 5)), rng.uniform(0.2, 3)
    while True:
        parts = []
        for _ in range(rng.integers(2, 4)):
            taus = np.exp(rng.uniform(np.log(0.2), np.log(200), rng.integers(1, 3)))
            delay = [shared, rng.uniform(0, 3), rng.uniform(0, 3, (n, n))][seed % 3]
            parts.append((rng.normal(-0.1, 0.5, (n, n)) / n**0.5, taus, delay))
        kernels = {1: E, 2: lnp.DoubleExponentialKernel}
        pathways = [lnp.Pathway(w, kernels[len(taus)](*taus), d) for w, taus, d in parts]
        net, rates = lnp.Network.from_pathways(pathways, 0, EXP), rng.uniform(0.5, 1.5, n)
        try:
            return lnp.Theory(
                net.replace(baseline=np.log(rates) - net.weights @ rates), rates
            ), parts
        except lnp.UnstableNetworkError:
            continue


def by_quadrature(parts, rates, omega, ends):
    """A, B and K as convolutions over frequency, on fixed panels with these positive ends."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    ends = np.unique(np.r_[-ends, ends, omega - ends, omega + ends])
    x = (ends[:-1, None] + np.outer(np.diff(ends), nodes + 1) / 2).ravel()
    dx = np.outer(np.diff(ends) / 2, weights).ravel() / (2 * np.pi)

    def lines(nu):
        s = 1j * nu[:, None, None]
        H = sum(w * np.exp(-s * d) / np.prod([1 + s * t for t in taus], 0) for w, taus, d in parts)
        edge = H @ np.linalg.inv(np.eye(len(rates)) - rates[:, None] * H)
        return edge, (edge * rates) @ edge.conj().transpose(0, 2, 1)

    (e, s), (f, t) = lines(x), lines(omega - x)
    A, B, K = (np.tensordot(dx, product, 1) for product in (e * f, e * t, s * t))
    jumps = [(w / taus[0], d) for w, taus, d in parts if len(taus) == 1]
    for a, first in jumps:  # beyond the last node only jumps at the same delay are left
        for b, second in jumps:
            A += a * b * np.equal(first, second) * np.exp(-1j * omega * first) / (np.pi * ends[-1])
    return A, B, K


def assert_close(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, 0, 1e-4 * abs(theirs).max())


@pytest.mark.parametrize("seed", range(6))
def test_random_circuits_agree_with_quadrature(seed):
    theory, parts = random_circuit(seed)
    ends = np.r_[0, np.geomspace(1e-4, 4, 60), np.arange(5.0, 1500)]
    A, *_ = expected = by_quadrature(parts, theory.point.rates, 0.0, ends)
    assert_close(theory.point.response.loops(0.0), expected)
    assert_allclose(theory.input_variances(), A.real @ theory.point.rates, 1e-4)
    if seed < 3:
        expected = by_quadrature(parts, theory.point.rates, 0.05, ends)
        assert_close(theory.point.response.loops(0.05), expected)


def test_a_sharp_resonance_agrees_with_quadrature():
    """The weight −4.5868 starts an oscillation at ω = 0.8953."""
    weights = np.array([[-4.58, 0], [0.3, 0]])
    net = lnp.Network(weights, -weights.sum(axis=1), E(5), EXP, 2.0)
    theory, near = lnp.Theory(net, 1.0), np.geomspace(1e-5, 0.8, 60)
    ends = np.r_[0, 0.8945 - near, 0.8945 + near, np.arange(2.0, 1500)]
    expected = by_quadrature([(weights, [5], 2.0)], np.ones(2), 0.0, ends)
    assert_close(theory.point.response.loops(0.0), expected)


def test_a_resonance_of_many_neurons_is_found_although_each_synapse_barely_shows_it():
    one, many = (
        lnp.Theory(lnp.Network(np.full((n, n), -4.58 / n), 5.58, E(5), LINEAR, 2.0))
        for n in (1, 30)
    )
    assert_allclose(many.input_variances(), one.input_variances()[0] / 30, 1e-4)


def test_a_correlogram_behind_a_long_delay_is_the_filter():
    parts = [(0.3 * SYNAPSE, E(0.5), 30.0), (0.4 * SYNAPSE, lnp.AlphaKernel(60), 1.0)]
    net = lnp.Network.from_pathways([lnp.Pathway(*p) for p in parts], [2, 1], LINEAR)
    lags = np.array([0.5, 12, 29.9, 30.1, 31, 200])
    expected = 2 * sum(w[1, 0] * kernel(lags - delay) for w, kernel, delay in parts)
    theory = lnp.Theory(net)
    assert_close([theory.covariance_function(lags, 0)[:, 1, 0]], [expected])
    for width in 31.0, 400.0:
        counts = sum(
            quad(lambda t, k=k, d=d, T=width: k(t - d) * (1 - t / T), d, width)[0] * 2 * w[1, 0]
            for w, k, d in parts
        )
        assert_allclose(theory.count_covariance(width, 0)[1, 0], counts, 1e-4)


@pytest.mark.parametrize("weight", [60, -150])
def test_the_pair_theory_is_exact_for_a_slow_receptor_with_a_fast_rise(weight):
    net = lnp.Network(
        weight * SYNAPSE, np.log([0.01, 0.02]), lnp.DoubleExponentialKernel(0.5, 100), EXP, 1.5
    )

    def f(t):
        return np.expm1(weight * (np.exp(-t / 100) - np.exp(-t / 0.5)) / 99.5)

    def integral(function):
        return quad(function, 0, 3000, points=[1, 10, 100], limit=200)[0]

    theory, rate = lnp.PairTheory(net), 0.02 * np.exp(0.01 * integral(f))
    assert_allclose(theory.rates(), [0.01, rate], 1e-5)
    lags = np.array([1.7, 4, 80])
    found = theory.covariance_function(lags)
    assert_allclose(found[:, 1, 0], 0.01 * rate * f(lags - 1.5), 1e-3)
    auto = [np.expm1(0.01 * integral(lambda s, t=t: f(s) * f(s + t))) for t in lags]
    assert_allclose(found[:, 1, 1], rate**2 * np.array(auto), 1e-3)


def test_wide_bins_of_a_ringing_network_agree_with_quadrature():
    """The correlogram's lobes cancel, so that the count variance is far below its absolute area."""
    weights = np.array([[-4, 0.1], [0.3, 0]]) / 30
    theory = lnp.Theory(lnp.Network(weights, np.log(30) - 30 * weights.sum(axis=1), E(5), EXP, 2.0))
    width, step = 100, 0.01
    omegas = np.arange(step / 2, 12, step)
    smooth = theory.spectrum(omegas).real - np.diag(theory.rates())
    window = width * np.sinc(omegas * width / (2 * np.pi)) ** 2 * step / np.pi
    expected = np.tensordot(window, smooth, 1) + np.diag(theory.rates())
    assert_close([theory.count_covariance(width)], [expected])


def test_the_coarse_panels_of_a_large_network_are_accurate():
    """A hundred neurons in identical pairs, against one pair, which gets finer panels."""
    weights, delays = np.array([[0.5, -2.0], [1.5, -1.0]]), np.array([[0.7, 1.9], [3.1, 1.2]])
    kernels, copies = [E(2), lnp.AlphaKernel(20)], np.eye(50)
    one = lnp.Network(weights, -3, kernels, EXP, delays)
    many = lnp.Network(np.kron(copies, weights), -3, kernels * 50, EXP, np.kron(copies, delays))
    small, large = lnp.Theory(one), lnp.Theory(many)
    assert_allclose(large.fano_factors(100)[:2], small.fano_factors(100), 1e-4)
    assert_close([large.susceptibility(0.4)[:2, :2]], [small.susceptibility(0.4)])


@pytest.mark.parametrize("kind", [lnp.Theory, lnp.PairTheory])
@pytest.mark.parametrize("delay", [0.0, 1.3])
def test_no_result_depends_on_the_order_of_calls(kind, delay):
    net = lnp.Network([[0.2, -1.0], [0.8, 0]], -3, lnp.AlphaKernel(3), EXP, delay)
    calls = [
        lambda theory: theory.covariance(),
        lambda theory: theory.spectrum(0.3),
        lambda theory: theory.count_covariance(50),
        lambda theory: theory.covariance_function(1.0),
    ]
    first, second = kind(net), kind(net)
    forwards, backwards = [call(first) for call in calls], [call(second) for call in calls[::-1]]
    assert all(map(np.array_equal, forwards, backwards[::-1]))


def test_a_theory_leaves_no_memory_behind():
    """An implicit solver holds a matrix of 200² numbers here, which is 320 kB."""
    net = lnp.paper_network(n=100)
    lnp.Theory(net)
    tracemalloc.start()
    for _ in range(3):
        lnp.Theory(net)
    gc.collect()
    left, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert left < 3e5


def test_a_result_whose_checks_do_not_fit_in_memory_is_returned(monkeypatch):
    filters = np.full((60, 60, 200), -1e-5)
    theory = lnp.Theory(lnp.Network.from_filters(filters, 1, 1.12, LINEAR))
    memory = type("Memory", (), {"available": 1e8, "total": 1e8})
    monkeypatch.setattr("psutil.virtual_memory", lambda: memory)
    with pytest.warns(lnp.ExpansionWarning, match="could not check.*GB"):
        assert_allclose(theory.rates(0), 1)
    with warnings.catch_warnings(action="ignore"), pytest.raises(MemoryError):
        theory.rates(1)


@pytest.mark.parametrize("kind", [lnp.Theory, lnp.SelfConsistentTheory, lnp.PairTheory])
@pytest.mark.parametrize("weight", [1e-9, 1e-14, 1e-70])
def test_a_vanishing_synapse_gives_its_own_filter_as_the_correlogram(kind, weight):
    theory = kind(lnp.Network([[weight]], 0.0, E(2), EXP, 1.0))
    assert_allclose(theory.covariance_function(3.0), [[weight * np.exp(-1) / 2]], 1e-4)
    assert_allclose(theory.count_covariance(50), 1)
