import matplotlib.pyplot as plt
import numpy as np
from numpy.testing import assert_allclose

import lnp_helpers as lnp
from lnp_helpers.plots import network


def test_raster_puts_each_spike_in_its_neurons_row():
    figure = network.raster([np.array([1.0, 4]), np.array([]), np.array([2.0])], np.arange(3) < 2)
    excitatory, inhibitory = (line.get_xydata().tolist() for line in figure.axes[0].lines)
    assert (excitatory, inhibitory) == ([[1, 0], [4, 0]], [[2, 2]])
    plt.close(figure)


def test_the_alpha_kernels_edge_of_stability_is_the_parabola():
    figure = network.eigenvalues(np.array([0.2 + 0.1j]), lnp.AlphaKernel(3))
    x, y = figure.axes[0].lines[0].get_data()
    assert_allclose(np.sqrt(x + 1j * y).real, 1)
    plt.close(figure)
