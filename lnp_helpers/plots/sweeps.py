"""One picture of a sweep: predictions against simulations, over its parameters."""

import itertools
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lnp_helpers.plots import style
from lnp_helpers.support import Array

SIMULATION = "simulation"
LOOKS: dict[str, style.Look] = {
    **{look["label"]: look for look in style.BY_LOOPS},
    SIMULATION: style.MEASURED | {"markersize": 4, "linestyle": "", "zorder": 3},
    "": {"color": style.BLUE},
}
LOOPS = {str(k): look["label"] for k, look in enumerate(style.BY_LOOPS)}
NAMES = {
    "fano": "Fano factor",
    "auto_covariance": "auto-covariance",
    "cross_covariance": "cross-covariance",
    "self_consistent": "self-consistent",
}
DOTS: style.Look = {"fmt": ".", "markersize": 4, "linestyle": "-"}
BAND: style.Look = {"color": "0.9", "linewidth": 0, "zorder": 0}
RING: style.Look = {"marker": "o", "markersize": 9, "markerfacecolor": "none", "linestyle": ""}
CROSS: style.Look = {"marker": "x", "markersize": 7, "markeredgewidth": 1.8, "linestyle": ""}
UNTRUSTED, FAILED = "theory not trusted", "unstable or failed"
MAX_LABELS = 8

Keys = dict[str, Any]
"""The legend's symbols, by their labels."""


@style.styled
def overview(table: pd.DataFrame, quantities: Sequence[str] | None = None) -> Figure | None:
    """Curves over the one or two parameters that vary in a `sweep_table`, or else None.

    A quantity X has the predictions `predicted_X` and `predicted_X_ANY`, where 0, 1 and 2 count
    loops. Its simulation is `X`, `mean_X` or `simulated_X`, with error bars from `COLUMN_error`.
    A column `units` with text such as `"rate: Hz, tau: ms"` gives the axes their units. Points that
    failed or recorded `trusted=False` are marked. With two parameters, the one with fewer values
    sets the colour, and only the prediction with the most loops is drawn.

    By default the panels show the `quantities` that have both a prediction and a simulation or, if
    there are none, all recorded numbers.
    """
    parameters = table.loc[:, "point":"status"].columns[1:-1].drop("figure_dir", errors="ignore")
    varied = [table[name] for name in parameters if table[name].nunique(dropna=False) > 1]
    numbers = table.loc[:, "status":].select_dtypes("number").replace([np.inf, -np.inf], np.nan)
    panels = _panels(list(numbers.dropna(axis="columns", how="all")))
    compared = [name for name, columns in panels.items() if SIMULATION in columns.values()]
    if unknown := set(quantities or ()) - set(panels):
        raise ValueError(f"the table has no quantity {min(unknown)!r}, only {', '.join(panels)}")
    if len(varied) not in (1, 2) or not (quantities := quantities or compared or list(panels)):
        return None
    varied.sort(key=lambda values: (values.dtype.kind not in "if", -values.nunique()))
    notes = " ".join(map(str, table.get("units", ())))
    units = dict(re.findall(r"(\w+): ([^\s,]+)", notes))
    numbers[FAILED] = table["status"].isin(["unstable", "failed", "crashed"])
    numbers[UNTRUSTED] = table.get("trusted", table["status"]).isin([False])
    curves = dict.fromkeys(x for name in quantities for x in panels[name].values())
    spare = itertools.cycle([style.BLUE, style.RED, style.GREY, style.GREEN, style.PURPLE])
    looks = {label: LOOKS.get(label) or {"color": next(spare)} for label in curves}

    places = len(quantities) + 1  # the legend takes the last one
    across = places if places <= 4 else math.ceil(math.sqrt(places))
    down = math.ceil(places / across)
    figure, keys = Figure(figsize=(3.1 * across, 2.7 * down)), Keys()
    for index, quantity in enumerate(quantities, start=1):
        axes, labels = figure.add_subplot(down, across, index), panels[quantity]
        mean = "mean " if f"mean_{quantity}" in labels else ""
        axes.set(xlabel=_label(varied[0].name, units), ylabel=mean + _label(quantity, units))
        points = numbers.set_axis(_places(axes, varied[0]))
        if len(varied) == 1:
            keys |= _all_curves(axes, points, labels, looks)
        else:
            keys |= _families(axes, points, labels, varied[1])
    keys.pop("", None)
    keys |= {mark: keys.pop(mark) for mark in (UNTRUSTED, FAILED) if mark in keys}  # these go last
    (corner := figure.add_subplot(down, across, places)).set_axis_off()
    title = _label(varied[1].name, units) if len(varied) == 2 else None
    corner.legend(keys.values(), keys, title=title, loc="center left", alignment="left")
    return figure


def _panels(columns: list[str]) -> dict[str, dict[str, str]]:
    """For each quantity, its columns and their labels. Those with a prediction come first."""
    columns = [x for x in columns if x not in {f"{other}_error" for other in columns}]
    predictions = [x for x in columns if x.startswith("predicted_")]
    prefix = re.compile("^(predicted_|simulated_|mean_)+")
    families = {x.removesuffix("_0") for x in columns if x.endswith("_0")}
    families |= {f"predicted_{prefix.sub('', x)}" for x in columns if x not in predictions}
    panels: dict[str, dict[str, str]] = {}
    for column in sorted(columns, key=lambda x: x not in predictions):
        family = max((x for x in families if f"{column}_".startswith(f"{x}_")), key=len, default="")
        variant = column[len(family) + 1 :] if family else ""
        labels = panels.setdefault(prefix.sub("", family or column), {})
        is_compared = not labels.keys().isdisjoint(predictions)
        role = "prediction" if column in predictions else SIMULATION if is_compared else ""
        labels[column] = (predictions and LOOPS.get(variant)) or _label(variant, {}) or role
    return panels


