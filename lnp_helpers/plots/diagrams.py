"""Feynman diagrams in the paper's visual language, drawn from lists of edges.

Time runs from right to left. Open circles are external vertices, large dots internal vertices and
small dots filter vertices. Arrows are propagators, and waves are filter edges.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from lnp_helpers.plots.diagram_layout import Edge, filter_vertices, layout
from lnp_helpers.plots.style import BLACK, PURPLE, styled
from lnp_helpers.support import Array, integer

INCHES_PER_UNIT = 0.42
MARGIN = 0.75
LABEL_DISTANCE = 0.52
LINE: dict[str, Any] = {"linewidth": 1.3, "linestyle": "-", "solid_capstyle": "round"}


@styled
def draw_diagram(
    edges: Sequence[Edge], labels: Sequence[str] = "", *, axes: Axes | None = None
) -> Figure:
    """Draw one diagram, into `axes` if given, and return the figure.

    Parameters
    ----------
    edges
        Pairs (earlier node, later node), with nodes numbered from 0, latest first. Nodes that no
        edge leaves are external.
    labels
        Mathematical text for node 0, node 1, and so on, as far as they go.
    """
    nodes = _positions(edges)
    low, high = _bounds(edges, nodes)
    if axes is None:
        size = high - low
        axes = _blank(size.real, size.imag)
    _draw(axes, edges, nodes, labels)
    return _frame(axes, low, high)


@styled
def diagram_sheet(
    diagrams: Sequence[Sequence[Edge]],
    titles: Sequence[str] | None = None,
    *,
    columns: int = 3,
    labels: Sequence[Sequence[str]] | None = None,
) -> Figure:
    """Draw diagrams at one scale in centred rows, each given by its edges, under its title.

    `labels` holds, for each diagram, the labels of its nodes as `draw_diagram` takes them. By
    default only the external vertices have one.
    """
    columns = min(integer("columns", columns, minimum=1), len(diagrams))
    titles = [""] * len(diagrams) if titles is None else titles
    if not 1 <= len(diagrams) <= 120:
        raise ValueError(f"diagrams must hold from 1 to 120 diagrams, got {len(diagrams)}")
    for name, given in [("titles", titles), ("labels", labels)]:
        if given is not None and len(given) != len(diagrams):
            raise ValueError(f"{name} must hold {len(diagrams)}, one per diagram, got {len(given)}")
    places = [_positions(edges) for edges in diagrams]
    boxes = np.array([_bounds(edges, nodes) for edges, nodes in zip(diagrams, places, strict=True)])
    sizes = boxes[:, 1] - boxes[:, 0]
    width, top = sizes.real.max() + 0.3, 0.0
    axes = _blank(1, 1)
    for first in range(0, len(diagrams), columns):
        row = list(range(len(diagrams))[first : first + columns])
        height = sizes[row].imag.max()
        for slot, k in enumerate(row):
            x = (slot - (len(row) - 1) / 2) * width
            nodes = places[k] - boxes[k].mean() + complex(x, top - 0.9 - height / 2)
            order = len(nodes) - len({start for start, _ in diagrams[k]})
            _draw(axes, diagrams[k], nodes, "ijklmnpq"[:order] if labels is None else labels[k])
            axes.text(x, top - 0.45, titles[k], ha="center", va="center", fontsize=12)
        top -= height + 1.2
    figure = _frame(axes, complex(-columns * width / 2, top), complex(columns * width / 2, 0))
    figure.set_size_inches(columns * width * INCHES_PER_UNIT, -top * INCHES_PER_UNIT)
    return figure


@styled
def feynman_rules() -> Figure:
    """The building blocks of Section 2.2.1, each over its name and its factor."""
    axes = _blank(21, 4.4)
    start: complex
    end: complex
    for start, end in [(1, -0.8), (5, 3), (13, 12), (16.5, 15.5 + 0.8j), (16.5, 15.5 - 0.8j)]:
        _propagator(axes, start, end)
    for start, end in [(9, 7), (12, 11), (17.6 + 0.8j, 16.5), (17.8, 16.5), (17.6 - 0.8j, 16.5)]:
        _filter_edge(axes, start, end)
    for place, kind in [(-0.8, "external"), (12, "filter"), (16.5, "internal")]:
        _dot(axes, place, kind)
    captions = [
        (0, "external vertex", "$1$"),
        (4, "propagator", r"$\Delta_{ij}(t - t')$"),
        (8, "filter edge", r"$W_{ij}\,h(t - t')$"),
        (12, "filter vertex", r"$\delta_{ij}$"),
        (16.5, "internal vertex $(p, q)$", r"$\phi_i^{(q)} / (p!\,q!)$"),
    ]
    for x, name, factor in captions:
        axes.text(x, 1.5, name, ha="center", va="center")
        axes.text(x, -1.6, factor, ha="center", va="center", fontsize=11)
    return _frame(axes, -2 - 2.3j, 19 + 2.1j)


def _positions(edges: Sequence[Edge]) -> Array:
    try:
        pairs = tuple((int(start), int(end)) for start, end in edges)
    except (TypeError, ValueError):
        raise TypeError("edges must be pairs of node numbers, such as Diagram.edges") from None
    nodes = {node for pair in pairs for node in pair}
    if not pairs or nodes != set(range(len(nodes))) or any(a <= b for a, b in pairs):
        raise ValueError("edges must run from higher to lower nodes, numbered from 0 without gaps")
    positions = np.array(layout(pairs))
    if len(positions) != len(nodes):
        raise ValueError("edges must form one connected diagram")
    return positions


def _paths(edges: Sequence[Edge], nodes: Array) -> list[list[Any]]:
    """The dots along each edge: its start, its filter vertex if it has one, and its end."""
    internal = {start for start, _ in edges}
    paths = []
    for (a, b), count in Counter((a, b) for a, b in edges).items():
        middles = [[dot] for dot in filter_vertices(nodes[a], nodes[b], count)]
        paths += [[nodes[a], *dot, nodes[b]] for dot in (middles if b in internal else [[]])]
    return paths


def _bounds(edges: Sequence[Edge], nodes: Array) -> tuple[complex, complex]:
    dots = np.concatenate(_paths(edges, nodes))
    low, high = complex(dots.real.min(), dots.imag.min()), complex(dots.real.max(), dots.imag.max())
    return low - MARGIN * (1 + 0.8j), high + MARGIN * (1 + 0.8j)


def _draw(axes: Axes, edges: Sequence[Edge], nodes: Array, labels: Sequence[str]) -> None:
    paths, internal = _paths(edges, nodes), {start for start, _ in edges}
    for start, second, *end in paths:
        _propagator(axes, start, second)
        if end:
            _filter_edge(axes, second, end[0])
            _dot(axes, second, "filter")
    for node, place in enumerate(nodes):
        _dot(axes, place, "internal" if node in internal else "external")
    ink = np.concatenate([np.linspace(a, b, 12) for path in paths for a, b in pairwise(path)])
    for node, (place, label) in enumerate(zip(nodes, labels, strict=False)):
        around = place + LABEL_DISTANCE * 1j * np.exp(2j * np.pi * np.arange(16) / 16)
        room = abs(around[:, None] - ink).min(axis=1).round(3)
        further = 1.4 if room.max() < 0.8 * LABEL_DISTANCE else 1  # between two close lines
        spot = place + (further * (around[room.argmax()] - place) if node in internal else -0.42)
        if label:
            axes.text(spot.real, spot.imag, f"${label}$", ha="center", va="center", fontsize=11)


def _propagator(axes: Axes, start: complex, end: complex) -> None:
    axes.plot([start.real, end.real], [start.imag, end.imag], color=BLACK, **LINE)
    heading = (end - start) / abs(end - start)
    head = (start + end) / 2 + heading * np.array([0.16, -0.13 + 0.11j, -0.07, -0.13 - 0.11j])
    axes.add_patch(Polygon(np.column_stack([head.real, head.imag]), color=BLACK, linewidth=0))


def _filter_edge(axes: Axes, start: complex, end: complex) -> None:
    length, along = abs(end - start), np.linspace(0, 1, 160)
    taper = np.clip(np.minimum(along, 1 - along) * length / 0.2, 0, 1)
    wave = 0.075 * taper * np.sin(2 * np.pi * math.ceil(length / 0.32) * along)
    points = start + (end - start) * (
        along + 1j * math.copysign(1, (end - start).imag) * wave / length
    )
    axes.plot(points.real, points.imag, color=PURPLE, **LINE)


def _dot(axes: Axes, place: complex, kind: str) -> None:
    radius = {"external": 0.125, "internal": 0.115, "filter": 0.065}[kind]
    face = "white" if kind == "external" else BLACK
    circle = Circle((place.real, place.imag), radius, fc=face, ec=BLACK, lw=1.2, zorder=3, gid=kind)
    axes.add_patch(circle)


def _blank(width: float, height: float) -> Axes:
    figure = Figure(figsize=(width * INCHES_PER_UNIT, height * INCHES_PER_UNIT))
    figure.set_layout_engine("none")
    return figure.add_axes((0, 0, 1, 1))


def _frame(axes: Axes, low: complex, high: complex) -> Figure:
    axes.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect="equal")
    axes.set_axis_off()
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure
