import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lnp_helpers as lnp


def neuron(w, baseline, gain, tau=1.0):
    return lnp.Theory(lnp.Network([[w]], baseline, lnp.ExponentialKernel(tau), gain))


def test_values_for_the_neuron_that_is_solved_by_hand():
    found = neuron(0.25, 0.75, lnp.RectifiedPower(2)).diagnostics(loops=2)
    assert_allclose(found.stability_margin, 1 / 2)
    assert_allclose(found.kink_distances, [4])  # u = 1 and σ² = 1/16
    assert_allclose(list(found.loop_ratios.values()), [1 / 8, 79 / 192, 41 / 64])
    assert not found.trusted
    assert "outside" in repr(found)
    assert "<table" in found._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0.95, 1.0, lnp.RectifiedPower(1)), "stability margin is 0.05"),
        ((-0.5, 0.05, lnp.RectifiedPower(1)), "kink distance of neuron 0"),
        ((-0.5, 0.05, lnp.Polynomial([0, 1])), "kink distance of neuron 0"),
        ((-6.0, -1.0, lnp.Exponential(), 0.1), "loop ratio of the rates"),
    ],
)
def test_one_warning_names_the_cause(arguments, cause):
    theory = neuron(*arguments)
    with pytest.warns(lnp.ExpansionWarning, match=cause) as caught:
        theory.rates(0), theory.rates(1), theory.covariance(), theory.spectrum([1, 2])
    assert len(caught) == 1
    assert caught[0].filename == __file__


def test_the_paper_network_is_trusted_and_quiet():
    theory = lnp.Theory(lnp.paper_network())
    with warnings.catch_warnings(action="error"):
        theory.covariance()
    assert theory.diagnostics().trusted
    assert "mean cross-covariance" in repr(theory)


def test_a_smooth_gain_has_no_kink():
    assert neuron(0.1, -2.0, lnp.Softplus()).diagnostics().kink_distance == np.inf
