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

MAX_STEPS = 1500
"""A distribution of more values is drawn through this many ranks, about one for each pixel."""
MAX_NAMED_POINTS = 12
"""More names would overlap, so a larger scatter names only the neuron with the largest residual."""
POPULATIONS = {
    "excitatory": (style.RED, "o", "--"),
    "inhibitory": (style.BLUE, "^", ":"),
    "neurons": (style.BLACK, "o", "-"),
}
"""The colour, marker and dash of each kind of neuron."""


def distribution(axes: Axes, values: Array, *, mark_mean: bool = True, **line: Any) -> None:
    """Draw the cumulative distribution of `values`, with a black dot and a line at the mean."""
    ordered = np.sort(values, axis=None)
    if not ordered.size:
        return
    ranks = np.linspace(0, ordered.size - 1, min(ordered.size, MAX_STEPS)).round().astype(int)
    x, y = np.append(ordered[0], ordered[ranks]), np.append(0, (ranks + 1) / ordered.size)
    (curve,) = axes.plot(x, y, drawstyle="steps-post", **line)
    curve.set_zorder(line.get("zorder", 3 - curve.get_linewidth() / 10))  # thin curves on top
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
    error: Array | None = None,
) -> Figure:
    """Figure 4: each neuron's simulated rate against its prediction.

    `excitatory` is a mask over the neurons, and `labels`, such as `net.labels`, name the points.
    `error` holds the standard errors of the simulated rates, to draw as bars.
    """
    names = None if labels is None else style.neuron_names(labels, len(simulated))
    figure, panels = plt.subplots(1, 2, figsize=(7.2, 3.9), sharex=True, sharey=True)
    for axes, predicted in zip(panels, (tree, one_loop), strict=True):
        for name, who in _populations(excitatory).items():
            color, marker, _ = POPULATIONS[name]
            axes.scatter(predicted[who], simulated[who], 12, color, marker=marker, lw=0, label=name)
        if error is not None:
            axes.vlines(predicted, simulated - error, simulated + error, **style.GUIDE)
        axes.axline((tree.mean(), tree.mean()), slope=1, label="equality", **style.GUIDE)
        if names is not None:
            _name_points(axes, names, predicted, simulated)
        axes.set_xlabel(f"predicted rate ({unit})")
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    limits = [*panels[0].get_xlim(), *panels[0].get_ylim()]
    span = min(limits), max(limits)
    panels[0].set(xlim=span, ylim=span, ylabel=f"simulated rate ({unit})")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    style.title_panels(panels, "Tree level", "One loop")
    return figure


@style.styled
def rate_distributions(
    simulated: Array, tree: Array, one_loop: Array, *, unit: str = "Hz"
) -> Figure:
    """Figure 5: the distribution of the rates over neurons."""
    figure, axes = plt.subplots()
    for rates, line in [*_predictions(tree, one_loop), (simulated, style.SIMULATED)]:
        distribution(axes, rates, **line)
    _label_axes(axes, f"rate ({unit})")
    figure.legend(loc="outside upper center", ncols=3)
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
    figure, panels = plt.subplots(1, 3, figsize=(8.4, 3.3), sharey=True)
    for axes, (predicted, line) in zip(panels[1:], _predictions(tree, one_loop), strict=True):
        residuals = simulated - predicted
        distribution(panels[0], residuals, **line)
        for name, who in _populations(excitatory).items():
            color, _, dash = POPULATIONS[name]
            distribution(axes, residuals[who], color=color, linestyle=dash, label=name)
    for axes in panels:
        _label_axes(axes, f"simulated − predicted ({unit})")
        axes.axvline(0, linestyle="-", **style.GUIDE)
        axes.label_outer()
    handles = [line for axes in panels[:2] for line in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=4)
    style.title_panels(panels, "Both predictions", "Tree level", "One loop, enlarged")
    return figure


