import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lnp_helpers as lnp
from lnp_helpers.plots import network


def test_raster_puts_each_spike_in_its_neurons_row():
    figure = network.raster([np.array([1.0, 4]), np.array([]), np.array([2.0])], np.arange(3) < 2)
    excitatory, inhibitory = (line.get_xydata().tolist() for line in figure.axes[0].lines)
    assert (excitatory, inhibitory) == ([[1, 0], [4, 0]], [[2, 2]])
    plt.close(figure)


def test_the_alpha_kernels_stability_boundary_is_the_parabola():
    figure = network.eigenvalues(np.array([0.2 + 0.1j]), lnp.AlphaKernel(3))
    x, y = figure.axes[0].lines[0].get_data()
    assert_allclose(np.sqrt(x + 1j * y).real, 1)
    plt.close(figure)


@pytest.mark.parametrize(("n", "rows"), [(1, [0]), (3, [0, 1, 2]), (50, range(0, 50, 3))])
def test_raster_names_its_rows_even_the_silent_ones(n, rows):
    trains = [np.array([1.0])] + [np.array([])] * (n - 1)
    figure = network.raster(trains, np.ones(n, bool), labels=[f"cell {i}" for i in range(n)])
    (axes,) = figure.axes
    ticks = {text.get_position()[1]: text.get_text() for text in axes.get_yticklabels()}
    assert ticks == {i: f"cell {i}" for i in rows}
    assert axes.get_ylim()[1] > n - 1
    plt.close(figure)


def test_a_label_is_not_read_as_a_formula():
    figure = network.raster([np.array([1.0])], np.ones(1, bool), labels=["$a_$"])
    figure.canvas.draw()
    assert figure.axes[0].get_yticklabels()[0].get_text() == r"\$a_\$"
    plt.close(figure)


def test_raster_refuses_the_wrong_number_of_labels():
    with pytest.raises(ValueError, match="labels must name 1 neurons, got 2"):
        network.raster([np.array([1.0])], np.ones(1, bool), labels=["a", "b"])
