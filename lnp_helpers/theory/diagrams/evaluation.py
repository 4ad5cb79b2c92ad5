"""The value of any diagram at zero frequency, without eigenvectors and without a frequency grid.

An edge that is part of no loop carries no frequency, so it is just the matrix Δ(0) or Ê(0). Cutting
these bridges leaves single vertices and blocks of loops, and only the blocks need integrals.

Within a block, E(t) = C exp(At) B. Stop the clock when some of its vertices have happened: the k
edges that have left them and not yet arrived form a tensor, which evolves as exp(At) ⊗ … ⊗ exp(At)
until the next vertex. Summing over which vertex came last, and integrating over the time since,
builds that tensor from those of smaller sets. Sets that are not connected simply multiply.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice
from typing import Any

import numpy as np

from lnp_helpers.support import Array, require_memory
from lnp_helpers.theory.diagrams.graphs import Edge, WeightedGraph, components
from lnp_helpers.theory.numerics.filters import filter_bank
from lnp_helpers.theory.numerics.solvers import doubled_exponentials
from lnp_helpers.theory.working_point import WorkingPoint

STEP_TERMS = 14
"""Enough for rounding accuracy over a step with k ‖A‖ step ≤ 1/2."""

MAX_DOUBLINGS, DIED_AWAY = 100, 1e-8
"""An interval doubles until exp(At) is below the second. Two or more edges square that error."""

VertexSet = frozenset[int]


@dataclass(frozen=True)
class Block:
    """Loops that no single cut separates. Bridges attach at the `ports`; vertices count from 0."""

    edges: tuple[Edge, ...]
    ports: tuple[int, ...]

    @property
    def vertices(self) -> VertexSet:
        return frozenset(vertex for edge in self.edges for vertex in edge)

    def axes(self, past: VertexSet) -> tuple[list[int], list[int]]:
        """The einsum labels of a set's tensor: its open edges, and its ports."""
        first = len(self.vertices)
        edges = [e for e, (a, b) in enumerate(self.edges, first) if a in past and b not in past]
        return edges, [port for port in self.ports if port in past]

    @cached_property
    def histories(self) -> dict[VertexSet, dict[int, list[VertexSet]]]:
        """For each connected set that can be the past, smallest first: each vertex that can have
        come last, with the connected pieces that came before it."""
        found: dict[VertexSet, dict[int, list[VertexSet]]] = {}

        def visit(past: VertexSet) -> None:
            latest = past - {a for a, b in self.edges if b in past}
            options = {last: components(past - {last}, self.edges) for last in sorted(latest)}
            for piece in (piece for pieces in options.values() for piece in pieces):
                if piece not in found:
                    visit(piece)
            found[past] = options

        visit(self.vertices)
        return found


def plan_sum(
    point: WorkingPoint, diagrams: Sequence[WeightedGraph], max_minutes: float
) -> tuple[dict[WeightedGraph, Any], list[Block]]:
    """The diagrams that do not vanish, cut up, and their distinct blocks, if the job fits."""
    order = diagrams[0].order
    require_output(point.network.n, order)
    derivative = cache(point.derivative)
    active = [d for d in diagrams if all(derivative(q).any() for _, q in d.vertices.values())]
    plans = {diagram: _cut_bridges(diagram) for diagram in active}
    blocks = list(dict.fromkeys(block for _, parts in plans.values() for block, _ in parts))
    _require_resources(point, order, active, blocks, max_minutes)
    return plans, blocks


def weighted_sum(
    point: WorkingPoint, diagrams: Sequence[WeightedGraph], max_minutes: float
) -> Array:
    """Σ weight × diagram at zero frequency, for diagrams of one order, if the job fits."""
    n, order, derivative = point.network.n, diagrams[0].order, cache(point.derivative)
    plans, blocks = plan_sum(point, diagrams, max_minutes)
    propagator, bridge = point.propagator(0), point.loop_edge(0)
    integrals = _BlockIntegrals(point) if blocks else None
    values = {block: integrals.of(block) for block in blocks} if integrals else {}
    total = np.zeros((n,) * order)
    for diagram, (bridges, parts) in plans.items():
        factors: list[Any] = [float(diagram.weight), []]
        for start, end in bridges:
            factors += [propagator if end < order else bridge, [end, start]]
        for block, ports in parts:
            factors += [values[block], ports]
        for vertex in sorted({v for edge in bridges for v in edge if v >= order}):
            factors += [derivative(diagram.vertices[vertex][1]), [vertex]]
        total += np.einsum(*factors, list(range(order)), optimize="greedy")
    if not np.isfinite(total).all():
        raise OverflowError("the diagrams of this network exceed the range of floating point")
    return total


def require_output(n: int, order: int) -> None:
    """Refuse a result that would not fit, with the two arrays of its size that build it."""
    require_memory(f"a cumulant of order {order} for {n} neurons", 24.0 * n ** min(order, 32))


