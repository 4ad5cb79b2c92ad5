import numpy as np
import pytest
from numpy.testing import assert_allclose

import lnp_helpers as lnp


def test_tau_and_baseline_change_the_neurons_and_leave_the_graph():
    net = lnp.paper_network(n=20, tau=3, baseline=0.07)
    assert net.kernel == lnp.AlphaKernel(3)
    assert_allclose(net.baseline, 0.07)
    assert np.array_equal(net.weights, lnp.paper_network(n=20).weights)


@pytest.mark.parametrize("name", ["tau", "baseline"])
def test_tau_and_baseline_must_be_positive(name):
    with pytest.raises(ValueError, match=f"{name} must be positive"):
        lnp.paper_network(n=5, **{name: 0})
