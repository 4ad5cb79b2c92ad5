"""The fast formulas past the paper against exact values and against the generated diagrams."""

from fractions import Fraction
from itertools import product

import pytest
from numpy.testing import assert_allclose

import lnp_helpers as lnp
from lnp_helpers.theory.diagrams import evaluate_cumulant

pytestmark = pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning")


def test_two_loop_rates_agree_with_the_diagrams(awkward):
    expected = evaluate_cumulant(awkward.point, 1, 2)
    assert_allclose(awkward.rates(2) - awkward.rates(1), expected, 0, 1e-7 * abs(expected).max())


def test_third_cumulants_agree_with_the_diagrams(awkward):
    tensor, n = awkward.cumulant(3, 0), awkward.network.n
    found = awkward.third_cumulant(triples=list(product(range(n), repeat=3)), loops=0)
    assert_allclose(found, tensor.ravel(), 0, 1e-12 * abs(tensor).max())
    sums = awkward.third_cumulant(groups=[range(n), [1]], loops=0)
    assert_allclose(sums[0, :, 1], [tensor[:, :, 1].sum(), tensor[:, 1, 1].sum()], 1e-9)


@pytest.mark.parametrize(("order", "loops"), [(3, 0), (4, 0), (3, 1), (1, 2), (2, 2)])
def test_cumulant_sums_the_exact_terms(exact_neuron, order, loops):
    net, exact = exact_neuron
    expected = sum(map(Fraction, exact["cumulants"][f"order {order}"][: loops + 1]))
    found = lnp.Theory(net).cumulant(order, loops)
    assert found.shape == (1,) * order
    assert_allclose(found, float(expected), 1e-7)
