"""Chapters 6 and 7 hold for other networks.

The cells run in this process, one by one, as a reader would run them.
"""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lnp_helpers as lnp
from lnp_helpers.workflow.notebooks import Notebook

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NETWORKS = {
    "every parameter changed": {
        "seed": 3,
        "n": 12,
        "connection_probability": 0.4,
        "coupling": 1.3,
        "tau": 4.0,
        "baseline": 0.15,
    },
    "no synapses": {"n": 7, "coupling": 0.0},
    "one pair": {"n": 2, "connection_probability": 1.0},
    "a silent neuron": {"seed": 7, "n": 5, "connection_probability": 0.4, "coupling": 25.0},
}


@pytest.fixture(params=["06_rates", "07_covariances"])
def cells(request):
    with plt.rc_context():
        yield list(Notebook.find(request.param).cells())
    plt.close("all")


def run_without_plots(cells, parameters):
    namespace = {}
    for source, tags in cells:
        if "hide-input" not in tags:
            exec(source, namespace)
        if "parameters" in tags:
            namespace |= {"duration": 2e4} | parameters
    return namespace


@pytest.mark.parametrize("parameters", NETWORKS.values(), ids=NETWORKS)
def test_the_derivations_follow_the_parameters(cells, parameters, capsys):
    namespace = run_without_plots(cells, parameters)
    theory = lnp.Theory(lnp.paper_network(**parameters))
    if "c_loop" in namespace:
        assert_allclose(namespace["c_loop"], theory.covariance(), atol=1e-10)
    else:
        assert_allclose(namespace["r_bar"] + namespace["r_1"], theory.rates(), atol=1e-10)
    printed = capsys.readouterr().out
    assert "its numbers do not apply" in printed
    assert "nan" not in printed


def test_one_of_the_networks_has_a_silent_neuron():
    theory = lnp.Theory(lnp.paper_network(**NETWORKS["a silent neuron"]))
    assert np.any(theory.point.inputs < 0)
