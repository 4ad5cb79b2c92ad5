"""The generator: counts, weights, the Feynman rules, and how a diagram presents itself."""

import re
from collections import Counter
from fractions import Fraction
from itertools import permutations
from math import factorial, prod

import pytest

from lnp_helpers.theory.diagrams import generate_diagrams

SIZES = {
    (1, 0): (0, "0"),
    (1, 1): (1, "1/2"),
    (2, 0): (1, "1"),
    (2, 1): (15, "19/2"),
    (3, 0): (7, "7"),
    (4, 0): (114, "114"),
    (1, 2): (15, "77/12"),
    (3, 1): (345, "251"),
    (2, 2): (522, "898/3"),
}


@pytest.mark.parametrize(("order", "loops"), SIZES)
def test_counts_weights_and_rules(order, loops):
    diagrams = generate_diagrams(order, loops)
    count, total = SIZES[order, loops]
    assert len(set(diagrams)) == len(diagrams) == count
    assert sum(diagram.weight for diagram in diagrams) == Fraction(total)
    for diagram in diagrams:
        assert isinstance(diagram.weight, Fraction)
        assert (diagram.order, diagram.loops) == (order, loops)
        assert all(start > end for start, end in diagram.edges)
        assert sorted(end for _, end in diagram.edges if end < order) == list(range(order))
        assert not {(1, 0), (1, 1)} & set(diagram.vertices.values())
        assert (diagram.number is not None) == ((order, loops) == (2, 1))


@pytest.mark.parametrize(("order", "loops"), [(2, 1), (1, 2), (3, 0)])
def test_weights_and_distinctness_by_trying_every_relabelling(order, loops):
    seen = set()
    for diagram in generate_diagrams(order, loops):
        images = Counter()
        for shuffled in permutations(diagram.vertices):
            name = [*range(order), *shuffled]
            images[tuple(sorted((name[a], name[b]) for a, b in diagram.edges))] += 1
        parallel = prod(map(factorial, Counter(diagram.edges).values()))
        assert 1 / diagram.weight == images[tuple(sorted(diagram.edges))] * parallel
        assert seen.isdisjoint(images)
        seen.update(images)


def test_the_fifteen_have_the_papers_numbers_and_figures():
    diagrams = generate_diagrams(2, 1)
    assert [diagram.number for diagram in diagrams] == list(range(1, 16))
    assert [diagram.filter_edges for diagram in diagrams] == [2] * 3 + [3] * 7 + [4] * 5
    assert [diagram.number for diagram in diagrams if diagram.weight == 1] == [6, 7, 11, 12]


def test_changing_the_list_leaves_the_next_call_alone():
    generate_diagrams(3, 0).clear()
    assert len(generate_diagrams(3, 0)) == 7


def test_latex_and_repr_of_the_rate_correction():
    (tadpole,) = generate_diagrams(1, 1)
    assert tadpole.latex() == (
        r"\frac{1}{2}\sum_{j,k} \int dt_j\, dt_k\, \phi^{(2)}_j \phi^{(0)}_k\, "
        r"\Delta_{ij}(t_i-t_j)\, E_{jk}(t_j-t_k)^2"
    )
    assert repr(tadpole) == "<Diagram: i←j j←k j←k, weight 1/2>"


def test_latex_holds_every_edge_and_vertex():
    for diagram in generate_diagrams(2, 2):
        text = diagram.latex()
        powers = re.findall(r"\(t_\w-t_\w\)(?:\^(\d))?", text)
        assert sum(int(power or 1) for power in powers) == len(diagram.edges)
        assert text.count(r"\phi") == text.count("dt_") == len(diagram.vertices)
        assert text.count("{") == text.count("}")


@pytest.mark.parametrize(
    ("order", "loops", "error", "message"),
    [
        (0, 1, ValueError, "order"),
        (2, -1, ValueError, "loops"),
        (2.0, 1, TypeError, "order"),
        (2, True, TypeError, "loops"),
        (6, 0, ValueError, "too many to list"),
        (2, 10**9, ValueError, "at most 5"),
    ],
)
def test_bad_and_oversized_requests_are_refused(order, loops, error, message):
    generate_diagrams(2, 1)
    with pytest.raises(error, match=message):
        generate_diagrams(order, loops)
