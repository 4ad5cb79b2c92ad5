"""One picture of all that a sweep recorded."""

import math
import re
import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from lnp_helpers.plots import style
from lnp_helpers.support import Array

LINES = {line["label"]: line for line in style.BY_LOOPS} | {"simulation": style.MEASURED}
MARK: dict = {"linestyle": "", "markersize": 7, "markeredgecolor": style.BLACK, "clip_on": False}
FAILED: dict = MARK | {"marker": "X", "color": style.RED, "label": "unstable or failed"}
UNTRUSTED: dict = MARK | {"marker": "v", "color": "white", "label": "not trusted"}
MAX_TICKS = 8


@style.styled
def overview(table: pd.DataFrame) -> Figure | None:
    """Curves over one parameter, or heat maps over two, from a `sweep_table`.

    The columns `predicted_X` and `predicted_X_ANY` share a panel with `X`, `mean_X` or
    `simulated_X`, and `COLUMN_error` gives error bars. Points that failed or recorded
    `trusted=False` are marked. None unless one or two parameters vary and a number was recorded.
    """
    parameters = table.loc[:, "point":"status"].iloc[:, 1:-1]
    varied = [values for _, values in parameters.items() if values.nunique(dropna=False) > 1]
    numbers = table.loc[:, "status":].select_dtypes("number").replace([np.inf, -np.inf], np.nan)
    panels = _panels(list(numbers.dropna(axis="columns", how="all")))
    if len(varied) not in (1, 2) or not panels:
        return None
    failed = (table["status"] != "ok").to_numpy()
    untrusted = ~failed & np.equal(table.get("trusted", True), False)
    across = math.ceil(math.sqrt(len(panels)))
    down = math.ceil(len(panels) / across)
    figure = Figure(figsize=(1.5 + 2.4 * across, 0.8 + 2.2 * down))
    for index, (quantity, labels) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(down, across, index)
        axes.set_title(quantity.replace("_", " "), pad=9, parse_math=False)
        if len(varied) == 2:
            x, y = _places(axes.xaxis, varied[0]), _places(axes.yaxis, varied[1])
            _heat_map(axes, numbers, labels, x, y)
            frame = axes.transData
        else:  # the marks stand on the top edge
            x, y = _curves(axes, numbers, labels, varied[0]), np.ones(len(table))
            frame = axes.get_xaxis_transform()
        for marked, look in (untrusted, UNTRUSTED), (failed, FAILED):
            if marked.any():
                axes.plot(x[marked], y[marked], transform=frame, **look)
    if lines := {x.get_label(): x for a in figure.axes for x in a.get_legend_handles_labels()[0]}:
        figure.legend(handles=[*lines.values()], loc="outside lower center", ncols=2 * across - 1)
    return figure


def _panels(columns: list[str]) -> dict[str, dict[str, str]]:
    """For each quantity, its columns and their labels. Those with a prediction come first."""
    columns = [x for x in columns if x not in {f"{other}_error" for other in columns}]
    predictions = [x for x in columns if x.startswith("predicted_")]
    prefix = re.compile("^(predicted_|simulated_|mean_)+")
    families = {x.removesuffix("_0") for x in columns if x.endswith("_0")}
    families |= {f"predicted_{prefix.sub('', x)}" for x in columns if x not in predictions}
    loops = {str(k): line["label"] for k, line in enumerate(style.BY_LOOPS)} if predictions else {}
    panels: dict[str, dict[str, str]] = {}
    for column in sorted(columns, key=lambda x: x not in predictions):
        family = max((x for x in families if f"{column}_".startswith(f"{x}_")), key=len, default="")
        variant = column[len(family) + 1 :] if family else ""
        labels = panels.setdefault(prefix.sub("", family or column), {})
        role = "prediction" if column in predictions else "simulation" if labels else ""
        labels[column] = loops.get(variant, variant.replace("_", " ")) or role
    return panels


def _places(axis: Axis, values: pd.Series) -> Array:
    """Put the distinct values at 0, 1, 2, … on the axis. A path is labelled by its last part."""
    places, distinct = values.factorize(use_na_sentinel=False)
    ticks = range(0, len(distinct), math.ceil(len(distinct) / MAX_TICKS))
    names = [re.split(r"[/\\]", str(distinct[k]).expandtabs(1))[-1][:16] for k in ticks]
    axis.set_ticks(ticks, names, parse_math=False, rotation=30 * (len("".join(names)) > 20))
    axis.set_label_text(str(values.name))
    return places


def _curves(axes: Axes, numbers: pd.DataFrame, labels: dict[str, str], values: pd.Series) -> Array:
    """Points, joined if the parameter is a number. Returns their places on the axis."""
    is_number = values.dtype.kind in "if"
    x = values.to_numpy() if is_number else _places(axes.xaxis, values)
    if is_number and 0 < 100 * x.min() <= x.max():
        axes.set_xscale("log")
    ordered = numbers.iloc[np.argsort(x)]
    for column, label in labels.items():
        look: dict = {"fmt": "o", "markersize": 2.5, "label": label, "linestyle": "-"}
        look |= {"linestyle": ""} if label == "simulation" or not is_number else {}
        look = LINES.get(label, {} if label else {"color": style.GREY}) | look
        errors = ordered.abs().get(f"{column}_error")
        axes.errorbar(np.sort(x), ordered[column], errors, **look)
    axes.set_xlabel(str(values.name))
    return x


def _heat_map(axes: Axes, numbers: pd.DataFrame, labels: dict, x: Array, y: Array) -> None:
    """Each point is a cell, with a strip for each column of the panel, on one colour scale."""
    width = 0.9 / len(labels)
    corners = np.array([[0, 0], [width, 0], [width, 0.9], [0, 0.9]]) - 0.45
    cells = zip(x, y, strict=True)
    strips = [np.add(corners, (i + k * width, j)) for i, j in cells for k in range(len(labels))]
    colours = PolyCollection(strips, array=numbers[list(labels)].to_numpy().ravel())
    axes.figure.colorbar(axes.add_collection(colours), ax=axes)
    axes.set(xlim=(-0.5, x.max() + 0.5), ylim=(-0.5, y.max() + 0.5))
    if len(labels) > 1:
        order = textwrap.fill(f"left to right: {', '.join(labels.values())}", 42)
        axes.set_title(f"{axes.get_title('left')}\n{order}", fontsize=8, parse_math=False)
