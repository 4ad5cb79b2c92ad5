"""Feynman diagrams in the paper's visual language, drawn from lists of edges.

Time runs from right to left. Open circles are external vertices, and red dots internal ones. A blue
arrow is a propagator Δ; a green arrow and wave are an input line E. Points are complex numbers.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon
from matplotlib.textpath import TextPath

from lnp_helpers.plots.diagram_layout import Edge, layout, paths
from lnp_helpers.plots.style import BLACK, BLUE, GREEN, GREY, RED, Look, styled
from lnp_helpers.support import Array, integer

INCHES_PER_UNIT = 0.42
MARGIN = 0.75
TEXT: Look = {"fontsize": 11, "ha": "center", "va": "center"}
RADII = {"external": 0.15, "internal": 0.17, "filter": 0.045}


@styled
def draw_diagram(
    edges: Sequence[Edge],
    labels: Sequence[str] = "",
    *,
    line_labels: Sequence[str] = (),
    places: Sequence[complex] | None = None,
    axes: Axes | None = None,
) -> Figure:
    """Draw one diagram, into `axes` if given, and return the figure.

    Parameters
    ----------
    edges
        Pairs (earlier node, later node), with nodes numbered from 0, latest first. The external
        vertices, which no edge leaves, have the first numbers.
    labels, line_labels
        Mathematical text for the nodes and for the edges, in their order, as far as it goes.
    places
        The position of each node, in place of the automatic layout. An input line needs 2 units.
    """
    nodes = _positions(edges) if places is None else np.array(places, complex)
    axes = _frame(*_bounds(edges, nodes), axes)
    _draw(axes, edges, nodes, labels, line_labels)
    return cast(Figure, axes.get_figure(root=True))


def factor_labels(edges: Sequence[Edge]) -> list[str]:
    """Labels for a rate or a covariance: i and j, and then each vertex's factor with its neuron."""
    vertices = sorted({start for start, _ in edges})
    primes = [r"\prime" * sum(end == vertex for _, end in edges) for vertex in vertices]
    factors = [rf"\phi^{{{marks}}}" if marks else r"\bar r" for marks in primes]
    neurons = ["k", "l", *("m" + "'" * count for count in range(len(vertices)))]
    return [*"ij"[: vertices[0]], *map("{}_{{{}}}".format, factors, neurons)]


