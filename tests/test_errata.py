"""Appendix A4's expansion without diagrams and chapter 4's theory, run from their own cells."""

import json
from math import factorial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lnp_helpers as lnp
from lnp_helpers.theory.markov import exact_cumulant_terms

pytestmark = pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning")

TESTS = Path(__file__).parent
PAIRS = json.loads((TESTS / "data" / "exact-values.json").read_text())["two_neurons"]
MULTIPLES = {6: 2, 7: 2, 11: 4, 12: 4, 13: 4, 14: 4, 15: 2}


def definitions(notebook, prefix):
    """What a notebook's imports define, and its cells whose ids start with `prefix`."""
    path = TESTS.parent / "notebooks" / f"{notebook}.ipynb"
    names = {}
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        if cell["id"].startswith(("imports", prefix)):
            exec("".join(line for line in cell["source"] if "lnp.Chapter" not in line), names)
    return SimpleNamespace(**names)


@pytest.fixture(scope="module")
def proof():
    return definitions("A4_errata_proof", "markov-")


def derivatives(coefficients):
    """From each neuron's Taylor coefficients to one row per derivative."""
    return [factorial(q) * row for q, row in enumerate(np.transpose(coefficients))]


def random_case(proof, n, rng):
    """The same network for the proof and for the package, with a gain for each neuron."""
    weights = rng.uniform(-0.9, 0.9, (n, n)) / n
    gains = np.hstack([rng.uniform(0.5, 1, (n, 2)), rng.uniform(-0.4, 0.4, (n, 3))])
    rates, kernel = gains[:, 0], lnp.ExponentialKernel(0.8)
    net = lnp.Network(weights, -weights @ rates, kernel, [lnp.Polynomial(g) for g in gains])
    return proof.network(weights, derivatives(gains), 0.8), lnp.Theory(net, initial_rates=rates)


@pytest.mark.parametrize("case", PAIRS, ids=lambda case: case["kernel"])
def test_reproduces_the_exact_values_of_two_neurons(proof, case):
    build = {"exponential": proof.network, "alpha": proof.alpha_network}[case["kernel"]]
    net = build(case["weights"], derivatives(case["gain_coefficients"]), case["tau"])
    for exact in case["spectra"]:
        rates, spectra = proof.without_diagrams(net, exact["omega"])
        assert_allclose(rates, [case["mean_field_rates"], case["one_loop_rate_term"]], 0, 1e-11)
        for spectrum, part in zip(spectra, ["tree", "one_loop_term"], strict=True):
            assert_allclose(spectrum.real, exact[part]["re"], 0, 1e-11)
            assert_allclose(spectrum.imag, exact[part]["im"], 0, 1e-11)


@pytest.mark.parametrize("case", PAIRS, ids=lambda case: case["kernel"])
def test_the_readers_own_theory_gives_the_exact_values_of_two_neurons(case):
    chapter = definitions("04_one_loop", "theory-")
    phi = derivatives(case["gain_coefficients"])[:4]
    net = chapter.linearise(np.array(case["weights"]), phi, case["kernel"], case["tau"])
    assert_allclose(net.r1, case["one_loop_rate_term"], 0, 1e-11)
    for exact in case["spectra"]:
        terms = chapter.terms(net, exact["omega"])
        found = {"tree": terms.pop("tree"), "one_loop_term": sum(terms.values())}
        for part, spectrum in found.items():
            assert_allclose(spectrum.real, exact[part]["re"], 0, 1e-11)
            assert_allclose(spectrum.imag, exact[part]["im"], 0, 1e-11)


def test_agrees_with_the_fractions_for_one_neuron(proof):
    gain = [1, 0.5, 0.2, 0.1, 0.05]
    case = {"weight": -0.5, "baseline": 0.5, "gain_coefficients": gain, "mean_field_rate": 1}
    found = proof.without_diagrams(proof.network([[-0.5]], derivatives([gain]), 3), 0)
    for order, terms in enumerate(found, 1):
        exact = exact_cumulant_terms(order, 1, tau=3, **case)
        assert_allclose(terms.ravel(), np.array(exact, float), 1e-12)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(("n", "rank"), [(1, 2), (2, 7)])
def test_pairs_fix_the_seven_factors_and_single_neurons_do_not(proof, n, rank, seed):
    rng, matrix, right = np.random.default_rng(seed), [], []
    for _ in MULTIPLES:
        net, theory = random_case(proof, n, rng)
        printed = {k: term[0, -1] for k, term in theory.covariance_terms(printed=True).items()}
        matrix.append([printed.pop(k) for k in MULTIPLES])
        right.append(proof.without_diagrams(net, 0)[1][1, 0, -1].real - sum(printed.values()))
    assert np.linalg.matrix_rank(matrix, rtol=1e-8) == rank
    assert_allclose(np.dot(matrix, list(MULTIPLES.values())), right, 0, 1e-10)
    if rank == 7:
        assert_allclose(np.linalg.solve(matrix, right), list(MULTIPLES.values()), 1e-4)


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("omega", [-0.6, 1.5])
def test_the_right_factors_are_not_enough_away_from_zero_frequency(proof, n, omega):
    net, theory = random_case(proof, n, np.random.default_rng(n))
    exact = proof.without_diagrams(net, omega)[1][1]
    assert_allclose(sum(theory.covariance_terms(omega).values()), exact, 0, 1e-10)
    printed = theory.covariance_terms(omega, printed=True)
    swapped = sum(MULTIPLES.get(k, 1) * term for k, term in printed.items())
    assert abs(swapped - exact).max() > 1e-6
