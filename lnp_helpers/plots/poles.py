"""The poles of a loop integrand in the complex plane, with the contour of the residue theorem."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from lnp_helpers.plots.style import BLACK, BLUE, GREEN, GUIDE, PURPLE, RED, styled
from lnp_helpers.support import positive

MARKERS = [("o", RED), ("s", PURPLE), ("D", GREEN), ("^", BLACK)]


@styled
def contour_and_poles(
    poles: Mapping[str, ArrayLike], *, radius: float | None = None, axes: Axes | None = None
) -> Figure:
    """Draw poles and the contour that closes in the upper half-plane (Eq. 61); return the figure.

    Poles above the real axis, which the contour encloses, are filled. The others are open.

    Parameters
    ----------
    poles
        For each label in the legend, its poles as complex values of τω.
    radius
        The least radius of the arc. It grows until it clears every pole.
    axes
        Where to draw; a new figure if left out.
    """
    groups = {label: np.asarray(group, dtype=complex).ravel() for label, group in poles.items()}
    everything = np.concatenate([np.zeros(0), *groups.values()])
    if everything.size == 0 or not np.isfinite(everything).all():
        raise ValueError("poles must hold at least one pole, and only finite ones")
    least = 1.0 if radius is None else positive("radius", radius)
    reach = max(least, 1.2 * float(abs(everything).max()))
    if axes is None:
        axes = Figure(figsize=(4.2, 4.2)).add_subplot()

    arc = reach * np.exp(1j * np.linspace(0, np.pi, 181))
    axes.fill(arc.real, arc.imag, color=BLUE, alpha=0.07, linewidth=0)
    axes.plot([*arc.real, reach], [*arc.imag, 0], color=BLUE, linestyle="-")
    arrow = {"arrowstyle": "-|>", "color": BLUE, "mutation_scale": 16, "shrinkA": 0, "shrinkB": 0}
    for tail, head in [(arc[44], arc[46]), (-0.62 * reach + 0j, -0.6 * reach + 0j)]:
        axes.annotate("", (head.real, head.imag), (tail.real, tail.imag), arrowprops=arrow)
    axes.axvline(0, linestyle="-", **GUIDE)
    for (label, group), (marker, colour) in zip(groups.items(), cycle(MARKERS)):
        faces = [colour if pole.imag > 0 else "white" for pole in group]
        axes.scatter(
            group.real, group.imag, 36, faces, marker=marker, ec=colour, label=label, zorder=3
        )
    limits = (-1.08 * reach, 1.08 * reach)
    axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel="Re τω", ylabel="Im τω")
    axes.legend(loc="lower left", handletextpad=0.1, borderaxespad=0.3, frameon=True)
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure
