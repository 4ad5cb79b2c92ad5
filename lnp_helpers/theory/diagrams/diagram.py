"""The diagrams of a cumulant: listing, drawing, writing out and evaluating them."""

import io
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import TYPE_CHECKING, Any

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, integer, positive
from lnp_helpers.support.table import printable
from lnp_helpers.theory.diagrams import graphs
from lnp_helpers.theory.diagrams.evaluation import plan_sum, require_output, weighted_sum
from lnp_helpers.theory.mean_field import working_point
from lnp_helpers.theory.working_point import WorkingPoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LETTERS = "ijklmnpqrsuvwxyz"
"""The neuron index of each node, in formulas and in drawings."""

PAPER_DIAGRAMS = {
    1: "il jl lk lk",
    2: "ik jl lk lk",
    3: "il jk lk lk",
    4: "il jm lk lk km",
    5: "im jl lk lk km",
    6: "il jk lm lk km",
    7: "ik jl lm lk km",
    8: "im jm mk kl kl",
    9: "im jk km kl kl",
    10: "ik jm km kl kl",
    11: "ip jk kl lm km lp",
    12: "ik jp kl lm km lp",
    13: "ik jp kp kl lm lm",
    14: "ip jk kp kl lm lm",
    15: "ik jl kp km lm lp",
}
"""The index pairs of Δ and E in M1 to M15 (Eqs. 112–126). They serve only to name diagrams."""


@dataclass(frozen=True)
class Diagram(graphs.WeightedGraph):
    """One term of a cumulant's loop expansion, as `generate_diagrams` returns it.

    Attributes
    ----------
    order
        Nodes 0 to order − 1 are the external vertices. The internal ones follow, latest first.
    edges
        Pairs (earlier node, later node). An edge that ends on an external vertex is a propagator Δ.
        Any other is an input line E = W h ∗ Δ (Eq. 50), drawn as an arrow and then a wave.
    weight
        The symmetry factor, 1 / (the number of symmetries). It multiplies the diagram's integral.
    number
        The diagram's number in the paper if it is one of M1 to M15, or else None.
    """

    number: int | None = None

    @property
    def filter_edges(self) -> int:
        """The number of input lines E, whose waves the paper calls filter edges."""
        return len(self.edges) - self.order

    @property
    def loops(self) -> int:
        """The number of independent loops."""
        return self.filter_edges - len(self.vertices) + 1

    def latex(self) -> str:
        """The diagram's sum over neurons and integral over times, as LaTeX without dollar signs."""
        inner = [LETTERS[v] for v in self.vertices]
        head = "" if self.weight == 1 else rf"\frac{{1}}{{{self.weight.denominator}}}"
        head += rf"\sum_{{{','.join(inner)}}} \int " + " ".join(rf"dt_{v}\," for v in inner)
        head += "".join(rf" \phi^{{({q})}}_{LETTERS[v]}" for v, (_, q) in self.vertices.items())
        factors = []
        for (end, start), count in sorted(Counter((b, a) for a, b in self.edges).items()):
            symbol, a, b = r"\Delta" if end < self.order else "E", LETTERS[end], LETTERS[start]
            factors.append(f"{symbol}_{{{a}{b}}}(t_{a}-t_{b})" + f"^{count}" * (count > 1))
        if len(factors) <= 3:
            return r"\, ".join([head, *factors])
        rows = [r"\times " + r"\, ".join(factors[i : i + 5]) for i in range(0, len(factors), 5)]
        return r"\begin{aligned} &" + r" \\ &\quad".join([head, *rows]) + r" \end{aligned}"

    def draw(self, axes: "Axes | None" = None, *, indices: bool = True) -> "Figure":
        """Draw the diagram, into `axes` if given, and return the figure.

        With `indices`, internal vertices show the letters that `latex` gives them.
        """
        from lnp_helpers.plots.diagrams import draw_diagram

        labels = LETTERS[: self.order + indices * len(self.vertices)]
        return draw_diagram(self.edges, labels, axes=axes)

    def evaluate(self, network_or_theory: Any, *, max_minutes: float = 5.0) -> Array:
        """The diagram at zero frequency, with its symmetry factor: shape (n,) * order.

        A job estimated to take longer than `max_minutes` raises ValueError, and one that needs more
        memory than is free raises MemoryError, before any of it is done.
        """
        limit = positive("max_minutes", max_minutes)
        return weighted_sum(_working_point(network_or_theory), [self], limit)

    def __repr__(self) -> str:
        name = f" M{self.number}" if self.number else ""
        edges = " ".join(f"{LETTERS[end]}←{LETTERS[start]}" for start, end in self.edges)
        return printable(f"<Diagram{name}: {edges}, weight {self.weight}>")

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.draw().savefig(picture, format="png", dpi=110, bbox_inches="tight")
        return picture.getvalue()


