"""The one-loop theory against exact values, and against the paper's formulas by brute force."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import quad_vec

import lnp_helpers as lnp

pytestmark = pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning")


def by_quadrature(theory, w, printed):
    """Eqs. 103 and 112 to 126, index by index, with every loop integrated over frequency."""
    net = theory.network
    kernels = net.kernel if isinstance(net.kernel, tuple) else [net.kernel] * net.n
    u = net.weights @ theory.rates(0) + net.baseline
    p0, p1, p2, p3 = (net.intensity(u, q) for q in range(4))

    def filtered(x):
        stages = ([1 + 1j * x * tau for tau in k.time_constants] for k in kernels)
        return net.weights / np.array([np.prod(s) for s in stages])

    def D(x):
        return np.linalg.inv(np.eye(net.n) - p1[:, None] * filtered(x))

    def E(x):
        return filtered(x) @ D(x)

    def loops(x):
        a, b, c, d = E(x), E(-x), E(w + x), E(w - x)
        w0, w1 = (-w, 0) if printed else (0, -w)
        return np.array(
            [
                b * a,
                d * a,
                (d * a).conj(),
                np.einsum("lm,lk,km,m->lk", b, c, a, p0),
                np.einsum("lk,km,lm,m->lk", E(w1 - x), E(w0 - x), a, p0),
                np.einsum("kp,km,lm,lp,m,p->kl", b, c, c.conj(), a, p0, p0),
            ]
        )

    L0, Lp, Lm, L6, L7, L15 = quad_vec(loops, -np.inf, np.inf, epsrel=1e-12, epsabs=0)[0] / np.pi
    A, B, Ep, Em, E0 = D(w), D(-w), E(w), E(-w), E(0)
    f6, f11, f13, f15 = (4, 8, 16, 8) if printed else (2, 2, 4, 4)
    s = np.einsum
    return s("ij,jl,j,l->i", D(0), L0, p2, p0) / 4, {
        1: s("il,jl,lk,l,k->ij", A, B, L0, p2, p0) / 4,
        2: s("ik,jl,lk,l,k->ij", A, B, Lm, p2, p0) / 4,
        3: s("il,jk,lk,l,k->ij", A, B, Lp, p2, p0) / 4,
        4: s("il,jm,lk,km,l,k,m->ij", A, B, Lp, Ep, p2, p1, p0) / 4,
        5: s("im,jl,lk,km,l,k,m->ij", A, B, Lm, Em, p2, p1, p0) / 4,
        6: s("il,jk,lk,l,k->ij", A, B, L6, p2, p1) / f6,
        7: s("ik,jl,lk,l,k->ij", A, B, L7, p2, p1) / f6,
        8: s("im,jm,mk,kl,m,k,l->ij", A, B, E0, L0, p1, p2, p0) / 4,
        9: s("im,jk,km,kl,k,l,m->ij", A, B, Em, L0, p3, p0, p0) / 4,
        10: s("ik,jm,km,kl,k,l,m->ij", A, B, Ep, L0, p3, p0, p0) / 4,
        11: s("ip,jk,kl,lp,k,l,p->ij", A, B, L7, Em, p2, p2, p0) / f11,
        12: s("ik,jp,kl,lp,k,l,p->ij", A, B, L6, Ep, p2, p2, p0) / f11,
        13: s("ik,jp,kp,kl,lm,k,l,m,p->ij", A, B, Ep, E0, L0, p2, p2, p0, p0) / f13,
        14: s("ip,jk,kp,kl,lm,k,l,m,p->ij", A, B, Em, E0, L0, p2, p2, p0, p0) / f13,
        15: s("ik,jl,kl,k,l->ij", A, B, L15, p2, p2) / f15,
    }


@pytest.mark.parametrize(
    ("omega", "printed"), [(0, False), (0.9, False), (-25, False), (0.9, True)]
)
def test_each_term_agrees_with_quadrature(awkward, omega, printed):
    shift, expected = by_quadrature(awkward, omega, printed)
    terms = awkward.covariance_terms(omega, printed=printed)
    assert list(terms) == list(range(1, 16))
    for k, static in awkward.covariance_terms().items():
        # Far above the kernels' band a loop has cancelled down to the rounding of its static value.
        tolerance = max(1e-9 * abs(expected[k]).max(), 1e-15 * abs(static).max())
        assert_allclose(terms[k], expected[k], 0, tolerance, err_msg=f"M{k}")
    assert_allclose(awkward.rates(1) - awkward.rates(0), shift, 0, 1e-9 * abs(shift).max())


@pytest.mark.parametrize("omega", [0, 0.9])
def test_spectrum_is_tree_level_plus_the_terms(awkward, omega):
    total = awkward.spectrum(omega, 0) + sum(awkward.covariance_terms(omega).values())
    assert_allclose(awkward.spectrum(omega), total, 0, 1e-12 * abs(total).max())


def test_exact_neuron(exact_neuron):
    net, exact = exact_neuron
    theory = lnp.Theory(net)
    rate, variance = (
        np.cumsum([float(Fraction(x)) for x in exact["cumulants"][f"order {k}"]]) for k in (1, 2)
    )
    assert_allclose([theory.rates(k)[0] for k in range(3)], rate, 1e-9)
    assert_allclose([theory.covariance(k)[0, 0] for k in range(2)], variance[:2], 1e-10)
    terms = [term.item() for term in theory.covariance_terms().values()]
    assert_allclose(terms, [float(Fraction(x)) for x in exact["terms_M1_to_M15"]], 1e-10)
    printed = sum(theory.covariance_terms(printed=True).values())
    assert_allclose(printed, float(Fraction(exact["one_loop_variance_as_printed"])), 1e-10)


def test_exact_pair(exact_pair):
    net, exact = exact_pair
    theory = lnp.Theory(net)
    assert_allclose(theory.rates(0), exact["mean_field_rates"], 1e-12)
    assert_allclose(theory.rates(1) - theory.rates(0), exact["one_loop_rate_term"], 1e-10)
    for case in exact["spectra"]:
        tree, loop = (
            np.array(case[part]["re"]) + 1j * np.array(case[part]["im"])
            for part in ("tree", "one_loop_term")
        )
        assert_allclose(theory.spectrum(case["omega"], 0), tree, 0, 1e-12)
        assert_allclose(theory.spectrum(case["omega"], 1) - tree, loop, 0, 1e-11)
        printed = sum(theory.covariance_terms(case["omega"], printed=True).values())
        assert abs(printed - printed.conj().T).max() > 1e-5


def test_paper_network_in_hz():
    theory = lnp.Theory(lnp.paper_network(seed=170))
    cross = ~np.eye(250, dtype=bool)
    for loops, expected in enumerate(
        [(11.661073, 13.025355, 0.338715), (12.487283, 13.95158, 0.413159)]
    ):
        c = theory.covariance(loops)
        means = theory.rates(loops).mean(), c.diagonal().mean(), c[cross].mean()
        assert_allclose(np.array(means) * lnp.HZ, expected, 0, 5e-7)


def random_parts(seed, n=6):
    rng = np.random.default_rng(seed)
    kernels = [lnp.ExponentialKernel(2), lnp.AlphaKernel(5), lnp.DoubleExponentialKernel(1, 8)]
    gains = [lnp.Softplus(), lnp.Sigmoid(), lnp.Exponential()]
    pick = rng.integers(3, size=(2, n))
    weights, baseline = rng.normal(0, 0.4, (n, n)), rng.uniform(-2.5, -1.5, n)
    return weights, baseline, np.array(kernels)[pick[0]], np.array(gains)[pick[1]]


@pytest.mark.parametrize("seed", range(5))
def test_relabelling_permutes_and_spectra_are_hermitian(seed):
    weights, *parts = random_parts(seed)
    p = np.random.default_rng(seed).permutation(len(weights))
    theory = lnp.Theory(lnp.Network(weights, *parts))
    permuted = lnp.Theory(lnp.Network(weights[np.ix_(p, p)], *(part[p] for part in parts)))
    omegas = np.array([0, 0.05, 0.7])
    spectra = theory.spectrum(omegas)
    assert_allclose(permuted.rates(2), theory.rates(2)[p], 1e-10)
    assert_allclose(permuted.spectrum(omegas), spectra[:, p][:, :, p], 0, 1e-12)
    assert_allclose(spectra, spectra.conj().transpose(0, 2, 1), 0, 1e-15)
    assert_allclose(theory.spectrum(-omegas), spectra.conj(), 0, 1e-14)


@pytest.mark.parametrize("seed", range(5))
def test_linear_gain_has_no_loop_correction(seed):
    weights, _, kernels, _ = random_parts(seed)
    theory = lnp.Theory(lnp.Network(weights / 4, 1.0, kernels, lnp.Polynomial([0, 1])))
    assert_allclose(theory.rates(0), np.linalg.solve(np.eye(6) - weights / 4, np.ones(6)))
    assert np.array_equal(theory.rates(2), theory.rates(0))
    assert not any(term.any() for term in theory.covariance_terms(0.3).values())


@pytest.mark.parametrize(("n", "baseline"), [(1, 0.1), (3, 0.1), (3, [0.1, -1, 0.2]), (2, -1)])
def test_uncoupled_and_silent_neurons_are_poisson(n, baseline):
    theory = lnp.Theory(lnp.Network(np.zeros((n, n)), baseline))
    rates = np.maximum(np.broadcast_to(baseline, n), 0) ** 2
    assert_allclose(theory.rates(2), rates)
    for matrix in (theory.covariance(), theory.spectrum(0.3), theory.count_covariance(5)):
        assert_allclose(matrix, np.diag(rates))
    assert not theory.covariance_function([0, 1]).any()
    assert theory.diagnostics(2).trusted


def test_a_silent_neuron_leaves_the_others_as_they_are():
    weights = np.random.default_rng(0).normal(0, 0.3, (3, 3))
    whole = lnp.Theory(lnp.Network(weights, [0.1, 0.2, -5])).covariance()
    assert_allclose(
        whole[:2, :2], lnp.Theory(lnp.Network(weights[:2, :2], [0.1, 0.2])).covariance()
    )
    assert not whole[2].any()


def test_results_are_fresh_arrays_and_ignore_call_order_and_sparseness():
    net = lnp.paper_network(n=20)
    first, second = lnp.Theory(net), lnp.Theory(net)
    first.spectrum(0.4)
    for result in (first.rates(0), first.covariance(0), *first.covariance_terms().values()):
        result[:] = 7
    assert np.array_equal(first.covariance(), second.covariance())
    thin = lnp.Theory(net.replace(weights=sparse.coo_matrix(net.weights)))
    assert_allclose(thin.covariance(), second.covariance(), 1e-10)
    assert first.spectrum([[0.1, 0.0, 0.2]]).shape == (1, 3, 20, 20)
    assert first.spectrum([]).shape == (0, 20, 20)


@pytest.mark.parametrize(
    ("call", "error", "name"),
    [
        (lambda t: t.rates(3), ValueError, "loops"),
        (lambda t: t.rates(1.0), TypeError, "loops"),
        (lambda t: t.covariance(2), ValueError, "loops"),
        (lambda t: t.spectrum(np.nan), ValueError, "omega"),
        (lambda t: t.spectrum(1j), TypeError, "omega"),
        (lambda t: t.covariance_terms([0, 1]), TypeError, "omega"),
        (lambda t: t.covariance_terms(printed="false"), TypeError, "printed"),
        (lambda t: t.covariance_function([np.inf]), ValueError, "lags"),
        (lambda t: t.count_covariance(0), ValueError, "bin_width"),
        (lambda t: t.cumulant(0), ValueError, "order"),
        (lambda t: t.third_cumulant(), ValueError, "triples or groups"),
        (lambda t: t.third_cumulant(triples=[[0, 0, 1]]), ValueError, "triples"),
        (lambda t: t.third_cumulant(groups=[0]), ValueError, "groups"),
        (lambda t: t.stdp_drift(1.0), TypeError, "window"),
        (lambda t: lnp.Theory(t.network, [1, 2]), ValueError, "initial_rates"),
        (lambda t: lnp.Theory([[1]]), TypeError, "network"),
    ],
)
def test_bad_arguments_are_named(call, error, name):
    with pytest.raises(error, match=name):
        call(lnp.Theory(lnp.Network([[0.1]])))


def test_a_network_too_large_is_refused_with_its_cost():
    with pytest.raises(MemoryError, match=r"500,000 neurons needs about [\d,.]+ GB"):
        lnp.Theory(lnp.Network(sparse.eye_array(500_000) * 0.1))