@style.styled
def covariance_distributions(
    simulated: Array,
    tree: Array,
    one_loop: Array,
    *,
    printed: Array | None = None,
    unit: str = "Hz",
    mean_errors: tuple[float, float] | None = None,
) -> Figure:
    """Figure 7: the distributions of the cross- and auto-covariances, with the means in insets.

    `mean_errors` are the standard errors of the simulated mean cross- and auto-covariance.
    """
    figure, panels = plt.subplots(2, 1, figsize=(8.0, 6.0))
    curves = [*_predictions(tree, one_loop, printed), (simulated, style.SIMULATED)]
    _covariance_panels(figure, curves, f"{{}} ({unit})")
    cross_error, auto_error = (None, None) if mean_errors is None else mean_errors
    if len(simulated) > 1:
        means = [(cross_covariances(c).mean(), line) for c, line in curves]
        _inset_means(panels[0], means, cross_error)
    _inset_means(panels[1], [(c.diagonal().mean(), line) for c, line in curves], auto_error)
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
    figure, _ = plt.subplots(1, 2, figsize=(8.4, 3.6))
    curves = [(simulated - matrix, line) for matrix, line in _predictions(tree, one_loop, printed)]
    _covariance_panels(figure, curves, f"simulated − predicted {{}} ({unit})")
    return figure


def _populations(excitatory: Array | None) -> dict[str, Any]:
    if excitatory is None:
        return {"neurons": slice(None)}
    masks = {"excitatory": excitatory, "inhibitory": ~excitatory}
    return {name: mask for name, mask in masks.items() if mask.any()}


def _name_points(axes: Axes, names: list[str], x: Array, y: Array) -> None:
    for i in range(len(x)) if len(x) <= MAX_NAMED_POINTS else [int(np.argmax(abs(y - x)))]:
        look: dict = {"textcoords": "offset points", "ha": "right", "fontsize": 9}
        axes.annotate(names[i], (x[i], y[i]), (-3, 4), **look)


def _inset_means(axes: Axes, means: list[tuple[float, dict]], error: float | None) -> None:
    """One row for each mean, beside the panel so as to cover no curve. The last has the `error`."""
    inset = axes.inset_axes((1.05, 0.0, 0.32, 0.6), facecolor="#f2f2f2")
    for row, (mean, line) in enumerate(means):
        inset.plot(mean, -row, marker="o", color=line["color"])
    inset.set_yticks(-np.arange(len(means)), [line["label"] for _, line in means], size=9)
    inset.tick_params(left=False, labelleft=False, labelright=True)
    inset.grid(axis="y", color="white", linewidth=1.5)
    inset.errorbar(mean, -row, xerr=error, fmt="none", color=style.BLACK, capsize=4, elinewidth=1)
    inset.set(title="the means, enlarged", xmargin=0.15, ylim=(0.5 - len(means), 0.5))
    inset.locator_params(axis="x", nbins=3)


def _predictions(tree: Array, loop: Array, printed: Array | None = None) -> list[tuple[Any, dict]]:
    if printed is None:
        return [(tree, style.TREE), (loop, style.ONE_LOOP)]
    corrected = style.ONE_LOOP | {"label": "one loop, corrected"}
    return [(tree, style.TREE), (loop, corrected), (printed, style.PRINTED)]


def _covariance_panels(figure: Figure, curves: list[tuple[Array, dict]], label: str) -> None:
    cross, auto = figure.axes
    for matrix, line in curves:
        distribution(cross, cross_covariances(matrix), **line)
        distribution(auto, matrix.diagonal(), **line)
    if not cross.lines:
        cross.text(0.5, 0.6, "one neuron has no pairs", ha="center", transform=cross.transAxes)
    _label_axes(cross, label.format("cross-covariance"))
    _label_axes(auto, label.format("auto-covariance"))
    figure.legend(*auto.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    style.title_panels([cross, auto], "Pairs of neurons", "Single neurons")


def _label_axes(axes: Axes, label: str) -> None:
    axes.axhline(0.5, linestyle="--", **style.GUIDE)
    axes.set(xlabel=label, ylabel="cumulative fraction", ylim=(0, 1.02))
    axes.locator_params(axis="x", nbins=5)
