"""Where a diagram's vertices go: a beam search over a grid, with time running from right to left.

Points are complex numbers, and an array of drawings has one row of points for each. Vertices are
added one at a time, latest first, and the tidiest partial drawings are kept. The external vertices
stand at time 0, level with their vertex. The costs were tuned by eye, and affect only the looks.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from lnp_helpers.support import Array

Edge = tuple[int, int]

BEAM = 500
"""How many partial drawings are kept."""
STEPS = np.add.outer(np.arange(1, 5.1, 0.5), 1j * np.arange(-5, 5.1, 0.5)).ravel()
"""Where a new vertex may stand, relative to the earliest node that it leads to."""


def paths(edges: Sequence[Edge], nodes: Array) -> list[list[Any]]:
    """The dots along each edge: its start, its midpoint if it is an input line, and its end."""
    internal, found = {start for start, _ in edges}, []
    for k, edge in enumerate(edges):
        start, end, count = nodes[..., edge[0]], nodes[..., edge[1]], edges.count(edge)
        bow = (1.4 if count == 2 else 0.95) * (edges[:k].count(edge) - (count - 1) / 2)
        middle = (start + end) / 2 + bow * 1j * (end - start) / abs(end - start)
        found.append([start, middle, end] if edge[1] in internal else [start, end])
    return found


@lru_cache(maxsize=1024)
def layout(edges: tuple[Edge, ...]) -> tuple[complex, ...]:
    """The position of each node. Edges are sorted, and run from an earlier node to a later one."""
    order = edges[0][0]
    mirror = tuple(sorted((start, 1 - end if end < 2 else end) for start, end in edges))
    if order == 2 and mirror < edges:  # both partners share one search
        j, i, *vertices = (place.conjugate() for place in layout(mirror))
        return (i, j, *vertices)
    drawings = np.zeros((1, edges[-1][0] + 1), complex)
    for vertex in range(order, drawings.shape[1]):
        so_far = tuple(edge for edge in edges if edge[0] <= vertex)
        targets = [end for start, end in edges if start == vertex]
        origins = drawings[:, targets].real.max(1) + 1j * drawings[:, targets].imag.mean(1).round()
        steps = STEPS if vertex > order else STEPS[STEPS.imag == 0]
        drawings = np.repeat(drawings, len(steps), axis=0)
        drawings[:, vertex] = np.add.outer(origins, steps).ravel()
        legs = [end for end in targets if end < order]
        fan = len(legs) - 1 - 2 * np.arange(len(legs))
        drawings[:, legs] = 1j * np.add.outer(drawings[:, vertex].imag, fan)
        cost = _length_cost(so_far, drawings)
        keep = np.argsort(cost, kind="stable")[: 40 * BEAM]
        cost = cost[keep] + _clutter_cost(so_far, drawings[keep])
        drawings = drawings[keep[np.argsort(cost.round(9), kind="stable")[:BEAM]]]
    upright = drawings[:, 0].imag >= drawings[:, order - 1].imag
    return tuple(drawings[upright.argmax()].tolist())


def _length_cost(edges: tuple[Edge, ...], drawings: Array) -> Array:
    """Lowest if each input line is level or diagonal, and just long enough for arrow and wave."""
    cost = np.zeros(len(drawings))
    for start, end in edges:
        span, count = drawings[:, start] - drawings[:, end], edges.count((start, end))
        length, rise = abs(span), abs(span.imag)
        if end < edges[0][0]:
            cost += 0.5 * length + 0.6 * (length < 1.3)
        else:
            cost += 0.5 * length**2 / count + 100 * np.maximum(2 - length, 0)
            cost += (0.8 * count) * (rise > 0) - 0.5 * (rise == span.real)
    return cost


def _clutter_cost(edges: tuple[Edge, ...], drawings: Array) -> Array:
    """The cost of lines that cross, come close to each other, or run backwards in time."""
    lines = [line for path in paths(edges, drawings) for line in pairwise(path)]
    cost = 40.0 * np.sum([(start - end).real < 0.2 for start, end in lines], axis=0)
    for (a, b), (c, d) in combinations(lines, 2):
        cost += 150 * (_separates(a, b, c, d) & _separates(c, d, a, b))
        for dot, start, end in [(a, c, d), (b, c, d), (c, a, b), (d, a, b)]:
            if not (np.array_equal(dot, start) or np.array_equal(dot, end)):
                share = np.clip(((dot - start) / (end - start)).real, 0, 1)
                distance = abs(dot - start - share * (end - start))
                cost += 150 * np.maximum(0.8 - distance, 0) ** 2
    return cost


def _separates(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Whether c and d lie on opposite sides of the line through a and b."""
    return ((c - a) / (b - a)).imag * ((d - a) / (b - a)).imag < -1e-9
