"""Where a diagram's vertices go: a beam search over a grid, with time running from right to left.

Points are complex numbers. Vertices are placed one at a time beside a neighbour, and the tidiest
partial drawings are kept: no crossings, no dot near a foreign line, short edges, and the external
vertices in one column on the left. The costs were tuned by eye, and affect only the appearance.
"""

from collections import Counter
from functools import lru_cache
from itertools import product

import numpy as np

from lnp_helpers.support import Array

Edge = tuple[int, int]

BOW = 0.7
"""How far the midpoints of a double line stand from the straight line."""
CLEARANCE = 0.66
"""The least distance from a dot to a line that does not end on it."""
CROSSING = 60.0
"""The cost of a crossing. That of an edge is about half the square of its length."""


def midpoints(start: Array, end: Array, count: int) -> list[Array]:
    """The midpoints of `count` parallel edges, fanned out."""
    across = 1j * (end - start) / abs(end - start)
    spread = 2 * BOW if count == 2 else 1.35 * BOW
    return [(start + end) / 2 + across * spread * (k - (count - 1) / 2) for k in range(count)]


@lru_cache(maxsize=1024)
def layout(edges: tuple[Edge, ...]) -> tuple[complex, ...]:
    """The position of each node. Edges run from an earlier node to a later one."""
    external = _external(edges)
    mirror = tuple(sorted((start, 1 - end if end < 2 else end) for start, end in edges))
    if external == [0, 1] and mirror < tuple(sorted(edges)):  # both partners share one search
        j, i, *vertices = (place.conjugate() for place in layout(mirror))
        return (i, j, *vertices)
    cost, crossings, positions = _search(edges, beam=450)
    if crossings and (wider := _search(edges, beam=2000))[0] < cost:
        positions = wider[2]
    if positions[external[0]].imag < positions[external[-1]].imag:
        positions = positions.conj()
    for vertex in {start for start, _ in edges}:  # legs of one vertex read from top to bottom
        legs = [end for end in external if (vertex, end) in edges]
        positions[legs] = sorted(positions[legs], key=lambda place: -place.imag)
    return tuple(positions.tolist())


def _external(edges: tuple[Edge, ...]) -> list[int]:
    return sorted({end for _, end in edges} - {start for start, _ in edges})


def _placing_order(edges: tuple[Edge, ...]) -> list[int]:
    """Next comes an external vertex if one is adjacent, or else the best connected node."""
    external, placed = _external(edges), [min(start for start, _ in edges)]
    while ties := Counter(
        a if b in placed else b for a, b in edges if (a in placed) != (b in placed)
    ):
        placed.append(min(ties, key=lambda node: (node not in external, -ties[node], node)))
    return placed


def _longest_chains(edges: tuple[Edge, ...]) -> dict[Edge, int]:
    """The most edges that lead from one node to another. Each needs a unit of time."""
    chains = dict.fromkeys(edges, 1)
    for a, b in sorted(edges):
        for (start, end), hops in list(chains.items()):
            if start == b:
                chains[a, end] = max(chains.get((a, end), 0), hops + 1)
    return chains


def _search(edges: tuple[Edge, ...], beam: int) -> tuple[float, int, Array]:
    external, nodes, counts = _external(edges), _placing_order(edges), Counter(edges)
    chains = _longest_chains(edges)
    # One row per drawing. Columns are dots: nodes, at `column[node]`, and midpoints of input lines.
    dots, cost, crossings = np.zeros((1, 1), complex), np.zeros(1), np.zeros(1, int)
    column = {nodes[0]: 0}
    lines: list[Edge] = []
    for node in nodes[1:]:
        links = [(a, b) for a, b in counts if node in (a, b) and (a in column or b in column)]
        neighbour, side = (links[0][1], 1) if links[0][0] == node else (links[0][0], -1)
        across = np.arange(1, 8.1, 0.5) if node in external else [1, 1.5, 2, 2.5, 3, 3.5, 4, 5]
        steps = np.array([side * x + 1j * y for x, y in product(across, np.arange(-3, 3.1, 0.5))])
        rows = np.repeat(np.arange(len(dots)), len(steps))
        # Steps start from the nearest time that is allowed, so that every drawing can go on.
        reach = {v: chains.get((node, v) if side > 0 else (v, node)) for v in column}
        limit = np.max([side * dots[:, column[v]].real + k - 1 for v, k in reach.items() if k], 0)
        origin = side * limit + 1j * dots[:, column[neighbour]].imag
        place = (origin[:, None] + steps).ravel()
        old_dots, old_lines = dots.shape[1], len(lines)
        dots, cost, crossings = np.column_stack([dots[rows], place]), cost[rows], crossings[rows]
        column[node] = old_dots

        cost += _placement_cost(edges, node, {v: dots[:, k] for v, k in column.items()})
        keep = np.argsort(cost, kind="stable")[: 25 * beam]
        keep = keep[np.isfinite(cost[keep])]
        dots, cost, crossings = dots[keep], cost[keep], crossings[keep]

        for a, b in links:
            start, end = column[a], column[b]
            if b in external:
                lines.append((start, end))
                continue
            for middle in midpoints(dots[:, start], dots[:, end], counts[a, b]):
                lines += [(start, dots.shape[1]), (dots.shape[1], end)]
                dots = np.column_stack([dots, middle])
                slope = np.minimum((dots[:, start] - middle).real, (middle - dots[:, end]).real)
                cost += 40 * (slope < 0.2)
        pairs = [(lines[k], other) for k in range(old_lines, len(lines)) for other in lines[:k]]
        new_crossings = _crossings(dots, pairs)
        crossings = crossings + new_crossings
        cost += CROSSING * new_crossings + _crowding(dots, lines, old_dots, old_lines)
        cost += _narrow_angles(dots, pairs)
        height = np.ptp(dots.imag, axis=1)
        keep = np.argsort((cost + 0.1 * height).round(9), kind="stable")[:beam]
        dots, cost, crossings = dots[keep], cost[keep], crossings[keep]
    return cost[0], crossings[0], dots[0, [column[node] for node in sorted(column)]]