def _cut_bridges(diagram: WeightedGraph) -> tuple[list[Edge], list[tuple[Block, list[int]]]]:
    """The bridges, and each block with the diagram's numbers for its ports."""
    edges, nodes = diagram.edges, range(diagram.order + len(diagram.vertices))
    bridges = [
        edge
        for e, edge in enumerate(edges)
        if edge[1] < diagram.order or len(components(nodes, edges[:e] + edges[e + 1 :])) > 1
    ]
    looped = [edge for edge in edges if edge not in bridges]
    parts = []
    for piece in map(sorted, components({v for edge in looped for v in edge}, looped)):
        ports = [v for v in piece if any(v in edge for edge in bridges)]
        inside = tuple((piece.index(a), piece.index(b)) for a, b in looped if a in piece)
        parts.append((Block(inside, tuple(map(piece.index, ports))), ports))
    return bridges, parts


def _require_resources(
    point: WorkingPoint,
    order: int,
    diagrams: Sequence[WeightedGraph],
    blocks: Sequence[Block],
    max_minutes: float,
) -> None:
    """Refuse a job that is too large. The seconds are a rough figure for one ordinary core."""
    n = point.network.n
    m = filter_bank(point.network, "A general diagram with loops").a.shape[0] if blocks else 0

    def product_seconds(entries: float, width: int) -> float:
        return entries * (2e-9 + width * 7e-11)

    seconds = 2 * len(diagrams) * product_seconds(n**order, n)
    working = 0.0
    for block in blocks:
        sizes = []
        for edges, ports in map(block.axes, block.histories):
            sizes.append(float(m) ** len(edges) * n ** len(ports))
            seconds += 2 * STEP_TERMS * len(edges) * product_seconds(sizes[-1], m)
        working = max(working, sum(sizes) + 4 * max(sizes) + 4 * STEP_TERMS * m**2)
    kept = sum(n ** len(block.ports) for block in blocks) + 3 * n**order + 6 * n**2
    job = f"evaluating {len(diagrams):,} diagram(s) of order {order} for {n:,} neurons"
    require_memory(job, 8 * (working + kept))
    if seconds > 60 * max_minutes:
        raise ValueError(
            f"{job} would take roughly {seconds / 60:,.1f} minutes, over the limit of "
            f"{max_minutes:g}; use fewer neurons, or pass a larger max_minutes"
        )


class _BlockIntegrals:
    """Integrates blocks over the times of all their vertices but one."""

    def __init__(self, point: WorkingPoint) -> None:
        self.derivative = cache(point.derivative)
        self.a, self.b, self.c = point.state_space()
        self.flows = cache(self._flows)

    def of(self, block: Block) -> Array:
        """One axis per port. The ports' own factors φ⁽ᵠ⁾ are left to the caller."""
        incoming = Counter(end for _, end in block.edges)
        tensors: dict[VertexSet, Array] = {}
        for past, options in block.histories.items():
            edges, ports = block.axes(past)
            kick: Any = 0.0
            for last, pieces in options.items():
                factors: list[Any] = []
                for piece in pieces:
                    piece_edges, piece_ports = block.axes(piece)
                    factors += [tensors[piece], piece_edges + piece_ports]
                for label, (start, end) in enumerate(block.edges, len(block.vertices)):
                    factors += [self.c, [last, label]] if end == last else []
                    factors += [self.b, [label, last]] if start == last else []
                if last not in block.ports:
                    factors += [self.derivative(incoming[last]), [last]]
                kick = kick + np.einsum(*factors, edges + ports, optimize="greedy")
            tensors[past] = self._wait(np.ascontiguousarray(kick), len(edges)) if edges else kick
        return tensors[block.vertices]

    def _wait(self, kick: Array, k: int) -> Array:
        """∫₀^∞ exp(At) ⊗ … ⊗ exp(At) dt on the first k axes: a tensor Sylvester equation, solved
        by a Taylor series over one short step, and then by doubling the interval."""
        step, flows = self.flows(k)
        total = kick
        for term in range(STEP_TERMS, 1, -1):
            scaled = self.a * (step / term)
            total = sum((_along(axis, scaled, total) for axis in range(k)), kick)
        total = step * total
        for flow in flows:
            later = total
            for axis in range(k):
                later = _along(axis, flow, later)
            total += later
        return total

    def _flows(self, k: int) -> tuple[float, list[Array]]:
        """The first step, and exp(At) at t = step, 2 step, 4 step, … until it has died away."""
        step = 0.5 / (k * float(np.linalg.norm(self.a, 1)))
        identity = np.eye(len(self.a))
        flows: list[Array] = []
        for change in islice(doubled_exponentials(self.a * step), MAX_DOUBLINGS):
            if np.linalg.norm(identity + change, 1) < DIED_AWAY:
                return step, flows
            flows.append(identity + change)
        raise ValueError("the network is too close to instability for its loop integrals")


def _along(axis: int, matrix: Array, tensor: Array) -> Array:
    """Apply `matrix` to one axis of `tensor`; all axes before it have the matrix's size."""
    m = len(matrix)
    if axis == tensor.ndim - 1:
        return (tensor.reshape(-1, m) @ matrix.T).reshape(tensor.shape)
    return (matrix @ tensor.reshape(m**axis, m, -1)).reshape(tensor.shape)
