"""A sketch of a small circuit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from numpy.typing import ArrayLike

from lnp_helpers.plots import style

RADIUS = 0.22  # of a neuron, in units of the radius of the ring on which the neurons stand
BEND = 0.09  # how far a synapse bows out, as a fraction of its length, to pass the reverse one


def wiring(axes: Axes, weights: ArrayLike, names: Sequence[str] | None = None) -> None:
    """Draw the neurons clockwise on a ring, and each synapse of `weights[post, pre]`.

    An excitatory synapse is a red arrow, and an inhibitory one is blue and ends in a bar. Each
    shows its weight. `names` replace the numbers 0, 1, ... and fit if they have a few letters.
    """
    weights = np.asarray(weights, dtype=float)
    n = len(weights)
    if weights.shape != (n, n):
        raise ValueError(f"weights must be a square matrix, got the shape {weights.shape}")
    # Points of the plane are complex numbers. The first two neurons stand side by side on top.
    places = 1j * np.exp(2j * np.pi * (0.5 - np.arange(n)) / n)
    names = style.neuron_names(range(n) if names is None else names, n)
    for place, name in zip(places, names, strict=True):
        axes.add_patch(Circle(_xy(place), RADIUS, facecolor="white", edgecolor=style.BLACK))
        axes.text(*_xy(place), name, ha="center", va="center")
    for post, pre in np.argwhere(weights):
        if post == pre:  # a loop on the outer side of the neuron
            start, end = places[pre] * (1 + 1.1 * RADIUS * np.exp([-0.6j, 0.6j]))
            bend = 1.3
        else:
            step = RADIUS * np.sign(places[post] - places[pre]) * 1.1
            start, end = places[pre] + step * np.exp(-0.3j), places[post] - step * np.exp(0.3j)
            bend = BEND
        weight = weights[post, pre]
        color, head = (style.RED, "-|>") if weight > 0 else (style.BLUE, "|-|,widthA=0,widthB=0.4")
        arrow = {"arrowstyle": head, "color": color, "connectionstyle": f"arc3,rad={2 * bend}"}
        axes.annotate("", _xy(end), _xy(start), arrowprops=arrow | {"shrinkA": 0, "shrinkB": 0})
        summit = (start + end) / 2 - 1j * bend * (end - start)
        if post == pre:  # the weight would hide so small a loop
            summit += RADIUS * places[pre]
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        label = f"{weight:g}".replace("-", "−")
        axes.text(*_xy(summit), label, color=color, ha="center", va="center", bbox=box, zorder=4)
        axes.update_datalim([_xy(summit)])
    axes.set_aspect("equal")
    axes.update_datalim([(0, -0.5), (0, 0.5)])  # keeps a title clear of a pair's labels
    axes.margins(0.08)
    axes.set_axis_off()


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag
