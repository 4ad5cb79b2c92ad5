"""Theory against simulation: the builders of the paper's Figures 4 to 8.

All take rates of shape (n,) or covariances of shape (n, n), already in the unit named by `unit`.
A residual is the simulated value minus the predicted one.
"""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lnp_helpers.model.labels import Label
from lnp_helpers.plots import style
from lnp_helpers.support import Array

MOST_STEPS = 1500
"""A distribution of more values is drawn through this many evenly spaced ranks."""
MOST_NAMES = 12
"""A scatter of more neurons names only the one furthest from each prediction."""


def distribution(axes: Axes, values: Array, *, mark_mean: bool = True, **line: Any) -> None:
    """Draw the cumulative distribution of `values`, with a black dot and a line at the mean."""
    ordered = np.sort(values, axis=None)
    if not ordered.size:
        return
    ranks = np.linspace(0, ordered.size - 1, min(ordered.size, MOST_STEPS)).round().astype(int)
    x, y = np.append(ordered[0], ordered[ranks]), np.append(0, (ranks + 1) / ordered.size)
    (curve,) = axes.plot(x, y, drawstyle="steps-post", **line)
    if mark_mean:
        mean = ordered.mean()
        height = np.mean(ordered <= mean)
        axes.plot([mean, mean], [0, height], color=curve.get_color(), linewidth=0.8, linestyle="-")
        axes.plot(mean, height, color=style.BLACK, marker="o", linestyle="", zorder=5)


def cross_covariances(matrix: Array) -> Array:
    """The entries above the diagonal: each pair of distinct neurons once."""
    return matrix[np.triu_indices_from(matrix, 1)]


@style.styled
def rate_scatter(
    simulated: Array,
    tree: Array,
    one_loop: Array,
    *,
    excitatory: Array | None = None,
    unit: str = "Hz",
    labels: Sequence[Label] | None = None,
) -> Figure:
    """Figure 4: each neuron's simulated rate against its prediction.

    `excitatory` is a mask over the neurons, and `labels`, such as `net.labels`, name the points.
    """
    names = None if labels is None else style.neuron_names(labels, len(simulated))
    with plt.rc_context({"font.size": 12, "axes.titlesize": 12}):  # legible in one column
        figure, panels = plt.subplots(1, 2, figsize=(6.2, 3.5), sharex=True, sharey=True)
        for axes, predicted, line in zip(panels, (tree, one_loop), style.BY_LOOPS, strict=False):
            looks: list[dict] = [
                {"marker": "o", "color": line["color"], "alpha": 0.6, "linewidth": 0, "s": 44},
                {"marker": "^", "color": "none", "edgecolor": style.BLACK, "s": 36},
            ]
            for (name, who), look in zip(_populations(excitatory), looks, strict=False):
                axes.scatter(predicted[who], simulated[who], label=name, **look)
            axes.axline((tree.mean(), tree.mean()), slope=1, label="equality", **style.GUIDE)
            if names is not None:
                _name_points(axes, names, predicted, simulated)
            axes.set_xlabel(f"predicted rate ({unit})")
            axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
            axes.legend(loc="upper left", fontsize=11, handletextpad=0.3, borderaxespad=0.2)
        limits = [*panels[0].get_xlim(), *panels[0].get_ylim()]
        span = min(limits), max(limits)
        panels[0].set(xlim=span, ylim=span, ylabel=f"simulated rate ({unit})")
        style.title_panels(panels, "Tree level", "One loop")
    return figure


@style.styled
def rate_distributions(
    simulated: Array, tree: Array, one_loop: Array, *, unit: str = "Hz"
) -> Figure:
    """Figure 5: the distribution of the rates over neurons."""
    figure, axes = plt.subplots()
    for rates, line in [
        (tree, style.TREE),
        (one_loop, style.ONE_LOOP),
        (simulated, style.SIMULATED),
    ]:
        distribution(axes, rates, **line)
    _finish(axes, f"rate ({unit})")
    return figure


@style.styled
def rate_residuals(
    simulated: Array,
    tree: Array,
    one_loop: Array,
    *,
    excitatory: Array | None = None,
    unit: str = "Hz",
) -> Figure:
    """Figure 6: the distribution of the rates' residuals, for all neurons and by population."""
    figure, panels = plt.subplots(1, 2, figsize=(8.4, 3.6), width_ratios=(3, 2))
    populations = [] if excitatory is None else _populations(excitatory)
    for axes, loops in [(panels[0], 0), (panels[0], 1), (panels[1], 1)]:
        residuals, line = simulated - (tree, one_loop)[loops], style.BY_LOOPS[loops]
        distribution(axes, residuals, **line)
        for (name, who), dash in zip(populations, ("--", ":"), strict=False):
            look: dict = {"linestyle": dash, "linewidth": 1.2, "label": f"{line['label']}, {name}"}
            distribution(axes, residuals[who], **(line | look))
    for axes in panels:
        _finish(axes, f"simulated − predicted rate ({unit})")
    panels[1].legend([], [])
    style.title_panels(panels, "Both predictions", "One loop, enlarged")
    return figure


@style.styled
def covariance_distributions(
    simulated: Array,
    tree: Array,
    one_loop: Array,
    *,
    printed: Array | None = None,
    unit: str = "Hz",
) -> Figure:
    """Figure 7: the distributions of the cross- and auto-covariances, with the means in insets."""
    figure, panels = plt.subplots(2, 1, figsize=(6.4, 6.2))
    curves = [*_predictions(tree, one_loop, printed), (simulated, style.SIMULATED)]
    _covariance_panels(panels, curves, f"{{}} ({unit})")
    if len(simulated) > 1:
        _inset_means(panels[0], [(cross_covariances(c).mean(), line) for c, line in curves])
    _inset_means(panels[1], [(c.diagonal().mean(), line) for c, line in curves])
    return figure


@style.styled
def covariance_residuals(
    simulated: Array,
    tree: Array,
    one_loop: Array,
    *,
    printed: Array | None = None,
    unit: str = "Hz",
) -> Figure:
    """Figure 8: the distributions of the residuals of the cross- and auto-covariances."""
    figure, panels = plt.subplots(1, 2, figsize=(8.4, 3.6))
    curves = [(simulated - matrix, line) for matrix, line in _predictions(tree, one_loop, printed)]
    _covariance_panels(panels, curves, f"simulated − predicted {{}} ({unit})")
    return figure


def _populations(excitatory: Array | None) -> list[tuple[str, Any]]:
    if excitatory is None:
        return [("neurons", slice(None))]
    return [("excitatory", excitatory), ("inhibitory", ~excitatory)]


def _name_points(axes: Axes, names: list[str], x: Array, y: Array) -> None:
    for i in range(len(x)) if len(x) <= MOST_NAMES else [int(np.argmax(abs(y - x)))]:
        look: dict = {"textcoords": "offset points", "ha": "right", "fontsize": 9}
        axes.annotate(names[i], (x[i], y[i]), (-3, 4), **look)


def _inset_means(axes: Axes, means: list[tuple[float, dict]]) -> None:
    """One row for each mean, so that close ones cannot hide each other.

    The inset goes to the lower right, unless a curve is still low there. Since the curves only
    rise, the upper left is then free.
    """
    edge = np.interp(0.65, (0, 1), axes.get_xlim())
    drawn = (line.get_data() for line in axes.lines)
    crossed = any(np.any(np.greater(x, edge) & np.less(y, 0.45)) for x, y in drawn)
    axes.legend(loc="lower right" if crossed else "upper left")
    corner = (0.04, 0.66) if crossed else (0.66, 0.13)
    inset = axes.inset_axes((*corner, 0.32, 0.25), yticks=[], facecolor="#f2f2f2")
    for row, (mean, line) in enumerate(means):
        inset.plot(mean, -row, marker="o", markersize=5, color=line["color"])
    inset.margins(0.15, 0.25)
    left = inset.set_xlim(inset.get_xlim())[0]
    for row, (mean, line) in enumerate(means):
        inset.plot([left, mean], [-row, -row], **line)
    inset.set_title("the means, enlarged", fontsize=9, pad=3)
    inset.locator_params(axis="x", nbins=4)
    inset.tick_params(labelsize=9)


def _predictions(tree: Array, one_loop: Array, printed: Array | None) -> list[tuple[Array, dict]]:
    if printed is None:
        return [(tree, style.TREE), (one_loop, style.ONE_LOOP)]
    corrected = style.ONE_LOOP | {"label": "one loop, corrected"}
    return [(tree, style.TREE), (one_loop, corrected), (printed, style.PRINTED)]


def _covariance_panels(panels: list[Axes], curves: list[tuple[Array, dict]], label: str) -> None:
    for matrix, line in curves:
        distribution(panels[0], cross_covariances(matrix), **line)
        distribution(panels[1], matrix.diagonal(), **line)
    _finish(panels[0], label.format("cross-covariance"))
    _finish(panels[1], label.format("auto-covariance"))
    style.title_panels(panels, "Pairs of neurons", "Single neurons")


def _finish(axes: Axes, label: str) -> None:
    if axes.lines:
        axes.legend(loc="lower right")
    else:
        axes.text(0.5, 0.6, "one neuron has no pairs", ha="center", transform=axes.transAxes)
    axes.axhline(0.5, linestyle="--", **style.GUIDE)
    axes.set(xlabel=label, ylabel="cumulative fraction", ylim=(0, 1.02))