def _placement_cost(edges: tuple[Edge, ...], node: int, at: dict[int, Array]) -> Array:
    """What the newest node costs in each drawing, judged by the nodes alone."""
    external, counts, cost = _external(edges), Counter(edges), np.zeros(len(at[node]))
    for (a, b), hops in _longest_chains(edges).items():
        if node in (a, b) and a in at and b in at:
            cost[(at[a] - at[b]).real < hops] = np.inf
            if counts[a, b]:
                cost += _edge_cost(at[a] - at[b], b in external, counts[a, b])
    for other in sorted(at.keys() - {node}):
        gap = at[other] - at[node] if node in external else at[node] - at[other]
        if node in external and other in external:
            cost += 14 * (gap.real != 0) + 30 * (abs(gap) < 1) + 3 * (abs(gap) < 1.5)
        elif node in external or other in external:
            cost += 8 * (gap.real < 1)
    # Nodes with the same neighbours look best in balance about them.
    nodes = range(max(edges)[0] + 1)
    neighbours = {v: sorted(a + b - v for a, b in edges if v in (a, b)) for v in nodes}
    twins = [v for v in neighbours if neighbours[v] == neighbours[node]]
    if len(twins) > 1 and all(v in at for v in twins + neighbours[node]):
        level = np.mean([at[v].imag for v in neighbours[node]], axis=0)
        cost += 24 * np.abs(sum(at[twin].imag - level for twin in twins))
    return cost


def _edge_cost(span: Array, external: bool, count: int) -> Array:
    """Lowest for a level or diagonal edge that is just long enough for an arrow and a wave."""
    length, rise = abs(span), abs(span.imag)
    tilt = (0.8 + 3 * (count > 1)) * (rise > 0) - 0.5 * (rise == span.real)
    if external:
        return 0.9 * length + 0.1 * length**2 + 0.4 * (length < 1.3) + 1.2 * rise + tilt
    squeeze = 1.5 * (length < 2) + 100 * np.maximum(1.8 - length, 0)
    return 0.5 * length**2 + squeeze + 0.15 * count**3 * rise**2 + tilt


def _crossings(dots: Array, pairs: list[tuple[Edge, Edge]]) -> Array:
    """How many of these pairs of lines cross."""
    apart = [(*one, *other) for one, other in pairs if not set(one) & set(other)]
    a, b, c, d = (dots[:, ends] for ends in np.array(apart, int).reshape(-1, 4).T)

    def separates(p: Array, q: Array, r: Array, s: Array) -> Array:
        along = (q - p).conj()
        return (along * (r - p)).imag * (along * (s - p)).imag < -1e-9

    return (separates(a, b, c, d) & separates(c, d, a, b)).sum(axis=1)


def _narrow_angles(dots: Array, pairs: list[tuple[Edge, Edge]]) -> Array:
    """The cost of those pairs of lines that meet at a sharp angle."""
    as_sets = [(set(one), set(other)) for one, other in pairs]
    triples = [(*one & other, *one ^ other) for one, other in as_sets if len(one & other) == 1]
    corner, a, b = (dots[:, ends] for ends in np.array(triples, int).reshape(-1, 3).T)
    angle = abs(np.angle((a - corner) * (b - corner).conj(), deg=True))
    return (0.045 * np.maximum(40 - angle, 0) ** 2).sum(axis=1)


def _crowding(dots: Array, lines: list[Edge], old_dots: int, old_lines: int) -> Array:
    """The cost of dots near lines that are not theirs, where either is new."""
    triples = [
        (dot, *line)
        for (k, line), dot in product(enumerate(lines), range(dots.shape[1]))
        if dot not in line and (k >= old_lines or dot >= old_dots)
    ]
    dot, a, b = (dots[:, ends] for ends in np.array(triples, int).reshape(-1, 3).T)
    share = np.clip(((dot - a) / (b - a)).real, 0, 1)
    distance = abs(dot - a - share * (b - a))
    return (300 * np.maximum(CLEARANCE - distance, 0) ** 2 + 4 * (distance < CLEARANCE)).sum(axis=1)