@styled
def diagram_sheet(
    diagrams: Sequence[Sequence[Edge]],
    titles: Sequence[str] | None = None,
    *,
    columns: int = 3,
    labels: Sequence[Sequence[str]] | None = None,
) -> Figure:
    """Draw diagrams at one scale in centred rows, under their titles and over a time arrow.

    Each diagram's edges and labels are as for `draw_diagram`; by default only the external
    vertices have a label.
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
    rows = np.split(np.arange(len(diagrams)), range(columns, len(diagrams), columns))
    heights = [sizes[row].imag.max() + 1.4 for row in rows]  # with room for the titles
    axes = _frame(complex(-columns * width / 2, -sum(heights) - 0.7), columns * width / 2)
    for row, height in zip(rows, heights, strict=True):
        for k, x in zip(row, (row - row.mean()) * width, strict=True):
            nodes = places[k] - boxes[k].mean() + complex(x, top - 0.4 - height / 2)
            order = len(nodes) - len({start for start, _ in diagrams[k]})
            _draw(axes, diagrams[k], nodes, "ijklmnpq"[:order] if labels is None else labels[k])
            axes.text(x, top - 0.45, titles[k], **TEXT)
        top -= height
    arrow = {"arrowstyle": "->", "color": GREY, "linewidth": 1.3}
    axes.annotate("time", (-1.8, top - 0.3), (1.2, top - 0.3), arrowprops=arrow, va="center")
    return cast(Figure, axes.figure)


def draw_line(axes: Axes, start: complex, tip: complex, end: complex | None = None) -> None:
    """Draw an arrow from `start` to `tip`. With `end`, a wave continues it to an input line."""
    colour = BLUE if end is None else GREEN
    axes.plot([start.real, tip.real], [start.imag, tip.imag], "-", color=colour, linewidth=1.5)
    heading = (tip - start) / abs(tip - start)
    head = (start + tip) / 2 + heading * np.array([0.16, -0.13 + 0.11j, -0.07, -0.13 - 0.11j])
    axes.add_patch(Polygon(np.column_stack([head.real, head.imag]), color=colour, linewidth=0))
    if end is not None:
        length, along = abs(end - tip), np.linspace(0, 1, 160)
        taper = np.clip(np.minimum(along, 1 - along) * length / 0.2, 0, 1)
        wave = 0.075 * taper * np.sin(2 * np.pi * np.ceil(length / 0.32) * along)
        points = tip + (end - tip) * (along + 1j * np.copysign(1, (end - tip).imag) * wave / length)
        axes.plot(points.real, points.imag, "-", color=colour, linewidth=1.5)
        draw_vertex(axes, tip, "filter")


def draw_vertex(axes: Axes, place: complex, kind: str = "internal") -> None:
    """Draw an "internal" or "external" vertex, or the small "filter" dot of an input line."""
    face, rim = {"external": ("white", BLACK), "internal": (RED, RED)}.get(kind, (GREEN, GREEN))
    centre = place.real, place.imag
    axes.add_patch(Circle(centre, RADII[kind], fc=face, ec=rim, lw=1.2, zorder=3, gid=kind))


def _positions(edges: Sequence[Edge]) -> Array:
    try:
        pairs = tuple(sorted((int(start), int(end)) for start, end in edges))
    except (TypeError, ValueError):
        raise TypeError("edges must be pairs of node numbers, such as Diagram.edges") from None
    if not pairs or any(start <= end for start, end in pairs):
        raise ValueError("edges must run from higher to lower nodes")
    order, vertices = pairs[0][0], {start for start, _ in pairs}
    legs = sorted(end for _, end in pairs if end not in vertices)
    if legs != list(range(order)) or len(vertices) != pairs[-1][0] + 1 - order:
        raise ValueError(
            "nodes must be numbered from 0 without gaps: first the external vertices, which "
            "receive one edge each, and then the internal ones, which send at least one"
        )
    return np.array(layout(pairs))


def _bounds(edges: Sequence[Edge], nodes: Array) -> tuple[complex, complex]:
    dots = np.concatenate(paths(edges, nodes))
    low, high = complex(dots.real.min(), dots.imag.min()), complex(dots.real.max(), dots.imag.max())
    return low - MARGIN * (1 + 0.8j), high + MARGIN * (1 + 0.8j)


def _draw(
    axes: Axes,
    edges: Sequence[Edge],
    nodes: Array,
    labels: Sequence[str],
    line_labels: Sequence[str] = (),
) -> None:
    lines, internal = paths(edges, nodes), {start for start, _ in edges}
    for path in lines:
        draw_line(axes, *path)
    for node, place in enumerate(nodes):
        draw_vertex(axes, place, "internal" if node in internal else "external")
    ink = [np.linspace(a, b, 12) for path in lines for a, b in pairwise(path)]
    for node, (place, label) in enumerate(zip(nodes, labels, strict=False)):
        if node in internal:
            ink += _label(axes, label, place, RED, ink)
        elif label:
            axes.text(place.real - 0.45, place.imag, f"${label}$", **TEXT)
    for path, label in zip(lines, line_labels, strict=False):
        middle, colour = (path[1], GREEN) if len(path) == 3 else (np.mean(path), BLUE)
        ink += _label(axes, label, middle, colour, ink)


def _label(axes: Axes, label: str, place: complex, colour: str, ink: list[Array]) -> list[Array]:
    """Write beside `place`, as far from the `ink` as possible. Return the points now covered."""
    if not label:
        return []
    letters = TextPath((0, 0), f"${label}$", size=TEXT["fontsize"] / 72 / INCHES_PER_UNIT)
    half_width, half_height = np.divide(letters.get_extents().size, 2)
    around = np.exp(2j * np.pi * np.arange(16) / 16)
    spots = place + around.real * (half_width + 0.33) + 1j * around.imag * (half_height + 0.33)
    covered = spots[:, None] + np.linspace(-half_width, half_width, 5)
    points = np.concatenate(ink)
    room = abs(covered[..., None] - points).min(axis=(1, 2))
    best = np.argmax(room + 0.02 * abs(spots - points.mean()))  # in a tie, the outer side
    axes.text(spots[best].real, spots[best].imag, f"${label}$", color=colour, **TEXT)
    return [covered[best]]


def _frame(low: complex, high: complex, axes: Axes | None = None) -> Axes:
    """Bare axes that span these corners: those given, or new ones that fill a figure."""
    if axes is None:
        size = (high - low) * INCHES_PER_UNIT
        figure = Figure(figsize=(size.real, size.imag))
        figure.set_layout_engine("none")
        axes = figure.add_axes((0, 0, 1, 1))
    axes.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect="equal")
    axes.set_axis_off()
    return axes
