import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

from lnp_helpers.plots.poles import contour_and_poles

POLES = {"upper": [1j, 3 + 2j], "mixed": [-1j, -0.5 + 0.1j]}


def test_the_filled_poles_are_those_inside_the_contour():
    (axes,) = contour_and_poles(POLES, radius=1.0).axes
    contour = axes.lines[0].get_xydata()
    x, y = contour.T
    assert np.sum(x[:-1] * y[1:] - x[1:] * y[:-1]) > 0  # anticlockwise
    for markers, (label, poles) in zip(axes.collections, POLES.items(), strict=True):
        assert markers.get_label() == label
        assert np.array_equal(markers.get_offsets().data @ [1, 1j], poles)
        filled = (markers.get_facecolors()[:, :3] < 1).any(axis=1)
        assert np.array_equal(filled, Path(contour).contains_points(markers.get_offsets()))


def test_draws_into_given_axes():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert contour_and_poles(POLES, radius=10, axes=right) is figure
    assert not left.lines
    assert right.lines[0].get_xdata().max() == 10


@pytest.mark.parametrize("poles", [{}, {"a": [np.nan]}])
def test_missing_poles_are_refused(poles):
    with pytest.raises(ValueError, match="poles"):
        contour_and_poles(poles)
