import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lnp_helpers as lnp
from lnp_helpers.plots.sweeps import overview
from lnp_helpers.workflow.chapter import rendered

# Matplotlib 3.10.0 calls pyparsing by old names, and pyparsing's notice is a UserWarning.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore:'.*' .*deprecated"
)


def table(parameters, status="ok", **recorded):
    return pd.DataFrame({"point": 0, **parameters, "status": status, **recorded, "reason": ""})


def panels(figure):
    figure.draw_without_rendering()
    return {axes.get_ylabel(): axes for axes in figure.axes if axes.axison}


def legend(figure):
    return [text.get_text() for text in figure.axes[-1].get_legend().get_texts()]


def marks(axes, marker):
    lines = (line for line in axes.lines if line.get_marker() == marker)
    return [x for line in lines for x in line.get_xdata()]


RECORDED = {
    "trusted": [True, False, True, None],
    "predicted_rate_0": [1.0, 2, 3, None],
    "predicted_rate_1": [1.5, 2.5, 3.5, None],
    "mean_rate": [1.4, 2.6, None, None],
    "mean_rate_error": [0.1, 0.2, None, None],
    "rate_error_0": [0.3, 0.4, None, None],
    "rate_error_1": [0.03, 0.04, None, None],
    "rate_spread": [7, 8, 9, math.inf],
    "never": [math.nan] * 4,
    "units": ["rate: Hz, w: ms"] * 3 + [None],
}
STATUS = ["ok", "ok", "unstable", "failed"]


def test_only_comparisons_are_shown_with_units_error_bars_and_marks():
    found = panels(figure := overview(table({"w": [2, 1, 3, 4], "n": 5}, STATUS, **RECORDED)))
    assert list(found) == ["mean rate (Hz)"]
    axes = found["mean rate (Hz)"]
    assert axes.get_xlabel() == "w (ms)"
    curves = dict(zip(legend(figure)[:3], axes.containers, strict=True))
    assert list(curves) == ["tree level", "one loop", "simulation"]
    assert curves["one loop"][0].get_xydata()[:3].tolist() == [[1, 2.5], [2, 1.5], [3, 3.5]]
    assert np.allclose(curves["simulation"][2][0].get_segments()[0], [[1, 2.4], [1, 2.8]])
    (band,) = axes.patches
    assert band.get_x() < 1 < band.get_x() + band.get_width() == pytest.approx(1.5)
    assert marks(axes, "x") == [3, 4]


def test_other_quantities_are_drawn_on_request():
    points = table({"w": [2, 1, 3, 4]}, STATUS, **RECORDED)
    assert list(panels(overview(points, ["rate_error", "rate"]))) == [
        "rate error",
        "mean rate (Hz)",
    ]
    with pytest.raises(ValueError, match="no quantity 'rat', only rate, "):
        overview(points, ["rat"])


def test_a_second_parameter_gives_a_curve_for_each_value():
    figure = overview(table({"gain": ["a", "$b^$"] * 2, "w": [1, 1, 2, 2]}, STATUS, **RECORDED))
    (axes,) = panels(figure).values()
    curves = [curve[0].get_ydata()[0] for curve in axes.containers]
    assert curves == [1.5, 1.4, 2.5, 2.6]  # one loop and simulation, for each gain
    assert legend(figure)[:4] == ["a", r"\$b^\$", "one loop", "simulation"]
    assert legend(figure)[4:] == ["theory not trusted", "unstable or failed"]
    assert marks(axes, "x") == [2, 2]


@pytest.mark.parametrize(("name", "shown"), [("_old.csv", "_old.csv"), ("", "''")])
def test_the_legend_names_every_colour(name, shown):
    figure = overview(table({"file": [name, "new"] * 2, "w": [1, 1, 2, 2]}, y=[1, 2, 3, 4]))
    assert legend(figure) == [shown, "new"]


def test_a_theory_has_one_colour_in_all_panels():
    columns = ["predicted_a_first", "predicted_a_second", "predicted_b_second", "a", "b"]
    found = panels(overview(table({"w": [1, 2]}, **dict.fromkeys(columns, (1, 2)))))
    a, b = ([curve[0].get_color() for curve in found[x].containers] for x in "ab")
    assert a[0] != a[1] == b[0]


def test_the_layout_holds_if_only_one_curve_has_a_failure():
    grid = {"a": [1, 2, 1, 2], "b": [1, 1, 2, 2]}
    recorded = {name: [1.0, 2, 3, 4] for name in "vwxyz"}
    assert len(panels(overview(table(grid, ["ok", "ok", "ok", "failed"], **recorded)))) == 5


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([None, 1.23456789012345e-07], ["1.23456789012345e-07", "None"]),
        (["a/w.csv", "b/w.csv"], ["a/w.csv", "b/w.csv"]),
        (
            [f"data/connectome_of_animal_{k}" for k in "12"],
            [f"connectome_of_animal_{k}" for k in "12"],
        ),
    ],
)
def test_ticks_are_whole_and_distinct(values, shown):
    (axes,) = panels(overview(table({"p": values}, y=[3, 4]))).values()
    assert [text.get_text() for text in axes.get_xticklabels()] == shown


@pytest.mark.parametrize("measured", ["fano", "mean_fano", "simulated_fano"])
@pytest.mark.parametrize("predicted", ["predicted_fano", "predicted_fano_linear"])
def test_other_names_share_a_panel_too(measured, predicted):
    figure = overview(table({"w": [1, 2]}, **{measured: [1, 2], predicted: [3, 4]}))
    ((label, axes),) = panels(figure).items()
    assert (label.removeprefix("mean "), len(axes.containers)) == ("Fano factor", 2)


@pytest.mark.parametrize(
    "values", [["a", "b"], [None, "a"], [None, 0.5], [(1, 2), 0.5], [True, False], [1e4, 1e7]]
)
def test_any_parameter_can_be_an_axis(values):
    (axes,) = panels(overview(table({"p": values}, y=[3, 4]))).values()
    assert sorted(axes.containers[0][0].get_ydata()) == [3, 4]
    assert axes.get_xscale() == ("log" if values[1] == 1e7 else "linear")


def test_a_name_is_drawn_as_it_is_typed():
    columns = {r"predicted_$\bm{r}$_$\q$": [1.0, 2.0], r"$\bm{r}$": [1.0, 2.0]}
    picture = rendered(overview(table({"$x^$": ["$a^$", "b"]}, **columns)), "svg").decode()
    assert all(f">{text}</text>" in picture for text in (r"$\bm{r}$", r"$\q$", "$x^$", "$a^$"))


def test_a_picture_that_fails_does_not_fail_the_sweep(make_notebook, executed):
    executed.values = {"y_0": 1e308, "y_1": -1e308}
    with (
        pytest.warns(UserWarning, match="complete, but has no overview"),
        np.errstate(all="ignore"),
    ):
        assert len(lnp.sweep(make_notebook("a = 0"), {"a": [1, 2]}, "out")) == 2


def test_a_sweep_keeps_no_picture_of_an_earlier_grid(make_notebook, executed):
    notebook, picture = make_notebook("a = 0\nb = 0\nc = 0"), Path("out/sweep_overview.png")
    executed.values = {"y": 1.0}
    lnp.sweep(notebook, {"a": [1, 2]}, "out")
    assert picture.read_bytes().startswith(b"\x89PNG")
    lnp.sweep(notebook, dict.fromkeys("abc", (1, 2)), "out")
    assert not picture.exists()
    executed.values = {"text": "no number", "nothing": None}
    lnp.sweep(notebook, {"a": [3, 4]}, "other")
    assert not Path("other", picture.name).exists()
