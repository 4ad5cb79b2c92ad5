"""What is really drawn: read back from the figure, not from the layout's own cost."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

from lnp_helpers.plots.diagrams import diagram_sheet, draw_diagram, factor_labels
from lnp_helpers.theory.diagrams import generate_diagrams

SAMPLE = [*generate_diagrams(2, 1), *generate_diagrams(3, 0)[::3], *generate_diagrams(1, 2)[::3]]


def dots(axes):
    return Counter(patch.get_gid() for patch in axes.patches if patch.get_gid())


@pytest.mark.parametrize("diagram", SAMPLE, ids=repr)
def test_every_part_is_drawn_backwards_in_time_and_nothing_crosses(diagram):
    (axes,) = diagram.draw().axes
    vertices, filters = len(diagram.vertices), diagram.filter_edges
    assert dots(axes) == Counter(external=diagram.order, internal=vertices, filter=filters)
    assert len(axes.texts) == diagram.order + vertices
    lines = [line.get_xydata() for line in axes.lines]
    assert sum(len(line) == 2 for line in lines) == len(diagram.edges)
    assert sum(len(line) > 2 for line in lines) == filters
    assert all(line[0, 0] > line[-1, 0] for line in lines)
    inner = [Path(np.linspace(line[0], line[-1], 21)[[1, -2]]) for line in lines]
    assert not any(a.intersects_path(b, filled=False) for a, b in combinations(inner, 2))
    centres = [np.array(patch.center) for patch in axes.patches if patch.get_gid()]
    assert min(np.linalg.norm(a - b) for a, b in combinations(centres, 2)) > 0.5


def test_an_edge_can_span_a_long_chain():
    chain = [(vertex + 1, vertex) for vertex in range(8)]
    (axes,) = draw_diagram([*chain, (8, 1)]).axes
    assert dots(axes) == Counter(external=1, internal=8, filter=8)
    assert all(line.get_xdata()[0] > line.get_xdata()[-1] for line in axes.lines)


def test_a_sheet_holds_all_its_diagrams_and_titles():
    three = generate_diagrams(2, 1)[:3]
    (axes,) = diagram_sheet([d.edges for d in three], ["a", "b", "c"], columns=2).axes
    assert dots(axes) == Counter(external=6, internal=6, filter=6)
    assert {"a", "b", "c"} <= {text.get_text() for text in axes.texts}


@pytest.mark.parametrize("diagram", generate_diagrams(2, 1), ids=repr)
def test_a_sheet_labels_each_vertex_clear_of_lines_and_other_labels(diagram):
    factors = [r"\phi" + "'" * q + f"_{node}" for node, (_, q) in diagram.vertices.items()]
    figure = diagram_sheet([diagram.edges], ["title"], labels=[["i", "j", *factors]])
    figure.draw_without_rendering()
    (axes,) = figure.axes
    texts = [text.get_text().strip("$") for text in axes.texts]
    assert texts == ["i", "j", *factors, "title", "time"]
    boxes = [text.get_window_extent().padded(-1) for text in axes.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    lines = [Path(axes.transData.transform(line.get_xydata())) for line in axes.lines]
    assert not any(line.intersects_bbox(box, filled=False) for line in lines for box in boxes)


def test_drawing_into_axes_and_in_a_notebook():
    (tadpole,) = generate_diagrams(1, 1)
    figure = Figure()
    assert tadpole.draw(figure.add_subplot(), indices=False) is figure
    assert [text.get_text() for text in figure.axes[0].texts] == ["$i$"]
    assert tadpole._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("pair", [(2, 3), (4, 5), (6, 7), (9, 10), (11, 12), (13, 14)])
def test_mirror_partners_are_drawn_as_mirror_images(pair):
    def centres(number, sign):
        (axes,) = generate_diagrams(2, 1)[number - 1].draw().axes
        points = [patch.center for patch in axes.patches if patch.get_gid()]
        return sorted((round(x, 6), round(sign * y, 6)) for x, y in points)

    assert centres(pair[0], 1) == centres(pair[1], -1)


def test_each_label_has_the_colour_of_its_part_and_stands_nearest_to_it():
    edges, names = [(3, 2), (2, 0), (3, 1), (3, 2)], ["a", "b", "c", "d"]
    places = [1j, -1j, 2 + 1j, 5 - 1j]
    (axes,) = draw_diagram(edges, factor_labels(edges), line_labels=names, places=places).axes
    texts = {text.get_text().strip("$"): text for text in axes.texts}
    assert list(texts) == ["i", "j", r"\phi^{\prime\prime}_{k}", r"\bar r_{l}", *names]
    arrows = [line for line in axes.lines if len(line.get_xydata()) == 2]
    assert len({arrow.get_color() for arrow in arrows}) == 2
    middles = [arrows[k].get_xydata()[1] for k in (0, 3)]
    middles[1:1] = [arrows[k].get_xydata().mean(axis=0) for k in (1, 2)]
    for k, name in enumerate(names):
        assert texts[name].get_color() == arrows[k].get_color()
        assert (
            np.linalg.norm(np.subtract(middles, texts[name].get_position()), axis=1).argmin() == k
        )


def test_a_sheet_has_a_time_arrow_and_dots_that_cannot_be_confused():
    (axes,) = diagram_sheet([generate_diagrams(1, 1)[0].edges]).axes
    (arrow,) = [text for text in axes.texts if text.get_text() == "time"]
    assert arrow.xy[0] < arrow.xyann[0]
    assert axes.get_ylim()[0] < arrow.xy[1] < min(min(line.get_ydata()) for line in axes.lines)
    radii = {patch.get_gid(): patch.radius for patch in axes.patches if patch.get_gid()}
    assert radii["internal"] > 3 * radii["filter"]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: draw_diagram([(0, 1)]), ValueError, "higher to lower"),
        (lambda: draw_diagram([(2, 0), (2, 1), (4, 2)]), ValueError, "without gaps"),
        (lambda: draw_diagram([(1, 0), (3, 1), (3, 2)]), ValueError, "first the external"),
        (lambda: draw_diagram([(1, 0), (2, 0), (2, 1)]), ValueError, "one edge each"),
        (lambda: draw_diagram(generate_diagrams(1, 1)[0]), TypeError, r"Diagram\.edges"),
        (lambda: diagram_sheet([]), ValueError, "diagrams"),
        (lambda: diagram_sheet([[(1, 0)]], ["a", "b"]), ValueError, "titles"),
        (lambda: diagram_sheet([[(1, 0)]], labels=["i", "j"]), ValueError, "labels"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