def generate_diagrams(order: int, loops: int) -> list[Diagram]:
    """All diagrams of the cumulant of this order that have exactly this many loops.

    External vertices are labelled, so both mirror images are listed. Those with fewer vertices come
    first, except that (2, 1) follows the paper, M1 to M15. The list for (1, 0) is empty: that term
    is the mean field itself. `order + loops` may be at most 5; the longest lists take seconds.

    >>> diagrams = generate_diagrams(2, 1)
    >>> len(diagrams), sum(diagram.weight for diagram in diagrams)
    (15, Fraction(19, 2))
    """
    order, loops = integer("order", order, minimum=1), integer("loops", loops)
    if order + loops > 5:
        raise ValueError(
            f"order + loops must be at most 5, got {order} + {loops}: beyond that the diagrams "
            "are too many to list (tree level alone has 111,728 at order 6 and 5,289,320 at 7)"
        )
    return list(_generate(order, loops))


def evaluate_cumulant(
    point: WorkingPoint, order: int, loops: int, *, max_minutes: float = 5.0
) -> Array:
    """The term with exactly `loops` loops of the integrated cumulant: shape (n,) * order.

    A job that needs too much time or memory is refused, as in `Diagram.evaluate`.
    """
    order, loops = integer("order", order, minimum=1), integer("loops", loops)
    limit = positive("max_minutes", max_minutes)
    if (order, loops) == (1, 0):
        return point.rates.copy()
    require_output(point.network.n, order)
    if order + loops == 5 and loops:  # these take seconds to list, so check the smaller job first
        plan_sum(point, generate_diagrams(order, loops - 1), limit)
    return weighted_sum(point, generate_diagrams(order, loops), limit)


@cache
def _generate(order: int, loops: int) -> tuple[Diagram, ...]:
    numbers = _paper_numbers() if (order, loops) == (2, 1) else {}
    found = sorted(
        graphs.allowed_graphs(order, loops), key=lambda g: (numbers.get(g, 0), len(g), g)
    )
    return tuple(
        Diagram(
            order,
            graphs.edges_of(order, graph),
            Fraction(1, graphs.automorphisms(order, graph)),
            numbers.get(graph),
        )
        for graph in found
    )


def _paper_numbers() -> dict[graphs.Graph, int]:
    numbers = {}
    for number, pairs in PAPER_DIAGRAMS.items():
        targets: dict[int, list[int]] = {}
        for end, start in (map(LETTERS.index, pair) for pair in pairs.split()):
            targets.setdefault(start, []).append(end)
        numbers[min(graphs.numberings(2, targets))] = number
    return numbers


def _working_point(given: Any) -> WorkingPoint:
    point = working_point(given) if isinstance(given, Network) else getattr(given, "point", given)
    if not isinstance(point, WorkingPoint):
        raise TypeError(
            f"network_or_theory must be a Network or a Theory, got {type(given).__name__}"
        )
    return point
