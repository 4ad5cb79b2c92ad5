"""The graphs that the Feynman rules allow (Section 2.2.1), and their symmetries.

Nodes 0 to order − 1 are the external vertices, and the internal ones follow, latest first. A graph
is a tuple with one entry per internal vertex: the nodes that its outgoing legs end on, descending.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from math import factorial, prod

Graph = tuple[tuple[int, ...], ...]
Edge = tuple[int, int]


@dataclass(frozen=True)
class WeightedGraph:
    """What the value of a `Diagram` depends on. `weight` is its symmetry factor."""

    order: int
    edges: tuple[Edge, ...]
    weight: Fraction

    @property
    def vertices(self) -> dict[int, tuple[int, int]]:
        """The legs (p outgoing, q incoming) of each internal vertex, which carries φ⁽ᵠ⁾."""
        incoming = Counter(end for _, end in self.edges)
        return {v: (p, incoming[v]) for v, p in Counter(start for start, _ in self.edges).items()}


def allowed_graphs(order: int, loops: int) -> Iterator[Graph]:
    """Each connected graph without a directed cycle, once, grown backwards in time.

    A new vertex closes p ≥ 1 open legs and opens q ≥ 0. The mean field has absorbed (p, q) = (1, 0)
    and the propagator (1, 1). By Euler's formula the sum of p − 1 over the vertices is
    order + loops − 1, the `budget`. Each unit of it closes at most two legs, so the search ends.
    """

    def grow(graph: Graph, open_legs: list[int], budget: int) -> Iterator[Graph]:
        if not open_legs and not budget:
            nodes = range(order + len(graph))
            connected = len(components(nodes, edges_of(order, graph))) == 1
            if connected and graph == min(numberings(order, dict(enumerate(graph, order)))):
                yield graph
        for p in range(1, budget + 2):
            left = budget - (p - 1)
            for targets in set(combinations(open_legs, p)):
                if graph and targets < graph[-1]:
                    continue  # `numberings` lists the vertices in ascending order
                rest = list((Counter(open_legs) - Counter(targets)).elements())
                for q in range(2 if p == 1 else 0, 2 * left - len(rest) + 1):
                    yield from grow((*graph, targets), [order + len(graph)] * q + rest, left)

    return grow((), list(reversed(range(order))), order + loops - 1)


def numberings(order: int, targets: Mapping[int, Sequence[int]]) -> Iterator[Graph]:
    """The graph under each numbering in which the vertex with the lowest targets comes next.

    Only vertices with the same targets leave a choice. The results do not depend on the names that
    the vertices came with, so the smallest one identifies the graph.
    """

    def extend(graph: Graph, number: dict[int, int]) -> Iterator[Graph]:
        ready = {
            vertex: tuple(sorted((number[end] for end in ends), reverse=True))
            for vertex, ends in targets.items()
            if vertex not in number and all(end in number for end in ends)
        }
        if not ready:
            yield graph
        for vertex, ends in ready.items():
            if ends == min(ready.values()):
                yield from extend((*graph, ends), number | {vertex: len(number)})

    return extend((), {node: node for node in range(order)})


def automorphisms(order: int, graph: Graph) -> int:
    """The number of symmetries: exchanges of internal vertices and of parallel edges."""
    vertex_swaps = list(numberings(order, dict(enumerate(graph, order)))).count(graph)
    return vertex_swaps * prod(map(factorial, Counter(edges_of(order, graph)).values()))


def edges_of(order: int, graph: Graph) -> tuple[Edge, ...]:
    """Each edge as (earlier node, later node)."""
    return tuple((node, end) for node, ends in enumerate(graph, order) for end in reversed(ends))


def components(nodes: Iterable[int], edges: Iterable[Edge]) -> list[frozenset[int]]:
    """The connected pieces of `nodes`, by the edges that have both ends among them."""
    piece = {node: frozenset([node]) for node in nodes}
    for a, b in edges:
        if a in piece and b in piece and b not in piece[a]:
            joined = piece[a] | piece[b]
            piece.update(dict.fromkeys(joined, joined))
    return sorted(set(piece.values()), key=min)
