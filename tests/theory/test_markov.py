import json
from fractions import Fraction
from pathlib import Path

import pytest

from lnp_helpers.theory.markov import exact_cumulant_terms

EXACT = json.loads((Path(__file__).parents[1] / "data" / "exact-values.json").read_text())
SQUARE = {"weight": "1/4", "baseline": "3/4", "gain_coefficients": [0, 0, 1], "mean_field_rate": 1}


@pytest.mark.parametrize("case", EXACT["one_neuron"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_reproduces_the_exact_values(case, order):
    expected = [Fraction(term) for term in case["cumulants"][f"order {order}"]]
    terms = exact_cumulant_terms(order, 2, **{name: case[name] for name in [*SQUARE, "tau"]})
    assert len(terms) == 3
    assert all(isinstance(term, Fraction) for term in terms)
    assert terms[: len(expected)] == expected


def test_a_linear_neuron_is_a_hawkes_process():
    w, r = Fraction(1, 3), Fraction(3)
    neuron = {"weight": w, "baseline": 2, "gain_coefficients": [0, 1], "mean_field_rate": r}
    hawkes = [r, r / (1 - w) ** 2, r * (1 + 2 * w) / (1 - w) ** 4]
    for order, cumulant in enumerate(hawkes, 1):
        assert exact_cumulant_terms(order, 2, **neuron) == [cumulant, 0, 0]


def test_a_constant_gain_is_a_poisson_process():
    neuron = {"weight": 5, "baseline": 0, "gain_coefficients": [0.1], "mean_field_rate": 0.1}
    assert exact_cumulant_terms(4, 1, **neuron) == [Fraction(1, 10), 0]


def test_each_loop_costs_one_power_of_tau():
    fast, slow = (exact_cumulant_terms(3, 3, **SQUARE, tau=tau) for tau in (1, 7))
    assert slow == [term / 7**loops for loops, term in enumerate(fast)]


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"mean_field_rate": 2}, ValueError, "mean_field_rate must solve"),
        ({"mean_field_rate": 9}, ValueError, "unstable"),
        ({"mean_field_rate": -1}, ValueError, "negative"),
        ({"tau": 0}, ValueError, "tau"),
        ({"weight": float("nan")}, ValueError, "weight"),
        ({"baseline": "1/0"}, ValueError, "baseline"),
        ({"weight": None}, TypeError, "weight"),
        ({"gain_coefficients": "001"}, TypeError, "gain_coefficients"),
        ({"order": 0}, ValueError, "order"),
        ({"loops": 1.5}, TypeError, "loops"),
    ],
)
def test_bad_arguments_are_named(change, error, message):
    with pytest.raises(error, match=message):
        exact_cumulant_terms(**({"order": 2, "loops": 1} | SQUARE | change))
