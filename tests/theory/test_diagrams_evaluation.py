"""Generated diagrams against exact values, closed forms and quadrature."""

import json
import tracemalloc
from fractions import Fraction
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec

import lnp_helpers as lnp
from lnp_helpers.theory.diagrams import evaluate_cumulant, generate_diagrams
from lnp_helpers.theory.markov import exact_cumulant_terms

pytestmark = pytest.mark.filterwarnings("ignore::lnp_helpers.theory.ExpansionWarning")

EXACT = json.loads((Path(__file__).parents[1] / "data" / "exact-values.json").read_text())
KERNELS = [lnp.ExponentialKernel(0.7), lnp.AlphaKernel(1.3), lnp.DoubleExponentialKernel(0.2, 3.0)]
WEIGHTS = np.array([[0.2, -0.7, 0.1], [0.5, 0.1, -0.4], [-0.3, 0.6, 0.0]])
NETWORKS = {
    "exponential": lnp.Network(WEIGHTS, -0.5, KERNELS[0], lnp.Exponential()),
    "alpha": lnp.Network(WEIGHTS, [0.3, -0.5, 0.8], KERNELS[1], lnp.Softplus()),
    "one kernel each": lnp.Network(WEIGHTS, -0.5, KERNELS, lnp.Exponential()),
    "chain": lnp.Network(np.diag([0.8, -0.6], -1), -0.5, KERNELS[1], lnp.Exponential()),
    "defective": lnp.Network(
        [[0.5, 0.25], [-0.25, 0.0]], [-0.75, 0.25], KERNELS[0], lnp.Polynomial([1, 1, 0.2, 0.1])
    ),
}


def term(net, order, loops, **options):
    return evaluate_cumulant(lnp.Theory(net).point, order, loops, **options)


def number(text):
    return float(Fraction(text))


def one_neuron(case, tau=1.0):
    gain = lnp.Polynomial([number(c) for c in case["gain_coefficients"]])
    weights = [[number(case["weight"])]]
    return lnp.Network(weights, number(case["baseline"]), lnp.ExponentialKernel(tau), gain)


@pytest.mark.parametrize("case", EXACT["one_neuron"])
@pytest.mark.parametrize(
    ("order", "loops"), [(1, 0), (1, 1), (1, 2), (2, 0), (2, 1), (2, 2), (3, 0), (3, 1), (4, 0)]
)
def test_exact_values(case, order, loops):
    value = term(one_neuron(case), order, loops)
    assert value.shape == (1,) * order
    assert_allclose(value, number(case["cumulants"][f"order {order}"][loops]), rtol=1e-11)


@pytest.mark.parametrize("case", EXACT["one_neuron"])
def test_each_of_the_fifteen_has_its_exact_value(case):
    theory = lnp.Theory(one_neuron(case))
    values = [diagram.evaluate(theory).item() for diagram in generate_diagrams(2, 1)]
    assert_allclose(values, [number(term) for term in case["terms_M1_to_M15"]], rtol=1e-11)


@pytest.mark.parametrize(("order", "loops"), [(2, 2), (1, 3)])
def test_a_gain_whose_every_derivative_counts(order, loops):
    case = {
        "weight": "-3/4",
        "baseline": "3/4",
        "gain_coefficients": ["1", "1/2", "1/3", "-1/5", "1/7", "1/11", "1/13"],
    }
    exact = exact_cumulant_terms(order, loops, **case, mean_field_rate=1, tau=3)[loops]
    assert_allclose(term(one_neuron(case, 3.0), order, loops), float(exact), rtol=1e-10)