def _label(name: Any, units: dict[str, str]) -> str:
    words = NAMES.get(name, str(name).replace("_", " ").strip())
    return style.plain(f"{words} ({units[name]})" if name in units else words)


def _distinct(values: pd.Series) -> tuple[Array, dict[int, str]]:
    """Each point's place among the distinct values, and their texts without a shared folder."""
    places, distinct = values.factorize(sort=values.dtype.kind in "if", use_na_sentinel=False)
    names = ["None" if pd.isna(x) else str(x).expandtabs(1) for x in distinct]
    names = [name.removesuffix(".0") for name in names] if values.dtype.kind == "f" else names
    folders = [re.sub(r"[^/\\]*$", "", name) for name in names]
    names = [name.removeprefix(folders[0]) for name in names] if len({*folders}) == 1 else names
    shown = range(0, len(names), math.ceil(len(names) / MAX_LABELS))
    return places, {k: style.plain(textwrap.fill(names[k], 24)) for k in shown}


def _places(axes: Axes, values: pd.Series) -> Array:
    """Where the points stand on the horizontal axis: at their values, or else at 0, 1, 2, …"""
    if values.dtype.kind in "if" and np.isfinite(values).all():
        if 0 < 100 * values.min() <= values.max():
            axes.set_xscale("log")
        return values.to_numpy(float)
    places, names = _distinct(values)
    is_crowded = len("".join(names.values())) > 24
    slanted: style.Look = {"rotation": 30, "ha": "right"} if is_crowded else {}
    axes.set_xticks(list(names), names.values(), **slanted)
    axes.set_xlim(-0.5, places.max() + 0.5)
    return places


def _curve(axes: Axes, points: pd.DataFrame, column: str, look: style.Look) -> Any:
    """A column over the index, joined unless that holds the integers that stand for text."""
    if points.index.dtype.kind != "f" and look.get("linestyle") != "":
        look = look | {"fmt": "_", "markersize": 16, "markeredgewidth": 2, "linestyle": ""}
    ordered = points.sort_index()
    errors = ordered.abs().get(f"{column}_error")
    return axes.errorbar(ordered.index, ordered[column], errors, **DOTS | look)


def _crosses(axes: Axes, points: pd.DataFrame, height: float, colour: Any) -> Keys:
    """Mark the failed points, at a height from 0 to 1."""
    if (x := points.index[points[FAILED]]).empty:
        return {}
    frame = axes.get_xaxis_transform()
    axes.plot(x, [height] * len(x), color=colour, transform=frame, clip_on=False, **CROSS)
    return {FAILED: Line2D([], [], color=style.BLACK, **CROSS)}


def _all_curves(axes: Axes, points: pd.DataFrame, labels: dict[str, str], looks: dict) -> Keys:
    """A curve for each column, and a band behind the untrusted points."""
    keys = {name: _curve(axes, points, x, looks[name]) for x, name in labels.items()}
    keys |= _crosses(axes, points, 1, style.BLACK)
    places, (left, right) = np.unique(points.index), axes.get_xlim()
    edges = [left, *(places[1:] + places[:-1]) / 2, right]
    for k in np.flatnonzero(np.isin(places, points.index[points[UNTRUSTED]])):
        keys[UNTRUSTED] = axes.axvspan(edges[k], edges[k + 1], antialiased=False, **BAND)
    axes.set_xlim(left, right)
    return keys


def _families(axes: Axes, points: pd.DataFrame, labels: dict[str, str], second: pd.Series) -> Keys:
    """In a colour for each value of the second parameter: one prediction, and the simulation."""
    theories = [column for column, label in labels.items() if label != SIMULATION]
    best = max(theories, key=lambda column: (labels[column] in LOOPS.values(), column))
    drawn = [best, *(column for column in labels if column not in theories)]
    groups, names = _distinct(second)
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.85, groups.max() + 1))
    keys: Keys = {name or "''": Patch(color=colours[group]) for group, name in names.items()}
    dashes = LOOKS.get(labels[best], {}).get("linestyle", "-")
    keys[labels[best]] = Line2D([], [], color=style.BLACK, linestyle=dashes)
    if len(drawn) > 1:
        keys[SIMULATION] = Line2D([], [], color=style.BLACK, marker="o", linestyle="")
    for group, colour in enumerate(colours):
        own = points[groups == group]
        for column in drawn:
            look = LOOKS.get(labels[column], {}) | {"linewidth": 1.6, "color": colour}
            look |= {"markersize": 0} if column == best and len(drawn) > 1 else {}
            _curve(axes, own, column, look)
        if own[UNTRUSTED].any():
            axes.plot(own[best][own[UNTRUSTED]], color=colour, **RING)
            keys[UNTRUSTED] = Line2D([], [], color=style.BLACK, **RING)
        keys |= _crosses(axes, own, 1 - 0.3 * group / max(len(colours), 4), colour)
    return keys
