import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lnp_helpers as lnp
from lnp_helpers.plots.sweeps import overview

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def table(parameters, status="ok", **recorded):
    return pd.DataFrame({"point": 0, **parameters, "status": status, **recorded, "reason": ""})


def panels(figure):
    return {a.get_title("left").split("\n")[0]: a for a in figure.axes if a.get_title("left")}


def marks(axes, label):
    return [line.get_xydata().tolist() for line in axes.lines if line.get_label() == label]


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
    "text": "a",
}
STATUS = ["ok", "ok", "unstable", "failed"]


def test_prediction_and_simulation_share_a_panel_and_bad_points_are_marked():
    found = panels(overview(table({"w": [2, 1, 3, 4], "n": 5}, STATUS, **RECORDED)))
    assert list(found) == ["rate", "rate error", "rate spread"]
    curves = {curve.get_label(): curve for curve in found["rate"].containers}
    assert list(curves) == ["tree level", "one loop", "simulation"]
    assert curves["one loop"][0].get_xydata()[:3].tolist() == [[1, 2.5], [2, 1.5], [3, 3.5]]
    assert np.allclose(curves["simulation"][2][0].get_segments()[0], [[1, 2.4], [1, 2.8]])
    assert marks(found["rate"], "not trusted") == [[[1, 1]]]
    assert marks(found["rate"], "unstable or failed") == [[[3, 1], [4, 1]]]


def test_two_parameters_give_cells_with_a_strip_for_each_column():
    grid = {"w": [1, 1, 2, 2], "gain": ["a", "$b^", "a", "$b^"]}
    figure = overview(table(grid, STATUS, **RECORDED))
    figure.draw_without_rendering()
    axes = panels(figure)["rate"]
    (strips,) = axes.collections
    centres = [path.vertices[:4].mean(axis=0) for path in strips.get_paths()]
    assert np.allclose(centres[3:6], [[-0.3, 1], [0, 1], [0.3, 1]])
    assert strips.get_array()[3:6].tolist() == [2, 2.5, 2.6]
    assert [text.get_text() for text in axes.get_yticklabels()] == ["a", "$b^"]
    assert marks(axes, "unstable or failed") == [[[1, 0], [1, 1]]]


@pytest.mark.parametrize("measured", ["fano", "mean_fano", "simulated_fano"])
@pytest.mark.parametrize("predicted", ["predicted_fano", "predicted_fano_linear"])
def test_other_names_share_a_panel_too(measured, predicted):
    figure = overview(table({"w": [1, 2]}, **{measured: [1, 2], predicted: [3, 4]}))
    assert len(panels(figure)["fano"].containers) == 2


@pytest.mark.parametrize(
    "values", [["a", "b"], [None, "a"], [None, 0.5], [(1, 2), 0.5], [True, False], [1e4, 1e7]]
)
def test_any_parameter_can_be_an_axis(values):
    (axes,) = overview(table({"p": values}, y=[3, 4])).axes
    assert sorted(axes.containers[0][0].get_ydata()) == [3, 4]
    assert axes.get_xscale() == ("log" if values[1] == 1e7 else "linear")


def test_a_name_is_drawn_as_it_is_typed():
    figure = overview(table({"x": [1, 2]}, **{r"$\bm{r}$": [1.0, 2.0]}))
    figure.draw_without_rendering()
    assert figure.axes[0].get_title("left") == r"$\bm{r}$"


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
    lnp.sweep(notebook, {"a": [3, 4]}, "out")
    assert not picture.exists()