@pytest.mark.parametrize(("order", "loops"), [(3, 0), (4, 0), (3, 1), (2, 2)])
def test_two_neurons_that_share_their_input_add_up_to_one(order, loops):
    """With one input u for both, the summed train is one neuron with the gain φ₁ + φ₂."""
    gains = [lnp.Polynomial([0.25, 0.5, 0.125, 0.1]), lnp.Polynomial([0.75, -0.25, 0.25, 0.2])]
    net = lnp.Network(np.full((2, 2), 0.5), -0.5, lnp.ExponentialKernel(2.0), gains)
    summed = {"weight": 0.5, "baseline": -0.5, "gain_coefficients": [1, 0.25, 0.375, 0.3]}
    exact = exact_cumulant_terms(order, loops, **summed, mean_field_rate=1, tau=2)[loops]
    assert_allclose(term(net, order, loops).sum(), float(exact), rtol=1e-10)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_closed_forms_agree_term_by_term(name):
    theory = lnp.Theory(NETWORKS[name])
    terms = theory.covariance_terms()
    for diagram in generate_diagrams(2, 1):
        assert_allclose(diagram.evaluate(theory), terms[diagram.number], rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("name", NETWORKS)
def test_two_loop_rates_agree_with_their_formula(name):
    theory = lnp.Theory(NETWORKS[name])
    expected = theory.rates(loops=2) - theory.rates(loops=1)
    assert_allclose(evaluate_cumulant(theory.point, 1, 2), expected, rtol=1e-7, atol=1e-13)


@pytest.mark.parametrize("name", ["one kernel each", "chain"])
def test_a_triangle_against_frequency_quadrature(name):
    point = lnp.Theory(NETWORKS[name]).point
    phi = [point.derivative(q) for q in range(3)]

    def integrand(omega):
        edge = point.loop_edge(omega)
        return np.einsum("lk,km,lm,m->lk", edge, edge, edge.conj(), phi[0]).real / np.pi

    loop, delta = quad_vec(integrand, 0, np.inf, epsrel=1e-11)[0], point.propagator(0.0).real
    expected = (delta * phi[2]) @ loop @ (delta * phi[1]).T
    assert_allclose(generate_diagrams(2, 1)[5].evaluate(point), expected, rtol=1e-9, atol=1e-14)


def test_a_cumulant_is_symmetric_and_follows_a_relabelling():
    net, shuffle = NETWORKS["one kernel each"], [2, 0, 1]
    value = term(net, 3, 1)
    for axes in permutations(range(3)):
        assert_allclose(value.transpose(axes), value, rtol=1e-10)
    moved = net.replace(
        weights=WEIGHTS[np.ix_(shuffle, shuffle)], kernel=[KERNELS[k] for k in shuffle]
    )
    assert_allclose(term(moved, 3, 1), value[np.ix_(*[shuffle] * 3)], rtol=1e-9)


@pytest.mark.parametrize("tau", [1e-6, 1e6])
def test_close_to_instability_in_any_time_unit(tau):
    case = {"weight": "999/1000", "baseline": "-999/1000", "gain_coefficients": ["1", "1", "1e-4"]}
    exact = exact_cumulant_terms(1, 2, **case, mean_field_rate=1, tau=tau)[2]
    theory = lnp.Theory(one_neuron(case, tau), initial_rates=1.0)
    assert_allclose(evaluate_cumulant(theory.point, 1, 2), float(exact), rtol=1e-8)


def test_linear_and_silent_networks_have_no_loops():
    linear = lnp.paper_network(coupling=0.1).replace(gain=lnp.Polynomial([0, 1]))
    assert not term(linear, 2, 2).any()
    assert not term(lnp.Network([[0.5]], baseline=-1.0), 3, 1).any()


def test_unconnected_neurons_are_poisson():
    net = lnp.Network(np.zeros((2, 2)), [0.1, 0.2])
    assert_allclose(term(net, 3, 0).ravel(), [0.01, *[0] * 6, 0.04], atol=1e-16)
    assert not term(net, 2, 1).any()


def test_trees_need_little_more_memory_than_their_result():
    theory = lnp.Theory(lnp.paper_network(n=60))
    tracemalloc.start()
    result = evaluate_cumulant(theory.point, 3, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4.5 * result.nbytes


def test_what_would_not_fit_is_refused_with_its_cost():
    theory = lnp.Theory(lnp.paper_network())
    with pytest.raises(MemoryError, match=r"order 5 for 250 neurons needs about [\d,.]+ GB"):
        evaluate_cumulant(theory.point, 5, 0)
    with pytest.raises(MemoryError, match="GB"):
        evaluate_cumulant(theory.point, 2, 2)
    with pytest.raises(ValueError, match=r"roughly .* minutes.*max_minutes"):
        term(lnp.paper_network(n=12), 2, 2, max_minutes=0.01)


def test_bad_arguments_are_named():
    (tadpole,) = generate_diagrams(1, 1)
    with pytest.raises(TypeError, match="network_or_theory"):
        tadpole.evaluate(WEIGHTS)
    with pytest.raises(ValueError, match="max_minutes"):
        tadpole.evaluate(NETWORKS["alpha"], max_minutes=0)
    with pytest.raises(lnp.UnstableNetworkError):
        tadpole.evaluate(lnp.Network([[2.6]]))
