"""The sketch of a circuit shows each synapse once, with its direction, sign and weight."""

import numpy as np
import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from matplotlib.text import Annotation

from lnp_helpers.plots import style
from lnp_helpers.plots.wiring import wiring


def test_each_synapse_runs_from_its_column_to_its_row():
    weights = np.array([[0.7, 0, -1.3], [2.5, 0, 0], [0.4, 0, -0.6]])
    axes = Figure().add_subplot()
    wiring(axes, weights, ["E", "X", "I"])
    centres = np.array([circle.center for circle in axes.patches])
    drawn = np.zeros((3, 3))
    for arrow in (text for text in axes.texts if isinstance(text, Annotation)):
        post, pre = (np.hypot(*(centres - end).T).argmin() for end in (arrow.xy, arrow.xyann))
        drawn[post, pre] += 1 if same_color(arrow.arrow_patch.get_edgecolor(), style.RED) else -1
    assert np.array_equal(drawn, np.sign(weights))
    words = {text.get_text() for text in axes.texts} - {""}
    assert words == {"E", "X", "I", "0.7", "−1.3", "2.5", "0.4", "−0.6"}


def test_refuses_weights_that_are_not_square():
    with pytest.raises(ValueError, match="square"):
        wiring(Figure().add_subplot(), [[1, 2, 3]])
